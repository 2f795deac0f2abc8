"""The table of ``effects``, from a table of the groups' statistics."""

from collections.abc import Hashable, Mapping
from itertools import combinations
from typing import Any, cast

import numpy as np
import pandas as pd

from tailaccessor.backends.base import Labels, Outcome
from tailaccessor.backends.pandas.results import present, read_field
from tailaccessor.backends.positions import keys_of, positions_of
from tailaccessor.core.options import MIN_VALUES_TO_BORROW
from tailaccessor.core.status import Status, first_that_holds
from tailaccessor.engine.requests.request import Request
from tailaccessor.estimators.smoothing.effects import effects
from tailaccessor.estimators.smoothing.group_stats import GroupStats
from tailaccessor.estimators.smoothing.neighbours import Key
from tailaccessor.numerics.arrays import Bools, Fields, Floats, Ints

_FIELDS = {"estimate": float, "lower": float, "upper": float, "n": np.int64, "status": np.int64}
_BOTH_SIGNS = (
    "effects() gives factors that multiply the mean, and these values have both signs. Their mean "
    "can be near 0, where such a factor has no meaning. Use the positive part, as in "
    ".clip(lower=0), or get each group's mean from mean(smooth='all')."
)
_NOT_ESTIMATED = (
    "The effects of {!r} could not be estimated, because too few groups have values that vary. Use "
    "groups with more values in each, and a baseline that has values other than 0."
)


def effects_table(
    table: pd.DataFrame,
    request: Request,
    baseline: Mapping[Hashable, Hashable],
    for_plot: bool = False,
) -> Outcome:
    """Return a row for each level of each key. ``table`` has the fields of ``request``.

    ``for_plot`` adds each level's ``position`` along its key, which is NaN without an order.
    """
    if table.columns.nlevels > 1:
        return _of_each_column(table, request, baseline)
    names = _key_names(table.index, baseline)
    if not len(table):
        blank = {name: np.zeros(0, dtype) for name, dtype in _FIELDS.items()}
        return Outcome(_labelled([blank], names[:1], [table.index]))
    fields = {name: read_field(table[name]) for name in request.fields}
    stats = GroupStats(**{name: fields[name] for name in (*list(_FIELDS)[:3], *GroupStats.names())})
    n, finite = fields["n"], np.isfinite(stats.estimate)
    if not stats.of(fields, np.flatnonzero(finite)).has_one_sign():
        raise ValueError(_BOTH_SIGNS)
    keys, levels = zip(*keys_of(table.index), strict=True)
    _check_apart([key.take(np.flatnonzero(finite)) for key in keys], names)
    baselines = [
        _baseline(stats, key, own, name, baseline)
        for key, own, name in zip(keys, levels, names, strict=True)
    ]

    assert request.options.smoothing is not None
    positions = positions_of(table.index)._replace(keys=keys)
    with np.errstate(all="ignore"):
        results = effects(stats, n, positions, baselines, request.options.smoothing)
    parts, warnings = [], []
    for key, name, result in zip(keys, names, results, strict=True):
        count = np.bincount(key.level, n).astype(np.int64)
        own = {field: np.where(count > 0, one, np.nan) for field, one in result.fields().items()}
        parts.append(own | {"n": count, "status": _statuses(fields, key, count, own["estimate"])})
        if np.isfinite(own["estimate"]).sum() < 2 <= np.count_nonzero(count):
            warnings.append(_NOT_ESTIMATED.format(name))
    shown = _labelled(parts, names, list(levels))
    if for_plot:
        firsts = [key.position[np.unique(key.level, return_index=True)[1]] for key in keys]
        shown["position"] = np.concatenate(firsts)
    return Outcome(shown, warnings)


def _of_each_column(
    table: pd.DataFrame, request: Request, baseline: Mapping[Hashable, Hashable]
) -> Outcome:
    columns, width = cast(pd.MultiIndex, table.columns).droplevel(-1), len(request.fields)
    tables = (table.iloc[:, first : first + width] for first in range(0, len(columns), width))
    parts = [
        effects_table(one.set_axis(list(request.fields), axis=1), request, baseline)
        for one in tables
    ]
    joined = pd.concat([one.result for one in parts], axis=1, keys=columns[::width])
    return Outcome(joined, [message for one in parts for message in one.warnings])


def _key_names(labels: Labels, baseline: Mapping[Hashable, Hashable]) -> list[Hashable]:
    """Return the keys' names, or the place of one that has no name of its own."""
    given = list(labels.names)
    names = [
        place if name is None or given.count(name) > 1 else name for place, name in enumerate(given)
    ]
    for name in baseline:
        if name not in names:
            raise ValueError(f"baseline names the key {name!r}, but the keys are {names}.")
    return names


def _check_apart(keys: list[Key], names: list[Hashable]) -> None:
    """Raise if each level of one key goes with just one level of another, and the reverse."""
    for (first, one), (second, other) in combinations(zip(names, keys, strict=True), 2):
        pairs = one.level * (other.level.max(initial=0) + 1) + other.level
        if 1 < len(np.unique(pairs)) == len(np.unique(one.level)) == len(np.unique(other.level)):
            raise ValueError(
                f"The keys {first!r} and {second!r} split the data in the same way, so their "
                "effects cannot be told apart. Group by one of them."
            )


def _baseline(
    stats: GroupStats, key: Key, levels: Labels, name: Hashable, chosen: Mapping[Hashable, Hashable]
) -> int:
    """Return the user's baseline, or else the most frequent level that is not all zeros."""
    finite = np.isfinite(stats.estimate)
    units, nonzero = (
        np.bincount(key.level, np.where(finite, one, 0.0)) for one in (stats.units, stats.nonzero)
    )
    if name not in chosen:
        # Equal sums of weights may differ by rounding, which must not decide.
        units = np.where(nonzero > 0, units, 0.0) if nonzero.any() else units
        return int(np.argmax(np.isclose(units, units.max(), rtol=1e-9, atol=0)))
    found: Any = (
        np.arange(len(levels))[levels.get_loc(chosen[name])] if chosen[name] in levels else []
    )
    if np.size(found) != 1 or not units[found]:
        raise ValueError(
            f"baseline={{{name!r}: {chosen[name]!r}}} is not a level that has values. Those of "
            f"that key begin {levels[units > 0][:8].tolist()}."
        )
    return int(np.ravel(found)[0])


def _statuses(fields: Fields, key: Key, count: Ints, estimate: Floats) -> Ints:
    def any_group_is(status: Status) -> Bools:
        return np.bincount(key.level, fields["status"] == status) > 0

    nonzero = np.bincount(key.level, np.nan_to_num(fields["nonzero"]))
    return first_that_holds(
        (any_group_is(Status.NOT_FINITE), Status.NOT_FINITE),
        (count == 0, Status.EMPTY),
        (any_group_is(Status.INFINITE), Status.INFINITE),
        ((nonzero < MIN_VALUES_TO_BORROW) | np.isnan(estimate), Status.TOO_FEW),
    )


def _labelled(parts: list[Fields], names: list[Hashable], levels: list[Labels]) -> pd.DataFrame:
    rows = [(name, level) for name, own in zip(names, levels, strict=True) for level in own]
    arrays = [
        pd.Index([row[place] for row in rows], dtype=object, tupleize_cols=False)
        for place in (0, 1)
    ]
    fields = {name: np.concatenate([one[name] for one in parts]) for name in _FIELDS}
    index = pd.MultiIndex.from_arrays(arrays, names=["key", "level"])
    return pd.DataFrame(present(fields, (), durations=False), index=index)
