import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tailaccessor import heavytail
from tests.checks import assert_interval
from tests.estimators.powerlaw.samples import shape
from tests.simulation import laws


def test_moment_growth_formulas(rng):
    values = 3 * rng.standard_cauchy(1000)

    def centred(block, side, every_part):
        parts = np.log((block.reshape(side, side) ** 2).sum(axis=1))
        return (np.log(np.sum(block**2)) - (parts.mean() if every_part else parts[0])) / (
            2 * np.log(side)
        )

    basic = np.log(np.sum(values**2)) / (2 * np.log(1000))
    assert (shape(values, method="ms"), shape(values, method="bas")) == approx((basic, basic))
    assert shape(values, method="bas", order=2) == approx(
        np.log(np.sum(values**4)) / (4 * np.log(1000))
    )
    for name, every_part in (("cen", False), ("rcen", True)):
        assert shape(values[:900], method=name) == approx(centred(values[:900], 30, every_part))
        each = [centred(block, 7, every_part) for block in values[:980].reshape(20, 49)]
        result = heavytail(values).tail_index(method=f"s{name}", block=7, ci=0.95)
        assert 1 / result["estimate"] == approx(np.mean(each))
        assert 1 / result["lower"] == approx(
            np.mean(each) + stats.t.ppf(0.975, 19) * stats.sem(each)
        )


def test_srcen_reaches_the_printed_error_and_covers(rng):
    runs = laws.columns(rng.standard_cauchy((1000, 1000))).heavytail
    assert laws.rmse(runs.tail_index(method="srcen", block=7), 1) == approx(0.088, rel=0.2)
    for method in ("scen", "srcen"):
        assert_interval(runs.tail_index(method=method, ci=0.95), 1, covers=0.88)


@pytest.mark.parametrize("method", ["ms", "bas", "scen", "rcen", "srcen"])
def test_saturation_is_a_status(method, rng):
    assert (
        heavytail(rng.normal(size=5000)).tail_index(method=method, ci=0.9)["status"] == "at_bound"
    )
