"""Series on which alerts could go silent, or never stop."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.simulation.incidents import as_log, daily
from tests.simulation.laws import PARETO

EDGES = np.array([0, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, np.inf])


def alerts(windows, **options):
    return as_log(windows).resample("10min").heavytail.alerts(**options)


def in_buckets(windows, **options):
    times = pd.date_range("2025", periods=len(windows), freq="10min").repeat(len(EDGES) - 1)
    buckets = pd.IntervalIndex.from_breaks(EDGES)[np.tile(range(len(EDGES) - 1), len(windows))]
    counts = np.concatenate([np.histogram(one, EDGES)[0] for one in windows])
    table = pd.DataFrame({"bucket": buckets, "n": counts}, times)
    return table.resample("10min")["bucket"].heavytail.alerts(counts="n", **options)


@pytest.mark.parametrize("share", [0.05, 0.3, 0.6, 0.9, 1])
def test_timeouts_in_the_open_bucket_alert(rng, share):
    windows = list(rng.lognormal(-3, 1, (40, 2000)))
    windows[28] = rng.uniform(0.03, 0.09, 12)  # a quiet bin that fills two buckets
    windows[35][: int(2000 * share)] = 60
    table = in_buckets(windows)
    assert table["pvalue"].iloc[29:].notna().all()
    assert table["alert"].iloc[35]


def test_buckets_with_a_season_and_a_volume(rng):
    levels = np.where(np.arange(80) % 6 == 2, 3.0, 1.0)
    levels[71] = 3
    windows = [one * rng.lognormal(-3, 1, 200 if t == 60 else 1000) for t, one in enumerate(levels)]
    table = in_buckets(windows, season="1h", volume=True, alpha=1e-5)
    assert list(np.flatnonzero(table["alert"])) == [71]
    assert list(np.flatnonzero(table["n_alert"])) == [60]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_first_failures_after_none_alert(rng, sign):
    failed = np.zeros((90, 200))
    failed[50, 0], failed[70, ::4] = sign, sign
    table = alerts(failed)
    assert table["pvalue"].iloc[24:].notna().all()
    assert list(np.flatnonzero(table["alert"])) == [70]


@pytest.mark.parametrize("spread", [0, 0.01])
def test_a_warm_up_of_health_checks_is_outgrown(rng, spread):
    values = 100 * rng.lognormal(0, 1, (400, 100))
    values[:30], values[350] = rng.normal(1, spread, (30, 100)), 3 * values[350]
    table = alerts(values)
    assert table["alert"].iloc[80:].mean() < 0.04
    assert table["alert"].iloc[350]


@pytest.mark.parametrize("rate", [0.999, 0.99])
def test_a_success_rate(rng, rate):
    succeeded = rng.random((800, 200)) < rate
    succeeded[700, :40] = False
    table = alerts(succeeded)
    assert table["alert"].mean() < 0.03
    assert table["alert"].iloc[700]


@pytest.mark.slow
@pytest.mark.parametrize("design", ["cluster", "weights"])
def test_the_design_of_a_bin_counts(rng, design):
    """Every tenth bin has five users in place of 200, or five rows of nearly all the weight."""
    odd, user = (np.arange(600) % 10 == 9)[:, None], np.arange(200)
    values = rng.lognormal(0, 1, (600, 200))
    column = np.where(odd & (user < 5), 500.0, 1.0)
    if design == "cluster":
        column = np.where(odd, user % 5, user)
        values = np.take_along_axis(values, column, 1) * rng.lognormal(0, 0.1, values.shape)
    table = alerts(values, **{design: column.ravel()})
    assert table["alert"][odd[:, 0]].mean() < 0.1


@pytest.mark.slow
def test_a_rough_series_widens_its_own_range(rng):
    """One bin in five jumps, which raises 9% of alerts under the model alone."""
    jumps = np.exp(rng.normal(0, 0.6, 1500) * (rng.random(1500) < 1 / 5))
    jumps[1400] = 100
    table = alerts(rng.lognormal(0, 0.5, (1500, 100)) * jumps[:, None])
    assert table["alert"].iloc[300:].mean() < 0.05
    assert table["alert"].iloc[1400]


@pytest.mark.slow
@pytest.mark.parametrize("hours", [6, 12])
def test_the_first_bin_after_a_gap_in_a_daily_cycle(rng, hours):
    raised = []
    for first in range(150, 294, 6):
        windows = list(PARETO.draw(rng, (380, 500)) * daily(380)[:, None])
        windows[first : first + 6 * hours] = [[]] * (6 * hours)
        raised.append(alerts(windows)["alert"].iloc[first + 6 * hours])
    assert sum(raised) <= 3


def test_the_range_of_positive_values_is_not_negative(rng):
    values = rng.lognormal(4, 0.3, (100, 12)) * np.where(rng.random((100, 12)) < 0.1, 1e4, 1)
    assert alerts(values)["lower"].min() >= 0
    assert alerts(-values)["upper"].max() <= 0


def test_labels_that_look_alike_are_separate_series(rng):
    log = as_log(PARETO.draw(rng, (30, 50)))
    both = pd.concat([log, 1000 * log])
    keys = np.repeat(np.array([1, "1"], object), len(log))
    table = both.groupby([keys, both.index.floor("10min")], sort=False).heavytail.alerts()
    assert table["pvalue"][:30].tolist() == approx(table["pvalue"][30:].tolist(), 1e-4, nan_ok=True)


def test_an_absurd_warm_up_judges_nothing(rng):
    assert alerts(PARETO.draw(rng, (30, 50)), warmup=10**12)["pvalue"].isna().all()


def test_a_stray_date_changes_no_later_bin(rng):
    log = as_log(PARETO.draw(rng, (40, 50)))
    stray = pd.concat([pd.Series([1.0], [pd.Timestamp("2024")]), log]).resample("10min")
    found, expected = stray.heavytail.alerts(), log.resample("10min").heavytail.alerts()
    assert set(found["status"].iloc[1:-40]) == {"empty"}
    assert found["pvalue"].iloc[-40:].tolist() == approx(expected["pvalue"].tolist(), nan_ok=True)
