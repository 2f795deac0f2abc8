"""A prior for the shape, learned from many rows.

The rows' shapes are taken to be normal, with an unknown centre and spread. Each pair on a grid is
weighed by the product of the rows' likelihoods under it. The logarithm of that product is a sum
over rows, so it merges across blocks.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from tailaccessor.core.arrays import Bools, Floats, Ints, product
from tailaccessor.estimators.gpd.distribution import LEAST_REGULAR
from tailaccessor.estimators.gpd.posterior import WEAK, Posterior

LEAST, MOST, _STEP = LEAST_REGULAR, 2.5, 0.025
_SHAPES = np.linspace(LEAST, MOST, round((MOST - LEAST) / _STEP) + 1)
_EDGES = np.append(_SHAPES, MOST + _STEP) - _STEP / 2
_CENTRES = _SHAPES[_SHAPES <= 1.6]
# From shapes that are alike to shapes that have little to lend each other.
_SPREADS = np.array([0.03, 0.06, 0.1, 0.15, 0.22, 0.32, 0.45])
_STRANGERS = 0.02  # the share of rows whose tail has nothing to do with the others'
_OF_STRANGERS = _STRANGERS * WEAK.density(_SHAPES) / WEAK.density(_SHAPES).sum()
_FOLD = 16  # rows that share one logarithm
_NEGLIGIBLE = 1e-9  # of the best pair's weight; one row's own vote is far smaller than this ratio


@cache
def _candidates() -> Floats:
    """The probability of each of _SHAPES under each pair of centre and spread."""
    scores = (_SHAPES - _CENTRES[:, None, None]) / _SPREADS[:, None]
    normal = np.exp(-(scores**2) / 2).reshape(-1, len(_SHAPES))
    normal /= normal.sum(axis=1, keepdims=True)
    mixed: Floats = (1 - _STRANGERS) * normal + _OF_STRANGERS
    return mixed


def evidence(flat: Posterior, rows: Bools) -> Floats:
    """The log-likelihood of each candidate, summed over the chosen rows."""
    each = product(_binned(flat)[rows], _candidates().T)
    # Logarithms cost the most. The strangers keep each likelihood far from 0, and so its products.
    whole = len(each) // _FOLD * _FOLD
    products = each[:whole].reshape(_FOLD, -1, each.shape[1]).prod(axis=0)
    total: Floats = np.log(products).sum(axis=0) + np.log(each[whole:]).sum(axis=0)
    return total


def no_evidence() -> Floats:
    """That of no rows."""
    return np.zeros(len(_candidates()))


def average_shape(evidence: Floats) -> tuple[Floats, Floats]:
    """The posterior mean and variance of the average shape, for each row of ``evidence``."""
    weights = scipy.special.softmax(evidence, axis=1)
    averages = np.einsum("ij,j->i", _candidates(), _SHAPES)
    mean = weights @ averages
    return mean, (weights * (averages - mean[:, None]) ** 2).sum(axis=1)


class ShapePrior(NamedTuple):
    """The candidates that the evidence leaves, and their weights."""

    candidates: Floats
    weights: Floats

    @classmethod
    def given(cls, evidence: Floats) -> "ShapePrior":
        """From the evidence of all rows."""
        weights = np.exp(evidence - evidence.max())
        kept = weights > _NEGLIGIBLE
        return cls(_candidates()[kept], weights[kept])

    @classmethod
    def fixed(cls, probabilities: Floats) -> "ShapePrior":
        """One that no row has a part in."""
        return cls(probabilities[None, :], np.ones(1))

    @property
    def probabilities(self) -> Floats:
        """Of each of _SHAPES, for a new row."""
        average: Floats = self.weights @ self.candidates / self.weights.sum()
        return average

    def for_rows(self, flat: Posterior, counted: Bools) -> Floats:
        """Each row's prior from the other rows alone, so that no values are ``counted`` twice."""
        if len(self.weights) == 1:
            return np.repeat(self.candidates, len(flat.shape), axis=0)
        own = np.where(counted[:, None], product(_binned(flat), self.candidates.T), 1.0)
        return product(self.weights / own, self.candidates)


def quantiles(prior: ShapePrior, shares: tuple[float, ...]) -> Floats:
    """The shapes below which these shares of new rows lie."""
    shapes: Floats = np.interp(shares, np.r_[0, np.cumsum(prior.probabilities)], _EDGES)
    return shapes


def unless(priors: Floats, alone: Bools) -> Floats:
    """With the weak prior in the rows that must stand alone."""
    return np.where(alone[:, None], _OF_STRANGERS / _STRANGERS, priors)


def density_at(priors: Floats, shape: Floats) -> Floats:
    """Each row's prior at its own shapes."""
    left, share = _cells(shape)
    density: Floats = priors.take(left) * (1 - share) + priors.take(left + 1) * share
    return density


def of_relatives(priors: Floats, shape: Floats) -> Floats:
    """The probability that each of a row's shapes stands for, if the row is no stranger."""
    related = np.maximum(priors / priors.sum(axis=1, keepdims=True) - _OF_STRANGERS, 0.0)
    shares: Floats = density_at(related, shape) * np.gradient(shape, axis=1) / _STEP
    return shares


def log_odds_of_a_stranger(priors: Floats, flat: Posterior) -> Floats:
    """How much better any shape at all explains each row than its relatives' shapes do."""
    strangers = np.interp(flat.shape, _SHAPES, _OF_STRANGERS / _STRANGERS)
    apart = (flat.density * strangers * np.gradient(flat.shape, axis=1) / _STEP).sum(axis=1)
    odds: Floats = np.log(apart / (flat.density * of_relatives(priors, flat.shape)).sum(axis=1))
    return odds


def _binned(flat: Posterior) -> Floats:
    """Each row's probability around each of _SHAPES.

    A short row's own points lie further apart than these. Binning the points themselves would leave
    gaps, at the same places in every row, and the prior would settle between the gaps.
    """
    return np.diff(flat.below(_EDGES), axis=1)


def _cells(shape: Floats) -> tuple[Ints, Floats]:
    """Where each shape lies in a flattened (row, _SHAPES) table: the entry, and how far past it."""
    place = (shape - LEAST) / _STEP
    left = np.minimum(place.astype(np.int64), len(_SHAPES) - 2)
    return left + len(_SHAPES) * np.arange(len(shape))[:, None], place - left
