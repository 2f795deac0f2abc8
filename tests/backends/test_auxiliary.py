"""Counts, weights and flags reach the right values on every backend."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import tailaccessor.dask  # noqa: F401
from tests.checks import limits, no_compute
from tests.seeds import generator

_RNG, N = generator(), 3000
FRAME = pd.DataFrame(
    {
        "t": pd.date_range("2024", periods=N, freq="86400ms"),
        "day": np.arange(N) // 1000,
        "v": 1 + _RNG.pareto(2, N),
        "weights": _RNG.uniform(1, 9, N),
        "counts": _RNG.integers(0, 5, N),
        "censored": _RNG.random(N) < 0.03,
    }
)
MIXED = FRAME.sample(frac=1, random_state=0)
OPTIONS = ["weights", "counts", "censored"]


def mean(backend, *dim, **options):
    with no_compute():
        result = backend.heavytail.mean(*dim, ci=0.9, dependence=0, **options)
    result = result.compute(scheduler="sync") if hasattr(result, "compute") else result
    result = result.get("v", result)
    return np.column_stack(
        [np.ravel(result[name]) for name in ("estimate", "lower", "upper")]
    ).astype(float)


def by_day(option):
    """Each way gives the three days."""
    timed, lazy = MIXED.set_index("t"), dd.from_pandas(FRAME.set_index("t"), 4)
    tied = MIXED.assign(t=MIXED["t"].dt.floor("D")).set_index("t")
    data = FRAME.set_index("t").to_xarray()
    cube = xr.Dataset(
        {name: (("day", "i"), FRAME[name].to_numpy().reshape(3, -1)) for name in ("v", option)}
    )
    return {
        "name": (MIXED.groupby("day")["v"], option),
        "frame": (MIXED[["day", "v", option]].groupby("day"), option),
        "series": (MIXED["v"].groupby(MIXED["day"]), FRAME[option]),
        "array": (MIXED.groupby("day")["v"], MIXED[option].to_numpy()),
        "bins, name": (timed.resample("D")["v"], option),
        "bins, array": (timed["v"].resample("D"), timed[option].tolist()),
        "bins, equal times": (tied["v"].resample("D"), tied[option]),
        "on": (MIXED.resample("D", on="t")["v"], MIXED[option].to_numpy()),
        "grouper": (MIXED.groupby(pd.Grouper(key="t", freq="D"))["v"], MIXED[option]),
        "key and grouper": (MIXED.groupby(["day", pd.Grouper(key="t", freq="D")])["v"], option),
        "nested": (timed.groupby("day")["v"].resample("D"), timed[option]),
        "periods": (
            FRAME.set_index("t").to_period("ms")["v"].resample("D"),
            FRAME.set_index("t").to_period("ms")[option],
        ),
        "xarray bins": (data["v"].resample(t="D"), data[option]),
        "xarray coordinate": (data.set_coords(option)["v"].groupby("t.day"), option),
        "xarray dataset": (data[["v", option]].coarsen(t=1000), option),
        "chunked": (data["v"].chunk(t=700).resample(t="D"), data[option]),
        "cells": (cube["v"], cube[option].T, "i"),
        "cells, array": (cube["v"], cube[option].to_numpy(), "i"),
        "chunked cells": (cube.chunk(day=1, i=400), option, "i"),
        "dask groups": (lazy.groupby("day")["v"], option),
        "dask groups, series": (lazy["v"].groupby(lazy["day"]), lazy[option]),
        "dask frame": (lazy[["day", "v", option]].groupby("day"), option),
        "dask bins": (lazy["v"].resample("D"), lazy[option]),
        "dask bins, frame": (lazy[["v", option]].resample("D"), option),
    }


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("option", OPTIONS)
def test_groups_bins_and_cells(option):
    days = [part for _, part in FRAME.groupby("day")]
    alone = np.vstack([mean(day["v"], **{option: day[option]}) for day in days])
    assert alone != approx(mean(FRAME.groupby("day")["v"]))
    for name, (backend, given, *dim) in by_day(option).items():
        assert mean(backend, *dim, **{option: given}) == approx(alone, rel=1e-6), name
    windows = FRAME[["v", option]].rolling(1000, step=999)
    assert mean(windows, **{option: option})[2] == approx(
        mean(FRAME[999:1999], "v", **{option: option})[0]
    )


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("sharing", [{"borrow": True}, {"xi": "pooled"}], ids=["borrow", "pooled"])
def test_every_backend_learns_the_same(option, sharing):
    ways = by_day(option)
    days = mean(FRAME.groupby("day")["v"], **{option: option}, **sharing)
    assert days != approx(mean(FRAME.groupby("day")["v"], **sharing))
    for name in (
        "bins, name",
        "xarray bins",
        "chunked",
        "chunked cells",
        "dask groups",
        "dask bins",
    ):
        backend, given, *dim = ways[name]
        assert mean(backend, *dim, **{option: given}, **sharing) == approx(days, rel=1e-5), name


@pytest.mark.parametrize("option", OPTIONS)
def test_whole_columns(option):
    whole, lazy = mean(FRAME["v"], **{option: FRAME[option]}), dd.from_pandas(FRAME, 3)
    assert mean(lazy["v"], **{option: lazy[option]}) == approx(whole)
    assert mean(lazy, "v", **{option: option}) == approx(whole)
    for frame in (FRAME, lazy):
        table = frame[["v", option]].heavytail.mean(ci=0.9, **{option: option})
        table = table.compute(scheduler="sync") if frame is lazy else table
        assert table.index.tolist() == ["v"]
        assert limits(table) == approx(whole)


V, W = FRAME["v"], FRAME["weights"]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"weights": -W}, ValueError, "weights is -.* from 0 up"),
        ({"weights": W.where(W > 2)}, ValueError, "weights is missing"),
        ({"weights": W * np.inf}, ValueError, "weights is inf"),
        ({"counts": W}, ValueError, "whole number"),
        ({"censored": (W > 5).astype("boolean").where(W > 2)}, ValueError, "censored is missing"),
        ({"censored": W}, ValueError, "True or False"),
        ({"weights": W[1:]}, ValueError, "one entry for each of the 3000"),
        ({"weights": W.set_axis(W.index + 1)}, ValueError, "index of weights"),
        ({"weights": W.astype(str)}, TypeError, "must hold numbers"),
        ({"weights": "w"}, TypeError, "Pass the column itself"),
        ({"weights": W, "interval": "bootstrap"}, ValueError, "cannot honour weights="),
        ({"weights": W, "method": "peng"}, ValueError, "cannot honour weights="),
        ({"counts": W.round(), "dependence": 2}, ValueError, "counts= with dependence"),
        ({"censored": W > 8, "tail": "lower"}, ValueError, "censored= with tail='lower'"),
        ({"cap": 3, "floor": 4}, ValueError, "floor must lie below cap"),
    ],
)
def test_what_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        V.heavytail.mean(**options)


def test_other_backends_refuse_too():
    array, lazy = V.to_xarray(), dd.from_pandas(FRAME, 2)
    for backend, given, error, message in (
        (array, array[1:], ValueError, "other labels or sizes"),
        (array, np.ones(5), ValueError, "has the shape"),
        (array, "w", KeyError, "must name one of"),
        (FRAME, "w", KeyError, "must name one column"),
        (lazy, "w", KeyError, "must name one column"),
        (lazy["v"], W, TypeError, "dask Series from the same frame"),
    ):
        with pytest.raises(error, match=message):
            backend.heavytail.mean(weights=given)


def test_a_missing_value_needs_no_weight_and_the_data_stay():
    frame = FRAME[["v", "weights"]].mask(W > 8)
    before = frame.copy()
    assert mean(frame, "v", weights="weights") == approx(
        mean(frame.dropna(), "v", weights="weights")
    )
    assert np.isfinite(V.heavytail.mean(weights=W * (W > 2), skipna=False))
    pd.testing.assert_frame_equal(frame, before)
