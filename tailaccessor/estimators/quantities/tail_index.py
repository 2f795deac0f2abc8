"""The tail index from the largest values: Hill-type methods, Pickands' and the GPD's."""

import numpy as np
import scipy

from tailaccessor.core.arrays import Fields, Floats, Ints
from tailaccessor.core.options import MIN_EXCESSES, Options
from tailaccessor.core.sample import Sample, default_count
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence, thresholds
from tailaccessor.estimators.gpd.distribution import box_cox
from tailaccessor.estimators.gpd.model import fit_tail
from tailaccessor.estimators.powerlaw.model import HillType, fit_power_tail, gamma_limits
from tailaccessor.estimators.quantities import fit as tail_fit

_BERRY_ESSEEN = 0.8


def index_of(shape: Floats) -> Floats:
    """alpha = 1/shape. A tail lighter than every power has an infinite index."""
    return np.where(shape <= 0, np.inf, 1 / shape)


def as_index(fields: Fields, low: Floats | None = None, high: Floats | None = None) -> Fields:
    """Add the index that belongs to ``fields["xi"]``, and the limits that belong to the shape's."""
    unfitted = np.isnan(fields["xi"]) & (fields["status"] == Status.LIGHT)
    result = {**fields, "estimate": np.where(unfitted, np.inf, index_of(fields["xi"]))}
    if low is None or high is None:
        return result
    known = ~np.isnan(fields["xi"])
    lower, upper = (np.where(known, index_of(end), np.nan) for end in (high, low))
    return {**result, "lower": lower, "upper": upper}


def _wald(fields: Fields, shape_se: Floats, z: float) -> Fields:
    """Symmetric limits for the index itself."""
    result = as_index(fields)
    se = np.where(fields["xi"] > 0, shape_se / fields["xi"] ** 2, np.nan)
    return {
        **result,
        "se": se,
        "lower": result["estimate"] - z * se,
        "upper": result["estimate"] + z * se,
    }


def _normal(fields: Fields, shape_se: Floats, options: Options) -> Fields:
    if options.interval == "wald":
        return _wald(fields, shape_se, options.z)
    return as_index(
        fields, fields["xi"] - options.z * shape_se, fields["xi"] + options.z * shape_se
    )


def power_index(method: HillType, sample: Sample, options: Options) -> Fields:
    """The index by a Hill-type method."""
    tail = fit_power_tail(sample, options, method)
    fields = tail.describe()
    if options.ci is None:
        return as_index(fields)
    fields["dependence"] = lag = dependence.choose_lag(sample, options)
    shape = tail.law.shape
    variance = tail.law.unit_variance / tail.excesses.count * tail.inflation(options, lag, 1.0)
    if options.interval == "paper":
        # Novak's non-asymptotic interval, without its terms in the unknown bias.
        relative = np.sqrt(variance) / shape
        reach = -scipy.special.ndtri(np.maximum((1 - options.ci) / 2 - _BERRY_ESSEEN * relative, 0))
        high = np.where(reach * relative < 1, shape / (1 - reach * relative), np.inf)
        return as_index({**fields, "se": relative / shape}, shape / (1 + reach * relative), high)
    if options.interval == "profile" and method.positive_shape:
        return as_index(fields, *gamma_limits(shape, variance, options.ci))
    return _normal(fields, np.sqrt(variance), options)


def gpd_index(sample: Sample, options: Options) -> Fields:
    """The index from the GPD's maximum likelihood shape."""
    fit = tail_fit.fit(sample, options)
    fields = {name: fit[name] for name in ("xi", "threshold", "n_tail", "dependence")}
    fields["status"] = np.where(fit["status"] == Status.INFINITE, Status.OK, fit["status"])
    if options.ci is None:
        return as_index(fields)
    if options.interval == "wald":
        return _wald(fields, fit["xi_se"], options.z)
    return as_index(fields, fit["xi_lower"], fit["xi_upper"])


def pickands(sample: Sample, options: Options) -> Fields:
    """Pickands (1975), from the k-th, 2k-th and 4k-th largest values."""
    k = _pickands_count(sample, options)
    outer, middle, inner = (sample.ranked(np.maximum(times * k - 1, 0)) for times in (1, 2, 4))
    shape = np.log2((outer - middle) / (middle - inner))
    enough = (4 * k > MIN_EXCESSES) & (4 * k <= sample.n)
    fields: Fields = {
        "xi": np.where(enough & np.isfinite(shape), shape, np.nan),
        "threshold": inner,
        "n_tail": sample.count_beyond(inner) * (4 * k <= sample.n),
    }
    fields["status"] = np.select(
        [~enough, fields["xi"] > 0], [Status.TOO_FEW, Status.OK], Status.LIGHT
    )
    if options.ci is None:
        return as_index(fields)
    slope = box_cox(shape, np.log(2.0) + 0 * shape)
    variance = (2 ** (2 * shape + 1) + 1) / (2 * np.log(2) * slope) ** 2 / k

    def influence(rows: Ints) -> Floats:
        # Each order statistic moves with the count of values above it.
        values, ratio = sample.values[rows], 2 ** shape[rows, None]
        steps = ((outer, ratio), (middle, -(1 + ratio) / 2), (inner, 0.25))
        return sum((size * (values > level[rows, None]) for level, size in steps), 0 * values)

    fields["dependence"] = lag = dependence.choose_lag(sample, options)
    return _normal(fields, np.sqrt(variance * dependence.inflation(lag, influence)), options)


def _pickands_count(sample: Sample, options: Options) -> Ints:
    if options.k is not None:
        return np.full(len(sample), options.k)
    if options.rule == "auto":  # twice the usual tail, since it reads only three of its values
        return np.minimum(default_count(sample.n) // 2, sample.n // 8)
    if options.rule is None:
        threshold = thresholds.first_threshold(sample, options)[0]
    else:
        threshold = fit_tail(sample, options).threshold
    return (sample.count_beyond(threshold) + 1) // 4


def tail_constant(method: HillType, sample: Sample, options: Options) -> Fields:
    """C = (k/n) threshold^alpha (Goldie and Smith 1987)."""
    tail = fit_power_tail(sample, options, method)
    fields, shape = tail.describe(), tail.law.shape
    share = tail.excesses.count / sample.n
    log_level = np.log(tail.excesses.threshold)
    log_constant = np.where(tail.usable & (shape > 0), np.log(share) + log_level / shape, np.nan)
    fields["estimate"] = np.exp(log_constant)
    if options.ci is None:
        return fields
    fields["dependence"] = lag = dependence.choose_lag(sample, options)
    by_shape = -log_level / shape**2
    variance = (by_shape**2 * tail.law.unit_variance + 1 - share) / tail.excesses.count
    se = np.sqrt(variance * tail.inflation(options, lag, by_shape, 1.0))
    if options.interval == "wald":
        fields["se"] = fields["estimate"] * se
        lower, upper = (fields["estimate"] + way * options.z * fields["se"] for way in (-1, 1))
    else:
        lower, upper = (np.exp(log_constant + way * options.z * se) for way in (-1, 1))
    return {**fields, "lower": lower, "upper": upper}
