"""Warnings about the results of all groups of a call, taken together."""

from collections.abc import Iterator

import numpy as np
import scipy

from tailaccessor.core.status import Status
from tailaccessor.engine.requests.request import Request
from tailaccessor.estimators.gev.model import GROWS
from tailaccessor.estimators.powerlaw.adequacy import FALSE_ALARMS
from tailaccessor.estimators.shrinkage.frozen import CONFLICT
from tailaccessor.numerics.arrays import Fields, Floats, Ints

# The statuses that a result without fields must not hide, each with its meaning.
_HIDDEN = {
    Status.INFINITE: "the mean may be infinite",
    Status.NOT_FINITE: "an inf, or a NaN with skipna=False, is among the values",
    Status.NOT_POSITIVE: "the method needs values above 0; shift the data{or_else}",
}
# These p-values are low so that clean data seldom warn. Each group has its own test of a trend.
_TREND_BELOW, _SHAPES_DIFFER_BELOW = 0.001, 0.01


def about_the_fit(request: Request, fields: Fields, overlap: float) -> Iterator[str]:
    """Warn where the groups contradict the model. The average value lies in ``overlap`` of them."""
    if "trend_pvalue" in fields and (fields["trend_pvalue"] < _TREND_BELOW).any():
        yield (
            "The residuals bend with x, so y is no straight line in x and the result is biased. "
            "Group by the size of x, or transform x."
            if request.options.intercept
            else "The ratio y/x trends with x, so y is not proportional to x and the result is "
            "biased. Pass intercept=True, group by the size of x, or transform x."
        )
    if "shape_pvalue" in fields:
        pvalue = np.fmin.reduce(fields["shape_pvalue"], initial=1.0)
        if pvalue < _SHAPES_DIFFER_BELOW:
            yield (
                f"The groups do not share one shape (p = {pvalue:.1g}), so the intervals of those "
                "with heavier tails are too narrow. Pool fewer groups, or leave out xi='pooled'."
            )
    if request.learned is not None:
        yield from _about_a_learned_tail(fields["log_odds_against"], overlap)
    elif "log_odds_against" in fields and np.nansum(fields["log_odds_against"]) / overlap > GROWS:
        yield (
            "These maxima seem to grow by a factor, so that their spread changes too, but at= "
            "moves only their location. Model their logarithms, and take np.exp of the result."
        )


def about_the_refuted(request: Request, fields: Fields, durations: bool) -> Iterator[str]:
    """Show the plain answer, where an estimate stays although the final check has refuted it."""
    refuted = np.flatnonzero(~np.isnan(fields["plain_if_refuted"]))
    if not refuted.size:
        return
    estimate, plain = (fields[name][refuted] for name in ("estimate", "plain_if_refuted"))
    with np.errstate(all="ignore"):
        worst = np.nan_to_num(np.abs(estimate - plain) / (np.abs(estimate) + np.abs(plain)), nan=1)
    durations &= "estimate" in request.reduction.in_data_units
    modelled, own = (amount_text(one[worst.argmax()], durations) for one in (estimate, plain))
    total = len(fields["status"])
    which = "this estimate" if total == 1 else f"{refuted.size:,} of these {total:,} estimates"
    cure = "Look at the largest values"
    cure += "" if request.chooses_model else ", or try the default method and threshold"
    yield (
        f"The data refute {which} ('poor_fit'). {'At worst, the' if refuted.size > 1 else 'The'} "
        f"model gives {modelled}, where the values themselves give {own}. {cure}."
    )


def amount_text(value: float, is_duration: bool) -> str:
    """Write an amount for a message. Durations come as nanoseconds."""
    value, unit = (value / 1e9, " s") if is_duration else (value, "")
    return (f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}") + unit


def _about_a_learned_tail(log_odds: Floats, overlap: float) -> Iterator[str]:
    """Short groups may each say too little against the prior, and still say enough together."""
    cure = (
        "Check that the data are of the same kind and in the same units. If the change lasts, "
        "learn the tail again from recent data."
    )
    if (log_odds > CONFLICT).any():
        yield (
            "Some data plainly contradict the learned tail, in its shape or in the size of the "
            f"values, and their status is 'poor_fit'. {cure}"
        )
    elif np.nansum(log_odds) / overlap > CONFLICT:
        yield f"Taken together, these groups plainly contradict the learned tail's shape. {cure}"


def about_the_statuses(request: Request, counts: Ints) -> Iterator[str]:
    """Name the grave statuses that the user will not see. ``counts`` is indexed by the status."""
    if not request.hides_status:
        return
    cure = request.method_for_any_tail
    or_else = "" if cure is None else f", or pass method={cure!r}, which fits any kind of tail"
    hidden = [
        f"{counts[status]} '{status.name.lower()}' ({why.format(or_else=or_else)})"
        for status, why in _HIDDEN.items()
        if counts[status]
    ]
    # Among many results, some are poor fits by chance. A binomial test allows for those.
    total, poor = int(counts.sum()), counts[Status.POOR_FIT] * request.method.needs_power_law
    if poor and scipy.special.bdtrc(poor - 1, total, FALSE_ALARMS) < 2 * FALSE_ALARMS:
        hidden.append(
            f"{poor} 'poor_fit' (the tail is not yet the power law that this method assumes, "
            f"as happens when data are shifted; use a smaller k{or_else})"
        )
    if hidden:
        yield (
            f"Of {total} result{'s' * (total > 1)}: {', '.join(hidden)}. "
            "Pass ci=0.95 to see the status and the confidence interval of each."
        )
