"""Forecasts from a local level model, by a bank of Kalman filters (Harrison and Stevens 1976).

    x_t = mu_t + U_t + e_t          Var U_t = a,  Var e_t = f (the given sampling variance)
    mu_t = mu_(t-1) + D_t           Var D_t = d (the time since the last bin)

One filter runs for each point of a grid of (f, a, d). The forecast is their mixture, weighted by a
prior and by each filter's discounted Student t likelihood of the earlier bins. Two things make it
robust. An innovation is clipped before it updates the filters, as in Huber's estimator, so that an
incident does not become the new normal. And a run of innovations on one side restarts the level,
as in the run rules of a control chart.

See docs/methods/alerts.md. The grid, its prior and the other constants are modelling choices, whose
false alarms and power are measured in docs/measured/live.md.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from tailaccessor.numerics import cancellation
from tailaccessor.numerics.arrays import Bools, Floats, Ints

# Each table maps the grid of a parameter to its prior probabilities.
# f, since the sampling variance is known from the warm-up only:
_F = {0.35: 0.1, 0.6: 0.15, 1.0: 0.35, 1.5: 0.25, 2.3: 0.15}
# a, as a multiple of the usual variance from one bin to the next:
_A = {0: 0.5, 0.1: 0.1, 0.3: 0.1, 0.7: 0.1, 1.5: 0.1, 4: 0.05, 12: 0.01, 60: 1e-3, 600: 1e-4}
# d, as a multiple of a or of that variance, whichever is larger:
_D = {0.001: 0.2, 0.01: 0.2, 0.05: 0.2, 0.2: 0.2, 0.7: 0.15, 3: 0.05}
_GRID = np.array(list(product(_F, _A, _D))).T
_LOG_PRIOR = np.log(list(product(_F.values(), _A.values(), _D.values()))).sum(axis=1)

# The degrees of freedom of the innovations' Student t.
DF = 30
# The level restarts after so many innovations in a row that pass this many standard errors on one
# side. Independent normal ones do so once in some 40,000 bins.
RUN_LENGTH, _RUN_SCORE = 6, 1.0
# An innovation is clipped at this many standard errors, the usual limit of a control chart.
_MOST_SCORE = 3.0
# The log-likelihood is discounted by 1/e in so many bins, which is about a day of ten-minute bins.
_MEMORY = 150


class Bins(NamedTuple):
    """What the filters read. Each array has an entry for each bin, with the series end to end."""

    observed: Floats
    noise: Floats  # the sampling variance
    usual: Floats  # the usual variance from one bin to the next, with the sampling variance in it
    steps: Floats  # the time since the bin before
    inflation: Floats  # a factor on Var(U + e)
    may_skip: Bools  # whether to treat the bin as missing if it falls far short, as in an outage


def forecast(given: Bins, lengths: Ints, first_level: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the standard error of each bin's forecast from the earlier bins.

    ``lengths`` has an entry for each series. ``first_level`` is read at the first bin of each.
    """
    # The longest series come first, so that those which still run are always a slice.
    order = np.argsort(-lengths, kind="stable")
    firsts = (np.cumsum(lengths) - lengths)[order]
    running = np.searchsorted(-lengths[order], -np.arange(lengths.max(initial=0)), side="left")
    # The parameters and the states are (series, filter).
    observed, noise, usual, steps, inflation, may_skip = given
    f, a, d = _GRID[0], _GRID[1], _GRID[2] * np.maximum(_GRID[1], 1)
    level, variance = first_level[firsts, None] + 0 * a, (a + 1) * usual[firsts, None]
    loglik, run = 0 * level, np.zeros(len(order))
    drift, usual, noise = usual * steps, usual * inflation, noise * inflation
    mean, se = np.empty((2, len(observed)))
    for time, count in enumerate(running):
        cancellation.check()
        level, variance, loglik, run = level[:count], variance[:count], loglik[:count], run[:count]
        bins = firsts[:count] + time

        # Predict, and mix the filters.
        variance = variance + d * drift[bins, None]
        about_level = a * usual[bins, None] + f * noise[bins, None]
        total = variance + about_level
        weights = loglik + _LOG_PRIOR
        weights = np.exp(weights - weights.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        mean[bins] = centre = (weights * level).sum(axis=1)
        se[bins] = error = np.sqrt((weights * (total + (level - centre[:, None]) ** 2)).sum(axis=1))

        # Update with the clipped observation.
        score = (observed[bins] - centre) / error
        innovation = (centre + error * score.clip(-_MOST_SCORE, _MOST_SCORE))[:, None] - level
        deviance = np.log(total) + (DF + 1) * np.log1p(innovation**2 / total / (DF - 2))
        gain = variance / total
        if (skipped := np.flatnonzero(may_skip[bins] & (score < -_MOST_SCORE))).size:
            deviance[skipped], innovation[skipped], score[skipped] = 0, 0, 0
            about_level[skipped] = total[skipped]  # which leaves the level's variance as it is
        loglik = (1 - 1 / _MEMORY) * loglik - deviance / 2
        level, variance = level + gain * innovation, gain * about_level

        # After a lasting change, restart at the median of the last three bins.
        side = np.sign(score) * (np.abs(score) > _RUN_SCORE)
        run = side + run * (run * side > 0)
        if (moved := np.flatnonzero(np.abs(run) == RUN_LENGTH)).size:
            level[moved] = np.median(observed[bins[moved, None] - np.arange(3)], axis=1)[:, None]
            variance[moved], run[moved] = about_level[moved], 0
    return mean, se
