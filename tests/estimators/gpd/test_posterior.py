import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from tests.checks import assert_interval
from tests.simulation import laws

POSTERIOR = {"ci": 0.95, "interval": "posterior"}


def on_a_grid(excess, prior, shapes):
    """Shapes, scales and their posterior probabilities, by brute force."""
    shape, scale = np.meshgrid(shapes, np.median(excess) * np.geomspace(0.2, 8, 200))
    loglik = sum(stats.genpareto.logpdf(y, shape, scale=scale) for y in excess)
    weight = np.exp(loglik - loglik.max()) * prior(shape)
    return shape, scale, weight / weight.sum()


@pytest.mark.parametrize(("true_shape", "k"), [(0.6, 40), (0.2, 25), (0.5, 300), (-0.2, 80)])
def test_a_quantiles_limits_cut_off_the_posteriors_tails(true_shape, k, rng):
    excess = stats.genpareto.rvs(true_shape, size=k, random_state=rng)
    values = pd.Series(np.r_[excess, -rng.random(5)] if k > 30 else np.r_[excess, [-1] * 5])
    found = values.heavytail.quantile(0.9999, threshold=0, **POSTERIOR)
    shape, scale, weight = on_a_grid(
        excess, lambda xi: (1 + ((xi - 0.25) / 1.2) ** 2) ** -3, np.linspace(-0.995, 3, 400)
    )
    level = stats.genpareto.isf(1e-4 * len(values) / k, shape, scale=scale)
    assert 0.008 < weight[level < found["lower"]].sum() < 0.055
    assert 0.008 < weight[level > found["upper"]].sum() < 0.055


@pytest.mark.parametrize("true_shape", [0.4, 0.7])
def test_a_means_upper_limit_is_the_posteriors(true_shape, rng):
    excess = stats.genpareto.rvs(true_shape, size=100, random_state=rng)
    found = pd.Series(excess).heavytail.mean(threshold=0, **POSTERIOR)
    shape, scale, weight = on_a_grid(
        excess, lambda xi: (1 - np.maximum(xi, 0)) * np.exp(2 * xi), np.linspace(-0.5, 0.999, 600)
    )
    assert weight[scale / (1 - shape) > found["upper"]].sum() == approx(0.025, abs=0.012)


@pytest.mark.parametrize("name", ["Pareto 1.5", "Lomax 1.3", "Weibull 0.5", "exponential"])
def test_a_mean_is_covered_by_finite_limits(name, rng):
    law = laws.LAWS[name]
    runs = laws.columns(law.draw(rng, (600, 1000)))
    table = runs.heavytail.mean(**POSTERIOR)
    assert laws.finite_share(table) == 1
    assert (table["lower"] > 0).all()
    assert_interval(table, law.mean, covers=0.92, length=4)
    kept = ["estimate", "xi", "threshold", "n_tail", "status"]
    pd.testing.assert_frame_equal(table[kept], runs.heavytail.mean(ci=0.95)[kept])


def test_two_tails_a_cap_and_dependence(rng):
    signed = laws.columns(1 + rng.standard_t(1.6, (400, 1000))).heavytail.mean(**POSTERIOR)
    assert_interval(signed, 1, covers=0.94, length=6, finite=0.9)
    capped = laws.columns(laws.PARETO.draw(rng, (400, 1000))).heavytail.mean(cap=100, **POSTERIOR)
    assert_interval(capped, 3 - 2 / 10, covers=0.91)
    clustered = laws.columns(laws.dependent_series(rng, 400, 2000)["repeating"]).heavytail
    assert_interval(clustered.mean(dependence="auto", **POSTERIOR), 3, covers=0.92, length=4)
    assert laws.coverage(clustered.mean(**POSTERIOR), 3) < 0.92


@pytest.mark.parametrize(
    ("name", "argument", "truth"),
    [
        ("quantile", 0.999, 1000 ** (1 / 3)),
        ("return_level", 1000, 1000 ** (1 / 3)),
        ("expected_shortfall", 0.99, 1.5 * 100 ** (1 / 3)),
        ("exceedance_probability", 8, 8.0**-3),
    ],
)
def test_the_other_quantities(name, argument, truth, rng):
    runs = laws.columns(1 + rng.pareto(3, (500, 1000)))
    table = getattr(runs.heavytail, name)(argument, **POSTERIOR)
    assert laws.finite_share(table) == 1
    assert_interval(table, truth, covers=0.92, length=2.2)


def test_no_mean_keeps_its_status_and_gets_a_finite_limit(rng):
    result = pd.Series(rng.pareto(0.6, 3000)).heavytail.mean(**POSTERIOR)
    assert result["status"] == "infinite"
    assert result["estimate"] < result["upper"] < np.inf
