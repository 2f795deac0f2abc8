"""The statistics that smoothing and alerts read of a group's mean, beside those of its body."""

from dataclasses import replace

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.results import Result
from tailaccessor.estimators.quantities import body
from tailaccessor.estimators.quantities.means.mean import sample_mean
from tailaccessor.estimators.smoothing.group_stats import GroupStats
from tailaccessor.numerics.arrays import Floats
from tailaccessor.samples.sample import Sample


def of_mean(
    result: Result, sample: Sample, design_effect: Floats | float, mean: Floats, plain: Floats
) -> GroupStats:
    """Add to ``result`` the modelled ``mean``, the ``plain`` one, and the body."""
    own = body.Body(sample)
    stats = own.added_to(result.extended(GroupStats), design_effect, plain)
    slope = own.slope_of_mean(mean)
    se = np.sqrt(sample.moments_with().variance_of_mean)
    return replace(stats, statistic=mean, sample_statistic=plain, sample_se=se, slope_on_body=slope)


def of_short_mean(sample: Sample, options: Options) -> GroupStats:
    """Return the statistics of groups too short for a tail, taking the values as independent."""
    result = sample_mean(sample, options)
    effect = 1 + body.SMALL_SAMPLE / sample.n
    return of_mean(result, sample, effect, result.estimate, result.estimate)


def of_short_bin(sample: Sample, options: Options) -> GroupStats:
    """Return what alerts read of bins without a tail: too few values, buckets or clusters."""
    stats = for_alerts(of_short_mean(sample, options), sample, 1.0, 1.0)
    return replace(stats, statistic_se=stats.sample_se)


def for_alerts(
    stats: GroupStats, sample: Sample, effect: Floats | float, usual_effect: Floats | float
) -> GroupStats:
    """Add what only alerts read, given the design effect within ``stats`` and the prior's."""
    count = body.huge_by_chance(sample, usual_effect)
    ends = ((count, sign * sample.ranked(count, sign)) for sign in (1, -1))
    stats = replace(stats, robust_statistic=sample.moments_with(*ends).mean)
    return body.with_design(stats, sample, effect, usual_effect)
