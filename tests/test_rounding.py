"""No status depends on rounding, which differs from one processor to the next."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.calls import EVERY_METHOD, call
from tests.seeds import generator

COPIES = 6
LEVEL = (20.37,)  # no value equals it, so the last bit cannot carry one across


def awkward_samples(rng):
    maxima, sizes = (
        stats.genextreme.rvs(-0.1, 30, 10, 40, random_state=rng),
        1 + rng.pareto(1.5, 300),
    )
    midpoints = (np.arange(200) + 0.5) / 200
    return {
        "mostly dry": np.r_[np.zeros(30), maxima[:10]],
        "half dry": np.r_[np.zeros(20), maxima[:20]],
        "tied at the bottom": np.r_[np.full(25, maxima.min()), maxima[:15]],
        "ending at the top": -(np.linspace(0, 1, 40) ** 3),
        "constant": np.full(50, 0.1),
        "two values": np.tile([1.0, 3.0], 50),
        "five values": rng.choice(5, 300, p=[0.92, 0.02, 0.02, 0.02, 0.02]) * 1.0,
        "uniform": rng.random(300),
        "policy limit": np.minimum(rng.pareto(0.8, 300), 15),
        "mostly zero": (rng.random(300) < 0.1) * sizes,
        "tenths": np.round(rng.pareto(3, 300), 1),
        "no mean": rng.pareto(0.6, 300),
        "outlier": np.r_[sizes[:99], 1e12],
        "powers of two": 2.0 ** np.arange(60),
        "evenly spaced": np.arange(1.0, 201),
        "exactly exponential": -np.log(midpoints),
        "exactly Pareto 1": 1 / midpoints,
    }


@pytest.fixture(scope="module")
def groups():
    """Copies of each sample that differ in their last bits. Equal values stay equal."""
    rng, copies = generator(), {}
    for name, values in awkward_samples(rng).items():
        distinct, places = np.unique(values, return_inverse=True)
        for copy in range(COPIES):
            nudged = distinct * (1 + rng.integers(-1, 2, len(distinct)) * 2.0**-52)
            copies[name, copy] = pd.Series(nudged[places])
    return pd.concat(copies).groupby(level=[0, 1])


def flipped(table):
    statuses = table["status"].groupby(level=0).nunique()
    return statuses.index[statuses > 1].tolist()


@pytest.mark.parametrize(("name", "method"), EVERY_METHOD)
def test_the_last_bit_changes_no_status(name, method, groups):
    arguments = LEVEL if name in ("exceedance_probability", "return_period") else None
    assert flipped(call(groups.heavytail, name, method, arguments=arguments)) == []


@pytest.mark.parametrize("method", ["gpd", "gev"])
def test_nor_that_of_a_trend(method, groups):
    assert flipped(groups.heavytail.trend(method=method, on=groups.cumcount())) == []
