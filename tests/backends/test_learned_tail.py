"""``learn_tail`` and ``borrow=tail`` give the same numbers on every backend, with no look ahead."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import tailaccessor.dask  # noqa: F401
from tests.checks import assert_same, limits, no_compute
from tests.seeds import generator

_RNG, BINS, EACH = generator(), 12, 120
N = BINS * EACH
FRAME = pd.DataFrame(
    {
        "hour": np.arange(N) // EACH,
        "v": _RNG.lognormal(np.sin(np.arange(N) / 500), 1.2),
        "w": _RNG.uniform(1, 5, N),
        "r": _RNG.standard_t(3, N),
    },
    pd.date_range("2024", periods=N, freq="30s", name="t"),
)
V, LAZY, ARRAY = FRAME["v"], dd.from_pandas(FRAME, 5), FRAME["v"].to_xarray()
WIDE = pd.DataFrame(V.to_numpy().reshape(BINS, EACH).T)
CELLS = xr.DataArray(WIDE.to_numpy(), dims=["i", "cell"])
TAIL = V.resample("h").heavytail.learn_tail(dependence=0)
BOTH = FRAME[["v", "r"]].resample("h").heavytail.learn_tail(dependence=0)

GROUPS = {
    "groups": (FRAME.groupby("hour"), "v"),
    "keys as columns": (FRAME.groupby("hour", as_index=False)["v"],),
    "columns": (WIDE,),
    "cells": (CELLS, "i"),
    "chunked cells": (CELLS.chunk(cell=7), "i"),
    "xarray bins": (ARRAY.resample(t="h"),),
    "coarsen": (ARRAY.coarsen(t=EACH),),
    "chunked bins": (ARRAY.chunk(t=700).resample(t="h"),),
    "dask bins": (LAZY["v"].resample("h"),),
    "dask groups": (LAZY.groupby("hour")["v"],),
    "dask columns": (dd.from_pandas(WIDE, 2),),
}
CALLS = {
    "mean": {},
    "sum": {},
    "quantile": {"q": 0.999},
    "return_level": {"period": 5000},
    "expected_shortfall": {"q": 0.99},
    "exceedance_probability": {"x": 50},
    "layer": {"attachment": 20, "limit": 50},
}


def served(backend, *dim, name="mean", tail=TAIL, **options):
    options = {"ci": 0.9, "dependence": 0, **CALLS.get(name, {}), **options}
    with no_compute():
        result = getattr(backend.heavytail, name)(dim=next(iter(dim), None), borrow=tail, **options)
    return result.compute(scheduler="sync") if hasattr(result, "compute") else result


def flat(result):
    ends = [np.ravel(result[name]) for name in ("estimate", "lower", "upper")]
    return np.column_stack(ends).astype(float)


@pytest.mark.slow
@pytest.mark.parametrize("way", GROUPS)
def test_every_backend_learns_the_same_tail(way):
    backend, *dim = GROUPS[way]
    tail = backend.heavytail.learn_tail(*dim, dependence=0)
    for name in ("mean", "quantile"):
        assert limits(served(V, name=name, tail=tail)) == approx(
            limits(served(V, name=name)), rel=1e-5
        )


@pytest.mark.parametrize("way", GROUPS)
@pytest.mark.parametrize("name", ["mean", "quantile"])
def test_every_backend_uses_it_alike(way, name):
    found = served(*GROUPS[way], name=name, tail=TAIL["v"])
    assert flat(found) == approx(limits(served(V.resample("h"), name=name)), rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_a_bin_a_window_and_one_series_get_the_same(name):
    last = served(V.iloc[-EACH:], name=name)
    assert_same(served(V.resample("h"), name=name).iloc[-1], last, rel=1e-8)
    assert_same(served(V.iloc[-EACH - 9 :].rolling(EACH), name=name).iloc[-1], last, rel=1e-8)
    assert_same(served(V.iloc[-EACH:].expanding(EACH - 3), name=name).iloc[-1], last, rel=1e-8)
    for backend in (ARRAY[-EACH - 9 :].rolling(t=EACH), ARRAY[-EACH:].chunk(t=50)):
        assert flat(served(backend, name=name))[-1] == approx(limits(last), rel=1e-8)
    lazy = dd.from_pandas(V.iloc[-EACH:], 3)
    assert limits(served(lazy, name=name)) == approx(limits(last), rel=1e-8)


@pytest.mark.parametrize("name", ["mean", "quantile"])
def test_moving_windows_without_an_interval_borrow_too(name):
    windows = V.iloc[:400].rolling(200)
    assert served(windows, name=name, ci=None).to_numpy() == approx(
        served(windows, name=name)["estimate"].to_numpy(), nan_ok=True
    )


@given(st.integers(EACH, N - 1), st.sampled_from([1e-3, 1, 1e9]), st.sampled_from(list(CALLS)))
def test_later_rows_change_no_earlier_bin(cut, factor, name):
    changed = pd.concat([V.iloc[:cut], factor * V.iloc[cut:]])
    early, late = (
        served(one.resample("h"), name=name, dependence="auto").iloc[: cut // EACH]
        for one in (V.iloc[:cut], changed)
    )
    pd.testing.assert_frame_equal(early, late, rtol=1e-8, atol=0)


@pytest.mark.parametrize("backend", ["bins", "groups", "whole", "array"])
def test_dask_reads_once_and_no_part_waits_for_another(backend):
    reads = []

    def noted(part):
        reads.append(len(part))
        return part

    lazy = LAZY.map_partitions(noted, meta=FRAME.iloc[:0])
    array = ARRAY.chunk(t=EACH * 3)
    chosen = {
        "bins": lazy["v"].resample("h"),
        "groups": lazy.groupby("hour")["v"],
        "whole": lazy["v"],
        "array": array.copy(data=array.data.map_blocks(noted, meta=np.zeros(0))).resample(t="h"),
    }[backend]
    result = chosen.heavytail.mean(ci=0.9, borrow=TAIL)
    if backend == "array":
        result = result.isel(t=0)
    with dask.config.set(scheduler="sync"):
        result.compute()
    assert sum(reads) == (EACH * 3 if backend == "array" else N)


SEVERAL = {
    "bins": (FRAME[["r", "v"]].resample("D"),),
    "frame": (FRAME[["r", "v"]],),
    "windows": (FRAME[["r", "v"]].rolling(N, min_periods=N),),
    "dask frame": (LAZY[["r", "v"]],),
    "dask bins": (LAZY[["r", "v"]].resample("D"),),
    "dataset": (FRAME[["r", "v"]].to_xarray(),),
    "chunked dataset": (FRAME[["r", "v"]].to_xarray().chunk(t=700),),
}


@pytest.mark.parametrize("way", SEVERAL)
def test_each_column_is_served_by_its_name(way):
    result = served(*SEVERAL[way], tail=BOTH, ci=None)
    for name in ("v", "r"):
        own = FRAME[name].resample("h").heavytail.learn_tail(dependence=0)
        assert np.ravel(result[name])[-1] == approx(served(FRAME[name], tail=own, ci=None))


@pytest.mark.slow
@pytest.mark.parametrize(
    "backend",
    [
        LAZY[["v", "r"]].resample("h"),
        LAZY.groupby("hour")[["v", "r"]],
        FRAME[["v", "r"]].to_xarray().resample(t="h"),
        FRAME[["v", "r"]].to_xarray().chunk(t=700).resample(t="h"),
    ],
)
def test_each_column_learns_under_its_name(backend):
    tail = backend.heavytail.learn_tail(dependence=0)
    expected = limits(served(FRAME[["r", "v"]], tail=BOTH))
    assert limits(served(FRAME[["r", "v"]], tail=tail)) == approx(expected, rel=1e-5)


def test_agg_and_describe_take_it():
    frame = FRAME[["r", "v"]]
    for names in (["tail_index", "mean"], ["mean", "tail_index"]):
        table = frame.heavytail.agg(names, borrow=BOTH)
        assert table.loc["mean"].tolist() == approx(frame.heavytail.mean(borrow=BOTH).tolist())
        assert table.loc["tail_index"].tolist() == approx(frame.heavytail.tail_index().tolist())
    described = V.heavytail.describe(borrow=TAIL)
    assert limits(described) == approx(limits(V.heavytail.mean(ci=0.95, borrow=TAIL)))


@pytest.mark.slow
@pytest.mark.parametrize("option", ["weights", "counts", "censored"])
def test_tallies_reach_the_tail_on_dask_too(option):
    column = {"weights": FRAME["w"], "counts": FRAME["w"].round(), "censored": FRAME["w"] > 4.8}
    frame = FRAME.assign(w=column[option]).reset_index(drop=True)
    backends = [one.groupby("hour")["v"] for one in (frame, dd.from_pandas(frame, 3))]
    tails = [backend.heavytail.learn_tail(**{option: "w"}) for backend in backends]
    tables = [
        served(backend, tail=tail, **{option: "w"})
        for backend, tail in zip(backends, tails, strict=True)
    ]
    assert limits(tables[0]) == approx(limits(tables[1]), rel=1e-4)
    assert limits(tables[0]) != approx(limits(served(backends[0], **{option: "w"})), rel=1e-4)
    assert "'v'" in repr(tails[1])


def test_durations():
    waits = pd.to_timedelta(V, unit="s")
    tail = waits.resample("h").heavytail.learn_tail(dependence=0)
    assert served(waits, tail=tail)["upper"].total_seconds() == approx(served(V)["upper"], rel=1e-5)
    with pytest.raises(TypeError, match="learned from durations, but these data are numbers"):
        V.heavytail.mean(borrow=tail)


def test_a_dask_frame_learns_with_a_column_of_weights():
    found = LAZY[["v", "r", "w"]].heavytail.learn_tail(weights="w", dependence=0)
    expected = FRAME[["v", "r", "w"]].heavytail.learn_tail(weights="w", dependence=0)
    bins = FRAME["v"].resample("h")
    assert flat(served(bins, tail=found)) == approx(flat(served(bins, tail=expected)))
