"""The least size of the tail under very unequal sampling weights.

Rows with large weights are rare, so a short tail may hold none of them, and its estimated variance
is then too small. If such a row could lie in the tail, the tail is lengthened until

    sum of the weights in the tail >= 15 * (the weight of such a row).

See docs/methods/weights.md.
"""

import numpy as np

from tailaccessor.numerics.arrays import Bools, Floats, Ints, at_column, from_the_right
from tailaccessor.samples.sample import default_count

# These limits are modelling choices, whose coverage docs/measured/histograms.md reports. A missed
# row matters if its weight is this many times the mean weight in the tail.
_FAR_HEAVIER = 10.0
# It also matters if its weight is 30 times that of 70% of the rows in the tail.
_THAN_MOST, _MOST = 30.0, 0.7
# The tail must then hold the weight of this many such rows, the fewest that a fit test can use.
_HEAVY_ROWS = 15
# The tail never grows past this share of all weight, so that two tails cannot meet.
_MOST_IN_TAIL = 0.4


def fewest_in_tail(copies: Ints, weights: Floats) -> Ints:
    """Return the number of values that each tail needs, or 0 where the usual number does.

    Both arguments have the shape (group, entry), with the most extreme values first.

    Heavy rows could lie in the tail as far as the weights do not follow from the values. That shows
    in how many times heavier a row is than the lightest one with a less extreme value.
    """
    counted = np.cumsum(copies, axis=1)
    n, usual = counted[:, -1], default_count(counted[:, -1])
    in_tail = copies * (counted - copies < usual[:, None])
    typical = np.einsum("ij,ij->i", weights, in_tail) / in_tail.sum(axis=1)

    def is_far_heavier(weight: Floats) -> Bools:
        """Tell whether a row of this weight far outweighs the rows in the tail."""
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
