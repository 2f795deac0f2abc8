import numpy as np
import pandas as pd
import pytest
from pytest import approx
from statsmodels.api import WLS

from tailaccessor import HeavyTailWarning, heavytail
from tests import oracles
from tests.checks import assert_interval


def population(rng, size, power=1):
    x = 10 + 1000 * rng.beta(2, 10, size)
    noise = np.where(
        rng.random(size) < 1 / 3, rng.pareto(1 / 0.7, size) / 7, -rng.pareto(2.5, size) / 4
    )
    return pd.DataFrame({"x": x, "y": 1.2 * x + noise * x**power})


@pytest.fixture
def survey(rng):
    frame = population(rng, 5000)
    return frame.assign(y=frame["y"].where(frame.index < 1000))


def test_formulas(survey):
    seen, rest = survey.dropna(), survey["x"][1000:].sum()
    slope = survey.heavytail.slope(y="y", x="x", method="pot", k=100)
    assert slope == approx((seen["y"] / seen["x"]).heavytail.pot_mean(k=100))
    assert survey.heavytail.total(y="y", x="x", method="pot", k=100) == approx(
        seen["y"].sum() + slope * rest
    )
    assert survey.heavytail.total(y="y", x="x", method="expansion") == approx(
        5000 * seen["y"].mean()
    )
    for power in (0, 1, 2):
        expected = (seen["x"] ** (1 - power) @ seen["y"]) / (seen["x"] ** (2 - power)).sum()
        assert survey.heavytail.slope(y="y", x="x", method="least_squares", power=power) == approx(
            expected
        )
    assert survey.heavytail.slope(y="y", x="x", power=2) == approx(
        survey.heavytail.slope(y="y", x="x")
    )


def test_weighted_body(survey):
    seen = survey.dropna()
    ratio = seen["y"] / seen["x"]
    fitted = [ratio.heavytail.fit(k=100, tail=tail) for tail in ("upper", "lower")]
    for sign, fit in zip((1, -1), fitted, strict=True):
        excess = fit["scale"] / (1 - fit["xi"])
        ratio = ratio.mask(sign * ratio > sign * fit["threshold"], fit["threshold"] + sign * excess)
    weighted = survey.heavytail.slope(y="y", x="x", method="pot", k=100, power=1)
    assert weighted == approx(np.average(ratio, weights=seen["x"]))


@pytest.mark.parametrize("power", [0, 1, 2])
def test_coverage_by_stratum(power, rng):
    frame = population(rng, 300 * 3000, power).assign(stratum=np.repeat(np.arange(300), 3000))
    totals = frame.groupby("stratum")["y"].sum()
    strata = frame.assign(y=frame["y"].where(frame.index % 3 == 0)).groupby("stratum").heavytail
    slopes = strata.slope(y="y", x="x", ci=0.95)
    assert_interval(slopes, 1.2, covers=0.91, length=3, finite=0.1)
    # Noise this skewed makes the test reject about 1 time in 100, and not 1 in 1000.
    assert (slopes["trend_pvalue"] < 0.001).mean() < 0.05
    assert_interval(strata.total(y="y", x="x", ci=0.95), totals, covers=0.91, length=3, finite=0.1)


@pytest.mark.parametrize("method", ["least_squares", "expansion"])
def test_the_comparators_cover_under_gaussian_noise(method, rng):
    frame = pd.DataFrame(
        {"x": rng.uniform(1, 5, 200_000), "stratum": np.repeat(np.arange(400), 500)}
    )
    y = 2 * frame["x"] + rng.normal(size=len(frame)) * np.sqrt(frame["x"])
    strata = frame.assign(y=y.where(frame.index % 2 == 0)).groupby("stratum")
    table = strata.heavytail.total(y="y", x="x", method=method, ci=0.95)
    assert_interval(table, y.groupby(frame["stratum"]).sum(), covers=0.91, length=1.25)


def test_a_census_has_no_error(rng):
    frame = population(rng, 500)
    result = frame.heavytail.total(y="y", x="x", ci=0.95)
    assert result[["estimate", "lower", "upper"]].tolist() == approx([frame["y"].sum()] * 3)


def test_a_small_stratum_gets_the_ratio_estimate():
    frame = pd.DataFrame({"x": [1, 2, 3.0], "y": [3, 3, np.nan]})
    assert frame.heavytail.total(y="y", x="x", ci=0.9)[["estimate", "status"]].tolist() == [
        12,
        "too_few",
    ]


def test_a_trend_is_a_warning(rng):
    x = rng.uniform(1, 100, 1000)
    with pytest.warns(HeavyTailWarning, match="trends with x"):
        pd.DataFrame({"x": x, "y": x**1.4 * (1 + rng.pareto(3, 1000))}).heavytail.total(
            y="y", x="x"
        )


@pytest.mark.parametrize(("value", "word"), [(0, "zero"), (np.nan, "missing")])
def test_a_bad_x_is_an_error(survey, value, word):
    survey.loc[7, "x"] = value
    with pytest.raises(ValueError, match=f"x='x' is {word}.* 1 of 5000 rows"):
        survey.heavytail.slope(y="y", x="x")


@pytest.mark.parametrize("power", [0, 1])
def test_least_squares_is_statsmodels(power, survey):
    seen = survey.dropna()[:40]
    theirs = WLS(seen["y"], seen["x"], seen["x"] ** -power).fit(cov_type="HC3")
    ours = seen.heavytail.slope(y="y", x="x", method="least_squares", power=power, ci=0.95)
    assert ours[["estimate", "se"]].tolist() == approx([theirs.params["x"], theirs.bse["x"]])


def test_a_total_allows_for_one_very_large_unsampled_unit(rng):
    y = 1 + rng.pareto(2.5, 4000)
    frame = pd.DataFrame({"x": 1.0, "y": np.r_[y, np.full(500, np.nan)]})
    total, slope = (
        call(y="y", x="x", ci=0.95) for call in (frame.heavytail.total, frame.heavytail.slope)
    )
    residuals = y - slope["estimate"]
    of_slope = 500 * (slope["upper"] - slope["estimate"])
    of_noise = oracles.Z * np.sqrt(500) * residuals.std()
    jump = heavytail(residuals).quantile(1 - 0.025 / 500)
    assert total["upper"] - total["estimate"] == approx(np.linalg.norm([of_slope, of_noise, jump]))


def test_the_trends_pvalue_is_uniform_without_a_trend(rng):
    x = rng.uniform(1, 5, 200_000)
    frame = pd.DataFrame({"x": x, "y": x * (2 + rng.normal(size=len(x)))})
    table = frame.groupby(frame.index // 200).heavytail.slope(y="y", x="x", ci=0.9)
    levels = [0.1, 0.5, 0.9]
    assert table["trend_pvalue"].quantile(levels).tolist() == pytest.approx(levels, abs=0.06)
