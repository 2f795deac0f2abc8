import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, stats

from tailaccessor import HeavyTailWarning, heavytail
from tailaccessor.datasets import FlatPolynomial
from tests import oracles
from tests.benchmarks import laws

LIMITS = ["estimate", "lower", "upper"]


def limits(result):
    return result[LIMITS].to_numpy(float)


@st.composite
def samples(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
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
    shuffled = np.random.default_rng(0).permutation(values)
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
def test_the_estimate_lies_within_its_limits(values):
    estimate, lower, upper = limits(heavytail(values).mean(ci=0.95))
    assert not lower > estimate
    assert not upper < estimate
    assert np.isnan(lower) == (np.isfinite(values).sum() < 30)


@pytest.mark.parametrize("name", laws.LAWS)
def test_default_coverage(name, rng):
    law = laws.LAWS[name]
    table = laws.columns(law.draw(rng, (500, 1000))).heavytail.mean(ci=0.95)
    assert laws.coverage(table, law.mean) > 0.92


@pytest.mark.parametrize("name", laws.FILES)
def test_default_coverage_on_real_data(name, data, rng):
    law = laws.from_values(laws.last_column(name))
    assert (
        laws.coverage(laws.columns(law.draw(rng, (1000, 1000))).heavytail.mean(ci=0.95), law.mean)
        >= 0.88
    )


def test_error_is_below_the_sample_means(rng):
    runs = laws.columns(laws.PARETO.draw(rng, (1000, 1000)))
    assert laws.rmse(runs.heavytail.mean(ci=0.95)["estimate"], 3) < 0.8 * laws.rmse(runs.mean(), 3)


@pytest.mark.parametrize("interval", ["wald", "paper", "bootstrap", "subsample"])
def test_coverage_of_the_other_intervals(interval, rng):
    law = FlatPolynomial(0.3)
    table = laws.columns(law.sample((200, 2000), rng)).heavytail.mean(ci=0.95, interval=interval)
    assert laws.coverage(table, law.mean) > 0.9
    assert np.median(table["upper"] - table["lower"]) < 2


@pytest.mark.parametrize("interval", ["bootstrap", "subsample"])
def test_resampling_in_blocks(interval, rng):
    runs = laws.columns(laws.dependent_series(rng, 150, 2000)["MA(3)"])
    blocks, single = (
        runs.heavytail.mean(ci=0.95, interval=interval, dependence=lag, method="sample")
        for lag in (3, 0)
    )
    assert laws.coverage(blocks, 3) > 0.87 > laws.coverage(single, 3)


def test_rng_seeds_the_resampling(pareto):
    first, again, other = (
        pareto.heavytail.mean(ci=0.9, interval="bootstrap", rng=seed)["upper"]
        for seed in (1, np.random.default_rng(1), 2)
    )
    assert first == again != other


def test_coverage_under_dependence(rng):
    for name, series in laws.dependent_series(rng, 400, 5000).items():
        runs = laws.columns(series).set_axis(pd.date_range("2000", periods=5000))
        table = runs.heavytail.mean(ci=0.95)
        assert laws.coverage(table, 3) >= 0.92, name
        if name == "independent":
            assert laws.finite_share(table) > 0.82
            assert (table["dependence"] == 0).mean() > 0.9
        else:
            assert laws.coverage(runs.heavytail.mean(ci=0.95, dependence=0), 3) < 0.9


def test_sandwich_of_the_sample_mean(rng):
    values = laws.arma(rng.normal(size=700), ma=[1, 1])
    values[::7] = np.nan  # the gaps must stay open
    centred = np.nan_to_num(values - np.nanmean(values))
    ratio = 1 + 2 * sum(centred[lag:] @ centred[:-lag] for lag in (1, 2)) / (centred @ centred)
    result = heavytail(values).mean(method="sample", ci=0.95, interval="wald", dependence=2)
    assert result["se"] == approx(stats.sem(values, nan_policy="omit") * np.sqrt(ratio))
    assert result["dependence"] == 2


def test_a_lag_near_n_is_not_taken_at_its_word(pareto):
    assert pareto.heavytail.mean(ci=0.9, dependence=10**6)["dependence"] == 750


def test_automatic_lag_counts_leading_autocorrelations(rng):
    values = pd.Series(rng.pareto(2, 20_000)).rolling(14).max().dropna()
    marks = (values > values.nlargest(738).iloc[-1]).to_numpy(float)
    marks -= marks.mean()
    lag = (
        next(
            h
            for h in range(1, 140)
            if marks[h:] @ marks[:-h] <= 2 / np.sqrt(len(marks)) * (marks @ marks)
        )
        - 1
    )
    assert values.heavytail.mean(ci=0.95, dependence="auto")["dependence"] == lag > 8


def test_known_shape(rng):
    table = laws.columns(laws.PARETO.draw(rng, (500, 300))).heavytail.mean(ci=0.95, xi=2 / 3)
    assert laws.finite_share(table) == 1
    assert laws.coverage(table, 3) > 0.93
    assert (table["xi"] == 2 / 3).all()


def test_pooled_shape(rng, recwarn):
    scales = rng.uniform(1, 100, 150)
    runs = laws.columns(laws.PARETO.draw(rng, (150, 300))) * scales
    table = runs.heavytail.mean(ci=0.95, xi="pooled")
    assert not recwarn.list
    assert table["xi"].to_numpy() == approx(2 / 3, abs=0.05)
    assert laws.finite_share(table) == 1
    assert laws.coverage(table, 3 * scales) > 0.92
    assert laws.median_error(table["estimate"] / scales, 3) < 0.85 * laws.median_error(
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


def test_cap_formula(rng):
    values, cap = rng.pareto(0.9, 2000), 300
    threshold, excess = oracles.top(values, 200)
    shape, scale = oracles.gpd_fit(excess, room=cap - threshold)
    e = integrate.quad(stats.genpareto(shape, scale=scale).sf, 0, cap - threshold)[0]
    assert heavytail(values).mean(k=200, cap=cap) == approx(
        oracles.replaced(values, threshold, e).mean(), rel=1e-6
    )


def test_cap_coverage(rng):
    table = laws.columns(rng.pareto(0.9, (1000, 500))).heavytail.mean(ci=0.95, cap=1e4)
    assert laws.coverage(table, (10_001**0.1 - 1) / 0.1) >= 0.92
    assert laws.finite_share(table) == 1


def test_threshold_rises_past_a_body_that_does_not_fit(rng):
    values = np.r_[rng.uniform(0, 10, 4880), 10 + 50 * rng.pareto(3, 120)]
    result = heavytail(values).mean(ci=0.95)
    assert result["n_tail"] <= 120
    assert result["status"] in ("ok", "light")
    assert heavytail(values).mean(k=293, ci=0.95)["status"] in ("poor_fit", "infinite")


@pytest.mark.parametrize("rule", ["ks", "reiss_thomas", "stability"])
def test_coverage_of_each_rule(rule, rng):
    table = laws.columns(laws.PARETO.draw(rng, (200, 1000))).heavytail.mean(ci=0.95, threshold=rule)
    assert laws.coverage(table, 3) > 0.88


def test_describe(pareto):
    summary, mean = pareto.heavytail.describe(), pareto.heavytail.mean(ci=0.95)
    assert limits(summary) == approx(limits(mean))
    assert summary[["n", "sample_mean", "tail_index", "top_share"]].tolist() == approx(
        [
            3000,
            pareto.mean(),
            pareto.heavytail.tail_index(),
            pareto.nlargest(30).sum() / pareto.sum(),
        ]
    )
    assert (-pareto).heavytail.describe()["tail_index"] == approx(summary["tail_index"])
