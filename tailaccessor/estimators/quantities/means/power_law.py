"""Means with power-law tails: Peng's (2001), the bias-reduced one, and the corrected Hill.

    mean = (sum of the values up to u + k u / (1 - shape)) / n.

The last two add a second-order term to the tail's mean (Brahimi, Meraghni, Necir and Yahia 2012).
See docs/methods/power_laws.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.results import Limits, Result
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence, thresholds
from tailaccessor.estimators.gpd.distribution import STEP
from tailaccessor.estimators.gpd.mean_excess import INFLUENCE_MAX_SHAPE
from tailaccessor.estimators.gpd.model import sides
from tailaccessor.estimators.powerlaw.hill import corrected_hill
from tailaccessor.estimators.powerlaw.model import HillType, PowerTail, fit_power_tail, gamma_limits
from tailaccessor.estimators.powerlaw.two_powers import TwoPowers
from tailaccessor.estimators.quantities.means.mean import heavier_tail
from tailaccessor.numerics.arrays import Bools, Floats, Ints
from tailaccessor.samples.sample import Moments, Sample

_SLIGHT = 0.2  # with a smaller shape, a tail that is really lighter has much the same mean


@dataclass(frozen=True)
class _Part:
    """One tail. ``count`` is 0 where it keeps its own values."""

    sign: int
    wanted: Bools
    tail: PowerTail
    count: Ints
    pivot: Floats
    unit_variance: Floats
    fallback: Bools  # where the corrected Hill law stands in for the censored fit
    other: PowerTail

    def tail_mean(self, shape: Floats) -> Floats:
        """E[sign * X | beyond the threshold], if the shape were ``shape``."""
        laws = self.other.law.relative_mean(shape), self.tail.law.relative_mean(shape)
        return np.where(
            self.count > 0, self.tail.excesses.threshold * np.where(self.fallback, *laws), 0.0
        )

    def describe(self) -> Result:
        """Return the fields that describe this tail."""
        own = self.tail.describe()
        return replace(
            own,
            xi=np.where(self.fallback, self.other.law.shape, own.xi),
            status=np.where((self.count > 0) & (self.pivot >= 1), Status.INFINITE, own.status),
            threshold=self.sign * own.threshold,
        )


@dataclass(frozen=True)
class PowerMean:
    """Each group's body as it is, and its tails as power laws."""

    n: Ints
    body: Moments
    parts: list[_Part]
    estimate: Floats

    @property
    def replaced_variance(self) -> Floats:
        """The variance of the mean, with each exceedance replaced by its tail's mean."""
        moments = self.body
        for part in self.parts:
            value = part.sign * part.tail_mean(part.pivot)
            moments = moments.merge(Moments.of_copies(part.count, value))
        return moments.variance_of_mean

    def symmetric(self, variance: Floats, z: float) -> Limits:
        """Limits about the estimate; one that is not finite has no finite standard error."""
        se = np.where(np.isfinite(self.estimate), np.sqrt(variance), np.abs(self.estimate))
        return Limits.symmetric(self.estimate, se, z)


def _fit_part(
    sample: Sample, options: Options, method: HillType, sign: int, wanted: Bools
) -> _Part:
    level = thresholds.placed_level(options, sign)
    upper = replace(options, tail="upper", threshold=options.threshold if level is None else level)
    tail = other = fit_power_tail(sample if sign > 0 else sample.mirrored, upper, method)
    pivot, unit_variance = tail.law.mean_pivot()
    fallback = np.zeros(len(sample), dtype=bool)
    if isinstance(tail.law, TwoPowers) and (tail.law.a <= 1).any():
        other = replace(tail, law=corrected_hill(tail.excesses, options))
        fallback = (tail.law.a <= 1) & (other.law.shape > 0)
        pivot, unit_variance = np.where(fallback, other.law.mean_pivot(), (pivot, unit_variance))
    harmless = (tail.status == Status.POOR_FIT) & (tail.departure < 0) & (pivot < _SLIGHT)
    tail = replace(tail, status=np.where(harmless, Status.OK, tail.status))
    count = tail.excesses.count * (wanted & tail.modelled)
    return _Part(sign, wanted, tail, count, pivot, unit_variance, fallback, other)


def power_mean(
    method: HillType,
    limits: Callable[[PowerMean, Floats, Options], Limits],
    sample: Sample,
    options: Options,
) -> Result:
    """Return the body's sum plus each tail's share times its fitted mean."""
    tails = sides(sample, options)
    parts = [_fit_part(sample, options, method, sign, wanted) for sign, wanted in tails]
    counts = {part.sign: part.count for part in parts}
    body = sample.moments_without(counts.get(1, 0), counts.get(-1, 0))
    result = heavier_tail([(part.wanted, part.describe()) for part in parts])
    unusable = result.status == Status.NOT_POSITIVE
    tail_sums = [part.count * part.sign * part.tail_mean(part.pivot) for part in parts]
    estimate = body.mean + (sum(tail_sums) - (sample.n - body.size) * body.mean) / sample.n
    estimate = np.where(unusable, np.nan, estimate)
    result = replace(result, estimate=estimate)
    if options.ci is None:
        return result

    lag = dependence.choose_lag(sample, options, tails)
    design_effect = dependence.serial_design_effect(
        lag, lambda groups: _influence(sample, parts, groups)
    )
    lower, upper, se = limits(PowerMean(sample.n, body, parts, estimate), design_effect, options)
    # An infinite estimate leaves only what the data show without a model.
    plain = sample.moments_without()
    margin = options.z * np.sqrt(plain.variance_of_mean)
    infinite = result.status == Status.INFINITE
    lower = np.where(infinite, np.where(estimate > 0, plain.mean - margin, -np.inf), lower)
    upper = np.where(infinite, np.where(estimate < 0, plain.mean + margin, np.inf), upper)
    return replace(result, lower=lower, upper=upper, se=se, dependence=lag)


def skewed_limits(model: PowerMean, design_effect: Floats, options: Options) -> Limits:
    """Return the body's normal error and each shape's gamma error, added in squares."""
    assert options.ci is not None
    squares = dict.fromkeys((-1, 1), options.z**2 * model.replaced_variance * design_effect)
    for part in model.parts:
        ends = gamma_limits(part.pivot, part.unit_variance / part.count * design_effect, options.ci)
        for side, end in zip((-part.sign, part.sign), ends, strict=True):
            error = part.count / model.n * (part.tail_mean(end) - part.tail_mean(part.pivot))
            squares[side] = squares[side] + error**2
    return Limits(model.estimate - np.sqrt(squares[-1]), model.estimate + np.sqrt(squares[1]))


def wald_limits(model: PowerMean, design_effect: Floats, options: Options) -> Limits:
    """Return symmetric limits from the variance of the influence values."""
    of_fits = np.sum([_fit_variance(part, model.n) for part in model.parts], axis=0)
    return model.symmetric((model.replaced_variance + of_fits) * design_effect, options.z)


def paper_limits(model: PowerMean, design_effect: Floats, options: Options) -> Limits:
    """Return symmetric limits from the limiting variance that the method's source prints."""
    variance = np.sum([_printed_variance(part) for part in model.parts], axis=0) / model.n**2
    variance = np.where(model.body.size < model.n, variance, model.body.variance_of_mean)
    return model.symmetric(variance * design_effect, options.z)


def _influence(sample: Sample, parts: list[_Part], groups: Ints) -> Floats:
    """Return Peng's influence values, u (1/(1 - H) + (log(X/u) - H)/(1 - H)^2), with H < 1."""
    effect = values = sample.values[groups]
    for part in parts:
        data = part.tail.excesses
        threshold, hill = data.threshold[groups, None], data.hill[groups, None]
        logs = np.log(part.sign * values / threshold)
        gap = 1 - np.minimum(hill, INFLUENCE_MAX_SHAPE)
        moved = part.sign * threshold * (1 / gap + (logs - hill) / gap**2)
        effect = np.where((logs > 0) & (part.count > 0)[groups, None], moved, effect)
    return effect


def _fit_variance(part: _Part, n: Ints) -> Floats:
    """Return what the fit adds to the variance of the replaced data."""
    slope = (part.tail_mean(part.pivot + STEP) - part.tail_mean(part.pivot - STEP)) / (2 * STEP)
    unit_variance, data = part.unit_variance, part.tail.excesses
    if part.tail.method.observed_variance:
        unit_variance = (data.logs**2).sum(axis=1) / data.count - data.hill**2
    return np.where(part.count > 0, part.count * slope**2 * unit_variance / (n * (n - 1)), 0.0)


def _printed_variance(part: _Part) -> Floats:
    """n^2 times the limiting variance in the source; it exists for indices from 1 to 2."""
    law, level = part.tail.law, part.tail.excesses.threshold
    a = 1 / law.shape
    limit = a / ((a - 1) ** 4 * (2 - a))
    if isinstance(law, TwoPowers):
        spread = law.b**2 / ((a - 1) * (a - law.b)) ** 2
        limit = a**2 * spread**2 + 2 / (2 - a) + 2 * a * spread
        level = level * law.weight ** (1 / a)
    return np.where(
        part.count > 0, np.where((a > 1) & (a < 2), part.count * level**2 * limit, np.nan), 0.0
    )
