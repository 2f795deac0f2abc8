import numpy as np
import pandas as pd
import pytest
from pytest import approx
from statsmodels.tsa.arima.model import ARIMA

from tailaccessor import HeavyTailWarning, heavytail
from tailaccessor.timeseries import arma_fit
from tests.benchmarks import laws


@pytest.fixture
def series(rng):
    values = 50 + laws.arma(rng.standard_t(1.2, 1200), [0.6], [0.4])
    return pd.Series(values, pd.date_range("2000", periods=1000).to_list(), name="<b>load</b>")


def test_finds_the_true_order(rng):
    models = [
        ((), ()),
        ((0.5, -0.4), ()),
        ((), (0.5, 0.4)),
        ((0.6,), (0.4,)),
        ((0.5, -0.4), (0.5, 0.4)),
    ]
    found = [
        heavytail(laws.arma(noise, ar, ma)).arma_order(max_ar=2, max_ma=2).order
        == (len(ar), len(ma))
        for ar, ma in models
        for noise in (rng.standard_t(1.5, 1200), rng.pareto(2.5, 1200), rng.normal(size=1200))
    ]
    assert sum(found) >= 12


def test_the_result(series):
    result = series.heavytail.arma_order(max_ar=2, max_ma=2)
    assert result.order == result.table.index[0] == (1, 1)
    assert result.table["criterion"].is_monotonic_increasing
    assert result.table["ljung_box_pvalue"][1, 1] > 0.01 > result.table["ljung_box_pvalue"][0, 0]
    assert result.table["acf_distance"][1, 1] < result.table["acf_distance"][0, 1]
    assert result.model.params.iloc[1:3].tolist() == approx([0.6, 0.4], abs=0.05)
    assert result.model.forecast(2).index[0] == series.index[-1] + pd.Timedelta("1D")
    assert "too heavy for a covariance" in repr(result)
    assert "&lt;b&gt;load" in result._repr_html_()
    assert "<b>" not in result._repr_html_()
    assert (series * 1e-9).to_xarray().heavytail.arma_order(max_ar=1, max_ma=1).order == (1, 1)


def test_gaussian_bic_and_cutoffs(rng):
    values = laws.arma(rng.normal(size=1200), [0.5, -0.4])
    result = heavytail(values).arma_order(max_ar=2, max_ma=1)
    assert result.table["gaussian_bic"][2, 0] == approx(
        ARIMA(values, order=(2, 0, 0)).fit().bic, abs=0.1
    )
    assert result.pacf_cutoff == 2
    assert not result.notes


def test_a_failure_is_a_marked_row(series, monkeypatch, recwarn):
    estimate = arma_fit.first_estimate

    def flaky(values, p, q):
        if (p, q) == (1, 0):
            raise np.linalg.LinAlgError("singular")
        return estimate(values, p, q)

    monkeypatch.setattr(arma_fit, "first_estimate", flaky)
    result = series.heavytail.arma_order(max_ar=1, max_ma=1)
    assert result.table["status"].tolist() == ["ok"] * 3 + ["failed: singular"]
    assert "1 failed" in repr(result)
    assert not recwarn.list


def test_what_is_named_and_what_is_refused(series):
    with pytest.warns(HeavyTailWarning, match="unevenly spaced"):
        series.drop(series.index[5]).heavytail.arma_order(max_ar=1, max_ma=0)
    assert "random walk" in repr(series.cumsum().heavytail.arma_order(max_ar=1, max_ma=0))
    assert "are exactly 50" in repr(
        series.mask(series < series.quantile(0.6), 50).heavytail.arma_order(max_ar=1, max_ma=0)
    )
    refused = [
        (series.mask(series > 80), {}, "gaps"),
        (series, {"max_ar": 500, "max_ma": 500}, "limit is 450"),
        (series[:20], {}, "at least 45 values"),
        (series * 0, {}, "constant"),
        (series, {"max_ar": -1}, "minimum is 0"),
    ]
    for data, options, words in refused:
        with pytest.raises(ValueError, match=words):
            data.heavytail.arma_order(**options)
