import numpy as np
import pytest
from pytest import approx

from tests.checks import assert_interval
from tests.simulation import laws


@pytest.mark.parametrize("method", ["ratio", "hill"])
def test_tail_constant(method, rng):
    table = laws.columns(np.abs(rng.standard_cauchy((200, 5000)))).heavytail.tail_constant(
        method=method, ci=0.95
    )
    assert table["estimate"].median() == approx(2 / np.pi, rel=0.25)
    assert_interval(table, 2 / np.pi, covers=0.87)


def test_novaks_estimates_at_an_accepted_index(pareto):
    threshold, accessor = np.sort(pareto)[-301], pareto.heavytail
    assert accessor.tail_constant(k=300, xi=0.7) == approx(0.1 * threshold ** (1 / 0.7))
    assert accessor.quantile(0.999, method="weissman", k=300, xi=0.7) == approx(
        100**0.7 * threshold
    )
    assert accessor.tail_constant(k=300, xi=0.4, ci=0.9)["status"] == "poor_fit"
    path = accessor.stability("tail_constant", k=[100, 300], xi=0.7)
    assert path["estimate"][300] == approx(accessor.tail_constant(k=300, xi=0.7))
    for options in ({"xi": "pooled"}, {"xi": -0.1}, {"xi": 0.5, "thin": 2}):
        with pytest.raises(ValueError, match="xi"):
            accessor.tail_constant(**options)


@pytest.mark.parametrize("theta", [1, 0.5])
@pytest.mark.parametrize("interval", ["profile", "wald", "paper"])
def test_their_limits(theta, interval, rng):
    runs = laws.columns(laws.repeating(2 + 2 * rng.pareto(2, (300, 4000)), theta, rng)).heavytail
    options = {"xi": 0.5, "k": 200, "ci": 0.95, "dependence": "auto", "interval": interval}
    assert_interval(
        runs.quantile(0.9999, method="weissman", **options), 200, covers=0.87, length=1.7
    )
    if interval != "paper":
        assert_interval(runs.tail_constant(**options), 4, covers=0.87)
