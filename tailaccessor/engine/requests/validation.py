"""The options that do not go together, each with its reason and its cure."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from tailaccessor.catalog import COMMON_OPTIONS
from tailaccessor.core.options import MIN_EXCESSES, MIN_VALUES, Options
from tailaccessor.core.status import Status
from tailaccessor.engine import learned_tail
from tailaccessor.engine.requests.request import PriorSource, Request
from tailaccessor.engine.segments import Segments, Subject, any_overlap
from tailaccessor.numerics.arrays import Fields

_NO_ORDER = "reads the values in their order, which counts do not keep"
# Why a method that does not list an option cannot honour it.
_WHY_NOT = {
    **dict.fromkeys(("threshold", "k", "tail_fraction"), "it has no threshold"),
    **dict.fromkeys(
        ("censored", "cap", "floor"),
        "its formula takes every value as exact, so values that were cut off would bias it",
    ),
    "weights": "its formula holds only if all values were equally likely to be recorded",
    "cluster": "its interval holds only if each value was drawn by itself",
    "counts": f"it {_NO_ORDER}",
    "borrow": "groups lend each other a prior for the shape, and its estimate takes no prior",
    **dict.fromkeys(
        ("smooth", "season"), "smoothing starts from a borrowed tail, and its estimate takes none"
    ),
    "xi": "its formula has no place for a shape from elsewhere",
    "tail": "it reads large values of both signs alike",
    "dependence": "it has no error that is estimated from the correlations up to a lag",
    "rng": "it draws no random numbers",
}
_ANOTHER_FORMULA = "that setting belongs to another method's formula"
_OWN_INTERVAL = "only a posterior interval can carry what the other groups say of the shape"
_ONE_SHARE = (
    "a shape depends on where the tail begins, so groups that lend it must all model the same "
    "share of their values"
)
_AT_LEAST = (
    "a flag says that the real value is larger, which hides whether it belongs to the lower tail. "
    "For values that stop at a lower limit, use floor="
)


def check_combination(request: Request, given: Mapping[str, Any]) -> None:
    """Raise unless the method can honour all the options that were given, together."""
    _check_method(request, given)
    _check_pairs(request)
    _check_tails(request)
    _check_periods(request)


def check_buckets(request: Request) -> None:
    """Raise unless the call can be made on values that are only known to lie in buckets."""
    options = request.options
    if not request.method.reads_buckets:
        raise TypeError(
            f"{request.name}(method={request.method_name!r}) cannot read buckets, because its "
            "formula takes every value as exact. The default methods of mean, fit, quantile and "
            "their like can."
        )
    if why := dict(request.interval.excludes).get("buckets"):
        _refuse("buckets", f"interval={request.interval.name!r}", why)
    if not (options.rule.placed or options.rule.usual):
        _refuse("buckets", f"threshold={options.rule.name!r}", "that rule reads exact values")
    if options.dependence not in (None, 0, "auto"):
        _refuse("buckets", "dependence=", "a histogram keeps no order")
    for option in ("cluster", "covariate"):
        if getattr(options, option):
            why = "the rows of a bucket are added up, which loses what each of them goes with"
            _refuse("buckets", f"{option}=", why)
    if request.reduction.limit_fields and options.tail == "lower":
        _refuse("buckets", "tail='lower'", "only their upper tail has a likelihood here")


def _check_method(request: Request, given: Mapping[str, Any]) -> None:
    options, interval = request.options, request.interval
    reduction, method = request.reduction, request.method
    call = f"{request.name}(method={request.method_name!r})"
    if options.on and not reduction.reads_covariate:
        raise ValueError("on= needs at=, the value of that variable at which you want the level.")
    call = call if options.at is None else f"{call} with at="
    default_tail = "auto" if reduction.two_tailed else "upper"
    defaults = [("tail", default_tail), ("dependence", 0)]
    defaults += [(flag, False) for flag in ("borrow", "smooth", "intercept")]
    for option, value in given.items():
        if value is None or option in COMMON_OPTIONS or method.takes(option):
            continue
        if (option, getattr(options, option, value)) not in defaults:
            others = [
                repr(key)
                for key, other in reduction.methods.items()
                if (other if options.at is None else other.with_trend or other).takes(option)
            ]
            cure = f", or use method {' or '.join(others)}" if others else ""
            why = _WHY_NOT.get(option, _ANOTHER_FORMULA)
            raise ValueError(f"{call} cannot honour {option}=, because {why}. Leave it out{cure}.")
    if method.estimators and interval not in method.estimators:
        offered = ", ".join(repr(one.name) for one in method.estimators)
        raise ValueError(f"{call} has no interval={interval.name!r}. Use one of {offered}.")
    for option, why in interval.excludes:
        if given.get(option) is not None and not method.needs_power_law:
            raise ValueError(
                f"interval={interval.name!r} cannot honour {option}=, because {why}. "
                "Use 'profile' or 'wald'."
            )
    if options.xi == "pooled" and (method.of_maxima or method.needs_power_law):
        raise ValueError(
            f"{call} cannot honour xi='pooled', because that shape comes from the likelihood of "
            "another model, the generalised Pareto tail. Leave it out, or give a number above 0."
        )
    if method.needs_power_law and isinstance(options.xi, float) and options.xi <= 0:
        raise ValueError(f"{call} needs xi to be a number above 0, not {options.xi!r}.")


def _check_pairs(request: Request) -> None:
    options, interval, rule = request.options, request.interval, request.options.rule
    if options.borrow and not interval.with_borrowing:
        _refuse(request.borrowed_by, f"interval={interval.name!r}", _OWN_INTERVAL)
    if options.borrow and options.xi is not None:
        _refuse(
            request.borrowed_by, f"xi={options.xi!r}", "each says in its own way what the shape is"
        )
    if options.borrow and not (rule.placed or rule.usual):
        _refuse(request.borrowed_by, f"threshold={rule.name!r}", _ONE_SHARE)
    if options.covariate and request.reduction.is_pointwise:
        _refuse("covariate=", "q=", "what a covariate predicts can be taken out of a mean alone")
    if options.covariate and options.censored:
        _refuse("covariate=", "censored=", "its regression takes every value as exact")
    if options.censored and options.tail == "lower":
        _refuse("censored=", "tail='lower'", _AT_LEAST)
    for option in ("dependence", "thin", "block") if options.counts else ():
        if getattr(options, option):
            _refuse("counts=", f"{option}=", f"{option} {_NO_ORDER}")
    if options.thin is not None and options.xi is not None:
        _refuse("thin=", "xi=", "thin serves to estimate the shape, which xi gives")
    if options.thin is not None and options.block is not None:
        _refuse("thin=", "block=", "they are two ways to allow for the same dependence")


def _refuse(first: str, second: str, why: str) -> None:
    raise ValueError(
        f"This call cannot honour {first} with {second}, because {why}. Leave one out."
    )


def _check_tails(request: Request) -> None:
    options, reduction = request.options, request.reduction
    tails = {variant.tail for variant in request.variants}
    one_tail = ("upper", "lower", "auto") if reduction.follows_q else ("upper", "lower")
    if not reduction.two_tailed:
        if options.tail not in one_tail:
            raise ValueError(f"{request.name}() reads one tail: use tail='upper' or tail='lower'.")
        if options.cap is not None and tails == {"lower"}:
            raise ValueError("cap limits the upper tail. Leave it out, or use floor.")
        if options.floor is not None and tails == {"upper"}:
            raise ValueError("floor limits the lower tail. Leave it out, or pass tail='lower'.")
    if isinstance(options.threshold, tuple) and not (
        reduction.two_tailed and options.tail in ("both", "auto")
    ):
        raise ValueError("A pair of thresholds needs a mean with tail='both'. Give one number.")
    if options.tail == "both" and (options.tail_fraction or 0) >= 0.5:
        raise ValueError("With tail='both', tail_fraction must be below 0.5 or the tails overlap.")
    _check_ends(options, tails)


def _check_ends(options: Options, tails: set[str]) -> None:
    if options.cap is not None and options.floor is not None and options.floor >= options.cap:
        raise ValueError("floor must lie below cap.")
    if isinstance(options.threshold, float):
        if options.cap is not None and options.threshold >= options.cap:
            raise ValueError("threshold must lie below cap, or no value can exceed it.")
        if options.floor is not None and tails == {"lower"} and options.threshold <= options.floor:
            raise ValueError("threshold must lie above floor, or no value can fall below it.")


def _check_periods(request: Request) -> None:
    spans = ["period" in one.durations for one in request.variants]
    if request.options.record is not None:
        check_years(request)
        if not (request.reduction.in_years or all(spans)):
            raise ValueError("record goes with a period that is a time span, such as '100 years'.")
    if request.options.weights and any(spans):
        raise ValueError(
            "weights= say only what share each row stands for, not how many values fall in a time "
            "span. Give the period as a number of values."
        )


def check_years(request: Request) -> None:
    """Raise if the call counts the values in a year, but they have sampling weights."""
    if request.reduction.in_years and request.options.weights:
        raise ValueError(
            "weights= say only what share each row stands for, not how many values fall in a "
            "year. Use exceedance_probability()."
        )


def check_column(request: Request, title: str, subject: Subject) -> None:
    """Raise unless the call's amounts are in the column's units, and its learned tail suits it."""
    amounts = ("threshold", "cap", "floor", "x", "attachment", "limit")
    for options, name in product(request.variants, amounts):
        value = getattr(options, name)
        given = isinstance(value, tuple) or (isinstance(value, float) and np.isfinite(value))
        if given and (name in options.durations) != subject.durations:
            kind, wanted = (
                ("durations", "a Timedelta") if subject.durations else ("numbers", "a number")
            )
            raise TypeError(f"{title} holds {kind}, so {name} must be {wanted} too.")
    if request.learned is not None:
        learned_tail.check_subject(request.learned, subject, request.variants)


def check_groups(request: Request, segments: Segments, overlapping: bool = False) -> None:
    """Raise unless the groups suit the call. A prior needs several, which share no values."""
    check_time_bins(request, segments.time_bins is not None)
    if not request.options.borrow or request.prior_source is not PriorSource.ALL_GROUPS:
        return
    cure = "pass a tail from learn_tail() as borrow=, or use interval='posterior'"
    other = "" if request.options.stores_prior else f", {cure} for a finite interval"
    if segments.is_one_sample:
        raise ValueError(
            f"{request.borrowed_by} needs several groups, time bins, columns or cells, but this is "
            f"one sample. Group or resample it{other}."
        )
    if overlapping or any_overlap(segments.starts, segments.stops):
        raise ValueError(
            f"{request.borrowed_by} needs windows that do not overlap, or values would count many "
            f"times. Use resample or coarsen{other}."
        )


def check_time_bins(request: Request, are_time_bins: bool) -> None:
    """Raise if alerts are asked of anything but time bins, since each is tested on earlier ones."""
    if request.options.alerts and not are_time_bins:
        raise TypeError(
            "alerts() works on time bins that do not overlap, as in "
            'log["bytes"].resample("10min").heavytail.alerts(). For each route or host, use '
            'log.groupby("route")["bytes"].resample("10min").'
        )


def check_threshold_left_a_tail(options: Options, fields: Fields) -> None:
    """Raise if the user's own threshold left their one sample too few values for an estimate."""
    status, n = fields["status"][0], fields["n"][0]
    if options.rule.placed and status == Status.TOO_FEW and n >= MIN_VALUES:
        raise ValueError(_why_too_few(options, fields["n_tail"][0], n))


def _why_too_few(options: Options, count: int, n: int) -> str:
    if count >= MIN_EXCESSES and (options.censored or options.cap is not None):
        return (
            f"Of the {count} values beyond the threshold, fewer than the minimum of {MIN_EXCESSES} "
            "are not censored. Move the threshold inward, or leave it out."
        )
    if count >= MIN_EXCESSES and options.thin is not None:
        return (
            f"Of the {count} values beyond the threshold, thin={options.thin} keeps fewer than the "
            f"minimum of {MIN_EXCESSES}. Use a smaller thin, or move the threshold inward."
        )
    if count >= MIN_EXCESSES:
        return (
            f"This method finds no estimate from the {count} values beyond the threshold. "
            "Move the threshold inward, or use another method."
        )
    if not count and options.cluster:
        return (
            "Either all values lie in one cluster, or none lies beyond the threshold. Give at "
            "least two clusters, and move the threshold inward or leave it out."
        )
    if not count and options.k is not None and 4 * options.k > n:
        return (
            f"k={options.k} leaves no usable tail of {n} values. Choose a k well below their "
            "number: under half of it with two tails, and at most a quarter for 'pickands'."
        )
    return (
        f"The threshold leaves {count} of {n} values beyond it, and the minimum is {MIN_EXCESSES}. "
        "Move the threshold inward, choose a k well below the number of values, or leave both out."
    )
