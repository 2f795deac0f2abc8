"""Where the tail begins, when the user places it or a rule reads it from a path of shapes."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from tailaccessor.core.arrays import Floats, Ints
from tailaccessor.core.options import Options
from tailaccessor.core.sample import Sample, default_count, row_median

# Gives each row's shape and its standard error from that row's k largest values.
ShapePath: TypeAlias = Callable[[Ints], tuple[Floats, Floats]]

_RANK_POWER = 0.3  # the weight that Reiss and Thomas recommend
_PATH_POINTS = 40  # each is a fit, and the criterion is flat near its minimum
_FIRST_COUNT = 8  # below this, shapes are too wild to have a useful median
_FEWEST_POINTS = 4  # a tenth of the path: the criterion is 0 at its first point
_STABLE_POINTS = 16  # on a geometric grid, about three for each doubling of k
_FEWEST_ABOVE_PILE = 15  # with fewer excesses, the noise is worse than the bias
_MOST_OF_THE_REST = 0.2  # the default tail of a sample of 125; a larger share is hardly a tail
_FEWEST_STABLE = 14  # the most that a sample of the minimum size can offer


def placed_level(options: Options, sign: int) -> float | None:
    """The user's threshold as a level of ``sign * X``. One number marks both tails: -u and u."""
    if isinstance(options.threshold, tuple):
        return sign * options.threshold[1 if sign > 0 else 0]
    if isinstance(options.threshold, float):
        one_tail = options.tail in ("upper", "lower")
        return sign * options.threshold if one_tail else abs(options.threshold)
    return None


def wanted_count(n: Ints, options: Options) -> Ints:
    """The number of exceedances that ``k`` or ``tail_fraction`` asks for, else the default."""
    if options.k is not None:
        return np.full(len(n), options.k)
    if options.tail_fraction is not None:
        return np.ceil(options.tail_fraction * n - 1e-9).astype(np.int64)
    return default_count(n)


def first_threshold(sample: Sample, options: Options, sign: int = 1) -> tuple[Floats, Ints]:
    """The placed or starting threshold of ``sign * X``, and at most how many values exceed it."""
    level = placed_level(options, sign)
    if level is not None:
        threshold = np.full(len(sample), level)
        return threshold, sample.count_beyond(threshold, sign)
    k = wanted_count(sample.n, options)
    available = sample.n
    if options.tail in ("both", "auto"):  # two tails must not overlap
        two = (options.tail == "both") | ((sample.ranked(0) > 0) & (sample.ranked(0, -1) > 0))
        available = np.where(two, (sample.n + 1) // 2, available)
    k = np.where(k < available, k, 0)
    k = k if options.rule is None else sample.rank_leaving(k, sign)
    return sample.ranked(k, sign), k


def count_above_pile(sample: Sample, sign: int = 1) -> Ints:
    """The default count, taken from the values above the median if most values equal it.

    Otherwise the "tail" of mostly zero data would be a large part of the other values.
    """
    k, median = default_count(sample.n), sample.ranked(sample.n // 2, sign)
    # A pile of over half of the values reaches one of the quartiles.
    quartiles = sample.ranked(sample.n // 4, sign), sample.ranked(3 * sample.n // 4, sign)
    if not ((median == quartiles[0]) | (median == quartiles[1])).any():
        return k
    above = sample.count_beyond(median, sign)
    pile = sample.n - above - sample.count_beyond(-median, -sign)
    fewer = np.maximum(default_count(above), np.minimum(above, _FEWEST_ABOVE_PILE))
    return np.where(
        (2 * pile > sample.n) & (k > _MOST_OF_THE_REST * above), np.minimum(k, fewer), k
    )


def reiss_thomas(path: ShapePath, n: Ints) -> Ints:
    """The k that minimises the mean of i^0.3 |estimate(i) - median| over i <= k.

    The path is read at 40 values of k up to n/2. The criterion is 0 at the first, so k is
    sought from n/20 on.
    """
    end = np.maximum((n - 1) // 2, _FIRST_COUNT + 1)
    grid = np.rint(np.linspace(_FIRST_COUNT, end, _PATH_POINTS, axis=1)).astype(np.int64)
    estimates = np.column_stack([path(k)[0] for k in grid.T])
    criterion = np.full(grid.shape, np.inf)
    for last in range(_FEWEST_POINTS, grid.shape[1] + 1):
        usable = np.isfinite(estimates[:, :last]).sum(axis=1)
        median = row_median(estimates[:, :last], usable)
        spread = grid[:, :last] ** _RANK_POWER * np.abs(estimates[:, :last] - median[:, None])
        mean = np.where(np.isfinite(spread), spread, 0.0).sum(axis=1) / usable
        criterion[:, last - 1] = np.where(usable >= _FEWEST_POINTS, mean, np.inf)
    best: Ints = grid[np.arange(len(n)), criterion.argmin(axis=1)]
    return best


def stable_count(path: ShapePath, n: Ints) -> Ints:
    """The middle of the stable range, which runs from half this k to twice it.

    The range ends at the last k whose shape lies within two standard errors of the shape at
    every smaller k.
    """
    last = np.maximum((n - 1) // 2, _FEWEST_STABLE)
    first = np.minimum(np.maximum(np.sqrt(n), _FEWEST_STABLE), last)
    grid = np.rint(np.geomspace(first, last, _STABLE_POINTS, axis=1)).astype(np.int64)
    end, stable = grid[:, 0], np.ones(len(n), dtype=bool)
    low, high = np.full(len(n), -np.inf), np.full(len(n), np.inf)
    for k in grid.T:
        shape, se = path(k)
        stable &= ~((shape < low) | (shape > high))
        end = np.where(stable, k, end)
        low, high = np.fmax(low, shape - 2 * se), np.fmin(high, shape + 2 * se)
    return np.maximum(end // 2, np.minimum(first, _FEWEST_STABLE).astype(np.int64))
