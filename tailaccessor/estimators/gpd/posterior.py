"""The Bayesian posterior of a GPD's shape and scale, under a prior that is flat in log scale.

    p(shape | y) is proportional to prior(shape) * integral of L(shape, scale)^(1/D) d log scale,

where D is the design effect. The integral is taken by Laplace's method at a few shapes, and
interpolated to a fine grid. Both lie where the group's own likelihood does, so any sample size is
served alike. See "The posterior interval" in docs/methods/mean.md.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial.chebyshev import chebvander
from numpy.polynomial.hermite_e import hermegauss

from tailaccessor.estimators.gpd.excesses import Excesses
from tailaccessor.estimators.gpd.likelihood import MAX_POSITION, Fit, fit_scale
from tailaccessor.estimators.gpd.likelihood_region import position_at_drop
from tailaccessor.estimators.gpd.region import Region
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.numerics.solvers import falling_root

# Chebyshev nodes make polynomial interpolation stable. The tests compare the limits from these
# grids with a direct numerical integral.
_NODES = -np.cos(np.pi * (np.arange(12) + 0.5) / 12)
_GRID = -np.cos(np.pi * np.arange(81) / 80)  # dense at the ends, where a posterior may pile up
_INTERPOLATION = np.linalg.solve(
    chebvander(_NODES, len(_NODES) - 1).T, chebvander(_GRID, len(_NODES) - 1).T
)
# The best scales at the first nodes are interpolated, to start the search at the later ones.
_FIRST_NODES = np.array([1, 4, 7, 10])
_LATER_NODES = np.delete(np.arange(len(_NODES)), _FIRST_NODES)
_FROM_FIRST = np.linalg.solve(
    chebvander(_NODES[_FIRST_NODES], 3).T, chebvander(_NODES[_LATER_NODES], 3).T
)
_OFFSET = 1.5  # log(1.5 + shape) has a standard error of at most 1/sqrt(k), whatever the shape
_REACH = 5.5  # in standard errors; the likelihood beyond is about 1e-6 of its peak
_DROP = 11.0  # of the log-likelihood, which leaves out a probability of about 1e-6
_NARROWEST = 0.005  # range of shapes, for groups whose likelihood peaks far outside the prior
# A function's extremes over a circle of normal scores are read at so many points.
_ANGLES = np.linspace(0, 2 * np.pi, 32, endpoint=False)
_SCORES = np.array([-2.0, 0.0, 2.0])  # normal scores at which the scale's quantiles are kept

# Gauss-Hermite quadrature with five nodes is exact for polynomials up to degree 9.
_HERMITE, _WEIGHTS = hermegauss(5)
QUADRATURE = np.outer(_WEIGHTS, _WEIGHTS).reshape(-1) / _WEIGHTS.sum() ** 2


class Prior(NamedTuple):
    """A density for the shape, up to a factor, and the range outside which it is 0."""

    density: Callable[[Floats], Floats]
    least: float
    most: float


# The mean exists. The mode is 1/2, and the density falls to 0 at the pole.
FINITE_MEAN = Prior(lambda shape: (1 - np.maximum(shape, 0)) * np.exp(2 * shape), -1.0, 1.0)
# About as much as two or three excesses say: nearly all real tails have shapes from -1 to 1.5.
WEAK = Prior(lambda shape: (1 + ((shape - 0.25) / 1.2) ** 2) ** -3, -1.0, 5.0)


@dataclass(frozen=True)
class Posterior:
    """Arrays of (group, point) along each group's own grid of shapes."""

    shape: Floats
    density: Floats  # up to a factor
    log_scales: Floats  # given the shape, for each of _SCORES; the largest excess is the unit
    unit: Floats

    def take(self, groups: Ints | slice) -> "Posterior":
        """Return the posteriors of these groups."""
        return Posterior(
            self.shape[groups], self.density[groups], self.log_scales[:, groups], self.unit[groups]
        )

    def times(self, prior: Floats) -> "Posterior":
        """Return the posterior under a prior that has these densities at ``shape``."""
        return Posterior(self.shape, self.density * prior, self.log_scales, self.unit)

    @cached_property
    def _cumulative(self) -> Floats:
        """The probability below each point."""
        cells = np.diff(self.shape, axis=1) * (self.density[:, 1:] + self.density[:, :-1])
        shares = np.nan_to_num(cells / cells.sum(axis=1, keepdims=True))
        return np.pad(np.cumsum(shares, axis=1), ((0, 0), (1, 0)))

    def below(self, shapes: Floats) -> Floats:
        """Return the probability of a shape below each of these, as (group, shape)."""
        # With the groups laid end to end, one interpolation serves them all.
        offset = (np.ptp(self.shape) + 1) * np.arange(len(self.shape))[:, None]
        wanted = np.clip(shapes, self.shape[:, :1], self.shape[:, -1:]) + offset
        return np.interp(wanted, (self.shape + offset).reshape(-1), self._cumulative.reshape(-1))

    def at_scores(self, for_shape: Floats, for_scale: Floats) -> tuple[Floats, Floats]:
        """Shapes and scales, as (group, point), from pairs of independent standard normal scores.

        The first score picks the shape's quantile, and the second the scale's given that shape.
        """
        groups, width = self.shape.shape
        # With 2 added for each group, one interpolation serves all groups.
        group = np.arange(groups)[:, None]
        below = self._cumulative + 2 * group
        wanted = np.clip(scipy.special.ndtr(for_shape), 1e-9, 1 - 1e-9) + 2 * group
        place = np.interp(wanted, below.reshape(-1), np.arange(groups * width))
        left = np.minimum(place.astype(np.int64), (group + 1) * width - 2)

        def read(table: Floats) -> Floats:
            first, second = table.take(left), table.take(left + 1)
            between: Floats = first + (place - left) * (second - first)
            return between

        shape, (low, middle, high) = read(self.shape), map(read, self.log_scales)
        step = for_scale / _SCORES[-1]
        log_scale = middle + step * (high - low) / 2 + step**2 * ((high + low) / 2 - middle)
        # A bounded tail must reach the largest excess.
        return shape, np.maximum(np.exp(log_scale), -shape) * self.unit[:, None]

    def points(self) -> tuple[Floats, Floats]:
        """Shapes and scales, as (group, point), whose average under ``QUADRATURE`` is the mean."""
        for_shape, for_scale = np.meshgrid(_HERMITE, _HERMITE)
        return self.at_scores(for_shape.reshape(-1), for_scale.reshape(-1))

    def region(self, z: float) -> Region:
        """Return a circle of scores.

        A function's extremes on it are, to first order, its quantiles.
        """
        shape, scale = self.at_scores(z * np.cos(_ANGLES), z * np.sin(_ANGLES))
        return Region(shape, scale, np.ones(shape.shape, dtype=bool))


@dataclass(frozen=True)
class ShapeLikelihood:
    """Each group's likelihood with the scale integrated out, at a few shapes within ``ends``."""

    ends: Floats
    at_nodes: Floats  # as (quantity, group, node): its logarithm, then the log scale at _SCORES
    unit: Floats

    @classmethod
    def of(
        cls, excesses: Excesses, fit: Fit, design_effect: Floats, least: float, most: float
    ) -> "ShapeLikelihood":
        """Integrate the scale out for shapes in that range, with the log-likelihood over D."""
        centre = _OFFSET + np.clip(fit.shape, least, most)
        reach = np.exp(_REACH * np.sqrt(design_effect / excesses.observed))
        low = np.fmax(centre / reach - _OFFSET, _lowest_shape(excesses, fit, design_effect, most))
        ends = np.clip([low, centre * reach - _OFFSET], least, most)
        ends[1] = np.maximum(ends[1], ends[0] + _NARROWEST)
        shapes, count = _spaced(ends, _NODES), len(design_effect)
        at_nodes = np.empty((1 + len(_SCORES), *shapes.shape))

        def solve(nodes: Ints, ridge: Floats) -> Floats:
            """Fill in these nodes by one search, which saves time, and return their ridge."""
            groups, shape = np.arange(count).repeat(len(nodes)), shapes[:, nodes].ravel()
            guess = np.exp(ridge.ravel()) / (_OFFSET + shape)
            found, scale = _given_shape(excesses.take(groups), guess, shape, design_effect[groups])
            at_nodes[:, :, nodes] = found.reshape(len(found), count, len(nodes))
            return np.log(scale * (_OFFSET + shape)).reshape(count, len(nodes))

        # Along the likelihood's ridge, log(scale (_OFFSET + shape)) is nearly constant.
        at_fit = np.log(fit.scale * (_OFFSET + fit.shape))
        ridge = solve(_FIRST_NODES, at_fit.repeat(len(_FIRST_NODES)))
        solve(_LATER_NODES, np.einsum("ij,jk->ik", ridge, _FROM_FIRST))
        return cls(ends, at_nodes, excesses.unit)

    def plus(self, term: Callable[[Floats, Floats], Floats]) -> "ShapeLikelihood":
        """Add a function of the shapes and their median scales to the log-likelihood."""
        loglik, *log_scales = self.at_nodes
        loglik = loglik + term(_spaced(self.ends, _NODES), np.exp(log_scales[1]))
        return ShapeLikelihood(self.ends, np.array([loglik, *log_scales]), self.unit)

    def flat(self, with_scales: bool = True) -> Posterior:
        """Return the posterior under a flat prior."""
        nodes = self.at_nodes if with_scales else self.at_nodes[:1]
        # einsum, unlike a BLAS product, rounds alike whatever the other groups are.
        on_grid = np.einsum("aij,jk->aik", nodes, _INTERPOLATION)
        density = np.exp(on_grid[0] - on_grid[0].max(axis=1, keepdims=True))
        return Posterior(_spaced(self.ends, _GRID), density, on_grid[1:], self.unit)


def average(at_points: Floats) -> Floats:
    """Return the posterior mean of a function, from its values at ``Posterior.points``."""
    mean: Floats = np.einsum("ij,j->i", at_points, QUADRATURE)
    return mean


def under(prior: Prior, excesses: Excesses, fit: Fit, design_effect: Floats) -> Posterior:
    """Return the posterior of each group alone."""
    flat = ShapeLikelihood.of(excesses, fit, design_effect, prior.least, prior.most).flat()
    return flat.times(prior.density(flat.shape))


def _spaced(ends: Floats, points: Floats) -> Floats:
    """Points from -1 to 1 as each group's shapes, evenly in log(_OFFSET + shape)."""
    low, high = ends[:, :, None]
    growth = np.log((_OFFSET + high) / (_OFFSET + low))
    shapes: Floats = np.minimum(low + (_OFFSET + low) * np.expm1(growth * (1 + points) / 2), high)
    return shapes


def _lowest_shape(excesses: Excesses, fit: Fit, design_effect: Floats, most: float) -> Floats:
    """Return the grid's lowest shape. Below it the likelihood plunges too fast to interpolate."""
    drop = _DROP * design_effect
    beyond = np.flatnonzero(fit.shape > most)
    if beyond.size:  # then the drop counts from the best shape that is allowed
        allowed = fit_scale(excesses.take(beyond), most, fit.scale[beyond])
        drop[beyond] += fit.loglik[beyond] - allowed.loglik
    position = position_at_drop(excesses, fit, drop, -1)
    shape = np.expm1(position) * excesses.best_scale(position)
    return np.where(
        position > excesses.min_position, np.minimum(shape, most - 2 * _NARROWEST), -1.0
    )


def _given_shape(
    excesses: Excesses, guess: Floats, shape: Floats, design_effect: Floats
) -> tuple[Floats, Floats]:
    """Return the log of the likelihood's integral over the log scale, and the log scale at _SCORES.

    The best scale comes with them. ``guess`` is where its search starts.
    The scale must pass ``floor`` = max(-shape, 0), so the variable is v = log(scale - floor), in
    which the posterior has a peak for every shape.
    """
    shape = np.where(np.abs(shape) < 1e-9, 1e-9, shape)
    floor, censored = np.maximum(-shape, 0.0), excesses.censored.any()

    def derivatives(groups: Ints, v: Floats, third: bool = False) -> list[Floats]:
        # With r = y/(scale + shape y), and R_j the sum of (1 + shape) r^j, the log-likelihood's
        # derivatives in log scale are R_1 - k, shape R_2 - R_1 and
        # R_1 - 3 shape R_2 + 2 shape^2 R_3. A censored excess has the weight 1.
        part, xi, gap = excesses.take(groups), shape[groups], np.exp(v)
        scale = floor[groups] + gap
        ratio = part.y * xi[:, None]
        ratio += scale[:, None]
        np.divide(part.y, ratio, out=ratio)
        weighed = part.weighed(ratio)
        sums = [np.einsum("ij->i", weighed), np.einsum("ij,ij->i", weighed, ratio)]
        if third:
            sums.append(np.einsum("ij,ij,ij->i", weighed, ratio, ratio))
        sums = [(1 + xi) * total for total in sums]
        if censored:
            sums = [total - xi * part.of_censored(ratio, j + 1) for j, total in enumerate(sums)]
        r1, r2, *r3 = (total / design_effect[groups] for total in sums)
        d1, d2 = r1 - part.observed / design_effect[groups], xi * r2 - r1
        # The chain rule, with d log scale/dv = share, whose logarithm is the prior's in v.
        share = gap / scale
        change = share * (1 - share)
        found = [d1 * share + 1 - share, d2 * share * share + (d1 - 1) * change]
        if third:
            d3 = r1 - 3 * xi * r2 + 2 * xi * xi * r3[0]
            found.append(
                share * (d3 * share * share + 3 * d2 * change) + (d1 - 1) * change * (1 - 2 * share)
            )
        return found

    def slope(groups: Ints, v: Floats) -> tuple[Floats, Floats]:
        first, second = derivatives(groups, v)
        return first, second

    start = np.log(np.maximum(guess - floor, floor / excesses.observed))
    v = falling_root(slope, start, -MAX_POSITION, 30.0, max_step=2.5)
    _, second, third = derivatives(np.arange(len(v)), v, third=True)
    scale, spread = floor + np.exp(v), (-second) ** -0.5
    position = np.log1p(shape / scale)
    loglik = excesses.censored_logs(position) - excesses.observed * np.log(scale)
    # The sum of log(1 + shape y/scale) is shape/scale times that of the best scales.
    loglik -= (1 + shape) / scale * excesses.observed * excesses.best_scale(position)
    # Cornish and Fisher's quantiles of a density with this third derivative at its peak.
    scores = _SCORES[:, None]
    quantiles = v + spread * (scores + third * spread**3 * (scores**2 + 2) / 6)
    integral = loglik / design_effect + v - np.log(scale) + np.log(spread)
    return np.vstack([integral, np.log(floor + np.exp(quantiles))]), scale
