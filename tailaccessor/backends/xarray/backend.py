"""DataArrays and Datasets, whole or in groups and windows."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailaccessor.backends.auxiliary import ROLES, AuxiliaryArgs, names_in
from tailaccessor.backends.base import Backend, Labels, Outcome, Series, Summary, Table
from tailaccessor.backends.batches import Batch, BatchBackend, Input
from tailaccessor.backends.pandas.pairs import level_number
from tailaccessor.backends.positions import time_bins
from tailaccessor.backends.times import has_text_dates, time_column, time_index, time_order
from tailaccessor.backends.values import duration_unit, not_numbers
from tailaccessor.backends.xarray import results
from tailaccessor.backends.xarray.auxiliary import aligned, numbered_clusters, plain_numbers
from tailaccessor.backends.xarray.cuts import Cut, Variable, cut_of
from tailaccessor.core.status import STATUS_NAMES, warn_user
from tailaccessor.engine.across_groups.comparer import ROWS, Comparer
from tailaccessor.engine.requests.request import Request
from tailaccessor.engine.requests.validation import check_column, check_groups
from tailaccessor.engine.segments import Segments, Subject
from tailaccessor.estimators.experiments.cuped import with_labels
from tailaccessor.numerics.arrays import Fields, Ints, nanoseconds
from tailaccessor.samples.sample import Columns, Role


class XarrayBackend(BatchBackend):
    """The backend that has one sample for each cell of the dimensions that are kept."""

    def __init__(self, obj: Any, dim: Any) -> None:
        self.cut = cut = cut_of(obj, dim)
        self.data = cut.data
        self.auxiliary: dict[Role, Variable] = {}
        self.clusters: Any = None  # the label of each cluster's number
        self.is_one_series = not cut.new_sizes and set(cut.dims) == set(cut.data.dims)
        along = [name for name in cut.dims if cut.data.sizes[name] > 1] or list(cut.dims[:1])
        alone = len(along) == 1 and not cut.side_windows
        timed = {dim: times for dim in along if (times := _times_of(cut.data, dim)) is not None}
        # Over several dimensions the values have no one order, but each still has its time.
        self.time_dim: Hashable = next(iter(timed)) if len(timed) == 1 else None
        self.clock = timed.get(self.time_dim)
        self.times = self.clock if alone else None
        self.index = cut.data.indexes.get(along[0]) if alone else None
        self.in_time_order = self.times is not None or (alone and along[0] == "time")

    def has_text_dates(self) -> bool:
        return not self.in_time_order and self.index is not None and has_text_dates(self.index)

    def with_auxiliary(self, auxiliary_args: AuxiliaryArgs) -> Backend:
        data = self.cut.data
        self.auxiliary = {
            ROLES[name]: aligned(name, one, data, self.cut.dims)
            for name, one in auxiliary_args.items()
        }
        if Role.CLUSTER in self.auxiliary:
            self.auxiliary[Role.CLUSTER], self.clusters = numbered_clusters(
                self.auxiliary[Role.CLUSTER]
            )
        if isinstance(data, xr.Dataset):
            used = [name for name in names_in(auxiliary_args) if name in data.data_vars]
            self.cut = replace(self.cut, data=data.drop_vars(used))
        return self

    def _time_column(self, request: Request, flattened: Mapping[Hashable, int]) -> Columns:
        """Return each value's time, once the reduced dimensions are flattened in that order."""
        clock = self.clock if self.time_dim in flattened else None
        columns = time_column(request, clock, self.index)
        if not columns or math.prod(flattened.values()) == flattened[self.time_dim]:
            return columns
        return {
            Role.SHARED_TIME if role is Role.TIME else role: xr.Variable([self.time_dim], times)
            .set_dims(flattened)
            .values.reshape(-1)
            for role, times in columns.items()
        }

    def read(self, request: Request) -> Input:
        data = self.cut.data
        keep_attrs = results.keeps_attrs(request.options.keep_attrs, whole=not self.cut.new_sizes)
        if isinstance(data, xr.DataArray):
            batch, present = self._read_variable(data.variable, data.name, request)
            label = partial(results.label_array, self.cut, request, data, keep_attrs)
            return Input([batch], lambda tables: label(present(tables[0])))
        read = {
            name: self._read_variable(array.variable, name, request)
            for name, array in data.data_vars.items()
            if array.dtype.kind in "fiubm" and set(array.dims) & {*self.cut.dims, *self.cut.windows}
        }

        def label_dataset(tables: list[Fields]) -> xr.Dataset:
            reduced = {name: read[name][1](one) for name, one in zip(read, tables, strict=True)}
            return results.label_dataset(reduced, self.cut, request, keep_attrs)

        return Input([batch for batch, _ in read.values()], label_dataset)

    def _read_variable(
        self, variable: Variable, name: Hashable, request: Request
    ) -> tuple[Batch, Callable[[Fields], dict[str, Variable]]]:
        """Return a variable's batch, and a function that gives its fields their dimensions."""
        title = "The data" if name is None else f"Variable {name!r}"
        variable, units = plain_numbers(variable)
        if variable.dtype.kind not in "fiubm":
            lazy = variable.chunks is not None
            raise not_numbers(title, variable.dtype, [] if lazy else variable.values.reshape(-1))
        subject = Subject(name, variable.dtype.kind == "m", variable.dtype.kind == "b")
        check_column(request, title, subject)
        if subject.durations:
            variable = xr.Variable(variable.dims, nanoseconds(variable.data))
        cut = self.cut.restricted_to(variable.dims)
        batch, sizes = self._batch(variable, title, subject, cut, request)
        order = results.dim_order(variable.dims, cut, request)
        return batch, partial(self._present, request, subject, units, sizes, order)

    def _batch(
        self, variable: Variable, title: str, subject: Subject, cut: Cut, request: Request
    ) -> tuple[Batch, dict[Hashable, int]]:
        """Flatten the reduced dimensions, and return the cells' batch and the result's sizes."""
        leading = cut.dims[:1] if cut.windows else () if cut.codes is None else cut.codes.dims
        inner = [dim for dim in cut.dims if dim in variable.dims and dim not in leading]
        inner += [f"window of {dim}" for dim in cut.side_windows]
        own_sizes = {**{dim: cut.data.sizes[dim] for dim in leading}, **variable.sizes}
        kept = [dim for dim in own_sizes if dim not in (*leading, *inner)]

        def laid_out(one: Variable) -> Variable:
            if not set(one.dims) <= set(own_sizes):
                raise ValueError(
                    f"{title} lacks a dimension of its weights or other column: {one.dims}."
                )
            one = one.set_dims(own_sizes)
            for dim, (width, centred) in cut.side_windows.items():
                one = one.rolling_window(dim, width, f"window of {dim}", center=centred)
            return one.transpose(*kept, *leading, *inner)

        variable = laid_out(variable)
        array = variable.data
        auxiliary = {role: laid_out(one).data for role, one in self.auxiliary.items()}
        sizes = {**{dim: variable.sizes[dim] for dim in kept}, **cut.new_sizes}
        shape = math.prod(array.shape[: len(kept)]), math.prod(array.shape[len(kept) :])
        first = time_order(self.times) if request.reads_order else None
        stretches = cut.stretches(math.prod(variable.sizes[dim] for dim in inner), first)
        times = self._time_column(request, {dim: variable.sizes[dim] for dim in (*leading, *inner)})
        layout = Segments(
            np.zeros((0, shape[1])), *stretches, times, (subject,), None, cut.min_count, not sizes
        )
        if request.options.alerts and not cut.windows:
            layout = replace(
                layout, time_bins=time_bins(_labels_of_cells(cut.coords, cut.new_sizes), request)
            )
        check_groups(request, layout, any(width > 1 for width, _ in cut.side_windows.values()))
        labels = partial(_labels_of_cells, cut.coords, sizes)
        if not all(isinstance(one, np.ndarray) for one in (array, *auxiliary.values())):
            from tailaccessor.backends.dask.arrays import ChunkedBatch

            return ChunkedBatch.of(array, auxiliary, len(kept), layout, labels), sizes
        columns = {**times, **{role: one.reshape(shape) for role, one in auxiliary.items()}}
        return Batch(replace(layout, values=array.reshape(shape), columns=columns), labels), sizes

    def _present(
        self,
        request: Request,
        subject: Subject,
        units: Any,
        sizes: dict[Hashable, int],
        order: list[Hashable],
        fields: dict[str, Any],
    ) -> dict[str, Variable]:
        """Give the flat fields their dimensions in that ``order``, and pint's ``units`` if any."""
        lazy = not isinstance(next(iter(fields.values())), np.ndarray)
        if ROWS in fields and self.clusters is not None:
            rows, clusters = fields[ROWS], self.clusters
            meta = np.empty((0,) * rows.ndim, object)
            if lazy:
                fields[ROWS] = rows.map_blocks(with_labels, clusters, meta=meta)
            else:
                fields[ROWS] = with_labels(rows, clusters)
        any_unit = (
            subject.durations and results.HOLDS_ANY_UNIT and not lazy and "estimate" in fields
        )
        unit = duration_unit(fields["estimate"]) if any_unit else "ns"
        sizes, in_units = sizes | results.level_sizes(request), request.reduction.in_data_units
        shown = {}
        for key, values in fields.items():
            values = values.reshape(tuple(sizes.values()))
            variable = results.present(values, tuple(sizes), key, subject.durations, in_units, unit)
            if units is not None and key in in_units:
                variable = variable.copy(data=variable.data * units)
            shown[key] = variable.transpose(*order, ...)
        return shown

    def computed(self, priors: Any) -> Any:
        if not any(one.chunks for one in (self.data, *self.auxiliary.values())):
            return priors
        import dask

        return dask.compute(priors)[0]

    combine = staticmethod(results.along_statistic)

    def compare(self, request: Request, comparer: Comparer) -> Outcome:
        keys = list(self.cut.new_sizes)
        if not self.cut.grouped:
            return super().compare(request, comparer)
        if comparer.level is None and len(keys) > 1:
            raise TypeError(f"The data are grouped by {keys}: name the arms' key with level=.")
        dim = keys[0 if comparer.level is None else level_number(keys, comparer.level)]
        table, warnings = self.reduce(request)
        result, of_pairs = results.compare_along(table, dim, comparer)
        return Outcome(result, [*warnings, *of_pairs])

    def summarise(self, request: Request, summary: Summary) -> Outcome:
        if isinstance(self.data, xr.Dataset):
            raise TypeError('This works on one variable: choose it first, as in data["eur"].')
        fields, warnings = self.reduce(request)
        sizes = fields["status"].sizes
        labels = _labels_of_cells(fields.coords, sizes).set_names(list(sizes))
        plain = {name: plain_numbers(one.variable)[0] for name, one in fields.compute().items()}
        result, more = summary(
            pd.DataFrame({k: one.values.ravel() for k, one in plain.items()}, labels)
        )
        return Outcome(result, [*warnings, *more])

    def _array(self) -> xr.DataArray:
        data = self.cut.data
        if not isinstance(data, xr.DataArray) or self.cut.new_sizes:
            super().series()
        order = time_order(self.times)
        array: xr.DataArray = data if order is None else data.isel({self.time_dim: order})
        return array

    def series(self) -> Series:
        array = self._array()
        if math.prod(array.sizes[dim] for dim in array.dims if dim not in self.cut.dims) > 1:
            raise ValueError(
                "This needs one series. Pick one with .sel(), or leave out dim to pool all."
            )
        return self._as_series(array, array.values.reshape(-1))

    def all_values(self) -> Series:
        return self._whole().series()

    def auxiliary_values(self) -> Columns:
        return {role: one.reshape(-1) for role, one in self._whole()._auxiliary_arrays().items()}

    def _whole(self) -> "XarrayBackend":
        """Return the backend of the same data without the groups or windows."""
        return self._over(None) if self.cut.new_sizes else self

    def _over(self, dim: Any) -> "XarrayBackend":
        other = XarrayBackend(self.cut.data, dim)
        other.auxiliary = self.auxiliary
        return other

    def records(self, chosen: bool) -> Backend:
        cut = self.cut
        time = "time" if self.time_dim is None and "time" in cut.dims else self.time_dim
        if not cut.new_sizes:
            if not chosen and time is None and self.pooled_names():
                warn_user(
                    f"No dimension holds times, so all values of {cut.dims} are drawn as one "
                    "sample. For a curve for each station, name the one to reduce with dim=."
                )
            return self if chosen or time is None else self._over(time)
        are_bins = [_times_of(cut.coords, dim) is not None for dim in cut.new_sizes] == [True]
        return self if cut.grouped and not are_bins else self._over(cut.dims)

    def has_times(self) -> bool:
        return self.clock is not None

    def pooled_names(self) -> list[Hashable]:
        dims = [dim for dim in self.cut.dims if self.data.sizes[dim] > 1]
        return [dim for dim in dims if dim != self.time_dim] if len(dims) > 1 else []

    def _auxiliary_arrays(self, *first: Hashable) -> Columns:
        """Lay the auxiliary columns out like ``_array()``, with ``first`` moved to the front."""
        data, order = self.cut.data, time_order(self.times)
        in_order = {} if order is None else {self.time_dim: order}
        return {
            role: one.set_dims(data.sizes).isel(in_order).transpose(*first, ...).values * 1.0
            for role, one in self.auxiliary.items()
        }

    def units(self) -> tuple[bool, Any]:
        if not isinstance(self.data, xr.DataArray):
            raise TypeError('This works on one variable: choose it first, as in data["rain"].')
        variable, units = plain_numbers(self.data.variable)
        return variable.dtype.kind == "m", units

    def moving(self) -> "tuple[Series, Ints] | None":
        if not self.cut.windows:
            return None
        array, dim = self.cut.data.squeeze(), self.cut.dims[0]
        if not isinstance(array, xr.DataArray) or array.dims != (dim,):
            raise TypeError("The windows of one series can be drawn: pick one with .sel().")
        series = self._as_series(array, array.values).set_axis(array.get_index(dim))
        return series, self.cut.stretches(1, None)[1]

    def _as_series(self, array: xr.DataArray, values: Any) -> Series:
        index = None if self.times is None else _times_of(array, self.time_dim)
        series = pd.Series(values, index=index, name=array.name)
        series.attrs = {
            key: array.attrs[key] for key in ("units", "long_name") if key in array.attrs
        }
        return series

    def along(
        self,
        table_of_series: Callable[[Series, Columns], Table],
        lagged: bool = False,
        in_data_units: tuple[str, ...] = (),
    ) -> Any:
        array = self._array()
        if lagged and sum(array.sizes[dim] > 1 for dim in self.cut.dims) > 1:
            raise ValueError(f"Lags run along one dimension: name one of {array.dims} with dim=.")
        kept = {dim: array.sizes[dim] for dim in array.dims if dim not in self.cut.dims}
        rows = array.transpose(*kept, ...).values.reshape(math.prod(kept.values()), -1)
        columns = {
            role: one.reshape(rows.shape) for role, one in self._auxiliary_arrays(*kept).items()
        }
        tables = []
        for place, row in enumerate(rows):
            own = {role: one[place] for role, one in columns.items()}
            tables.append(table_of_series(self._as_series(array, row), own))
        return results.stack_tables(tables, kept, self.cut, in_data_units)

    def pick(self, positions: Any) -> Any:
        array = self._array().squeeze()
        if array.ndim != 1:
            raise ValueError(
                f"This needs one dimension, not {array.dims}. Pick one series with .sel()."
            )
        return array[positions]

    def to_table(self, result: Any) -> Table:
        return results.to_table(result)

    def to_panels(self, result: Any) -> pd.DataFrame:
        if isinstance(self.data, xr.Dataset):
            raise TypeError('One variable can be drawn: choose it first, as in data["bytes"].')
        return pd.DataFrame(results.to_table(result, several=True))

    def to_rows(self, result: Any, listed: str | None = None) -> pd.DataFrame:
        result = result.reset_coords(drop=True)
        result = result if result["status"].dims else result.expand_dims("row")
        order = sorted(result["status"].dims, key=lambda dim: dim == listed)
        table: pd.DataFrame = result.to_dataframe(order)
        return table.assign(status=np.array(STATUS_NAMES)[table["status"]])


def _labels_of_cells(coords: Any, sizes: Mapping[Hashable, int]) -> Labels:
    """Return the labels of a result's cells, flattened. Unlabelled dimensions are numbered."""
    levels: list[Any] = [_times_of(coords, dim) for dim in sizes]
    for place, (dim, size) in enumerate(sizes.items()):
        if levels[place] is None:
            levels[place] = coords.indexes.get(dim, pd.RangeIndex(size)).to_flat_index()
    return pd.MultiIndex.from_product(levels) if levels else pd.RangeIndex(1)


def _times_of(data: Any, dim: Hashable) -> "Labels | None":
    """Return the times of the dimension's index, or else of its only coordinate of dates."""
    if dim in data.indexes:
        return time_index(data.indexes[dim])
    along = (one for one in data.coords.values() if one.dims == (dim,))
    dated = [one for one in along if one.dtype.kind == "M" and one.chunks is None]
    return pd.DatetimeIndex(dated[0].values) if len(dated) == 1 else None
