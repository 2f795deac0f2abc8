"""Maximum likelihood in several parameters, and profile likelihood intervals.

The limits of a function g of the parameters are its least and greatest values over the region

    loglik(parameters) >= maximum - z^2 / 2.

Each is found by the method of multipliers. Points have the shape (group, parameter). See
docs/methods/maxima.md and docs/methods/trends.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np
import scipy

from tailaccessor.core.results import Limits
from tailaccessor.estimators import dependence
from tailaccessor.numerics.arrays import Bools, Floats, Ints
from tailaccessor.numerics.newton import Local, Quantity, climb, differentiate, inverse_curvature

# A stiffer penalty needs fewer rounds, and more steps in each. The limits do not depend on it.
_STIFFNESS = 3.0
# The search usually reaches the edge of the region in a few rounds, and stops after this many.
_ROUNDS = 12
_ON_THE_EDGE = 2e-3  # in log-likelihood, which moves a limit by a thousandth of a standard error
# A first step that is halved so often, to 1/4096, no longer differs from the peak.
_HALVINGS = 12
# A fit this near to a bound is put on it. A projected Newton search can otherwise creep towards the
# bound until it stalls (Bertsekas 1982), and rounding would decide whether it arrives.
_AT_BOUND = 1e-4


class Likelihood(Protocol):
    """The log-likelihood of each group."""

    def __call__(self, groups: Ints, point: Floats) -> Local: ...

    def scores(self, groups: Ints, point: Floats) -> Floats:
        """Return each value's scores as (group, parameter, place), with NaN where none is."""


class Terms(NamedTuple):
    """Each value's log density, with its derivatives in a linear predictor and in the shape."""

    value: Floats
    by_line: Floats
    by_line_twice: Floats
    by_shape: Floats
    by_both: Floats
    by_shape_twice: Floats

    def summed(self, design: Floats) -> Local:
        """Add up the terms, with the predictor's coefficients first and the shape last.

        ``design`` is (group, coefficient, place). The terms must be 0 where there is no value.
        """
        count = design.shape[1]
        gradient = np.empty((len(design), count + 1))
        hessian = np.empty((len(design), count + 1, count + 1))
        gradient[:, :-1] = np.einsum("ijk,ik->ij", design, self.by_line)
        gradient[:, -1] = self.by_shape.sum(axis=1)
        hessian[:, :-1, :-1] = (design * self.by_line_twice[:, None, :]) @ design.transpose(0, 2, 1)
        hessian[:, -1, :-1] = hessian[:, :-1, -1] = np.einsum("ijk,ik->ij", design, self.by_both)
        hessian[:, -1, -1] = self.by_shape_twice.sum(axis=1)
        return Local(self.value.sum(axis=1), gradient, hessian)

    def scores(self, design: Floats) -> Floats:
        """Return each value's scores, of the shape (group, parameter, place)."""
        return np.concatenate(
            [design * self.by_line[:, None, :], self.by_shape[:, None, :]], axis=1
        )


@dataclass(frozen=True)
class Fitted:
    """A likelihood's peak within bounds on its parameters. Groups without one are NaN."""

    likelihood: Likelihood
    point: Floats
    loglik: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(
        cls,
        likelihood: Likelihood,
        start: Floats,
        low: Floats,
        high: Floats,
        converged: float = np.inf,
    ) -> "Fitted":
        """Search from ``start``. A parameter whose bounds are equal is held there.

        A group has no peak if a further step would still promise more than ``converged``.
        """
        groups, start = np.arange(len(start)), np.clip(start, low, high)
        peak = climb(likelihood, groups, start, low, high, snap=_AT_BOUND, converged=converged)
        return cls(likelihood, *peak, low, high)

    @property
    def groups(self) -> Ints:
        """The numbers of all groups."""
        return np.arange(len(self.point))

    def replaced(self, chosen: Bools, other: "Fitted") -> "Fitted":
        """Return this fit, with the peaks of ``other`` in the chosen groups."""
        point = np.where(chosen[:, None], other.point, self.point)
        return replace(self, point=point, loglik=np.where(chosen, other.loglik, self.loglik))

    def at_peak(self, quantity: Quantity) -> Floats:
        """Return the quantity's estimate."""
        return quantity(self.groups, self.point.T)

    @cached_property
    def covariance(self) -> Floats:
        """The inverse of the observed information."""
        held = np.broadcast_to(self.low == self.high, self.point.shape)
        return inverse_curvature(self.likelihood(self.groups, self.point).hessian, held)

    def _direction(self, quantity: Quantity) -> tuple[Floats, Floats]:
        """Return the quantity's standard error, and the change of parameters that adds one such."""
        slopes = differentiate(quantity, self.groups, self.point).gradient
        moves = np.einsum("ijk,ik->ij", self.covariance, slopes)
        se = np.sqrt(np.einsum("ij,ij->i", moves, slopes))
        return se, moves / se[:, None]

    def se(self, quantity: Quantity) -> Floats:
        """Return the quantity's standard error by the delta method."""
        return self._direction(quantity)[0]

    def design_effect(self, quantity: Quantity, lag: Ints) -> Floats:
        """Long-run over plain variance of the values' influence on the quantity."""

        def influence(groups: Ints) -> Floats:
            scores = self.likelihood.scores(groups, self.point[groups])
            total: Floats = np.einsum("ij,ijk->ik", self._direction(quantity)[1][groups], scores)
            return total

        return dependence.cautious_design_effect(lag, influence)

    def extreme(self, quantity: Quantity, side: int, z: Floats) -> Floats:
        """Find where ``side * quantity`` is largest, within z^2/2 of the peak's height.

        This is the method of multipliers with an exponential penalty. It is quickest for a
        quantity on a scale on which its error is about normal.
        """
        se, direction = self._direction(quantity)
        least, multiplier = self.loglik - z**2 / 2, np.ones(len(z))
        point = self._towards(side * z[:, None] * direction, least - z**2 / 4)

        def objective(groups: Ints, at: Floats) -> Local:
            wanted, loglik = differentiate(quantity, groups, at), self.likelihood(groups, at)
            unit, rate = side / se[groups], _STIFFNESS / z[groups]
            # side * quantity/se - multiplier/stiffness * exp(rate * (least - loglik))
            penalty = (
                multiplier[groups] / _STIFFNESS * np.exp(rate * (least[groups] - loglik.value))
            )
            outer = loglik.gradient[:, :, None] * loglik.gradient[:, None, :]
            return Local(
                unit * wanted.value - penalty,
                unit[:, None] * wanted.gradient + (penalty * rate)[:, None] * loglik.gradient,
                unit[:, None, None] * wanted.hessian
                + (penalty * rate)[:, None, None] * (loglik.hessian - rate[:, None, None] * outer),
            )

        groups = np.flatnonzero(se > 0)
        for _ in range(_ROUNDS):
            if not groups.size:
                break
            point[groups], _ = climb(objective, groups, point[groups], self.low, self.high, 1e-6)
            short = least[groups] - self.likelihood(groups, point[groups]).value
            multiplier[groups] *= np.exp(np.clip(_STIFFNESS * short / z[groups], -2, 2))
            groups = groups[np.abs(short) > _ON_THE_EDGE]
        return point

    def _towards(self, step: Floats, least: Floats) -> Floats:
        """Take as much of the step from the peak as keeps the log-likelihood above ``least``."""
        point, groups = self.point.copy(), np.flatnonzero(np.isfinite(step).all(axis=1))
        for halvings in range(_HALVINGS):
            if not groups.size:
                break
            trial = np.clip(self.point[groups] + step[groups] / 2**halvings, self.low, self.high)
            good = self.likelihood(groups, trial).value >= least[groups]
            point[groups[good]], groups = trial[good], groups[~good]
        return point

    def limits(self, quantity: Quantity, z: Floats) -> Limits:
        """Return the profile likelihood limits of the quantity, for each group's ``z``."""
        return Limits(
            *(quantity(self.groups, self.extreme(quantity, side, z).T) for side in (-1, 1))
        )


def parameter(place: int) -> Quantity:
    """Return the quantity that is the parameter at ``place``."""
    return partial(_parameter, place)


def _parameter(place: int, _groups: Ints, point: Floats) -> Floats:
    chosen: Floats = point[place]
    return chosen


def ratio_pvalue(gain: Floats, design_effect: Floats) -> Floats:
    """Return the likelihood ratio test's p-value for one more parameter, which adds ``gain``."""
    pvalue: Floats = scipy.special.chdtrc(1, 2 * np.maximum(gain, 0.0) / design_effect)
    return pvalue
