"""Anderson and Darling's test of a fitted GEV.

The statistic A^2 is that of ``gpd.goodness_of_fit``, and its null distribution is simulated. See
docs/methods/maxima.md.
"""

import numpy as np
import scipy

from tailaccessor.numerics.arrays import Floats, Ints

# The logarithm of the statistic is close to normal. Its mean, and the spread that matches its upper
# 5% and 1% points, are from 20,000 samples of 50 values at each shape.
_SHAPES = (-0.6, -0.3, 0.0, 0.5, 1.0)
_FITTED_SHAPE = (-1.11, -1.21, -1.25, -1.27, -1.25), (0.46, 0.45, 0.44, 0.45, 0.44)
_GIVEN_SHAPE = (-0.78, -0.97, -1.06, -1.02, -0.92), (0.53, 0.49, 0.47, 0.49, 0.53)


def anderson_darling(hazards: Floats, n: Ints, shape: Floats, given_shape: bool) -> Floats:
    """Return the p-value, from each value's fitted hazard, with NaN for the missing ones."""
    rate = np.exp(-np.sort(hazards, axis=1))
    odd = 2 * np.arange(hazards.shape[1]) + 1
    # A^2 = -n - mean of (2i - 1) log F + (2n - 2i + 1) log(1 - F), where log F = -rate.
    terms = (2 * n[:, None] - odd) * np.log(-np.expm1(-rate)) - odd * rate
    statistic = -n - np.nansum(terms, axis=1) / n
    table = _GIVEN_SHAPE if given_shape else _FITTED_SHAPE
    mean, spread = (np.interp(shape, _SHAPES, row) for row in table)
    pvalue: Floats = scipy.special.ndtr((mean - np.log(statistic)) / spread)
    return pvalue
