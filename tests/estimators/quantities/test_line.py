import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx

import tailaccessor.dask  # noqa: F401
from tests.checks import assert_interval, limits, limits_of, silently, with_warning
from tests.simulation import laws

LINE = {"y": "y", "x": "x", "intercept": True, "ci": 0.95}


def population(rng, shape, power=1):
    """Skewed noise of index 1.8."""
    x = rng.uniform(1, 50, shape)
    return x, 20 + 3 * x + (rng.pareto(1.8, shape) - 1.25) * (x / 2) ** power


def runs(x, y):
    frame = pd.DataFrame({"x": x.ravel(), "y": y.ravel()})
    return frame.groupby(np.repeat(np.arange(len(x)), x.shape[1])).heavytail


@pytest.mark.parametrize("power", [0, 1, 2])
def test_least_squares_is_statsmodels(power, rng):
    x, y = population(rng, 500)
    fit = sm.WLS(y, sm.add_constant(x), x**-power).fit(cov_type="HC3")
    found = pd.DataFrame({"x": x, "y": y}).heavytail.slope(
        method="least_squares", power=power, **LINE
    )
    assert found[["intercept", "estimate"]].tolist() == approx(fit.params)
    assert found["se"] == approx(fit.bse[1], rel=0.01)
    assert found["intercept_upper"] - found["intercept"] == approx(1.96 * fit.bse[0], rel=0.01)


@pytest.mark.parametrize("power", [0, 1])
@pytest.mark.slow
def test_coverage_under_skewed_noise(power, rng):
    x, y = population(rng, (400, 2000), power)
    totals = y.sum(axis=1)
    y[:, 500:] = np.nan
    slopes = runs(x, y).slope(**LINE)
    assert_interval(slopes, 3, covers=0.9, length=3.5)
    assert_interval(limits_of(slopes, "intercept"), 20, covers=0.9, length=3)
    assert_interval(runs(x, y).total(**LINE), totals, covers=0.9, length=3)
    plain = runs(x, y).slope(y="y", x="x", intercept=True, method="least_squares", power=0)
    assert laws.rmse(slopes["estimate"], 3) < laws.rmse(plain, 3)
    assert (slopes["trend_pvalue"] < 0.001).mean() < 0.02


@pytest.mark.parametrize("sampled", [20, 300])
def test_the_reported_line_gives_the_total(sampled, rng):
    x, y = population(rng, 1000)
    found = pd.DataFrame(
        {"x": x, "y": np.where(np.arange(1000) < sampled, y, np.nan)}
    ).heavytail.total(**LINE)
    rest = found["intercept"] + found["slope"] * x[sampled:]
    assert found["estimate"] == approx(y[:sampled].sum() + rest.sum())


def test_an_exact_line_a_census_and_a_constant_x():
    x = np.arange(-20.0, 80)
    frame = pd.DataFrame({"x": x, "y": 7 + 2 * x})
    exact = silently(lambda: frame.heavytail.slope(**LINE))
    assert [*limits(exact), exact["intercept"]] == approx([2, 2, 2, 7])
    assert limits(frame.heavytail.total(**LINE)) == approx([frame["y"].sum()] * 3)
    table = (
        pd.concat([frame, frame.assign(x=0.1)])
        .groupby(np.arange(200) // 100)
        .heavytail.slope(**LINE)
    )
    assert table["estimate"].tolist() == approx([2, np.nan], nan_ok=True)
    assert table["status"][1] == "too_few"
    with pytest.raises(ValueError, match="is zero in 1"):
        frame.heavytail.slope(power=1, **LINE)


def test_a_curve_is_a_warning(rng):
    x, y = population(rng, 2000, power=0)
    with_warning(
        "no straight line", lambda: pd.DataFrame({"x": x, "y": y + x**2}).heavytail.slope(**LINE)
    )


def test_on_dask(rng):
    x, y = population(rng, 900)
    frame = pd.DataFrame({"x": x - 5, "y": y, "k": np.arange(900) % 3})
    lazy = dd.from_pandas(frame, 2).groupby("k").heavytail.slope(**LINE)
    pd.testing.assert_frame_equal(
        lazy.compute(scheduler="sync"), frame.groupby("k").heavytail.slope(**LINE)
    )
    assert (
        frame.heavytail.slope(y="y", x="x", intercept=True)
        == frame.heavytail.slope(**LINE)["estimate"]
    )
