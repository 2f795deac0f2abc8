"""Pairs each group with its baseline, for ``compare``."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from tailaccessor.core.arrays import Fields, Ints
from tailaccessor.core.status import Status
from tailaccessor.engine.comparer import IN_DATA_UNITS, Comparer, Tell, warn_now
from tailaccessor.engine.findings import Findings
from tailaccessor.hosts.base import Labels
from tailaccessor.hosts.pandas.results import present, read_field


def compare_rows(table: pd.DataFrame, comparer: Comparer, tell: Tell = warn_now) -> pd.DataFrame:
    """Compare the rows of a table that has the fields that ``comparer`` reads."""
    if table.columns.nlevels > 1:
        names = table.xs("status", axis=1, level=-1).columns
        parts, messages = [], list[str]()
        for name in names:
            own: list[str] = []
            parts.append(compare_rows(pd.DataFrame(table[name]), comparer, own.extend))
            messages += [f"In column {name!r}: {' '.join(own)}"] if own else []
        tell(messages)
        return pd.concat(parts, axis=1, keys=list(names))
    arms, baselines = pair_rows(table.index, comparer)
    read: Fields = {}
    for name in comparer.reads:
        # A last, empty row stands in for a baseline that is missing.
        blank = {"status": Status.EMPTY, "n": 0}.get(name, np.nan)
        read[name] = np.append(read_field(table[name]), blank)
    findings = Findings(
        (table.index[arms], table.index[baselines]), table["estimate"].dtype.kind == "m"
    )
    arm, baseline = ({name: read[name][rows] for name in read} for rows in (arms, baselines))
    shown = present(comparer(arm, baseline, findings), IN_DATA_UNITS, findings.durations)
    tell(findings.messages)
    return pd.DataFrame(shown, index=table.index[arms])


def pair_rows(labels: Labels, comparer: Comparer) -> tuple[Ints, Ints]:
    """The rows that are no baseline, and the row of each one's baseline, or -1 if there is none."""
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
    """Which of the grouping's keys holds the arms."""
    if level in keys:
        return keys.index(level)
    if isinstance(level, int) and -len(keys) <= level < len(keys):
        return level % len(keys)
    raise ValueError(
        f"level={level!r} is not one of the keys that the data are grouped by: {keys}."
    )


def baseline_position(labels: Labels, baseline: Any) -> int:
    """Where the group ``baseline`` stands; the first group if it is None."""
    if baseline is None or not len(labels):
        return 0
    found: Any = np.arange(len(labels))[labels.get_loc(baseline)] if baseline in labels else []
    if np.size(found) != 1:
        cure = " Name the key that holds the arms with level=." * (labels.nlevels > 1)
        raise ValueError(
            f"baseline={baseline!r} is not one of the groups, which begin {list(labels[:8])}.{cure}"
        )
    return int(np.ravel(found)[0])
