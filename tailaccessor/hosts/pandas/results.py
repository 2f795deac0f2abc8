"""Fields as pandas objects."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tailaccessor.core.arrays import Fields
from tailaccessor.core.results import Result
from tailaccessor.core.status import STATUS_NAMES
from tailaccessor.engine.request import Request
from tailaccessor.estimators.quantities import compare as comparison
from tailaccessor.hosts.base import Labels, Series, Table
from tailaccessor.hosts.values import from_result, is_reducible, to_durations

_STATUS = pd.CategoricalDtype(STATUS_NAMES)


def choose_columns(data: Table, columns: Any) -> Table:
    """The columns that the first positional argument names."""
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
    """The columns to reduce and their labels; a Series has no column labels."""
    if isinstance(data, pd.Series):
        return [data], None
    if request.options.numeric_only:
        data = data.iloc[:, [place for place, dtype in enumerate(data.dtypes) if _is_number(dtype)]]
    return [column for _, column in data.items()], data.columns


def _is_number(dtype: Any) -> bool:
    return is_reducible(dtype) and dtype.kind != "m"  # as pandas' own numeric_only


def present(fields: Fields, in_data_units: Sequence[str], durations: bool) -> dict[str, Any]:
    """Fields in the dtypes that users get."""
    shown: dict[str, Any] = dict(fields)
    for name in fields.keys() & in_data_units if durations else ():
        shown[name] = to_durations(fields[name])
    if "status" in fields:
        shown["status"] = pd.Categorical.from_codes(fields["status"], dtype=_STATUS)
    return shown


def level_index(request: Request) -> "Labels | None":
    """The listed values of ``q``, ``x`` or ``period``."""
    return None if request.levels is None else pd.Index(request.levels[1], name=request.levels[0])


def with_level(labels: Labels, level: "Labels | None") -> Labels:
    """Each label once for every entry of ``level``, which becomes the innermost level."""
    if level is None:
        return labels
    tiled = level[np.tile(np.arange(len(level)), len(labels))]
    return pd.MultiIndex.from_arrays([*levels_of(labels.repeat(len(level))), *levels_of(tiled)])


def levels_of(index: Labels) -> list[Labels]:
    """Each level's values."""
    return [index.get_level_values(level) for level in range(index.nlevels)]


def label_rows(
    results: list[dict[str, Any]],
    request: Request,
    index: Labels,
    columns: "Labels | None",
    name: Hashable,
) -> Table:
    """One row for each group or window, from the presented fields of each column."""
    index = with_level(index, level_index(request))
    if columns is None and not request.shows_fields:
        return pd.Series(results[0]["estimate"], index=index, name=name)
    if columns is None:
        return pd.DataFrame(results[0], index=index)
    fields = pd.Index(request.fields) if request.shows_fields else None
    return side_by_side(
        [values for result in results for values in result.values()],
        index,
        with_level(columns, fields),
    )


def side_by_side(arrays: list[Any], index: Labels, columns: Labels) -> pd.DataFrame:
    """A DataFrame whose column labels may repeat."""
    frame = pd.DataFrame(dict(enumerate(arrays)), index=index)
    frame.columns = columns
    return frame


def compare_rows(table: pd.DataFrame, baseline: Any) -> pd.DataFrame:
    """Compare each row of a result of ``mean(ci=...)`` with the row ``baseline``."""
    if table.columns.nlevels > 1:
        names = table.xs("status", axis=1, level=-1).columns
        parts = [compare_rows(pd.DataFrame(table[name]), baseline) for name in names]
        return pd.concat(parts, axis=1, keys=list(names))
    place = baseline_position(table.index, baseline)
    others = np.arange(len(table)) != place
    arms: Fields = {name: from_result(table[name].to_numpy()) for name in comparison.LIMITS}
    arms["status"] = table["status"].cat.codes.to_numpy()
    compared = comparison.compare(
        Result(**{name: values[others] for name, values in arms.items()}),
        Result(**{name: values[~others] for name, values in arms.items()}),
    ).fields()
    fields = {name: compared[name] for name in comparison.FIELDS}
    shown = present(fields, comparison.IN_DATA_UNITS, table["estimate"].dtype.kind == "m")
    result = pd.DataFrame(shown, index=table.index[others])
    result.insert(len(result.columns) - 1, "n", table["n"].to_numpy()[others])
    return result


def baseline_position(labels: Labels, baseline: Any) -> int:
    """Where the group ``baseline`` stands; the first group if it is None."""
    if baseline is None or not len(labels):
        return 0
    found: Any = np.arange(len(labels))[labels.get_loc(baseline)] if baseline in labels else []
    if np.size(found) != 1:
        raise ValueError(
            f"baseline={baseline!r} is not one of the groups, which begin {list(labels[:8])}."
        )
    return int(np.ravel(found)[0])
