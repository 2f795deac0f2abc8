"""Moving windows as a sample, without sorting each of them or even laying them out.

A few neighbouring windows lie in one span, which is sorted once. Each window is that span less
a few absent values, so its ranks, counts and sums follow from the span's.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from tailaccessor.numerics.arrays import Bools, Floats, Ints, T, from_the_right, padded_runs
from tailaccessor.samples.sample import Moments, Sample
from tailaccessor.samples.top import Top

_BEYOND = 2**30  # the place of no value


@dataclass(frozen=True)
class _Spans:
    """The sorted values of each span, as (span, place), with the missing ones last."""

    ordered: Floats
    origins: Ints  # where each of those values lies in the series
    counts: Ints

    @cached_property
    def centres(self) -> Floats:
        return self.ordered[np.arange(len(self.counts)), self.counts // 2]

    @cached_property
    def sums(self) -> tuple[Floats, Floats]:
        """The running sums of the deviations from the centre, and of their squares.

        They run outward, so that no extreme value spoils a sum that it has no part in.
        """
        deviations = self.ordered - self.centres[:, None]
        outer = np.arange(deviations.shape[1]) < self.counts[:, None] // 2

        def outward(terms: Floats) -> Floats:
            sums = np.zeros((len(terms), terms.shape[1] + 1))
            np.cumsum(np.where(outer, 0.0, terms), axis=1, out=sums[:, 1:])
            sums[:, :-1] -= from_the_right(np.add, np.where(outer, terms, 0.0))
            return sums

        return outward(deviations), outward(deviations * deviations)


class Windows(Sample):
    """The stretches ``starts[j]:stops[j]`` of a series. Neither end ever moves back."""

    def __init__(
        self, series: Floats, starts: Ints, stops: Ints, spans: _Spans, span: Ints, absent: Ints
    ) -> None:
        self.series, self.starts, self.lengths, self.columns = series, starts, stops - starts, {}
        self.spans, self.span = spans, span
        self.absent = absent  # the places of the span's other values, in rising order

    @classmethod
    def of(cls, series: Floats, starts: Ints, stops: Ints, reach: int) -> "Windows":
        """Within a span, the two ends move by less than ``reach`` together."""
        opens = np.diff((starts + stops) // reach, prepend=-1) != 0
        firsts, span = np.flatnonzero(opens), np.cumsum(opens) - 1
        low, high = starts[firsts], stops[np.r_[firsts[1:], len(starts)] - 1]
        # One more column, so that every span ends in a missing value.
        values = np.pad(
            padded_runs(series, low, high - low), ((0, 0), (0, 1)), constant_values=np.nan
        )
        keys = np.fmin(np.minimum(-values, np.finfo(np.float64).max), np.inf)
        order, group = np.argsort(keys, axis=1), np.arange(len(low))[:, None]
        places = np.empty(order.shape, np.int32)
        places[group, order] = np.arange(order.shape[1])
        places[values != values] = _BEYOND
        spans = _Spans(values[group, order], order + low[:, None], (values == values).sum(axis=1))

        before, lengths = (starts - low[span])[:, None], (stops - starts)[:, None]
        column = np.arange(int(((high - low)[span] - lengths[:, 0]).max()))
        column = np.minimum(column + lengths * (column >= before), order.shape[1] - 1)
        absent = places.take(column + order.shape[1] * span[:, None])
        absent.sort(axis=1)
        return cls(series, starts, stops, spans, span, absent)

    @cached_property
    def values(self) -> Floats:  # type: ignore[override]
        """All values of all windows, which the methods that get such a sample never ask for."""
        return self.values_of(np.arange(len(self)))

    def values_of(self, groups: Ints) -> Floats:
        return padded_runs(self.series, self.starts[groups], self.lengths[groups])

    @cached_property
    def held(self) -> Ints:
        return self.spans.counts[self.span] - _count(self.absent < _BEYOND)

    @cached_property
    def _present_before(self) -> Ints:
        """How many of the window's values come before each absent one."""
        before: Any = self.absent - np.arange(self.absent.shape[1], dtype=np.int32)
        return cast(Ints, before)

    def _place(self, rank: Ints) -> Ints:
        """Return the place in the span of each window's value of that rank."""
        return rank + _count(self._present_before <= rank.astype(np.int32)[:, None])

    def _at(self, table: NDArray[T], places: Ints) -> NDArray[T]:
        """Read these places from the row of ``table`` that belongs to each window's span."""
        places = np.clip(places, 0, table.shape[1] - 1)
        found: NDArray[T] = table.take(
            places + table.shape[1] * self.span.reshape(-1, *[1] * (places.ndim - 1))
        )
        return found

    @cached_property
    def _largest(self) -> Floats:
        return self._at(self.spans.ordered, self._place(0 * self.held))

    def ranked(self, rank: Ints | int, sign: int = 1) -> Floats:
        if isinstance(rank, int) and rank == 0 and sign > 0:
            return self._largest.copy()
        rank = np.minimum(rank, self.held - 1)
        place = self._place(rank if sign > 0 else self.held - 1 - rank)
        return np.where(self.held > 0, sign * self._at(self.spans.ordered, place), np.nan)

    def _places_of_top(self, count: int, sign: int) -> Ints:
        """Return the places of ``count`` values from one end, padded with a missing value's."""
        before = self._present_before
        if sign < 0:
            before = np.where(self.absent < _BEYOND, self.held[:, None] - before, _BEYOND)
        group, column = np.nonzero(before < count)
        skipped = np.bincount(group * count + before[group, column], minlength=len(self) * count)
        places = np.cumsum(skipped.reshape(len(self), count), axis=1) + np.arange(count)
        if sign < 0:
            places = self.spans.counts[self.span, None] - 1 - places
            places[places < 0] = _BEYOND
        return places

    def top(self, depth: int, sign: int = 1) -> Top:
        kept = vars(self).setdefault("_tops", {})  # a fit asks for it several times
        count = max(min(depth + 1, int(self.lengths.max())), 1)
        if sign not in kept or kept[sign].shape[1] < count:
            kept[sign] = sign * self._at(self.spans.ordered, self._places_of_top(count, sign))
        return Top(kept[sign][:, :count])

    def count_beyond(self, level: Floats, sign: int = 1) -> Ints:
        # A binary search in all groups' spans at once, for the first place on the other side.
        low, high = np.zeros(len(self), np.int64), self.spans.counts[self.span]
        for _ in range(self.spans.ordered.shape[1].bit_length()):
            middle = (low + high) // 2
            value = self._at(self.spans.ordered, middle)
            later = (value > level if sign > 0 else ~(value < -level)) & (middle < high)
            low, high = np.where(later, middle + 1, low), np.where(later, high, middle)
        count: Ints = low - _count(self.absent < low.astype(np.int32)[:, None])
        return count if sign > 0 else self.held - count

    def neighbours_beyond(self, level: Floats, sign: int) -> Ints:
        return _count(np.diff(self.positions_beyond(level, sign)[0]) == 1)

    def positions_beyond(self, level: Floats, sign: int) -> tuple[Ints, Ints]:
        count = self.count_beyond(level, sign)
        width = max(int(count.max()), 1)
        origins = self._at(self.spans.origins, self._places_of_top(width, sign))
        positions = np.where(np.arange(width) < count[:, None], origins, _BEYOND).astype(np.int32)
        positions.sort(axis=1)
        return np.where(positions < _BEYOND, positions, -1), self.starts

    @cached_property
    def _absent_deviations(self) -> Floats:
        return self._at(self.spans.ordered, self.absent) - self.spans.centres[self.span, None]

    def moments_without(self, top: Ints | int = 0, bottom: Ints | int = 0) -> Moments:
        size = self.held - top - bottom
        first, last = self._place(top + 0 * size), self._place(self.held - 1 - bottom)
        inside = (self.absent > first[:, None]) & (self.absent < last[:, None])
        absent = np.where(inside, self._absent_deviations, 0.0)
        total, squares = (self._at(one, last + 1) - self._at(one, first) for one in self.spans.sums)
        total = total - np.einsum("ij->i", absent)
        squares = squares - np.einsum("ij,ij->i", absent, absent)
        # Rounding must not push the mean of a constant group off its value.
        low, high = (self._at(self.spans.ordered, place) for place in (last, first))
        mean = np.clip(self.spans.centres[self.span] + total / size, low, high)
        squares = np.where(
            (size > 0) & (low != high), np.maximum(squares - total**2 / size, 0), 0.0
        )
        return Moments.of_copies(size, mean)._replace(squares=squares)

    mean_without = moments_without

    def take(self, groups: Bools) -> Self:
        if groups.all():
            return self
        starts = self.starts[groups]
        stops = starts + self.lengths[groups]
        return type(self)(
            self.series, starts, stops, self.spans, self.span[groups], self.absent[groups]
        )

    @cached_property
    def mirrored(self) -> "Windows":
        counts, column = self.spans.counts[:, None], np.arange(self.spans.ordered.shape[1])
        reversed_columns = np.where(column < counts, counts - 1 - column, column)
        back = np.arange(len(counts))[:, None], reversed_columns
        spans = replace(
            self.spans, ordered=-self.spans.ordered[back], origins=self.spans.origins[back]
        )
        absent = np.where(self.absent < _BEYOND, counts[self.span] - 1 - self.absent, _BEYOND)
        absent = np.sort(absent.astype(np.int32), axis=1)
        return Windows(
            -self.series, self.starts, self.starts + self.lengths, spans, self.span, absent
        )


def _count(flags: Bools) -> Ints:
    count: Ints = np.einsum("ij->i", flags.view(np.uint8), dtype=np.int32).astype(np.int64)
    return count
