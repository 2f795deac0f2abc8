"""``smooth="all"``, ``season=`` and ``effects`` give the same numbers on every backend."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import tailaccessor.dask  # noqa: F401
from tests.checks import limits, no_compute
from tests.seeds import generator

_RNG, SHAPE = generator(), (3, 8, 60)
COORDS = {"area": ["a", "b", "c"], "age": np.arange(8) * 10}
GRID = xr.DataArray(
    _RNG.lognormal(np.indices(SHAPE)[:2].sum(0) / 5), COORDS, ["area", "age", "i"], name="v"
)
WEIGHTS = xr.DataArray(_RNG.uniform(1, 3, SHAPE), COORDS, GRID.dims, name="w")
FRAME = xr.merge([GRID, WEIGHTS]).to_dataframe().reset_index().drop(columns="i")
KEYS, LAZY = list(COORDS), dd.from_pandas(FRAME, 3)
WAYS = {
    "keys as columns": (FRAME.groupby(KEYS, as_index=False)["v"], {"weights": "w"}),
    "dask": (LAZY.groupby(KEYS)["v"], {"weights": "w"}),
    "cells": (GRID, {"dim": "i", "weights": WEIGHTS}),
    "chunked cells": (GRID.chunk(area=1, age=5), {"dim": "i", "weights": WEIGHTS}),
}


def computed(backend, name, **options):
    with no_compute():
        result = getattr(backend.heavytail, name)(dependence=0, ci=0.9, **options)
    return result.compute(scheduler="sync") if hasattr(result, "compute") else result


def flat(result):
    return np.column_stack([np.ravel(result[name]) for name in ("estimate", "lower", "upper")])


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("name", "options"), [("mean", {}), ("quantile", {"q": [0.9, 0.95]})])
def test_all_keys(way, name, options):
    backend, more = WAYS[way]
    expected = computed(FRAME.groupby(KEYS)["v"], name, smooth="all", weights="w", **options)
    found = computed(backend, name, smooth="all", **more, **options)
    found = found.transpose(*KEYS, ...) if isinstance(found, xr.Dataset) else found
    assert flat(found) == approx(limits(expected), rel=1e-4)


@pytest.mark.parametrize("way", WAYS)
def test_effects(way):
    backend, more = WAYS[way]
    baseline = {"area": "b", "age": 30}
    expected = computed(FRAME.groupby(KEYS)["v"], "effects", weights="w", baseline=baseline)
    if isinstance(backend, xr.DataArray):  # the table is pandas', and so cannot wait
        found = backend.heavytail.effects(dependence=0, ci=0.9, baseline=baseline, **more)
    else:
        found = computed(backend, "effects", baseline=baseline, **more)
    assert found.index.tolist() == expected.index.tolist()
    assert limits(found) == approx(limits(expected), rel=1e-4)


def test_effects_of_several_columns_and_of_durations():
    frame = FRAME.assign(wait=pd.to_timedelta(FRAME["v"], "s"))
    both = computed(frame.groupby(KEYS)[["v", "wait"]], "effects")
    assert limits(both["v"]) == approx(limits(computed(FRAME.groupby(KEYS)["v"], "effects")))
    assert limits(both["wait"]) == approx(limits(both["v"]), rel=1e-4)
    with pytest.raises(TypeError, match="one variable"):
        GRID.to_dataset().heavytail.effects("i")


def test_no_groups_at_all():
    assert computed(FRAME[:0].groupby(KEYS)["v"], "effects").empty
    assert computed(FRAME[:0].groupby(KEYS)["v"], "mean", smooth="all").empty


def test_a_season():
    times = pd.date_range("2024", periods=len(FRAME), freq="3min", name="t")
    values = FRAME["v"].set_axis(times)
    options = {"smooth": True, "season": "6h"}
    expected = limits(computed(values.resample("h"), "mean", **options))
    assert expected != approx(limits(computed(values.resample("h"), "mean", smooth=True)), 1e-3)
    for data in (dd.from_pandas(values, 3).resample("h"), values.to_xarray().resample(t="h")):
        assert flat(computed(data, "mean", **options)) == approx(expected, rel=1e-4)
    chunked = values.to_xarray().chunk(t=500).resample(t="h")
    assert flat(computed(chunked, "mean", **options)) == approx(expected, rel=1e-4)
