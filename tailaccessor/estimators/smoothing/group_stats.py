"""What smoothing and alerts know of a group, and the scale on which they model it.

Neither reads the group's values. They take any statistic, such as a mean, that comes with a
standard error and with a precise measure of the group's level, which is called its body. In small
area estimation, these would be the direct estimates. The scale is arcsinh(x/c) (Burbidge, Magee and
Robb 1988), which is a logarithm far from 0 and a straight line near it.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np

from tailaccessor.core.results import ABSENT, Result
from tailaccessor.numerics.arrays import Fields, Floats, Ints

# A relative error below this is rounding, and counts as none.
ROUNDING = 1e-9
# At least this share of a statistic's variance is taken to be independent of its body's error, so
# that a difference of two noisy variances never claims an exact tail.
LEAST_TAIL_SHARE = 0.1
# For values of both signs, c is this multiple of the usual mean of the rarer sign's part. The scale
# is then nearly straight wherever that part could carry the statistic across 0.
BEND_FACTOR = 4


@dataclass(frozen=True, kw_only=True)
class GroupStats(Result):
    """A group's own result, with the inputs of the model. Each array has an entry for each group.

    Amounts are in the data's units. A group that is too short for a tail has NaN for its
    ``statistic_se``: it is then smoothed, but has no part in the prior of longer ones.
    """

    statistic: Floats = ABSENT  # the direct estimate, under a borrowed tail
    statistic_se: Floats = ABSENT  # without the error that all groups have in common
    sample_statistic: Floats = ABSENT  # the same without any model, such as the sample mean
    robust_statistic: Floats = ABSENT  # that with its few most extreme values capped, for alerts
    design_effect: Floats = ABSENT  # of the group's weights and clusters, for alerts
    # The factor in the variances that is due to more serial dependence than usual, for alerts.
    serial_effect: Floats = ABSENT
    body: Floats = ABSENT  # a winsorized mean
    body_se: Floats = ABSENT
    slope_on_body: Floats = ABSENT  # the regression of the statistic's error on the body's
    common_error_down: Floats = ABSENT  # the error that all groups share, as a distance to a limit
    common_error_up: Floats = ABSENT
    extra_error: Floats = ABSENT  # a distance that other groups cannot lessen, as from buckets
    least: Floats = ABSENT  # the group's own values refute a statistic below this
    most: Floats = ABSENT  # or above this
    units: Floats = ABSENT  # of the population that the group's values stand for
    nonzero: Floats = ABSENT  # how many of them are not 0
    negative_part: Floats = ABSENT  # the mean of max(-X, 0)

    @classmethod
    def of(cls, table: Fields, groups: Ints | slice = slice(None)) -> Self:
        """Read the statistics of the chosen groups from a table of fields."""
        return cls(**{name: table[name][groups] for name in ("estimate", *GROUP_STATS)})

    def widened(self, down: Floats, up: Floats) -> Self:
        """Widen the limits, and also keep the further error, since smoothing makes new limits."""
        kept = np.hypot(np.nan_to_num(self.extra_error), np.maximum(down, up))
        return replace(super().widened(down, up), extra_error=kept)


GROUP_STATS = tuple(one.name for one in fields(GroupStats)[len(fields(Result)) :])


class Scale(NamedTuple):
    """The transformation g(x) = arcsinh(x/c), where c is ``bend``."""

    bend: Floats | float

    def to(self, x: Floats) -> Floats:
        """Return g(x)."""
        return np.arcsinh(x / self.bend)

    def back(self, scaled: Floats) -> Floats:
        """Return the x with g(x) = ``scaled``."""
        return self.bend * np.sinh(scaled)

    def unit(self, x: Floats) -> Floats:
        """Return 1/g'(x): what a step of 1 on the scale is, in the data's units."""
        return np.hypot(x, self.bend)

    def variance(self, x: Floats, se: Floats) -> Floats:
        """Return the variance of g(x) as for a lognormal x, which a large se raises little."""
        return np.log1p((se / self.unit(x)) ** 2)
