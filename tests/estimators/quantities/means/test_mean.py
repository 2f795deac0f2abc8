import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, stats

from tailaccessor import heavytail
from tailaccessor.datasets import FlatPolynomial
from tests import oracles
from tests.checks import assert_interval, limits
from tests.seeds import generator
from tests.simulation import laws


@st.composite
def samples(draw):
    rng = generator(draw(st.integers(0, 10**6)))
    n, index = draw(st.integers(1, 600)), draw(st.floats(0.7, 6))
    values = rng.standard_t(index, n) if draw(st.booleans()) else rng.pareto(index, n)
    values[rng.random(n) < draw(st.sampled_from([0, 0.3]))] = np.nan
    return values


def test_default_recipe(pareto):
    assert limits(pareto.heavytail.mean(k=400, ci=0.95)) == approx(
        oracles.mean_limits(pareto.to_numpy(), 400), rel=2e-4
    )


def test_pot_mean_and_its_two_variances(pareto):
    values, n, p = pareto.to_numpy(), 3000, 0.1
    threshold, excess = oracles.top(values, 300)
    shape, scale = oracles.gpd_fit(excess)
    data = oracles.replaced(values, threshold, scale / (1 - shape))
    assert pareto.heavytail.pot_mean(tail_fraction=0.1) == approx(data.mean())
    fit_error = p * scale**2 * (1 + shape) / (1 - shape) ** 4
    variances = {
        "wald": data.var(ddof=1) + fit_error * (1 - shape + 2 * shape**2),
        "paper": (values * (values <= threshold)).var(ddof=1)
        + p * (1 - p) * data.max() ** 2
        + fit_error * (1 + shape),
    }
    for interval, variance in variances.items():
        result = pareto.heavytail.pot_mean(k=300, ci=0.95, interval=interval)
        margin = oracles.Z * np.sqrt(variance / n)
        assert limits(result) == approx(data.mean() + np.array([0, -margin, margin]), rel=1e-5)


def test_two_tails_add(rng):
    values = rng.standard_t(1.8, 4000)
    shifts = [
        heavytail(values).pot_mean(threshold=level, tail=tail) - values.mean()
        for tail, level in (("lower", -3), ("upper", 3))
    ]
    assert heavytail(values).pot_mean(threshold=3) == approx(values.mean() + sum(shifts))
    assert heavytail(values).pot_mean(threshold=(-3, 3)) == heavytail(values).pot_mean(threshold=3)


def test_sample_method_is_the_usual_interval(pareto):
    margin = oracles.Z * stats.sem(pareto)
    assert limits(pareto.heavytail.mean(method="sample", ci=0.95)) == approx(
        pareto.mean() + np.array([0, -margin, margin])
    )


@given(samples(), st.sampled_from([1e-12, 3.7, 1e12]), st.sampled_from([0, 1e4]))
def test_scale_and_shift_equivariance(values, factor, shift):
    before = heavytail(values).mean(ci=0.9, tail="both")
    after = heavytail((values + shift) * factor).mean(ci=0.9, tail="both")
    assert after[["status", "n_tail"]].tolist() == before[["status", "n_tail"]].tolist()
    assert limits(after) / factor - shift == approx(limits(before), rel=1e-4, abs=1e-6, nan_ok=True)


@given(samples())
def test_mirror_equivariance(values):
    before, after = heavytail(values).mean(ci=0.9), heavytail(-values).mean(ci=0.9)
    assert -limits(after)[[0, 2, 1]] == approx(limits(before), rel=1e-8, nan_ok=True)
    assert after["status"] == before["status"]


@given(samples(), st.sampled_from(["profile", "bootstrap", "subsample"]))
def test_row_order_changes_nothing(values, interval):
    shuffled = generator().permutation(values)
    results = [heavytail(one).mean(ci=0.9, interval=interval, rng=1) for one in (values, shuffled)]
    pd.testing.assert_series_equal(*results)


@given(
    st.lists(samples(), min_size=2, max_size=4),
    st.sampled_from(["profile", "bootstrap", "subsample"]),
)
def test_a_group_equals_the_same_values_alone(groups, interval):
    options = {"ci": 0.9, "interval": interval, "dependence": "auto", "rng": 1}
    table = (
        pd.concat(dict(enumerate(map(pd.Series, groups))))
        .groupby(level=0)
        .heavytail.mean(**options)
    )
    for (_, row), values in zip(table.iterrows(), groups, strict=True):
        alone = heavytail(values).mean(**options)
        assert row["status"] == alone["status"]
        assert row.drop("status").tolist() == approx(
            alone.drop("status").tolist(), rel=1e-6, nan_ok=True
        )


@given(samples())
def test_a_higher_level_gives_wider_limits(values):
    narrow, wide = (limits(heavytail(values).mean(ci=ci)) for ci in (0.8, 0.99))
    if np.isfinite(values).sum() < 30:
        assert np.isnan([narrow[1:], wide[1:]]).all()
        return
    for end, outward in ((1, -1), (2, 1)):
        assert outward * wide[end] > outward * narrow[end] or wide[end] == outward * np.inf


@pytest.mark.parametrize("name", laws.LAWS)
def test_default_coverage(name, rng):
    law = laws.LAWS[name]
    table = laws.columns(law.draw(rng, (500, 1000))).heavytail.mean(ci=0.95)
    assert_interval(table, law.mean, covers=0.92, length=2.5, finite=0.1)


@pytest.mark.parametrize("name", laws.FILES)
def test_default_coverage_on_real_data(name, data, rng):
    law = laws.from_values(laws.last_column(name))
    table = laws.columns(law.draw(rng, (1000, 1000))).heavytail.mean(ci=0.95)
    seldom_finite = name in ("French motor claims", "wildfires")
    assert_interval(table, law.mean, covers=0.88, finite=None if seldom_finite else 0.1, length=2)


def test_error_is_below_the_sample_means(rng):
    runs = laws.columns(laws.PARETO.draw(rng, (1000, 1000)))
    assert laws.rmse(runs.heavytail.mean(ci=0.95)["estimate"], 3) < 0.8 * laws.rmse(runs.mean(), 3)


@pytest.mark.parametrize("interval", ["wald", "paper", "bootstrap", "subsample"])
def test_coverage_of_the_other_intervals(interval, rng):
    law = FlatPolynomial(0.3)
    table = laws.columns(law.sample((300, 2000), rng)).heavytail.mean(ci=0.95, interval=interval)
    assert_interval(table, law.mean, covers=0.89)


def test_known_shape(rng):
    table = laws.columns(laws.PARETO.draw(rng, (500, 300))).heavytail.mean(ci=0.95, xi=2 / 3)
    assert laws.finite_share(table) == 1
    assert_interval(table, 3, covers=0.92)
    assert (table["xi"] == 2 / 3).all()


def test_cap_formula(rng):
    values, cap = rng.pareto(0.9, 2000), 300
    threshold, excess = oracles.top(values, 200)

    def mean_excess(room):
        shape, scale = oracles.gpd_fit(excess, room=room)
        return integrate.quad(stats.genpareto(shape, scale=scale).sf, 0, room)[0]

    # The estimate is the largest that this cap gives, or a lower one that lies on a value.
    lower_caps = np.sort(excess[excess < cap - threshold])[-8:]
    e = max(map(mean_excess, [cap - threshold, *lower_caps]))
    assert heavytail(values).mean(k=200, cap=cap) == approx(
        oracles.replaced(values, threshold, e).mean(), rel=1e-6
    )


def test_cap_coverage(rng):
    table = laws.columns(rng.pareto(0.9, (1000, 500))).heavytail.mean(ci=0.95, cap=1e4)
    assert_interval(table, (10_001**0.1 - 1) / 0.1, covers=0.92, length=2)
    assert laws.finite_share(table) == 1


def test_a_tail_that_is_light_only_at_its_end_allows_for_a_shape_of_a_half():
    def grid(count):
        return (np.arange(count) + 0.5) / count

    # A heavy stretch, which fails the fit test, below 25 values that look exponential.
    values = np.r_[grid(900), 1 + grid(75) ** 6, 2 + 40 * stats.genpareto.ppf(grid(25), -0.1)]
    result = heavytail(values).mean(ci=0.95)
    k = result["n_tail"]
    assert (result["status"], k) == ("light", 25)
    threshold, excess = oracles.top(values, k)
    scale = stats.genpareto.fit(excess, fc=0.5, floc=0)[2]
    high = 2 * scale * np.exp(oracles.Z * np.sqrt(2 / k))
    body = oracles.Z * stats.sem(oracles.replaced(values, threshold, excess.mean()))
    assert result["upper"] == approx(
        values.mean() + np.hypot(body, k / 1000 * (high - excess.mean())), rel=1e-3
    )


def test_limits_at_a_known_shape(pareto):
    values = pareto.to_numpy()
    threshold, excess = oracles.top(values, 300)
    e = stats.genpareto.fit(excess, fc=0.7, floc=0)[2] / 0.3
    data = oracles.replaced(values, threshold, e)
    high = e * np.exp(oracles.Z * np.sqrt(2.4 / 300))
    modelled = data.mean() + np.hypot(oracles.Z * stats.sem(data), 0.1 * (high - e))
    assert pareto.heavytail.mean(k=300, xi=0.7, ci=0.95)["upper"] == approx(
        max(modelled, values.mean() + oracles.Z * stats.sem(values)), rel=1e-4
    )


def test_paper_bs_variance_is_its_sandwich(rng):
    values = laws.arma(1 + rng.pareto(2.5, 5200), ma=[1, 1, 1])
    threshold, excess = oracles.top(values, 500)
    (shape, scale), p, beyond = oracles.gpd_fit(excess), 0.1, values > threshold
    grown = 1 + shape * np.maximum(values - threshold, 0) / scale
    scores = beyond * np.array(
        [
            (1 - (1 + shape) / grown) / shape,
            (np.log(grown) - (1 + shape) * (1 - 1 / grown)) / shape**2,
        ]
    )
    inverse = (1 + shape) * np.array([[2, -1], [-1, 1 + shape]])
    terms = np.vstack([values * ~beyond, beyond, inverse @ scores / p])
    terms -= terms.mean(axis=1, keepdims=True)
    lagged = sum(terms[:, lag:] @ terms[:, :-lag].T for lag in (1, 2, 3))
    covariance = (terms @ terms.T + lagged + lagged.T) / 5000**2
    e = scale / (1 - shape)
    slopes = np.array([1, threshold + e, p * e, p * e / (1 - shape)])
    found = heavytail(values).pot_mean(k=500, ci=0.95, interval="paper", dependence=3)
    assert found["se"] ** 2 == approx(slopes @ covariance @ slopes, rel=1e-3)
