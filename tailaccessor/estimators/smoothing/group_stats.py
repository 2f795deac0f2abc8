"""What smoothing and alerts know of a group, and the scale on which they model it.

Neither reads the group's values. They take any statistic, a mean or a quantile, that comes with a
standard error and with a precise measure of the group's level, which is called its body. In small
area estimation, these would be the direct estimates. The scale is arcsinh(x/c) (Burbidge, Magee and
Robb 1988), which is a logarithm far from 0 and a straight line near it.
"""

from dataclasses import dataclass, fields, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from tailaccessor.core.options import SmoothingOptions
from tailaccessor.core.results import ABSENT, Result
from tailaccessor.numerics.arrays import Bools, Fields, Floats, Ints

# A relative error below this is rounding, and counts as none.
ROUNDING = 1e-9
# At least this share of a statistic's variance is taken to be independent of its body's error, so
# that a difference of two noisy variances never claims an exact tail.
LEAST_TAIL_SHARE = 0.1
# For values of both signs, c is this multiple of the usual mean of the rarer sign's part. The scale
# is then nearly straight wherever that part could carry the statistic across 0.
BEND_FACTOR = 4
# The values near a quantile lie so many binomial standard errors from it. A smoothed quantile
# seldom lies further out. None is 0, at which rounding would decide between two ranks.
_NEAR_SCORES = np.array([-3.0, -1.5, -0.5, 0.5, 1.5, 3.0])
# If this share of the groups have the largest value of all as their sample quantile, the values
# stop there, as top-coded incomes do. It is a modelling choice, which docs/measured/percentiles.md
# measures.
_AT_AN_END = 0.2


@dataclass(frozen=True, kw_only=True)
class GroupStats(Result):
    """A group's own result, with the inputs of the model. Each array has an entry for each group.

    Amounts are in the data's units. A group that is too short for a tail has NaN for its
    ``statistic_se``: it is then smoothed, but has no part in the prior of longer ones.
    """

    statistic: Floats = ABSENT  # the direct estimate, under a borrowed tail
    statistic_se: Floats = ABSENT  # without the error that all groups have in common
    sample_statistic: Floats = ABSENT  # the same without any model, such as the sample mean
    sample_se: Floats = ABSENT  # its standard error, if the values were independent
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
    positive_part: Floats = ABSENT  # the mean of max(X, 0)
    # The standard error of a quantile that may be 0 or change its sign, and else 0. A mean has NaN.
    se_near_zero: Floats = ABSENT
    # How far a quantile among equal values may jump by chance. A mean has NaN.
    step_down: Floats = ABSENT
    step_up: Floats = ABSENT

    # Whether the sample statistic is a mean, and so right on average even in the smallest group.
    IS_MEAN: ClassVar[bool] = True
    # The sample statistic's weight in what is smoothed. A borrowed tail is already shrunk towards
    # the other groups, and this undoes a part of that, so that it is not shrunk twice.
    SAMPLE_WEIGHT: ClassVar[float] = 0.25
    # This share of the squared distance by which smoothing moves a statistic adds to its variance.
    DISAGREEMENT_SHARE: ClassVar[float] = 0.0
    # See ``own_weight``. It is a modelling choice, measured in docs/measured/live.md.
    HALFWAY: ClassVar[float] = 4.0
    # Whether a bin whose log tail ratio keeps more than the usual weight gets a wider normal range.
    RANGE_FOLLOWS_WEIGHT: ClassVar[bool] = False

    @classmethod
    def own_weight(cls, usual: Floats | float, score: Floats) -> Floats:
        """Return the weight of a log tail ratio that lies ``score`` errors from its prediction.

        The weight is 1 - (1 - usual)/(1 + (score/HALFWAY)^8). That is the ``usual`` weight for a
        small score, and halfway from there to 1 at ``HALFWAY``, as in a smooth preliminary test.
        """
        weight: Floats = 1 - (1 - usual) / (1 + (score / cls.HALFWAY) ** 8)
        return weight

    @classmethod
    def names(cls) -> tuple[str, ...]:
        """Return the names of the fields that a ``Result`` lacks."""
        return tuple(one.name for one in fields(cls)[len(fields(Result)) :])

    @classmethod
    def of(cls, table: Fields, groups: Ints | slice = slice(None)) -> Self:
        """Read the statistics of the chosen groups from a table of fields."""
        return cls(**{name: table[name][groups] for name in ("estimate", *cls.names())})

    def certain_range(self, options: SmoothingOptions) -> tuple[float, float]:
        """Return the floor and the cap. If the values of all groups have one sign, it stays too."""
        lowest = -np.inf if options.floor is None else options.floor
        highest = np.inf if options.cap is None else options.cap
        if not self.negative_part.any():
            return max(lowest, 0.0), highest
        return lowest, min(highest, 0.0) if self.has_one_sign() else highest

    def has_one_sign(self) -> bool:
        """Tell whether no group has a negative value, or else none has a positive one."""
        none_above = (self.positive_part <= ROUNDING * self.negative_part).all()
        return bool(none_above or not self.negative_part.any())

    def proven_range(self) -> tuple[Floats | float, Floats | float]:
        """Return what each group's own values leave of a smoothed interval. A mean keeps all."""
        return -np.inf, np.inf

    def on_a_common_pile(self) -> Bools:
        """Find the groups that keep their sample statistic, which no mean does."""
        return np.zeros(len(self.body), dtype=bool)

    def widened(self, down: Floats, up: Floats) -> Self:
        """Widen the limits, and also keep the further error, since smoothing makes new limits."""
        kept = np.hypot(np.nan_to_num(self.extra_error), np.maximum(down, up))
        return replace(super().widened(down, up), extra_error=kept)


@dataclass(frozen=True, kw_only=True)
class QuantileStats(GroupStats):
    """The statistics of a quantile, with the order statistics that its benchmarking reads."""

    survival: Floats = ABSENT  # 1 - q
    smallest: Floats = ABSENT  # NaN if it is censored, or only known to lie in a bucket
    largest: Floats = ABSENT
    # Six order statistics around the quantile, from the highest down. See ``shares_near``.
    near_0: Floats = ABSENT
    near_1: Floats = ABSENT
    near_2: Floats = ABSENT
    near_3: Floats = ABSENT
    near_4: Floats = ABSENT
    near_5: Floats = ABSENT

    IS_MEAN: ClassVar[bool] = False
    # ``statistic`` already gives the sample quantile a weight, so it is not added a second time.
    SAMPLE_WEIGHT: ClassVar[float] = 0.0
    # A quantile can jump across a gap in the values, which no normal error describes. At 95%, this
    # adds that distance in squares. It was chosen on the first two sets of scenes of
    # docs/measured/percentiles.md.
    DISAGREEMENT_SHARE: ClassVar[float] = 0.2
    # A quantile's errors are nearer to normal than a mean's. See docs/measured/percentiles.md.
    HALFWAY: ClassVar[float] = 2.5
    # If only the body changes, the log tail ratio moves far and keeps a large weight, with all its
    # noise. The wider range keeps that noise from raising an alert on a quantile that has not
    # moved.
    RANGE_FOLLOWS_WEIGHT: ClassVar[bool] = True

    def certain_range(self, options: SmoothingOptions) -> tuple[float, float]:
        """Return the sign of the values, and any end at which several groups' values stop.

        A cap or a floor does not count, since a quantile is that of the values beyond them too.
        """
        lowest, highest = super().certain_range(SmoothingOptions())
        bottom, top = float(self.smallest.min()), float(self.largest.max())
        return (
            bottom if self._is_shared(bottom, _AT_AN_END) else lowest,
            top if self._is_shared(top, _AT_AN_END) else highest,
        )

    def _is_shared(self, value: float, share: float) -> bool:
        """Tell whether that share of the groups, and at least two, have this sample quantile."""
        return bool((self.sample_statistic == value).sum() >= max(share * len(self.largest), 2))

    def on_a_common_pile(self) -> Bools:
        """Find the sample quantiles that most groups share, or many at an end other than 0."""
        usual = float(np.median(self.sample_statistic))
        piles = [usual] if self._is_shared(usual, 0.5) else []
        piles += [end for end in self.certain_range(SmoothingOptions()) if end]
        return np.isin(self.sample_statistic, piles)

    def proven_range(self) -> tuple[Floats | float, Floats | float]:
        """Return the order statistics, or the edges of buckets, that surely hold the quantile."""
        return self.least, self.most


def shares_near(survival: Floats | float, n: Ints) -> Floats:
    """Choose six order statistics around a quantile, and return the share of values above each.

    The result has the shape (6, group). They lie ``_NEAR_SCORES`` standard errors from the quantile
    on the scale arcsin(sqrt(share)), where that error is 1/(2 sqrt(n)) whatever the share.
    """
    angles = np.arcsin(np.sqrt(survival)) + _NEAR_SCORES[:, None] / (2 * np.sqrt(n))
    ranks = np.floor(n * np.sin(angles.clip(0, np.pi / 2)) ** 2)
    shares: Floats = (np.minimum(ranks, n - 1) + 0.5) / n
    return shares


NEAR = tuple(f"near_{place}" for place in range(len(_NEAR_SCORES)))
# A lower tail is estimated as the upper one of -X. Each of these fields is then minus its partner.
_OPPOSITES = {
    **{name: name for name in ("statistic", "sample_statistic", "robust_statistic", "body")},
    **dict(zip(NEAR, NEAR[::-1], strict=True)),
    **{"least": "most", "most": "least", "smallest": "largest", "largest": "smallest"},
}
_SWAPPED = {"negative_part": "positive_part", "step_down": "step_up"}
_SWAPPED |= {other: name for name, other in _SWAPPED.items()}


def mirrored(table: Fields) -> Fields:
    """Return those of a quantile's statistics that differ between X and -X."""
    changed = {name: 0.0 - table[other] for name, other in _OPPOSITES.items() if name in table}
    changed |= {name: table[other] for name, other in _SWAPPED.items() if other in table}
    return changed | ({"survival": 1 - table["survival"]} if "survival" in table else {})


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
