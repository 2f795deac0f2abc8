"""The body of a group: a winsorized mean, which tells smoothing and alerts the group's level.

The largest fifth of the values of each sign are winsorized. The variance is that of the influence
function (Hampel 1974). For a cap q with a share s above it and the density f, that function is
min(X, q) + (s/f) 1{X > q}, up to a constant. The second term is there because the cap is estimated
too. See docs/methods/smoothing.md.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from tailaccessor.estimators import dependence
from tailaccessor.estimators.smoothing.group_stats import GroupStats
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.samples.clusters import FEWEST_CLUSTERS
from tailaccessor.samples.sample import Moments, Sample

# The body winsorizes one in so many values of each sign, and at least one of two. This was chosen
# on the scenes of docs/measured/smoothing.md.
_ONE_IN = 5
# s/f is at most this multiple of the cap. Under a power law it is the shape times the cap, so a
# larger estimate from a handful of values is mostly chance.
_MOST_SPARSITY = 2.0
# So many values of each sign may be huge by chance, and must raise no alert by themselves. It is a
# modelling choice, measured in docs/measured/live.md.
_OUTLIERS = 3
# Dependence multiplies that count by at most this, so that dozens are never put down to chance.
_LONGEST_CLUSTER = 4.0
# The usual sample variance of n skewed values falls short, by about the factor 1 + this/n. It was
# chosen on the short groups of docs/measured/final_check.md.
SMALL_SAMPLE = 2

Stats = TypeVar("Stats", bound=GroupStats)


class Body:
    """The winsorized mean of each group, and how its error goes with that of other statistics."""

    def __init__(self, sample: Sample, by_weight: bool = False) -> None:
        """With ``by_weight``, the fifth is one of the population that the values stand for."""
        self._sample = sample
        signed = {sign: sample.count_beyond(np.zeros(len(sample)), sign) for sign in (1, -1)}
        counts = {sign: np.maximum(count // _ONE_IN, count > 1) for sign, count in signed.items()}
        if by_weight and sample.is_uneven:
            counts = {sign: _fifth_by_weight(sample, one, sign) for sign, one in signed.items()}
        caps = {sign: sign * sample.ranked(count, sign) for sign, count in counts.items()}
        shares = {sign: sample.share_of_top(count, sign) for sign, count in counts.items()}
        # The influence function at the winsorized values.
        ends = {sign: caps[sign] + sign * _sparsity(sample, counts[sign], sign) for sign in caps}
        self._counts, self._caps, self._shares, self._ends = counts, caps, shares, ends
        self._influence = self._moments(ends)
        self.mean = self._influence.mean - sum(shares[s] * (ends[s] - caps[s]) for s in caps)
        self._nonzero = (signed[1] + signed[-1]) * 1.0
        negative = sample.mean_without(sample.n - signed[-1], 0)
        self.negative_part = np.where(signed[-1] > 0, -negative.mean * negative.size / sample.n, 0)

    def _moments(self, ends: Mapping[int, Floats]) -> Moments:
        """Return the moments of the data, with these values in place of the winsorized ones."""
        return self._sample.moments_with(*((self._counts[sign], ends[sign]) for sign in (1, -1)))

    def added_to(self, stats: Stats, design_effect: Floats | float, mean: Floats) -> Stats:
        """Fill in the fields that do not depend on the statistic, given the sample ``mean``."""
        return replace(
            stats,
            units=self._sample.units,
            nonzero=self._nonzero,
            negative_part=self.negative_part,
            positive_part=mean + self.negative_part,
            body=self.mean,
            body_se=np.sqrt(self._influence.variance_of_mean * design_effect),
        )

    def slope_of_mean(self, mean: Floats) -> Floats:
        """Return the regression of the error of a modelled ``mean`` on that of the body."""
        caps, shares, squares = self._caps, self._shares, self._influence.squares
        # In the mean, the winsorized values make up the rest of the way, on the side where it lies.
        rest = {s: s * np.maximum(s * (mean - self.mean), 0.0) / shares[s] for s in caps}
        on_mean = {sign: caps[sign] + np.where(shares[sign] > 0, rest[sign], 0.0) for sign in caps}
        # Cov(A, B) = 2 Var((A + B)/2) - (Var A + Var B)/2.
        halfway = self._moments({sign: (self._ends[sign] + on_mean[sign]) / 2 for sign in caps})
        return (2 * halfway.squares - (squares + self._moments(on_mean).squares) / 2) / squares

    def slope_of_share(self, share: float) -> Floats:
        """Return the same for the share of the values above a level, where that is ``share``.

        The covariance is that share, times how far the influence of those values is above average.
        """
        sample, (top, bottom) = self._sample, self._counts.values()
        influence, count = self._ends[1], np.ceil(share * sample.n).astype(np.int64)
        if (count > top).any():
            between = sample.mean_without(top, np.clip(sample.n - count, bottom, sample.n - top))
            lowest = np.maximum(count - (sample.n - bottom), 0)
            sizes = np.array([self._shares[1] * sample.n, between.size, lowest])
            values = np.array([self._ends[1], between.mean, self._ends[-1]])
            influence = (sizes * values).sum(axis=0) / sizes.sum(axis=0)
        return share * (influence - self._influence.mean) * sample.n / self._influence.squares


def _fifth_by_weight(sample: Sample, count: Ints, sign: int) -> Ints:
    """Count those of the ``count`` largest of ``sign * X`` that have a fifth of their weight."""
    share = sample.share_of_top(count, sign) / _ONE_IN
    cap = sign * sample.value_below(share if sign > 0 else 1 - share)
    fifth: Ints = np.minimum(sample.count_beyond(cap, sign), np.maximum(count - 1, 0))
    return fifth


def _sparsity(sample: Sample, count: Ints, sign: int) -> Floats:
    """Estimate s/f: the distance between the values with s/2 and with 3s/2 of the data beyond."""
    spacing = sample.ranked(count // 2, sign) - sample.ranked(count + (count + 1) // 2, sign)
    return np.minimum(spacing, _MOST_SPARSITY * np.abs(sample.ranked(count, sign)))


def huge_by_chance(sample: Sample, design_effect: Floats | float) -> Ints:
    """Return how many extreme values of each side must raise no alert by themselves.

    Dependent values come in clusters of about ``design_effect``. It is at most a twentieth of all.
    """
    count = np.rint(_OUTLIERS * np.minimum(design_effect, _LONGEST_CLUSTER)).astype(np.int64)
    fewer: Ints = np.minimum(count, sample.n // 20)
    return fewer


def with_design(
    stats: Stats, sample: Sample, effect: Floats | float, usual_effect: Floats | float
) -> Stats:
    """Add the design effects that alerts read, given the one within ``stats`` and the prior's."""
    of_design = _own_design_effect(sample)
    serial = np.maximum(effect / np.maximum(usual_effect, of_design), 1.0)
    return replace(stats, design_effect=of_design, serial_effect=serial)


def _own_design_effect(sample: Sample) -> Floats:
    """Return Kish's design effect of the weights, times that of the clusters.

    Dependence in time is left out, since a burst of large values would then excuse itself.
    """
    no_lag = np.zeros(len(sample), np.int64)
    of_clusters = dependence.design_effect(sample, no_lag, dependence.clipped_values(sample), None)
    if sample.clusters is not None:
        of_clusters[sample.clusters.count < FEWEST_CLUSTERS] = np.inf
    effect: Floats = np.minimum(sample.n / sample.binomial_size(no_lag) * of_clusters, sample.n)
    return effect
