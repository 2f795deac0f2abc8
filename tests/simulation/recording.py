"""Ways in which data are recorded, for the benchmarks and the tests. Each gives a long frame of runs."""

import numpy as np
import pandas as pd


class Observed:
    """The values of a file as a population, with SciPy's names."""

    def __init__(self, values):
        self.values = values

    def rvs(self, size, random_state):
        return random_state.choice(self.values, size)

    def mean(self):
        return self.values.mean()

    def isf(self, share):
        return np.quantile(self.values, 1 - np.asarray(share))


def _frame(values, **columns):
    runs, n = values.shape
    named = {"run": np.repeat(np.arange(runs), n), "value": values.ravel()}
    return pd.DataFrame(named | {name: column.ravel() for name, column in columns.items()})


def sampled_log(law, rng, runs, n):
    """About n of 20 n values are kept; the chance grows with the size, up to 1."""
    values = law.rvs((runs, 20 * n), random_state=rng)
    chance = np.clip(values / law.mean() / 20, 0.01, 1)
    frame = _frame(values, weights=1 / chance)
    return frame[rng.random(len(frame)) < chance.ravel()]


def stratified_survey(law, rng, runs, n):
    """Strata by a noisy guess of the value, with weights of 100, 10 and 1 from the lowest up."""
    values = law.rvs((runs, 45 * n), random_state=rng)
    guess = values * rng.lognormal(0, 0.7, values.shape)
    weights = np.array([100.0, 10.0, 1.0])[np.searchsorted(np.quantile(guess, [0.9, 0.995]), guess)]
    frame = _frame(values, weights=weights)
    return frame[rng.random(len(frame)) * frame["weights"] < 1]


def uninformative_weights(law, rng, runs, n):
    weights = np.exp(rng.uniform(0, np.log(100), (runs, n)))
    return _frame(law.rvs((runs, n), random_state=rng), weights=weights)


def censored(share):
    """At three limits, which stop 0.2, 0.8 and 2 times that share of the values."""

    def record(law, rng, runs, n):
        values = law.rvs((runs, n), random_state=rng)
        limits = rng.choice(law.isf(share * np.array([0.2, 0.8, 2.0])), (runs, n))
        return _frame(np.minimum(values, limits), censored=values >= limits)

    return record


def timeout(share):
    """At one limit, which stops that share of the values."""

    def record(law, rng, runs, n):
        values, limit = law.rvs((runs, n), random_state=rng), law.isf(share)
        return _frame(np.minimum(values, limit), censored=values >= limit)

    return record


WAYS = {
    "log that keeps large values": sampled_log,
    "stratified survey": stratified_survey,
    "weights unrelated to the values": uninformative_weights,
    "1% censored": censored(0.01),
    "10% censored": censored(0.1),
}


def options(frame):
    return {name: name for name in ("weights", "censored") if name in frame}


def layer_price(law, attachment, limit):
    points = attachment + np.r_[0, np.geomspace(min(limit, 1) / 1e4, limit, 8000)]
    heights = law.sf(points)
    return float(np.diff(points) @ (heights[1:] + heights[:-1]) / 2)


def questions(law, n):
    """Each as (method, arguments, truth). The last layer begins beyond nearly every sample of n."""
    near, far = law.isf(0.05), law.isf(0.1 / n)
    width = law.isf(0.02) - near
    return {
        "mean": ("mean", (), law.mean()),
        "99.9% quantile": ("quantile", (0.999,), law.isf(0.001)),
        "layer inside": ("layer", (near, width), layer_price(law, near, width)),
        "layer beyond": ("layer", (far, far), layer_price(law, far, far)),
    }
