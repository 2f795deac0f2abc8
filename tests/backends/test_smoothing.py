"""``smooth=True`` finds the same neighbours, and gives the same numbers, on every backend."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import tailaccessor.dask  # noqa: F401
from tailaccessor.backends.positions import positions_of
from tests.checks import limits, no_compute, with_warning
from tests.seeds import generator

_RNG, BINS, EACH = generator(), 24, 120
N = BINS * EACH
FRAME = pd.DataFrame(
    {
        "hour": np.arange(N) // EACH,
        "route": np.tile(["a", "b"], N // 2),
        "v": _RNG.lognormal(np.sin(np.arange(N) / 500) + np.arange(N) % 2, 1.2),
        "w": _RNG.uniform(1, 5, N),
    },
    pd.date_range("2024", periods=N, freq="30s", name="t"),
)
LAZY, ARRAY = dd.from_pandas(FRAME, 5), FRAME["v"].to_xarray()
WIDE = pd.DataFrame(FRAME["v"].to_numpy().reshape(BINS, EACH).T)


def smoothed(backend, *dim, name="mean", **options):
    with no_compute():
        result = getattr(backend.heavytail, name)(*dim, smooth=True, dependence=0, **options)
    return result.compute(scheduler="sync") if hasattr(result, "compute") else result


def flat(result):
    return np.column_stack([np.ravel(result[name]) for name in ("estimate", "lower", "upper")])


ONE_SERIES = {
    "numbers": (FRAME.groupby("hour")["v"],),
    "periods": (FRAME["v"].groupby(FRAME.index.to_period("h")),),
    "intervals": (FRAME["v"].groupby(pd.cut(FRAME["hour"], np.arange(-1, BINS)), observed=True),),
    "keys as columns": (FRAME.groupby("hour", as_index=False)["v"],),
    "columns": (WIDE,),
    "cells": (xr.DataArray(WIDE.to_numpy(), dims=["i", "cell"]), "i"),
    "chunked cells": (xr.DataArray(WIDE.to_numpy(), dims=["i", "cell"]).chunk(cell=7), "i"),
    "xarray bins": (ARRAY.resample(t="h"),),
    "coarsen": (ARRAY.coarsen(t=EACH),),
    "chunked bins": (ARRAY.chunk(t=700).resample(t="h"),),
    "dask bins": (LAZY["v"].resample("h"),),
    "dask groups": (LAZY.groupby("hour")["v"],),
    "dask columns": (dd.from_pandas(WIDE, 2),),
}


@pytest.mark.parametrize("way", ONE_SERIES)
@pytest.mark.parametrize("name", ["mean", "sum"])
def test_one_series_of_groups(way, name):
    expected = limits(smoothed(FRAME["v"].resample("h"), name=name, ci=0.9))
    found = smoothed(*ONE_SERIES[way], name=name, ci=0.9)
    assert flat(found) == approx(expected, rel=1e-5)
    backend, *dim = ONE_SERIES[way]
    borrowed = getattr(backend.heavytail, name)(*dim, borrow=True, ci=0.9)
    names = (
        (lambda one: list(one.data_vars))
        if isinstance(found, xr.Dataset)
        else (lambda one: list(one.columns))
    )
    assert names(found) == names(borrowed)


@pytest.mark.parametrize("way", ONE_SERIES)
def test_without_ci_it_looks_like_any_mean(way):
    backend, *dim = ONE_SERIES[way]
    found, plain = smoothed(backend, *dim), backend.heavytail.mean(*dim, borrow=True)
    plain = plain.compute(scheduler="sync") if hasattr(plain, "compute") else plain
    if isinstance(found, xr.DataArray):
        xr.testing.assert_identical(0 * found, 0 * plain)
    else:
        pd.testing.assert_frame_equal(pd.DataFrame(0 * found), pd.DataFrame(0 * plain))
    values = found["v"] if found.ndim == 2 else found
    assert np.ravel(values) == approx(smoothed(FRAME["v"].resample("h")).to_numpy(), rel=1e-5)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_several_series():
    expected = limits(smoothed(FRAME.groupby("route")["v"].resample("h"), ci=0.9))
    grid = xr.DataArray(
        FRAME["v"].to_numpy().reshape(-1, 2).T, {"route": ["a", "b"], "t": FRAME.index[::2]}
    )
    for backend in (
        FRAME.groupby(["route", "hour"])["v"],
        LAZY.groupby(["route", "hour"])["v"],
        grid.resample(t="h"),
        grid.chunk(route=1, t=500).resample(t="h"),
    ):
        assert flat(smoothed(backend, ci=0.9)) == approx(expected, rel=1e-5)
    swapped = smoothed(FRAME.groupby([pd.Grouper(freq="h"), "route"])["v"], ci=0.9)
    assert limits(swapped.swaplevel().sort_index()) == approx(expected, rel=1e-5)


def test_rolling_windows_that_do_not_overlap_are_smoothed_like_bins():
    # The first window ends on the first row, so a missing value in front aligns the others.
    values = pd.Series(np.r_[np.nan, FRAME["v"]])
    found = smoothed(values.rolling(EACH, step=EACH), ci=0.9).iloc[1:]
    expected = smoothed(FRAME["v"].resample("h"), ci=0.9)
    assert list(found) == list(expected)
    assert limits(found) == approx(limits(expected))


def test_each_series_keeps_its_own_level_and_course(rng):
    course = np.linspace(-1, 1, 30)
    truth = np.exp([course, 5 - course, 0 * course - 5])
    values = xr.DataArray(rng.lognormal(-0.5, 1, (3, 30, 60)) * truth[:, :, None])
    found = values.heavytail.mean("dim_2", smooth=True) / truth
    assert abs(np.log(found)).mean() < 0.7 * abs(np.log(values.mean("dim_2") / truth)).mean()
    assert abs(np.log(found)).max() < 0.35


def test_a_series_of_zeros_stays_at_0():
    found = smoothed(
        FRAME["v"].where(FRAME["route"] == "a", 0).groupby([FRAME["route"], FRAME["hour"]])
    )
    assert (found["b"] == 0).all()
    assert found["a"].mean() == approx(FRAME["v"][::2].mean())


def test_frames_durations_weights_and_empty_bins():
    frame = FRAME[FRAME["hour"] % 9 != 4].assign(wait=lambda one: pd.to_timedelta(one["v"], "s"))
    lazy = dd.from_pandas(frame, 3)
    expected = smoothed(frame.resample("h")["v"], weights="w", ci=0.9)
    assert (expected["status"] == "empty").sum() == expected["estimate"].isna().sum() == 3
    for data in (frame, lazy):
        both = smoothed(data[["v", "wait", "w"]].resample("h"), weights="w", ci=0.9)
        assert limits(both["v"]) == approx(limits(expected), rel=1e-5, nan_ok=True)
        seconds = both["wait", "upper"].dt.total_seconds().to_numpy()
        assert seconds == approx(expected["upper"].to_numpy(), rel=1e-4, nan_ok=True)
        assert smoothed(data["v"].resample("h"), weights=data["w"]).name == "v"


@pytest.mark.parametrize("data", [FRAME, LAZY], ids=["pandas", "dask"])
def test_agg_and_the_warning(data):
    found = smoothed(data["v"].resample("h"), ["mean", "tail_index"], name="agg")
    assert found["mean"].to_numpy() == approx(
        smoothed(FRAME["v"].resample("h")).to_numpy(), rel=1e-5
    )
    broken = data["v"].mask(data["v"] == FRAME["v"].iloc[200], np.inf).resample("h")
    assert with_warning("1 'not_finite'", lambda: smoothed(broken)).isna().sum() == 1


def test_no_groups_at_all():
    assert smoothed(FRAME[:0].groupby("hour")["v"], ci=0.9).empty
    assert smoothed(FRAME[:0].groupby(["route", "hour"])["v"]).empty


def test_labels():
    days = pd.to_datetime(["2024-01-03", "NaT", "2024-01-01"])
    for labels in (
        days,
        pd.Index(days.date),
        pd.CategoricalIndex(days),
        pd.Index([5, None, 3], "Int8"),
    ):
        position = positions_of(labels).position
        assert position[0] > position[2]
        assert np.isnan(position[1])
    sizes = pd.CategoricalIndex(["large", "small"], ["small", "large"], ordered=True)
    assert positions_of(sizes).position.tolist() == [1, 0]
    for labels in (sizes.as_unordered(), pd.Index([True, False]), pd.Index(["1", "2"])):
        assert np.isnan(positions_of(labels).position).all()


@pytest.mark.parametrize(
    ("backend", "options", "message"),
    [
        (FRAME["v"], {}, "smooth=True needs several groups"),
        (FRAME["v"].rolling(100), {}, "smooth=True needs windows that do not overlap"),
        (WIDE, {"method": "sample"}, "cannot honour smooth=, because"),
        (WIDE, {"xi": "pooled"}, "smooth=True with xi='pooled', because"),
        (WIDE, {"interval": "wald"}, "smooth=True with interval='wald', because"),
    ],
)
def test_what_is_refused(backend, options, message):
    with pytest.raises(ValueError, match=message):
        smoothed(backend, **options)


def test_the_plot_draws_short_windows_too():
    values = FRAME["v"][(FRAME["hour"] != 5) | (np.arange(N) % 40 == 0)].resample("h")
    line = values.heavytail.plot.mean(smooth=True).lines[0]
    assert line.get_label() == "smoothed estimate"
    assert line.get_ydata() == approx(values.heavytail.mean(smooth=True).to_numpy())
