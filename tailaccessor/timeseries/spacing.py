"""Lags count rows, so the rows must be evenly spaced."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tailaccessor.backends.base import Labels, Series
from tailaccessor.backends.times import elapsed, time_index
from tailaccessor.backends.values import read_column
from tailaccessor.numerics.arrays import Floats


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
    makers: dict[type, Any] = {
        pd.PeriodIndex: pd.period_range,
        pd.TimedeltaIndex: pd.timedelta_range,
        xr.CFTimeIndex: partial(
            xr.date_range, calendar=getattr(index, "calendar", None), use_cftime=True
        ),
    }
    make = makers.get(type(index), pd.date_range)
    following: Labels = make(index[-1], periods=steps + 1, freq=index.freq, name=index.name)[1:]
    return following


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
