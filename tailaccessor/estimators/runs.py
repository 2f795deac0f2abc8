"""Runs of moving windows that have the same tail, so that one fit serves each run.

A window's tail changes only when one of its extreme values enters or leaves. Neighbouring windows
share a core, and a value that is not extreme within that core is not extreme in any of them.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.estimators.thresholds import wanted_count
from tailaccessor.numerics.arrays import Fields, Floats, Ints

# These three limits affect the speed, and no result.
_NARROWEST = 200  # values; in shorter windows the tail changes too often
_FEWEST = 12  # windows about one core, to pay for finding its extremes
_FRINGE = 8  # a window's width over how far its neighbours may lie from it
_WATCHED = 3  # values at an end that is not modelled: its status and its warnings read them


class Runs(NamedTuple):
    """The first window of each window's run, and how the two differ."""

    first: Ints
    n: Ints
    centre: Floats
    gained: Floats  # the sum of value - centre over those that entered since, less those that left


# From the fields of each window's first: its own estimate, or NaN if it needs a fit of its own.
Carry: TypeAlias = Callable[[Fields, Runs, Options], Floats]


def _have_neighbours(starts: Ints, stops: Ints) -> Ints:
    width = (stops - starts)[:-_FEWEST]
    moved = np.maximum(starts[_FEWEST:] - starts[:-_FEWEST], stops[_FEWEST:] - stops[:-_FEWEST])
    return np.flatnonzero((width >= _NARROWEST) & (moved <= width // _FRINGE))


def can_share(starts: Ints, stops: Ints) -> bool:
    """Tell whether these are moving windows, and most of them have close neighbours."""
    if len(starts) <= 10 * _FEWEST or (np.diff(starts) < 0).any() or (np.diff(stops) < 0).any():
        return False
    return 2 * len(_have_neighbours(starts, stops)) > len(starts)


def find_runs(values: Floats, starts: Ints, stops: Ints, options: Options, min_count: int) -> Runs:
    """Find the runs of windows that have the same tail.

    Each core has running sums of its own, which hold no extreme value that could spoil their
    precision.
    """
    counts = np.concatenate([[0], np.cumsum(~np.isnan(values))])
    n = counts[stops] - counts[starts]
    k, opens = wanted_count(n, options), np.ones(len(n), dtype=bool)
    centre, sums = np.zeros((2, len(n)))
    eligible, place = _have_neighbours(starts, stops), 0
    while place < len(eligible):
        begin = eligible[place]
        fringe = (stops[begin] - starts[begin]) // _FRINGE
        end = min(np.searchsorted(edge, edge[begin] + fringe, "right") for edge in (starts, stops))
        place, own = int(np.searchsorted(eligible, end)), slice(begin, end)
        span = values[starts[begin] : stops[end - 1]]
        bounds = _bounds(values[starts[end - 1] : stops[begin]], span, int(k[own].max()), options)
        if bounds is None:
            continue
        low, high = starts[own] - starts[begin], stops[own] - starts[begin]
        extreme = np.concatenate([[0], np.cumsum((span < bounds[0]) | (span > bounds[1]))])
        opens[begin + 1 : end] = np.diff(extreme[low] + extreme[high]) > 0
        centre[own] = np.clip(0.0, *bounds)
        body = np.where((span >= bounds[0]) & (span <= bounds[1]), span - centre[begin], 0.0)
        running = np.concatenate([[0.0], np.cumsum(body)])
        sums[own] = running[high] - running[low]
    opens[1:] |= (np.diff(k) != 0) | np.diff(n >= min_count)
    first = np.maximum.accumulate(np.arange(len(n)) * opens)
    return Runs(first, n, centre, sums - sums[first])


def _bounds(core: Floats, span: Floats, k: int, options: Options) -> tuple[float, float] | None:
    """Return the range of values that lie in the tail of no window around the core."""
    core = core[core == core]
    if len(core) < max(3 * k + 3, _NARROWEST // 2):
        return None
    core.sort()
    if options.models_ties:  # a quantile, whose threshold also reads a pile of half of the values
        middle = core[[len(core) // 3, 2 * len(core) // 3]]
        if 2 * max(np.count_nonzero(span == one) for one in middle) > 0.9 * len(core):
            return None
        lower = options.tail != "upper"
        upper = not lower
    else:
        lower = options.tail in ("lower", "both") or (
            options.tail == "auto" and bool((span < 0).any())
        )
        upper = options.tail != "lower"
    return core[k if lower else _WATCHED], core[-1 - (k if upper else _WATCHED)]
