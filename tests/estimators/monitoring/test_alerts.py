"""Alerts: how often they are false, what they find, and that they never look ahead."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import signal
from statsmodels.tsa.statespace.structural import UnobservedComponents

from tailaccessor.estimators.monitoring.kalman import RUN_LENGTH, Bins, forecast
from tests.checks import silently, with_warning
from tests.seeds import generator
from tests.simulation import incidents, laws
from tests.simulation.incidents import as_log, daily
from tests.simulation.laws import LAWS, PARETO

FIELDS = ["estimate", "expected", "lower", "upper", "pvalue", "alert", "n", "status"]


def alerts(windows, **options):
    table = as_log(windows).resample("10min").heavytail.alerts(**options)
    outside = (table["estimate"] < table["lower"]) | (table["estimate"] > table["upper"])
    assert table["alert"].equals(outside)
    assert table["alert"].equals(table["pvalue"] < options.get("alpha", 0.01))
    return table


def share_below(alpha, tables):
    return (pd.concat(tables)["pvalue"].dropna() < alpha).mean()


def test_the_forecast_is_near_that_of_a_kalman_filter_which_knows_the_variances(rng):
    observed = np.cumsum(rng.normal(0, 0.3, 1000)) + rng.normal(0, 1, 1000)
    known = UnobservedComponents(observed, "local level").filter([1.0, 0.09])
    given = Bins(observed, *np.ones((4, 1000)), np.zeros(1000, bool))
    mean, se = forecast(given, np.array([1000]), observed)
    assert np.std((mean - known.forecasts[0])[100:]) < 0.3
    assert np.median(se[100:] ** 2 / known.forecasts_error_cov[0, 0, 100:]) == approx(1, abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("law", ["Pareto 1.5", "lognormal, sigma 2"])
@pytest.mark.parametrize("cycle", [0, 1])
def test_false_alarms(rng, law, cycle):
    level = daily(3000)[:, None] ** cycle
    tables = [alerts(LAWS[law].draw(rng, (3000, 200)) * level)]
    assert 0.002 < share_below(0.01, tables) < 0.015
    assert 0.13 < share_below(0.2, tables) < 0.23
    assert (tables[0]["estimate"] / level[:, 0]).mean() == approx(LAWS[law].mean, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["AR(0.7)", "repeating", "wandering", "jumpy"])
def test_dependent_windows(rng, kind):
    series = laws.dependent_series(rng, 1, 1000 * 200)
    values = series.get(kind, series["independent"]).reshape(1000, -1)
    if kind not in series:
        pole = 0.95 if kind == "wandering" else 0
        values = values * np.exp(signal.lfilter([0.2], [1, -pole], rng.normal(size=(1000, 1)), 0))
    assert share_below(0.01, [alerts(values)]) < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("zeros", [0, 0.95])
def test_a_window_raises_no_alert_for_being_small(rng, zeros):
    sizes = np.where(rng.random(2000) < 0.4, rng.integers(0, 40, 2000), 1000)
    sizes[[0, -1]] = 1000
    table = alerts([PARETO.draw(rng, size) * (rng.random(size) >= zeros) for size in sizes])
    assert table["pvalue"][sizes < 10].isna().all()
    assert set(table["status"][sizes < 10]) == {"empty", "too_few"}
    assert share_below(0.01, [table[sizes < 40]]) < 0.025


@pytest.mark.slow
@pytest.mark.parametrize(
    "change", [incidents.all_double, incidents.more_large, incidents.some_huge]
)
@pytest.mark.parametrize("law", ["Pareto 1.5", "lognormal, sigma 2"])
def test_incidents_are_found_more_often_than_by_a_z_score(rng, law, change):
    found = incidents.found(LAWS[law], change, rng, runs=2)
    assert found["alerts"] >= np.clip(found["means"], 0.6, 0.85)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["EPA web log", "NASA web log", "French motor claims"])
def test_real_populations(rng, data, name):
    population = laws.from_values(laws.last_column(name))
    logs = (as_log(population.draw(rng, (432, 500)) * daily()[:, None]) for _ in range(15))
    assert 0.002 < incidents.false_alarms(logs)["alerts"] < 0.015
    for change in (incidents.all_double, incidents.more_large):
        found = incidents.found(population, change, rng, runs=12)
        assert found["alerts"] > found["means"]


@pytest.mark.slow
def test_a_few_dozen_huge_values_alert_but_a_single_one_does_not(rng):
    values, single, dozens = PARETO.draw(rng, (200, 5000)), np.s_[40::20], np.s_[50::20]
    values[single, 0], values[dozens, :30] = 1e7, 3000 * (1 + rng.random(30))
    table = alerts(values)
    assert table["alert"].iloc[single].mean() < 0.3
    assert table["alert"].iloc[dozens].all()
    assert (table["estimate"].iloc[dozens] / values[dozens].mean(axis=1)).median() == approx(
        1, abs=0.3
    )


@pytest.mark.parametrize("factor", [3, 1e6, 0.1, 0])
def test_alerts_stop_after_a_lasting_change(rng, factor):
    values = PARETO.draw(rng, (160, 300))
    values[60:] *= factor
    values[130] = 3 * (factor or 1) * PARETO.draw(rng, 300)
    raised = alerts(values, alpha=0.001)["alert"].to_numpy()
    assert raised[60:62].all()
    assert raised[60 + RUN_LENGTH : 130].sum() <= 1
    assert raised[130]


def test_an_incident_does_not_become_the_new_normal(rng):
    values = PARETO.draw(rng, (60, 300))
    values[50] *= 1000
    table = alerts(values, alpha=0.001)
    assert table["expected"].iloc[51] == approx(table["expected"].iloc[50], rel=0.15)


def test_the_range_widens_over_a_gap(rng):
    values = PARETO.draw(rng, (400, 2000)) * daily(400)[:, None] ** 2
    table = alerts([*values[:300], *[[]] * 60, *values[360:]])
    width = np.log(table["upper"] / table["lower"])
    assert width.iloc[360] > 2 * width.iloc[299]


def test_alternatives(rng):
    values = PARETO.draw(rng, (60, 300))
    values[40], values[50] = 3 * values[40], values[50] / 3
    both, up, down = (alerts(values, alternative=one) for one in ("two-sided", "greater", "less"))
    assert [one["alert"].iloc[[40, 50]].tolist() for one in (both, up, down)] == [
        [True, True],
        [True, False],
        [False, True],
    ]
    assert (up["pvalue"] + down["pvalue"]).dropna().to_numpy() == approx(1)
    assert (2 * np.fmin(up["pvalue"], down["pvalue"])).tolist() == approx(
        both["pvalue"].tolist(), nan_ok=True
    )
    assert (up["lower"].dropna() == -np.inf).all()


def test_the_warm_up_counts_windows_with_enough_data_and_learns_the_tail(rng):
    sizes = np.tile([200, 0, 5, 100], 10)
    windows = [PARETO.draw(rng, size) for size in sizes]
    table, log = alerts(windows, warmup=6), as_log(windows)
    assert list(table) == FIELDS
    assert np.flatnonzero(table["pvalue"].notna())[0] == 12
    early = log[: table.index[12] - pd.Timedelta("1ms")].resample("10min")
    assert table["estimate"].iloc[:12].tolist() == approx(early.mean().tolist(), nan_ok=True)
    given = alerts(windows, warmup=6, borrow=early.heavytail.learn_tail())
    pd.testing.assert_frame_equal(given.iloc[12:], table.iloc[12:], rtol=1e-6)


_RNG = generator()
LOG = as_log([PARETO.draw(_RNG, size) for size in _RNG.choice([0, 4, 30, 200, 200], 50)])
TAIL = LOG.resample("30min").heavytail.learn_tail()


@given(st.integers(1, len(LOG) - 1), st.sampled_from([-1, 0, 1, 1e9]), st.booleans())
def test_later_rows_change_no_earlier_window(cut, factor, learned):
    changed = pd.concat([LOG.iloc[:cut], factor * LOG.iloc[cut:]])
    early, late = (
        one.resample("10min").heavytail.alerts(warmup=8, borrow=TAIL if learned else None)
        for one in (LOG.iloc[:cut], changed)
    )
    complete = len(early) - 1
    pd.testing.assert_frame_equal(early.iloc[:complete], late.iloc[:complete], rtol=1e-7, atol=0)


@pytest.mark.parametrize("unit", [1e-12, 1e12, -1])
def test_units_and_signs_do_not_matter(unit):
    plain, other = ((one * LOG).resample("10min").heavytail.alerts(warmup=8) for one in (1, unit))
    assert other["pvalue"].tolist() == approx(plain["pvalue"].tolist(), rel=1e-3, nan_ok=True)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, shape: rng.standard_t(3, shape),
        lambda rng, shape: 1e6 + PARETO.draw(rng, shape),
        lambda rng, shape: rng.poisson(2, shape),
        lambda rng, shape: PARETO.draw(rng, shape) * (rng.random(shape) < 0.05),
        lambda rng, shape: np.full(shape, 5.0),
    ],
    ids=["returns", "shifted", "counts", "mostly zeros", "constant"],
)
def test_awkward_values(rng, draw):
    values = draw(rng, (300, 400)) * 1.0
    values[250] += 3
    table = silently(lambda: alerts(values))
    assert table["pvalue"].iloc[24:].notna().all()
    assert table["alert"].iloc[250]
    assert table["alert"].mean() < 0.035


def test_one_bad_window_spoils_no_other(rng):
    values = PARETO.draw(rng, (80, 200))
    values[[5, 50], 0], values[[6, 51], 0], values[[7, 52]], values[70] = np.inf, 1e99, np.nan, 0
    values[60] *= 3
    table = alerts(values, alpha=0.001)
    assert table["status"].iloc[[5, 50, 52]].tolist() == ["not_finite", "not_finite", "empty"]
    assert table["alert"].iloc[[60, 70]].all()
    assert table["alert"].sum() <= 4
    assert table["expected"].dropna().to_numpy() == approx(3, rel=0.4)


def test_only_a_tail_that_the_user_gave_is_warned_of(rng):
    values = PARETO.draw(rng, (40, 100))
    values[30:] *= 1000
    silently(lambda: alerts(values))
    with_warning("learn the tail again", lambda: alerts(values, borrow=TAIL))
