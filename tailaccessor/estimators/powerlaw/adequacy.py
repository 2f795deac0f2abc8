"""A likelihood ratio test of the power law that all Hill-type estimators assume.

A power law above u is the GPD with scale = shape * u. Shifting the data breaks that tie and leaves
the GPD's shape as it was, so the signed root of the likelihood ratio,

    sign(GPD's shape - Hill's) sqrt(2 (loglik of the GPD - loglik of the power law)),

finds shifted data. See docs/methods/power_laws.md.
"""

import numpy as np

from tailaccessor.core.options import MIN_EXCESSES, Options
from tailaccessor.estimators import dependence
from tailaccessor.estimators.gpd.goodness_of_fit import tie_factor
from tailaccessor.estimators.gpd.likelihood import Fit, fit_gpd, profile_loglik
from tailaccessor.estimators.powerlaw.log_excesses import LogExcesses
from tailaccessor.numerics.arrays import Bools, Floats, Ints
from tailaccessor.samples.sample import Sample, default_count

# Normal scores. Clean data pass one of them 6 times in 1000. A tail that is heavier than Hill's
# estimate says is the greater danger, so it takes less evidence.
_HEAVIER, _LIGHTER = 2.55, -3.3
FALSE_ALARMS = 0.006
# From an index of 20 up, a power law looks exponential in any sample, and only where 0 lies sets
# the index. Any shift gives such an index, and real power laws do not.
LEAST_SHAPE = 0.05


def departure(data: LogExcesses, options: Options) -> Floats:
    """Return the signed root of the likelihood ratio: above 0 if the GPD has the heavier tail."""
    score = np.zeros(len(data.count))
    groups = np.flatnonzero((data.plain.distinct >= MIN_EXCESSES) & (data.threshold > 0))
    if not groups.size:
        return score
    excesses, hill = data.plain.take(groups), data.hill[groups]
    fit = fit_gpd(excesses)
    position = np.log1p(excesses.unit / data.threshold[groups])
    scale = hill * data.threshold[groups] / excesses.unit
    power_law = profile_loglik(excesses.observed, excesses.censored_logs(position), position, scale)
    deviance = 2 * np.maximum(fit.loglik - power_law, 0.0) / data.rounding_design_effect[groups]
    score[groups] = np.sign(fit.shape - hill) * np.sqrt(deviance)
    return _allowing_for_copies(score, data, groups, fit, options)


def is_heavier_below(data: LogExcesses, shape: Floats, variance: Floats, options: Options) -> Bools:
    """Tell whether a GPD on its usual number of values finds a heavier tail than ``shape``.

    A large shift makes the automatic k so small that ``departure`` has nothing to go by.
    """
    usual = data.sample.rank_leaving(default_count(data.sample.n))
    heavier = data.count < usual
    if not heavier.any():
        return heavier
    longer = LogExcesses.of_largest(data.sample.take(heavier), options, usual[heavier])
    groups = np.flatnonzero(longer.plain.distinct >= MIN_EXCESSES)
    score: Floats = np.zeros(len(longer.count))
    if groups.size:
        fit = fit_gpd(excesses := longer.plain.take(groups))
        shape, variance = shape[heavier][groups], variance[heavier][groups]
        # The two estimates err alike, so that adding their variances is on the safe side.
        score[groups] = (fit.shape - shape) / np.sqrt(
            (1 + shape) ** 2 / excesses.observed + variance
        )
        score = _allowing_for_copies(score, longer, groups, fit, options)
    heavier[heavier] = score > _HEAVIER
    return heavier


def _allowing_for_copies(
    score: Floats, data: LogExcesses, groups: Ints, fit: Fit, options: Options
) -> Floats:
    """Repeated and clustered values count for less, which matters only where the score is large."""
    large = np.abs(score) > _HEAVIER
    if large.any():
        own = np.flatnonzero(large[groups])
        ties = tie_factor(data.plain.take(groups[own]), fit.take(own))
        clusters = _clustering(data.sample.take(large), options)
        score[large] /= np.sqrt(np.maximum(ties, clusters))
    return score


def rejects_power_law(score: Floats) -> Bools:
    """Tell whether that score speaks against a power law."""
    return (score > _HEAVIER) | (score < _LIGHTER)


def contradicts(data: LogExcesses, shape: Floats, options: Options) -> Bools:
    """Tell whether Hill's estimate speaks against an accepted shape."""
    size = data.size / data.rounding_design_effect / _clustering(data.sample, options)
    return rejects_power_law(np.sqrt(size) * np.log(data.hill / shape))


def _clustering(sample: Sample, options: Options) -> Floats:
    """Return the design effect of the exceedances, which is above 1 if they cluster."""
    marks = dependence.marker(sample, 1).centred(sample.values)
    return dependence.design_effect(
        sample, dependence.choose_lag(sample, options), marks.__getitem__, None
    )
