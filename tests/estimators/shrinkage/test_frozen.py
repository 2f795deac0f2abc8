"""A learned tail on new data: its intervals, their terms, and when it says that it is wrong."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tailaccessor import LearnedTail
from tailaccessor.engine import tail_format
from tests.checks import assert_interval, limits, silently, with_warning
from tests.seeds import generator
from tests.simulation import laws, real_groups
from tests.simulation.laws import PARETO, columns


def learn(values, **options):
    return columns(values).heavytail.learn_tail(**options)


def with_means(tail, **changes):
    content = tail._content
    (column,) = content.columns
    side = column.sides[1]._replace(means=replace(column.sides[1].means, **changes))
    changed = content._replace(columns=(column._replace(sides={1: side}),))
    return LearnedTail.from_json(tail_format.write(changed))


TAIL = learn(PARETO.draw(generator(1), (100, 300)))


@pytest.mark.slow
@pytest.mark.parametrize("law", ["Pareto 1.5", "lognormal, sigma 2", "exponential"])
@pytest.mark.parametrize("scale", [1, 2])
def test_the_mean_of_later_groups(rng, law, scale):
    population, tables = laws.LAWS[law], []
    for _ in range(6):
        tail = learn(population.draw(rng, (60, 200)))
        later = columns(scale * population.draw(rng, (80, 200)))
        tables.append(later.heavytail.mean(ci=0.95, borrow=tail))
    assert_interval(pd.concat(tables), scale * population.mean, covers=0.88, length=1.7)


@pytest.mark.slow
def test_the_quantile_of_later_groups(rng):
    tables = [
        columns(PARETO.draw(rng, (60, 200))).heavytail.quantile(
            0.999, ci=0.95, borrow=learn(PARETO.draw(rng, (60, 200)))
        )
        for _ in range(8)
    ]
    assert_interval(pd.concat(tables), 100, covers=0.9, length=1.9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["murders by year", "wages by region and schooling"])
def test_real_groups_get_shorter_intervals_that_hold(rng, name):
    scene, held, lengths = real_groups.shipped()[name], [], []
    for _ in range(25):
        early, late, parts = scene.halves(rng)
        new, tail = late.groupby(level=0).heavytail, early.groupby(level=0).heavytail.learn_tail()
        ours, own = new.mean(ci=0.95, borrow=tail), new.mean(ci=0.95, interval="posterior")
        held.append(laws.coverage(ours, np.array([part.mean() for part in parts])))
        lengths.append(((ours["upper"] - ours["lower"]) / (own["upper"] - own["lower"])).median())
    assert np.mean(held) > 0.88
    assert np.mean(lengths) < 0.95


@pytest.mark.parametrize("ci", [0.8, 0.95, 0.99])
def test_it_is_close_to_borrowing_among_the_same_groups(rng, ci):
    groups = columns(rng.lognormal(0, 1, (200, 200)))
    frozen, among = (
        groups.heavytail.mean(ci=ci, borrow=one) for one in (groups.heavytail.learn_tail(), True)
    )
    assert np.median(limits(frozen) / limits(among), axis=0) == approx(1, abs=0.005)


def test_the_limits_carry_the_error_of_the_learned_factor(rng):
    new = columns(PARETO.draw(rng, (5, 300)))
    sure, vague = (
        new.heavytail.mean(ci=0.95, borrow=with_means(TAIL, limits_by_score=((1.96, 1, most),)))
        for most in (1, 2)
    )
    assert (vague["upper"] > 1.02 * sure["upper"]).all()
    assert limits(vague)[:, :2] == approx(limits(sure)[:, :2])


def test_the_limits_carry_the_learned_dependence(rng):
    new = columns(PARETO.draw(rng, (5, 300)))
    plain, wide = (
        np.ptp(
            limits(new.heavytail.mean(ci=0.95, borrow=with_means(TAIL, design_effect=one))), axis=1
        )
        for one in (1, 4)
    )
    assert (wide > 1.3 * plain).all()


def test_a_long_series_outvotes_the_learned_factor(rng):
    values, wrong = pd.Series(1 + rng.pareto(3, 10**6)), learn(1 + rng.pareto(3, (10, 100)))
    assert values.heavytail.mean(borrow=with_means(wrong, factor=2)) == approx(1.5, rel=0.005)


def test_values_past_the_learned_largest_count(rng):
    new = columns(rng.exponential(3, (50, 300)))
    found = new.heavytail.mean(borrow=learn(rng.exponential(1, (50, 300))))
    assert found.mean() == approx(3, rel=0.03)


def test_only_the_row_that_is_censored_looks_past_the_largest_value(rng):
    values = pd.Series(PARETO.draw(rng, 600))
    groups, flags = values.groupby(values.index // 300), (values.index >= 300) & (values > 15)
    plain, censored = (groups.heavytail.mean(borrow=TAIL, censored=one) for one in (None, flags))
    assert censored[0] == approx(plain[0])
    assert censored[1] > plain[1]


@pytest.mark.parametrize("name", ["mean", ("quantile", 0.99)])
@pytest.mark.parametrize(
    "new",
    [
        lambda rng: 1 + 3 * rng.random(2000),
        lambda rng: 1 + rng.exponential(2, 5000),
        lambda rng: 1 + rng.pareto(0.5, 2000),
        lambda rng: 1024 * PARETO.draw(rng, 100),
        lambda rng: PARETO.draw(rng, 100) / 1000,
    ],
    ids=["bounded", "light", "heavier", "larger units", "smaller units"],
)
def test_a_contradiction_shows_in_the_status_and_in_a_warning(rng, name, new):
    values = pd.Series(new(rng))
    result = with_warning(
        "contradict the learned tail.*learn the tail again",
        lambda: values.heavytail.agg([name], ci=0.95, borrow=TAIL),
    )
    assert result["status"].iloc[0] == "poor_fit"


def test_an_outlier_or_a_new_side_marks_its_own_group_alone(rng):
    values = PARETO.draw(rng, (5, 300))
    before = columns(values).heavytail.mean(ci=0.95, borrow=TAIL)
    values[0, 0], values[1, :100], values[2, 0] = 1e30, -values[1, :100], -1
    after = with_warning("poor_fit", lambda: columns(values).heavytail.mean(ci=0.95, borrow=TAIL))
    assert (after["status"] == "poor_fit").tolist() == [True, True, False, False, False]
    assert limits(after)[3:] == approx(limits(before)[3:])
    assert after["estimate"][:2].tolist() == approx(values.mean(axis=1)[:2], rel=0.5, abs=1)


def test_short_groups_contradict_it_together(rng):
    new = columns(1 + rng.exponential(2, (100, 40)))
    with_warning("contradict", lambda: new.heavytail.mean(borrow=TAIL))


@pytest.mark.parametrize("scale", [1, 2])
def test_data_like_the_learned_ones_contradict_nothing(rng, scale):
    new = columns(scale * PARETO.draw(rng, (50, 300)))
    assert "poor_fit" not in set(
        silently(lambda: new.heavytail.mean(ci=0.9, borrow=TAIL))["status"]
    )


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_do_not_matter(rng, unit):
    old, new = PARETO.draw(rng, (2, 30, 200))
    plain, scaled = (
        limits(columns(one * new).heavytail.mean(ci=0.9, borrow=learn(one * old))) / one
        for one in (1, unit)
    )
    assert scaled == approx(plain, rel=1e-4)
