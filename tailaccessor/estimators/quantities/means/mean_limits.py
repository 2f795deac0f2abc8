"""Confidence intervals for a mean whose tails are modelled by a GPD.

Let v be the variance of the mean of the replaced data, p the share of exceedances, and e' a profile
likelihood or posterior limit of the mean excess e. The distance to a limit is

    sqrt(z^2 v + p^2 (e' - e)^2).

The other intervals are symmetric, or come from resamples. See docs/methods/mean.md.
"""

from collections.abc import Callable

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.results import Limits
from tailaccessor.core.status import Status
from tailaccessor.estimators import bootstrap, dependence
from tailaccessor.estimators.dependence import Serial
from tailaccessor.estimators.gpd.mean_excess import INFLUENCE_MAX_SHAPE, TailMean, TailModel
from tailaccessor.estimators.quantities.means.mean import MeanModel
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.samples.sample import Moments, Sample


def profile(model: MeanModel, options: Options, serial: Serial) -> Limits:
    """Return limits from the profile likelihood of each mean excess."""
    return _opened(model, _skewed(model.finite(), TailMean.profile_errors, options.z, serial))


def posterior(model: MeanModel, options: Options, serial: Serial) -> Limits:
    """Return limits from the posterior, which are finite since it assumes that the mean exists."""
    return _skewed(model.finite(), TailMean.posterior_errors, options.z, serial)


def wald(model: MeanModel, options: Options, serial: Serial) -> Limits:
    """Return the delta method's limits, from v + p^2 times the variance of the mean excess."""
    variance = model.moments().variance_of_mean
    for part in model.parts:
        variance += part.share**2 * part.excess_variance()
    return _symmetric(model, variance, options.z, serial.design_effect)


def paper(model: MeanModel, options: Options, serial: Serial) -> Limits:
    """Return limits from the variance that Johansson (2003) prints.

    With p = k/n and the mean excess e, it is

    [Var(X 1{X <= u}) + p (1 - p) (u + e)^2 + p scale^2 (1 + shape)^2/(1 - shape)^4]/n.

    Under dependence it is that of paper B's Theorem 2.1 instead, B K B'. That is the long-run
    variance of the influence values, since those are B times each value's share in K.
    """
    n = model.sample.n
    body = model.sample.moments_without(*model.trimmed)
    variance = body.merge(Moments.of_copies(n - body.size, 0.0 * n)).variance_of_mean
    for part in model.parts:
        p = part.count / n
        fit_error = p * part.scale**2 * (1 + part.shape) ** 2 / (1 - part.shape) ** 4
        variance += np.where(p > 0, p * (1 - p) * part.replacement**2 + fit_error, 0.0) / n
    if model.parts and serial.lag.any():
        long_run = serial.long_run_sum
        if long_run is None:
            influence = dependence.centre(model.influence(np.arange(len(n)), model.sample.values))
            long_run = dependence.long_run_sum(influence, influence, serial.lag)
        # The theorem's variance already holds the design effect, which _symmetric will apply.
        variance = np.where(
            (serial.lag > 0) & (long_run > 0), long_run / n**2 / serial.design_effect, variance
        )
    return _symmetric(model, variance, options.z, serial.design_effect)


def resampled(
    limits: Callable[[Sample, Options, Ints], Limits],
    model: MeanModel,
    options: Options,
    serial: Serial,
) -> Limits:
    """Return the sample mean's own ``limits``.

    The model only says where the mean may be infinite.
    """
    return _opened(model, limits(model.sample, options, serial.lag))


def refitted(tail_model: TailModel, model: MeanModel, options: Options, serial: Serial) -> Limits:
    """Return percentile limits from the modelled means of resamples (Johansson 2003)."""

    def estimator(resamples: Sample) -> Floats:
        return MeanModel.fit(tail_model, resamples, options).estimate()

    return _opened(model, bootstrap.percentile_limits(estimator, model.sample, options, serial.lag))


def _opened(model: MeanModel, limits: Limits) -> Limits:
    """Remove the limit on each side whose tail may have no mean."""
    for part in model.parts:
        infinite = part.tail.status == Status.INFINITE
        (limits.upper if part.sign > 0 else limits.lower)[infinite] = part.sign * np.inf
    return limits


def _symmetric(model: MeanModel, variance: Floats, z: float, design_effect: Floats) -> Limits:
    """Groups without a heavy tail take the sample's own variance."""
    heavy = np.zeros(len(variance), dtype=bool)
    for part in model.parts:
        variance[(part.count > 0) & (part.shape >= 1) & (part.limit is None)] = np.inf
        heavy |= (part.count > 0) & (part.excess != part.tail.excesses.mean)
    variance = np.where(heavy, variance, model.sample.moments_with().variance_of_mean)
    limits = Limits.symmetric(model.estimate(), np.sqrt(variance * design_effect), z)
    for part in model.parts:  # an infinite standard error bounds neither side
        (limits.lower if part.sign > 0 else limits.upper)[np.isinf(limits.se)] = -part.sign * np.inf
    return _opened(model, limits)


def _skewed(
    model: MeanModel,
    errors_of: Callable[[TailMean, float, Floats], tuple[Floats, Floats]],
    z: float,
    serial: Serial,
) -> Limits:
    """Return the body's normal error and each tail's error, added in squares."""
    sample, moments, design_effect = model.sample, model.moments(), serial.design_effect
    variance, of_tails = design_effect * moments.variance_of_mean, design_effect
    if serial.of_tails is not None:  # what the fits do not carry goes to the body
        of_tails = serial.of_tails
        for part in model.parts:
            of_fit = part.share**2 * part.excess_variance(INFLUENCE_MAX_SHAPE)
            variance += np.where(design_effect > of_tails, (design_effect - of_tails) * of_fit, 0.0)
    squares = dict.fromkeys((-1, 1), z**2 * variance)
    modelled = dict.fromkeys((-1, 1), np.zeros(len(sample), dtype=bool))
    for part in model.parts:
        modelled[part.sign] = part.wanted
        errors = errors_of(part, z, of_tails)
        for side, error in zip((-part.sign, part.sign), errors, strict=True):
            squares[side] = squares[side] + (part.tail.share * error) ** 2

    # The model may only widen the interval. Extremes of the far tail are clipped, since they
    # would stretch this side for no reason.
    limits = []
    for side in (-1, 1):
        plain = sample.moments_clipped(-side, modelled[-side])
        outward = np.maximum(
            side * moments.mean + np.sqrt(squares[side]),
            side * plain.mean + z * np.sqrt(design_effect * plain.variance_of_mean),
        )
        # A side with no tail of its own cannot take the mean past its most extreme value.
        limits.append(
            side * np.where(modelled[side], outward, np.fmin(outward, sample.ranked(0, side)))
        )
    return Limits(*limits)
