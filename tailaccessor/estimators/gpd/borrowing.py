"""Tails whose shape is borrowed from all rows. Each row keeps a scale of its own.

A census first gives all rows one tail fraction, since a shape depends on where the tail begins.
The rows' likelihoods then give a prior for the shape, and each row has a posterior under it.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from tailaccessor.core.arrays import Bools, Floats, Ints, at_column
from tailaccessor.core.options import MIN_EXCESSES, Options
from tailaccessor.core.sample import Sample, default_count
from tailaccessor.core.stages import Stage
from tailaccessor.core.status import Status
from tailaccessor.core.top import Top
from tailaccessor.estimators import dependence, thresholds
from tailaccessor.estimators.gpd import shape_prior
from tailaccessor.estimators.gpd.excesses import Excesses
from tailaccessor.estimators.gpd.likelihood import Fit, fit_gpd, is_out_of_reach
from tailaccessor.estimators.gpd.model import Tail, sides
from tailaccessor.estimators.gpd.posterior import Posterior, ShapeLikelihood
from tailaccessor.estimators.gpd.shape_prior import ShapePrior
from tailaccessor.estimators.rounding import Grid, unround

FEWEST_EXCESSES = 3  # for a scale; the shape is borrowed
_DEPTH = 2  # times the row's own default count: the most that the common fraction may ask of it
_SURE = -1.645  # the score of the 5% point: a status must not depend on `ci`


@dataclass(frozen=True)
class Loan:
    """What all rows together say of the tail of ``sign * X``."""

    sign: int
    fraction: float = 1.0  # of the values that are not 0
    largest: float = np.inf
    typical: float = 0.0  # the mean of the values above 0
    inflation: float = 1.0  # the rows' average: short rows seldom show their own dependence
    prior: ShapePrior | None = None
    rows: int = 0
    excesses: int = 0
    blocks: Mapping[bytes, "Borrowers"] = field(default_factory=dict)  # if they are still at hand


L = TypeVar("L", bound=Loan)


@dataclass(frozen=True)
class Tops:
    """All that is read of a block: its largest values of ``sign * X``, and a few counts."""

    largest: Floats
    wanted: Bools
    nonzero: Ints
    depth: Ints
    placed: Floats | None  # the user's own thresholds
    inflation: Floats

    @classmethod
    def of(cls, sample: Sample, options: Options, sign: int, inflation: Floats) -> "Tops":
        """Deep enough for any fraction that the census may give."""
        wanted = dict(sides(sample, options)).get(sign, np.zeros(len(sample), dtype=bool))
        placed, depth = None, np.minimum(_DEPTH * default_count(sample.n), (sample.n - 1) // 2)
        if options.rule is None:
            placed, depth = thresholds.first_threshold(sample, options, sign)
        largest = sample.largest(int((depth * wanted).max()) + 1, sign).copy()
        return cls(largest, wanted, sample.nonzero, depth, placed, inflation)

    def threshold(self, loan: Loan) -> Floats:
        """The user's, or that of the common fraction; lower if ties leave too few excesses."""
        threshold = self.placed
        if threshold is None:
            k = np.maximum(np.ceil(loan.fraction * self.nonzero - 1e-9), FEWEST_EXCESSES)
            threshold = at_column(self.largest, np.minimum(k.astype(np.int64), self.depth))
            third = self.largest[:, FEWEST_EXCESSES - 1 : FEWEST_EXCESSES]
            past_ties = (self.largest >= third).sum(axis=1) if third.size else self.depth
            tied = (past_ties > k) & (past_ties <= self.depth)
            threshold = np.where(tied, at_column(self.largest, past_ties), threshold)
        return np.where(self.wanted, threshold, np.inf)


@dataclass(frozen=True)
class Borrowers:
    """The tails of a block. Only ``rows`` have enough different excesses to be modelled."""

    threshold: Floats
    every: Excesses
    rows: Ints
    inflation: Floats
    grid: Grid

    @classmethod
    def of(cls, tops: Tops, loan: Loan, options: Options) -> "Borrowers":
        """Place the thresholds."""
        threshold, cap = tops.threshold(loan), options.cap_of(loan.sign)
        grid, largest = Grid.none(len(threshold)), tops.largest
        if options.unrounds:
            held = Sample(
                np.where(np.arange(largest.shape[1]) <= tops.depth[:, None], largest, np.nan)
            )
            count = np.minimum(held.count_beyond(np.nextafter(threshold, -np.inf)), tops.depth)
            grid, threshold, _ = unround(held, options, threshold, count)
        every = Excesses.over(grid.spread(Top(largest), cap).values, threshold, cap)
        varied = every.distinct >= np.minimum(MIN_EXCESSES, every.count / 2)
        rows = np.flatnonzero(
            varied & (every.observed >= FEWEST_EXCESSES) & ~is_out_of_reach(every)
        )
        block = cls(threshold, every, rows, np.maximum(tops.inflation, loan.inflation)[rows], grid)
        return loan.blocks.get(block.key, block) if loan.blocks else block

    @cached_property
    def key(self) -> bytes:
        """Equal for equal blocks, so that the likelihoods which gave the prior can serve again."""
        every = self.every
        parts = (self.threshold, every.y, every.unit, every.censored, self.inflation, *self.grid)
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest()

    @cached_property
    def excesses(self) -> Excesses:
        """Those of the modelled rows."""
        return self.every.take(self.rows)

    @cached_property
    def fit(self) -> Fit:
        """Each modelled row's own."""
        return fit_gpd(self.excesses)

    @cached_property
    def likelihood(self) -> ShapeLikelihood:
        """Of each modelled row's shape."""
        ends = shape_prior.LEAST, shape_prior.MOST
        return ShapeLikelihood.of(self.excesses, self.fit, self.inflation, *ends)

    def posterior(self, loan: Loan) -> tuple[Posterior, Floats]:
        """Of each modelled row, and the priors that the other rows gave it."""
        assert loan.prior is not None
        flat = self.likelihood.flat()
        priors = loan.prior.for_rows(flat)
        return flat.times(shape_prior.density_at(priors, flat.shape)), priors

    def tail(self, sign: int, posterior: Posterior | None, n: Ints) -> Tail:
        """With each row's posterior medians as its fit."""
        size, rows = len(self.threshold), self.rows
        fit, misfit = Fit(*np.full((4, size), np.nan)), is_out_of_reach(self.every)
        status = np.where(misfit, Status.POOR_FIT, Status.LIGHT)
        if posterior is not None:
            shape, scale = posterior.at_scores(np.array([0, _SURE]), np.zeros(2))
            fit.shape[rows], fit.scale[rows] = shape[:, 0], scale[:, 0] / self.excesses.unit
            no_mean = (shape[:, 1] >= 1) & (self.excesses.censored == 0)
            status[rows] = np.select(
                [no_mean, shape[:, 0] > 0], [Status.INFINITE, Status.OK], Status.LIGHT
            )
        unknown, bounded = np.full(size, np.nan), np.isnan(fit.shape)
        return Tail(
            sign,
            self.threshold,
            self.every,
            fit,
            unknown,
            status,
            bounded,
            fit.shape,
            self.grid,
            self.every.count / n,
            misfit,
        )


class _Census(NamedTuple):
    """Sums over rows, and last the largest value."""

    rows: float
    inflation: float
    nonzero: float
    log_nonzero: float  # weighted by the count itself
    positive: float
    positive_sum: float
    largest: float

    def merge(self, other: "_Census") -> "_Census":
        sums = np.add(self[:-1], other[:-1])
        return _Census._make([*sums, max(self.largest, other.largest)])


def _count(sample: Sample, loan: Loan, options: Options) -> tuple[Tops, _Census] | None:
    tails = sides(sample, options)
    if loan.sign not in dict(tails):
        return None
    inflation = dependence.of_clipped_values(sample, options, tails).inflation
    tops = Tops.of(sample, options, loan.sign, inflation)
    nonzero = tops.nonzero[tops.wanted]
    positive = sample.count_beyond(np.zeros(len(sample)), loan.sign)
    rest = sample.n - positive
    means = sample.mean_without(*((0, rest) if loan.sign > 0 else (rest, 0))).mean
    return tops, _Census(
        len(nonzero),
        inflation[tops.wanted].sum(),
        nonzero.sum(),
        (nonzero * np.log(np.maximum(nonzero, 1))).sum(),
        positive.sum(),
        loan.sign * (positive * means).sum(),
        tops.largest[tops.wanted, 0].max(),
    )


def _after_census(census: _Census, loan: L, options: Options) -> L:
    """The fraction is n^(-1/3), where n is the size of the typical value's row."""
    return replace(
        loan,
        fraction=np.exp(-census.log_nonzero / max(census.nonzero, 1) / 3),
        largest=census.largest,
        typical=census.positive_sum / max(census.positive, 1),
        inflation=census.inflation / census.rows,
    )


def _weigh_shapes(tops: Tops, loan: Loan, options: Options) -> tuple[Borrowers, Floats] | None:
    """The summary is the counts of rows and of excesses, and then the evidence."""
    block = Borrowers.of(tops, loan, options)
    if not block.rows.size:
        return None
    evidence = shape_prior.evidence(block.likelihood.flat())
    return block, np.concatenate([[block.rows.size, block.excesses.count.sum()], evidence])


def _after_shapes(total: Floats, loan: L, options: Options) -> L:
    prior = ShapePrior.given(total[2:])
    return replace(loan, rows=int(total[0]), excesses=int(total[1]), prior=prior)


CENSUS = Stage(_count, _Census.merge, _after_census)
SHAPES = Stage(_weigh_shapes, np.add, _after_shapes)
