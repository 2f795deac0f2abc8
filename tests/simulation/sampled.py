"""Samples whose weights are far apart, or whose number of rows is itself random."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

USUAL = stats.lomax(2.5, scale=100)


def _frame(parts):
    frames = (pd.DataFrame({"value": values, "weights": weights}) for values, weights in parts)
    return pd.concat(frame.assign(run=run) for run, frame in enumerate(frames))


def errors_kept(rng, runs, weight, others=100, errors=500, slower=10):
    """All errors, which are slower, and about ``others`` of the rest; and the true quantiles."""
    share = errors / (errors + weight * others)

    def log():
        sizes = [rng.binomial(weight * others, 1 / weight), errors]
        values = USUAL.rvs(sum(sizes), random_state=rng) * np.repeat([1, slower], sizes)
        return values, np.repeat([weight, 1], sizes)

    def quantile(q):
        return optimize.brentq(
            lambda x: (1 - share) * USUAL.cdf(x) + share * USUAL.cdf(x / slower) - q, 1e-6, 1e9
        )

    return _frame(log() for _ in range(runs)), quantile


def _poisson(rng, runs, values, chance):
    kept = (rng.random(len(values)) < chance for _ in range(runs))
    return _frame((values[one], 1 / chance[one]) for one in kept), values.sum()


def one_in_twenty(rng, runs):
    return _poisson(rng, runs, rng.lognormal(8, 0.5, 20_000), np.full(20_000, 0.05))


def all_large_values(rng, runs):
    values = rng.lognormal(8, 1, 20_000)
    return _poisson(rng, runs, values, np.where(values > np.quantile(values, 0.99), 1, 0.02))


def region(rng, runs):
    """A tenth of a population, of which 3,000 units are drawn with unequal chances."""
    values, chance = rng.lognormal(10, 0.7, 100_000), rng.uniform(1, 5, 100_000)
    chance /= chance.sum()
    drawn = (rng.choice(100_000, 3000, p=chance) for _ in range(runs))
    inside = (one[one < 10_000] for one in drawn)
    return _frame((values[one], 1 / 3000 / chance[one]) for one in inside), values[:10_000].sum()


DESIGNS = {
    "a log that keeps one row in 20": one_in_twenty,
    "a log that keeps the largest 1% and one other row in 50": all_large_values,
    "one region of a survey": region,
}
