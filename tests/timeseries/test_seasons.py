"""``season=`` and ``diff=``: the order, the forecasts, the notes and the inherited methods."""

import io
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from statsmodels.tsa.arima.model import ARIMA

from tailaccessor.timeseries import seasonal
from tests.plot.reading import line
from tests.simulation import forecasts, laws

SMALL = {"max_ar": 1, "max_ma": 0}


def order_of(series, **options):
    return series.heavytail.arma_order(**SMALL | options)


@pytest.fixture
def hours(rng):
    return forecasts.simulated(rng, 480, season=True)[0].rename("load")


@pytest.mark.parametrize("case", list(forecasts.CASES)[1:])
@pytest.mark.slow
def test_the_order_and_the_band(case, rng):
    how, options = forecasts.CASES[case]
    right, scores = [], []
    for _ in range(6):
        past, futures = forecasts.simulated(rng, futures=2000, steps=12, **how)
        order = order_of(past, max_ar=2, max_ma=1, **options)
        right.append(order.order == (1, 0))
        scores.append(forecasts.band_scores(order, futures))
    coverage, width = np.median(scores, axis=0)
    assert sum(right) >= 4
    assert coverage == approx(0.95, abs=0.025)
    assert width < 1.25


@pytest.mark.slow
def test_real_series_beat_their_last_season():
    found = pd.DataFrame(
        forecasts.scores(one, 3, rival=False, max_ar=2, max_ma=1)["ours"]
        for one in forecasts.shipped().values()
    )
    assert laws.geometric_mean(found["error"]) < 0.85
    assert found["coverage"].mean() >= 0.85  # the last weeks of the births hold Christmas


def test_the_averages_are_those_of_a_loop(rng):
    table = np.where(rng.random((7, 9)) < 0.1, np.nan, rng.normal(size=(7, 9)))
    found = seasonal._from_other_cycles(table, 0.8, 3)
    for cycle, phase in np.ndindex(table.shape):
        others = [*range(cycle - 1, -1, -1), *range(cycle + 1, 7)]
        near = np.ma.masked_invalid(table[others].take(range(phase - 1, phase + 2), 1, mode="wrap"))
        weights = np.outer(0.8 ** np.arange(6), np.ones(3))
        assert found[cycle, phase] == approx(np.ma.average(near, weights=weights))


@pytest.mark.parametrize("wanders", [False, True])
def test_outliers_hardly_move_the_effects(wanders, rng):
    tick, pattern = np.arange(600), np.tile(rng.normal(0, 5, 12), 50)
    values = pattern + rng.normal(size=600) + wanders * 0.5 * tick
    values[[5, 300, 301, 598]] += 1e6
    found = seasonal.effects(values, tick, (12.0,), wanders).profiles[12.0]
    assert np.std(found - pattern[:12]) < 0.6


def test_a_changing_season_is_followed_and_none_is_not_invented(rng):
    tick = np.arange(480)
    growing = (-1.0) ** tick * tick / 20 + rng.normal(size=480)
    assert seasonal.effects(growing, tick, (12.0,), True).profiles[12.0][0] == approx(24, abs=3)
    assert seasonal.effects(rng.normal(size=480), tick, (160.0,), False).fitted.std() < 0.2


def test_the_band_includes_the_error_of_the_effects(rng):
    """With three cycles, residuals about the phases' own means would cover only 0.83."""
    pattern = rng.normal(0, 9, 200)
    order = order_of(pd.Series(np.tile(pattern, 3) + rng.normal(size=600)), season=200)
    coverage, width = forecasts.band_scores(order, pattern + rng.normal(size=(300, 200)))
    assert coverage > 0.91
    assert width < 1.55


def test_the_band_includes_the_error_of_a_drift(rng):
    order = pd.Series(np.cumsum(rng.normal(size=101))).heavytail.arma_order(
        max_ar=0, max_ma=0, diff=1
    )
    widths = np.ptp(order.forecast(100, 0.9).to_numpy(), axis=1)
    assert widths[99] / widths[24] == approx(np.sqrt(100 * 2 / (25 * 1.25)), rel=0.06)


@pytest.mark.parametrize("missing", [0, 0.05])
@pytest.mark.parametrize("diff", [1, 2])
def test_under_gaussian_noise_it_is_statsmodels_arima(diff, missing, rng):
    values = 0.2 + laws.arma(rng.normal(size=2200), [0.6])
    for _ in range(diff):
        values = np.cumsum(values)
    series = pd.Series(values).mask((rng.random(2000) < missing) & (np.arange(2000) % 1990 > 9))
    order = order_of(series, diff=diff)
    const, ar, *_ = order.results.params
    assert (const, ar) == approx((0.2, 0.6), abs=0.2)
    arima = ARIMA(series, order=(1, diff, 0), trend=[0] * diff + [1])
    exact = arima.filter([const / diff, ar, 1.0])
    usual = exact.get_forecast(3).summary_frame(alpha=0.1)
    gaps = (order.forecast(3, 0.9).to_numpy() - usual.drop(columns="mean_se")).div(
        usual["mean_se"], 0
    )
    assert gaps.abs().max(axis=None) < 0.25
    assert order.model.forecast(3).to_numpy() == approx(usual["mean"].to_numpy(), abs=0.2)
    assert order.results.resid[9:].to_numpy() == approx(
        exact.resid[9:].to_numpy(), abs=1e-3, nan_ok=True
    )


def test_the_median_is_not_raised_by_noise_that_comes_in_bursts(rng):
    noise = rng.exponential(size=3200) * (0.1 + 9 * (rng.random(320) < 0.15)).repeat(10)
    values = pd.Series(laws.arma(noise, [0.7]))
    assert order_of(values, season=4).forecast(40).iloc[-4:].mean() < 2.5 * values.median()


def test_the_forecast_follows_the_wall_clock_and_leaves_out_the_nights(rng):
    times = pd.date_range("2025-03-10", "2025-03-29 23:00", freq="h", tz="CET")
    values = pd.Series(rng.normal(size=len(times)) + 30 * (times.hour == 9), times)
    order = order_of(values[times.hour >= 6], season="1D")
    ahead = order.forecast(47, ci=0.9)
    assert ahead.index[ahead["estimate"] > 20].hour.tolist() == [9, 9]
    assert (ahead["upper"].isna() == (ahead.index.hour < 6)).all()
    drawn = line(order.plot_forecast(47), "median").get_ydata()
    assert drawn == approx(ahead["estimate"].to_numpy(), nan_ok=True)
    plt.close("all")


def test_spans_counts_lists_and_years_of_weeks(hours, rng):
    expected = order_of(hours, season="1D").forecast(30).to_numpy()
    for series in (hours, hours.reset_index(drop=True), hours.to_xarray()):
        assert order_of(series, season=24).forecast(30).to_numpy() == approx(expected)
    both = order_of(hours + 20 * (hours.index.day_of_week == 2), season=["7D", "1D"])
    assert "a season of 24 and 168 steps" in repr(both)
    assert both.forecast(168).resample("D").mean().idxmax().day_of_week == 2
    weeks = pd.date_range("2000", periods=52 * 22, freq="W")
    summer = pd.Series(rng.normal(size=len(weeks)) - 9 * np.cos(weeks.day_of_year / 58.13), weeks)
    ahead = order_of(summer, season="1 year").forecast(106)
    assert ahead.to_numpy() == approx(
        -9 * np.cos(ahead.index.day_of_year.to_numpy() / 58.13), abs=1.5
    )


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_any_units(unit, hours):
    series = (hours.cumsum() + 1e4).mask(hours.index.minute + np.arange(480) % 17 == 5)
    with np.errstate(all="raise"):
        plain, scaled = (order_of(one, season="1D", diff=1) for one in (series, unit * series))
        found = scaled.forecast(3, 0.9).to_numpy() / unit
    assert found == approx(plain.forecast(3, 0.9).to_numpy(), abs=0.05)
    assert (scaled.model.forecast(3) / unit).tolist() == approx(
        plain.model.forecast(3).tolist(), abs=0.05
    )


def test_weights_that_fade_to_0_raise_nothing(rng):
    with np.errstate(all="raise"):
        order = order_of(pd.Series(laws.arma(rng.normal(size=4200), [0.3])), season=4)
        assert order.forecast(1000).iloc[-1] == approx(0, abs=0.3)


def test_a_daily_pattern_that_differs_by_weekday_is_forecast_from_both_seasons(rng):
    times = pd.date_range("2025-03-03", periods=5 * 168, freq="h")
    height = np.array([4, 4, 4, 16, 16, 16, 16])[times.day_of_week]
    truth = pd.Series(height * np.sin(times.hour.to_numpy() * np.pi / 12), times)
    past = truth[:-168] + 0.1 * rng.standard_t(3, 4 * 168)
    error = order_of(past, season=["1D", "7D"]).forecast(168) - truth[-168:]
    assert error.abs().mean() < 0.25


def test_the_notes_name_the_option(hours, rng):
    def advice(series, **options):
        notes = order_of(series, **options).notes
        return [note.partition("Pass ")[2] for note in notes if "Pass" in note]

    weekly = hours + 20 * (hours.index.day_of_week == 2)
    weekly = pd.concat([weekly[:336], weekly[:336].shift(336, freq="h") + rng.normal(size=336)])
    assert advice(hours) == ['season="1D".']
    assert advice(hours.reset_index(drop=True)) == ["season=24."]
    assert advice(hours, season="1D") == []
    assert 'season=["1D", "7D"].' in advice(weekly, season="1D")
    walk = pd.Series(np.cumsum(rng.normal(1, 1, 480)), hours.index)
    assert advice(walk) == ["diff=1."]
    assert advice(walk.cumsum(), diff=1) == ["diff=2."]
    assert advice(walk, diff=1) == []


def test_a_jump_at_the_end_is_named_and_can_be_masked(rng):
    walk = pd.Series(np.cumsum(rng.normal(size=300)))
    stray = walk + 90 * (walk.index == 299)
    assert "jumps just before its end, at 299" in repr(order_of(stray, diff=1))
    masked = order_of(stray.mask(walk.index == 299), diff=1)
    assert "jumps" not in repr(masked)
    assert masked.forecast(1)[300] == approx(walk[298], abs=1.5)


def test_no_season_is_seen_in_noise(rng):
    for ar in (0.0, 0.9, 0.999):
        runs = laws.arma(rng.standard_t(2.5, (30, 500)), [ar])
        shares = [seasonal.share_explained(one, np.arange(300), n) for one in runs for n in (7, 96)]
        assert np.count_nonzero(np.array(shares) > 0.05) <= 1


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda one: one[:47], {"season": "1D"}, "at least 2 cycles.* has 1.9"),
        (lambda one: one, {"season": "90min"}, "whole number of time bins"),
        (lambda one: one.reset_index(drop=True), {"season": "1D"}, "as in season=24"),
        (lambda one: one, {"diff": 24}, "pass season=24"),
        (lambda one: one.mask(one.index.hour % 2 == 1), {"diff": 1}, "30 differences"),
        (lambda one: 0 * one + np.arange(480) / 10, {"diff": 1}, "Nothing is left"),
        (lambda one: one * np.nan, {"season": 24}, "not 0"),
    ],
)
def test_what_is_refused(change, options, message, hours):
    with pytest.raises(ValueError, match=message):
        order_of(change(hours), **options)


def test_the_results_are_about_the_series_itself(hours):
    series = hours.cumsum().drop(hours.index[[7, 200]])
    order = order_of(series, season="1D", diff=1)
    results, ahead = order.results, order.forecast(3)
    assert "after taking out a season of 24 steps and differencing once" in repr(order)
    pd.testing.assert_series_equal((results.resid + results.fittedvalues)[1:], series[1:])
    pd.testing.assert_series_equal(
        results.predict().dropna(), results.fittedvalues[1:], check_freq=False
    )
    expected = [*results.fittedvalues[-2:], *ahead]
    assert results.predict(478, 482).tolist() == approx(expected)
    assert results.predict("2025-01-20 22:00", ahead.index[-1]).tolist() == approx(expected)
    with pytest.raises(ValueError, match="no step of the series"):
        results.predict("2020")
    stored = pickle.loads(pickle.dumps(order))
    pd.testing.assert_frame_equal(stored.forecast(30, 0.9), order.forecast(30, 0.9))


@pytest.mark.parametrize("options", [{}, {"diff": 1}])
def test_the_bootstrap_agrees_with_the_standard_errors(options, rng):
    past = forecasts.simulated(rng, 600, summed=bool(options))[0]
    results = order_of(past, **options).results
    mean, spread, estimates = results.bootstrap(40, rng=rng)
    assert estimates.shape == (40, 4)
    assert (abs(mean - results.params) < results.bse)[:3].all()
    assert spread[:3] == approx(results.bse[:3].to_numpy(), rel=0.5)


def test_every_inherited_method_works_or_says_why_not(hours):
    results = order_of(hours.drop(hours.index[9]), season="1D").results
    arguments = dict.fromkeys(("f_test", "t_test", "wald_test"), ("ar.L1 = 0",))
    arguments |= {"save": (io.BytesIO(),), "bootstrap": (2,)}
    refused = {}
    for name in {*dir(results)} - {"initialize", "load"}:
        try:
            if not name.startswith("_") and callable(found := getattr(results, name)):
                found(*arguments.get(name, ()))
        except NotImplementedError as error:
            refused[name] = str(error)
    assert set(refused) == {"get_prediction", "get_nlfun", "remove_data", "t_test_pairwise"}
    assert all(len(reason) > 80 for reason in refused.values())
