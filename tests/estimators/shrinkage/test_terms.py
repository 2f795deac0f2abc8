"""Each part of what groups learn from each other, and each term of a borrowed mean's error."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tailaccessor.engine import steps
from tailaccessor.engine.requests.parsing import make_request
from tailaccessor.engine.segments import Segments
from tailaccessor.estimators.shrinkage import shape_prior
from tailaccessor.estimators.shrinkage.borrowing import Extremes, GroupTails
from tailaccessor.estimators.shrinkage.shape_prior import ShapePrior
from tailaccessor.estimators.shrinkage.stages import BlockPrior
from tailaccessor.samples.sample import Sample
from tests.checks import limits
from tests.simulation import laws

REQUEST = make_request("mean", {"borrow": True, "ci": 0.95, "tail": "upper"})


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(all="ignore"):
        yield


def fit_prior(values, request=REQUEST):
    return steps.fit_prior(request, Segments.whole(values)).tails


def estimate(values, tails, **changes):
    """The result, as if the upper tail had been learned with these changes."""
    priors = BlockPrior(tails | {1: replace(tails[1], **changes)}, {})
    return REQUEST.estimator_with_prior(priors, Sample(values), REQUEST.options)


def test_a_groups_prior_is_what_the_other_groups_alone_would_give(rng):
    values = np.array([stats.genpareto(xi).rvs(400, random_state=rng) for xi in (0.1, 0.2, 0.9)])
    prior = fit_prior(values)[1]

    def likelihoods(groups):
        extremes = Extremes.of(Sample(groups), REQUEST.options, 1, np.ones(len(groups)))
        return GroupTails.of(extremes, prior, REQUEST.options).likelihood.flat()

    every = np.ones(len(values), dtype=bool)
    found = prior.shapes.leave_one_out(likelihoods(values), every)[-1]
    others = ShapePrior.given(shape_prior.log_marginal(likelihoods(values[:-1]), every[:-1]))
    expected = others.weights @ others.candidates
    assert found / found.sum() == approx(expected / expected.sum(), abs=1e-4)


@pytest.mark.slow
def test_the_mean_is_called_infinite_only_when_that_is_fairly_sure(rng):
    def infinite(shape):
        runs = (stats.genpareto(shape).rvs((3, 400), random_state=rng) for _ in range(30))
        tables = (laws.columns(one).heavytail.mean(borrow=True, ci=0.5) for one in runs)
        return np.mean([table["status"] == "infinite" for table in tables])

    assert infinite(0.9) < 0.15
    assert infinite(1.8) > 0.7


def test_the_error_of_the_common_factor_widens_every_group(rng):
    values = 1 + rng.pareto(3, (20, 4000))
    tails = fit_prior(values)
    assert tails[1].factor_limits[0] < 0.99 < 1.01 < tails[1].factor_limits[1]
    sure, unsure = (
        estimate(values, tails, factor_limits=ends) for ends in ((1.0, 1.0), (0.8, 1.4))
    )
    in_tail = np.maximum(values - sure.threshold[:, None], 0).mean()
    for end, error in (("lower", 0.2), ("upper", 0.4)):
        before, after = (getattr(one, end) - one.estimate for one in (sure, unsure))
        assert np.sqrt(after**2 - before**2).mean() == approx(error * in_tail, rel=0.1)


def test_the_common_factor_is_as_uncertain_as_the_mean_of_all_excesses(rng):
    values = rng.exponential(size=(100, 1000))
    prior = fit_prior(values)[1]
    assert np.ptp(prior.factor_limits) == approx(2 * 1.96 / np.sqrt(prior.n_excesses), rel=0.15)


def test_dependence_makes_the_common_factor_less_certain(rng):
    values = rng.exponential(size=(100, 1000))
    request = make_request("mean", {"borrow": True, "ci": 0.95, "dependence": 12})
    repeated = values.repeat(4, axis=1) * (1 + 1e-6 * rng.random((100, 4000)))
    prior = fit_prior(repeated, request)[1]
    assert np.ptp(prior.factor_limits) == approx(2 * 1.96 / np.sqrt(prior.n_excesses / 4), rel=0.25)


def test_the_step_that_serves_the_sum_only_widens(rng):
    values = 1 + rng.pareto(3, (20, 4000))
    tails = fit_prior(values)
    still, moved = (
        estimate(values, tails, tilt=0.0, normaliser=normaliser) for normaliser in (1.0, 2.0)
    )
    shift = moved.estimate - still.estimate
    assert ((moved.lower - still.lower) < 0.3 * shift).all()


def test_a_group_that_overrules_the_model_is_as_uncertain_as_its_sample_mean(rng):
    values = rng.lognormal(size=(30, 500))
    values[0, 0] = 1e7
    result = laws.columns(values).heavytail.mean(borrow=True, ci=0.95).iloc[0]
    assert result["upper"] - result["estimate"] == approx(1.96 * stats.sem(values[0]), rel=0.1)


def test_short_groups_take_the_average_dependence(rng):
    values = 1 + rng.pareto(3, (20, 4000))
    tails = fit_prior(values)
    plain, dependent = (
        estimate(values, tails, design_effect=c, factor_limits=(1, 1)) for c in (1.0, 4.0)
    )
    ratio = (dependent.upper - dependent.lower) / (plain.upper - plain.lower)
    assert np.median(ratio) == approx(2, rel=0.12)


def test_groups_without_a_tail_get_students_limits(rng):
    values = 100.0 + rng.permuted(np.tile(np.arange(12) % 2, (8, 1)), axis=1)
    values[:, 0] = 90
    found = limits(laws.columns(values).heavytail.mean(borrow=True, ci=0.95, tail="both"))
    expected = stats.ttest_1samp(values, 0, axis=1).confidence_interval()
    assert found[:, 2] - found[:, 1] == approx(expected.high - expected.low, rel=0.01)


def test_a_pooled_shape_is_as_uncertain_as_its_groups_differ(rng):
    shapes = np.linspace(0.1, 0.9, 16)
    values = stats.genpareto(shapes[:, None]).rvs((16, 3000), random_state=rng)
    fit = laws.columns(values).heavytail.fit(xi="pooled", threshold=0.0)
    assert fit["xi_se"][0] == approx(stats.sem(shapes), rel=0.2)


def test_overlapping_windows_pool_each_value_once(rng):
    values = laws.columns([rng.pareto(2, 6000)])[0]
    apart, overlapping = (
        values.rolling(500, step=step).heavytail.fit(xi="pooled", threshold=0.0)["xi_se"].iloc[-1]
        for step in (500, 50)
    )
    assert overlapping == approx(apart, rel=0.4)
