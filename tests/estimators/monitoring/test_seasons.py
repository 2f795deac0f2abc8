"""Alerts with seasons: what they find, which clock they follow, and when they begin."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from tests.checks import silently, with_warning
from tests.seeds import generator
from tests.simulation import laws, seasons
from tests.simulation.incidents import as_log, daily
from tests.simulation.laws import LAWS, PARETO
from tests.simulation.seasons import hourly


def log_at(levels, rng, size=100, **clock):
    values = np.repeat(levels, size) * rng.lognormal(0, 0.7, len(levels) * size)
    return hourly(values, np.full(len(levels), size), **clock)


def nightly(days):
    return np.where(np.arange(24 * days) % 24 == 4, 3.0, 1.0)


@pytest.mark.slow
@pytest.mark.parametrize("law", ["Pareto 1.5", "EPA web log"])
@pytest.mark.parametrize(("season", "days", "ratio"), [("1D", 28, 0.85), (["1D", "7D"], 56, 0.75)])
def test_few_false_alarms_and_nearly_the_power_of_steady_values(
    rng, request, law, season, days, ratio
):
    if law not in LAWS:
        request.getfixturevalue("data")
    population = LAWS.get(law) or laws.from_values(laws.last_column(law))
    scenes = (
        seasons.scene(population, rng, days, days > 28) for _ in range(16 if days == 28 else 8)
    )
    scores = pd.DataFrame([one.scores(season) for one in scenes]).mean()
    assert 0.001 < scores["false alarms"] < 0.015
    assert scores["found"] >= ratio * scores["found without seasons"] > 0.25


@pytest.mark.slow
def test_the_error_of_a_young_season_counts(rng):
    """Two cycles leave large errors in strong effects, which only a wider range can cover."""
    levels = np.tile(rng.lognormal(0, 1, 24), 4)
    logs = pd.DataFrame({place: log_at(levels, rng, 30) for place in range(150)})
    pvalues = logs.resample("h").heavytail.alerts(season="1D").xs("pvalue", axis=1, level=1)
    assert 0.1 < (pvalues.iloc[48:] < 0.2).to_numpy().mean() < 0.22


@pytest.mark.parametrize("start", ["2025-03-22", "2025-10-18"])
def test_the_season_follows_the_wall_clock(rng, start):
    clock = {"start": start, "tz": "Europe/Berlin"}
    hours = hourly(0.0, np.ones(24 * 12, int), **clock).index
    levels = (1 + 2 * (hours.hour == 4)) * (1 + seasons.office_hours(hours))
    log = log_at(levels, rng, **clock)
    table = silently(lambda: log.resample("h").heavytail.alerts(season="1D", alpha=1e-4))
    assert table["alert"].sum() <= 1
    assert (table["expected"] / levels).iloc[48:].to_numpy() == approx(np.exp(0.245), rel=0.35)
    in_utc = log.tz_convert("UTC").resample("h").heavytail.alerts(season="1D", alpha=1e-4)
    assert in_utc["alert"].sum() >= 6


def test_a_phase_is_judged_once_it_has_been_seen_twice(rng):
    log = log_at(nightly(8), rng)
    log = log[(log.index.hour != 7) | (log.index >= "2025-03-07")]
    for tail in (None, log.resample("h").heavytail.learn_tail()):
        table = log.resample("h").heavytail.alerts(season="1D", warmup=12, borrow=tail)
        waits = table["pvalue"].isna() & (table["n"] > 0)
        assert list(np.flatnonzero(waits.iloc[48:]) + 48) == [4 * 24 + 7, 5 * 24 + 7]
        assert table["pvalue"].iloc[:48].isna().all()
        assert set(table["status"][waits]) == {"too_few"}


def test_an_incident_neither_widens_its_phase_nor_hides_its_repeat(rng):
    levels = nightly(12)
    levels[[8 * 24 + 12, 9 * 24 + 12]], levels[10 * 24 + 4] = 3, 1  # the job fails to run, too
    table = log_at(levels, rng).resample("h").heavytail.alerts(season="1D")
    assert table["alert"].iloc[[8 * 24 + 12, 9 * 24 + 12, 10 * 24 + 4]].all()
    assert table["upper"].iloc[10 * 24 + 12] == approx(table["upper"].iloc[7 * 24 + 12], rel=0.3)


def test_a_holiday_that_is_masked_is_neither_judged_nor_learned(rng):
    log = log_at(nightly(9) * np.repeat([1, 1, 1, 1, 0.2, 0.2, 1, 1, 1], 24), rng)
    holiday = log.index.day.isin([7, 8])
    table = log.mask(holiday).resample("h").heavytail.alerts(season="1D", alpha=1e-4)
    assert table["alert"].sum() <= 1
    assert table["pvalue"].iloc[6 * 24 :].notna().all()


_RNG = generator()
_COUNTS = _RNG.choice([0, 5, 40, 40, 40, 80], 100)
LOG = hourly(
    PARETO.draw(_RNG, _COUNTS.sum()) * (1 + 2 * (np.arange(100) % 4 == 1)).repeat(_COUNTS), _COUNTS
)
OPTIONS = {"season": ["4h", "12h"], "warmup": 6, "volume": True}


@pytest.mark.filterwarnings("ignore::tailaccessor.HeavyTailWarning")
@settings(max_examples=15)
@given(st.integers(100, len(LOG) - 1))
def test_nothing_looks_ahead(cut):
    early, late = (one.resample("h").heavytail.alerts(**OPTIONS) for one in (LOG.iloc[:cut], LOG))
    complete = len(early) - 1
    pd.testing.assert_frame_equal(early.iloc[:complete], late.iloc[:complete], rtol=1e-6, atol=0)


@pytest.mark.parametrize("season", [[4, 12], ["12h", 4], (pd.Timedelta("4h"), pd.offsets.Hour(12))])
def test_ways_to_give_a_season(season):
    found, expected = (
        LOG.resample("h").heavytail.alerts(**one) for one in (OPTIONS | {"season": season}, OPTIONS)
    )
    assert expected["pvalue"].count() > 20
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize(
    ("freq", "season", "length"), [("MS", "365D", 12), ("B", "7D", 5), ("D", "7D", 7)]
)
def test_bins_of_the_calendar(rng, freq, season, length):
    levels = np.where(np.arange(8 * length) % length == 2, 4.0, 1.0)
    bins = log_at(levels, rng, freq=freq).resample(freq)
    table = bins.heavytail.alerts(season=season, warmup=5)
    assert (table["expected"] / levels).iloc[3 * length :].to_numpy() == approx(1.28, rel=0.35)


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"season": "90min"}, "whole number of time bins"),
        ({"season": "1h"}, "at least 2"),
        ({"season": ["1D", "36h"]}, "whole multiple"),
        ({"season": "daily"}, "season"),
        ({"season": -24}, "season"),
        ({"season": True}, "season"),
        ({"min_change": -0.1}, "min_change"),
        ({"min_change": "20%"}, "min_change"),
        ({"volume": "yes"}, "volume"),
    ],
)
def test_bad_options(options, why):
    with pytest.raises((TypeError, ValueError), match=why):
        LOG.resample("h").heavytail.alerts(**options)


def test_a_season_that_is_too_long_is_named():
    table = with_warning("longer history", lambda: LOG.resample("h").heavytail.alerts(season="7D"))
    assert table["pvalue"].isna().all()


def test_a_season_that_was_not_given_is_named(rng):
    hours = log_at(nightly(14), rng).resample("h").heavytail
    with_warning("season='1D'", hours.alerts)
    days = log_at(np.where(np.arange(140) % 7 > 4, 0.5, 1.0), rng, freq="D").resample("D").heavytail
    with_warning("season='7D'", days.alerts)
    silently(lambda: (hours.alerts(season="1D"), days.alerts(season="7D")))
    smooth = as_log(PARETO.draw(rng, (1000, 100)) * daily(1000)[:, None])
    silently(smooth.resample("10min").heavytail.alerts)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_least_change_widens_the_range_and_nothing_else(rng, sign):
    levels = np.ones(60)
    levels[[40, 50]] = 1.2, 1.6
    hours = (sign * log_at(levels, rng, 3000)).resample("h").heavytail
    plain, wide = hours.alerts().iloc[24:], hours.alerts(min_change=0.3).iloc[24:]
    assert plain["alert"].iloc[[16, 26]].all()
    assert list(np.flatnonzero(wide["alert"])) == [26]
    ends = np.sort(np.outer(plain["expected"], [0.7, 1.3]))
    assert wide[["lower", "upper"]].to_numpy() == approx(ends)
    pd.testing.assert_frame_equal(
        *(one.drop(columns=["lower", "upper", "alert"]) for one in (plain, wide))
    )
    pd.testing.assert_frame_equal(hours.alerts(min_change=0.001).iloc[24:], plain)


@pytest.mark.slow
def test_real_service_metrics(data):
    scores = seasons.scores_on_metrics(lambda bins: bins.heavytail.alerts(season="1D")["alert"])
    assert scores["false"].mean() <= 0.025
    assert scores["false"].max() <= 0.08
    assert scores["found"].sum() >= 20
