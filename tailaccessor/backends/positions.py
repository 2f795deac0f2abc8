"""Which groups are neighbours, as their labels say."""

from typing import Any

import numpy as np
import pandas as pd

from tailaccessor.backends.base import Labels
from tailaccessor.backends.clock import clock_of
from tailaccessor.backends.times import as_times, elapsed, time_index
from tailaccessor.core.options import Season
from tailaccessor.core.status import warn_user
from tailaccessor.engine.across_groups.postprocess import combine_groups
from tailaccessor.engine.requests.request import Request
from tailaccessor.engine.requests.validation import check_time_bins
from tailaccessor.estimators.clock import Clock, phase_of
from tailaccessor.estimators.smoothing.neighbours import Key, Positions
from tailaccessor.numerics.arrays import Fields, Floats, Ints


def combine_parts(request: Request, fields: Fields, labels: Labels) -> Fields:
    """Run the third step on the joined results of dask's tasks, whose groups have these labels."""
    check_time_bins(request, time_index(labels) is not None)
    fields, warnings = combine_groups(request, fields, positions_for(request, labels))
    warn_user(*warnings)
    return fields


def time_bins(labels: Labels, request: Request) -> Positions | None:
    """Return positions for alerts that do not depend on other labels, which may be remote."""
    if not request.options.alerts:
        return None
    times = time_index(labels)
    check_time_bins(request, times is not None or request.is_partial)  # a task numbers its bins
    series, position, *_ = positions_of(labels)
    if request.options.alerts.season and times is not None and not request.is_partial:
        _clock(labels, series).lengths(request.options.alerts.season)  # fails before the work
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        position = np.where(times.isna(), np.nan, np.asarray(times.array.view(np.int64)))
    if isinstance(labels, pd.MultiIndex) and labels.nlevels > 1:
        series = _hashes(labels.droplevel(level_along(labels)), series)
    return Positions(series, position)


def _hashes(names: Labels, series: Ints) -> Ints:
    """Return a number for each series that depends on its name alone."""
    _, firsts, inverse = np.unique(series, return_index=True, return_inverse=True)
    # pandas would hash mixed labels as text, and so merge 1 with "1".
    texts = np.array([repr(name) for name in names[firsts].tolist()], dtype=object)
    hashes: Ints = pd.util.hash_array(texts).view(np.int64)
    return hashes[inverse]


def positions_for(request: Request, labels: Labels) -> Positions:
    """Return the positions of the groups, with their clock and keys if the request reads them."""
    positions, smoothing = positions_of(labels), request.options.smoothing
    if request.options.alerts:
        return positions._replace(clock=_clock(labels, positions.series))
    if smoothing is None or not len(labels):
        return positions
    keys = [key for key, _ in keys_of(labels)] if smoothing.all_keys else []
    if smoothing.season:
        clock = _clock_for(smoothing.season, labels, positions)
        keys = keys or [Key(positions.series, np.full(len(labels), np.nan))]
        keys += [_phases(clock, one) for one in clock.lengths(smoothing.season) if one < np.inf]
        positions = positions._replace(clock=clock)
    return positions._replace(keys=tuple(keys) if len(keys) > 1 else ())


def keys_of(labels: Labels) -> list[tuple[Key, Labels]]:
    """Return each level of the labels as a key, with the labels that its numbers stand for."""
    if not isinstance(labels, pd.MultiIndex):
        return [(Key(np.arange(len(labels)), _positions(labels)), labels)]
    keys = []
    for place, codes in enumerate(labels.codes):
        codes = np.where(codes < 0, len(labels.levels[place]), codes)  # a missing label comes last
        _, first, level = np.unique(codes, return_index=True, return_inverse=True)
        names = labels[first].get_level_values(place)
        keys.append((Key(level, _positions(names)[level]), names))
    return keys


def _phases(clock: Clock, length: float) -> Key:
    """Return the key of a season of ``length`` bins. The bins without a time share a last level."""
    timed = ~np.isnan(clock.tick)
    phase = phase_of(np.where(timed, clock.tick, 0).astype(np.int64), length)
    return Key(np.where(timed, phase, phase.max() + 1), np.where(timed, phase, np.nan))


def _clock_for(seasons: tuple[Season, ...], labels: Labels, positions: Positions) -> Clock:
    """Return the clock of the groups. Plain numbers will do, for a season that counts bins."""
    along = labels.levels[level_along(labels)] if isinstance(labels, pd.MultiIndex) else labels
    if as_times(along) is not None:
        return _clock(labels, positions.series)
    known = np.unique(positions.position[~np.isnan(positions.position)])
    if not known.size or any(season.is_span for season in seasons):
        raise TypeError(
            'season= needs time bins, as in log["bytes"].resample("h"). If the groups are '
            "numbered in the order of time, give it as a number of groups, as in season=24."
        )
    step = np.diff(known).min(initial=np.inf)
    return Clock(np.rint((positions.position - known[0]) / step), 1.0)


def _clock(labels: Labels, series: Ints) -> Clock:
    codes: Any = np.arange(len(labels))
    if isinstance(labels, pd.MultiIndex):
        along = level_along(labels)
        codes, labels = labels.codes[along], labels.levels[along]
    times = as_times(labels)
    assert times is not None
    return clock_of(times, codes, series)


def level_along(labels: Any) -> int:
    """Return the last level of times, or else of numbers."""
    return max(
        range(labels.nlevels),
        key=lambda place: (
            as_times(labels.levels[place]) is not None,
            not np.isnan(_positions(labels.levels[place])).all(),
            place,
        ),
    )


def positions_of(labels: Labels) -> Positions:
    """Groups lie along one level of their labels. The others name the series."""
    if not isinstance(labels, pd.MultiIndex):
        return Positions(np.zeros(len(labels), np.int64), _positions(labels))
    along = level_along(labels)
    series = np.zeros(len(labels), np.int64)
    for place, codes in enumerate(labels.codes):
        if place != along:
            series = pd.factorize(series * (len(labels.levels[place]) + 1) + codes)[0]
    # The code of a missing label is -1.
    return Positions(
        series, np.append(_positions(labels.levels[along]), np.nan)[labels.codes[along]]
    )


def _positions(labels: Labels) -> Floats:
    """NaN for labels without an order, and for missing ones."""
    times = as_times(labels)
    if times is not None:
        return elapsed(times)
    if isinstance(labels, pd.CategoricalIndex):
        known = _positions(labels.categories)
        if labels.ordered and np.isnan(known).all():
            known = np.arange(len(known), dtype=np.float64)
        return np.append(known, np.nan)[labels.codes]
    if isinstance(labels, pd.IntervalIndex):
        return _positions(labels.left)
    labels = labels.infer_objects()
    if labels.dtype.kind not in "iuf":
        return np.full(len(labels), np.nan)
    numbers: Floats = labels.to_numpy(np.float64, na_value=np.nan)
    return np.where(np.isfinite(numbers), numbers, np.nan)
