"""The last check of a histogram's results: do its edges suit the values that it counts?

A model can spread values within a bucket only if the buckets around it show their shape. That fails
if the first or the last bucket holds too many of them. A result that depends on such a bucket is a
poor fit, and its limits reach as far as that bucket does. See docs/methods/histograms.md.
"""

import numpy as np

from tailaccessor.core.options import MIN_VALUES, Options
from tailaccessor.core.status import Status
from tailaccessor.engine.binning_error import may_be_whole_numbers
from tailaccessor.engine.requests.request import Request
from tailaccessor.numerics.arrays import Bools, Fields, Floats
from tailaccessor.samples.sample import Role, Sample

# The largest share of the values that may lie past the last edge. It is the default tail of a
# sample of 125, and a model of the tail says little if not even its start was seen.
_MOST_PAST_THE_END = 0.2
# With a larger share in the first bucket, the binning error no longer reaches across that bucket.
_MOST_IN_THE_FIRST = 0.9

_MISFIT = "The edges of the buckets do not fit the data: "
_OVERFLOWS = _MISFIT + (
    f"over {_MOST_PAST_THE_END:.0%} of a histogram's values lie past its last edge, so nothing "
    "shows how large they get. Add higher buckets, or ask for a level below that edge."
)
_UNDERFLOWS = _MISFIT + (
    "some values lie in a first bucket that has no lower edge, so nothing shows how small they "
    "get. Give that bucket an edge, or pass floor=."
)
_CROWDED = _MISFIT + (
    f"over {_MOST_IN_THE_FIRST:.0%} of a histogram's values lie in its first bucket, and the "
    "result may lie anywhere in that. Check the units of the edges, or add lower buckets."
)
_GUESSED = (
    "The level lies past the last edge of the buckets, and the model that reaches there does not "
    "fit them ('poor_fit'). It may lie anywhere beyond that edge. Add higher buckets."
)
_WHOLE = (
    "The edges of the buckets are small whole numbers, so it matters whether the values are too. "
    "They are taken to be spread over their buckets, and the interval allows for either case. For "
    "whole numbers in buckets such as (1, 2], add 0.5 to every edge. For [1, 2), subtract it."
)


def checked(
    request: Request, sample: Sample, options: Options, fields: Fields
) -> tuple[Fields, list[str]]:
    """Return the fields of a block of histograms after the check, and its warnings."""
    left, right = sample.columns[Role.LEFT], sample.columns[Role.RIGHT]
    first_left, first_right = (np.fmin.reduce(edge, axis=1) for edge in (left, right))
    last = np.fmax.reduce(left, axis=1)
    estimate = fields.get("estimate", np.full(len(sample), np.nan))
    low, high = _levels_read(request, options, estimate)
    enough = sample.n >= MIN_VALUES

    past = _share(sample, (right == np.inf) & (left == last[:, None]))
    overflows = enough & (past > _MOST_PAST_THE_END) & ~(high <= last)
    underflows = (first_left == -np.inf) & (low <= first_right)
    level = low if request.reduction.is_pointwise else estimate
    units = sample.units if request.reduction.is_total else 1.0
    crowded = enough & (_share(sample, right == first_right[:, None]) > _MOST_IN_THE_FIRST)
    crowded &= (first_left == 0) & (level / units < first_right) & (first_right < np.inf)
    guessed = (past > 0) & (low > last) & (fields["status"] == Status.POOR_FIT) & ~overflows
    cases = {_OVERFLOWS: overflows, _UNDERFLOWS: underflows, _CROWDED: crowded, _GUESSED: guessed}
    if request.reduction.empirical is not None:
        cases[_WHOLE] = may_be_whole_numbers(request.reduction, sample, options) & ~crowded

    fields, misfit = dict(fields), overflows | underflows | crowded
    sound = np.isin(fields["status"], (Status.OK, Status.LIGHT))
    fields["status"] = np.where(misfit & sound, Status.POOR_FIT, fields["status"]).astype(np.int8)
    if "statistic" in fields:  # smoothing would give these groups narrow limits again
        fields["statistic"] = np.where(misfit, np.nan, fields["statistic"])
    own = request.reduction.distribution_free
    if "lower" in fields and options.ci is not None and own is not None and misfit.any():
        in_units = "estimate" in request.reduction.in_data_units
        lower = np.where(crowded & in_units, 0.0, fields["lower"])
        upper = np.where(crowded & in_units, first_right * units, -np.inf)
        upper = np.maximum(upper, fields["upper"])
        if in_units:
            cap = options.cap if request.reduction.two_tailed else None
            most = options.limit if cap is None else cap * units
            upper = np.where(overflows & (upper == upper), most, upper)
            lower = np.where(underflows, -np.inf, lower)
        fields |= {"lower": np.where(np.isnan(fields["lower"]), np.nan, lower), "upper": upper}
    return fields, [message for message, groups in cases.items() if groups.any()]


def _levels_read(request: Request, options: Options, estimate: Floats) -> tuple[Floats, Floats]:
    """Return the lowest and the highest value on which each result depends."""
    reduction, ones = request.reduction, np.ones(len(estimate))
    if reduction.is_pointwise:
        level = estimate if np.isnan(options.x) else options.x * ones
        return level, level
    low, high = -np.inf, np.inf
    if reduction.two_tailed:
        low = low if options.floor is None else options.floor
        high = high if options.cap is None else options.cap
    elif options.tail == "lower":
        high = -np.inf
    elif np.isnan(options.attachment):
        return np.nan * ones, high * ones
    else:
        low, high = options.attachment, options.attachment + options.limit
    # Values at a floor are known, however far below it they were.
    return np.nextafter(low, np.inf) * ones, high * ones


def _share(sample: Sample, chosen: Bools) -> Floats:
    """Return the share of each group's values that lie in the chosen pieces."""
    units = np.nan_to_num(sample.columns[Role.COUNT] * sample.columns.get(Role.WEIGHT, 1.0))
    share: Floats = (units * chosen).sum(axis=1) / units.sum(axis=1)
    return share
