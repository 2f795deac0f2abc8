"""Regression through the origin (Johansson 2003, paper C).

In y = slope * x + noise, the slope is the mean of the ratios y/x. Samples hold y as their
values and x as a column. See docs/methods/regression.md.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from tailaccessor.core.options import Options
from tailaccessor.core.results import ABSENT, Limits, Result
from tailaccessor.estimators.quantities.means.mean import Mean, MeanModel
from tailaccessor.numerics.arrays import Floats
from tailaccessor.samples.sample import Role, Sample

_ROUNDING = 1e-12  # relative: ratios that agree this well are equal


@dataclass(frozen=True, kw_only=True)
class Regression(Result):
    """A slope, or a total and the slope behind it."""

    slope: Floats = ABSENT
    intercept: Floats = ABSENT
    intercept_lower: Floats = ABSENT
    intercept_upper: Floats = ABSENT
    trend_pvalue: Floats = ABSENT


def slope(mean: Mean, sample: Sample, options: Options) -> Regression:
    """Return the mean of y/x with modelled tails."""
    ratios = _ratios(sample)
    model = mean.fit(ratios, options)
    result = replace(
        mean.result(model, options).extended(Regression), trend_pvalue=_trend_pvalue(ratios)
    )
    if options.power is None:
        return result
    # The limits of equal weights hold whether or not `power` is right.
    estimate = _weighted_estimate(model, options)
    lower, upper = np.minimum(result.lower, estimate), np.maximum(result.upper, estimate)
    return replace(result, estimate=estimate, lower=lower, upper=upper)


def least_squares(sample: Sample, options: Options) -> Regression:
    """Fit the slope with weights |x|^-power, with heteroscedasticity-robust limits."""
    ratios = _ratios(sample)
    weights = _weights(ratios.values, ratios.columns[Role.X], options)
    weights /= weights.sum(axis=1, keepdims=True)
    estimate = np.nansum(weights * ratios.values, axis=1)
    result = Regression(estimate=estimate, trend_pvalue=_trend_pvalue(ratios))
    if options.ci is None:
        return result
    # The HC3 sandwich. A unit's leverage is its weight.
    terms = weights * (ratios.values - estimate[:, None]) / (1 - weights)
    se = np.sqrt(np.nansum(terms**2, axis=1))
    return result.with_limits(Limits.symmetric(estimate, se, options.z))


def ratio_of_sums(sample: Sample, options: Options) -> Result:
    """Return sum(y)/sum(x), which a group with too few values gets for a slope."""
    x = np.where(np.isnan(sample.values), 0.0, sample.columns[Role.X])
    return Result(estimate=np.nansum(sample.values, axis=1) / x.sum(axis=1))


def _ratios(sample: Sample) -> Sample:
    return Sample(sample.values / sample.columns[Role.X], sample.lengths, sample.columns)


def _weights(ratios: Floats, x: Floats, options: Options) -> Floats:
    """Return one over the variance of y/x if that of y grows like |x|^power, and 0 without a y."""
    size = np.where(np.isnan(ratios), np.nan, np.abs(x))
    size /= np.fmax.reduce(size, axis=1)[:, None]
    power = 1.0 if options.power is None else options.power
    weights: Floats = np.nan_to_num(size ** (2 - power) + 0 * size)
    return weights


def _weighted_estimate(model: MeanModel, options: Options) -> Floats:
    """Return the paper's weighted body.

    The tails' shares take the same weights. The paper leaves them unweighted, which is biased:
    the precise units that dominate the body are those that seldom reach a tail.
    """
    ratios = model.sample
    values, rank = ratios.descending, np.arange(ratios.descending.shape[1])
    weights = _weights(values, ratios.descending_columns[Role.X], options)
    for part in model.parts:
        from_end = rank if part.sign > 0 else ratios.n[:, None] - 1 - rank
        values = np.where(from_end < part.count[:, None], part.replacement[:, None], values)
    total: Floats = np.where(weights > 0, weights * values, 0.0).sum(axis=1)
    return total / np.nansum(weights, axis=1, dtype=np.float64)


def _trend_pvalue(ratios: Sample) -> Floats:
    """Tell whether the mean of y/x moves with the rank of x.

    A rank correlation would not do: skewed noise whose spread moves with x moves the median of
    y/x and leaves its mean alone.
    """
    present = ~np.isnan(ratios.values)
    rank = scipy.stats.rankdata(np.where(present, ratios.columns[Role.X], np.inf), axis=1)
    rank = np.where(present, rank - (ratios.n[:, None] + 1) / 2, 0.0)
    centre = ratios.mean_without().mean
    terms = np.nan_to_num(rank * (ratios.values - centre[:, None]))
    statistic = terms.sum(axis=1) / np.sqrt((terms**2).sum(axis=1))
    # An exact proportion leaves only rounding error, which may trend as it likes.
    exact = ratios.ranked(1) + ratios.ranked(1, -1) <= _ROUNDING * np.abs(centre)
    return np.where(exact | np.isnan(statistic), 1.0, 2 * scipy.special.ndtr(-np.abs(statistic)))
