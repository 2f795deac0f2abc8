"""Two arms of an experiment that share a tail up to its scale.

Both get one threshold. Each excess y is replaced by its regression, over both arms, on
T = y/(kappa + y), where kappa = scale/shape. T is the GPD's score for the scale and is bounded, so
the replaced data keep what the excesses say of a difference in scale, and lose their wild part.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailaccessor.core.arrays import Bools, Floats, Ints
from tailaccessor.core.options import Options
from tailaccessor.core.results import ABSENT, Result
from tailaccessor.core.sample import Moments, Sample, default_count
from tailaccessor.core.status import Status
from tailaccessor.core.tallied import sample_of_top
from tailaccessor.core.top import Top
from tailaccessor.estimators import dependence, thresholds
from tailaccessor.estimators.gpd import distribution, posterior
from tailaccessor.estimators.gpd.excesses import Excesses, excesses_of
from tailaccessor.estimators.gpd.likelihood import Fit, fit_gpd
from tailaccessor.estimators.gpd.model import sides
from tailaccessor.estimators.gpd.piles import is_bounded

_DEPTH = 2  # times an arm's own count of excesses: the most that the common threshold may leave it
_LEAST_SHAPE = 0.05  # T is then nearly y itself, as suits a light tail


class WeightedMoments(NamedTuple):
    """The moments of some values under their weights, and under the squares of those."""

    plain: Moments
    squared: Moments

    def merge(self, top: Top) -> "WeightedMoments":
        """With these values too."""
        plain = Moments.of(top.values, top.amounts())
        squared = plain if top.weights is None else Moments.of(top.values, top.amounts(2))
        return WeightedMoments(self.plain.merge(plain), self.squared.merge(squared))

    @property
    def design_effect(self) -> Floats:
        """What the weights do to the variance of the mean."""
        size, mean, squares = self.squared
        effect = (squares + size * (mean - self.plain.mean) ** 2) / self.plain.squares
        return np.where(self.plain.squares > 0, effect, 1.0)


@dataclass(frozen=True)
class Arms:
    """All that a comparison reads of some samples: their extremes, and the moments of the rest."""

    ends: dict[int, Top]  # the largest values of sign * X
    wanted: dict[int, Bools]
    middle: WeightedMoments
    n: Ints
    nonzero: Ints
    inflation: Floats

    @classmethod
    def of(cls, sample: Sample, options: Options, depth: Ints) -> "Arms":
        """With ``depth`` values at each end that may be modelled, as far as there are so many."""
        tails = sides(sample, options)
        signs = {"upper": [1], "lower": [-1]}.get(options.tail, [1, -1])
        depth, none = np.minimum(depth, sample.n // len(signs)), np.zeros(len(sample), dtype=bool)
        return cls(
            {sign: sample.top(int(depth.max()), sign).first(depth) for sign in signs},
            {sign: dict(tails).get(sign, none) for sign in signs},
            WeightedMoments(*sample.moments_by_weight(depth * (1 in signs), depth * (-1 in signs))),
            sample.n,
            sample.nonzero,
            dependence.of_clipped_values(sample, options, tails).inflation,
        )

    @classmethod
    def gather(cls, entries: Sequence["Arm"]) -> "Arms":
        """One row for each entry."""
        rows = [(one.batch, one.row) for one in entries]
        signs = entries[0].batch.ends
        ends = {sign: [b.ends[sign].take(slice(row, row + 1)) for b, row in rows] for sign in signs}
        middle = np.array([[[part[row] for part in one] for one in b.middle] for b, row in rows])
        return cls(
            {sign: Top.joined(tops, axis=0) for sign, tops in ends.items()},
            {sign: np.array([batch.wanted[sign][row] for batch, row in rows]) for sign in signs},
            WeightedMoments(Moments(*middle[:, 0].T), Moments(*middle[:, 1].T)),
            np.array([batch.n[row] for batch, row in rows]),
            np.array([batch.nonzero[row] for batch, row in rows]),
            np.array([batch.inflation[row] for batch, row in rows]),
        )

    def scaled(self, factor: float) -> "Arms":
        """Of the same samples times a positive ``factor``."""
        ends = {sign: top.with_values(factor * top.values) for sign, top in self.ends.items()}
        middle = (
            Moments(n, factor * mean, factor**2 * squares) for n, mean, squares in self.middle
        )
        return replace(self, ends=ends, middle=WeightedMoments(*middle))


@dataclass(frozen=True)
class Arm:
    """One row of a batch. It travels through the hosts as the entry of a field."""

    batch: Arms
    row: int


@dataclass(frozen=True, kw_only=True)
class ArmResult(Result):
    """The sample mean, and the ``Arm`` of each row."""

    arm_summary: NDArray[Any] = ABSENT


def summarise(sample: Sample, options: Options) -> ArmResult:
    """Of each row alone; the rows are paired later."""
    depth = _DEPTH * thresholds.wanted_count(sample.n, options)
    for sign in (1, -1):
        level = thresholds.placed_level(options, sign)
        if level is not None:
            depth = np.maximum(depth, sample.count_beyond(np.full(len(sample), level), sign) + 1)
    batch = Arms.of(sample, options, depth)
    entries = np.array([Arm(batch, row) for row in range(len(sample))], dtype=object)
    return ArmResult(estimate=sample.mean_without().mean, arm_summary=entries)


class ReplacedArms(NamedTuple):
    """The moments of two arms once their excesses are replaced."""

    arm: WeightedMoments
    baseline: WeightedMoments
    slope_variance: Floats  # what the regressions' own errors add to that of the difference
    unseen: Floats  # how far (down, up) the difference moves if the tail is heavier than seen
    status: Ints


def replace_excesses(
    arm: Arms, baseline: Arms, options: Options, k: Ints | None = None
) -> ReplacedArms:
    """The threshold leaves ``k`` excesses in both arms together, unless the user placed it."""
    if k is None:
        k = default_count(arm.nonzero + baseline.nonzero)
        k = thresholds.wanted_count(arm.n + baseline.n, options) if options.rule.placed else k
    moments, size = [arm.middle, baseline.middle], len(k)
    slope_variance, heavy = np.zeros(size), np.zeros(size, dtype=bool)
    unseen, inflation = np.zeros((2, size)), np.maximum(arm.inflation, baseline.inflation)
    for sign, own in arm.ends.items():
        ends = own, baseline.ends[sign]
        both = Top.joined(ends, axis=1)
        ordered, level = sample_of_top(both), thresholds.placed_level(options, sign)
        threshold = ordered.ranked(k) if level is None else np.full(size, level)
        for top in ends:  # every excess must be among the values that were kept
            threshold = np.maximum(threshold, np.fmin.reduce(top.values, axis=1))
        threshold[~(arm.wanted[sign] | baseline.wanted[sign])] = np.inf
        excesses = excesses_of(ordered.top(int(ordered.n.max())), threshold, options.cap_of(sign))
        kappa, rows = np.full(size, np.nan), np.flatnonzero(~is_bounded(excesses))
        shortage = np.zeros(size)
        if rows.size:
            fit = fit_gpd(excesses.take(rows))
            kappa[rows] = fit.scale * excesses.unit[rows] / np.maximum(fit.shape, _LEAST_SHAPE)
            heavy[rows] |= fit.shape > 0
            if options.ci is not None:
                shortage[rows] = _shortage(excesses.take(rows), fit, inflation[rows], options.z)

        # In both.values, an excess of the arm counts 1/n in the difference, and one of the
        # baseline -1/n.
        in_arm = np.arange(both.values.shape[1]) < own.values.shape[1]
        contrast = np.where(in_arm, 1 / arm.n[:, None], -1 / baseline.n[:, None])
        residuals, variance = _regress(
            both.with_values(both.values - threshold[:, None]), kappa, contrast
        )
        slope_variance += variance
        values = sign * (both.values - residuals)
        fitted = np.where(both.values > threshold[:, None], sign * values - threshold[:, None], 0.0)
        moved = sign * shortage * np.einsum("ij,ij,ij->i", contrast, both.amounts(), fitted)
        unseen = np.hypot(unseen, np.maximum([-moved, moved], 0.0))
        for place, columns in enumerate((in_arm, ~in_arm)):
            moments[place] = moments[place].merge(ends[place].with_values(values[:, columns]))
    status = np.where(heavy, Status.OK, Status.LIGHT)
    return ReplacedArms(moments[0], moments[1], slope_variance, unseen, status)


def _shortage(excesses: Excesses, fit: Fit, inflation: Floats, z: float) -> Floats:
    """By what share the true mean excess may pass the observed one, under the posterior."""
    region = posterior.under(posterior.FINITE_MEAN, excesses, fit, inflation).region(z)
    limit = np.where(excesses.censored > 0, excesses.unit, np.inf)[:, None]
    high = 1 / region.extremes(1 / distribution.mean_excess(region.shape, region.scale, limit))[0]
    share: Floats = np.fmax(high / excesses.mean - 1, 0.0)
    return share


def _regress(excesses: Top, kappa: Floats, contrast: Floats) -> tuple[Floats, Floats]:
    """The residuals of the excesses y > 0, and the sandwich variance of the contrast of the fit."""
    y, amounts = excesses.values, excesses.amounts()
    used = (y > 0) & np.isfinite(kappa)[:, None]

    def dot(first: Floats | Bools, second: Floats | Bools) -> Floats:
        total: Floats = np.einsum("ij,ij,ij->i", amounts, first, second)[:, None]
        return total

    by_level = np.nan_to_num(used / dot(used, used))

    def centred(values: Floats) -> Floats:
        values = np.where(used, values, 0.0)
        return np.where(used, values - dot(by_level, values), 0.0)

    score, y = centred(y / (kappa[:, None] + y)), centred(y)
    by_slope = np.nan_to_num(score / dot(score, score))
    residuals = y - dot(by_slope, y) * score
    effects = (dot(contrast, used) * by_level + dot(contrast, score) * by_slope) * residuals
    return residuals, np.einsum("ij,ij,ij->i", excesses.amounts(2), effects, effects)
