"""The mean of each row, with tails borrowed from all rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from tailaccessor.core.arrays import Bools, Floats
from tailaccessor.core.options import MIN_VALUES, Options
from tailaccessor.core.results import Limits, Result
from tailaccessor.core.sample import Sample
from tailaccessor.core.stages import Learning, Stage
from tailaccessor.estimators import dependence
from tailaccessor.estimators.condensed import Condensed
from tailaccessor.estimators.dependence import Serial
from tailaccessor.estimators.gpd import borrowing, calibration, distribution
from tailaccessor.estimators.gpd.borrowing import FEWEST_EXCESSES, Borrowers, Tops
from tailaccessor.estimators.gpd.calibration import MeanExcesses, MeanLoan, Totals
from tailaccessor.estimators.gpd.mean_excess import TailMean, penalized
from tailaccessor.estimators.gpd.model import sides
from tailaccessor.estimators.quantities import mean_limits
from tailaccessor.estimators.quantities.mean import MeanModel, within_bounds


class _Level(NamedTuple):
    """The totals, and all excesses as one sample, each over its row's mean excess."""

    totals: Totals
    ratios: Condensed
    excesses: int  # in all blocks

    def merge(self, other: "_Level") -> "_Level":
        ratios = Condensed.merge([self.ratios, other.ratios], self.excesses, _pooled(self.excesses))
        return _Level(self.totals.merge(other.totals), ratios, self.excesses)


def _pooled(count: int) -> Options:
    """How the ratios are modelled. A few of them are all tail."""
    return Options(tail="upper", threshold=0.0 if count < MIN_VALUES else None)


def _read_level(means: MeanExcesses, loan: MeanLoan, options: Options) -> tuple[None, _Level]:
    ratios = means.values / means.modelled[:, None]
    # A freak value stays with its own row, and must not widen the limits of the others.
    sound = ~means.is_freak(loan)[:, None]
    pooled = Condensed.of(ratios[(ratios > 0) & sound], loan.excesses, _pooled(loan.excesses))
    return None, _Level(Totals.of(means, loan), pooled, loan.excesses)


def _after_level(level: _Level, loan: MeanLoan, options: Options) -> MeanLoan:
    """The common factor is a sample mean of the ratios, and has that mean's posterior limits."""
    loan = level.totals.calibrate(loan)
    if options.ci is None or level.ratios.n[0] < FEWEST_EXCESSES:
        return loan
    pooled = replace(_pooled(level.excesses), ci=options.ci)
    serial = Serial(np.zeros(1, np.int64), np.array([loan.inflation]))
    limits = mean_limits.posterior(MeanModel.fit(penalized, level.ratios, pooled), pooled, serial)
    average = level.ratios.mean_without().mean[0]
    return replace(loan, level=(limits.lower[0] / average, limits.upper[0] / average))


LEARNING = Learning(
    MeanLoan,
    (
        borrowing.CENSUS,
        borrowing.SHAPES,
        Stage(calibration.weigh_ends, np.add, calibration.after_ends, calibration.keep_means),
        Stage(_read_level, _Level.merge, _after_level),
    ),
)


class _Side(NamedTuple):
    """One tail, and as (down, up) how far its mean excess may lie from the estimate."""

    mean: TailMean
    errors: Floats


def _side(
    sample: Sample, options: Options, loan: MeanLoan, wanted: Bools, inflation: Floats
) -> _Side:
    block = Borrowers.of(Tops.of(sample, options, loan.sign, inflation), loan, options)
    rows, excess, errors = block.rows, np.zeros(len(sample)), np.zeros((2, len(sample)))
    posterior = None
    if rows.size:
        posterior, priors = block.posterior(loan)
        means = loan.means.get(block.key) or MeanExcesses.of(block, posterior, priors, loan)
        centre, excess[rows] = means.calibrated(loan)
        if options.ci is not None:
            region = posterior.region(options.z)
            ends = region.extremes(
                distribution.mean_excess(region.shape, region.scale, means.limit)
            )
            own = loan.factor * np.abs(np.array(ends) - means.modelled)
            # A row that overrules the model is as uncertain as its sample mean.
            squares = (means.values**2).sum(axis=1) / block.excesses.count - means.observed**2
            plain = options.z * np.sqrt(squares.clip(0) * block.inflation / block.excesses.count)
            own = np.maximum(own, means.own_weight(loan) * plain)
            common = np.abs(np.array(loan.level)[:, None] - 1) * centre
            # The last step serves the sum and not the row, so it may only widen the limits.
            moved = np.maximum(np.array([[1], [-1]]) * (excess[rows] - centre), 0.0)
            errors[:, rows] = np.hypot(own, common) + moved
    tail = block.tail(loan.sign, posterior, sample.n)
    count = tail.count * ~tail.bounded
    return _Side(TailMean(tail, wanted, count, tail.shape, tail.scale, excess, None), errors)


def borrowed_mean(sample: Sample, options: Options) -> Result:
    """The mean of the data with every exceedance replaced."""
    assert options.learnt is not None
    tails = sides(sample, options)
    serial = dependence.of_clipped_values(sample, options, tails)
    parts = [
        _side(sample, options, options.learnt[sign], wanted, serial.inflation)
        for sign, wanted in tails
    ]
    model = MeanModel(sample, [part.mean for part in parts])
    result = replace(model.describe_tail(), estimate=model.estimate())
    if options.ci is None:
        return result
    limits = _limits(model, parts, result.estimate, serial.inflation, options)
    return replace(result, dependence=serial.lag).with_limits(limits)


def _limits(
    model: MeanModel, parts: list[_Side], estimate: Floats, inflation: Floats, options: Options
) -> Limits:
    """The body's error and each tail's, added in squares."""
    assert options.ci is not None
    assert options.learnt is not None
    sample, level = model.sample, (1 + options.ci) / 2
    modelled = dict.fromkeys((-1, 1), np.zeros(len(sample), dtype=bool))
    for part, _ in parts:
        modelled[part.sign] = part.wanted
        inflation = np.maximum(inflation, part.wanted * options.learnt[part.sign].inflation)
    variance = model.moments().variance_of_mean * inflation
    body = scipy.special.stdtrit(sample.n - 1, level) * np.sqrt(variance)
    of_tails = dict.fromkeys((-1, 1), np.zeros(len(sample)))
    for part, errors in parts:
        for side, error in zip((-part.sign, part.sign), errors, strict=True):
            of_tails[side] = np.hypot(of_tails[side], part.count / sample.n * error)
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
        unseen = missed * inflation * options.learnt[side].typical / sample.n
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
