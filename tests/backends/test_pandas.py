import itertools

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

from tailaccessor import heavytail
from tailaccessor.backends import private
from tailaccessor.backends.pandas import grouping
from tests.seeds import generator


def assert_equal(ours, native):
    (assert_series_equal if native.ndim == 1 else assert_frame_equal)(ours, native)


@pytest.fixture(scope="module")
def frame():
    rng, n = generator(), 900
    return pd.DataFrame(
        {
            "text": rng.choice(np.array(["b", "a", "c", None], dtype=object), n),
            "number": rng.choice([3, 1, 2, np.nan], n),
            "category": pd.Categorical(rng.choice(["z", "x", None], n), ["x", "y", "z"]),
            "when": pd.Timestamp("2020")
            + pd.to_timedelta(rng.choice([0, 1, 2, 5], n) * 24 + rng.integers(0, 24, n), unit="h"),
            "v": rng.pareto(2, n),
            "w": rng.standard_t(3, n),
        },
        index=rng.permutation(n) + 7,
    )


def order_sensitive(values):
    return heavytail(values.to_numpy()).tail_index(method="srcen", block=3)


KEYS = ["text", "number", "category", ["text", "category"], ["number", "text"]]


@pytest.mark.parametrize(
    ("keys", "observed", "dropna", "sort", "as_index"),
    list(itertools.product(KEYS, *[(True, False)] * 4)),
    ids=str,
)
def test_groupby_grid(frame, keys, observed, dropna, sort, as_index):
    grouped = frame.groupby(keys, observed=observed, dropna=dropna, sort=sort, as_index=as_index)
    for chosen in (grouped["v"], grouped[["v", "w"]]):
        assert_equal(chosen.heavytail.mean(method="sample"), chosen.mean())
    if as_index:
        ours = grouped["v"].heavytail.tail_index(method="srcen", block=3)
        filled = grouped["v"].agg(order_sensitive).dropna()
        np.testing.assert_allclose(ours.dropna(), filled)


def time_backends(frame):
    timed = frame.set_index("when")[["text", "v", "w"]]
    numbers, plain = timed[["v", "w"]], frame[["when", "text", "v", "w"]]
    return {
        "series": lambda: numbers["v"].resample("1D"),
        "frame": lambda: numbers.resample("7h", closed="right", label="right", offset="1h"),
        "column": lambda: numbers.resample("1D")["v"],
        "columns": lambda: timed.resample("1D")[["w"]],
        "on": lambda: plain.drop(columns="text").resample("1D", on="when"),
        "on, column": lambda: plain.resample("1D", on="when")["v"],
        "level": lambda: timed.set_index("text", append=True).resample("1D", level="when"),
        "months": lambda: numbers.resample("ME"),
        "periods": lambda: numbers.sort_index().to_period("h").resample("1D"),
        "durations": lambda: numbers.set_axis(numbers.index - numbers.index.min()).resample("1D"),
        "grouper": lambda: plain.groupby(pd.Grouper(key="when", freq="1D"))["v"],
        "key and grouper": lambda: plain.groupby(["text", pd.Grouper(key="when", freq="1D")]),
        "nested": lambda: timed.groupby("text")["v"].resample("1D"),
        "nested frame": lambda: timed.groupby("text")[["v", "w"]].resample("1D"),
        "nested column": lambda: timed.groupby("text").resample("1D")["v"],
        "nested on": lambda: (
            plain.sort_values("when", ignore_index=True)
            .groupby("text")
            .resample("1D", on="when")["v"]
        ),
    }


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("name", time_backends(pd.DataFrame(columns=["when", "text", "v", "w"])))
def test_time_bins(frame, name):
    backend = time_backends(frame)[name]
    assert_equal(backend().heavytail.mean(method="sample"), backend().mean())


@pytest.mark.parametrize(
    "name", ["series", "on, column", "grouper", "key and grouper", "nested", "nested on"]
)
def test_time_bins_are_read_in_time_order(frame, name):
    bursts = frame.assign(
        when=frame["when"].min() + pd.to_timedelta(frame.index, unit="s"), text="a"
    )
    bursts["v"] = frame["v"].sort_index().rolling(9, min_periods=1).max()
    table = time_backends(bursts)[name]().heavytail.mean(
        "v" if name == "key and grouper" else None, ci=0.9
    )
    alone = bursts["v"].sort_index().heavytail.mean(ci=0.9, dependence="auto")
    assert table["dependence"].tolist() == [alone["dependence"]] != [0]
    assert table["lower"].iloc[0] == pytest.approx(alone["lower"])


def test_nested_resample_with_on_ignores_the_index(frame):
    ours = frame.groupby("text").resample("1D", on="when")["v"].heavytail.mean(method="sample")
    assert_series_equal(ours, frame.set_index("when").groupby("text")["v"].resample("1D").mean())


def window_backends(frame):
    ordered = frame.dropna().sort_values("when")[["when", "number", "v", "w"]]
    numbers = ordered[["v", "w"]]
    return {
        "rolling": lambda: numbers["v"].rolling(50),
        "step": lambda: numbers.rolling(50, min_periods=5, step=7, center=True),
        "time": lambda: ordered.set_index("when")["v"].rolling("12h", closed="left"),
        "on": lambda: ordered.rolling("12h", on="when"),
        "expanding": lambda: numbers.expanding(10),
        "grouped": lambda: ordered.groupby("number")["v"].rolling(40, min_periods=2),
        "grouped frame": lambda: ordered.drop(columns="when").groupby("number").expanding(),
        "grouped on": lambda: ordered.groupby("number").rolling("1D", on="when"),
        "grouped column": lambda: ordered.groupby("number").rolling("1D", on="when")["v"],
        "keys as columns": lambda: (
            ordered.drop(columns="when").groupby("number", as_index=False).rolling(5)
        ),
    }


@pytest.mark.parametrize(
    "name", window_backends(pd.DataFrame(columns=["when", "number", "v", "w"]))
)
def test_windows(frame, name):
    backend = window_backends(frame)[name]
    assert_equal(backend().heavytail.mean(method="sample"), backend().mean())
    assert len(backend().heavytail.quantile([0.5, 0.9], ci=0.9)) == 2 * len(backend().mean())


def test_a_window_with_infinity_says_so(pareto):
    table = pareto[:100].mask(pareto.index[:100] == 10, np.inf).rolling(40).heavytail.mean(ci=0.9)
    assert (table["status"][10:50] == "not_finite").all()
    assert table["estimate"][50:].notna().all()


def test_layout_of_fields(frame):
    fields = [
        "estimate",
        "lower",
        "upper",
        "xi",
        "threshold",
        "n",
        "n_tail",
        "status",
        "dependence",
    ]
    numbers = frame[["v", "w"]]
    one = frame.heavytail.mean("v", ci=0.9)
    assert (one.index.tolist(), one.name, type(frame.heavytail.mean("v"))) == (fields, "v", float)
    table = numbers.heavytail.mean(ci=0.9)
    assert (table.index.tolist(), table.columns.tolist()) == (["v", "w"], fields)
    assert table.dtypes.astype(str).tolist() == ["float64"] * 5 + ["int64"] * 2 + [
        "category",
        "int64",
    ]
    assert table["estimate"].tolist() == numbers.heavytail.mean().tolist()
    grouped = numbers.groupby(frame["text"]).heavytail.mean(ci=0.9)
    assert grouped.columns.tolist() == list(itertools.product(["v", "w"], fields))
    assert frame.groupby("text", as_index=False)["v"].heavytail.mean(ci=0.9).columns.tolist() == [
        "text",
        *fields,
    ]


def test_layout_of_a_list_of_levels(frame):
    levels, numbers = [0.2, 0.5], frame[["v", "w"]]
    for backend in (
        numbers["v"],
        numbers,
        numbers["v"].groupby(frame["text"]),
        numbers.groupby(frame["text"]),
    ):
        ours = backend.heavytail.quantile(levels)
        assert ours.index.names[-1] == "q"
        assert_equal(
            ours.rename_axis(backend.quantile(levels).index.names), backend.quantile(levels)
        )


def test_arrays_and_lists(pareto):
    assert (
        heavytail(pareto.tolist()).mean()
        == heavytail(pareto.to_numpy()).mean()
        == pareto.heavytail.mean()
    )
    with pytest.raises(ValueError, match="one dimension"):
        heavytail(np.ones((3, 3)))
    with pytest.raises(TypeError, match=r"not builtins\.dict"):
        heavytail({})


def test_private_names(frame):
    grouped, timed = frame.groupby("text")[["v"]], frame.set_index("when")[["text", "v"]]
    assert private.grouped_data(grouped).columns.tolist() == ["v"]
    assert_series_equal(
        frame["w"].groupby(private.grouper(grouped)).sum(), frame.groupby("text")["w"].sum()
    )
    labels, sizes = private.time_bins(timed.resample("1D"))
    assert_series_equal(pd.Series(sizes, labels), timed.resample("1D").size())
    assert private.binned_times(timed.resample("1D")).is_monotonic_increasing
    assert (
        private.nested_resample(timed.groupby("text").resample("1D", label="right")).rule["label"]
        == "right"
    )
    rolling = pd.Series([1.0, 2, 3]).groupby([1, 0, 1]).rolling(2, min_periods=1)
    assert private.window_source(rolling).order.tolist() == [1, 0, 2]
    starts, stops, min_periods, _ = private.window_bounds(rolling)
    assert (starts.tolist(), stops.tolist(), min_periods) == ([0, 1, 1], [1, 2, 3], 1)


def test_public_route_when_a_private_name_is_missing(frame, monkeypatch):
    def gone(_):
        raise AttributeError

    monkeypatch.setattr(grouping.private, "grouped_data", gone)
    backends = time_backends(frame)
    for backend in (
        frame.groupby("category", observed=False)[["v", "w"]],
        frame.groupby(["text", "number"], sort=False)["v"],
        backends["series"](),
        backends["frame"](),
    ):
        assert_equal(backend.heavytail.mean(method="sample"), backend.mean())


class Ledger(pd.DataFrame):
    @property
    def _constructor(self):
        return Ledger


PAIRS = pd.MultiIndex.from_product([["a", "b"], ["x", "y"]])
CORNERS = {
    "rolling, two levels of columns": lambda data: data.set_axis(PAIRS, axis=1).rolling(3),
    "expanding, two levels of columns": lambda data: data.set_axis(PAIRS, axis=1).expanding(),
    "a rolling column with its keys": lambda data: data.groupby("k", as_index=False)["v"].rolling(
        3
    ),
    "Arrow booleans": lambda data: (data["v"] > 1).astype("bool[pyarrow]").groupby(data["k"]),
    "no periods": lambda data: data[:0].set_axis(pd.PeriodIndex([], freq="D")).resample("M"),
    "a subclass": lambda data: Ledger(data).groupby("k"),
}


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("name", CORNERS)
def test_corners(name, rng):
    data = pd.DataFrame(rng.pareto(2, (40, 3)), columns=list("vwx")).assign(k=np.arange(40) % 2)
    ours, theirs = CORNERS[name](data).heavytail.mean(method="sample"), CORNERS[name](data).mean()
    assert type(ours) is type(theirs)
    assert_equal(ours.astype(float), theirs.astype(float))
    assert len(CORNERS[name](data).heavytail.mean(ci=0.9)) == len(theirs)


def test_a_private_name_without_a_fallback_names_the_versions(pareto):
    rolling = pareto.groupby(pareto > 2).rolling(3)
    del rolling._grouper
    with pytest.raises(RuntimeError, match=f"pandas {pd.__version__}"):
        rolling.heavytail.mean()
