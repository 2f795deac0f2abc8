"""The largest values of each row, with what is known of each besides."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tailaccessor.core.arrays import Bools, Floats, Ints, at_column


@dataclass(frozen=True)
class Top:
    """Descending values, padded with NaN. A rank counts copies, and 0 is the largest."""

    values: Floats
    copies: Ints | None = None  # how many values each entry stands for; None is one each
    weights: Floats | None = None  # the sampling weight of each copy
    censored: Bools | None = None
    smooth: Bools | None = None  # rows whose copies stand for different values, and are no ties
    unshared: Floats | None = None  # each copy's own weight, if equal values now share theirs

    @cached_property
    def ends(self) -> Ints:
        """The number of values up to and including each entry."""
        if self.copies is None:
            return np.arange(1, self.values.shape[1] + 1)[None, :]
        return np.cumsum(self.copies, axis=1)

    def at(self, rank: Ints) -> Floats:
        """The value of that rank."""
        if self.copies is None:
            return at_column(self.values, rank)
        return at_column(self.values, (self.ends <= rank[:, None]).sum(axis=1))

    def rank_leaving(self, count: Ints) -> Ints:
        """That of the threshold which leaves ``count`` values that are not censored."""
        if self.censored is None:
            return count
        assert self.copies is not None
        seen = np.cumsum(self.copies * ~self.censored, axis=1)
        passed = self.copies * self.censored * (seen <= count[:, None])
        rank: Ints = count + passed.sum(axis=1)
        return rank

    def gaps(self, depth: Ints) -> Floats:
        """From each entry to the next, down to the value of rank ``depth``, and NaN from there."""
        return np.where(self.ends[:, :-1] <= depth[:, None], -np.diff(self.values), np.nan)

    def take(self, rows: Ints | Bools, depth: int | None = None) -> "Top":
        """The chosen rows, perhaps only down to the rank ``depth``."""
        columns = slice(None if depth is None else depth + 1)
        copies, weights, censored, unshared = (
            None if part is None else part[rows, columns]
            for part in (self.copies, self.weights, self.censored, self.unshared)
        )
        smooth = None if self.smooth is None else self.smooth[rows]
        return Top(self.values[rows, columns], copies, weights, censored, smooth, unshared)  # type: ignore[arg-type]

    def sharing_weights(self, rows: Ints) -> "Top":
        """In those rows, equal values all get their mean weight, so that their order is moot."""
        if self.weights is None or self.copies is None:
            return self
        opens = np.diff(self.values[rows], prepend=np.inf) != 0
        if self.censored is not None:
            opens |= np.diff(self.censored[rows], prepend=False)
        tie, copies = np.cumsum(opens) - 1, self.copies[rows].reshape(-1)
        total = np.bincount(tie, copies * self.weights[rows].reshape(-1))
        weights = self.weights.copy()
        weights[rows] = (total / np.maximum(np.bincount(tie, copies), 1))[tie].reshape(opens.shape)
        return replace(self, weights=weights, unshared=self.weights)

    def with_values(self, values: Floats) -> "Top":
        """The same entries, with other values in the same order."""
        return replace(self, values=values)
