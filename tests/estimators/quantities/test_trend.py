import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from pytest import approx
from scipy import optimize, stats

import tailaccessor.dask  # noqa: F401
from tests.checks import assert_interval, assert_same, limits, limits_of, with_warning
from tests.simulation import laws

DAYS = pd.date_range("2000", periods=3653, name="time")
YEARS = np.arange(len(DAYS)) / 365.25


def rising(rng, runs):
    """Above 0, the log scale rises by 0.05 a year and the log rate by 0.1."""
    shape = (runs, len(DAYS))
    excess = np.exp(0.05 * YEARS) * stats.genpareto.rvs(0.2, size=shape, random_state=rng)
    values = np.where(rng.random(shape) < 0.04 * np.exp(0.1 * YEARS), excess, -rng.random(shape))
    return laws.columns(values).set_axis(DAYS)


def test_english_rain(rain):
    rain = rain.set_axis(pd.date_range("1914", periods=len(rain)))
    found = rain.heavytail.trend(threshold=30)
    assert found["estimate"] == approx(0.00715, abs=1e-5)
    assert found[["loglik", "pvalue"]].tolist() == approx([-484.602, 0.32], abs=2e-3)
    years = sm.add_constant(np.arange(len(rain)) / 365.25)
    poisson = sm.Poisson((rain > 30).to_numpy(float), years).fit(disp=0)
    plain = rain.heavytail.trend(threshold=30, dependence=0)
    assert plain[["rate", "rate_pvalue"]].tolist() == approx(
        [poisson.params[1], poisson.llr_pvalue], rel=1e-3
    )
    assert plain[["rate_lower", "rate_upper"]].tolist() == approx(poisson.conf_int()[1], abs=1e-4)


def test_a_line_in_the_location_of_maxima(rng):
    x = rng.normal(size=60)
    values = pd.Series(20 * x + stats.genextreme.rvs(-0.1, 30, 5, 60, random_state=rng))
    best = optimize.minimize(
        lambda p: -stats.genextreme.logpdf(values, p[0], p[1] + p[2] * x, p[3]).sum(),
        [-0.05, 30, 20, 8],
        method="Nelder-Mead",
        options={"xatol": 1e-7, "fatol": 1e-9, "maxiter": 4000},
    )
    found = values.heavytail.trend(on=x, method="gev")
    assert found[["estimate", "loglik"]].tolist() == approx([best.x[2], -best.fun], rel=1e-4)
    level = stats.genextreme.isf(0.01, best.x[0], best.x[1] + best.x[2], best.x[3])
    assert values.heavytail.return_level(100, on=x, at=1, method="gev") == approx(level, rel=1e-4)
    minima = (-values).heavytail.trend(on=x, method="gev", tail="lower")
    assert limits(minima) == approx(-limits(found)[[0, 2, 1]])


@pytest.mark.slow
def test_coverage_in_a_tail(rng):
    runs = rising(rng, 200).heavytail
    table = runs.trend(threshold=0)
    assert_interval(table, 0.05, covers=0.88)
    assert_interval(limits_of(table, "rate"), 0.1, covers=0.88)
    assert ((table["pvalue"] < 0.05) == (table["lower"] * table["upper"] > 0)).mean() > 0.98
    truth = np.exp(0.5) * stats.genpareto.isf(1 / (3652.5 * 0.04 * np.e), 0.2)
    assert_interval(
        runs.return_level("10 years", at="2010", threshold=0, ci=0.95), truth, covers=0.88
    )


def test_coverage_of_maxima(rng):
    years, law = pd.date_range("1970", periods=50, freq="YS"), stats.genextreme(-0.1, 30, 10)
    runs = (
        laws.columns(law.rvs((300, 50), random_state=rng) + np.arange(50)).set_axis(years).heavytail
    )
    assert_interval(runs.trend(method="gev"), 1, covers=0.9)
    assert_interval(
        runs.return_level(50, at=2020, method="gev", ci=0.95),
        law.isf(0.02) + 50,
        covers=0.88,
        length=2,
    )


@pytest.mark.slow
def test_clusters_raise_few_false_alarms(rng):
    runs = laws.columns(laws.repeating(rng.pareto(4, (300, len(DAYS))), 0.4, rng)).set_axis(DAYS)
    for options, least, most in (({}, 0.01, 0.11), ({"dependence": 0}, 0.17, 1)):
        alarms = (runs.heavytail.trend(**options)[["pvalue", "rate_pvalue"]] < 0.05).mean()
        assert alarms.between(least, most).all()


def test_correlated_maxima_raise_few_false_alarms(rng):
    normal = laws.arma(rng.normal(size=(600, 240)), ar=(0.5,)) * 0.75**0.5
    maxima = laws.columns(stats.gumbel_r.ppf(stats.norm.cdf(normal[:, -40:])))
    runs = maxima.set_axis(pd.date_range("1980", periods=40, freq="YS")).heavytail
    for options, least, most in (({}, 0.015, 0.11), ({"dependence": 0}, 0.17, 1)):
        assert least < (runs.trend(method="gev", **options)["pvalue"] < 0.05).mean() < most


def test_every_way_to_say_it(rng):
    values = rising(rng, 1)[0].rename("v")
    frame, array = values.reset_index().assign(year=2000 + YEARS, key=0), values.to_xarray()
    lazy = dd.from_pandas(frame.set_index("time"), 3)
    model_days = xr.date_range("2000", periods=len(DAYS), calendar="julian", use_cftime=True)
    ways = [
        (values.sample(frac=1, random_state=0), {}),
        (values.to_period(), {}),
        (values.tz_localize("UTC"), {"on": "time"}),
        (frame, {"dim": "v", "on": "time"}),
        (frame[["key", "v", "year"]].groupby("key")["v"], {"on": "year"}),
        (values.resample("20YS"), {}),
        (array, {}),
        (array.expand_dims(member=1).chunk(time=999), {"dim": "time", "on": array["time"]}),
        (array.assign_coords(time=model_days), {}),
        (lazy["v"], {}),
        (lazy["v"], {"on": "time"}),
        (lazy.groupby("key")["v"], {}),
        (lazy.groupby("key")["v"], {"on": "year"}),
    ]

    def found(backend, options):
        slope, level = (
            one.compute(scheduler="sync") if hasattr(one, "compute") else one
            for one in (
                backend.heavytail.trend(**options),
                backend.heavytail.quantile(0.999, at="2008-06", **options),
            )
        )
        return np.ravel(slope["estimate"]).item(), np.ravel(level).item()

    for place, way in enumerate(ways):
        assert found(*way) == approx(found(values, {}), rel=2e-3), place
    levels = array.heavytail.quantile(0.999, at=[2001, 2009])
    assert levels.sel(at=2009) == approx(
        values.heavytail.quantile(0.999, at=pd.Timestamp("2009")), rel=1e-3
    )


def test_what_goes_wrong(rng):
    values = rising(rng, 1)[0]
    on = pd.Series(YEARS, DAYS)
    assert_same(
        values.heavytail.trend(on=on.where(on < 8), dependence=0),
        values[on < 8].heavytail.trend(dependence=0),
        rel=1e-4,
    )
    for method in ("gpd", "gev"):
        assert values.heavytail.trend(on=0 * on + 3, method=method)["status"] == "too_few"
    assert np.isnan(
        with_warning("beyond the threshold", lambda: values.heavytail.quantile(0.5, at=2005))
    )
    with_warning("far outside", lambda: values.heavytail.quantile(0.999, at="2005", on=on))
    with_warning("Nearly all", lambda: values[values > 0].heavytail.trend(threshold=0))
    for call, message in (
        (lambda: values.reset_index(drop=True).heavytail.trend(), "A trend needs"),
        (lambda: values.heavytail.quantile(0.999, on=on), "on= needs at="),
        (lambda: values.heavytail.quantile(0.999, at="soon"), "a number or a date"),
        (
            lambda: values.heavytail.quantile(0.999, at=2005, weights=on),
            "with at= cannot honour weights",
        ),
        (lambda: values.heavytail.quantile(0.999, at=2005, method="weissman"), "cannot honour at"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_the_level_at_a_date_follows_both_trends(rng):
    runs = rising(rng, 60).heavytail
    for year in (0, 10):
        chance = 1 / (3652.5 * 0.04 * np.exp(0.1 * year))
        found = runs.return_level("10 years", at=2000 + year, threshold=0)
        truth = np.exp(0.05 * year) * stats.genpareto.isf(chance, 0.2)
        # A short period feels the rate, and hardly the shape.
        near = runs.return_level("100D", at=2000 + year, threshold=0)
        near_truth = np.exp(0.05 * year) * stats.genpareto.isf(chance * 36.525, 0.2)
        assert found.median() == approx(truth, rel=0.15)
        assert near.median() == approx(near_truth, rel=0.08)


def test_the_pvalue_of_maxima_is_a_corrected_likelihood_ratio(rng):
    x = np.linspace(0, 1, 40)
    maxima = pd.Series(stats.genextreme.ppf((rng.permutation(40) + 0.5) / 40, -0.1) + x).heavytail
    found = maxima.trend(on=x, method="gev")
    ratio = 2 * (found["loglik"] - maxima.fit(method="gev")["loglik"])
    assert found["pvalue"] == approx(stats.chi2.sf(ratio * (40 - 4) / 40, 1), rel=1e-6)
