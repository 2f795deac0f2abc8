"""Leave-one-out predictions from a linear mixed model, which are the priors of smoothing.

For the observed value x_i of a group at the position t_i in the series s,

    x_i = a + gamma z_i + A_s + R_s(t_i) + U_i + e_i

- a has a flat prior. The slope gamma on the covariate z, if there is one, is Normal(0, 0.3^2).
- A_s is a random intercept for each series, with the variance kappa^2.
- R_s is a stationary AR(1) process in continuous time, with the variance rho sigma^2 and the
  correlation exp(-|t - t'|/length).
- U_i is the group's own effect, with the variance (1 - rho) sigma^2.
- e_i is the sampling error, whose variance is known.

The prediction of x_i - e_i from all other groups is the best linear unbiased one. It is averaged
over a grid of (sigma, kappa, rho, length), with the marginal likelihoods as weights. The AR(1) has
a tridiagonal precision matrix (Rue and Held 2005), so time and memory are linear in the number of
groups. See step 3 of docs/methods/smoothing.md. The grid and the priors were chosen on the first
two sets of real groups in docs/measured/smoothing.md.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy

from tailaccessor.estimators.clock import Clock
from tailaccessor.numerics import cancellation
from tailaccessor.numerics.arrays import Bools, Floats, Ints

# The candidates for (rho, length), with the length in median steps between neighbours. One more has
# no correlation, and this prior probability. The others share the rest equally.
_CORRELATIONS = ((0.85, 3.0), (0.85, 20.0), (0.98, 60.0))
_UNCORRELATED, _PRIOR_OF_UNCORRELATED = (1e-9, 1.0), 0.3
# The geometric grid of sigma has so many points, and spans at most this ratio, so that it stays
# fine.
_SIGMAS, _WIDEST_RATIO = 8, 1e3
# The least sigma, in typical standard errors. It is above 0 because groups that look alike may
# still differ in values that are too rare to be seen.
_LEAST_SIGMA = 0.5
# The standard deviation of gamma's prior.
SLOPE_SD = 0.3
# Whatever part of a group's squared residual passes this many standard errors is added to its
# variance. So an outlier or a jump has a bounded influence on the other groups.
_MOST_RESIDUAL = 4.0
# A group without a standard error gets this multiple of the others' variance, and so no weight.
UNINFORMATIVE = 1e4
# Models below this share of the best weight are skipped, which saves most of the predictions.
_NEGLIGIBLE = 1e-3
# The shortest step, as a share of the median one. Equal positions would have infinite precision.
_SHORTEST_STEP = 1e-3


class Key(NamedTuple):
    """Each group's level of one key, numbered from 0, and that level's position along the key."""

    level: Ints
    position: Floats  # NaN for a level without a place in an order

    def take(self, groups: Ints | slice) -> "Key":
        """Return the levels of these groups."""
        return Key(self.level[groups], self.position[groups])


class Positions(NamedTuple):
    """Each group's series, and its position along that. Without an order, positions are NaN."""

    series: Ints
    position: Floats
    clock: Clock | None = None  # only in alerts, and with a season
    keys: tuple[Key, ...] = ()  # only if the groups learn along several keys

    def take(self, groups: Ints | slice) -> "Positions":
        """Return the positions of these groups."""
        clock = self.clock and Clock(self.clock.tick[groups], self.clock.step)
        keys = tuple(key.take(groups) for key in self.keys)
        return Positions(self.series[groups], self.position[groups], clock, keys)


@dataclass(frozen=True)
class Chain:
    """Groups in the order of their series and positions."""

    series: Ints  # numbered from 0
    steps: Floats  # to the next group, in median steps; infinite if that is no neighbour

    @classmethod
    def of(cls, positions: Positions, chosen: Bools) -> tuple["Chain", Ints]:
        """Return the chain of the chosen groups, and their numbers in its order."""
        series, position = positions.series, positions.position
        order = np.flatnonzero(chosen)[np.lexsort((position[chosen], series[chosen]))]
        opens = np.diff(series[order]) != 0
        steps = np.where(opens, np.nan, np.diff(position[order]))
        usual = np.median(steps[steps > 0]) if (steps > 0).any() else np.nan
        steps = np.where(np.isnan(steps / usual), np.inf, np.maximum(steps / usual, _SHORTEST_STEP))
        return cls(np.r_[0, np.cumsum(opens)], steps), order

    @property
    def has_intercepts(self) -> bool:
        """Whether A is identified: there are several series, and some have several groups."""
        return bool(0 < self.series[-1] < len(self.series) - 1)

    @cached_property
    def processes(self) -> list["_AR1"]:
        """The candidates for R, each with its prior probability."""
        if np.isinf(self.steps).all():
            return [_AR1.along(self.steps, *_UNCORRELATED, 1.0)]
        each = (1 - _PRIOR_OF_UNCORRELATED) / len(_CORRELATIONS)
        correlated = [_AR1.along(self.steps, *one, each) for one in _CORRELATIONS]
        return [_AR1.along(self.steps, *_UNCORRELATED, _PRIOR_OF_UNCORRELATED), *correlated]


class _AR1(NamedTuple):
    """An AR(1) process of unit variance, as the two bands of its precision matrix."""

    diagonal: Floats
    off_diagonal: Floats
    log_determinant: float
    rho: float
    prior: float

    @classmethod
    def along(cls, steps: Floats, rho: float, length: float, prior: float) -> "_AR1":
        # Each value, given the one before, has the precision 1/(1 - correlation^2).
        correlation, precision = np.exp(-steps / length), -1 / np.expm1(-2 * steps / length)
        diagonal = np.r_[1, precision] + np.r_[correlation**2 * precision, 0]
        return cls(diagonal, -correlation * precision, np.log(precision).sum(), rho, prior)


class Prediction(NamedTuple):
    """The mean and variance of each group's true value given the other groups, and gamma."""

    mean: Floats
    variance: Floats
    slope: float = 0.0


class _Model:
    """The model at one (sigma, rho, length), for any kappa. V is the covariance of R + U + e."""

    def __init__(
        self, columns: Floats, noise: Floats, chain: Chain, ar: _AR1, sigma: float
    ) -> None:
        """``columns`` is (2 or 3, group), and holds x, ones, and perhaps z."""
        self.columns, self.noise, self.series = columns, noise, chain.series
        of_r, self.of_u = sigma**2 * ar.rho, sigma**2 * (1 - ar.rho)
        # With the diagonal D = Var(U + e) and R's precision Q, Woodbury's identity gives
        # V^-1 = D^-1 - D^-1 (Q + D^-1)^-1 D^-1, where Q + D^-1 is tridiagonal.
        self.d = noise + self.of_u
        self.bands: list[Any] = [ar.diagonal / of_r + 1 / self.d, ar.off_diagonal / of_r]
        self.pivots, multipliers, _ = scipy.linalg.lapack.dpttrf(*self.bands)
        scaled = columns / self.d
        inner = scipy.linalg.lapack.dpttrs(self.pivots, multipliers, scaled.T)[0].T
        self.solved = scaled - inner / self.d  # V^-1 times each column
        log_determinant = np.log(self.pivots * self.d * of_r).sum() - ar.log_determinant
        self.log_weight = np.log(ar.prior) - log_determinant / 2

    @cached_property
    def _by_series(self) -> Floats:
        return np.array([np.bincount(self.series, one) for one in self.solved])

    @cached_property
    def _products(self) -> Floats:
        products: Floats = np.einsum("ai,bi->ab", self.columns, self.solved)
        return products

    def _regression(self, kappa: float) -> tuple[Floats, Floats, float]:
        """Return (a, gamma) by generalised least squares, their covariance, and ``loglik``."""
        products, loglik = self._products.copy(), self.log_weight
        if kappa:  # Sherman and Morrison's formula adds the intercept of each series to V
            growth = 1 + kappa**2 * self._by_series[1]
            products -= (self._by_series * kappa**2 / growth) @ self._by_series.T
            loglik -= np.log(growth).sum() / 2
        products[2:, 2:] += SLOPE_SD**-2
        covariance = np.linalg.inv(products[1:, 1:])
        fitted = covariance @ products[1:, 0]
        squares = products[0, 0] - fitted @ products[1:, 0]
        return fitted, covariance, loglik - (squares - np.log(np.linalg.det(covariance))) / 2

    def loglik(self, kappa: float) -> float:
        """Return the log marginal likelihood, plus the log prior of (rho, length)."""
        return self._regression(kappa)[2]

    @cached_property
    def _diagonal(self) -> Floats:
        """The diagonal of V^-1. That of a tridiagonal inverse follows from the pivots both ways."""
        backward = scipy.linalg.lapack.dpttrf(self.bands[0][::-1], self.bands[1][::-1])[0][::-1]
        diagonal: Floats = (1 - 1 / (self.pivots + backward - self.bands[0]) / self.d) / self.d
        return diagonal

    def predict(self, kappa: float) -> Prediction:
        """Predict each group from the others, without fitting again (Dubrule 1983).

        If P is the precision matrix of x with a and gamma integrated out, the prediction of x_i
        misses it by (P x)_i/P_ii, and that error has the variance 1/P_ii.
        """
        fitted, covariance, _ = self._regression(kappa)
        solved, diagonal = self.solved, self._diagonal
        if kappa:
            pull = solved[1] / (kappa**-2 + self._by_series[1])[self.series]
            diagonal = diagonal - pull * solved[1]
            solved = solved - pull * self._by_series[:, self.series]
        diagonal = diagonal - np.einsum("ai,ab,bi->i", solved[1:], covariance, solved[1:])
        miss = (solved[0] - fitted @ solved[1:]) / diagonal
        variance = np.maximum(1 / diagonal - self.noise, self.of_u)
        return Prediction(self.columns[0] - miss, variance, float(fitted[1:].sum()))


class Mixture:
    """The running mean and variance of a mixture, whose components are never all in memory."""

    def __init__(self) -> None:
        self.log_total, self.mean, self.variance = np.array(-np.inf), np.zeros(()), np.zeros(())

    def add(self, log_weight: Floats | float, mean: Floats, variance: Floats) -> None:
        """Add a component, whose weight need not be normalised."""
        self.log_total = np.logaddexp(self.log_total, log_weight)
        share, gap = np.exp(log_weight - self.log_total), mean - self.mean
        self.mean = self.mean + share * gap
        self.variance = (1 - share) * (self.variance + share * gap**2) + share * variance


def predict(
    observed: Floats,
    noise: Floats,
    informs: Bools,
    chain: Chain,
    covariate: Floats | None = None,
    least_sigma: float = _LEAST_SIGMA,
    capped: Bools | bool = False,
) -> Prediction:
    """Predict each group's true value from the other groups.

    Each array has an entry for each group, in the order of ``chain``. ``noise`` is the variance of
    the sampling error. Only the groups marked in ``informs`` have a weight in the predictions.
    ``least_sigma`` is in typical standard errors. The influence of ``capped`` groups is already
    bounded.
    """
    centre, typical = np.median(observed[informs]), float(np.median(noise[informs]))
    observed = observed - centre
    columns = [observed, np.ones(len(noise))]
    if covariate is not None:
        columns.append(covariate - np.median(covariate[informs]))
    # The median and its MAD keep outliers out of the first fit, and that keeps jumps out of the
    # second.
    variance = (np.median(np.abs(observed[informs])) / scipy.special.ndtri(0.75)) ** 2
    found = Prediction(0 * observed, np.full(len(noise), variance))
    working_noise = noise + ~informs * UNINFORMATIVE * (variance + typical + observed**2)
    for fit in range(2):
        surplus = surplus_variance(observed, noise, found) * (informs & np.logical_not(capped))
        if fit == 0 or surplus.any():
            found = _model_average(
                np.array(columns), working_noise + surplus, typical, chain, least_sigma
            )
    return found._replace(mean=found.mean + centre)


def surplus_variance(observed: Floats, noise: Floats, prediction: Prediction) -> Floats:
    """Return what must be added to each group's noise in order to bound its influence."""
    most = _MOST_RESIDUAL**2 * (noise + prediction.variance)
    return np.maximum((observed - prediction.mean) ** 2 - most, 0.0)


def _model_average(
    columns: Floats, noise: Floats, typical: float, chain: Chain, least_sigma: float
) -> Prediction:
    """Average the predictions over the grid. ``typical`` is the median variance of the noise."""
    # sigma runs up to three times the spread of the observed values, and kappa over the same range.
    precision = 1 / (noise + typical + np.median(columns[0] ** 2))
    most = 3 * np.sqrt(np.average(columns[0] ** 2, weights=precision) + typical)
    sigmas = np.geomspace(max(least_sigma * np.sqrt(typical), most / _WIDEST_RATIO), most, _SIGMAS)
    kappas = [0.0, *sigmas[1::2]] if chain.has_intercepts else [0.0]
    points = list(product(chain.processes, sigmas))
    models = (_Model(columns, noise, chain, *point) for point in cancellation.tracked(points))
    loglik = np.array([[model.loglik(kappa) for kappa in kappas] for model in models])
    weights = np.exp(loglik - np.nanmax(loglik))
    weights = np.where(weights > _NEGLIGIBLE, weights, 0.0)
    mixture, slope = Mixture(), 0.0
    for point, by_kappa in zip(cancellation.tracked(points), weights / weights.sum(), strict=True):
        if by_kappa.any():  # fitted again, since all models together would take much memory
            model = _Model(columns, noise, chain, *point)
            for place in np.flatnonzero(by_kappa):
                found = model.predict(kappas[place])
                mixture.add(np.log(by_kappa[place]), found.mean, found.variance)
                slope += by_kappa[place] * found.slope
    return Prediction(mixture.mean, mixture.variance, slope)
