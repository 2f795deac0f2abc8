"""The mean of each group under an empirical Bayes prior for its tails.

As in ``mean``, every value beyond a threshold u is replaced by u + e before the values are
averaged. Here the mean excess e comes from ``shrinkage.calibration``. With a share s of the values
in the tail, the distance to a limit adds three errors in squares:

    t_(n-1) (standard error of the mean of the replaced data),
    s (the distance to a quantile of the posterior of e),
    s e (the relative error of the calibration factor, which all groups share).

See step 6 of docs/methods/borrowing.md.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from tailaccessor.core.options import Options
from tailaccessor.core.results import Limits, Result
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence, distribution_free
from tailaccessor.estimators.dependence import Serial
from tailaccessor.estimators.gpd import distribution
from tailaccessor.estimators.gpd.mean_excess import TailMean, penalized
from tailaccessor.estimators.gpd.model import sides
from tailaccessor.estimators.gpd.posterior import Posterior
from tailaccessor.estimators.quantities.means import group_stats, mean_limits
from tailaccessor.estimators.quantities.means.mean import MeanModel
from tailaccessor.estimators.shrinkage import calibration, frozen, shape_prior
from tailaccessor.estimators.shrinkage.borrowing import FEWEST_EXCESSES, Extremes, GroupTails
from tailaccessor.estimators.shrinkage.calibration import MeanExcesses, MeanPrior
from tailaccessor.estimators.shrinkage.stages import BlockPrior
from tailaccessor.estimators.smoothing.group_stats import GroupStats
from tailaccessor.numerics.arrays import Bools, Floats
from tailaccessor.samples.sample import Sample


def _posterior_limits(sample: Sample, options: Options, design_effect: float) -> Limits:
    serial = Serial(np.zeros(1, np.int64), np.array([design_effect]))
    return mean_limits.posterior(MeanModel.fit(penalized, sample, options), options, serial)


PRIOR_MODEL = calibration.prior_model(_posterior_limits)


class _Side(NamedTuple):
    """One tail of a block's groups. Its arrays have 0 where a group has no modelled tail."""

    mean: TailMean
    prior: MeanPrior  # of all groups
    log_odds: Floats  # against a frozen prior
    fitted: tuple[MeanExcesses, Posterior, MeanPrior] | None  # of the modelled groups, if any
    stretch: Floats | float = 1.0  # how many times the largest value may pass the learned one

    def errors(self, z: float) -> Floats:
        """Return how far the mean excess may lie below and above its estimate, as (2, group)."""
        errors = np.zeros((2, len(self.log_odds)))
        if self.fitted is not None:
            means, _, prior = self.fitted
            calibrated, benchmarked = means.estimates(prior)
            common = np.abs(prior.factor_limits_at(z)[:, None] - 1) * calibrated
            common *= np.sqrt(1 - means.share_in_factor(prior))
            # Benchmarking serves the sum and not the group, so it may only widen the limits.
            moved = np.maximum(np.array([[1], [-1]]) * (benchmarked - calibrated), 0.0)
            own = _own_errors(*self.fitted, z, self.stretch)
            errors[:, means.tails.modelled] = np.hypot(own, common) + moved
        return errors

    def mean_excesses(self) -> Floats:
        """Return the observed and the calibrated ones, and their standard error, as (3, group)."""
        table = np.zeros((3, len(self.log_odds)))
        if self.fitted is not None:
            (means, _, prior), se = self.fitted, _own_errors(*self.fitted, 1.0).mean(axis=0)
            table[:, means.tails.modelled] = means.observed.mean, means.estimates(prior)[0], se
        return table


def _own_errors(
    means: MeanExcesses,
    posterior: Posterior,
    prior: MeanPrior,
    z: float,
    stretch: Floats | float = 1.0,
) -> Floats:
    """Return the distances to the mean excess's posterior quantiles, as (2, modelled group)."""
    region = posterior.region(z)
    ends = region.extremes(distribution.mean_excess(region.shape, region.scale, means.limit))
    if np.any(stretch > 1):
        further = means.limit * np.reshape(stretch, (-1, 1))
        further = (
            further
            if means.tails.to_cap is None
            else np.minimum(further, means.tails.to_cap[:, None])
        )
        ends = (
            ends[0],
            region.extremes(distribution.mean_excess(region.shape, region.scale, further))[1],
        )
    own = prior.factor * np.abs(np.array(ends) - means.modelled)
    # As far as a group keeps its observed mean excess, it is as uncertain as that.
    plain = z * np.sqrt(means.observed.squares * means.tails.design_effect) / means.observed.size
    kept = np.maximum(means.own_weight(prior), means.share_in_factor(prior))
    return np.maximum(own, kept * plain)


def _fit_side(
    sample: Sample, options: Options, priors: BlockPrior, sign: int, wanted: Bools, effect: Floats
) -> _Side:
    """Fit the tail of ``sign * X`` in the ``wanted`` groups, whose design effect is ``effect``."""
    prior, means = priors.tails[sign], priors.states.get(sign)
    if means is None:
        tails = GroupTails.of(Extremes.of(sample, options, sign, effect), prior, options)
    else:
        tails = means.tails
    groups, excess, fitted = tails.modelled, np.zeros(len(sample)), None
    log_odds = frozen.conflict_in_size(sample, prior) if prior.frozen else np.zeros(len(sample))
    stretch = frozen.stretch_of_largest(sample, prior)[groups] if prior.frozen else 1.0
    of_all, prior = prior, prior.take(groups)
    posteriors = tails.posteriors(prior) if groups.size else None
    tail = tails.tail(sample, sign, posteriors and posteriors.shrunk)
    if posteriors is not None:
        means = means or MeanExcesses.of(tails, prior, posteriors)
        excess[groups], fitted = means.estimates(prior)[1], (means, posteriors.shrunk, prior)
        if prior.frozen:
            in_shape = shape_prior.log_bayes_factor(posteriors.priors, posteriors.flat)
            unlike = means.has_outlier(prior) | frozen.has_lost_its_mean(tail.shape[groups], prior)
            log_odds[groups] += np.where(unlike, np.inf, in_shape)
        # Under censoring no observed sum holds such a mean, which grows with every unseen value.
        tail.status[groups[means.censored & (tail.shape[groups] >= 1)]] = Status.INFINITE
    mean = TailMean(tail, wanted, tail.count * ~tail.bounded, tail.shape, tail.scale, excess, None)
    return _Side(mean, of_all, log_odds, fitted, stretch)


class _BorrowedMean:
    """The fitted tails of a block's groups, and the ``result`` that they give without limits."""

    def __init__(self, priors: BlockPrior, sample: Sample, options: Options) -> None:
        tails = sides(sample, options)
        self.priors, self.sample = priors, sample
        serial = dependence.of_clipped_values(sample, options, tails)
        self.lag, effect = serial.lag, serial.design_effect
        self.sides = [_fit_side(sample, options, priors, *tail, serial.for_fits) for tail in tails]
        for side in self.sides:
            effect = np.maximum(effect, side.mean.wanted * side.prior.design_effect)
        self.model, self.design_effect = MeanModel(sample, [one.mean for one in self.sides]), effect
        self.result = replace(self.model.describe_tail(), estimate=self.model.estimate())
        if priors.tails[1].frozen:
            log_odds = np.sum([side.log_odds for side in self.sides], axis=0)
            self.result = frozen.with_conflict(self.result, log_odds)

    @cached_property
    def body_se(self) -> Floats:
        """The standard error of the mean of the replaced data, if the fits were exact."""
        return np.sqrt(self.model.moments().variance_of_mean * self.design_effect)

    def with_limits(self, options: Options) -> Result:
        """Return the result, with the errors of the body and of each tail added in squares."""
        if options.ci is None:
            return self.result
        sample, estimate, level = self.sample, self.result.estimate, (1 + options.ci) / 2
        modelled = dict.fromkeys((-1, 1), np.zeros(len(sample), dtype=bool))
        body = scipy.special.stdtrit(sample.n - 1, level) * self.body_se
        of_tails = dict.fromkeys((-1, 1), np.zeros(len(sample)))
        for one in self.sides:
            modelled[one.mean.sign] = one.mean.wanted
            for side, error in zip(
                (-one.mean.sign, one.mean.sign), one.errors(options.z), strict=True
            ):
                of_tails[side] = np.hypot(of_tails[side], one.mean.share * error)
        # The height of the estimate above the extreme value on the side that has no tail.
        height = estimate - np.where(modelled[-1], sample.ranked(0), -sample.ranked(0, -1))
        one_tail = (modelled[-1] != modelled[1]) & (height != 0)
        # A group of nearly only zeros has no scale of its own. It may have missed as many values of
        # the usual size as Garwood's upper limit for a Poisson count allows.
        count = sample.nonzero
        missed = (scipy.special.gammaincinv(count + 1, level) - count) * (count < FEWEST_EXCESSES)
        ends = []
        for side in (-1, 1):
            as_factors = _added_as_factors(body, of_tails[side], side * height)
            error = np.where(one_tail, as_factors, np.hypot(body, of_tails[side]))
            unseen = missed * self.design_effect * self.priors.tails[side].mean_positive / sample.n
            ends.append(estimate + side * np.hypot(error, unseen))
        limits = Limits(*ends).within(options.floor, options.cap)
        return replace(self.result, dependence=self.lag).with_limits(limits)


def _added_as_factors(body: Floats, tail: Floats, height: Floats) -> Floats:
    """Add two errors in squares on the scale of log |height|. They point to 0 where height < 0.

    So a limit never passes the extreme value of a side with no tail. The body's error is of first
    order, while the tail's is already a distance to a quantile.
    """
    log_error = np.hypot(body / height, np.log1p(np.maximum(tail / height, -1.0)))
    return height * np.expm1(np.sign(height) * log_error)


def borrowed_mean(priors: BlockPrior, sample: Sample, options: Options) -> Result:
    """Estimate each group's mean and, given ``ci``, its limits."""
    return _BorrowedMean(priors, sample, options).with_limits(options)


def stats_for_smoothing(priors: BlockPrior, sample: Sample, options: Options) -> GroupStats:
    """Return the borrowed mean, with the statistics that smoothing reads of each group.

    Their ``statistic`` is the mean before benchmarking, and the error of the calibration factor is
    kept apart, since smoothing cannot average it out.
    """
    return _group_stats(_BorrowedMean(priors, sample, options), sample, options)


def _group_stats(fit: _BorrowedMean, sample: Sample, options: Options) -> GroupStats:
    plain, mean, se = fit.result.estimate, fit.result.estimate, fit.body_se
    common = dict.fromkeys((-1, 1), np.zeros(len(sample)))
    for one in fit.sides:
        tail, (observed, calibrated, error) = one.mean, one.mean_excesses()
        plain = plain + tail.sign * tail.share * (observed - tail.excess)
        mean = mean + tail.sign * tail.share * (calibrated - tail.excess)
        se = np.hypot(se, tail.share * error)
        for side, end in zip((-tail.sign, tail.sign), one.prior.factor_limits, strict=True):
            common[side] = np.hypot(common[side], tail.share * calibrated * (end - 1))
    stats = group_stats.of_mean(fit.with_limits(options), sample, fit.design_effect, mean, plain)
    own = distribution_free.mean(sample, replace(options, ci=distribution_free.LEVEL))
    stats = replace(stats, statistic_se=se, least=own.lower, most=own.upper)
    return replace(stats, common_error_down=common[-1], common_error_up=common[1])


def stats_for_alerts(priors: BlockPrior, sample: Sample, options: Options) -> GroupStats:
    """Return the same statistics, with those that only alerts read."""
    usual_effect = np.maximum(*(prior.design_effect for prior in priors.tails.values()))
    fit = _BorrowedMean(priors, sample, options)
    stats = _group_stats(fit, sample, options)
    return group_stats.for_alerts(stats, sample, fit.design_effect, usual_effect)
