"""A test for outliers in a heavy tail, such as a test order among real ones.

A fit would bend to such a value, so it is judged without one. In a power law, the scaled spacings
g_j = j log(X_j / X_(j+1)) of the largest values are independent and exponential with one mean
(Renyi's representation). So if m spacings below g_j add up to G,

    P(a spacing of g_j or more) = (1 + g_j / G)^-m.

See docs/methods/outliers.md.
"""

import numpy as np

from tailaccessor.numerics.arrays import Floats, Ints

# So many of the largest values are read: up to 30 outliers, and 30 spacings to compare them with.
DEPTH = 60
# Sound data are taken to have an outlier with this chance. It is a convention.
OUTLIER_PVALUE = 1e-3
_LEAST_STEP = np.log(10)  # a value that is nearer to the next does little harm
# The least step and the level from which a value that decides a result is named in a warning.
# Both are modelling choices, which trade false warnings on sound data against missed values.
_SUSPECT = np.log(3), 0.007
_LEAST_SHAPE = 0.25  # a few fixed prices have no gaps, but may well have a rare higher one


def largest_inlier(largest: Floats, most: Ints | int, loosely: bool = False) -> Floats:
    """Return each group's largest value that is no outlier.

    ``largest`` has the shape (group, rank), and descends.

    Up to ``most`` outliers are looked for, among the values above 0. ``loosely`` also finds those
    that are only suspect.
    """
    least_step, level = _SUSPECT if loosely else (_LEAST_STEP, OUTLIER_PVALUE)
    steps = -np.diff(np.log(np.where(largest > 0, largest, np.nan)[:, : DEPTH + 1]))
    inlier_max, ranks = largest[:, 0].copy(), np.arange(1, steps.shape[1] + 1)
    possible = (steps > least_step) & (ranks <= np.minimum(most, DEPTH // 2).reshape(-1, 1))
    for group, place in np.argwhere(possible):
        gap, *others = (ranks * steps[group])[place:]
        count = (np.isfinite(others).sum() + 1) // 2  # the smaller values are no tail
        chance = (1 + gap / max(sum(others[:count]), _LEAST_SHAPE * count)) ** -count
        # The ranks share the chance of a false alarm, as 1/2, 1/6, 1/12 and so on. Where a few
        # gaps leave any shape possible, the heaviest tail that has a mean sets the limit.
        if min(chance * ranks[place] * (ranks[place] + 1), np.exp(-steps[group, place])) < level:
            inlier_max[group] = largest[group, place + 1]
    return inlier_max
