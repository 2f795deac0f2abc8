"""Dependence widens each interval by the long-run variance of the estimator's own influence.

The influence is measured here by adding one value to the sample and estimating again.
"""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from tests.seeds import generator
from tests.simulation import laws

N, LAG, THRESHOLD = 2000, 5, 2.0
LAW = stats.pareto(2)


@pytest.fixture(scope="module")
def values():
    """Only middling exceedances are next to each other, so their weight decides the result."""
    descending = LAW.isf((np.arange(N) + 0.5) / N)
    rest = generator().permutation(np.delete(descending, np.s_[130:400]))
    return np.r_[descending[130:400], rest]


def long_run_ratio(influence):
    centred = influence - influence.mean()
    lagged = sum(centred[lag:] @ centred[:-lag] for lag in range(1, LAG + 1))
    return 1 + 2 * lagged / (centred @ centred)


CASES = [
    ("mean", (), {"method": "pot"}),
    ("mean", (), {"method": "pot", "cap": 50}),
    ("mean", (), {"method": "pot", "xi": 0.5}),
    ("mean", (), {"method": "peng"}),
    ("quantile", (0.9,), {}),
    ("quantile", (0.999,), {}),
    ("expected_shortfall", (0.9,), {}),
    ("exceedance_probability", (4,), {}),
    ("tail_index", (), {"method": "hill"}),
    ("tail_index", (), {"method": "gpd"}),
    ("tail_constant", (), {"method": "hill"}),
]


@pytest.mark.parametrize(("name", "arguments", "options"), CASES, ids=str)
def test_the_widening_follows_the_influence(values, name, arguments, options):
    def estimate(data, **more):
        return getattr(data.heavytail, name)(*arguments, threshold=THRESHOLD, **options, **more)

    added = np.sort(np.r_[np.geomspace(1, values.max(), 150), THRESHOLD, THRESHOLD + 1e-9])
    moved = estimate(laws.columns([np.r_[values, one] for one in added]))
    expected = long_run_ratio(np.interp(values, added, moved))
    plain, widened = (
        estimate(pd.Series(values), ci=0.95, interval="wald", dependence=lag)["se"]
        for lag in (0, LAG)
    )
    assert (widened / plain) ** 2 == approx(max(expected, 1), rel=0.06)


def test_pickands_moves_with_its_three_quantiles(values):
    shares = np.array([1, 2, 4]) * 100 / N
    outer, middle, inner = levels = LAW.isf(shares)
    by_level = np.array([1, -1, 0]) / (outer - middle) - np.array([0, 1, -1]) / (middle - inner)
    influence = (values[:, None] > levels) @ (by_level / LAW.pdf(levels))
    plain, widened = (
        pd.Series(values).heavytail.tail_index(
            method="pickands", k=100, ci=0.95, interval="wald", dependence=lag
        )["se"]
        for lag in (0, LAG)
    )
    assert (widened / plain) ** 2 == approx(long_run_ratio(influence), rel=0.04)
