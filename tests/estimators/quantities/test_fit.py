import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from tests import oracles
from tests.checks import assert_interval, limits_of
from tests.simulation import laws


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


@pytest.mark.parametrize("interval", ["profile", "wald"])
@pytest.mark.parametrize("theta", [1, 0.5])
def test_coverage_of_shape_and_scale(interval, theta, rng):
    runs = laws.columns(
        laws.repeating(stats.genpareto.rvs(0.5, size=(300, 3000), random_state=rng), theta, rng)
    )
    fit = runs.heavytail.fit(threshold=4, ci=0.95, interval=interval, dependence="auto")
    for name, truth in (("xi", 0.5), ("scale", 3)):
        assert_interval(limits_of(fit, name), truth, covers=0.88)
