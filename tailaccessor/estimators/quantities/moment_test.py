"""A test of whether a moment exists, which does not depend on the data's units.

The null hypothesis is index <= order. At equality, k * Hill * order is a Gamma(k) variable. See
docs/methods/power_laws.md.
"""

from dataclasses import replace

import numpy as np
import scipy

from tailaccessor.core.options import MIN_EXCESSES, Options
from tailaccessor.core.results import MomentTest
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence
from tailaccessor.estimators.gpd.excesses import Excesses
from tailaccessor.estimators.gpd.likelihood import fit_gpd, fit_scale
from tailaccessor.estimators.gpd.model import fit_tail
from tailaccessor.estimators.powerlaw.hill import HILL
from tailaccessor.estimators.powerlaw.log_excesses import LogExcesses
from tailaccessor.estimators.powerlaw.model import PowerTail, fit_power_tail
from tailaccessor.numerics.arrays import Floats
from tailaccessor.samples.sample import Sample, default_count

_CONVINCING = 1.645  # the normal score of a one-sided test at 5%
_SMALL = 0.1  # a larger p-value claims nothing, and needs no check
# From this normal score of a departure from a power law, the GPD is fitted at its own threshold
# too.
_SUSPICIOUS = 0.75


def hill_test(sample: Sample, options: Options) -> MomentTest:
    """Return the result of Hill's exact gamma test, checked against a GPD.

    A shift makes any tail look light to Hill's estimate. So its evidence for a moment stands only
    if a GPD, which no shift can move, finds the moment too. Otherwise the GPD's evidence is given.
    """
    assert options.order is not None
    tail = fit_power_tail(sample, options, HILL)
    result, lag = tail.describe().extended(MomentTest), dependence.choose_lag(sample, options)
    design_effect = tail.design_effect(options, lag, 1.0)
    size, scaled = tail.excesses.count / design_effect, result.xi * options.order
    statistic, pvalue = np.sqrt(size) * (1 - scaled), scipy.special.gammainc(size, size * scaled)

    second = _gpd_score(tail, options, 1 / options.order) / np.sqrt(design_effect)
    distrusted = (second < _CONVINCING) | (tail.departure > 0) & (result.status == Status.POOR_FIT)
    overruled = distrusted & (pvalue < _SMALL) & (scipy.special.ndtr(-second) > pvalue)
    bounded = result.status == Status.LIGHT  # every moment of a bounded variable exists
    return replace(
        result,
        statistic=np.select([bounded, overruled], [np.inf, second], statistic),
        pvalue=np.select([bounded, overruled], [0.0, scipy.special.ndtr(-second)], pvalue),
        dependence=lag,
    )


def _gpd_score(tail: PowerTail, options: Options, shape: float) -> Floats:
    """Return the GPD's evidence for a smaller shape, as a normal score.

    A GPD has two parameters, so it gets half as many values again, up to its usual number. Where
    Hill's may reach into the body of shifted data, the GPD must also agree at its own threshold.
    """
    data, sample = tail.excesses, tail.excesses.sample
    if options.rule.placed:
        return _root_of_deviance(data.plain, shape)
    k = np.maximum(data.count, np.minimum(3 * data.count // 2, default_count(sample.n)))
    score = _root_of_deviance(LogExcesses.of_largest(sample, options, k).plain, shape)
    groups = tail.departure > _SUSPICIOUS
    if groups.any():
        own = fit_tail(sample.take(groups), options).excesses
        score[groups] = np.fmin(score[groups], _root_of_deviance(own, shape))
    return score


def _root_of_deviance(excesses: Excesses, shape: float) -> Floats:
    score = np.full(len(excesses.count), np.nan)
    groups = np.flatnonzero(excesses.distinct >= MIN_EXCESSES)
    if groups.size:
        fit = fit_gpd(part := excesses.take(groups))
        deviance = 2 * np.maximum(fit.loglik - fit_scale(part, shape, fit.scale).loglik, 0.0)
        # The fitted shape runs low by this many standard errors, to first order.
        bias = (3 + shape) / (1 + 3 * shape) / np.sqrt(part.count)
        score[groups] = np.sign(shape - fit.shape) * np.sqrt(deviance) - bias
    return score
