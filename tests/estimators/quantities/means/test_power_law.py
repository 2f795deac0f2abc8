import pytest
from pytest import approx

from tailaccessor import heavytail
from tests.checks import assert_interval, limits
from tests.estimators.powerlaw.samples import FRECHET_GRID
from tests.simulation import laws


def test_peng_vectors():
    def peng(interval):
        return heavytail(FRECHET_GRID).mean(method="peng", k=200, ci=0.95, interval=interval)

    assert limits(peng("profile")) == approx([2.794089, 2.324876, 3.889046], abs=1e-5)
    assert (peng("wald")["se"], peng("paper")["se"]) == approx((0.315954, 0.342242), abs=1e-5)


@pytest.mark.parametrize("interval", ["profile", "wald"])
@pytest.mark.parametrize("method", ["peng", "bias_reduced", "corrected_hill"])
def test_coverage_of_the_power_law_means(method, interval, rng):
    law = laws.LAWS["Frechet 1.7"]
    table = laws.columns(law.draw(rng, (200, 1000))).heavytail.mean(
        method=method, ci=0.95, interval=interval
    )
    assert_interval(table, law.mean, covers=0.86)


def test_power_law_means_take_two_tails(rng):
    runs = laws.columns(rng.standard_t(1.7, (200, 2000)))
    table = runs.heavytail.mean(method="peng", ci=0.95)
    assert_interval(table, 0, covers=0.9, length=3.5)
    assert (-runs).heavytail.mean(method="peng", ci=0.95)["upper"].tolist() == approx(
        (-table["lower"]).tolist()
    )
