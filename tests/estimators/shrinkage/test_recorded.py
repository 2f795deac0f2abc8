"""Groups that lend each other a tail, when their values have counts, weights or limits."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from tests.checks import assert_interval, limits
from tests.simulation import recording

SHARING = {"borrow": {"borrow": True}, "pooled": {"xi": "pooled"}}
QUESTIONS = {
    "mean": (),
    "sum": (),
    "quantile": (0.999,),
    "expected_shortfall": (0.99,),
    "exceedance_probability": (30,),
    "layer": (5, 20),
}


@pytest.fixture
def frame(rng):
    group = np.repeat(np.arange(12), np.geomspace(15, 900, 12).astype(int))
    size = len(group)
    return pd.DataFrame(
        {
            "group": group,
            "value": (1 + rng.pareto(2, size)) * (1 + group / 6),
            "counts": rng.integers(0, 4, size),
            "weights": rng.uniform(1, 20, size),
            "censored": rng.random(size) < 0.03,
        }
    )


def ask(frame, name="mean", **options):
    method = getattr(frame.groupby("group")["value"].heavytail, name)
    return method(*QUESTIONS[name], ci=0.9, **options)


@pytest.mark.parametrize("sharing", SHARING)
@pytest.mark.parametrize("name", QUESTIONS)
@pytest.mark.parametrize("more", [{}, {"cap": 25}, {"censored": "censored"}], ids=str)
@pytest.mark.slow
def test_counts_give_the_result_of_the_repeated_rows(name, sharing, more, frame):
    repeated = frame.loc[frame.index.repeat(frame["counts"])]
    counted = ask(frame, name, counts="counts", **SHARING[sharing], **more)
    expected = ask(repeated, name, **SHARING[sharing], **more)
    assert limits(counted) == approx(limits(expected), rel=1e-5, nan_ok=True)
    assert counted[["n", "n_tail", "status"]].equals(expected[["n", "n_tail", "status"]])


@pytest.mark.parametrize("sharing", SHARING)
@pytest.mark.parametrize("name", [name for name in QUESTIONS if name != "sum"])
def test_equal_weights_and_no_flags_change_nothing(name, sharing, frame):
    frame = frame.assign(weights=7.0, censored=False)
    given = ask(frame, name, weights="weights", censored="censored", **SHARING[sharing])
    assert limits(given) == approx(limits(ask(frame, name, **SHARING[sharing])), nan_ok=True)


@pytest.mark.parametrize("even", [0, 5])
def test_weighted_means_add_up_to_the_weighted_sum(even, frame):
    frame.loc[frame["group"] < even, "weights"] = 50.0
    total = frame["value"] @ frame["weights"]
    means = ask(frame, weights="weights", borrow=True)["estimate"]
    assert means @ frame.groupby("group")["weights"].sum() == approx(total)
    assert ask(frame, "sum", weights="weights", borrow=True)["estimate"].sum() == approx(total)
    rescaled = ask(frame, weights=frame["weights"] * 1e-9, borrow=True)["estimate"]
    assert rescaled.to_numpy() == approx(means.to_numpy())


@pytest.mark.parametrize("sharing", SHARING)
def test_a_floor_mirrors_a_cap(sharing, frame):
    options, mirrored = SHARING[sharing], frame.assign(value=-frame["value"])
    capped = limits(ask(frame, cap=25, weights="weights", **options))
    floored = limits(ask(mirrored, floor=-25, weights="weights", **options))
    assert -floored[:, [0, 2, 1]] == approx(capped, nan_ok=True)
    values = mirrored.groupby("group")["value"].heavytail
    low = limits(values.quantile(0.001, floor=-25, tail="lower", ci=0.9, **options))
    high = limits(ask(frame, "quantile", cap=25, **options))
    assert -low[:, [0, 2, 1]] == approx(high, nan_ok=True)


@pytest.mark.parametrize("sharing", SHARING)
@pytest.mark.parametrize("name", ["mean", "quantile"])
def test_groups_with_nothing_to_say_spoil_no_others(name, sharing, frame):
    options = {"weights": "weights", "censored": "censored", **SHARING[sharing]}
    sound = limits(ask(frame, name, **options))
    some = frame.tail(100)
    bad = [some.assign(group=20, weights=0.0), some.assign(group=21, value=np.inf)]
    bad += [some.assign(group=22, censored=True), some.head(3).assign(group=23)]
    table = ask(pd.concat([frame, *bad], ignore_index=True), name, **options)
    assert table["status"][-4:].tolist() == ["empty", "not_finite", "too_few", "too_few"]
    assert limits(table[:-4]) == approx(sound, rel=0.25, nan_ok=True)


def runs_of(way, law, rng, name, *arguments, calls=6, groups=50, n=300, **options):
    frames = [way(law, rng, groups, n) for _ in range(calls)]
    return pd.concat(
        getattr(one.groupby("run")["value"].heavytail, name)(
            *arguments, ci=0.95, **recording.options(one), **options
        )
        for one in frames
    )


@pytest.mark.slow
@pytest.mark.parametrize("way", [way for way in recording.WAYS if "survey" not in way])
def test_borrowed_limits_cover(way, rng):
    law, way = stats.lomax(2.5), recording.WAYS[way]
    means = runs_of(way, law, rng, "mean", calls=12, borrow=True)
    assert_interval(means, law.mean(), covers=0.91, length=1.7)
    levels = runs_of(way, law, rng, "quantile", 0.995, calls=12, borrow=True)
    assert_interval(levels, law.isf(0.005), covers=0.91, length=2.5)


@pytest.mark.parametrize("sharing", SHARING)
@pytest.mark.slow
def test_a_timeout_does_not_make_many_short_groups_look_heavier(sharing, rng):
    law, way = stats.genpareto(0.3), recording.timeout(0.5)
    options = {"calls": 1, "groups": 4000, "n": 60, "threshold": 0.0, **SHARING[sharing]}
    table = runs_of(way, law, rng, "quantile", 0.99, **options)
    assert table["xi"].mean() == approx(0.3, abs=0.12)


def test_a_censored_tail_that_may_have_no_mean_says_so(rng):
    table = runs_of(recording.timeout(0.05), stats.pareto(0.7), rng, "mean", calls=1, borrow=True)
    assert (table["status"] == "infinite").mean() > 0.9
