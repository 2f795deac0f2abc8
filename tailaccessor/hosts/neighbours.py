"""Which groups are neighbours, as their labels say."""

from typing import Any

import numpy as np
import pandas as pd

from tailaccessor.core.arrays import Fields, Floats
from tailaccessor.engine.last_step import judged, smoothed
from tailaccessor.engine.request import Request
from tailaccessor.estimators.learning.neighbours import Places
from tailaccessor.hosts.base import Labels
from tailaccessor.hosts.times import as_times, elapsed, time_index


def among_neighbours(fields: Fields, labels: Labels, request: Request) -> Fields:
    """The fields of the groups with these labels, smoothed or judged if that is asked for here."""
    if not request.joins_rows:
        return fields
    request.check_time_bins(time_index(labels) is not None)
    return (smoothed if request.options.smooth else judged)(fields, places_of(labels), request)


def time_bins(labels: Labels, request: Request) -> Places | None:
    """For alerts, places that do not depend on other labels, which may lie on other machines."""
    if not request.options.warmup:
        return None
    times = time_index(labels)
    request.check_time_bins(times is not None or request.deferred)  # a task's bins may be numbered
    series, position = places_of(labels)
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        position = np.where(times.isna(), np.nan, np.asarray(times.array.view(np.int64)))
    if isinstance(labels, pd.MultiIndex) and labels.nlevels > 1:
        others = labels.droplevel(level_along(labels))
        series = pd.util.hash_pandas_object(others, index=False).to_numpy().view(np.int64)
    return Places(series, position)


def level_along(labels: Any) -> int:
    """The last level of times, or else of numbers."""
    return max(
        range(labels.nlevels),
        key=lambda place: (
            as_times(labels.levels[place]) is not None,
            not np.isnan(_positions(labels.levels[place])).all(),
            place,
        ),
    )


def places_of(labels: Labels) -> Places:
    """Groups lie along one level of their labels. The others name the series."""
    if not isinstance(labels, pd.MultiIndex):
        return Places(np.zeros(len(labels), np.int64), _positions(labels))
    along = level_along(labels)
    series = np.zeros(len(labels), np.int64)
    for place, codes in enumerate(labels.codes):
        if place != along:
            series = pd.factorize(series * (len(labels.levels[place]) + 1) + codes)[0]
    # The code of a missing label is -1.
    return Places(series, np.append(_positions(labels.levels[along]), np.nan)[labels.codes[along]])


def _positions(labels: Labels) -> Floats:
    """NaN for labels without an order, and for missing ones."""
    times = as_times(labels)
    if times is not None:
        return elapsed(times)
    if isinstance(labels, pd.CategoricalIndex):
        known = _positions(labels.categories)
        if labels.ordered and np.isnan(known).all():
            known = np.arange(len(known), dtype=np.float64)
        positions: Floats = np.append(known, np.nan)[labels.codes]
        return positions
    if isinstance(labels, pd.IntervalIndex):
        return _positions(labels.left)
    labels = labels.infer_objects()
    if labels.dtype.kind not in "iuf":
        return np.full(len(labels), np.nan)
    numbers: Floats = labels.to_numpy(np.float64, na_value=np.nan)
    return np.where(np.isfinite(numbers), numbers, np.nan)
