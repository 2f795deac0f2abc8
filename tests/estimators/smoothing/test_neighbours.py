"""The banded predictions, against dense matrices that leave each group out in turn."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tailaccessor.estimators.smoothing import neighbours
from tailaccessor.estimators.smoothing.neighbours import Chain, Mixture, Positions

G, RHO, LENGTH, SIGMA = 14, 0.8, 2.5, 0.7


@pytest.fixture
def scene(rng):
    series, position = np.arange(G) // 5, np.cumsum(rng.integers(1, 4, G)) * 1.0
    chain, _ = Chain.of(Positions(series, position), np.ones(G, dtype=bool))
    columns, noise = np.array([rng.normal(size=G), np.ones(G), rng.normal(size=G)]), rng.random(G)
    process = neighbours._AR1.along(chain.steps, RHO, LENGTH, 1.0)

    def covariance(kappa, sigma=SIGMA):
        """Of the true values. A constant of huge variance stands for a flat prior."""
        same, usual = series == series[:, None], np.median(np.diff(position)[np.diff(series) == 0])
        along = np.exp(-np.abs(position - position[:, None]) / usual / LENGTH) * same
        line = 1e6 + neighbours.SLOPE_SD**2 * np.outer(columns[2], columns[2])
        return sigma**2 * (RHO * along + (1 - RHO) * np.eye(G)) + kappa**2 * same + line

    def model(sigma=SIGMA):
        return neighbours._Model(columns, noise, chain, process, sigma)

    return columns[0], noise, covariance, model


@pytest.mark.parametrize("kappa", [0.0, 1.3])
def test_each_prediction_is_that_of_the_other_groups(kappa, scene):
    observed, noise, covariance, model = scene
    found, true = model().predict(kappa), covariance(kappa)
    for row in range(G):
        others = np.arange(G) != row
        weights = np.linalg.solve((true + np.diag(noise))[others][:, others], true[others, row])
        assert found.mean[row] == approx(weights @ observed[others], abs=1e-5)
        assert found.variance[row] == approx(true[row, row] - weights @ true[others, row], rel=1e-5)


def test_models_are_weighed_by_their_marginal_likelihood(scene):
    observed, noise, covariance, model = scene
    points = [(0.0, 0.2), (0.0, 2.0), (0.5, 0.2), (3.0, 1.0)]
    found = np.array([model(sigma).loglik(kappa) for kappa, sigma in points])
    dense = [stats.multivariate_normal(cov=covariance(*one) + np.diag(noise)) for one in points]
    expected = np.array([law.logpdf(observed) for law in dense])
    assert found - found[0] == approx(expected - expected[0], abs=1e-4)


def test_a_mixture_has_the_moments_of_its_components(rng):
    weights, means, variances = rng.random((3, 6))
    mixture = Mixture()
    for one in zip(np.log(weights) - 900, means, variances, strict=True):
        mixture.add(*one)
    mean = np.average(means, weights=weights)
    assert mixture.mean == approx(mean)
    assert mixture.variance == approx(np.average(variances + (means - mean) ** 2, weights=weights))
