"""Statistics of the entries that come before each entry, for series that are laid end to end."""

import numpy as np

from tailaccessor.numerics import cancellation
from tailaccessor.numerics.arrays import Bools, Floats, Ints

_CHUNK = 2**20  # values that are sorted at once, which bounds the memory
# The median of chi-square with one degree of freedom, which turns a median square into a variance.
_MEDIAN_SQUARE = 0.455


def earlier(series: Ints, counted: Bools, most: int) -> tuple[Ints, Ints]:
    """Return the window of each entry's ``most`` latest predecessors that are ``counted``.

    It is given by its stop among the counted entries, and its length. ``series`` must not fall.
    """
    stops = np.cumsum(counted) - counted
    firsts = np.flatnonzero(np.diff(series, prepend=-1))
    before = np.repeat(stops[firsts], np.diff(firsts, append=len(series)))
    return stops, np.minimum(stops - before, most)


def count(marked: Bools, stops: Ints, lengths: Ints) -> Ints:
    """Return the number of marked entries in each window."""
    sums = np.r_[0, np.cumsum(marked)]
    counts: Ints = sums[stops] - sums[stops - lengths]
    return counts


def order_statistics(values: Floats, stops: Ints, lengths: Ints, ranks: Ints) -> Floats:
    """Return the values at ``ranks``, as (rank, window), in windows that are sorted upwards.

    An empty window gives NaN.
    """
    width, padded = max(int(lengths.max(initial=0)), 1), np.append(values, np.nan)
    found, back = np.empty(ranks.shape), np.arange(1, width + 1)
    for first in range(0, len(stops), rows := max(_CHUNK // width, 1)):
        cancellation.check()
        some = slice(first, first + rows)
        windows = padded[np.where(back <= lengths[some, None], stops[some, None] - back, -1)]
        windows.sort(axis=1)
        found[:, some] = windows[np.arange(len(windows)), ranks[:, some]]
    return found


def middle_values(values: Floats, stops: Ints, lengths: Ints) -> Floats:
    """Return the two middle values of each window, which are the same if its length is odd."""
    return order_statistics(values, stops, lengths, np.array([(lengths - 1) // 2, lengths // 2]))


def running_median(values: Floats, series: Ints, counted: Bools, most: int) -> Floats:
    """Return the median of each entry's ``most`` latest predecessors that are ``counted``."""
    median: Floats = middle_values(values[counted], *earlier(series, counted, most)).mean(axis=0)
    return median


def variance_from_steps(values: Floats, series: Ints, counted: Bools) -> Floats:
    """Return a term for each counted entry whose median is the variance about a slow level.

    It is half the squared step from the entry before (von Neumann 1941), and NaN if there is none.
    """
    terms, steps = np.full(len(values), np.nan), np.diff(values[counted], prepend=np.nan)
    opens = np.diff(series[counted], prepend=-1) > 0
    terms[counted] = np.where(opens, np.nan, steps**2 / 2 / _MEDIAN_SQUARE)
    return terms
