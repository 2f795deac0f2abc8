"""The peaks-over-threshold mean of Johansson (2003), and the sample mean.

Each of the k values above the threshold u is replaced by u + e, where e is the mean excess of the
fitted GPD:

    mean = (sum of the values up to u + k (u + e)) / n.

A lower tail is treated in the same way. See docs/methods/mean.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.results import Limits, Result
from tailaccessor.core.status import Status, most_severe
from tailaccessor.estimators import dependence
from tailaccessor.estimators.dependence import Serial
from tailaccessor.estimators.gpd.lower_caps import gain_from_lower_caps
from tailaccessor.estimators.gpd.mean_excess import TailMean, TailModel
from tailaccessor.estimators.gpd.model import sides
from tailaccessor.estimators.runs import Runs
from tailaccessor.numerics.arrays import Bools, Fields, Floats, Ints, at_column
from tailaccessor.samples.sample import Moments, Role, Sample

# A tail that could not be fitted keeps its own values, so the other tail's status says more.
_SEVERITY = (
    Status.NOT_POSITIVE,
    Status.TOO_FEW,
    Status.LIGHT,
    Status.OK,
    Status.POOR_FIT,
    Status.INFINITE,
)
# Dependence in time mostly moves the number of exceedances, and not their shape. The fits' own
# design effect rests on a few large values, so the mean's stands in for it up to the first number,
# or up to the second times their own. Both are modelling choices, measured in
# docs/measured/final_check.md.
_ALWAYS_SHARED, _TIMES_THEIR_OWN = 5.0, 3.0


def serial_effect_on_fits(of_mean: Floats, own: Floats) -> Floats:
    """Return the design effect in time that the fitted tails get, from the mean's and theirs."""
    effect: Floats = np.minimum(of_mean, np.maximum(_ALWAYS_SHARED, _TIMES_THEIR_OWN * own))
    return effect


def heavier_tail(tails: list[tuple[Bools, Result]]) -> Result:
    """Combine a group's tails: the more severe status, and the heavier tail's other fields."""
    if len(tails) == 1:
        return tails[0][1]
    (has_upper, upper), (has_lower, lower) = tails

    def weight(tail: Result) -> Floats:
        """Orders tails by whether they were fitted, then by shape, then by having any values."""
        fitted = np.isin(tail.status, (Status.OK, Status.POOR_FIT, Status.INFINITE))
        shape = np.nan_to_num(tail.xi, nan=-2.0)  # no fitted shape is below -1
        return np.array([fitted, shape, tail.n_tail > 0])

    gaps = weight(upper) - weight(lower)
    heavier = at_column(gaps.T, (gaps != 0).argmax(axis=0)) >= 0
    use_upper = ~has_lower | (has_upper & heavier)
    return Result(
        xi=np.where(use_upper, upper.xi, lower.xi),
        threshold=np.where(use_upper, upper.threshold, lower.threshold),
        n_tail=np.where(use_upper, upper.n_tail, lower.n_tail),
        status=most_severe(
            np.where(has_upper, upper.status, lower.status),
            np.where(has_lower, lower.status, upper.status),
            _SEVERITY,
        ),
    )


@dataclass(frozen=True)
class MeanModel:
    """Each group's body as it is, and its tails as fitted."""

    sample: Sample
    parts: list[TailMean]

    @classmethod
    def fit(cls, tail_model: TailModel | None, sample: Sample, options: Options) -> "MeanModel":
        """Model the tails that ``options`` names. Without a model, this is the sample mean."""
        if tail_model is None:
            return cls(sample, [])
        tails = sides(sample, options)
        return cls(sample, [tail_model(sample, options, sign, groups) for sign, groups in tails])

    def finite(self) -> "MeanModel":
        """Return the model with finite stand-ins for infinite mean excesses."""
        return MeanModel(self.sample, [part.finite() for part in self.parts])

    @property
    def trimmed(self) -> tuple[Ints | int, Ints | int]:
        """How many values are replaced at the top and at the bottom."""
        counts = {part.sign: part.count for part in self.parts}
        return counts.get(1, 0), counts.get(-1, 0)

    def estimate(self) -> Floats:
        """Return the mean of the data with every exceedance replaced."""
        body = self.sample.mean_without(*self.trimmed).mean
        shifts = [part.share * (part.replacement - body) for part in self.parts]
        return sum(shifts, body)

    def moments(self) -> Moments:
        """Return the moments of the data with every exceedance replaced."""
        ends = {part.sign: (part.count, part.replacement) for part in self.parts}
        return self.sample.moments_with(ends.get(1), ends.get(-1))

    def influence(self, groups: Ints, values: Floats, fixed: bool = False) -> Floats:
        """Return each value's effect on its group's estimate, up to a constant.

        The fits may be fixed.
        """
        effect = values
        for part in self.finite().parts:
            excess = part.sign * values - part.tail.threshold[groups, None]
            replaced = (excess > 0) & (part.count > 0)[groups, None]
            by_fit = 0.0 if fixed else part.sign * part.influence(groups, np.fmax(excess, 0))
            moved = part.replacement[groups, None] + by_fit
            effect = np.where(replaced, moved, effect)
        return effect

    def dependence(self, options: Options) -> Serial:
        """Return the design effects of the mean and of its fits, which dependence affects less."""
        sample = self.sample
        lag = dependence.choose_lag(self.sample, options, sides(self.sample, options))
        ratio = dependence.design_effect(
            sample, lag, lambda groups: self.influence(groups, sample.values_of(groups)), options.ci
        )

        def through_fits(groups: Ints) -> Floats:
            return self.through_fits(groups, sample.values_of(groups))

        if sample.clusters is None:
            matters = lag * (ratio > _ALWAYS_SHARED)
            own = dependence.design_effect(sample, matters, through_fits, options.ci)
            return Serial(lag, ratio, of_tails=serial_effect_on_fits(ratio, own))
        of_tails = dependence.design_effect(sample, lag, through_fits, options.ci)
        return Serial(lag, ratio, of_tails=np.minimum(of_tails, ratio))

    def through_fits(self, groups: Ints, values: Floats) -> Floats:
        """Return the part of each value's influence that acts through the fitted tails."""
        return self.influence(groups, values) - self.influence(groups, values, fixed=True)

    def describe_tail(self) -> Result:
        """Return the status, and the shape, threshold and exceedances of the heavier tail."""
        if not self.parts:
            return Result(status=np.full(len(self.sample), Status.OK))
        return heavier_tail([(part.wanted, part.tail.describe()) for part in self.parts])


MeanLimits: TypeAlias = Callable[[MeanModel, Options, Serial], Limits]


@dataclass(frozen=True)
class Mean:
    """The estimator of a mean: a model for its tails, and a kind of interval."""

    tail_model: TailModel | None
    limits: MeanLimits

    def __call__(self, sample: Sample, options: Options) -> Result:
        return self.result(self.fit(sample, options), options)

    def fit(self, sample: Sample, options: Options) -> MeanModel:
        """Fit the tails."""
        return MeanModel.fit(self.tail_model, sample, options)

    def result(self, model: MeanModel, options: Options, serial: Serial | None = None) -> Result:
        """``serial`` is given by callers that had to measure the dependence elsewhere."""
        sample, estimate = model.sample, model.estimate()
        for part in () if sample.is_uneven else model.parts:
            if options.cap_of(part.sign) is not None:
                estimate = estimate + part.sign * gain_from_lower_caps(sample, part, options)
        result = replace(model.describe_tail(), estimate=estimate)
        if options.ci is None:
            return result
        if serial is None:
            serial = model.dependence(options)
        limits = self.limits(model, options, serial).around(estimate)
        return replace(result, dependence=serial.lag).with_limits(
            limits.within(options.floor, options.cap)
        )


def total_of(mean: Callable[[Sample, Options], Result], sample: Sample, options: Options) -> Result:
    """Return the mean, times the number of units that the values stand for."""
    result = mean(sample, options)
    if options.ci is not None and (options.weights or options.cluster):
        result = _with_error_of_the_units(result, sample, options)
    levels = {"estimate", "lower", "upper", "se"} & result.fields().keys()
    units = sample.units
    return replace(result, **{name: getattr(result, name) * units for name in levels})


def _with_error_of_the_units(result: Result, sample: Sample, options: Options) -> Result:
    """Add the error of the number of units: the sum of the weights, or of the clusters' sizes.

    Horvitz and Thompson's variance, sum w (w - 1) y^2, is the mean's own plus sum w (w - 1) m (2y -
    m). Designs that favour large values make that negative, and get nothing.
    """
    weights = sample.columns.get(Role.WEIGHT, sample.mean_weight[:, None])
    centre = np.where(np.isfinite(result.estimate), result.estimate, 0.0)[:, None]
    # With equal weights, the y add up to m. Their own sum would bring the tail's noise back in.
    gaps, z = sample.values - sample.mean_without().mean[:, None], options.z
    variance: Floats
    if sample.clusters is None:
        spread = np.maximum(weights * (weights - 1), 0.0) * sample.columns.get(Role.COUNT, 1.0)
        variance = np.nansum(spread * centre * (centre + 2 * gaps), axis=1)
    else:
        variance = sample.clusters.variance_of_size(weights + 0 * gaps, centre[:, 0], gaps)
        variance *= dependence.student_factor(sample.clusters.count - 1, sample.n, options.ci)
    se = np.sqrt(np.maximum(variance, 0.0)) / sample.units
    if "se" in result.fields():
        result = replace(result, se=np.hypot(result.se, se))
    return result.widened(z * se, z * se)


def carried(first: Fields, runs: Runs, options: Options) -> Floats:
    """Update the mean along a run of windows, in which only the body's sum and count change."""
    mean = first["estimate"]
    change = (runs.gained - (mean - runs.centre) * (runs.n - first["n"])) / runs.n
    return np.where(np.isinf(mean), mean, mean + change)


def sample_mean(sample: Sample, options: Options) -> Result:
    """Return the sample mean, which a group with too few values gets."""
    return Result(estimate=sample.mean_without().mean)
