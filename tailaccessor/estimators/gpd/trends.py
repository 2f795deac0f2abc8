"""A non-stationary peaks-over-threshold model, with trends in a covariate x.

    log scale = a_0 + a_1 x,    log(rate of exceedances) = b_0 + b_1 x.

The shape is constant. The excesses have a GPD likelihood and the exceedances a Poisson one, and
each slope has a likelihood ratio test. See docs/methods/trends.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.results import Result
from tailaccessor.core.status import Status
from tailaccessor.estimators.covariate import Covariate
from tailaccessor.estimators.gpd import goodness_of_fit
from tailaccessor.estimators.gpd.distribution import LEAST_REGULAR, Hazard
from tailaccessor.estimators.gpd.excesses import Excesses
from tailaccessor.estimators.gpd.likelihood import fit_gpd
from tailaccessor.estimators.gpd.model import LEVEL_IF_PLACED, Tail, fit_tail
from tailaccessor.estimators.periods import are_events
from tailaccessor.estimators.profiling import Fitted, Terms
from tailaccessor.numerics.arrays import Bools, Floats, Ints
from tailaccessor.numerics.newton import Local
from tailaccessor.samples.sample import Role, Sample

SLOPE, SHAPE = 1, 2  # each line has its level first, and the shape follows that of the scale
# Three parameters need at least about three exceedances each.
FEWEST_FOR_TREND = 10
# At this slope per standard deviation of the covariate, all exceedances lie at one end.
_STEEPEST = 20.0


@dataclass(frozen=True)
class ScaleLikelihood:
    """The likelihood of the excesses ``y``, which stood at ``places`` among the values."""

    y: Floats
    design: Floats
    places: Ints
    present: Bools

    def reduced(self, groups: Ints, point: Floats) -> Floats:
        """Return each excess over its own scale."""
        return self.y[groups] * np.exp(-self._line(groups, point))

    def _line(self, groups: Ints, point: Floats) -> Floats:
        line: Floats = np.einsum("ij,ijk->ik", point[:, :-1], self.design[groups])
        return line

    def _terms(self, groups: Ints, point: Floats) -> Terms:
        """Return each log density, -log scale - (1 + shape) h(y/scale), with its derivatives."""
        w, power = self.reduced(groups, point), 1 + point[:, -1:]
        h = Hazard.at(point[:, -1:], w)
        return Terms(
            -self._line(groups, point) - power * h.value,
            power * w * h.by_reduced - 1,
            -power * w * (h.by_reduced + w * h.by_reduced_twice),
            -h.value - power * h.by_shape,
            w * (h.by_reduced + power * h.by_both),
            -2 * h.by_shape - power * h.by_shape_twice,
        )

    def __call__(self, groups: Ints, point: Floats) -> Local:
        """Return the log-likelihood."""
        return self._terms(groups, point).summed(self.design[groups])

    def scores(self, groups: Ints, point: Floats) -> Floats:
        """Return the scores in the places of the values, with 0 for those below the threshold."""
        scores = np.zeros((len(groups), point.shape[1], self.present.shape[1]))
        own = self._terms(groups, point).scores(self.design[groups])
        np.put_along_axis(scores, self.places[groups, None, :], own, axis=2)
        return np.where(self.present[groups, None, :], scores, np.nan)


@dataclass(frozen=True)
class RateLikelihood:
    """The Poisson likelihood of the exceedances, which overstates the variance by their share."""

    exceeds: Bools
    covariate: Floats
    present: Bools
    exposure: Floats  # the share of the record that each value stands for, times their number

    def _rates(self, groups: Ints, point: Floats) -> Floats:
        return np.exp(point[:, :1] + point[:, 1:] * self.covariate[groups]) * self.exposure[groups]

    def __call__(self, groups: Ints, point: Floats) -> Local:
        """Return the sum of the line over the exceedances, less the sum of all rates."""
        x, rates = self.covariate[groups], self._rates(groups, point)
        moved = rates * x
        sums = rates.sum(axis=1), moved.sum(axis=1), np.einsum("ij,ij->i", moved, x)
        seen = np.column_stack(
            [self.exceeds[groups].sum(axis=1), np.einsum("ij,ij->i", x, self.exceeds[groups])]
        )
        hessian = -np.array([sums[:2], sums[1:]]).transpose(2, 0, 1)
        return Local(
            (seen * point).sum(axis=1) - sums[0], seen - np.column_stack(sums[:2]), hessian
        )

    def scores(self, groups: Ints, point: Floats) -> Floats:
        """Return each value's part of the gradient."""
        surprise = np.where(
            self.present[groups], self.exceeds[groups] - self._rates(groups, point), np.nan
        )
        return np.stack([surprise, surprise * self.covariate[groups]], axis=1)


@dataclass(frozen=True)
class JointLikelihood:
    """The likelihood of the three parameters of the excesses, followed by the two of the rate."""

    scale: Fitted
    rate: Fitted

    def __call__(self, groups: Ints, point: Floats) -> Local:
        """Return the sum of the two log-likelihoods."""
        scale = self.scale.likelihood(groups, point[:, :3])
        rate = self.rate.likelihood(groups, point[:, 3:])
        hessian = np.zeros((len(groups), 5, 5))
        hessian[:, :3, :3], hessian[:, 3:, 3:] = scale.hessian, rate.hessian
        return Local(scale.value + rate.value, np.hstack([scale.gradient, rate.gradient]), hessian)

    def scores(self, groups: Ints, point: Floats) -> Floats:
        """Return each value's part of the gradient."""
        parts = (
            self.scale.likelihood.scores(groups, point[:, :3]),
            self.rate.likelihood.scores(groups, point[:, 3:]),
        )
        return np.concatenate(parts, axis=1)


@dataclass(frozen=True)
class TailTrend:
    """The fits of the scale and the rate, and what each slope adds to the log-likelihood."""

    tail: Tail
    covariate: Covariate
    unit: Floats
    scale: Fitted
    rate: Fitted
    scale_gain: Floats
    rate_gain: Floats
    status: Ints

    def describe(self) -> Result:
        """Return the fields that every result shares."""
        return replace(self.tail.describe(), xi=self.scale.point[:, SHAPE], status=self.status)

    @property
    def joint(self) -> Fitted:
        """The two fits as one, with five parameters."""
        scale, rate = self.scale, self.rate
        return Fitted(
            JointLikelihood(scale, rate),
            np.hstack([scale.point, rate.point]),
            scale.loglik + rate.loglik,
            np.append(scale.low, rate.low),
            np.append(scale.high, rate.high),
        )


def fit_trend(sample: Sample, options: Options) -> TailTrend:
    """Fit both trends, at the threshold that the fit without a trend chooses."""
    tail, covariate = fit_tail(sample, options), Covariate.of(sample)
    present, exceeds = ~np.isnan(sample.values), sample.values > tail.threshold[:, None]
    places = np.argsort(~exceeds, axis=1, kind="stable")[:, : max(exceeds.sum(axis=1).max(), 1)]
    kept = np.take_along_axis(exceeds, places, axis=1)
    values, x = (
        np.take_along_axis(one, places, axis=1) for one in (sample.values, covariate.values)
    )
    varies = np.where(kept, x, -np.inf).max(axis=1) > np.where(kept, x, np.inf).min(axis=1)
    usable = varies & (tail.count >= FEWEST_FOR_TREND) & ~tail.bounded
    unit = np.where(usable, tail.scale, np.nan)
    y = np.where(kept, (values - tail.threshold[:, None]) / unit[:, None], 0.0)
    excesses = ScaleLikelihood(y, np.stack([kept * 1.0, kept * x], axis=1), places, present)

    flat = 0 * unit
    start = np.column_stack([flat, flat, np.maximum(tail.shape, 0.0)])
    scale, scale_gain = _with_and_without_slope(excesses, start, [LEAST_REGULAR], [np.inf])
    start = np.column_stack([np.log(tail.count / sample.n) + flat, flat])
    counts = RateLikelihood(exceeds, covariate.values, present, _exposure(sample, options))
    rate, rate_gain = _with_and_without_slope(counts, start, [], [])
    status = _status(excesses, scale, tail)
    return TailTrend(tail, covariate, unit, scale, rate, scale_gain, rate_gain, status)


def _exposure(sample: Sample, options: Options) -> Floats:
    """Return each value's exposure: 1, or for an event the time around it.

    A level that is asked for by a share or a number of values stays one of the values.
    """
    present, years = ~np.isnan(sample.values), sample.columns[Role.X]
    per_time = not options.on and (options.at is None or "period" in options.durations)
    exposure = present * 1.0
    if not per_time or Role.SHARED_TIME in sample.columns:
        return exposure
    groups = np.flatnonzero(are_events(years))
    if groups.size:
        years = np.where(present, years, np.nan)
        order = np.argsort(years[groups], axis=1)
        gaps = np.pad(np.diff(np.take_along_axis(years[groups], order, axis=1)), ((0, 0), (1, 1)))
        around = np.zeros(order.shape)
        np.put_along_axis(
            around, order, np.nan_to_num(gaps[:, 1:]) + np.nan_to_num(gaps[:, :-1]), axis=1
        )
        exposure[groups] = around * (sample.n[groups] / around.sum(axis=1))[:, None]
    return exposure


def _with_and_without_slope(
    likelihood: ScaleLikelihood | RateLikelihood, start: Floats, low: list[float], high: list[float]
) -> tuple[Fitted, Floats]:
    def bounds(steepest: float) -> tuple[Floats, Floats]:
        return np.array([-np.inf, -steepest, *low]), np.array([np.inf, steepest, *high])

    flat = Fitted.of(likelihood, start, *bounds(0.0))
    sloped = Fitted.of(likelihood, flat.point, *bounds(_STEEPEST))
    return sloped, sloped.loglik - flat.loglik


def _status(likelihood: ScaleLikelihood, scale: Fitted, tail: Tail) -> Ints:
    """Return the status. The excesses are tested over their own scales, so a trend is no misfit."""
    shape = scale.point[:, SHAPE]
    status = np.where(np.isnan(shape), Status.TOO_FEW, np.where(shape > 0, Status.OK, Status.LIGHT))
    groups = np.flatnonzero((tail.status_ignoring_the_mean == Status.POOR_FIT) & ~np.isnan(shape))
    if groups.size:
        reduced = -np.sort(-likelihood.reduced(groups, scale.point[groups]))
        excesses = Excesses.over(reduced, np.zeros(groups.size))
        poor = goodness_of_fit.anderson_darling(excesses, fit_gpd(excesses)) < LEVEL_IF_PLACED
        status[groups[poor]] = Status.POOR_FIT
    return status
