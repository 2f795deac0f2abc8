"""Regression through the origin and population totals (Johansson 2003, paper C).

In y = slope * x + noise, the slope is the mean of the ratios y/x. Samples hold y as their
values and x as their covariate.
"""

from dataclasses import replace

import numpy as np
import scipy

from tailaccessor.core.arrays import Fields, Floats
from tailaccessor.core.options import Options
from tailaccessor.core.sample import Sample
from tailaccessor.core.status import Status
from tailaccessor.estimators.gpd.model import fit_tail
from tailaccessor.estimators.quantities.mean import MeanModel, mean
from tailaccessor.estimators.quantities.quantile import level_at


def _covariate(sample: Sample) -> Floats:
    assert sample.covariate is not None
    return sample.covariate


def slope(sample: Sample, options: Options) -> Fields:
    """The mean of y/x with modelled tails, or least squares with weights |x|^-power."""
    x = _covariate(sample)
    ratios = Sample(sample.values / x, sample.lengths)
    if options.method == "least_squares":
        fields = _weighted_mean(ratios.values, _weights(sample, options), options)
    else:
        fields = mean(ratios, options)
        if options.power is not None:
            # The limits of equal weights hold whether or not `power` is right.
            fields["estimate"] = _weighted_estimate(ratios, _weights(sample, options), options)
            if options.ci is not None:
                fields["lower"] = np.minimum(fields["lower"], fields["estimate"])
                fields["upper"] = np.maximum(fields["upper"], fields["estimate"])
    return {**fields, "trend_pvalue": _trend_pvalue(ratios, x)}


def ratio_of_sums(sample: Sample, options: Options) -> Fields:
    """What a row with too few values gets for a slope."""
    x = np.where(np.isnan(sample.values), 0.0, _covariate(sample))
    return {"estimate": np.nansum(sample.values, axis=1) / x.sum(axis=1)}


def _weights(sample: Sample, options: Options) -> Floats:
    """One over the variance of y/x, if the variance of y grows like |x|^power."""
    size = np.where(np.isnan(sample.values), np.nan, np.abs(_covariate(sample)))
    size /= np.fmax.reduce(size, axis=1)[:, None]
    weights: Floats = np.nan_to_num(
        size ** (2 - (1.0 if options.power is None else options.power)) + 0 * size
    )
    return weights


def _weighted_mean(values: Floats, weights: Floats, options: Options) -> Fields:
    """With the usual normal limits, from a variance that allows unequal spreads."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    estimate = np.nansum(weights * values, axis=1)
    fields = {"estimate": estimate, "status": np.full(len(values), Status.OK)}
    if options.ci is None:
        return fields
    se = np.sqrt(np.nansum((weights * (values - estimate[:, None]) / (1 - weights)) ** 2, axis=1))
    return {
        **fields,
        "se": se,
        "lower": estimate - options.z * se,
        "upper": estimate + options.z * se,
    }


def _weighted_estimate(ratios: Sample, weights: Floats, options: Options) -> Floats:
    """The paper's weighted body.

    The tails' shares take the same weights. The paper leaves them unweighted, which is biased:
    the precise units that dominate the body are those that seldom reach a tail.
    """
    values = ratios.values
    for part in MeanModel.fit(ratios, options).parts:
        replaced = (part.sign * ratios.values > part.tail.threshold[:, None]) & (part.count > 0)[
            :, None
        ]
        values = np.where(replaced, part.replacement[:, None], values)
    total: Floats = np.where(weights > 0, weights * values, 0.0).sum(axis=1)
    return total / np.nansum(weights, axis=1, dtype=np.float64)


def _trend_pvalue(ratios: Sample, x: Floats) -> Floats:
    """Whether the mean of y/x moves with the rank of x.

    A rank correlation would not do: skewed noise whose spread moves with x moves the median of
    y/x and leaves its mean alone.
    """
    present = ~np.isnan(ratios.values)
    rank = scipy.stats.rankdata(np.where(present, x, np.inf), axis=1)
    rank = np.where(present, rank - (ratios.n[:, None] + 1) / 2, 0.0)
    centre = ratios.mean_without().mean
    terms = np.nan_to_num(rank * (ratios.values - centre[:, None]))
    statistic = terms.sum(axis=1) / np.sqrt((terms**2).sum(axis=1))
    # An exact proportion leaves only rounding error, which may trend as it likes.
    exact = ratios.ranked(1) + ratios.ranked(1, -1) <= 1e-12 * np.abs(centre)
    return np.where(exact | np.isnan(statistic), 1.0, 2 * scipy.special.ndtr(-np.abs(statistic)))


def _unsampled(sample: Sample) -> Floats:
    """The x of the units whose y is missing, and NaN elsewhere."""
    return np.where(np.isnan(sample.values), _covariate(sample), np.nan)


def _predict(sample: Sample, slope: Floats) -> Floats:
    rest = np.nansum(_unsampled(sample), axis=1)
    predicted: Floats = np.nansum(sample.values, axis=1) + np.where(rest != 0, slope * rest, 0.0)
    return predicted


def total_by_ratio(sample: Sample, options: Options) -> Fields:
    """What a row with too few values gets for a total."""
    return {"estimate": _predict(sample, ratio_of_sums(sample, options)["estimate"])}


def total(sample: Sample, options: Options) -> Fields:
    """The sampled y plus the slope times the unsampled x."""
    x, unsampled = _covariate(sample), _unsampled(sample)
    missing = (~np.isnan(unsampled)).sum(axis=1)
    if options.method == "expansion":
        return _expansion(sample, options, sample.n + missing)
    fit = slope(sample, options)
    fields = {**fit, "estimate": _predict(sample, fit["estimate"]), "slope": fit["estimate"]}
    if options.ci is None:
        return fields

    # The unsampled units bring noise like the sampled ones', scaled by their size.
    finite_slope = np.where(
        np.isfinite(fit["estimate"]), fit["estimate"], ratio_of_sums(sample, options)["estimate"]
    )
    residuals = Sample(sample.values - finite_slope[:, None] * x, sample.lengths)
    size = np.nansum(unsampled**2, axis=1) / np.nansum((x + 0 * sample.values) ** 2, axis=1)
    noise_se = np.sqrt(size * residuals.moments_without().squares)
    rest = np.nansum(unsampled, axis=1)
    ends = np.sort([_predict(sample, fit["lower"]), _predict(sample, fit["upper"])], axis=0)
    for name, way, end in (("lower", -1, ends[0]), ("upper", 1, ends[1])):
        noise = options.z * noise_se
        if options.method != "least_squares" and options.interval == "profile":
            jump = _largest_jump(residuals if way > 0 else residuals.mirrored, missing, options.ci)
            noise = np.hypot(noise, jump * np.sqrt(size * sample.n / np.maximum(missing, 1)))
        error = np.hypot(end - fields["estimate"], noise)
        fields[name] = np.where(
            np.isfinite(fields["estimate"]), fields["estimate"] + way * error, end
        )
    if "se" in fit:
        fields["se"] = np.hypot(fit["se"] * rest, noise_se)
    return fields


def _largest_jump(residuals: Sample, units: Floats, level: float) -> Floats:
    """What the largest of ``units`` new residuals passes with probability (1 - level)/2."""
    survival = (1 - level) / 2 / np.maximum(units, 1)
    return np.maximum(level_at(residuals, fit_tail(residuals, Options()), survival), 0.0)


def _expansion(sample: Sample, options: Options, units: Floats) -> Fields:
    """N times the sample mean, with the limits of simple random sampling."""
    fields = mean(sample, replace(options, method="sample"))
    estimate = units * fields["estimate"]
    if options.ci is None:
        return {**fields, "estimate": estimate}
    se = units * fields["se"] * np.sqrt(1 - sample.n / units)
    limits = {"lower": estimate - options.z * se, "upper": estimate + options.z * se}
    return {**fields, **limits, "estimate": estimate, "se": se}
