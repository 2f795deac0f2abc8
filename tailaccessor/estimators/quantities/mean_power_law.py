"""Means whose tails are power laws: Peng's (2001), the bias-reduced and the corrected Hill."""

from dataclasses import dataclass, replace

import numpy as np

from tailaccessor.core.arrays import Bools, Fields, Floats, Ints
from tailaccessor.core.options import Options
from tailaccessor.core.sample import Moments, Sample
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence, thresholds
from tailaccessor.estimators.gpd.model import sides
from tailaccessor.estimators.powerlaw.hill import HILL, corrected_hill
from tailaccessor.estimators.powerlaw.model import HillType, PowerTail, fit_power_tail, gamma_limits
from tailaccessor.estimators.powerlaw.two_powers import TwoPowers
from tailaccessor.estimators.quantities.mean import heavier_tail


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

    def describe(self) -> Fields:
        """Its share of the fields."""
        fields = self.tail.describe()
        fields["xi"] = np.where(self.fallback, self.other.law.shape, fields["xi"])
        fields["status"] = np.where(
            (self.count > 0) & (self.pivot >= 1), Status.INFINITE, fields["status"]
        )
        return {**fields, "threshold": self.sign * fields["threshold"]}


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
    count = tail.excesses.count * (wanted & (tail.status == Status.OK))
    return _Part(sign, wanted, tail, count, pivot, unit_variance, fallback, other)


def power_mean(method: HillType, sample: Sample, options: Options) -> Fields:
    """The body's sum plus each tail's share times its fitted mean."""
    tails = sides(sample, options)
    parts = [_fit_part(sample, options, method, sign, wanted) for sign, wanted in tails]
    counts = {part.sign: part.count for part in parts}
    body = sample.moments_without(counts.get(1, 0), counts.get(-1, 0))
    fields = heavier_tail([(part.wanted, part.describe()) for part in parts])
    unusable = fields["status"] == Status.NOT_POSITIVE
    tail_sums = [part.count * part.sign * part.tail_mean(part.pivot) for part in parts]
    estimate = body.mean + (sum(tail_sums) - (sample.n - body.size) * body.mean) / sample.n
    fields["estimate"] = estimate = np.where(unusable, np.nan, estimate)
    if options.ci is None:
        return fields

    lag = dependence.choose_lag(sample, options, tails)
    inflation = dependence.inflation(lag, lambda rows: _influence(sample, parts, rows))
    replaced = body
    for part in parts:
        replaced = replaced.merge(
            Moments.of_copies(part.count, part.sign * part.tail_mean(part.pivot))
        )
    if options.interval == "profile":
        squares = dict.fromkeys((-1, 1), options.z**2 * replaced.variance_of_mean * inflation)
        for part in parts:
            variance = part.unit_variance / part.count * inflation
            ends = gamma_limits(part.pivot, variance, options.ci)
            for way, end in zip((-part.sign, part.sign), ends, strict=True):
                error = part.count / sample.n * (part.tail_mean(end) - part.tail_mean(part.pivot))
                squares[way] = squares[way] + error**2
        lower, upper = (estimate + way * np.sqrt(squares[way]) for way in (-1, 1))
    else:
        if options.interval == "paper":
            variance = np.sum([_printed_variance(part) for part in parts], axis=0) / sample.n**2
            variance = np.where(body.size < sample.n, variance, body.variance_of_mean)
        else:
            variance = replaced.variance_of_mean + np.sum(
                [_fit_variance(part, sample.n) for part in parts], axis=0
            )
        fields["se"] = np.where(
            np.isfinite(estimate), np.sqrt(variance * inflation), np.abs(estimate)
        )
        lower, upper = (estimate + way * options.z * fields["se"] for way in (-1, 1))
    # An infinite estimate leaves only what the data show without a model.
    plain = sample.moments_without()
    margin = options.z * np.sqrt(plain.variance_of_mean)
    infinite = fields["status"] == Status.INFINITE
    lower = np.where(infinite, np.where(estimate > 0, plain.mean - margin, -np.inf), lower)
    upper = np.where(infinite, np.where(estimate < 0, plain.mean + margin, np.inf), upper)
    return {**fields, "lower": lower, "upper": upper, "dependence": lag}


def _influence(sample: Sample, parts: list[_Part], rows: Ints) -> Floats:
    """Peng's influence values, with the shape kept off its pole."""
    effect = values = sample.values[rows]
    for part in parts:
        data = part.tail.excesses
        threshold, hill = data.threshold[rows, None], data.hill[rows, None]
        logs, room = np.log(part.sign * values / threshold), 1 - np.minimum(hill, 0.9)
        moved = part.sign * threshold * (1 / room + (logs - hill) / room**2)
        effect = np.where((logs > 0) & (part.count > 0)[rows, None], moved, effect)
    return effect


def _fit_variance(part: _Part, n: Ints) -> Floats:
    """What the fit adds to the variance of the replaced data."""
    step = 1e-6
    slope = (part.tail_mean(part.pivot + step) - part.tail_mean(part.pivot - step)) / (2 * step)
    unit_variance, data = part.unit_variance, part.tail.excesses
    if part.tail.method is HILL:  # the influence values' own spread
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
