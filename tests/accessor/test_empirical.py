"""``empirical=True`` sets what pandas would give beside each estimate."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

import tailaccessor.dask  # noqa: F401
from tests.seeds import generator

_RNG, N = generator(), 1500
FRAME = pd.DataFrame(
    {
        "value": np.where(_RNG.random(N) < 0.05, np.nan, _RNG.pareto(2, N)),
        "group": np.r_[np.arange(N - 3) % 6, 6, 6, 6],
        "counts": _RNG.integers(0, 4, N),
        "weights": _RNG.uniform(1, 9, N),
    },
    pd.date_range("2024", periods=N, freq="min", name="time"),
)
VALUES, GROUPS = FRAME["value"], FRAME.groupby("group")["value"]
CALLS = {"mean": (), "sum": (), "quantile": ([0.01, 0.5, 0.99],)}
BACKENDS = {
    "series": VALUES,
    "groups": GROUPS,
    "bins with a gap": VALUES.drop(VALUES.index[200:500]).resample("100min"),
}


@pytest.mark.parametrize("backend", BACKENDS.values(), ids=BACKENDS)
@pytest.mark.parametrize("name", CALLS)
def test_it_is_pandas_own_and_changes_nothing_else(name, backend):
    def call(**options):
        found = getattr(backend.heavytail, name)(*CALLS[name], **options)
        return found.to_frame().T if isinstance(found, pd.Series) else found

    plain, table = np.ravel(getattr(backend, name)(*CALLS[name])), call(empirical=True)
    assert list(table) == ["estimate", "empirical", "n", "status"]
    assert table["empirical"].to_numpy(float) == approx(plain, nan_ok=True)
    whole = call(empirical=True, ci=0.9)
    assert_frame_equal(whole.drop(columns="empirical"), call(ci=0.9))
    assert_frame_equal(whole[table.columns], table)


@pytest.mark.parametrize(
    "options", [{"smooth": True}, {"borrow": True}, {"method": "pot"}, {"censored": VALUES > 5}]
)
def test_no_model_moves_it(options):
    assert GROUPS.heavytail.mean(empirical=True, **options)["empirical"].to_numpy() == approx(
        GROUPS.mean()
    )


def test_weights_counts_and_caps():
    known = FRAME.dropna()
    values, copies = known["value"].heavytail, known["value"].repeat(known["counts"])
    for name, arguments in (("mean", ()), ("sum", ()), ("quantile", (0.95,))):
        found = getattr(values, name)(*arguments, counts=known["counts"], empirical=True, cap=2)
        assert found["empirical"] == approx(getattr(copies.clip(upper=2), name)(*arguments))
    weighted = {"weights": known["weights"], "empirical": True}
    assert values.sum(**weighted)["empirical"] == approx(known["value"] @ known["weights"])
    assert values.mean(**weighted)["empirical"] == approx(
        np.average(known["value"], weights=known["weights"])
    )
    level = values.quantile(0.9, **weighted)["empirical"]
    shares = [
        np.average(below, weights=known["weights"])
        for below in (known["value"] < level, known["value"] <= level)
    ]
    assert shares[0] < 0.9 <= shares[1]


def test_missing_and_infinite_values_and_durations():
    assert np.isnan(VALUES.heavytail.mean(empirical=True, skipna=False)["empirical"])
    assert VALUES.fillna(np.inf).heavytail.mean(empirical=True)["empirical"] == np.inf
    spans = pd.to_timedelta(VALUES, "s")
    found = spans.heavytail.mean(empirical=True)["empirical"]
    assert abs(found - spans.mean()) < pd.Timedelta("1us")


def test_moving_windows():
    windows = VALUES.rolling(400, min_periods=100)
    for name, arguments in (("mean", ()), ("quantile", (0.99,))):
        found = getattr(windows.heavytail, name)(*arguments, empirical=True)["empirical"]
        assert found.to_numpy() == approx(getattr(windows, name)(*arguments), nan_ok=True)


def test_buckets_are_filled_evenly():
    buckets = pd.Series(pd.IntervalIndex.from_breaks([0, 0.1, 0.5, 2.5, np.inf])).heavytail
    options = {"counts": [500, 300, 190, 10], "empirical": True}
    assert buckets.mean(**options)["empirical"] == approx(0.025 + 0.09 + 0.285 + 0.025)
    levels = buckets.quantile([0.25, 0.5, 0.65, 0.895, 0.999], **options)["empirical"]
    assert levels.tolist() == approx([0.05, 0.1, 0.3, 1.5, 2.5])


@pytest.mark.parametrize("borrow", [False, True])
def test_compare(borrow):
    table = GROUPS.heavytail.compare(borrow=borrow, empirical=True)
    assert table["empirical"].to_numpy() == approx((GROUPS.mean() - GROUPS.mean()[0])[1:])
    assert_frame_equal(table.drop(columns="empirical"), GROUPS.heavytail.compare(borrow=borrow))


@pytest.mark.parametrize(
    ("name", "options"),
    [("mean", {}), ("mean", {"smooth": True}), ("alerts", {"warmup": 5}), ("compare", {})],
)
def test_every_library(name, options):
    def call(bins):
        return getattr(bins.heavytail, name)(empirical=True, **options)["empirical"]

    expected = VALUES.resample("h").mean()
    expected = (expected - expected.iloc[0])[1:] if name == "compare" else expected
    array = VALUES.to_xarray()
    assert call(VALUES.resample("h")).to_numpy() == approx(expected)
    assert call(dd.from_pandas(VALUES, 3).resample("h")).compute().to_numpy() == approx(expected)
    for one in (array, array.chunk(time=500)):
        assert call(one.resample(time="h")).to_numpy() == approx(expected)


def test_a_whole_dask_column():
    lazy = dd.from_pandas(VALUES, 3).heavytail
    assert lazy.mean(empirical=True).compute()["empirical"] == approx(VALUES.mean())
    assert lazy.mean(empirical=True, cap=2).compute()["empirical"] == approx(
        VALUES.clip(upper=2).mean()
    )


def test_agg_gives_it_to_every_estimate_or_refuses():
    table = GROUPS.heavytail.agg(["mean", ("quantile", 0.9)], empirical=True)
    assert table["quantile(0.9)", "empirical"].to_numpy() == approx(GROUPS.quantile(0.9))
    with pytest.raises(TypeError, match="empirical"):
        GROUPS.heavytail.agg(["mean", "tail_index"], empirical=True)


@pytest.mark.parametrize(
    ("name", "arguments"), [("mean", ()), ("quantile", (0.9,)), ("alerts", ())]
)
def test_the_plots_draw_it_faintly(name, arguments):
    bins = VALUES.resample("h")
    draw = getattr(bins.heavytail.plot, name)
    (points,) = [
        one
        for one in draw(*arguments, empirical=True).lines
        if one.get_label() in ("sample mean", "sample 90% quantile")
    ]
    assert points.get_ydata() == approx(bins.quantile(0.9) if arguments else bins.mean())
    assert points.get_alpha() < 1
    assert not [
        one for one in draw(*arguments, empirical=False).lines if "sample" in one.get_label()
    ]
