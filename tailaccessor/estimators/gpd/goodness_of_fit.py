"""Anderson-Darling and Kolmogorov-Smirnov tests of a fitted GPD.

With the excesses in rising order and F the fitted distribution function,

    A^2 = -k - (1/k) sum of (2i - 1) (log F(y_i) + log(1 - F(y_(k+1-i)))).

Its critical values allow for the estimated parameters, and it is divided by the number of ties that
rounding or repetition explains. See docs/methods/gpd.md.
"""

import numpy as np
import scipy

from tailaccessor.estimators.gpd.excesses import Excesses
from tailaccessor.estimators.gpd.likelihood import Fit
from tailaccessor.numerics.arrays import Floats, at_column, from_the_right
from tailaccessor.samples.repeats import once_per_run

# Upper-tail points of Anderson-Darling's A^2 when shape and scale are both estimated,
# simulated by tests/benchmarks/critical_values.py.
SHAPES = np.array([-0.5, -0.25, 0.0, 0.25, 0.5, 1.0, 2.0])
LEVELS = np.array([0.99, 0.9, 0.75, 0.5, 0.25, 0.1, 0.05, 0.025, 0.01, 0.001])
CRITICAL = np.array(
    [
        [0.152, 0.238, 0.32, 0.457, 0.673, 0.957, 1.192, 1.434, 1.762, 2.564],
        [0.144, 0.225, 0.3, 0.424, 0.615, 0.872, 1.077, 1.288, 1.59, 2.314],
        [0.139, 0.212, 0.281, 0.394, 0.564, 0.79, 0.968, 1.155, 1.409, 2.067],
        [0.135, 0.205, 0.268, 0.372, 0.528, 0.73, 0.889, 1.049, 1.268, 1.872],
        [0.132, 0.199, 0.259, 0.356, 0.5, 0.689, 0.832, 0.976, 1.182, 1.73],
        [0.128, 0.192, 0.248, 0.337, 0.466, 0.633, 0.76, 0.885, 1.069, 1.536],
        [0.126, 0.187, 0.241, 0.325, 0.446, 0.598, 0.716, 0.831, 0.989, 1.409],
    ]
)
# The same when only the scale is estimated.
_CRITICAL_GIVEN_SHAPE = np.array(
    [
        [0.188, 0.319, 0.45, 0.687, 1.087, 1.648, 2.101, 2.578, 3.221, 4.903],
        [0.172, 0.28, 0.386, 0.572, 0.872, 1.292, 1.626, 1.98, 2.469, 3.739],
        [0.159, 0.253, 0.342, 0.496, 0.735, 1.058, 1.319, 1.582, 1.952, 2.974],
        [0.152, 0.239, 0.32, 0.455, 0.666, 0.946, 1.163, 1.386, 1.699, 2.563],
        [0.15, 0.233, 0.311, 0.438, 0.633, 0.888, 1.086, 1.295, 1.585, 2.326],
        [0.148, 0.23, 0.305, 0.427, 0.612, 0.856, 1.044, 1.253, 1.521, 2.195],
        [0.149, 0.234, 0.313, 0.442, 0.641, 0.9, 1.11, 1.335, 1.64, 2.426],
    ]
)
# Ties are explained up to these multiples of what is expected, since counts scatter about it.
_ROUNDING_SLACK, _REPETITION_SLACK = 2, 3


def anderson_darling_statistic(excesses: Excesses, fit: Fit) -> Floats:
    """Return each group's A^2, from its uncensored excesses."""
    log_survival, k = _log_survival(excesses, fit), excesses.observed
    log_cdf = 1 - np.exp(log_survival)
    log_cdf += log_cdf <= 0  # the entries that do not count
    np.log(log_cdf, out=log_cdf)
    log_odds = np.subtract(log_survival, log_cdf, out=log_survival)
    return -k - excesses.total_by_rank(log_odds) / k - 2 * excesses.total(log_cdf)


@once_per_run
def anderson_darling(excesses: Excesses, fit: Fit, given_shape: bool = False) -> Floats:
    """Return the p-value, allowing for the estimated parameters and for ties."""
    statistic = np.maximum(anderson_darling_statistic(excesses, fit), 1e-6)
    return pvalue_of(statistic / tie_factor(excesses, fit), fit.shape, given_shape)


def pvalue_of(statistic: Floats, shape: Floats, given_shape: bool = False) -> Floats:
    """Return the p-value of Anderson and Darling's A^2, from the table of critical values."""
    # The table is interpolated in the shape, and then in the logit of the level.
    place = np.interp(shape, SHAPES, np.arange(len(SHAPES)))
    row = np.fmin(place, len(SHAPES) - 2).astype(np.int64)
    table = _CRITICAL_GIVEN_SHAPE if given_shape else CRITICAL
    critical = table[row] + (place - row)[:, None] * np.diff(table, axis=0)[row]
    step = np.einsum("ij->i", critical[:, 1:-1] < statistic[:, None], dtype=np.int64)
    left, right = at_column(critical, step), at_column(critical, step + 1)
    logit = np.log(LEVELS / (1 - LEVELS))
    between = logit[step] + (statistic - left) / (right - left) * (logit[step + 1] - logit[step])
    pvalue: Floats = 1 / (1 + np.exp(-between))
    return pvalue


def kolmogorov_smirnov(excesses: Excesses, fit: Fit, given_shape: bool = False) -> Floats:
    """Return the p-value as if the parameters were known (Johansson 2003), allowing for ties."""
    log_survival, k = _log_survival(excesses, fit), excesses.observed[:, None]
    weights = excesses.exact_weights
    empirical = (np.cumsum(weights, axis=1) - weights / 2) / k
    gap = np.abs(np.exp(log_survival) - empirical) + weights / 2 / k
    distance = np.where(weights > 0, gap, 0.0).max(axis=1)
    root = np.sqrt(excesses.observed / tie_factor(excesses, fit))
    # Stephens' (1970) correction of the limiting distribution for small k.
    pvalue: Floats = scipy.special.kolmogorov((root + 0.12 + 0.11 / root) * distance)
    return pvalue


def _log_survival(excesses: Excesses, fit: Fit) -> Floats:
    """Return each excess's log survival given that it is not censored, and 0 for the others."""
    shape = np.where(np.abs(fit.shape) < 1e-6, 1e-6, fit.shape)
    # A uniform fit ends on the largest value, which must not count as impossible.
    slope = np.where(fit.shape > -1, shape, 0.5 / excesses.count - 1) / fit.scale
    work = excesses.y * slope[:, None]
    work += 1
    log_survival = np.log(work, out=work)
    log_survival *= (-1 / shape)[:, None]
    if not excesses.censored.any():
        return log_survival
    observed = excesses.exact_weights > 0
    if excesses.censored_anywhere:
        # Between two values, the hazard runs for all that are left. Counting it for the uncensored
        # ones alone gives a sample that is exponential if the fit is right.
        at_risk = np.cumsum(excesses.weighed(np.ones_like(excesses.y)), axis=1)
        left = at_risk / np.cumsum(excesses.exact_weights, axis=1)
        steps = -np.diff(log_survival, append=0.0) * np.where(np.isfinite(left), left, 0.0)
        return np.where(observed, from_the_right(np.add, steps), 0.0)
    at_cap = np.where(excesses.censored > 0, np.exp(log_survival[:, 0]), 0.0)[:, None]
    return np.where(observed, np.log((np.exp(log_survival) - at_cap) / (1 - at_cap)), 0.0)


def tie_factor(excesses: Excesses, fit: Fit) -> Floats:
    """Return the average excess's number of copies, as far as those can be explained.

    Values that come in m copies carry the information of one, and multiply A^2 by m. Rounding
    explains the copies that the fit expects in the gap below a value, and repetition a few times
    the usual number. One very popular value is explained by neither, and counts as misfit.
    """
    factor = np.ones(len(excesses.count))
    at_cap = np.maximum(excesses.seen - excesses.exact - 1, 0)  # these are no ties
    tied = np.flatnonzero(excesses.distinct + at_cap < excesses.count)
    if tied.size:
        part = excesses.take(tied)
        ties = part.ties * (part.exact_weights > 0)
        through, size = np.cumsum(ties, axis=1), ties.sum(axis=1)
        fresh = np.diff(part.y, axis=1, prepend=np.inf) != 0
        copies = through - np.maximum.accumulate(np.where(fresh, through - ties, 0), axis=1)
        last = (np.diff(part.y, axis=1, append=-1.0) != 0) & (ties > 0)
        survival = np.exp(_log_survival(part, fit.take(tied)))
        by_rounding = np.diff(survival, axis=1, append=1.0) * size[:, None]
        by_repetition = _REPETITION_SLACK * size / np.maximum(last.sum(axis=1), 1)
        explained = np.minimum(
            copies, np.fmax(_ROUNDING_SLACK * by_rounding, by_repetition[:, None])
        )
        factor[tied] = np.maximum((copies * explained * last).sum(axis=1) / size, 1.0)
    return factor
