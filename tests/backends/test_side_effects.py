"""What importing and calling the package does to the user's process, labels and files."""

import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from dask.base import tokenize
from pytest import approx

import tailaccessor.dask  # noqa: F401
from tests.seeds import generator

VALUES = 1 + generator().pareto(3, 3650)
DAYS = pd.date_range("2000", periods=3650, name="time")
SERIES = pd.Series(VALUES, DAYS, name="rain")
ATTRS = {"units": "mm", "standard_name": "rainfall", "valid_range": [0, 50], "source": "gauge"}
RAIN = SERIES.to_xarray().assign_attrs(ATTRS)
BINNINGS = {
    "resample": lambda frame: frame.resample("YS", on="time"),
    "grouper": lambda frame: frame.groupby(pd.Grouper(key="time", freq="YS")),
}


def arma(series):
    return series.heavytail.arma_order(max_ar=1, max_ma=0, progress=False)


@pytest.mark.parametrize("way", BINNINGS)
def test_a_chosen_column_knows_the_others_but_does_not_pickle_them(way):
    frame = SERIES.reset_index().assign(w=VALUES[::-1], secret="someone@example.org")
    chosen = BINNINGS[way](frame.sample(frac=1, random_state=0))["rain"]
    expected = frame.set_index("time").resample("YS").heavytail.mean("rain", weights="w")
    assert chosen.heavytail.mean(weights="w").tolist() == approx(expected.tolist())
    stored = pickle.dumps(
        frame.assign(lock=threading.Lock()).set_index("time").resample("YS")["rain"]
    )
    assert b"someone" not in stored
    assert b"heavytail" not in stored


def test_fields_can_be_written_as_yaml():
    fields = SERIES.heavytail.mean(ci=0.9).to_dict()
    assert yaml.safe_load(yaml.safe_dump(fields)) == fields
    assert yaml.safe_load(yaml.dump(fields)) == fields


def test_a_longer_series_is_aligned_by_label():
    weights, later = SERIES[::-1].rank(), SERIES["2003":]
    expected = later.heavytail.mean(weights=weights[later.index])
    assert later.heavytail.mean(weights=weights) == expected
    assert later.to_xarray().heavytail.mean(weights=weights.to_xarray()).item() == approx(expected)
    with pytest.raises(ValueError, match="one entry for each"):
        SERIES.heavytail.mean(weights=later)


@pytest.mark.slow
def test_threads_leave_the_filters_of_warnings_alone():
    many = [SERIES[: 200 + size] for size in range(6)]
    arma(many[0]).model.forecast(1)  # imports add filters of their own
    with warnings.catch_warnings():
        warnings.resetwarnings()
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda one: arma(one).model, many))
        assert ("ignore", None, Warning, None, 0) not in warnings.filters


def test_each_field_has_the_attributes_that_are_true_of_it():
    maxima, keep = RAIN.resample(time="60D").max(keep_attrs=True), {"keep_attrs": True}
    plain = {"units": "mm", "source": "gauge"}
    named = plain | {"standard_name": "rainfall"}
    compared = RAIN.groupby("time.month").heavytail.compare(**keep)
    assert RAIN.heavytail.mean(**keep).attrs == ATTRS
    assert RAIN.heavytail.quantile(0.99999, **keep).attrs == compared["mean"].attrs == named
    assert RAIN.heavytail.sum(ci=0.9, **keep)["upper"].attrs == compared["lower"].attrs == plain
    assert RAIN.heavytail.fit(**keep)["scale"].attrs == plain
    assert maxima.heavytail.trend(method="gev", **keep)["lower"].attrs["units"] == "mm year-1"
    along = maxima.heavytail.trend(method="gev", on=np.arange(len(maxima)), **keep)
    assert along["estimate"].attrs == {"source": "gauge"}
    both = xr.Dataset({"a": RAIN, "b": RAIN.assign_attrs(source="radar")})
    assert both.heavytail.mean(ci=0.9, **keep)["lower"].attrs.keys() == {"units", "standard_name"}
    assert RAIN.heavytail.stability(k=[50, 99])["estimate"].attrs == {"units": "mm"}


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(np.arange(1900, 2142, 2)),
        pd.timedelta_range("0D", periods=121),
        xr.date_range("2000", periods=121, calendar="360_day", use_cftime=True),
        pd.Index(DAYS[:121], dtype="timestamp[us][pyarrow]"),
        pd.Index(DAYS[:121].tz_localize("Europe/Berlin")).astype(
            "timestamp[us, tz=Europe/Berlin][pyarrow]"
        ),
    ],
    ids=["years", "durations", "cftime", "Arrow", "Arrow with a zone"],
)
def test_forecasts_continue_any_regular_index(index):
    order = arma(pd.Series(VALUES[:120], index[:-1]))
    assert str(order.forecast(1).index[0]) == str(index[-1])
    assert len(order.model.forecast(1)) == 1


@pytest.mark.slow
def test_missing_ends_absurd_forecasts_and_tiny_models():
    inner = pd.Series(VALUES[:200], range(1, 201))
    assert arma(inner.reindex(range(203))).table.equals(arma(inner).table)
    with pytest.raises(ValueError, match="steps=10000000000000 is too many"):
        arma(inner).forecast(10**13)
    tiny = 1e-9 * inner.ewm(alpha=0.4).mean().reset_index(drop=True)
    model = arma(tiny).model
    assert model.apply(tiny).forecast(1).item() == approx(model.forecast(1).item(), rel=1e-6, abs=0)


def test_times_are_drawn_forward_and_in_their_own_zone():
    times = pd.date_range("2020-10-24 20:00", periods=720, freq="min", tz="Europe/Berlin")
    ax = pd.Series(VALUES[:720], times).resample("30min").heavytail.plot.mean()
    x = ax.lines[0].get_xydata()[:, 0]
    assert (np.diff(x) > 0).all()
    assert ax.xaxis.get_major_formatter().format_data_short(x[0]) == "2020-10-24 20:00:00"
    arrow = SERIES[:400].set_axis(pd.Index(DAYS[:400], dtype="timestamp[us][pyarrow]", name="day"))
    assert arrow.rolling(300, step=20).heavytail.plot.quantile(0.99).get_xlabel() == "day"
    plt.close("all")


def test_equal_calls_have_equal_tokens_and_others_do_not():
    lazy, chunked = dd.from_pandas(SERIES, 2), RAIN.chunk(time=2000)
    for backend in (lazy, lazy.resample("YS"), chunked.resample(time="YS")):
        options = {} if backend is lazy else {"borrow": True}
        tokens = [tokenize(backend.heavytail.mean(cap=cap, **options)) for cap in (5, 5, 6)]
        assert tokens[0] == tokens[1] != tokens[2]
