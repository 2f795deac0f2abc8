import numpy as np
import pandas as pd
from pytest import approx
from scipy import stats

from tailaccessor import heavytail
from tailaccessor.estimators.powerlaw.second_order import second_order
from tailaccessor.samples.sample import Sample
from tests import oracles
from tests.checks import limits
from tests.estimators.powerlaw.samples import FRECHET_GRID, shape
from tests.simulation import laws


def test_hill_references(danish, data):
    assert shape(danish, method="hill", k=109) == approx(0.631218, abs=1e-6)
    for file, k, value in (("secura_re.csv", 95, 0.271087), ("soa_medical.csv", 486, 0.359266)):
        assert shape(pd.read_csv(data / file).iloc[:, -1], method="hill", k=k) == approx(
            value, abs=1e-6
        )


def test_plain_formulas(pareto):
    values, k = pareto.to_numpy(), 200
    logs, ordered, rank = (
        oracles.log_excesses(values, k),
        np.sort(values)[::-1],
        np.arange(1, k + 1),
    )
    spacings = rank * np.log(ordered[:k] / ordered[1 : k + 1])
    contrast = (2 * rank - k - 1) * spacings
    expected = {
        "hill": logs.mean(),
        "ratio": logs.mean(),
        "moment": 1 + logs.mean() + 0.5 / (logs.mean() ** 2 / np.mean(logs**2) - 1),
        "gomes_martins": spacings.mean()
        - np.mean(rank * spacings) * contrast.sum() / (rank * contrast).sum(),
        "pickands": np.log2(
            (ordered[k - 1] - ordered[2 * k - 1]) / (ordered[2 * k - 1] - ordered[4 * k - 1])
        ),
        "gpd": oracles.gpd_fit(oracles.top(values, k)[1])[0],
    }
    assert {method: shape(values, method=method, k=k) for method in expected} == approx(expected)


def test_corrected_hill_vectors():
    second = second_order(Sample(FRECHET_GRID[None, :]))
    assert (second.rho[0], second.beta[0]) == approx((-1.223942, 0.888860), abs=1e-5)
    assert heavytail(FRECHET_GRID).tail_index(ci=0.95)["n_tail"] == 177
    assert shape(FRECHET_GRID, k=200) == approx(0.665702, abs=1e-5)
    result = heavytail(FRECHET_GRID).mean(method="corrected_hill", k=200, ci=0.95)
    assert limits(result) == approx([2.663813, 2.265169, 3.473818], abs=1e-5)


def test_novak_variance_thinning_and_berry_esseen(rng):
    values = laws.repeating(np.abs(rng.standard_cauchy(40_000)), 0.5, rng)
    above = values > 4
    logs = np.log(values / 4) * above
    a, count = logs.sum() / above.sum(), above.sum()
    sigma = np.sqrt(np.sum((logs - a * above).reshape(-1, 40).sum(axis=1) ** 2) / count)
    assert (sigma / a) ** 2 == approx(2 / 0.5 - 1, rel=0.15)
    ratio = {"method": "ratio", "threshold": 4, "ci": 0.95}
    assert heavytail(values).tail_index(**ratio, block=40, interval="wald")["se"] == approx(
        sigma / np.sqrt(count) / a**2
    )
    assert heavytail(values).tail_index(**ratio, thin=10)["xi"] == approx(
        logs[9::10].sum() / above[9::10].sum()
    )
    reach = -stats.norm.ppf(0.025 - 0.8 / np.sqrt(count)) / np.sqrt(count)
    assert limits(heavytail(values).tail_index(**ratio, interval="paper")) == approx(
        np.array([1, 1 - reach, 1 + reach]) / a
    )
    short = heavytail(values[:2000]).tail_index(**ratio, interval="paper")
    assert (short["lower"], short["upper"]) == (0, np.inf)


def test_the_variance_of_the_corrected_hill_index():
    second = second_order(Sample(FRECHET_GRID[None, :]))
    rho, beta = second.rho[0], second.beta[0]
    # Hill's bias is beta times `weight`. The estimate of beta, from all n values, has the
    # variance and the covariance with Hill's relative error that follow.
    weight = 0.2**-rho / (1 - rho)
    of_beta = (1 - 2 * rho) * ((1 - rho) / rho) ** 2 / 1000
    with_hill = (1 - 2 * rho) * (1 - rho) / rho**2 / 1000
    relative = 1 / 200 + 2 * weight * with_hill - weight**2 * of_beta + (weight * beta) ** 2
    result = heavytail(FRECHET_GRID).tail_index(k=200, ci=0.95, interval="wald")
    assert result["se"] == approx(result["estimate"] * np.sqrt(relative))
