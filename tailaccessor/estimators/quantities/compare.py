"""The difference and ratio of two independent means, from their own skewed intervals.

Each limit adds in squares the two errors that push it outward (Zou and Donner 2008).
"""

from dataclasses import dataclass

import numpy as np

from tailaccessor.core.arrays import Floats
from tailaccessor.core.results import ABSENT, Result
from tailaccessor.core.status import Status, most_severe

# A comparison needs both groups, so one without an estimate outranks any doubt about a fit.
_SEVERITY = (
    Status.LIGHT,
    Status.OK,
    Status.AT_BOUND,
    Status.POOR_FIT,
    Status.INFINITE,
    Status.TOO_FEW,
    Status.NOT_POSITIVE,
    Status.EMPTY,
    Status.NOT_FINITE,
)
LIMITS = ("estimate", "lower", "upper")
FIELDS = (*LIMITS, "ratio", "ratio_lower", "ratio_upper", "mean", "baseline", "status")
IN_DATA_UNITS = (*LIMITS, "mean", "baseline")


@dataclass(frozen=True, kw_only=True)
class Comparison(Result):
    """The difference as the estimate, beside the ratio and the two means."""

    ratio: Floats = ABSENT
    ratio_lower: Floats = ABSENT
    ratio_upper: Floats = ABSENT
    mean: Floats = ABSENT
    baseline: Floats = ABSENT


def compare(arm: Result, baseline: Result) -> Comparison:
    """Compare means that have limits; the arrays broadcast."""
    with np.errstate(all="ignore"):
        estimate, lower, upper = _gap(arm, baseline)
        # The ratio is a difference of logarithms, and has meaning for positive means only.
        positive = (arm.estimate > 0) & (baseline.estimate > 0)
        ratio = [np.where(positive, np.exp(end), np.nan) for end in _gap(_log(arm), _log(baseline))]
    means = np.broadcast_arrays(arm.estimate, baseline.estimate)
    return Comparison(
        estimate=estimate,
        lower=lower,
        upper=upper,
        ratio=ratio[0],
        ratio_lower=ratio[1],
        ratio_upper=ratio[2],
        mean=means[0],
        baseline=means[1],
        status=most_severe(arm.status, baseline.status, _SEVERITY),
    )


def _log(mean: Result) -> Result:
    ends = [np.log(np.maximum(end, 0.0)) for end in (mean.estimate, mean.lower, mean.upper)]
    return Result(estimate=ends[0], lower=ends[1], upper=ends[2])


def _gap(arm: Result, baseline: Result) -> tuple[Floats, Floats, Floats]:
    gap = arm.estimate - baseline.estimate
    down = np.hypot(arm.estimate - arm.lower, baseline.upper - baseline.estimate)
    up = np.hypot(arm.upper - arm.estimate, baseline.estimate - baseline.lower)
    unknown = np.isnan(arm.lower) | np.isnan(baseline.lower)
    lower = np.where(np.isinf(down), -np.inf, gap - down)
    upper = np.where(np.isinf(up), np.inf, gap + up)
    return gap, np.where(unknown, np.nan, lower), np.where(unknown, np.nan, upper)
