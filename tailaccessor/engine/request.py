"""A call's options, matched with the catalog: which estimator runs and which fields come back."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from tailaccessor.catalog import (
    DEFAULT,
    INTERCEPT_FIELDS,
    INTERVALS,
    REDUCTIONS,
    Estimator,
    InformedEstimator,
    Interval,
    Method,
    Reduction,
)
from tailaccessor.core.options import Options, check_choice, check_options
from tailaccessor.engine import learned_tail
from tailaccessor.engine.learned_tail import LearnedTail
from tailaccessor.engine.refusals import check_combination
from tailaccessor.engine.segments import Subject
from tailaccessor.engine.years import year_or_number
from tailaccessor.estimators.learning.pooling import POOLING, at_pooled_shapes
from tailaccessor.estimators.learning.smoothing import EVIDENCE
from tailaccessor.estimators.learning.stages import Learning
from tailaccessor.estimators.periods import YEAR

_LISTABLE = ("q", "x", "period", "attachment", "lift")
_SPANS = ("period", "record", "run")
LONGEST_IN_YEARS = 1000  # a longer return period is seldom meant as years


@dataclass(frozen=True)
class Request:
    """A checked call. With a list of ``q``, ``x`` or ``period`` there is a variant for each."""

    name: str
    method_name: str
    interval: Interval
    variants: tuple[Options, ...]
    levels: tuple[str, list[Any]] | None = None  # the listed option's name and values
    only: tuple[str, ...] = ()  # fields to give in place of the reduction's own
    companions: tuple["Request", ...] = ()  # others that read the same samples
    deferred: bool = False  # other rows lie elsewhere, so the last step is left to the caller
    learned: LearnedTail | None = None  # given as ``borrow``

    @classmethod
    def check(cls, name: str, given: Mapping[str, Any], in_time_order: bool = False) -> "Request":
        """Check the options that the user gave to the reduction ``name``."""
        given, methods = dict(given), REDUCTIONS[name].methods
        learned = given["borrow"] if isinstance(given.get("borrow"), LearnedTail) else None
        given, lending = _with_borrowing(given, learned)
        method_name = check_choice("method", given.pop("method", next(iter(methods))), methods)
        reduction, method = _entries(name, method_name, given.get("at") is not None)
        interval = check_interval(given.pop("interval", None))
        for option in _LISTABLE:
            if option in given and given[option] is None:
                raise TypeError(f"{name}() needs a value for {option}.")
        listed, choices = _choices(given)
        choices = [{**given, **choice} for choice in choices]
        for choice in choices:
            for option in _SPANS:
                if isinstance(choice.get(option), str):
                    choice[option] = _time_span(option, choice[option])
            if choice.get("at") is not None:
                choice["at"] = year_or_number(choice["at"])
        derived: dict[str, Any] = {
            "fewest": method.fewest,
            "of_maxima": method.of_maxima,
            "models_ties": not reduction.two_tailed,
        }
        variants = [check_options(choice, lending=lending, **derived) for choice in choices]
        if reduction.two_tailed and "tail" not in given:
            variants = [replace(variant, tail="auto") for variant in variants]
        if reduction.follows_q and given.get("tail") in (None, "auto"):
            variants = _in_the_tail_of_q(variants)
        elif REDUCTIONS[name].follows_q and given.get("tail") == "auto":
            variants = [replace(variant, tail="upper") for variant in variants]
        if (
            in_time_order
            and "dependence" in method.honours
            and given.get("dependence") is None
            and not given.get("counts")
        ):
            variants = [replace(variant, dependence="auto") for variant in variants]
        levels = None if listed is None else (listed, list(given[listed]))
        request = cls(name, method_name, interval, tuple(variants), levels, learned=learned)
        check_combination(request, given)
        if learned is None:
            return request
        suited = (learned_tail.fitted_to(learned, one, reduction.two_tailed) for one in variants)
        return replace(request, variants=tuple(suited))

    @property
    def options(self) -> Options:
        """The options that all variants share."""
        return self.variants[0]

    @property
    def reduction(self) -> Reduction:
        """The catalog's entry."""
        return _entries(self.name, self.method_name, self.options.at is not None)[0]

    @property
    def method(self) -> Method:
        """The catalog's entry for the chosen method."""
        return _entries(self.name, self.method_name, self.options.at is not None)[1]

    @property
    def method_for_any_tail(self) -> str | None:
        """The first of this reduction's methods that fits a GPD, if it has one."""
        methods = self.reduction.methods.items()
        fitting = (name for name, one in methods if "xi" in one.honours and not one.needs_power_law)
        return next(fitting, None)

    @property
    def estimator(self) -> Estimator:
        """The chosen method, bound to the chosen interval."""
        estimators = (
            self.method.with_intercept if self.options.intercept else self.method.estimators
        )
        return estimators[self.interval]

    @property
    def informed_estimator(self) -> InformedEstimator:
        """What runs in its place once ``learning`` is done."""
        if self.options.borrow and self.method.borrowing is not None:
            return self.method.borrowing.estimator
        return partial(at_pooled_shapes, self.estimator)

    @property
    def lays_out_counts(self) -> bool:
        """Whether the method or the interval must see each copy of a counted value."""
        one_by_one = "counts" not in self.method.honours or self.interval.needs_every_value
        return self.options.counts and one_by_one

    @property
    def when_too_few(self) -> Estimator | None:
        """What rows get that are too short to be modelled."""
        reduction = self.reduction
        return (
            reduction.when_too_few_with_intercept
            if self.options.intercept
            else reduction.when_too_few
        )

    @property
    def learning(self) -> Learning | None:
        """What must be learned from all rows before any is estimated."""
        if self.learned is not None:
            return None
        if self.options.borrow and self.method.borrowing is not None:
            return self.method.borrowing.learning
        return POOLING if self.options.xi == "pooled" else None

    @property
    def warms_up(self) -> bool:
        """Whether each series learns a tail from its first windows, and not all rows together."""
        return self.options.warmup > 0 and self.learned is None

    @property
    def joins_rows(self) -> bool:
        """Whether the host must run the last step, in which the fields of its rows meet."""
        return self.options.joins_rows and not self.deferred

    @property
    def in_parts(self) -> "Request":
        """What a task runs that sees only some of the rows."""
        return replace(self, only=self.worked_fields, deferred=True) if self.joins_rows else self

    @property
    def worked_fields(self) -> tuple[str, ...]:
        """The user's fields, and those that the last step reads."""
        return (
            tuple(dict.fromkeys((*self.fields, "n", *EVIDENCE))) if self.joins_rows else self.fields
        )

    @property
    def shows_fields(self) -> bool:
        """Whether the user gets fields, or the estimate alone."""
        return self.options.ci is not None or self.reduction.always_fields or bool(self.only)

    @property
    def hides_status(self) -> bool:
        """Whether only a warning can tell the user of it."""
        return "status" not in self.fields

    @property
    def fields(self) -> tuple[str, ...]:
        """The fields that the user gets, known before any data are read."""
        if self.only or not self.shows_fields:
            return self.only or ("estimate",)
        options, names = self.options, self.reduction.fields
        if options.ci is not None:
            names += self.reduction.limit_fields
        if options.intercept:
            names += INTERCEPT_FIELDS
        if self.reduction.fixed_fields:
            return names
        if "estimate" in names and (self.method.gives_se or self.interval.gives_se):
            names += ("se",)
        if "dependence" in self.method.honours:
            names += ("dependence",)
        return (*names, "shape_pvalue") if options.xi == "pooled" else names

    @property
    def reads_order(self) -> bool:
        """Whether the order of the values can change what the user gets."""
        options = self.options
        informed = options.borrow or self.learning is not None
        serial = bool(options.dependence) and (self.shows_fields or informed)
        serial |= any(other.reads_order for other in self.companions)
        return serial or self.method.reads_order or bool(options.thin or options.block)

    @property
    def reads_ranks_alone(self) -> bool:
        """Whether ranks, counts and sums of the values will do, except where they are dependent."""
        options = self.options
        amounts = options.cap, options.floor, None if options.rule.usual else options.threshold
        return (
            self.method.reads_ranks
            and self.interval.reads_ranks
            and all(amount is None for amount in amounts)
            and options.tail_fraction is None  # such a tail grows as fast as the window
            and not (options.borrow or self.learning or self.needs_times)
            and not (options.counts or options.weights or options.censored or options.cluster)
        )

    @property
    def needs_times(self) -> list[str]:
        """The options that were given as time spans, and must be measured against the times."""
        spans = {name for variant in self.variants for name in variant.durations}
        own = [name for name in ("period", "run") if name in spans and "record" not in spans]
        return own + [name for other in self.companions for name in other.needs_times]

    @property
    def reads_times(self) -> bool:
        """Whether each value's time should come beside it, if there is one."""
        return (
            bool(self.needs_times)
            or any(other.reads_times for other in self.companions)
            or self.reduction.in_years
            or self.needs_years  # to tell events from several series that share their times
            or any(variant.period <= LONGEST_IN_YEARS for variant in self.variants)
        )

    @property
    def counts_years(self) -> bool:
        """Whether its periods are years or months, whose length depends on the calendar."""
        months = self.options.period / (YEAR / 12)
        whole = "period" in self.options.durations and abs(months - round(months)) < 1e-6
        return whole or self.reduction.in_years or any(one.counts_years for one in self.companions)

    @property
    def needs_years(self) -> bool:
        """Whether a trend runs along the times, for want of ``on``."""
        own = self.reduction.reads_covariate and not self.options.on
        return own or any(other.needs_years for other in self.companions)

    def check_years(self) -> None:
        """For values that have times or a record."""
        if self.reduction.in_years and self.options.weights:
            raise ValueError(
                "weights= say only what share each row stands for, not how many values fall in a "
                "year. Use exceedance_probability()."
            )

    def check_lenders(self, alone: bool, overlapping: bool) -> None:
        """A tail is borrowed from other samples, which must not be the same values again."""
        if not self.options.borrow or self.learning is None or self.warms_up:
            return
        cure = "pass a tail from learn_tail() as borrow=, or use interval='posterior'"
        other = "" if self.options.for_later else f", {cure} for a finite interval"
        if alone:
            raise ValueError(
                f"{self.options.lending} needs several groups, time bins, columns or cells, but "
                f"this is one sample. Group or resample it{other}."
            )
        if overlapping:
            raise ValueError(
                f"{self.options.lending} needs windows that do not overlap, or values would count "
                f"many times. Use resample or coarsen{other}."
            )

    def check_time_bins(self, are_time_bins: bool) -> None:
        """Alerts judge each bin by the earlier ones, which must be other values."""
        if self.options.warmup and not are_time_bins:
            raise TypeError(
                "alerts() works on time bins that do not overlap, as in "
                'log["bytes"].resample("10min").heavytail.alerts(). For each route or host, use '
                'log.groupby("route")["bytes"].resample("10min").'
            )

    def check_subject(self, subject: Subject) -> None:
        """A learned tail must be one for these data."""
        if self.learned is not None:
            learned_tail.check_subject(self.learned, subject, self.variants)

    def check_units(self, what: str, durations: bool) -> None:
        """Amounts must be durations exactly when the values of ``what`` are."""
        amounts = ("threshold", "cap", "floor", "x", "attachment", "limit")
        for options, name in product(self.variants, amounts):
            value = getattr(options, name)
            given = isinstance(value, tuple) or (isinstance(value, float) and np.isfinite(value))
            if given and (name in options.durations) != durations:
                kind, wanted = (
                    ("durations", "a Timedelta") if durations else ("numbers", "a number")
                )
                raise TypeError(f"{what} holds {kind}, so {name} must be {wanted} too.")


def _choices(given: Mapping[str, Any]) -> tuple[str | None, list[dict[str, Any]]]:
    """The listed option that labels the results, and what each variant takes from the lists."""
    lists = [key for key in (*_LISTABLE, "at", "limit") if np.ndim(given.get(key, 0)) == 1]
    if not lists:
        return None, [{}]
    if len(lists) > 1 and lists != ["attachment", "limit"]:
        raise ValueError(f"Only one of {' and '.join(lists)} can be a list. Loop over the other.")
    lengths = [len(given[key]) for key in lists]
    if len(set(lengths)) > 1:
        raise ValueError(
            "A tower needs one limit for each attachment, but these are {} attachments and {} "
            "limits. The top layer's limit may be np.inf.".format(*lengths)
        )
    if not lengths[0]:
        raise ValueError(f"{lists[0]} is empty: give at least one value.")
    rows = zip(*(given[key] for key in lists), strict=True)
    return lists[0], [dict(zip(lists, row, strict=True)) for row in rows]


def _with_borrowing(
    given: dict[str, Any], learned: LearnedTail | None
) -> tuple[dict[str, Any], str]:
    """The options with ``borrow`` as a flag, and how the user asked for it."""
    smooth, borrow = (
        isinstance(given.get(name), bool | np.bool_) and given[name]
        for name in ("smooth", "borrow")
    )
    if smooth and learned is not None:
        raise ValueError(
            "This call cannot honour smooth=True with a learned tail, because smoothing makes each "
            "result depend on the other groups, later ones included. Leave one out."
        )
    if smooth:  # first, so that refusals name it
        return {"smooth": True, **given, "borrow": True}, "smooth=True"
    if learned is not None:
        return given | {"borrow": True}, "a learned tail"
    if "warmup" in given and borrow:
        raise ValueError(
            "alerts() cannot honour borrow=True, because each window would then depend on later "
            "ones. Pass a tail from learn_tail(), or leave it out."
        )
    warms_up = "warmup" in given and (given["borrow"] is None or given["borrow"] is False)
    return given | ({"borrow": True} if warms_up else {}), "borrow=True"


@cache
def _entries(name: str, method_name: str, with_trend: bool) -> tuple[Reduction, Method]:
    reduction = REDUCTIONS[name]
    method = reduction.methods[method_name]
    method = (with_trend and method.with_trend) or method
    return reduction if method.adapt is None else method.adapt(reduction), method


def check_interval(name: Any) -> Interval:
    """The catalog's entry for what the user typed; None stands for the default."""
    return DEFAULT if name is None else INTERVALS[check_choice("interval", name, INTERVALS)]


def _in_the_tail_of_q(variants: list[Options]) -> list[Options]:
    """A small q leaves the choice to each row. A known shape can be that of one tail only."""
    upper_only = isinstance(variants[0].xi, float) and any(one.q > 0.5 for one in variants)
    return [
        replace(one, tail="auto" if one.q < 0.5 and not upper_only else "upper") for one in variants
    ]


def _time_span(name: str, text: str) -> timedelta:
    """Years and months too, which pandas' Timedelta refuses, and without its limit of 292 years."""
    days = {"y": 365.25, "yr": 365.25, "year": 365.25, "month": 365.25 / 12, "d": 1.0, "day": 1.0}
    match = re.fullmatch(r"\s*([\d.]+)\s*([a-z]+?)s?\s*", text.lower())
    try:
        if match and match[2] in days:
            return timedelta(days=float(match[1]) * days[match[2]])
        if not text.strip().isdigit():
            return pd.Timedelta(text)
    except OverflowError:
        raise ValueError(f"{name} is too long a time span: the limit is 2 million years.") from None
    except ValueError:
        pass
    raise ValueError(f"{name}={text!r} is not a time span, such as '30D', '12h' or '100 years'.")
