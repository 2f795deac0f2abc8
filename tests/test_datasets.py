import numpy as np
from pytest import approx
from scipy import integrate, stats

from tailaccessor.datasets import FlatPolynomial, web_traffic


def test_the_law_is_that_of_the_thesis():
    heavy, light = FlatPolynomial(0.7), FlatPolynomial(0.3)
    assert (heavy.mean, heavy.tail_share, light.tail_share) == approx((15.7, 0.4, 0.23), rel=0.02)
    assert heavy.mean == approx(
        sum(integrate.quad(heavy.survival, *ends)[0] for ends in ((0, 10), (10, np.inf)))
    )
    assert stats.kstest(heavy.sample(20_000, rng=0), lambda x: 1 - heavy.survival(x)).pvalue > 0.01


def test_traffic_has_a_cycle_an_outage_and_its_true_mean():
    log = web_traffic(days=2, xi=0.2)
    counts = log.resample("10min").size()
    assert (counts == 0).sum() == 15
    assert (
        counts.between_time("14:00", "16:00").max()
        > 3 * counts.between_time("02:00", "04:00").min()
    )
    assert (log["bytes"] / log["true_mean"]).mean() == approx(1, abs=0.01)
    assert log.equals(web_traffic(days=2, xi=0.2))
