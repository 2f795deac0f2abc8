"""Return periods, and checks of the record of times that they rest on.

If one value stands for the time s, the level with the return period T is exceeded with the
probability s / T. See docs/guides/extremes.md.
"""

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.numerics.arrays import Bools, Floats, extent
from tailaccessor.samples.sample import Role, Sample, row_median

# A Julian year, in nanoseconds.
YEAR = 365.25 * 86_400e9
# Steps of one kind differ by up to this share, as February (28 days) does from March (31).
_UNEVEN_BLOCKS = 0.12
# Maxima lie on a regular grid of blocks if this share of their gaps are whole numbers of blocks.
_NEARLY_ALL = 0.9
# Rows are regular if this share of the steps are alike. Business days have 0.8, random events 0.4.
_MOSTLY_REGULAR = 0.6
# The remaining limits only decide on warnings. More gaps than this are how the data come.
_MOST_HOLES = 5
# A gap stands out at this multiple of the next longest, which random events seldom leave.
_STANDS_OUT = 5
# Gaps whose lengths differ by less than this share recur, as they do between seasons.
_ALIKE = 0.05
# Gaps of a smaller share of the record move a return level by far less than its error.
_MATTERS = 0.1
# A record repeats itself if this share of its repeated times are followed by as many copies.
_IN_RUNS = 0.8
# A selection of half of each year misses this share of the values, and mere faults seldom do.
_MOSTLY = 0.4


def survival_of(sample: Sample, options: Options) -> Floats:
    """P(X > the level asked for): 1 - q, or one over the number of values in the return period."""
    if np.isnan(options.period):
        return np.full(len(sample), 1 - options.q)
    if "period" not in options.durations:
        return np.full(len(sample), 1 / options.period)
    step = _step(sample, options) if options.record is None else options.record / sample.n
    survival = step / options.period
    return np.where((survival > 0) & (survival < 1), survival, np.nan)


def years_per_value(sample: Sample, options: Options) -> Floats:
    """Return the unit of a return period; without times or a record it is one value."""
    if options.record is not None:
        return options.record / sample.n / YEAR
    if sample.times is None:
        return np.ones(len(sample))
    step = _step(sample, options)
    return np.where(step > 0, step / YEAR, np.nan)


def _step(sample: Sample, options: Options) -> Floats:
    """Return the time that one value stands for.

    A block without a row makes no other block longer.
    """
    step = usual_step(sample)
    if not options.of_maxima:
        return step
    assert sample.times is not None
    gaps = np.diff(np.sort(sample.times), append=np.nan)
    gaps = np.where(gaps > 0, gaps, np.nan)
    count = (gaps > 0).sum(axis=1)
    blocks = gaps / row_median(gaps, count // 2 + 1)[:, None]
    whole = np.rint(blocks)
    regular = (np.abs(blocks / whole - 1) < _UNEVEN_BLOCKS).sum(axis=1) >= _NEARLY_ALL * count
    # Maxima that carry their own dates lie anywhere in their year.
    yearly = np.where((step > (1 + _UNEVEN_BLOCKS) * YEAR) & (step < 4 * YEAR), YEAR, step)
    return np.where(regular, step * count / np.nansum(np.maximum(whole, 1), axis=1), yearly)


def are_events(times: Floats) -> Bools:
    """Tell whether the rows are events, and not regular steps with some left out."""
    gaps = np.diff(np.sort(times), append=np.nan)
    count = (gaps == gaps).sum(axis=1)
    regular = np.abs(gaps / row_median(gaps, count)[:, None] - 1) < _UNEVEN_BLOCKS
    events: Bools = regular.sum(axis=1) < _MOSTLY_REGULAR * count
    return events


def usual_step(sample: Sample) -> Floats:
    """Return the time from the first row to the last, over the number of steps between them.

    A row with a missing value still marks a time at which there was one. Series that share their
    times make the record longer, and not denser.
    """
    times = sample.times
    assert times is not None
    first, last = extent(times)
    if Role.SHARED_TIME in sample.columns:
        steps = (np.diff(np.sort(times)) > 0).sum(axis=1)
    else:
        copies = np.nan_to_num(sample.columns.get(Role.COUNT, 1.0), nan=1.0)
        steps = (~np.isnan(times) * copies).sum(axis=1) - 1
    step: Floats = (last - first) / steps
    return step


def has_holes(gaps: Floats) -> Bools:
    """Tell whether a few of the gaps between sorted times are far longer than all others."""
    longest = -np.sort(-np.nan_to_num(gaps))[:, : _MOST_HOLES + 1]
    holes, following = longest[:, :-1], longest[:, 1:]
    recurring = (holes > (1 - _ALIKE) * holes[:, :1]) & (np.arange(holes.shape[1]) > 0)
    recurring &= holes < YEAR
    large = np.cumsum(holes, axis=1) > _MATTERS * np.nansum(gaps, axis=1, keepdims=True)
    return ((holes > _STANDS_OUT * following) & (following > 0) & large & ~recurring).any(axis=1)


def repeats_itself(gaps: Floats) -> bool:
    """Tell whether whole stretches of a group's times repeat, and not just single times."""
    copies = np.diff(np.flatnonzero(np.r_[True, gaps[~np.isnan(gaps)] > 0, True]))
    repeated = copies[:-1] > 1
    in_runs = (repeated & (copies[:-1] == copies[1:])).sum()
    return bool(
        (copies - 1).sum() > _MATTERS / 2 * len(copies) and in_runs > _IN_RUNS * repeated.sum() > 0
    )


def is_mostly_missing(sample: Sample) -> Bools:
    """Tell whether many values are missing between a group's first value and its last."""
    present = ~np.isnan(sample.values)
    between = present.shape[1] - present.argmax(axis=1) - present[:, ::-1].argmax(axis=1)
    missing: Bools = present.sum(axis=1) < (1 - _MOSTLY) * between
    return missing
