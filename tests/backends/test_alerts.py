"""Alerts judge each series apart, and alike on every backend."""

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import tailaccessor.dask  # noqa: F401
from tests.checks import no_compute
from tests.seeds import generator

_RNG, BINS, EACH = generator(), 20, 120
N = BINS * EACH
FRAME = pd.DataFrame(
    {
        "route": np.tile(["a", "b"], N // 2),
        "v": _RNG.lognormal(5 * (np.arange(N) % 2) + 2 * (np.arange(N) // EACH == 15), 1.2),
        "w": _RNG.integers(1, 4, N),
    },
    pd.date_range("2024", periods=N, freq="30s", name="t"),
)
FRAME["hour"] = FRAME.index.floor("h")
LAZY, ARRAY = dd.from_pandas(FRAME, 7), FRAME["v"].to_xarray()
CELLS = xr.DataArray(
    FRAME["v"].to_numpy().reshape(-1, 2).T, {"route": ["a", "b"], "t": FRAME.index[::2]}, name="v"
)
TAIL = FRAME["v"].resample("2h").heavytail.learn_tail()
NUMBERS = ["estimate", "expected", "lower", "upper", "pvalue", "alert", "n"]


def judged(backend, *dim, **options):
    with no_compute():
        result = backend.heavytail.alerts(*dim, warmup=6, **options)
    result = result.compute(scheduler="sync") if hasattr(result, "compute") else result
    assert result["alert"].dtype == bool
    return result


def flat(result):
    return np.column_stack([np.ravel(result[name]) for name in NUMBERS])


ONE_SERIES = {
    "column": (FRAME.resample("h"), "v"),
    "on": (FRAME.reset_index().resample("h", on="t")["v"],),
    "unsorted": (FRAME["v"].sample(frac=1, random_state=0).resample("h"),),
    "groups of times": (FRAME.groupby("hour", as_index=False)["v"],),
    "periods": (FRAME["v"].groupby(FRAME.index.to_period("h")),),
    "time zone": (FRAME["v"].tz_localize("Europe/Oslo").resample("h"),),
    "xarray bins": (ARRAY.resample(t="h"),),
    "coarsen": (ARRAY.coarsen(t=EACH),),
    "chunked bins": (ARRAY.chunk(t=300).resample(t="h"),),
    "dask bins": (LAZY["v"].resample("h"),),
    "dask groups": (LAZY.groupby("hour")["v"],),
}
ROUTES = {
    "nested": (FRAME.groupby("route")["v"].resample("h"),),
    "grouper": (FRAME.groupby(["route", pd.Grouper(freq="h")])["v"],),
    "dask": (LAZY.groupby(["route", "hour"])["v"],),
    "cells": (CELLS.resample(t="h"),),
    "chunked cells": (CELLS.chunk(route=1, t=250).resample(t="h"),),
}


@pytest.mark.slow
@pytest.mark.parametrize("way", ONE_SERIES)
@pytest.mark.parametrize("tail", [None, TAIL], ids=["warm-up", "learned"])
def test_one_series(way, tail):
    expected = flat(judged(FRAME["v"].resample("h"), borrow=tail))
    assert flat(judged(*ONE_SERIES[way], borrow=tail)) == approx(expected, rel=1e-6, nan_ok=True)


@pytest.mark.parametrize("way", ROUTES)
@pytest.mark.parametrize("tail", [None, TAIL], ids=["warm-up", "learned"])
def test_each_route_is_judged_as_if_alone(way, tail):
    alone = [judged(part.resample("h"), borrow=tail) for _, part in FRAME.groupby("route")["v"]]
    assert all(one["alert"].iloc[15] for one in alone)
    found = flat(judged(*ROUTES[way], borrow=tail))
    assert found == approx(flat(pd.concat(alone)), rel=1e-6, nan_ok=True)


@pytest.mark.parametrize("way", ROUTES)
@pytest.mark.parametrize("tail", [None, TAIL], ids=["warm-up", "learned"])
def test_seasons_and_volume_on_every_backend(way, tail):
    options = {"borrow": tail, "season": "3h", "min_change": 0.3, "volume": True}
    alone = pd.concat(
        judged(part.resample("h"), **options) for _, part in FRAME.groupby("route")["v"]
    )
    found = judged(*ROUTES[way], **options)
    assert alone["pvalue"].count() == alone["n_expected"].count() == 22
    assert found["n_alert"].dtype == bool
    for name in [*NUMBERS, "n_expected", "n_alert"]:
        assert np.ravel(found[name]) == approx(alone[name].to_numpy(), rel=1e-6, nan_ok=True)


@pytest.mark.parametrize("options", [{}, {"cap": 8}, {"weights": "w"}], ids=str)
def test_unlike_series_warm_up_side_by_side_as_each_does_alone(rng, options):
    slow = pd.Series(rng.standard_normal(N)).ewm(alpha=0.1).mean().to_numpy()
    kinds = {
        "no mean": rng.pareto(0.9, N),
        "huge": 1e290 * rng.pareto(2, N),
        "tiny": 1e-300 * rng.pareto(2, N),
        "wild": np.exp(rng.normal(0, 100, N)),
        "signed": rng.standard_t(3, N),
        "negative": -rng.pareto(2, N),
        "zeros": np.zeros(N),
        "sparse": rng.pareto(2, N) * (rng.random(N) < 0.1),
        "dependent": np.exp(4 * slow),
        "late": np.where(np.arange(N) < 700, np.nan, rng.pareto(2, N)),
        "outlier": np.where(np.arange(N) == 5, 1e30, rng.pareto(2, N)),
    }
    parts = [FRAME.assign(route=name, v=values) for name, values in sorted(kinds.items())]
    together = judged(pd.concat(parts).groupby(["route", "hour"])["v"], **options)
    alone = pd.concat(judged(part.resample("h")["v"], **options) for part in parts)
    assert flat(together) == approx(flat(alone), rel=1e-5, nan_ok=True)


def test_a_route_that_starts_late_or_is_short():
    frame = FRAME[(FRAME["route"] == "a") | (FRAME.index.hour >= 5)].copy()
    frame.iloc[:50, 0] = "c"
    table = judged(frame.groupby("route")["v"].resample("h"))
    assert table["pvalue"].groupby("route").count().to_dict() == {"a": 14, "b": 9, "c": 0}


def test_columns_counts_and_durations():
    expected = judged(FRAME["v"].resample("h"))
    for frame in (FRAME, LAZY):
        columns = frame[["w", "v"]].resample("h").heavytail.alerts(warmup=6)
        columns = columns.compute() if frame is LAZY else columns
        assert flat(columns["v"]) == approx(flat(expected), nan_ok=True)
    waits = judged(pd.to_timedelta(FRAME["v"], unit="s").resample("h"))
    assert waits["expected"].dt.total_seconds().tolist() == approx(
        expected["expected"].tolist(), rel=1e-4, nan_ok=True
    )
    repeated = judged(FRAME["v"].repeat(FRAME["w"]).resample("h"), dependence=0)
    for frame in (FRAME, LAZY):
        counted = judged(frame[["v", "w"]].resample("h"), "v", counts="w")
        assert flat(counted) == approx(flat(repeated), rel=1e-4, nan_ok=True)


@pytest.mark.parametrize(
    "backend",
    [
        FRAME["v"],
        FRAME[["v", "w"]],
        FRAME.groupby("route")["v"],
        FRAME["v"].rolling("1h"),
        ARRAY,
        ARRAY.chunk(t=300),
        ARRAY.rolling(t=50),
        LAZY["v"],
        LAZY.groupby("w")["v"],
    ],
)
def test_other_backends_are_refused(backend):
    with no_compute(), pytest.raises(TypeError, match="works on time bins"):
        backend.heavytail.alerts()


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"borrow": True}, "depend on later"),
        ({"alpha": 5}, "between 0 and 1"),
        ({"alpha": None}, "must be numbers"),
        ({"warmup": 1}, "minimum is 3"),
        ({"alternative": "up"}, "'greater'"),
        ({"warm_up": 5}, "Did you mean 'warmup'"),
    ],
)
def test_bad_options(options, why):
    with pytest.raises((TypeError, ValueError), match=why):
        FRAME["v"].resample("h").heavytail.alerts(**options)


@pytest.mark.parametrize("rows", [0, 5, 3 * EACH])
def test_too_little_data_give_no_alert(rows):
    windows = FRAME["v"].iloc[:rows].resample("h")
    table = windows.heavytail.alerts()
    assert table["estimate"].tolist() == approx(windows.mean().tolist())
    assert table["pvalue"].isna().all()


@pytest.mark.parametrize("way", ["column", "chunked bins", "dask bins", "nested", "cells"])
def test_the_plot_marks_the_alerts(way):
    backend, *dim = (ONE_SERIES | ROUTES)[way]
    axes = np.ravel(backend.heavytail.plot.alerts(*dim, warmup=6))
    assert len(axes) == 1 + (way in ROUTES)
    marks = [line for ax in axes for line in ax.lines if line.get_label().startswith("alert")]
    assert sum(len(line.get_xdata()) for line in marks) == judged(backend, *dim)["alert"].sum() > 0
    assert "normal range" in axes[0].get_legend_handles_labels()[1]
    plt.close("all")


@pytest.mark.parametrize("way", ["column", "nested", "cells"])
def test_the_plot_shows_the_volume_and_names_its_options(way):
    backend, *dim = (ONE_SERIES | ROUTES)[way]
    options = {"season": "3h", "min_change": 0.2, "volume": True}
    axes = np.ravel(backend.heavytail.plot.alerts(*dim, warmup=6, **options))
    assert len(axes) == 2 * (1 + (way in ROUTES))
    drawn = np.concatenate([ax.lines[1].get_ydata() for ax in axes[1::2]])
    assert drawn == approx(np.ravel(judged(backend, *dim, **options)["n_expected"]), nan_ok=True)
    note = axes[0].get_legend().get_title().get_text()
    assert note == "The normal range repeats every 3h, and allows a change of at least 20%."
    plt.close("all")
