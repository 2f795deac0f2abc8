"""The field ``empirical``: what pandas would give in place of each estimate."""

from dataclasses import replace

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.engine.requests.request import Request
from tailaccessor.estimators import histograms
from tailaccessor.numerics.arrays import Floats
from tailaccessor.samples.sample import Role, Sample
from tailaccessor.samples.weighted import by_kind, without_flags


def plain_figures(request: Request, sample: Sample, options: Options, min_count: int) -> Floats:
    """Return each group's sample mean, sum or quantile, with its weights and counts.

    The values count as they were recorded, censored or not, but within any cap and floor. Those of
    a histogram are spread evenly over their buckets, as Prometheus does.
    """
    reduction, figures = request.reduction, np.full(len(sample), np.nan)
    assert reduction.empirical is not None
    if Role.CENSORED in sample.columns:
        sample = without_flags(sample, sample.values)
    wanted = sample.n >= max(min_count, 1)
    if not options.skipna:
        wanted &= ~sample.has_missing
    if reduction.is_total and not min_count:
        figures[(sample.n == 0) & (options.skipna | ~sample.has_missing)] = 0.0
    options = replace(options, ci=None)
    ends = -np.inf if options.floor is None else options.floor, options.cap
    for groups, part in by_kind(sample, wanted):
        if Role.LEFT in part.columns and reduction.is_pointwise:
            figures[groups] = histograms.interpolated_quantile(part, options.q).clip(*ends)
            continue
        if Role.LEFT in part.columns:
            part = histograms.at_midpoints(part)
        limited = part.limited(options.floor, options.cap)
        limited.mean_weight = part.mean_weight
        figures[groups] = reduction.empirical(limited, options).estimate
    return figures
