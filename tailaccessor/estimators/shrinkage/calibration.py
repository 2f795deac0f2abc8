"""Each group's mean excess under a borrowed tail, calibrated and benchmarked to the data.

A GPD fits real tails only roughly, and its error would not average out over the groups. So the
posterior is held to the data. Let m_i = exp E[log E min(Y, L)] be the geometric posterior mean of
group i's mean excess, limited at the largest inlier L, and let o_i be the observed mean excess.
Then

    calibrated_i  = p_i o_i + (1 - p_i) c m_i
    benchmarked_i = p_i o_i + (1 - p_i) c m_i r (1 + t m_i u_i)

- p_i is the posterior probability that the group's tail is truncated, so that the GPD does not
  describe it. It is 1 if the group's largest value is an outlier, or if it is censored and its
  tail is far heavier than the others.
- c, the calibration factor, is the average of o_i/m_i, weighted by (1 - p_i) times the excesses.
- r and t make the groups add up to the data's sum, where an excess stands for u_i units. The
  correction is in proportion to each group's variance, m_i^2, so that the luck of a group with
  large values does not pass to groups with small ones. Small area estimation calls this
  benchmarking (Rao and Molina 2015).

A censored excess counts as its posterior expectation. A frozen prior has no sum to keep, and so
ends at the first line. See steps 3 to 5 of docs/methods/borrowing.md.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy

from tailaccessor.core.options import MIN_VALUES, Options
from tailaccessor.core.results import Limits
from tailaccessor.estimators.gpd import distribution
from tailaccessor.estimators.gpd.likelihood import REACH
from tailaccessor.estimators.gpd.outliers import OUTLIER_PVALUE
from tailaccessor.estimators.gpd.posterior import average
from tailaccessor.estimators.shrinkage import borrowing, ratios, shape_prior
from tailaccessor.estimators.shrinkage.borrowing import GroupTails, Posteriors, ShrinkagePrior
from tailaccessor.estimators.shrinkage.stages import PriorModel, SomeGroups, Stage
from tailaccessor.numerics.arrays import Bools, Floats
from tailaccessor.samples.sample import Moments, Sample
from tailaccessor.samples.top import Top

# If the GPD holds, the number of excesses that it expects beyond the largest one is exponential
# with mean 1. Under truncation it is taken to have this mean: a modelling choice, whose results are
# in docs/measured/borrowing.md.
_MEAN_IF_TRUNCATED = 4.0
# The grid for the share of truncated tails, and the log of its Beta(1, 4) prior. That prior is
# worth three groups whose tails are not truncated.
_SHARES = np.linspace(0.01, 0.99, 50)
_LOG_SHARE_PRIOR = 3 * np.log1p(-_SHARES)
# p stays below 1, so that c is defined even if every tail is truncated.
_MOST_TRUNCATED = 0.999
# A censored tail is extended with a shape at most this far above the prior's median. That is two
# standard deviations at the middle of the prior's grid of spreads.
_HEAVIER_GUESS = 0.3
# A stored prior keeps the limits of c at these normal scores, and interpolates between them.
_SCORES = (0.5, 1.0, 1.5, 1.96, 2.5, 3.0, 4.0, 5.0)

# A function that gives the limits of one sample's mean, under a design effect.
LimitsOfMean: TypeAlias = Callable[[Sample, Options, float], Limits]


@dataclass(frozen=True)
class MeanPrior(ShrinkagePrior):
    """A ``ShrinkagePrior`` with the constants of the calibration."""

    truncated_share: float = 0.0  # the prior probability behind p
    factor: float = 1.0  # c
    tilt: float = 0.0  # t
    normaliser: float = 1.0  # r
    factor_limits: tuple[float, float] = (1.0, 1.0)  # at the call's `ci`, as multiples of c
    limits_by_score: tuple[tuple[float, float, float], ...] = ()  # (score, lower, upper), if stored

    def factor_limits_at(self, z: float) -> Floats:
        """Return the lower and upper limit of c, as multiples of it, at the normal score ``z``."""
        if not self.frozen:
            return np.array(self.factor_limits)
        scores, *ends = np.transpose([(0.0, 1.0, 1.0), *self.limits_by_score])
        return np.array([np.interp(z, scores, end) for end in ends])


@dataclass(frozen=True)
class MeanExcesses:
    """The terms of the calibration. Each array has an entry for each modelled group of a block."""

    tails: GroupTails
    limit: Floats  # L less the threshold, as a column
    modelled: Floats  # m
    observed: Moments  # of the excesses; their mean is o
    expected_beyond: Floats  # how many excesses the posterior expects beyond the largest one
    expected_by_others: Floats  # the same under the others' shapes, which that value cannot bend
    censored: Bools  # whether real values may pass the largest one
    too_heavy: Bools  # whether it was extended past its censored values with a lighter shape

    @classmethod
    def of(cls, tails: GroupTails, prior: ShrinkagePrior, posteriors: Posteriors) -> "MeanExcesses":
        """Average over each posterior. The geometric mean suits errors that count as ratios."""
        excesses, posterior, to_cap = tails.excesses, posteriors.shrunk, tails.to_cap
        top, limit = excesses.as_top(to_cap), prior.largest_inlier - tails.threshold[tails.modelled]
        limit = np.where(tails.has_outlier, excesses.unit, limit)
        if prior.frozen:  # a new group may hold a larger value than any before
            limit = np.maximum(limit, excesses.unit)
            limit = limit if to_cap is None else np.minimum(limit, to_cap)
        limit = np.minimum(limit, REACH * excesses.unit)[:, None]
        censored = np.logical_or(prior.censored, excesses.cut_short(to_cap).any(axis=1))
        shape, scale = posterior.points()
        for_mean, lighter = shape, np.zeros_like(limit)
        if censored.any():
            median, of_median = posterior.at_scores(np.zeros(1), np.zeros(1))
            lighter = _too_heavy_by(median, prior)
            lighter *= excesses.cut_short(to_cap).any(axis=1, keepdims=True)
            top, further = _impute_censored(top, limit, median - lighter, of_median, prior, to_cap)
            limit, for_mean = np.where(censored[:, None], further, limit), shape - lighter
        modelled = np.exp(average(np.log(distribution.mean_excess(for_mean, scale, limit))))

        # The survival probability of the largest excess, which is the unit of ``log_scales``.
        survival = np.exp(-distribution.hazard(shape, excesses.unit[:, None] / scale))
        at_grid = np.exp(-distribution.hazard(posterior.shape, np.exp(-posterior.log_scales[1])))
        by_others = shape_prior.normal_part(posteriors.priors, posterior.shape)
        independent = excesses.count / tails.design_effect
        # Censoring hides whether a tail is truncated, so such a group gets the neutral value 1.
        beyond = np.where(excesses.censored > 0, 1.0, average(survival) * independent)
        by_others = np.where(tails.capped, 1.0, (at_grid * by_others).sum(axis=1) * independent)
        observed = Moments.of(top.values, top.amounts())
        return cls(tails, limit, modelled, observed, beyond, by_others, censored, lighter[:, 0] > 0)

    @cached_property
    def log_bayes_factor(self) -> Floats:
        """The log Bayes factor for truncation: the log ratio of two exponential densities."""
        ratio: Floats = self.expected_beyond * (1 - 1 / _MEAN_IF_TRUNCATED)
        return ratio - math.log(_MEAN_IF_TRUNCATED)

    def has_outlier(self, prior: ShrinkagePrior) -> Bools:
        """Test each group's largest value, with Bonferroni's correction over the groups."""
        pvalue: Floats = self.expected_by_others * np.maximum(prior.n_groups, 1)
        return self.tails.has_outlier | (pvalue < OUTLIER_PVALUE)

    def stands_apart(self, prior: ShrinkagePrior) -> Bools:
        """Find the groups whose excesses m does not describe, so that o/m would mislead."""
        return self.has_outlier(prior) | self.too_heavy

    def own_weight(self, prior: MeanPrior) -> Floats:
        """Return p, the weight of the observed mean excess."""
        log_odds = self.log_bayes_factor + scipy.special.logit(prior.truncated_share)
        truncated = np.minimum(scipy.special.expit(log_odds), _MOST_TRUNCATED)
        return np.where(self.stands_apart(prior), 1.0, truncated)

    def share_in_factor(self, prior: MeanPrior) -> Floats:
        """Return the share that a new group's excesses would have in a frozen c, and else 0."""
        size = self.observed.size * prior.frozen
        share: Floats = size / (size + np.maximum(prior.n_excesses, 1))
        return share

    def estimates(self, prior: MeanPrior) -> tuple[Floats, Floats]:
        """Return the calibrated and the benchmarked mean excesses."""
        p = self.own_weight(prior)
        p = p + (1 - p) * self.share_in_factor(prior)
        own, borrowed = p * self.observed.mean, (1 - p) * prior.factor * self.modelled
        tilted = prior.normaliser * (1 + prior.tilt * self.modelled * self.tails.units)
        return own + borrowed, own + borrowed * (1.0 if prior.frozen else tilted)


def _too_heavy_by(shape: Floats, prior: ShrinkagePrior) -> Floats:
    """Return how far each shape passes the heaviest that may be extended over censored values.

    No observed value can correct such a guess, so it stays among the shapes of the other groups.
    """
    assert prior.shapes is not None
    heaviest = prior.shapes.quantiles((0.5,)).T + _HEAVIER_GUESS
    excess: Floats = np.maximum(shape - heaviest, 0.0)
    return excess


def _impute_censored(
    top: Top,
    limit: Floats,
    shape: Floats,
    scale: Floats,
    prior: ShrinkagePrior,
    to_cap: Floats | None,
) -> tuple[Top, Floats]:
    """Return the excesses with the censored ones at their expectations, and a limit to match.

    The limit moves to the largest excess that the model expects among those of all groups.
    """
    # Past all that was seen, the tail is taken to be no heavier than one that has a mean.
    among_all = np.log(prior.n_excesses).reshape(-1, 1)
    unseen = np.maximum(among_all - distribution.hazard(shape, limit / scale), 0.0)
    limit = limit + (scale + shape * limit) * distribution.box_cox(np.minimum(shape, 1), unseen)
    limit = limit if to_cap is None else np.minimum(limit, to_cap[:, None])
    if top.censored is None:
        return top, limit
    more = distribution.mean_excess(shape, scale + shape * top.values, limit - top.values)
    return top.with_values(top.values + np.where(top.censored, np.fmax(more, 0.0), 0.0)), limit


def _summarise_truncation(
    tails: GroupTails, prior: MeanPrior, options: Options
) -> tuple[MeanExcesses, Floats]:
    """The summary is the log-likelihood of the two-part mixture, at each of ``_SHARES``."""
    prior = prior.take(tails.modelled)
    means = MeanExcesses.of(tails, prior, tails.posteriors(prior))
    each = np.logaddexp(np.log1p(-_SHARES), np.log(_SHARES) + means.log_bayes_factor[:, None])
    return means, prior.summarised(lambda some, _: each[some].sum(axis=0))


def _set_truncated_share(loglik: Floats, prior: MeanPrior, options: Options) -> MeanPrior:
    """Estimate the share by its posterior mean."""
    posterior = scipy.special.softmax(loglik + _LOG_SHARE_PRIOR)
    return replace(prior, truncated_share=posterior @ _SHARES)


class _Totals(NamedTuple):
    """Sums over the groups that have no outlier, where a group has k excesses."""

    # The sums of (1 - p) k times each of 1, o/m, o u and m u; then those of k and of k o/m.
    sums: Floats
    norm: float  # the root of the sum of (1 - p) k (m u)^2, which itself could overflow
    largest: float  # of m u
    ratios: Top  # every excess over its group's m
    n_excesses: int  # in all blocks

    def merge(self, other: "_Totals") -> "_Totals":
        joined = ratios.condensed(Top.joined([self.ratios, other.ratios], axis=1), self.n_excesses)
        norm, largest = np.hypot(self.norm, other.norm), max(self.largest, other.largest)
        return _Totals(self.sums + other.sums, norm, largest, joined, self.n_excesses)


def _summarise_totals(
    means: MeanExcesses, prior: MeanPrior, options: Options
) -> tuple[None, _Totals]:
    tails, (k, observed, _), m = means.tails, means.observed, means.modelled
    prior = prior.take(tails.modelled)
    weight, in_units = (1 - means.own_weight(prior)) * k, m * tails.units
    terms = np.array([np.ones(len(k)), observed / m, observed * tails.units, in_units])
    groups, apart = np.arange(len(k)), means.stands_apart(prior)
    top = tails.excesses.as_top(tails.to_cap)
    top = top.with_values(top.values / m[:, None])

    def summary_of(some: SomeGroups, own: MeanPrior) -> _Totals:
        # An outlier stays with its own group, and must not widen the limits of the others.
        kept = groups[some][~apart[some]]
        sums = np.r_[terms[:, kept] @ weight[kept], terms[:2, kept] @ k[kept]]
        pooled = ratios.condensed(top.take(kept), own.n_excesses)
        norm = np.hypot.reduce(np.sqrt(weight[some]) * in_units[some])
        return _Totals(sums, norm, in_units[some].max(), pooled, own.n_excesses)

    return None, prior.summarised(summary_of)


def _set_factor(
    limits_of: LimitsOfMean, totals: _Totals, prior: MeanPrior, options: Options
) -> MeanPrior:
    """Solve for c, t and r. Since c is a sample mean of the ratios, it has that mean's limits."""
    weight, ratio, observed, modelled, pooled_count, pooled_ratio = totals.sums
    if not weight:
        return prior
    factor, norm = ratio / weight, totals.norm
    # The tilt takes at most half from any group, and r then closes the gap.
    tilt = max((observed / factor - modelled) / norm / norm, -0.5 / totals.largest)
    normaliser = observed / factor / (modelled + tilt * norm * norm)
    prior = replace(prior, factor=factor, tilt=tilt, normaliser=normaliser)
    if totals.ratios.each.sum() < borrowing.FEWEST_EXCESSES:
        return prior

    def limits(ci: float) -> tuple[float, float]:
        all_tail = 0.0 if totals.n_excesses < MIN_VALUES else None
        of_ratios = Options(tail="upper", threshold=all_tail, ci=ci)
        lower, upper, _ = limits_of(ratios.as_sample(totals.ratios), of_ratios, prior.design_effect)
        mean = pooled_ratio / pooled_count
        # Far out, the posterior reaches the pole. No limited mean passes the largest ratio.
        most = upper[0] if np.isfinite(upper[0]) else totals.ratios.values.max()
        return np.nan_to_num(lower[0]) / mean, most / mean

    if options.stores_prior:
        by_score = tuple((z, *limits(2 * scipy.special.ndtr(z) - 1)) for z in _SCORES)
        return replace(prior, limits_by_score=by_score)
    return prior if options.ci is None else replace(prior, factor_limits=limits(options.ci))


def prior_model(limits_of: LimitsOfMean) -> PriorModel:
    """Return the four stages that fit a ``MeanPrior``. c gets its limits from ``limits_of``."""
    truncation = Stage(_summarise_truncation, operator.add, _set_truncated_share)
    factor = Stage(_summarise_totals, _Totals.merge, partial(_set_factor, limits_of))
    stages = borrowing.FIRST_PASS, borrowing.SHAPES, truncation, factor
    return PriorModel(MeanPrior, stages, cached=stages.index(truncation))
