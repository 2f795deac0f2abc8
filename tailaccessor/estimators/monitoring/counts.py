"""A control chart for the number of rows, or of events, in each time bin.

Counts of real traffic scatter far more than Poisson's, and in proportion to their level. So
``chart`` forecasts x = log(1 + k) for the count k. Its sampling variance at the level m is that of
a Poisson count, m/(1 + m)^2 by the delta method, and the filters learn what comes on top.

The logarithm misleads for small counts. So a count is abnormal only if it would also be so for a
Poisson variable. For that, P(K <= k) is about Phi(2 sqrt(k + 1) - 2 sqrt(m)), by the square root
transformation. See docs/methods/alerts.md.
"""

from typing import NamedTuple

import numpy as np
import scipy

from tailaccessor.core.options import AlertOptions
from tailaccessor.estimators.monitoring import history, kalman
from tailaccessor.estimators.monitoring.chart import TimeSeries, at_least, t_test
from tailaccessor.estimators.smoothing.neighbours import Positions
from tailaccessor.numerics.arrays import Bools, Floats, Ints

# The level m is the median of so many earlier bins, which follows a change as soon as the filters.
_BINS_FOR_LEVEL = 2 * kalman.RUN_LENGTH - 1
# Jeffreys' prior adds this to a Poisson mean. It keeps a count of 1 normal after many of 0.
_HALF = 0.5
# A series has ended after so many empty bins in a row, or after a whole season of them if that is
# longer. The filters remember no more, and further empty bins then cost no time.
_LONGEST_SILENCE = 150


class CountForecast(NamedTuple):
    """The forecast of each count of a ``TimeSeries``, on the scale log(1 + k)."""

    observed: Floats
    mean: Floats
    unit: Floats  # of Student's t
    tested: Bools

    @classmethod
    def of(cls, count: Floats, series: TimeSeries, may_skip: Bools) -> "CountForecast":
        """Forecast each count. One that ``may_skip`` is not learned from if it falls far short."""
        x, every = np.log1p(count), np.ones(len(count), dtype=bool)
        effects = series.effects(x)
        adjusted = history.running_median(x - effects.effect, series.series, every, _BINS_FOR_LEVEL)
        level = np.expm1(np.maximum(np.where(np.isnan(adjusted), x, adjusted + effects.effect), 0))
        noise = (level + _HALF / _BINS_FOR_LEVEL) / (1 + level) ** 2
        forecast = series.forecast(x, noise, effects, may_skip)
        # An outage says nothing of how rough the series is.
        ordinary = forecast._replace(tested=forecast.tested & ~may_skip)
        unit = series.unit_of_t(x - forecast.mean, ordinary)
        return cls(count, np.maximum(forecast.mean, 0.0), unit, forecast.tested)

    @property
    def expected(self) -> Floats:
        """The count that was expected."""
        return np.expm1(self.mean)

    def test(self, alpha: float, alternative: str) -> tuple[Floats, Floats, Floats]:
        """Return the p-values, and the lowest and the highest count that is normal."""
        pvalue, down, up = t_test(
            np.log1p(self.observed) - self.mean, self.unit, alpha, alternative
        )
        low, high = np.sqrt(self.expected), np.sqrt(self.expected + _HALF)
        less = scipy.special.ndtr(2 * (np.sqrt(self.observed + 1) - low))
        greater = scipy.special.ndtr(2 * (high - np.sqrt(self.observed)))
        both = np.minimum(2 * np.minimum(less, greater), 1.0)
        of_poisson = {"less": less, "greater": greater}.get(alternative, both)
        reach = -scipy.special.ndtri(alpha / (1 + (alternative == "two-sided"))) / 2
        lower = np.minimum(np.expm1(self.mean - down), np.maximum(low - reach, 0) ** 2 - 1)
        upper = np.maximum(np.expm1(self.mean + up), np.maximum(high + reach, 0) ** 2)
        return np.maximum(pvalue, of_poisson), lower, upper


def judge_volume(
    n: Ints, positions: Positions, lengths: tuple[float, ...], options: AlertOptions
) -> tuple[Ints, Floats, Bools]:
    """Return the bins whose number of rows was tested, what was expected of it, and the alerts.

    Both a rise and a fall count. An outage raises alerts for as long as any lasting change does.
    """
    order, usable = (
        np.lexsort((positions.position, positions.series)),
        ~np.isnan(positions.position),
    )
    silence = _since_the_last(n[order] > 0, positions.series[order])
    usable[order] &= silence <= max([_LONGEST_SILENCE, *lengths])
    series = TimeSeries.of(positions, usable, usable, options.warmup, lengths)
    count = n[series.bins] * 1.0
    forecast = CountForecast.of(count, series, count == 0)
    _, lower, upper = forecast.test(options.alpha, "two-sided")
    lower, upper = at_least(options.min_change, forecast.expected, lower, upper)
    alert = forecast.tested & ((count < lower) | (count > upper))
    # Count the alerts since the last bin with rows.
    raised = np.cumsum(alert & (count == 0))
    raised -= np.maximum.accumulate(np.where(count > 0, raised, 0))
    tested = forecast.tested & (raised <= kalman.RUN_LENGTH)
    return series.bins[tested], forecast.expected[tested], alert[tested]


def _since_the_last(filled: Bools, series: Ints) -> Floats:
    """Return the number of bins since the last one with rows, and inf before a series' first."""
    places = np.arange(len(filled))
    last = np.maximum.accumulate(np.where(filled, places, -1))
    return np.where((last >= 0) & (series[last] == series), places - last, np.inf)
