import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tailaccessor import heavytail
from tests import oracles
from tests.simulation import laws


def test_moment_test_level_power_and_units(rng):
    runs = laws.columns(laws.PARETO.draw(rng, (1000, 2000)))
    at_edge = runs.heavytail.moment_test(1.5)["pvalue"]
    assert (at_edge < 0.05).mean() < 0.05
    assert 0.15 < (at_edge > 0.8).mean() < 0.27
    assert (runs.heavytail.moment_test(1)["pvalue"] < 0.05).mean() > 0.75
    assert (runs * 1e-6).heavytail.moment_test(1.5)["pvalue"].tolist() == approx(
        at_edge.tolist(), rel=1e-6
    )


def test_repeated_values_count_once(rng):
    runs = laws.columns(laws.repeating(laws.PARETO.draw(rng, (600, 8000)), 0.4, rng))
    allowed, ignored = (runs.heavytail.moment_test(1.5, dependence=lag) for lag in (10, 0))
    # Above 0.1 the p-value is Hill's, and at the edge it is uniform.
    assert (allowed["pvalue"] > 0.95).mean() < 0.1 < 0.14 < (ignored["pvalue"] > 0.95).mean()
    assert (allowed["pvalue"] < 0.05).mean() < 0.05


@pytest.mark.parametrize(
    ("order", "draw"),
    [
        (1, lambda rng: 100 + rng.standard_cauchy((300, 5000))),
        (2, lambda rng: 5 + rng.standard_t(1.5, (300, 500))),
        (2, lambda rng: laws.stable(rng, 1.8, (300, 5000))),
    ],
)
def test_shifted_and_stable_data_raise_few_false_alarms(order, draw, rng):
    assert (laws.columns(draw(rng)).heavytail.moment_test(order)["pvalue"] < 0.05).mean() < 0.1


def test_a_clear_case_has_hills_pvalue(rng):
    values = 1 + rng.pareto(4, 5000)
    hill = oracles.log_excesses(values, 500).mean()
    pvalue = heavytail(values).moment_test(1, k=500)["pvalue"]
    assert np.log(pvalue) == approx(stats.gamma(500).logcdf(500 * hill), rel=1e-6)
