"""The expected shortfall E[X | X > x_q], where x_q is the q-quantile.

Beyond the threshold u, the GPD gives

    shortfall = x_q + (scale + shape (x_q - u)) / (1 - shape).

Below it, the data between x_q and u are added. See docs/methods/quantiles.md.
"""

from dataclasses import replace

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.results import Limits, Result
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence, empirical
from tailaccessor.estimators.gpd import distribution, intervals
from tailaccessor.estimators.gpd.likelihood import Fit
from tailaccessor.estimators.gpd.mean_excess import INFLUENCE_MAX_SHAPE
from tailaccessor.estimators.gpd.model import Tail
from tailaccessor.estimators.periods import survival_of
from tailaccessor.estimators.quantities.quantile import least_level
from tailaccessor.numerics.arrays import Floats
from tailaccessor.samples.sample import Sample


def expected_shortfall(
    interval: intervals.TailInterval, sample: Sample, options: Options
) -> Result:
    """E[X | X above its q-quantile]."""
    tail = interval.fit(sample, options)
    described = tail.describe()
    if interval.given_a_mean is not None:
        tail = off_the_pole(tail, interval.given_a_mean)
    survival = survival_of(sample, options)
    k = tail.count * ~tail.bounded
    groups = np.flatnonzero(k > 0)
    share = tail.share * (k > 0)
    log_period = np.log(share / survival)
    beyond = log_period > 0

    # Below the threshold: the quantile plus E(X - quantile)+/survival, the tail's part modelled.
    quantile = np.where(beyond, tail.threshold, sample.upper_quantile(survival))
    above = np.maximum(sample.count_beyond(quantile), k)
    below = sample.n - above, quantile
    body = sample.moments_with((k, tail.threshold), below).mean - quantile
    weight = np.where(beyond, 1.0, share / survival)[groups, None]

    def height(shape: Floats, scale: Floats, shift: Floats | float = 0.0) -> Floats:
        """Return the modelled part, times 1 - shape."""
        step = np.where(beyond[groups, None], log_period[groups, None] + shift, 0.0)
        return weight * scale * (1 + distribution.box_cox(shape, step))

    def modelled(shape: Floats, scale: Floats, shift: Floats | float = 0.0) -> Floats:
        return np.where(shape < 1, height(shape, scale, shift) / (1 - shape), np.inf)

    def inverse(shape: Floats, scale: Floats) -> Floats:
        return (1 - shape) / height(shape, scale)

    base = quantile + np.where(beyond, 0.0, body / survival)
    estimate = base.copy()
    estimate[groups] += modelled(tail.shape[groups, None], tail.scale[groups, None])[:, 0]
    result = replace(described, estimate=estimate)
    if options.ci is None:
        return result

    lag = dependence.choose_lag(sample, options)
    result = replace(result, dependence=lag)
    errors = intervals.tail_errors(interval, sample, tail, groups, lag, options, modelled, inverse)
    beyond_threshold = tail.threshold + distribution.mean_excess(tail.shape, tail.scale)
    replaced = sample.moments_with((k, beyond_threshold), below)
    design_effect = sample.binomial_size(sample.count_beyond(quantile))
    design_effect /= empirical.effective_size(sample, quantile, lag, options.ci)
    body_se = np.where(beyond, 0.0, np.sqrt(replaced.variance_of_mean * design_effect) / survival)
    down, up, se = (
        np.hypot(np.where(k > 0, error, 0.0), times * body_se)
        for error, times in zip(errors, (options.z, options.z, 1.0), strict=True)
    )
    lower, upper = estimate - down, estimate + up
    if not interval.symmetric:
        least = least_level(sample, tail, replace(result, lower=lower), options)
        lower = np.maximum(lower, np.where(beyond, least, sample.ranked(2 * above)))
    endless = np.flatnonzero(np.isinf(estimate))
    if endless.size:  # the region may still hold shapes below 1
        least = intervals.limits(
            interval, tail, groups, options.z, design_effect[groups], modelled, inverse
        )[0]
        lower[endless] = base[endless] + least[np.isin(groups, endless)]
        lower[np.isnan(lower) & np.isinf(estimate)] = np.inf
    if interval.given_a_mean is None:
        upper[tail.status == Status.INFINITE] = np.inf
    return result.with_limits(Limits(lower, upper, se))


def off_the_pole(tail: Tail, given_a_mean: intervals.RegionOf) -> Tail:
    """Put the posterior's medians in place of fits whose estimate would pass finite limits."""
    groups = np.flatnonzero(~tail.bounded & (tail.shape > INFLUENCE_MAX_SHAPE))
    fit = Fit(*(part.copy() for part in tail.fit))
    if groups.size:
        centre = given_a_mean(tail, groups, 0.0, np.ones(groups.size))
        fit.shape[groups] = centre.shape[:, 0]
        fit.scale[groups] = centre.scale[:, 0] / tail.excesses.unit[groups]
    return replace(tail, fit=fit)
