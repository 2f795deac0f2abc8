"""The probability of passing a level x.

Beyond the threshold u, which a share p of the values exceed, the GPD gives

    P(X > x) = p (1 + shape (x - u) / scale)^(-1/shape).

Below it, and at an edge of a histogram, this is the sample's own share. See
docs/methods/quantiles.md.
"""

from dataclasses import replace

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.results import Limits, Result
from tailaccessor.estimators import dependence, empirical
from tailaccessor.estimators.distribution_free import is_at_an_edge
from tailaccessor.estimators.gpd import distribution, intervals
from tailaccessor.estimators.gpd.model import Tail
from tailaccessor.estimators.quantities.quantile import describe_level
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.samples.sample import Sample


def exceedance_probability(
    interval: intervals.TailInterval, sample: Sample, options: Options
) -> Result:
    """P(X > x)."""
    tail = interval.fit(sample, options)
    level = tail.grid.edge(options.x)
    beyond = ~tail.bounded & (level > tail.threshold) & ~is_at_an_edge(sample, options.x)
    groups = np.flatnonzero(beyond)
    observed = empirical.sample_share(sample, options).estimate
    log_survival = _log_survival(tail, groups, level)
    estimate = observed.copy()
    fitted = log_survival(tail.shape[groups, None], tail.scale[groups, None])[:, 0]
    estimate[groups] = tail.share[groups] * np.exp(fitted)
    result = describe_level(sample, tail, estimate, options.x, options)
    if options.ci is None:
        return result

    lag = dependence.choose_lag(sample, options)
    result = replace(result, dependence=lag)
    size = empirical.effective_size(sample, np.full(len(sample), options.x), lag, options.ci)
    down, up, log_se = intervals.tail_errors(
        interval, sample, tail, groups, lag, options, log_survival
    )
    se = np.where(beyond, estimate * log_se, np.sqrt(observed * (1 - observed) / size))
    if interval.symmetric:
        return result.with_limits(Limits.symmetric(estimate, se, options.z))
    lower, upper = empirical.share_limits(observed, size, options.ci)
    lower[groups] = (estimate * np.exp(-down))[groups]
    upper[groups] = (estimate * np.exp(up))[groups]
    past_end = np.flatnonzero(beyond & (estimate == 0))
    if past_end.size:  # other shapes in the region may still reach x
        quantity, independent = _log_survival(tail, past_end, level), np.ones(past_end.size)
        most = intervals.limits(interval, tail, past_end, options.z, independent, quantity)[1]
        lower[past_end] = 0.0
        upper[past_end] = tail.share[past_end] * np.nan_to_num(np.exp(most))
    return result.with_limits(Limits(lower, upper))


def _log_survival(tail: Tail, groups: Ints, x: Floats) -> intervals.TailQuantity:
    """log P(X > x | X > threshold) in the chosen groups."""

    def quantity(shape: Floats, scale: Floats, shift: Floats | float = 0.0) -> Floats:
        return shift - distribution.hazard(shape, (x - tail.threshold)[groups, None] / scale)

    return quantity
