"""Borrowed mean excesses, held to the data so that the rows add up to the data's sum.

A row's posterior gives its mean excess, limited at the largest value in all rows. Then:

1. A row whose largest value does not suit that posterior overrules it with its own mean excess.
2. One factor makes the other rows right on average, which mends the GPD's misfit.
3. What is still missing from the sum goes to the rows in proportion to their variances, so that
   the luck of a row with large values does not pass to rows with small ones.

A censored value counts as what the posterior expects it to be. A frozen tail has no sum to keep,
and no third step. Each new row then joins the learned ones in the largest value and in the factor.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy

from tailaccessor.core.arrays import Bools, Floats
from tailaccessor.core.options import MIN_VALUES, Options
from tailaccessor.core.results import Limits
from tailaccessor.core.sample import Moments, Sample
from tailaccessor.core.top import Top
from tailaccessor.estimators.gpd import distribution
from tailaccessor.estimators.gpd.freaks import FREAK
from tailaccessor.estimators.gpd.likelihood import REACH
from tailaccessor.estimators.gpd.posterior import Posterior, average
from tailaccessor.estimators.learning import borrowing, ratios, shape_prior
from tailaccessor.estimators.learning.borrowing import (
    FEWEST_EXCESSES,
    BorrowedTail,
    Borrowers,
    Lent,
)
from tailaccessor.estimators.learning.stages import Learning, Stage

# How many excesses the model expects beyond the largest one is a unit exponential variable if the
# model holds. If the tail ends early, it is taken to be this many times as large.
_IF_ENDED = 4.0
_SHARES = np.linspace(0.01, 0.99, 50)  # of rows whose tail ends early
_SHARE_PRIOR = 3 * np.log1p(-_SHARES)  # as if three rows had shown that theirs does not
_MOST_ENDED = 0.999  # if all tails end early, the calibration still has something to go by
_SCORES = (0.5, 1.0, 1.5, 1.96, 2.5, 3.0, 4.0, 5.0)  # at which a frozen factor keeps its limits

# The limits of one sample's mean, given the inflation of its variance.
LimitsOfMean: TypeAlias = Callable[[Sample, Options, float], Limits]


@dataclass(frozen=True)
class CalibratedTail(BorrowedTail):
    """With what means need besides."""

    ended: float = 0.0  # the share of rows whose tail ends early
    factor: float = 1.0
    tilt: float = 0.0  # of the third step: e is multiplied by rest (1 + tilt e units)
    rest: float = 1.0
    level: tuple[float, float] = (1.0, 1.0)  # the limits of `factor`, as multiples of it
    levels: tuple[tuple[float, float, float], ...] = ()  # for later: normal scores, each with those

    def level_at(self, z: float) -> Floats:
        """``level``, for limits at this normal score."""
        if not self.frozen:
            return np.array(self.level)
        scores, *ends = np.transpose([(0.0, 1.0, 1.0), *self.levels])
        return np.array([np.interp(z, scores, end) for end in ends])


@dataclass(frozen=True)
class MeanExcesses:
    """Of the modelled rows of a block."""

    block: Borrowers
    limit: Floats
    modelled: Floats
    beyond: Floats  # how many excesses the model expects beyond the largest
    foreseen: Floats  # the same under the other rows' shapes, which that value cannot bend
    observed: Moments  # of the row's own excesses
    cut_short: Bools  # whether real values may pass the largest one

    @classmethod
    def of(cls, block: Borrowers, shared: BorrowedTail, lent: Lent) -> "MeanExcesses":
        """The posterior's geometric mean, which suits errors that are judged as ratios."""
        excesses, posterior = block.excesses, lent.posterior
        top, limit = excesses.as_top(block.room), shared.largest - block.threshold[block.rows]
        limit = np.where(block.has_freak, excesses.unit, limit)
        if shared.frozen:
            limit = np.maximum(limit, excesses.unit)
            limit = limit if block.room is None else np.minimum(limit, block.room)
        limit = np.minimum(limit, REACH * excesses.unit)[:, None]
        cut_short = np.logical_or(shared.cut_short, excesses.cut_short(block.room).any(axis=1))
        if cut_short.any():
            top, further = _completed(top, limit, posterior, shared, block.room)
            limit = np.where(cut_short[:, None], further, limit)
        shape, scale = posterior.points()
        modelled = np.exp(average(np.log(distribution.mean_excess(shape, scale, limit))))
        survival = np.exp(-distribution.hazard(shape, excesses.unit[:, None] / scale))
        at_grid = np.exp(-distribution.hazard(posterior.shape, np.exp(-posterior.log_scales[1])))
        related = shape_prior.of_relatives(lent.priors, posterior.shape)
        independent = excesses.count / block.inflation
        # One is what a sound row has on average. Censoring hides whether a tail ends.
        beyond = np.where(excesses.censored > 0, 1.0, average(survival) * independent)
        foreseen = np.where(block.capped, 1.0, (at_grid * related).sum(axis=1) * independent)
        observed = Moments.of(top.values, top.amounts())
        return cls(block, limit, modelled, beyond, foreseen, observed, cut_short)

    @cached_property
    def log_odds_of_an_end(self) -> Floats:
        """The log-likelihood ratio of a tail that ends early to one that does not."""
        ratio: Floats = self.beyond * (1 - 1 / _IF_ENDED) - np.log(_IF_ENDED)
        return ratio

    def is_freak(self, shared: BorrowedTail) -> Bools:
        """Whether the largest value is far beyond anything that the other rows foresee."""
        return self.block.has_freak | (self.foreseen * max(shared.rows, 1) < FREAK)

    def own_weight(self, shared: CalibratedTail) -> Floats:
        """The probability that the row's tail ends early, or that its largest value is a freak."""
        ended = scipy.special.expit(self.log_odds_of_an_end + scipy.special.logit(shared.ended))
        return np.where(self.is_freak(shared), 1.0, np.minimum(ended, _MOST_ENDED))

    def say(self, shared: CalibratedTail) -> Floats:
        """The share of a new row in a frozen factor. It matters if the row is long."""
        size = self.observed.size * shared.frozen
        return size / (size + max(shared.excesses, 1))

    def calibrated(self, shared: CalibratedTail) -> tuple[Floats, Floats]:
        """After the second step, and after the third."""
        own = self.own_weight(shared)
        own = own + (1 - own) * self.say(shared)
        kept, lent = own * self.observed.mean, (1 - own) * shared.factor * self.modelled
        tilted = shared.rest * (1 + shared.tilt * self.modelled * self.block.units)
        return kept + lent, kept + lent * (1.0 if shared.frozen else tilted)


def _completed(
    top: Top, limit: Floats, posterior: Posterior, shared: BorrowedTail, room: Floats | None
) -> tuple[Top, Floats]:
    """With what the model expects of each censored excess, and of the largest in all rows."""
    shape, scale = posterior.at_scores(np.zeros(1), np.zeros(1))
    # Past all that was seen, the tail is taken to be no heavier than one that has a mean.
    unseen = np.maximum(np.log(shared.excesses) - distribution.hazard(shape, limit / scale), 0.0)
    limit = limit + (scale + shape * limit) * distribution.box_cox(np.minimum(shape, 1), unseen)
    limit = limit if room is None else np.minimum(limit, room[:, None])
    if top.censored is None:
        return top, limit
    more = distribution.mean_excess(shape, scale + shape * top.values, limit - top.values)
    return top.with_values(top.values + np.where(top.censored, np.fmax(more, 0.0), 0.0)), limit


def _weigh_ends(
    block: Borrowers, shared: CalibratedTail, options: Options
) -> tuple[MeanExcesses, Floats]:
    """The summary is the log-likelihood of each of _SHARES."""
    means = MeanExcesses.of(block, shared, block.posterior(shared))
    each = np.logaddexp(np.log1p(-_SHARES), np.log(_SHARES) + means.log_odds_of_an_end[:, None])
    return means, each.sum(axis=0)


def _after_ends(loglik: Floats, shared: CalibratedTail, options: Options) -> CalibratedTail:
    """The posterior mean of the share."""
    return replace(shared, ended=scipy.special.softmax(loglik + _SHARE_PRIOR) @ _SHARES)


class _Level(NamedTuple):
    """What the rows' excesses add up to, observed and modelled."""

    # Over the excesses that are calibrated: 1, observed/modelled, and each of the two in units.
    # Then the first two again, over those that are pooled.
    sums: Floats
    norm: float  # the root of the sum of the squares, which themselves could overflow
    largest: float
    ratios: Top
    excesses: int  # in all blocks

    def merge(self, other: "_Level") -> "_Level":
        return _Level(
            self.sums + other.sums,
            np.hypot(self.norm, other.norm),
            max(self.largest, other.largest),
            ratios.condensed(Top.joined([self.ratios, other.ratios], axis=1), self.excesses),
            self.excesses,
        )


def _read_level(
    means: MeanExcesses, shared: CalibratedTail, options: Options
) -> tuple[None, _Level]:
    block, (size, observed, _) = means.block, means.observed
    weight, modelled = (1 - means.own_weight(shared)) * size, means.modelled * block.units
    terms = np.array(
        [np.ones(len(size)), observed / means.modelled, observed * block.units, modelled]
    )
    # A freak value stays with its own row, and must not widen the limits of the others.
    sound = np.flatnonzero(~means.is_freak(shared))
    sums = np.r_[terms[:, sound] @ weight[sound], terms[:2, sound] @ size[sound]]
    top = block.excesses.as_top(block.room).take(sound)
    pooled = ratios.condensed(
        top.with_values(top.values / means.modelled[sound, None]), shared.excesses
    )
    norm = np.hypot.reduce(np.sqrt(weight) * modelled)
    return None, _Level(sums, norm, modelled.max(), pooled, shared.excesses)


def _after_level(
    limits_of: LimitsOfMean, level: _Level, shared: CalibratedTail, options: Options
) -> CalibratedTail:
    """The common factor is a sample mean of the ratios, and has that mean's limits."""
    excesses, ratio, observed, modelled, pooled, pooled_ratio = level.sums
    if not excesses:
        return shared
    factor = ratio / excesses
    # The tilt takes at most half from any row, and `rest` then closes the gap.
    tilt = max((observed / factor - modelled) / level.norm / level.norm, -0.5 / level.largest)
    rest = observed / factor / (modelled + tilt * level.norm * level.norm)
    shared = replace(shared, factor=factor, tilt=tilt, rest=rest)
    if level.ratios.each.sum() < FEWEST_EXCESSES:
        return shared

    def limits(ci: float) -> tuple[float, float]:
        all_tail = 0.0 if level.excesses < MIN_VALUES else None
        of_ratios = Options(tail="upper", threshold=all_tail, ci=ci)
        lower, upper, _ = limits_of(ratios.as_sample(level.ratios), of_ratios, shared.inflation)
        average = pooled_ratio / pooled
        return lower[0] / average, upper[0] / average

    if options.for_later:
        levels = tuple((z, *limits(2 * scipy.special.ndtr(z) - 1)) for z in _SCORES)
        return replace(shared, levels=levels)
    return shared if options.ci is None else replace(shared, level=limits(options.ci))


def learning(limits_of: LimitsOfMean) -> Learning:
    """All that borrowed means learn. The common factor gets its limits from ``limits_of``."""
    ends = Stage(_weigh_ends, operator.add, _after_ends)
    level = Stage(_read_level, _Level.merge, partial(_after_level, limits_of))
    stages = borrowing.CENSUS, borrowing.SHAPES, ends, level
    return Learning(CalibratedTail, stages, kept=stages.index(ends))
