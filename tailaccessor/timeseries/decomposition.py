"""A series as it came, laid on its regular steps and split into its seasons and the rest.

    value_t = seasonal effect_t + adjusted_t,

where the ``diff``-th differences of the adjusted values follow an ARMA process. A step without a
value is NaN. See docs/methods/time_series.md.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from tailaccessor.backends.base import Labels, Series
from tailaccessor.backends.clock import clock_of
from tailaccessor.backends.times import time_index
from tailaccessor.core.options import Season
from tailaccessor.estimators.clock import Clock, phase_of
from tailaccessor.estimators.monitoring.seasons import FEWEST_CYCLES
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.timeseries import seasonal, spacing

# A season that is given as a number follows the wall clock if the clock's steps and the rows differ
# in number by at most this share. Holidays make about 4%, and summer time less. Business hours and
# half months make far more, so their rows are counted.
_SLACK = 0.1


@dataclass(frozen=True)
class Decomposition:
    """A series with its regular steps, its seasonal effects and its order of differencing.

    The fields are stored with an ``ArmaOrder``, so they hold only the types of Python, NumPy and
    pandas.
    """

    series: Series  # the user's rows, from the first value to the last, as floats
    index: Labels  # the labels of all steps, which go on to the last row even if that is missing
    rows: Ints  # each row's place among the steps
    diff: int = 0
    effects: Floats | float = 0.0  # of the seasons, for each step up to the last value
    profiles: dict[float, Floats] = field(default_factory=dict)  # as in ``seasonal.Effects``
    last_tick: int | None = None  # the last step's number, unless the clock of ``index`` gives it

    @classmethod
    def of(cls, series: Series, diff: int = 0) -> "Decomposition":
        """Lay out a series of floats that begins with a value."""
        index, rows = spacing.regular_steps(series.index)
        stop = np.flatnonzero(series.notna()).max(initial=-1) + 1
        return cls(series.iloc[:stop], index, rows[:stop], diff)

    @property
    def values(self) -> Floats:
        """The value of each step, up to the last that has one."""
        values = np.full(self.rows.max(initial=-1) + 1, np.nan)
        values[self.rows] = self.series.to_numpy()
        return values

    @property
    def has_gaps(self) -> bool:
        """Whether a step between the first value and the last has none."""
        return bool(np.isnan(self.values).any())

    @property
    def adjusted(self) -> Floats:
        """The values without their seasons."""
        return self.values - self.effects

    @property
    def differences(self) -> Floats:
        """What follows the ARMA process."""
        return np.diff(self.adjusted, self.diff)

    @property
    def missing_at_end(self) -> int:
        """The number of steps after the last value."""
        return len(self.index) - 1 - int(self.rows[-1])

    def clock(self) -> Clock | None:
        """Return the clock of the steps up to the last value, or None if they have no times."""
        if (times := time_index(self.index)) is not None:
            whole = _clock(times)
            return whole._replace(tick=whole.tick[: len(self.values)])
        times = time_index(self.series.index)
        return _clock(times) if spacing.are_trading_days(times) else None

    def without(self, seasons: tuple[Season, ...]) -> "Decomposition":
        """Return the decomposition with these seasons taken out."""
        values, clock = self.values, self.clock()
        if not any(season.is_span for season in seasons):
            if clock is None or abs(clock.tick[-1] + 1 - len(values)) > _SLACK * len(values):
                clock = Clock(np.arange(len(values), dtype=np.float64), 0.0)
        elif clock is None:
            raise ValueError(
                "A season that is a time span needs an index of times with a regular step. Use "
                ".resample() first, or give the season as a number of rows, as in season=24."
            )
        tick = clock.tick.astype(np.int64)
        lengths = tuple(sorted({clock.lengths((season,))[0] for season in seasons}))
        _check_cycles(tick[~np.isnan(values)], lengths[-1])
        # A clock that only counts rows has the step 0.
        follows_index = clock.step and time_index(self.index) is not None
        last_tick = None if follows_index else int(tick[-1]) + self.missing_at_end
        fitted, profiles = seasonal.effects(values, tick, lengths, self.diff > 0)
        return replace(self, effects=fitted, profiles=profiles, last_tick=last_tick)

    def effects_ahead(self, steps: int) -> Floats:
        """Return what the seasons add to each of the steps that follow ``index``."""
        if not self.profiles:
            return np.zeros(steps)
        if self.last_tick is None:
            times = self.index.append(spacing.continued(self.index, steps))
            tick = _clock(time_index(times)).tick[-steps:].astype(np.int64)
        else:
            tick = self.last_tick + 1 + np.arange(steps)
        total: Floats = np.sum([one[phase_of(tick, at)] for at, one in self.profiles.items()], 0)
        return total

    def on_steps(self, values: Floats) -> Series:
        """Label the values of the first steps."""
        return pd.Series(values, self.index[: len(values)], name=self.series.name)

    def on_rows(self, values: Floats) -> Series:
        """Return the values of the steps that the user's series has, with its labels."""
        return pd.Series(values[self.rows], self.series.index, name=self.series.name)


def _clock(times: Any) -> Clock:
    return clock_of(times, np.arange(len(times)), np.zeros(len(times), np.int64))


def _check_cycles(tick: Ints, length: float) -> None:
    """Raise unless the typical phase, and the series as a whole, have enough cycles."""
    counts = np.bincount(phase_of(tick, length))
    cycles = min((tick[-1] + 1) / int(length), np.median(counts[counts > 0]))
    if cycles < FEWEST_CYCLES:
        raise ValueError(
            f"A season of {length:g} steps needs at least {FEWEST_CYCLES} cycles of values, but "
            f"the series has {np.floor(10 * cycles) / 10:g}. Use a longer series, or a "
            "shorter season."
        )
