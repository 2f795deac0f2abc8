"""Every standard error is the spread that its estimate really has, over many simulated samples."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.seeds import generator
from tests.simulation import laws

RUNS, N, K = 1500, 2000, 500
WALD = {"ci": 0.95, "interval": "wald"}


def assert_spread(estimates, se, rel=0.1):
    # The spread is read from the central 80%, which one wild run cannot move.
    spread = np.ptp(np.quantile(estimates, [0.1, 0.9])) / 2.563
    assert np.median(se) == approx(spread, rel=rel)


@pytest.fixture(scope="module")
def runs():
    """Pareto values of index 3."""
    return laws.columns(1 + generator().pareto(3, (RUNS, N))).heavytail


CASES = [
    ("mean", (), {"method": "penalized", "k": K}),
    ("mean", (), {"method": "pot", "k": K}),
    ("mean", (), {"method": "pot", "k": K, "xi": 1 / 3}),
    ("mean", (), {"method": "pot", "k": K, "cap": 6}),
    ("mean", (), {"method": "peng", "k": K}),
    ("mean", (), {"method": "corrected_hill", "k": K}),
    ("quantile", (0.999,), {"k": K}),
    ("quantile", (0.8,), {"k": K}),
    ("quantile", (0.5,), {"k": K}),
    ("quantile", (0.999,), {"k": K, "xi": 1 / 3}),
    ("quantile", (0.999,), {"k": K, "method": "weissman"}),
    ("quantile", (0.97,), {"k": 100, "method": "weissman"}),
    ("expected_shortfall", (0.99,), {"k": K}),
    ("expected_shortfall", (0.3,), {"k": 100, "xi": 1 / 3}),
    ("exceedance_probability", (4,), {"k": K}),
    ("exceedance_probability", (1.2,), {"k": K}),
    ("layer", (1, 1), {"k": K}),
    ("layer", (2, 30), {"k": K}),
    ("tail_index", (), {"k": K, "method": "hill"}),
    ("tail_index", (), {"k": K, "method": "ratio"}),
    ("tail_index", (), {"k": K, "method": "ratio", "thin": 4}),
    ("tail_index", (), {"k": K, "method": "gomes_martins"}),
    ("tail_index", (), {"k": K, "method": "moment"}),
    ("tail_index", (), {"k": 1500, "method": "gpd"}),
    ("tail_constant", (), {"k": K}),
    ("tail_constant", (), {"k": 1400, "method": "hill"}),
]


@pytest.mark.parametrize(("name", "arguments", "options"), CASES, ids=str)
@pytest.mark.slow
def test_on_a_power_law(runs, name, arguments, options):
    table = getattr(runs, name)(*arguments, **options, **WALD)
    assert_spread(table["estimate"], table["se"])


@pytest.mark.parametrize("xi", [None, 1 / 3])
def test_the_fit(runs, xi):
    table = runs.fit(threshold=1.5, xi=xi)
    assert_spread(table["xi"], table["xi_se"])
    assert_spread(table["scale"], table["scale_se"])


@pytest.mark.parametrize(
    ("method", "shape", "k"),
    [("pickands", 1.5, 400), ("pickands", 0.7, 400), ("moment", 1.5, K), ("moment", -0.5, 200)],
)
def test_the_shape_from_its_limits(method, shape, k, rng):
    values = 100 * (shape < 0) + rng.random((RUNS, N)) ** -shape / shape
    # So wide an interval reaches above 0, where the index shows the shape's upper limit.
    table = laws.columns(values).heavytail.tail_index(method=method, k=k, ci=1 - 1.24e-15)
    assert_spread(table["xi"], (1 / table["lower"] - table["xi"]) / 8)


@pytest.mark.parametrize(
    "options",
    [{"method": "block_means", "delta": 0.5}, {"method": "scen"}, {"method": "srcen"}],
    ids=str,
)
def test_block_methods(options, rng):
    runs = laws.columns(rng.pareto(1.2, (RUNS, 4000)))
    table = runs.heavytail.tail_index(**options, block=5, ci=0.95)
    assert_spread(table["estimate"], table["se"])


def test_the_extremal_index(rng):
    runs = laws.columns(laws.repeating(rng.random((RUNS, 4000)), 0.4, rng))
    table = runs.heavytail.extremal_index(k=200, ci=0.95)
    log_se = np.log(table["estimate"] / table["lower"]) / 1.96
    assert_spread(np.log(table["estimate"]), log_se, rel=0.15)


def test_slopes_totals_and_covariances(rng):
    x = rng.uniform(1, 5, 1000 * 400)
    y = pd.Series(x * (1 + rng.pareto(8, len(x))))
    stratum = np.repeat(np.arange(1000), 400)
    strata = pd.DataFrame({"x": x, "y": y.where(y.index % 2 == 0)}).groupby(stratum).heavytail
    slopes = strata.slope(y="y", x="x", **WALD)
    assert_spread(slopes["estimate"], slopes["se"], rel=0.12)
    for method in ("penalized", "least_squares", "expansion"):
        totals = strata.total(y="y", x="x", method=method, **WALD)
        assert_spread(totals["estimate"] - y.groupby(stratum).sum(), totals["se"], rel=0.12)
    covariances = strata.cov(**WALD).xs(("x", "y"), level=(1, 2))
    assert_spread(covariances["estimate"], covariances["se"], rel=0.12)


def test_the_scale_at_a_large_known_shape(rng):
    runs = laws.columns(rng.pareto(0.5, (RUNS, 300)))
    table = runs.heavytail.quantile(1 - 1e-3, k=290, xi=2, **WALD)
    assert_spread(table["estimate"], table["se"], rel=0.08)
