import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import tailaccessor.dask  # noqa: F401
from tailaccessor.engine.segments import Segments
from tests.checks import no_compute, with_warning

NAMES = ["mean", "sum"]


@pytest.fixture
def frame(pareto):
    return pd.DataFrame({"a": pareto, "b": pareto**0.5}).set_axis(
        pd.date_range("2000", periods=3000, name="t")
    )


def test_the_layout_is_that_of_pandas(frame):
    keyed = frame.assign(key=np.arange(3000) % 3)
    for backend in (
        frame["a"],
        frame,
        keyed.groupby("key"),
        keyed.groupby("key")["a"],
        keyed.groupby("key", as_index=False),
        frame.resample("YS"),
        frame["a"].rolling(100, step=500),
        frame.rolling(100, step=500),
    ):
        ours, theirs = backend.heavytail.agg(NAMES, method="sample"), backend.agg(NAMES)
        (pd.testing.assert_series_equal if ours.ndim == 1 else pd.testing.assert_frame_equal)(
            ours, theirs
        )


def test_each_is_its_own_call_from_one_sort(frame, monkeypatch):
    groups = frame.sample(frac=1, random_state=0).groupby(lambda day: day.year // 4).heavytail
    blocks, sample = [], Segments.sample
    monkeypatch.setattr(Segments, "sample", lambda *given: blocks.append(1) or sample(*given))
    groups.mean()
    alone = len(blocks)
    table = groups.agg(
        ["extremal_index", "mean", "quantile", ("return_level", "9 years")], q=0.99, ci=0.9
    )
    assert len(blocks) == 2 * alone
    for label, own in {
        "mean": groups.mean("b", ci=0.9),
        "extremal_index": groups.extremal_index("b", ci=0.9),
        "quantile": groups.quantile(0.99, "b", ci=0.9),
        "return_level(9 years)": groups.return_level("9 years", "b", ci=0.9),
    }.items():
        pd.testing.assert_frame_equal(table["b"][label], own)
    borrowed = groups.agg(["tail_index", "mean"], "a", borrow=True)
    assert borrowed["mean"].tolist() == groups.mean("a", borrow=True).tolist()


@pytest.mark.parametrize("ci", [None, 0.9])
def test_xarray_and_dask(frame, ci):
    names, lazy = ["mean", "tail_index", "extremal_index"], dd.from_pandas(frame, 3)
    for pick in (lambda one: one["a"], lambda one: one, lambda one: one["a"].resample("1000D")):
        with no_compute():
            result = pick(lazy).heavytail.agg(names, ci=ci)
        ours, theirs = result.compute(scheduler="sync"), pick(frame).heavytail.agg(names, ci=ci)
        pd.testing.assert_frame_equal(pd.DataFrame(ours), pd.DataFrame(theirs), check_freq=False)
    array = xr.DataArray(frame, dims=["t", "x"], attrs={"units": "mm"})
    for one in (array, array.chunk(x=1)):
        result = one.heavytail.agg(names, "t", ci=ci, keep_attrs=True)
        result = result["estimate"] if ci else result
        assert (result.dims, result.attrs) == (("statistic", "x"), {})
        assert result.values == approx(frame.heavytail.agg(names).to_numpy())


def test_mistakes(frame):
    data = frame["a"].heavytail
    assert data.agg("mean") == data.mean()
    with_warning("may be infinite", lambda: (frame["a"] ** 3).heavytail.agg(["mean", "sum"]))
    for names, options, error, message in (
        (["median"], {}, ValueError, "Use one of 'mean'"),
        (["mean"], {"q": 0.9}, TypeError, "None of these methods takes q"),
        (["mean", "mean"], {}, ValueError, "named twice"),
        (["quantile"], {"q": [0.9, 0.99]}, ValueError, "no lists of levels"),
        (["mean", "extremal_index"], {"weights": frame["b"]}, TypeError, "weights"),
    ):
        with pytest.raises(error, match=message):
            data.agg(names, **options)
