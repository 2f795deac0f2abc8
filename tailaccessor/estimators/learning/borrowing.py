"""Tails whose shape is borrowed from all rows. Each row keeps a scale of its own.

A census first gives all rows one tail fraction, since a shape depends on where the tail begins.
The rows' likelihoods then give a prior for the shape, and each row has a posterior under it.
"""

import operator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from tailaccessor.core.arrays import Bools, Floats, Ints
from tailaccessor.core.options import MIN_EXCESSES, Options
from tailaccessor.core.sample import Sample, default_count
from tailaccessor.core.status import Status, first_that_holds
from tailaccessor.core.tallied import sample_of_top
from tailaccessor.core.top import Top
from tailaccessor.estimators import dependence, thresholds
from tailaccessor.estimators.gpd import freaks
from tailaccessor.estimators.gpd.excesses import Excesses, excesses_of
from tailaccessor.estimators.gpd.likelihood import Fit, fit_gpd
from tailaccessor.estimators.gpd.model import Tail, sides
from tailaccessor.estimators.gpd.posterior import Posterior, ShapeLikelihood
from tailaccessor.estimators.learning import censoring, shape_prior
from tailaccessor.estimators.learning.shape_prior import ShapePrior
from tailaccessor.estimators.learning.stages import SharedTail, Stage, is_out_of_reach
from tailaccessor.estimators.rounding import Grid, unround

FEWEST_EXCESSES = 3  # for a scale; the shape is borrowed
_DEPTH = 2  # times the row's own default count: the most that the common fraction may ask of it
# A new row's median is unusual beyond this many of the learned rows' deviations, and this factor.
_DEVIATIONS, _GROWTH = 4.0, 5.0
_MOST_FREAKS = 4  # more could be all that is read of a short row with a larger scale
SURE = -1.645  # the score of the 5% point: a status must not depend on `ci`


@dataclass(frozen=True)
class BorrowedTail(SharedTail):
    """Where all rows' tails begin, and a prior for their shapes."""

    fraction: float = 1.0  # of the values that are not 0
    largest: float = np.inf  # that is no freak
    typical: float = 0.0  # the mean of the values above 0
    inflation: float = 1.0  # the rows' average: short rows seldom show their own dependence
    prior: ShapePrior | None = None
    rows: int = 0
    excesses: int = 0
    cut_short: bool = False  # whether some excess is censored, so that real ones pass `largest`
    usual: tuple[float, float] = (0.0, 0.0)  # where a row's median of the values above 0 may lie
    frozen: bool = False  # it was learned from other rows than those that it now serves


Borrowed = TypeVar("Borrowed", bound=BorrowedTail)


@dataclass(frozen=True)
class Extremes:
    """All that is read of a block: its largest values of ``sign * X``, and a few counts."""

    top: Top
    wanted: Bools
    nonzero: Ints
    depth: Ints
    placed: Floats | None  # the user's own thresholds
    inflation: Floats
    mean_weight: Floats
    fewest: Ints

    @classmethod
    def of(cls, sample: Sample, options: Options, sign: int, inflation: Floats) -> "Extremes":
        """Deep enough for any fraction that the census may give."""
        wanted = dict(sides(sample, options)).get(sign, np.zeros(len(sample), dtype=bool))
        if options.rule.placed:
            placed, depth = thresholds.first_threshold(sample, options, sign)
        else:
            most = np.minimum(_DEPTH * default_count(sample.n), (sample.n - 1) // 2)
            placed, depth = None, sample.rank_leaving(most, sign)
        # A copy, since a view would keep the whole block in memory.
        top = sample.top(int((depth * wanted).max()), sign).take(np.arange(len(sample)))
        return cls(
            top,
            wanted,
            sample.nonzero,
            depth,
            placed,
            inflation,
            sample.mean_weight,
            sample.fewest_in_tail(sign),
        )

    def threshold(self, fraction: float) -> Floats:
        """The user's, or that of the common fraction; lower if ties leave too few excesses."""
        threshold, top = self.placed, self.top
        if threshold is None:
            k = np.maximum(np.ceil(fraction * self.nonzero - 1e-9), FEWEST_EXCESSES)
            rank = np.maximum(top.rank_leaving(k.astype(np.int64)), self.fewest)
            third = top.at(top.rank_leaving(np.full(len(k), FEWEST_EXCESSES - 1)))
            past_ties = top.total(top.values >= third[:, None])
            tied = (past_ties > rank) & (past_ties <= self.depth)
            threshold = top.at(np.where(tied, past_ties, np.minimum(rank, self.depth)))
        return np.where(self.wanted, threshold, np.inf)


class Lent(NamedTuple):
    """The rows' posteriors, the priors that other rows gave them, and what they say alone."""

    posterior: Posterior
    priors: Floats
    flat: Posterior


@dataclass(frozen=True)
class Borrowers:
    """The tails of a block. Only ``rows`` have enough different excesses to be modelled."""

    threshold: Floats
    every: Excesses
    grid: Grid
    cut_off: Bools
    cap: float | None
    rows: Ints
    inflation: Floats
    units: Floats  # that an excess stands for, if its weight in the likelihood is 1
    has_freak: Bools  # a value that the largest ones of all rows together do not foresee

    @classmethod
    def of(cls, extremes: Extremes, shared: BorrowedTail, options: Options) -> "Borrowers":
        """Place the thresholds."""
        top, threshold = extremes.top, extremes.threshold(shared.fraction)
        grid, cap = Grid.none(len(threshold)), options.cap_of(shared.sign)
        if options.models_ties:
            held = sample_of_top(top.first(extremes.depth + 1))
            count = np.minimum(held.count_beyond(np.nextafter(threshold, -np.inf)), extremes.depth)
            grid, threshold, _ = unround(held, options, threshold, count)
        every = excesses_of(grid.spread(top, cap), threshold, cap)
        varied = every.distinct >= np.minimum(MIN_EXCESSES, every.seen / 2)
        rows = np.flatnonzero(varied & (every.exact >= FEWEST_EXCESSES) & ~is_out_of_reach(every))
        inflation, units = np.maximum(extremes.inflation, shared.inflation), extremes.mean_weight
        if top.weights is not None:
            units = units * top.total(top.weights * (top.values > threshold[:, None])) / every.size
        cut_off = top.is_cut_off(cap)
        has_freak = (top.values[rows, 0] > shared.largest) & (not shared.frozen)
        return cls(
            threshold, every, grid, cut_off, cap, rows, inflation[rows], units[rows], has_freak
        )

    @cached_property
    def excesses(self) -> Excesses:
        """Those of the modelled rows."""
        return self.every.take(self.rows)

    @cached_property
    def room(self) -> Floats | None:
        """From their thresholds up to the cap."""
        return None if self.cap is None else self.cap - self.threshold[self.rows]

    @property
    def capped(self) -> Bools:
        """Whether their largest values lie at the cap."""
        return self.excesses.unit >= (np.inf if self.room is None else self.room)

    @cached_property
    def fit(self) -> Fit:
        """Each modelled row's own."""
        return fit_gpd(self.excesses)

    @cached_property
    def likelihood(self) -> ShapeLikelihood:
        """Of each modelled row's shape."""
        return self.likelihood_of(np.arange(len(self.rows)), self.inflation, shape_prior.MOST)

    def likelihood_of(self, some: Ints, inflation: Floats, most: float) -> ShapeLikelihood:
        """Of some modelled rows, for shapes up to ``most``."""
        excesses, room = self.excesses.take(some), None if self.room is None else self.room[some]
        plain = ShapeLikelihood.of(
            excesses, self.fit.take(some), inflation, shape_prior.LEAST, most
        )
        return plain.plus(partial(censoring.correction, excesses, room))

    def evidence(self) -> Floats:
        """What the rows without a freak say of the prior."""
        if not self.rows.size:
            return shape_prior.no_evidence()
        return shape_prior.evidence(self.likelihood.flat(with_scales=False), ~self.has_freak)

    def posterior(self, shared: BorrowedTail, alone: Bools | None = None) -> Lent:
        """Of each modelled row. Those that stand ``alone`` borrow nothing."""
        assert shared.prior is not None
        flat = self.likelihood.flat()
        priors = shared.prior.for_rows(flat, ~self.has_freak)
        priors = priors if alone is None else shape_prior.unless(priors, alone[self.rows])
        return Lent(flat.times(shape_prior.density_at(priors, flat.shape)), priors, flat)

    def tail(self, sample: Sample, sign: int, posterior: Posterior | None) -> Tail:
        """With each row's posterior medians as its fit."""
        size, rows = len(self.threshold), self.rows
        fit, no_mean = Fit(*np.full((4, size), np.nan)), np.zeros(size, dtype=bool)
        if posterior is not None:
            shape, scale = posterior.at_scores(np.array([0, SURE]), np.zeros(2))
            fit.shape[rows], fit.scale[rows] = shape[:, 0], scale[:, 0] / self.excesses.unit
            no_mean[rows] = (shape[:, 1] >= 1) & ~self.capped
        bounded, misfit = np.isnan(fit.shape), is_out_of_reach(self.every)
        status = first_that_holds(
            (bounded & self.cut_off, Status.TOO_FEW),
            (misfit, Status.POOR_FIT),
            (no_mean, Status.INFINITE),
            (~(fit.shape > 0), Status.LIGHT),
        )
        return Tail(
            sign=sign,
            threshold=self.threshold,
            excesses=self.every,
            fit=fit,
            pvalue=np.full(size, np.nan),
            status=status,
            bounded=bounded,
            first_shape=fit.shape,
            grid=self.grid,
            misfit=misfit,
            share=sample.share_of_top(self.every.count, sign),
        )


class _Census(NamedTuple):
    """Sums over rows, and last their largest values."""

    rows: float
    inflation: float
    nonzero: float
    log_nonzero: float  # weighted by the count itself
    positive: float
    positive_sum: float
    medians: float  # the rows that have one, of the values above 0
    log_median: float
    log_median_squared: float
    largest: Floats

    def merge(self, other: "_Census") -> "_Census":
        sums = np.add(self[:-1], other[:-1])
        return _Census._make([*sums, _largest(np.r_[self.largest, other.largest])])


def _largest(values: Floats) -> Floats:
    """Those that tell a freak, in descending order."""
    values = values[values == values]
    count = min(freaks.DEPTH + 1, len(values))
    return -np.sort(np.partition(-values, count - 1)[:count])


def _count(
    sample: Sample, shared: BorrowedTail, options: Options
) -> tuple[Extremes, _Census] | None:
    tails, sign = sides(sample, options), shared.sign
    if sign not in dict(tails):
        return None
    inflation = dependence.of_clipped_values(sample, options, tails).inflation
    extremes = Extremes.of(sample, options, sign, inflation)
    nonzero = extremes.nonzero[extremes.wanted]
    positive = sample.count_beyond(np.zeros(len(sample)), sign)
    rest = sample.n - positive
    means = sample.mean_without(*((0, rest) if sign > 0 else (rest, 0))).mean
    log_medians = np.log(sample.ranked(positive // 2, sign)[positive > 0])
    return extremes, _Census(
        len(nonzero),
        inflation[extremes.wanted].sum(),
        nonzero.sum(),
        (nonzero * np.log(np.maximum(nonzero, 1))).sum(),
        positive.sum(),
        sign * (positive * means).sum(),
        len(log_medians),
        log_medians.sum(),
        (log_medians**2).sum(),
        _largest(extremes.top.laid_out(freaks.DEPTH + 1)[extremes.wanted]),
    )


def _after_census(census: _Census, shared: Borrowed, options: Options) -> Borrowed:
    """The fraction is n^(-1/3), where n is the size of the typical value's row."""
    centre, square = np.divide((census.log_median, census.log_median_squared), census.medians)
    reach = _DEVIATIONS * np.sqrt(max(square - centre**2, 0.0)) + np.log(_GROWTH)
    low, high = np.nan_to_num(np.exp([centre - reach, centre + reach])).tolist()
    largest = float(freaks.sound_maximum(census.largest[None, :], _MOST_FREAKS)[0])
    # A code such as 1e30 leaves only its rounding error in the sum, which must not be negative.
    surplus = np.maximum(census.largest - largest, 0.0).sum() * (1 - 1e-14)
    typical = min((census.positive_sum - surplus) / max(census.positive, 1), max(largest, 0.0))
    return replace(
        shared,
        usual=(low, high),
        fraction=np.exp(-census.log_nonzero / max(census.nonzero, 1) / 3),
        largest=largest,
        typical=typical,
        inflation=census.inflation / census.rows,
    )


def _weigh_shapes(
    extremes: Extremes, shared: BorrowedTail, options: Options
) -> tuple[Borrowers, Floats] | None:
    """The summary is the counts of rows, of excesses and of those cut short; then the evidence."""
    block = Borrowers.of(extremes, shared, options)
    if not block.rows.size:
        return None
    counts = block.rows.size, block.excesses.count.sum(), block.excesses.cut_short(block.room).sum()
    return block, np.concatenate([counts, block.evidence()])


def _after_shapes(total: Floats, shared: Borrowed, options: Options) -> Borrowed:
    rows, excesses, cut_short = map(int, total[:3])
    prior = ShapePrior.given(total[3:])
    return replace(shared, rows=rows, excesses=excesses, cut_short=cut_short > 0, prior=prior)


CENSUS = Stage(_count, _Census.merge, _after_census)
SHAPES = Stage(_weigh_shapes, operator.add, _after_shapes)
