"""The total of a population in which only a sample has y (Johansson 2003, paper C).

The unsampled units are the rows whose value is missing. Every row has an x.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tailaccessor.core.arrays import Floats
from tailaccessor.core.options import Options
from tailaccessor.core.results import Limits, Result
from tailaccessor.core.sample import Role, Sample
from tailaccessor.estimators.gpd.model import fit_tail
from tailaccessor.estimators.quantities.quantile import level_at
from tailaccessor.estimators.quantities.slope import Regression, ratio_of_sums


def total(
    slope: Callable[[Sample, Options], Regression],
    sample: Sample,
    options: Options,
    *,
    heavy_noise: bool = False,
) -> Regression:
    """The sampled y plus the slope times the unsampled x.

    With ``heavy_noise``, the limits also allow for one very large unsampled residual.
    """
    fit = slope(sample, options)
    estimate = _predict(sample, fit.estimate)
    result = replace(fit, estimate=estimate, slope=fit.estimate)
    if options.ci is None:
        return result

    # The unsampled units bring noise like the sampled ones', scaled by their size:
    # its variance is sum(residual^2) sum(unsampled x^2)/sum(sampled x^2).
    x, unsampled = sample.columns[Role.X], _unsampled(sample)
    missing = (~np.isnan(unsampled)).sum(axis=1)
    finite_slope = np.where(
        np.isfinite(fit.estimate), fit.estimate, ratio_of_sums(sample, options).estimate
    )
    residuals = Sample(sample.values - finite_slope[:, None] * x, sample.lengths)
    size = np.nansum(unsampled**2, axis=1) / np.nansum((x + 0 * sample.values) ** 2, axis=1)
    noise_se = np.sqrt(size * residuals.moments_without().squares)
    ends = np.sort([_predict(sample, fit.lower), _predict(sample, fit.upper)], axis=0)
    for side, end in zip((-1, 1), ends, strict=True):
        noise = options.z * noise_se
        if heavy_noise:
            jump = _largest_jump(residuals if side > 0 else residuals.mirrored, missing, options.ci)
            noise = np.hypot(noise, jump * np.sqrt(size * sample.n / np.maximum(missing, 1)))
        error = np.hypot(end - estimate, noise)
        end[:] = np.where(np.isfinite(estimate), estimate + side * error, end)
    se = np.hypot(fit.se * np.nansum(unsampled, axis=1), noise_se)
    return result.with_limits(Limits(ends[0], ends[1], se))


def expansion(sample: Sample, options: Options) -> Result:
    """N times the sample mean, with the limits of simple random sampling."""
    units = sample.n + (~np.isnan(_unsampled(sample))).sum(axis=1)
    moments = sample.moments_without()
    result = Result(estimate=units * moments.mean)
    if options.ci is None:
        return result
    se = units * np.sqrt(moments.variance_of_mean * (1 - sample.n / units))
    return result.with_limits(Limits.symmetric(result.estimate, se, options.z))


def total_by_ratio(sample: Sample, options: Options) -> Result:
    """What a row with too few values gets for a total."""
    return Result(estimate=_predict(sample, ratio_of_sums(sample, options).estimate))


def _unsampled(sample: Sample) -> Floats:
    """The x of the units whose y is missing, and NaN elsewhere."""
    return np.where(np.isnan(sample.values), sample.columns[Role.X], np.nan)


def _predict(sample: Sample, slope: Floats) -> Floats:
    rest = np.nansum(_unsampled(sample), axis=1)
    predicted: Floats = np.nansum(sample.values, axis=1) + np.where(rest != 0, slope * rest, 0.0)
    return predicted


def _largest_jump(residuals: Sample, units: Floats, level: float) -> Floats:
    """What the largest of ``units`` new residuals passes with probability (1 - level)/2."""
    survival = (1 - level) / 2 / np.maximum(units, 1)
    return np.maximum(level_at(residuals, fit_tail(residuals, Options()), survival), 0.0)
