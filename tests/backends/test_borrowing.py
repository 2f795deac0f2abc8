"""Rows lend each other the same tail on every backend, however they are partitioned."""

from types import SimpleNamespace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.sizeof import sizeof
from pytest import approx

import tailaccessor.dask  # noqa: F401
from tailaccessor import heavytail
from tailaccessor.backends.dask.tasks import Held
from tests.checks import limits, no_compute
from tests.seeds import generator
from tests.simulation import laws, scenes

DAYS, N = 12, 240
VALUES = laws.repeating(scenes.scaled(laws.PARETO)(generator(), DAYS, N)[0], 0.7, generator(1))
TIMES = pd.date_range("2000", periods=DAYS * N, freq="6min", name="time")
SERIES = pd.Series(VALUES.reshape(-1), TIMES, name="v")
FRAME = SERIES.to_frame().assign(day=TIMES.day)
COLUMNS = pd.DataFrame(VALUES.T, TIMES[:N]).add_prefix("day ")
GRID = xr.DataArray(VALUES.reshape(3, 4, N), {"time": TIMES[:N]}, ["y", "x", "time"])

BACKENDS = {
    "groupby": (FRAME.groupby("day")["v"], {}),
    "columns": (COLUMNS, {}),
    "cells": (GRID, {"dim": "time"}),
    "xarray resample": (SERIES.to_xarray().resample(time="1D"), {}),
    "coarsen": (SERIES.to_xarray().coarsen(time=N), {}),
    "chunked cells": (GRID.chunk(y=1, x=3, time=100), {"dim": "time"}),
    "chunked resample": (SERIES.to_xarray().chunk(time=500).resample(time="1D"), {}),
    "dask groupby": (dd.from_pandas(FRAME, npartitions=11).groupby("day")["v"], {}),
    "dask resample": (dd.from_pandas(SERIES, npartitions=5).resample("1D"), {}),
    "dask columns": (dd.from_pandas(COLUMNS, npartitions=3), {}),
}
CALLS = [
    ("mean", (), {"borrow": True}),
    ("mean", (), {"xi": "pooled"}),
    ("mean", (), {"interval": "posterior"}),
    ("quantile", (0.999,), {"borrow": True}),
]


def as_limits(result):
    result = result.compute(scheduler="sync") if hasattr(result, "compute") else result
    if isinstance(result, xr.Dataset):
        return np.column_stack([result[name].values.ravel() for name in list(result)[:3]])
    return limits(result)


@pytest.mark.parametrize(("name", "arguments", "options"), CALLS, ids=str)
@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.filterwarnings("ignore:The groups do not share")
def test_every_backend_gives_the_same(backend, name, arguments, options):
    data, where = BACKENDS[backend]
    with no_compute():
        found = getattr(heavytail(data), name)(*arguments, ci=0.9, **where, **options)
    expected = getattr(SERIES.resample("1D").heavytail, name)(*arguments, ci=0.9, **options)
    assert as_limits(found) == approx(limits(expected), rel=1e-5)


def test_each_column_of_a_grouped_frame_borrows_apart():
    frame = FRAME.assign(w=np.sqrt(SERIES))
    lazy = dd.from_pandas(frame, npartitions=4)
    for both in (
        frame.groupby("day").heavytail.mean(borrow=True),
        lazy.groupby("day").heavytail.mean(borrow=True).compute(scheduler="sync"),
    ):
        for name in "vw":
            alone = frame.groupby("day")[name].heavytail.mean(borrow=True)
            assert both[name].tolist() == approx(alone.tolist(), rel=1e-6)


def test_a_single_lazy_sample_is_refused_at_once():
    for data in (dd.from_pandas(SERIES, npartitions=3), SERIES.to_xarray().chunk(time=500)):
        with no_compute(), pytest.raises(ValueError, match="one sample"):
            data.heavytail.mean(borrow=True)


@pytest.mark.parametrize("options", [{"borrow": True}, {"alternative": "less"}], ids=str)
def test_compare_by_level_on_every_backend(options):
    frame = FRAME.assign(segment=TIMES.day % 3, arm=np.tile(["new", "old"], DAYS * N // 2))
    frame = frame.reset_index(drop=True)
    keys, given = ["segment", "arm"], {"baseline": "old", **options}
    table = frame.groupby(keys)["v"].heavytail.compare(level="arm", **given)
    assert table.index.tolist() == [(0, "new"), (1, "new"), (2, "new")]
    for segment, part in frame.groupby("segment"):
        alone = part.groupby("arm")["v"].heavytail.compare(**given)
        pd.testing.assert_frame_equal(table.loc[segment], alone)
    with no_compute():
        lazy = dd.from_pandas(frame, npartitions=3).groupby(keys)["v"]
        lazy = lazy.heavytail.compare(level="arm", **given)
    assert as_limits(lazy) == approx(limits(table))
    array = frame.to_xarray().set_coords(keys)["v"]
    for data in (array, array.copy(data=array.chunk(index=1000).data)):
        found = data.groupby("arm").heavytail.compare(**given)
        assert as_limits(found) == approx(
            limits(frame.groupby("arm")["v"].heavytail.compare(**given))
        )


def test_dask_knows_the_size_of_what_a_part_keeps():
    """Or a worker could not spill it to disk, and would run out of memory."""
    values = np.zeros(100_000)
    held = Held([{1: SimpleNamespace(values=values, again=(values,), other=np.zeros(50_000))}])
    assert 1_200_000 <= sizeof(held) < 1_201_000
