"""The total of a population in which only a sample has y (Johansson 2003, paper C).

    total = sum of the sampled y + slope * sum of the unsampled x.

The unsampled units are the rows whose value is missing. Every row has an x. See
docs/methods/regression.md.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.results import Limits, Result
from tailaccessor.estimators.gpd.model import fit_tail
from tailaccessor.estimators.quantities.quantile import level_at
from tailaccessor.estimators.quantities.slope import Regression, ratio_of_sums
from tailaccessor.numerics.arrays import Floats
from tailaccessor.samples.sample import Role, Sample


class Noise(NamedTuple):
    """The sampled units' residuals, and every unit's variance up to a factor."""

    residuals: Sample
    variances: Floats
    heavy: bool  # so that the limits also allow for one very large unsampled residual


def total(
    slope: Callable[[Sample, Options], Regression],
    sample: Sample,
    options: Options,
    *,
    heavy_noise: bool = False,
) -> Regression:
    """Return the sampled y plus the slope times the unsampled x."""
    fit = slope(sample, options)
    estimate = _predict(sample, fit.estimate)
    result = replace(fit, estimate=estimate, slope=fit.estimate)
    if options.ci is None:
        return result

    x = sample.columns[Role.X]
    finite_slope = np.where(
        np.isfinite(fit.estimate), fit.estimate, ratio_of_sums(sample, options).estimate
    )
    residuals = Sample(sample.values - finite_slope[:, None] * x, sample.lengths)
    ends = np.sort([_predict(sample, fit.lower), _predict(sample, fit.upper)], axis=0)
    result = result.with_limits(
        Limits(ends[0], ends[1], fit.se * np.nansum(unsampled_x(sample), axis=1))
    )
    return with_noise(result, sample, Noise(residuals, x**2, heavy_noise), options)


def with_noise(result: Regression, sample: Sample, noise: Noise, options: Options) -> Regression:
    """Widen the limits of the expected total by the noise of the unsampled units.

    Their noise is like that of the sampled ones, so its variance is
    sum(residual^2) sum(unsampled variances)/sum(sampled variances).
    """
    assert options.ci is not None
    estimate = result.estimate
    residuals = noise.residuals
    unsampled = ~np.isnan(unsampled_x(sample))
    missing = unsampled.sum(axis=1)
    size = np.nansum(noise.variances * unsampled, axis=1)
    size /= np.nansum(noise.variances + 0 * sample.values, axis=1)
    noise_se = np.sqrt(size * residuals.moments_without().squares)
    ends = []
    for side, end in ((-1, result.lower), (1, result.upper)):
        reach = options.z * noise_se
        if noise.heavy:
            jump = _largest_jump(residuals if side > 0 else residuals.mirrored, missing, options.ci)
            reach = np.hypot(reach, jump * np.sqrt(size * sample.n / np.maximum(missing, 1)))
        error = np.hypot(end - estimate, reach)
        ends.append(np.where(np.isfinite(estimate), estimate + side * error, end))
    return result.with_limits(Limits(ends[0], ends[1], np.hypot(result.se, noise_se)))


def expansion(sample: Sample, options: Options) -> Result:
    """N times the sample mean, with the limits of simple random sampling."""
    units = sample.n + (~np.isnan(unsampled_x(sample))).sum(axis=1)
    moments = sample.moments_without()
    result = Result(estimate=units * moments.mean)
    if options.ci is None:
        return result
    se = units * np.sqrt(moments.variance_of_mean * (1 - sample.n / units))
    return result.with_limits(Limits.symmetric(result.estimate, se, options.z))


def total_by_ratio(sample: Sample, options: Options) -> Result:
    """Return the ratio estimator of the total, which a group with too few values gets."""
    return Result(estimate=_predict(sample, ratio_of_sums(sample, options).estimate))


def unsampled_x(sample: Sample) -> Floats:
    """Return the x of the units whose y is missing, and NaN elsewhere."""
    return np.where(np.isnan(sample.values), sample.columns[Role.X], np.nan)


def _predict(sample: Sample, slope: Floats) -> Floats:
    rest = np.nansum(unsampled_x(sample), axis=1)
    return np.nansum(sample.values, axis=1) + np.where(rest != 0, slope * rest, 0.0)


def _largest_jump(residuals: Sample, units: Floats, level: float) -> Floats:
    """Return the (1 + level)/2 quantile of the largest of ``units`` new residuals."""
    survival = (1 - level) / 2 / np.maximum(units, 1)
    return np.maximum(level_at(residuals, fit_tail(residuals, Options()), survival), 0.0)
