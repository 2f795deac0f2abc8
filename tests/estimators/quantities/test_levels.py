import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from tailaccessor import heavytail
from tests import oracles
from tests.checks import assert_interval, limits
from tests.simulation import extremes, laws


def test_danish_references(danish):
    assert danish.heavytail.quantile(0.999, threshold=10) == approx(94.29, rel=1e-3)
    assert danish.heavytail.expected_shortfall(0.999, threshold=10) == approx(191.37, rel=2e-3)


def test_rain_references(rain):
    assert rain.heavytail.return_level(36_500, threshold=30) == approx(106.3, abs=0.1)
    assert rain.heavytail.extremal_index(threshold=30) == approx(0.941940, abs=1e-6)
    dated = rain.set_axis(pd.date_range("1914", periods=len(rain)))
    for span in ("36500D", pd.Timedelta(days=36_500), np.timedelta64(36_500, "D")):
        assert dated.heavytail.return_level(span, threshold=30) == approx(106.3, abs=0.1)
    assert dated.heavytail.return_level("1000 years") == approx(
        rain.heavytail.return_level(365_250)
    )


def test_quantile_limits_add_the_profile_and_the_count(pareto):
    result = pareto.heavytail.quantile(0.999, k=300, ci=0.95)
    threshold, excess = oracles.top(pareto.to_numpy(), 300)
    shape, scale = oracles.gpd_fit(excess)
    height = stats.genpareto.isf(0.01, shape, scale=scale)
    high = oracles.profile_limits(
        excess, height, lambda value, shape: value * shape / (100**shape - 1)
    )[1]
    moved = stats.genpareto.isf(0.01 / np.exp(oracles.Z * np.sqrt(0.9 / 300)), shape, scale=scale)
    assert result["estimate"] == approx(threshold + height)
    assert result["upper"] == approx(
        threshold + height + np.hypot(high - height, moved - height), rel=1e-4
    )


def test_weissman_formula(pareto):
    values = pareto.to_numpy()
    expected = np.sort(values)[-301] * 100 ** oracles.log_excesses(values, 300).mean()
    assert pareto.heavytail.quantile(0.999, k=300, method="weissman") == approx(expected)


def test_inside_the_body_the_data_speak(pareto):
    assert pareto.heavytail.quantile([0.1, 0.5]).tolist() == approx(
        pareto.quantile([0.1, 0.5]).tolist()
    )
    assert pareto.heavytail.exceedance_probability(2) == (pareto > 2).mean()
    threshold, excess = oracles.top(pareto.to_numpy(), 100)
    shape, scale = oracles.gpd_fit(excess)
    upper_half = np.sort(oracles.replaced(pareto.to_numpy(), threshold, scale / (1 - shape)))[1500:]
    assert pareto.heavytail.expected_shortfall(0.5, k=100) == approx(upper_half.mean())


def test_probability_inverts_the_quantile(pareto):
    assert pareto.heavytail.exceedance_probability(pareto.heavytail.quantile(0.9995)) == approx(
        0.0005
    )


def test_the_lower_tail_mirrors_the_upper(pareto):
    up, down = pareto.heavytail, (-pareto).heavytail
    for name, high, low in (
        ("quantile", 0.999, 0.001),
        ("expected_shortfall", 0.99, 0.01),
        ("return_level", 5000, 5000),
    ):
        expected = getattr(up, name)(high, threshold=5, ci=0.9)[
            ["estimate", "upper", "lower", "threshold"]
        ]
        found = getattr(down, name)(low, threshold=-5, ci=0.9, tail="lower")[
            ["estimate", "lower", "upper", "threshold"]
        ]
        assert found.tolist() == approx((-expected).tolist())
    assert down.exceedance_probability(-50, tail="lower") == approx(up.exceedance_probability(50))
    assert down.extremal_index(tail="lower") == up.extremal_index()
    assert down.tail_constant(tail="lower") == up.tail_constant()


CASES = {
    "far quantile": (lambda a, **o: a.quantile(0.999, **o), 1000**0.4),
    "quantile near the threshold": (lambda a, **o: a.quantile(0.95, **o), 20**0.4),
    "median": (lambda a, **o: a.quantile(0.5, **o), 2**0.4),
    "quantile, wald": (lambda a, **o: a.quantile(0.99, interval="wald", **o), 100**0.4),
    "quantile, known shape": (lambda a, **o: a.quantile(0.999, xi=0.4, **o), 1000**0.4),
    "weissman": (lambda a, **o: a.quantile(0.999, method="weissman", **o), 1000**0.4),
    "weissman, paper": (
        lambda a, **o: a.quantile(0.999, method="weissman", interval="paper", **o),
        1000**0.4,
    ),
    "weissman, thinned": (
        lambda a, **o: a.quantile(0.999, method="weissman", thin=8, **o),
        1000**0.4,
    ),
    "bias reduced": (lambda a, **o: a.quantile(0.999, method="bias_reduced", **o), 1000**0.4),
    "corrected Hill": (lambda a, **o: a.quantile(0.999, method="corrected_hill", **o), 1000**0.4),
    "far shortfall": (lambda a, **o: a.expected_shortfall(0.995, **o), 200**0.4 / 0.6),
    "near shortfall": (lambda a, **o: a.expected_shortfall(0.7, **o), 0.3**-0.4 / 0.6),
    "far probability": (lambda a, **o: a.exceedance_probability(20, **o), 20**-2.5),
    "near probability": (lambda a, **o: a.exceedance_probability(1.5, **o), 1.5**-2.5),
}


@pytest.mark.parametrize("theta", [1, 0.5])
@pytest.mark.parametrize("case", CASES)
def test_coverage(case, theta, rng):
    estimate, truth = CASES[case]
    runs = laws.columns(laws.repeating(1 + rng.pareto(2.5, (200, 4000)), theta, rng))
    table = estimate(runs.heavytail, ci=0.95, dependence="auto")
    assert_interval(table, truth, covers=0.86, length=2)
    assert table["estimate"].median() == approx(truth, rel=0.3)


def test_shortfall_is_infinite_with_the_mean(rng):
    result = heavytail(rng.pareto(0.6, 3000)).expected_shortfall(0.99, ci=0.95)
    assert result[["estimate", "upper", "status"]].tolist() == [np.inf, np.inf, "infinite"]


def test_probability_past_the_end_of_a_bounded_tail(rng):
    result = heavytail(rng.beta(1, 3, 3000)).exceedance_probability(5, ci=0.95)
    assert result[["estimate", "lower", "upper"]].tolist() == approx([0, 0, 0], abs=1e-9)


def test_limits_inside_the_body_are_clopper_and_pearsons(pareto):
    exact = stats.binomtest(int((pareto > 2).sum()), 3000).proportion_ci(0.9)
    assert limits(pareto.heavytail.exceedance_probability(2, ci=0.9))[1:] == approx(exact)
    shares = stats.binomtest(1500, 3000).proportion_ci(0.9)
    assert limits(pareto.heavytail.quantile(0.5, ci=0.9))[1:] == approx(
        pareto.quantile(shares).tolist()
    )


def test_the_corrected_hill_quantile_removes_weissmans_bias():
    law = stats.invweibull(1.5)
    values = law.ppf((np.arange(20_000) + 0.5) / 20_000)
    corrected, plain = (
        heavytail(values).quantile(0.9999, method=method, k=6000) / law.ppf(0.9999) - 1
        for method in ("corrected_hill", "weissman")
    )
    assert abs(corrected) < 0.05 < 0.2 < plain


def test_novaks_limits_for_a_quantile(pareto):
    a = oracles.log_excesses(pareto.to_numpy(), 300).mean()
    reach = oracles.Z * a * np.sqrt((np.log(100) ** 2 + 1) / 300)
    result = pareto.heavytail.quantile(0.999, k=300, method="weissman", interval="paper", ci=0.95)
    assert limits(result) == approx(result["estimate"] / np.array([1, 1 + reach, 1 - reach]))


@pytest.mark.parametrize("name", ["Gumbel", "uniform", "normal"])
def test_short_records(name, rng):
    law = extremes.CONTINUOUS[name]
    runs = laws.columns(law.draw(rng, (400, 50))).heavytail
    for method, argument, truth in extremes.calls(law, 50).values():
        table = getattr(runs, method)(argument, ci=0.95)
        assert laws.coverage(table, truth) > 0.92
        assert (table["upper"] - table["lower"]).median() < 10 * truth


def test_the_limit_for_a_millennium_passes_the_record_of_48_years(rain):
    maxima = rain.groupby(np.arange(len(rain)) // 365.25).max()[:48]
    assert 1.1 * maxima.max() < maxima.heavytail.return_level(1000, ci=0.95)["upper"] < 1000


@pytest.mark.parametrize("options", [{}, {"k": 80}, {"borrow": True}, {"xi": "pooled"}], ids=str)
def test_a_quantile_models_the_tail_that_it_lies_in(options, rng):
    runs = laws.columns(rng.standard_t(3, (200, 1000))).heavytail
    both = runs.quantile([1e-4, 0.3, 0.9999], ci=0.95, **options)
    for q, tail in ((1e-4, "lower"), (0.3, "upper"), (0.9999, "upper")):
        named = runs.quantile(q, tail=tail, ci=0.95, **options)
        pd.testing.assert_frame_equal(both.xs(q, level="q"), named)
    if not options:
        assert_interval(both.xs(1e-4, level="q"), -22.2, covers=0.85, length=3)


def test_order_statistics_cannot_bound_a_quantile_beyond_them(pareto):
    assert (-pareto).heavytail.quantile(1e-5, tail="upper", ci=0.9)["lower"] == -np.inf
    assert (pareto - 1).heavytail.quantile(1e-7, ci=0.9)["lower"] >= 0
    assert pareto.heavytail.quantile(0.001, method="weissman") == approx(pareto.quantile(0.001))


@pytest.mark.parametrize("method", ["quantile", "expected_shortfall"])
def test_a_far_level_lies_beyond_the_threshold(method, rng):
    table = getattr(laws.columns(1 + rng.pareto(1, (500, 300))).heavytail, method)(0.9999, ci=0.95)
    assert (table["lower"] >= table["threshold"]).all()
