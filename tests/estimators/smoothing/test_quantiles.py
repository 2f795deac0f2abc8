"""Smoothed quantiles: their errors and limits, and awkward data."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

import tailaccessor.dask  # noqa: F401
from tailaccessor.core.options import Options
from tailaccessor.estimators.quantities import quantile_stats
from tailaccessor.estimators.smoothing import benchmarking
from tailaccessor.estimators.smoothing.group_stats import QuantileStats, Scale
from tailaccessor.estimators.smoothing.model import Posterior
from tailaccessor.samples.sample import Sample
from tests.checks import assert_interval, limits, no_compute, silently
from tests.simulation import buckets, percentiles
from tests.simulation.incidents import as_log

SMOOTH = {"smooth": True, "ci": 0.95}
LOGNORMAL = stats.lognorm(1)


def grouped(values):
    return pd.Series(values.ravel()).groupby(np.arange(len(values)).repeat(values.shape[1]))


def wave(count):
    return np.exp(np.sin(np.arange(count) / 6) / 2)


def bins(values):
    return values.resample("10min").heavytail


def log_error(estimate, truth):
    return np.abs(np.log(np.asarray(estimate) / truth)).mean()


@pytest.mark.parametrize(
    ("law", "q", "most"),
    [
        (LOGNORMAL, 0.99, 0.6),
        (stats.lomax(1.5), 0.99, 0.6),
        (LOGNORMAL, 0.5, 0.85),
        (LOGNORMAL, 0.02, 0.7),
        (stats.t(3), 0.01, 0.85),
        (stats.lomax(2), 0.9999, 0.5),
    ],
)
@pytest.mark.slow
def test_it_beats_the_sample_quantile_in_either_tail_and_the_body(law, q, most, rng):
    scale, tables, plain = wave(60), [], []
    for _ in range(12 if q > 0.999 else 6):
        groups = grouped(law.rvs((60, 300), random_state=rng) * scale[:, None])
        table = silently(lambda groups=groups: groups.heavytail.quantile(q, **SMOOTH))
        tables.append(table.iloc[:, :3].div(scale, axis=0))
        plain.append(groups.quantile(q) / scale)
    table = pd.concat(tables)
    assert log_error(table["estimate"], law.ppf(q)) < most * log_error(plain, law.ppf(q))
    # The limits allow for groups whose tails differ, and these do not.
    assert_interval(table, law.ppf(q), covers=0.9, length=4.5 if q > 0.999 else 3.5)


@pytest.mark.slow
def test_real_groups(rng):
    found = [
        percentiles.scores(percentiles.smoothing_errors(scene, 0.99, 100, rng, 3, False), "smooth")
        for scene in percentiles.shipped().values()
    ]
    table = pd.DataFrame(found)
    assert stats.gmean(table["error"]) < 0.65
    assert table["covers"].min() > 0.88
    assert stats.gmean(table["length"]) < 0.8


def test_the_right_share_of_all_values_lies_beyond(rng):
    values = rng.lognormal(size=(1000, 30))  # without benchmarking, the share is 1.14%
    estimate = grouped(values).heavytail.quantile(0.99, smooth=True).to_numpy()
    assert (values > estimate[:, None]).mean() == approx(0.01, rel=0.06)


def test_the_shift_and_its_error_against_a_plain_count(rng):
    values, n, q = rng.lognormal(size=(200, 400)), np.full(200, 400), 0.95
    with np.errstate(all="ignore"):
        given = quantile_stats.of_short_group(Sample(values), Options(q=q))
        scale = Scale(1e-20)
        start = scale.to(np.full(200, 0.93 * LOGNORMAL.ppf(q)))
        posterior = Posterior(start, np.full(200, 0.001), np.full(200, 0.1))
        found = benchmarking.to_the_share(posterior, given, n, scale, (0.0, np.inf))
    # That of a quantile of all values, on the log scale.
    of_data = np.sqrt(q * (1 - q) / values.size) / stats.norm.pdf(stats.norm.ppf(q))

    def equation(shift):
        above = (values > scale.back(start[0] + shift)).mean()
        return (above - (1 - q)) / np.sqrt(q * (1 - q) / values.size) / of_data - shift / 0.1**2

    assert found.reported - start == approx(optimize.brentq(equation, -1, 1), abs=0.006)
    assert found.variance == approx(1 / (of_data**-2 + 0.1**-2), rel=0.2)


def test_an_error_that_all_groups_share_stays_in_the_limits(rng):
    """Hardly a value lies beyond this quantile, so many groups cannot make it precise."""
    groups = grouped(rng.pareto(2, (60, 100))).heavytail
    smoothed, borrowed = (
        np.log(table["upper"] / table["lower"]).median()
        for table in (
            groups.quantile(0.99999, ci=0.95, **{one: True}) for one in ("smooth", "borrow")
        )
    )
    assert smoothed > 0.85 * borrowed


def test_a_group_that_is_moved_far_gets_wider_limits(rng, monkeypatch):
    groups = grouped(rng.lognormal(size=(40, 200))).heavytail
    table = groups.quantile(0.99, empirical=True, **SMOOTH)
    monkeypatch.setattr(QuantileStats, "DISAGREEMENT_SHARE", 0.0)
    without = groups.quantile(0.99, **SMOOTH)
    growth = (table["upper"] - table["lower"]) / (without["upper"] - without["lower"])
    moved = np.log(table["estimate"] / table["empirical"]).abs()
    assert growth[moved > moved.quantile(0.8)].mean() > 1.05 * growth[moved < moved.median()].mean()


@pytest.mark.parametrize("q", [0.99, 0.6, 0.3])
def test_the_errors_that_the_model_reads_are_the_real_ones(q, rng):
    values = rng.lognormal(size=(3000, 800))
    with np.errstate(all="ignore"):
        found = quantile_stats.of_short_group(Sample(values), Options(q=q))
    assert np.median(found.sample_se) == approx(found.sample_statistic.std(), rel=0.12)
    slope = np.polyfit(found.body, found.sample_statistic, 1)[0]
    assert np.median(found.slope_on_body) == approx(slope, rel=0.3 if q > 0.9 else 0.2)


@pytest.mark.parametrize("in_a_row", [True, False])
def test_a_window_with_many_slow_values_keeps_its_quantile(in_a_row, rng):
    values = rng.lognormal(size=(40, 3000))
    values[25, slice(900, 1000) if in_a_row else slice(None, None, 30)] *= 20
    row = bins(as_log(values)).quantile(0.99, empirical=True, **SMOOTH).iloc[25]
    assert row["estimate"] > 0.7 * row["empirical"]
    assert row["upper"] > row["empirical"]


def test_a_window_of_timeouts_claims_little_more_than_its_cap(rng):
    values = rng.lognormal(size=(40, 200))
    values[25, ::8] = 500
    table = bins(as_log(values.clip(max=50))).quantile(0.99, cap=50, **SMOOTH)
    assert table["lower"].iloc[25] == 50
    assert table["upper"].iloc[25] > 500
    assert table["upper"].median() < 20


def test_a_list_rises_and_gives_what_single_calls_do(rng):
    groups, levels = grouped(rng.lognormal(size=(20, 200))).heavytail, [0.99, 0.01, 0.5, 0.9]
    table = groups.quantile(levels, **SMOOTH)
    for q in levels:
        assert limits(table.xs(q, level="q")) == approx(limits(groups.quantile(q, **SMOOTH)))
    assert groups.quantile(levels, smooth=True).to_numpy() == approx(table["estimate"].to_numpy())
    close = groups.quantile(np.linspace(0.95, 0.96, 9).tolist(), smooth=True).unstack()
    assert (np.diff(close, axis=1) >= 0).all()


@pytest.mark.parametrize("q", [0.99, 0.01, 0.7])
@pytest.mark.parametrize("factor", [-1.0, 1e-12, 1e12])
def test_it_follows_the_sign_and_the_units(q, factor, rng):
    values = rng.lognormal(size=(20, 201)) * wave(20)[:, None]
    tail = {"tail": "upper" if q > 0.5 else "lower"}
    expected = limits(grouped(values).heavytail.quantile(q, **SMOOTH, **tail)) * factor
    if factor < 0:
        q, tail, expected = 1 - q, {"tail": "lower" if q > 0.5 else "upper"}, expected[:, [0, 2, 1]]
    found = limits(grouped(factor * values).heavytail.quantile(q, **SMOOTH, **tail))
    assert found == approx(expected, rel=1e-5, abs=0)


@pytest.mark.parametrize("beyond", [0.0, 0.002])
def test_a_quantile_on_a_pile_stays_there(beyond, rng):
    values = np.minimum(rng.lognormal(size=(40, 200)), 5.0)
    values[rng.random(values.shape) < beyond] = 9.0
    table = grouped(values).heavytail.quantile(0.99, empirical=True, **SMOOTH)
    assert (table["estimate"] == 5)[table["empirical"] == 5].all()
    assert beyond or table["upper"].max() == 5


def test_one_group_keeps_a_pile_of_its_own(rng):
    values = rng.lognormal(size=(20, 1000))
    values[7, 2:40], values[7, 40:] = 12.0, values[7, 40:].clip(max=11)
    assert grouped(values).heavytail.quantile(0.99, smooth=True)[7] == 12


def test_mostly_zeros(rng):
    share = np.geomspace(0.003, 0.3, 60)
    values = rng.lognormal(size=(60, 400)) * (rng.random((60, 400)) < share[:, None])
    table = silently(lambda: grouped(values).heavytail.quantile(0.95, **SMOOTH))
    truth = np.nan_to_num(LOGNORMAL.isf(0.05 / share))
    assert (table["estimate"][share < 0.015] == 0).all()
    assert ((table["lower"] <= truth) & (truth <= table["upper"])).mean() > 0.85
    plain = np.quantile(values, 0.95, axis=1)
    assert np.abs(table["estimate"] - truth).mean() < 1.2 * np.abs(plain - truth).mean()


@pytest.mark.parametrize("design", ["weights", "cluster", "censored", "cap", "counts"])
@pytest.mark.slow
def test_the_limits_allow_for_how_the_values_were_recorded(design, rng):
    scale, tables = wave(40), []
    for _ in range(6):
        logs, given = rng.normal(size=(40, 400)), {}
        if design == "cluster":
            logs = (logs + rng.normal(size=(40, 80)).repeat(5, axis=1)) / 2**0.5
            given = {design: np.arange(logs.size) // 5}
        elif design == "weights":  # large values are favoured
            logs += 0.5
            given = {design: np.exp(-0.5 * logs).ravel()}
        values = np.exp(logs) * scale[:, None]
        if design in ("censored", "cap"):
            given = {"cap": 8.0} if design == "cap" else {design: values.ravel() >= 8}
            values = np.minimum(values, 8)
        elif design == "counts":
            given = {design: np.ones(values.size, int)}
        table = grouped(values).heavytail.quantile(0.99, **SMOOTH, **given)
        tables.append(table.iloc[:, :3].div(scale, axis=0))
    assert_interval(pd.concat(tables), LOGNORMAL.ppf(0.99), covers=0.88, length=4.5)


@pytest.mark.parametrize("q", [0.99, 0.5])
def test_histograms(q, rng):
    edges, scale, law = buckets.LAYOUTS["Prometheus"], wave(60), buckets.LAWS["lognormal"]
    counts = np.array([buckets.counts(law, edges / one, 300, 1, rng)[0] for one in scale])
    frame = buckets.as_frame(edges, counts)
    table = frame.groupby("run")["bucket"].heavytail.quantile(q, counts="n", **SMOOTH)
    truth, plain = law.ppf(q) * scale, buckets.interpolated(edges, counts, q)
    assert log_error(table["estimate"], truth) < (0.6 if q > 0.9 else 1) * log_error(plain, truth)
    assert ((table["lower"] <= truth) & (truth <= table["upper"])).mean() > 0.9
    assert (table["upper"] / table["lower"]).median() < (2.8 if q > 0.9 else 4)


def test_groups_of_zeros_stay_at_zero_in_silence():
    assert not silently(
        lambda: grouped(np.zeros((8, 50))).heavytail.quantile(0.9, smooth=True)
    ).any()


def test_bad_groups_spoil_no_others(rng):
    parts = [*rng.lognormal(size=(12, 300)), np.full(50, 2.0), np.ones(3), np.full(5, np.nan)]
    table = bins(as_log([*parts, np.r_[parts[0], np.inf]])).quantile(0.99, **SMOOTH)
    assert table["status"].tolist()[-4:] == ["light", "too_few", "empty", "not_finite"]
    assert table["estimate"].iloc[12] == 2
    assert table["estimate"].iloc[:12].to_numpy() == approx(LOGNORMAL.ppf(0.99), rel=0.35)


def test_groups_that_are_all_too_short_for_a_tail(rng):
    table = grouped(rng.lognormal(size=(800, 6))).heavytail.quantile(0.95, **SMOOTH)
    assert table["estimate"].median() == approx(LOGNORMAL.ppf(0.95), rel=0.15)
    assert table["estimate"].between(table["lower"], table["upper"]).all()


def test_every_library_gives_the_same(rng):
    log, levels = as_log(rng.lognormal(size=(24, 150)) * wave(24)[:, None]), [0.02, 0.99]
    expected = limits(bins(log).quantile(levels, **SMOOTH))
    array = log.to_xarray()
    with no_compute():
        lazy = bins(dd.from_pandas(log, 3)).quantile(levels, **SMOOTH)
        chunked = array.chunk(time=1000).resample(time="10min").heavytail.quantile(levels, **SMOOTH)
    assert limits(lazy.compute()) == approx(expected)
    for cells in (array.resample(time="10min").heavytail.quantile(levels, **SMOOTH), chunked):
        assert limits(cells.to_dataframe(["time", "quantile"])) == approx(expected)
    durations = bins(pd.to_timedelta(log, "s")).quantile(levels, smooth=True)
    assert durations.dt.total_seconds().to_numpy() == approx(expected[:, 0], rel=1e-5)


def test_columns_and_cells_are_groups(rng):
    frame, levels = pd.DataFrame(rng.lognormal(size=(300, 12)) * wave(12)), [0.5, 0.99]
    expected = grouped(frame.to_numpy().T).heavytail.quantile(levels, smooth=True).unstack()
    assert frame.heavytail.quantile(levels, smooth=True).T.to_numpy() == approx(expected.to_numpy())
    cells = frame.stack().rename_axis(["row", "cell"]).to_xarray()
    for array in (cells, cells.chunk(cell=5)):
        found = array.heavytail.quantile(levels, "row", smooth=True).transpose("cell", "quantile")
        assert found.to_numpy() == approx(expected.to_numpy())


def test_what_cannot_be_smoothed_says_why(pareto):
    groups = pareto.groupby(pareto.index % 6).heavytail
    with pytest.raises(ValueError, match=r"cannot honour smooth=.*use method 'gpd'"):
        groups.quantile(0.99, smooth=True, method="weissman")
    with pytest.raises(ValueError, match="smooth=True needs several groups"):
        pareto.heavytail.quantile(0.99, smooth=True)
