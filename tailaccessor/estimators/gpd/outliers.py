"""Values so far beyond the others that no tail of those foresees them, such as a test order.

A fit would bend to such a value, so it is judged without one. In a power law, the logarithmic gaps
between the largest values, times their ranks, are independent and exponential with one mean.
"""

import numpy as np

from tailaccessor.numerics.arrays import Floats, Ints

DEPTH = 60  # the largest values that are read
OUTLIER_PVALUE = 1e-3  # the chance that sound data have so large a value
_LEAST_STEP = np.log(10)  # a value that is nearer to the next does little harm
_LEAST_SHAPE = 0.25  # a few fixed prices have no gaps, but may well have a rare higher one


def largest_inlier(largest: Floats, most: Ints | int) -> Floats:
    """Of each group of descending values, the largest that is no outlier.

    Up to ``most`` outliers are looked for, among the values above 0.
    """
    steps = -np.diff(np.log(np.where(largest > 0, largest, np.nan)[:, : DEPTH + 1]))
    inlier_max, ranks = largest[:, 0].copy(), np.arange(1, steps.shape[1] + 1)
    possible = (steps > _LEAST_STEP) & (ranks <= np.minimum(most, DEPTH // 2).reshape(-1, 1))
    for group, place in np.argwhere(possible):
        gap, *others = (ranks * steps[group])[place:]
        count = (np.isfinite(others).sum() + 1) // 2  # the smaller values are no tail
        chance = (1 + gap / max(sum(others[:count]), _LEAST_SHAPE * count)) ** -count
        # The ranks share the chance of a false alarm, as 1/2, 1/6, 1/12 and so on. Where a few
        # gaps leave any shape possible, the heaviest tail that has a mean sets the limit.
        if (
            min(chance * ranks[place] * (ranks[place] + 1), np.exp(-steps[group, place]))
            < OUTLIER_PVALUE
        ):
            inlier_max[group] = largest[group, place + 1]
    return inlier_max
