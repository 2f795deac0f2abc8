"""Times as years with their fractions, so that a trend and its ``at`` share one scale."""

import datetime
import numbers
from typing import Any

import numpy as np
import pandas as pd

from tailaccessor.numerics.arrays import Floats

# A Julian year has so many days.
_DAYS = 365.25


def years_of(times: Any) -> Floats:
    """Convert an index of dates or of durations to years, with NaN for the missing ones."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        dates = times.tz_localize(None) if times.tz is None else times.tz_convert(None)
        return 1970 + _in_years(dates.to_numpy() - np.datetime64("1970", "s"))
    if isinstance(times, pd.TimedeltaIndex):
        return _in_years(times.to_numpy())
    return np.array([_in_own_calendar(time) for time in times], dtype=np.float64)


def year_or_number(at: Any) -> Any:
    """Return a number as it is, and a time as a year."""
    if isinstance(at, datetime.timedelta | np.timedelta64):
        return float(years_of(pd.TimedeltaIndex([at]))[0])
    if isinstance(at, numbers.Real):
        return at
    if hasattr(at, "calendar"):
        return _in_own_calendar(at)
    try:
        stamp = at.to_timestamp() if isinstance(at, pd.Period) else pd.Timestamp(at)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"at must be a number or a date, such as '2020-07', not {at!r}."
        ) from error
    return float(years_of(pd.DatetimeIndex([stamp]))[0])


def _in_years(durations: Any) -> Floats:
    years: Floats = durations / np.timedelta64(1, "s") / (_DAYS * 86_400)
    return years


def _in_own_calendar(time: Any) -> float:
    """Return a cftime date, whose year may have 360 days."""
    first = time.replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    return float(time.year + (time - first) / (first.replace(year=time.year + 1) - first))
