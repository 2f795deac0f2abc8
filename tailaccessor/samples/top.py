"""The largest values of each group, with their counts, weights and censoring flags."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tailaccessor.numerics.arrays import Bools, Floats, Ints, as_rows, at_column, to_width


@dataclass(frozen=True)
class Top:
    """Descending values of the shape (group, entry), padded with NaN.

    A rank counts copies, and 0 is the largest. Plain values have none of the optional parts, which
    keeps them fast. All others have ``copies``.
    """

    values: Floats
    copies: Ints | None = None  # how many values each entry stands for
    weights: Floats | None = None  # the sampling weight of each copy, over its group's average
    censored: Bools | None = None
    unshared: Floats | None = None  # each copy's own weight, if equal values now share theirs
    smooth: Bools | None = None  # groups whose copies stand for different values, and are no ties

    @classmethod
    def joined(cls, tops: Sequence["Top"], axis: int) -> "Top":
        """Join more groups (axis 0) or more entries (axis 1), which are then not in order."""
        width = max(top.values.shape[1] for top in tops)

        def join(name: str, plain: Callable[[Floats], Any], padding: float = 0) -> Any:
            parts = [getattr(top, name) for top in tops]
            if all(part is None for part in parts):
                return None
            parts = [plain(t.values) if p is None else p for t, p in zip(tops, parts, strict=True)]
            return np.concatenate([p if axis else to_width(p, width, padding) for p in parts], axis)

        return cls(
            join("values", np.asarray, np.nan),
            join("copies", lambda values: (values == values).astype(np.int64)),
            join("weights", np.ones_like),
            join("censored", lambda values: np.zeros(values.shape, dtype=bool)),
        )

    @cached_property
    def ends(self) -> Ints:
        """The number of values up to and including each entry."""
        if self.copies is None:
            return np.arange(1, self.values.shape[1] + 1)[None, :]
        return np.cumsum(self.copies, axis=1)

    @cached_property
    def each(self) -> Ints:
        """The number of copies of each entry, which is 1 for plain values."""
        return (self.values == self.values).astype(np.int64) if self.copies is None else self.copies

    def amounts(self, power: int = 1) -> Floats:
        """Return each entry's copies, times that power of their weight."""
        return self.each * (1.0 if self.weights is None else self.weights**power)

    def total(self, terms: Any) -> Any:
        """Return the sum of a term over all copies."""
        return (terms if self.copies is None else terms * self.copies).sum(axis=1)

    def sum_of_squares(self, terms: Floats) -> Floats:
        """Return the sum of a term's square over all copies."""
        squares: Floats = np.einsum(
            "ij,ij->i", terms, terms if self.copies is None else terms * self.copies
        )
        return squares

    def at(self, rank: Ints) -> Floats:
        """Return the value of that rank."""
        return at_column(self.values, self.entry_of(rank))

    def entry_of(self, rank: Ints) -> Ints:
        """Return the entry that holds the value of that rank."""
        return rank if self.copies is None else (self.ends <= rank[:, None]).sum(axis=1)

    def rank_leaving(self, count: Ints) -> Ints:
        """Return the rank of the threshold that leaves ``count`` uncensored values above it."""
        if self.censored is None:
            return count
        seen = np.cumsum(self.each * ~self.censored, axis=1)
        rank: Ints = count + self.total(self.censored & (seen <= count[:, None]))
        return rank

    def is_cut_off(self, cap: float | None = None) -> Bools:
        """Tell whether the largest value is censored below any cap, which hides the end."""
        if self.censored is None:
            return np.zeros(len(self.values), dtype=bool)
        cut_off: Bools = self.censored[:, 0] & (self.values[:, 0] != cap)
        return cut_off

    def gaps(self, depth: Ints) -> Floats:
        """Return the gaps between neighbouring entries down to rank ``depth``, and NaN below."""
        return np.where(self.ends[:, :-1] <= depth[:, None], -np.diff(self.values), np.nan)

    def take(self, groups: Ints | Bools | slice, depth: int | None = None) -> "Top":
        """Return the chosen groups, perhaps only down to the rank ``depth``."""
        columns = slice(None if depth is None else depth + 1)
        parts: list[Any] = [self.values, self.copies, self.weights, self.censored, self.unshared]
        parts = [None if part is None else part[groups, columns] for part in parts]
        parts.append(None if self.smooth is None else self.smooth[groups])
        return Top(*parts)

    def first(self, count: Ints) -> "Top":
        """Keep exactly ``count`` values of each group, and pad the rest."""
        kept = np.clip(count[:, None] - self.ends + self.each, 0, self.each)
        values = np.where(kept > 0, self.values, np.nan)
        return replace(self, values=values, copies=None if self.copies is None else kept)

    def up_to(self, level: Floats) -> "Top":
        """Drop the entries above ``level``."""
        above = (self.values > level[:, None]).sum(axis=1, keepdims=True)
        if not above.any():
            return self
        width = self.values.shape[1]
        column = np.arange(width) + above

        def moved(part: Any, blank: Any) -> Any:
            if part is None:
                return None
            return np.where(column < width, np.take_along_axis(part, column % width, 1), blank)

        columns = moved(self.copies, 0), moved(self.weights, 0), moved(self.censored, False)
        return Top(moved(self.values, np.nan), *columns)

    def laid_out(self, count: int) -> Floats:
        """Return at most ``count`` of the largest values, with a column for each copy."""
        if self.copies is None:
            return self.values[:, :count]
        first = self.take(slice(None), count).first(np.full(len(self.values), count))
        values = np.repeat(first.values.reshape(-1), first.each.reshape(-1))
        return as_rows(values, first.each.sum(axis=1), np.nan)

    def sharing_weights(self, groups: Ints) -> "Top":
        """Give equal values of those groups their mean weight, so their order cannot matter."""
        if self.weights is None:
            return self
        opens = np.diff(self.values[groups], prepend=np.inf) != 0
        if self.censored is not None:
            opens |= np.diff(self.censored[groups], prepend=False)
        tie, copies = np.cumsum(opens) - 1, self.each[groups].reshape(-1)
        total = np.bincount(tie, copies * self.weights[groups].reshape(-1))
        weights = self.weights.copy()
        weights[groups] = (total / np.maximum(np.bincount(tie, copies), 1))[tie].reshape(
            opens.shape
        )
        return replace(self, weights=weights, unshared=self.weights)

    def with_values(self, values: Floats) -> "Top":
        """Return the same entries with other values, which must be in the same order."""
        return replace(self, values=values)
