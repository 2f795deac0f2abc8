"""A histogram says no more, and no less, than its edges prove."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from tests.checks import limits, silently, with_warning

LE = np.array([0, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, np.inf])


def counted(values, edges=LE):
    counts = pd.cut(values, edges).value_counts()
    return pd.DataFrame({"x": pd.IntervalIndex.from_breaks(edges), "n": counts.to_numpy()})


def call(table, name, *arguments, **options):
    return getattr(table.heavytail, name)(*arguments, "x", counts="n", **options)


@pytest.mark.parametrize("edge", [0.05, 0.25, 5, 10])
def test_the_share_above_an_edge_is_binomial(edge, rng):
    seconds = rng.lognormal(-3, 1, 50_000) * np.where(rng.random(50_000) < 0.03, 60, 1)
    found = call(counted(seconds), "exceedance_probability", edge, ci=0.95)
    exact = stats.binomtest(int((seconds > edge).sum()), len(seconds))
    assert limits(found) == approx([exact.statistic, *exact.proportion_ci()])


def test_a_quantile_past_the_last_edge_is_known_to_be_there(rng):
    table = counted(np.where(rng.random(50_000) < 0.02, 30, rng.lognormal(-3, 0.7, 50_000)))
    found = with_warning("past the last edge", lambda: call(table, "quantile", 0.99, ci=0.95))
    assert found["lower"] >= 10
    assert found["status"] == "poor_fit"


@pytest.mark.parametrize("asked", [("mean",), ("quantile", 0.99), ("expected_shortfall", 0.9)])
def test_most_values_past_the_last_edge(asked, rng):
    table = counted(rng.lognormal(3, 1, 20_000))
    found = with_warning("do not fit the data", lambda: call(table, *asked, ci=0.95))
    assert found["status"] not in ("ok", "light")
    assert found["upper"] == np.inf
    with_warning("do not fit the data", lambda: call(table, *asked))
    assert silently(lambda: call(table, "quantile", 0.1, tail="upper")) == approx(5.57, rel=0.1)


@pytest.mark.parametrize("asked", [("mean",), ("quantile", 0.9)])
def test_nearly_all_values_in_the_first_bucket(asked, rng):
    seconds = rng.lognormal(-4, 2, 100_000)
    table = counted(seconds, [0, 5, 10, 25, 50, 100, 250, np.inf])
    found = with_warning("in its first bucket", lambda: call(table, *asked, ci=0.95))
    assert found["status"] == "poor_fit"
    assert found["lower"] == 0
    assert found["upper"] >= 5


@pytest.mark.parametrize("right", [True, False])
def test_whole_numbers(right, rng):
    sizes, edges = pd.Series(rng.zipf(3, 20_000)), np.array([0, 1, 2, 3, 4, 5, 10, 25, 100, 10**6])
    buckets = pd.cut(sizes, edges + (not right), right=right)
    found = with_warning("add 0.5 to every edge", lambda: buckets.heavytail.mean(ci=0.95))
    assert found["lower"] < sizes.mean() < found["upper"]
    cured = silently(lambda: pd.cut(sizes, edges + 0.5).heavytail.mean())
    assert cured == approx(sizes.mean(), rel=0.05)
    silently(
        lambda: pd.cut(pd.Series(rng.lognormal(6, 1, 5000)), 2 ** np.arange(20)).heavytail.mean()
    )


def test_a_first_bucket_without_a_lower_edge(rng):
    values = 200 * rng.pareto(2.5, 20_000) - 110
    table = counted(values, [-np.inf, -100, -50, 0, 50, 100, 500, 1000, 2500, np.inf])
    assert silently(lambda: call(table, "quantile", 0.99)) == approx(
        np.quantile(values, 0.99), rel=0.1
    )
    found = with_warning("no lower edge", lambda: call(table, "mean", ci=0.95))
    assert (found["lower"], found["status"]) == (-np.inf, "poor_fit")
    assert silently(lambda: call(table, "mean", floor=-100)) == approx(
        values.clip(-100).mean(), abs=10
    )


def test_the_labels_that_only_seem_to_start_below_zero(rng):
    seconds, edges = pd.Series(0.002 * rng.pareto(2.5, 20_000)), LE / 10
    plain, lowest = (pd.cut(seconds, edges, include_lowest=one) for one in (False, True))
    assert lowest.heavytail.mean() == plain.heavytail.mean()
    powers = [pd.Interval(2.0**i, 2.0 ** (i + 1)) for i in range(8)]
    native, usual = (
        pd.DataFrame({"x": [first, *powers], "n": [5, 900, 500, 200, 80, 30, 10, 4, 1]})
        for first in (pd.Interval(-(2.0**-128), 2.0**-128, "both"), pd.Interval(0, 2.0**-128))
    )
    assert limits(call(native, "mean", ci=0.9)) == approx(limits(call(usual, "mean", ci=0.9)))


def test_a_cap_among_the_buckets(rng):
    edges = np.r_[0, 0.005 * 1.5 ** np.arange(22), np.inf]
    found = call(counted(rng.lognormal(-3, 1.2, 100_000), edges), "quantile", 0.999, cap=edges[13])
    assert found == approx(np.exp(-3 + 1.2 * 3.09), rel=0.3)


@pytest.mark.parametrize("option", ["borrow", "smooth"])
def test_brackets_with_an_open_top_and_inflated_counts(option, rng):
    edges, level = (
        1000 * np.r_[0, 10:55:5, 60, 75, 100, 125, 150, 200, np.inf],
        rng.normal(10.5, 0.15, 80),
    )
    table = pd.concat(
        {i: counted(rng.lognormal(one, 0.85, 150), edges) for i, one in enumerate(level)}
    )
    counties = table.assign(n=30 * table["n"]).groupby(level=0)["x"].heavytail
    ratios = counties.mean(counts="n", **{option: True}) / np.exp(level + 0.85**2 / 2)
    assert ratios.between(0.6, 2).all()


def test_one_value_in_the_open_bucket(rng):
    samples = rng.lognormal(-3, 0.8, (30, 3000))
    samples[20, 0] = 30
    windows = pd.concat(dict(enumerate(map(counted, samples)))).groupby(level=0)["x"].heavytail
    assert windows.mean(counts="n", borrow=True).median() == approx(np.exp(-3 + 0.32), rel=0.1)
