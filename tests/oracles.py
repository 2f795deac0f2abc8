"""Slow, plain versions of the formulas, for one sample at a time."""

import numpy as np
from scipy import optimize, stats

Z = stats.norm.ppf(0.975)


def top(values, k):
    """The threshold, and the excesses over it."""
    threshold = np.sort(values)[-k - 1]
    return threshold, values[values > threshold] - threshold


def loglik(excess, shape, scale, room=np.inf):
    law = stats.genpareto(shape, scale=scale)
    censored = excess >= room
    return law.logpdf(excess[~censored]).sum() + (
        law.logsf(room) * censored.sum() if censored.any() else 0
    )


def maximise(function, start):
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxiter": 2000}
    with np.errstate(all="ignore"):
        return optimize.minimize(
            lambda p: -function(*p), start, method="Nelder-Mead", options=options
        ).x


def gpd_fit(excess, penalty=0.0, room=np.inf):
    def objective(shape, log_scale):
        if penalty and shape >= 1:
            return -np.inf
        return loglik(excess, shape, np.exp(log_scale), room) + (
            penalty and penalty * np.log(1 - shape)
        )

    shape, log_scale = maximise(objective, [0.4, np.log(np.median(excess))])
    return shape, np.exp(log_scale)


def profile_limits(excess, estimate, scale_of, shapes=(0.01, 0.999), z=Z):
    """Limits of a quantity, given the scale that goes with its value and a shape."""
    best = loglik(excess, *gpd_fit(excess))

    def margin(value):
        found = optimize.minimize_scalar(
            lambda shape: -loglik(excess, shape, scale_of(value, shape)),
            bounds=shapes,
            method="bounded",
        )
        return -found.fun - best + z**2 / 2

    return optimize.brentq(margin, estimate / 3, estimate), optimize.brentq(
        margin, estimate, 30 * estimate
    )


def replaced(values, threshold, excess):
    return np.where(values > threshold, threshold + excess, values)


def mean_limits(values, k):
    """The default recipe at a fixed k: estimate, lower, upper."""
    n = len(values)
    threshold, excess = top(values, k)
    shape, scale = gpd_fit(excess, penalty=2)
    e = scale / (1 - shape)
    data = replaced(values, threshold, e)
    low, high = profile_limits(excess, e, lambda e, shape: e * (1 - shape))
    body = Z**2 * data.var(ddof=1) / n
    clipped = np.minimum(values, np.sort(values)[-3])
    return (
        data.mean(),
        min(
            data.mean() - np.sqrt(body + (k / n * (e - low)) ** 2),
            clipped.mean() - Z * stats.sem(clipped),
        ),
        max(
            data.mean() + np.sqrt(body + (k / n * (high - e)) ** 2),
            values.mean() + Z * stats.sem(values),
        ),
    )


def log_excesses(values, k):
    ordered = np.sort(values)[::-1]
    return np.log(ordered[:k] / ordered[k])
