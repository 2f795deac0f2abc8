"""Variance reduction for two arms whose tails have one GPD shape, and may differ in scale.

Both arms get one threshold. Each excess y is replaced by its fitted value in the regression

    y = a + b T + error,   with T = y / (kappa + y) and kappa = scale / shape,

over both arms. T is the GPD's score for the scale and is bounded. So the replaced values keep what
the excesses say about a difference in scale, and lose most of their variance. See
docs/methods/comparisons.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.results import ABSENT
from tailaccessor.core.status import Status, first_that_holds
from tailaccessor.estimators import thresholds
from tailaccessor.estimators.experiments.arms import Arms, WeightedMoments
from tailaccessor.estimators.gpd import distribution, outliers, posterior
from tailaccessor.estimators.gpd.excesses import Excesses, excesses_of
from tailaccessor.estimators.gpd.likelihood import Fit, fit_gpd
from tailaccessor.estimators.gpd.piles import is_bounded
from tailaccessor.estimators.shrinkage.borrowing import LOWER_5_PERCENT
from tailaccessor.numerics.arrays import Bools, Floats, Ints
from tailaccessor.samples.sample import Sample, default_count
from tailaccessor.samples.top import Top
from tailaccessor.samples.weighted import sample_of_top

# At this shape T is nearly proportional to y, so a light tail keeps its values.
_LEAST_SHAPE = 0.05
# Hill's estimate from so many values has a relative error of 1/sqrt(30), under a fifth.
_VERY_LARGEST = 30
# More outliers than this, in both arms, are taken as a part of the tail that the arms share.
_OUTLIERS_IN_BOTH = 4
# A suspected outlier may move the other arm's mean by this many standard errors. It is the normal
# 99.9% point, which is the risk on each side of distribution_free.LEVEL.
_SHIFT_BY_A_SUSPECT = 3.09
# This limit holds without such suspicion. It is a modelling choice, made on the data of
# docs/measured/experiments.md. A lower one would flag sound samples of very heavy tails too often.
_SHIFT_BY_ANY_VALUE = 30.0


@dataclass(frozen=True)
class Replacement:
    """What stands in for each value of ``sign * X`` beyond the threshold: intercept + slope T.

    ``kappa`` is NaN in the groups that keep their values.
    """

    sign: int
    threshold: Floats
    kappa: Floats
    intercept: Floats
    slope: Floats
    inlier_max: Floats  # the largest value that is no outlier; what passes it is kept as it is
    ordinary_max: Floats = ABSENT  # the largest value that is not even suspect

    def __call__(self, values: Floats, group: int) -> Floats:
        """Return these values of one group with their excesses replaced."""
        winsorized = np.minimum(self.sign * values, self.inlier_max[group])
        y = winsorized - self.threshold[group]
        residuals = y - self.intercept[group] - self.slope[group] * y / (self.kappa[group] + y)
        used = (y > 0) & np.isfinite(self.kappa[group])
        return np.where(used, values - self.sign * residuals, values)

    def excesses(self, values: Floats, group: int) -> Floats:
        """Return what stands in for each value's excess, and 0 for the values that have none."""
        winsorized = self.sign * np.minimum(self.sign * values, self.inlier_max[group])
        beyond = self.sign * winsorized > self.threshold[group]
        return np.where(beyond, self.sign * self(winsorized, group) - self.threshold[group], 0.0)

    def decides_the_other_arm(
        self, largest: Floats, shared: Floats, plain: Floats, sample_se: Floats
    ) -> Bools:
        """Mark each arm whose largest value, by being shared, moves the other arm's mean too far.

        The arrays have the shape (2, pair), for the arms and their baselines. They hold the largest
        value of ``sign * X``, the mean under the shared tail, and the sample mean with its error.

        Let z = sign (shared - plain) / sample_se in the other arm. An arm is marked in two cases:

        - Its largest value is a suspected outlier, and z > ``_SHIFT_BY_A_SUSPECT``. That is, the
          test of ``gpd.outliers`` rejects the value at its looser level, but the value is shared.
        - It has the largest value of both arms, the other arm has |shared - plain| > |plain|, and
          z > ``_SHIFT_BY_ANY_VALUE``. This case is needed because, at a tail index near 1, the
          test does not reject even a value that is 100 times the next.
        """
        shift, other_mean = (shared - plain)[::-1], plain[::-1]
        z = self.sign * shift / sample_se[::-1]
        suspect = (largest > self.ordinary_max) & (self.inlier_max > self.ordinary_max)
        dominant = (largest > largest[::-1]) & (np.abs(shift) > np.abs(other_mean))
        marked: Bools = suspect & (z > _SHIFT_BY_A_SUSPECT)
        return marked | (dominant & (z > _SHIFT_BY_ANY_VALUE))


class ReplacedArms(NamedTuple):
    """The moments of two arms once their excesses are replaced."""

    arm: WeightedMoments
    baseline: WeightedMoments
    slope_variance: Floats  # what the regressions' own errors add to that of the difference
    shortage: dict[int, Floats]  # by what share each tail's excesses may be larger than seen
    by_excesses: dict[int, Floats]  # their part in the difference
    status: Ints
    replacements: list[Replacement]
    at_stake: dict[int, Floats]  # how much of the difference each tail's replacing may have lost

    @property
    def unseen(self) -> Floats:
        """How far (down, up) the difference moves if the tails are heavier than seen."""
        moved = np.array(
            [sign * self.shortage[sign] * part for sign, part in self.by_excesses.items()]
        )
        unseen: Floats = np.hypot.reduce(np.maximum([-moved, moved], 0.0), axis=1)
        return unseen

    def winsorized(self, values: Floats, group: int) -> Floats:
        """Return these values with the outliers of that pair of arms set to the next value."""
        for one in self.replacements:
            values = one.sign * np.minimum(one.sign * values, one.inlier_max[group])
        return values

    def values(self, values: Floats, group: int) -> Floats:
        """Return these values with the replacements of that pair of arms applied."""
        for replacement in self.replacements:
            values = replacement(values, group)
        return values


class _Fitted(NamedTuple):
    """The groups that have a tail, its excesses and its fit."""

    groups: Ints
    excesses: Excesses
    fit: Fit


def replace_excesses(
    arm: Arms, baseline: Arms, options: Options, k: Ints | None = None
) -> ReplacedArms:
    """Replace the excesses of each pair of arms, and return the moments of the result.

    The threshold leaves ``k`` excesses in both arms together, unless the user placed it.
    """
    if k is None:
        k = default_count(arm.nonzero + baseline.nonzero)
        k = thresholds.wanted_count(arm.n + baseline.n, options) if options.rule.placed else k
    moments, size = [arm.middle, baseline.middle], len(k)
    slope_variance, (heavy, no_mean) = np.zeros(size), np.zeros((2, size), dtype=bool)
    design_effect = np.maximum(arm.design_effect, baseline.design_effect)
    replacements = []
    at_stake, shortage, by_excesses = (dict[int, Floats]() for _ in range(3))
    for sign, own in arm.ends.items():
        ends, cap = (own, baseline.ends[sign]), options.cap_of(sign)
        both = Top.joined(ends, axis=1)
        ordered, level = sample_of_top(both), thresholds.placed_level(options, sign)
        threshold = ordered.ranked(k) if level is None else np.full(size, level)
        for top in ends:  # every excess must be among the values that were kept
            threshold = np.maximum(threshold, np.fmin.reduce(top.values, axis=1))
        threshold[~(arm.wanted[sign] | baseline.wanted[sign])] = np.inf
        in_one_arm = ordered.count_beyond(np.minimum(*(top.values[:, 0] for top in ends)))
        inlier_max = _largest_inlier(ordered, np.maximum(in_one_arm, _OUTLIERS_IN_BOTH))
        ordinary_max = _largest_inlier(ordered, in_one_arm, loosely=True)
        kappa, fitted = _fit(ordered, threshold, inlier_max, cap)
        shortage[sign] = np.zeros(size)
        if fitted is not None:
            heavy[fitted.groups] |= fitted.fit.shape > 0
            if cap is None:
                no_mean[fitted.groups] |= _has_no_mean(fitted, design_effect)
            if options.ci is not None:
                shortage[sign][fitted.groups] = _shortage(fitted, design_effect, options.z)

        # In both.values, an excess of the arm counts 1/n in the difference, and one of the
        # baseline -1/n.
        in_arm = np.arange(both.values.shape[1]) < own.values.shape[1]
        contrast = np.where(in_arm, 1 / arm.n[:, None], -1 / baseline.n[:, None])
        excesses = both.with_values(
            np.minimum(both.values, inlier_max[:, None]) - threshold[:, None]
        )
        line = _Regression.of(excesses, kappa)
        replacements.append(
            Replacement(
                sign, threshold, kappa, line.intercept, line.slope, inlier_max, ordinary_max
            )
        )
        slope_variance += line.variance_of(contrast)
        at_stake[sign] = line.at_stake(contrast)
        modelled = np.where(excesses.values > 0, excesses.values - line.residuals, 0.0)
        by_excesses[sign] = _dot(excesses, contrast, modelled)[:, 0]
        values = sign * (both.values - line.residuals)
        for place, columns in enumerate((in_arm, ~in_arm)):
            moments[place] = moments[place].merge(ends[place].with_values(values[:, columns]))
    status = first_that_holds((no_mean, Status.INFINITE), (~heavy, Status.LIGHT))
    of_errors = slope_variance, shortage, by_excesses
    return ReplacedArms(moments[0], moments[1], *of_errors, status, replacements, at_stake)


def replaced_alone(values: Floats, copies: Ints, fraction: float | None = None) -> Floats:
    """Replace the tails of one sample in the same way, after winsorizing its outliers.

    A tail holds that ``fraction`` of the values that are not 0, or else the usual one.
    """
    nonzero = np.array([copies @ (values != 0)])
    k = default_count(nonzero) if fraction is None else np.ceil(fraction * nonzero).astype(np.int64)
    replaced = values
    for sign in (1, -1):
        if (sign * values > 0).any():
            ordered = sample_of_top(Top(sign * values[None, :], copies[None, :]))
            threshold = ordered.ranked(np.minimum(k, (ordered.n - 1) // 2))
            inlier_max = _largest_inlier(ordered, _OUTLIERS_IN_BOTH)
            kappa, top = _fit(ordered, threshold, inlier_max, None)[0], ordered.top(int(k[0]))
            line = _Regression.of(
                top.with_values(np.minimum(top.values, inlier_max) - threshold), kappa
            )
            replacement = Replacement(
                sign, threshold, kappa, line.intercept, line.slope, inlier_max
            )
            replaced = replacement(sign * np.minimum(sign * replaced, inlier_max), 0)
    return replaced


def _largest_inlier(ordered: Sample, most: Ints | int, loosely: bool = False) -> Floats:
    largest = ordered.top(outliers.DEPTH).laid_out(outliers.DEPTH + 1)
    return outliers.largest_inlier(largest, most, loosely)


def _fit(
    ordered: Sample, threshold: Floats, inlier_max: Floats, cap: float | None
) -> tuple[Floats, _Fitted | None]:
    """Return kappa and the fit that it comes from. The outliers have no part in the fit."""
    top = ordered.top(int(ordered.count_beyond(threshold).max()))
    excesses = excesses_of(top.up_to(inlier_max), threshold, cap)
    kappa, groups = np.full(len(threshold), np.nan), np.flatnonzero(~is_bounded(excesses))
    if not groups.size:
        return kappa, None
    excesses = excesses.take(groups)
    fit = fit_gpd(excesses)
    kappa[groups] = fit.scale * excesses.unit / np.maximum(fit.shape, _LEAST_SHAPE)
    return kappa, _Fitted(groups, excesses, fit)


def _has_no_mean(fitted: _Fitted, design_effect: Floats) -> Bools:
    """Tell where the shape is 1 or more by a one-sided test at 5%, as for borrowed means.

    Real tails often look so heavy and then end, so Hill's shape of the very largest must agree.
    """
    groups, excesses, fit = fitted
    surely = (
        fit.shape + LOWER_5_PERCENT * 2 * np.sqrt(design_effect[groups] / excesses.observed) >= 1
    )
    largest = excesses.as_top(None).laid_out(_VERY_LARGEST)
    logs = np.log(np.where(largest > 0, largest, np.nan))
    no_mean: Bools = surely & (np.nanmean(logs, axis=1) - np.nanmin(logs, axis=1) >= 1)
    return no_mean


def _shortage(fitted: _Fitted, design_effect: Floats, z: float) -> Floats:
    """Return the share by which the posterior lets the mean excess pass the observed one."""
    groups, excesses, fit = fitted
    region = posterior.under(posterior.FINITE_MEAN, excesses, fit, design_effect[groups]).region(z)
    limit = np.where(excesses.censored > 0, excesses.unit, np.inf)[:, None]
    high = 1 / region.extremes(1 / distribution.mean_excess(region.shape, region.scale, limit))[0]
    return np.fmax(high / excesses.mean - 1, 0.0)


def _dot(top: Top, first: Floats | Bools, second: Floats | Bools, power: int = 1) -> Floats:
    total: Floats = np.einsum("ij,ij,ij->i", top.amounts(power), first, second)[:, None]
    return total


class _Regression(NamedTuple):
    """The regression of the excesses y > 0 on T. Its (group, entry) arrays are 0 elsewhere."""

    excesses: Top
    used: Bools
    score: Floats  # T less its mean
    residuals: Floats
    intercept: Floats
    slope: Floats

    @classmethod
    def of(cls, excesses: Top, kappa: Floats) -> "_Regression":
        used = (excesses.values > 0) & np.isfinite(kappa)[:, None]
        y = np.where(used, excesses.values, 0.0)
        score, count = np.where(used, y / (kappa[:, None] + y), 0.0), _dot(excesses, used, used)
        y_mean, score_mean = (
            np.nan_to_num(_dot(excesses, used, one) / count) for one in (y, score)
        )
        y, score = used * (y - y_mean), used * (score - score_mean)
        slope = np.nan_to_num(_dot(excesses, score, y) / _dot(excesses, score, score))
        intercept = y_mean - slope * score_mean
        return cls(excesses, used, score, y - slope * score, intercept[:, 0], slope[:, 0])

    def variance_of(self, contrast: Floats) -> Floats:
        """Return the sandwich variance of that contrast of the fitted values."""
        top = self.excesses
        pull = sum(
            np.nan_to_num(_dot(top, contrast, term) / _dot(top, term, term)) * term
            for term in (self.used * 1.0, self.score)
        )
        return _dot(top, pull * self.residuals, pull * self.residuals, 2)[:, 0]

    def at_stake(self, contrast: Floats) -> Floats:
        """Return the size of that contrast of the residuals, plus two of its standard errors."""
        terms = contrast * self.residuals
        size = np.abs(_dot(self.excesses, terms, self.used))
        most: Floats = size + 2 * np.sqrt(_dot(self.excesses, terms, terms, 2))
        return most[:, 0]
