"""Borrowed tails for quantiles, and for the other quantities that rest on the GPD alone.

The model is that of ``borrowing``. A mean is then calibrated to the data, which corrects a GPD that
fits badly. Nothing corrects a quantile in that way, and many groups would give a biased shape
narrow limits. So the common tail fraction is chosen by Lepski's (1990) method. Among the fractions
f, f/2, f/4 and so on, it is the largest f_j whose average shape satisfies

    |xi(f_j) - xi(f_l)| <= sqrt(2.5^2 Var xi(f_l) + 0.03^2)   for every smaller fraction f_l.

See docs/methods/borrowing.md.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from tailaccessor.core.options import MIN_EXCESSES, Options
from tailaccessor.core.results import Result
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence
from tailaccessor.estimators.gpd import goodness_of_fit
from tailaccessor.estimators.gpd.intervals import TailInterval
from tailaccessor.estimators.gpd.likelihood_region import likelihood_region
from tailaccessor.estimators.gpd.model import LEVEL_IF_PLACED, Tail, sides
from tailaccessor.estimators.gpd.piles import is_at_limit
from tailaccessor.estimators.gpd.posterior import Posterior
from tailaccessor.estimators.gpd.region import Region
from tailaccessor.estimators.shrinkage import borrowing, frozen, shape_prior
from tailaccessor.estimators.shrinkage.borrowing import Extremes, GroupTails, Posteriors
from tailaccessor.estimators.shrinkage.shape_prior import ShapePrior
from tailaccessor.estimators.shrinkage.stages import BlockPrior, PriorModel, Stage
from tailaccessor.numerics import cancellation
from tailaccessor.numerics.arrays import Bools, Floats, Ints
from tailaccessor.samples.sample import Sample

# The smallest fraction leaves a typical group this many excesses. Rounded up, that is one more than
# its scale needs.
_FEWEST_EXCESSES = 3.5
# Lepski's bound in standard errors. Over all fractions, a true GPD passes it in a few calls in 100.
_STANDARD_ERRORS = 2.5
# A change of shape that is always tolerated. It equals the smallest tau of the shape's prior.
_TOLERATED = 0.03


@dataclass(frozen=True)
class QuantilePrior(borrowing.ShrinkagePrior):
    """A ``ShrinkagePrior`` at the tail fraction that Lepski's method chose."""

    settled: bool = True  # false if the shape still changed at the smallest fraction


def _fractions(prior: QuantilePrior, options: Options) -> Floats:
    """Return the first pass's fraction and its halves. The user's own threshold does not move."""
    # The fraction n^(-1/3) leaves n^(2/3) excesses, which dependence makes worth fewer.
    room = 1 if options.rule.placed else prior.fraction**-2 / prior.design_effect / _FEWEST_EXCESSES
    return prior.fraction / 2.0 ** np.arange(int(np.log2(max(room, 1))) + 1)


def _summarise_fractions(
    extremes: Extremes, prior: QuantilePrior, options: Options
) -> tuple[dict[float, GroupTails], Floats]:
    """Return the block's tails at each fraction, and their log marginals as (fraction, prior)."""
    tails = {
        fraction: GroupTails.of(extremes, replace(prior, fraction=fraction), options)
        for fraction in _fractions(prior, options)
    }
    return tails, np.array([one.log_marginal() for one in cancellation.tracked(tails.values())])


def _choose_fraction(log_marginal: Floats, prior: QuantilePrior, options: Options) -> QuantilePrior:
    """Choose the largest fraction whose average shape no smaller fraction contradicts."""
    average, variance = shape_prior.average_shape(log_marginal)
    allowed = np.sqrt(_STANDARD_ERRORS**2 * variance + _TOLERATED**2)
    contradicted = np.triu(np.abs(average - average[:, None]) > allowed).any(axis=1)
    chosen = int(contradicted.argmin())
    return replace(
        prior,
        fraction=_fractions(prior, options)[chosen],
        shapes=ShapePrior.given(log_marginal[chosen]),
        settled=chosen == 0 or chosen < len(log_marginal) - 1,
    )


_LEPSKI = Stage(_summarise_fractions, operator.add, _choose_fraction)
PRIOR_MODEL = PriorModel(QuantilePrior, (borrowing.FIRST_PASS, _LEPSKI), cached=1)
# Alerts compare a bin with earlier ones, which share any bias. Their warm-up is short, and keeps
# the first fraction.
WARM_UP_MODEL = PriorModel(QuantilePrior, (borrowing.FIRST_PASS, borrowing.SHAPES))


@dataclass(frozen=True, kw_only=True)
class _BorrowedTail(Tail):
    """A tail that keeps its posterior's parts, since each quantity has its own design effect."""

    tails: GroupTails
    posteriors: Posteriors
    alone: Bools  # the groups that borrow nothing
    regions: dict[float, Region] = field(default_factory=dict)  # of those posteriors, by their z


def fitted(priors: BlockPrior, sample: Sample, options: Options) -> Tail:
    """Return each group's tail under its posterior. A list of levels shares it."""
    return priors.once("tail", partial(_fit, priors, sample, options))


def _fit(priors: BlockPrior, sample: Sample, options: Options) -> Tail:
    """Return each group's tail under its posterior, with the status from a test of its own fit."""
    prior, cached = priors.tails[1], priors.states.get(1)
    if cached is None:
        effect = dependence.of_clipped_values(sample, options, sides(sample, options)).for_fits
        tails = GroupTails.of(Extremes.of(sample, options, 1, effect), prior, options)
    else:
        tails = cached[prior.fraction]
    if not tails.modelled.size:
        return tails.tail(sample, 1, None)
    # Under very unequal sampling weights, a few rows of large weight decide the shape. The rows of
    # small weight beyond them may follow another, so such a group does not borrow.
    alone = sample.fewest_in_tail() > 0
    posteriors = tails.posteriors(prior.take(tails.modelled), alone)
    tail = tails.tail(sample, 1, posteriors.shrunk)
    pvalue = goodness_of_fit.anderson_darling(tails.excesses, tails.fit)
    rejected = (pvalue < LEVEL_IF_PLACED) & (tails.excesses.distinct >= MIN_EXCESSES)
    tail.misfit[tails.modelled] = rejected | (not prior.settled)
    tail.status[tail.misfit & (tail.status == Status.OK)] = Status.POOR_FIT
    at_limit = is_at_limit(tails.all_excesses)
    tail.status[at_limit], tail.bounded[at_limit] = Status.LIGHT, True
    return _BorrowedTail(**vars(tail), tails=tails, posteriors=posteriors, alone=alone)


def _posterior(tail: Tail, groups: Ints, design_effect: Floats, most: float) -> Posterior:
    """Return the posterior of the chosen groups under another design effect or range of shapes."""
    assert isinstance(tail, _BorrowedTail)
    tails, own = tail.tails, np.searchsorted(tail.tails.modelled, groups)
    design_effect = np.maximum(design_effect, tails.design_effect[own])
    flat = tails.likelihood_of(own, design_effect, most).flat()
    return flat.times(shape_prior.density_at(tail.posteriors.priors[own], flat.shape))


def region(tail: Tail, groups: Ints, z: float, design_effect: Floats) -> Region:
    """Return the credible region of the shape and the scale, at the normal score ``z``."""
    assert isinstance(tail, _BorrowedTail)
    tails, own = tail.tails, np.searchsorted(tail.tails.modelled, groups)
    if z not in tail.regions:
        tail.regions[z] = tail.posteriors.shrunk.region(z)
    whole = tail.regions[z]
    found = Region(whole.shape[own], whole.scale[own], whole.smooth[own])
    # That posterior serves, unless dependence matters more to this quantity than to the fit.
    if (anew := np.flatnonzero(design_effect > tails.design_effect[own])).size:
        wider = _posterior(tail, groups[anew], design_effect[anew], shape_prior.MOST).region(z)
        found.shape[anew], found.scale[anew] = wider.shape, wider.scale
    if not (alone := np.flatnonzero(tail.alone[groups])).size:
        return found
    own, drop = own[alone], z**2 * design_effect[alone] / 2
    profile = likelihood_region(tails.excesses.take(own), tails.fit.take(own), drop)
    return found.joined(alone, profile)


def _region_given_a_mean(tail: Tail, groups: Ints, z: float, design_effect: Floats) -> Region:
    """Return that region with the prior multiplied by 1 - shape, which keeps the mean finite."""
    below_pole = _posterior(tail, groups, design_effect, 1.0)
    return below_pole.times(1 - np.maximum(below_pole.shape, 0)).region(z)


def with_borrowed_tail(
    estimator: Callable[[TailInterval, Sample, Options], Result],
    priors: BlockPrior,
    sample: Sample,
    options: Options,
) -> Result:
    """Run any estimator of the upper tail, with the posterior in place of the likelihood."""
    prior, tail = priors.tails[1], fitted(priors, sample, options)
    interval = TailInterval(region, given_a_mean=_region_given_a_mean, fit=lambda *_: tail)
    result = estimator(interval, sample, options)
    if not prior.frozen:
        return result
    log_odds = frozen.conflict_in_size(sample, prior)
    if isinstance(tail, _BorrowedTail):
        modelled, (_, shapes, flat) = tail.tails.modelled, tail.posteriors
        in_shape = shape_prior.log_bayes_factor(shapes, flat)
        in_shape[frozen.has_lost_its_mean(tail.shape[modelled], prior.take(modelled))] = np.inf
        log_odds[modelled] += np.where(tail.alone[modelled], 0.0, in_shape)
    return frozen.with_conflict(result, log_odds)
