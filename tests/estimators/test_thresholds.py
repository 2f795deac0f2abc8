import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tailaccessor import heavytail
from tests import oracles
from tests.checks import assert_interval
from tests.simulation import laws


def test_threshold_rises_past_a_body_that_does_not_fit(rng):
    values = np.r_[rng.uniform(0, 10, 4880), 10 + 50 * rng.pareto(3, 120)]
    result = heavytail(values).mean(ci=0.95)
    assert result["n_tail"] <= 120
    assert result["status"] in ("ok", "light")
    assert heavytail(values).mean(k=293, ci=0.95)["status"] in ("poor_fit", "infinite")


@pytest.mark.parametrize("rule", ["ks", "reiss_thomas", "stability"])
def test_coverage_of_each_rule(rule, rng):
    table = laws.columns(laws.PARETO.draw(rng, (200, 1000))).heavytail.mean(ci=0.95, threshold=rule)
    assert_interval(table, 3, covers=0.87, length=2, finite=0.1)


def test_reiss_thomas_minimises_its_criterion(rng):
    """The rule reads the path at 40 points only, so it comes near the minimum in most samples."""
    ratios = []
    for values in stats.invweibull(1.5).rvs((7, 1000), random_state=rng):
        path = np.array([1 / oracles.log_excesses(values, k).mean() for k in range(1, 500)])
        criterion = [
            np.mean(np.arange(8, k + 1) ** 0.3 * np.abs(path[7:k] - np.median(path[7:k])))
            for k in range(45, 500)
        ]
        found = heavytail(values).tail_index(method="hill", threshold="reiss_thomas", ci=0.9)
        ratios.append(criterion[found["n_tail"] - 45] / min(criterion))
    assert np.median(ratios) < 1.2


def test_stability_rule_stops_where_the_power_law_does(rng):
    values = np.r_[rng.uniform(0.5, 1, 9000), laws.PARETO.draw(rng, 1000)]
    result = heavytail(values).tail_index(method="ratio", threshold="stability", ci=0.95)
    assert 200 < result["n_tail"] < 700
    assert result["estimate"] == approx(1.5, abs=0.15)
