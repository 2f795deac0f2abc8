"""Simulated forecast quantiles of an ARMA process with heavy-tailed, perhaps skewed noise.

    error h steps ahead = sum over j < h of psi_j e_(t+h-j),

where psi is the impulse response, summed once for each time that the series was differenced. See
docs/methods/time_series.md.
"""

import numpy as np
import scipy

from tailaccessor.core.options import Options
from tailaccessor.estimators.gpd.distribution import box_cox
from tailaccessor.estimators.gpd.model import fit_tail
from tailaccessor.numerics.arrays import Floats
from tailaccessor.samples.sample import Sample
from tailaccessor.timeseries.arma import Arma
from tailaccessor.timeseries.decomposition import Decomposition

# So many draws give the 97.5% point's probability to within 0.0004.
_DRAWS = 2**17
HIGHEST_LEVEL = 0.9999  # six draws then lie beyond each limit
_NEGLIGIBLE = 1e-4  # of the weights so far: all later noise together moves no quantile
# A longer forecast would need gigabytes for its table or, with differences, minutes to simulate.
_MOST_STEPS, _MOST_SUMMED_STEPS = 10**8, 10**4


@np.errstate(under="ignore")  # the weights of the distant past fade to 0
def forecast_quantiles(
    fit: Arma, parts: Decomposition, skip: int, steps: int, levels: list[float]
) -> Floats:
    """Return the quantiles of each value after the series' last row, as (step, level).

    The distribution of the error has no formula, so it is simulated with fixed draws. Two further
    errors widen it around its median, in proportion to their variances. One is that of the state,
    if there are gaps near the end. The other is that of a drift, which is the mean of n errors.
    With a season or differences, the median is that of the series' own past errors.
    """
    ahead = parts.missing_at_end + steps
    if ahead > (most := _MOST_SUMMED_STEPS if parts.diff else _MOST_STEPS):
        raise ValueError(
            f"steps={steps} is too many: the limit is {most:,} after the last value. Long before "
            "that, the forecast has settled at the level or the trend of the series."
        )
    weights = fit.process.impulse_response(ahead)
    for _ in range(parts.diff):
        weights = np.cumsum(weights)
    of_noise = np.cumsum(weights**2)
    if parts.has_gaps:
        path, errors, variance = _by_the_kalman_filter(fit, parts, ahead)
    else:
        (path, errors), variance = _by_recursion(fit, parts, ahead), of_noise
    if parts.diff:
        variance = variance + np.cumsum(weights) ** 2 / len(errors)

    to_come = np.cumsum(np.abs(weights)[::-1])[::-1]
    weights, errors = weights[to_come > _NEGLIGIBLE], errors[skip:]
    last = np.minimum(np.arange(ahead), len(weights) - 1)
    median, *quantiles = _simulated(errors, weights, [0.5, *levels])[last].T
    centre = _past_medians(errors, weights)[last] if parts.profiles or parts.diff else median
    found = path + centre + np.sqrt(variance / of_noise) * (quantiles - median)
    return np.asarray(found[:, parts.missing_at_end :] + parts.effects_ahead(steps)).T


def _simulated(errors: Floats, weights: Floats, levels: list[float]) -> Floats:
    """Return the quantiles of the weighted sums of independent noise, as (step, level)."""
    noise, rng = noise_quantiles(errors), np.random.default_rng(0)
    total, quantiles = np.zeros(_DRAWS), np.empty((len(weights), len(levels)))
    for step, weight in enumerate(weights):
        total += weight * rng.permutation(noise)
        quantiles[step] = np.quantile(total, levels)
    return quantiles


def _past_medians(errors: Floats, weights: Floats) -> Floats:
    """Return the median error that forecasts of each step had within the series.

    These are the same sums, of residuals in their own order. Where large residuals come together,
    as at a season's peak or around an outlier, independent ones would put the median too high.
    """
    total, medians = np.zeros(len(errors)), np.empty(len(weights))
    for step, weight in enumerate(weights):
        total += weight * np.roll(errors, step)
        medians[step] = np.median(total)
    return medians


def _by_recursion(fit: Arma, parts: Decomposition, steps: int) -> tuple[Floats, Floats]:
    """Return the path without further noise, and the errors so far."""
    errors, (ar, ma) = fit.residuals(parts.differences), fit.polynomials
    path = fit.level + scipy.signal.lfilter(ma, ar, np.r_[errors, np.zeros(steps)])[len(errors) :]
    for times in reversed(range(parts.diff)):
        path = np.diff(parts.adjusted, times)[-1] + np.cumsum(path)
    return path, errors


def _by_the_kalman_filter(
    fit: Arma, parts: Decomposition, steps: int
) -> tuple[Floats, Floats, Floats]:
    """Return that path, the standardised errors, and the path's relative variance."""
    from tailaccessor.timeseries.kalman import KalmanFilter

    values = np.r_[parts.adjusted, np.full(steps, np.nan)]
    predicted, variance = KalmanFilter(values, fit.order, parts.diff).predictions(fit, in_gaps=True)
    errors = ((values - predicted) / np.sqrt(variance))[~np.isnan(values)][parts.diff :]
    return predicted[-steps:], errors, variance[-steps:]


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
