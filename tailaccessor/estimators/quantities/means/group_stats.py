"""The statistics that smoothing and alerts read of a group's mean: chiefly, its winsorized mean.

The body of a group is its mean with the largest fifth of its values of each sign winsorized. Its
variance is that of its influence function (Hampel 1974). For a cap q with a share s above it and
the density f, that function is min(X, q) + (s/f) 1{X > q}, up to a constant. The second term is
there because the cap is estimated too.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.results import Result
from tailaccessor.estimators import dependence
from tailaccessor.estimators.quantities.means.mean import sample_mean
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
_SMALL_SAMPLE = 2


def of_mean(
    result: Result, sample: Sample, design_effect: Floats | float, mean: Floats
) -> GroupStats:
    """Add to ``result`` the body, its error, and the regression of ``mean``'s error on that."""
    signed = {sign: sample.count_beyond(np.zeros(len(sample)), sign) for sign in (1, -1)}
    counts = {sign: np.maximum(count // _ONE_IN, count > 1) for sign, count in signed.items()}
    caps = {sign: sign * sample.ranked(count, sign) for sign, count in counts.items()}
    shares = {sign: sample.share_of_top(count, sign) for sign, count in counts.items()}

    def moments(ends: Mapping[int, Floats]) -> Moments:
        """Return the moments of the data, with these values in place of the winsorized ones."""
        return sample.moments_with((counts[1], ends[1]), (counts[-1], ends[-1]))

    on_body = {sign: caps[sign] + sign * _sparsity(sample, counts[sign], sign) for sign in caps}
    of_body = moments(on_body)
    body = of_body.mean - sum(shares[sign] * (on_body[sign] - caps[sign]) for sign in caps)
    # In the mean, the winsorized values make up the rest of the way, on the side on which it lies.
    rest = {sign: sign * np.maximum(sign * (mean - body), 0.0) / shares[sign] for sign in caps}
    on_mean = {sign: caps[sign] + np.where(shares[sign] > 0, rest[sign], 0.0) for sign in caps}
    # Cov(A, B) = 2 Var((A + B)/2) - (Var A + Var B)/2.
    halfway = moments({sign: (on_body[sign] + on_mean[sign]) / 2 for sign in caps})
    covariance = 2 * halfway.squares - (of_body.squares + moments(on_mean).squares) / 2
    negative = sample.mean_without(sample.n - signed[-1], 0)
    return replace(
        result.extended(GroupStats),
        units=sample.units,
        nonzero=sample.nonzero * 1.0,
        negative_part=np.where(signed[-1] > 0, -negative.mean * negative.size / sample.n, 0.0),
        body=body,
        body_se=np.sqrt(of_body.variance_of_mean * design_effect),
        statistic=mean,
        slope_on_body=covariance / of_body.squares,
    )


def _sparsity(sample: Sample, count: Ints, sign: int) -> Floats:
    """Estimate s/f: the distance between the values with s/2 and with 3s/2 of the data beyond."""
    spacing = sample.ranked(count // 2, sign) - sample.ranked(count + (count + 1) // 2, sign)
    return np.minimum(spacing, _MOST_SPARSITY * np.abs(sample.ranked(count, sign)))


def of_short_mean(sample: Sample, options: Options) -> GroupStats:
    """Return the statistics of groups too short for a tail, taking the values as independent."""
    result = sample_mean(sample, options)
    stats = of_mean(result, sample, 1 + _SMALL_SAMPLE / sample.n, result.estimate)
    return replace(stats, sample_statistic=result.estimate)


def of_short_bin(sample: Sample, options: Options) -> GroupStats:
    """Return what alerts read of bins without a tail: too few values, buckets or clusters."""
    stats = for_alerts(of_short_mean(sample, options), sample, 1.0, 1.0)
    return replace(stats, statistic_se=np.sqrt(sample.moments_with().variance_of_mean))


def for_alerts(
    stats: GroupStats, sample: Sample, effect: Floats | float, usual_effect: Floats | float
) -> GroupStats:
    """Add what only alerts read, given the design effect within ``stats`` and the prior's."""
    robust, of_design = _lightly_winsorized_mean(sample, usual_effect), _own_design_effect(sample)
    serial = np.maximum(effect / np.maximum(usual_effect, of_design), 1.0)
    return replace(stats, robust_statistic=robust, design_effect=of_design, serial_effect=serial)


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


def _lightly_winsorized_mean(sample: Sample, design_effect: Floats | float) -> Floats:
    """Return each sample mean, with the few most extreme values of each side set to the next one.

    Dependent values come in clusters of about ``design_effect``. At most a twentieth are touched.
    """
    count = np.rint(_OUTLIERS * np.minimum(design_effect, _LONGEST_CLUSTER)).astype(np.int64)
    count = np.minimum(count, sample.n // 20)
    ends = ((count, sign * sample.ranked(count, sign)) for sign in (1, -1))
    return sample.moments_with(*ends).mean
