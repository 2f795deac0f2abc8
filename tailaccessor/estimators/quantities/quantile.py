"""Quantiles: from the fitted tail beyond its threshold, and from the data below it."""

import numpy as np

from tailaccessor.core.arrays import Bools, Fields, Floats
from tailaccessor.core.options import Options
from tailaccessor.core.sample import Sample
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence, empirical
from tailaccessor.estimators.gpd import distribution as law
from tailaccessor.estimators.gpd import intervals as uncertainty
from tailaccessor.estimators.gpd.model import Tail, fit_tail
from tailaccessor.estimators.powerlaw.model import HillType, fit_power_tail, gamma_limits


def level_fields(tail: Tail) -> Fields:
    """The shared fields of a quantity that exists even when the mean does not."""
    fields = tail.describe()
    return {**fields, "status": np.where(tail.status == Status.INFINITE, Status.OK, tail.status)}


def level_at(sample: Sample, tail: Tail, survival: Floats) -> Floats:
    """threshold + scale ((k/(n survival))^shape - 1)/shape, or the sample's own quantile."""
    rarity = np.log(tail.count / sample.n / survival)
    fitted = tail.threshold + tail.scale * law.box_cox(tail.shape, rarity)
    return np.where(
        ~tail.bounded & (rarity > 0), fitted, empirical.upper_quantile(sample, survival)
    )


def gpd_quantile(sample: Sample, options: Options) -> Fields:
    """The quantile of the fitted GPD."""
    tail = fit_tail(sample, options)
    survival = empirical.survival_of(sample, options)
    fields = {**level_fields(tail), "estimate": level_at(sample, tail, survival)}
    if options.ci is None:
        return fields
    rarity = np.log(tail.count / sample.n / survival)
    beyond = ~tail.bounded & (rarity > 0)
    rows = np.flatnonzero(beyond)
    fields["dependence"] = dependence.choose_lag(sample, options)

    def height(shape: Floats, scale: Floats, shift: Floats | float = 0.0) -> Floats:
        return scale * law.box_cox(shape, rarity[rows, None] + shift)

    errors = uncertainty.tail_errors(sample, tail, rows, fields["dependence"], options, height)
    return _with_limits(sample, options, fields, beyond, *errors)


def power_quantile(method: HillType, sample: Sample, options: Options) -> Fields:
    """threshold (k/(n s))^shape (Weissman 1978), with the method's second-order term."""
    tail = fit_power_tail(sample, options, method)
    k, shape = tail.excesses.count, tail.law.shape
    survival = empirical.survival_of(sample, options)
    rarity = np.log(k / sample.n / survival)
    beyond = (tail.status == Status.OK) & (rarity > 0)
    fitted = tail.excesses.threshold * np.exp(tail.law.log_growth(np.where(beyond, rarity, 0.0)))
    fields = tail.describe()
    fields["estimate"] = np.where(beyond, fitted, empirical.upper_quantile(sample, survival))
    fields["estimate"][tail.status == Status.NOT_POSITIVE] = np.nan
    if options.ci is None:
        return fields
    fields["dependence"] = lag = dependence.choose_lag(sample, options)
    inflation = tail.inflation(options, lag, rarity, shape)
    shape_variance, share_variance = tail.law.unit_variance / k * inflation, inflation / k
    if options.interval == "paper" and options.thin is not None:
        share_variance *= 0  # negligible in Novak's theorem 8
    relative = np.sqrt(rarity**2 * shape_variance + shape**2 * share_variance)
    reach = options.z * relative
    if options.interval == "profile":
        down, up = (
            np.hypot(rarity * (end - shape), options.z * shape * np.sqrt(share_variance))
            for end in gamma_limits(shape, shape_variance, options.ci)
        )
        down, up = -np.expm1(-down), np.expm1(up)
    elif options.interval == "paper":
        down, up = reach / (1 + reach), np.where(reach < 1, reach / (1 - reach), np.inf)
    else:
        down, up = reach, reach
    return _with_limits(
        sample, options, fields, beyond, fitted * down, fitted * up, fitted * relative
    )


def _with_limits(
    sample: Sample,
    options: Options,
    fields: Fields,
    beyond: Bools,
    down: Floats,
    up: Floats,
    se: Floats,
) -> Fields:
    """The model's errors in the rows ``beyond`` their threshold, order statistics in the rest."""
    assert options.ci is not None
    estimate = fields["estimate"]
    lower, upper = estimate - down, estimate + up
    if not beyond.all():
        survival = empirical.survival_of(sample, options)
        low, high = empirical.quantile_limits(sample, survival, fields["dependence"], options.ci)
        lower = np.where(beyond, lower, np.minimum(low, estimate))
        upper = np.where(beyond, upper, np.maximum(high, estimate))
        se = np.where(beyond, se, (upper - lower) / (2 * options.z))
    return {**fields, "lower": lower, "upper": upper, "se": se}
