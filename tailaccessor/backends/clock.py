"""Numbers time bins along the wall clock of their labels, as seasons need them."""

from typing import Any

import numpy as np
import pandas as pd

from tailaccessor.backends.base import Labels
from tailaccessor.backends.times import elapsed
from tailaccessor.estimators.clock import Clock
from tailaccessor.estimators.periods import YEAR
from tailaccessor.numerics.arrays import Floats, Ints

_DAY = 86_400e9  # nanoseconds
# The ends of months fall on the days 28 to 31, and a weekend moves the last business day by 2 more.
_DAYS_APART = 5


def clock_of(times: Labels, codes: Ints, series: Ints) -> Clock:
    """Return the clock of the bins ``times[codes]``, where the code -1 stands for no time.

    The length of a bin is the shortest step within any of the ``series``.
    """
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    local: Any = times.tz_localize(None) if isinstance(times, pd.DatetimeIndex) else times
    passed = np.append(elapsed(times), np.nan)[codes]
    order = np.lexsort((passed, series))
    within = np.diff(series[order]) == 0

    def shortest_step(values: Floats) -> float:
        steps = np.diff(values[order])[within]
        return float(np.fmin.reduce(steps[steps > 0], initial=np.nan))

    wall = np.append(elapsed(local), np.nan)[codes]
    # A change of the clocks shortens a step on one of the two scales, but never on both.
    step = np.fmax(shortest_step(wall), shortest_step(passed))
    if step >= 28 * _DAY and _are_months(local):
        wall = np.append(np.asarray(12 * local.year + local.month) * YEAR / 12, np.nan)[codes]
        step = np.rint(shortest_step(wall) * 12 / YEAR) * YEAR / 12
    elif step == _DAY and are_business_days(local):
        days = local.to_numpy().astype("M8[D]")
        step = _DAY * 7 / 5  # so that a week has five of them
        wall = np.append(np.busday_count(days[0], days) * step, np.nan)[codes]
    first = np.fmin.reduce(wall, initial=np.inf)
    return Clock(np.floor((wall - first) / np.nan_to_num(step, nan=np.inf) + 0.5), float(step))


def _are_months(times: Any) -> bool:
    """Tell whether the times lie near the start, the end or any one day of their months."""
    return hasattr(times, "month") and times.day.max() - times.day.min() <= _DAYS_APART


def are_business_days(times: Any) -> bool:
    """Tell whether the times leave out every weekend, and span at least one."""
    if not isinstance(times, pd.DatetimeIndex) or times.hasnans:
        return False
    return bool(times.day_of_week.max() < 5 and times.max() - times.min() >= pd.Timedelta(days=5))
