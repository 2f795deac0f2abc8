"""Populations and processes with a known truth, for the benchmarks and the tests."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, special, stats

FILES = {
    "EPA web log": "epa_http_1995.csv.gz",
    "NASA web log": "nasa_http_19950801.csv",
    "SOA medical claims": "soa_medical.csv",
    "French motor claims": "fremtpl2_severity.csv",
    "Norwegian fires": "norwegian_fire.csv",
    "CDNOW revenue": "cdnow_customer_revenue.csv",
    "wildfires": "clauset_fires.csv",
    "Bellcore packets": "bellcore_paug89_100k.csv.gz",
}


class Population(NamedTuple):
    draw: Callable  # (rng, shape) -> values
    mean: float


def data_folder():
    """Where the real data are, or None. They cannot be shipped with the project."""
    folder = os.environ.get("TAILACCESSOR_DATA")
    return Path(folder) if folder else None


def read(name, **options):
    return pd.read_csv(data_folder() / name, **options)


def last_column(name):
    return read(FILES[name]).iloc[:, -1].dropna().to_numpy(float)


def from_scipy(law):
    return Population(lambda rng, shape: law.rvs(size=shape, random_state=rng), float(law.mean()))


def from_values(values):
    """Sampled with replacement, so that the file's own mean is the truth."""
    return Population(lambda rng, shape: rng.choice(values, shape), values.mean())


def absolute_t(df):
    mean = 2 * np.sqrt(df) / ((df - 1) * special.beta(df / 2, 0.5)) if df > 1 else np.inf
    return Population(lambda rng, shape: np.abs(rng.standard_t(df, shape)), mean)


PARETO = from_scipy(stats.pareto(1.5))
LAWS = {
    "Pareto 1.5": PARETO,
    "Lomax 1.3": from_scipy(stats.lomax(1.3)),
    "Frechet 1.7": from_scipy(stats.invweibull(1.7)),
    "Burr XII (0.75, 2)": from_scipy(stats.burr12(0.75, 2)),
    "absolute t 1.5": absolute_t(1.5),
    "lognormal, sigma 2": from_scipy(stats.lognorm(2)),
    "Weibull 0.5": from_scipy(stats.weibull_min(0.5)),
    "exponential": from_scipy(stats.expon()),
}


def panel():
    """The eight laws and, if they are at hand, the eight real populations."""
    real = {name: from_values(last_column(name)) for name in FILES} if data_folder() else {}
    return LAWS | real


def arma(noise, ar=(), ma=(), burn=200):
    """Filter each row of ``noise``, and drop its first ``burn`` values."""
    return signal.lfilter(np.r_[1, ma], np.r_[1, -np.array(ar)], noise, axis=-1)[..., burn:]


def repeating(values, theta, rng):
    """Each value is fresh with probability theta, and else a copy of the one before."""
    fresh = np.where(rng.random(values.shape) < theta, np.arange(values.shape[-1]), 0)
    return np.take_along_axis(values, np.maximum.accumulate(fresh, axis=-1), axis=-1)


def dependent_series(rng, runs, n, population=PARETO):
    """Series that all have the population's mean and tail index."""

    def noise(extra=200):
        return population.draw(rng, (runs, n + extra))

    return {
        "independent": noise(0),
        "MA(3)": arma(noise(), ma=[1, 1, 1]) / 4,
        "AR(0.7)": arma(noise(), ar=[0.7]) * 0.3,
        "repeating": repeating(noise(0), 0.5, rng),
    }


def stable(rng, index, shape):
    """Symmetric, by Chambers, Mallows and Stuck's formula."""
    angle, wait = rng.uniform(-np.pi / 2, np.pi / 2, shape), rng.exponential(size=shape)
    factor = (np.cos((1 - index) * angle) / wait) ** ((1 - index) / index)
    return np.sin(index * angle) / np.cos(angle) ** (1 / index) * factor


def garch(rng, runs, n, alpha=0.15, beta=0.8, omega=0.05, burn=500):
    noise, variance = rng.standard_normal((n + burn, runs)), np.ones(runs)
    for step in range(n + burn):
        noise[step] *= np.sqrt(variance)
        variance = omega + alpha * noise[step] ** 2 + beta * variance
    return noise[burn:].T


def columns(runs):
    """One run in each column, so that a single call estimates them all."""
    return pd.DataFrame(np.asarray(runs).T)


def coverage(table, truth):
    return float(((table["lower"] <= truth) & (truth <= table["upper"])).mean())


def finite_share(table):
    return float(np.isfinite(table["upper"] - table["lower"]).mean())


def rmse(estimates, truth):
    return float(np.sqrt(np.mean((np.asarray(estimates) - truth) ** 2)))


def median_error(estimates, truth):
    """A run that gave no number counts as the worst."""
    return float(np.median(np.nan_to_num(np.abs(np.asarray(estimates) - truth), nan=np.inf)))


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(np.asarray(values, float)))))
