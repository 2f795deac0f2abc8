"""The likelihood of the generalised Pareto distribution, and its maxima.

With t = shape/scale, the likelihood sees the excesses y only through S(t) = sum log(1 + t y),
and at fixed t its best scale is S/(k t). Every fit is therefore a search in one variable.
Excesses are divided by their largest, so that t > -1, and the search runs over
``position = log(1 + t)``, in which the likelihood is close to a parabola.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tailaccessor.core.arrays import Floats, Ints
from tailaccessor.core.sample import at_column
from tailaccessor.core.solvers import falling_root

MAX_POSITION = 80.0  # so that a product of _FOLD terms 1 + t y cannot overflow
_FOLD = 8  # terms that share one logarithm
_SERIES_BELOW = 0.01  # |t| under which S(t)/t and its derivatives lose digits
_POWERS = np.arange(1, 11)  # ten terms of the series are exact to rounding there
_SCANNED_UP_TO = 14  # so few excesses often give a likelihood with two peaks
# Positions to scan: dense where shapes from -1 to 1 fall, and sparse beyond.
_SCAN = np.array([-4, -2.5, -1.5, -0.7, 0.1, 0.8, 1.6, 2.5, 3.5, 5, 7, 9, 12, 16, 22])
_PENALTY = 2.0  # the mean excess has 1 - shape below the line, and its square has it twice
_NEAREST_TO_POLE = 0.15  # keeps the first step sound for shapes near 1 and past it; only a start


class ScaleCurve(NamedTuple):
    """The best scale at fixed t, S(t)/(k t), with its first two derivatives in t."""

    t: Floats
    scale: Floats
    slope: Floats
    curvature: Floats


@dataclass(frozen=True)
class Excesses:
    """Excesses over each row's threshold: descending, divided by ``unit``, padded with zeros.

    The first ``censored`` of a row lie at a cap, and are only known to be at least that large.
    """

    y: Floats
    count: Ints
    censored: Ints
    unit: Floats

    @classmethod
    def over(cls, largest: Floats, threshold: Floats, cap: float | None = None) -> "Excesses":
        """The excesses of descending rows."""
        beyond = largest > threshold[:, None]
        count = np.einsum("ij->i", beyond, dtype=np.int64)
        most = int(count.max(initial=0))
        unit = np.where(count > 0, largest[:, 0] - threshold, 1.0)
        y = np.zeros((len(count), _padded(most)))
        np.subtract(largest[:, :most], threshold[:, None], out=y[:, :most], where=beyond[:, :most])
        y /= unit[:, None]
        censored = 0 * count if cap is None else np.minimum((largest >= cap).sum(axis=1), count)
        return cls(y, count, censored, unit)

    def take(self, rows: Ints) -> "Excesses":
        """The chosen rows; ``rows`` ascends without repeats."""
        if len(rows) == len(self.count):
            return self
        count = self.count[rows]
        y = self.y[rows, : _padded(count.max(initial=0))]
        return Excesses(y, count, self.censored[rows], self.unit[rows])

    def replaced(self, rows: Ints, shorter: "Excesses") -> "Excesses":
        """These excesses, with those of the chosen rows exchanged for fewer."""
        y, count, unit = self.y.copy(), self.count.copy(), self.unit.copy()
        width = shorter.y.shape[1]
        y[rows, :width], y[rows, width:] = shorter.y, 0.0
        count[rows], unit[rows] = shorter.count, shorter.unit
        return Excesses(y, count, self.censored, unit)

    @cached_property
    def observed(self) -> Ints:
        """The number of excesses that are not censored."""
        return self.count - self.censored

    @cached_property
    def censored_share(self) -> Floats:
        """Censored excesses for each one that is not."""
        return self.censored / self.observed

    @cached_property
    def distinct(self) -> Ints:
        """How many different values each row's excesses take."""
        changes: Ints = np.einsum("ij->i", self.y[:, :-1] != self.y[:, 1:], dtype=np.int64)
        return changes + (self.y[:, -1] > 0)

    @property
    def min_position(self) -> Floats:
        """Below this, a bounded tail would end within rounding of its largest value."""
        lowest: Floats = np.maximum(-2 * np.log(self.count) - 4, -30.0)
        return lowest

    def best_scale(self, position: Floats) -> Floats:
        """S(t)/(k t)."""
        t = np.expm1(position)
        work = self.y * t[:, None]
        work += 1
        scale: Floats = _sum_of_logs(work) / (self.observed * t)
        near = np.abs(t) < _SERIES_BELOW
        if near.any():
            scale[near] = _series(self.y[near], t[near])[0] / self.observed[near]
        return scale

    def curve(self, position: Floats) -> ScaleCurve:
        """S(t)/(k t) and its derivatives."""
        t = np.expm1(position)
        work = self.y * t[:, None]
        work += 1
        scale = _sum_of_logs(work) / t
        # With b = S/t and r = y/(1 + t y): b' = (sum r - b)/t and b'' = -(sum r^2 + 2 b')/t.
        ratio = np.divide(self.y, work, out=work)
        slope = (np.einsum("ij->i", ratio) - scale) / t
        curvature = -(np.einsum("ij,ij->i", ratio, ratio) + 2 * slope) / t
        near = np.abs(t) < _SERIES_BELOW
        if near.any():
            scale[near], slope[near], curvature[near] = _series(self.y[near], t[near])
        return ScaleCurve(
            t, scale / self.observed, slope / self.observed, curvature / self.observed
        )


def _padded(count: int) -> int:
    return max(-(-count // _FOLD), 1) * _FOLD


def _sum_of_logs(terms: Floats) -> Floats:
    """By row. Logarithms are most of a fit's cost, so one is taken for every _FOLD terms."""
    products = terms.reshape(-1)
    for _ in range(_FOLD.bit_length() - 1):
        products = products[::2] * products[1::2]
    total: Floats = np.einsum("ij->i", np.log(products).reshape(len(terms), -1))
    return total


def _series(y: Floats, t: Floats) -> tuple[Floats, Floats, Floats]:
    """S(t)/t = sum over j of (-t)^(j - 1) (sum y^j)/j, and its two derivatives."""
    sums, power = np.empty((len(y), len(_POWERS))), np.ones_like(y)
    for j in range(len(_POWERS)):
        power *= y
        sums[:, j] = np.einsum("ij->i", power)
    terms, degree = sums / _POWERS, _POWERS - 1
    monomial = (-t[:, None]) ** degree
    return (
        (terms * monomial).sum(axis=1),
        -((terms * degree)[:, 1:] * monomial[:, :-1]).sum(axis=1),
        ((terms * degree * (degree - 1))[:, 2:] * monomial[:, :-2]).sum(axis=1),
    )


class Fit(NamedTuple):
    """A fitted GPD. ``scale`` and ``loglik`` are those of the rescaled excesses."""

    position: Floats
    shape: Floats
    scale: Floats
    loglik: Floats


def profile_loglik(observed: Ints, censored: Ints, position: Floats, scale: Floats) -> Floats:
    """The log-likelihood at ``position``, given the best ``scale`` there."""
    return -observed * (np.log(scale) + np.expm1(position) * scale + 1) + censored * position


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
    return first * growth + excesses.censored_share, (second * growth + first) * growth


def fit_gpd(excesses: Excesses) -> Fit:
    """Maximum likelihood, over shapes of -1 and above."""

    def score(rows: Ints, position: Floats) -> tuple[Floats, Floats]:
        part = excesses.take(rows)
        curve = part.curve(position)
        first, second = profile_derivatives(part, curve)
        return np.where(curve.t * curve.scale > -1, first, 0.0), second

    position = falling_root(score, _start(excesses), excesses.min_position, MAX_POSITION)
    scale = excesses.best_scale(position)
    shape = np.expm1(position) * scale
    loglik = profile_loglik(excesses.observed, excesses.censored, position, scale)
    # The boundary, shape -1, is the uniform law; its best end is past any censored values.
    end = excesses.count / excesses.observed
    at_end = -excesses.observed * np.log(end) + excesses.censored * np.log(
        np.maximum(excesses.censored, 1) / excesses.count
    )
    uniform = (shape <= -1) | (loglik < at_end)
    return Fit(
        np.where(uniform, np.maximum(np.log1p(-1 / end), excesses.min_position), position),
        np.where(uniform, -1.0, shape),
        np.where(uniform, end, scale),
        np.where(uniform, at_end, loglik),
    )


def _start(excesses: Excesses) -> Floats:
    """Match two quantiles: those with survival s and s^2 determine t."""
    k = excesses.count
    inner, outer = (at_column(excesses.y, (k * share).astype(np.int64)) for share in (0.4, 0.16))
    t = (outer / inner - 2) / inner
    # For a light tail, the middle and the largest of the k values give a safer start.
    middle = at_column(excesses.y, np.sqrt(k).astype(np.int64))
    bounded = np.clip(2 * np.log(1 / middle - 1), -0.7 * np.log(k), 0.5)
    start = np.where(t > 0.5, np.log1p(t), bounded)
    short = np.flatnonzero(k <= _SCANNED_UP_TO)
    if short.size:
        part = excesses.take(short)
        scale = np.log1p(part.y[:, None, :] * np.expm1(_SCAN)[:, None]).sum(axis=2)
        observed, censored = part.observed[:, None], part.censored[:, None]
        scale /= observed * np.expm1(_SCAN)
        loglik = profile_loglik(observed, censored, _SCAN, scale)
        start[short] = _SCAN[np.where(scale * np.expm1(_SCAN) > -1, loglik, -np.inf).argmax(axis=1)]
    return start


def fit_penalized(excesses: Excesses, plain: Fit) -> tuple[Floats, Floats]:
    """Shape and scale that maximise log-likelihood + _PENALTY * log(1 - shape)."""
    # The search starts one Newton step from the plain fit: the penalty's slope is
    # -_PENALTY/(1 - shape), and the shape's variance about 2 shape/k.
    distance = np.maximum(1 - plain.shape, _NEAREST_TO_POLE)
    start = plain.position / (1 + 2 * _PENALTY / (excesses.count * distance))

    def score(rows: Ints, position: Floats) -> tuple[Floats, Floats]:
        part = excesses.take(rows)
        return profile_derivatives(part, part.curve(position), _PENALTY)

    position = falling_root(score, start, excesses.min_position, MAX_POSITION)
    t = np.expm1(position)
    scale = _penalized_scale(t, excesses.best_scale(position), _PENALTY / excesses.observed)
    return t * scale, scale


def _penalized_scale(t: Floats, best: Floats, weight: Floats) -> Floats:
    """From the smaller root of (plain - shape)(1 - shape) = weight * shape^2."""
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
        top = 1 / (scale + shape)
        total = (1 + shape) * np.einsum("ij->i", ratio) - shape * part.censored * top
        squares = (1 + shape) * np.einsum("ij,ij->i", ratio, ratio) - shape * part.censored * top**2
        return total, total - shape * squares

    def log_score(rows: Ints, log_gap: Floats) -> tuple[Floats, Floats]:
        part, gap = excesses.take(rows), np.exp(log_gap)
        total, information = score(part, floor + gap)
        return np.log(total / part.observed), -information / total * gap / (floor + gap)

    gap = np.log(np.maximum(start - floor, 0.1 * floor))
    scale = floor + np.exp(falling_root(log_score, gap, -MAX_POSITION, 30.0, max_step=5.0))
    logs = np.log1p(excesses.y * (shape / scale)[:, None])
    loglik = -excesses.observed * np.log(scale) - (1 + 1 / shape) * logs.sum(axis=1)
    return ScaleFit(scale, loglik + excesses.censored * logs[:, 0], score(excesses, scale)[1])


def standard_errors(excesses: Excesses, fit: Fit) -> tuple[Floats, Floats]:
    """Of the shape and the log scale, from the observed information."""
    curve = excesses.curve(fit.position)
    first, second = profile_derivatives(excesses, curve)
    var_t = (1 + curve.t) ** 2 / (excesses.observed * (first - second))
    # Given t, log scale has variance 1/k about the curve of best scales.
    var_shape = (
        curve.scale + curve.t * curve.slope
    ) ** 2 * var_t + fit.shape**2 / excesses.observed
    var_log_scale = (curve.slope / curve.scale) ** 2 * var_t + 1 / excesses.observed
    regular = fit.shape > -1
    return (
        np.where(regular, np.sqrt(var_shape), np.nan),
        np.where(regular, np.sqrt(var_log_scale), np.nan),
    )
