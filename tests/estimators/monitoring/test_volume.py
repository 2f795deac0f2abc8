"""Alerts on the number of rows."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tailaccessor.estimators.monitoring.kalman import RUN_LENGTH
from tests.checks import with_warning
from tests.simulation import seasons
from tests.simulation.laws import PARETO


def judged(counts, rng, **options):
    """Missing values keep the first and the last bin, even if those are empty."""
    log = seasons.hourly(PARETO.draw(rng, counts.sum()), counts)
    ends = seasons.hourly(np.nan, np.ones(len(counts), int)).iloc[[0, -1]]
    return pd.concat([log, ends]).resample("h").heavytail.alerts(volume=True, **options)


@pytest.mark.slow
@pytest.mark.parametrize("scatter", [0, 0.1, 0.2])
def test_false_alarms_and_power_under_a_season(rng, scatter):
    scores = pd.DataFrame([seasons.volume_scores(rng, 200, scatter) for _ in range(6)]).mean()
    assert scores["normal"] < 0.02
    assert scores["empty"] == 1
    assert scores[["a fifth", "four times"]].min() > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.05, 0.5, 3, 20])
def test_small_counts_raise_few_false_alarms(rng, rate):
    assert judged(rng.poisson(rate, 2000), rng)["n_alert"].mean() < 0.02


def test_the_other_fields_keep_their_meaning(rng):
    counts = rng.poisson(100, 60)
    counts[40] *= 4
    hours = seasons.hourly(PARETO.draw(rng, counts.sum()), counts).resample("h").heavytail
    table = hours.alerts(volume=True, alternative="less")
    plain = table.drop(columns=["n_expected", "n_alert"])
    pd.testing.assert_frame_equal(plain, hours.alerts(alternative="less"))
    assert table["n_alert"].dtype == bool
    assert table["n_alert"].iloc[40]
    assert table["n_expected"].iloc[24:].to_numpy() == approx(100, rel=0.25)


@pytest.mark.parametrize("back", [110, 400])
def test_an_outage_alerts_for_a_while_and_is_not_learned(rng, back):
    counts = rng.poisson(100, back + 20)
    counts[:30], counts[80:back] = 0, 0  # the first zeros mean "not yet"
    table = judged(counts, rng, alpha=1e-5)
    assert table["n_expected"].iloc[:54].isna().all()
    assert list(np.flatnonzero(table["n_alert"])) == list(range(80, 80 + RUN_LENGTH))
    assert table["n_expected"].iloc[back] == approx(100, rel=0.25)


def test_a_least_change_holds_for_the_rows_too(rng):
    counts = rng.poisson(2000, 50)
    counts[[30, 40]] = 2400, 3200
    assert judged(counts, rng)["n_alert"].iloc[30]
    assert list(np.flatnonzero(judged(counts, rng, min_change=0.3)["n_alert"])) == [40]


def test_ready_counts_are_judged_as_the_warning_advises(rng):
    rows = pd.Series(rng.poisson(1000, 100), pd.date_range("2025", periods=100))
    rows.iloc[70] = 3
    days = rows.resample("D").heavytail
    with_warning("counts= too, with volume=True", days.alerts)
    table = days.alerts(counts=rows, volume=True, alpha=1e-5)
    assert list(np.flatnonzero(table["n_alert"])) == [70]


def test_bins_without_a_label_are_warned_of(rng):
    log = seasons.hourly(1.0, np.where(np.arange(40) == 30, 0, 20))
    with_warning(
        "resample", lambda: log.groupby(log.index.floor("h")).heavytail.alerts(volume=True)
    )
