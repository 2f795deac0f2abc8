"""Censored maximum likelihood for a tail of two powers (Peng and Qi 2004).

Above the threshold, P(X/u > y) = w y^-a + (1 - w) y^-b with b > a. The likelihood equations
have a trivial root and the likelihood is unbounded, so it is maximised over a bounded set, in
``first`` = a * Hill and ``gap`` = (b - a) * Hill.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.estimators.powerlaw.log_excesses import LogExcesses
from tailaccessor.estimators.powerlaw.model import HillType, PowerLaw
from tailaccessor.estimators.powerlaw.second_order import MIN_COUNT, SecondOrder
from tailaccessor.numerics.arrays import Floats, Ints, at_column
from tailaccessor.numerics.solvers import falling_root, maximise


@dataclass(frozen=True)
class TwoPowers(PowerLaw):
    """The fitted law. ``df`` is 4 where the gap was fitted and 2 where it was fixed."""

    a: Floats
    b: Floats
    weight: Floats
    df: Floats
    expanded: bool  # use the first-order expansion of Li, Peng and Yang (2010)

    def log_growth(self, log_period: Floats) -> Floats:
        a, b, w = self.a, self.b, self.weight
        leading = (np.log(w) + log_period) / a
        if self.expanded:
            return leading + np.log1p((1 - w) / a * np.exp(log_period - b * leading))

        def surplus(groups: Ints, growth: Floats) -> tuple[Floats, Floats]:
            second = (1 - w[groups]) * np.exp((a - b)[groups] * growth)
            log_survival = np.log(w[groups] + second) - a[groups] * growth
            slope = -(a[groups] * w[groups] + b[groups] * second) / (w[groups] + second)
            return log_survival + log_period[groups], slope

        return falling_root(surplus, np.nan_to_num(leading), 0.0, 700.0, max_step=5.0)

    def _tail_mean(self) -> Floats:
        a, b, w = self.a, self.b, self.weight
        if self.expanded:
            mean = w ** (1 / a) * (a / (a - 1) + (1 - w) * w ** (-b / a) / (b - 1))
        else:
            mean = w * a / (a - 1) + (1 - w) * b / (b - 1)
        return np.where(a > 1, mean, np.inf)

    def mean_pivot(self) -> tuple[Floats, Floats]:
        a = np.where(np.abs(self.a - 2) < 1e-4, 2 + 1e-4, self.a)  # 0/0 at 2
        # Peng's variance, with the term of the shape widened by fitting a second power.
        widening = ((self.b - a + 1) / (self.b - 1)) ** self.df
        spread = a / (2 - a) * (widening / (a - 1) ** 4 - 1) - (a / (a - 1)) ** 2
        pivot = 1 - 1 / self._tail_mean()
        return pivot, pivot**2 * (a - 1) ** 4 * spread / a**2


def censored_ml(excesses: LogExcesses, options: Options) -> PowerLaw:
    """Return the fit with a gap from 0.5 to 4 if that lies inside its bounds, else with a gap of 1.

    ``form="lpy"`` takes the paper's wider search. Its expansion diverges as the gap closes, so a
    fit on that bound gives way to the first root of the likelihood equations, if they have one.
    """
    expanded = options.form == "lpy"
    least_weight = 0.0 if expanded else 0.5
    times, k = excesses.logs / excesses.hill[:, None], excesses.count
    padding = times.shape[1] - k

    def best_first(gap: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the best ``first`` at this gap, its mean log-likelihood, and its place."""
        decay = -np.expm1(-gap[:, None] * times) / gap[:, None]

        # The density of T = log-excess/Hill is exp(-A T) (A + B - A B + B^2 (A - 1) decay),
        # with A = first and B = first + gap.
        def loglik(first: Floats) -> Floats:
            second = first + gap
            at_threshold = np.maximum(first + second - first * second, 1e-300)
            density = at_threshold[:, None] + (second**2 * (first - 1))[:, None] * decay
            total: Floats = np.log(density, out=density).sum(axis=1)
            mean: Floats = (total - padding * np.log(at_threshold)) / k - first
            return mean

        # Between these the first power keeps its least weight, and the density stays positive.
        low = (1 - gap + np.sqrt((1 - gap) ** 2 + 4 * least_weight * gap)) / 2
        high = (2 - gap + np.sqrt(gap**2 + 4)) / 2
        grid = np.hstack([np.linspace(low, 1, 6, axis=1), np.linspace(1, high, 6, axis=1)[:, 1:]])
        grid[:, [0, -1]] += 1e-6 * (1 - grid[:, [0, -1]])
        first = maximise(loglik, grid)
        return first, loglik(first), (first - low) / (high - low)

    ends = np.log((0.02, 50.0) if expanded else (0.5, 4.0))
    grid = np.tile(np.linspace(ends[0], ends[1], 20 if expanded else 7), (len(k), 1))

    def profile(log_gap: Floats) -> Floats:
        return best_first(np.exp(log_gap))[1]

    log_gap = maximise(profile, grid, steps=10)
    if expanded and (log_gap <= ends[0]).any():
        root = _first_turn(profile, grid)
        is_root = np.abs(best_first(np.exp(root))[2] - 0.5) < 0.4999
        log_gap = np.where((log_gap <= ends[0]) & is_root, root, log_gap)
    first, _, place = best_first(gap := np.exp(log_gap))
    free = (log_gap > ends[0]) & (log_gap < ends[1]) & (np.abs(place - 0.5) < 0.4999) | expanded
    if not free.all():
        gap = np.where(free, gap, 1.0)
        first = best_first(gap)[0]
    a, b = first / excesses.hill, (first + gap) / excesses.hill
    df = np.where(free, 4.0, 2.0)
    unit_variance = (b / (b - a)) ** df / a**2
    return TwoPowers(1 / a, unit_variance, a, b, first * (first + gap - 1) / gap, df, expanded)


def _first_turn(function: Callable[[Floats], Floats], grid: Floats) -> Floats:
    """Find where each group's function stops falling, or NaN if it never does."""
    rises = np.diff(np.column_stack([function(column) for column in grid.T])) > 0
    around = np.column_stack(
        [at_column(grid, rises.argmax(axis=1) + shift) for shift in (-1, 0, 1)]
    )
    return np.where(rises.any(axis=1), maximise(lambda x: -function(x), around), np.nan)


def _automatic_count(second: SecondOrder) -> Ints:
    count: Ints = np.maximum(np.minimum(second.n**0.75, second.n // 2), MIN_COUNT).astype(np.int64)
    return count


CENSORED_ML = HillType(censored_ml, _automatic_count, corrects_bias=True)
