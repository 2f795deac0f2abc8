"""The regular steps of a series, which lags count, and the labels that continue them."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailaccessor.backends.base import Labels, Series
from tailaccessor.backends.clock import are_business_days
from tailaccessor.backends.times import elapsed, time_index
from tailaccessor.backends.values import read_column
from tailaccessor.numerics.arrays import Floats, Ints

# The step of times with gaps is inferred from so many runs of three of them.
_RUNS = 50
# With more steps than this for each row, a date is more likely mistyped than the rest missing.
_MOST_STEPS_FOR_A_ROW = 100
_DAY = 86_400e9  # nanoseconds


def read_series(series: Series) -> Floats:
    """Return the values as floats; durations become seconds."""
    values, durations, *_ = read_column(series)
    values = values / 1e9 if durations else values.astype(np.float64)
    if np.isinf(values).any():
        raise ValueError(
            f"The series holds {np.isinf(values).sum()} infinite values, which have no "
            "covariance. Mask them with .where(np.isfinite)."
        )
    return values


def uneven_spacing(series: Series) -> str | None:
    """Return what to tell the user if the time index has no regular step."""
    times = time_index(series.index)
    if times is None or len(times) < 3:
        return None
    steps = np.diff(elapsed(times))
    usual = float(np.median(steps))
    odd = int((~(np.abs(steps - usual) <= 1e-6 * usual)).sum())
    if usual > 0 and (not odd or _has_calendar_step(times)):
        return None
    return (
        f"The times are unevenly spaced: {odd} of {len(steps)} steps differ from the usual "
        f"{pd.Timedelta(usual)}, and lags count rows. Use .resample() or .asfreq() first if "
        "they should count time."
    )


def regular_steps(index: Labels) -> tuple[Labels, Ints]:
    """Return labels that can be continued, and each row's place among them.

    Times that only lack some of their steps get those back. Other rows count as consecutive.
    """
    times: Any = time_index(index)
    if _run_forward(times) and not _has_calendar_step(times) and not are_trading_days(times):
        for frequency in _frequencies(times):
            steps = _range_maker(times)(times[0], times[-1], freq=frequency, name=times.name)
            rows = steps.get_indexer(times)
            if rows.min() >= 0 and np.median(np.diff(rows)) == 1:
                return steps, rows
    return evenly_stepped(index), np.arange(len(index))


def are_trading_days(times: Any) -> bool:
    """Tell whether the times are days without weekends, of which holidays may be absent."""
    if not _run_forward(times) or not are_business_days(times):
        return False
    return bool(np.diff(elapsed(times.tz_localize(None))).min() == _DAY)


def _run_forward(times: Any) -> bool:
    return times is not None and len(times) > 2 and bool((np.diff(elapsed(times)) > 0).all())


def _frequencies(times: Any) -> list[Any]:
    """Return the steps that runs of three times have, with the most common first."""
    gaps = np.diff(elapsed(times))
    if gaps.mean() > _MOST_STEPS_FOR_A_ROW * gaps.min():
        return []
    starts = np.linspace(0, len(times) - 3, _RUNS).astype(int)
    found = Counter(step_of(times[start : start + 3]) for start in starts)
    return [frequency for frequency, _ in found.most_common() if frequency]


def evenly_stepped(index: Labels) -> Labels:
    """Return an index that ends as this one does and can be continued, or else row numbers."""
    times: Any = time_index(index)
    if isinstance(times, pd.PeriodIndex) and not times.hasnans:  # it may have gaps
        return pd.period_range(end=times[-1], periods=len(times), name=times.name)
    if times is not None and not times.hasnans and (step := step_of(times)):
        return times if isinstance(times, xr.CFTimeIndex) else type(times)(times, freq=step)
    if index.dtype.kind in "iu" and not index.hasnans and len(index) > 1:
        first, step = int(index[0]), int(index[1]) - int(index[0])
        if step and index.equals(numbers := pd.RangeIndex(first, first + step * len(index), step)):
            return numbers.rename(index.name)
    return pd.RangeIndex(len(index))


def continued(index: Any, steps: int) -> Labels:
    """Return the next labels of an index that ``evenly_stepped`` gave."""
    if isinstance(index, pd.RangeIndex):
        first = index[-1] + index.step
        return pd.RangeIndex(first, first + steps * index.step, index.step, name=index.name)
    make = _range_maker(index)
    following: Labels = make(index[-1], periods=steps + 1, freq=index.freq, name=index.name)[1:]
    return following


def steps_until(index: Any, label: Any) -> int:
    """Return the place of a time in the continued index. A whole number is that place itself."""
    if isinstance(label, int | np.integer) and label >= 0:
        return int(label)
    if not isinstance(index, pd.RangeIndex) and not isinstance(label, int | np.integer):
        if isinstance(index, pd.DatetimeIndex):
            label = pd.Timestamp(label)
            label = label.tz_convert(index.tz) if label.tz else label.tz_localize(index.tz)
        if count := len(_range_maker(index)(index[0], label, freq=index.freq)):
            return count - 1
    raise ValueError(
        f"{label!r} is no step of the series, which begins at {index[0]}. Give a later time, or a "
        "number of steps from 0."
    )


def _range_maker(times: Any) -> Any:
    """Return the function that makes a range of such times."""
    if isinstance(times, xr.CFTimeIndex):
        return partial(xr.date_range, calendar=times.calendar, use_cftime=True)
    makers = {pd.PeriodIndex: pd.period_range, pd.TimedeltaIndex: pd.timedelta_range}
    return makers.get(type(times), pd.date_range)


def step_of(times: Any) -> Any:
    """Return the frequency of an index that has one, stated or not."""
    return times.freq or (
        None if isinstance(times, xr.CFTimeIndex) else type(times)(times, freq="infer").freq
    )


def _has_calendar_step(times: "pd.Index") -> bool:
    """Months and business days are regular too."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex | xr.CFTimeIndex) and not times.hasnans:
        return step_of(times) is not None
    return getattr(times, "freq", None) is not None
