import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, stats

from tailaccessor import heavytail
from tests import oracles
from tests.seeds import generator


@settings(max_examples=80)
@given(
    st.floats(-0.9, 2.5),
    st.sampled_from([5, 7, 12, 16, 25, 60, 300]),
    st.integers(0, 10**6),
    st.booleans(),
)
def test_likelihood_is_never_below_scipys(shape, count, seed, lognormal):
    rng = generator(seed)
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
