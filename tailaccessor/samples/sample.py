"""A batch of samples, one for each group: what every estimator is given.

Arrays of values have the shape (group, place), and results the shape (group,).
"""

from collections.abc import Callable, Iterator, Mapping
from enum import Enum
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from tailaccessor.numerics import cancellation
from tailaccessor.numerics.arrays import Bools, Floats, Ints, as_rows, at_column
from tailaccessor.samples.clusters import Clusters
from tailaccessor.samples.top import Top

_SLAB = 2**18  # values handled at once where a temporary of the group's size would be waste
_SORTED_TOGETHER = 256  # groups in one call of sort: enough to hide the cost of the call


class Role(Enum):
    """What an auxiliary column holds."""

    TIME = "nanoseconds since the first time"
    SHARED_TIME = "the same, where each of several series has a value at that time"
    X = "the other variable of a regression or a covariance, or a covariate"
    COUNT = "how often the value occurred"
    WEIGHT = "how many units the value stands for"
    CENSORED = "1 where the real value is at least the one recorded, and else 0"
    CLUSTER = "the number of the user, household or other unit that the value belongs to"
    LEFT = "the lower edge of the bucket that holds the value"
    RIGHT = "its upper edge"
    BINNING_ERROR = "how far the values of a bucket may lie from their expected places"
    # The next three are the same along a group, and describe the fit to its upper buckets.
    THRESHOLD = "where that tail begins"
    PVALUE = "that of the test of its fit"
    LOSS = "how many times larger the buckets make its variance; NaN if they are too few"


Columns: TypeAlias = Mapping[Role, Floats]
Replacement: TypeAlias = tuple[Ints, Floats]  # how many values of each group, and by what


class Moments(NamedTuple):
    """Count, mean and sum of squared deviations of each group. They merge without the data."""

    size: Floats
    mean: Floats
    squares: Floats

    @classmethod
    def of_copies(cls, size: Ints | Floats, value: Floats) -> "Moments":
        """Return the moments of ``size`` copies of ``value``."""
        return cls(size * 1.0, np.where(size > 0, value, 0.0), np.zeros(len(size)))

    @classmethod
    def of(cls, values: Floats, amounts: Floats) -> "Moments":
        """Return the moments of values that count by these amounts."""
        values, size = np.where(amounts > 0, values, np.nan), amounts.sum(axis=1)
        # Rounding must not push the mean of a constant group off its value.
        low, high = (end.reduce(values, axis=1, initial=np.nan) for end in (np.fmin, np.fmax))
        mean = np.where(size > 0, np.clip(np.nansum(amounts * values, axis=1) / size, low, high), 0)
        return cls(size, mean, np.nansum(amounts * (values - mean[:, None]) ** 2, axis=1))

    def merge(self, other: "Moments") -> "Moments":
        """Return the moments of both sets of values together."""
        size = self.size + other.size
        share = other.size / np.where(size > 0, size, 1)
        gap = other.mean - self.mean
        # Chan's rule: both sums of squares, plus gap^2 n1 n2/(n1 + n2).
        squares = self.squares + other.squares + gap**2 * self.size * share
        return Moments(size, self.mean + share * gap, squares)

    @property
    def variance_of_mean(self) -> Floats:
        """The sample variance over the count."""
        return self.squares / (self.size * (self.size - 1))


class Sample:
    """Groups of values in their own order. NaN marks both missing values and padding.

    ``lengths`` counts each group's entries before the padding. ``columns`` holds further
    variables in the same layout, for the estimators that need them. ``uncapped`` has the values
    as they were before any cap or floor.
    """

    is_uneven = False  # whether the values stand for unequal parts of the distribution

    def __init__(
        self, values: Floats, lengths: Ints | None = None, columns: Columns | None = None
    ) -> None:
        self.values = values
        self.lengths = np.full(len(values), values.shape[1]) if lengths is None else lengths
        self.columns = columns or {}
        self.uncapped = values

    def like(self, values: Floats) -> Self:
        """Return a sample with other values in the same places."""
        return type(self)(values, self.lengths, self.columns)

    def transformed(self, function: Callable[[Floats], Floats]) -> Self:
        """Return the sample of a function that never falls, in the order that is already known."""
        sample = self.like(function(self.values))
        sample.descending, sample.held = function(self.descending), self.held
        return sample

    def values_of(self, groups: Ints) -> Floats:
        """Return the values of the chosen groups, in their own order."""
        return self.values if len(groups) == len(self) else self.values[groups]

    def __len__(self) -> int:
        return len(self.lengths)

    @cached_property
    def descending(self) -> Floats:
        """Each group from largest to smallest, NaN last."""
        ordered = np.negative(self.values, order="C")
        # Padding costs as much to sort as values do, so groups are sorted in runs of like length.
        for start in range(0, len(self), _SORTED_TOGETHER):
            cancellation.check()
            groups = slice(start, start + _SORTED_TOGETHER)
            ordered[groups, : self.lengths[groups].max()].sort(axis=1)
        return np.negative(ordered, out=ordered)

    @cached_property
    def descending_columns(self) -> Columns:
        """The columns in the order of ``descending``. Equal values keep their own order."""
        order = np.argsort(-self.values, axis=1, kind="stable")
        return {
            role: np.take_along_axis(column, order, axis=1) for role, column in self.columns.items()
        }

    @cached_property
    def held(self) -> Ints:
        """How many values each group of ``descending`` holds."""
        width = self.descending.shape[1]
        padded = np.isnan(self.descending[:, -1])
        return np.where(
            padded, np.isnan(self.descending).argmax(axis=1) if padded.any() else 0, width
        )

    @property
    def n(self) -> Ints:
        """The number of values in each group."""
        return self.held

    @property
    def uncensored(self) -> Ints:
        """How many of them no flag censors."""
        return self.n

    @property
    def has_missing(self) -> Bools:
        """Whether a group has NaN before its padding."""
        return self.n < self.lengths

    @cached_property
    def mean_weight(self) -> Floats:
        """How many units each group's average value stands for."""
        return np.ones(len(self))

    @property
    def units(self) -> Floats:
        """How many units each group's values stand for together."""
        return self.n * self.mean_weight

    @cached_property
    def masses(self) -> Floats:
        """The probability of each entry of ``descending``."""
        masses: Floats = (self.descending == self.descending) / self.n[:, None]
        return masses

    @property
    def nonzero(self) -> Ints:
        """How many of the values are not 0."""
        zeros: Ints = (self.descending == 0).sum(axis=1)
        return self.n - zeros

    @cached_property
    def mirrored(self) -> "Sample":
        """The sample of -X, whose upper tail is this one's lower."""
        columns = dict(self.columns)
        if Role.LEFT in columns:
            columns[Role.LEFT], columns[Role.RIGHT] = -columns[Role.RIGHT], -columns[Role.LEFT]
            columns.pop(Role.THRESHOLD, None)
        return type(self)(-self.values, self.lengths, columns)

    @cached_property
    def compacted(self) -> Floats:
        """The values in their own order, with the missing ones moved to the end."""
        if (self.n == self.lengths).all():
            return self.values
        gaps_last = np.argsort(np.isnan(self.values), axis=1, kind="stable")
        return np.take_along_axis(self.values, gaps_last, axis=1)

    @cached_property
    def clusters(self) -> Clusters | None:
        """Which values belong together, if the user has said so."""
        if Role.CLUSTER not in self.columns:
            return None
        columns = (self.columns.get(role) for role in (Role.COUNT, Role.WEIGHT))
        return Clusters.of(self.values, self.columns[Role.CLUSTER], *columns)

    @property
    def times(self) -> Floats | None:
        """The column of times, if there is one."""
        return self.columns.get(Role.TIME, self.columns.get(Role.SHARED_TIME))

    def limited(self, floor: float | None, cap: float | None) -> "Sample":
        """Return the sample of X, raised to ``floor`` and cut down to ``cap``."""
        if floor is None and cap is None:
            return self
        limited = self.transformed(lambda values: np.clip(values, floor, cap))
        limited.uncapped = self.values
        return limited

    def take(self, groups: Bools) -> Self:
        """Return the chosen groups, still sorted if they were."""
        if groups.all():
            return self
        columns = {role: column[groups] for role, column in self.columns.items()}
        part = type(self)(self.values[groups], self.lengths[groups], columns)
        if self.uncapped is not self.values:
            part.uncapped = self.uncapped[groups]
        if "descending" in vars(self):
            part.descending, part.held = self.descending[groups], self.held[groups]
        return part

    def ranked(self, rank: Ints | int, sign: int = 1) -> Floats:
        """Return the value of ``sign * X`` that has ``rank`` values before it: 0 is the largest."""
        if isinstance(rank, int) and rank == 0 and sign > 0:  # the commonest question
            return self.descending[:, 0].copy()
        column = np.minimum(rank, self.held - 1)
        column = column if sign > 0 else self.held - 1 - column
        return sign * self.descending[np.arange(len(self)), column]

    def top(self, depth: int, sign: int = 1) -> Top:
        """Return the largest values of ``sign * X``, down to the rank ``depth``."""
        if sign > 0:
            return Top(self.descending[:, : depth + 1])
        column = self.held[:, None] - 1 - np.arange(min(depth + 1, self.descending.shape[1]))
        values = np.take_along_axis(self.descending, np.maximum(column, 0), axis=1)
        return Top(np.where(column >= 0, -values, np.nan))

    def rank_leaving(self, count: Ints, sign: int = 1) -> Ints:
        """Return the rank of the threshold that leaves ``count`` uncensored values above it."""
        return count

    def fewest_in_tail(self, sign: int = 1) -> Ints:
        """Return how many values a tail must hold to include the rows of large weight."""
        return np.zeros(len(self), np.int64)

    def share_of_top(self, count: Ints, sign: int = 1) -> Floats:
        """Return the probability of the ``count`` largest values of ``sign * X``."""
        return count / self.n

    def binomial_size(self, count: Ints) -> Floats:
        """Return the number of independent values that would give that share as precisely."""
        return self.n * 1.0

    def upper_quantile(self, survival: Floats) -> Floats:
        """Return the value with a share ``survival`` above it, interpolated as NumPy does."""
        place = np.clip(np.nan_to_num(survival), 0, 1) * (self.n - 1)
        rank = place.astype(np.int64)
        above, below = self.ranked(rank), self.ranked(rank + 1)
        return np.where(np.isnan(survival), np.nan, above + (place - rank) * (below - above))

    def value_below(self, survival: Floats) -> Floats:
        """Return the smallest of the values that has at most a share ``survival`` above it."""
        return self.ranked((np.nan_to_num(survival).clip(0, 1) * self.n).astype(np.int64))

    def count_beyond(self, level: Floats, sign: int = 1) -> Ints:
        """Return how many values of ``sign * X`` lie strictly above ``level``."""
        return _are_beyond(self.descending, level, sign).sum(axis=1)

    def neighbours_beyond(self, level: Floats, sign: int) -> Ints:
        """Return how many of those values come right after another one."""
        flags = _are_beyond(self.values, level, sign)
        return (flags[:, 1:] & flags[:, :-1]).view(np.uint8).sum(axis=1, dtype=np.uint32)

    def positions_beyond(self, level: Floats, sign: int) -> tuple[Ints, Ints]:
        """Return the rising positions of those values, padded with -1, and each group's start."""
        places = np.flatnonzero(_are_beyond(self.values, level, sign))
        starts = np.arange(len(self) + 1) * self.values.shape[1]
        return as_rows(places, np.diff(np.searchsorted(places, starts)), -1), starts[:-1]

    def mean_without(self, top: Ints | int = 0, bottom: Ints | int = 0) -> Moments:
        """Count and mean of each group without its ``top`` and ``bottom`` values.

        The extremes are left out, not subtracted, since they would swamp the rest.
        """
        size = self.held - top - bottom
        total = _row_sums(self.descending, top, self.held - bottom)
        # Rounding must not push the mean of a constant group off its value.
        mean = np.clip(total / np.maximum(size, 1), -self.ranked(bottom, -1), self.ranked(top))
        return Moments.of_copies(size, mean)

    def moments_without(self, top: Ints | int = 0, bottom: Ints | int = 0) -> Moments:
        """Return the count, mean and sum of squares without the ``top`` and ``bottom`` values."""
        size, mean, squares = Sample.mean_without(self, top, bottom)
        for start in range(0, self.descending.shape[1], _SLAB):
            deviation = self.descending[:, start : start + _SLAB] - mean[:, None]
            first, last = (
                np.clip(edge - start, 0, deviation.shape[1]) for edge in (top, self.held - bottom)
            )
            sums = _row_sums(np.square(deviation, out=deviation), first, last)
            squares += np.where(last > first, sums, 0.0)
        return Moments(size, mean, squares)

    def moments_by_weight(self, top: Ints | int, bottom: Ints | int) -> tuple[Moments, Moments]:
        """Return those moments twice: under the weights, and under the squared weights."""
        moments = self.moments_without(top, bottom)
        return moments, moments

    def moments_with(
        self, top: Replacement | None = None, bottom: Replacement | None = None
    ) -> Moments:
        """Return each group's moments with so many of its top and bottom values replaced."""
        moments = self.moments_without(*(0 if end is None else end[0] for end in (top, bottom)))
        for end in (top, bottom):
            moments = moments if end is None else moments.merge(Moments.of_copies(*end))
        return moments

    def winsorized_moments(self, ranks: list[Ints], sign: int) -> Iterator[Moments]:
        """Yield the moments with ``sign * X`` winsorized at each of these rising ranks."""
        deepest = ranks[-1]
        body = self.moments_without(*((deepest, 0) if sign > 0 else (0, deepest)))
        top = self.top(int(deepest.max()), sign)
        # They are measured from the lowest cap, so that a large offset costs no digits.
        origin, size = self.ranked(deepest, sign), np.maximum(deepest, 1)
        excesses = np.fmax(top.values - origin[:, None], 0.0)
        for rank in ranks:
            np.minimum(excesses, (self.ranked(rank, sign) - origin)[:, None], out=excesses)
            mean = top.total(excesses) / size
            squares = np.maximum(top.sum_of_squares(excesses) - size * mean**2, 0.0)
            yield body.merge(Moments(deepest * 1.0, sign * (origin + mean), squares))

    @cached_property
    def _middle(self) -> Moments:
        return self.moments_without(2, 2)

    def moments_clipped(self, sign: int, groups: Bools) -> Moments:
        """Return the moments, with ``sign * X`` winsorized at its third largest in ``groups``."""
        moments, ones = self._middle, np.ones(len(self))
        for rank in (0, 1):
            clipped = sign * self.ranked(np.where(groups, 2, rank), sign)
            for value in (-sign * self.ranked(rank, -sign), clipped):
                moments = moments.merge(Moments.of_copies(ones, value))
        return moments

    def share_of_total(self, percent: int) -> Floats:
        """Return what part of each group's sum lies in that percentage of its largest values."""
        top = self.mean_without(0, self.n - (percent * self.n + 99) // 100)
        return top.size * top.mean / (self.n * self.mean_without().mean)


def _are_beyond(values: Floats, level: Floats, sign: int) -> Bools:
    edge = sign * level[:, None]
    return values > edge if sign > 0 else values < edge


def _row_sums(rows: Floats, first: Ints | int, last: Ints) -> Floats:
    """Add up each row's entries from ``first`` up to ``last``. An empty range gives junk."""
    flat, start = rows.reshape(-1), np.arange(len(rows)) * rows.shape[1]
    edges = np.column_stack([start + first, start + last]).reshape(-1)
    if (edges[:-1] >= flat.size).any():  # the last group is empty, and must not cut another short
        flat = np.append(flat, 0.0)
    edges = edges[:-1] if edges[-1] >= flat.size else edges
    return np.add.reduceat(flat, np.minimum(edges, flat.size - 1))[::2]


def row_median(rows: Floats, count: Ints) -> Floats:
    """Return the median of each row's ``count`` smallest entries; NaN counts as the largest."""
    ordered = np.sort(rows, axis=1)
    return (at_column(ordered, (count - 1) // 2) + at_column(ordered, count // 2)) / 2


def default_count(n: Ints) -> Ints:
    """ceil(n^(2/3)), where the search for a threshold starts."""
    count: Ints = np.ceil(np.cbrt(n) ** 2 - 1e-9).astype(np.int64)
    return count
