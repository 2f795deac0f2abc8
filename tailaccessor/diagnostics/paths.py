"""Quantities that are only read along a grid of thresholds or lags.

Each is given the estimator of the reduction whose options it takes.
"""

from dataclasses import dataclass, replace

import numpy as np

from tailaccessor.catalog import Estimator
from tailaccessor.core.options import MIN_EXCESSES, Options
from tailaccessor.core.results import ABSENT, Limits, Result
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence, thresholds
from tailaccessor.estimators.gpd.mean_excess import maximum_likelihood
from tailaccessor.estimators.quantities.fit import FitResult
from tailaccessor.estimators.quantities.means.mean import Mean, MeanModel
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.samples.sample import Sample


@dataclass(frozen=True, kw_only=True)
class PathPoint(FitResult):
    """The fields that only a stability table has."""

    modified_scale: Floats = ABSENT
    inflation: Floats = ABSENT


def shape(fit: Estimator, sample: Sample, options: Options) -> Result:
    """Return the GPD's shape."""
    gpd = fit(sample, options).extended(PathPoint)
    return replace(gpd, estimate=gpd.xi, lower=gpd.xi_lower, upper=gpd.xi_upper)


def scale(fit: Estimator, sample: Sample, options: Options) -> Result:
    """Return the GPD's scale, and scale - shape * threshold, which a true GPD keeps constant."""
    gpd = fit(sample, options).extended(PathPoint)
    result = replace(gpd, estimate=gpd.scale, lower=gpd.scale_lower, upper=gpd.scale_upper)
    return replace(result, modified_scale=gpd.scale - gpd.xi * gpd.threshold)


def mean_excess(fit: Estimator, sample: Sample, options: Options) -> Result:
    """Return the observed mean excess with normal limits, too narrow for shapes above 1/2."""
    threshold = thresholds.first_threshold(sample, options)[0]
    count = sample.count_beyond(threshold)
    body = sample.n - count
    above = sample.mean_without(0, body).mean
    estimate = above - threshold
    status = np.where(count < MIN_EXCESSES, Status.TOO_FEW, Status.OK)
    result = Result(estimate=estimate, threshold=threshold, n_tail=count, status=status)
    if options.ci is None:
        return result
    # With the body set to the mean beyond the threshold, only the excesses vary.
    variance = sample.moments_with(None, (body, above)).variance_of_mean
    variance *= (1 - 1 / sample.n) / (1 - 1 / count) / sample.share_of_top(count) ** 2

    def influence(rows: Ints) -> Floats:
        values = sample.values_of(rows)
        return (values - above[rows, None]) * (values > threshold[rows, None])

    se = np.sqrt(variance * dependence.design_effect(sample, 0 * count, influence, options.ci))
    return result.with_limits(Limits.symmetric(estimate, se, options.z))


def long_run_variance(mean: Estimator, sample: Sample, options: Options) -> Result:
    """Return the long-run variance of the mean's influence values, which is n times its own."""
    tail_model = mean.tail_model if isinstance(mean, Mean) else maximum_likelihood
    model = MeanModel.fit(tail_model, sample, options)
    influence = dependence.centre(model.influence(np.arange(len(sample)), sample.values))
    total = dependence.long_run_sum(influence, influence, dependence.choose_lag(sample, options))
    result = model.describe_tail().extended(PathPoint)
    return replace(result, estimate=total / sample.n, inflation=total / (influence**2).sum(axis=1))
