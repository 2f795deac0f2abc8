"""Trends in the extremes, with likelihood ratio tests, and the level at one point of a trend.

The models are those of ``gpd.trends``, and a GEV with location = a + b x. See
docs/methods/trends.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.results import ABSENT, Limits, Result
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence
from tailaccessor.estimators.covariate import Covariate
from tailaccessor.estimators.gev import likelihood as gev_likelihood
from tailaccessor.estimators.gev.model import fit_gev, with_trend
from tailaccessor.estimators.gpd.distribution import box_cox
from tailaccessor.estimators.gpd.trends import SLOPE, fit_trend
from tailaccessor.estimators.periods import survival_of
from tailaccessor.estimators.profiling import Fitted, parameter, ratio_pvalue
from tailaccessor.estimators.quantities.maxima import limits_of
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.samples.sample import Sample


@dataclass(frozen=True, kw_only=True)
class Trend(Result):
    """A slope with its test, and the same for the rate of exceedances."""

    pvalue: Floats = ABSENT
    rate: Floats = ABSENT
    rate_lower: Floats = ABSENT
    rate_upper: Floats = ABSENT
    rate_pvalue: Floats = ABSENT
    loglik: Floats = ABSENT


def tail_trend(sample: Sample, options: Options) -> Trend:
    """Return the slopes of the log scale and of the log rate, each with a likelihood ratio test."""
    trend = fit_trend(sample, options)
    lag = dependence.lag_about_trend(sample, options, trend.covariate.values)

    def slope_of(fitted: Fitted, gain: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        design_effect = fitted.design_effect(parameter(SLOPE), lag)
        limits = fitted.limits(parameter(SLOPE), options.z * np.sqrt(design_effect))
        lower = np.where(limits.lower > fitted.low[SLOPE], limits.lower, limits.lower - np.inf)
        upper = np.where(limits.upper < fitted.high[SLOPE], limits.upper, limits.upper + np.inf)
        spread = trend.covariate.spread
        estimate = fitted.point[:, SLOPE] / spread
        return estimate, lower / spread, upper / spread, ratio_pvalue(gain, design_effect)

    estimate, lower, upper, pvalue = slope_of(trend.scale, trend.scale_gain)
    rate, rate_lower, rate_upper, rate_pvalue = slope_of(trend.rate, trend.rate_gain)
    return replace(
        trend.describe().extended(Trend),
        estimate=estimate,
        lower=lower,
        upper=upper,
        pvalue=pvalue,
        rate=rate,
        rate_lower=rate_lower,
        rate_upper=rate_upper,
        rate_pvalue=rate_pvalue,
        loglik=trend.scale.loglik - trend.tail.count * np.log(trend.unit),
        dependence=lag,
    )


def maxima_trend(sample: Sample, options: Options) -> Trend:
    """Return the slope of a GEV's location."""
    plain, covariate = fit_gev(sample, options), Covariate.of(sample)
    gev = with_trend(plain, covariate)
    lag = gev.choose_lag(options)

    def slope(_groups: Ints, point: Floats) -> Floats:
        ratio: Floats = point[gev_likelihood.SLOPE] / point[gev_likelihood.PRECISION]
        return ratio

    unit = gev.spread / covariate.spread
    # Bartlett's correction. As in a regression, the likelihood ratio is too large by about the
    # number of values over the degrees of freedom that the parameters leave.
    excess = sample.n / (sample.n - gev.fitted.point.shape[1])
    limits = limits_of(gev, slope, lambda one: unit * one, lag, options.z * np.sqrt(excess))
    gain = gev.regular.loglik - plain.regular.loglik
    return replace(
        gev.describe().extended(Trend),
        estimate=unit * gev.fitted.at_peak(slope),
        pvalue=ratio_pvalue(gain, excess * gev.design_effect(slope, lag)),
        loglik=gev.loglik,
        dependence=lag,
    ).with_limits(limits)


def tail_quantile_at(sample: Sample, options: Options) -> Result:
    """Return the GPD's quantile, with the scale and rate of the trends at ``options.at``."""
    assert options.at is not None
    trend = fit_trend(sample, options)
    fitted, place = trend.joint, trend.covariate.place_of(options.at)
    log_survival = np.log(survival_of(sample, options))

    def excess(groups: Ints, point: Floats) -> Floats:
        log_scale, slope, shape, log_rate, rate_slope = point
        log_period = log_rate + rate_slope * place[groups] - log_survival[groups]
        straightened: Floats = np.arcsinh(
            np.exp(log_scale + slope * place[groups]) * box_cox(shape, log_period)
        )
        return straightened

    def level(straightened: Floats) -> Floats:
        return trend.tail.threshold + trend.unit * np.sinh(straightened)

    estimate = fitted.at_peak(excess)
    # The model knows nothing of a level below its threshold.
    status = np.where(estimate < 0, Status.TOO_FEW, trend.status)
    result = replace(trend.describe(), estimate=level(estimate), status=status)
    if options.ci is None:
        return result
    lag = dependence.lag_about_trend(sample, options, trend.covariate.values)
    limits = fitted.limits(excess, options.z * np.sqrt(fitted.design_effect(excess, lag)))
    return replace(result, dependence=lag).with_limits(
        Limits(level(limits.lower), level(limits.upper))
    )
