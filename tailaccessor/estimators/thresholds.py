"""Where the tail begins, when the user places it or a rule reads it from a path of shapes."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from tailaccessor.core.arrays import Floats, Ints
from tailaccessor.core.options import Options
from tailaccessor.core.sample import Sample, at_column, default_count

# Gives each row's shape and its standard error from that row's k largest values.
ShapePath: TypeAlias = Callable[[Ints], tuple[Floats, Floats]]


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
    room = sample.n
    if options.tail in ("both", "auto"):  # two tails must not overlap
        two = (options.tail == "both") | ((sample.ranked(0) > 0) & (sample.ranked(0, -1) > 0))
        room = np.where(two, (sample.n + 1) // 2, room)
    k = np.where(k < room, k, 0)
    return sample.ranked(k, sign), k


def reiss_thomas(path: ShapePath, n: Ints) -> Ints:
    """The k that minimises the mean of i^0.3 |estimate(i) - median| over i <= k.

    The path is read at 40 values of k up to n/2. The criterion is 0 at the first, so k is
    sought from n/20 on.
    """
    grid = np.rint(np.linspace(8, np.maximum((n - 1) // 2, 9), 40, axis=1)).astype(np.int64)
    estimates = np.column_stack([path(k)[0] for k in grid.T])
    criterion = np.full(grid.shape, np.inf)
    for last in range(4, grid.shape[1] + 1):
        seen = np.sort(estimates[:, :last], axis=1)
        usable = np.isfinite(seen).sum(axis=1)
        median = (at_column(seen, (usable - 1) // 2) + at_column(seen, usable // 2)) / 2
        spread = grid[:, :last] ** 0.3 * np.abs(estimates[:, :last] - median[:, None])
        mean = np.where(np.isfinite(spread), spread, 0.0).sum(axis=1) / usable
        criterion[:, last - 1] = np.where(usable >= 4, mean, np.inf)
    best: Ints = grid[np.arange(len(n)), criterion.argmin(axis=1)]
    return best


def stable_count(path: ShapePath, n: Ints) -> Ints:
    """The middle of the stable range, which runs from half this k to twice it.

    The range ends at the last k whose shape lies within two standard errors of the shape at
    every smaller k.
    """
    last = np.maximum((n - 1) // 2, 14)
    first = np.minimum(np.maximum(np.sqrt(n), 14), last)
    grid = np.rint(np.geomspace(first, last, 16, axis=1)).astype(np.int64)
    end, stable = grid[:, 0], np.ones(len(n), dtype=bool)
    low, high = np.full(len(n), -np.inf), np.full(len(n), np.inf)
    for k in grid.T:
        shape, se = path(k)
        stable &= ~((shape < low) | (shape > high))
        end = np.where(stable, k, end)
        low, high = np.fmax(low, shape - 2 * se), np.fmin(high, shape + 2 * se)
    return np.maximum(end // 2, np.minimum(first, 14).astype(np.int64))
