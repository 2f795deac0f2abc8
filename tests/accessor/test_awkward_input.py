"""Inputs that break libraries of this kind."""

import inspect
import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tailaccessor import HeavyTailAccessor, HeavyTailWarning, heavytail
from tailaccessor.catalog import REDUCTIONS
from tests.calls import EVERY_METHOD, LEVELS, call
from tests.checks import assert_same
from tests.simulation import laws

every_method = pytest.mark.parametrize(("name", "method"), EVERY_METHOD)
MEANS = list(REDUCTIONS["mean"].methods)
UNIT_BOUND = ("block_means", "ms", "bas")


@every_method
@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_units_change_nothing(name, method, factor, pareto):
    arguments = tuple(factor * one for one in LEVELS.get(name, ()))
    before, after = (
        call(pareto.heavytail, name, method),
        call((pareto * factor).heavytail, name, method, arguments=arguments),
    )
    if method in UNIT_BOUND:  # by their definition
        assert after["status"] in ("ok", "at_bound")
        return
    for field in {*REDUCTIONS[name].in_data_units, "loc", "loc_se", "loc_lower", "loc_upper"} & set(
        after.index
    ):
        after[field] /= factor
    changed = {"fit": ["loglik"], "tail_constant": ["estimate", "lower", "upper"]}.get(name, [])
    assert_same(after.drop(changed), before.drop(changed), rel=1e-5)


@pytest.mark.parametrize(
    "dtype", ["int64", "float32", "Int64", "Float32", "uint64", "object", "int64[pyarrow]"]
)
def test_dtypes(dtype, pareto):
    whole = (pareto * 1000).round()
    factor = 1 if "32" in dtype else 2.0 ** int(np.log2(2.0**62 / whole.max()))
    result = (whole * factor).astype(dtype).heavytail.mean(ci=0.9)
    result[["estimate", "lower", "upper", "threshold"]] /= factor
    assert_same(result, whole.heavytail.mean(ci=0.9))


@pytest.mark.parametrize("method", MEANS)
@pytest.mark.parametrize("kind", ["uniform", "hard limit", "policy limit", "boolean", "constant"])
def test_bounded_data_get_about_the_sample_mean(kind, method, rng, pareto):
    values = {
        "uniform": rng.random(3000),
        "hard limit": rng.choice([64, 174, 590, 1090, 1518], 3000),
        "policy limit": np.minimum(rng.pareto(0.8, 3000), 150),
        "boolean": rng.random(3000) < 0.03,
        "constant": np.full(3000, 0.1),
    }[kind]
    result = heavytail(values).mean(ci=0.95, method=method)
    assert result["estimate"] == approx(values.mean(), rel=0.03)
    assert 0.6 * values.mean() < result["lower"] <= result["upper"] < 1.4 * values.mean()
    assert result["status"] in ("light", "ok")


def test_bellcore_is_light(data):
    result = heavytail(laws.last_column("Bellcore packets")).mean(ci=0.95)
    assert result["status"] == "light"
    assert result["upper"] < 1.02 * result["estimate"]


@pytest.mark.parametrize("index", [0.6, 0.8, 1.0, 1.05])
def test_infinite_means_are_not_clipped(index, rng):
    runs = laws.columns(rng.pareto(index, (500, 2000))).heavytail
    table, plain = runs.mean(ci=0.95), runs.pot_mean(ci=0.95)
    assert np.isfinite(table["estimate"]).all()
    assert np.isinf(table["upper"]).mean() > 0.88
    assert np.isinf(table["upper"][table["status"] == "infinite"]).all()
    assert ((plain["status"] == "infinite") == np.isinf(plain["estimate"])).all()
    assert (table["status"] == "infinite").mean() > (0.8 if index < 0.9 else 0.25)


@pytest.mark.parametrize("method", MEANS[:-1])
def test_hiding_an_infinite_mean_warns_once(method, rng):
    frame = laws.columns(rng.pareto(0.5, (3, 2000)))
    with pytest.warns(HeavyTailWarning, match="Of 6 results: 6 'infinite'") as caught:
        frame.groupby(frame.index % 2).heavytail.mean(method=method)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("left", [0, 1, 3])
@pytest.mark.parametrize(
    ("name", "method"),
    [pair for pair in EVERY_METHOD if "k" in REDUCTIONS[pair[0]].methods[pair[1]].supports],
)
def test_a_threshold_that_leaves_too_few(name, method, left, pareto):
    threshold = pareto.nlargest(left + 1).iloc[-1]
    count = r"\d+" if method == "pickands" else left
    with pytest.raises(ValueError, match=f"leaves {count} of 3000 .* minimum is 5"):
        call(pareto.heavytail, name, method, threshold=threshold)
    table = call(pareto.groupby(pareto.index % 2).heavytail, name, method, threshold=threshold)
    assert (table["status"] == "too_few").all()


@every_method
@pytest.mark.parametrize("dtype", ["float64", "Float64", "double[pyarrow]"])
def test_missing_values_are_as_if_dropped(name, method, dtype, pareto, rng):
    gappy = pareto.astype(dtype).mask(rng.random(3000) < 0.3)
    found, dropped = (
        call(gappy.heavytail, name, method),
        call(gappy.dropna().heavytail, name, method),
    )
    assert found["n"] == gappy.count()
    if name != "extremal_index":  # its gaps stay open
        assert_same(found, dropped)


def test_skipna_false_and_infinity(pareto):
    for spoiled, options in (
        (pareto.mask(pareto.index == 5), {"skipna": False}),
        (pareto.mask(pareto.index == 5, np.inf), {"floor": 0}),
    ):
        assert spoiled.heavytail.mean(ci=0.9, **options)["status"] == "not_finite"
        with pytest.warns(HeavyTailWarning, match="not_finite"):
            assert np.isnan(spoiled.heavytail.mean(**options))


@pytest.mark.parametrize("method", MEANS)
def test_zeros_count_and_the_tail_lies_above_them(method, rng):
    values = (rng.random(20_000) < 0.05) * (1 + rng.pareto(2.5, 20_000))
    result = heavytail(values).mean(ci=0.99, method=method)
    assert result["lower"] < 0.05 / 0.6 < result["upper"] < 0.11
    assert result["n"] == 20_000
    assert method == "sample" or result["threshold"] > 0


def test_ties_do_not_fail_the_fit_test(rng):
    runs = laws.columns(np.round(5 * rng.pareto(2, (200, 3000))))
    table = runs.heavytail.fit()
    assert (table["n_tail"] == (runs > table["threshold"]).sum()).all()
    assert (table["n_tail"] > 150).mean() > 0.9


def test_one_tail_constant_and_the_other_heavy(pareto):
    result = (2 - pareto).clip(upper=0.5).heavytail.mean(ci=0.9)
    assert result["status"] == "ok"
    assert result["xi"] == approx(pareto.heavytail.mean(ci=0.9)["xi"])
    assert result["threshold"] < 0


@every_method
def test_bad_groups_spoil_no_other(name, method, pareto):
    parts = {
        "good": pareto[:800],
        "empty": [np.nan] * 40,
        "constant": [2.0] * 50,
        "three": [1, 2, 6.0],
        "zeros": [0.0] * 50,
        "inf": [np.inf] + [1.0] * 40,
    }
    series = pd.concat({key: pd.Series(part) for key, part in parts.items()})
    with warnings.catch_warnings(), np.errstate(all="raise"):
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "method='gev' takes")  # these are no maxima
        table = call(series.groupby(level=0).heavytail, name, method)
    assert table["status"][["empty", "three", "inf"]].tolist() == ["empty", "too_few", "not_finite"]
    assert_same(table.loc["good"], call(pareto[:800].heavytail, name, method))
    if name == "mean":
        assert table["estimate"][["constant", "three", "zeros"]].tolist() == [2, 3, 0]
        assert table.loc["three", ["lower", "upper"]].isna().all()


@every_method
def test_nothing_at_all(name, method):
    assert call(pd.Series([], dtype=float).heavytail, name, method)["status"] == "empty"
    assert call(pd.Series([], dtype=float).groupby([]).heavytail, name, method).empty


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_awkward_timestamps(unit, pareto, rng):
    minutes = rng.integers(0, 600, 3000) + 3000 * (
        rng.random(3000) < 0.2
    )  # repeats, and a long gap
    times = (
        pd.Timestamp("2024-10-26 20:00", tz="UTC") + pd.to_timedelta(minutes, unit="min")
    ).tz_convert("Europe/Paris")
    series = pareto.set_axis(times.as_unit(unit).where(rng.random(3000) > 0.01))
    for windows in (series.resample("2h"), series.to_frame().resample("2h")["size"]):
        table = windows.heavytail.mean(method="sample", ci=0.9)
        pd.testing.assert_series_equal(table["estimate"], windows.mean(), check_names=False)
        assert table["n"].sum() == series.index.notna().sum()


def test_a_thousand_years(rng):
    days = pd.DatetimeIndex(
        np.arange("1200-01-01", "2200-01-01", 30, dtype="M8[D]").astype("M8[s]")
    )
    series = pd.Series(rng.pareto(3, len(days)), days)
    assert series.heavytail.return_level("600000D") == approx(series.heavytail.return_level(20_000))
    assert (
        series.resample("100YS")
        .heavytail.mean()
        .index.equals(series.resample("100YS").mean().index)
    )


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (["12", "1,5", "-"], "'1,5'.*to_numeric"),
        (pd.to_datetime(["2020-01-01"]), "2020.*durations"),
        ([1 + 2j], r"1\+2j.*abs"),
        (pd.Categorical([1.5]), "1.5.*astype"),
    ],
)
def test_values_without_a_mean(values, words):
    frame = pd.DataFrame({"size": values, "fine": 1.0})
    for backend in (frame, frame["size"], frame.groupby("fine"), frame.rolling(1)):
        with pytest.raises(TypeError, match=f"Column 'size'.*{words}"):
            backend.heavytail.mean()
    assert frame.heavytail.mean(numeric_only=True).index.tolist() == ["fine"]


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
def test_durations(unit, rng):
    grid = (rng.permutation(200) + 0.5) / 200
    seconds = pd.Series(1000 * grid ** (-1 / 1.3)).round()
    waits = pd.to_timedelta(seconds, unit="s").dt.as_unit(unit)
    result, plain = waits.heavytail.mean(ci=0.999), seconds.heavytail.mean(ci=0.999)
    assert result["estimate"].total_seconds() == approx(plain["estimate"])
    assert (plain["upper"], result["upper"]) == (np.inf, pd.Timedelta.max)
    assert waits.heavytail.mean(cap=pd.Timedelta("5h")).total_seconds() == approx(
        seconds.heavytail.mean(cap=18_000)
    )
    assert waits.heavytail.tail_index() == approx(seconds.heavytail.tail_index())
    mixed = pd.DataFrame({"wait": waits, "seconds": seconds}).heavytail.mean()
    assert mixed["wait"].total_seconds() == approx(mixed["seconds"])
    with pytest.raises(TypeError, match="must be a Timedelta"):
        waits.heavytail.mean(threshold=5)


@pytest.mark.parametrize(
    "columns", [["a", "a", "heavytail"], pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)])]
)
def test_column_labels(columns, rng):
    frame = pd.DataFrame(rng.pareto(3, (100, 3)), columns=columns)
    pd.testing.assert_series_equal(frame.heavytail.mean(method="sample"), frame.mean())
    groups = frame.groupby(frame.index % 2)
    pd.testing.assert_frame_equal(groups.heavytail.mean(method="sample"), groups.mean())
    estimates = groups.heavytail.mean(method="sample", ci=0.9).xs("estimate", axis=1, level=-1)
    pd.testing.assert_frame_equal(estimates, groups.mean())


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"treshold": 3}, TypeError, "treshold.*Did you mean 'threshold'"),
        ({"ci": 95}, ValueError, "ci=0.95"),
        ({"ci": True}, TypeError, "ci=0.95"),
        ({"k": 50, "threshold": 3}, ValueError, "only one of"),
        ({"k": 2}, ValueError, "minimum is 5"),
        ({"k": 20.5}, TypeError, "whole number"),
        ({"k": 5000}, ValueError, "k well below"),
        ({"threshold": "best"}, ValueError, "'auto', 'ks'"),
        ({"threshold": np.nan}, ValueError, "finite"),
        ({"method": "hill"}, ValueError, "'penalized', 'pot'"),
        ({"tail": "right"}, ValueError, "'upper'"),
        ({"dependence": -1}, ValueError, "minimum is 0"),
        ({"xi": "same"}, ValueError, "'pooled'"),
        ({"method": "peng", "cap": 9}, ValueError, "cannot honour cap"),
        ({"method": "sample", "k": 50}, ValueError, "cannot honour k"),
        ({"method": "peng", "interval": "bootstrap"}, ValueError, "no interval"),
        ({"cap": 3, "threshold": 5}, ValueError, "below cap"),
        ({"rng": "seed"}, TypeError, "Generator"),
    ],
)
def test_wrong_arguments(options, error, words, pareto):
    with pytest.raises(error, match=words):
        pareto.heavytail.mean(**options)


def test_options_are_keyword_only(pareto):
    with pytest.raises(TypeError, match="given by keyword"):
        pareto.heavytail.mean(0.95)
    for name, method in inspect.getmembers(HeavyTailAccessor, inspect.isfunction):
        kinds = inspect.signature(method).parameters.items()
        positional = {key for key, parameter in kinds if parameter.kind < parameter.KEYWORD_ONLY}
        assert name.startswith("_") or positional <= {
            "self",
            "dim",
            "q",
            "x",
            "period",
            "order",
            "nlags",
            "func",
            "attachment",
            "limit",
            "of",
            *(("lift", "power", "alpha") if name == "sample_size" else ()),
        }


@every_method
def test_input_is_untouched_and_results_are_fresh(name, method, pareto):
    values = pareto[:500].to_numpy(copy=True)
    view = values.view()
    view.flags.writeable = False
    accessor = pd.Series(view, copy=False).heavytail
    first = call(accessor, name, method)
    np.testing.assert_array_equal(values, pareto[:500])
    values[:100] = np.nan
    assert (first["n"], call(accessor, name, method)["n"]) == (500, 400)


@pytest.mark.parametrize("rule", ["auto", "ks", "reiss_thomas", "stability"])
def test_rules_on_many_distinct_values(rule, rng):
    assert heavytail(rng.pareto(3, 400_000)).mean(threshold=rule) == approx(0.5, rel=0.01)


@pytest.mark.parametrize("interval", ["bootstrap", "subsample"])
def test_resampling_five_distinct_values(interval, rng):
    values = rng.choice(5, 400, p=[0.92, 0.02, 0.02, 0.02, 0.02])
    result = heavytail(values).mean(ci=0.95, interval=interval)
    assert 0 < result["lower"] < values.mean() < result["upper"] < 1


@every_method
def test_a_bounded_neighbour_changes_no_limit(name, method, pareto, rng):
    frame = pd.DataFrame({"heavy": pareto, "bounded": 30 * rng.random(len(pareto))})
    together = call(frame.heavytail, name, method).loc["heavy"]
    assert_same(together, call(pareto.heavytail, name, method), rel=1e-5)
