"""Seasonal effects by classical decomposition, learned from earlier cycles alone.

For a season of L bins, a bin's deviation is d_t = x_t - (the mean of x over the L bins around t).
That mean is known half a cycle later, and so before the bin's phase comes again. The effect of a
phase is the median m of its deviations in the latest k cycles, so an incident does not change it.
With the variance s^2 from bin to bin, m has the variance c s^2, where c is about pi/(2k).

m is shrunk towards the effect f of the next shorter season, or towards 0, by the non-negative
garrote (Breiman 1995):

    effect = f + w (m - f),    w = max(0, 1 - c s^2/(m - f)^2).

So a nightly job keeps its whole effect, while phases that hardly differ add little noise. What is
left of the error raises the bin's variance by the factor 1 + w c + (1 - w) (that of f). See
docs/methods/alerts.md.
"""

from typing import NamedTuple

import numpy as np

from tailaccessor.estimators.clock import phase_of
from tailaccessor.estimators.monitoring import history
from tailaccessor.numerics.arrays import Floats, Ints

# A bin is judged once its phase has been seen so often. One cycle cannot tell it from an incident.
FEWEST_CYCLES = 2
# The most cycles that are read. Their median adds 7% to the variance, and it follows a new habit
# after half as many.
_MOST_CYCLES = 21
# s^2 is a median over so many bins, which gives it an error of about a third.
_BINS_FOR_VARIANCE = 48


class Effects(NamedTuple):
    """What the seasons add to each bin. Without any, every phase counts as seen."""

    effect: Floats
    inflation: Floats  # the factor by which the error of the effect raises the bin's variance
    cycles: Floats  # how often the bin's phase in the longest season has been seen before


def effects(observed: Floats, series: Ints, tick: Ints, lengths: tuple[float, ...]) -> Effects:
    """Learn each bin's seasonal effect from the earlier cycles of its series.

    The series are laid end to end in the order of time, and ``tick`` numbers the bins of each on
    the wall clock from 0. Each of the ``lengths`` is a multiple of the one before.
    """
    effect, error, cycles = np.zeros(len(tick)), np.zeros(len(tick)), np.full(len(tick), np.inf)
    for length in lengths:
        if not length <= tick.max(initial=0):
            return Effects(effect, 1 + error, np.zeros(len(tick)))
        low, high, cycles = _earlier_deviations(observed, series, tick, length)
        # Between two middle values, the one that changes the least. So one incident among two
        # cycles is outvoted too.
        median, seen = np.clip(effect, low, high), cycles > 0
        c = np.minimum(np.pi / 2 / cycles, 1.0)
        terms = history.variance_from_steps(observed - median, series, seen) / (1 + c)
        variance = history.running_median(terms, series, terms >= 0, _BINS_FOR_VARIANCE)
        gap = np.where(seen, median - effect, 0.0)
        weight = np.where(gap == 0, 0.0, 1 - c * np.nan_to_num(variance) / gap**2)
        weight = np.maximum(weight, 0.0)
        effect, error = effect + weight * gap, weight * c + (1 - weight) * error
    return Effects(effect, 1 + error, cycles)


def _earlier_deviations(
    observed: Floats, series: Ints, tick: Ints, length: float
) -> tuple[Floats, Floats, Floats]:
    """Return the two middle deviations of each bin's phase in earlier cycles, and their number."""
    width = int(length)
    room = int(tick.max()) + width + 1
    # When the clocks go back, an hour comes twice. Only its first coming is learned from.
    time = np.maximum.accumulate(series * room + tick)
    is_new = np.diff(time, prepend=-1) > 0
    # The first bins of a series share the window of its first cycle.
    start = series * room + np.maximum(tick - width // 2, 0)
    first, stop = np.searchsorted(time, [start, start + width])
    centred = observed - observed[np.searchsorted(series, series)]  # keeps the sums small
    sums = np.r_[0, np.cumsum(centred)]
    deviation = centred - (sums[stop] - sums[first]) / (stop - first)

    phase = (series * (width + 1) + phase_of(tick, length)) * room
    keys = (phase + tick)[is_new]
    order = np.argsort(keys)
    begins, stops = np.searchsorted(keys[order], [phase, phase + tick])
    cycles = np.minimum(stops - begins, _MOST_CYCLES)
    low, high = history.middle_values(deviation[is_new][order], stops, cycles)
    return low, high, cycles * 1.0
