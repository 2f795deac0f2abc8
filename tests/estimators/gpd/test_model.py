import numpy as np
import pytest
from scipy import stats

from tests import oracles
from tests.simulation import laws


@pytest.mark.slow
def test_a_mean_in_doubt_must_be_cleared_by_a_likelihood_ratio(rng):
    """A first fit has a shape above 1, and that at the higher threshold a shape below."""
    runs = laws.columns(rng.pareto(1.0, (400, 300)))
    first, table = runs.heavytail.fit(k=45), runs.heavytail.mean(ci=0.95, method="penalized")
    doubted = (first["xi"] > 1) & (first["gof_pvalue"] >= 0.05) & table["xi"].between(0, 1)
    assert doubted.sum() > 20
    for name, row in table[doubted].iterrows():
        excess = runs[name][runs[name] > row["threshold"]].to_numpy() - row["threshold"]
        best, at_one = (
            oracles.loglik(excess, shape, stats.genpareto.fit(excess, fc=shape, floc=0)[2])
            for shape in (row["xi"], 1.0)
        )
        margin = 2 * (best - at_one) - stats.chi2.ppf(0.95, 1)
        assert np.abs(margin) < 0.02 or (row["status"] == "infinite") == (margin < 0)
