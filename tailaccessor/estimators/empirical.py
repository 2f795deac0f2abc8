"""Sample quantiles and proportions, with distribution-free intervals.

A proportion p among m effective values gets Clopper and Pearson's interval,

    Beta quantile(alpha/2; m p, m - m p + 1)  to  Beta quantile(1 - alpha/2; m p + 1, m - m p).

A quantile's limits are the order statistics at those two proportions (Woodruff's interval). See
docs/methods/quantiles.md.
"""

import numpy as np
import scipy

from tailaccessor.core.options import Options
from tailaccessor.core.results import Result
from tailaccessor.estimators import dependence
from tailaccessor.estimators.periods import survival_of
from tailaccessor.numerics.arrays import Bools, Floats, Ints
from tailaccessor.samples.sample import Sample

# The row just below the level is counted too if it would at least double the variance.
_OUTWEIGHS = 2.0
# The range of six equally weighted rows holds their median with probability 1 - 2^-5, or 97%.
_FEW_ROWS = 6


def effective_size(
    sample: Sample,
    level: Floats,
    lag: Ints,
    ci: float,
    serial_range: tuple[float, float] = (1.0, np.inf),
) -> Floats:
    """Return n over the design effect of the share of values above ``level``."""

    def above(groups: Ints) -> Floats:
        values = sample.values_of(groups)
        return (values > level[groups, None]) + 0 * values

    count = sample.count_beyond(level)
    size = sample.binomial_size(count)
    if sample.is_uneven:  # a heavy row just below the level shows that one could have been above
        with_next = sample.binomial_size(np.minimum(count + 1, sample.n))
        size = np.where(with_next < size / _OUTWEIGHS, with_next, size)
    return size / dependence.design_effect(sample, lag, above, ci, serial_range)


def has_few_large_weights(sample: Sample) -> Bools:
    """Tell whether a handful of rows have nearly all the weight."""
    return sample.binomial_size(0 * sample.n) < _FEW_ROWS


def share_limits(share: Floats, size: Floats, level: float) -> tuple[Floats, Floats]:
    """Clopper and Pearson's limits for a proportion."""
    hits, risk = share * size, (1 - level) / 2
    low = np.where(hits > 0, scipy.special.betaincinv(hits, size - hits + 1, risk), 0.0)
    high = np.where(hits < size, scipy.special.betaincinv(hits + 1, size - hits, 1 - risk), 1.0)
    return low, high


def quantile_limits(
    sample: Sample, survival: Floats, lag: Ints, level: float, *, by_weight: bool = False
) -> tuple[Floats, Floats]:
    """Return the order statistics between which the quantile lies.

    Where it may well lie beyond the last of them, there is no limit, unless values pile up there.
    With ``by_weight``, a log that favours large values counts as the longer plain one that it is.
    """
    estimate = sample.upper_quantile(survival)
    rarer, commoner = share_limits(survival, effective_size(sample, estimate, lag, level), level)
    worth = sample.binomial_size(sample.count_beyond(estimate)) if by_weight else 0
    ends = []
    for side, share, inside in ((-1, commoner, survival), (1, rarer, 1 - survival)):
        unseen = np.maximum(sample.n, worth) * np.log(inside) > np.log((1 - level) / 2)
        single = sample.ranked(0, side) > sample.ranked(1, side)
        if side > 0:  # nothing but zeros is no sign of a limit
            single |= (sample.ranked(0) == 0) & (sample.ranked(0, -1) == 0)
        ends.append(np.where(unseen & single, side * np.inf, sample.upper_quantile(share)))
    if (few := has_few_large_weights(sample)).any():  # their values cannot be limits themselves
        ends = [
            np.where(few, side * np.fmax(side * end, sample.ranked(0, side)), end)
            for side, end in zip((-1, 1), ends, strict=True)
        ]
    cut_off = sample.top(0).is_cut_off() & (ends[1] >= sample.ranked(0))
    return ends[0], np.where(cut_off, np.inf, ends[1])


def sample_quantile(sample: Sample, options: Options) -> Result:
    """Return the sample quantile, which a group with too few values gets."""
    return Result(estimate=sample.upper_quantile(survival_of(sample, options)))


def sample_share(sample: Sample, options: Options) -> Result:
    """Return the share of values above x, which a group with too few values gets."""
    return Result(
        estimate=sample.share_of_top(sample.count_beyond(np.full(len(sample), options.x)))
    )


def sample_shortfall(sample: Sample, options: Options) -> Result:
    """Return the mean of the values from the sample's own quantile up."""
    survival = survival_of(sample, options)
    quantile = sample.upper_quantile(survival)
    below = sample.n - sample.count_beyond(quantile), quantile
    return Result(estimate=quantile + (sample.moments_with(None, below).mean - quantile) / survival)


def layer_payments(sample: Sample, options: Options) -> Sample:
    """Return the sample of what a layer pays for each value."""
    return sample.transformed(
        lambda values: np.clip(values - options.attachment, 0.0, options.limit)
    )


def sample_layer(sample: Sample, options: Options) -> Result:
    """Return the mean of the observed payments, which a group with too few values gets."""
    return Result(estimate=layer_payments(sample, options).mean_without().mean)
