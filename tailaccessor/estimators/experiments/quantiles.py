"""Intervals for the difference and the ratio of two independent quantiles.

The arms' own limits are combined on the logarithmic scale by the method of variance estimates
recovery (Zou and Donner 2008). They span an ellipse of plausible pairs of quantiles. The difference
gets its extremes on that ellipse, so it passes 0 just where the ratio passes 1.

Arms that borrow are taken to differ mostly by a factor, as in ``smoothing.model``. The log ratio r
of their quantiles is then shrunk towards the log ratio b of their bodies, or winsorized means,
which is far more precise:

    estimate = b + k (r - b),

where k rises from 1/2 to 1 as r - b moves far from 0. The limit on the side of no change comes
nearer, as the standard error does. It is taken from the estimate or from r, whichever is further
out, and never passes the limit of r itself. The other limit stays that of r. So the bodies help to
show a change, and cannot hide one in the tail alone. See docs/methods/percentiles.md.
"""

import numpy as np

from tailaccessor.core.results import Result
from tailaccessor.estimators.experiments import compare
from tailaccessor.estimators.experiments.compare import Contrast, Gap
from tailaccessor.estimators.smoothing.group_stats import ROUNDING, QuantileStats
from tailaccessor.numerics.arrays import Floats

# What a comparison that borrows reads of each arm, beside its estimate and limits.
STATS = ("sample_se", "body", "body_se", "slope_on_body", "extra_error", "step_down", "step_up")
# The usual k, at which the two ratios count alike. It is a modelling choice, whose results are in
# docs/measured/percentiles.md.
_USUAL_WEIGHT = 0.5
# The distance to a limit keeps at least this share of its length. If the bodies mislead, a limit at
# 95% is then still 1.3 standard errors from r, and fails about once in ten.
_LEAST_KEPT = 2 / 3
# Two histograms' binning errors mostly cancel if one arm is a multiple of the other. So where r - b
# is less than this share of r, the binning error of r is taken to be at most this share of r. It is
# a modelling choice, whose results are in docs/measured/percentiles.md.
_MOST_BINNING = 0.5
# The ellipse is read at these points of a quarter, which finds its extremes to a part in 1000.
_ANGLES = np.linspace(0, np.pi / 2, 19)[:, None]


def contrast(arm: QuantileStats, baseline: QuantileStats, z: float, borrow: bool) -> Contrast:
    """Contrast two quantiles. Unless all their limits have one sign, no logarithms are taken."""
    sign, plain = np.sign(baseline.estimate), compare.of_separate_estimates(arm, baseline, z)
    first, second = _on_log_scale(arm, sign), _on_log_scale(baseline, sign)
    own = Gap(
        first.estimate - second.estimate,
        np.hypot(first.down, second.up),
        np.hypot(first.up, second.down),
    )
    log_ratio = _helped_by_the_bodies(own, z, arm, baseline) if borrow else own
    pair, distances = _on_the_ellipse(first, second, own, log_ratio)

    logged = np.isfinite(sum(own))
    moved = logged & (log_ratio.estimate != own.estimate)  # the others keep their last digits
    estimates = np.where(moved, sign * pair, [arm.estimate, baseline.estimate])
    distances = np.where(sign > 0, distances, distances[::-1])
    gap = Gap(estimates[0] - estimates[1], *np.where(logged, distances, plain.difference[1:]))
    log_ratio = Gap(*np.where(logged, log_ratio, plain.log_ratio))
    gap, log_ratio = _exact_at_zero(gap), _exact_at_zero(log_ratio)
    # A limit that is 0 itself shows no change, so its p-value must not round to below the level.
    score = compare.scored(gap, z) * (1 - ROUNDING)
    return Contrast(estimates[0], estimates[1], gap, log_ratio, score)


def _exact_at_zero(gap: Gap) -> Gap:
    """Put a limit at 0 that only rounding keeps from it, as happens to arms of whole numbers."""
    size = np.abs(gap.estimate)
    down, up = (np.where(np.abs(one - size) < ROUNDING * size, size, one) for one in gap[1:])
    return Gap(gap.estimate, down, up)


def _on_log_scale(quantile: Result, sign: Floats) -> Gap:
    """Return the logarithm of ``sign`` times the quantile, and the distances to its limits."""
    centre, *ends = np.log(sign * np.array([quantile.estimate, quantile.lower, quantile.upper]))
    return Gap(centre, centre - np.minimum(*ends), np.maximum(*ends) - centre)


def _on_the_ellipse(first: Gap, second: Gap, own: Gap, log_ratio: Gap) -> tuple[Floats, Floats]:
    """Return both quantiles, and how far down and up their difference may lie, each as (2, pair).

    ``first`` and ``second`` are their logarithms, and ``own`` is the difference of those. The
    ellipse is moved and stretched until it has the ``log_ratio``. That keeps the precision-weighted
    average of the two logarithms as it is, so the less precise arm moves more.
    """
    variances = [(one.down + one.up) ** 2 for one in (first, second)]
    weight = np.nan_to_num(variances[0] / sum(variances), nan=0.5)

    def pair(u: Floats | float, v: Floats | float, stretch: Floats | float) -> Floats:
        level = (1 - weight) * (first.estimate + u) + weight * (second.estimate + v)
        ratio = log_ratio.estimate + stretch * (u - v)
        quantiles: Floats = np.exp([level + weight * ratio, level - (1 - weight) * ratio])
        return quantiles

    def edge(u: Floats, v: Floats, stretch: Floats) -> Floats:
        # The last angle is that at which the ratio has its own extreme.
        angles = np.vstack([_ANGLES + 0 * u, np.arctan2(np.abs(v), np.abs(u))])
        return pair(u * np.cos(angles), v * np.sin(angles), np.nan_to_num(stretch))

    centre = pair(0.0, 0.0, 0.0)
    low = edge(-first.down, second.up, log_ratio.down / own.down)
    high = edge(first.up, -second.down, log_ratio.up / own.up)
    gap = centre[0] - centre[1]
    distances = gap - (low[0] - low[1]).min(axis=0), (high[0] - high[1]).max(axis=0) - gap
    return centre, np.maximum(distances, 0.0)


def _helped_by_the_bodies(own: Gap, z: float, *arms: QuantileStats) -> Gap:
    """Shrink r towards b, where the bodies have the quantiles' sign and are the more precise."""
    gap = np.subtract(*(np.log(one.estimate / one.body) for one in arms))
    sampling = sum((one.sample_se / one.estimate) ** 2 for one in arms)
    # The binning error of a histogram counts as two standard errors.
    binning = sum((np.nan_to_num(one.extra_error) / 2 / one.estimate) ** 2 for one in arms)
    var_r, var_b = sampling + binning, sum((one.body_se / one.body) ** 2 for one in arms)
    cov = sum(one.slope_on_body * one.body_se**2 / (one.body * one.estimate) for one in arms)
    k = QuantileStats.own_weight(_USUAL_WEIGHT, gap / np.sqrt(np.fmax(var_r + var_b - 2 * cov, 0)))
    # This is the standard error of b + k (r - b), over that of r.
    se_ratio = np.sqrt((k**2 * var_r + (1 - k) ** 2 * var_b + 2 * k * (1 - k) * cov) / var_r)
    # A quantile among equal values moves in steps, so its limits get a continuity correction.
    step = np.max([np.fmax(one.step_down, one.step_up) / np.abs(one.estimate) for one in arms], 0)
    helps = (se_ratio < 1) & (step < np.minimum(own.down, own.up))
    shift = np.where(helps, (k - 1) * gap, 0.0).clip(-own.down, own.up)
    se_ratio = np.where(helps, np.maximum(se_ratio, _LEAST_KEPT), 1.0)

    estimate, distances = own.estimate + shift, []
    longest = np.hypot(z * np.sqrt(sampling), _MOST_BINNING * own.estimate)
    longest = np.where((binning > 0) & (gap / own.estimate < _MOST_BINNING), longest, np.inf)
    for side, whole in ((-1, own.down), (1, own.up)):
        nearer = np.minimum(se_ratio * whole, longest) + step / 2
        from_r = np.minimum(nearer + np.maximum(side * shift, 0.0), whole)
        distances.append(np.where(side * estimate <= 0, from_r, whole) - side * shift)
    return Gap(estimate, *np.maximum(distances, 0.0))
