"""Pairs each group with its baseline, for ``compare``."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from tailaccessor.backends.base import Labels, Outcome
from tailaccessor.backends.pandas.results import present, read_field
from tailaccessor.core.status import Status
from tailaccessor.engine.across_groups.comparer import IN_DATA_UNITS, Comparer
from tailaccessor.engine.checks.comparisons import ComparisonChecks
from tailaccessor.numerics.arrays import Fields, Ints


def compare_rows(table: pd.DataFrame, comparer: Comparer) -> Outcome:
    """Compare the rows of a table that has the fields that ``comparer`` reads."""
    if table.columns.nlevels > 1:
        names = table.xs("status", axis=1, level=-1).columns
        parts, messages = [], list[str]()
        for name in names:
            part, own = compare_rows(pd.DataFrame(table[name]), comparer)
            parts.append(part)
            messages += [f"In column {name!r}: {' '.join(own)}"] if own else []
        return Outcome(pd.concat(parts, axis=1, keys=list(names)), messages)
    arms, baselines = pair_rows(table.index, comparer)
    read: Fields = {}
    for name in comparer.reads:
        # A last, empty row stands in for a baseline that is missing.
        blank = {"status": Status.EMPTY, "n": 0}.get(name, np.nan)
        read[name] = np.append(read_field(table[name]), blank)
    checks = ComparisonChecks(
        (table.index[arms], table.index[baselines]), table["estimate"].dtype.kind == "m"
    )
    arm, baseline = ({name: read[name][rows] for name in read} for rows in (arms, baselines))
    shown = present(comparer(arm, baseline, checks), IN_DATA_UNITS, checks.durations)
    return Outcome(pd.DataFrame(shown, index=table.index[arms]), checks.messages)


def pair_rows(labels: Labels, comparer: Comparer) -> tuple[Ints, Ints]:
    """Return the rows that are no baseline, and the row of each one's baseline, or -1."""
    level = None if comparer.level is None else level_number(list(labels.names), comparer.level)
    if level is None or not isinstance(labels, pd.MultiIndex):
        place = baseline_position(labels, comparer.baseline)
        arms = np.flatnonzero(np.arange(len(labels)) != place)
        return arms, np.full(len(arms), place)
    arm, names = labels.get_level_values(level).factorize(sort=True, use_na_sentinel=False)
    is_baseline = arm == baseline_position(pd.Index(names), comparer.baseline)
    others = np.delete(np.array(labels.codes), level, axis=0)
    segment = np.unique(others, axis=1, return_inverse=True)[1].reshape(-1)
    baseline_of = np.full(len(labels), -1)
    baseline_of[segment[is_baseline]] = np.flatnonzero(is_baseline)
    return np.flatnonzero(~is_baseline), baseline_of[segment[~is_baseline]]


def level_number(keys: list[Hashable], level: Hashable) -> int:
    """Return which of the grouping's keys holds the arms."""
    if level in keys:
        return keys.index(level)
    if isinstance(level, int) and -len(keys) <= level < len(keys):
        return level % len(keys)
    raise ValueError(
        f"level={level!r} is not one of the keys that the data are grouped by: {keys}."
    )


def baseline_position(labels: Labels, baseline: Any) -> int:
    """Return where the group ``baseline`` stands; the first group if it is None."""
    if baseline is None or not len(labels):
        return 0
    found: Any = np.arange(len(labels))[labels.get_loc(baseline)] if baseline in labels else []
    if np.size(found) != 1:
        cure = " Name the key that holds the arms with level=." * (labels.nlevels > 1)
        raise ValueError(
            f"baseline={baseline!r} is not one of the groups, which begin {list(labels[:8])}.{cure}"
        )
    return int(np.ravel(found)[0])
