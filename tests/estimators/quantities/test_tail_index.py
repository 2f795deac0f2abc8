import numpy as np
import pytest
from scipy import stats

from tailaccessor import HeavyTailWarning
from tests.checks import assert_interval
from tests.simulation import laws


@pytest.mark.parametrize("theta", [1, 0.5])
@pytest.mark.parametrize(
    "options",
    [
        {"method": name}
        for name in (
            "corrected_hill",
            "hill",
            "ratio",
            "moment",
            "gomes_martins",
            "gpd",
            "cml",
        )
    ]
    + [
        {"method": "pickands", "k": 600},
        {"method": "ratio", "thin": 8},
        {"method": "hill", "interval": "wald"},
        {"method": "hill", "threshold": "stability"},
    ],
    ids=str,
)
def test_coverage_of_the_index(options, theta, rng):
    runs = laws.columns(laws.repeating(laws.PARETO.draw(rng, (200, 3000)), theta, rng))
    table = runs.heavytail.tail_index(ci=0.95, dependence="auto", **options)
    assert_interval(table, 1.5, covers=0.86, length=2)


def test_default_coverage_on_frechet(rng):
    runs = laws.columns(stats.invweibull(1.5).rvs((1000, 5000), random_state=rng))
    assert_interval(runs.heavytail.tail_index(ci=0.95), 1.5, covers=0.9)


@pytest.mark.parametrize("call", ["tail_index", "tail_constant"])
def test_a_threshold_that_is_not_positive(call, pareto):
    below = getattr((pareto - 1e4).heavytail, call)
    assert below(ci=0.9)["status"] == "not_positive"
    with pytest.warns(HeavyTailWarning, match="above 0"):
        assert np.isnan(below())
    assert (pareto - 1e4).heavytail.mean(method="peng", tail="upper", ci=0.9)[
        "status"
    ] == "not_positive"


def test_thinning_that_leaves_too_few_says_so(pareto):
    with pytest.raises(ValueError, match=r"Of the 200 values .* thin=1000 keeps fewer"):
        pareto.heavytail.tail_index(method="ratio", k=200, thin=1000)
