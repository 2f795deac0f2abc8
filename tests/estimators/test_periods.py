"""Return periods as time spans: what the record covers, and when it is in doubt."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

from tests.checks import silently, with_warning

DAYS = pd.date_range("1980", periods=14_610, name="time")
CENTURY = 36_525


@pytest.fixture
def daily(rng):
    return pd.Series(50 * rng.pareto(5, len(DAYS)), DAYS)


def level(series, **options):
    return series.heavytail.return_level("100 years", threshold=30, **options)


def level_in_rows(series, rows):
    return series.reset_index(drop=True).heavytail.return_level(rows, threshold=30)


def test_a_record_sets_the_rate(daily):
    peaks = daily[daily > 20].reset_index(drop=True)
    assert level(peaks, record="40 years") == approx(level_in_rows(daily, CENTURY))
    assert level(peaks, record=pd.Timedelta(days=14_610)) == approx(level(daily))


@pytest.mark.parametrize("dropped", [["1990", "2009"], ["1985", "1994", "2000", "2009"]])
def test_a_gap(dropped, daily):
    for first, last in zip(dropped[::2], dropped[1::2], strict=True):
        daily = daily.drop(daily[first:last].index)
    low = with_warning("long gap.*record=", lambda: level(daily))
    assert low < silently(lambda: level(daily, record="20 years"))
    assert level(daily, record="20 years") == approx(level_in_rows(daily, CENTURY), rel=1e-3)


def test_a_mistyped_date(daily):
    with_warning(
        "first and last dates", lambda: level(daily.rename({DAYS[70]: pd.Timestamp("1900")}))
    )


def test_times_that_come_twice(daily):
    for second in (daily, 1.1 * daily, daily["2010":]):
        with_warning("more than once", lambda second=second: level(pd.concat([daily, second])))


def test_nan_for_what_was_left_out(daily):
    summer = daily.where(DAYS.quarter == 3)
    with_warning("not observed.*record=", lambda: level(summer))
    assert silently(lambda: level(summer, record="40 years")) == approx(
        level_in_rows(summer, 100 * summer.count() / 40)
    )


def test_ordinary_records_are_silent(daily, rng):
    events = daily.set_axis(DAYS[rng.integers(0, len(DAYS), len(DAYS))])
    for series in (
        daily,
        daily[DAYS.quarter == 3],
        daily[DAYS.quarter == 3][:"1982"],
        daily[DAYS.day_of_week < 5],
        daily[daily > 25],
        daily.mask(rng.random(len(DAYS)) < 0.3),
        daily.where(DAYS.year > 2005),
        events,
        events[:600],
    ):
        assert silently(lambda series=series: level(series)) > 30


def test_members_add_years(rng):
    members = xr.DataArray(
        50 * rng.pareto(5, (10, len(DAYS))), {"time": DAYS}, ["member", "time"], "rain"
    )
    stacked = members.to_series()
    expected = level_in_rows(stacked, CENTURY)
    assert silently(lambda: level(stacked)) == approx(expected)
    for data in (members, members.T, members.chunk(member=3), members.stack(run=[...])):
        assert float(silently(lambda data=data: level(data))) == approx(expected)
    assert level(stacked.groupby(level="member")).tolist() == approx(
        level(members, dim="time").values
    )
    seasons = level(members.groupby("time.season"), dim=...)
    assert float(seasons.sel(season="JJA")) == approx(
        level(stacked[stacked.index.get_level_values("time").month.isin([6, 7, 8])])
    )


def test_events_with_an_id_are_no_members(daily):
    twice_a_day = pd.Series(daily.to_numpy(), DAYS[np.arange(len(DAYS)) // 3 * 2 // 3])
    labelled = twice_a_day.set_axis(
        pd.MultiIndex.from_arrays([range(len(DAYS)), twice_a_day.index])
    )
    assert level(labelled) == approx(level(twice_a_day))


def test_a_number_that_may_be_meant_as_years(daily):
    found = with_warning("'100 years'", lambda: daily.heavytail.return_level(100))
    assert found == approx(daily.heavytail.quantile(0.99))
    silently(lambda: daily.heavytail.return_level(CENTURY))
    silently(lambda: daily.resample("YS").max().heavytail.return_level(100))


def test_a_run_as_a_time_span(daily):
    peaks, large = daily.heavytail.decluster(threshold=80, run=3), daily[daily > 80]
    assert silently(lambda: large.heavytail.decluster(threshold=80, run="3D")).equals(peaks)
    assert (
        len(with_warning("run='3D'", lambda: large.heavytail.decluster(threshold=80, run=3))) == 1
    )
    runs = {"method": "runs", "threshold": 80}
    theta = silently(lambda: large[::-1].heavytail.extremal_index(run=pd.Timedelta("72h"), **runs))
    assert theta == len(peaks) / len(large)
    with_warning("run='3D'", lambda: large.heavytail.extremal_index(run=3, **runs))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda data: data.return_level(500, record="2 years"), ValueError, "goes with a period"),
        (lambda data: data.return_level("9D", record=40), TypeError, "record must be a time span"),
        (lambda data: data.return_level("9D", record="long"), ValueError, "record='long' is no"),
        (lambda data: data.return_level("9D", record="0 years"), ValueError, "above 0"),
        (lambda data: data.return_level("9D"), ValueError, "needs a time index.*record="),
        (lambda data: data.decluster(run="3D"), ValueError, "run given as a time span needs"),
    ],
)
def test_wrong_spans(call, error, message, pareto):
    with pytest.raises(error, match=message):
        call(pareto.heavytail)
