"""The mean of each row, with tails borrowed from all rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from tailaccessor.core.arrays import Bools, Floats
from tailaccessor.core.options import Options
from tailaccessor.core.results import Limits, Result
from tailaccessor.core.sample import Sample
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence
from tailaccessor.estimators.dependence import Serial
from tailaccessor.estimators.gpd import distribution
from tailaccessor.estimators.gpd.mean_excess import TailMean, penalized
from tailaccessor.estimators.gpd.model import sides
from tailaccessor.estimators.gpd.posterior import Posterior
from tailaccessor.estimators.learning import calibration, frozen
from tailaccessor.estimators.learning.borrowing import FEWEST_EXCESSES, Borrowers, Extremes
from tailaccessor.estimators.learning.calibration import CalibratedTail, MeanExcesses
from tailaccessor.estimators.learning.smoothing import Evidence
from tailaccessor.estimators.learning.stages import Learned
from tailaccessor.estimators.quantities.means import evidence, mean_limits
from tailaccessor.estimators.quantities.means.mean import MeanModel, within_bounds


def _posterior_limits(sample: Sample, options: Options, inflation: float) -> Limits:
    serial = Serial(np.zeros(1, np.int64), np.array([inflation]))
    return mean_limits.posterior(MeanModel.fit(penalized, sample, options), options, serial)


LEARNING = calibration.learning(_posterior_limits)


class _Side(NamedTuple):
    """One tail. Rows without a modelled tail have 0 in all arrays."""

    mean: TailMean
    errors: Floats  # as (down, up), how far the mean excess may lie from the estimate
    for_smoothing: Floats  # the mean excess as observed and as calibrated, and its standard error
    doubt: Floats  # the log odds against a frozen tail


def _side(
    sample: Sample, options: Options, learned: Learned, sign: int, wanted: Bools, inflation: Floats
) -> _Side:
    shared, means = learned.tails[sign], learned.states.get(sign)
    if means is None:
        block = Borrowers.of(Extremes.of(sample, options, sign, inflation), shared, options)
    else:
        block = means.block
    rows, size = block.rows, len(sample)
    excess, errors, for_smoothing = np.zeros(size), np.zeros((2, size)), np.zeros((3, size))
    doubt = frozen.doubt_of_the_size(sample, shared) if shared.frozen else np.zeros(size)
    lent = block.posterior(shared) if rows.size else None
    tail = block.tail(sample, sign, lent and lent.posterior)
    if lent is not None:
        means = means or MeanExcesses.of(block, shared, lent)
        excess[rows] = means.calibrated(shared)[1]
        if options.ci is not None:
            errors[:, rows] = _excess_errors(means, lent.posterior, shared, options.z)
        if options.joins_rows:
            se = _own_errors(means, lent.posterior, shared, 1.0).mean(axis=0)
            for_smoothing[:, rows] = means.observed.mean, means.calibrated(shared)[0], se
        if shared.frozen:
            doubt[rows] += np.where(means.is_freak(shared), np.inf, frozen.doubt_of_the_shape(lent))
        # No sum holds such a mean, and it would grow with every unseen value.
        tail.status[rows[means.cut_short & (tail.shape[rows] >= 1)]] = Status.INFINITE
    mean = TailMean(tail, wanted, tail.count * ~tail.bounded, tail.shape, tail.scale, excess, None)
    return _Side(mean, errors, for_smoothing, doubt)


def _own_errors(
    means: MeanExcesses, posterior: Posterior, shared: CalibratedTail, z: float
) -> Floats:
    region = posterior.region(z)
    ends = region.extremes(distribution.mean_excess(region.shape, region.scale, means.limit))
    own = shared.factor * np.abs(np.array(ends) - means.modelled)
    # A row that overrules the model is as uncertain as its sample mean.
    plain = z * np.sqrt(means.observed.squares * means.block.inflation) / means.observed.size
    errors: Floats = np.maximum(
        own, np.maximum(means.own_weight(shared), means.say(shared)) * plain
    )
    return errors


def _excess_errors(
    means: MeanExcesses, posterior: Posterior, shared: CalibratedTail, z: float
) -> Floats:
    """The row's own error and that of the common factor, added in squares."""
    own, (centre, excess) = _own_errors(means, posterior, shared, z), means.calibrated(shared)
    common = np.abs(shared.level_at(z)[:, None] - 1) * centre * np.sqrt(1 - means.say(shared))
    # The last step serves the sum and not the row, so it may only widen the limits.
    moved = np.maximum(np.array([[1], [-1]]) * (excess - centre), 0.0)
    errors: Floats = np.hypot(own, common) + moved
    return errors


def borrowed_mean(learned: Learned, sample: Sample, options: Options) -> Result:
    """The mean of the data with every exceedance replaced."""
    tails = sides(sample, options)
    serial = dependence.of_clipped_values(sample, options, tails)
    parts = [_side(sample, options, learned, *tail, serial.inflation) for tail in tails]
    model = MeanModel(sample, [part.mean for part in parts])
    result = replace(model.describe_tail(), estimate=model.estimate())
    if learned.tails[1].frozen:
        result = frozen.with_doubt(result, np.sum([part.doubt for part in parts], axis=0))
    if options.ci is None and not options.joins_rows:
        return result
    inflation = serial.inflation
    for part in model.parts:
        inflation = np.maximum(inflation, part.wanted * learned.tails[part.sign].inflation)
    variance = model.moments().variance_of_mean * inflation
    if options.joins_rows:
        result = _with_evidence(result, sample, parts, learned, variance, inflation)
        if options.warmup:
            usual = max(shared.inflation for shared in learned.tails.values())
            result = replace(result, tamed=evidence.tamed_mean(sample, usual))
    if options.ci is None:
        return result
    limits = _limits(sample, parts, learned, result.estimate, variance, inflation, options)
    return replace(result, dependence=serial.lag).with_limits(limits)


def _with_evidence(
    result: Result,
    sample: Sample,
    parts: list[_Side],
    learned: Learned,
    variance: Floats,
    inflation: Floats,
) -> Evidence:
    """``variance`` is that of the mean of the replaced data."""
    plain, centre, se = result.estimate, result.estimate, np.sqrt(variance)
    shared = dict.fromkeys((-1, 1), np.zeros(len(sample)))
    for part, _, (observed, calibrated, error), _ in parts:
        plain = plain + part.sign * part.share * (observed - part.excess)
        centre = centre + part.sign * part.share * (calibrated - part.excess)
        se = np.hypot(se, part.share * error)
        for side, end in zip((-part.sign, part.sign), learned.tails[part.sign].level, strict=True):
            shared[side] = np.hypot(shared[side], part.share * calibrated * (end - 1))
    return replace(
        evidence.of_values(result, sample, inflation, centre),
        plain=plain,
        centre=centre,
        centre_se=se,
        shared_down=shared[-1],
        shared_up=shared[1],
    )


def _limits(
    sample: Sample,
    parts: list[_Side],
    learned: Learned,
    estimate: Floats,
    variance: Floats,
    inflation: Floats,
    options: Options,
) -> Limits:
    """The body's error and each tail's, added in squares."""
    assert options.ci is not None
    level = (1 + options.ci) / 2
    modelled = dict.fromkeys((-1, 1), np.zeros(len(sample), dtype=bool))
    modelled |= {part.mean.sign: part.mean.wanted for part in parts}
    body = scipy.special.stdtrit(sample.n - 1, level) * np.sqrt(variance)
    of_tails = dict.fromkeys((-1, 1), np.zeros(len(sample)))
    for part, errors, *_ in parts:
        for side, error in zip((-part.sign, part.sign), errors, strict=True):
            of_tails[side] = np.hypot(of_tails[side], part.share * error)
    # From the extreme value on the side that has no tail, up to the estimate.
    height = estimate - np.where(modelled[-1], sample.ranked(0), -sample.ranked(0, -1))
    one_tail = (modelled[-1] != modelled[1]) & (height != 0)

    # A row of nearly only zeros has no scale of its own. It may have missed as many values of the
    # usual size as a Poisson count allows.
    nonzero = sample.nonzero
    missed = (scipy.special.gammaincinv(nonzero + 1, level) - nonzero) * (nonzero < FEWEST_EXCESSES)
    ends = []
    for side in (-1, 1):
        error = np.where(
            one_tail,
            _added_as_factors(body, of_tails[side], side * height),
            np.hypot(body, of_tails[side]),
        )
        unseen = missed * inflation * learned.tails[side].typical / sample.n
        ends.append(estimate + side * np.hypot(error, unseen))
    return Limits(*within_bounds(ends[0], ends[1], options))


def _added_as_factors(body: Floats, tail: Floats, height: Floats) -> Floats:
    """The joint error, if that of log |height| is normal. It points to 0 where height < 0.

    So a limit never passes the extreme value of a side with no tail. The body's error is of first
    order, while the tail's is already a distance to a quantile.
    """
    log_error = np.hypot(body / height, np.log1p(np.maximum(tail / height, -1.0)))
    error: Floats = height * np.expm1(np.sign(height) * log_error)
    return error
