"""A checked call, matched with the catalog: which steps it runs, and which fields come back."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cache, partial
from typing import Any

from tailaccessor import catalog
from tailaccessor.catalog import Estimator, EstimatorWithPrior, Interval, Method, Reduction
from tailaccessor.core.options import Options
from tailaccessor.engine.learned_tail import LearnedTail
from tailaccessor.estimators.periods import YEAR
from tailaccessor.estimators.shrinkage.pooling import POOLING, at_pooled_shapes
from tailaccessor.estimators.shrinkage.stages import PriorModel

# A return period that is a larger number than this is seldom meant as years.
LONGEST_IN_YEARS = 1000
VOLUME_FIELDS = ("n_expected", "n_alert")


class PriorSource(Enum):
    """Where the prior for the groups' tails comes from."""

    NONE = auto()  # each group is estimated from its own values alone
    ALL_GROUPS = auto()  # borrow=True, smooth=True or xi="pooled"
    WARM_UP = auto()  # the first time bins of each series, in alerts
    LEARNED_TAIL = auto()  # the user gave it as ``borrow``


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
    is_partial: bool = False  # it runs on a part of the groups, and so leaves out the third step
    learned: LearnedTail | None = None  # given as ``borrow``
    borrowed_by: str = "borrow=True"  # how the user asked for a prior, for messages

    @property
    def options(self) -> Options:
        """The options that all variants share."""
        return self.variants[0]

    @property
    def reduction(self) -> Reduction:
        """The catalog's entry."""
        return self._entries[0]

    @property
    def method(self) -> Method:
        """The catalog's entry for the chosen method."""
        return self._entries[1]

    @property
    def _entries(self) -> tuple[Reduction, Method]:
        given = self.options.at is not None, not math.isnan(self.options.q)
        return catalog_entries(self.name, self.method_name, *given)

    @property
    def method_for_any_tail(self) -> str | None:
        """The first of this reduction's methods that fits a GPD, if it has one."""
        methods = self.reduction.methods.items()
        fitting = (
            name for name, one in methods if "xi" in one.supports and not one.needs_power_law
        )
        return next(fitting, None)

    @property
    def chooses_model(self) -> bool:
        """Whether the user has left the method, the threshold and the shape to us."""
        is_default = self.method_name == next(iter(self.reduction.methods))
        return is_default and self.options.rule.usual and self.options.xi is None

    @property
    def estimator(self) -> Estimator:
        """The chosen method, bound to the chosen interval."""
        estimators = (
            self.method.with_intercept if self.options.intercept else self.method.estimators
        )
        return estimators[self.interval]

    @property
    def lays_out_counts(self) -> bool:
        """Whether the method or the interval must see each copy of a counted value."""
        one_by_one = "counts" not in self.method.supports or self.interval.needs_every_value
        return self.options.counts and one_by_one

    @property
    def _borrowing(self) -> catalog.Borrowing | None:
        if self.options.smoothing and self.method.smoothing:
            return self.method.smoothing.borrowing
        return self.method.borrowing if self.options.borrow else None

    @property
    def prior_source(self) -> PriorSource:
        """Where the first step gets its prior."""
        if self.learned is not None:
            return PriorSource.LEARNED_TAIL
        if self.options.alerts:
            return PriorSource.WARM_UP
        return PriorSource.NONE if self.prior_model is None else PriorSource.ALL_GROUPS

    @property
    def prior_model(self) -> PriorModel | None:
        """What the first step fits to the data, if it fits anything."""
        if self._borrowing is not None:
            return self._borrowing.prior_model if self.learned is None else None
        return POOLING if self.options.xi == "pooled" else None

    @property
    def estimator_with_prior(self) -> EstimatorWithPrior:
        """What the second step runs in place of ``estimator``, if there is a prior."""
        if self._borrowing is not None:
            return self._borrowing.estimator
        return partial(at_pooled_shapes, self.estimator)

    @property
    def when_too_few(self) -> Estimator | None:
        """What the second step runs on groups that are too short to be modelled."""
        if self.options.smoothing and self.method.smoothing:
            return self.method.smoothing.when_too_few
        if self.options.intercept:
            return self.reduction.when_too_few_with_intercept
        return self.reduction.when_too_few

    @property
    def combines_groups(self) -> bool:
        """Whether the third step smooths the groups, or tests them for alerts."""
        return bool(self.options.smoothing or self.options.alerts) and not self.is_partial

    @property
    def fields_to_estimate(self) -> tuple[str, ...]:
        """The user's fields, and those that the third step reads."""
        more = ("n", *self.method.stats.names()) if self.combines_groups else ()
        return tuple(dict.fromkeys((*self.fields, *more)))

    @property
    def for_a_part(self) -> "Request":
        """The request of a dask task, which sees only some of the groups."""
        if not self.combines_groups:
            return self
        return replace(self, only=self.fields_to_estimate, is_partial=True)

    @property
    def shows_fields(self) -> bool:
        """Whether the user gets fields, or the estimate alone."""
        asked = self.options.ci is not None or self.options.empirical
        return asked or self.reduction.always_fields or bool(self.only)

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
        if options.empirical:
            if options.ci is None and not self.reduction.always_fields:
                return "estimate", "empirical", "n", "status"
            names = with_empirical(names)
        if options.ci is not None:
            names += self.reduction.limit_fields
        if options.intercept:
            names += catalog.INTERCEPT_FIELDS
        if options.alerts and options.alerts.volume:
            names = (*names[:-1], *VOLUME_FIELDS, names[-1])
        if self.reduction.fixed_fields:
            return names
        if "estimate" in names and (self.method.gives_se or self.interval.gives_se):
            names += ("se",)
        if "dependence" in self.method.supports:
            names += ("dependence",)
        return (*names, "shape_pvalue") if options.xi == "pooled" else names

    @property
    def reads_order(self) -> bool:
        """Whether the order of the values can change what the user gets."""
        options = self.options
        # An estimate depends on it if it has a prior, or if the final check may replace it.
        informed = options.borrow or self.prior_model is not None or self.reduction.is_pointwise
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
            and not (options.borrow or self.prior_model or self.needs_times)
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
        """Whether the times, if there are any, should come as an auxiliary column."""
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


def with_empirical(names: tuple[str, ...]) -> tuple[str, ...]:
    """Return the names of fields, with "empirical" after the estimate and its limits."""
    place = names.index("upper" if "upper" in names else "estimate") + 1
    return *names[:place], "empirical", *names[place:]


@cache
def catalog_entries(
    name: str, method_name: str, with_trend: bool, with_q: bool = False
) -> tuple[Reduction, Method]:
    """Look up a reduction and its method, each adapted to the other."""
    reduction = catalog.REDUCTIONS[name]
    method = reduction.methods[method_name]
    method = (with_trend and method.with_trend) or (with_q and method.with_q) or method
    return reduction if method.adapt is None else method.adapt(reduction), method
