"""A test of whether two arms have the same tail up to its scale.

If they do, and one is rescaled, then for every j

    (its count among the j largest values of both) ~ Binomial(j, its share of all values).

The test takes the least p-value over j. The scales are matched at a quantile well below those
values. Real data pile up at popular values, which the slightest error in the scale would sort by
arm, so the match allows for its own error. See docs/methods/comparisons.md.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from tailaccessor.numerics import cancellation
from tailaccessor.numerics.arrays import Floats
from tailaccessor.samples.sample import Sample

# With so many quantiles, neighbouring ranks differ by under a tenth, up to a few million values.
_POINTS = 160
# Each arm's share of values beyond the matching point may be off by so many standard errors.
_ALLOWED = 1.0
# This level for the least p-value of each side gives about 1% for the whole test.
_LEVEL = 0.003
# Rescaled values that differ only by rounding count as equal.
_TIE = 1 - 1e-9


@dataclass(frozen=True)
class TailQuantiles:
    """Some of an arm's values of ``sign * X`` above 0, from the largest down."""

    values: Floats
    shares: Floats  # of all those values, that come before each
    sizes: Floats  # how many values of equal weight all of them are worth, for that share
    count: int

    @classmethod
    def of_each(cls, sample: Sample, sign: int) -> list["TailQuantiles"]:
        """Return the tail quantiles of each group."""
        counts = sample.count_beyond(np.zeros(len(sample)), sign)
        top, tail_quantiles = sample.top(int(counts.max()), sign), []
        for group, count in enumerate(counts.tolist()):
            cancellation.check()
            ranks = np.unique(np.geomspace(1, max(count, 1), _POINTS).astype(np.int64)) - 1
            own, places = top.take(slice(group, group + 1)), np.r_[ranks, count]
            amounts = squares = places * 1.0
            if own.weights is not None:
                running = (np.r_[0, np.cumsum(own.amounts(power))] for power in (1, 2))
                amounts, squares = (
                    np.interp(places, np.r_[0, own.ends[0]], one) for one in running
                )
            entries = ranks if own.copies is None else np.searchsorted(own.ends[0], ranks, "right")
            values = own.values[0].take(entries, mode="clip") if count else np.zeros(1)
            # Where nothing comes before, the next quantile tells how much a value weighs.
            sizes = (
                amounts[-1] * np.r_[amounts[1], amounts[1:-1]] / np.r_[squares[1], squares[1:-1]]
            )
            tail_quantiles.append(cls(values, amounts[:-1] / amounts[-1], sizes, count))
        return tail_quantiles

    def matching_point(self, share: float, side: int, design_effect: float) -> float:
        """Return the most (1) or the least (-1) that the value with that share above it may be."""
        error = np.sqrt(design_effect * share / np.interp(share, self.shares, self.sizes))
        point = np.searchsorted(self.shares, share - side * _ALLOWED * error) - (side > 0)
        return float(self.values.take(point, mode="clip"))


def differ(first: TailQuantiles, second: TailQuantiles, design_effect: float) -> bool:
    """Tell whether either arm has too many of the largest values, allowing for dependence."""
    if min(first.count, second.count) < 2:
        return False
    pairs = (first, second), (second, first)
    return any(_least_pvalue(*pair, design_effect) < _LEVEL for pair in pairs)


def _least_pvalue(heavy: TailQuantiles, light: TailQuantiles, design_effect: float) -> float:
    # Twice the usual tail of the smaller arm.
    share = min(2 * min(heavy.count, light.count) ** (-1 / 3), 0.5)
    scale = heavy.matching_point(share, 1, design_effect) / light.matching_point(
        share, -1, design_effect
    )
    points = np.flatnonzero((heavy.shares > 0) & (heavy.shares < share))
    below = np.searchsorted(-light.values, -_TIE * heavy.values[points] / scale, "right")
    beyond = np.r_[light.shares, 1.0][below]
    sizes = heavy.sizes[points], np.interp(heavy.shares[points], light.shares, light.sizes)
    own, others = heavy.shares[points] * sizes[0] / design_effect, beyond * sizes[1] / design_effect
    pvalues = scipy.special.betainc(own, others + 1, sizes[0] / (sizes[0] + sizes[1]))
    return float(pvalues.min(initial=1.0))
