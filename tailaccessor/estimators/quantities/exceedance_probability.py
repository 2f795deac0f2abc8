"""The probability of passing a level, from the GPD and the data below it."""

from dataclasses import replace

import numpy as np

from tailaccessor.core.arrays import Floats, Ints
from tailaccessor.core.options import Options
from tailaccessor.core.results import Limits, Result
from tailaccessor.core.sample import Sample
from tailaccessor.estimators import dependence, empirical
from tailaccessor.estimators.gpd import distribution, intervals
from tailaccessor.estimators.gpd.model import Tail
from tailaccessor.estimators.quantities.quantile import describe_level


def exceedance_probability(
    interval: intervals.TailInterval, sample: Sample, options: Options
) -> Result:
    """P(X > x)."""
    tail = interval.fit(sample, options)
    level = tail.grid.edge(options.x)
    beyond = ~tail.bounded & (level > tail.threshold)
    rows = np.flatnonzero(beyond)
    observed = empirical.sample_share(sample, options).estimate
    log_survival = _log_survival(tail, rows, level)
    estimate = observed.copy()
    fitted = log_survival(tail.shape[rows, None], tail.scale[rows, None])[:, 0]
    estimate[rows] = tail.share[rows] * np.exp(fitted)
    result = describe_level(sample, tail, estimate, options.x, options)
    if options.ci is None:
        return result

    lag = dependence.choose_lag(sample, options)
    result = replace(result, dependence=lag)
    size = empirical.effective_size(sample, np.full(len(sample), options.x), lag, options.ci)
    down, up, log_se = intervals.tail_errors(
        interval, sample, tail, rows, lag, options, log_survival
    )
    se = np.where(beyond, estimate * log_se, np.sqrt(observed * (1 - observed) / size))
    if interval.symmetric:
        return result.with_limits(Limits.symmetric(estimate, se, options.z))
    lower, upper = empirical.share_limits(observed, size, options.ci)
    lower[rows], upper[rows] = (estimate * np.exp(-down))[rows], (estimate * np.exp(up))[rows]
    past_end = np.flatnonzero(beyond & (estimate == 0))
    if past_end.size:  # other shapes in the region may still reach x
        quantity, independent = _log_survival(tail, past_end, level), np.ones(past_end.size)
        most = intervals.limits(interval, tail, past_end, options.z, independent, quantity)[1]
        lower[past_end] = 0.0
        upper[past_end] = tail.share[past_end] * np.nan_to_num(np.exp(most))
    return result.with_limits(Limits(lower, np.minimum(upper, 1.0)))


def _log_survival(tail: Tail, rows: Ints, x: Floats) -> intervals.TailQuantity:
    """log P(X > x | X > threshold) in the chosen rows."""

    def quantity(shape: Floats, scale: Floats, shift: Floats | float = 0.0) -> Floats:
        return shift - distribution.hazard(shape, (x - tail.threshold)[rows, None] / scale)

    return quantity
