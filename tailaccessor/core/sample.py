"""A batch of samples, one in each row: what every estimator is given."""

from collections.abc import Mapping
from enum import Enum
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from tailaccessor.core.arrays import Bools, Floats, Ints

_SLAB = 2**18  # values handled at once where a temporary of the row's size would be waste
_SORTED_TOGETHER = 256  # rows in one call of sort: enough to hide the cost of the call


class Role(Enum):
    """What a column beside the values holds."""

    TIME = "nanoseconds since the first time"
    SHARED_TIME = "the same, where each of several series has a value at that time"
    X = "the other variable of a regression or a covariance"


Columns: TypeAlias = Mapping[Role, Floats]


class Moments(NamedTuple):
    """Count, mean and sum of squared deviations of each row. They merge without the data."""

    size: Floats
    mean: Floats
    squares: Floats

    @classmethod
    def of_copies(cls, size: Ints | Floats, value: Floats) -> "Moments":
        """The moments of ``size`` copies of ``value``."""
        return cls(size * 1.0, np.where(size > 0, value, 0.0), np.zeros(len(size)))

    def merge(self, other: "Moments") -> "Moments":
        """The moments of both sets of values together."""
        size = self.size + other.size
        share = other.size / np.maximum(size, 1)
        gap = other.mean - self.mean
        # Chan's rule: both sums of squares, plus gap^2 n1 n2/(n1 + n2).
        squares = self.squares + other.squares + gap**2 * self.size * share
        return Moments(size, self.mean + share * gap, squares)

    @property
    def variance_of_mean(self) -> Floats:
        """The sample variance over the count."""
        return self.squares / (self.size * (self.size - 1))


class Sample:
    """Rows of values in their own order. NaN marks both missing values and padding.

    ``lengths`` counts each row's entries before the padding. ``columns`` holds further
    variables in the same layout, for the estimators that need them. ``uncapped`` has the values
    as they were before any cap.
    """

    def __init__(
        self, values: Floats, lengths: Ints | None = None, columns: Columns | None = None
    ) -> None:
        self.values = values
        self.lengths = np.full(len(values), values.shape[1]) if lengths is None else lengths
        self.columns = columns or {}
        self.uncapped = values

    def __len__(self) -> int:
        return len(self.lengths)

    @cached_property
    def descending(self) -> Floats:
        """Each row from largest to smallest, NaN last."""
        ordered = np.negative(self.values, order="C")
        # Padding costs as much to sort as values do, so rows are sorted in runs of like length.
        for start in range(0, len(self), _SORTED_TOGETHER):
            rows = slice(start, start + _SORTED_TOGETHER)
            ordered[rows, : self.lengths[rows].max()].sort(axis=1)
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
        """How many values each row of ``descending`` holds."""
        width = self.descending.shape[1]
        padded = np.isnan(self.descending[:, -1])
        return np.where(
            padded, np.isnan(self.descending).argmax(axis=1) if padded.any() else 0, width
        )

    @property
    def n(self) -> Ints:
        """The number of values in each row."""
        return self.held

    @property
    def nonzero(self) -> Ints:
        """How many of them are not 0."""
        zeros: Ints = (self.descending == 0).sum(axis=1)
        return self.n - zeros

    @cached_property
    def mirrored(self) -> "Sample":
        """The sample of -X, whose upper tail is this one's lower."""
        return Sample(-self.values, self.lengths, self.columns)

    @cached_property
    def compacted(self) -> Floats:
        """The values in their own order, with the missing ones moved to the end."""
        if (self.n == self.lengths).all():
            return self.values
        gaps_last = np.argsort(np.isnan(self.values), axis=1, kind="stable")
        return np.take_along_axis(self.values, gaps_last, axis=1)

    @property
    def times(self) -> Floats | None:
        """The column of times, if there is one."""
        return self.columns.get(Role.TIME, self.columns.get(Role.SHARED_TIME))

    def capped(self, cap: float) -> "Sample":
        """The sample of min(X, cap)."""
        limited = Sample(np.minimum(self.values, cap), self.lengths, self.columns)
        limited.uncapped = self.values
        return limited

    def take(self, rows: Bools) -> Self:
        """The chosen rows, still sorted if they were."""
        if rows.all():
            return self
        columns = {role: column[rows] for role, column in self.columns.items()}
        part = type(self)(self.values[rows], self.lengths[rows], columns)
        if self.uncapped is not self.values:
            part.uncapped = self.uncapped[rows]
        if "descending" in vars(self):
            part.descending, part.held = self.descending[rows], self.held[rows]
        return part

    def ranked(self, rank: Ints | int, sign: int = 1) -> Floats:
        """The value of ``sign * X`` that has ``rank`` values before it: 0 is the largest."""
        column = np.minimum(rank, self.held - 1)
        column = column if sign > 0 else self.held - 1 - column
        return sign * self.descending[np.arange(len(self)), column]

    def largest(self, depth: int, sign: int = 1) -> Floats:
        """The ``depth`` largest values of ``sign * X``, descending, NaN where a row runs out."""
        if sign > 0:
            return self.descending[:, :depth]
        column = self.held[:, None] - 1 - np.arange(min(depth, self.descending.shape[1]))
        values = np.take_along_axis(self.descending, np.maximum(column, 0), axis=1)
        return np.where(column >= 0, -values, np.nan)

    def count_beyond(self, level: Floats, sign: int = 1) -> Ints:
        """How many values of ``sign * X`` lie strictly above ``level``."""
        edge = sign * level[:, None]
        beyond = self.descending > edge if sign > 0 else self.descending < edge
        count: Ints = beyond.sum(axis=1)
        return count

    def mean_without(self, top: Ints | int = 0, bottom: Ints | int = 0) -> Moments:
        """Count and mean of each row without its ``top`` and ``bottom`` values.

        The extremes are left out, not subtracted, since they would swamp the rest.
        """
        width = self.descending.shape[1]
        size = self.held - top - bottom
        start = np.arange(len(self)) * width + top
        flat = self.descending.reshape(-1)
        edges = np.column_stack([start, start + size]).reshape(-1)
        edges = edges[:-1] if edges[-1] >= flat.size else edges
        total = np.add.reduceat(flat, np.minimum(edges, flat.size - 1))[::2]
        # Rounding must not push the mean of a constant row off its value.
        mean = np.clip(total / np.maximum(size, 1), -self.ranked(bottom, -1), self.ranked(top))
        return Moments.of_copies(size, mean)

    def moments_without(self, top: Ints | int = 0, bottom: Ints | int = 0) -> Moments:
        """As ``mean_without``, with the sum of squares."""
        size, mean, squares = Sample.mean_without(self, top, bottom)
        first, last = np.reshape(top, (-1, 1)), (self.held - bottom)[:, None]
        for start in range(0, self.descending.shape[1], _SLAB):
            deviation = self.descending[:, start : start + _SLAB] - mean[:, None]
            column = np.arange(start, start + deviation.shape[1])
            np.copyto(deviation, 0.0, where=(column < first) | (column >= last))
            squares += np.einsum("ij,ij->i", deviation, deviation)
        return Moments(size, mean, squares)


def at_column(rows: Floats, column: Ints) -> Floats:
    """One entry of each row."""
    entries: Floats = rows[
        np.arange(len(rows)), np.minimum(np.maximum(column, 0), rows.shape[1] - 1)
    ]
    return entries


def row_median(rows: Floats, count: Ints) -> Floats:
    """The median of each row's ``count`` smallest entries; NaN counts as the largest."""
    ordered = np.sort(rows, axis=1)
    return (at_column(ordered, (count - 1) // 2) + at_column(ordered, count // 2)) / 2


def default_count(n: Ints) -> Ints:
    """ceil(n^(2/3)), where the search for a threshold starts."""
    count: Ints = np.ceil(np.cbrt(n) ** 2 - 1e-9).astype(np.int64)
    return count
