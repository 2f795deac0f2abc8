"""Seasonal effects by classical decomposition, with exponential smoothing across the cycles.

A value's deviation is its distance from the centred moving average over one cycle. The deviations
form a table with a row for each cycle and a column for each phase, in which outliers are winsorized
around the running median of their column. For the cycle c,

    effect = b (sum of w_j deviation_j)/(sum of w_j)    over the other cycles j,

where w is 1, lambda, lambda^2, ... for the earlier cycles from the nearest back, and then for the
later ones. The sums may also run over neighbouring phases. lambda, the number of those phases and
the shrinkage b are chosen for the least absolute error. A series that is not differenced has one
level, so its effects are then taken from its deviations from its median, with those weights.

The averages leave out a value's own cycle. So what remains of a series includes the effects' error,
as a future value's forecast error does. See docs/methods/time_series.md. The constants are
modelling choices, made with the first real series of docs/measured/forecasts.md in view.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from tailaccessor.estimators.clock import phase_of
from tailaccessor.estimators.dependence import lagged_products
from tailaccessor.numerics.arrays import Bools, Floats, Ints

# The candidates for lambda remember all cycles, or about 20, 10, 5, 3 or 2 of them.
_DISCOUNTS = (1.0, 0.95, 0.9, 0.8, 0.65, 0.4)
# The candidates for the number of neighbouring phases, which may span an eighth of a cycle.
_WIDTHS, _WIDEST = (1, 3, 7, 15, 31), 1 / 8
_SHRINKAGES = np.linspace(0, 1, 21)
# A running median of five cycles outvotes two outliers in a row, and still follows a change.
_CYCLES_IN_A_MEDIAN = 5
# Distances are cut at this multiple of their 90% point, which is 3.3 normal standard deviations.
_CUT = 2.0
# The critical value of the test for a season, in standard errors. It is high because up to a dozen
# lengths are tried on every series.
_CRITICAL_VALUE = 5.0


class Effects(NamedTuple):
    """What seasons add to each value so far, and to each phase of their next cycles."""

    fitted: Floats
    profiles: dict[float, Floats]  # by the season's length; NaN where a phase is always missing


@np.errstate(under="ignore")  # the weights of the distant past fade to 0
def effects(values: Floats, tick: Ints, lengths: tuple[float, ...], differenced: bool) -> Effects:
    """Fit the seasons in turn, each to what the shorter ones leave.

    Some ``values`` may be NaN. A series that is to be ``differenced`` has no fixed level.

    Only the longest season may change from cycle to cycle. A daily pattern that followed the latest
    days would hold a part of the weekly one, and a forecast would repeat that part on every day.
    """
    fitted, profiles = np.zeros(len(values)), {}
    for length in lengths:
        rest = values - fitted
        own: Floats = np.zeros(len(values))
        discounts = _DISCOUNTS if length == max(lengths) else (1.0,)
        for _ in range(2):  # the second pass finds the level without the season, as gaps need
            table = _Cycles(rest - _moving_average(rest - own, length), tick, length)
            weights = table.best_weights(discounts)
            own = table.at_steps(table.effects(*weights))
        table = table if differenced else _Cycles(rest - np.nanmedian(rest), tick, length)
        found = table.effects(*weights)
        fitted += table.at_steps(found)
        profiles[length] = np.where(table.always_missing(), np.nan, found[-1])
    return Effects(fitted, profiles)


def share_explained(values: Floats, tick: Ints, length: float) -> float:
    """Return the share of the variance of the deviations' ranks that a season explains.

    It is 0 unless the season passes a test that allows for serial correlation, by Bartlett's
    formula for the variance of a sum of products. Each pair of values enters that sum twice.
    """
    seen, phase = ~np.isnan(values), phase_of(tick, length)
    ranks = np.zeros(len(values))
    ranks[seen] = scipy.stats.rankdata((values - _moving_average(values, length))[seen])
    ranks[seen] -= ranks[seen].mean()
    others = np.maximum(np.bincount(phase, seen)[phase] - 1, 1)
    effect = seen * (np.bincount(phase, ranks)[phase] - ranks) / others
    of_effect, of_rest = lagged_products(np.array([effect, ranks - effect]), int(length))
    taper = np.r_[1, np.linspace(2, 0, int(length), endpoint=False)]
    variance = 2 * taper @ (of_effect * of_rest) / seen.sum()
    is_significant = effect @ ranks > _CRITICAL_VALUE * np.sqrt(abs(variance))
    return float(1 - of_rest[0] / (ranks @ ranks)) if is_significant else 0.0


def _moving_average(values: Floats, length: float) -> Floats:
    """Average over a cycle, with outliers winsorized. It runs straight through gaps and ends."""
    steps, seen, width = np.arange(len(values)), ~np.isnan(values), round(length)
    window = pd.Series(values).rolling(max(width, _CYCLES_IN_A_MEDIAN), 1, center=True)
    bounded = np.interp(steps, steps[seen], _winsorized(values, window.median().to_numpy())[seen])
    average, half = scipy.ndimage.uniform_filter1d(bounded, width), width // 2
    return np.pad(average[half:-half], half, mode="reflect", reflect_type="odd")


def _winsorized(values: Floats, centres: Floats) -> Floats:
    most = _CUT * np.nanquantile(np.abs(values - centres), 0.9)
    return np.clip(values, centres - most, centres + most)


class _Cycles:
    """Deviations as a table of (cycle, phase), whose last row is the next cycle."""

    def __init__(self, deviations: Floats, tick: Ints, length: float) -> None:
        self._cycle, self._phase = (tick // length).astype(int), phase_of(tick, length)
        self._seen = seen = ~np.isnan(deviations)
        table = np.full((self._cycle.max() + 2, int(np.ceil(length))), np.nan)
        # Of an hour that comes twice when the clocks go back, the second counts.
        table[self._cycle[seen], self._phase[seen]] = deviations[seen]
        table = _winsorized(table, _running_medians(table))
        self._table, self._deviations = table - np.nanmean(table), deviations - np.nanmean(table)

    def effects(self, discount: float, width: int, shrinkage: float = 1.0) -> Floats:
        """Return the table of effects for this lambda, number of neighbouring phases, and b."""
        return shrinkage * _from_other_cycles(self._table, discount, width)

    def at_steps(self, table: Floats) -> Floats:
        """Return the table's entry for each step of the series."""
        return np.asarray(table[self._cycle, self._phase])

    def always_missing(self) -> Bools:
        """Mark the phases that the series has passed, but never with a value."""
        missing = np.setdiff1d(self._phase, self._phase[self._seen])
        return np.isin(np.arange(self._table.shape[1]), missing)

    def best_weights(self, discounts: tuple[float, ...]) -> tuple[float, int, float]:
        """Return lambda, the number of neighbouring phases, and b."""

        def error(table: Floats) -> float:
            return float(np.nansum(np.abs(self._deviations - self.at_steps(table))))

        widths = [one for one in _WIDTHS if one == 1 or one <= _WIDEST * self._table.shape[1]]
        best = min(product(discounts, widths), key=lambda one: error(self.effects(*one)))
        found = self.effects(*best)
        return *best, min(_SHRINKAGES, key=lambda shrinkage: error(shrinkage * found))


def _running_medians(table: Floats) -> Floats:
    """Return the running medians of each column, which pandas would compute far more slowly.

    Of two middle values it is the one nearer to 0, so that two cycles outvote an outlier too.
    """
    half = _CYCLES_IN_A_MEDIAN // 2
    padded = np.pad(table, ((half, half), (0, 0)), constant_values=np.nan)
    windows = np.sort(sliding_window_view(padded, _CYCLES_IN_A_MEDIAN, axis=0))  # NaN comes last
    count = np.sum(~np.isnan(windows), axis=-1, keepdims=True)
    low, high = (
        np.take_along_axis(windows, at, -1)[..., 0] for at in ((count - 1) // 2, count // 2)
    )
    return np.asarray(np.clip(0.0, low, high))


def _from_other_cycles(table: Floats, discount: float, width: int) -> Floats:
    """Return the weighted averages over the other cycles, as (cycle, phase).

    Where those have no value, the average is interpolated between the nearest phases.
    """
    both = np.array([np.nan_to_num(table), ~np.isnan(table)])
    earlier = scipy.signal.lfilter([0, 1], [1, -discount], both, axis=1)
    later = scipy.signal.lfilter([0, 1], [1, -discount], both[:, ::-1], axis=1)[:, ::-1]
    both = earlier + discount ** np.arange(len(table))[:, None] * later
    sums, weights = scipy.ndimage.convolve1d(both, np.ones(width), mode="wrap")
    known, phases = weights > np.finfo(float).tiny, np.arange(table.shape[1])
    averages: Floats = np.divide(sums, weights, out=np.zeros(table.shape), where=known)
    for row in np.flatnonzero(known.any(axis=1) & ~known.all(axis=1)):
        given = phases[known[row]], averages[row, known[row]]
        averages[row] = np.interp(phases, *given, period=len(phases))
    return averages
