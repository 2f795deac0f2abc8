import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats
from statsmodels.base.model import LikelihoodModel
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tsa.arima.model import ARIMA

from tailaccessor import HeavyTailWarning, heavytail
from tailaccessor.timeseries import candidates
from tailaccessor.timeseries.decomposition import Decomposition
from tailaccessor.timeseries.student_arma import StudentArma
from tests.simulation import laws


@pytest.fixture
def series(rng):
    values = 50 + laws.arma(rng.standard_t(1.2, 1200), [0.6], [0.4])
    return pd.Series(values, pd.date_range("2000", periods=1000).to_list(), name="<b>load</b>")


@pytest.mark.slow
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
    estimate = candidates.first_estimate

    def flaky(values, p, q):
        if (p, q) == (1, 0):
            raise np.linalg.LinAlgError("singular")
        return estimate(values, p, q)

    monkeypatch.setattr(candidates, "first_estimate", flaky)
    result = series.heavytail.arma_order(max_ar=1, max_ma=1)
    assert result.table["status"].tolist() == ["ok"] * 3 + ["failed: singular"]
    assert "1 failed" in repr(result)
    assert not recwarn.list


def test_what_is_named_and_what_is_refused(series):
    with pytest.warns(HeavyTailWarning, match="unevenly spaced"):
        series.rename({series.index[5]: pd.Timestamp("2000-01-06 09:30")}).heavytail.arma_order(
            max_ar=1, max_ma=0
        )
    assert "Pass diff=1" in repr(series.cumsum().heavytail.arma_order(max_ar=1, max_ma=0))
    assert "are exactly 50" in repr(
        series.mask(series < series.quantile(0.6), 50).heavytail.arma_order(max_ar=1, max_ma=0)
    )
    refused = [
        (series, {"max_ar": 500, "max_ma": 500}, "limit is 3,000"),
        (series[:20], {}, "at least 45 values"),
        (series * 0, {}, "constant"),
        (series, {"acf": "paper"}, "acf='paper' is unknown"),
        (series, {"max_ar": -1}, "minimum is 0"),
    ]
    for data, options, words in refused:
        with pytest.raises(ValueError, match=words):
            data.heavytail.arma_order(**options)


def plain_loglik(params, values):
    """Of an ARMA(1, 1), given the first value."""
    level, ar, ma, scale, df = params
    errors = [values[0] - level]
    for now, before in zip(values[1:], values, strict=False):
        errors.append(now - level - ar * (before - level) - ma * errors[-1])
    return stats.t(df, scale=scale).logpdf(errors[1:]).sum()


def test_the_results_are_at_the_maximum_of_a_plain_likelihood(series):
    result, values = series.heavytail.arma_order(max_ar=1, max_ma=1), series.to_numpy()
    results = result.results
    assert isinstance(results.model, LikelihoodModel)
    assert results.params.index.tolist() == ["const", "ar.L1", "ma.L1", "scale", "df"]
    assert "ar.L1" in str(results.summary())
    assert results.llf == approx(plain_loglik(results.params, values))
    assert results.bic == approx(result.table["criterion"].iloc[0])
    params, bse = results.params.to_numpy(), results.bse.to_numpy()
    best = optimize.minimize(lambda step: -plain_loglik(params + bse * step, values), np.zeros(5))
    assert -best.fun - results.llf < 0.01
    assert results.model.fit().llf == approx(results.llf, abs=0.01)
    off = params + bse
    slope = approx_fprime(
        np.zeros(5), lambda step: plain_loglik(off + bse * step, values), centered=True
    )
    assert results.model.score(off) * bse == approx(slope, abs=0.01)


@pytest.mark.slow
def test_the_standard_errors_match_the_spread(rng):
    truth = [5, 0.6, 0.4, 1, 2.5]
    fits = [
        StudentArma(Decomposition.of(pd.Series(5 + values)), (1, 1), 1).fit()
        for values in laws.arma(rng.standard_t(2.5, (200, 1200)), [0.6], [0.4])
    ]
    scores = np.array([(fit.params - truth) / fit.bse for fit in fits])
    assert scores.std(axis=0) == approx(np.ones(5), abs=0.22)


@pytest.mark.parametrize("unit", [1e-12, 1e-7, 1e12])
def test_any_units(unit, series):
    plain, scaled = (
        one.heavytail.arma_order(max_ar=1, max_ma=1) for one in (series, unit * series)
    )
    for read in (
        lambda result: result.model.forecast(3),
        lambda result: result.model.get_forecast(3).se_mean,
        lambda result: result.forecast(3, ci=0.9),
        lambda result: result.results.bse[["const", "scale"]],
    ):
        assert read(scaled).to_numpy() / unit == approx(read(plain).to_numpy(), rel=1e-4)


@pytest.mark.parametrize("method", ["sample", "pot", "rank"])
def test_the_diagnostics_follow_the_chosen_covariances(method, rng):
    series = pd.Series(laws.arma(rng.standard_t(4, 1200), ma=[0.7]))
    result = series.heavytail.arma_order(max_ar=1, max_ma=1, acf=method)
    own = series.heavytail.acf(len(result.acf) - 1, method=method)
    assert result.acf["estimate"].tolist() == approx(own.tolist())
    assert result.pacf["estimate"][:3].tolist() == approx(
        series.heavytail.pacf(2, method=method).tolist()
    )
    assert result.table["acf_distance"][0, 0] == approx(np.sqrt((own[1:] ** 2).mean()))
    assert 1 <= result.acf_cutoff <= 5
    label = result.plot()[0].get_ylabel()
    assert (
        label
        == {"sample": "", "pot": "tail-modelled ", "rank": "rank "}[method] + "autocorrelation"
    )


@pytest.mark.parametrize(("size", "max_ar", "limit"), [(2000, 50, "3,000"), (500_000, 12, "252")])
def test_a_search_of_many_minutes_is_refused(size, max_ar, limit, rng):
    with pytest.raises(ValueError, match=f"many minutes.* {limit} parameters"):
        pd.Series(rng.normal(size=size)).heavytail.arma_order(max_ar=max_ar)
