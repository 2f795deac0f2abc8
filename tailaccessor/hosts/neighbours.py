"""Which groups are neighbours, as their labels say."""

import numpy as np
import pandas as pd

from tailaccessor.core.arrays import Fields, Floats
from tailaccessor.engine.request import Request
from tailaccessor.engine.smoother import smoothed
from tailaccessor.estimators.learning.neighbours import Places
from tailaccessor.hosts.base import Labels
from tailaccessor.hosts.times import as_times, elapsed


def among_neighbours(fields: Fields, labels: Labels, request: Request) -> Fields:
    """The fields of the groups with these labels, smoothed if that is asked for here."""
    return smoothed(fields, places_of(labels), request) if request.smooths else fields


def places_of(labels: Labels) -> Places:
    """Groups lie along the last level of times, or else of numbers. The others name the series."""
    if not isinstance(labels, pd.MultiIndex):
        return Places(np.zeros(len(labels), np.int64), _positions(labels))
    positions = [_positions(level) for level in labels.levels]
    along = max(
        range(labels.nlevels),
        key=lambda place: (
            as_times(labels.levels[place]) is not None,
            not np.isnan(positions[place]).all(),
            place,
        ),
    )
    series = np.zeros(len(labels), np.int64)
    for place, codes in enumerate(labels.codes):
        if place != along:
            series = pd.factorize(series * (len(positions[place]) + 1) + codes)[0]
    # The code of a missing label is -1.
    return Places(series, np.append(positions[along], np.nan)[labels.codes[along]])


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
