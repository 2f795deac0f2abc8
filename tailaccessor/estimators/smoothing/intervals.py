"""Smoothed estimates and their intervals, from the posterior of ``model``.

On the scale, with the posterior variance V and the error C that all groups have in common, a limit
lies sqrt(t^2 V + C^2) from the estimate. Here t is the (1 + ci)/2 quantile of Student's t. The
distance is taken from the estimate before or after benchmarking, whichever is further out. See
step 7 of "Smoothing" in docs/methods.md.

A group whose own values refute its smoothed estimate keeps its result under a borrowed tail.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import scipy

from tailaccessor.core.options import SmoothingOptions
from tailaccessor.core.results import Limits, Result
from tailaccessor.estimators import distribution_free
from tailaccessor.estimators.smoothing import model, short_groups
from tailaccessor.estimators.smoothing.benchmarking import Benchmarked, relative_step
from tailaccessor.estimators.smoothing.group_stats import BEND_FACTOR, GroupStats, Scale
from tailaccessor.estimators.smoothing.neighbours import Chain, Positions
from tailaccessor.numerics.arrays import Bools, Ints

# With fewer groups than this, the variance between them cannot be estimated, and none is smoothed.
FEWEST_GROUPS = 5
# The limits' degrees of freedom, which allow for the variances being estimates themselves. They
# were chosen for the coverage in docs/measured/smoothing.md.
_INTERVAL_DF = 10
# A group that is this many times larger or smaller than the median one holds a code such as 1e99.
# Double precision could not add it to the others, so it is left alone.
_OUT_OF_REACH = 1e15

# What ties a smoothed statistic to the data as a whole. It takes the kind of ``GroupStats`` that
# goes with it.
Benchmark: TypeAlias = Callable[
    [model.Posterior, Any, Ints, Scale, tuple[float, float]], Benchmarked
]


def smooth(
    stats: GroupStats,
    n: Ints,
    positions: Positions,
    benchmark: Benchmark,
    options: SmoothingOptions,
) -> tuple[Ints, Result]:
    """Smooth the statistics of groups of ``n`` values. Each input has an entry for each group.

    Return the numbers of the groups that could be smoothed, and their estimates and limits.
    """
    stats = _with_errors(stats, positions)
    usable = _usable(stats, positions)
    if not usable.any():
        return np.zeros(0, np.int64), Result()
    chain, groups = Chain.of(positions, usable)
    stats, n = stats.of(vars(stats), groups), n[groups]
    scale = _scale(stats)
    posterior = model.posterior(stats, n, scale, chain)
    certain, refuted = stats.certain_range(options), np.zeros(len(groups), dtype=bool)
    piled = stats.on_a_common_pile()
    while True:  # what a refuted group takes back, the others must give up
        unbiased, benchmarked, of_benchmark = benchmark(posterior, stats, n, scale, certain)
        estimate = np.where(piled, stats.sample_statistic, scale.back(benchmarked).clip(*certain))
        newly = ((estimate < stats.least) | (estimate > stats.most)) & ~refuted
        refuted |= newly
        if not newly.any() or refuted.all():
            break
        posterior = posterior.fixed_at(scale.to(stats.estimate), refuted)
    result = Result(estimate=estimate)
    if options.ci is None:
        return groups[~refuted], result.take(~refuted)

    t, ends = scipy.special.stdtrit(_INTERVAL_DF, (1 + options.ci) / 2), []
    for side, errors in ((-1, stats.common_error_down), (1, stats.common_error_up)):
        share = np.average(np.nan_to_num(errors) / scale.unit(stats.statistic), weights=n)
        # A precise group is not made vague by the error of the others' tails.
        common = np.minimum(
            side * relative_step(side * share, unbiased), 2 * t * posterior.direct_se
        )
        end = np.maximum(side * unbiased, side * benchmarked)
        end = scale.back(end + np.hypot(t * np.sqrt(posterior.variance + of_benchmark), common))
        # The interval of a group of zeros holds 0.
        ends.append(side * np.where(stats.nonzero == 0, np.maximum(end, 0), end))
    extra = np.nan_to_num(stats.extra_error)
    result = result.with_limits(Limits(*ends)).widened(extra, extra)
    limits = Limits(result.lower, result.upper).within(*certain)
    if options.ci <= distribution_free.LEVEL:
        limits = limits.within(*stats.proven_range())
    return groups[~refuted], result.with_limits(limits.around(estimate)).take(~refuted)


def _with_errors(stats: GroupStats, positions: Positions) -> GroupStats:
    """Give the groups that are too short for a tail their errors, if the others are too few."""
    if _usable(stats, positions).any():
        return replace(stats, body_se=np.where(np.isnan(stats.statistic_se), np.nan, stats.body_se))
    return short_groups.with_a_common_tail(stats)


def _usable(stats: GroupStats, positions: Positions) -> Bools:
    """Choose the groups that are smoothed. If too few of them have an error, none is."""
    usable = np.isfinite(stats.estimate + stats.sample_statistic + stats.statistic + stats.body)
    # A series of nothing but zeros has no level to smooth.
    usable &= np.bincount(positions.series, stats.nonzero > 0)[positions.series] > 0
    se = stats.statistic_se
    varied = usable & (stats.statistic != 0) & (se > 0) & (se < np.inf)
    if varied.any():
        size = np.abs(stats.statistic) + stats.negative_part
        size /= np.median(size[varied])
        usable &= (size < _OUT_OF_REACH) & ((size > 1 / _OUT_OF_REACH) | (size == 0))
    chosen: Bools = usable & ((usable & varied).sum() >= FEWEST_GROUPS)
    return chosen


def _scale(stats: GroupStats) -> Scale:
    """Bend the scale where the statistics may change their sign. For one sign it is a logarithm."""
    size = np.median(np.abs(stats.statistic[stats.statistic != 0]))
    parts = stats.negative_part, stats.positive_part
    rarer = min(parts, key=lambda part: (np.median(part), part.max()))
    bend = max(BEND_FACTOR * np.median(rarer), min(rarer.max(), size), 1e-20 * size)
    if (near_zero := stats.se_near_zero > 0).any():
        bend = max(bend, near_zero.mean() * np.median(stats.se_near_zero[near_zero]))
    return Scale(float(bend))
