import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

from tailaccessor import heavytail
from tests.checks import assert_interval, limits, silently
from tests.simulation import extremes, laws


def test_the_fit_is_close_to_that_of_interval_censored_data(rng):
    values = np.round(stats.genpareto(0.3, scale=2).rvs(20_000, random_state=rng))
    cells, copies = np.unique(values[values > 2] - 2.5, return_counts=True)

    def deviance(point):
        law = stats.genpareto(point[0], scale=point[1])
        return -copies @ np.log(law.sf(cells - 0.5) - law.sf(cells + 0.5))

    shape, scale = optimize.minimize(deviance, [0.3, 2], method="Nelder-Mead").x
    fit = heavytail(values).fit(threshold=2)
    assert fit[["threshold", "n_tail", "status"]].tolist() == [2.5, copies.sum(), "ok"]
    assert fit["xi"] == approx(shape, abs=0.7 * fit["xi_se"])
    assert fit["scale"] == approx(scale, abs=0.7 * fit["scale_se"])


@pytest.mark.parametrize("name", extremes.TIED)
def test_limits_on_tied_data(name, rng):
    law = extremes.TIED[name]
    runs = laws.columns(law.draw(rng, (300, 3000))).heavytail
    for method, argument, truth in extremes.calls(law, 3000).values():
        table = getattr(runs, method)(argument, ci=0.95)
        assert_interval(table, truth, covers=0.86, length=3.5)


@pytest.mark.parametrize("options", [{}, {"borrow": True}, {"interval": "posterior"}], ids=str)
def test_values_that_were_rounded_up(options, rng):
    runs = pd.DataFrame(np.ceil(rng.lognormal(0, 0.6, (20_000, 100))))
    assert_interval(runs.heavytail.quantile(0.9999, ci=0.95, **options), 10, covers=0.88, length=3)


def test_rain_that_is_mostly_zero_and_rounded(rng):
    size = (31_248, 100)
    rain = ((rng.random(size) < 0.032) * 0.075 * rng.weibull(0.65, size)).round(2)
    table = pd.DataFrame(rain).heavytail.return_level(74_400, ci=0.95)
    assert table["estimate"].median() == approx(1.76, rel=0.2)
    assert_interval(table, 1.76, covers=0.87, length=2.5)


@pytest.mark.parametrize("power", [1.5, 2, 2.5, 3, 3.5])
def test_the_index_of_zipf_counts(power, rng):
    counts = heavytail(rng.zipf(power, 100_000))
    assert silently(counts.tail_index) == approx(power - 1, rel=0.1)
    assert counts.describe()["tail_index"] == approx(power - 1, rel=0.1)


@pytest.mark.parametrize("method", ["corrected_hill", "hill", "pickands"])
@pytest.mark.parametrize("rounded", [np.floor, np.ceil])
def test_the_limits_of_an_index_allow_for_the_way_of_rounding(method, rounded, rng):
    table = pd.DataFrame(rounded(1 + rng.pareto(2, (20_000, 60)))).heavytail.tail_index(
        method=method, ci=0.95
    )
    assert_interval(table, 2, covers=0.8, length=7)


def test_the_grid_may_have_any_step_origin_and_direction(rng):
    counts = rng.negative_binomial(2, 0.3, 5000)
    plain = limits(heavytail(counts).quantile(0.9999, ci=0.9))
    moved = (7.05 + 0.1 * counts).astype(np.float32)
    assert limits(heavytail(moved).quantile(0.9999, ci=0.9)) == approx(7.05 + 0.1 * plain, rel=1e-3)
    assert heavytail(-counts).quantile(0.0001) == approx(-plain[0])


def test_fine_rounding_changes_nothing(pareto):
    assert pareto.round(3).heavytail.fit(k=200)["threshold"] == np.sort(pareto.round(3))[-201]


@pytest.mark.parametrize("top", [1, 5])
def test_a_scale_that_ends_is_not_extended(top, rng):
    ratings = rng.integers(0, top + 1, 2000)
    assert limits(heavytail(ratings).quantile(0.9999, ci=0.95)).tolist() == [top] * 3


def test_ties_do_not_excuse_a_misfit(rng):
    counts = np.r_[rng.geometric(0.5, 5000), 6 + rng.binomial(4, 0.5, 1500)]
    assert heavytail(counts).fit(threshold=2)["gof_pvalue"] < 0.001
