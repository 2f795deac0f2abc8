"""What all the other groups predict for each group.

    observed = line in a covariate + its series' level + a slow wave + a term of its own + noise

The wave is a stationary AR(1) along each series, with steps of any length. Its precision matrix is
tridiagonal, so time and memory are linear in the number of groups. The predictions are averaged
over a grid of spreads and waves, each weighed by its marginal likelihood.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from tailaccessor.core import pace
from tailaccessor.core.arrays import Bools, Floats, Ints

# The wave's share of the variance, and the steps in which its correlation falls to 1/e.
_WAVES = ((0.85, 3.0), (0.85, 20.0), (0.98, 60.0))
_NO_WAVE, _CHANCE_OF_NO_WAVE = (1e-9, 1.0), 0.3
_SPREADS = 8  # on the grid
# In typical standard errors. Groups that look alike may still differ in values too rare to be seen.
_LEAST_SPREAD = 0.5
_WIDEST = 1e3  # ratio of the spreads, so that the grid stays fine
_SLOPE_SPREAD = 0.3  # of its prior, which is centred on 0
_FAR_OUT = 4.0  # standard errors, beyond which a group's say in the others stops growing
_MUTED = 1e4  # how many times less say a group has that does not lend
_NEGLIGIBLE = 1e-3  # of the best model's weight
_SHORTEST_STEP = 1e-3  # of the usual one; equal labels would make the precision infinite


class Places(NamedTuple):
    """Each group's series, and its position along that. Without an order, positions are NaN."""

    series: Ints
    position: Floats


@dataclass(frozen=True)
class Chain:
    """Groups in the order of their series and positions."""

    series: Ints  # numbered from 0
    steps: Floats  # to the next group, in usual steps; infinite if that is no neighbour

    @classmethod
    def of(cls, places: Places, rows: Bools) -> tuple["Chain", Ints]:
        """Of the chosen rows, and their numbers in that order."""
        order = np.flatnonzero(rows)[np.lexsort((places.position[rows], places.series[rows]))]
        opens = np.diff(places.series[order]) != 0
        steps = np.where(opens, np.nan, np.diff(places.position[order]))
        usual = np.median(steps[steps > 0]) if (steps > 0).any() else np.nan
        steps = np.where(np.isnan(steps / usual), np.inf, np.maximum(steps / usual, _SHORTEST_STEP))
        return cls(np.r_[0, np.cumsum(opens)], steps), order

    @property
    def has_levels(self) -> bool:
        """Whether there are several series, and some have several groups."""
        return bool(0 < self.series[-1] < len(self.series) - 1)

    @cached_property
    def waves(self) -> list["_Wave"]:
        """The candidates, each with its prior probability."""
        if np.isinf(self.steps).all():
            return [_Wave.along(self.steps, *_NO_WAVE, 1.0)]
        each = (1 - _CHANCE_OF_NO_WAVE) / len(_WAVES)
        waves = [_Wave.along(self.steps, *wave, each) for wave in _WAVES]
        return [_Wave.along(self.steps, *_NO_WAVE, _CHANCE_OF_NO_WAVE), *waves]


class _Wave(NamedTuple):
    """An AR(1) of unit variance, as the two bands of its precision matrix."""

    diagonal: Floats
    beside: Floats
    log_determinant: float
    share: float
    prior: float

    @classmethod
    def along(cls, steps: Floats, share: float, length: float, prior: float) -> "_Wave":
        correlation, gain = np.exp(-steps / length), -1 / np.expm1(-2 * steps / length)
        diagonal = np.r_[1, gain] + np.r_[correlation**2 * gain, 0]
        return cls(diagonal, -correlation * gain, np.log(gain).sum(), share, prior)


class Prediction(NamedTuple):
    """Of each group's true value, from the other groups alone; and the covariate's slope."""

    mean: Floats
    variance: Floats
    slope: float = 0.0


class _Model:
    """One point of the grid. V is the covariance of what was observed, given the line."""

    def __init__(
        self, columns: Floats, noise: Floats, chain: Chain, wave: _Wave, spread: float
    ) -> None:
        """``columns`` are the observed values, ones, and perhaps a centred covariate."""
        self.columns, self.noise, self.series = columns, noise, chain.series
        of_wave, self.apart = spread**2 * wave.share, spread**2 * (1 - wave.share)
        self.own = noise + self.apart
        # Woodbury's identity: 1/V = 1/own - 1/own (precision + 1/own)^-1 1/own.
        self.bands = wave.diagonal / of_wave + 1 / self.own, wave.beside / of_wave
        self.pivots, multipliers, _ = scipy.linalg.lapack.dpttrf(*self.bands)
        scaled = columns / self.own
        smooth = scipy.linalg.lapack.dpttrs(self.pivots, multipliers, scaled.T)[0].T
        self.solved = scaled - smooth / self.own
        log_determinant = np.log(self.pivots * self.own * of_wave).sum() - wave.log_determinant
        self.log_weight = np.log(wave.prior) - log_determinant / 2

    @cached_property
    def _by_series(self) -> Floats:
        return np.array([np.bincount(self.series, one) for one in self.solved])

    @cached_property
    def _products(self) -> Floats:
        products: Floats = np.einsum("ai,bi->ab", self.columns, self.solved)
        return products

    def _line(self, level: float) -> tuple[Floats, Floats, float]:
        """Its coefficients, their covariance and the log-likelihood, at this spread of levels."""
        products, loglik = self._products.copy(), self.log_weight
        if level:
            growth = 1 + level**2 * self._by_series[1]
            products -= (self._by_series * level**2 / growth) @ self._by_series.T
            loglik -= np.log(growth).sum() / 2
        products[2:, 2:] += _SLOPE_SPREAD**-2
        covariance = np.linalg.inv(products[1:, 1:])
        line = covariance @ products[1:, 0]
        misfit = products[0, 0] - line @ products[1:, 0]
        return line, covariance, loglik - (misfit - np.log(np.linalg.det(covariance))) / 2

    def loglik(self, level: float) -> float:
        """With the line integrated out, and the wave's prior."""
        return self._line(level)[2]

    @cached_property
    def _diagonal(self) -> Floats:
        """Of 1/V. That of a tridiagonal inverse follows from the pivots in both directions."""
        backward = scipy.linalg.lapack.dpttrf(*(band[::-1] for band in self.bands))[0][::-1]
        diagonal: Floats = (1 - 1 / (self.pivots + backward - self.bands[0]) / self.own) / self.own
        return diagonal

    def predict(self, level: float) -> Prediction:
        """If P is 1/V with the line integrated out, leaving i out misses it by (P x)_i/P_ii."""
        (line, covariance, _), solved, diagonal = self._line(level), self.solved, self._diagonal
        if level:
            pull = solved[1] / (level**-2 + self._by_series[1])[self.series]
            diagonal = diagonal - pull * solved[1]
            solved = solved - pull * self._by_series[:, self.series]
        diagonal = diagonal - np.einsum("ai,ab,bi->i", solved[1:], covariance, solved[1:])
        miss = (solved[0] - line @ solved[1:]) / diagonal
        variance = np.maximum(1 / diagonal - self.noise, self.apart)
        return Prediction(self.columns[0] - miss, variance, line[1:].sum())


class Mixture:
    """The mean and variance of a mixture, as its components come in. They are never all held."""

    def __init__(self) -> None:
        self.log_total, self.mean, self.variance = np.array(-np.inf), np.zeros(()), np.zeros(())

    def add(self, log_weight: Floats | float, mean: Floats, variance: Floats) -> None:
        """One more component."""
        self.log_total = np.logaddexp(self.log_total, log_weight)
        share, gap = np.exp(log_weight - self.log_total), mean - self.mean
        self.mean = self.mean + share * gap
        self.variance = (1 - share) * (self.variance + share * gap**2) + share * variance


def predict(
    observed: Floats, noise: Floats, lends: Bools, chain: Chain, covariate: Floats | None = None
) -> Prediction:
    """``noise`` is the variance of each group's error. Only the groups in ``lends`` have a say."""
    centre, typical = np.median(observed[lends]), float(np.median(noise[lends]))
    observed = observed - centre
    columns = [observed, np.ones(len(noise))]
    if covariate is not None:
        columns.append(covariate - np.median(covariate[lends]))
    # A first guess keeps freaks out of the first fit, and that fit keeps jumps out of the second.
    variance = (np.median(np.abs(observed[lends])) / scipy.special.ndtri(0.75)) ** 2
    found = Prediction(0 * observed, np.full(len(noise), variance))
    muted = noise + ~lends * _MUTED * (variance + typical + observed**2)
    for fit in range(2):
        surplus = (observed - found.mean) ** 2 - _FAR_OUT**2 * (noise + found.variance)
        surplus = np.maximum(surplus, 0.0) * lends
        if fit == 0 or surplus.any():
            found = _averaged(np.array(columns), muted + surplus, typical, chain)
    return found._replace(mean=found.mean + centre)


def _averaged(columns: Floats, noise: Floats, typical: float, chain: Chain) -> Prediction:
    say = 1 / (noise + typical + np.median(columns[0] ** 2))
    most = 3 * np.sqrt(np.average(columns[0] ** 2, weights=say) + typical)
    spreads = np.geomspace(max(_LEAST_SPREAD * np.sqrt(typical), most / _WIDEST), most, _SPREADS)
    levels = [0.0, *spreads[1::2]] if chain.has_levels else [0.0]
    points = list(product(chain.waves, spreads))
    models = (_Model(columns, noise, chain, *point) for point in pace.paced(points))
    loglik = np.array([[model.loglik(level) for level in levels] for model in models])
    weights = np.exp(loglik - np.nanmax(loglik))
    weights = np.where(weights > _NEGLIGIBLE, weights, 0.0)
    mixture, slope = Mixture(), 0.0
    for point, row in zip(pace.paced(points), weights / weights.sum(), strict=True):
        if row.any():  # fitted again, since all models together would take much memory
            model = _Model(columns, noise, chain, *point)
            for place in np.flatnonzero(row):
                found = model.predict(levels[place])
                mixture.add(np.log(row[place]), found.mean, found.variance)
                slope += row[place] * found.slope
    return Prediction(mixture.mean, mixture.variance, slope)
