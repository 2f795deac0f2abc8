"""No interval lacks a term of its error.

Coverage shows a missing term only where that term is large. These tests tie each interval to
something exact instead: to itself at another level, and to its standard error, which
test_standard_errors.py holds to the real spread.
"""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special, stats

from tailaccessor.estimators import dependence
from tests.checks import limits, limits_of
from tests.seeds import generator
from tests.simulation import laws

N, K = 20_000, 2000
ONE_SIGMA, TWO_SIGMAS = special.erf(np.array([1, 2]) / np.sqrt(2))
RUNS = laws.columns(1 + generator().pareto(3, (9, N))).heavytail
TWINS = laws.columns(np.tile(1 + generator().pareto(3, N), (2, 1))).heavytail
MAXIMA = laws.columns(stats.genextreme.rvs(-0.1, size=(3, 2000), random_state=generator()))

CASES = [
    ("mean", (), {"k": 300}),
    ("mean", (), {"k": K}),
    ("mean", (), {"k": 100, "method": "peng"}),
    ("mean", (), {"k": K, "method": "peng"}),
    ("quantile", (0.5,), {"k": K}),
    ("quantile", (0.92,), {"k": K}),
    ("quantile", (0.999,), {"k": K}),
    ("quantile", (0.999,), {"k": K, "xi": 1 / 3}),
    ("quantile", (0.92,), {"k": K, "method": "corrected_hill"}),
    ("quantile", (0.999,), {"k": K, "method": "corrected_hill"}),
    ("expected_shortfall", (0.3,), {"k": 300}),
    ("expected_shortfall", (0.99,), {"k": K}),
    ("exceedance_probability", (1.2,), {"k": K}),
    ("exceedance_probability", (3,), {"k": K}),
    ("layer", (1, 1), {"k": K}),
    ("layer", (2, 30), {"k": K}),
    ("layer", (1, 100), {"k": 100}),
    ("tail_index", (), {"k": K, "method": "hill"}),
    ("tail_index", (), {"k": 8000, "method": "gpd"}),
    ("tail_constant", (), {"k": K, "method": "hill"}),
]
POOLED = [("quantile", (q,), {"k": K, "xi": "pooled"}) for q in (0.99, 0.99999)]
BORROWED = [
    ("mean", (), {"k": 100, "borrow": True}),
    ("mean", (), {"k": K, "borrow": True}),
    ("quantile", (0.999,), {"k": K, "borrow": True}),
]


def arms(table):
    estimate, lower, upper = limits(pd.DataFrame(table)).T
    return np.array([estimate - lower, upper - estimate])


@pytest.fixture
def fourfold(monkeypatch):
    """Any lag at all makes each variance four times as large."""
    for name in ("serial_design_effect", "cautious_design_effect"):
        monkeypatch.setattr(dependence, name, lambda lag, *_: np.where(lag > 0, 4.0, 1.0))


@pytest.mark.usefixtures("fourfold")
@pytest.mark.parametrize("interval", ["profile", "wald"])
@pytest.mark.parametrize(("name", "arguments", "options"), CASES, ids=str)
def test_four_times_the_variance_is_twice_the_score(name, arguments, options, interval):
    method, options = getattr(RUNS, name), {**options, "interval": interval}
    dependent = method(*arguments, ci=ONE_SIGMA, dependence=1, **options)
    independent = method(*arguments, ci=TWO_SIGMAS, **options)
    assert np.median(arms(dependent) / arms(independent), axis=1) == approx(1, abs=0.08)


@pytest.mark.usefixtures("fourfold")
@pytest.mark.parametrize(("name", "arguments", "options"), BORROWED, ids=str)
def test_the_same_with_borrowing(name, arguments, options):
    method = getattr(RUNS, name)
    dependent = method(*arguments, ci=ONE_SIGMA, dependence=1, **options)
    independent = method(*arguments, ci=TWO_SIGMAS, **options)
    # What the prior leaves open does not grow with the dependence.
    expected = 1 if name == "mean" else 0.85
    assert np.median(arms(dependent) / arms(independent), axis=1) == approx(expected, abs=0.13)


@pytest.mark.usefixtures("fourfold")
@pytest.mark.parametrize(
    ("data", "name", "arguments", "options", "fields"),
    [
        (RUNS, "fit", (), {"k": K}, ["xi", "scale"]),
        (TWINS, "fit", (), {"k": K, "xi": "pooled"}, ["xi"]),
        (MAXIMA.heavytail, "fit", (), {"method": "gev"}, ["xi", "scale", "loc"]),
        (MAXIMA.heavytail, "quantile", (0.99,), {"method": "gev"}, [None]),
        (MAXIMA.heavytail, "exceedance_probability", (4,), {"method": "gev"}, [None]),
        (MAXIMA.heavytail, "trend", (), {"method": "gev", "on": np.arange(2000)}, [None]),
        (RUNS, "trend", (), {"k": K, "on": np.arange(N)}, [None, "rate"]),
        (RUNS, "quantile", (0.999,), {"k": K, "on": np.arange(N), "at": 0}, [None]),
    ],
)
def test_the_same_for_fits_and_trends(data, name, arguments, options, fields):
    dependent = getattr(data, name)(*arguments, ci=ONE_SIGMA, dependence=1, **options)
    independent = getattr(data, name)(*arguments, ci=TWO_SIGMAS, **options)
    for field in fields:
        found, expected = (
            arms(limits_of(one, field) if field else one) for one in (dependent, independent)
        )
        assert found == approx(expected, rel=0.2)


@pytest.mark.usefixtures("fourfold")
def test_the_same_where_the_sample_means_own_interval_is_the_wider(rng):
    values = pd.Series(np.r_[rng.exponential(size=N), 300.0]).heavytail
    dependent = values.mean(ci=ONE_SIGMA, dependence=1, xi=0.1, k=K)
    assert dependent["upper"] == approx(values.mean(ci=TWO_SIGMAS, xi=0.1, k=K)["upper"])


@pytest.mark.usefixtures("fourfold")
def test_the_same_for_a_comparison(rng):
    groups = pd.Series(rng.exponential(size=N)).groupby(np.arange(N) % 2).heavytail
    dependent = groups.compare(borrow=True, ci=ONE_SIGMA, dependence=1)
    assert arms(dependent) == approx(arms(groups.compare(borrow=True, ci=TWO_SIGMAS)), rel=0.05)


@pytest.mark.parametrize(("name", "arguments", "options"), [*CASES, *POOLED], ids=str)
def test_in_long_samples_every_interval_is_its_standard_error(name, arguments, options):
    default, wald = (
        getattr(RUNS, name)(*arguments, ci=ONE_SIGMA, interval=interval, **options)
        for interval in ("profile", "wald")
    )
    # The interval of a mean also holds that of the sample mean.
    most = 1.3 if name == "mean" else 1.08
    assert 0.94 < np.median(arms(default).mean(axis=0) / wald["se"]) < most


def test_a_layers_body_has_its_own_dependence(rng):
    # Only values below 1 repeat, so the exceedances are independent and the payments are not.
    values = np.repeat(rng.random((300, 500)), 4, axis=1)
    values = np.where(rng.random(values.shape) < 0.03, 1 + rng.pareto(3, values.shape), values)
    table = laws.columns(values).heavytail.layer(0, 1.2, threshold=1.0, dependence=20, ci=0.95)
    assert np.median(arms(table)) == approx(1.96 * table["estimate"].std(), rel=0.2)


def test_a_layer_that_the_data_run_through_holds_their_own_interval(rng):
    values = rng.lognormal(0, 2, (50, 3000))
    found = laws.columns(values).heavytail.layer(5, 10, k=1500, ci=0.95)
    own = stats.ttest_1samp(np.clip(values - 5, 0, 10), 0, axis=1).confidence_interval()
    assert (found["lower"] <= own.low * 1.001).all()
    assert (found["upper"] >= own.high / 1.001).all()


@pytest.mark.parametrize("level", [0.8, 0.99])
def test_the_limits_of_a_trend_in_maxima_are_where_its_test_turns(level, rng):
    x = np.linspace(0, 1, 20)
    maxima = pd.Series(stats.genextreme.ppf((rng.permutation(20) + 0.5) / 20, -0.1))
    found = maxima.heavytail.trend(on=x, method="gev", ci=level)
    for end in ("lower", "upper"):
        tilted = (maxima - found[end] * x).heavytail.trend(on=x, method="gev")
        assert tilted["pvalue"] == approx(1 - level, rel=0.03)


@pytest.mark.slow
def test_a_pooled_shapes_error_passes_to_the_scale(rng):
    runs = (laws.columns(rng.pareto(3, (2, 1000))) for _ in range(300))
    table = pd.concat(one.heavytail.fit(xi="pooled", threshold=0.0) for one in runs)
    own = table["scale"] ** 2 * (1 + 2 * table["xi"]) / 1000
    shared = (table["scale"] * table["xi_se"] / (1 + table["xi"])) ** 2
    assert (table["scale_se"] ** 2).to_numpy() == approx((own + shared).to_numpy())
    assert table["scale_se"].median() == approx(table["scale"].std(), rel=0.15)


@pytest.mark.parametrize("spreads", [(1, 3), (3, 1)])
def test_a_comparison_takes_the_larger_of_welchs_and_students_errors(spreads, rng):
    arms_values = [
        spread * rng.uniform(-1, 1, n) for spread, n in zip(spreads, (4000, 400), strict=True)
    ]
    values = pd.concat(map(pd.Series, arms_values), keys=["A", "B"])
    found = values.groupby(level=0).heavytail.compare(borrow=True, threshold=(-9.0, 9.0))
    tests = (stats.ttest_ind(*arms_values, equal_var=equal) for equal in (True, False))
    widest = max(np.ptp(test.confidence_interval()) for test in tests)
    assert arms(found).sum() == approx(widest, rel=0.02)


def test_the_extremal_index_allows_for_waits_that_vary_more_than_the_models(rng):
    # Exceedances come at a rate that changes slowly.
    rate = np.exp(1.2 * rng.standard_normal((300, 200))).repeat(100, axis=1)
    runs = laws.columns(rng.random(rate.shape) ** (1 / rate))
    table = runs.heavytail.extremal_index(k=2000, ci=ONE_SIGMA)
    log_se = np.log(table["estimate"] / table["lower"])
    assert (log_se > 1.05 * np.sqrt((2 / table["estimate"] - 1) / 2000)).mean() > 0.5
