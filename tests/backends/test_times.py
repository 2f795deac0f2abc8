"""Every way to spell the same times and groups gives the same dependence and limits."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import tailaccessor.dask  # noqa: F401
from tests.seeds import generator
from tests.simulation import laws

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
CALLS = [
    lambda backend: backend.heavytail.mean(ci=0.9),
    lambda backend: backend.heavytail.return_level("30 years", ci=0.9),
]


def log(stream, shuffled, days=730):
    rng = generator(stream)
    values = laws.arma(rng.pareto(3, days + 200), ar=[0.8])
    frame = pd.DataFrame({"t": pd.date_range("2021", periods=days), "k": 0, "v": values})
    return frame.sample(frac=1, random_state=rng) if shuffled else frame


def numbers(result):
    result = result.compute(scheduler="sync") if hasattr(result, "compute") else result
    if isinstance(result, pd.DataFrame) and result.columns.nlevels > 1:
        result = result["v"]
    return np.ravel([np.ravel(result[name]) for name in ("dependence", "lower", "upper")]).astype(
        float
    )


def whole_series(frame):
    times, values = pd.DatetimeIndex(frame["t"]), frame["v"]
    indexes = {
        "seconds": times.as_unit("s"),
        "zone": times.tz_localize("Asia/Tokyo"),
        "periods": times.to_period("D"),
        "durations": times - times.min(),
        "arrow": times.astype("timestamp[us][pyarrow]"),
        "arrow dates": times.astype("timestamp[us][pyarrow]").astype("date32[pyarrow]"),
        "dates": pd.Index(times.date),
        "datetimes": pd.Index(times.to_pydatetime(), dtype=object),
        "categories": pd.CategoricalIndex(times),
        "level": pd.MultiIndex.from_arrays([frame["k"], times.date]),
    }
    array = xr.DataArray(values.to_numpy(), {"t": times}, ["t"])
    return {name: values.set_axis(index) for name, index in indexes.items()} | {
        "frame": frame.set_index("t")[["v"]],
        "xarray": array,
        "cftime": array.convert_calendar("standard", dim="t", use_cftime=True),
        "coordinate": array.swap_dims(t="row"),
        "dask": dd.from_pandas(frame.set_index("t")["v"], 3),
        "dask, latest first": dd.from_pandas(
            frame.set_index("t")["v"].sort_index(ascending=False), 3, sort=False
        ),
    }


def years(frame):
    indexed, arrow = frame.set_index("t"), frame.astype({"t": "timestamp[us][pyarrow]"})

    def by_year():
        return pd.Grouper(key="t", freq="YS")

    return {
        "on": frame.resample("YS", on="t")["v"],
        "on, frame": frame.resample("YS", on="t")[["v"]],
        "on, all": frame[["t", "v"]].resample("YS", on="t"),
        "on, arrow": arrow.resample("YS", on="t")["v"],
        "arrow": arrow.set_index("t")["v"].resample("YS"),
        "grouper": frame.groupby(by_year())["v"],
        "grouper in a list": frame.groupby([by_year()])["v"],
        "grouper, frame": frame.groupby(by_year())[["v"]],
        "key and grouper": frame.groupby(["k", by_year()])["v"],
        "grouper and key, frame": frame.groupby([by_year(), "k"])[["v"]],
        "grouper of the index": indexed.groupby(["k", pd.Grouper(freq="YS")])["v"],
        "grouper of a level": frame.set_index(["k", "t"]).groupby(pd.Grouper(level="t", freq="YS"))[
            "v"
        ],
        "year": indexed.groupby(indexed.index.year)["v"],
        "nested": indexed.groupby("k")["v"].resample("YS"),
        "nested on": frame.groupby("k").resample("YS", on="t")["v"],
        "xarray": indexed["v"].to_xarray().groupby("t.year"),
        "dask": dd.from_pandas(indexed, 3)["v"].resample("YS"),
    }


@settings(max_examples=4)
@given(st.integers(0, 1000), st.booleans())
@pytest.mark.slow
def test_spellings(stream, shuffled):
    frame = log(stream, shuffled)
    plain = frame.set_index("t")["v"].sort_index()
    for usual, spellings in ((plain, whole_series), (plain.resample("YS"), years)):
        for call in CALLS:
            expected = numbers(call(usual))
            assert expected[0] > 0
            for name, backend in spellings(frame).items():
                assert numbers(call(backend)) == approx(expected, rel=1e-6), name


def test_partitions_that_overlap_in_time_are_refused():
    lazy = dd.from_pandas(log(0, shuffled=True).set_index("t")["v"], 4, sort=False)
    with pytest.raises(ValueError, match=r"overlap.*set_index"):
        lazy.heavytail.mean(ci=0.9).compute(scheduler="sync")
    assert lazy.heavytail.mean(ci=0.9, dependence=0).compute(scheduler="sync")["dependence"] == 0


def test_a_pickled_column_of_time_bins_keeps_its_times_and_takes_no_others(pareto):
    days = pd.date_range("2000", periods=len(pareto))
    frame = pareto.to_frame().set_axis(days).assign(paid=days + pd.Timedelta("3000D"))
    by_index, by_column = (frame.resample("4YS", on=on)["size"] for on in (None, "paid"))
    copy = pickle.loads(pickle.dumps(by_index))
    assert copy.heavytail.return_level("10 years").equals(
        by_index.heavytail.return_level("10 years")
    )
    with pytest.raises(ValueError, match="needs a time index"):
        pickle.loads(pickle.dumps(by_column)).heavytail.return_level("10 years")
