"""The third step of ``smooth=True`` and of alerts, in which the statistics of all groups meet."""

import numpy as np

from tailaccessor.core.status import Status
from tailaccessor.engine.requests.request import PriorSource, Request
from tailaccessor.estimators.monitoring.alerts import judge_bins
from tailaccessor.estimators.smoothing.group_stats import GroupStats
from tailaccessor.estimators.smoothing.intervals import smooth
from tailaccessor.estimators.smoothing.neighbours import Positions
from tailaccessor.numerics.arrays import Fields


def combine_groups(request: Request, fields: Fields, positions: Positions) -> Fields:
    """Return the user's fields, from a table that has ``request.fields_to_estimate``.

    A group that cannot be smoothed or tested keeps its own result.
    """
    stats, n, options = GroupStats.of(fields), fields["n"], request.options
    table = {name: fields[name].copy() for name in request.fields}
    if options.smoothing and request.method.smoothing:
        benchmark = request.method.smoothing.benchmark
        with np.errstate(all="ignore"):
            groups, result = smooth(stats, n, positions, benchmark, options.smoothing)
        for name in result.fields().keys() & table.keys():
            units = stats.units[groups] if request.reduction.is_total else 1
            table[name][groups] = getattr(result, name) * units
        return table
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
    return table | {"alert": table["pvalue"] < options.alerts.alpha}
