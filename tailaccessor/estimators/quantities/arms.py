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

from tailaccessor.core.arrays import Bools, Floats, Ints, at_column
from tailaccessor.core.options import Options
from tailaccessor.core.results import ABSENT, Result
from tailaccessor.core.sample import Moments, Sample, default_count
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence, thresholds
from tailaccessor.estimators.gpd import distribution, posterior
from tailaccessor.estimators.gpd.excesses import Excesses
from tailaccessor.estimators.gpd.likelihood import Fit, fit_gpd
from tailaccessor.estimators.gpd.model import sides
from tailaccessor.estimators.gpd.piles import is_bounded

_DEPTH = 2  # times an arm's own count of excesses: the most that the common threshold may leave it
_LEAST_SHAPE = 0.05  # T is then nearly y itself, as suits a light tail


@dataclass(frozen=True)
class Arms:
    """All that a comparison reads of some samples: their extremes, and the moments of the rest."""

    ends: dict[int, Floats]  # the largest values of sign * X, descending and padded with NaN
    wanted: dict[int, Bools]
    middle: Moments
    n: Ints
    nonzero: Ints
    inflation: Floats

    @classmethod
    def of(cls, sample: Sample, options: Options, depth: Ints) -> "Arms":
        """With ``depth`` values at each end that may be modelled, as far as there are so many."""
        tails = sides(sample, options)
        signs = {"upper": [1], "lower": [-1]}.get(options.tail, [1, -1])
        depth = np.minimum(depth, sample.n // len(signs))
        ends, wanted = {}, {}
        for sign in signs:
            largest = sample.largest(int(depth.max()), sign)
            ends[sign] = np.where(np.arange(largest.shape[1]) < depth[:, None], largest, np.nan)
            wanted[sign] = dict(tails).get(sign, np.zeros(len(sample), dtype=bool))
        middle = sample.moments_without(depth * (1 in signs), depth * (-1 in signs))
        inflation = dependence.of_clipped_values(sample, options, tails).inflation
        return cls(ends, wanted, middle, sample.n, sample.nonzero, inflation)

    @classmethod
    def gather(cls, entries: Sequence["Arm"]) -> "Arms":
        """One row for each entry."""
        signs = entries[0].batch.ends
        width = max(one.batch.ends[sign].shape[1] for one in entries for sign in signs)
        ends = {sign: np.full((len(entries), width), np.nan) for sign in signs}
        for place, one in enumerate(entries):
            for sign, largest in one.batch.ends.items():
                ends[sign][place, : largest.shape[1]] = largest[one.row]
        rows = [(one.batch, one.row) for one in entries]
        return cls(
            ends,
            {sign: np.array([batch.wanted[sign][row] for batch, row in rows]) for sign in signs},
            Moments(*np.array([[part[row] for part in batch.middle] for batch, row in rows]).T),
            np.array([batch.n[row] for batch, row in rows]),
            np.array([batch.nonzero[row] for batch, row in rows]),
            np.array([batch.inflation[row] for batch, row in rows]),
        )

    def scaled(self, factor: float) -> "Arms":
        """Of the same samples times a positive ``factor``."""
        size, mean, squares = self.middle
        ends = {sign: factor * largest for sign, largest in self.ends.items()}
        return replace(self, ends=ends, middle=Moments(size, factor * mean, factor**2 * squares))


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


class Replaced(NamedTuple):
    """The moments of two arms once their excesses are replaced."""

    arm: Moments
    baseline: Moments
    slope_variance: Floats  # what the regressions' own errors add to that of the difference
    unseen: (
        Floats  # how far (down, up) the difference moves if the shared tail is heavier than seen
    )
    status: Ints


def replace_excesses(
    arm: Arms, baseline: Arms, options: Options, k: Ints | None = None
) -> Replaced:
    """The threshold leaves ``k`` excesses in both arms together, unless the user placed it."""
    if k is None:
        k = default_count(arm.nonzero + baseline.nonzero)
        k = k if options.rule else thresholds.wanted_count(arm.n + baseline.n, options)
    moments, size = [arm.middle, baseline.middle], len(k)
    slope_variance, heavy = np.zeros(size), np.zeros(size, dtype=bool)
    unseen, inflation = np.zeros((2, size)), np.maximum(arm.inflation, baseline.inflation)
    for sign, own in arm.ends.items():
        ends = own, baseline.ends[sign]
        both = Sample(np.hstack(ends))
        level = thresholds.placed_level(options, sign)
        threshold = at_column(both.descending, np.minimum(k, both.n - 1))
        threshold = threshold if level is None else np.full(size, level)
        for largest in ends:  # every excess must be among the values that were kept
            threshold = np.maximum(threshold, np.fmin.reduce(largest, axis=1))
        threshold[~(arm.wanted[sign] | baseline.wanted[sign])] = np.inf
        excesses = Excesses.over(both.descending, threshold, options.cap_of(sign))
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
        in_arm = np.arange(both.values.shape[1]) < own.shape[1]
        contrast = np.where(in_arm, 1 / arm.n[:, None], -1 / baseline.n[:, None])
        residuals, variance = _regress(both.values - threshold[:, None], kappa, contrast)
        slope_variance += variance
        values = sign * (both.values - residuals)
        fitted = np.where(both.values > threshold[:, None], sign * values - threshold[:, None], 0.0)
        moved = sign * shortage * np.einsum("ij,ij->i", contrast, fitted)
        unseen = np.hypot(unseen, np.maximum([-moved, moved], 0.0))
        for place, columns in enumerate((in_arm, ~in_arm)):
            moments[place] = moments[place].merge(Sample(values[:, columns]).moments_without())
    status = np.where(heavy, Status.OK, Status.LIGHT)
    return Replaced(moments[0], moments[1], slope_variance, unseen, status)


def _shortage(excesses: Excesses, fit: Fit, inflation: Floats, z: float) -> Floats:
    """By what share the true mean excess may pass the observed one, under the posterior."""
    region = posterior.under(posterior.FINITE_MEAN, excesses, fit, inflation).region(z)
    limit = np.where(excesses.censored > 0, excesses.unit, np.inf)[:, None]
    high = 1 / region.extremes(1 / distribution.mean_excess(region.shape, region.scale, limit))[0]
    observed = excesses.y.sum(axis=1) * excesses.unit / excesses.count
    share: Floats = np.fmax(high / observed - 1, 0.0)
    return share


def _regress(y: Floats, kappa: Floats, contrast: Floats) -> tuple[Floats, Floats]:
    """The residuals of the excesses y > 0, and the sandwich variance of the contrast of the fit."""
    used = (y > 0) & np.isfinite(kappa)[:, None]
    count = np.maximum(used.sum(axis=1, keepdims=True), 1)

    def centred(values: Floats) -> Floats:
        values = np.where(used, values, 0.0)
        return np.where(used, values - values.sum(axis=1, keepdims=True) / count, 0.0)

    def dot(first: Floats, second: Floats) -> Floats:
        total: Floats = np.einsum("ij,ij->i", first, second)[:, None]
        return total

    score, y = centred(y / (kappa[:, None] + y)), centred(y)
    by_slope = np.nan_to_num(score / dot(score, score))
    residuals = y - dot(by_slope, y) * score
    weights = dot(contrast, used / count) + dot(contrast, score) * by_slope
    return residuals, dot(weights * residuals, weights * residuals)[:, 0]
