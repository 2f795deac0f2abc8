"""Borrowed means against plain versions of their equations, with SciPy's GPD on a grid."""

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

from tailaccessor.engine import steps
from tailaccessor.engine.requests.parsing import make_request
from tailaccessor.engine.segments import Segments
from tailaccessor.estimators.shrinkage import pooling
from tailaccessor.estimators.shrinkage.borrowing import Extremes, GroupTails
from tailaccessor.estimators.shrinkage.calibration import MeanExcesses
from tailaccessor.estimators.shrinkage.stages import BlockPrior
from tailaccessor.samples.sample import Sample
from tests.seeds import generator

REQUEST = make_request("mean", {"borrow": True, "ci": 0.9, "tail": "upper", "dependence": 0})
SIZES = np.array([150, 200, 300, 400, 600, 900])
SHAPES = np.linspace(-0.5, 2.5, 121)


class Scene:
    """Groups of unequal sizes and scales, with what the library makes of them."""

    def __init__(self):
        rng = generator()
        laws = [stats.genpareto(0.3, scale=scale) for scale in (1, 5, 2, 1, 3, 2)]
        # The quantiles are jittered and not drawn, so that no seed gives an outlier.
        self.groups = [
            law.ppf((np.arange(n) + rng.uniform(0.1, 0.9, n)) / n)
            for law, n in zip(laws, SIZES, strict=True)
        ]
        values = np.full((len(SIZES), SIZES.max()), np.nan)
        values[np.arange(SIZES.max()) < SIZES[:, None]] = np.concatenate(self.groups)
        options, sample = REQUEST.options, Sample(values)
        with np.errstate(all="ignore"):
            priors = steps.fit_prior(REQUEST, Segments.whole(values)).tails
            self.prior = priors[1]
            extremes = Extremes.of(sample, options, 1, np.ones(len(SIZES)))
            self.tails = GroupTails.of(extremes, self.prior, options)
            self.posteriors = self.tails.posteriors(self.prior)
            self.means = MeanExcesses.of(self.tails, self.prior, self.posteriors)
            self.result = REQUEST.estimator_with_prior(BlockPrior(priors, {}), sample, options)
        pairs = zip(self.groups, self.tails.threshold, strict=True)
        self.excesses = [x[x > u] - u for x, u in pairs]
        self.k = np.array([len(y) for y in self.excesses])


@pytest.fixture(scope="module")
def scene():
    return Scene()


@pytest.fixture(scope="module")
def grids(scene):
    """Each group's scales, and its joint posterior as (shape, scale). Then the common prior."""
    scales = [np.median(y) * np.geomspace(0.1, 12, 150) for y in scene.excesses]
    likelihoods = [
        special.softmax(stats.genpareto.logpdf(y[:, None, None], SHAPES[:, None], 0, s).sum(axis=0))
        for y, s in zip(scene.excesses, scales, strict=True)
    ]
    wide = (1 + ((SHAPES - 0.25) / 1.2) ** 2) ** -3
    normals = [
        stats.norm.pdf(SHAPES, mu, tau)
        for mu in SHAPES[SHAPES < 1.61]
        for tau in (0.03, 0.06, 0.1, 0.15, 0.22, 0.32, 0.45)
    ]
    candidates = np.array([0.98 * one / one.sum() + 0.02 * wide / wide.sum() for one in normals])
    marginals = np.array([candidates @ one.sum(axis=1) for one in likelihoods])
    posteriors = []
    for group, likelihood in enumerate(likelihoods):
        prior = np.delete(marginals, group, axis=0).prod(axis=0) @ candidates
        posteriors.append(prior[:, None] * likelihood / (prior @ likelihood).sum())
    common = marginals.prod(axis=0) @ candidates
    return scales, posteriors, common / common.sum()


def test_all_groups_get_one_tail_fraction(scene):
    fraction = np.exp(np.average(np.log(SIZES), weights=SIZES)) ** (-1 / 3)
    assert scene.prior.fraction == approx(fraction)
    assert list(scene.k) == list(np.ceil(fraction * SIZES))
    assert scene.prior.mean_positive == approx(np.concatenate(scene.groups).mean())


def test_the_prior_and_the_posteriors_are_those_of_the_hierarchical_model(scene, grids):
    scales, posteriors, common = grids
    assert np.cumsum(scene.prior.shapes.probabilities) == approx(np.cumsum(common), abs=0.01)
    largest, shape = max(x.max() for x in scene.groups), SHAPES[:, None] + 1e-9
    for group, (scale, posterior) in enumerate(zip(scales, posteriors, strict=True)):
        median = np.interp(0.5, np.cumsum(posterior.sum(axis=1)), SHAPES + 0.0125)
        assert scene.result.xi[group] == approx(median, abs=0.005)

        limit, y = largest - scene.tails.threshold[group], scene.excesses[group]
        beyond = stats.genpareto.sf(limit, shape, 0, scale)
        limited = (scale - (scale + shape * limit) * beyond) / (1 - shape)  # E min(Y, limit)
        modelled = np.exp((posterior * np.log(limited)).sum())
        assert scene.means.modelled[group] == approx(modelled, rel=0.005)
        expected = len(y) * (posterior * stats.genpareto.sf(y.max(), shape, 0, scale)).sum()
        assert scene.means.expected_beyond[group] == approx(expected, rel=0.03)


def calibration(scene):
    """Return p, c, and the calibrated and benchmarked mean excesses."""
    k, m, beyond = scene.k, scene.means.modelled, scene.means.expected_beyond
    o = np.array([y.mean() for y in scene.excesses])
    truncated, whole = stats.expon.pdf(beyond, scale=4), stats.expon.pdf(beyond)
    shares = np.linspace(0.01, 0.99, 50)
    weights = [stats.beta.pdf(s, 1, 4) * np.prod(s * truncated + (1 - s) * whole) for s in shares]
    share = np.average(shares, weights=weights)
    p = share * truncated / (share * truncated + (1 - share) * whole)
    c = np.average(o / m, weights=(1 - p) * k)
    calibrated = p * o + (1 - p) * c * m
    direction = (1 - p) * m**2
    return p, c, calibrated, calibrated + direction * (k @ (o - calibrated)) / (k @ direction)


def test_the_mean_excesses_are_calibrated_and_benchmarked(scene):
    p, c, calibrated, benchmarked = calibration(scene)
    assert scene.means.own_weight(scene.prior) == approx(p)
    assert scene.prior.factor == approx(c)
    assert np.array(scene.means.estimates(scene.prior)) == approx(
        np.array([calibrated, benchmarked])
    )


def test_the_limits_add_their_errors(scene):
    p, c, calibrated, benchmarked = calibration(scene)
    z, result = stats.norm.ppf(0.95), scene.result
    region = scene.posteriors.shrunk.region(z)
    limit = scene.means.limit
    beyond = stats.genpareto.sf(limit, region.shape, 0, region.scale)
    limited = (region.scale - (region.scale + region.shape * limit) * beyond) / (1 - region.shape)
    quantiles = region.extremes(limited)
    for i, (x, u, y) in enumerate(zip(scene.groups, result.threshold, scene.excesses, strict=True)):
        replaced = np.where(x > u, u + benchmarked[i], x)
        assert result.estimate[i] == approx(replaced.mean())
        body = stats.t.ppf(0.95, len(x) - 1) * stats.sem(replaced)
        height = replaced.mean() - x.min()
        for end, side in enumerate((-1, 1)):
            own = c * abs(quantiles[end][i] - scene.means.modelled[i])
            own = max(own, p[i] * z * y.std() / len(y) ** 0.5)
            common = (scene.prior.factor_limits[end] - 1) * calibrated[i]
            tail = np.hypot(own, common) + max(side * (calibrated[i] - benchmarked[i]), 0)
            logs = body / height, np.log(1 + side * len(y) / len(x) * tail / height)
            expected = x.min() + height * np.exp(side * np.hypot(*logs))
            assert (result.lower, result.upper)[end][i] == approx(expected)


def test_pooling_finds_the_peak_of_a_profile_between_its_grid_points():
    peaks, heights = np.array([[0.03], [0.77], [1.83]]), np.array([[-1.0], [2.0], [0.5]])
    profiles = heights - 40 * (pooling._SHAPES - peaks) ** 2
    assert pooling._group_maxima(profiles) == approx(heights[:, 0])
    assert pooling._peak(profiles[1]) == approx((0.77, 2.0, 80.0), abs=1e-3)
