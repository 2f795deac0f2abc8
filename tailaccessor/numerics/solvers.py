"""One-dimensional searches that run on all rows at once.

SciPy's elementwise solvers cost several times the likelihood itself on blocks of this size.
A row's path never depends on the other rows.
"""

from collections.abc import Callable

import numpy as np

from tailaccessor.numerics import cancellation
from tailaccessor.numerics.arrays import Floats, Ints, at_column

_LAST_STEP = 1e-3  # Newton's method leaves about the square of its last step
_MAX_ROUNDS = 100  # enough to cross the widest range in steps of 1.5; 3 to 6 are usual
# The golden section keeps the bracket's proportions from one step to the next.
_GOLDEN = (3 - 5**0.5) / 2


def falling_root(
    function: Callable[[Ints, Floats], tuple[Floats, Floats]],
    start: Floats,
    low: Floats | float,
    high: Floats | float,
    max_step: float = 1.5,
) -> Floats:
    """Return where each row's function falls through zero, or the bound that it runs into.

    ``function(rows, x)`` gives the value and the slope. Newton steps are kept inside the
    bracket found so far, and rows leave the search as they converge.
    """
    low, high = np.full(len(start), low), np.full(len(start), high)
    root = np.minimum(np.maximum(start, low), high)
    rows, x = np.arange(len(root)), root.copy()
    below, above = np.full(len(x), -np.inf), np.full(len(x), np.inf)
    for _ in range(_MAX_ROUNDS):
        cancellation.check()
        value, slope = function(rows, x)
        rising = value > 0
        np.copyto(below, x, where=rising)
        np.copyto(above, x, where=~rising)
        # A slope of the wrong sign gives the longest step allowed, in the right direction.
        step = value / np.maximum(np.maximum(-slope, np.abs(value) / max_step), 1e-300)
        target = np.minimum(np.maximum(x + step, low), high)
        going = np.abs(target - x) > _LAST_STEP
        astray = going & ((target <= below) | (target >= above))
        x = np.where(astray, (below + above) / 2, target) if astray.any() else target
        root[rows] = x
        if not going.all():
            if not going.any():
                break
            left = np.flatnonzero(going)
            rows = rows[left]
            x, below, above, low, high = (part[left] for part in (x, below, above, low, high))
    return root


def maximise(function: Callable[[Floats], Floats], grid: Floats, steps: int = 12) -> Floats:
    """Maximise each row's function by a scan of ``grid``, golden section, then a parabola."""
    heights = np.column_stack([function(column) for column in grid.T])
    heights = np.where(np.isnan(heights), -np.inf, heights)
    best = heights.argmax(axis=1)
    left, middle, right = (at_column(grid, best + shift) for shift in (-1, 0, 1))
    f_left, f_middle, f_right = (at_column(heights, best + shift) for shift in (-1, 0, 1))
    for _ in range(steps):
        cancellation.check()
        rightwards = right - middle > middle - left
        trial = middle + _GOLDEN * (np.where(rightwards, right, left) - middle)
        f_trial = function(trial)
        better = f_trial > f_middle
        loser, f_loser = np.where(better, middle, trial), np.where(better, f_middle, f_trial)
        middle, f_middle = np.where(better, trial, middle), np.where(better, f_trial, f_middle)
        on_left = loser < middle
        left, f_left = np.where(on_left, loser, left), np.where(on_left, f_loser, f_left)
        right, f_right = np.where(on_left, right, loser), np.where(on_left, f_right, f_loser)
    shift, _ = parabola_peak(left - middle, right - middle, f_left - f_middle, f_right - f_middle)
    return np.where(np.isfinite(shift), middle + shift, middle)


def parabola_peak(
    left: Floats | float, right: Floats | float, at_left: Floats, at_right: Floats
) -> tuple[Floats, Floats]:
    """Return the place and height of the peak of a parabola through (0, 0) and two points."""
    curvature = (at_right / right - at_left / left) / (right - left)
    slope = at_right / right - curvature * right
    return -slope / (2 * curvature), -(slope**2) / (4 * curvature)
