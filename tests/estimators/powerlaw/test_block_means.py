import numpy as np
from pytest import approx
from scipy import stats

from tailaccessor import heavytail
from tests.checks import assert_interval
from tests.simulation import laws


def test_block_means_formula_and_printed_medians(rng):
    runs = rng.pareto(1, (400, 1000))
    options = {"method": "block_means", "block": 5, "max_index": 1.5}
    level = 200 ** (0.9 / 1.5)
    share = (runs[0].reshape(-1, 5).mean(axis=1) > level).mean()
    assert heavytail(runs[0]).tail_index(**options) == approx(-np.log(share) / np.log(level))
    for delta, printed in ((0.1, 0.975), (0.5, 0.870)):
        table = laws.columns(runs).heavytail.tail_index(**options, delta=delta, ci=0.95)
        assert table["estimate"].median() == approx(printed, abs=0.035)
        # The limits are those of the index at this level, which is what the median estimates.
        assert_interval(table, printed, covers=0.88)
    assert heavytail(runs[0] * 1e-9).tail_index(**options, ci=0.9)[
        ["estimate", "status"]
    ].tolist() == [1.5, "at_bound"]


def test_block_means_test(pareto):
    share = (pareto.to_numpy().reshape(600, 5).mean(axis=1) > 600**0.5).mean()
    statistic = 600**0.25 * (-np.log(share) - 0.5 * np.log(600))
    result = pareto.heavytail.moment_test(1, method="block_means")
    assert (result["statistic"], result["pvalue"]) == approx((statistic, stats.norm.sf(statistic)))
