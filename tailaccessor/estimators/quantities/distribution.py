"""A spliced distribution: the empirical one in the body, and a GPD beyond each threshold.

    P(X > x) = p (1 + shape (x - u) / scale)^(-1/shape)   beyond the upper threshold u,

where p is the share of values above u. Its variance is that of a mixture, in which a tail has the
variance scale^2 / ((1 - shape)^2 (1 - 2 shape)). See "The whole distribution" in
docs/methods/quantiles.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.results import ABSENT, Result
from tailaccessor.core.status import Status
from tailaccessor.estimators.gpd.distribution import box_cox, hazard, mean_excess
from tailaccessor.estimators.gpd.intervals import TailInterval
from tailaccessor.estimators.periods import years_per_value
from tailaccessor.estimators.quantities.quantile import is_refuted_somewhere
from tailaccessor.estimators.rounding import Grid
from tailaccessor.numerics.arrays import Bools, Floats, Ints
from tailaccessor.samples.sample import Sample
from tailaccessor.samples.weighted import EXACT_TIE


@dataclass(frozen=True)
class Observed:
    """The entries of one group, from the largest down."""

    values: Floats
    copies: Ints
    amounts: Floats  # the copies times their weight
    masses: Floats  # probabilities; a censored entry has handed its own on to those above it
    censored: Bools
    is_uneven: bool
    years_per_value: float

    @cached_property
    def ends(self) -> Ints:
        """The number of values up to and including each entry."""
        return np.cumsum(self.copies)

    @cached_property
    def share_of_top(self) -> Floats:
        """The probability of none of the entries, of the first, of the first two, and so on."""
        total = np.cumsum(self.masses) if self.is_uneven else self.ends
        share: Floats = np.r_[0.0, total / total[-1]]
        return share

    @cached_property
    def _rising(self) -> Floats:
        return -self.values

    def entries_above(self, level: Floats | float) -> Ints:
        """Count the entries above each level."""
        return np.searchsorted(self._rising, -level)

    def holds(self, level: Floats) -> Bools:
        """Tell whether each level is one of the values."""
        held: Bools = self.values.take(self.entries_above(level), mode="clip") == level
        return held

    def entry_of(self, rank: Ints) -> Ints:
        """Return the entry that holds the value with ``rank`` values before it."""
        return np.searchsorted(self.ends[:-1], rank, side="right")

    def value_at(self, survival: Floats) -> Floats:
        """Return the smallest value with at most that share above it."""
        above = self.share_of_top[1:-1]
        return self.values[np.searchsorted(above, survival * EXACT_TIE, side="right")]

    def upper_quantile(self, survival: Floats) -> Floats:
        """Return what ``Sample.upper_quantile`` does, at many levels of one group."""
        if self.is_uneven:
            return self.value_at(survival)
        place = np.nan_to_num(survival).clip(0, 1) * (self.ends[-1] - 1)
        rank = place.astype(np.int64)
        above, below = (self.values[self.entry_of(rank + step)] for step in (0, 1))
        between: Floats = above + (place - rank) * (below - above)
        return between


class Piece(NamedTuple):
    """The GPD that stands for ``sign * X`` beyond a threshold. Its share is 0 if none does."""

    threshold: float = np.inf
    shape: float = 0.0
    scale: float = 1.0
    share: float = 0.0
    step: float = 0.0  # of the grid that the values were rounded to
    anchor: float = 0.0

    @property
    def grid(self) -> Grid:
        """The grid of rounded values, which broadcasts against any array of levels."""
        return Grid(np.array(self.step), np.array(self.anchor))

    def survival(self, level: Floats) -> Floats:
        """Return the probability beyond a level that lies in the tail."""
        reduced = (level - self.threshold) / self.scale
        return self.share * np.exp(-hazard(np.array(self.shape), reduced))

    def level(self, survival: Floats) -> Floats:
        """Return the level in the tail that is passed with this probability."""
        height = box_cox(np.array(self.shape), np.log(self.share / survival))
        return self.threshold + self.scale * height

    def moments(self) -> tuple[float, float]:
        """Return the mean and the variance of the values that it stands for."""
        excess = float(mean_excess(np.array(self.shape), np.array(self.scale)))
        variance = excess**2 / (1 - 2 * self.shape) if self.shape < 0.5 else np.inf
        return self.threshold + excess, variance


@dataclass(frozen=True)
class Spliced:
    """One group's distribution, which agrees with its quantiles, probabilities and layers."""

    data: Observed
    upper: Piece
    lower: Piece  # of -X

    def shares(self, x: Floats) -> tuple[Floats, Floats]:
        """P(X <= x) and P(X > x), each with all its digits in its own tail."""
        above = self.data.share_of_top[self.data.entries_above(self._as_stored(x))]
        high = self.upper.grid.edge(x)
        low = -Grid(self.lower.grid.step, -self.lower.grid.anchor).edge(x)
        above = np.where(high > self.upper.threshold, self.upper.survival(high), above)
        above = np.where(np.isnan(x), np.nan, above)
        in_lower = low > self.lower.threshold
        below = np.where(in_lower, self.lower.survival(low), 1 - above)
        return below, np.where(in_lower, 1 - below, above)

    def _as_stored(self, x: Floats) -> Floats:
        """A value in single precision stands for the level that it was written as."""
        single = x.astype(np.float32).astype(np.float64)
        return np.where((np.abs(x) < 2**24) & self.data.holds(single), single, x)

    @cached_property
    def is_discrete(self) -> bool:
        """Whether the values lie on a coarse grid, or are whole numbers that mostly repeat."""
        values = self.data.values
        repeat = 2 * (np.count_nonzero(np.diff(values)) + 1) <= self.data.ends[-1]
        return bool(self.upper.step or self.lower.step or (repeat and (values % 1 == 0).all()))

    def quantile(self, below: Floats, above: Floats) -> Floats:
        """Return the level with these shares on its two sides."""
        if self.is_discrete:
            levels = self._with_tails(self.data.value_at(above), below, above, rounds=True)
        else:
            levels = self._with_tails(self.data.upper_quantile(above), below, above, rounds=False)
        return np.where((below >= 0) & (above >= 0), levels, np.nan)

    def draw(self, below: Floats) -> Floats:
        """Turn uniform numbers into values as they would be recorded, with no interpolation."""
        above = 1 - below
        return self._with_tails(self.data.value_at(above), below, above, rounds=True)

    def _with_tails(self, body: Floats, below: Floats, above: Floats, rounds: bool) -> Floats:
        # Interpolation must not carry a level in the body past a threshold.
        levels = np.asarray(np.clip(body, -self.lower.threshold, self.upper.threshold))
        for sign, piece, survival in ((-1, self.lower, below), (1, self.upper, above)):
            beyond = survival < piece.share
            fitted = piece.level(np.asarray(survival)[beyond])
            levels[beyond] = sign * (piece.grid.rounded(fitted) if rounds else fitted)
        return levels

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the variance."""
        values = self.data.values
        in_body = (values <= self.upper.threshold) & (-values <= self.lower.threshold)
        shares, means, within = self.data.masses[in_body], values[in_body], 0.0
        for sign, piece in ((1, self.upper), (-1, self.lower)):
            if piece.share:
                mean, variance = piece.moments()
                shares, means = np.append(shares, piece.share), np.append(means, sign * mean)
                within += piece.share * variance
        # Rounding must not push the mean of a constant group off its value.
        mean = float(np.clip(shares @ means, means.min(), means.max()))
        return mean, within if within == np.inf else within + float(shares @ (means - mean) ** 2)


@dataclass(frozen=True, kw_only=True)
class Parts(Result):
    """An object for each group."""

    observed: Any = ABSENT
    piece: Any = ABSENT


def observed(sample: Sample, options: Options) -> Parts:
    """Return the values as the estimators read them."""
    top, years = sample.top(int(sample.n.max())), years_per_value(sample, options)
    censored = np.zeros(top.values.shape, bool) if top.censored is None else top.censored
    tables: Any = top.values, top.each, top.amounts(), sample.masses, censored
    groups = np.empty(len(sample), object)
    for group, held in enumerate(sample.held):
        own: Any = (*(table[group, :held] for table in tables), sample.is_uneven)
        own = (*own, float(years[group]))
        groups[group] = Observed(*own)
    return Parts(observed=groups)


def piece(interval: TailInterval, sample: Sample, options: Options) -> Parts:
    """Return the fit on which the quantiles rest."""
    tail, groups = interval.fit(sample, options), np.empty(len(sample), object)
    table = np.c_[tail.threshold, tail.shape, tail.scale, tail.share, *tail.grid]
    for group, numbers in enumerate(table.tolist()):
        groups[group] = Piece() if tail.bounded[group] else Piece(*numbers)
    refuted = is_refuted_somewhere(sample, tail, options) & (tail.status != Status.INFINITE)
    status = np.where(refuted, Status.POOR_FIT, tail.status)
    return replace(tail.describe().extended(Parts), piece=groups, status=status)
