"""A control chart on the errors of one-step forecasts (Alwan and Roberts 1988).

A statistic x_t of each time bin, on a nearly logarithmic scale, is taken to be

    x_t = (a seasonal effect) + (a level that drifts) + (noise).

``seasons`` learns the effect and ``kalman`` forecasts the rest, both from earlier bins alone. The
error of the forecast, over its standard error, is the bin's surprise. It is tested by Student's t,
scaled to the variance 1, after ``recalibration`` has checked the earlier surprises against that.

The first bins of a series are its warm-up. They set its first level and its usual variances, and
are not tested themselves. See docs/methods/alerts.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from tailaccessor.estimators.monitoring import history, kalman, recalibration, seasons
from tailaccessor.estimators.monitoring.kalman import DF
from tailaccessor.estimators.smoothing.neighbours import Positions
from tailaccessor.numerics.arrays import Bools, Floats, Ints

# A warm-up was not typical if the median variance of the latest 24 bins is 30 times its own. Either
# median is off by a factor of about 1.7, so that is over four standard errors of their ratio.
_LATEST, _UNTYPICAL = 24, 30.0
# Over a gap of more bins than this, the level's variance grows with the square of the time, as
# that of a trend does. A daily cycle moves further in some hours than a random walk would.
# It is a modelling choice, tested on gaps of 6 and 12 hours among ten-minute bins.
_LONG_GAP = 12


class Forecast(NamedTuple):
    """The forecast of each bin and its standard error, which are NaN where there is none."""

    mean: Floats
    se: Floats
    tested: Bools  # whether the bin comes after the warm-up, at a phase that is well known


@dataclass(frozen=True)
class TimeSeries:
    """The bins of all series that get past their warm-up, laid end to end in the order of time."""

    bins: Ints  # their numbers among all bins
    series: Ints  # numbered from 0
    position: Floats
    tick: Ints  # on the wall clock, from the first bin of the series
    counted: Bools  # whether the bin tells of the series' variances, and so counts in a warm-up
    length_of_warmup: int
    lengths: tuple[float, ...]  # of the seasons, in bins

    @classmethod
    def of(
        cls,
        positions: Positions,
        usable: Bools,
        counted: Bools,
        warmup: int,
        lengths: tuple[float, ...] = (),
    ) -> "TimeSeries":
        """Order the ``usable`` bins."""
        labels, position, clock, _ = positions
        bins = np.flatnonzero(usable)[np.lexsort((position[usable], labels[usable]))]
        series = np.unique(labels[bins], return_inverse=True)[1]
        wall = np.zeros(len(bins)) if clock is None else clock.tick[bins]
        tick = np.maximum(wall - wall[np.searchsorted(series, series)], 0).astype(np.int64)
        every = cls(bins, series, position[bins], tick, counted[bins], warmup, lengths)
        return every._only(np.ones(len(bins), dtype=bool))[0]

    def _only(self, chosen: Bools) -> tuple["TimeSeries", Ints]:
        """Keep the chosen bins of the series that still fill a warm-up, and say which they are."""
        enough = np.bincount(self.series, chosen & self.counted) >= self.length_of_warmup
        kept = np.flatnonzero(chosen & enough[self.series])
        arrays = {
            name: getattr(self, name)[kept] for name in ("bins", "position", "tick", "counted")
        }
        return replace(self, series=(np.cumsum(enough) - 1)[self.series[kept]], **arrays), kept

    @cached_property
    def _warmup(self) -> Ints:
        """Where the bins of each warm-up lie in these arrays, as (series, bin)."""
        counted = np.flatnonzero(self.counted)
        firsts = np.flatnonzero(np.diff(self.series[counted], prepend=-1))
        steps = np.arange(min(self.length_of_warmup, len(counted) + 2))
        places: Ints = counted[firsts[:, None] + steps]
        return places

    @cached_property
    def is_warm(self) -> Bools:
        """Whether each bin comes after the warm-up of its series."""
        warm: Bools = np.arange(len(self.bins)) > self._warmup[self.series, -1]
        return warm

    def usual(self, values: Floats, first: int = 0) -> Floats:
        """Return for each bin the median over its series' warm-up, from the bin ``first`` on."""
        median: Floats = np.median(values[self._warmup[:, first:]], axis=1)[self.series]
        return median

    def usual_variance(self, terms: Floats, least: Floats | float = 0.0, first: int = 0) -> Floats:
        """Return the median of ``terms`` in the warm-up, or in the latest bins if far larger."""
        usual = np.maximum(self.usual(terms, first), least)
        counted = self.counted & (terms >= 0)
        stops, lengths = history.earlier(self.series, counted, _LATEST)
        far_above = history.count((terms > _UNTYPICAL * usual)[counted], stops, lengths)
        refuted = self.is_warm & (far_above > _LATEST / 2)
        latest = history.middle_values(terms[counted], stops[refuted], lengths[refuted])
        usual[refuted] = latest.mean(axis=0)
        return usual

    def effects(self, observed: Floats) -> seasons.Effects:
        """Return what the seasons add to each bin."""
        return seasons.effects(observed, self.series, self.tick, self.lengths)

    def forecast(
        self,
        observed: Floats,
        noise: Floats,
        effects: seasons.Effects | None = None,
        may_skip: Bools | None = None,
    ) -> Forecast:
        """Forecast each bin from the earlier ones, given its sampling variance ``noise``.

        The filters start when the seasons have come round once, and so does their warm-up.
        """
        effect, inflation, cycles = effects or self.effects(observed)
        seen, kept = self._only(cycles > 0)
        adjusted, noise = (observed - effect)[kept], noise[kept]
        terms = history.variance_from_steps(adjusted, seen.series, seen.counted) / inflation[kept]
        variance = seen.usual_variance(terms, seen.usual(noise), first=1)
        skips = np.zeros(len(kept), dtype=bool) if may_skip is None else may_skip[kept]
        given = kalman.Bins(adjusted, noise, variance, seen._steps(), inflation[kept], skips)
        mean, se = np.full((2, len(observed)), np.nan)
        mean[kept], se[kept] = kalman.forecast(
            given, np.bincount(seen.series), seen.usual(adjusted)
        )
        tested = np.zeros(len(observed), dtype=bool)
        tested[kept] = seen.is_warm
        return Forecast(mean + effect, se, tested & (cycles >= seasons.FEWEST_CYCLES))

    def _steps(self) -> Floats:
        """Return the time since the bin before, in the usual steps of the warm-up."""
        usual = np.median(np.diff(self.position[self._warmup]), axis=1)[self.series]
        opens = np.diff(self.series, prepend=-1) > 0
        steps = np.where(opens, 0.0, np.diff(self.position, prepend=0) / usual)
        lengthened: Floats = steps * np.maximum(steps / _LONG_GAP, 1.0)
        return lengthened

    def unit_of_t(self, residual: Floats, forecast: Forecast) -> Floats:
        """Return the scale of the Student's t that each bin's residual is tested by."""
        factor = recalibration.widening(residual / forecast.se, self.series, forecast.tested)
        unit: Floats = factor * forecast.se * np.sqrt(1 - 2 / DF)
        return unit


def t_test(
    residual: Floats, unit: Floats, alpha: float, alternative: str
) -> tuple[Floats, Floats, Floats]:
    """Return the p-values, and how far down and up a residual may go without an alert."""
    sides = 2 if alternative == "two-sided" else 1
    against = {"greater": residual, "less": -residual}.get(alternative, np.abs(residual))
    reach = -scipy.special.stdtrit(DF, alpha / sides) * unit
    down, up = (np.where(alternative == side, np.inf, reach) for side in ("greater", "less"))
    return sides * scipy.special.stdtr(DF, -against / unit), down, up


def at_least(share: float, expected: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Widen a normal range to the expected value, give or take this share of it."""
    change = share * np.abs(expected)
    return np.minimum(lower, expected - change), np.maximum(upper, expected + change)
