"""Newton's method in a few variables, on all rows at once. No row's path depends on another's."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from tailaccessor.numerics import cancellation
from tailaccessor.numerics.arrays import Bools, Floats, Ints

_MAX_ROUNDS = 150  # 4 to 8 are usual
_SHORTEST = 1e-6  # of a full step; a row that cannot gain even there has stalled
_STEP = 1e-4  # of central differences: it balances their error in a curvature against rounding
_FLATTEST = 1e-9  # curvature, relative to that along the axes


class Local(NamedTuple):
    """A function of each row's parameters, with its first two derivatives."""

    value: Floats
    gradient: Floats  # (row, parameter)
    hessian: Floats  # (row, parameter, parameter)


# From the chosen rows, in ascending order, and their parameters.
Objective: TypeAlias = Callable[[Ints, Floats], Local]
# From the chosen rows and a sequence of parameters, each with the rows along its last axis.
Quantity: TypeAlias = Callable[[Ints, Floats], Floats]


def climb(
    objective: Objective,
    rows: Ints,
    start: Floats,
    low: Floats,
    high: Floats,
    gain: float = 1e-9,
    snap: float = 0.0,
    converged: float = np.inf,
) -> tuple[Floats, Floats]:
    """Return the nearest peak within the bounds, and its height; NaN where the start has no height.

    A row stops once a full step promises less than ``gain``. A parameter within ``snap`` of a
    bound, relative to the bound's size, is put on it. A row whose search ends where a step still
    promises more than ``converged`` has found no peak, and gets NaN.
    """
    point = start.copy()
    value, gradient, hessian = objective(rows, point)
    value, length = np.where(np.isfinite(value), value, np.nan), np.ones(len(rows))
    step, going = np.zeros(point.shape), np.flatnonzero(np.isfinite(value))
    promise = np.zeros(len(rows))
    step[going], promise[going] = _step(point[going], gradient[going], hessian[going], low, high)
    for _ in range(_MAX_ROUNDS):
        cancellation.check()
        going = going[(promise[going] > gain) & (length[going] > _SHORTEST)]
        if not going.size:
            break
        trial = np.clip(point[going] + length[going, None] * step[going], low, high)
        for bound in (low, high):
            trial = np.where(np.abs(trial - bound) < snap * np.abs(bound), bound, trial)
        there = objective(rows[going], trial)
        better = there.value > value[going]
        moved, gradient, hessian = going[better], there.gradient[better], there.hessian[better]
        point[moved], value[moved] = trial[better], there.value[better]
        step[moved], promise[moved] = _step(point[moved], gradient, hessian, low, high)
        length[going] = np.where(better, np.minimum(4 * length[going], 1.0), length[going] / 3)
    value[promise > converged] = np.nan
    return np.where(np.isnan(value)[:, None], np.nan, point), value


def _step(
    point: Floats, gradient: Floats, hessian: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Return Newton's step, and the gain that it promises, which is 0 at a peak.

    A parameter is held if it lies at a bound and the gradient points beyond it.
    """
    held = (point <= low) & (gradient <= 0) | (point >= high) & (gradient >= 0)
    step = np.einsum("ijk,ik->ij", inverse_curvature(hessian, held), gradient)
    return step, np.einsum("ij,ij->i", step, gradient) / 2


def inverse_curvature(hessian: Floats, held: Bools) -> Floats:
    """Return the inverse of -hessian in the parameters that are not held.

    Curvatures of the wrong sign are turned round, so that a step always leads uphill.
    """
    free = ~held[:, :, None] & ~held[:, None, :]
    hessian = np.where(free & np.isfinite(hessian), hessian, 0.0)
    size = np.sqrt(np.abs(np.einsum("ijj->ij", hessian)))
    size = np.where(size > 0, size, 1.0)
    sizes = size[:, :, None] * size[:, None, :]
    curvatures, axes = np.linalg.eigh(hessian / sizes)
    spread = axes / np.maximum(np.abs(curvatures), _FLATTEST)[:, None, :]
    return np.where(free, spread @ axes.transpose(0, 2, 1) / sizes, 0.0)


def differentiate(quantity: Quantity, rows: Ints, point: Floats) -> Local:
    """Take central differences, which cost little for a function that reads no data."""
    count = point.shape[1]
    axes = np.eye(count)
    pairs = (axes[:, None, :] + axes[None, :, :]).reshape(-1, count)
    shifts = _STEP * np.concatenate([np.zeros((1, count)), axes, -axes, pairs, -pairs])
    values = quantity(rows, (point + shifts[:, None, :]).transpose(2, 0, 1)).T
    centre, up, down, both_up, both_down = np.split(
        values, np.cumsum([1, count, count, count**2]), axis=1
    )
    # Along the sum of two axes, the second difference is H_ii + 2 H_ij + H_jj.
    own, along = up + down - 2 * centre, both_up + both_down - 2 * centre
    hessian = along.reshape(-1, count, count) - own[:, :, None] - own[:, None, :]
    return Local(centre[:, 0], (up - down) / (2 * _STEP), hessian / (2 * _STEP**2))
