"""Which rows of a GroupBy or Resampler form which group, found without a loop over groups."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.typing import Resampler

from tailaccessor.backends import private
from tailaccessor.backends.base import Labels, Table
from tailaccessor.backends.pandas.results import levels_of
from tailaccessor.backends.times import as_times, time_index, time_order
from tailaccessor.engine.segments import stretches_of_codes
from tailaccessor.numerics.arrays import Ints


@dataclass(frozen=True)
class Grouping:
    """``data``, and the label of each group as ``.mean()`` gives it.

    Either ``codes`` gives each row's group (-1 for none), or the groups lie in order at the end
    of ``data`` and have these ``sizes``.
    """

    data: Table
    labels: Labels
    times: "Labels | None"
    codes: Ints | None = None
    sizes: Ints | None = None
    slots: Ints | None = None  # the code of each label, where the two differ
    regrouped: bool = False  # the rows are no longer in an order that pandas knows
    _sorted: list[tuple[bool, Any]] = field(default_factory=list, init=False)  # for agg()

    def stretches(self, by_time: bool) -> tuple[Ints, Ints, Ints | None]:
        """Return each group's start and stop, and the order of the rows in which these hold."""
        if self.sizes is not None:
            stops = np.cumsum(self.sizes) + len(self.data) - self.sizes.sum()
            return stops - self.sizes, stops, None
        assert self.codes is not None
        slots = np.arange(len(self.labels)) if self.slots is None else self.slots
        if not self._sorted or by_time > self._sorted[-1][0]:
            first = time_order(self.times) if by_time else None
            self._sorted.append((by_time, stretches_of_codes(self.codes, slots, first)))
        found: tuple[Ints, Ints, Ints | None] = self._sorted[-1][1]
        return found


def grouping_of(grouped: Any) -> Grouping:
    """Take a grouped object apart, by the public route if pandas has changed its insides."""
    try:
        nested = private.nested_resample(grouped)
        if nested is not None:
            return _of_nested_resample(nested)
        data, times = private.grouped_data(grouped), private.binned_times(grouped)
        times = time_index(data.index) if times is None else _times_or_order(times)
        resampled = isinstance(grouped, Resampler)
        if resampled and isinstance(times, pd.PeriodIndex) and times.notna().any():
            return by_iteration(grouped)
        bins = private.time_bins(grouped)
        if bins is None and resampled:  # rows without a time sort first, and are not counted
            sizes = grouped.size()
            bins = sizes.index, np.asarray(sizes, np.int64)
        if bins is not None and (resampled or bins[1].sum() == len(data)):
            return Grouping(data, bins[0], times, sizes=bins[1])
        return _of_groupby(grouped, times)
    except AttributeError:
        pass
    return by_iteration(grouped)


def _times_or_order(labels: Labels) -> Labels:
    times = as_times(labels)
    return labels if times is None else times


def _of_groupby(grouped: Any, times: "Labels | None" = None) -> Grouping:
    data = private.grouped_data(grouped)
    numbers = grouped.ngroup()
    # Grouping the group numbers themselves gives the native labels, unobserved ones included.
    options = {name: getattr(grouped, name) for name in ("observed", "sort", "dropna")}
    slots = numbers.groupby(private.grouper(grouped), **options).max()
    codes, slot_codes = (
        part.to_numpy() if part.dtype == np.int64 else part.fillna(-1).to_numpy(np.int64)
        for part in (numbers, slots)
    )
    return Grouping(data, slots.index, times, codes=codes, slots=slot_codes)


def _of_nested_resample(nested: private.NestedResample) -> Grouping:
    """Resample row counts ourselves: with ``on=``, pandas can mismatch rows and times."""
    outer = _of_groupby(nested.groupby)
    assert outer.codes is not None
    assert outer.slots is not None
    data, times = outer.data, nested.times
    if nested.selection is not None and data.ndim == 2:
        data = nested.groupby.obj[nested.selection]
    if nested.on is not None and data.ndim == 2:
        data = data.drop(columns=nested.on, errors="ignore")

    label_of_code = np.full(outer.codes.max(initial=-1) + 2, -1)
    label_of_code[outer.slots[outer.slots >= 0]] = np.flatnonzero(outer.slots >= 0)
    group = np.where(times.isna(), -1, label_of_code[outer.codes])
    order = time_order(as_times(times))
    starts, stops, order = stretches_of_codes(group, np.arange(len(outer.labels)), order)
    ungrouped = len(group) - (stops - starts).sum()  # these rows sort first
    rows = (np.arange(len(group)) if order is None else order)[ungrouped:]
    marks = pd.Series(np.zeros(len(rows), np.int8), index=times[rows])
    if not len(rows):
        labels = pd.MultiIndex.from_arrays([*levels_of(outer.labels[:0]), times[:0]])
        return Grouping(data, labels, as_times(times), codes=group)
    sizes = marks.groupby(group[rows]).resample(**nested.rule).count()
    keys = outer.labels[sizes.index.get_level_values(0).to_numpy()]
    labels = pd.MultiIndex.from_arrays([*levels_of(keys), sizes.index.get_level_values(1)])
    codes = np.full(len(group), -1)
    codes[rows] = np.repeat(np.arange(len(sizes)), sizes.to_numpy())
    return Grouping(data, labels, as_times(times), codes=codes)


def by_iteration(grouped: Any) -> Grouping:
    """Find the groups by pandas' public route, at some microseconds a group."""
    counts, sizes = grouped.count(), grouped.size()
    if isinstance(sizes, pd.DataFrame):  # as_index=False
        names = list(sizes.columns[:-1])
        counts, sizes = counts.drop(columns=names), sizes.set_index(names).iloc[:, 0]
    parts = {key: part for key, part in grouped if len(part)}
    keys = [key if key in parts else (key,) for key in sizes.index[sizes.to_numpy() > 0]]
    data = pd.concat([parts[key] for key in keys] if set(keys) == set(parts) else parts.values())
    if data.ndim == 2:
        data = data[counts.columns if counts.ndim == 2 else counts.name]
    codes = np.repeat(np.arange(len(sizes)), sizes.to_numpy())
    return Grouping(data, sizes.index, time_index(data.index), codes=codes, regrouped=True)
