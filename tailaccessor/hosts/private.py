"""Every private name of pandas, xarray and dask that the hosts use. Each has its own test."""

import sys
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.typing import Resampler
from xarray.core.groupby import GroupBy as XarrayGroupBy

try:
    from xarray.computation.rolling import Coarsen as XarrayCoarsen
    from xarray.computation.rolling import Rolling as XarrayRolling
except ImportError:  # before xarray 2025.3
    from xarray.core.rolling import Coarsen as XarrayCoarsen  # type: ignore[no-redef,import-not-found]
    from xarray.core.rolling import Rolling as XarrayRolling  # type: ignore[no-redef]

from tailaccessor.core.arrays import Ints

__all__ = ["XarrayCoarsen", "XarrayGroupBy", "XarrayRolling"]
XARRAY_WRAPPERS = (XarrayGroupBy, XarrayRolling, XarrayCoarsen)


def grouped_data(grouped: Any) -> Any:
    """The columns that a GroupBy or Resampler reduces; binned by time, they are sorted by it."""
    return grouped._obj_with_exclusions


def grouper(grouped: Any) -> Any:
    """What ``groupby`` needs to group other values in the same way."""
    return grouped._grouper


def time_bins(grouped: Any) -> tuple[Any, Ints] | None:
    """The labels and sizes of time bins, without a pass over the rows; None for other groups."""
    bins = grouped._grouper
    if not _is_binned(grouped) or bins.binlabels.hasnans or not len(bins.bins):
        return None
    return bins.binlabels, np.diff(bins.bins, prepend=0)


def binned_times(grouped: Any) -> Any:
    """The times that a Resampler or GroupBy bins its rows by, if its index does not hold them."""
    if isinstance(grouped, Resampler):
        return grouped.ax
    data = grouped.obj
    for key in grouped.keys if isinstance(grouped.keys, list) else [grouped.keys]:
        binned = isinstance(key, pd.Grouper) and vars(key).get("freq") is not None
        if binned and data.ndim == 2 and vars(key)["key"] in data:
            return pd.Index(data[vars(key)["key"]])
    if _is_binned(grouped) and not is_time(data.index):
        # A column chosen after `on=` has lost its times, but lies in their order.
        return pd.RangeIndex(len(data))
    return None


def _is_binned(grouped: Any) -> bool:
    return type(grouped._grouper).__name__ == "BinGrouper"


def is_time(index: Any) -> bool:
    """Whether an index holds times."""
    return isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex | xr.CFTimeIndex)


class NestedResample(NamedTuple):
    """The two halves of ``groupby().resample()``."""

    groupby: Any
    rule: dict[str, Any]
    on: Hashable
    times: Any  # of the rows, in their own order
    selection: Any


def nested_resample(resampler: Any) -> NestedResample | None:
    """The parts of ``groupby().resample()``, or None for any other grouped object."""
    if "_groupby" not in vars(resampler):
        return None
    bins = resampler._timegrouper
    rule = {name: getattr(bins, name) for name in ("closed", "label", "origin", "offset")}
    selection = vars(resampler).get("_selection")
    # The frame that was grouped; a chosen column has lost the `on` column, but its keys have not.
    source = resampler._groupby._grouper.groupings[0].obj
    times = (
        source.index.get_level_values(bins.level or 0)
        if bins.key is None
        else pd.Index(source[bins.key])
    )
    return NestedResample(
        resampler._groupby, {"rule": bins.freq, **rule}, bins.key, times, selection
    )


class WindowSource(NamedTuple):
    """What a Rolling or Expanding object slides over."""

    data: Any
    order: Ints | None  # puts the rows of a grouped one group by group
    times: Any


def window_source(rolling: Any) -> WindowSource:
    """The columns that ``rolling`` reduces, without its ``on`` column."""
    data = rolling._selected_obj
    if data.ndim == 2 and rolling.on is not None and not isinstance(rolling.on, pd.Index):
        data = data.drop(columns=rolling.on, errors="ignore")
    order = None
    if "_grouper" in vars(rolling):
        order = np.concatenate([np.zeros(0, np.int64), *rolling._grouper.indices.values()])
    return WindowSource(data, order, rolling._on)


def window_bounds(rolling: Any) -> tuple[Ints, Ints, int, Any]:
    """Each window's start and stop, ``min_periods``, and a result with the native labels."""
    found = [(np.zeros(0, np.int64), np.zeros(0, np.int64), 0)]

    def capture(values: Any, starts: Ints, stops: Ints, min_periods: int) -> Any:
        found.append((starts, stops, min_periods))
        return np.zeros(len(starts))

    # A twin that reads no values, so that pandas neither refuses durations nor drops inf.
    twin = object.__new__(type(rolling))
    vars(twin).update(vars(rolling), _prep_values=lambda values: np.zeros(len(values)))
    template = twin._apply(capture, name="mean")
    return *found[-1], template


class XarrayGroups(NamedTuple):
    """One grouper of an xarray GroupBy."""

    name: Hashable
    codes: xr.DataArray
    labels: Any
    attrs: dict[Hashable, Any]


def xarray_groups(grouped: Any) -> tuple[Any, list[XarrayGroups]]:
    """The object that was grouped, and its groupers."""
    resampled = vars(grouped).get("_dim")
    data, groups = grouped._original_obj, []
    for one in grouped.groupers:
        codes, stacked = one.codes, getattr(one, "stacked_dim", None)
        if stacked in codes.dims:  # older versions flatten a group of several dimensions
            dims = codes.indexes[stacked].names
            codes = xr.DataArray(codes.values.reshape([data.sizes[dim] for dim in dims]), dims=dims)
        groups.append(
            XarrayGroups(resampled or one.name, codes, one.full_index, one.unique_coord.attrs)
        )
    return data, groups


def dask_selection(grouped: Any) -> Any:
    """The columns chosen from a dask GroupBy, or None."""
    return grouped._slice


def dask_meta(collection: Any) -> Any:
    """The empty pandas object that has a dask collection's labels and dtypes."""
    return collection._meta


def dask_collection(expression: Any) -> Any:
    """The dask Series behind a grouping key, which GroupBy keeps as a bare expression."""
    import dask.dataframe as dd

    return sys.modules[dd.Series.__module__].new_collection(expression)
