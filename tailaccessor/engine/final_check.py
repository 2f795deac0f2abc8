"""The check that every estimate passes last, whatever its model.

1. The result is held to what is certain, such as a cap or the sign of the data.
2. An estimate outside its group's distribution-free limits is refuted, and its status becomes
   "poor_fit". The sample's own figure takes its place where that is the better number. Otherwise
   the estimate stays, its limits widen, and the warning shows both numbers.
3. A result that is "ok" has a finite estimate between its limits.

``estimators.distribution_free`` has the limits. Smoothing and alerts read them from ``GroupStats``,
since the values are gone by then. See docs/methods/final_check.md.
"""

from dataclasses import replace

import numpy as np

from tailaccessor.catalog import DistributionFree
from tailaccessor.core.options import MIN_EXCESSES, Options
from tailaccessor.core.results import ABSENT, Result
from tailaccessor.core.status import Status
from tailaccessor.engine.requests.request import PriorSource, Request
from tailaccessor.estimators.distribution_free import LEVEL, refutes
from tailaccessor.estimators.smoothing.group_stats import GroupStats
from tailaccessor.numerics.arrays import Bools, Fields, Floats
from tailaccessor.samples.sample import Role, Sample

_AMOUNTS = ("estimate", "lower", "upper")
# The other statuses already tell the user that there is no estimate to rely on.
_CHECKED = (Status.OK, Status.LIGHT, Status.POOR_FIT)


def checked(request: Request, result: Result, sample: Sample, options: Options) -> Result:
    """Return the result of some groups after the check. All is as the estimator read it."""
    if result.estimate is ABSENT or result.status is ABSENT:
        return result
    size, own = len(sample), request.reduction.distribution_free
    names = [name for name in (*_AMOUNTS, "status") if getattr(result, name) is not ABSENT]
    fields = {name: np.broadcast_to(getattr(result, name), size).copy() for name in names}
    if options.ci is None:  # some estimators fill the limits with NaN
        fields = {name: fields[name] for name in ("estimate", "status")}
    fields["plain_if_refuted"] = np.full(size, np.nan)
    if own is not None:
        # A mean has the limits at hand. The test of a quantile also allows for rounding.
        if isinstance(result, GroupStats) and not request.reduction.is_pointwise:
            mean = result.estimate / (result.units if request.reduction.is_total else 1.0)
            outside = (mean < result.least) | (mean > result.most)
            own = own._replace(quick_test=lambda *_: outside)
        _set_aside_the_refuted(request, own, fields, sample, options)
        if not (options.borrow or request.reduction.is_pointwise):
            _doubt_the_nearly_empty(own, fields, sample, options)
        _hold_to_the_certain(request, own, fields, sample, options)
    estimate, status = fields["estimate"], fields["status"]
    status[(status == Status.OK) & ~np.isfinite(estimate)] = Status.POOR_FIT
    _around_the_estimate(fields)
    return replace(result, **fields)


def _set_aside_the_refuted(
    request: Request, own: DistributionFree, fields: Fields, sample: Sample, options: Options
) -> None:
    """Change the fields of the groups whose own values refute their estimates."""
    estimate, status = fields["estimate"], fields["status"]
    is_shared = request.prior_source is not PriorSource.NONE
    doubted = np.isin(status, _CHECKED) | ((status == Status.INFINITE) & is_shared)
    doubted &= ~np.isnan(estimate)
    if own.quick_test is not None:
        doubted &= own.quick_test(sample, options, estimate)
    refuted = refutes(own.limits, sample, options, estimate, doubted)
    if not refuted.any():
        return
    part = sample.take(refuted)
    plain = own.limits(part, replace(options, ci=LEVEL))
    # A model that the user chose keeps its number. So does a group's own model of a mean, since
    # the values bound a heavy-tailed mean on one side only.
    replaced = np.full(len(part), is_shared)
    if request.reduction.is_pointwise:
        replaced = np.isfinite(plain.upper - plain.lower) & (is_shared or request.chooses_model)
    if "lower" in fields:
        _widen(fields, refuted, own.limits(part, options), replaced, request.reduction.is_pointwise)
    fields["plain_if_refuted"][refuted] = np.where(replaced, np.nan, plain.estimate)
    estimate[refuted] = np.where(replaced, plain.estimate, estimate[refuted])
    status[refuted & (status != Status.INFINITE)] = Status.POOR_FIT


def _widen(
    fields: Fields, groups: Bools, plain: Result, replaced: Bools, is_pointwise: bool
) -> None:
    """Give refuted groups the data's own limits, and also the model's if its estimate stays."""
    for side, name, opposite in ((-1, "lower", plain.upper), (1, "upper", plain.lower)):
        of_model, of_data = side * fields[name][groups], side * getattr(plain, name)
        if not is_pointwise:
            # On the side that the data leave open, the model's error adds to that of the other.
            reach = of_model - side * fields["estimate"][groups] + np.abs(opposite - plain.estimate)
            of_data = np.where(np.isfinite(of_data), of_data, side * plain.estimate + reach)
        fields[name][groups] = side * np.where(replaced, of_data, np.maximum(of_model, of_data))


def _doubt_the_nearly_empty(
    own: DistributionFree, fields: Fields, sample: Sample, options: Options
) -> None:
    """Give "too_few" and the data's own limits to groups that have only a few values besides 0.

    Those cannot show that a tail is light. A repeated value, or a 1, marks a limit or a yes.
    Booleans that are all False have no tail, so they get those limits and keep their status.
    """
    groups = fields["status"] == Status.LIGHT
    if groups.any():
        groups &= (sample.ranked(MIN_EXCESSES - 1) == 0) & (
            sample.ranked(MIN_EXCESSES - 1, -1) == 0
        )
    if not groups.any():
        return
    part = sample.take(groups)
    largest, second = (np.maximum(part.ranked(rank), part.ranked(rank, -1)) for rank in (0, 1))
    groups[groups] = (largest == 0) | ((largest > second) & (largest != 1))
    if options.booleans:
        options = replace(options, cap=1.0)
    else:
        fields["status"][groups] = Status.TOO_FEW
    if "lower" in fields and groups.any():
        plain = own.limits(sample.take(groups), options)
        fields["lower"][groups], fields["upper"][groups] = plain.lower, plain.upper


def _hold_to_the_certain(
    request: Request, own: DistributionFree, fields: Fields, sample: Sample, options: Options
) -> None:
    """Keep the estimates and limits in their range, and within what the edges of buckets prove."""
    certain = own.range(sample, replace(options, ci=None))
    least, most = certain.lower, certain.upper
    np.clip(fields["estimate"], least, most, out=fields["estimate"])
    if "lower" not in fields:
        return
    if request.reduction.is_total and (options.weights or options.cluster):
        # The number of units is an estimate too, so only the sign is certain.
        least, most = np.where(least >= 0, 0.0, -np.inf), np.where(most <= 0, 0.0, np.inf)
    if Role.LEFT in sample.columns:
        assert options.ci is not None
        proven = own.limits(sample, replace(options, ci=max(LEVEL, options.ci)))
        least, most = np.fmax(least, proven.lower), np.fmin(most, proven.upper)
    for name in ("lower", "upper"):
        np.clip(fields[name], least, most, out=fields[name])


def _around_the_estimate(fields: Fields) -> None:
    if "lower" in fields:
        known = np.isfinite(fields["estimate"])
        np.minimum(fields["lower"], fields["estimate"], out=fields["lower"], where=known)
        np.maximum(fields["upper"], fields["estimate"], out=fields["upper"], where=known)


def in_order(request: Request, fields: Fields) -> Fields:
    """Return the fields of a list of levels, with quantiles that rise and shares that fall.

    One model keeps them in order by itself. This is for the few that fell back on the data.
    """
    own = request.reduction.distribution_free
    if request.levels is None or own is None or not own.slope or request.levels[0] == "at":
        return fields
    name = request.levels[0]
    levels = [getattr(options, name) for options in request.variants]
    sign = own.slope * (-1 if request.options.tail == "lower" and name != "q" else 1)
    order = np.argsort(levels)
    estimate: Floats = fields["estimate"].reshape(-1, len(levels)).copy()
    # The NaN of a level without an estimate stays, and so does an infinite estimate.
    given = sign * estimate[:, order]
    highest = np.fmax.accumulate(np.where(np.isfinite(given), given, np.nan), axis=1)
    estimate[:, order] = sign * np.where(np.isfinite(given), highest, given)
    ordered: Fields = {name: fields[name].copy() for name in ("lower", "upper") if name in fields}
    ordered["estimate"] = estimate.reshape(-1)
    if len(ordered) == len(_AMOUNTS):
        _around_the_estimate(ordered)
    return fields | ordered
