import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx
from scipy import stats
from statsmodels.tsa import stattools

from tailaccessor import HeavyTailWarning, heavytail
from tailaccessor.timeseries.autocovariance import durbin_levinson
from tests.checks import assert_interval
from tests.simulation import laws


@pytest.fixture
def series(rng):
    return pd.Series(laws.arma(rng.standard_t(5, 1700), ar=[0.5]), name="r")


def test_sample_and_rank_methods_are_statsmodels(series):
    accessor = series.heavytail
    assert accessor.acovf(6, method="sample").tolist() == approx(stattools.acovf(series, nlag=6))
    assert accessor.acf(6).tolist() == approx(stattools.acf(series, nlags=6))
    assert accessor.pacf(6).tolist() == approx(stattools.pacf(series, 6, method="ldb"))
    assert accessor.acf(6, method="rank").tolist() == approx(stattools.acf(series.rank(), nlags=6))
    assert (accessor.acf().index.name, len(accessor.acf()), accessor.acf().name) == ("lag", 32, "r")


def test_pot_is_the_mean_of_the_centred_products(series):
    centred = series - series.heavytail.mean()
    expected = np.array([(centred * centred.shift(lag)).heavytail.mean() for lag in range(3)])
    assert series.heavytail.acovf(2).tolist() == approx(expected)
    assert series.heavytail.acf(2, method="pot").tolist() == approx(expected / expected[0])


@pytest.mark.parametrize("method", ["sample", "pot", "rank"])
def test_gaps_stay_open(method, rng):
    series = pd.Series(laws.arma(rng.normal(size=10_200), ma=[0, 1])).mask(rng.random(10_000) < 0.3)
    assert series.heavytail.acf(3, method=method).tolist() == approx([1, 0, 0.5, 0], abs=0.05)


@pytest.mark.parametrize(
    ("kind", "options", "runs"),
    [
        ("acf", {}, 60),
        ("acf", {"method": "rank"}, 60),
        ("pacf", {}, 60),
        ("acf", {"method": "pot"}, 25),
        ("acf", {"interval": "wald"}, 40),
    ],
    ids=str,
)
@pytest.mark.slow
def test_false_alarms_under_heavy_tails(kind, options, runs, rng):
    tables = [
        getattr(heavytail(run), kind)(20, ci=0.95, **options)[1:]
        for run in rng.standard_t(1.5, (runs, 400))
    ]
    assert_interval(pd.concat(tables), 0, covers=0.915)
    assert laws.coverage(pd.concat(tables), 0) < 0.98


@pytest.mark.parametrize("method", ["pot", "sample"])
@pytest.mark.slow
def test_coverage_on_a_moving_average(method, rng):
    runs = laws.arma(stats.t(5).rvs((60, 1200), random_state=rng), ma=[1])
    covariances = pd.concat([heavytail(run).acovf(1, method=method, ci=0.95)[1:] for run in runs])
    assert_interval(covariances, 5 / 3, covers=0.85, length=2)
    ratios = pd.concat(
        [heavytail(run[:400]).acf(1, method="sample", ci=0.95, interval="wald")[1:] for run in runs]
    )
    assert_interval(ratios, 0.5, covers=0.83, length=2)


@pytest.mark.slow
def test_the_delta_method_of_the_thesis(rng):
    runs = laws.arma(rng.normal(size=(40, 1200)), ma=[1])
    tables = {
        interval: pd.concat(
            [
                heavytail(run).acf(1, method="pot", ci=0.95, interval=interval)[1:]
                for run in runs[:8]
            ]
        )
        for interval in ("wald", "paper")
    }
    bartlett = np.sqrt((1 - 3 * 0.25 + 4 * 0.0625) / 1000)
    assert tables["wald"]["se"].mean() == approx(bartlett, rel=0.25)
    assert tables["paper"]["se"].mean() > 1.2 * tables["wald"]["se"].mean()


def test_a_tail_too_heavy_is_named(rng):
    accessor = heavytail(rng.standard_t(1.1, 3000))
    with pytest.warns(HeavyTailWarning, match="too heavy for a covariance"):
        accessor.acovf(2)
    assert (accessor.acf(2, method="pot", ci=0.9)["status"] == "infinite").all()


def test_the_recursion_stops_where_it_must():
    assert durbin_levinson(np.array([1, 0.9, 0.0, 0.1])) == approx(
        [1, 0.9, np.nan, np.nan], nan_ok=True
    )


def test_spacing(series, recwarn):
    series.set_axis(pd.bdate_range("2000", periods=1500).to_list()).heavytail.acf(2)
    assert not recwarn.list
    with pytest.warns(HeavyTailWarning, match="unevenly spaced: 1 of 1499"):
        series.set_axis(pd.date_range("2000", periods=1501).delete(9)).heavytail.acf(2)


def test_data_arrays(series):
    array = xr.DataArray([series, series[::-1] ** 2], {"site": ["a", "b"]}, ["site", "time"], "r")
    found = array.heavytail.acf(3, "time", ci=0.9)
    assert found["upper"].dims == ("site", "lag")
    assert found["upper"].sel(site="a").values == approx(
        series.heavytail.acf(3, ci=0.9)["upper"].to_numpy()
    )
    assert array[0].heavytail.pacf(2).values == approx(series.heavytail.pacf(2).to_numpy())
    with pytest.raises(ValueError, match="one dimension"):
        array.heavytail.acf(3)


def test_mistakes(series):
    with pytest.raises(ValueError, match="below the number of values"):
        series.heavytail.acf(1500)
    with pytest.raises(ValueError, match="cannot honour k"):
        series.heavytail.acf(k=50)
    with pytest.raises(TypeError, match="one Series"):
        series.to_frame().heavytail.acf()


def test_the_thesis_covariance_and_ratio_as_printed(rng):
    series = pd.Series(laws.arma(rng.pareto(3, 3200), ma=[1]))
    first = series.heavytail.mean()
    second = [(series * series.shift(lag)).heavytail.mean() for lag in range(3)]
    assert series.heavytail.acovf(2, method="paper").tolist() == approx(np.array(second) - first**2)
    assert series.heavytail.acf(2, method="paper").tolist() == approx(np.array(second) / second[0])
    with pytest.raises(ValueError, match="method='paper' is unknown"):
        series.heavytail.pacf(2, method="paper")


@pytest.mark.slow
def test_their_limits(rng):
    runs = laws.arma(rng.exponential(size=(100, 2200)), ma=[1])  # mean 2, variance 2, covariance 1
    for kind, truth in (("acovf", 1), ("acf", 5 / 6)):
        tables = [
            getattr(heavytail(run), kind)(1, method="paper", ci=0.95)
            for run in runs[: 100 if kind == "acovf" else 25]
        ]
        assert_interval(pd.concat(tables).loc[1], truth, covers=0.8, length=4)
    band = tables[0].loc[1, ["band_lower", "band_upper"]]
    assert band.tolist() == approx([4 / 6] * 2, abs=0.07)
