"""Fields as pandas objects."""

from collections.abc import Hashable, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from tailaccessor.backends.base import Labels, Series, Table
from tailaccessor.backends.positions import combine_parts
from tailaccessor.backends.values import (
    Column,
    duration_unit,
    from_result,
    has_units,
    is_readable,
    is_reducible,
    read_column,
    to_durations,
)
from tailaccessor.core.status import STATUS_NAMES
from tailaccessor.engine.requests.request import Request
from tailaccessor.numerics.arrays import Fields, Floats

_STATUS = pd.CategoricalDtype(STATUS_NAMES)


def choose_columns(data: Table, columns: Any) -> Table:
    """Return the columns that the first positional argument names."""
    if columns is None:
        return data
    if isinstance(data, pd.Series):
        raise TypeError(
            f"A Series has no columns to choose, but got {columns!r}. "
            "Options are given by keyword, as in ci=0.95."
        )
    for name in columns if isinstance(columns, list) else [columns]:
        if name not in data.columns:
            raise KeyError(f"There is no column {name!r}. The columns are {list(data.columns)}.")
    chosen: Table = data[columns]
    return chosen


def columns_of(data: Table, request: Request) -> tuple[list[Series], "Labels | None"]:
    """Return the columns to reduce and their labels; a Series has no column labels."""
    if isinstance(data, pd.Series):
        return [data], None
    if request.options.numeric_only:
        data = data.iloc[:, [place for place, dtype in enumerate(data.dtypes) if _is_number(dtype)]]
    elif request.reduction.skips_other_columns:
        usable = [place for place, (_, column) in enumerate(data.items()) if is_readable(column)]
        data = data.iloc[:, usable] if usable else data  # then the error says how to convert them
    return [column for _, column in data.items()], data.columns


def _is_number(dtype: Any) -> bool:
    return is_reducible(dtype) and dtype.kind != "m"  # as pandas' own numeric_only


def present(
    fields: Fields, in_data_units: Sequence[str], durations: bool, units: Any = None
) -> dict[str, Any]:
    """Fields in the dtypes that users get."""
    shown: dict[str, Any] = dict(fields)
    for name in fields.keys() & in_data_units:
        if durations:
            shown[name] = to_durations(
                fields[name], duration_unit(fields.get("estimate", np.zeros(0)))
            )
        elif units is not None:
            shown[name] = units.construct_array_type()(fields[name], dtype=units.units)
    if "status" in fields:
        shown["status"] = pd.Categorical.from_codes(fields["status"], dtype=_STATUS)
    return shown


def present_column(fields: Fields, request: Request, column: Column) -> dict[str, Any]:
    """Give the fields of one column the dtypes and the units that users get."""
    return present(fields, request.reduction.in_data_units, column.durations, column.units)


def read_field(column: Series) -> Any:
    """Return a presented field as numbers again."""
    if has_units(column.dtype):
        return read_column(column).values
    coded = isinstance(column.dtype, pd.CategoricalDtype)
    return from_result((column.cat.codes if coded else column).to_numpy())


def as_floats(column: Series) -> Floats:
    """Return a column as floats for drawing. Durations become seconds."""
    values: Floats = read_field(column) / (1e9 if column.dtype.kind == "m" else 1.0)
    return values


def level_index(request: Request) -> "Labels | None":
    """Return the listed values of ``q``, ``x`` or ``period``."""
    return None if request.levels is None else pd.Index(request.levels[1], name=request.levels[0])


def with_level(labels: Labels, level: "Labels | None") -> Labels:
    """Repeat each label for every entry of ``level``, which becomes the innermost level."""
    if level is None:
        return labels
    tiled = level[np.tile(np.arange(len(level)), len(labels))]
    return pd.MultiIndex.from_arrays([*levels_of(labels.repeat(len(level))), *levels_of(tiled)])


def levels_of(index: Labels) -> list[Labels]:
    """Return the values of each level of the index."""
    return [index.get_level_values(level) for level in range(index.nlevels)]


def label_rows(
    results: list[dict[str, Any]],
    request: Request,
    index: Labels,
    columns: "Labels | None",
    name: Hashable,
) -> Table:
    """Build the table with one row for each group or window, from the fields of each column."""
    index = with_level(index, level_index(request))
    if columns is None and not request.shows_fields:
        return pd.Series(results[0]["estimate"], index=index, name=name)
    if columns is None:
        return pd.DataFrame(results[0], index=index)
    fields = pd.Index(request.fields) if request.shows_fields else None
    arrays = [values for result in results for values in result.values()]
    return side_by_side(arrays, index, with_level(columns, fields))


def join_parts(table: pd.DataFrame, request: Request, name: Hashable) -> Table:
    """Return the user's result, from the joined tables that ``request.for_a_part`` gave."""
    names, shown, groups = request.fields_to_estimate, [], table.index
    if request.levels is not None:
        groups = cast(pd.MultiIndex, groups)[:: len(request.variants)].droplevel(-1)
    for first in range(0, table.shape[1], len(names)):
        own = table.iloc[:, first : first + len(names)].set_axis(list(names), axis=1)
        fields = combine_parts(request, {key: read_field(own[key]) for key in names}, groups)
        durations = own["estimate"].dtype.kind == "m"
        shown.append(present(fields, request.reduction.in_data_units, durations))
    both: Any = table.columns
    columns = both.droplevel(-1)[:: len(names)] if both.nlevels > 1 else None
    return label_rows(shown, request, groups, columns, name)


def side_by_side(arrays: list[Any], index: Labels, columns: Labels) -> pd.DataFrame:
    """Return a DataFrame whose column labels may repeat."""
    frame = pd.DataFrame(dict(enumerate(arrays)), index=index)
    frame.columns = columns
    return frame
