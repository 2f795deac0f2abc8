import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from tailaccessor import HeavyTailWarning
from tests import oracles
from tests.checks import assert_interval
from tests.simulation import laws


def test_pooled_shape(rng, recwarn):
    scales = rng.uniform(1, 100, 150)
    runs = laws.columns(laws.PARETO.draw(rng, (150, 300))) * scales
    table = runs.heavytail.mean(ci=0.95, xi="pooled")
    assert not recwarn.list
    assert table["xi"].to_numpy() == approx(2 / 3, abs=0.08)
    assert laws.finite_share(table) == 1
    assert_interval(table.iloc[:, :3].div(scales, axis=0), 3, covers=0.9, length=2)
    assert laws.median_error(table["estimate"] / scales, 3) < laws.median_error(
        runs.mean() / scales, 3
    )


def test_pooled_shape_maximises_the_adjusted_likelihood(rng):
    excesses = rng.pareto(2, (6, 80))

    def adjusted(shape):
        total = 0
        for excess in excesses:
            scale = stats.genpareto.fit(excess, fc=shape, floc=0)[2]
            information = (1 + shape) * np.sum(excess * scale / (scale + shape * excess) ** 2)
            total += oracles.loglik(excess, shape, scale) - np.log(information) / 2
        return total

    shape = laws.columns(excesses).heavytail.fit(threshold=0, xi="pooled")["xi"][0]
    assert adjusted(shape) > max(adjusted(shape - 0.004), adjusted(shape + 0.004))


def test_differing_shapes_are_named(rng):
    runs = laws.columns(rng.random((40, 1000)) ** -np.repeat([0.2, 0.8], 20)[:, None])
    with pytest.warns(HeavyTailWarning, match="do not share one shape"):
        assert runs.heavytail.mean(ci=0.95, xi="pooled")["shape_pvalue"][0] < 1e-4


def test_the_pooled_shapes_error_is_that_of_all_excesses_together(rng):
    excesses = stats.genpareto.rvs(0.5, size=(40, 500), random_state=rng)
    fit = laws.columns(excesses).heavytail.fit(threshold=0, xi="pooled")
    assert fit["xi_se"][0] == approx(1.5 / np.sqrt(excesses.size), rel=0.3)


@pytest.mark.filterwarnings("ignore:The groups do not share")
@pytest.mark.slow
def test_limits_allow_for_the_pooled_shapes_error(rng):
    # With three groups, and so far out, the shape's error is much larger than the scale's.
    calls = [
        laws.columns(stats.genpareto.rvs(0.3, size=(3, 300), random_state=rng)) for _ in range(120)
    ]
    table = pd.concat(
        one.heavytail.quantile(1 - 1e-5, threshold=0, xi="pooled", ci=0.95) for one in calls
    )
    assert_interval(table, stats.genpareto.isf(1e-5, 0.3), covers=0.87)


def test_in_large_groups_the_pooled_limits_are_the_delta_methods(rng):
    frame = pd.DataFrame(rng.pareto(2, (100_000, 2)))
    skewed, delta = (
        frame.heavytail.quantile(0.9999, k=5000, xi="pooled", ci=0.95, interval=interval)
        for interval in ("profile", "wald")
    )
    widths = (skewed["upper"] - skewed["lower"]) / (delta["upper"] - delta["lower"])
    assert widths.tolist() == approx([1, 1], rel=0.03)


def test_a_pooled_shape_near_1_does_not_explode(data, rng):
    sizes = laws.last_column("EPA web log")
    for _ in range(20):
        means = pd.DataFrame(rng.choice(sizes, (2000, 10))).heavytail.mean(xi="pooled")
        assert 0.5 < means.median() / sizes.mean() < 1.6
