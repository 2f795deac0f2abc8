"""Simulated logs with known incidents, and the z-scores that alerts are compared with."""

import numpy as np
import pandas as pd
from scipy import stats

WINDOWS, SIZE, HISTORY = 432, 500, 36


def as_log(windows):
    """Each array's values, spread over its own ten minutes."""
    sizes = np.array([len(one) for one in windows])
    within = np.concatenate([np.arange(size) * 600_000 // max(size, 1) for size in sizes])
    times = np.repeat(np.arange(len(sizes)) * 600_000, sizes) + within
    index = pd.DatetimeIndex(np.datetime64("2025-03-03", "ms") + times, name="time")
    return pd.Series(np.concatenate(windows) * 1.0, index, name="bytes")


def daily(count=WINDOWS):
    return 1 + 0.3 * np.sin(np.arange(count) * 2 * np.pi / 144)


def all_double(values, population, rng):
    return 2 * values


def more_large(values, population, rng):
    """The top 5% of the values become so common that the mean doubles."""
    every = population.draw(rng, 10**6)
    large = every[every > np.quantile(every, 0.95)]
    share = population.mean / (large.mean() - population.mean)
    return np.where(rng.random(values.shape) < share, rng.choice(large, values.shape), values)


def some_huge(values, population, rng):
    """Thirty values in a row of each window are 100 to 200 times the mean."""
    values[:, 100:130] = population.mean * rng.uniform(100, 200, (len(values), 30))
    return values


def large_grow(values, population, rng):
    """The largest 5% of the values grow tenfold."""
    return np.where(values > np.quantile(population.draw(rng, 10**5), 0.95), 10 * values, values)


def small_grow(values, population, rng):
    """The smallest 60% of the values grow by half, which the mean hardly feels."""
    return np.where(values < np.quantile(population.draw(rng, 10**5), 0.6), 1.5 * values, values)


def with_incidents(population, change, rng, size=SIZE):
    """Three days with a daily cycle, and where the 4% of changed windows are."""
    values = population.draw(rng, (WINDOWS, size)) * 1.0
    where = rng.choice(np.arange(HISTORY, WINDOWS), WINDOWS // 25, replace=False)
    values[where] = change(values[where], population, rng)
    return as_log(values * daily()[:, None]), where


def z_alerts(figures, alpha=0.01):
    """Where a figure is far from those of the windows before it."""
    before = figures.shift().rolling(HISTORY)
    return (figures - before.mean()).abs() > stats.norm.isf(alpha / 2) * before.std()


def verdicts(log, **options):
    """Ours and the rivals', with a row for each window."""
    windows = log.resample("10min")
    return pd.DataFrame(
        {
            "alerts": windows.heavytail.alerts(**options)["alert"],
            "means": z_alerts(windows.mean()),
            "medians": z_alerts(windows.median()),
        }
    )


def false_alarms(logs, **options):
    return pd.concat([verdicts(log, **options).iloc[HISTORY:] for log in logs]).mean()


def found(population, change, rng, runs, **options):
    scenes = (with_incidents(population, change, rng) for _ in range(runs))
    return pd.concat([verdicts(log, **options).iloc[where] for log, where in scenes]).mean()
