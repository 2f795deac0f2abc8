"""The statistics that smoothing, alerts and comparisons read of a group's quantile.

Let s = 1 - q, and let x' be the quantile's slope against the log odds of q. That comes from the
fitted tail beyond its threshold, and from the spacing of the order statistics below it. Among m
effective values, the sample quantile has the standard error x'/sqrt(m s (1 - s)). The borrowed one
has the posterior's standard deviation, with the error of the share of exceedances added in squares.

The statistic that is passed on is a weighted average of the two. If k = m min(s, 1 - s) effective
values lie beyond the quantile, the sample quantile has the weight k/(k + 5). Its standard error is
the usual large-sample one, sqrt(s (1 - s)/m) over the density (Serfling 1980, section 2.3.3).

A quantile lies on a pile of equal values if two order statistics that hold it with a high
probability are equal. It then stays there. See docs/methods/percentiles.md.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from tailaccessor.core.options import Options
from tailaccessor.estimators import dependence, distribution_free, empirical
from tailaccessor.estimators.gpd import distribution
from tailaccessor.estimators.gpd.intervals import TailInterval
from tailaccessor.estimators.gpd.model import Tail, sides
from tailaccessor.estimators.quantities import body, quantile
from tailaccessor.estimators.shrinkage import quantiles
from tailaccessor.estimators.shrinkage.stages import BlockPrior
from tailaccessor.estimators.smoothing.group_stats import NEAR, QuantileStats, shares_near
from tailaccessor.numerics.arrays import Bools, Floats, Ints
from tailaccessor.samples.sample import Role, Sample

# The sample quantile has half of the weight in the statistic if so many values lie beyond it. From
# 3 to 30 gave the same errors on the first scenes of docs/measured/percentiles.md, and fewer gave
# the better coverage.
_HALF_WEIGHT_AT = 5
# The probability from which a quantile counts as lying on a pile. From 0.5 to 0.9 did alike there.
_ON_A_PILE = 0.7
# Two equal extremes are common among rounded values, and are no sign of a limit.
_FEWEST_AT_A_LIMIT = 3
# The design effect is measured at a level with at least so many values beyond it. Ten events are
# the textbook minimum for treating a proportion as normal.
_FEWEST_BEYOND = 10


def for_smoothing(priors: BlockPrior, sample: Sample, options: Options) -> QuantileStats:
    """Return the statistics that smoothing reads of each group, with its own estimate."""
    stats = _on_piles(_borrowed(priors, sample, options), sample, options)
    if options.ci is not None and (hidden := _is_surely_censored(stats, sample)).any():
        # No value can show that such a quantile is like the others, so it keeps its own error.
        stats = replace(stats, extra_error=np.where(hidden, stats.upper - stats.estimate, 0.0))
    # A group of zeros says nothing of how a quantile relates to the body.
    return replace(stats, statistic_se=np.where(stats.nonzero > 0, stats.statistic_se, np.nan))


def for_alerts(priors: BlockPrior, sample: Sample, options: Options) -> QuantileStats:
    """Return the statistics that alerts read of each bin, with its own estimate."""
    stats, effect = _borrowed(priors, sample, options), _design_effect(priors, sample, options)
    return _for_alerts(stats, sample, effect, priors.tails[1].design_effect)


def for_comparing(interval: TailInterval, sample: Sample, options: Options) -> QuantileStats:
    """Return each arm's own quantile, as without ``borrow``, with its statistics and the body's."""
    options = replace(options, borrow=False)
    tail, own = interval.fit(sample, options), body.Body(sample, by_weight=True)
    result = quantile.gpd_quantile(interval._replace(fit=lambda *_: tail), sample, options)
    effect = dependence.of_clipped_values(sample, options, sides(sample, options)).design_effect
    stats = replace(_of_body(own, sample, effect), **result.fields())
    return _with_steps(_with_quantile(stats, own, sample, options, tail), sample)


def of_short_group(sample: Sample, options: Options) -> QuantileStats:
    """Return the statistics of groups too short for a tail, taking the values as independent."""
    return replace(_of_sample(sample, options), statistic_se=np.full(len(sample), np.nan))


def of_short_bin(sample: Sample, options: Options) -> QuantileStats:
    """Return what alerts read of bins without a tail: too few values, buckets or clusters."""
    return _for_alerts(_of_sample(sample, options), sample, 1.0, 1.0)


def _borrowed(priors: BlockPrior, sample: Sample, options: Options) -> QuantileStats:
    """Return the statistics of the quantile and of the body, under a borrowed tail."""
    result = quantiles.with_borrowed_tail(quantile.gpd_quantile, priors, sample, options)
    own = priors.once("body", partial(body.Body, sample, by_weight=True))
    effect = _design_effect(priors, sample, options)
    stats = priors.once("of the body", partial(_of_body, own, sample, effect))
    tail = quantiles.fitted(priors, sample, options)
    stats = _with_quantile(replace(stats, **result.fields()), own, sample, options, tail)
    # The other groups' tail may fit badly, so a group's own estimate is the weighted average too.
    return replace(stats, estimate=stats.statistic)


def _is_surely_censored(stats: QuantileStats, sample: Sample) -> Bools:
    """Tell where so many of the largest values are censored that the quantile lies among them."""
    return sample.top(0).is_cut_off() & (stats.least >= sample.ranked(0))


def _design_effect(priors: BlockPrior, sample: Sample, options: Options) -> Floats:
    """Return each group's design effect for its body, or the average one if that is larger."""
    measure = partial(dependence.of_clipped_values, sample, options, sides(sample, options))
    effect: Floats = np.maximum(
        priors.once("dependence", measure).design_effect, priors.tails[1].design_effect
    )
    return effect


def _of_sample(sample: Sample, options: Options) -> QuantileStats:
    """Return the statistics of the sample quantile and of the body, without a fitted tail."""
    own, result = body.Body(sample, by_weight=True), empirical.sample_quantile(sample, options)
    stats = replace(_of_body(own, sample, 1 + body.SMALL_SAMPLE / sample.n), **result.fields())
    stats = _with_quantile(stats, own, sample, replace(options, dependence=0), None)
    # A histogram with too few buckets has no limits of its own, so its binning error is added here.
    low, high = (
        empirical.sample_quantile(distribution_free.at_edges(sample, side), options).estimate
        for side in (-1, 1)
    )
    return replace(stats, extra_error=np.maximum(high - stats.estimate, stats.estimate - low))


def _of_body(own: body.Body, sample: Sample, design_effect: Floats) -> QuantileStats:
    """Return the statistics that do not depend on q: the winsorized mean and the extremes."""
    unknown = sample.top(0).is_cut_off() | (Role.LEFT in sample.columns)
    smallest, largest = np.where(unknown, np.nan, [-sample.ranked(0, -1), sample.ranked(0)])
    stats = QuantileStats(smallest=smallest, largest=largest)
    stats = own.added_to(stats, design_effect, sample.mean_without().mean)
    return replace(stats, positive_part=np.where(sample.ranked(0) > 0, stats.positive_part, 0.0))


def _with_quantile(
    stats: QuantileStats, own: body.Body, sample: Sample, options: Options, tail: Tail | None
) -> QuantileStats:
    """Add what depends on q to the ``stats`` of the body, which hold the quantile's estimate."""
    s, n, strict = 1 - options.q, sample.n, replace(options, ci=distribution_free.LEVEL)
    limits = distribution_free.quantile(sample, strict)
    plain, shares = limits.estimate, shares_near(s, n)
    near = np.array([sample.value_below(one) for one in shares])
    level = sample.value_below(np.minimum(np.maximum(s, _FEWEST_BEYOND / n), max(s, 0.5)))
    size = distribution_free.size_for_share(sample, replace(options, ci=0.95), level)

    slope, of_fit = _slope(sample, shares), np.full(len(n), np.nan)
    if tail is not None:
        modelled = np.flatnonzero(~tail.bounded & (tail.share > s))
        slope[modelled] = (1 - s) * (tail.scale * (tail.share / s) ** tail.shape)[modelled]
        if options.borrow and modelled.size:
            of_share = slope / (1 - s) * np.sqrt((1 / tail.share - 1) / size)
            of_fit[modelled] = np.hypot(_posterior_sd(tail, modelled, s), of_share[modelled])
        # The model stands in for order statistics that are censored.
        censored, largest = sample.top(0).is_cut_off(), sample.ranked(0)
        for values, share in zip((plain, *near), (np.full(len(n), s), *shares), strict=True):
            if (hidden := censored & (values >= largest)).any():
                values[hidden] = np.fmax(values, quantile.level_at(sample, tail, share))[hidden]

    # The sample quantile counts as far as values lie beyond it, and wholly if it refutes the fit.
    beyond = size * min(s, 1 - s)
    refuted = (stats.estimate < limits.lower) | (stats.estimate > limits.upper)
    weight = np.where(
        refuted & np.isfinite(limits.upper - limits.lower), 1.0, beyond / (beyond + _HALF_WEIGHT_AT)
    )
    sample_se = slope / np.sqrt(size * s * (1 - s))
    se = np.where(np.isnan(of_fit), sample_se, of_fit)
    return replace(
        stats,
        statistic=stats.estimate + weight * (plain - stats.estimate),
        statistic_se=np.sqrt(se**2 + weight**2 * np.maximum(sample_se**2 - se**2, 0.0)),
        sample_statistic=plain,
        sample_se=sample_se,
        slope_on_body=slope / (s * (1 - s)) * own.slope_of_share(s),
        se_near_zero=se * ((limits.lower <= 0) & (limits.upper >= 0)),
        survival=np.full(len(n), s),
        least=limits.lower,
        most=limits.upper,
        **dict(zip(NEAR, near, strict=True)),
    )


def _slope(sample: Sample, shares: Floats) -> Floats:
    """Estimate x' from two order statistics on either side of the quantile."""
    step = 1 / sample.n
    high = np.minimum(shares[1], 1 - 1.5 * step)
    low = np.maximum(shares[-2], high + step)
    spacing = sample.value_below(high) - sample.value_below(low)
    slope: Floats = spacing / (scipy.special.logit(low) - scipy.special.logit(high))
    return slope


def _posterior_sd(tail: Tail, groups: Ints, s: float) -> Floats:
    """Return the quantile's posterior standard deviation, given the share of exceedances.

    It is found for the logarithm of the height above the threshold, and carried back from there.
    """
    log_period = np.log(tail.share[groups] / s)
    region = quantiles.region(tail, groups, 1.0, np.ones(len(groups)))
    heights = region.scale * distribution.box_cox(region.shape, log_period[:, None])
    low, high = region.extremes(heights)
    sd: Floats = np.sqrt(high * low) * np.log(high / low) / 2
    return sd


def _on_piles(stats: QuantileStats, sample: Sample, options: Options) -> QuantileStats:
    """Put the quantiles that lie on a pile there, and leave smoothing no other value for them."""
    if Role.LEFT in sample.columns:  # the copies of a bucket's piece are not equal values
        return stats
    s, n, value = 1 - options.q, sample.n, sample.value_below(np.full(len(sample), 1 - options.q))
    tied = (stats.near_2 == value) | (stats.near_3 == value)
    if not tied.any():
        return stats
    above, through = (sample.count_beyond(one) for one in (value, np.nextafter(value, -np.inf)))
    size = distribution_free.size_for_share(sample, replace(options, ci=0.95), value)
    first, last = (size * sample.share_of_top(one) for one in (np.minimum(above + 1, n), through))
    # The share above the r-th largest of m values has the distribution Beta(r, m + 1 - r).
    at_most, below = (scipy.special.betainc(rank, size + 1 - rank, s) for rank in (first, last))
    # A pile at an end of the values is a limit, if the borrowed quantile does not pass it either.
    is_limit = (through - above >= _FEWEST_AT_A_LIMIT) & (stats.estimate == value)
    is_limit &= stats.nonzero > 0
    chance = np.where(is_limit & (above == 0), 1.0, at_most) - below * ~(is_limit & (through == n))
    piled = (chance > _ON_A_PILE) & ~(sample.top(0).is_cut_off() & (above == 0))
    names = "estimate", "statistic", "least", "most"
    return replace(stats, **{name: np.where(piled, value, getattr(stats, name)) for name in names})


def _for_alerts(
    stats: QuantileStats, sample: Sample, effect: Floats | float, usual_effect: Floats | float
) -> QuantileStats:
    """Add what only alerts read, given the design effect within ``stats`` and the prior's."""
    count = body.huge_by_chance(sample, usual_effect)
    robust = np.clip(stats.sample_statistic, -sample.ranked(count, -1), sample.ranked(count))
    stats = _with_steps(replace(stats, robust_statistic=robust), sample)
    return body.with_design(stats, sample, effect, usual_effect)


def _with_steps(stats: QuantileStats, sample: Sample) -> QuantileStats:
    """Add how far down and up a sample quantile among equal values may jump, and else 0.

    That is the distance to the next different value, if the order statistics allow that one.
    """
    value = sample.value_below(stats.survival)
    above, below = (sample.count_beyond(sign * value, sign) for sign in (1, -1))
    higher, lower = sample.ranked(np.maximum(above - 1, 0)), sample.ranked(sample.n - below)
    up, down = (higher - value) * (higher <= stats.most), (value - lower) * (lower >= stats.least)
    # A histogram without a tail may also move by its binning error.
    down, up = np.fmax(np.array([down, up]) * (above + below < sample.n - 1), stats.extra_error)
    return replace(stats, step_down=down, step_up=up)
