"""A tail that was learned once, and then serves other rows. Each of those may contradict it."""

from dataclasses import replace

import numpy as np

from tailaccessor.core.arrays import Floats
from tailaccessor.core.options import MIN_VALUES_TO_BORROW
from tailaccessor.core.results import R
from tailaccessor.core.sample import Sample
from tailaccessor.core.status import Status
from tailaccessor.estimators.learning import shape_prior
from tailaccessor.estimators.learning.borrowing import Borrowed, BorrowedTail, Lent
from tailaccessor.estimators.learning.shape_prior import ShapePrior

PLAIN = float(np.log(1000))  # log odds that are a plain contradiction


def freeze(shared: Borrowed) -> Borrowed:
    """For rows that had no part in it. If nothing was learned, any shape is possible."""
    if shared.largest == np.inf:  # no value was seen
        shared = replace(shared, largest=-np.inf)
    prior = shared.prior or ShapePrior.given(shape_prior.no_evidence())
    return replace(shared, prior=ShapePrior.fixed(prior.probabilities), frozen=True)


def doubt_of_the_shape(lent: Lent) -> Floats:
    """The log odds that each row's tail has nothing to do with the learned ones."""
    return shape_prior.log_odds_of_a_stranger(lent.priors, lent.flat)


def doubt_of_the_size(sample: Sample, shared: BorrowedTail) -> Floats:
    """Infinite where a row's median is surely no usual one, as after a change of units."""
    sign, (low, high) = shared.sign, shared.usual
    count = sample.count_beyond(np.zeros(len(sample)), sign)
    # The median's rank has a standard error of sqrt(count)/2, and four of them are allowed for.
    first = np.maximum(count / 2 - 2 * np.sqrt(count), 0).astype(np.int64)
    last = np.maximum(count - 1 - first, 0)
    unusual = (sample.ranked(first, sign) < low) | (sample.ranked(last, sign) > high)
    return np.where(unusual & (count >= MIN_VALUES_TO_BORROW), np.inf, 0.0)


def with_doubt(result: R, doubt: Floats) -> R:
    """A plain contradiction is a poor fit, unless the status must say why there is no number."""
    refuted = (doubt > PLAIN) & np.isfinite(result.estimate) & (result.status != Status.TOO_FEW)
    return replace(result, status=np.where(refuted, Status.POOR_FIT, result.status), doubt=doubt)
