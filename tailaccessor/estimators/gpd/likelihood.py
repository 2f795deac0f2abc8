"""Maximum likelihood for the generalised Pareto distribution.

With t = shape/scale and S(t) = sum log(1 + t y) over k excesses y, the best scale at fixed t is b =
S / (k t). That leaves the profile log-likelihood

    -k (log b + t b + 1),

so every fit is a search in one variable (Grimshaw's reduction). Excesses are divided by their
largest, so that t > -1, and the search runs over ``position = log(1 + t)``, in which the likelihood
is close to a parabola. See docs/methods/gpd.md.
"""

from typing import NamedTuple

import numpy as np

from tailaccessor.estimators.gpd.excesses import Excesses, ScaleCurve, Sizes
from tailaccessor.numerics.arrays import Bools, Floats, Ints
from tailaccessor.numerics.solvers import falling_root
from tailaccessor.samples.repeats import once_per_run

MAX_POSITION = 80.0  # so that a product of eight terms 1 + t y cannot overflow
REACH = np.exp(MAX_POSITION)  # the largest ratio of two excesses that a fit can express
_SCANNED_UP_TO = 14  # so few excesses often give a likelihood with two peaks
# Positions to scan: dense where shapes from -1 to 1 fall, and sparse beyond.
_SCAN = np.array([-4, -2.5, -1.5, -0.7, 0.1, 0.8, 1.6, 2.5, 3.5, 5, 7, 9, 12, 16, 22])
# The penalty 2 log(1 - shape) cancels the pole of the squared mean excess, scale^2 / (1 - shape)^2.
_PENALTY = 2.0
_NEAREST_TO_POLE = 0.15  # keeps the first step sound for shapes near 1 and past it; only a start


class Fit(NamedTuple):
    """A fitted GPD. ``scale`` and ``loglik`` are those of the rescaled excesses."""

    position: Floats
    shape: Floats
    scale: Floats
    loglik: Floats

    def take(self, groups: Ints) -> "Fit":
        """Return the fits of the chosen groups."""
        return Fit(*(part[groups] for part in self))


def is_out_of_reach(excesses: Excesses) -> Bools:
    """Tell whether the largest excess dwarfs the middle one by more than a fit can express.

    It is then a code such as 1e99, and its group must have no part in the prior of the others.
    """
    dwarfed: Bools = (excesses.count > 0) & (excesses.at_rank(excesses.count // 2) < 1 / REACH)
    return dwarfed


def profile_loglik(
    observed: Sizes, censored_logs: Floats, position: Floats, scale: Floats
) -> Floats:
    """Return the log-likelihood at ``position``, given the best ``scale`` there."""
    return -observed * (np.log(scale) + np.expm1(position) * scale + 1) + censored_logs


def profile_derivatives(
    excesses: Excesses, curve: ScaleCurve, penalty: float = 0.0
) -> tuple[Floats, Floats]:
    """Two derivatives in position of (log-likelihood + penalty * log(1 - shape))/k, profiled.

    With b(t) the best scale and w = penalty/k, that function of t and the scale s is

        -log s - b/s - t b + w log(1 - t s).

    Without a penalty s = b, which leaves -log b - t b - 1. With one, s is its maximum, so the
    first derivative is the partial one and the second loses (cross term)^2/(curvature in log s).
    The chain rule, with dt = (1 + t) d position, ends both.
    """
    t, best, slope, curvature = curve
    if penalty:
        weight = penalty / excesses.observed
        scale = _penalized_scale(t, best, weight)
        penalty_slope = weight * scale / (1 - t * scale)
        penalty_curvature, log_slope = penalty_slope * penalty_slope / weight, slope / scale
        in_log_scale = 1 - 2 * best / scale - penalty_curvature * t * t
        first = -best - t * slope - log_slope - penalty_slope
        second = -2 * slope - t * curvature - curvature / scale - penalty_curvature
        second -= (log_slope - penalty_curvature / scale) ** 2 / in_log_scale
    else:
        log_slope = slope / best
        first = -best - t * slope - log_slope
        second = log_slope * log_slope - 2 * slope - t * curvature - curvature / best
    growth = 1 + t
    rise, bend = excesses.censored_slopes(t)
    return first * growth + rise, (second * growth + first) * growth + bend


@once_per_run
def fit_gpd(excesses: Excesses) -> Fit:
    """Fit each group by maximum likelihood, over shapes of -1 and above."""

    def score(groups: Ints, position: Floats) -> tuple[Floats, Floats]:
        part = excesses.take(groups)
        curve = part.curve(position)
        first, second = profile_derivatives(part, curve)
        return np.where(curve.t * curve.scale > -1, first, 0.0), second

    position = falling_root(score, _start(excesses), excesses.min_position, MAX_POSITION)
    scale = excesses.best_scale(position)
    shape = np.expm1(position) * scale
    loglik = profile_loglik(excesses.observed, excesses.censored_logs(position), position, scale)
    end, at_end = _fit_uniform(excesses, np.where(shape > -1, loglik, -np.inf))
    uniform = (shape <= -1) | (loglik < at_end)
    return Fit(
        np.where(uniform, np.maximum(np.log1p(-1 / end), excesses.min_position), position),
        np.where(uniform, -1.0, shape),
        np.where(uniform, end, scale),
        np.where(uniform, at_end, loglik),
    )


def _fit_uniform(excesses: Excesses, to_beat: Floats) -> tuple[Floats, Floats]:
    """Return the end and the log-likelihood at shape -1. It ends past any censored values."""
    observed, censored = excesses.observed, excesses.censored
    end = (observed + censored) / observed
    loglik = -observed * np.log(end) + censored * np.log(np.where(censored > 0, 1 - 1 / end, 1.0))
    if excesses.censored_anywhere:
        # Since log(1 - y/end) <= -y/end, most groups are out of its reach without a search.
        lost = excesses.of_censored(excesses.y)
        best_end = np.maximum(lost / observed, 1.0)
        loglik = np.where(censored > 0, -observed * np.log(best_end) - lost / best_end, loglik)
        groups = np.flatnonzero((censored > 0) & ~(loglik < to_beat))
        if groups.size:
            scale, loglik[groups], _ = fit_scale(excesses.take(groups), -1 + 1e-9, end[groups])
            end[groups] = np.maximum(scale, 1.0)  # at that shape, the scale may fall just short
    return end, loglik


def _start(excesses: Excesses) -> Floats:
    """Match two quantiles: those with survival s and s^2 determine t."""
    k = excesses.count
    inner, outer = (excesses.at_rank((k * share).astype(np.int64)) for share in (0.4, 0.16))
    t = (outer / inner - 2) / inner
    # For a light tail, the middle and the largest of the k values give a safer start.
    middle = excesses.at_rank(np.sqrt(k).astype(np.int64))
    bounded = np.clip(2 * np.log(1 / middle - 1), -0.7 * np.log(k), 0.5)
    start = np.where(t > 0.5, np.log1p(t), bounded)
    if excesses.censored_anywhere:  # its ranks would make any tail look bounded
        start = np.where(excesses.censored > 0, np.fmax(start, 0.5), start)
    short = np.flatnonzero(k <= _SCANNED_UP_TO)
    if short.size:
        part = excesses.take(short)
        logs, censored_logs = part.sums_of_logs(_SCAN)
        scale = logs / (part.observed[:, None] * np.expm1(_SCAN))
        loglik = profile_loglik(part.observed[:, None], censored_logs, _SCAN, scale)
        start[short] = _SCAN[np.where(scale * np.expm1(_SCAN) > -1, loglik, -np.inf).argmax(axis=1)]
    return start


@once_per_run
def fit_penalized(excesses: Excesses, plain: Fit) -> tuple[Floats, Floats]:
    """Shape and scale that maximise log-likelihood + _PENALTY * log(1 - shape)."""
    # The search starts one Newton step from the plain fit: the penalty's slope is
    # -_PENALTY/(1 - shape), and the shape's variance about 2 shape/k.
    distance = np.maximum(1 - plain.shape, _NEAREST_TO_POLE)
    start = plain.position / (1 + 2 * _PENALTY / (excesses.count * distance))

    def score(groups: Ints, position: Floats) -> tuple[Floats, Floats]:
        part = excesses.take(groups)
        return profile_derivatives(part, part.curve(position), _PENALTY)

    position = falling_root(score, start, excesses.min_position, MAX_POSITION)
    t = np.expm1(position)
    scale = _penalized_scale(t, excesses.best_scale(position), _PENALTY / excesses.observed)
    return t * scale, scale


def _penalized_scale(t: Floats, best: Floats, weight: Floats) -> Floats:
    """Return the scale at the smaller root of (plain - shape)(1 - shape) = weight * shape^2."""
    plain = t * best
    return 2 * best / (1 + plain + np.sqrt((1 - plain) ** 2 + 4 * weight * plain))


class ScaleFit(NamedTuple):
    """The best scale for a given shape, and the information for its logarithm."""

    scale: Floats
    loglik: Floats
    information: Floats


def fit_scale(excesses: Excesses, shape: float, start: Floats) -> ScaleFit:
    """Maximum likelihood with the shape held fixed."""
    shape = shape or 1e-12
    floor = max(-shape, 0.0)  # a bounded tail must reach the largest excess

    # With r = y/(scale + shape y), the score for log scale is (1 + shape) sum r - k. Its root is
    # sought in logarithms, where it is nearly straight.
    def score(part: Excesses, scale: Floats) -> tuple[Floats, Floats]:
        ratio = part.y / (scale[:, None] + shape * part.y)
        weighed = part.weighed(ratio)
        total = (1 + shape) * np.einsum("ij->i", weighed) - shape * part.of_censored(ratio)
        squares = (1 + shape) * np.einsum("ij,ij->i", weighed, ratio) - shape * part.of_censored(
            ratio, 2
        )
        return total, total - shape * squares

    def log_score(groups: Ints, log_gap: Floats) -> tuple[Floats, Floats]:
        part, gap = excesses.take(groups), np.exp(log_gap)
        total, information = score(part, floor + gap)
        return np.log(total / part.observed), -information / total * gap / (floor + gap)

    gap = np.log(np.maximum(start - floor, 0.1 * floor))
    scale = floor + np.exp(falling_root(log_score, gap, -MAX_POSITION, 30.0, max_step=5.0))
    logs = np.log1p(excesses.y * (shape / scale)[:, None])
    loglik = -excesses.observed * np.log(scale) - (1 + 1 / shape) * excesses.total(logs)
    return ScaleFit(scale, loglik + excesses.of_censored(logs), score(excesses, scale)[1])


def standard_errors(excesses: Excesses, fit: Fit) -> tuple[Floats, Floats]:
    """Return the standard errors of the shape and the log scale, from the observed information."""
    curve = excesses.curve(fit.position)
    first, second = profile_derivatives(excesses, curve)
    var_t = (1 + curve.t) ** 2 / (excesses.observed * (first - second))
    # Given t, log scale has variance 1/k about the curve of best scales.
    var_shape = (
        curve.scale + curve.t * curve.slope
    ) ** 2 * var_t + fit.shape**2 / excesses.observed
    var_log_scale = (curve.slope / curve.scale) ** 2 * var_t + 1 / excesses.observed
    regular = fit.shape > -1
    shape_se, log_scale_se = np.where(regular, np.sqrt([var_shape, var_log_scale]), np.nan)
    return shape_se, log_scale_se
