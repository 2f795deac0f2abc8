"""The mean payment of an insurance layer, E min(max(X - attachment, 0), limit).

It is the integral of the survival function over the layer: the data's up to the threshold, and the
GPD's beyond. No fit depends on the layer, so adjacent layers add up. See docs/methods/quantiles.md.
"""

from dataclasses import replace

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.results import Limits, Result
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence, empirical
from tailaccessor.estimators.gpd import distribution, intervals
from tailaccessor.estimators.gpd.model import Tail
from tailaccessor.estimators.quantities.quantile import describe_level
from tailaccessor.estimators.quantities.shortfall import off_the_pole
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.samples.sample import Sample

_REACHED = 20  # values past a layer's top, from which the data's own normal limits can be believed


class _Beyond:
    """What an exceedance pays on average, in the chosen groups."""

    def __init__(self, tail: Tail, groups: Ints, options: Options) -> None:
        start = options.attachment - tail.threshold[groups, None]
        self.certain = np.clip(-start, 0.0, options.limit)  # the part below the threshold
        self.start, self.width = np.maximum(start, 0.0), options.limit - self.certain
        self.unlimited = options.limit == np.inf

    def __call__(self, shape: Floats, scale: Floats) -> Floats:
        """Return the chance to reach the layer, times the mean excess from there on."""
        reached = np.exp(-distribution.hazard(shape, self.start / scale))
        width = None if self.unlimited else self.width
        excess = distribution.mean_excess(shape, scale + shape * self.start, width)
        paid: Floats = self.certain + np.where(reached > 0, reached * excess, 0.0)
        return paid

    def inverse(self, shape: Floats, scale: Floats) -> Floats:
        """Return one over the mean payment, continued through the pole at shape 1."""
        reached = np.exp(-distribution.hazard(shape, self.start / scale))
        paid = self.certain * (1 - shape) + reached * np.maximum(scale + shape * self.start, 0.0)
        return np.where(shape < 1, (1 - shape) / paid, 1 - shape)


def layer(interval: intervals.TailInterval, sample: Sample, options: Options) -> Result:
    """Return the mean of the payments, with that of every exceedance replaced by the model's."""
    tail = fitted = interval.fit(sample, options)
    unlimited = options.limit == np.inf
    if unlimited and interval.given_a_mean is not None:
        tail = off_the_pole(tail, interval.given_a_mean)
    groups, payments = np.flatnonzero(~tail.bounded), empirical.layer_payments(sample, options)
    beyond = _Beyond(tail, groups, options)
    count = tail.count * ~tail.bounded
    paid = np.zeros(len(sample))
    paid[groups] = beyond(tail.shape[groups, None], tail.scale[groups, None])[:, 0]
    share = tail.share * ~tail.bounded
    estimate = payments.moments_with((count, 0 * share)).mean + share * paid
    result = (
        replace(fitted.describe(), estimate=estimate)
        if unlimited
        else describe_level(
            sample,
            tail,
            estimate,
            np.nextafter(options.attachment + options.limit, -np.inf),
            options,
        )
    )
    if options.ci is None:
        return result

    lag = dependence.choose_lag(sample, options)
    # The payments in the body cluster, and so may the exceedances that the fit rests on.
    highest = np.where(tail.bounded, np.inf, np.maximum(tail.threshold - options.attachment, 0.0))
    design_effect = np.maximum(
        dependence.design_effect(
            sample,
            lag,
            lambda groups: np.minimum(payments.values[groups], highest[groups, None]),
            options.ci,
        ),
        intervals.design_effect(
            sample, tail, lag, options.ci, by_shape=0.0, by_scale=1.0, by_share=1.0
        ),
    )
    ends, tail_se = np.array([paid, paid]), np.zeros(len(sample))
    if groups.size and not interval.symmetric:
        inverse = beyond.inverse if unlimited else None
        ends[:, groups] = intervals.limits(
            interval, tail, groups, options.z, design_effect[groups], beyond, inverse
        )
    by_shape, by_scale = np.zeros((2, len(sample)))
    slopes = distribution.gradient(beyond, tail.shape[groups, None], tail.scale[groups, None])
    by_shape[groups], by_scale[groups] = (slope[:, 0] for slope in slopes)
    variance = intervals.variance(tail, tail.shape, by_shape, by_scale)
    tail_se[groups] = (share * np.sqrt(variance))[groups]
    # Where the model's payment is infinite, the least plausible one stands in.
    finite = np.where(np.isfinite(paid), paid, np.nan_to_num(ends[0], posinf=0.0))
    moments = payments.moments_with((count, finite))
    body_se = np.sqrt(moments.variance_of_mean * design_effect)
    result = replace(result, dependence=lag)
    se = np.hypot(body_se, tail_se * np.sqrt(design_effect))
    if interval.symmetric:
        return result.with_limits(Limits.symmetric(estimate, se, options.z))

    # Downward the errors add as factors, since a far layer's are as large as the price itself.
    centre, body = moments.mean, options.z * body_se
    least = centre - share * np.fmax(finite - ends[0], 0.0)
    lower = np.where(
        least > 0, centre * np.exp(-np.hypot(np.log(centre / least), body / centre)), 0.0
    )
    upper = centre + np.hypot(share * np.fmax(ends[1] - finite, 0.0), body)
    if unlimited and interval.given_a_mean is None:
        upper[tail.status == Status.INFINITE] = np.inf
    lower, upper = _with_the_datas_own(lower, upper, sample, payments, design_effect, options)
    return result.with_limits(Limits(lower, upper, se))


def _with_the_datas_own(
    lower: Floats,
    upper: Floats,
    sample: Sample,
    payments: Sample,
    design_effect: Floats,
    options: Options,
) -> tuple[Floats, Floats]:
    """Widen the limits to the payments' normal interval, where enough values pass the layer."""
    through = (
        sample.count_beyond(np.full(len(sample), options.attachment + options.limit)) >= _REACHED
    )
    if not through.any():
        return lower, upper
    plain = payments.moments_with()
    own = Limits.symmetric(plain.mean, np.sqrt(plain.variance_of_mean * design_effect), options.z)
    lower = np.where(through, np.clip(own.lower, 0.0, lower), lower)
    return lower, np.where(through, np.maximum(own.upper, upper), upper)
