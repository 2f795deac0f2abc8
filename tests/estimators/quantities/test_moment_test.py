from pytest import approx

from tests.benchmarks import laws


def test_moment_test_level_power_and_units(rng):
    runs = laws.columns(laws.PARETO.draw(rng, (1000, 2000)))
    at_edge = runs.heavytail.moment_test(1.5)["pvalue"]
    assert 0.025 < (at_edge < 0.05).mean() < 0.08
    assert (runs.heavytail.moment_test(1)["pvalue"] < 0.05).mean() > 0.95
    assert (runs * 1e-6).heavytail.moment_test(1.5)["pvalue"].tolist() == approx(
        at_edge.tolist(), rel=1e-6
    )


def test_repeated_values_count_once(rng):
    runs = laws.columns(laws.repeating(laws.PARETO.draw(rng, (600, 8000)), 0.4, rng))
    assert (runs.heavytail.moment_test(1.5, dependence=10)["pvalue"] < 0.05).mean() < 0.13
    assert (runs.heavytail.moment_test(1.5)["pvalue"] < 0.05).mean() > 0.16
