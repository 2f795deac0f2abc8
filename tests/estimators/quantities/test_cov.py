import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.checks import assert_interval


def test_cov(rng):
    frame = pd.DataFrame(rng.standard_t(5, (2000, 2)) @ [[1, 1], [0, 1]], columns=["a", "b"])
    frame.loc[::9, "b"] = np.nan
    pd.testing.assert_frame_equal(frame.heavytail.cov(method="sample"), frame.cov())
    groups = frame.groupby(frame.index % 2)
    pd.testing.assert_frame_equal(groups.heavytail.cov(method="sample"), groups.cov())
    both = frame.dropna()
    products = (both - both.heavytail.mean()).prod(axis=1)
    assert frame.heavytail.cov().loc["a", "b"] == approx(products.heavytail.mean())


@pytest.mark.parametrize("method", ["pot", "sample"])
def test_cov_coverage(method, rng):
    frame = pd.DataFrame(rng.standard_t(3.5, (200_000, 2)) @ [[1, 1], [0, 1]], columns=["a", "b"])
    table = frame.groupby(frame.index // 1000).heavytail.cov(method=method, ci=0.95)
    assert_interval(
        table.xs(("a", "b"), level=(1, 2)), 3.5 / 1.5, covers=0.88, length=2, finite=0.2
    )


def test_an_inf_spoils_only_its_own_pairs(rng):
    frame = pd.DataFrame(rng.standard_t(5, (500, 2)))
    frame.iloc[3, 1] = np.inf
    status = frame.heavytail.cov(ci=0.9)["status"]
    assert (status == "not_finite").tolist() == [False, True, True, True]
