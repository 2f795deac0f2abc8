"""Benchmarking of smoothed means, so that they add up to the data's sum (Rao and Molina 2015).

Smoothing on a logarithmic scale biases a mean downward. Two corrections follow it, where m_i is the
posterior mean on the scale, x_i the same in the data's units, and s_i the group's share of all
units:

1. A common shift makes the relative differences from the sample means average 0, weighted by n_i.
2. m_i then moves by k s_i V_i dx_i/dm_i, where V_i is its posterior variance, and k is such that
   sum s_i x_i is the overall sample mean. To first order this is the change that is least in the
   posterior's own metric. So the luck of a group with large values does not pass to the others.

See step 6 of "Smoothing" in docs/methods.md.
"""

import numpy as np
import scipy

from tailaccessor.estimators.smoothing.group_stats import GroupStats, Scale
from tailaccessor.estimators.smoothing.model import Posterior
from tailaccessor.numerics.arrays import Floats, Ints

# A relative change takes at most this share of a value, since a logarithm cannot reach 0.
_MOST_LOST = 0.9
# At this arcsinh of k, every group has long reached the end of its range.
_WIDEST = 300.0


def to_the_sum(
    posterior: Posterior, stats: GroupStats, n: Ints, scale: Scale, ends: tuple[float, float]
) -> tuple[Floats, Floats]:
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
            return mean, moved(end)
    return mean, moved(scipy.optimize.brentq(surplus, -_WIDEST, _WIDEST, xtol=1e-15, maxiter=500))


def relative_step(share: float, scaled: Floats) -> Floats:
    """Return the step on the scale that adds ``share`` of each value's size to it."""
    outward = np.where(scaled < 0, -1, 1)
    return outward * np.log1p(np.maximum(outward * share, -_MOST_LOST))
