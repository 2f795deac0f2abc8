"""A prior that is fitted once and then applied to new groups, with checks for prior-data conflict.

A new group conflicts with the prior if the Bayes factor of the wide density for the shape, against
the fitted normal part, is above 1000, if its median is far from those of the earlier groups, or if
it seems to have no mean although they had one. See "Learned tails" in docs/methods/borrowing.md.
"""

from dataclasses import replace

import numpy as np

from tailaccessor.core.options import MIN_VALUES_TO_BORROW
from tailaccessor.core.results import R
from tailaccessor.core.status import Status
from tailaccessor.estimators.shrinkage import shape_prior
from tailaccessor.estimators.shrinkage.borrowing import AnyShrinkagePrior, ShrinkagePrior
from tailaccessor.estimators.shrinkage.shape_prior import ShapePrior
from tailaccessor.numerics.arrays import Bools, Floats
from tailaccessor.samples.sample import Sample

# The log Bayes factor from which there is a conflict. By Markov's inequality, a group that is drawn
# from the prior passes it at most once in 1000 times.
CONFLICT = float(np.log(1000))
# A shape above this quantile of the prior is unusual. Further out, its wide part would decide.
_SELDOM = 0.95
# Below this shape, doubling the largest of some thousand values moves a mean by under 3%.
_NEAR_POLE = 0.75


def freeze(prior: AnyShrinkagePrior) -> AnyShrinkagePrior:
    """Return the prior for groups that had no part in it. Without data, any shape is possible."""
    if prior.largest_inlier == np.inf:  # no value was seen
        prior = replace(prior, largest_inlier=-np.inf)
    shapes = prior.shapes or ShapePrior.given(shape_prior.without_data())
    fixed = ShapePrior.fixed(shapes.probabilities)
    return replace(prior, shapes=fixed, geometric_design_effect=None, frozen=True)


def conflict_in_size(sample: Sample, prior: ShrinkagePrior) -> Floats:
    """Return inf where a group's median surely lies outside the prior's range, and else 0."""
    sign, (low, high) = prior.sign, prior.median_range
    count = sample.count_beyond(np.zeros(len(sample)), sign)
    # The median's rank has a standard error of sqrt(count)/2, and four of them are allowed for.
    first = np.maximum(count / 2 - 2 * np.sqrt(count), 0).astype(np.int64)
    last = np.maximum(count - 1 - first, 0)
    unusual = (sample.ranked(first, sign) < low) | (sample.ranked(last, sign) > high)
    return np.where(unusual & (count >= MIN_VALUES_TO_BORROW), np.inf, 0.0)


def has_lost_its_mean(shape: Floats, prior: ShrinkagePrior) -> Bools:
    """Tell where a posterior's shape is 1 or more, although the prior's is seldom so large."""
    assert prior.shapes is not None
    lost: Bools = shape >= np.maximum(1.0, prior.shapes.quantiles((_SELDOM,))[0])
    return lost


def stretch_of_largest(sample: Sample, prior: ShrinkagePrior) -> Floats:
    """Return by what factor each group's values may pass the largest one that was learned.

    Near the shape 1, a mean depends on where the values end. If all values have grown since the
    tail was learned, so has that end. A group's median over the usual one tells by how much.
    """
    assert prior.shapes is not None
    usual = np.sqrt(prior.median_range).prod(axis=0)
    matters = (prior.shapes.quantiles((0.5,))[0] >= _NEAR_POLE) & (usual > 0)
    if not matters.any():
        return np.ones(len(sample))
    count = sample.count_beyond(np.zeros(len(sample)), prior.sign)
    return np.where(matters, np.fmax(sample.ranked(count // 2, prior.sign) / usual, 1.0), 1.0)


def with_conflict(result: R, log_odds: Floats) -> R:
    """Mark the groups in conflict as a poor fit, unless their status says they have no estimate."""
    refuted = (log_odds > CONFLICT) & np.isfinite(result.estimate)
    status = np.where(refuted & (result.status != Status.TOO_FEW), Status.POOR_FIT, result.status)
    return replace(result, status=status, log_odds_against=log_odds)
