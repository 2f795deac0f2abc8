import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.checks import assert_interval, limits
from tests.simulation import laws, scenes

BORROW = {"ci": 0.95, "borrow": True}


def relative(scene, rng, calls=8, groups=100, n=300, **options):
    """The results of several calls as multiples of the truth, beside the sample mean."""
    tables = []
    for _ in range(calls):
        values, truth = scene(rng, groups, n)
        runs = laws.columns(values)
        table = runs.heavytail.mean(**BORROW, **options)
        assert table["estimate"].sum() == approx(runs.mean().sum(), rel=1e-10)
        tables.append(table.iloc[:, :3].assign(plain=runs.mean()).div(truth, axis=0))
    return pd.concat(tables)


@pytest.fixture
def runs(rng):
    return laws.columns(scenes.scaled(laws.PARETO)(rng, 40, 300)[0])


@pytest.mark.parametrize("name", ["Pareto 1.5", "lognormal, sigma 2", "shapes 0.4 to 0.7"])
def test_limits_are_finite_and_cover_and_the_error_falls(name, rng):
    table = relative(scenes.simulated()[name], rng, calls=12)
    assert laws.finite_share(table) == 1
    assert (table["lower"] > 0).all()
    assert_interval(table, 1, covers=0.89, length=1.6)
    assert laws.rmse(table["estimate"], 1) < 0.9 * laws.rmse(table["plain"], 1)


@pytest.mark.parametrize("name", scenes.AWKWARD)
def test_awkward_data(name, rng):
    table = relative(scenes.AWKWARD[name], rng)
    assert laws.finite_share(table) == 1
    assert name == "two tails" or (table["lower"] >= 0).all()
    assert_interval(table, 1, covers=0.89, length=2.2)


def test_short_groups_get_limits(rng):
    table = relative(scenes.scaled(laws.LAWS["lognormal, sigma 2"]), rng, groups=300, n=12)
    assert laws.finite_share(table) == 1
    assert_interval(table, 1, covers=0.88, length=2)


def test_dependent_windows(rng):
    scene = scenes.dependent("repeating")
    assert_interval(relative(scene, rng, dependence="auto"), 1, covers=0.9, length=1.8)
    assert laws.coverage(relative(scene, rng), 1) < 0.93


def test_a_long_group_overrules_a_tail_that_it_does_not_have(rng):
    table = relative(scenes.murders(), rng, calls=30, groups=10, n=2000)
    assert_interval(table, 1, covers=0.88, length=1.8)
    assert laws.rmse(table["estimate"], 1) < 1.3 * laws.rmse(table["plain"], 1)


def test_unequal_and_bad_groups_still_add_up(runs):
    runs = runs.where(np.arange(300)[:, None] < np.geomspace(3, 300, 40))
    sound = runs.heavytail.mean(**BORROW)
    assert sound["estimate"] @ sound["n"] == approx(runs.sum().sum())
    assert (sound["upper"].notna() == (sound["n"] >= 10)).all()
    table = runs.assign(empty=np.nan, endless=np.r_[np.inf, np.ones(299)]).heavytail.mean(**BORROW)
    assert table["status"][-2:].tolist() == ["empty", "not_finite"]
    assert limits(table[:-2]) == approx(limits(sound), nan_ok=True)


@pytest.mark.parametrize("outlier", [1e5, 1e9, 1e30, 1e37, 1e50, 1e99, 1e308])
def test_an_outlier_value_stays_with_its_group(outlier, rng):
    runs = laws.columns(rng.lognormal(size=(50, 300)))
    before = runs.heavytail.mean(**BORROW)
    runs.iloc[0, 0] = outlier
    after = runs.heavytail.mean(**BORROW)
    assert after["estimate"][0] == approx(outlier / 300, rel=0.01)
    assert limits(after[1:]) == approx(limits(before[1:]), rel=0.15)


def test_units_signs_and_the_order_of_groups_do_not_matter(runs):
    table = limits(runs.heavytail.mean(**BORROW))
    assert limits((runs * 1e-9).heavytail.mean(**BORROW)) * 1e9 == approx(table)
    assert limits((-runs).heavytail.mean(**BORROW)) == approx(-table[:, [0, 2, 1]])
    assert limits(runs.iloc[:, ::-1].heavytail.mean(**BORROW)) == approx(table[::-1])
    assert runs.heavytail.mean(borrow=True).to_numpy() == approx(table[:, 0])
    assert limits(runs.heavytail.describe(borrow=True)) == approx(table)


def test_a_cap(rng):
    runs = laws.columns(laws.PARETO.draw(rng, (600, 300)))
    table = runs.heavytail.mean(cap=100, **BORROW)
    assert table["estimate"].sum() == approx(runs.clip(upper=100).mean().sum())
    assert_interval(table, 3 - 2 / 10, covers=0.92, length=1.6)


@pytest.mark.parametrize(
    ("name", "argument", "truth"),
    [
        ("quantile", 0.999, 1000 ** (1 / 3)),
        ("expected_shortfall", 0.99, 1.5 * 100 ** (1 / 3)),
        ("exceedance_probability", 8, 8.0**-3),
    ],
)
def test_other_quantities_borrow_too(name, argument, truth, rng):
    calls = [laws.columns(1 + rng.pareto(3, (100, 300))).heavytail for _ in range(6)]
    borrowed, alone = (
        pd.concat(getattr(one, name)(argument, ci=0.95, borrow=borrow) for one in calls)
        for borrow in (True, False)
    )
    assert_interval(borrowed, truth, covers=0.92, length=2.5)
    errors = [laws.median_error(table["estimate"], truth) for table in (borrowed, alone)]
    assert errors[0] < 0.6 * errors[1]


def test_what_cannot_borrow_is_refused_with_the_cure(pareto, runs):
    with pytest.raises(ValueError, match=r"one sample.*interval='posterior'"):
        pareto.heavytail.mean(borrow=True)
    for windows in (pareto.rolling(100), pareto.expanding(), pareto.to_xarray().rolling(index=99)):
        with pytest.raises(ValueError, match=r"do not overlap.*resample"):
            windows.heavytail.mean(borrow=True)
    for option in ({"xi": 0.5}, {"interval": "wald"}, {"threshold": "ks"}, {"method": "peng"}):
        with pytest.raises(ValueError, match="cannot honour"):
            runs.heavytail.mean(borrow=True, **option)
