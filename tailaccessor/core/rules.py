"""Rules for choosing the threshold, or the number k of values above it.

Two rules raise the threshold while a goodness-of-fit test rejects the GPD. Two read the path of the
estimates a_k. That of Reiss and Thomas minimises

    (1/k) sum over i <= k of i^0.3 |a_i - median(a_1, ..., a_k)|,

and that of Novak (1999) looks for a stable stretch. See docs/methods/gpd.md.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.samples.sample import Sample, row_median

# Gives each group's estimate and its standard error from that group's k largest values.
Path: TypeAlias = Callable[[Ints], tuple[Floats, Floats]]

# Reiss and Thomas recommend this power of the rank.
_RANK_POWER = 0.3
# Each point costs a fit, and the criterion is flat near its minimum, so 40 are enough.
_PATH_POINTS = 40
# With fewer excesses, the shapes vary too much to have a useful median.
_FIRST_COUNT = 8
# The criterion is 0 at the first point, so the first tenth of the path cannot be chosen.
_FEWEST_POINTS = 4
# On a geometric grid, this gives about three points for each doubling of k.
_STABLE_POINTS = 16
# This is (n - 1) // 2 for the smallest sample that is fitted, of 30 values.
_FEWEST_STABLE = 14


class Rule(NamedTuple):
    """What a value of ``threshold`` asks for."""

    name: str
    placed: bool = False  # the user gave the threshold, k or tail_fraction
    usual: bool = False  # each method makes its own usual choice
    climbs: bool = False  # the threshold rises while a test rejects the GPD
    by_distance: bool = False  # that test is Kolmogorov and Smirnov's, not Anderson and Darling's
    along_path: Callable[[Path, Ints], Ints] | None = None  # chooses k, given the number of values
    averages: bool = False  # a power law's shape is averaged over the range about that k


def path_depth(sample: Sample, sign: int = 1) -> Ints:
    """Return the deepest rank that a rule reads of a path."""
    return sample.rank_leaving(np.maximum(sample.n // 2, _FEWEST_STABLE), sign)


def _reiss_thomas(path: Path, n: Ints) -> Ints:
    """Return the k that minimises the mean of i^0.3 |estimate(i) - median| over i <= k.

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
    return grid[np.arange(len(n)), criterion.argmin(axis=1)]


def _stable_count(path: Path, n: Ints) -> Ints:
    """Return the middle of the stable range, which runs from half this k to twice it.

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


PLACED = Rule("placed", placed=True)
AUTO = Rule("auto", usual=True, climbs=True)
RULES = {
    rule.name: rule
    for rule in (
        AUTO,
        Rule("ks", climbs=True, by_distance=True),
        Rule("reiss_thomas", along_path=_reiss_thomas),
        Rule("stability", along_path=_stable_count, averages=True),
    )
}
