"""The results of several reductions in one pandas object."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def in_rows(results: Mapping[str, Any], name: Any = None) -> Any:
    """Combine the results of a whole Series or DataFrame, with a row for each reduction."""
    first = next(iter(results.values()))
    if isinstance(first, pd.DataFrame):
        return pd.concat(results)
    if isinstance(first, pd.Series):
        return pd.DataFrame(list(results.values()), index=list(results)).infer_objects()
    return pd.Series(results, name=name)


def in_columns(results: Mapping[str, Any]) -> Any:
    """Combine the results of groups or windows side by side.

    The reductions' labels come after the data's columns, and before any fields.
    """
    table, first = pd.concat(results, axis=1), next(iter(results.values()))
    if isinstance(first, pd.Series):
        return table
    with_fields = {"estimate", "n", "status"} <= set(first.columns.get_level_values(-1))
    depth = first.columns.nlevels - with_fields  # of the data's own columns
    if not depth:
        return table
    levels: list[int] = list(range(table.columns.nlevels))
    table = table.reorder_levels([*levels[1 : depth + 1], 0, *levels[depth + 1 :]], axis=1)
    labels: Any = table.columns
    columns = labels.droplevel(levels[depth:])
    return table.iloc[:, np.argsort(pd.factorize(columns, use_na_sentinel=False)[0], kind="stable")]
