"""The empirical Bayes prior of the GPD's shape xi: a contaminated normal on a grid.

    p(xi | mu, tau) = 0.98 Normal(xi; mu, tau^2) + 0.02 wide(xi)

The wide part stands for groups whose tail has nothing to do with the others', so that they are not
shrunk and do not bend the prior. The hyperprior is uniform on a grid of (mu, tau), and each point
of that grid is a candidate prior. With group i's likelihood L_i, a candidate's posterior weight is

    w(mu, tau) = prod_i m_i(mu, tau),   where m_i = integral of L_i(xi) p(xi | mu, tau).

Its logarithm is a sum over groups, so it merges across blocks. Group i's own prior is the average
of the candidates with the weights w/m_i, which leaves its own data out. See step 2 of
docs/methods/borrowing.md.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from tailaccessor.estimators.gpd.distribution import LEAST_REGULAR
from tailaccessor.estimators.gpd.posterior import WEAK, Posterior
from tailaccessor.numerics.arrays import Bools, Floats, Ints, product

# The grid of shapes. Its step is just below the smallest tau. Stored tails hold a probability for
# each of its points, so a change needs a new version of their format.
LEAST, MOST, _STEP = LEAST_REGULAR, 2.5, 0.025
GRID_SIZE = round((MOST - LEAST) / _STEP) + 1
_SHAPES = np.linspace(LEAST, MOST, GRID_SIZE)
_EDGES = np.append(_SHAPES, MOST + _STEP) - _STEP / 2
# The grid of tau runs from shapes that are alike to shapes that have little to lend each other.
# That of mu stops two of the largest tau below the end of the shapes.
_TAUS = np.array([0.03, 0.06, 0.1, 0.15, 0.22, 0.32, 0.45])
_MUS = _SHAPES[_SHAPES <= 1.6]
# The weight of the wide part is a modelling choice, measured in docs/measured/borrowing.md.
_CONTAMINATION = 0.02
_WIDE_PART = _CONTAMINATION * WEAK.density(_SHAPES) / WEAK.density(_SHAPES).sum()
# So many marginal likelihoods are multiplied before a logarithm is taken, which saves most of the
# time. The wide part keeps each of them far enough from 0 that the product cannot underflow.
_FOLD = 16
# Candidates below this share of the best weight are dropped. Leaving one group out changes the
# ratio of two weights by far less.
_NEGLIGIBLE = 1e-9


@cache
def _candidates() -> Floats:
    """Return p(xi | mu, tau) as probabilities, with the shape (candidate, xi)."""
    scores = (_SHAPES - _MUS[:, None, None]) / _TAUS[:, None]
    normal = np.exp(-(scores**2) / 2).reshape(-1, len(_SHAPES))
    normal /= normal.sum(axis=1, keepdims=True)
    mixed: Floats = (1 - _CONTAMINATION) * normal + _WIDE_PART
    return mixed


def log_marginal(flat: Posterior, counted: Bools) -> Floats:
    """Return log w for each candidate, from the likelihoods ``flat`` of the ``counted`` groups."""
    each = product(_binned(flat)[counted], _candidates().T)
    whole = len(each) // _FOLD * _FOLD
    products = each[:whole].reshape(_FOLD, -1, each.shape[1]).prod(axis=0)
    total: Floats = np.log(products).sum(axis=0) + np.log(each[whole:]).sum(axis=0)
    return total


def without_data() -> Floats:
    """Return log w for no groups at all."""
    return np.zeros(len(_candidates()))


def average_shape(log_weights: Floats) -> tuple[Floats, Floats]:
    """Return the posterior mean and variance of E xi, for each row of a (fit, candidate) table."""
    weights = scipy.special.softmax(log_weights, axis=1)
    averages = np.einsum("ij,j->i", _candidates(), _SHAPES)
    mean = weights @ averages
    return mean, (weights * (averages - mean[:, None]) ** 2).sum(axis=1)


class ShapePrior(NamedTuple):
    """The candidates that the data leave, as (candidate, xi), and their weights w."""

    candidates: Floats
    weights: Floats

    @classmethod
    def given(cls, log_weights: Floats) -> "ShapePrior":
        """Build the prior from the ``log_marginal`` of all groups."""
        weights = np.exp(log_weights - log_weights.max())
        kept = weights > _NEGLIGIBLE
        return cls(_candidates()[kept], weights[kept])

    @classmethod
    def fixed(cls, probabilities: Floats) -> "ShapePrior":
        """Build a prior with one candidate, which is the same for every group."""
        return cls(probabilities[None, :], np.ones(1))

    @property
    def probabilities(self) -> Floats:
        """The predictive probability of each shape on the grid, for a new group."""
        return self.weights @ self.candidates / self.weights.sum()

    def leave_one_out(self, flat: Posterior, counted: Bools) -> Floats:
        """Return each group's prior from the other groups, as (group, xi) and up to a factor.

        Only the groups that were ``counted`` in the weights need to be taken out of them.
        """
        if len(self.weights) == 1:
            return np.repeat(self.candidates, len(flat.shape), axis=0)
        own = np.where(counted[:, None], product(_binned(flat), self.candidates.T), 1.0)
        return product(self.weights / own, self.candidates)

    def quantiles(self, shares: tuple[float, ...]) -> Floats:
        """Return the shapes below which these shares of new groups lie."""
        shapes: Floats = np.interp(shares, np.r_[0, np.cumsum(self.probabilities)], _EDGES)
        return shapes


def wide_where(alone: Bools, priors: Floats) -> Floats:
    """Return the (group, xi) priors, with the wide density alone in the chosen groups."""
    return np.where(alone[:, None], _WIDE_PART / _CONTAMINATION, priors)


def density_at(priors: Floats, shape: Floats) -> Floats:
    """Interpolate each group's prior at its own shapes, which are given as (group, point)."""
    left, share = _cells(shape)
    return priors.take(left) * (1 - share) + priors.take(left + 1) * share


def normal_part(priors: Floats, shape: Floats) -> Floats:
    """Return the probability around each of a group's shapes, without the prior's wide part."""
    normal = np.maximum(priors / priors.sum(axis=1, keepdims=True) - _WIDE_PART, 0.0)
    return density_at(normal, shape) * np.gradient(shape, axis=1) / _STEP


def log_bayes_factor(priors: Floats, flat: Posterior) -> Floats:
    """Return each group's log Bayes factor for the wide density against the normal part."""
    wide = np.interp(flat.shape, _SHAPES, _WIDE_PART / _CONTAMINATION)
    under_wide = (flat.density * wide * np.gradient(flat.shape, axis=1) / _STEP).sum(axis=1)
    return np.log(under_wide / (flat.density * normal_part(priors, flat.shape)).sum(axis=1))


def _binned(flat: Posterior) -> Floats:
    """Integrate each group's normalised likelihood over the cells of the grid, as (group, xi).

    A short group's own points lie further apart than the grid's. Binning the points themselves
    would leave gaps, at the same places in every group, and the prior would settle between the
    gaps.
    """
    return np.diff(flat.below(_EDGES), axis=1)


def _cells(shape: Floats) -> tuple[Ints, Floats]:
    """Find each shape in a flattened (group, xi) table: the entry below it, and how far past it."""
    place = (shape - LEAST) / _STEP
    left = np.minimum(place.astype(np.int64), len(_SHAPES) - 2)
    return left + len(_SHAPES) * np.arange(len(shape))[:, None], place - left
