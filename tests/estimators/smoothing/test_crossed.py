"""The parts of the model of several keys, against dense matrices, loops and SciPy's optimiser."""

from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from scipy import optimize

from tailaccessor.estimators.smoothing import crossed, mixed_model, several_keys, sparse_groups
from tailaccessor.estimators.smoothing.contrasts import MainEffects
from tailaccessor.estimators.smoothing.mixed_model import Component
from tailaccessor.estimators.smoothing.neighbours import Chain, Key, Positions
from tailaccessor.estimators.smoothing.terms import terms_of

SHAPE = 6, 5, 2
G = np.prod(SHAPE)
LEVELS = np.indices(SHAPE).reshape(3, -1)
EVERY = np.ones(G, dtype=bool)


def named(level):
    return Key(level, np.full(len(level), np.nan))


KEYS = [named(LEVELS[0]), Key(LEVELS[1], LEVELS[1] ** 2.0), named(LEVELS[2])]
CHAIN = Chain.of(Positions(np.arange(G), np.full(G, np.nan)), EVERY)[0]


@pytest.fixture
def table(rng):
    """True values with main effects alone, what is observed of them, and its variance."""
    truth = sum(rng.normal(0, 1, size)[level] for size, level in zip(SHAPE, LEVELS, strict=True))
    noise = rng.uniform(0.02, 0.2, G)
    return truth, rng.normal(truth, noise**0.5), noise


def test_the_variances_maximise_the_restricted_likelihood(table, monkeypatch):
    monkeypatch.setattr(mixed_model, "_PRIOR_DF", 1e-9)
    monkeypatch.setattr(mixed_model, "_STEPS", 100)
    _, x, noise = table
    z = np.hstack([np.ones((G, 1)), np.eye(6)[LEVELS[0]], np.eye(5)[LEVELS[1]]])
    components = [Component(slice(1, 7), np.eye(6)), Component(slice(7, 12), np.eye(5))]
    found = mixed_model.fit(
        z.T / noise @ z, z.T @ (x / noise), components, np.ones(2), np.r_[1e4, np.zeros(11)]
    )

    def covariances(variances):
        prior = np.diag(np.r_[1e4, np.repeat(variances, [6, 5])])
        return prior, z @ prior @ z.T + np.diag(noise)

    def deviance(logs):
        total = covariances(np.exp(logs))[1]
        return np.linalg.slogdet(total)[1] + x @ np.linalg.solve(total, x)

    best = optimize.minimize(deviance, np.zeros(2), method="Nelder-Mead").x
    assert found.variances == approx(np.exp(best), rel=5e-3)
    prior, total = covariances(found.variances)
    gain = np.linalg.solve(total, z @ prior).T
    assert found.mean == approx(gain @ x, abs=1e-5)
    assert found.covariance == approx(prior - gain @ z @ prior, abs=1e-3)


def test_a_variance_stays_above_its_least():
    def variance(least):
        components = [Component(slice(0, 4), np.eye(4), least)]
        return mixed_model.fit(50 * np.eye(4), np.zeros(4), components, np.ones(1), np.zeros(4))[2]

    assert 0 < variance(0.0) < 0.2 / 50
    assert variance(2.0) == approx(2 / 50)


def test_kernels_are_centred_products(rng):
    units = rng.uniform(1, 9, G)
    terms = {term.keys: term for term in terms_of(KEYS, units)}
    assert list(terms) == [(2,), (1,), (0,), (1, 2), (0, 2), (0, 1)]

    def centred(kernel, level):
        less_average = np.eye(len(kernel)) - np.bincount(level, units) / units.sum()
        return less_average @ kernel @ less_average.T

    distance = np.abs(np.arange(5) ** 2 - np.arange(5)[:, None] ** 2) / 16
    ordered = [centred(one, LEVELS[1]) for one in (np.eye(5), *np.exp([-(distance**2), -distance]))]
    unordered = centred(np.eye(6), LEVELS[0])
    assert np.array(terms[0,].kernels()) == approx(unordered[None])
    assert np.array(terms[1,].kernels()) == approx(np.array(ordered))
    pairs = [np.kron(unordered, one) for one in ordered]
    assert np.array(terms[0, 1].kernels()) == approx(np.array(pairs))


def test_terms_that_say_nothing_are_left_out():
    def kept(*levels):
        return [term.keys for term in terms_of([named(one) for one in levels], np.ones(G))]

    assert kept(LEVELS[0], np.arange(G) % 10) == [(0,), (1,)]  # their pair is the group
    assert kept(LEVELS[0] // 3, LEVELS[0]) == [(0,), (1,)]  # nested
    assert kept(0 * LEVELS[0], np.arange(G)) == []


def test_the_first_block_leaves_each_group_out(table, rng):
    _, x, noise = table
    terms, covariate = terms_of(KEYS, np.ones(G)), rng.normal(size=G)
    block = crossed.JointBlock(terms, covariate, 1.0, 0.0)
    found, variances = block.predict(x, noise), iter(block.fit.variances)
    true = 100 + 0.3**2 * np.outer(covariate, covariate)
    for term in terms:
        for kernel in term.kernels():
            true += next(variances) * kernel[np.ix_(term.effect, term.effect)]
    for group in range(0, G, 7):
        rest = np.arange(G) != group
        gain = np.linalg.solve((true + np.diag(noise))[np.ix_(rest, rest)], true[group, rest])
        assert found.mean[group] == approx(gain @ x[rest], abs=1e-6)
        assert found.variance[group] == approx(true[group, group] - gain @ true[group, rest])


@pytest.mark.parametrize("room", [400, 8], ids=["together", "in blocks"])
def test_predictions_beat_the_observations_and_know_their_error(room, table, monkeypatch):
    monkeypatch.setattr(crossed, "_MOST_JOINT", room)
    truth, x, noise = table
    fit = crossed.CrossedFit(x, noise, EVERY, CHAIN, terms_of(KEYS, np.ones(G)))
    assert bool(fit.large) == (room == 8)
    squares = (fit.prediction.mean - truth) ** 2
    assert squares.mean() < 0.75 * noise.mean()
    assert 0.05 < np.mean(squares / fit.prediction.variance) < 1.6


def test_an_outlier_and_an_ignored_group_hardly_move_the_others(table):
    _, x, noise = table

    def predicted(observed, informs):
        terms = terms_of(KEYS, np.ones(G))
        return crossed.CrossedFit(observed, noise, informs, CHAIN, terms).prediction.mean

    moved, rest = x + 30 * (np.arange(G) == 0), np.arange(G) > 0
    without = predicted(x, rest)
    assert predicted(moved, rest) == approx(without, abs=0.05)
    assert np.abs(predicted(moved, EVERY) - without).mean() < 0.2


def test_contrasts_are_those_of_a_dense_posterior(table, rng):
    """The contrast is a regression coefficient of the true values, whose posterior is normal."""
    _, x, noise = table
    units, own = rng.uniform(1, 9, G), rng.uniform(0.05, 0.2, G)
    terms, prior_mean = terms_of(KEYS, units), rng.normal(0, 0.3, G)
    block = crossed.JointBlock(terms, np.zeros(G), 1.0, 0.0)
    block.predict(x - prior_mean, noise + own)
    remainder = crossed.Remainder(prior_mean, own, x - prior_mean, noise + own)
    fit = SimpleNamespace(joint=block, large={}, remainder=remainder)
    found = MainEffects(terms, units).contrasts(fit, terms[2], 0, np.zeros(6))

    true, variances = 100 + np.diag(own), iter(block.fit.variances)
    for term in terms:
        for kernel in term.kernels():
            true += next(variances) * kernel[np.ix_(term.effect, term.effect)]
    gain = np.linalg.solve(true + np.diag(noise), true).T
    dummies = [np.eye(size)[level][:, 1:] for size, level in zip(SHAPE, LEVELS, strict=True)]
    design = np.hstack([*dummies, np.ones((G, 1))])
    regress = np.linalg.solve(design.T * units @ design, design.T * units)[:5]
    assert found.mean[1:] == approx(regress @ (prior_mean + gain @ (x - prior_mean)), abs=5e-3)
    assert found.variance[1:] == approx(np.diag(regress @ (true - gain @ true) @ regress.T), 0.01)


def test_the_attenuation_is_a_slope_that_one_value_cannot_set(rng):
    predicted, n = rng.normal(0, 0.2, 4000), np.full(4000, 50)
    errors = rng.normal(0.8 * predicted, 0.2)
    slope, variance = several_keys._attenuation(predicted, errors, n)
    assert slope == approx(0.8, abs=0.06)
    assert variance**0.5 == approx(0.025, rel=0.3)
    errors[np.argmax(predicted)] = 1e6
    assert several_keys._attenuation(predicted, errors, n) == approx((1 / 3, 0.25**2), abs=0.01)


def test_the_pilot_finds_frequencies_and_severities(rng):
    terms = terms_of(KEYS, np.ones(G))
    factor, exposure = np.exp(LEVELS[0] / 5 - LEVELS[2] / 2), rng.uniform(2000, 8000, G)
    count = rng.poisson(0.1 * factor * exposure) * 1.0
    assert sparse_groups._frequency(count, exposure, terms) == approx(0.1 * factor, rel=0.2)
    total = count * 100 * factor * rng.lognormal(0, 0.05, G)
    assert sparse_groups._severity(total, count, terms) == approx(100 * factor, rel=0.2)
    total[0] *= 1e9
    assert sparse_groups._severity(total, count, terms)[1:] == approx(100 * factor[1:], rel=1.5)


def test_credibility_is_that_of_buehlmann_and_straub(rng):
    sizes = rng.uniform(5, 50, 20_000)
    sums = sizes * rng.normal(0, np.sqrt(0.25 + 3 / sizes))
    assert sparse_groups._half_credible(sums, sizes, 3.0) == approx(3 / 0.25, rel=0.08)
    assert sparse_groups._half_credible(0 * sums, sizes, 3.0) > 1e9
