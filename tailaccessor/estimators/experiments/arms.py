"""The statistics that a comparison with a shared tail needs of each arm.

These are the arm's most extreme values, and the count, mean and sum of squares of the rest. They
are sufficient for ``shared_tail`` at any common threshold. See docs/methods/comparisons.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailaccessor.core.options import Options
from tailaccessor.core.results import ABSENT, Result
from tailaccessor.estimators import dependence, distribution_free, thresholds
from tailaccessor.estimators.experiments.tail_homogeneity import TailQuantiles
from tailaccessor.estimators.gpd.model import sides
from tailaccessor.numerics.arrays import Bools, Floats, Ints
from tailaccessor.samples.sample import Moments, Sample
from tailaccessor.samples.top import Top

# An arm keeps this multiple of its own number of excesses, since the common threshold may lie
# lower.
_DEPTH = 2


class WeightedMoments(NamedTuple):
    """The moments of some values under their weights, and under the squares of those."""

    plain: Moments
    squared: Moments

    def merge(self, top: Top) -> "WeightedMoments":
        """Return the moments with the values of ``top`` added."""
        plain = Moments.of(top.values, top.amounts())
        squared = plain if top.weights is None else Moments.of(top.values, top.amounts(2))
        return WeightedMoments(self.plain.merge(plain), self.squared.merge(squared))

    @property
    def design_effect(self) -> Floats:
        """The effect of the weights on the variance, sum w^2 d^2 / sum w d^2 for deviations d."""
        size, mean, squares = self.squared
        effect = (squares + size * (mean - self.plain.mean) ** 2) / self.plain.squares
        return np.where(self.plain.squares > 0, effect, 1.0)


@dataclass(frozen=True)
class Arms:
    """The extremes of some samples, and the moments of their other values."""

    ends: dict[int, Top]  # the largest values of sign * X
    wanted: dict[int, Bools]
    middle: WeightedMoments
    n: Ints
    nonzero: Ints
    design_effect: Floats

    @classmethod
    def of(cls, sample: Sample, options: Options, depth: Ints) -> "Arms":
        """Summarise each group, keeping up to ``depth`` values at each end that may be modelled."""
        tails = sides(sample, options)
        signs = {"upper": [1], "lower": [-1]}.get(options.tail, [1, -1])
        depth, none = np.minimum(depth, sample.n // len(signs)), np.zeros(len(sample), dtype=bool)
        return cls(
            {sign: sample.top(int(depth.max()), sign).first(depth) for sign in signs},
            {sign: dict(tails).get(sign, none) for sign in signs},
            WeightedMoments(*sample.moments_by_weight(depth * (1 in signs), depth * (-1 in signs))),
            sample.n,
            sample.nonzero,
            dependence.of_clipped_values(sample, options, tails).design_effect,
        )

    @classmethod
    def gather(cls, entries: Sequence["Arm"]) -> "Arms":
        """Collect the arms into one batch, with a group for each."""
        groups = [(one.batch, one.group) for one in entries]
        signs = entries[0].batch.ends
        ends = {
            sign: [b.ends[sign].take(slice(group, group + 1)) for b, group in groups]
            for sign in signs
        }
        middle = np.array(
            [[[part[group] for part in one] for one in b.middle] for b, group in groups]
        )
        return cls(
            {sign: Top.joined(tops, axis=0) for sign, tops in ends.items()},
            {
                sign: np.array([batch.wanted[sign][group] for batch, group in groups])
                for sign in signs
            },
            WeightedMoments(Moments(*middle[:, 0].T), Moments(*middle[:, 1].T)),
            np.array([batch.n[group] for batch, group in groups]),
            np.array([batch.nonzero[group] for batch, group in groups]),
            np.array([batch.design_effect[group] for batch, group in groups]),
        )

    def scaled(self, factor: float) -> "Arms":
        """Return the summary of the same samples times a positive ``factor``."""
        ends = {sign: top.with_values(factor * top.values) for sign, top in self.ends.items()}
        middle = (
            Moments(n, factor * mean, factor**2 * squares) for n, mean, squares in self.middle
        )
        return replace(self, ends=ends, middle=WeightedMoments(*middle))


@dataclass(frozen=True)
class Arm:
    """One group of a batch. It travels through the backends as the entry of a field."""

    batch: Arms
    group: int
    tail_quantiles: dict[int, TailQuantiles]  # of the tails that some group of the batch has
    limits: tuple[float, float]  # the arm's own values refute a mean outside these
    sample_se: float


@dataclass(frozen=True, kw_only=True)
class ArmResult(Result):
    """The sample mean, and the ``Arm`` of each group."""

    arm_summary: NDArray[Any] = ABSENT


def summarise(sample: Sample, options: Options) -> ArmResult:
    """Summarise each group by itself. The groups are paired later."""
    depth = _DEPTH * thresholds.wanted_count(sample.n, options)
    for sign in (1, -1):
        level = thresholds.placed_level(options, sign)
        if level is not None:
            depth = np.maximum(depth, sample.count_beyond(np.full(len(sample), level), sign) + 1)
    batch = Arms.of(sample, options, depth)
    tail_quantiles = {
        sign: TailQuantiles.of_each(sample, sign) for sign, _ in sides(sample, options)
    }
    own = distribution_free.mean(sample, replace(options, ci=distribution_free.LEVEL))
    se = np.sqrt(sample.moments_with().variance_of_mean * batch.design_effect)
    arms = [
        Arm(
            batch,
            group,
            {sign: each[group] for sign, each in tail_quantiles.items()},
            (own.lower[group], own.upper[group]),
            se[group],
        )
        for group in range(len(sample))
    ]
    return ArmResult(estimate=own.estimate, arm_summary=np.array(arms, dtype=object))
