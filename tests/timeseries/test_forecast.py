import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA

from tailaccessor import heavytail
from tests.simulation import laws

NOISES = {"t 1.6": stats.t(1.6), "skewed": stats.lomax(1.8), "normal": stats.norm()}


@pytest.mark.parametrize("name", NOISES)
@pytest.mark.slow
def test_the_bands_hold_their_level_and_no_more(name, rng):
    """Each series has many futures, so a few series give the coverage precisely."""
    held = {level: [] for level in (0.5, 0.95, 0.99)}
    for _ in range(8):
        noise = NOISES[name].rvs((4000, 1210), random_state=rng)
        noise[:, :-10] = noise[0, :-10]
        paths = laws.arma(noise, ar=[0.7])
        result = heavytail(paths[0, :-10]).arma_order(max_ar=1, max_ma=0)
        for level, shares in held.items():
            band = result.forecast(10, ci=level).to_numpy().T
            shares.append(((band[1] < paths[:, -10:]) & (paths[:, -10:] < band[2])).mean(axis=0))
    for level, allowed in zip(held, (0.05, 0.025, 0.015), strict=True):
        assert np.mean(held[level], axis=0)[[0, 9]] == approx([level] * 2, abs=allowed)


def test_under_gaussian_noise_it_is_statsmodels_forecast(rng):
    values = 9 + laws.arma(rng.normal(size=20_200), [0.6], [0.4])
    result = heavytail(values).arma_order(max_ar=1, max_ma=1)
    usual = result.model.get_forecast(5).summary_frame(alpha=0.1).drop(columns="mean_se")
    assert result.forecast(5, ci=0.9).to_numpy() == approx(usual.to_numpy(), abs=0.1)
    assert result.forecast(5).tolist() == result.forecast(9, ci=0.5)["estimate"][:5].tolist()


MONTHS = pd.period_range("2000-01", periods=205, freq="M")


@pytest.mark.parametrize(
    ("index", "following"),
    [
        (MONTHS.delete(range(50, 55)), MONTHS[-1] + 1),
        (pd.DatetimeIndex(MONTHS[5:].to_timestamp().tolist()), pd.Timestamp("2017-02")),
        (
            pd.date_range(end="2024-03-29", periods=200, freq="B", tz="CET"),
            pd.Timestamp("2024-04-01", tz="CET"),
        ),
        (pd.RangeIndex(10, 410, 2), 410),
        (pd.Index(np.arange(200) ** 2), 200),
    ],
)
def test_the_index_is_continued(index, following, rng):
    result = pd.Series(rng.normal(size=200), index, name="v").heavytail.arma_order(
        max_ar=1, max_ma=0
    )
    assert result.forecast(2).name == "v"
    assert result.forecast(2, ci=0.9).index[0] == result.model.forecast(1).index[0] == following


@pytest.mark.parametrize(
    ("steps", "ci", "message"),
    [(0, None, "minimum is 1"), (3, 95, "between 0"), (3, 0.99999, "0.9999 at most")],
)
def test_wrong_arguments(steps, ci, message, pareto):
    with pytest.raises(ValueError, match=message):
        pareto[:100].heavytail.arma_order(max_ar=0, max_ma=0).forecast(steps, ci)


def test_residuals_and_fitted_values_are_those_of_statsmodels(rng):
    noise = pd.Series(rng.standard_t(3, 600), pd.date_range("2000", periods=600), name="load")
    series = 5 + (noise + 0.5 * noise.shift(fill_value=0)).ewm(alpha=0.3, adjust=False).mean()
    model = series.heavytail.arma_order(max_ar=1, max_ma=1)
    results, (p, q) = model.results, model.order
    exact = ARIMA(series, order=(p, 0, q)).filter([*results.params.iloc[:-2], 1.0])
    pd.testing.assert_series_equal(results.resid + results.fittedvalues, series)
    assert results.resid.to_numpy()[50:] == pytest.approx(exact.resid.to_numpy()[50:], abs=1e-6)
