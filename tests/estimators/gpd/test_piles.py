import numpy as np
import pandas as pd
import pytest

from tailaccessor import heavytail
from tests.checks import limits


@pytest.mark.parametrize("copies", [2, 9, 19])
def test_a_popular_largest_value_is_no_limit(copies, rng):
    values = 1 + rng.pareto(0.7, (3000, 200))
    runs = pd.DataFrame(np.vstack([values, *[values.max(axis=0)] * copies])).heavytail
    assert (runs.mean(ci=0.95)["status"] == "infinite").mean() > 0.8
    assert (runs.moment_test(4)["pvalue"] > 0.5).mean() > 0.8
    assert (runs.quantile(0.99999, ci=0.95)["upper"] > values.max(axis=0)).mean() > 0.8


@pytest.mark.parametrize("index", [0.7, 2.5])
@pytest.mark.parametrize("copies", [15, 60])
def test_a_policy_limit_is_one(copies, index, rng):
    values = 1 + rng.pareto(index, (3000, 200))
    runs = pd.DataFrame(np.minimum(values, np.sort(values, axis=0)[-copies]))
    assert (runs.heavytail.mean(ci=0.95)["status"] == "light").mean() > 0.96


def test_timeouts_far_beyond_all_else_are_a_limit(rng):
    waits = np.r_[rng.exponential(100, 5000), [30_000] * 6]
    assert limits(heavytail(waits).quantile(0.99999, ci=0.9))[[0, 2]].tolist() == [30_000] * 2
