"""Every private name of pandas, xarray and dask that the backends use. Each has its own test."""

import contextlib
import functools
import sys
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.typing import DataFrameGroupBy, Resampler
from xarray.core.groupby import GroupBy as XarrayGroupBy
from xarray.core.resample import Resample as XarrayResample

try:
    from xarray.computation.rolling import Coarsen as XarrayCoarsen
    from xarray.computation.rolling import Rolling as XarrayRolling
except ImportError:  # before xarray 2025.3
    from xarray.core.rolling import Coarsen as XarrayCoarsen  # type: ignore[no-redef,import-not-found]
    from xarray.core.rolling import Rolling as XarrayRolling  # type: ignore[no-redef]

from tailaccessor.numerics.arrays import Ints

__all__ = ["XarrayCoarsen", "XarrayGroupBy", "XarrayRolling"]
XARRAY_WRAPPERS = (XarrayGroupBy, XarrayRolling, XarrayCoarsen)
# By time bins, the times and the frame that a chosen column has lost. They are kept here, and not
# on pandas' objects, whose pickles would then hold columns that the user left out.
_FORGOTTEN: WeakKeyDictionary[Any, tuple[Any, Any]] = WeakKeyDictionary()

P = ParamSpec("P")
T = TypeVar("T")


def _without_fallback(function: Callable[P, T]) -> Callable[P, T]:
    """Where there is no public route, a name that is gone must stop the call and say why."""

    @functools.wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return function(*args, **kwargs)
        except AttributeError as error:
            found = [
                name for name in ("tailaccessor", "pandas", "xarray", "dask") if name in sys.modules
            ]
            versions = ", ".join(f"{name} {sys.modules[name].__version__}" for name in found)
            raise RuntimeError(
                f"These versions do not work together for this call: {versions}. Upgrade "
                f"tailaccessor, or use an older version of the other library. ({error})"
            ) from error

    return guarded


def grouped_data(grouped: Any) -> Any:
    """Return the columns that a GroupBy or Resampler reduces, in its own order of rows."""
    return grouped._obj_with_exclusions


def grouper(grouped: Any) -> Any:
    """Return what ``groupby`` needs to group other values in the same way."""
    return grouped._grouper


def time_bins(grouped: Any) -> tuple[Any, Ints] | None:
    """Return the labels and sizes of time bins without reading the rows, or else None."""
    bins = grouped._grouper
    if not _is_binned(grouped) or bins.binlabels.hasnans or not len(bins.bins):
        return None
    return bins.binlabels, np.diff(bins.bins, prepend=0)


def binned_times(grouped: Any) -> Any:
    """Return the times that a Resampler or GroupBy bins its rows by, in the order of its rows."""
    if isinstance(grouped, Resampler):
        return grouped.ax
    data = grouped.obj
    if _is_binned(grouped):  # then the rows have been sorted by time
        if isinstance(grouped.keys, pd.Grouper):
            return grouped.keys._grouper  # type: ignore[attr-defined]
        if grouped._grouper in _FORGOTTEN:
            return _FORGOTTEN[grouped._grouper][0]
        return data.index if _made_the_bins(data.index, grouped) else pd.RangeIndex(len(data))
    for place, key in enumerate(grouped.keys if isinstance(grouped.keys, list) else []):
        if isinstance(key, pd.Grouper) and vars(key).get("freq") and vars(key)["key"] is not None:
            # A chosen column has lost the frame, which its keys still hold, sorted by time.
            grouping = grouped._grouper.groupings[place]
            times = pd.Index(grouping.obj[vars(key)["key"]])
            order = grouping.grouping_vector.indexer
            return times if order is None else times[np.argsort(order)]
    return None


def _made_the_bins(index: Any, grouped: Any) -> bool:
    """Tell whether the index runs through the time bins, and so is what they were cut from.

    A pickled column has nothing else to go by, and its bins may have come from ``on``.
    """
    labels, ends = grouped._grouper.binlabels, grouped._grouper.bins
    if type(index) is not type(labels) or index.hasnans or not index.is_monotonic_increasing:
        return False
    if getattr(index, "tz", None) != getattr(labels, "tz", None):
        return False
    # A bin is labelled by one of its ends, so its rows lie between the labels on its two sides.
    places = np.searchsorted(ends, np.arange(len(index)), side="right")
    earlier, later = places > 0, places < len(labels) - 1
    return bool(
        (index[earlier] >= labels[places[earlier] - 1]).all()
        and (index[later] <= labels[places[later] + 1]).all()
    )


@_without_fallback
def frame_and_sorting(grouped: Any, data: Any) -> tuple[Any, Ints | None]:
    """Return the widest frame with the rows of ``data``, and the time bins' order of them."""
    if grouped is None:
        return data, None
    if isinstance(grouped, Resampler) and _is_within_groups(grouped):
        grouped = grouped._groupby
    grouper = grouped._grouper
    if _is_binned(grouped):
        known = [*_FORGOTTEN.get(grouper, ())[1:], grouped.obj]
    else:
        known = [*(grouping.obj for grouping in grouper.groupings), grouped.obj]
    frames = (one for one in known if one is not None and one.ndim == 2)
    frame = next((one for one in frames if one.index.equals(data.index)), data)
    return frame, grouper.indexer if _is_binned(grouped) else None


def keep_times_on_selection() -> None:
    """A column chosen from time bins forgets their times and their frame. This keeps both."""
    for owner in (Resampler, DataFrameGroupBy):
        owner.__getitem__ = _remembering(owner.__getitem__)  # type: ignore[method-assign]


def _remembering(select: Callable[[Any, Any], Any]) -> Any:
    @functools.wraps(select)
    def selecting(grouped: Any, key: Any) -> Any:
        chosen = select(grouped, key)
        with contextlib.suppress(AttributeError):  # the user's own call must never fail for us
            if not isinstance(chosen, Resampler) and _is_binned(chosen):
                _FORGOTTEN.setdefault(chosen._grouper, (binned_times(grouped), grouped.obj))
        return chosen

    return selecting


def in_class_of(data: Any, result: Any) -> Any:
    """Return the result in the data's own subclass of Series or DataFrame, as pandas does."""
    if type(data) in (pd.Series, pd.DataFrame):
        return result
    return (data._constructor if result.ndim == data.ndim else data._constructor_expanddim)(result)


def _is_within_groups(windows: Any) -> bool:
    """Told by the class, since an attribute that is gone would pass for a plain object."""
    return type(windows).__name__.lower().endswith("groupby")


def _is_binned(grouped: Any) -> bool:
    return type(grouped._grouper).__name__ == "BinGrouper"


class NestedResample(NamedTuple):
    """The two halves of ``groupby().resample()``."""

    groupby: Any
    rule: dict[str, Any]
    on: Hashable
    times: Any  # of the rows, in their own order
    selection: Any


@_without_fallback
def nested_resample(resampler: Any) -> NestedResample | None:
    """Return the parts of ``groupby().resample()``, or None for any other grouped object."""
    if not (isinstance(resampler, Resampler) and _is_within_groups(resampler)):
        return None
    bins = resampler._timegrouper
    rule = {name: getattr(bins, name) for name in ("closed", "label", "origin", "offset")}
    selection = vars(resampler).get("_selection")
    # The frame that was grouped; a chosen column has lost the `on` column, but its keys have not.
    source = resampler._groupby._grouper.groupings[0].obj
    if bins.key is None:
        times = source.index.get_level_values(bins.level or 0)
    else:
        times = pd.Index(source[bins.key])
    return NestedResample(
        resampler._groupby, {"rule": bins.freq, **rule}, bins.key, times, selection
    )


class WindowSource(NamedTuple):
    """What a Rolling or Expanding object slides over."""

    data: Any
    order: Ints | None  # puts the rows of a grouped one group by group
    times: Any


@_without_fallback
def window_source(rolling: Any) -> WindowSource:
    """Return the columns that ``rolling`` reduces, without its ``on`` column."""
    data = rolling._selected_obj
    if data.ndim == 2 and rolling.on is not None and not isinstance(rolling.on, pd.Index):
        data = data.drop(columns=rolling.on, errors="ignore")
    order = None
    if _is_within_groups(rolling):
        order = np.concatenate([np.zeros(0, np.int64), *rolling._grouper.indices.values()])
    return WindowSource(data, order, rolling._on)


@_without_fallback
def window_bounds(rolling: Any) -> tuple[Ints, Ints, int, Any]:
    """Return each window's start and stop, ``min_periods``, and a result with the native labels."""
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


@_without_fallback
def xarray_groups(grouped: Any) -> tuple[Any, list[XarrayGroups]]:
    """Return the object that was grouped, and its groupers."""
    resampled = grouped._dim if isinstance(grouped, XarrayResample) else None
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


@_without_fallback
def dask_selection(grouped: Any) -> Any:
    """Return the columns chosen from a dask GroupBy, or None."""
    return grouped._slice


@_without_fallback
def dask_grouped_frame(grouped: Any) -> Any:
    """Return the frame that was grouped.

    A GroupBy with chosen columns keeps only a projection of it.
    """
    projection = grouped.obj.expr
    if grouped._slice is None or type(projection).__name__ != "Projection":
        return grouped.obj
    return dask_collection(projection.frame)


@_without_fallback
def dask_meta(collection: Any) -> Any:
    """Return the empty pandas object that has a dask collection's labels and dtypes."""
    return collection._meta


@_without_fallback
def dask_collection(expression: Any) -> Any:
    """Return the dask Series behind a grouping key, which GroupBy keeps as a bare expression."""
    import dask.dataframe as dd

    return sys.modules[dd.Series.__module__].new_collection(expression)


@_without_fallback
def dask_same(first: Any, second: Any) -> bool:
    """Tell whether two collections are one computation."""
    return bool(first._name == second._name)


@_without_fallback
def dask_aligned(first: Any, second: Any) -> bool:
    """Tell whether dask knows two collections to have the same rows in each partition."""
    return bool(
        sys.modules[type(first).__module__].expr.are_co_aligned(first.expr, second.expr)
    ) or (first.known_divisions and first.divisions == second.divisions)
