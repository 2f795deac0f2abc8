"""The shape and scale of the fitted GPD, with their standard errors and limits.

The standard errors come from the observed information, times the root of the design effect. See
``gpd.model`` for the model, and docs/methods/gpd.md.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.results import ABSENT, Limits, Result
from tailaccessor.estimators import dependence
from tailaccessor.estimators.gpd import intervals
from tailaccessor.estimators.gpd.buckets import LOG_SCALE, SHAPE
from tailaccessor.estimators.gpd.likelihood import standard_errors
from tailaccessor.estimators.gpd.model import Tail, fit_tail
from tailaccessor.estimators.histograms import Buckets
from tailaccessor.estimators.profiling import parameter
from tailaccessor.numerics.arrays import Floats
from tailaccessor.samples.sample import Role, Sample


@dataclass(frozen=True, kw_only=True)
class FitResult(Result):
    """A GPD's parameters, and how well they fit."""

    scale: Floats = ABSENT
    xi_se: Floats = ABSENT
    scale_se: Floats = ABSENT
    loglik: Floats = ABSENT
    gof_pvalue: Floats = ABSENT
    xi_lower: Floats = ABSENT
    xi_upper: Floats = ABSENT
    scale_lower: Floats = ABSENT
    scale_upper: Floats = ABSENT

    def with_parameter_limits(self, shape: Limits, scale: Limits) -> Self:
        """Return the same fit with the limits of its shape and of its scale."""
        result = replace(self, xi_lower=shape.lower, xi_upper=shape.upper)
        return replace(result, scale_lower=scale.lower, scale_upper=scale.upper)


def fit(interval: intervals.TailInterval, sample: Sample, options: Options) -> FitResult:
    """Shape and scale with their standard errors and, given ``ci``, their limits."""
    result = describe_fit(interval, fit_tail(sample, options), sample, options)
    if Role.LEFT not in sample.columns:
        return result
    return _of_buckets(result, interval.symmetric, Buckets.of(sample), options)


def _of_buckets(
    pieces: FitResult, symmetric: bool, buckets: Buckets, options: Options
) -> FitResult:
    """Return the exact fit to the buckets, which the fit to their pieces only comes near."""
    likelihood, shared = buckets.beyond(pieces.threshold)[0], options.shared_shape(1)
    fitted = likelihood.fit(shared and shared.shape)
    scale, shape = np.exp(fitted.point[:, LOG_SCALE]) * likelihood.unit, fitted.point[:, SHAPE]
    shape_se = fitted.se(parameter(SHAPE)) if shared is None else pieces.xi_se
    scale_se = scale * fitted.se(parameter(LOG_SCALE))
    result = replace(
        pieces, xi=shape, scale=scale, xi_se=shape_se, scale_se=scale_se, loglik=fitted.loglik
    )
    if options.ci is None:
        return result
    z = np.full(len(shape), options.z)
    of_shape, of_scale = Limits.symmetric(shape, shape_se, z), Limits.symmetric(scale, scale_se, z)
    if not symmetric:
        of_shape = of_shape if shared else fitted.limits(parameter(SHAPE), z)
        of_scale = Limits(*np.exp(fitted.limits(parameter(LOG_SCALE), z)[:2]) * likelihood.unit)
    return result.with_parameter_limits(of_shape, of_scale)


def describe_fit(
    interval: intervals.TailInterval, tail: Tail, sample: Sample, options: Options
) -> FitResult:
    """Return the parameters of a tail that is already fitted, with their errors."""
    shared = tail.shared
    lag = dependence.choose_lag(sample, options)
    for_shape = intervals.design_effect(sample, tail, lag, options.ci, by_shape=1.0, by_scale=0.0)
    for_scale = intervals.design_effect(sample, tail, lag, options.ci, by_shape=0.0, by_scale=1.0)
    groups = np.flatnonzero(np.isfinite(tail.shape))
    shape_se, log_scale_se = np.full((2, len(sample)), np.nan)
    if shared is not None:
        shape_se[groups] = shared.se
        # The log scale's own variance at a given shape, plus what the shape's error moves it by.
        own = np.maximum(1 + 2 * tail.shape, 0.0) / tail.excesses.observed * for_scale
        log_scale_se = np.sqrt(own + (shared.se / (1 + tail.shape)) ** 2)
    elif groups.size:
        shape_se[groups], log_scale_se[groups] = standard_errors(*tail.fit_of(groups))
        shape_se, log_scale_se = shape_se * np.sqrt(for_shape), log_scale_se * np.sqrt(for_scale)
    result = replace(
        tail.describe().extended(FitResult),
        scale=tail.scale,
        xi_se=shape_se,
        scale_se=tail.scale * log_scale_se,
        loglik=tail.fit.loglik - tail.excesses.observed * np.log(tail.excesses.unit),
        gof_pvalue=tail.pvalue,
        dependence=lag,
    )
    if options.ci is None:
        return result

    z = options.z
    shape = Limits.symmetric(tail.shape, shape_se, z)
    scale = Limits.symmetric(tail.scale, result.scale_se, z)
    if not interval.symmetric and shared is not None:
        scale = Limits(*(tail.scale * np.exp(side * z * log_scale_se) for side in (-1, 1)))
    elif not interval.symmetric and groups.size:
        region = interval.region(tail, groups, z, for_shape[groups])
        shape.lower[groups], shape.upper[groups] = region.extremes(region.shape)
        region = interval.region(tail, groups, z, for_scale[groups])
        scale.lower[groups], scale.upper[groups] = region.extremes(region.scale)
    shape = Limits(np.minimum(shape.lower, tail.shape), np.maximum(shape.upper, tail.shape))
    scale = Limits(np.minimum(scale.lower, tail.scale), np.maximum(scale.upper, tail.scale))
    return result.with_parameter_limits(shape, scale)
