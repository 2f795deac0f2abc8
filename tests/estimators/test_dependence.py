import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from tailaccessor import heavytail
from tailaccessor.core.options import Options
from tailaccessor.estimators import dependence
from tailaccessor.estimators.gpd.mean_excess import maximum_likelihood
from tailaccessor.estimators.quantities.means.mean import MeanModel
from tailaccessor.samples.sample import Sample
from tests.checks import assert_interval
from tests.simulation import laws


@pytest.mark.slow
def test_coverage_under_dependence(rng):
    for name, series in laws.dependent_series(rng, 400, 5000).items():
        runs = laws.columns(series).set_axis(pd.date_range("2000", periods=5000))
        table = runs.heavytail.mean(ci=0.95)
        assert_interval(table, 3, covers=0.91, length=2.5, finite=0.2)
        if name == "independent":
            assert laws.finite_share(table) > 0.78
            assert (table["dependence"] == 0).mean() > 0.9
        else:
            assert laws.coverage(runs.heavytail.mean(ci=0.95, dependence=0), 3) < 0.9


def test_sandwich_of_the_sample_mean(rng):
    values = laws.arma(rng.normal(size=700), ma=[1, 1])
    values[::7] = np.nan  # the gaps must stay open
    centred = np.nan_to_num(values - np.nanmean(values))
    ratio = 1 + 2 * sum(centred[lag:] @ centred[:-lag] for lag in (1, 2)) / (centred @ centred)
    result = heavytail(values).mean(method="sample", ci=0.95, interval="wald", dependence=2)
    assert result["se"] == approx(stats.sem(values, nan_policy="omit") * np.sqrt(ratio))
    assert result["dependence"] == 2


def test_a_lag_near_n_is_not_taken_at_its_word(pareto):
    assert pareto.heavytail.mean(ci=0.9, dependence=10**6)["dependence"] == 750


def test_automatic_lag_counts_leading_autocorrelations(rng):
    values = pd.Series(rng.pareto(2, 20_000)).rolling(14).max().dropna()
    marks = (values > values.nlargest(738).iloc[-1]).to_numpy(float)
    marks -= marks.mean()
    lag = (
        next(
            h
            for h in range(1, 140)
            if marks[h:] @ marks[:-h] <= 2 / np.sqrt(len(marks)) * (marks @ marks)
        )
        - 1
    )
    assert values.heavytail.mean(ci=0.95, dependence="auto")["dependence"] == lag > 8


def test_influence_values_are_what_a_refit_shows():
    values = stats.lomax.ppf((np.arange(20_000) + 0.5) / 20_000, 2.5)
    options, added = Options(threshold=1.0), np.array([0.5, 1.2, 3.0, 10.0, 40.0])
    with np.errstate(all="ignore"):
        model = MeanModel.fit(maximum_likelihood, Sample(values[None, :]), options)
        influence = model.influence(np.array([0]), added[None, :])[0] - model.estimate()
    refits = [heavytail(np.append(values, one)).pot_mean(threshold=1) for one in added]
    assert influence == approx(20_001 * (np.array(refits) - model.estimate()), rel=0.03, abs=0.02)


def test_weak_but_long_correlation_adds_up(rng):
    returns = laws.columns(laws.garch(rng, 400, 5000, alpha=0.1, beta=0.85)).heavytail
    options = {"tail": "lower", "ci": 0.95, "dependence": "auto"}
    assert_interval(returns.quantile(0.01, **options), -2.4315, covers=0.86)
    assert_interval(returns.expected_shortfall(0.01, **options), -2.9379, covers=0.83)


def test_chance_seldom_adds_up(rng):
    table = laws.columns(rng.pareto(2, (1000, 2000))).heavytail.mean(ci=0.9, dependence="auto")
    assert (table["dependence"] > 3).mean() < 0.01


def test_the_cautious_design_effect_adds_its_own_error(rng):
    """An MA(1) has the design effect 2, whose excess grows by 4.4 over the stretches' number."""
    noise = rng.normal(size=(500, 301))
    series, lag = noise[:, 1:] + noise[:, :-1], np.full(500, 7)
    plain, cautious = (
        np.mean(kind(lag, lambda rows: series[rows]) - 1)
        for kind in (dependence.serial_design_effect, dependence.cautious_design_effect)
    )
    assert cautious / plain == approx(1 + 4.4 * 15 / 300, abs=0.03)


@pytest.mark.parametrize("n", [200, 3000])
def test_the_lag_from_the_positions_of_the_marks_is_that_from_all_values(n, rng):
    values = np.vstack([laws.garch(rng, 20, n), laws.arma(rng.pareto(2, (20, n + 200)), ar=[0.8])])
    sample = Sample(values)
    marks = dependence.marker(sample, 1).centred(values)
    products = [[row[: n - lag] @ row[lag:] for lag in range(int(n**0.5) + 1)] for row in marks]
    expected = dependence.lag_from_products(np.array(products), sample.n)
    assert expected.max() > 1
    assert dependence.choose_lag(sample, Options(dependence="auto")).tolist() == expected.tolist()
