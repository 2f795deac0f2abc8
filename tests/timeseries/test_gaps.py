"""Gaps keep their places, and the likelihood and the forecasts skip them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx
from scipy import linalg, stats
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.arima_process import arma_acovf

from tailaccessor.timeseries import spacing
from tailaccessor.timeseries.decomposition import Decomposition
from tailaccessor.timeseries.student_arma import StudentArma
from tests.checks import silently, with_warning
from tests.simulation import forecasts, laws

SMALL = {"max_ar": 1, "max_ma": 0}


@pytest.mark.parametrize("diff", [0, 1])
def test_the_likelihood_is_that_of_a_dense_covariance(diff, rng):
    params, n = np.array([0.4, 0.6, 0.3, 1.5, 3.0]), 120
    values, seen = np.cumsum(rng.normal(size=n)), (rng.random(n) > 0.2) | (np.arange(n) < 2)
    covariance, mean = linalg.toeplitz(arma_acovf([1, -0.6], [1, 0.3], n)), np.full(n, 0.4)
    if diff:  # of each value less the first
        summing = np.tril(np.ones((n, n))) * (np.arange(n) > 0)
        covariance, mean = summing @ covariance @ summing.T, values[0] + summing @ mean
    used = np.flatnonzero(seen)[diff:]
    root = np.linalg.cholesky(covariance[np.ix_(used, used)])
    errors = np.linalg.solve(root, (values - mean)[used])
    expected = (stats.t(3, scale=1.5).logpdf(errors) - np.log(np.diag(root)))[1:]

    model = StudentArma.of(Decomposition.of(pd.Series(values).where(seen), diff), (1, 1), 1)
    assert model.loglikeobs(params) == approx(expected, abs=1e-4)
    slope = approx_fprime(params, model.loglike, 1e-4, centered=True)
    assert model.score(params) == approx(slope, rel=1e-2, abs=0.05)


def test_gaps_are_neither_closed_nor_filled(rng):
    values = pd.Series(laws.arma(rng.standard_t(4, 1700), [-0.8]))
    gappy = values.mask(rng.random(len(values)) < 0.3)
    order = gappy.heavytail.arma_order(**SMALL)
    assert order.results.params["ar.L1"] == approx(-0.8, abs=0.05)
    assert order.results.resid.isna().equals(gappy[order.results.resid.index].isna())
    assert f"{gappy.count():,} values, with" in repr(order)
    present = gappy[gappy.first_valid_index() :].to_numpy()
    loglik = ARIMA(present, order=(1, 0, 0)).fit().llf
    expected = -2 * loglik + 3 * np.log(gappy.count())
    assert order.table["gaussian_bic"][1, 0] == approx(expected, abs=1.5)


INDEXES = {
    "hours over a change of the clocks": pd.date_range(
        "2025-03-28", periods=99, freq="h", tz="CET"
    ),
    "local days": pd.date_range("2025-03", periods=99, tz="CET"),
    "weeks": pd.date_range("2025", periods=99, freq="W-MON"),
    "months": pd.date_range("2000", periods=99, freq="ME"),
    "years": pd.date_range("1900", periods=99, freq="YS", unit="s"),
    "periods": pd.period_range("2000", periods=99, freq="Q"),
    "durations": pd.timedelta_range(0, periods=99, freq="5min"),
    "cftime": xr.date_range("2000", periods=99, freq="MS", calendar="noleap", use_cftime=True),
}


@pytest.mark.parametrize("name", INDEXES)
def test_absent_rows_are_gaps(name):
    index, kept = INDEXES[name], np.setdiff1d(np.arange(99), [1, 20, 21, 22, 60, 97])
    steps, rows = spacing.regular_steps(index[kept])
    assert list(steps) == list(index)
    assert rows.tolist() == kept.tolist()


def test_absent_rows_give_the_result_of_missing_values(rng):
    past = forecasts.simulated(rng, 300, missing=0.1)[0].fillna(
        {pd.Timestamp("2025-01-13 11:00"): 0}
    )
    missing, absent = (
        silently(lambda one=one: one.heavytail.arma_order(**SMALL)) for one in (past, past.dropna())
    )
    pd.testing.assert_frame_equal(absent.table, missing.table)
    pd.testing.assert_frame_equal(absent.forecast(3, 0.9), missing.forecast(3, 0.9))
    assert absent.results.resid.index.equals(past.dropna().index)


def test_trading_days_and_random_times_count_rows(rng):
    values = pd.Series(laws.arma(rng.standard_t(4, 400), [0.5]))
    expected = values.heavytail.arma_order(**SMALL).forecast(2)
    events = pd.to_datetime(np.cumsum(rng.integers(1, 9, 200)), unit="s")
    for index in (pd.bdate_range("2024", periods=203).delete([9, 70, 150]), events):
        series = values.set_axis(index)
        order = with_warning("unevenly", lambda one=series: one.heavytail.arma_order(**SMALL))
        pd.testing.assert_series_equal(order.forecast(2), expected)


@pytest.mark.parametrize("diff", [0, 1])
def test_a_forecast_starts_from_the_last_date(diff, rng):
    past = forecasts.simulated(rng, 300, summed=bool(diff))[0]
    late, cut = (
        one.heavytail.arma_order(diff=diff, **SMALL)
        for one in (past.mask(past.index > past.index[-6]), past[:-5])
    )
    pd.testing.assert_frame_equal(late.forecast(3, 0.9), cut.forecast(8, 0.9)[5:], rtol=1e-3)


def test_a_gap_near_the_end_widens_the_band(rng):
    values = pd.Series(laws.arma(rng.normal(size=900), ma=[0.9]))

    def width(missing):
        order = values.mask(values.index.isin(missing)).heavytail.arma_order(max_ar=0, max_ma=1)
        return np.ptp(order.forecast(1, 0.9).to_numpy())

    # Only the last value is known, so the variance is 1.81 - 0.9^2/1.81 times the noise's.
    assert width([697, 698]) / width([97, 98]) == approx(1.167, abs=0.05)
