"""Smoothed estimates and their intervals, from the posterior of ``model``.

On the scale, with the posterior variance V and the error C that all groups have in common, a limit
lies sqrt(t^2 V + C^2) from the estimate. Here t is the (1 + ci)/2 quantile of Student's t. The
distance is taken from the estimate before or after benchmarking, whichever is further out. See
step 7 of docs/methods/smoothing.md.

A group whose own values refute its smoothed estimate keeps its result under a borrowed tail.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy

from tailaccessor.core.options import SmoothingOptions
from tailaccessor.core.results import Limits, Result
from tailaccessor.estimators import distribution_free
from tailaccessor.estimators.smoothing import model, several_keys, short_groups
from tailaccessor.estimators.smoothing.benchmarking import Benchmarked, relative_step
from tailaccessor.estimators.smoothing.group_stats import BEND_FACTOR, GroupStats, Scale
from tailaccessor.estimators.smoothing.neighbours import Chain, Positions
from tailaccessor.estimators.smoothing.terms import Term, terms_of
from tailaccessor.numerics.arrays import Bools, Fields, Ints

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


class Layout(NamedTuple):
    """The groups that enter the model. Each array has an entry for each, in the chain's order."""

    groups: Ints  # their numbers among all groups
    stats: GroupStats
    n: Ints
    scale: Scale
    chain: Chain
    terms: list[Term]  # none, unless the groups learn along several keys

    @classmethod
    def of(
        cls, stats: GroupStats, n: Ints, positions: Positions, fewest: int = FEWEST_GROUPS
    ) -> "Layout | None":
        """Choose the groups, or return None if fewer than ``fewest`` have a standard error."""
        stats = _with_errors(stats, positions, fewest)
        usable = _usable(stats, positions, fewest)
        if not usable.any():
            return None
        scale = _scale(stats.of(vars(stats), np.flatnonzero(usable)))
        # An empty group can be predicted if each of its levels has values in other groups.
        known = [np.bincount(key.level, usable)[key.level] > 0 for key in positions.keys]
        chain, groups = Chain.of(positions, usable | ((n == 0) & np.all(known or False, axis=0)))
        units = np.where(usable, stats.units, 0.0)[groups]
        if not (terms := terms_of(positions.take(groups).keys, units)) and not units.all():
            chain, groups = Chain.of(positions, usable)
        return cls(groups, stats.of(vars(stats), groups), n[groups], scale, chain, terms)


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
    if (layout := Layout.of(stats, n, positions)) is None:
        return np.zeros(0, np.int64), Result()
    groups, stats, n, scale, chain, terms = layout
    if terms:
        posterior = several_keys.fit(stats, n, scale, chain, terms).posterior
    else:
        posterior = model.posterior(stats, n, scale, chain)
    seen = n > 0
    stats, of_seen = stats.of(vars(stats), np.flatnonzero(seen)), posterior.take(seen)
    result, refuted = _benchmarked(of_seen, stats, n[seen], scale, benchmark, options)
    if seen.all():
        return groups[~refuted], result.take(~refuted)
    of_empty = _of_empty_groups(posterior.take(~seen), of_seen, result, scale, options.ci)
    joined = {
        name: np.r_[values[~refuted], of_empty[name].clip(*stats.certain_range(options))]
        for name, values in result.fields().items()
    }
    return np.r_[groups[seen][~refuted], groups[~seen]], Result(**joined)


def _benchmarked(
    posterior: model.Posterior,
    stats: GroupStats,
    n: Ints,
    scale: Scale,
    benchmark: Benchmark,
    options: SmoothingOptions,
) -> tuple[Result, Bools]:
    """Return the estimates with their limits, and which of them the groups' own values refute."""
    certain, refuted = stats.certain_range(options), np.zeros(len(n), dtype=bool)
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
        return result, refuted

    t, ends = critical_value(options.ci), []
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
    return result.with_limits(limits.around(estimate)), refuted


def critical_value(ci: float) -> float:
    """Return the number of posterior standard deviations from an estimate to its limits."""
    return float(scipy.special.stdtrit(_INTERVAL_DF, (1 + ci) / 2))


def _of_empty_groups(
    posterior: model.Posterior,
    of_others: model.Posterior,
    others: Result,
    scale: Scale,
    ci: float | None,
) -> Fields:
    """Give the predictions the median shift and the median further error of the other groups."""
    centres = scale.to(others.estimate)
    mean = posterior.mean + np.median(centres - of_others.mean)
    fields = {"estimate": scale.back(mean)}
    for name, side in (("lower", -1), ("upper", 1)) if ci is not None else ():
        squares, t = (scale.to(getattr(others, name)) - centres) ** 2, critical_value(ci or 0.0)
        further = max(float(np.median(squares - t**2 * of_others.variance)), 0.0)
        fields[name] = scale.back(mean + side * np.sqrt(t**2 * posterior.variance + further))
    return fields


def _with_errors(stats: GroupStats, positions: Positions, fewest: int) -> GroupStats:
    """Give the groups that are too short for a tail their errors, if the others are too few."""
    if _usable(stats, positions, fewest).any():
        return replace(stats, body_se=np.where(np.isnan(stats.statistic_se), np.nan, stats.body_se))
    return short_groups.with_a_common_tail(stats)


def _usable(stats: GroupStats, positions: Positions, fewest: int) -> Bools:
    """Choose the groups that are smoothed. If too few of them have an error, none is."""
    usable = np.isfinite(stats.estimate + stats.sample_statistic + stats.statistic + stats.body)
    if not positions.keys:  # a series of nothing but zeros then has no level to smooth
        usable &= np.bincount(positions.series, stats.nonzero > 0)[positions.series] > 0
    se = stats.statistic_se
    varied = usable & (stats.statistic != 0) & (se > 0) & (se < np.inf)
    if varied.any():
        size = np.abs(stats.statistic) + stats.negative_part
        size /= np.median(size[varied])
        usable &= (size < _OUT_OF_REACH) & ((size > 1 / _OUT_OF_REACH) | (size == 0))
    chosen: Bools = usable & ((usable & varied).sum() >= fewest)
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
