"""The third step of ``smooth=True`` and of alerts, in which the statistics of all groups meet."""

from dataclasses import replace

import numpy as np

from tailaccessor.engine import final_check
from tailaccessor.engine.across_groups.alerting import alerts_of
from tailaccessor.engine.requests.request import Request
from tailaccessor.estimators.monitoring.seasons import FEWEST_CYCLES
from tailaccessor.estimators.smoothing.intervals import FEWEST_GROUPS, smooth
from tailaccessor.estimators.smoothing.neighbours import Positions
from tailaccessor.numerics.arrays import Fields, Ints

_NOT_SMOOTHED = (
    f"Nothing was smoothed, because that needs at least {FEWEST_GROUPS} groups whose values vary. "
    "Use groups with more values in each."
)
_SHORT_SEASON = (
    f"The data span fewer than {FEWEST_CYCLES} cycles of the season, so it can hardly be told from "
    "the changes over time. Use a longer record, or a shorter season."
)


def combine_groups(
    request: Request, fields: Fields, positions: Positions, rows: Ints | None = None
) -> tuple[Fields, set[str]]:
    """Return the user's fields and any warnings, from a table of ``request.fields_to_estimate``.

    A group that cannot be smoothed or tested keeps its own result.
    """
    if request.options.alerts:
        return alerts_of(request, fields, positions, rows)
    table, count = {name: fields[name].copy() for name in request.fields}, len(request.variants)
    warnings = _about_the_season(request, positions)
    for first in range(count):  # each of a list of levels is smoothed by itself
        of_level = np.arange(first, len(fields["n"]), count)
        warnings |= _smooth_into(table, of_level, request, fields, positions)
    return final_check.in_order(request, table), warnings


def _about_the_season(request: Request, positions: Positions) -> set[str]:
    """Warn if the longest season comes too seldom to be learned."""
    if (clock := positions.clock) is None or request.options.smoothing is None:
        return set()
    longest = clock.lengths(request.options.smoothing.season)[-1]
    span = np.fmax.reduce(clock.tick, initial=0) + 1
    return {_SHORT_SEASON} if span < FEWEST_CYCLES * longest else set()


def _smooth_into(
    table: Fields, rows: Ints, request: Request, fields: Fields, positions: Positions
) -> set[str]:
    """Smooth the groups in these ``rows`` of the ``fields``, and return any warning."""
    stats, n, options = request.method.stats.of(fields, rows), fields["n"][rows], request.options
    assert options.smoothing is not None
    assert request.method.smoothing is not None
    benchmark = request.method.smoothing.benchmark
    units = stats.units if request.reduction.is_total else np.ones(len(n))
    with np.errstate(all="ignore"):
        stats = replace(stats, estimate=stats.estimate / units)
        groups, result = smooth(stats, n, positions, benchmark, options.smoothing)
    if request.reduction.is_total:  # an empty group may have a mean, but has no total
        groups, result = groups[n[groups] > 0], result.take(n[groups] > 0)
    for name in result.fields().keys() & table.keys():
        table[name][rows[groups]] = getattr(result, name) * units[groups]
    short = np.isnan(stats.statistic_se) & np.isfinite(stats.estimate) & (stats.nonzero > 0)
    many_short = short.sum() >= FEWEST_GROUPS
    return {_NOT_SMOOTHED} if many_short and not result.fields() else set()
