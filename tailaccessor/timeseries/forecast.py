"""Simulated forecast quantiles of an ARMA process with heavy-tailed, perhaps skewed noise.

    error h steps ahead = sum over j < h of psi_j e_(t+h-j),

where psi is the impulse response. See "Time series" in docs/methods.md.
"""

import numpy as np
import scipy

from tailaccessor.core.options import Options
from tailaccessor.estimators.gpd.distribution import box_cox
from tailaccessor.estimators.gpd.model import fit_tail
from tailaccessor.numerics.arrays import Floats
from tailaccessor.samples.sample import Sample
from tailaccessor.timeseries.arma import Arma

# So many draws give the 97.5% point's probability to within 0.0004.
_DRAWS = 2**17
HIGHEST_LEVEL = 0.9999  # six draws then lie beyond each limit
_NEGLIGIBLE = 1e-4  # of the weights so far: all later noise together moves no quantile


def forecast_quantiles(
    fit: Arma, values: Floats, skip: int, steps: int, levels: list[float]
) -> Floats:
    """Return the quantiles of each of the next values, as (step, level).

    The error h steps ahead is the sum over j < h of psi_j times a new noise value, with psi the
    impulse response. Its distribution has no formula, so it is simulated with fixed draws.
    """
    errors = fit.residuals(values)
    ar, ma = fit.polynomials
    path = fit.level + scipy.signal.lfilter(ma, ar, np.r_[errors, np.zeros(steps)])[len(values) :]
    weights = fit.process.impulse_response(steps)
    noise, rng = noise_quantiles(errors[skip:]), np.random.default_rng(0)
    to_come = np.cumsum(np.abs(weights)[::-1])[::-1]
    total, quantiles = np.zeros(_DRAWS), np.empty((steps, len(levels)))
    for step in range(int((to_come > _NEGLIGIBLE).sum())):
        total += weights[step] * rng.permutation(noise)
        quantiles[step:] = np.quantile(total, levels)
    return path[:, None] + quantiles


def noise_quantiles(errors: Floats) -> Floats:
    """Return evenly spaced quantiles of the residuals, with a fitted GPD at each end.

    The Student-t of the likelihood would not do, since it makes both tails alike.
    """
    survival = (np.arange(_DRAWS) + 0.5) / _DRAWS
    # A new value falls between two of n residuals, or past the last, with chance 1/(n + 1).
    noise: Floats = np.quantile(errors, survival, method="weibull")
    for sign in (1, -1):
        with np.errstate(all="ignore"):
            tail = fit_tail(Sample(errors[None, :]), Options(), sign)
            share = (tail.count[0] + 1) / (len(errors) + 1)
            log_period = np.log(share / survival[survival < share])
            fitted = tail.threshold + tail.scale * box_cox(tail.shape, log_period)
        if not tail.bounded[0]:
            noise[::-sign][: len(fitted)] = sign * fitted
    return noise
