"""Borrowed mean excesses, held to the data so that the rows add up to the data's sum.

A row's posterior gives its mean excess, limited at the largest value in all rows. Then:

1. A row whose largest value does not suit that posterior overrules it with its own mean excess.
2. One factor makes the other rows right on average, which mends the GPD's misfit.
3. What is still missing from the sum goes to the rows in proportion to their variances, so that
   the luck of a row with large values does not pass to rows with small ones.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy

from tailaccessor.core.arrays import Bools, Floats
from tailaccessor.core.options import Options
from tailaccessor.estimators.gpd import distribution, shape_prior
from tailaccessor.estimators.gpd.borrowing import Borrowers, Loan
from tailaccessor.estimators.gpd.likelihood import MAX_POSITION
from tailaccessor.estimators.gpd.posterior import QUADRATURE, Posterior

# How many excesses the model expects beyond the largest one is a unit exponential variable if the
# model holds. If the tail ends early, it is taken to be this many times as large.
_IF_ENDED = 4.0
_SHARES = np.linspace(0.01, 0.99, 50)  # of rows whose tail ends early
_SHARE_PRIOR = 3 * np.log1p(-_SHARES)  # as if three rows had shown that theirs does not
_FREAK = 1e-3  # the chance that any row of sound data has so large a value
_OVERFLOWS = 1e140  # a mean excess whose square could not be added to those of the other rows
_MOST_ENDED = 0.999  # if all tails end early, the calibration still has something to go by


@dataclass(frozen=True)
class MeanLoan(Loan):
    """With what means need besides."""

    ended: float = 0.0  # the share of rows whose tail ends early
    factor: float = 1.0
    tilt: float = 0.0  # of the third step: a mean excess e is multiplied by rest (1 + tilt e)
    rest: float = 1.0
    level: tuple[float, float] = (1.0, 1.0)  # the limits of `factor`, as multiples of it
    means: Mapping[bytes, "MeanExcesses"] = field(default_factory=dict)  # as `blocks`


@dataclass(frozen=True)
class MeanExcesses:
    """Of the modelled rows of a block."""

    block: Borrowers
    limit: Floats
    modelled: Floats
    beyond: Floats  # how many excesses the model expects beyond the largest
    foreseen: Floats  # the same under the other rows' shapes, which that value cannot bend

    @classmethod
    def of(
        cls, block: Borrowers, posterior: Posterior, priors: Floats, loan: Loan
    ) -> "MeanExcesses":
        """The posterior's geometric mean, which suits errors that are judged as ratios."""
        excesses, (shape, scale) = block.excesses, posterior.points()
        reach = excesses.unit * np.exp(MAX_POSITION)  # a code such as 1e99 would overflow
        limit = np.minimum(loan.largest - block.threshold[block.rows], reach)[:, None]
        modelled = np.exp(np.log(distribution.mean_excess(shape, scale, limit)) @ QUADRATURE)
        survival = np.exp(-distribution.hazard(shape, excesses.unit[:, None] / scale))
        at_grid = np.exp(-distribution.hazard(posterior.shape, np.exp(-posterior.log_scales[1])))
        lent = shape_prior.of_relatives(priors, posterior.shape)
        chances = np.array([survival @ QUADRATURE, (at_grid * lent).sum(axis=1)])
        counts = np.where(excesses.censored > 0, 1.0, chances * excesses.count / block.inflation)
        return cls(block, limit, modelled, *counts)

    @property
    def values(self) -> Floats:
        """The excesses in the data's units, padded with zeros."""
        return self.block.excesses.y * self.block.excesses.unit[:, None]

    @property
    def observed(self) -> Floats:
        """The sample's own mean excess."""
        total: Floats = self.values.sum(axis=1)
        return total / self.block.excesses.count

    @property
    def log_odds_of_an_end(self) -> Floats:
        """The log-likelihood ratio of a tail that ends early to one that does not."""
        ratio: Floats = self.beyond * (1 - 1 / _IF_ENDED) - np.log(_IF_ENDED)
        return ratio

    def is_freak(self, loan: Loan) -> Bools:
        """Whether the largest value is far beyond anything that the other rows foresee."""
        return (self.foreseen * loan.rows < _FREAK) | (self.modelled > _OVERFLOWS)

    def own_weight(self, loan: MeanLoan) -> Floats:
        """The probability that the row's tail ends early, or that its largest value is a freak."""
        ended = scipy.special.expit(self.log_odds_of_an_end + scipy.special.logit(loan.ended))
        return np.where(self.is_freak(loan), 1.0, np.minimum(ended, _MOST_ENDED))

    def calibrated(self, loan: MeanLoan) -> tuple[Floats, Floats]:
        """After the second step, and after the third."""
        own = self.own_weight(loan)
        kept, lent = own * self.observed, (1 - own) * loan.factor * self.modelled
        return kept + lent, kept + lent * loan.rest * (1 + loan.tilt * self.modelled)


def weigh_ends(block: Borrowers, loan: Loan, options: Options) -> tuple[MeanExcesses, Floats]:
    """The summary is the log-likelihood of each of _SHARES."""
    means = MeanExcesses.of(block, *block.posterior(loan), loan)
    each = np.logaddexp(np.log1p(-_SHARES), np.log(_SHARES) + means.log_odds_of_an_end[:, None])
    return means, each.sum(axis=0)


def after_ends(loglik: Floats, loan: MeanLoan, options: Options) -> MeanLoan:
    """The posterior mean of the share."""
    return replace(loan, ended=scipy.special.softmax(loglik + _SHARE_PRIOR) @ _SHARES)


def keep_means(means: list[MeanExcesses], loan: MeanLoan) -> MeanLoan:
    """They and their blocks do not change in the later stages."""
    blocks = {one.block.key: one.block for one in means}
    return replace(loan, blocks=blocks, means={one.block.key: one for one in means})


class Totals(NamedTuple):
    """Sums over the excesses that are calibrated, and last the largest mean excess."""

    excesses: float
    ratio: float  # of the observed to the modelled
    observed: float
    modelled: float
    squares: float
    largest: float

    @classmethod
    def of(cls, means: MeanExcesses, loan: MeanLoan) -> "Totals":
        """Of one block."""
        weight = (1 - means.own_weight(loan)) * means.block.excesses.count
        observed, modelled = means.observed, np.minimum(means.modelled, _OVERFLOWS)
        terms = np.array([observed / modelled, observed, modelled, modelled**2])
        return cls._make([weight.sum(), *(terms @ weight), modelled.max()])

    def merge(self, other: "Totals") -> "Totals":
        """Of both sets of rows."""
        return Totals._make([*np.add(self[:-1], other[:-1]), max(self.largest, other.largest)])

    def calibrate(self, loan: MeanLoan) -> MeanLoan:
        """The tilt takes at most half from any row, and ``rest`` then closes the gap."""
        if not self.excesses:
            return loan
        factor = self.ratio / self.excesses
        wanted = self.observed / factor
        tilt = max((wanted - self.modelled) / self.squares, -0.5 / self.largest)
        rest = wanted / (self.modelled + tilt * self.squares)
        return replace(loan, factor=factor, tilt=tilt, rest=rest)
