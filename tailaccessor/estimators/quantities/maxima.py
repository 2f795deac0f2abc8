"""Parameters, return levels and probabilities from a GEV of block maxima.

    q-quantile = location + scale ((-log q)^-shape - 1) / shape.

The limits come from the profile likelihood. See docs/methods/maxima.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.results import ABSENT, Limits, Result
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence
from tailaccessor.estimators.covariate import Covariate
from tailaccessor.estimators.gev import model
from tailaccessor.estimators.gev.likelihood import LOCATION, PRECISION, SHAPE
from tailaccessor.estimators.gev.model import Gev, fit_gev, level_at
from tailaccessor.estimators.gpd import distribution
from tailaccessor.estimators.periods import survival_of
from tailaccessor.estimators.profiling import parameter
from tailaccessor.estimators.quantities.fit import FitResult
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.numerics.newton import Quantity
from tailaccessor.samples.sample import Sample

# These Gumbel variates span the probabilities from 2e-9 below a level to 1e-11 above it.
_VARIATES = (-3.0, 25.0)
_INVERSIONS = 4  # each about doubles the digits of a probability's limit


@dataclass(frozen=True, kw_only=True)
class GevResult(FitResult):
    """A GEV also has a location."""

    loc: Floats = ABSENT
    loc_se: Floats = ABSENT
    loc_lower: Floats = ABSENT
    loc_upper: Floats = ABSENT


def limits_of(
    gev: Gev,
    quantity: Quantity,
    shown: Callable[[Floats], Floats],
    lag: Ints,
    z: Floats | float | None,
    symmetric: bool = False,
) -> Limits:
    """Return the limits of a rising function ``shown`` of the quantity.

    Without ``z``, only the standard error is computed.
    """
    fitted = gev.fitted
    centre = fitted.at_peak(quantity)
    widening = np.sqrt(gev.design_effect(quantity, lag))
    slope = (shown(centre + distribution.STEP) - shown(centre - distribution.STEP)) / (
        2 * distribution.STEP
    )
    se = np.where(gev.shape > model.LEAST_SHAPE, slope * fitted.se(quantity) * widening, np.nan)
    if z is None or symmetric:
        return Limits.symmetric(shown(centre), se, np.nan if z is None else z)
    lower, upper = (gev.extreme(quantity, side, z * widening) for side in (-1, 1))
    return Limits(
        shown(quantity(fitted.groups, lower.T)), shown(quantity(fitted.groups, upper.T)), se
    )


def fit(symmetric: bool, sample: Sample, options: Options) -> GevResult:
    """Location, scale and shape with their standard errors and, given ``ci``, their limits."""
    gev, lag = fit_gev(sample, options), dependence.choose_lag(sample, options)
    z = None if options.ci is None else options.z
    parts: list[tuple[Quantity, Callable[[Floats], Floats]]] = [
        (
            lambda _, point: point[LOCATION] / point[PRECISION],
            lambda one: gev.centre + gev.spread * one,
        ),
        (lambda _, point: -np.log(point[PRECISION]), lambda one: gev.spread * np.exp(one)),
        (parameter(SHAPE), lambda one: one),
    ]
    loc, scale, _ = (shown(gev.fitted.at_peak(quantity)) for quantity, shown in parts)
    of_loc, of_scale, of_shape = (limits_of(gev, *part, lag, z, symmetric) for part in parts)
    return replace(
        gev.describe().extended(GevResult),
        loc=loc,
        loc_se=of_loc.se,
        loc_lower=of_loc.lower,
        loc_upper=of_loc.upper,
        scale=scale,
        scale_se=of_scale.se,
        scale_lower=of_scale.lower,
        scale_upper=of_scale.upper,
        xi_se=of_shape.se,
        xi_lower=of_shape.lower,
        xi_upper=np.where(of_shape.upper >= model.MOST_SHAPE, np.inf, of_shape.upper),
        loglik=gev.loglik,
        gof_pvalue=gev.pvalue,
        dependence=lag,
    )


def quantile(symmetric: bool, sample: Sample, options: Options) -> Result:
    """location + scale ((-log q)^-shape - 1)/shape, perhaps with the location at ``options.at``."""
    gev, place = fit_gev(sample, options), None
    if options.at is not None:
        covariate = Covariate.of(sample)
        gev, place = model.with_trend(gev, covariate), covariate.place_of(options.at)
    level = level_at(-np.log(-np.log1p(-survival_of(sample, options))), place)
    result = replace(gev.describe(), estimate=gev.in_data_units(gev.fitted.at_peak(level)))
    if options.at is not None:
        log_odds = model.log_likelihood_ratio_of_growth(gev, covariate, options)
        status = np.where(log_odds > model.GROWS, Status.POOR_FIT, result.status)
        result = replace(result, log_odds_against=log_odds, status=status)
    if options.ci is None:
        return result
    lag = gev.choose_lag(options)
    limits = limits_of(gev, level, gev.in_data_units, lag, options.z, symmetric)
    return replace(result, dependence=lag).with_limits(limits)


def exceedance_probability(sample: Sample, options: Options) -> Result:
    """P(a block's maximum > x). Its limits are where those of the quantile pass through x."""
    gev = fit_gev(sample, options)
    x = (options.x - gev.centre) / gev.spread

    def variate_at(point: Floats) -> Floats:
        return distribution.hazard(point[:, SHAPE], point[:, PRECISION] * x - point[:, LOCATION])

    variate = variate_at(gev.fitted.point)
    result = replace(gev.describe(), estimate=_survival(variate))
    if options.ci is None:
        return result
    lag = dependence.choose_lag(sample, options)
    z = options.z * np.sqrt(gev.design_effect(level_at(np.clip(variate, *_VARIATES)), lag))
    ends = []
    for side in (-1, 1):
        # Dinkelbach's iteration: the fit with the most extreme level gives x its next variate.
        end = variate
        for _ in range(_INVERSIONS):
            found = variate_at(gev.extreme(level_at(np.clip(end, *_VARIATES)), side, z))
            end = side * np.fmin(side * end, side * found)
        ends.append(_survival(end))
    return replace(result, dependence=lag).with_limits(Limits(*ends))


def _survival(variate: Floats) -> Floats:
    return -np.expm1(-np.exp(-variate))
