"""The generalised extreme value distribution (GEV) of block maxima: its fit and its status.

    P(X <= x) = exp(-(1 + shape (x - location) / scale)^(-1/shape)).

It is fitted by maximum likelihood, with Newton's method from a fit of three quantiles. See
docs/methods/maxima.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy

from tailaccessor.core.options import MIN_EXCESSES, Options
from tailaccessor.core.results import Result
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence
from tailaccessor.estimators.covariate import Covariate
from tailaccessor.estimators.gev import persistence
from tailaccessor.estimators.gev.goodness_of_fit import anderson_darling
from tailaccessor.estimators.gev.likelihood import LOCATION, PRECISION, SHAPE, SLOPE, GevLikelihood
from tailaccessor.estimators.gpd.distribution import LEAST_REGULAR, box_cox
from tailaccessor.estimators.gpd.model import LEVEL_IF_PLACED
from tailaccessor.estimators.profiling import Fitted
from tailaccessor.numerics.arrays import Bools, Floats, Ints, extent, least_gap
from tailaccessor.numerics.newton import Quantity
from tailaccessor.samples.sample import Sample

MIN_MAXIMA = 15  # with fewer, the likelihood of three parameters too often has no peak
# The likelihood grows without end below a shape of -1, and again as the shape nears n.
LEAST_SHAPE, MOST_SHAPE = -0.99, 5.0
_MOST_PRECISION = 1e6  # over the spread of the values; a fit that gets there has closed on a tie
# A search has converged if a Newton step promises less log-likelihood than this. The search aims
# at 1e-9, and one that stalls on a ridge promises far more.
_CONVERGED = 1e-4
_COARSE = 0.1  # of the scale: a finer step does not move the test of the fit
# Zeros are piled if they have this multiple of the usual number of copies, as in ``gpd.piles``.
_PILE = 3
GROWS = 2.5  # a gain of log-likelihood that maxima which only shift give once in 100 times
_GAP = 1.25  # between the Gumbel variates of the three quantiles that give a start


@dataclass(frozen=True)
class Gev:
    """A GEV that is fitted to (values - centre)/spread in each group."""

    sample: Sample
    centre: Floats
    spread: Floats
    likelihood: GevLikelihood
    fitted: Fitted
    correlation: Floats | None = None  # of neighbours, about a trend

    @property
    def shape(self) -> Floats:
        """The maximum likelihood shape."""
        return self.fitted.point[:, SHAPE]

    @property
    def loglik(self) -> Floats:
        """The log-likelihood of the values in the data's units."""
        return self.fitted.loglik - self.sample.n * np.log(self.spread)

    @property
    def residuals(self) -> Floats:
        """The residuals, which have Gumbel's standard distribution under the model."""
        hazards = self.likelihood.hazard(self.fitted.groups, self.fitted.point).value
        return np.where(self.likelihood.present, hazards, np.nan)

    def _unrounded_residuals(self) -> Floats:
        """Return the residuals with each coarsely rounded value spread evenly over its step."""
        values, point = self.sample.values, self.fitted.point
        gaps = -np.diff(self.sample.descending)
        step = least_gap(gaps)
        reduced_step = step / self.spread * point[:, PRECISION]
        coarse = (gaps == 0).any(axis=1) & (reduced_step > _COARSE)
        if not coarse.any():
            return self.residuals
        ranks = partial(scipy.stats.rankdata, np.nan_to_num(values, nan=np.inf), axis=1)
        first, last, own = ranks("min"), ranks("max"), ranks("ordinal")
        shift = ((own - first + 0.5) / (last - first + 1) - 0.5) * (reduced_step * coarse)[:, None]
        slope = self.likelihood.hazard(self.fitted.groups, point).by_reduced
        unrounded: Floats = self.residuals + shift * slope
        return unrounded

    @cached_property
    def pvalue(self) -> Floats:
        """The p-value of the test of the fit. A fit that ends at the largest value has none."""
        fitted = self.fitted
        given = bool(fitted.low[SHAPE] == fitted.high[SHAPE])
        pvalue = anderson_darling(self._unrounded_residuals(), self.sample.n, self.shape, given)
        return np.where(self.shape > LEAST_SHAPE, pvalue, np.nan)

    def describe(self) -> Result:
        """Return the fields that every result shares."""
        status = np.select(
            [
                np.isnan(self.shape),
                self.shape <= LEAST_SHAPE,
                (self.pvalue < LEVEL_IF_PLACED) | has_false_zeros(self.sample),
                self.shape <= 0,
            ],
            [Status.TOO_FEW, Status.AT_BOUND, Status.POOR_FIT, Status.LIGHT],
            Status.OK,
        )
        return Result(xi=self.shape, n_tail=self.sample.n, status=status)

    @cached_property
    def regular(self) -> Fitted:
        """The best fit with a shape of -1/2 or more, from which limits are measured.

        Below that, the likelihood has a sharp peak where the distribution ends at the largest
        value, and its profile would hardly reach past the record.
        """
        fitted, irregular = self.fitted, self.shape < LEAST_REGULAR
        if not irregular.any() or fitted.low[SHAPE] == fitted.high[SHAPE]:
            return fitted
        start = np.where(irregular[:, None], fitted.point, np.nan)
        start[:, SHAPE] = np.where(irregular, LEAST_REGULAR, np.nan)
        low = np.append(fitted.low[:-1], LEAST_REGULAR)
        return fitted.replaced(irregular, Fitted.of(self.likelihood, start, low, fitted.high))

    def choose_lag(self, options: Options) -> Ints:
        """Return the lag up to which the limits allow for dependence."""
        if self.correlation is None:
            return dependence.choose_lag(self.sample, options)
        return persistence.choose_lag(self.sample, options, self.correlation)

    def design_effect(self, quantity: Quantity, lag: Ints) -> Floats:
        """Return the quantity's design effect. About a trend, it is at least that of an AR(1)."""
        measured = self.regular.design_effect(quantity, lag)
        if self.correlation is None:
            return measured
        return np.maximum(measured, persistence.design_effect(self.correlation, lag))

    def extreme(self, quantity: Quantity, side: int, z: Floats) -> Floats:
        """Return the plausible point at which ``side * quantity`` is largest."""
        point = self.regular.extreme(quantity, side, z)
        gain = side * (quantity(self.fitted.groups, point.T) - self.fitted.at_peak(quantity))
        return np.where((gain < 0)[:, None], self.fitted.point, point)

    def in_data_units(self, level: Floats) -> Floats:
        """Turn a level on the scale of ``level_at`` into the data's units."""
        return self.centre + self.spread * np.sinh(level)


def has_false_zeros(sample: Sample) -> Bools:
    """Tell whether zeros stand apart from positive maxima or pile up, as dry years do."""
    positive = sample.count_beyond(np.zeros(len(sample)))
    zeros, least = sample.n - sample.nonzero, sample.ranked(positive - 1)
    spread = sample.ranked(positive // 4) - sample.ranked(3 * positive // 4)
    different = (np.diff(sample.descending) < 0).sum(axis=1)
    piled = zeros > _PILE * positive / np.maximum(different, 1) + 1
    false: Bools = (zeros > 0) & (zeros + positive == sample.n) & ((least > spread) | piled)
    false &= different >= MIN_EXCESSES
    return false


def log_likelihood_ratio_of_growth(gev: Gev, covariate: Covariate, options: Options) -> Floats:
    """Return the log-likelihood of maxima that grow by a factor, less that of ``gev``'s shift."""
    point = gev.fitted.point
    location = gev.centre + gev.spread * point[:, LOCATION] / point[:, PRECISION]
    growth = gev.spread * point[:, SLOPE] / point[:, PRECISION] / location
    # The covariate is centred, so the Jacobian of this change is 1.
    steady = gev.sample.like(gev.sample.values * np.exp(-growth[:, None] * covariate.values))
    gain = fit_gev(steady, options).loglik - gev.loglik
    return np.where(gev.sample.ranked(0, -1) < 0, gain, np.nan)


def level_at(variate: Floats, place: Floats | None = None) -> Quantity:
    """Return arcsinh of the standardised level with P(X <= level) = exp(-exp(-variate)).

    That scale straightens the level's steep rise with the shape.
    """

    def level(groups: Ints, point: Floats) -> Floats:
        location = point[LOCATION] + (0.0 if place is None else point[SLOPE] * place[groups])
        reduced = box_cox(point[SHAPE], variate[groups])
        result: Floats = np.arcsinh((location + reduced) / point[PRECISION])
        return result

    return level


def fit_gev(sample: Sample, options: Options) -> Gev:
    """Return the peak of the likelihood nearest to a fit of three quantiles."""
    low, centre, high = (
        sample.upper_quantile(np.full(len(sample), -np.expm1(-np.exp(-variate))))
        for variate in 0.75 + _GAP * np.array([-1, 0, 1])
    )
    spread = np.where(high > low, high - low, sample.ranked(0) + sample.ranked(0, -1))
    distinct = 1 + (np.diff(sample.descending) < 0).sum(axis=1)
    spread = np.where(distinct >= MIN_EXCESSES, spread, np.nan)
    values = (sample.values - centre[:, None]) / spread[:, None]

    shapes = (
        (options.xi, options.xi) if isinstance(options.xi, float) else (LEAST_SHAPE, MOST_SHAPE)
    )
    guess = np.nan_to_num(np.log((high - centre) / (centre - low)) / _GAP)
    start = _start(values, sample.n, np.clip(np.clip(guess, -0.3, 1.5), *shapes))
    bounds = np.array([0.0, -np.inf, shapes[0]]), np.array([_MOST_PRECISION, np.inf, shapes[1]])
    likelihood = GevLikelihood.of(values)
    fitted = _peak(likelihood, start, *bounds)
    # An outlier widens the start so far that the search may lose its way. A heavy tail has no upper
    # end, so the second start ignores the upper half of the values.
    heavy = np.where(np.isnan(fitted.loglik), np.clip(1.0, *shapes), np.nan)
    if (heavy > 0).any():
        start = _start(np.minimum(values, 0.0) + 0 * heavy[:, None], sample.n, heavy)
        fitted = fitted.replaced(heavy > 0, _peak(likelihood, start, *bounds))
    return Gev(sample, centre, spread, likelihood, fitted)


def with_trend(gev: Gev, covariate: Covariate) -> Gev:
    """Refit the GEV with a location that is a straight line in the covariate."""
    plain = gev.fitted
    values = (gev.sample.values - gev.centre[:, None]) / gev.spread[:, None]
    likelihood = GevLikelihood.of(values, covariate.values)
    bounds = np.insert(plain.low, SLOPE, -np.inf), np.insert(plain.high, SLOPE, np.inf)
    # Under a strong trend the plain fit is far off, so the least-squares line gives a start too.
    slope = np.nansum(values * covariate.values, axis=1) / gev.sample.n
    shape = np.clip(0 * gev.shape + 0.1, plain.low[SHAPE], plain.high[SHAPE])
    level = _start(values - slope[:, None] * covariate.values, gev.sample.n, shape)
    first, second = (
        _peak(likelihood, start, *bounds)
        for start in (
            np.insert(level, SLOPE, slope * level[:, PRECISION], axis=1),
            np.insert(plain.point, SLOPE, 0.0, axis=1),
        )
    )
    keep = (first.loglik >= plain.loglik) | np.isnan(second.loglik)
    gev = replace(gev, likelihood=likelihood, fitted=second.replaced(keep, first))
    return replace(gev, correlation=persistence.correlation(gev.residuals, gev.sample.n))


def _start(values: Floats, n: Ints, shape: Floats) -> Floats:
    """Return the standardisation's own location and scale, widened until no value is far out."""
    centre = box_cox(shape, np.array(0.75))
    precision = box_cox(shape, np.array(0.75 + _GAP)) - box_cox(shape, np.array(0.75 - _GAP))
    ends = list(zip((np.array(-2.5), np.log(n) + 3), extent(values), strict=True))
    for variate, value in ends:
        room = (box_cox(shape, variate) - centre) / value
        precision = np.where(room > 0, np.minimum(precision, room), precision)
    return np.column_stack([np.where(np.isnan(ends[0][1]), np.nan, precision), -centre, shape])


def _peak(likelihood: GevLikelihood, start: Floats, low: Floats, high: Floats) -> Fitted:
    """Search for a local maximum, and give NaN where the search does not converge to one.

    If m of n values equal the smallest, the likelihood has no bound at shapes above (n - m)/m: it
    rises as the distribution's lower end closes in on that value. Where a search stalls on that
    ridge depends on rounding, so its last point must not be taken for a fit.
    """
    fitted = Fitted.of(likelihood, start, low, high, _CONVERGED)
    point = fitted.point
    lost = (point[:, PRECISION] >= _MOST_PRECISION) | (point[:, SHAPE] >= MOST_SHAPE)
    return fitted.replaced(lost, replace(fitted, point=np.nan * point, loglik=np.nan * lost))
