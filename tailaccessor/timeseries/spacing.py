"""Lags count rows, so the rows must be evenly spaced."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from tailaccessor.core.arrays import Floats
from tailaccessor.hosts.base import Labels, Series
from tailaccessor.hosts.times import elapsed, time_index
from tailaccessor.hosts.values import read_column


def read_series(series: Series) -> Floats:
    """The values as floats; durations become seconds."""
    values, durations, _ = read_column(series)
    values = values / 1e9 if durations else values.astype(np.float64)
    if np.isinf(values).any():
        raise ValueError(
            f"The series holds {np.isinf(values).sum()} infinite values, which have no "
            "covariance. Mask them with .where(np.isfinite)."
        )
    return values


def uneven_spacing(series: Series) -> str | None:
    """What to tell the user if the time index has no regular step."""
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
    """An index that ends as this one does and can be continued, or else the rows' numbers."""
    times = time_index(index)
    if isinstance(times, pd.PeriodIndex) and not times.hasnans:  # it may have gaps
        return pd.period_range(end=times[-1], periods=len(times), name=times.name)
    if isinstance(times, pd.DatetimeIndex) and not times.hasnans and (step := step_of(times)):
        return pd.DatetimeIndex(times, freq=step)
    return index if isinstance(index, pd.RangeIndex) else pd.RangeIndex(len(index))


def continued(index: Any, steps: int) -> Labels:
    """The next labels of an index that ``evenly_stepped`` gave."""
    if isinstance(index, pd.RangeIndex):
        first = index[-1] + index.step
        return pd.RangeIndex(first, first + steps * index.step, index.step, name=index.name)
    make: Any = pd.period_range if isinstance(index, pd.PeriodIndex) else pd.date_range
    following: Labels = make(index[-1], periods=steps + 1, freq=index.freq, name=index.name)[1:]
    return following


def step_of(times: pd.DatetimeIndex) -> Any:
    """The frequency of an index that has one, stated or not."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas 3 announces a new type, and either will do
        return times.freq or pd.infer_freq(times)


def _has_calendar_step(times: "pd.Index") -> bool:
    """Months and business days are regular too."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex) and not times.hasnans:
        return step_of(times) is not None
    return getattr(times, "freq", None) is not None
