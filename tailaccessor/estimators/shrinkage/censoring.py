"""A first-order bias correction for the marginal likelihood of the shape under censoring.

A prior that is flat in the log scale is exact while the data look alike at every scale. A limit
that censors does not move with the scale, so each group leans a little towards heavy tails, and the
leanings of many groups add up. With I the information, the correction c satisfies

    dc/d shape = d/d log scale of I(shape, log scale) / I(log scale, log scale).

See docs/methods/weights.md.
"""

import numpy as np
import scipy

from tailaccessor.estimators.gpd.excesses import Excesses
from tailaccessor.numerics.arrays import Floats


def correction(excesses: Excesses, room: Floats | None, shapes: Floats, scales: Floats) -> Floats:
    """Return the term to add to the log-likelihoods at rising ``shapes`` and their best ``scales``.

    All three are (group, shape), and a cap lies ``room`` above each threshold. The correction's
    slope is the derivative in the log scale of rho = I(shape, log scale)/I(log scale, log scale).
    With z = excess/scale and g = 1 + shape z, these informations are the sums of z^2/(2 g^2) and
    of z (1 + g)/(2 g^2). Only the censored excesses make their ratio depend on the scale.
    """
    cut_short, slopes = excesses.cut_short(room), np.zeros(scales.shape)
    if not cut_short.any():
        return slopes
    for node in range(scales.shape[1]):
        z = excesses.y / scales[:, [node]]
        g = 1 + shapes[:, [node]] * z
        information = excesses.total(z * (1 + g) / g**2) / 2
        rho = excesses.total((z / g) ** 2) / 2 / information
        slopes[:, node] = excesses.total(cut_short * z * (rho[:, None] - z) / g**3) / information
    return scipy.integrate.cumulative_trapezoid(slopes, shapes, axis=1, initial=0)
