"""Histograms of known distributions, and linear interpolation in a bucket."""

import numpy as np
import pandas as pd
from scipy import stats

LAYOUTS = {
    "9%": np.r_[0, 1e-4 * 2 ** (np.arange(200) / 8), np.inf],
    "41%": np.r_[0, 1e-4 * 2 ** (np.arange(50) / 2), np.inf],
    "Prometheus": np.array([0, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, np.inf]),
}
LAWS = {"Lomax 2.5": stats.lomax(2.5, scale=0.1), "lognormal": stats.lognorm(1, scale=0.05)}


def counts(law, edges, n, runs, rng):
    """A row for each run."""
    return rng.multinomial(n, np.diff(law.cdf(edges)), runs)


def as_frame(edges, table):
    buckets, runs = pd.IntervalIndex.from_breaks(edges), len(table)
    return pd.DataFrame(
        {
            "run": np.arange(runs).repeat(len(buckets)),
            "bucket": buckets[np.tile(np.arange(len(buckets)), runs)],
            "n": np.ravel(table),
        }
    )


def groups(edges, table):
    return as_frame(edges, table).groupby("run")["bucket"].heavytail


def interpolated(edges, table, q=None):
    """As Prometheus does it: the last bucket ends where it begins. Without ``q``, the mean."""
    edges = np.where(np.isinf(edges), edges[-2], edges)
    if q is None:
        return table @ (edges[1:] + edges[:-1]) / 2 / table.sum(axis=1)
    return np.array([np.interp(q * row.sum(), np.r_[0, np.cumsum(row)], edges) for row in table])
