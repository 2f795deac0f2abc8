"""Samples whose values come with counts, sampling weights or flags for censoring.

A weighted mean is Hajek's, sum w y / sum w. Under censoring, the probabilities are those of Kaplan
and Meier, and variances are those of the infinitesimal jackknife. See docs/methods/weights.md.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from tailaccessor.numerics.arrays import Bools, Floats, Ints, as_rows, at_column, from_the_right
from tailaccessor.samples import unequal_weights
from tailaccessor.samples.sample import Columns, Moments, Replacement, Role, Sample
from tailaccessor.samples.top import Top

_WEIGHTING_ROLES = (Role.COUNT, Role.WEIGHT, Role.CENSORED)
# Counted values are expanded 8 MB at a time, and a group of over 800 MB is refused.
_LAID_OUT_TOGETHER, _MOST_LAID_OUT = 2**20, 10**8
_MOST_COUNTED = 4e18  # about half of the largest int64
EXACT_TIE = 1 + 1e-12  # rounding must not decide whether masses add up to a given share


def sample_of(values: Floats, lengths: Ints, columns: Columns) -> Sample:
    """Return the kind of sample that its columns call for."""
    if Role.WEIGHT in columns or Role.CENSORED in columns:
        return Weighted(values, lengths, columns)
    return (Counted if Role.COUNT in columns else Sample)(values, lengths, columns)


def sample_of_top(top: Top) -> Sample:
    """Return the entries as a sample of their own. They need not be in order."""
    parts: Any = zip(_WEIGHTING_ROLES, (top.copies, top.weights, top.censored), strict=True)
    columns = {role: part for role, part in parts if part is not None}
    return sample_of(top.values, np.full(len(top.values), top.values.shape[1]), columns)


def without_flags(sample: Sample, values: Floats) -> Sample:
    """These values in the place of the sample's, with its weights and with none censored."""
    if values is sample.values and Role.CENSORED not in sample.columns:
        return sample
    columns: Columns = {
        role: one for role, one in sample.columns.items() if role is not Role.CENSORED
    }
    return sample_of(values, sample.lengths, columns)


def check_weights_and_flags(values: Floats, columns: Columns) -> None:
    """Raise unless every value that is present has a usable count, weight, flag and cluster."""
    if Role.CLUSTER in columns and (np.isnan(columns[Role.CLUSTER]) & (values == values)).any():
        raise ValueError(
            "cluster is missing for a value that is present. Drop those rows, or give each of "
            "them a label of its own."
        )
    for role in columns.keys() & _WEIGHTING_ROLES:
        column = columns[role]
        if role is Role.CENSORED:
            good, name, needs = (column == 0) | (column == 1), "censored", "True or False"
        else:
            good, name, needs = (column >= 0) & (column < np.inf), "weights", "a number from 0 up"
        if role is Role.COUNT:
            good &= column == np.floor(column)
            name, needs = "counts", "a whole number from 0 up (others may be weights=)"
        bad = ~good & (values == values)
        if bad.any():
            found = "missing" if np.isnan(column[bad][0]) else f"{column[bad][0]:g}"
            raise ValueError(
                f"{name} is {found} for a value that is present, and must be {needs}. "
                "Correct those rows, or drop them."
            )
        if (
            role is Role.COUNT
            and (np.nansum(column * (values == values), axis=1) > _MOST_COUNTED).any()
        ):
            raise ValueError(
                f"The counts of a group add up to more than {_MOST_COUNTED:.0e}, which no integer "
                "holds. Divide them all by one number, or pass them as weights=."
            )


class Counted(Sample):
    """Each value stands for so many copies of itself, which are never laid out.

    Counts and ranks are those of the copies. A value with a count or a weight of 0 is absent.
    """

    def __init__(
        self, values: Floats, lengths: Ints | None = None, columns: Columns | None = None
    ) -> None:
        self.given = values
        for role, column in (columns or {}).items():
            if role in (Role.COUNT, Role.WEIGHT) and (column == 0).any():
                values = np.where(column == 0, np.nan, values)
        super().__init__(values, lengths, columns)

    @cached_property
    def entries(self) -> Top:
        """All values, sorted once. Of equal ones, the censored count as larger."""
        keys, columns = -self.values, self.columns
        if Role.CENSORED in columns:
            np.nextafter(keys, -np.inf, out=keys, where=columns[Role.CENSORED] == 1)
        # NaN would keep NumPy from its fastest sort. Where inf ties with it, the group is not used.
        order = np.argsort(np.fmin(keys, np.inf, out=keys), axis=1)
        order += np.arange(len(self))[:, None] * keys.shape[1]
        values = self.values.take(order)
        if np.isneginf(values).any():
            values = -np.sort(-values, axis=1)
        present = values == values

        def along(role: Role) -> Any:
            return np.where(present, columns[role].take(order), 0) if role in columns else None

        counts, weights, flags = map(along, _WEIGHTING_ROLES)
        copies = (present if counts is None else counts).astype(np.int64)
        if weights is not None:
            weights = np.divide(
                weights, self.mean_weight[:, None], out=0.0 * weights, where=present
            )
        return Top(values, copies, weights, None if flags is None else flags == 1)

    @cached_property
    def mean_weight(self) -> Floats:
        if Role.WEIGHT not in self.columns:
            return np.ones(len(self))
        present = self.values == self.values
        copies = np.where(present, self.columns.get(Role.COUNT, 1), 0)
        total = np.where(present, copies * self.columns[Role.WEIGHT], 0).sum(axis=1)
        mean: Floats = total / copies.sum(axis=1)
        return mean

    @cached_property
    def descending(self) -> Floats:
        return self.entries.values

    @cached_property
    def ends(self) -> Ints:
        """The number of values up to and including each entry."""
        if Role.COUNT in self.columns:
            return self.entries.ends
        return np.minimum(np.arange(1, self.values.shape[1] + 1), self.held[:, None])

    @cached_property
    def _n(self) -> Ints:
        return self.entries.each.sum(axis=1) if Role.COUNT in self.columns else self.held

    @property
    def n(self) -> Ints:
        return self._n

    @cached_property
    def masses(self) -> Floats:
        return self.entries.amounts() / self.n[:, None]

    @property
    def nonzero(self) -> Ints:
        nonzero: Ints = self.entries.total(self.descending != 0)
        return nonzero

    @property
    def has_missing(self) -> Bools:
        missing: Bools = (self.given == self.given).sum(axis=1) < self.lengths
        return missing

    def take(self, groups: Bools) -> Self:
        part = super().take(groups)
        if part is not self:
            part.entries = self.entries.take(groups)
        return part

    def transformed(self, function: Callable[[Floats], Floats]) -> Self:
        sample = super().transformed(function)
        sample.entries = self.entries.with_values(sample.descending)
        return sample

    def _column(self, rank: Ints | int) -> Ints:
        """Return the entry that holds the value of that rank."""
        if Role.COUNT not in self.columns:
            return np.broadcast_to(rank, len(self))
        return (self.ends <= np.reshape(rank, (-1, 1))).sum(axis=1)

    def ranked(self, rank: Ints | int, sign: int = 1) -> Floats:
        rank = np.minimum(rank, self.n - 1)
        return sign * at_column(
            self.descending, self._column(rank if sign > 0 else self.n - 1 - rank)
        )

    def top(self, depth: int, sign: int = 1) -> Top:
        if sign > 0:
            return self.entries.take(slice(None), int(self._column(depth).max()))
        width = int((self.held - self._column(np.maximum(self.n - 1 - depth, 0))).max())
        column = self.held[:, None] - 1 - np.arange(width)

        def from_bottom(part: Any, blank: float) -> Any:
            return np.where(column >= 0, np.take_along_axis(part, np.maximum(column, 0), 1), blank)

        # That a small value may really be larger says next to nothing of the lower tail.
        lowest = from_bottom(-self.descending, np.nan), from_bottom(self.entries.each, 0)
        weights = self.entries.weights
        return Top(*lowest, None if weights is None else from_bottom(weights, 0))

    def count_beyond(self, level: Floats, sign: int = 1) -> Ints:
        entries = super().count_beyond(level, sign)
        if Role.COUNT not in self.columns:
            return entries
        before = entries if sign > 0 else self.held - entries
        count = np.where(before > 0, at_column(self.ends, before - 1), 0)
        return count if sign > 0 else self.n - count

    def _between(self, top: Ints | int, bottom: Ints | int) -> Ints:
        """Return each entry's copies that are not among the ``top`` or the ``bottom`` values."""
        first, last = np.reshape(top, (-1, 1)), (self.n - bottom)[:, None]
        kept = np.minimum(self.ends, last) - np.maximum(self.ends - self.entries.each, first)
        between: Ints = np.maximum(kept, 0, out=kept)
        return between

    def _mean_under(self, amounts: Floats | Ints, top: Ints | int, bottom: Ints | int) -> Moments:
        size = amounts.sum(axis=1)
        total = np.einsum("ij,ij->i", amounts, np.where(amounts > 0, self.descending, 0.0))
        # Rounding must not push the mean of a constant group off its value.
        return Moments.of_copies(
            size, np.clip(total / size, -self.ranked(bottom, -1), self.ranked(top))
        )

    def mean_without(self, top: Ints | int = 0, bottom: Ints | int = 0) -> Moments:
        return self._mean_under(self._between(top, bottom), top, bottom)

    def moments_without(self, top: Ints | int = 0, bottom: Ints | int = 0) -> Moments:
        return self._moments_between(top, bottom, 1)

    def moments_by_weight(self, top: Ints | int, bottom: Ints | int) -> tuple[Moments, Moments]:
        return self._moments_between(top, bottom, 1), self._moments_between(top, bottom, 2)

    def _moments_between(self, top: Ints | int, bottom: Ints | int, power: int) -> Moments:
        """Return the moments of the values as they were recorded, censored or not."""
        kept = replace(self.entries, copies=self._between(top, bottom))
        return Moments.of(kept.values, kept.amounts(power))


class Weighted(Counted):
    """Values that stand for unequal parts of the distribution: by weights, or by censoring.

    A censored value hands its part on to the values above it, as in Kaplan and Meier's estimate.
    The largest value keeps what is left. Counts and ranks are still those of the values.
    """

    is_uneven = True

    @cached_property
    def amounts(self) -> Floats:
        """Each entry's copies times their weight. They add up to ``n``."""
        return self.entries.amounts()

    @cached_property
    def _handing_on(self) -> tuple[Bools, Floats, Floats] | None:
        """The entries that hand their part on, and the amounts above and from each entry up.

        They end at the lowest censored entry, since those below it are not touched.
        """
        censored = self.entries.censored
        if censored is None or not censored[:, 1:].any():
            return None
        width = np.flatnonzero(censored.any(axis=0))[-1] + 1
        through = np.cumsum(self.amounts[:, :width], axis=1)
        above = np.concatenate([through[:, :1], through[:, :-1]], axis=1)
        return censored[:, :width] & (np.arange(width) > 0), above, through

    @cached_property
    def masses(self) -> Floats:
        masses = self.amounts / self.n[:, None]
        if self._handing_on is not None:
            hands_on, above, through = self._handing_on
            boost = from_the_right(np.multiply, np.where(hands_on, through / above, 1.0))
            masses[:, : boost.shape[1]] *= boost * ~hands_on
        return masses

    @cached_property
    def _absent(self) -> Bools:
        absent: Bools = self.entries.each == 0
        return absent

    def _moments_of(self, values: Floats) -> Moments:
        """Return the mean of a function of the descending values, and n^2 times its variance.

        The variance is the sum of the squared changes of the mean as each copy's weight grows by
        itself.
        """
        origin = at_column(values, self.held // 2)
        deviation = values - origin[:, None]
        np.copyto(deviation, 0.0, where=self._absent)
        mean = np.einsum("ij,ij->i", self.masses, deviation)
        deviation -= mean[:, None]
        change = np.multiply(self.masses, deviation, out=deviation)
        if self._handing_on is not None:
            # A censored entry moves the boost of all above it, and so does each of those.
            hands_on, above, through = self._handing_on
            top = slice(hands_on.shape[1])
            moved = np.cumsum(change[:, top], axis=1) * hands_on
            by_others = moved * (1 / through - 1 / above)
            later = from_the_right(np.add, by_others) - by_others
            change[:, top] += self.amounts[:, top] * (moved / through + later)
        per_copy = (
            change / np.maximum(self.entries.each, 1) if Role.COUNT in self.columns else change
        )
        return Moments(
            self.n * 1.0, origin + mean, np.einsum("ij,ij->i", change, per_copy) * self.n**2.0
        )

    def _is_top(self, count: Ints | int, sign: int = 1) -> Bools:
        count = np.reshape(count, (-1, 1))
        return self.ends <= count if sign > 0 else self.ends > self.n[:, None] - count

    @cached_property
    def uncensored(self) -> Ints:
        censored = self.entries.censored
        return self.n if censored is None else self.n - self.entries.total(censored)

    def rank_leaving(self, count: Ints, sign: int = 1) -> Ints:
        if self.entries.censored is None or sign < 0:
            return np.maximum(count, self.fewest_in_tail(sign) * (count > 0))
        # At least half of the uncensored values stay in the body.
        count = np.minimum(count, self.uncensored // 2)
        deepest = int((count + self.n - self.uncensored).max())
        rank = np.minimum(self.top(deepest).rank_leaving(count), self.n - 1)
        return np.maximum(rank, self.fewest_in_tail(sign) * (count > 0))

    def fewest_in_tail(self, sign: int = 1) -> Ints:
        if self.entries.weights is None:
            return super().fewest_in_tail()
        return unequal_weights.fewest_in_tail(
            self.entries.each[:, ::sign], self.entries.weights[:, ::sign]
        )

    def share_of_top(self, count: Ints, sign: int = 1) -> Floats:
        share: Floats = np.einsum("ij,ij->i", self.masses, self._is_top(count, sign))
        return share

    def binomial_size(self, count: Ints) -> Floats:
        moments = self._moments_of(self._is_top(count) * 1.0)
        size = moments.mean * (1 - moments.mean) / moments.squares * self.n**2.0
        squares = np.einsum(
            "ij,ij->i", self.amounts, self.amounts / np.maximum(self.entries.each, 1)
        )
        return np.where((size > 0) & (count > 0) & (count < self.n), size, self.n**2.0 / squares)

    def upper_quantile(self, survival: Floats) -> Floats:
        above = (np.cumsum(self.masses, axis=1) <= survival[:, None] * EXACT_TIE).sum(axis=1)
        value = at_column(self.descending, np.minimum(above, self.held - 1))
        return np.where(np.isnan(survival), np.nan, value)

    value_below = upper_quantile

    def mean_without(self, top: Ints | int = 0, bottom: Ints | int = 0) -> Moments:
        kept = self.masses * ~(self._is_top(top) | self._is_top(bottom, -1))
        size, mean, squares = self._mean_under(kept, top, bottom)
        return Moments(size * self.n, mean, squares)

    def moments_with(
        self, top: Replacement | None = None, bottom: Replacement | None = None
    ) -> Moments:
        values = self.descending
        for sign, end in ((1, top), (-1, bottom)):
            if end is not None:
                values = np.where(self._is_top(end[0], sign), end[1][:, None], values)
        return self._moments_of(values)

    def winsorized_moments(self, ranks: list[Ints], sign: int) -> Iterator[Moments]:
        for rank in ranks:
            cap = self.ranked(rank, sign)[:, None]
            yield self._moments_of(sign * np.minimum(sign * self.descending, cap))

    def moments_clipped(self, sign: int, groups: Bools) -> Moments:
        edge = sign * np.where(groups, self.ranked(2, sign), np.inf)[:, None]
        return self._moments_of((np.minimum if sign > 0 else np.maximum)(self.descending, edge))

    def share_of_total(self, percent: int) -> Floats:
        masses = self.amounts / self.n[:, None]
        inside = np.clip(percent / 100 - (np.cumsum(masses, axis=1) - masses), 0.0, masses)
        values = np.nan_to_num(self.descending)
        return (inside * values).sum(axis=1) / (masses * values).sum(axis=1)


def by_kind(sample: Sample, groups: Bools) -> Iterator[tuple[Bools, Sample]]:
    """Return the chosen groups, with those apart whose weights are all equal and none censored.

    Those are then estimated exactly as if they had neither.
    """
    if not isinstance(sample, Weighted):
        yield from [(groups, sample.take(groups))] if groups.any() else []
        return
    weights, censored = sample.entries.weights, sample.entries.censored
    uneven = np.zeros(len(sample), dtype=bool) if censored is None else censored.any(axis=1)
    if weights is not None:
        uneven |= ((weights != weights[:, :1]) & (sample.entries.each > 0)).any(axis=1)
    if (groups & uneven).any():
        yield groups & uneven, sample.take(groups & uneven)
    if (even := groups & ~uneven).any():
        part = sample.take(even)
        dropped = Role.WEIGHT, Role.CENSORED
        kept: Columns = {role: one for role, one in part.columns.items() if role not in dropped}
        plain = sample_of(part.values, part.lengths, kept)
        plain.mean_weight, plain.uncapped = part.mean_weight, part.uncapped
        yield even, plain


def laid_out(sample: Sample, groups: Bools) -> Iterator[tuple[Bools, Sample]]:
    """Return the chosen groups with every copy in a place of its own, a few groups at a time."""
    counts = np.nan_to_num(sample.columns[Role.COUNT], nan=1.0).clip(0)  # a gap keeps its place
    counts *= np.arange(counts.shape[1]) < sample.lengths[:, None]
    chosen, longest = np.flatnonzero(groups), counts[groups].sum(axis=1).max(initial=1)
    if longest > _MOST_LAID_OUT:
        raise ValueError(
            f"This method or interval reads the values one by one, and the counts add up to "
            f"{longest:.3g} of them. Use the default ones, which take counts of any size."
        )
    roles = [role for role in sample.columns if role is not Role.COUNT]
    step = max(int(_LAID_OUT_TOGETHER // longest), 1)
    for some in (chosen[start : start + step] for start in range(0, len(chosen), step)):
        copies = counts[some].astype(np.int64)
        lengths = copies.sum(axis=1)
        values, *tables = (
            as_rows(np.repeat(table[some], copies.reshape(-1)), lengths, np.nan)
            for table in (sample.values, *(sample.columns[role] for role in roles))
        )
        columns: Columns = dict(zip(roles, tables, strict=True))
        yield np.isin(np.arange(len(groups)), some), Sample(values, lengths, columns)
