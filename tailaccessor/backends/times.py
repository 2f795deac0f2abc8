"""Whether an object has times, however they are spelt, and how they reach the estimators."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.types import infer_dtype

from tailaccessor.backends.base import Labels
from tailaccessor.engine.requests.request import Request
from tailaccessor.engine.requests.validation import check_years
from tailaccessor.engine.requests.years import years_of
from tailaccessor.numerics.arrays import Floats, Ints, nanoseconds
from tailaccessor.samples.sample import Columns, Role

_DAYS_IN_A_YEAR: dict[Any, int] = {"360_day": 360, "noleap": 365, "all_leap": 366}
_DATE = re.compile(r"\s*(\d{4}[-/](0\d|1[0-2])\b|\d\d?[-/. ](\d\d?|[A-Za-z]{3})[-/. ]\d{2,4}\b)")


def as_times(labels: Labels) -> "Labels | None":
    """Return the labels as a native index of times, or None if they are no times."""
    if isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex | xr.CFTimeIndex):
        return labels
    if isinstance(labels, pd.CategoricalIndex):
        times = as_times(labels.categories)
        return None if times is None else as_times(labels.astype(labels.categories.dtype))
    if labels.dtype.kind in "mM":  # Arrow
        return _parsed(labels, "datetime" if labels.dtype.kind == "M" else "timedelta")
    if labels.dtype != np.dtype(object) or not len(labels):
        return None
    if type(labels[0]).__module__.startswith("cftime"):
        return xr.CFTimeIndex(labels, name=labels.name)
    return _parsed(labels, infer_dtype(labels))


def _parsed(labels: Any, kind: str) -> "Labels | None":
    times: Labels
    if kind == "date":  # in seconds, since years before 1677 do not fit in nanoseconds
        days = labels.to_numpy(object, na_value=None).astype("M8[D]")
        times = pd.DatetimeIndex(days.astype("M8[s]"))
    elif kind in ("datetime", "datetime64"):
        zone = getattr(next(iter(labels.dropna()), None), "tzinfo", None)
        times = pd.DatetimeIndex(pd.to_datetime(labels, utc=True)).tz_convert(zone)
    elif kind in ("timedelta", "timedelta64"):
        times = pd.TimedeltaIndex(labels)
    elif kind == "period":
        times = pd.PeriodIndex(labels)
    else:
        return None
    return times.rename(labels.name)


def time_index(index: Labels) -> "Labels | None":
    """Return the index as times, or else the innermost level that holds any."""
    if not isinstance(index, pd.MultiIndex):
        return as_times(index)
    for level in reversed(range(index.nlevels)):
        if as_times(index.levels[level]) is not None:
            return as_times(index.get_level_values(level))
    return None


def has_text_dates(index: Labels) -> bool:
    """Tell whether the index, or one of its levels, holds dates that were never parsed."""
    return any(
        level.dtype.kind in "OUT"
        and len(level)
        and all(isinstance(one, str) and _DATE.match(one) for one in level[[0, -1]])
        for level in (index.levels if isinstance(index, pd.MultiIndex) else [index])
    )


def is_panel(index: Labels) -> bool:
    """Tell whether the index crosses times with other labels, as stacked members or stations do."""
    if not isinstance(index, pd.MultiIndex) or not len(index):
        return False
    timed = [place for place, level in enumerate(index.levels) if as_times(level) is not None]
    if not timed:
        return False
    series = index.droplevel(timed[-1]).nunique(dropna=False)
    return series > 1 and 2 * len(index) >= series * len(np.unique(index.codes[timed[-1]]))


def time_order(times: "Labels | None") -> Ints | None:
    """Return the stable order that sorts ``times``, or None if they are sorted."""
    if times is None or times.is_monotonic_increasing:
        return None
    return np.argsort(elapsed(times), kind="stable")


def elapsed(times: Labels) -> Floats:
    """Nanoseconds since the earliest of ``times``."""
    if not len(times):
        return np.zeros(0)
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(times, xr.CFTimeIndex):
        first = times.min()
        return np.array([(time - first).total_seconds() * 1e9 for time in times])
    stamps: Any = times
    result: Floats = nanoseconds((stamps - stamps.min()).to_numpy())
    return result


def _year_factor(times: Labels, request: Request) -> float:
    """Estimators count 365.25 days to a year, so the days of another calendar are stretched."""
    days = _DAYS_IN_A_YEAR.get(getattr(times, "calendar", None)) if request.counts_years else None
    return 1.0 if days is None else 365.25 / days


def time_column(request: Request, times: "Labels | None", index: "Labels | None" = None) -> Columns:
    """Return the times as auxiliary columns, if the request reads them."""
    if times is not None and (native := as_times(times)) is not None:
        check_years(request)
        columns = {Role.X: years_of(native)} if request.needs_years else {}
        if request.reads_times:
            panel = index is not None and is_panel(index)
            columns[Role.SHARED_TIME if panel else Role.TIME] = elapsed(times) * _year_factor(
                native, request
            )
        return columns
    if request.needs_years:
        raise ValueError(
            "A trend needs a time index, a time dimension, or on= to say what it runs along, as in "
            "on='year' or on=series.index."
        )
    for name in request.needs_times:
        other = {"period": "a number of observations, or pass record="}.get(
            name, "a number of rows"
        )
        raise ValueError(
            f"A {name} given as a time span needs a time index or a time dimension. Set one "
            f"(pd.to_datetime parses dates given as text), or give the {name} as {other}."
        )
    return {}
