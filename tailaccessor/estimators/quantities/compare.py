"""The difference and ratio of two independent means, from their own skewed intervals.

Each limit adds in squares the two errors that push it outward (Zou and Donner 2008).
"""

import numpy as np

from tailaccessor.core.arrays import Fields, Floats, Ints
from tailaccessor.core.status import Status

_BY_GRAVITY = [
    Status.LIGHT,
    Status.OK,
    Status.AT_BOUND,
    Status.POOR_FIT,
    Status.INFINITE,
    Status.TOO_FEW,
    Status.NOT_POSITIVE,
    Status.EMPTY,
    Status.NOT_FINITE,
]
FIELDS = ("estimate", "lower", "upper", "ratio", "ratio_lower", "ratio_upper", "mean", "baseline")
LIMITS = ("estimate", "lower", "upper")
IN_DATA_UNITS = (*LIMITS, "mean", "baseline")


def compare(arm: Fields, baseline: Fields) -> Fields:
    """Compare means, given as the fields of ``mean(ci=...)``; the arrays broadcast."""
    with np.errstate(all="ignore"):
        difference = _gap(arm, baseline)
        # The ratio is a difference of logarithms, and has meaning for positive means only.
        logs = [
            {name: np.log(np.maximum(side[name], 0.0)) for name in LIMITS}
            for side in (arm, baseline)
        ]
        positive = (arm["estimate"] > 0) & (baseline["estimate"] > 0)
        ratio = [np.where(positive, np.exp(part), np.nan) for part in _gap(*logs)]
    means = np.broadcast_arrays(arm["estimate"], baseline["estimate"])
    fields = dict(zip(FIELDS, [*difference, *ratio, *means], strict=True))
    return {**fields, "status": _graver(arm["status"], baseline["status"])}


def _gap(arm: Fields, baseline: Fields) -> tuple[Floats, Floats, Floats]:
    gap = arm["estimate"] - baseline["estimate"]
    down = np.hypot(arm["estimate"] - arm["lower"], baseline["upper"] - baseline["estimate"])
    up = np.hypot(arm["upper"] - arm["estimate"], baseline["estimate"] - baseline["lower"])
    unknown = np.isnan(arm["lower"]) | np.isnan(baseline["lower"])
    lower = np.where(np.isinf(down), -np.inf, gap - down)
    upper = np.where(np.isinf(up), np.inf, gap + up)
    return gap, np.where(unknown, np.nan, lower), np.where(unknown, np.nan, upper)


def _graver(first: Ints, second: Ints) -> Ints:
    gravity = np.argsort(_BY_GRAVITY)
    return np.where(gravity[first] >= gravity[second], first, second)
