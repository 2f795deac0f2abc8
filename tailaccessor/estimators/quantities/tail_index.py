"""The tail index alpha in P(X > x) ~ C x^-alpha, from the largest values.

It is one over the shape of a Hill-type estimator, of Pickands' or of the GPD. See
docs/methods/power_laws.md.
"""

from dataclasses import replace

import numpy as np
import scipy

from tailaccessor.core.options import MIN_EXCESSES, Options
from tailaccessor.core.results import Result
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence, rounding, thresholds
from tailaccessor.estimators.gpd.distribution import box_cox
from tailaccessor.estimators.gpd.intervals import TailInterval
from tailaccessor.estimators.gpd.model import fit_tail
from tailaccessor.estimators.powerlaw import index
from tailaccessor.estimators.powerlaw.index import IndexLimits, as_index
from tailaccessor.estimators.powerlaw.model import HillType, fit_power_tail
from tailaccessor.estimators.quantities.fit import describe_fit
from tailaccessor.numerics.arrays import Floats, Ints, at_column
from tailaccessor.samples.sample import Sample, default_count

_BERRY_ESSEEN = 0.8  # Novak's bound on the constant of the Berry-Esseen inequality


def power_index(method: HillType, limits: IndexLimits, sample: Sample, options: Options) -> Result:
    """Return the index by a Hill-type method."""
    tail = fit_power_tail(sample, options, method)
    result = as_index(tail.describe())
    if options.ci is None:
        return result
    lag = dependence.choose_lag(sample, options)
    variance = tail.law.unit_variance / tail.excesses.size * tail.design_effect(options, lag, 1.0)
    return replace(result, dependence=lag).with_limits(limits(result.xi, variance, options))


def berry_esseen_index(method: HillType, sample: Sample, options: Options) -> Result:
    """Return the index with Novak's (1999) non-asymptotic interval, less its terms in the bias.

    With r the shape's relative error, the normal tail area is cut by 0.8 r before it is inverted.
    """
    tail = fit_power_tail(sample, options, method)
    result, shape = as_index(tail.describe()), tail.law.shape
    if options.ci is None:
        return result
    lag = dependence.choose_lag(sample, options)
    design_effect = tail.design_effect(options, lag, 1.0, centred=False)
    relative = np.sqrt(tail.law.unit_variance / tail.excesses.count * design_effect) / shape
    area = np.maximum((1 - options.ci) / 2 - _BERRY_ESSEEN * relative, 0)
    margin = -scipy.special.ndtri(area) * relative
    high = np.where(margin < 1, shape / (1 - margin), np.inf)
    limits = index.inverted(result.xi, shape / (1 + margin), high)
    return replace(result, dependence=lag).with_limits(limits._replace(se=relative / shape))


def gpd_index(interval: TailInterval, sample: Sample, options: Options) -> Result:
    """Return the index from the GPD's maximum likelihood shape."""
    tail = fit_tail(sample, options)
    gpd = describe_fit(interval, tail, sample, options)
    result = as_index(replace(gpd, status=tail.status_ignoring_the_mean))
    if options.ci is None:
        return result
    if interval.symmetric:
        return result.with_limits(index.wald(gpd.xi, gpd.xi_se**2, options))
    return result.with_limits(index.inverted(gpd.xi, gpd.xi_lower, gpd.xi_upper))


def pickands(limits: IndexLimits, sample: Sample, options: Options) -> Result:
    """Pickands (1975), from the k-th, 2k-th and 4k-th largest values."""
    k = _pickands_count(sample, options)
    outer, middle, inner = (sample.ranked(np.maximum(times * k - 1, 0)) for times in (1, 2, 4))
    grid, edge, depth = rounding.unround(sample, options, inner, np.minimum(4 * k, sample.n) - 1)
    if grid.coarse.any():
        k, inner = np.where(grid.coarse, depth // 4, k), edge
        spread = grid.spread(sample.top(int(depth.max()))).values
        outer, middle, last = (at_column(spread, times * k - 1) for times in (1, 2, 4))
    else:
        last = inner
    shape = np.log2((outer - middle) / (middle - last))
    enough = (4 * k > MIN_EXCESSES) & (4 * k <= sample.n)
    xi = np.where(enough & np.isfinite(shape), shape, np.nan)
    status = np.select([~enough, xi > 0], [Status.TOO_FEW, Status.OK], Status.LIGHT)
    count = sample.count_beyond(inner) * (4 * k <= sample.n)
    result = as_index(Result(xi=xi, threshold=inner, n_tail=count, status=status))
    if options.ci is None:
        return result
    # k times the variance is shape^2 (2^(2 shape + 1) + 1)/(2 (2^shape - 1) log 2)^2.
    slope = box_cox(shape, np.log(2.0) + 0 * shape)
    variance = (2 ** (2 * shape + 1) + 1) / (2 * np.log(2) * slope) ** 2 / k

    def influence(groups: Ints) -> Floats:
        # Each order statistic moves with the count of values above it.
        values, ratio = sample.values[groups], 2 ** shape[groups, None]
        steps = ((outer, ratio), (middle, -(1 + ratio) / 2), (inner, 0.25))
        return sum((size * (values > level[groups, None]) for level, size in steps), 0 * values)

    lag = dependence.choose_lag(sample, options)
    variance = variance * dependence.serial_design_effect(lag, influence)
    return replace(result, dependence=lag).with_limits(limits(xi, variance, options))


def _pickands_count(sample: Sample, options: Options) -> Ints:
    if options.k is not None:
        return np.full(len(sample), options.k)
    if options.rule.usual:  # twice the usual tail, since it reads only three of its values
        return np.minimum(default_count(sample.n) // 2, sample.n // 8)
    if options.rule.placed:
        threshold = thresholds.first_threshold(sample, options)[0]
    else:
        threshold = fit_tail(sample, options).threshold
    return (sample.count_beyond(threshold) + 1) // 4
