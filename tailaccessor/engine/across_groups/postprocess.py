"""The third step of ``smooth=True`` and of alerts, in which the statistics of all groups meet."""

from dataclasses import replace

import numpy as np

from tailaccessor.core.status import Status
from tailaccessor.engine.requests.request import PriorSource, Request
from tailaccessor.estimators.monitoring.alerts import judge_bins
from tailaccessor.estimators.smoothing.group_stats import GroupStats
from tailaccessor.estimators.smoothing.intervals import FEWEST_GROUPS, smooth
from tailaccessor.estimators.smoothing.neighbours import Positions
from tailaccessor.numerics.arrays import Fields

_NOT_SMOOTHED = (
    f"Nothing was smoothed, because that needs at least {FEWEST_GROUPS} groups whose values vary. "
    "Use groups with more values in each."
)


def combine_groups(
    request: Request, fields: Fields, positions: Positions
) -> tuple[Fields, set[str]]:
    """Return the user's fields and any warnings, from a table of ``request.fields_to_estimate``.

    A group that cannot be smoothed or tested keeps its own result.
    """
    stats, n, options = GroupStats.of(fields), fields["n"], request.options
    table = {name: fields[name].copy() for name in request.fields}
    if options.smoothing and request.method.smoothing:
        benchmark = request.method.smoothing.benchmark
        units = stats.units if request.reduction.is_total else np.ones(len(n))
        with np.errstate(all="ignore"):
            stats = replace(stats, estimate=stats.estimate / units)
            groups, result = smooth(stats, n, positions, benchmark, options.smoothing)
        for name in result.fields().keys() & table.keys():
            table[name][groups] = getattr(result, name) * units[groups]
        short = (fields["status"] == Status.TOO_FEW) & np.isfinite(fields["estimate"])
        many_short = short.sum() >= FEWEST_GROUPS
        return table, {_NOT_SMOOTHED} if many_short and not result.fields() else set()
    assert options.alerts is not None
    with np.errstate(all="ignore"):
        bins, result = judge_bins(stats, n, positions, options.alerts)
    if request.prior_source is PriorSource.WARM_UP:
        # The prior of a warm-up's bins comes from later ones too, so they show their sample means.
        known = np.isfinite(stats.estimate)
        known[bins] = False
        table["estimate"][known] = stats.sample_statistic[known]
        table["status"][known] = Status.TOO_FEW
    result.write_into(table, bins)
    return table | {"alert": table["pvalue"] < options.alerts.alpha}, set()
