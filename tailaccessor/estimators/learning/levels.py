"""Borrowed tails for quantiles and the other quantities that rest on the GPD's fit alone.

A mean is held to the data's sum, which mends a GPD that does not fit. Nothing holds a quantile, and
many rows give a wrong shape narrow limits. So the common threshold rises until the shape settles.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tailaccessor.core import pace
from tailaccessor.core.arrays import Bools, Floats, Ints
from tailaccessor.core.options import MIN_EXCESSES, Options
from tailaccessor.core.results import Result
from tailaccessor.core.sample import Sample
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence
from tailaccessor.estimators.gpd import goodness_of_fit
from tailaccessor.estimators.gpd.intervals import TailInterval
from tailaccessor.estimators.gpd.likelihood_region import likelihood_region
from tailaccessor.estimators.gpd.model import LEVEL_IF_PLACED, Tail, sides
from tailaccessor.estimators.gpd.piles import is_at_limit
from tailaccessor.estimators.gpd.posterior import Posterior
from tailaccessor.estimators.gpd.region import Region
from tailaccessor.estimators.learning import borrowing, frozen, shape_prior
from tailaccessor.estimators.learning.borrowing import BorrowedTail, Borrowers, Extremes, Lent
from tailaccessor.estimators.learning.shape_prior import ShapePrior
from tailaccessor.estimators.learning.stages import Learned, Learning, Stage

_FEWEST = 3.5  # excesses in a typical row; rounded up, one more than its scale needs
_CLEAR = 2.5  # standard errors; over all fractions, a true GPD passes it in a few calls in 100
_SLIGHT = 0.03  # a change of shape that the prior's narrowest spread allows for anyway


@dataclass(frozen=True)
class SettledTail(BorrowedTail):
    """With what these quantities need besides."""

    settled: bool = True  # or the shape still changed at the highest threshold


def _fractions(shared: BorrowedTail, options: Options) -> Floats:
    """The census's fraction and its halves. The user's own threshold does not move."""
    # The fraction n^(-1/3) leaves n^(2/3) excesses, which dependence makes worth fewer.
    room = 1 if options.rule.placed else shared.fraction**-2 / shared.inflation / _FEWEST
    fractions: Floats = shared.fraction / 2.0 ** np.arange(int(np.log2(max(room, 1))) + 1)
    return fractions


def _weigh_fractions(
    extremes: Extremes, shared: BorrowedTail, options: Options
) -> tuple[dict[float, Borrowers], Floats]:
    """The block at each fraction, with its likelihood; and the evidence on the shape at each."""
    blocks = {
        fraction: Borrowers.of(extremes, replace(shared, fraction=fraction), options)
        for fraction in _fractions(shared, options)
    }
    return blocks, np.array([block.evidence() for block in pace.paced(blocks.values())])


def _choose_fraction(evidence: Floats, shared: SettledTail, options: Options) -> SettledTail:
    """The largest fraction whose average shape no smaller one contradicts, by Lepski's method."""
    average, variance = shape_prior.average_shape(evidence)
    allowed = np.sqrt(_CLEAR**2 * variance + _SLIGHT**2)
    contradicted = np.triu(np.abs(average - average[:, None]) > allowed).any(axis=1)
    chosen = int(contradicted.argmin())
    return replace(
        shared,
        fraction=_fractions(shared, options)[chosen],
        prior=ShapePrior.given(evidence[chosen]),
        settled=chosen == 0 or chosen < len(evidence) - 1,
    )


LEARNING = Learning(
    SettledTail, (borrowing.CENSUS, Stage(_weigh_fractions, np.add, _choose_fraction)), kept=1
)


@dataclass(frozen=True, kw_only=True)
class _TailWithPriors(Tail):
    """It keeps what the posterior is made of, since each quantity has its own inflation."""

    block: Borrowers
    lent: Lent
    alone: Bools  # the rows that borrow nothing


def _fit(learned: Learned, sample: Sample, options: Options) -> Tail:
    shared, blocks = learned.tails[1], learned.states.get(1)
    if blocks is None:
        inflation = dependence.of_clipped_values(sample, options, sides(sample, options)).inflation
        block = Borrowers.of(Extremes.of(sample, options, 1, inflation), shared, options)
    else:
        block = blocks[shared.fraction]
    if not block.rows.size:
        return block.tail(sample, 1, None)
    # A few heavy rows decide such a tail's shape, and the light rows beyond them may have another.
    alone = sample.fewest_in_tail() > 0
    lent = block.posterior(shared, alone)
    tail = block.tail(sample, 1, lent.posterior)
    pvalue = goodness_of_fit.anderson_darling(block.excesses, block.fit)
    rejected = (pvalue < LEVEL_IF_PLACED) & (block.excesses.distinct >= MIN_EXCESSES)
    tail.misfit[block.rows] = rejected | (not shared.settled)
    tail.status[tail.misfit & (tail.status == Status.OK)] = Status.POOR_FIT
    at_limit = is_at_limit(block.every)
    tail.status[at_limit], tail.bounded[at_limit] = Status.LIGHT, True
    return _TailWithPriors(**vars(tail), block=block, lent=lent, alone=alone)


def _posterior(tail: Tail, rows: Ints, inflation: Floats, most: float) -> Posterior:
    assert isinstance(tail, _TailWithPriors)
    block = tail.block
    own = np.searchsorted(block.rows, rows)
    flat = block.likelihood_of(own, np.maximum(inflation, block.inflation[own]), most).flat()
    return flat.times(shape_prior.density_at(tail.lent.priors[own], flat.shape))


def _region(tail: Tail, rows: Ints, z: float, inflation: Floats) -> Region:
    assert isinstance(tail, _TailWithPriors)
    block, own = tail.block, np.searchsorted(tail.block.rows, rows)
    whole = tail.lent.posterior.region(z)
    region = Region(whole.shape[own], whole.scale[own], whole.smooth[own])
    # That posterior serves, unless dependence matters more to this quantity than to the fit.
    if (anew := np.flatnonzero(inflation > block.inflation[own])).size:
        wider = _posterior(tail, rows[anew], inflation[anew], shape_prior.MOST).region(z)
        region.shape[anew], region.scale[anew] = wider.shape, wider.scale
    if not (alone := np.flatnonzero(tail.alone[rows])).size:
        return region
    own = own[alone]
    drop = z**2 * inflation[alone] / 2
    return region.joined(
        alone, likelihood_region(block.excesses.take(own), block.fit.take(own), drop)
    )


def _region_given_a_mean(tail: Tail, rows: Ints, z: float, inflation: Floats) -> Region:
    below_pole = _posterior(tail, rows, inflation, 1.0)
    return below_pole.times(1 - np.maximum(below_pole.shape, 0)).region(z)


def with_borrowed_tail(
    estimator: Callable[[TailInterval, Sample, Options], Result],
    learned: Learned,
    sample: Sample,
    options: Options,
) -> Result:
    """Any quantity that rests on the fit of the upper tail and on its plausible parameters."""
    shared = learned.tails[1]
    tail = _fit(learned, sample, options)
    interval = TailInterval(_region, given_a_mean=_region_given_a_mean, fit=lambda *_: tail)
    result = estimator(interval, sample, options)
    if not shared.frozen:
        return result
    doubt = frozen.doubt_of_the_size(sample, shared)
    if isinstance(tail, _TailWithPriors):
        borrows = ~tail.alone[tail.block.rows]
        doubt[tail.block.rows] += np.where(borrows, frozen.doubt_of_the_shape(tail.lent), 0.0)
    return frozen.with_doubt(result, doubt)
