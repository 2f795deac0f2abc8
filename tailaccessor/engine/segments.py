"""Stretches of flat arrays, cut into padded 2-D blocks."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tailaccessor.estimators.smoothing.neighbours import Positions
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.samples.sample import Columns, Role, Sample, default_count
from tailaccessor.samples.weighted import check_weights_and_flags, sample_of
from tailaccessor.samples.windows import Windows

_BLOCK_VALUES = 2**20  # 8 MB: smaller blocks spend their time in Python, larger ones in memory
_BUCKETS_GROW = 64  # times, as each is cut into pieces with several columns
_BLOCK_GROUPS = 2**13  # since limits hold some hundred numbers for each group, however short
_FEWEST_WINDOWS, _MOVES_IN_A_WINDOW = 500, 100  # from which sharing a sort pays


class Subject(NamedTuple):
    """The column or variable that some values come from."""

    name: Hashable = None
    durations: bool = False
    booleans: bool = False


@dataclass(frozen=True)
class Segments:
    """The stretches ``starts[j]:stops[j]`` of every series in ``values``; they may overlap.

    ``values`` is (series, position). Group ``i * len(starts) + j`` is stretch j of series i.
    With ``order``, the stretches are those of ``values[:, order]``, which is never built.
    The ``columns`` run along the positions, or have the shape of ``values``. There is one of the
    ``subjects`` for all series, or one for each. For alerts, the stretches are
    ``time_bins`` with these positions.
    """

    values: NDArray[Any]
    starts: Ints
    stops: Ints
    order: NDArray[np.integer[Any]] | None = None
    columns: Columns = field(default_factory=dict)
    subjects: tuple[Subject, ...] = (Subject(),)
    time_bins: Positions | None = None
    min_count: int = 0  # a group with fewer values gets no estimate
    is_one_sample: bool = False  # the user's whole sample, and not one of several groups
    reach: int = 0  # if they are read as ``Windows``

    @classmethod
    def whole(
        cls, values: NDArray[Any], order: Ints | None = None, columns: Columns | None = None
    ) -> "Segments":
        """Return the segments with one group for each series."""
        return cls(values, np.array([0]), np.array([values.shape[1]]), order, columns or {})

    def __len__(self) -> int:
        return len(self.values) * len(self.starts)

    @property
    def overlap(self) -> float:
        """The number of stretches in which the average value lies."""
        return overlap(self.starts, self.stops, self.values.shape[1])

    def without_empty_bins(self) -> tuple["Segments", Ints]:
        """Keep one empty time bin for all, and say which of the remaining groups each one is.

        One stray date makes millions of them.
        """
        assert self.time_bins is not None
        filled = self.stops > self.starts
        kept = np.r_[np.flatnonzero(filled), np.flatnonzero(~filled)[:1]]
        place = np.where(filled, np.cumsum(filled) - 1, len(kept) - 1)
        fewer = replace(
            self,
            starts=self.starts[kept],
            stops=self.stops[kept],
            time_bins=self.time_bins.take(kept),
        )
        return fewer, (len(kept) * np.arange(len(self.values))[:, None] + place).reshape(-1)

    def as_windows(self) -> "Segments":
        """Mark the segments to be read as ``Windows``, if they are close moving windows."""
        moves = np.diff(self.starts), np.diff(self.stops)
        if self.columns or len(self.starts) < _FEWEST_WINDOWS or min(map(np.min, moves)) < 0:
            return self
        width, move = np.mean(self.stops - self.starts), max(np.median(moves[0] + moves[1]), 1)
        if width < _MOVES_IN_A_WINDOW * move:
            return self
        # This balances the sorting of the spans against the work on their absent values.
        return replace(self, reach=int(np.sqrt(2 * width * move)))

    def blocks(self, groups: Ints | None = None) -> Iterator[Ints]:
        """Sets of groups of like length, so that little of a block is padding."""
        lengths = self.stops - self.starts
        if self.reach:
            return _blocks_of_windows(lengths, len(self.values), self.reach)
        room = _BLOCK_VALUES // (_BUCKETS_GROW if Role.LEFT in self.columns else 1)
        if groups is None:
            return _blocks(lengths, len(self.values), room)
        return (groups[block] for block in _blocks(lengths[groups % len(lengths)], 1, room))

    def by_series(self) -> Iterator[tuple[tuple[int, int], Ints]]:
        """Return the groups that follow each other in time, keyed alike on all machines."""
        count = len(self.starts)
        names = np.zeros(count, np.int64) if self.time_bins is None else self.time_bins.series
        order = np.argsort(names, kind="stable")
        keys, firsts = np.unique(names[order], return_index=True)
        for key, stretches in zip(keys.tolist(), np.split(order, firsts[1:]), strict=False):
            for series in range(len(self.values)):
                yield (series, key), series * count + stretches

    def sample(self, groups: Ints) -> Sample:
        """Return the chosen groups, padded with NaN."""
        series, stretch = np.divmod(groups, len(self.starts))
        starts = self.starts[stretch]
        lengths = self.stops[stretch] - starts
        if self.reach:
            own = np.s_[starts[0] : starts[-1] + lengths[-1]]
            stretch_values = self.values[series[0], own if self.order is None else self.order[own]]
            starts = starts - starts[0]
            return Windows.of(
                stretch_values.astype(np.float64), starts, starts + lengths, self.reach
            )
        values = self._gather(self.values, series, starts, lengths)
        columns = {
            role: self._gather(np.atleast_2d(column), series * (column.ndim - 1), starts, lengths)
            for role, column in self.columns.items()
        }
        check_weights_and_flags(values, columns)
        return sample_of(values, lengths, columns)

    def _gather(self, source: NDArray[Any], series: Ints, starts: Ints, lengths: Ints) -> Floats:
        width = int(lengths.max())
        if width <= 0:
            return np.full((len(series), 1), np.nan)
        block: NDArray[Any]
        if self.order is not None:
            places = _runs(self.order[None, :], 0 * series, starts, width)
            block = source[0].take(places) if len(source) == 1 else source[series[:, None], places]
        elif len(series) == 1:
            block = source[series[0], None, starts[0] : starts[0] + width]
        else:
            block = _runs(source, series, starts, width)
        block = block.astype(np.float64, copy=False)
        shortest = int(lengths.min())
        if shortest < width:
            padding = np.arange(shortest, width) >= lengths[:, None]
            np.copyto(block[:, shortest:], np.nan, where=padding)
        return block


def _blocks(lengths: Ints, series: int, room: int) -> Iterator[Ints]:
    by_length = np.argsort(-lengths, kind="stable")
    shortfall, done = -lengths[by_length], 0
    while done < series * len(lengths):
        width = max(int(-shortfall[done // series]), 1)
        # A block takes groups down to a third of its width, less 32, which costs little.
        alike = series * int(np.searchsorted(shortfall, 32 - width // 3, side="right"))
        fitting = min(max(room // width, 1), _BLOCK_GROUPS)
        place = np.arange(done, min(done + fitting, alike))
        yield place % series * len(lengths) + by_length[place // series]
        done += len(place)


def _blocks_of_windows(lengths: Ints, series: int, reach: int) -> Iterator[Ints]:
    """Neighbours within one series. Each holds its tail and its absent values."""
    each = default_count(lengths) + 2 * reach + _BLOCK_VALUES // _BLOCK_GROUPS
    held = np.cumsum(each) // _BLOCK_VALUES
    blocks = np.split(np.arange(len(lengths)), np.flatnonzero(np.diff(held)) + 1)
    return (place * len(lengths) + block for place in range(series) for block in blocks)


def overlap(starts: Ints, stops: Ints, length: int) -> float:
    """Return the number of stretches in which the average position lies, or 1 if less."""
    return max(float((stops - starts).sum()) / max(length, 1), 1.0)


def any_overlap(starts: Ints, stops: Ints) -> bool:
    """Tell whether some position lies in two stretches."""
    filled = stops > starts
    return bool((np.sort(starts[filled])[1:] < np.sort(stops[filled])[:-1]).any())


def _runs(source: NDArray[Any], series: Ints, starts: Ints, width: int) -> NDArray[Any]:
    """``width`` entries from each start, copied as whole rows; junk past the source's end."""
    last = source.shape[1] - width
    windows = sliding_window_view(source, width, axis=1)
    block: NDArray[Any] = windows[series, np.minimum(starts, last)]
    late = np.flatnonzero(starts > last)
    column = np.minimum(starts[late, None] + np.arange(width), source.shape[1] - 1)
    block[late] = source[series[late, None], column]
    return block


def stretches_of_codes(
    codes: Ints, wanted: Ints, first: Ints | None = None
) -> tuple[Ints, Ints, Ints | None]:
    """Start and stop of each ``wanted`` code, and the order that brings equal codes together.

    Within a code, positions keep their order, or take that of ``first``. A code of -1 belongs
    to no group.
    """
    if first is not None:
        codes = codes[first]
    order, all_codes = first, np.arange(wanted.max(initial=-1) + 2)
    if (codes[1:] < codes[:-1]).any():
        # One sort of code and position packed together is faster than a stable argsort.
        bits = len(codes).bit_length()
        packed = np.left_shift(codes, bits, dtype=np.int64)
        packed |= np.arange(len(codes), dtype=np.uint32 if bits <= 32 else np.int64)
        packed.sort()
        edges = np.searchsorted(packed, all_codes << bits)
        packed &= (1 << bits) - 1
        order = packed if first is None else first[packed]
    else:
        edges = np.searchsorted(codes, all_codes)
    return edges[np.maximum(wanted, 0)], edges[wanted + 1], order
