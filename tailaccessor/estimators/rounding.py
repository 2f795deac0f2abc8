"""Values that were rounded or counted, and so stand for a cell of one step's width.

Ties in a coarse grid bias every tail model. So thresholds move to the edge of a cell, where the
count beyond them is exact, and the copies of each value are spread over its cell. That comes close
to the likelihood of interval-censored data, and serves every estimator alike.
"""

from typing import NamedTuple

import numpy as np

from tailaccessor.core.arrays import Bools, Floats, Ints
from tailaccessor.core.options import MIN_EXCESSES, Options
from tailaccessor.core.sample import Sample, at_column

FEWEST_CELLS = 3  # in a tail: two give the scale, and the third a first idea of the shape
_FEWEST_VALUES = 10  # as many as the shortest sample has in its tail
_HARMLESS = 0.5  # standard errors of bias, which cost a 95% interval three points of coverage
_OFF_GRID = 0.02  # of a step: room for values that were stored in single precision
_CHECKED_STEPS = 50  # in longer gaps, that room would not be enough
_MISSED = 5  # expected values past the largest; so many are absent only if the data end there


class Grid(NamedTuple):
    """The values ``anchor + j * step``. The step is 0 in rows that are taken as recorded."""

    step: Floats
    anchor: Floats

    @classmethod
    def none(cls, size: int) -> "Grid":
        """For rows that are all taken as recorded."""
        return cls(np.zeros(size), np.zeros(size))

    @property
    def coarse(self) -> Bools:
        """The rows whose rounding matters."""
        return self.step > 0

    def take(self, rows: Ints) -> "Grid":
        """That of the chosen rows."""
        return Grid(self.step[rows], self.anchor[rows])

    def edge(self, level: Floats | float) -> Floats:
        """The level that a value must pass before rounding, to be recorded above ``level``."""
        cell = np.floor((level - self.anchor) / self.step + _OFF_GRID)
        return np.where(self.coarse, self.anchor + (cell + 0.5) * self.step, level)

    def recorded(self, level: Floats) -> Floats:
        """What would be written down for it."""
        value = self.anchor + np.rint((level - self.anchor) / self.step) * self.step
        digits = 10 ** (4 - np.floor(np.log10(self.step)))  # so that 0.3 is not 0.30000000000000004
        return np.where(self.coarse, np.rint(value * digits) / digits, level)

    def spread(self, largest: Floats, cap: float | None = None) -> Floats:
        """Descending rows, with the survival function falling exponentially within each cell.

        The copies of a row's last value may be cut short, so that must lie below the threshold.
        """
        rows = np.flatnonzero(self.coarse)
        if not rows.size:
            return largest
        values, width = largest[rows], largest.shape[1]
        rank = np.arange(width)
        opens = np.diff(values, axis=1, prepend=np.inf) != 0
        closes = np.diff(values, axis=1, append=-np.inf) != 0
        above = np.maximum.accumulate(np.where(opens, rank, 0), axis=1) + 0.5
        through = np.minimum.accumulate(np.where(closes, rank, width)[:, ::-1], axis=1)[:, ::-1]
        depth = np.log((rank + 1) / above) / np.log((through + 1.5) / above)
        moved = values + self.step[rows, None] * (0.5 - depth)
        if cap is not None:
            moved = np.where(values < cap, np.minimum(moved, np.nextafter(cap, -np.inf)), values)
        spread = largest.copy()
        spread[rows] = moved
        return spread


def unround(
    sample: Sample, options: Options, threshold: Floats, depth: Ints, sign: int = 1
) -> tuple[Grid, Floats, Ints]:
    """Find the rows whose tail is coarsely rounded, and give them a threshold between two cells.

    At most ``depth`` values of ``sign * X`` exceed a threshold, before and after.
    """
    grid = Grid.none(len(sample))
    if not options.unrounds:
        return grid, threshold, depth
    largest = sample.largest(int(depth.max()) + 1, sign)
    gaps = np.where(np.arange(largest.shape[1] - 1) < depth[:, None], -np.diff(largest), np.nan)
    tied = (gaps == 0).any(axis=1) & np.isfinite(threshold)
    if not tied.any():
        return grid, threshold, depth

    part, level, count = sample.take(tied), threshold[tied], depth[tied]
    rows = np.flatnonzero(tied)
    found = Grid(_least_gap(gaps[tied]), part.ranked(count, sign))
    few = (gaps[tied] > 0).sum(axis=1) < MIN_EXCESSES
    middle = at_column(largest[tied], count // 2)
    harmed = few | (_bias(found, level, middle, count) > _HARMLESS)
    if not harmed.any():
        return grid, threshold, depth

    part, level, rows = part.take(harmed), level[harmed], rows[harmed]
    if not isinstance(options.threshold, float):
        level = _with_enough_cells(part, level, sign)
    count = part.count_beyond(level, sign)
    found = _grid_of(part, count, sign, options.cap if sign > 0 else None)
    grid.step[rows], grid.anchor[rows] = found
    threshold, depth = threshold.copy(), depth.copy()
    threshold[rows] = np.where(found.coarse, found.edge(level), threshold[rows])
    depth[rows] = np.where(found.coarse, count, depth[rows])
    return grid, threshold, depth


def _least_gap(gaps: Floats) -> Floats:
    least: Floats = np.where(gaps > 0, gaps, np.inf).min(axis=1, initial=np.inf)
    return least


def _bias(grid: Grid, threshold: Floats, median: Floats, count: Ints) -> Floats:
    """Roughly, in standard errors: from a threshold off the edge, and from the cells' width."""
    scale = (median - threshold) / np.log(2)
    offset = np.abs(grid.edge(threshold) - threshold)
    bias: Floats = np.sqrt(count) * (offset / scale + (grid.step / scale) ** 2 / 6)
    return bias


def _with_enough_cells(sample: Sample, threshold: Floats, sign: int) -> Floats:
    """Lower the thresholds, a cell at a time, as far as the smallest value."""
    for _ in range(_FEWEST_VALUES):
        count = sample.count_beyond(threshold, sign)
        largest = sample.largest(int(count.max()) + 1, sign)
        cells = ((np.diff(largest) < 0) & (largest[:, :-1] > threshold[:, None])).sum(axis=1)
        short = (cells < FEWEST_CELLS) | (count < _FEWEST_VALUES)
        lower = sample.ranked(sample.count_beyond(np.nextafter(threshold, -np.inf), sign), sign)
        if not (short & (lower < threshold)).any():
            break
        threshold = np.where(short, lower, threshold)
    return threshold


def _grid_of(sample: Sample, count: Ints, sign: int, cap: float | None) -> Grid:
    """That of the ``count`` largest values, if they lie on one and do not come to an end."""
    largest = sample.largest(int(count.max()) + 1, sign)
    inside = np.arange(largest.shape[1] - 1) < count[:, None]
    # A cap need not lie on the grid.
    gaps = np.where(inside & (largest[:, :-1] != cap), -np.diff(largest), 0.0)
    step = _least_gap(gaps)
    steps = gaps / step[:, None]
    on_grid = ((np.abs(steps - np.rint(steps)) < _OFF_GRID) | (steps > _CHECKED_STEPS)).all(axis=1)
    # If counts fall geometrically, the cell after the top one has top^2/second.
    top = (largest == largest[:, :1]).sum(axis=1)
    second = (largest == at_column(largest, top)[:, None]).sum(axis=1)
    ends = (top**2 >= _MISSED * second) & (top >= _MISSED) & (largest[:, 0] != cap)
    usable = on_grid & ~ends & ((gaps > 0).sum(axis=1) >= 2) & (count >= MIN_EXCESSES)
    return Grid(np.where(usable, step, 0.0), at_column(largest, count))
