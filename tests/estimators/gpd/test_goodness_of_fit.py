import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tailaccessor import heavytail
from tailaccessor.estimators.gpd import goodness_of_fit
from tailaccessor.estimators.gpd.likelihood import Excesses, fit_gpd
from tests import oracles
from tests.simulation import laws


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


@pytest.mark.parametrize(("options", "level"), [({}, 0.05), ({"k": 100}, 0.01)], ids=str)
def test_how_often_a_true_gpd_is_doubted(options, level, rng):
    fits = laws.columns(rng.pareto(2, (3000, 1000))).heavytail.fit(**options)
    doubted = (fits["n_tail"] < 100) | (fits["status"] == "poor_fit")
    assert doubted.mean() == approx(level, abs=3.5 * np.sqrt(level / 3000))


@pytest.mark.parametrize("shape", [-0.2, 0.0, 0.5])
def test_a_given_shape_has_a_test_of_its_own(shape, pareto, rng):
    runs = laws.columns(stats.genpareto(shape).rvs((2000, 200), random_state=rng))
    assert 0.03 < (runs.heavytail.fit(threshold=0, xi=shape)["gof_pvalue"] < 0.05).mean() < 0.07
    wrong = pareto.heavytail.fit(xi=min(shape, 0.05))
    assert (wrong["gof_pvalue"] < 0.001, wrong["status"]) == (True, "poor_fit")
