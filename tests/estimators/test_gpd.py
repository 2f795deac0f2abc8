import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, stats

from tailaccessor import heavytail
from tailaccessor.estimators.gpd import goodness_of_fit
from tailaccessor.estimators.gpd.likelihood import Excesses, fit_gpd
from tests import oracles
from tests.benchmarks import laws


def assert_reference(fit, count, scale, scale_se, shape, shape_se, deviance):
    assert fit["n_tail"] == count
    assert (fit["scale"], fit["xi"], -2 * fit["loglik"]) == approx(
        (scale, shape, deviance), abs=1e-5
    )
    assert (fit["scale_se"], fit["xi_se"]) == approx((scale_se, shape_se), rel=2e-3)
    assert fit["status"] == "ok"


def test_danish_reference(danish):
    assert_reference(
        danish.heavytail.fit(threshold=10), 109, 6.975468, 1.1135, 0.496986, 0.13628, 749.78598
    )
    assert_reference(
        danish.heavytail.fit(threshold=20), 36, 9.635133, 2.8977, 0.684152, 0.27507, 284.36892
    )


def test_rain_reference(rain):
    assert_reference(
        rain.heavytail.fit(threshold=30), 152, 7.440269, 0.9587, 0.184499, 0.10123, 970.18744
    )


def test_fort_collins_reference(data):
    fit = pd.read_csv(data / "fort_collins_precip.csv")["prec_in"].heavytail.fit(threshold=0.395)
    assert_reference(fit, 1061, 0.322476, 0.01573, 0.211912, 0.03840, 170.15654)


@settings(max_examples=80)
@given(
    st.floats(-0.9, 2.5),
    st.sampled_from([5, 7, 12, 16, 25, 60, 300]),
    st.integers(0, 10**6),
    st.booleans(),
)
def test_likelihood_is_never_below_scipys(shape, count, seed, lognormal):
    rng = np.random.default_rng(seed)
    excess = (
        rng.lognormal(0, 1 + shape, count)
        if lognormal
        else stats.genpareto.rvs(shape, size=count, random_state=rng)
    )
    fit = heavytail(np.r_[excess, np.zeros(30)]).fit(threshold=0)
    theirs, _, scale = stats.genpareto.fit(excess, floc=0)
    assert fit["xi"] >= -1
    if fit["xi"] > -1:
        assert fit["loglik"] == approx(oracles.loglik(excess, fit["xi"], fit["scale"]), abs=1e-7)
    if theirs > -1:
        assert fit["loglik"] >= oracles.loglik(excess, theirs, scale) - 1e-8


@pytest.mark.parametrize("nudge", [0, 1e-8, -1e-8])
def test_shape_zero_is_the_exponential_limit(nudge):
    # The score for the shape vanishes at 0 when the mean square is twice the squared mean.
    base = stats.expon.ppf((np.arange(200) + 0.5) / 200)
    power = optimize.brentq(
        lambda p: np.mean(base ** (2 * p)) / np.mean(base**p) ** 2 - 2 - nudge, 0.9, 1.1, xtol=1e-15
    )
    excess = base**power
    fit = heavytail(excess).fit(threshold=0)
    assert (fit["xi"], fit["scale"]) == approx((0, excess.mean()), abs=1e-6)
    third = np.mean((excess / excess.mean()) ** 3)
    covariance = np.linalg.inv(200 * np.array([[2 * third / 3 - 2, 1], [1, 1]]))
    assert (fit["xi_se"], fit["scale_se"] / fit["scale"]) == approx(
        np.sqrt(np.diag(covariance)), rel=1e-5
    )


def test_profile_limits_of_the_shape(pareto):
    fit = pareto.heavytail.fit(k=200, ci=0.95)
    excess = oracles.top(pareto.to_numpy(), 200)[1]
    for end in ("xi_lower", "xi_upper"):
        scale = stats.genpareto.fit(excess, fc=fit[end], floc=0)[2]
        assert fit["loglik"] - oracles.loglik(excess, fit[end], scale) == approx(
            oracles.Z**2 / 2, abs=1e-3
        )
    limits = oracles.profile_limits(excess, fit["scale"], lambda scale, _: scale, shapes=(0.01, 2))
    assert (fit["scale_lower"], fit["scale_upper"]) == approx(limits, rel=1e-4)


def test_values_at_a_cap_are_censored(pareto):
    fit = pareto.heavytail.fit(threshold=4, cap=25)
    excess = pareto[pareto > 4].to_numpy() - 4
    assert (fit["xi"], fit["scale"]) == approx(oracles.gpd_fit(excess, room=21), rel=1e-5)
    assert fit["loglik"] == approx(oracles.loglik(excess, fit["xi"], fit["scale"], 21))
    assert fit["status"] == "ok"


@pytest.mark.parametrize("shape", [-0.2, 0, 0.5, 1.5])
def test_known_shape(shape, rng):
    excess = stats.genpareto.rvs(shape, size=100, random_state=rng)
    fit = heavytail(excess).fit(threshold=0, xi=shape)
    assert (fit["xi"], fit["xi_se"]) == (shape, 0)
    assert fit["scale"] == approx(stats.genpareto.fit(excess, fc=shape, floc=0)[2], rel=1e-3)


def test_anderson_darling_statistic(pareto):
    excess = np.sort(oracles.top(pareto.to_numpy(), 101)[1])
    excesses = Excesses.over(excess[None, ::-1], np.zeros(1))
    with np.errstate(all="ignore"):
        fit = fit_gpd(excesses)
        ours = goodness_of_fit.anderson_darling_statistic(excesses, fit)[0]
    cdf = stats.genpareto.cdf(excess, fit.shape[0], scale=fit.scale[0] * excess[-1])
    plain = -101 - np.mean((2 * np.arange(1, 102) - 1) * (np.log(cdf) + np.log(1 - cdf[::-1])))
    assert ours == approx(plain)


@pytest.mark.parametrize("cap", [None, 10])
@pytest.mark.parametrize("shape", [0, 0.7])
def test_the_fit_test_holds_its_level(shape, cap, rng):
    runs = laws.columns(stats.genpareto.rvs(shape, size=(2000, 200), random_state=rng))
    pvalues = runs.heavytail.fit(threshold=0, cap=cap)["gof_pvalue"]
    # The critical values are those of uncensored data, and too strict when many are censored.
    assert 0.03 < (pvalues < 0.05).mean() < (0.07 if cap is None else 0.13)


def test_ks_rule_passes_scipys_test(rng):
    values = np.r_[rng.uniform(0, 10, 4800), 10 + 30 * rng.pareto(2, 200)]
    fit = heavytail(values).fit(threshold="ks")
    excess = values[values > fit["threshold"]] - fit["threshold"]
    assert fit["n_tail"] < 293
    assert fit["gof_pvalue"] == approx(
        stats.kstest(excess, "genpareto", (fit["xi"], 0, fit["scale"])).pvalue, abs=0.02
    )
    assert fit["gof_pvalue"] > 0.05


@pytest.mark.parametrize("interval", ["profile", "wald"])
@pytest.mark.parametrize("theta", [1, 0.5])
def test_coverage_of_shape_and_scale(interval, theta, rng):
    runs = laws.columns(
        laws.repeating(stats.genpareto.rvs(0.5, size=(300, 3000), random_state=rng), theta, rng)
    )
    fit = runs.heavytail.fit(threshold=4, ci=0.95, interval=interval, dependence="auto")
    for name, truth in (("xi", 0.5), ("scale", 3)):
        assert (
            0.89 < ((fit[f"{name}_lower"] < truth) & (truth < fit[f"{name}_upper"])).mean() < 0.99
        )
