"""Tails of values that were rounded or counted, and so are censored to an interval.

Ties on a coarse grid bias every tail model. In standard errors, with the step h and the scale s,

    bias ~ sqrt(k) (distance from the threshold to a cell's edge / s + (h / s)^2 / 6).

Where that passes 1/2, the threshold moves to the edge of a cell, and the copies of each value are
spread over its cell. That comes close to the likelihood of interval-censored data, and serves every
estimator alike. See "Ties" in docs/methods/gpd.md.
"""

from typing import NamedTuple

import numpy as np

from tailaccessor.core.options import MIN_EXCESSES, Options
from tailaccessor.numerics.arrays import Bools, Floats, Ints, as_rows, from_the_right, least_gap
from tailaccessor.samples.sample import Role, Sample
from tailaccessor.samples.top import Top

FEWEST_CELLS = 3  # in a tail: two give the scale, and the third a first idea of the shape
FEWEST_VALUES = 10  # as many as the shortest sample has in its tail
_HARMLESS = 0.5  # standard errors of bias, which cost a 95% interval three points of coverage
_OFF_GRID = 0.02  # of a step: room for values that were stored in single precision
_CHECKED_STEPS = 50  # in longer gaps, that room would not be enough
_PIECES = 256  # for the copies of a counted value; more would change only the seventh digit
_MISSED = 5  # expected values past the largest; so many are absent only if the data end there


class Grid(NamedTuple):
    """The values ``anchor + j * step``. The step is 0 in groups that are taken as recorded."""

    step: Floats
    anchor: Floats

    @classmethod
    def none(cls, size: int) -> "Grid":
        """Return the grid of groups that are all taken as recorded."""
        return cls(np.zeros(size), np.zeros(size))

    @property
    def coarse(self) -> Bools:
        """The groups whose rounding matters."""
        return self.step > 0

    def take(self, groups: Ints) -> "Grid":
        """Return the grid of the chosen groups."""
        return Grid(self.step[groups], self.anchor[groups])

    def edge(self, level: Floats | float) -> Floats:
        """Return what a value must pass before rounding, to be recorded above ``level``."""
        cell = np.floor((level - self.anchor) / self.step + _OFF_GRID)
        return np.where(self.coarse, self.anchor + (cell + 0.5) * self.step, level)

    def rounded(self, level: Floats) -> Floats:
        """Return the value that would be recorded for ``level``."""
        value = self.anchor + np.rint((level - self.anchor) / self.step) * self.step
        digits = 10 ** (4 - np.floor(np.log10(self.step)))  # so that 0.3 is not 0.30000000000000004
        return np.where(self.coarse, np.rint(value * digits) / digits, level)

    def spread(self, top: Top, cap: float | None = None) -> Top:
        """Spread tied values so that the survival function falls exponentially in each cell.

        The copies of a group's last value may be cut short, so that must lie below the threshold.
        """
        groups = np.flatnonzero(self.coarse)
        if not groups.size:
            return top
        top = _in_pieces(top, self.coarse)
        part = top.take(groups)
        values, ends = part.values, part.ends
        copies = part.each
        opens = np.diff(values, axis=1, prepend=np.inf) != 0
        closes = np.diff(values, axis=1, append=-np.inf) != 0
        above = np.maximum.accumulate(np.where(opens, ends - copies, 0), axis=1) + 0.5
        through = from_the_right(np.minimum, np.where(closes, ends, ends.max()))
        middle = ends - (copies - 1) / 2
        log_rank = np.log(middle / above) - (copies**2.0 - 1) / (24 * middle**2)  # the mean of them
        moved = values + self.step[groups, None] * (
            0.5 - log_rank / np.log((through + 0.5) / above)
        )
        if cap is not None:
            moved = np.where(values < cap, np.minimum(moved, np.nextafter(cap, -np.inf)), values)
        if part.censored is not None:  # these stay, as far as the order allows
            moved = from_the_right(np.fmax, np.where(part.censored, values, moved))
        spread = top.values.copy()
        spread[groups] = moved
        return top.sharing_weights(groups).with_values(spread)


def _in_pieces(top: Top, groups: Bools) -> Top:
    """Cut each entry of those groups into many, which share its copies."""
    if top.copies is None or top.copies.max() <= 1:
        return top
    pieces = np.clip(top.copies, 1, np.where(groups, _PIECES, 1)[:, None])
    widths, each = pieces.sum(axis=1), pieces.reshape(-1)
    entry = np.repeat(np.arange(each.size), each)
    piece = np.arange(entry.size) - np.repeat(np.cumsum(each) - each, each)
    copies = top.copies.take(entry)
    copies = copies * (piece + 1) // each[entry] - copies * piece // each[entry]
    return Top(
        as_rows(top.values.take(entry), widths, np.nan),
        as_rows(copies, widths, 0),
        None if top.weights is None else as_rows(top.weights.take(entry), widths, 0),
        None if top.censored is None else as_rows(top.censored.take(entry), widths, False),
        smooth=groups,
    )


def unround(
    sample: Sample, options: Options, threshold: Floats, depth: Ints, sign: int = 1
) -> tuple[Grid, Floats, Ints]:
    """Find the groups whose tail is coarsely rounded, and give them a threshold between two cells.

    At most ``depth`` values of ``sign * X`` exceed a threshold, before and after.
    """
    grid = Grid.none(len(sample))
    if not options.models_ties or Role.BINNING_ERROR in sample.columns:
        return grid, threshold, depth
    top = sample.top(int(depth.max()), sign)
    gaps = top.gaps(depth)
    tied = ((gaps > 0).sum(axis=1) < depth) & np.isfinite(threshold)
    if not tied.any():
        return grid, threshold, depth

    part, level, count = sample.take(tied), threshold[tied], depth[tied]
    groups = np.flatnonzero(tied)
    found = Grid(least_gap(gaps[tied]), part.ranked(count, sign))
    few = (gaps[tied] > 0).sum(axis=1) < MIN_EXCESSES
    middle = part.ranked(count // 2, sign)
    harmed = few | (_bias(found, level, middle, count) > _HARMLESS)
    if not harmed.any():
        return grid, threshold, depth

    part, level, groups = part.take(harmed), level[harmed], groups[harmed]
    if not isinstance(options.threshold, float):
        level = _with_enough_cells(part, level, sign)
    count = part.count_beyond(level, sign)
    found = _grid_of(part, count, sign, options.cap_of(sign))
    grid.step[groups], grid.anchor[groups] = found
    threshold, depth = threshold.copy(), depth.copy()
    threshold[groups] = np.where(found.coarse, found.edge(level), threshold[groups])
    depth[groups] = np.where(found.coarse, count, depth[groups])
    return grid, threshold, depth


def _from(sample: Sample, level: Floats, sign: int) -> Ints:
    """Return how many values lie at that level or beyond."""
    return sample.count_beyond(np.nextafter(level, -np.inf), sign)


def _bias(grid: Grid, threshold: Floats, median: Floats, count: Ints) -> Floats:
    """Return the approximate bias in standard errors, by the formula at the top of this module."""
    scale = (median - threshold) / np.log(2)
    offset = np.abs(grid.edge(threshold) - threshold)
    bias: Floats = np.sqrt(count) * (offset / scale + (grid.step / scale) ** 2 / 6)
    return bias


def _with_enough_cells(sample: Sample, threshold: Floats, sign: int) -> Floats:
    """Lower the thresholds, a cell at a time, as far as the smallest value."""
    for _ in range(FEWEST_VALUES):
        count = sample.count_beyond(threshold, sign)
        cells = (sample.top(int(count.max()), sign).gaps(count) > 0).sum(axis=1)
        short = (cells < FEWEST_CELLS) | (count < FEWEST_VALUES)
        lower = sample.ranked(_from(sample, threshold, sign), sign)
        if not (short & (lower < threshold)).any():
            break
        threshold = np.where(short, lower, threshold)
    return threshold


def _grid_of(sample: Sample, count: Ints, sign: int, cap: float | None) -> Grid:
    """Return the grid of the ``count`` largest values, if they lie on one and do not end."""
    entries = sample.top(int(count.max()), sign)
    cut_off = (entries.values == cap) | (False if entries.censored is None else entries.censored)
    gaps = np.where(
        cut_off[:, :-1], 0.0, np.nan_to_num(entries.gaps(count))
    )  # it may be off the grid
    # If counts fall geometrically, the cell after the top one has top^2/second.
    top = _from(sample, sample.ranked(0, sign), sign)
    second = _from(sample, sample.ranked(top, sign), sign) - top
    ends = (top**2.0 >= _MISSED * second) & (top >= _MISSED) & ~cut_off[:, 0]
    usable = ~ends & (count >= MIN_EXCESSES)
    return Grid(np.where(usable, step_of(gaps), 0.0), sample.ranked(count, sign))


def step_of(gaps: Floats) -> Floats:
    """Return the step of which each group's gaps are multiples, or 0 if they show none."""
    step = least_gap(gaps)
    steps = gaps / step[:, None]
    on_grid = ((np.abs(steps - np.rint(steps)) < _OFF_GRID) | (steps > _CHECKED_STEPS)).all(axis=1)
    return np.where(on_grid & ((gaps > 0).sum(axis=1) >= 2), step, 0.0)
