"""Fields as xarray objects."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailaccessor.backends.base import Outcome, Table
from tailaccessor.backends.pandas.pairs import baseline_position
from tailaccessor.backends.pandas.results import level_index
from tailaccessor.backends.values import duration_unit, from_result, to_durations
from tailaccessor.backends.xarray.cuts import Cut, Variable
from tailaccessor.core.status import STATUS_NAMES, warn_user
from tailaccessor.engine.across_groups.comparer import IN_DATA_UNITS, Comparer
from tailaccessor.engine.block import field_dtype
from tailaccessor.engine.checks.comparisons import ComparisonChecks
from tailaccessor.engine.requests.request import Request

# Older versions hold durations in nanoseconds alone.
HOLDS_ANY_UNIT = tuple(map(int, xr.__version__.split(".")[:2])) > (2025, 1)
_LEVEL_DIMS = {"q": "quantile", "x": "level"}  # the other options keep their names
# NetCDF readers mask whatever lies outside these, as a limit or a far quantile may.
_RANGES = ("valid_min", "valid_max", "valid_range", "actual_range")
# Fields that have the data's units, but are not values of that quantity.
_SPREADS = ("se", "scale", "scale_se", "scale_lower", "scale_upper", "loc_se", "modified_scale")


def keeps_attrs(keep_attrs: bool | None, whole: bool) -> bool:
    """Tell whether the native ``.mean()`` would keep the attributes, which varies by version."""
    probe = xr.DataArray([0.0], dims="x", attrs={"kept": True})
    return bool((probe if whole else probe.coarsen(x=1)).mean(keep_attrs=keep_attrs).attrs)


def level_sizes(request: Request) -> dict[Hashable, int]:
    """Return the dimension that a list of ``q``, ``x`` or ``period`` adds."""
    if request.levels is None:
        return {}
    option = request.levels[0]
    return {_LEVEL_DIMS.get(option, option): len(request.variants)}


def dim_order(own_dims: tuple[Hashable, ...], cut: Cut, request: Request) -> list[Hashable]:
    """Return the leading dimensions of a result, as xarray orders them."""
    new = list(cut.new_sizes)
    if cut.grouped and isinstance(cut.data, xr.Dataset):
        return [*level_sizes(request), *new]
    if cut.grouped and len(new) > 1:
        return [*level_sizes(request), *(dim for dim in own_dims if dim not in cut.dims), *new]
    in_place = cut.grouped and len(new) == 1 and cut.codes is not None and cut.codes.ndim == 1
    renamed = {cut.dims[0]: new[0]} if in_place else {}
    dims = [renamed.get(dim, dim) for dim in own_dims]
    return [*level_sizes(request), *(dim for dim in dims if dim in new or dim not in cut.dims)]


def present(
    values: Any,
    dims: tuple[Hashable, ...],
    name: str,
    durations: bool,
    in_data_units: Sequence[str],
    unit: str = "ns",
) -> Variable:
    """Return a field in the dtype that users get."""
    variable = xr.Variable(dims, values)
    if durations and name in in_data_units:
        variable = _elementwise(partial(_durations, unit, name), variable, f"m8[{unit}]")
    if name == "status":
        variable.attrs = _status_flags()
    return variable


def _durations(unit: str, name: str, values: Any) -> Any:
    """The unit of a lazy array is fixed before its values are known."""
    if name == "estimate" and duration_unit(values) not in ("ns", unit):
        warn_user(
            "Some durations are over 292 years, which is the most that a lazy array or an old "
            "version of xarray can hold. Convert the data to seconds first."
        )
    return to_durations(values, unit)


def _elementwise(function: Any, variable: Any, dtype: Any) -> Any:
    return xr.apply_ufunc(function, variable, dask="parallelized", output_dtypes=[np.dtype(dtype)])


def _status_flags() -> dict[Hashable, Any]:
    values = np.arange(len(STATUS_NAMES), dtype=np.int8)
    return {"flag_values": values, "flag_meanings": " ".join(STATUS_NAMES)}


def _without(attrs: Mapping[Hashable, Any], *keys: str) -> dict[Hashable, Any]:
    return {key: value for key, value in attrs.items() if key not in (*_RANGES, *keys)}


def _attrs(attrs: Mapping[Hashable, Any], name: str, request: Request) -> dict[Hashable, Any]:
    """Return the source's attributes that are true of the field ``name``."""
    reduction = request.reduction
    if name not in reduction.in_data_units:
        return {} if request.shows_fields else _without(attrs, "units", "standard_name")
    if name in reduction.slopes:
        per_year = request.needs_years and "units" in attrs
        units = {"units": f"{attrs['units']} year-1"} if per_year else {}
        return _without(attrs, "units", "standard_name") | units
    if name in _SPREADS or (reduction.is_total and name != "threshold"):
        return _without(attrs, "standard_name")
    like_a_mean = reduction.two_tailed and not request.shows_fields
    return dict(attrs) if like_a_mean else _without(attrs)


def _outline(cut: Cut, request: Request, keep_attrs: bool) -> xr.Dataset:
    levels = level_index(request)
    outline: xr.Dataset = cut.coords.copy()
    outline.attrs = {}
    for coordinate in outline.coords.values():
        if not keep_attrs and set(coordinate.dims) & set(cut.coarse_codes):  # it was averaged too
            outline[coordinate.name].attrs = {}
    for dim in level_sizes(request):
        if dim in outline.variables or dim in cut.data.dims:
            raise ValueError(
                f"The result needs a new dimension {dim!r}: rename the one in the data."
            )
        outline = outline.assign_coords({dim: np.asarray(levels)})
    return outline


def _with_fields(outline: xr.Dataset, fields: dict[str, Variable]) -> xr.Dataset:
    clashes = [name for name in fields if name in outline.variables or name in fields[name].dims]
    if clashes:
        raise ValueError(
            f"The coordinate {clashes[0]!r} has the name of a result's field: rename it."
        )
    return outline.assign(fields)


def label_array(
    cut: Cut, request: Request, source: xr.DataArray, keep_attrs: bool, fields: dict[str, Variable]
) -> xr.DataArray | xr.Dataset:
    """Return a DataArray like that of ``.mean()``, or a Dataset with a variable for each field."""
    for name, variable in fields.items():
        variable.attrs.update(_attrs(source.attrs, name, request) if keep_attrs else {})
    outline = _outline(cut, request, keep_attrs)
    if request.shows_fields:
        return _with_fields(outline, fields)
    return xr.DataArray(
        fields["estimate"], outline.coords, name=source.name, attrs=fields["estimate"].attrs
    )


def label_dataset(
    reduced: dict[Hashable, dict[str, Variable]], cut: Cut, request: Request, keep_attrs: bool
) -> xr.Dataset:
    """Return a Dataset like that of ``.mean()``, or one of fields along "variable"."""
    data, outline = cut.data, _outline(cut, request, keep_attrs)
    outline.attrs = dict(data.attrs) if keep_attrs else {}
    if request.shows_fields:
        stacked = _stack(reduced, request)
        shared = _shared_attrs([data[name].attrs for name in reduced]) if keep_attrs else {}
        for field, variable in stacked.items():
            variable.attrs.update(_attrs(shared, field, request))
        return _with_fields(outline.assign_coords(variable=list(reduced)), stacked)
    variables = {}
    for name, array in data.data_vars.items():
        if name in reduced:
            estimate = reduced[name]["estimate"]
            lacking = {dim: size for dim, size in cut.spread.items() if dim not in estimate.dims}
            variables[name] = estimate.set_dims({**lacking, **estimate.sizes}).copy(deep=False)
            variables[name].attrs = _attrs(array.attrs, "estimate", request) if keep_attrs else {}
        elif not set(array.dims) & set(cut.dims):  # carried along, as xarray does
            sizes = cut.new_sizes if cut.grouped else cut.spread
            sizes = {dim: size for dim, size in sizes.items() if dim not in array.dims}
            sizes |= array.sizes
            variables[name] = array.variable.set_dims(sizes).copy(deep=False)
            variables[name].attrs = dict(array.attrs) if keep_attrs else {}
    return outline.assign(variables)


def _stack(reduced: dict[Hashable, dict[str, Variable]], request: Request) -> dict[str, Variable]:
    if not reduced:
        raise ValueError("No numeric variable of this Dataset has the dimensions to be reduced.")
    stacked = {}
    for name in request.fields:
        parts = [fields[name] for fields in reduced.values()]
        if len({part.dtype.kind for part in parts}) > 1:
            raise TypeError("Durations and numbers cannot share fields: reduce them separately.")
        sizes = {dim: size for part in parts for dim, size in part.sizes.items()}
        concat: Any = xr.Variable.concat
        stacked[name] = concat([part.set_dims(sizes) for part in parts], "variable")
    return stacked


def along_statistic(results: Mapping[str, Any]) -> Any:
    """Several results along a new dimension, with the attributes that are true of all."""
    parts = list(results.values())
    if isinstance(parts[0], xr.Dataset):  # a field that one method lacks is NaN
        names = {name: part[name] for part in parts for name in part.data_vars}
        for place, part in enumerate(parts):
            lacking = (name for name in names if name not in part)
            blanks = {name: xr.full_like(names[name], np.nan, float) for name in lacking}
            parts[place] = part.assign(blanks)
    labels = pd.Index(list(results), name="statistic", dtype=object)
    if len({tuple(one.dtype.kind == "m" for one in _arrays(part)) for part in parts}) > 1:
        raise TypeError("Durations and numbers cannot share an array: compute them separately.")
    return xr.concat(parts, labels, combine_attrs=_shared_attrs)


def _arrays(result: Any) -> list[xr.DataArray]:
    if isinstance(result, xr.Dataset):
        return [result[name] for name in sorted(result, key=str)]
    return [result]


def _shared_attrs(attrs: Sequence[dict[Hashable, Any]], context: Any = None) -> dict[Hashable, Any]:
    return {
        key: value
        for key, value in attrs[0].items()
        if all(key in other and np.array_equal(other[key], value) for other in attrs)
    }


def compare_along(table: xr.Dataset, dim: Hashable, comparer: Comparer) -> Outcome:
    """Compare the groups of a Dataset that has the fields that ``comparer`` reads."""
    place = baseline_position(table.get_index(dim), comparer.baseline)
    others = np.flatnonzero(np.arange(table.sizes[dim]) != place)
    arms = table.isel({dim: others})
    base = table.isel({dim: place}, drop=True)
    reads, names = comparer.reads, comparer.fields
    durations, labels = table["estimate"].dtype.kind == "m", table.get_index(dim)
    lazy, warnings = bool(table["estimate"].chunks), list[str]()

    def compare(*arrays: Any) -> tuple[Any, ...]:
        positions, *spread = (one.reshape(-1) for one in np.broadcast_arrays(*arrays))
        flat = [from_result(array) for array in spread]
        sides = flat[: len(reads)], flat[len(reads) :]
        arm, baseline = (dict(zip(reads, side, strict=True)) for side in sides)
        checks = ComparisonChecks((labels[positions], labels[0 * positions + place]), durations)
        fields = comparer(arm, baseline, checks)
        if lazy:  # this runs in a task, long after the call has returned
            warn_user(*checks.messages)
        else:
            warnings.extend(checks.messages)
        shape = np.broadcast_shapes(*map(np.shape, arrays))
        return tuple(values.reshape(shape) for values in fields.values())

    positions = xr.Variable([dim], others).set_dims(arms["estimate"].sizes)
    outputs = xr.apply_ufunc(
        compare,
        positions,
        *(side[name].variable for side in (arms, base) for name in reads),
        output_core_dims=[[] for _ in names],
        dask="parallelized",
        output_dtypes=[field_dtype(name) for name in names],
        keep_attrs=False,
    )
    fields = {
        name: present(output.data, output.dims, name, durations, IN_DATA_UNITS)
        for name, output in zip(names, outputs, strict=True)
    }
    for name in fields.keys() & IN_DATA_UNITS:
        differs = () if name in ("mean", "baseline") else ("standard_name",)
        fields[name].attrs = _without(table["estimate"].attrs, *differs)
    return Outcome(arms.coords.to_dataset().assign(fields), warnings)


def stack_tables(
    tables: list[Table], kept: dict[Hashable, int], cut: Cut, in_data_units: Sequence[str]
) -> xr.DataArray | xr.Dataset:
    """Stack a table for each cell of the ``kept`` dimensions, with its index as a new one."""
    index = tables[0].index
    for table in tables[1:]:
        if not table.index.equals(index):
            raise ValueError("The cells would get different rows. Give them, as in k=[50, 100].")

    def stack(columns: list[Any], name: str) -> Variable:
        rows = [column.cat.codes if name == "status" else column for column in columns]
        values = np.stack(rows).reshape(*kept.values(), len(index))
        variable = present(values, (*kept, index.name), name, False, ())
        if name in in_data_units and "units" in cut.data.attrs:
            variable.attrs["units"] = cut.data.attrs["units"]
        return variable

    outline = cut.coords.assign_coords({index.name: index.to_numpy()})
    if isinstance(tables[0], pd.Series):
        return xr.DataArray(stack(tables, "estimate"), outline.coords, name=tables[0].name)
    fields = {name: stack([table[name] for table in tables], name) for name in tables[0].columns}
    return _with_fields(outline, fields)


def to_table(result: xr.DataArray | xr.Dataset, several: bool = False) -> Table:
    """Return a result along one dimension, or ``several``, as pandas would have given it."""
    result = result.squeeze(
        [dim for dim in result.dims if result.sizes[dim] == 1][: len(result.dims) - 1]
    )
    if len(result.dims) != 1 and not (several and result.dims):
        raise ValueError(
            f"One series can be drawn, but this has dimensions {tuple(result.dims)}. Use .sel()."
        )
    if isinstance(result, xr.DataArray):
        return result.to_series()
    table = result.reset_coords(drop=True).to_dataframe()
    table["status"] = pd.Categorical.from_codes(table["status"], categories=pd.Index(STATUS_NAMES))
    return table
