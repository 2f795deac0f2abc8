"""A learned tail as a value: its JSON, and the calls that it refuses."""

import copy
import json
import pickle
import zlib
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import tailaccessor.dask
from tailaccessor import LearnedTail
from tests.checks import limits, no_compute, with_warning
from tests.seeds import generator

_RNG = generator()
FRAME = pd.DataFrame(
    {
        "key": np.arange(3000) % 20,
        "size": 1 + _RNG.pareto(1.5, 3000),
        "gain": _RNG.standard_t(3, 3000),
    }
)
SIZE, GROUPS = FRAME["size"], FRAME.groupby("key")
TAIL, BOTH = GROUPS["size"].heavytail.learn_tail(), GROUPS.heavytail.learn_tail()
TEXT = BOTH.to_json()


@pytest.mark.parametrize(
    "again",
    [
        lambda: LearnedTail.from_json(TEXT),
        lambda: LearnedTail.from_json(TEXT.encode()),
        lambda: LearnedTail.from_json(json.dumps(json.loads(TEXT), indent=2, sort_keys=True)),
        lambda: LearnedTail.from_json(TEXT.replace("1.0,", "1,")),  # as JavaScript writes it
        lambda: pickle.loads(pickle.dumps(BOTH)),
        lambda: copy.deepcopy(BOTH),
    ],
)
def test_a_stored_tail_gives_the_same_numbers(again):
    for names in (["mean"], [("quantile", 0.999)]):
        fresh, stored = (GROUPS.heavytail.agg(names, ci=0.9, borrow=one) for one in (BOTH, again()))
        pd.testing.assert_frame_equal(fresh, stored, check_exact=True)
    assert {again()} == {BOTH}


def test_format_version_1_still_opens():
    """Learned from the 6,000 evenly spaced quantiles of Pareto 1.5, dealt out to 20 groups."""
    tail = LearnedTail.from_json((Path(__file__).parent / "learned_tail_1.json").read_text())
    values = pd.Series(((np.arange(300) + 0.5) / 300) ** (-1 / 1.5))
    assert values.heavytail.mean(borrow=tail) == approx(3, rel=0.06)
    assert values.heavytail.quantile(0.999, borrow=tail) == approx(100, rel=0.1)


def test_the_text_is_small_and_holds_only_the_most_extreme_value():
    numbers = []
    stored = json.loads(TAIL.to_json(), parse_float=numbers.append, parse_constant=pytest.fail)
    assert stored["version"] == 1
    assert set(map(float, numbers)) & set(SIZE) == {SIZE.max()}
    assert len(TAIL.to_json()) < 10_000


def test_it_is_readable_and_cannot_be_changed():
    assert "'size', upper tail: from 20 groups" in repr(BOTH)
    assert "'gain', lower tail" in repr(BOTH)
    assert "lower" not in repr(TAIL)
    with pytest.raises(AttributeError):
        TAIL.anything = 1


@pytest.mark.parametrize(
    "text", ["", "tail.json", TEXT[:-40], "[]", "{}", '{"version": 1}', b"\xff"]
)
def test_other_text_is_refused(text):
    with pytest.raises(ValueError, match=r"damaged, or is no learned tail.*learn_tail"):
        LearnedTail.from_json(text)


@given(st.integers(0, len(TEXT) - 1), st.sampled_from(["", "7", "x", '"']))
def test_damage_is_found_or_changes_nothing(place, new):
    try:
        read = LearnedTail.from_json(TEXT[:place] + new + TEXT[place + 1 :])
    except ValueError as error:
        read = str(error)
    assert read == BOTH or "damaged" in read or "newer" in read


def test_a_newer_version_says_to_upgrade():
    with pytest.raises(ValueError, match=r"version 2, which is newer.*Upgrade"):
        LearnedTail.from_json(json.dumps(json.loads(TEXT) | {"version": 2}))


def test_the_text_or_the_path_in_place_of_a_tail():
    with pytest.raises(TypeError, match="from_json"):
        SIZE.heavytail.mean(borrow=TEXT)
    with pytest.raises(TypeError, match="read_text"):
        LearnedTail.from_json(Path("tail.json"))


@pytest.mark.parametrize(
    "wrap", [lambda one: one, pd.Series.to_xarray, lambda one: dd.from_pandas(one, 2)]
)
def test_the_wrong_column_is_refused_at_once(wrap):
    for tail in (TAIL, BOTH):
        with (
            no_compute(),
            pytest.raises(ValueError, match=r"'size'.*not for 'cost'.*tail\['size'\]"),
        ):
            wrap(SIZE.rename("cost")).heavytail.mean(borrow=tail)


def test_names():
    expected = SIZE.heavytail.mean(borrow=TAIL)
    assert SIZE.rename("cost").heavytail.mean(borrow=BOTH["size"]) == expected
    assert tailaccessor.mean(SIZE.to_numpy(), borrow=TAIL) == expected
    with pytest.raises(ValueError, match="not for data without a name"):
        SIZE.rename(None).heavytail.mean(borrow=BOTH)
    for labels in ([0, 1], [("a", 1), ("a", 2)], pd.to_datetime(["2020", "2021"])):
        groups = FRAME[["gain", "size"]].set_axis(pd.Index(labels), axis=1).groupby(FRAME["key"])
        tail = LearnedTail.from_json(groups.heavytail.learn_tail().to_json())
        assert SIZE.rename(labels[1]).heavytail.mean(borrow=tail) == expected
    with pytest.raises(ValueError, match="names differ"):
        FRAME[["size", "size"]].groupby(FRAME["key"]).heavytail.learn_tail()


@pytest.mark.parametrize(
    "call",
    [
        lambda: SIZE.heavytail.mean(tail="lower", borrow=TAIL),
        lambda: SIZE.heavytail.mean(tail="both", borrow=TAIL),
        lambda: SIZE.heavytail.quantile(0.001, borrow=TAIL),
        lambda: SIZE.heavytail.expected_shortfall(0.01, tail="lower", borrow=TAIL),
        lambda: (-SIZE).heavytail.mean(borrow=TAIL),
        lambda: (-SIZE).groupby(FRAME["key"]).heavytail.quantile(0.99, borrow=TAIL),
    ],
)
def test_the_wrong_tail_is_refused(call):
    with pytest.raises(ValueError, match=r"upper tail alone.*learn_tail\(tail='lower'\)"):
        call()


def test_the_lower_tail_mirrors_the_upper():
    lower = (-SIZE).groupby(FRAME["key"]).heavytail.learn_tail()
    assert -limits((-SIZE).heavytail.mean(ci=0.9, borrow=lower))[[0, 2, 1]] == approx(
        limits(SIZE.heavytail.mean(ci=0.9, borrow=TAIL))
    )
    assert (-SIZE).heavytail.quantile(0.001, borrow=lower) == approx(
        -SIZE.heavytail.quantile(0.999, borrow=TAIL)
    )
    with pytest.raises(ValueError, match="lower tail alone"):
        (-SIZE).heavytail.quantile(0.999, borrow=lower)


def test_a_quantile_in_the_body_needs_no_lower_tail():
    assert SIZE.heavytail.quantile([0.3, 0.99], borrow=TAIL)[0.3] == approx(SIZE.quantile(0.3))


def test_a_mean_models_the_tail_that_was_chosen_in_learning():
    tail, gain = GROUPS["gain"].heavytail.learn_tail(tail="lower"), FRAME["gain"]
    assert gain.heavytail.mean(borrow=tail) == gain.heavytail.mean(borrow=tail, tail="lower")


@pytest.mark.parametrize("code", [0, 200])
def test_a_column_without_a_tail_spoils_no_other(code):
    groups = FRAME.assign(code=code).groupby("key")
    tail = with_warning("Little was learned of the tail of 'code'", groups.heavytail.learn_tail)
    assert tail["size"] == TAIL["size"]
    assert (groups.heavytail.mean(borrow=tail)["code"] == code).all()
    later = SIZE.heavytail.mean(ci=0.9, borrow=tail["code"])
    assert later["lower"] < SIZE.mean() < later["upper"] < np.inf


def test_a_cap_may_be_lowered_but_not_lifted():
    capped = GROUPS["size"].heavytail.learn_tail(cap=20)
    for tail, cap in ((capped, 20), (capped, 10), (TAIL, 10)):
        found = SIZE.heavytail.mean(borrow=tail, cap=cap)
        assert found == approx(SIZE.clip(upper=cap).mean(), rel=0.03)
    for cap in (None, 30):
        with pytest.raises(ValueError, match="learned with a cap"):
            SIZE.heavytail.mean(borrow=capped, cap=cap)


@pytest.mark.parametrize(
    ("call", "why"),
    [
        (lambda: GROUPS.heavytail.mean(borrow=BOTH, smooth=True), "later ones included"),
        (lambda: SIZE.heavytail.mean(borrow=TAIL, k=50), "already says where the tail begins"),
        (lambda: SIZE.heavytail.mean(borrow=TAIL, xi=0.5), "a learned tail with xi"),
        (lambda: SIZE.heavytail.mean(borrow=TAIL, method="peng"), "takes no prior"),
        (lambda: GROUPS["size"].heavytail.compare(borrow=TAIL), "Use borrow=True"),
        (lambda: SIZE.heavytail.learn_tail(), r"learn_tail\(\) needs several groups"),
        (lambda: SIZE.rolling(100).heavytail.learn_tail(), "do not overlap"),
        (lambda: SIZE.heavytail.mean(borrow=True), r"a tail from learn_tail\(\)"),
        (lambda: SIZE.groupby(SIZE.index // 5).heavytail.learn_tail(), "No tail can be learned"),
        (lambda: SIZE[:0].groupby(FRAME["key"]).heavytail.learn_tail(), "No tail can be learned"),
    ],
)
def test_bad_calls_are_refused(call, why):
    with pytest.raises(ValueError, match=why):
        call()


def _signed(stored):
    """The text with a right checksum, as any version would write it."""
    stored = {key: value for key, value in stored.items() if key != "checksum"}
    plain = json.dumps(json.loads(json.dumps(stored), parse_int=float), sort_keys=True)
    return json.dumps(stored | {"checksum": f"{zlib.crc32(plain.encode()):08x}"})


def _learned(pareto, **options):
    return pareto.groupby(pareto.index % 15).heavytail.learn_tail(**options)


def test_a_store_may_drop_the_sign_of_zero(pareto):
    tail = _learned(pareto, tail="both")
    stored = json.loads(tail.to_json())
    assert "-0.0," not in tail.to_json()
    stored["columns"][0]["lower"]["means"]["typical"] = -0.0  # as earlier versions wrote it
    assert LearnedTail.from_json(_signed(stored).replace("-0.0,", "0,")) == LearnedTail.from_json(
        _signed(stored)
    )


DAMAGE = {
    "no columns": lambda stored, means: stored.pop("columns"),
    "empty columns": lambda stored, means: stored.update(columns=[]),
    "a number for columns": lambda stored, means: stored.update(columns=3),
    "no side": lambda stored, means: stored["columns"][0].pop("upper"),
    "unknown tail": lambda stored, means: stored.update(tail="middle"),
    "text for a cap": lambda stored, means: stored.update(cap="3"),
    "short shapes": lambda stored, means: means.update(shapes=[1.0]),
    "no probabilities": lambda stored, means: means.update(shapes=[1.0] * len(means["shapes"])),
    "negative factor": lambda stored, means: means.update(factor=-3),
    "large fraction": lambda stored, means: means.update(fraction=2),
    "not a number": lambda stored, means: means.update(largest=float("nan")),
    "ragged levels": lambda stored, means: means.update(levels=[[1.0]]),
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_wrong_content_with_a_right_checksum(damage, pareto):
    stored = json.loads(_learned(pareto).to_json())
    damage(stored, stored["columns"][0]["upper"]["means"])
    with pytest.raises(ValueError, match=r"damaged.*(content is wrong|lacks the entry)"):
        LearnedTail.from_json(_signed(stored))


@pytest.mark.parametrize(
    ("length", "why"), [(10**5, "damaged"), (2**26 + 1, "longer than the limit")]
)
def test_text_that_is_too_deep_or_too_long(length, why):
    with pytest.raises(ValueError, match=why):
        LearnedTail.from_json("[" * length)
