"""The last step of ``smooth=True`` and of alerts, in which a few numbers of every row meet."""

import numpy as np

from tailaccessor.core.arrays import Fields
from tailaccessor.core.results import Result
from tailaccessor.core.status import Status
from tailaccessor.engine.request import Request
from tailaccessor.estimators.learning.alerts import judge
from tailaccessor.estimators.learning.neighbours import Places
from tailaccessor.estimators.learning.smoothing import EVIDENCE, Evidence, smooth
from tailaccessor.estimators.quantities.means.mean import within_bounds


def smoothed(fields: Fields, places: Places, request: Request) -> Fields:
    """The user's fields, from ``request.worked_fields``. Rows that cannot be smoothed stay."""
    groups = _evidence(fields)
    with np.errstate(all="ignore"):
        rows, estimate, limits = smooth(groups, fields["n"], places, request.options.ci)
        further = np.nan_to_num(groups.unsmoothed[rows])
        smoothed = Result(estimate=estimate).with_limits(limits).widened(further, further)
        lower, upper = within_bounds(smoothed.lower, smoothed.upper, request.options)
        found = {"estimate": estimate, "lower": np.fmin(lower, estimate)}
        found["upper"] = np.fmax(upper, estimate)
        result = {name: fields[name].copy() for name in request.fields}
        for name in found.keys() & result.keys():
            result[name][rows] = found[name] * (
                groups.units[rows] if request.reduction.is_total else 1
            )
    return result


def judged(fields: Fields, places: Places, request: Request) -> Fields:
    """The fields of alerts, from ``request.worked_fields``."""
    with np.errstate(all="ignore"):
        verdicts = judge(_evidence(fields), fields["n"], places, request.options)
    rows, result = verdicts.rows, {name: fields[name].copy() for name in request.fields}
    if request.warms_up:  # whose tail comes from later bins too
        early = np.isfinite(fields["estimate"])
        early[rows] = False
        result["estimate"][early], result["status"][early] = fields["plain"][early], Status.TOO_FEW
    for name in ("estimate", "expected", "lower", "upper", "pvalue"):
        result[name][rows] = getattr(verdicts, name)
    return result | {"alert": result["pvalue"] < request.options.alpha}


def _evidence(fields: Fields) -> Evidence:
    return Evidence(**{name: fields[name] for name in ("estimate", *EVIDENCE)})
