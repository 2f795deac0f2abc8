"""What the earlier windows of a series predict for each window.

    observed = a level that drifts + a term of the window's own + noise

A Kalman filter runs for each point of a grid of the three variances. The filters are averaged, each
weighed by how well it predicted the recent windows.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from tailaccessor.core import pace
from tailaccessor.core.arrays import Floats, Ints

_FACTORS = {
    0.35: 0.1,
    0.6: 0.15,
    1.0: 0.35,
    1.5: 0.25,
    2.3: 0.15,
}  # on the noise, with their priors
# The own term's variance, as a multiple of how much the first windows varied.
_OWN = {0: 0.5, 0.1: 0.1, 0.3: 0.1, 0.7: 0.1, 1.5: 0.1, 4: 0.05, 12: 0.01, 60: 1e-3, 600: 1e-4}
# The drift's variance in a step, as a multiple of both.
_DRIFTS = {0.001: 0.2, 0.01: 0.2, 0.05: 0.2, 0.2: 0.2, 0.7: 0.15, 3: 0.05}
_GRID = np.array(list(product(_FACTORS, _OWN, _DRIFTS))).T
_LOG_PRIOR = np.log(list(product(*(one.values() for one in (_FACTORS, _OWN, _DRIFTS))))).sum(axis=1)

FREEDOM = 30  # of Student's t, which the errors of the predictions are taken to follow
LASTING = 6  # windows in a row on one side of their predictions, after which the level starts anew
_ASIDE = 1.0  # standard errors, for a window to count as on one side
_MOST_BELIEVED = 3.0  # standard errors, so that an incident does not become the new normal
_MEMORY = 150  # windows, in which the evidence on the variances fades to 1/e


class Start(NamedTuple):
    """What the first windows say of each series."""

    level: Floats
    variance: Floats  # from one window to the next, noise included


def forecast(
    observed: Floats, noise: Floats, steps: Floats, lengths: Ints, start: Start
) -> tuple[Floats, Floats]:
    """The mean and the standard error of each prediction. The series lie end to end.

    ``noise`` is each window's variance from sampling, and ``steps`` the time since the one before.
    """
    # The longest series come first, so that those which still run are always a slice.
    order = np.argsort(-lengths, kind="stable")
    firsts = (np.cumsum(lengths) - lengths)[order]
    running = np.searchsorted(-lengths[order], -np.arange(lengths.max(initial=0)), side="left")
    factor, usual = _GRID[0], start.variance[order, None]
    own = _GRID[1] * usual
    drift = _GRID[2] * np.maximum(own, usual)
    level, doubt = start.level[order, None] + 0 * own, own + usual
    evidence, run = 0 * own, np.zeros(len(order))
    mean, se = np.empty((2, len(observed)))

    for time, count in enumerate(running):
        pace.check()
        level, doubt, evidence, run = level[:count], doubt[:count], evidence[:count], run[:count]
        rows = firsts[:count] + time
        doubt = doubt + drift[:count] * steps[rows, None]
        apart = own[:count] + factor * noise[rows, None]
        total = doubt + apart
        weights = evidence + _LOG_PRIOR
        weights = np.exp(weights - weights.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        mean[rows] = centre = (weights * level).sum(axis=1)
        se[rows] = error = np.sqrt((weights * (total + (level - centre[:, None]) ** 2)).sum(axis=1))

        score = (observed[rows] - centre) / error
        miss = (centre + error * score.clip(-_MOST_BELIEVED, _MOST_BELIEVED))[:, None] - level
        misfit = np.log(total) + (FREEDOM + 1) * np.log1p(miss**2 / total / (FREEDOM - 2))
        evidence = (1 - 1 / _MEMORY) * evidence - misfit / 2
        gain = doubt / total
        level, doubt = level + gain * miss, gain * apart

        side = np.sign(score) * (np.abs(score) > _ASIDE)
        run = side + run * (run * side > 0)
        if (moved := np.flatnonzero(np.abs(run) == LASTING)).size:
            latest = observed[rows[moved, None] - np.arange(3)]
            level[moved], doubt[moved] = np.median(latest, axis=1, keepdims=True), apart[moved]
            run[moved] = 0
    return mean, se
