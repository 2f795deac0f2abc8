"""The constant of a power law, C = (k/n) threshold^alpha (Goldie and Smith 1987)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.results import Limits, Result
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence
from tailaccessor.estimators.powerlaw import adequacy
from tailaccessor.estimators.powerlaw.log_excesses import LogExcesses
from tailaccessor.estimators.powerlaw.model import HillType, PowerTail, fit_power_tail
from tailaccessor.numerics.arrays import Bools, Floats
from tailaccessor.samples.sample import Sample


def tail_constant(
    method: HillType,
    limits: Callable[[Floats, Floats, float], Limits],
    sample: Sample,
    options: Options,
) -> Result:
    """``limits`` takes the constant's logarithm, the standard error of that, and z."""
    tail = fit_power_tail(sample, options, method)
    shape, share = tail.law.shape, tail.excesses.count / sample.n
    log_level = np.log(tail.excesses.threshold)
    log_constant = np.where(tail.usable & (shape > 0), np.log(share) + log_level / shape, np.nan)
    result = replace(tail.describe(), estimate=np.exp(log_constant))
    if not options.rule.placed:
        result.status[_is_slow(tail, options)] = Status.POOR_FIT
    if options.ci is None:
        return result
    lag = dependence.choose_lag(sample, options)
    # The delta method: the errors of the shape and of log(k/n) are independent.
    by_shape = -log_level / shape**2
    variance = (by_shape**2 * tail.law.unit_variance + 1 - share) / tail.excesses.count
    se = np.sqrt(variance * tail.design_effect(options, lag, by_shape, 1.0))
    return replace(result, dependence=lag).with_limits(limits(log_constant, se, options.z))


def _is_slow(tail: PowerTail, options: Options) -> Bools:
    """Tell whether the tail nears its power too slowly for the constant to be believed.

    The constant is far more sensitive to that than the index, so n^(3/4) values are tested.
    """
    sample = tail.excesses.sample
    most = sample.count_beyond(np.zeros(len(sample))) // 2
    k = np.maximum(np.minimum((sample.n**0.75).astype(np.int64), most), tail.excesses.count)
    longer = LogExcesses.of_largest(sample, options, k)
    return tail.modelled & adequacy.rejects_power_law(adequacy.departure(longer, options))


def lognormal_limits(log_constant: Floats, se: Floats, z: float) -> Limits:
    """Return limits that are symmetric in the logarithm."""
    return Limits(np.exp(log_constant - z * se), np.exp(log_constant + z * se))


def wald_limits(log_constant: Floats, se: Floats, z: float) -> Limits:
    """Return limits that are symmetric in the constant itself."""
    return Limits.symmetric(np.exp(log_constant), np.exp(log_constant) * se, z)
