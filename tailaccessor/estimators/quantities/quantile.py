"""Extreme quantiles, from the fitted tail beyond its threshold and from the data below it.

If a share p of the values exceed the threshold u, the q-quantile is

    u + scale ((p / (1 - q))^shape - 1) / shape   under a GPD, and
    u (p / (1 - q))^shape                        under a power law (Weissman 1978).

See docs/methods/quantiles.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from tailaccessor.core.options import MIN_VALUES, Options
from tailaccessor.core.results import Limits, Result
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence, distribution_free, empirical
from tailaccessor.estimators.gpd import distribution, intervals
from tailaccessor.estimators.gpd.model import Tail, fit_tail
from tailaccessor.estimators.periods import survival_of
from tailaccessor.estimators.powerlaw.model import HillType, PowerTail, fit_power_tail, gamma_limits
from tailaccessor.estimators.rounding import FEWEST_VALUES, Grid
from tailaccessor.estimators.runs import Runs
from tailaccessor.estimators.thresholds import wanted_count
from tailaccessor.numerics.arrays import Bools, Fields, Floats, Ints
from tailaccessor.samples.sample import Role, Sample

_WELL_BEYOND = 5  # values past a quantile, from which order statistics give it limits

# From a tail, log_period and the lag: the errors down and up and the standard error, each as a
# share of the quantile.
RelativeErrors: TypeAlias = Callable[
    [PowerTail, Floats, Ints, Options], tuple[Floats, Floats, Floats]
]


def describe_level(
    sample: Sample, tail: Tail, estimate: Floats, reach: Floats | float, options: Options
) -> Result:
    """Return the result of a quantity that exists even when the mean does not.

    It reads the values up to ``reach``, and so needs no tail if censoring begins only past that.
    """
    status = tail.status_ignoring_the_mean
    if not options.rule.placed and (cut_off := status == Status.TOO_FEW).any():
        seen = (reach < sample.ranked(0)) & (sample.uncensored >= MIN_VALUES)
        status = np.where(cut_off & seen, Status.OK, status)
    return replace(tail.describe(), estimate=estimate, status=status)


def level_at(sample: Sample, tail: Tail, survival: Floats) -> Floats:
    """threshold + scale ((k/(n survival))^shape - 1)/shape, or the sample's own quantile."""
    log_period = np.log(tail.share / survival)
    fitted = tail.threshold + tail.scale * distribution.box_cox(tail.shape, log_period)
    # Interpolation must not carry a level in the body past the threshold, where the model starts.
    own = sample.upper_quantile(survival)
    modelled = np.where(log_period > 0, fitted, np.minimum(own, tail.threshold))
    return np.where(tail.bounded, own, modelled)


def gpd_quantile(interval: intervals.TailInterval, sample: Sample, options: Options) -> Result:
    """Return the quantile of the fitted GPD."""
    tail = interval.fit(sample, options)
    survival = survival_of(sample, options)
    estimate = level_at(sample, tail, survival)
    result = describe_level(sample, tail, estimate, estimate, options)
    if options.ci is None:
        return result
    log_period = np.log(tail.share / survival)
    beyond = ~tail.bounded & (log_period > 0)
    groups = np.flatnonzero(beyond)
    lag = dependence.choose_lag(sample, options)

    def height(shape: Floats, scale: Floats, shift: Floats | float = 0.0) -> Floats:
        return scale * distribution.box_cox(shape, log_period[groups, None] + shift)

    errors = intervals.tail_errors(interval, sample, tail, groups, lag, options, height)
    result = _with_limits(sample, options, replace(result, dependence=lag), beyond, *errors)
    # Rows of small weight put such a threshold too far inward for a tail that ends abruptly.
    abrupt = beyond & (tail.shape <= -1) & (Role.WEIGHT in sample.columns)
    if abrupt.any():
        abrupt &= sample.count_beyond(sample.upper_quantile(survival)) >= _WELL_BEYOND
    distrusted = abrupt | empirical.has_few_large_weights(sample)
    if distrusted.any():  # the model may then only widen the data's own limits
        low, high = empirical.quantile_limits(sample, survival, lag, options.ci)
        lower = np.where(distrusted, np.minimum(result.lower, low), result.lower)
        upper = np.where(distrusted, np.maximum(result.upper, high), result.upper)
        result = replace(result, lower=lower, upper=upper)
    if interval.symmetric:
        return result
    lower = np.where(
        beyond, np.maximum(result.lower, least_level(sample, tail, result, options)), result.lower
    )
    return covering_rounded(replace(result, lower=lower), tail.grid)


def is_refuted_somewhere(sample: Sample, tail: Tail, options: Options) -> Bools:
    """Tell whether one sample refutes the quantile at 1/2, 1/4, 1/8, ... of the tail's share."""
    refuted = np.zeros(1, dtype=bool)
    for halvings in range(1, int(np.log2(max(tail.count.max() / _WELL_BEYOND, 1))) + 1):
        survival = tail.share / 2**halvings
        estimate, at = level_at(sample, tail, survival), replace(options, q=1 - survival.item())
        doubted = ~tail.bounded & distribution_free.may_refute_quantile(sample, at, estimate)
        refuted |= distribution_free.refutes(
            distribution_free.quantile, sample, at, estimate, doubted
        )
    return refuted


@dataclass(frozen=True, kw_only=True)
class _WithScale(Result):
    scale: Floats


def first_of_run(sample: Sample, options: Options) -> Result:
    """Return the quantile and its tail's scale, which is NaN if the fit may have read the body."""
    tail, k = fit_tail(sample, options), wanted_count(sample.n, options)
    varied = (sample.top(int(k.max())).gaps(k) > 0).sum(axis=1) >= FEWEST_VALUES
    estimate = level_at(sample, tail, survival_of(sample, options))
    result = describe_level(sample, tail, estimate, estimate, options)
    # Near the limits of the final check, each window of a run must be checked by itself.
    serves = (
        varied & ~tail.bounded & ~distribution_free.may_refute_quantile(sample, options, estimate)
    )
    return _WithScale(**result.fields(), scale=np.where(serves, tail.scale, np.nan))


def carried(first: Fields, runs: Runs, options: Options) -> Floats:
    """Update the quantile along a run of windows, in which only the tail's share changes."""
    sign, survival = (1, 1 - options.q) if options.tail == "upper" else (-1, options.q)

    def level(n: Ints) -> Floats:
        log_period = np.log(first["n_tail"] / n / survival)
        height = first["scale"] * distribution.box_cox(first["xi"], log_period)
        return np.where(log_period > 0, first["threshold"] + sign * height, np.nan)

    # The formula must be where the first's came from, and must not cross the floor at 0.
    own = level(runs.n)
    holds = np.isclose(level(first["n"]), first["estimate"], rtol=1e-12, atol=0)
    return np.where(holds & (own * first["estimate"] > 0), own, np.nan)


def least_level(sample: Sample, tail: Tail, result: Result, options: Options) -> Floats:
    """Return the threshold, or less if the order statistics let the quantile lie below it."""
    assert options.ci is not None
    least = tail.threshold.copy()
    groups = result.lower < least
    if groups.any():
        part = sample.take(groups)
        survival = survival_of(part, options)
        low = empirical.quantile_limits(part, survival, result.dependence[groups], options.ci)[0]
        least[groups] = np.minimum(least[groups], low)
    return least


def covering_rounded(result: Result, grid: Grid) -> Result:
    """Widen the limits to hold a level of rounded data both before and after rounding."""
    lower = np.minimum(result.lower, grid.rounded(result.lower))
    return replace(result, lower=lower, upper=np.maximum(result.upper, grid.rounded(result.upper)))


def power_quantile(
    method: HillType, errors: RelativeErrors, sample: Sample, options: Options
) -> Result:
    """threshold (k/(n s))^shape (Weissman 1978), with the method's second-order term."""
    tail = fit_power_tail(sample, options, method)
    survival = survival_of(sample, options)
    log_period = np.log(tail.excesses.count / sample.n / survival)
    beyond = tail.modelled & (log_period > 0)
    growth = np.exp(tail.law.log_growth(np.where(beyond, log_period, 0.0)))
    fitted = tail.excesses.threshold * growth
    highest = np.where(tail.modelled, tail.excesses.threshold, np.inf)  # as in ``level_at``
    estimate = np.where(beyond, fitted, np.minimum(sample.upper_quantile(survival), highest))
    estimate[tail.status == Status.NOT_POSITIVE] = np.nan
    result = replace(tail.describe(), estimate=estimate)
    if options.ci is None:
        return result
    lag = dependence.choose_lag(sample, options)
    absolute = (fitted * error for error in errors(tail, log_period, lag, options))
    return _with_limits(sample, options, replace(result, dependence=lag), beyond, *absolute)


def _variances(
    tail: PowerTail, log_period: Floats, lag: Ints, options: Options, centred: bool = True
) -> tuple[Floats, Floats]:
    """log quantile = log u + shape log(k/(n s)): the variances of the shape and of shape log k."""
    k, shape = tail.excesses.count, tail.law.shape
    design_effect = tail.design_effect(options, lag, log_period, shape, centred)
    return tail.law.unit_variance / k * design_effect, shape**2 * design_effect / k


def skewed_errors(
    tail: PowerTail, log_period: Floats, lag: Ints, options: Options
) -> tuple[Floats, Floats, Floats]:
    """Return errors that add on a log scale, with the shape as a gamma variable."""
    assert options.ci is not None
    of_shape, of_share = _variances(tail, log_period, lag, options)
    down, up = (
        np.hypot(log_period * (end - tail.law.shape), options.z * np.sqrt(of_share))
        for end in gamma_limits(tail.law.shape, of_shape, options.ci)
    )
    return -np.expm1(-down), np.expm1(up), np.sqrt(log_period**2 * of_shape + of_share)


def wald_errors(
    tail: PowerTail, log_period: Floats, lag: Ints, options: Options
) -> tuple[Floats, Floats, Floats]:
    """Return the delta method's errors, which are the same to either side."""
    of_shape, of_share = _variances(tail, log_period, lag, options)
    se = np.sqrt(log_period**2 * of_shape + of_share)
    return options.z * se, options.z * se, se


def novak_errors(
    tail: PowerTail, log_period: Floats, lag: Ints, options: Options
) -> tuple[Floats, Floats, Floats]:
    """Novak's (1999) limits, estimate/(1 + z se) and estimate/(1 - z se)."""
    of_shape, of_share = _variances(tail, log_period, lag, options, centred=False)
    if options.thin is not None:
        of_share = 0 * of_share  # negligible in his theorem 8
    se = np.sqrt(log_period**2 * of_shape + of_share)
    margin = options.z * se
    return margin / (1 + margin), np.where(margin < 1, margin / (1 - margin), np.inf), se


def _with_limits(
    sample: Sample,
    options: Options,
    result: Result,
    beyond: Bools,
    down: Floats,
    up: Floats,
    se: Floats,
) -> Result:
    """Use the model's errors in the groups ``beyond``, and order statistics in the rest."""
    assert options.ci is not None
    estimate = result.estimate
    lower, upper = estimate - down, estimate + up
    if not beyond.all():
        survival = survival_of(sample, options)
        # A borrowed threshold may lie far up, where only the weights show that values were seen.
        low, high = empirical.quantile_limits(
            sample, survival, result.dependence, options.ci, by_weight=options.borrow
        )
        lower = np.where(beyond, lower, np.minimum(low, estimate))
        upper = np.where(beyond, upper, np.maximum(high, estimate))
        se = np.where(beyond, se, (upper - lower) / (2 * options.z))
    return result.with_limits(Limits(lower, upper, se))
