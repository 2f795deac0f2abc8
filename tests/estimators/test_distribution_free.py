"""The limits of the final check, against simulation and SciPy."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tailaccessor.core.options import Options
from tailaccessor.estimators import distribution_free
from tailaccessor.samples.sample import Role
from tailaccessor.samples.weighted import sample_of
from tests.simulation import laws

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def sample(values, **columns):
    values = np.atleast_2d(values) * 1.0
    roles = {
        Role[name.upper()]: np.broadcast_to(one, values.shape) * 1.0
        for name, one in columns.items()
    }
    return sample_of(values, np.full(len(values), values.shape[1]), roles)


def of_mean(values, ci=0.9, options=None, **columns):
    return distribution_free.mean(
        sample(values, **columns), Options(ci=ci, tail="auto", **options or {})
    )


@pytest.mark.parametrize("ones", [40, 150, 200])
def test_two_kinds_of_values_get_clopper_and_pearsons_limits(ones):
    found = of_mean(7 * (np.arange(200) < ones), options={"cap": 7.0})
    exact = stats.binomtest(ones, 200).proportion_ci(1 - 0.1 / 4)  # four ranks share the risk
    assert [found.lower[0], found.upper[0]] == approx([7 * exact.low, 7 * exact.high])


@pytest.mark.parametrize("shape", [0.1, 0.5, 0.9])
def test_the_limit_of_a_mean_is_gaffkes(shape, rng):
    x = np.sort(stats.genpareto.rvs(shape, size=216, random_state=rng))[::-1]
    weights = rng.dirichlet(np.ones(217), 40_000)[:, 1:]
    simulated = max(
        np.quantile(weights @ np.minimum(x, x[rank]), 0.05 / 4) for rank in (0, 2, 10, 35)
    )
    # The beta distribution errs on the safe side, and does so more if one value stands out.
    assert (0.97 if shape < 0.2 else 0.75) < of_mean(x).lower[0] / simulated < 1.01
    assert of_mean(x).upper == np.inf
    assert of_mean(-x).upper == approx(-of_mean(x).lower)


def test_it_is_never_much_below_markovs_bound(rng):
    x = rng.exponential(size=(300, 100)) * 10.0 ** rng.choice(
        7, (300, 100), p=[0.9, *[0.1 / 6] * 6]
    )
    share = stats.beta.ppf(1e-5, np.arange(1, 101), np.arange(100, 0, -1))
    assert (of_mean(x, 0.998).lower > (-np.sort(-x) * share).max(axis=1)).all()


@pytest.mark.parametrize("law", ["Pareto 1.5", "exponential", "lognormal, sigma 2"])
def test_coverage_and_width_of_a_mean(law, rng):
    law = laws.panel()[law]
    found = of_mean(law.draw(rng, (1000, 400)))
    assert (found.lower <= law.mean).mean() > 0.95
    usual_error = np.ptp(np.quantile(found.estimate, [0.05, 0.95]))
    assert np.median(found.estimate - found.lower) < usual_error


@pytest.mark.parametrize("design", ["cluster", "weight", "time"])
def test_each_design_effect_is_needed_and_is_enough(design, rng):
    x = rng.exponential(size=(600, 60)).repeat(10, axis=1)
    given = {"cluster": {"cluster": np.arange(600) // 10}, "time": {"options": {"dependence": 9}}}
    if design == "weight":
        x = rng.exponential(size=(600, 600))
        weights = np.where(np.arange(600) % 10, 1, 100)
        found = of_mean(x, weight=weights)
        without = found.estimate - (x.mean(axis=1) - of_mean(x).lower)
    else:
        found, without = of_mean(x, **given[design]), of_mean(x).lower
    assert (found.lower <= 1).mean() > 0.95 > 0.85 > (without <= 1).mean()
    assert np.median(found.lower) > 0.6


def test_counts_are_copies(rng):
    x, counts = rng.pareto(2, 50), rng.integers(1, 9, 50)
    assert of_mean(x, count=counts).lower == approx(of_mean(x.repeat(counts)).lower)


@pytest.mark.parametrize(
    ("n", "q"), [(50, 0.5), (1000, 0.99), (200, 0.99), (300, 0.9999), (400, 0.02)]
)
def test_a_quantiles_limits_are_where_the_binomial_count_ends(n, q):
    x = np.arange(1.0, n + 1)
    found = distribution_free.quantile(sample(x), Options(ci=0.9, q=q))
    # Just above the value x, that many values lie below.
    too_high, too_low = stats.binom.sf(x - 1, n, q) <= 0.05, stats.binom.cdf(x - 1, n, q) <= 0.05
    assert found.upper == x[too_high].min(initial=np.inf)
    assert found.lower == x[too_low].max(initial=-np.inf)


@pytest.mark.parametrize("name", ["mean", "quantile", "share", "shortfall", "layer"])
@pytest.mark.parametrize("shift", [0, 1])
def test_the_quick_tests_pass_over_nothing_that_is_refuted(name, shift, rng):
    x = sample(
        rng.pareto(1.5, (2000, 200)) * rng.choice([1, 30], (2000, 200), p=[0.97, 0.03]) - shift
    )
    options = Options(
        ci=distribution_free.LEVEL, tail="auto", q=0.9, x=3.0, attachment=1.0, limit=5.0
    )
    own = getattr(distribution_free, name)(x, options)
    shift *= name == "mean"
    estimate = (own.estimate + shift) * rng.lognormal(0, 1, 2000) - shift
    refuted = (estimate < own.lower) | (estimate > own.upper)
    doubted = getattr(distribution_free, f"may_refute_{name}")(x, options, estimate)
    assert refuted.mean() > 0.005
    assert doubted[refuted].all()
    assert doubted.mean() < refuted.mean() + 0.3


@pytest.mark.parametrize("name", ["shortfall", "layer", "share"])
def test_coverage_and_width_of_the_others(name, rng):
    options = Options(ci=0.9, q=0.95, x=3.0, attachment=1.0, limit=2.0)
    truth = {"shortfall": 1 + np.log(20), "layer": np.exp(-1) - np.exp(-3), "share": np.exp(-3)}[
        name
    ]
    found = getattr(distribution_free, name)(sample(rng.exponential(size=(600, 2000))), options)
    assert ((found.lower <= truth) & (truth <= found.upper)).mean() > 0.87
    assert np.median(found.lower) > 0.7 * truth
    assert name == "shortfall" or np.median(found.upper) < 1.25 * truth
