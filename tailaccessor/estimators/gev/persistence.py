"""The serial correlation of block maxima about their trend, as an AR(1).

A slope's variance depends on the correlation of all values, and a short record has too few
exceedances to show it. So the correlation r is read from the ranks of the residuals, and

    design effect = 1 + 2 (r + r^2 + ... + r^lag).

See docs/methods/trends.md.
"""

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.estimators import dependence
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.samples.sample import Sample

_MOST = 0.9  # nearer to 1, the design effect is mostly noise
_FADED = 0.05  # the lag ends where the correlation falls below this


def correlation(residuals: Floats, n: Ints) -> Floats:
    """Return Spearman's correlation at lag 1, plus the (2 + 4 r)/n that a fitted line takes."""
    places = np.argsort(np.argsort(residuals, axis=1, kind="stable"), axis=1)
    ranks = dependence.centre(np.where(np.isnan(residuals), np.nan, places))
    found: Floats = (ranks[:, 1:] * ranks[:, :-1]).sum(axis=1) / (ranks**2).sum(axis=1)
    return np.clip(np.nan_to_num(found + (2 + 4 * found) / n), 0.0, _MOST)


def choose_lag(sample: Sample, options: Options, correlation: Floats) -> Ints:
    """Return the user's lag or, for "auto", 0 unless the correlation passes its error."""
    if options.dependence != "auto":
        return dependence.given_lag(sample, options)
    lag = np.where(correlation > sample.n**-0.5, np.log(_FADED) / np.log(correlation), 0)
    return np.minimum(np.ceil(lag).astype(np.int64), sample.lengths // 4)


def design_effect(correlation: Floats, lag: Ints) -> Floats:
    """1 + 2 (r + r^2 + ... + r^lag)."""
    return 1 + 2 * correlation * (1 - correlation**lag) / (1 - correlation)
