"""The excesses over a threshold, and the sums over them that a GPD's likelihood needs.

With t = shape/scale these are S(t) = sum of w log(1 + t y), and the same sum over the censored
excesses. The weights w are 1 for plain values. A ``position`` is log(1 + t). See ``likelihood``,
docs/methods/gpd.md, and docs/methods/weights.md.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tailaccessor.numerics.arrays import Bools, Floats, Ints, at_column, to_width
from tailaccessor.samples.top import Top

Sizes: TypeAlias = NDArray[Any]  # counts of excesses: whole numbers, unless they have weights

# So many terms are multiplied before one logarithm is taken. It affects only the speed.
_FOLD = 8
_SERIES_BELOW = 0.01  # |t| under which S(t)/t and its derivatives lose digits
_POWERS = np.arange(1, 11)  # ten terms of the series are exact to rounding there


class ScaleCurve(NamedTuple):
    """The best scale at fixed t, S(t)/(k t), with its first two derivatives in t."""

    t: Floats
    scale: Floats
    slope: Floats
    curvature: Floats


@dataclass(frozen=True)
class Excesses:
    """Excesses over each group's threshold: descending, divided by ``unit``, padded with zeros.

    The first ``censored`` of a group lie at a cap, and are only known to be at least that large.
    """

    y: Floats
    count: Ints
    censored: Sizes
    unit: Floats

    @classmethod
    def over(cls, largest: Floats, threshold: Floats, cap: float | None = None) -> "Excesses":
        """Return the excesses of ``largest``, which is (group, entry) and descends."""
        beyond = largest > threshold[:, None]
        count = np.einsum("ij->i", beyond, dtype=np.int64)
        most = int(count.max(initial=0))
        unit = np.where(count > 0, largest[:, 0] - threshold, 1.0)
        y = np.zeros((len(count), _padded(most)))
        np.subtract(largest[:, :most], threshold[:, None], out=y[:, :most], where=beyond[:, :most])
        y /= unit[:, None]
        censored = 0 * count if cap is None else np.minimum((largest >= cap).sum(axis=1), count)
        return cls(y, count, censored, unit)

    def take(self, groups: Ints) -> "Excesses":
        """Return the chosen groups; ``groups`` ascends, and repeats either all of them or none."""
        if len(groups) == len(self.count):
            return self
        count = self.count[groups]
        y = self.y[groups, : _padded(int(count.max(initial=0)))]
        return Excesses(y, count, self.censored[groups], self.unit[groups])

    def replaced(self, groups: Ints, shorter: "Excesses") -> "Excesses":
        """These excesses, with those of the chosen groups exchanged for fewer."""
        y, count, unit = self.y.copy(), self.count.copy(), self.unit.copy()
        width = shorter.y.shape[1]
        y[groups, :width], y[groups, width:] = shorter.y, 0.0
        count[groups], unit[groups] = shorter.count, shorter.unit
        return Excesses(y, count, self.censored, unit)

    @cached_property
    def observed(self) -> Sizes:
        """The number of excesses that are not censored."""
        return self.count - self.censored

    @property
    def test_size(self) -> Sizes:
        """How many excesses a fit test has to go by."""
        return self.count

    @property
    def seen(self) -> Ints:
        """How many values no flag censors: those that an automatic threshold counts."""
        return self.count

    @property
    def exact(self) -> Ints:
        """How many neither a flag nor the cap censors."""
        return self.observed

    @property
    def size(self) -> Sizes:
        """How many equally weighted excesses they are worth."""
        return self.count

    @property
    def censored_anywhere(self) -> bool:
        """Whether censored excesses may lie below the largest."""
        return False

    def cut_short(self, limit: Floats | None) -> Bools:
        """Return the entries that are censored short of the cap, which is ``limit`` away."""
        return np.zeros((len(self.count), 1), dtype=bool)

    def as_top(self, limit: Floats | None) -> Top:
        """Return the excesses in the data's units, with their weights.

        A cap censors none of them.
        """
        return Top(np.where(self.y > 0, self.y * self.unit[:, None], np.nan))

    @property
    def exact_weights(self) -> Floats:
        """The weights of the uncensored entries, and 0 for the others."""
        return 1.0 * self.ties * (np.arange(self.y.shape[1]) >= self.censored[:, None])

    @property
    def on_top(self) -> Ints:
        """The copies of the largest excess."""
        copies: Ints = np.einsum("ij->i", self.y == 1, dtype=np.int64)
        return copies

    def total_by_rank(self, terms: Floats) -> Floats:
        """Add up (2i - 1) times the term of the i-th largest uncensored excess."""
        total: Floats = np.einsum("ij,j->i", terms, 2.0 * np.arange(terms.shape[1]) + 1)
        return total - 2 * self.censored * terms.sum(axis=1) if self.censored.any() else total

    @property
    def mean(self) -> Floats:
        """The mean of the excesses as they were recorded, in the data's units."""
        return self.total(self.y) * self.unit / np.maximum(self.count, 1)

    @property
    def ties(self) -> Ints:
        """How many equal excesses each entry stands for."""
        return (self.y > 0).astype(np.int64)

    def at_rank(self, rank: Ints) -> Floats:
        """Return the excess with so many before it."""
        return at_column(self.y, rank)

    def weighed(self, terms: Floats) -> Floats:
        """Return each entry's term times its weight."""
        return terms

    def total(self, terms: Floats) -> Floats:
        """Return the sum of a term that is 0 in the padding."""
        total: Floats = np.einsum("ij->i", self.weighed(terms))
        return total

    def of_censored(self, terms: Floats, power: int = 1) -> Floats:
        """Return the sum of a power of that term, over the censored excesses."""
        return self.censored * terms[:, 0] ** power

    def censored_logs(self, position: Floats) -> Floats:
        """Return the censored excesses' part of S(t)."""
        return self.censored * position

    def censored_slopes(self, t: Floats) -> tuple[Floats, Floats | float]:
        """Return that part's first two derivatives in position, per uncensored excess."""
        return self.censored / self.observed, 0.0

    def sums_of_logs(self, positions: Floats) -> tuple[Floats, Floats]:
        """S(t) and its censored part, as (group, position)."""
        logs = np.log1p(self.y[:, None, :] * np.expm1(positions)[:, None])
        return logs.sum(axis=2), self.censored[:, None] * positions

    def _sum_of_logs(self, terms: Floats) -> Floats:
        """Add up each group's logarithms, taking one for every _FOLD terms since they are slow."""
        products = terms.reshape(-1)
        for _ in range(_FOLD.bit_length() - 1):
            products = products[::2] * products[1::2]
        total: Floats = np.einsum("ij->i", np.log(products).reshape(len(terms), -1))
        return total

    @cached_property
    def distinct(self) -> Ints:
        """How many different values each group's excesses take."""
        changes: Ints = np.einsum("ij->i", self.y[:, :-1] != self.y[:, 1:], dtype=np.int64)
        return changes + (self.y[:, -1] > 0)

    @property
    def min_position(self) -> Floats:
        """The position at which a bounded tail ends within rounding of its largest value."""
        lowest: Floats = np.maximum(-2 * np.log(self.count) - 4, -30.0)
        return lowest

    def best_scale(self, position: Floats) -> Floats:
        """S(t)/(k t)."""
        t = np.expm1(position)
        work = self.y * t[:, None]
        work += 1
        scale: Floats = self._sum_of_logs(work) / (self.observed * t)
        near = np.abs(t) < _SERIES_BELOW
        if near.any():
            scale[near] = _series(self.take(np.flatnonzero(near)), t[near])[0] / self.observed[near]
        return scale

    def curve(self, position: Floats) -> ScaleCurve:
        """S(t)/(k t) and its derivatives."""
        t = np.expm1(position)
        work = self.y * t[:, None]
        work += 1
        scale = self._sum_of_logs(work) / t
        # With b = S/t and r = y/(1 + t y): b' = (sum r - b)/t and b'' = -(sum r^2 + 2 b')/t.
        ratio = np.divide(self.y, work, out=work)
        weighed = self.weighed(ratio)
        slope = (np.einsum("ij->i", weighed) - scale) / t
        curvature = -(np.einsum("ij,ij->i", weighed, ratio) + 2 * slope) / t
        near = np.abs(t) < _SERIES_BELOW
        if near.any():
            scale[near], slope[near], curvature[near] = _series(
                self.take(np.flatnonzero(near)), t[near]
            )
        return ScaleCurve(
            t, scale / self.observed, slope / self.observed, curvature / self.observed
        )


@dataclass(frozen=True)
class WeightedExcesses(Excesses):
    """Excesses that count unequally in the likelihood, any of which may be censored.

    Sampling weights are scaled to add up to Kish's effective size, (sum w)^2/sum w^2, so that the
    likelihood is about as sharp as the data warrant. ``count`` is still the number of values.
    """

    weights: Floats
    lost: Floats  # the weights of the censored entries, and 0 for the others
    copies: Ints
    smooth: Bools  # groups whose copies are no ties
    uneven: (
        Bools  # groups with weights or flags; the others behave as if their copies were laid out
    )

    @classmethod
    def of(cls, top: Top, threshold: Floats, cap: float | None = None) -> "WeightedExcesses":
        """Return the excesses of the entries of ``top``."""
        plain = Excesses.over(top.values, threshold)
        width = min(plain.y.shape[1], top.values.shape[1])
        y = plain.y[:, :width]
        copies = (y > 0) * top.each[:, :width]
        weights = copies * 1.0
        if top.weights is not None:
            each = top.weights[:, :width] / top.weights[:, :1]
            own = each if top.unshared is None else top.unshared[:, :width] / top.weights[:, :1]
            squares = np.einsum("ij,ij,ij->i", weights, own, own)
            weights *= each
            weights *= (weights.sum(axis=1) / squares)[:, None]
            np.nan_to_num(weights, copy=False)
        flags = top.values[:, :width] >= (np.inf if cap is None else cap)
        lost = weights * (flags if top.censored is None else flags | top.censored[:, :width])
        smooth = np.zeros(len(y), dtype=bool) if top.smooth is None else top.smooth
        uneven = np.full(len(y), top.weights is not None or top.censored is not None)
        counts = copies.sum(axis=1), lost.sum(axis=1)
        return cls(y, *counts, plain.unit, weights, lost, copies, smooth, uneven)

    def take(self, groups: Ints) -> "WeightedExcesses":
        if len(groups) == len(self.count):
            return self
        width = max(int(self._entries[groups].max(initial=0)), 1)
        parts = (getattr(self, one.name) for one in fields(self))
        return WeightedExcesses(
            *(one[groups, :width] if one.ndim == 2 else one[groups] for one in parts)
        )

    def replaced(self, groups: Ints, shorter: Excesses) -> "WeightedExcesses":
        parts = {one.name: getattr(self, one.name).copy() for one in fields(self)}
        for name, whole in parts.items():
            part = getattr(shorter, name)
            whole[groups] = part if part.ndim == 1 else to_width(part, whole.shape[1])
        return WeightedExcesses(**parts)

    @cached_property
    def _entries(self) -> Ints:
        entries: Ints = self.y.shape[1] - (self.y[:, ::-1] > 0).argmax(axis=1)
        return entries

    @cached_property
    def observed(self) -> Sizes:
        return self.exact_weights.sum(axis=1)

    @cached_property
    def distinct(self) -> Ints:
        """The number of distinct values among the uncensored excesses."""
        fresh = (np.diff(self.y, prepend=np.inf) != 0) | (np.diff(self.lost > 0, prepend=False))
        distinct: Ints = (fresh & (self.weights > self.lost * self.uneven[:, None])).sum(axis=1)
        return distinct

    @property
    def test_size(self) -> Sizes:
        return np.where(self.uneven, self.observed, self.count)

    @property
    def seen(self) -> Ints:
        return np.where(self.uneven, self.exact, self.count)

    @property
    def exact(self) -> Ints:
        exact: Ints = (self.copies * (self.lost == 0)).sum(axis=1)
        return exact

    @cached_property
    def size(self) -> Sizes:
        return self.weights.sum(axis=1)

    @cached_property
    def _any_censored(self) -> bool:
        return bool(self.censored.any())

    @cached_property
    def _down_to_censored(self) -> Floats:
        return self.y[:, : np.flatnonzero(self.lost.any(axis=0))[-1] + 1]

    @property
    def censored_anywhere(self) -> bool:
        return self._any_censored and bool(self.uneven.any())

    def cut_short(self, limit: Floats | None) -> Bools:
        return (self.lost > 0) & (limit is None or self.y < (limit / self.unit)[:, None])

    def as_top(self, limit: Floats | None) -> Top:
        each = self.weights / np.maximum(self.copies, 1)
        return Top(super().as_top(limit).values, self.copies, each, self.cut_short(limit))

    @property
    def exact_weights(self) -> Floats:
        return self.weights - self.lost

    @property
    def on_top(self) -> Ints:
        copies: Ints = (self.ties * (self.y == 1)).sum(axis=1)
        return copies

    def total_by_rank(self, terms: Floats) -> Floats:
        # An entry spans the ranks from a to b, and 2i - 1 adds up to b^2 - a^2 over them.
        weights = self.exact_weights
        return (weights * (2 * np.cumsum(weights, axis=1) - weights) * terms).sum(axis=1)

    @property
    def mean(self) -> Floats:
        return np.nan_to_num(self.total(self.y) * self.unit / self.size)

    @property
    def ties(self) -> Ints:
        return np.where(self.smooth[:, None], np.minimum(self.copies, 1), self.copies)

    def at_rank(self, rank: Ints) -> Floats:
        return at_column(self.y, (np.cumsum(self.copies, axis=1) <= rank[:, None]).sum(axis=1))

    def weighed(self, terms: Floats) -> Floats:
        return terms * self.weights

    def of_censored(self, terms: Floats, power: int = 1) -> Floats:
        if not self._any_censored:
            return np.zeros(len(terms))
        width = self._down_to_censored.shape[1]
        total: Floats = np.einsum("ij,ij->i", self.lost[:, :width], terms[:, :width] ** power)
        return total

    def censored_logs(self, position: Floats) -> Floats:
        if not self._any_censored:
            return np.zeros(len(position))
        return self.of_censored(np.log1p(self._down_to_censored * np.expm1(position)[:, None]))

    def censored_slopes(self, t: Floats) -> tuple[Floats, Floats | float]:
        if not self._any_censored:
            return np.zeros(len(t)), 0.0
        y = self._down_to_censored
        slope = y * (1 + t)[:, None] / (1 + t[:, None] * y)
        first, squares = self.of_censored(slope), self.of_censored(slope, 2)
        return first / self.observed, (first - squares) / self.observed

    def sums_of_logs(self, positions: Floats) -> tuple[Floats, Floats]:
        logs = np.log1p(self.y[:, None, :] * np.expm1(positions)[:, None])
        return np.einsum("ijk,ik->ij", logs, self.weights), np.einsum("ijk,ik->ij", logs, self.lost)

    def _sum_of_logs(self, terms: Floats) -> Floats:
        total: Floats = np.einsum("ij,ij->i", np.log(terms), self.weights)
        return total


def excesses_of(top: Top, threshold: Floats, cap: float | None = None) -> Excesses:
    """Return the excesses of the entries of ``top``. Values from ``cap`` up are censored."""
    if top.copies is None:
        return Excesses.over(top.values, threshold, cap)
    return WeightedExcesses.of(top, threshold, cap)


def _padded(count: int) -> int:
    return max(-(-count // _FOLD), 1) * _FOLD


def _series(excesses: Excesses, t: Floats) -> tuple[Floats, Floats, Floats]:
    """S(t)/t = sum over j of (-t)^(j - 1) (sum y^j)/j, and its two derivatives."""
    y = excesses.y
    sums, power = np.empty((len(y), len(_POWERS))), np.ones_like(y)
    for j in range(len(_POWERS)):
        power *= y
        sums[:, j] = excesses.total(power)
    terms, degree = sums / _POWERS, _POWERS - 1
    monomial = (-t[:, None]) ** degree
    return (
        (terms * monomial).sum(axis=1),
        -((terms * degree)[:, 1:] * monomial[:, :-1]).sum(axis=1),
        ((terms * degree * (degree - 1))[:, 2:] * monomial[:, :-2]).sum(axis=1),
    )
