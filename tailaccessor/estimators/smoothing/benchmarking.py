"""Benchmarking, which holds smoothed estimates to the data as a whole (Rao and Molina 2015).

Means are made to add up to the data's sum. Smoothing on a logarithmic scale biases a mean downward.
Two corrections follow it, where m_i is the posterior mean on the scale, x_i the same in the data's
units, and s_i the group's share of all units:

1. A common shift makes the relative differences from the sample means average 0, weighted by n_i.
2. m_i then moves by k s_i V_i dx_i/dm_i, where V_i is its posterior variance, and k is such that
   sum s_i x_i is the overall sample mean. To first order this is the change that is least in the
   posterior's own metric. So the luck of a group with large values does not pass to the others.

Quantiles get one common shift d, such that a share 1 - q of all values lie above their groups'
quantiles. If Z(d) is the normal score of that share and D the standard error that it leaves d, then

    Z(d)/D = d/C^2.

That is the mode of d under a normal prior whose standard deviation C is a typical group's own
error. So a quantile that lies beyond nearly all values hardly moves, and stays as uncertain as
that.

See step 6 of docs/methods/smoothing.md.
"""

from typing import NamedTuple

import numpy as np
import scipy

from tailaccessor.estimators.smoothing.group_stats import (
    NEAR,
    GroupStats,
    QuantileStats,
    Scale,
    shares_near,
)
from tailaccessor.estimators.smoothing.model import Posterior
from tailaccessor.numerics.arrays import Floats, Ints

# A relative change takes at most this share of a value, since a logarithm cannot reach 0.
_MOST_LOST = 0.9
# At this arcsinh of k, every group has long reached the end of its range.
_WIDEST = 300.0
# The shift of quantiles is sought within so many of its prior's standard deviations, C. This only
# brackets the root. If that lies further out, the quantiles are not shifted.
_MOST_SHIFT = 10.0


class Benchmarked(NamedTuple):
    """Each group's estimate on the scale."""

    unbiased: Floats  # with the common bias removed
    reported: Floats
    variance: Floats | float = 0.0  # that the benchmark's own error adds


def to_the_sum(
    posterior: Posterior, stats: GroupStats, n: Ints, scale: Scale, ends: tuple[float, float]
) -> Benchmarked:
    """Return each group's mean on the scale after the first correction, and after the second.

    The means stay between the two ``ends``, and one with no posterior variance does not move.
    """
    mean, variance, se = posterior
    fitted = scale.back(mean)
    bias = np.average((stats.sample_statistic - fitted) / scale.unit(fitted), weights=n)
    lowest, highest = scale.to(np.array(ends))
    mean = np.clip(mean + np.clip(relative_step(bias, mean), -se, se), lowest, highest)

    # No group ends more than its own error beyond both its estimate and its sample mean, and none
    # changes its sign if those two agree on it.
    share, of_sample = stats.units / stats.units.sum(), scale.to(stats.sample_statistic)
    least, most = np.minimum(mean, of_sample), np.maximum(mean, of_sample)
    least = np.maximum(least - se, np.where(least >= 0, 0, -np.inf)).clip(min=lowest)
    most = np.minimum(most + se, np.where(most <= 0, 0, np.inf)).clip(max=highest)
    direction = share * scale.unit(scale.back(mean)) * variance
    direction /= direction.max()
    total = share @ stats.sample_statistic

    def moved(arcsinh_k: float) -> Floats:
        """The directions differ by many orders of magnitude, so k is sought on a wide scale."""
        means: Floats = np.clip(mean + np.sinh(arcsinh_k) * direction, least, most)
        return means

    def surplus(arcsinh_k: float) -> float:
        return float(share @ scale.back(moved(arcsinh_k)) - total)

    for end in (-_WIDEST, _WIDEST):
        if end * surplus(end) <= 0:  # the groups that may move cannot make up for the others
            return Benchmarked(mean, moved(end))
    root = scipy.optimize.brentq(surplus, -_WIDEST, _WIDEST, xtol=1e-15, maxiter=500)
    return Benchmarked(mean, moved(root))


def to_the_share(
    posterior: Posterior, stats: QuantileStats, n: Ints, scale: Scale, ends: tuple[float, float]
) -> Benchmarked:
    """Return each group's quantile on the scale after the shift.

    A group that is more precise than the typical one moves less. One with no posterior variance
    does not move, and does not count, nor does one whose quantile lies at one of the ``ends``.
    """
    mean, variance, se = posterior
    lowest, highest = scale.to(np.array(ends))
    near = scale.to(np.array([getattr(stats, name) for name in NEAR]))
    counted = (variance > 0) & (stats.sample_se > 0) & ~np.isnan(near).any(axis=0)
    counted &= (mean > lowest) & (mean < highest)
    if not counted.any():
        return Benchmarked(mean, mean)
    typical = np.median(se[counted])
    step = np.minimum(se, typical)
    of_samples = (n * (stats.sample_se / scale.unit(stats.statistic)) ** 2)[counted]
    total, survival = n[counted].sum(), stats.survival[counted][0]
    of_data = np.sqrt(np.median(of_samples) / total) / typical  # D/C
    near, shares = near[:, counted], shares_near(survival, n[counted])

    def surplus(shift: float) -> float:
        """Return Z(d) - d D/C^2, where d is ``shift`` times C."""
        above = _share_above((mean + shift * step)[counted], near, shares, n[counted])
        angles = np.arcsin(np.sqrt([above @ n[counted] / total, survival]))
        return float(2 * np.sqrt(total) * (angles[0] - angles[1]) - shift * of_data)

    shift = 0.0
    if surplus(-_MOST_SHIFT) > 0 > surplus(_MOST_SHIFT):
        shift = scipy.optimize.brentq(surplus, -_MOST_SHIFT, _MOST_SHIFT, xtol=1e-10)
    moved = mean + shift * step
    return Benchmarked(moved, moved, step**2 / (1 + of_data**-2))


def _share_above(level: Floats, near: Floats, shares: Floats, n: Ints) -> Floats:
    """Interpolate each group's share of values above ``level``, from that above the ``near`` ones.

    The interpolation is linear in the log odds. Beyond the outermost of them the share changes no
    further, so one stray group counts for little.
    """
    count, last = (near > level).sum(axis=0), len(near) - 1
    higher, lower = ((place.clip(0, last), np.arange(len(n))) for place in (count - 1, count))
    # Just below a value, its own half counts too. Just above, it does not.
    least, most = shares[higher] + 0.5 / n, shares[lower] - 0.5 / n
    passed = (near[higher] - level) / (near[higher] - near[lower])
    log_odds = (1 - passed) * scipy.special.logit(least) + passed * scipy.special.logit(most)
    share: Floats = np.select(
        [count == 0, count > last], [most, least], scipy.special.expit(log_odds)
    )
    return share


def relative_step(share: float, scaled: Floats) -> Floats:
    """Return the step on the scale that adds ``share`` of each value's size to it."""
    outward = np.where(scaled < 0, -1, 1)
    return outward * np.log1p(np.maximum(outward * share, -_MOST_LOST))
