"""A tail of light rows alone says nothing of the heavy rows that it happened to miss."""

import numpy as np

from tailaccessor.numerics.arrays import Bools, Floats, Ints, at_column, from_the_right
from tailaccessor.samples.sample import default_count

_FAR_HEAVIER = 10.0  # times the weights in the tail, so that missing such a row matters
_THAN_MOST, _MOST = 30.0, 0.7  # or so many times those of that share of its rows
_HEAVY_ROWS = 15  # whose weight the tail must then hold
_MOST_IN_TAIL = 0.4  # of all weight


def fewest_in_tail(copies: Ints, weights: Floats) -> Ints:
    """How many values a tail needs to show them, or 0 if the usual one does. Extremes come first.

    Heavy rows could lie in the tail as far as the weights do not follow from the values. That shows
    in how many times heavier a row is than the lightest one with a less extreme value.
    """
    counted = np.cumsum(copies, axis=1)
    n, usual = counted[:, -1], default_count(counted[:, -1])
    in_tail = copies * (counted - copies < usual[:, None])
    typical = np.einsum("ij,ij->i", weights, in_tail) / in_tail.sum(axis=1)

    def is_far_heavier(weight: Floats) -> Bools:
        """Than the tail's rows on average, or by yet more than most of them."""
        light = (in_tail * (weights * _THAN_MOST < weight[:, None])).sum(axis=1)
        far: Bools = (weight > _FAR_HEAVIER * typical) | (light > _MOST * in_tail.sum(axis=1))
        return far

    if not is_far_heavier(weights.max(axis=1)).any():
        return 0 * n

    before = np.cumsum(copies * weights, axis=1) - copies * weights
    outer = (copies > 0) & (before < _MOST_IN_TAIL * n[:, None])
    lightest = from_the_right(np.minimum, np.where(copies > 0, weights, np.inf))
    mixing = np.where(outer, weights / lightest, 0.0).max(axis=1)
    heavy = np.minimum(typical * mixing, np.where(outer, weights, 0.0).max(axis=1))
    needed = (copies * (outer & (before < _HEAVY_ROWS * heavy[:, None]))).sum(axis=1)
    # They matter if one of them outweighs about all that lies beyond the first.
    beyond = at_column(before, (weights >= heavy[:, None] / 2).argmax(axis=1))
    matters = is_far_heavier(heavy) & (beyond < 2 * heavy) & (needed > usual)
    return np.where(matters, np.minimum(needed, n - 1), 0)
