"""The log-excesses L_i = log(X_i / u) over a threshold u > 0, whose mean is Hill's estimate.

See docs/methods/power_laws.md.
"""

from functools import cached_property

import numpy as np

from tailaccessor.core.options import MIN_EXCESSES, Options
from tailaccessor.estimators import rounding
from tailaccessor.estimators.gpd import piles
from tailaccessor.estimators.gpd.excesses import Excesses, excesses_of
from tailaccessor.numerics.arrays import Bools, Floats, Ints
from tailaccessor.samples.sample import Sample


class LogExcesses:
    """log(X/threshold) of each group's exceedances, descending and padded with zeros.

    ``count`` is their number, and ``size`` how many independent, uncensored ones they are worth.
    """

    def __init__(self, sample: Sample, options: Options, threshold: Floats, depth: Ints) -> None:
        self.grid, threshold, depth = rounding.unround(sample, options, threshold, depth)
        self.sample, self.threshold = sample, threshold
        self.top = self.grid.spread(sample.top(int(depth.max())))
        self.logs: Floats = np.fmax(np.log(self.top.values / threshold[:, None]), 0.0)
        self.logs[~(threshold > 0)] = 0.0
        self.count, self.size = self.plain.count, self.plain.observed
        width = min(self.plain.y.shape[1], self.logs.shape[1])
        self.hill: Floats = self.plain.total(self.logs[:, :width]) / self.size

    @classmethod
    def of_largest(cls, sample: Sample, options: Options, k: Ints) -> "LogExcesses":
        """Return the log-excesses over each group's (k + 1)-th largest value."""
        return cls(sample, options, sample.ranked(k), k)

    @cached_property
    def plain(self) -> Excesses:
        """The plain excesses X - threshold of the same values."""
        return excesses_of(self.top, self.threshold)

    @cached_property
    def flat(self) -> Bools:
        """Whether a group has too few distinct values for any tail to be fitted."""
        return self.plain.distinct < MIN_EXCESSES

    @cached_property
    def bounded(self) -> Bools:
        """Whether a group has too few distinct values, or is piled at a limit."""
        piled = piles.is_piled(self.plain)
        if piled.any():
            piled[piled] = piles.popular_copies(self.sample.take(piled)) == 0
        return self.flat | piled

    @property
    def rounding_design_effect(self) -> Floats:
        """What coarse rounding does to the variance of Hill's estimate.

        Values may have been rounded up or down, so their origin is uncertain by half a step. That
        moves the shape by up to step/(2 threshold) of itself, which counts as two standard errors.
        """
        relative = np.where(self.grid.coarse, self.grid.step / (4 * self.threshold), 0.0)
        design_effect: Floats = 1 + self.size * relative**2
        return design_effect
