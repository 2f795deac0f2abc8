"""Runs a request on segments: learns from all rows, estimates each, and keeps what must be said."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import scipy
from numpy.typing import NDArray

from tailaccessor.catalog import Estimator
from tailaccessor.core.arrays import Bools, Fields, Ints
from tailaccessor.core.options import MIN_EXCESSES, MIN_VALUES, Options
from tailaccessor.core.sample import Role, Sample
from tailaccessor.core.status import Status, warn_user
from tailaccessor.core.tallied import as_recorded, by_kind
from tailaccessor.engine import doubts, moving
from tailaccessor.engine.learner import BySign, Learner, Reading
from tailaccessor.engine.request import Request
from tailaccessor.engine.screening import limit, orient, screen, with_known_covariate
from tailaccessor.engine.segments import Segments, any_overlap
from tailaccessor.engine.workers import map_blocks
from tailaccessor.estimators.gpd.model import is_cut_off
from tailaccessor.estimators.powerlaw.adequacy import FALSE_ALARMS

_HIDDEN = {
    Status.INFINITE: "the mean may be infinite",
    Status.NOT_FINITE: "an inf, or a NaN with skipna=False, is among the values",
    Status.NOT_POSITIVE: (
        "the method needs values above 0; shift the data, or use a method that fits a generalised "
        "Pareto tail, such as 'gpd'"
    ),
}
_SHAPES_DIFFER_BELOW = 0.01  # a p-value; a warning should be rare on clean data
_TREND_BELOW = 0.001  # lower still, since each group of a call is tested
_NOT_PROPORTIONAL = (
    "The ratio y/x trends with x, so y is not proportional to x and the result is biased. Pass "
    "intercept=True, group by the size of x, or transform x."
)
_CURVED = (
    "The residuals bend with x, so y is no straight line in x and the result is biased. Group by "
    "the size of x, or transform x."
)

T = TypeVar("T")


def field_dtype(name: str) -> type[np.generic]:
    """Counts are integers, statuses small integers, arms objects, and all else is float64."""
    if name in ("status", "arm_summary"):
        return np.int8 if name == "status" else np.object_
    return np.int64 if name in ("n", "n_tail", "dependence") else np.float64


@dataclass
class Reducer:
    """One call's work. Hosts feed it segments; ``warn`` then speaks once for all of them."""

    request: Request
    in_task: bool = False  # inside a dask task, which has its own threads and progress
    lessons: Iterator[BySign] | None = None  # learnt elsewhere, for each call in turn
    statuses: Counter[int] = field(default_factory=Counter)
    notes: dict[str, None] = field(default_factory=dict)
    followers: list["Reducer"] = field(default_factory=list)  # which this one's sorts serve too
    ready: deque[Fields] = field(default_factory=deque)  # what a leader estimated for this one

    def __call__(self, segments: Segments, min_count: int = 0, alone: bool = False) -> Fields:
        """The fields of every row, with a row's variants next to each other.

        Rows with under ``min_count`` values get no estimate. A row that is ``alone`` is the
        user's whole sample, so that a threshold which leaves it no tail is the user's mistake.
        """
        self.request.check_lenders(alone, any_overlap(segments.starts, segments.stops))
        return self.record(self.estimate_all(segments, min_count), alone)

    def estimate_all(self, segments: Segments, min_count: int = 0) -> Fields:
        """The fields of every row, those that only ``record`` reads included."""
        if self.ready:
            return self.ready.popleft()
        if moving.shares_fits(self.request, segments):

            def estimate(part: Segments, request: Request, estimator: Estimator | None) -> Fields:
                helper = Reducer(request, self.in_task, notes=self.notes)
                return helper._estimate_each(part, min_count, estimator)

            return moving.estimate_windows(self.request, segments, min_count, estimate)
        return self._estimate_each(segments, min_count)

    def _estimate_each(
        self, segments: Segments, min_count: int, estimator: Estimator | None = None
    ) -> Fields:
        team = [self, *self.followers]
        variants = [one._variants(segments, min_count) for one in team]
        tables = [one._blank((len(segments), len(one.request.variants))) for one in team]

        def work(sample: Sample) -> list[list[Fields]]:
            return [
                [one.estimate(sample, options, min_count, estimator) for options in own]
                for one, own in zip(team, variants, strict=True)
            ]

        for rows, results in self._map(work, segments):
            for table, own in zip(tables, results, strict=True):
                for column, result in enumerate(own):
                    for name, values in result.items():
                        table[name][rows, column] = values
        for one, table in zip(team, tables, strict=True):
            one.ready.append({name: values.reshape(-1) for name, values in table.items()})
        return self.ready.pop()

    def _variants(self, segments: Segments, min_count: int) -> list[Options]:
        learnt = self._learn(segments, min_count)
        if learnt is None:
            return list(self.request.variants)
        variants = [replace(options, learnt=learnt) for options in self.request.variants]
        self._note_differing_shapes(variants[0])
        return variants

    def estimate(
        self,
        sample: Sample,
        options: Options,
        min_count: int = 0,
        estimator: Estimator | None = None,
    ) -> Fields:
        """The fields of one block."""
        sample = with_known_covariate(self.request, sample)
        estimate = partial(self._estimate, min_count=min_count, estimator=estimator)
        if options.tail == "auto" and self.request.reduction.follows_q:
            upper = estimate(sample, replace(options, tail="upper"))
            lower = estimate(
                as_recorded(sample, sample.values), replace(options, tail="lower", censored=False)
            )
            fields = _where_q_lies(sample, options.q, upper, lower)
        else:
            fields = estimate(sample, options)
        self.note(doubts.about_the_data(self.request, sample, options, fields))
        return fields

    def note(self, messages: Iterable[str]) -> None:
        """Keep them for the call's one warning."""
        self.notes.update(dict.fromkeys(messages))

    def take_notes(self) -> list[str]:
        """Hand them over, for another reducer to give."""
        notes, self.notes = list(self.notes), {}
        return notes

    def _estimate(
        self, sample: Sample, options: Options, min_count: int, estimator: Estimator | None
    ) -> Fields:
        fields = self._blank((len(sample),))
        mirrored = options.tail == "lower" and not self.request.reduction.two_tailed
        fields["n"][:], fields["status"][:] = sample.n, screen(sample, options, min_count)
        sample, options = limit(self.request, *orient(self.request, sample, options))

        def fill(wanted: Bools, estimator: Estimator | None) -> None:
            for rows, part in by_kind(sample, wanted) if estimator else ():
                assert estimator is not None
                for name, values in estimator(part, options).fields().items():
                    if name in fields:
                        fields[name][rows] = values

        fill(fields["status"] == Status.OK, estimator or self.request.estimator)
        too_few = fields["status"] == Status.TOO_FEW
        if too_few.any():
            for name in {"estimate", "lower", "upper", "se"} & fields.keys():
                fields[name][too_few] = np.nan
            # Censored values cannot speak for themselves.
            speak = too_few & (sample.n >= min_count) & ~is_cut_off(sample.top(0), options.cap)
            fill(speak, self.request.when_too_few)
        if "shape_pvalue" in fields:
            fields["shape_pvalue"][:] = np.fmin.reduce(
                _shape_pvalues(options)[: 1 + self.request.reduction.two_tailed]
            )
        return self._mirror_back(fields) if mirrored else fields

    def record(self, fields: Fields, alone: bool = False) -> Fields:
        """Note what the user must be told of these results, and keep the fields that they get."""
        status, options = fields["status"], self.request.options
        if (
            alone
            and options.rule is None
            and status[0] == Status.TOO_FEW
            and fields["n"][0] >= MIN_VALUES
        ):
            raise ValueError(_why_too_few(options, fields["n_tail"][0], fields["n"][0]))
        self.statuses.update(dict(enumerate(np.bincount(status).tolist())))
        if "trend_pvalue" in fields and (fields["trend_pvalue"] < _TREND_BELOW).any():
            self.note([_CURVED if options.intercept else _NOT_PROPORTIONAL])
        return {name: fields[name] for name in self.request.fields}

    def warn(self) -> None:
        """Give one warning for all that this call would otherwise hide."""
        warn_once([self])

    def messages(self) -> list[str]:
        """What the warning must say."""
        hidden = [
            f"{self.statuses[status]} '{status.name.lower()}' ({why})"
            for status, why in _HIDDEN.items()
            if self.statuses[status] and not self.request.shows_fields
        ]
        total, poor = self.statuses.total(), self.statuses[Status.POOR_FIT]
        # Among many results, some are poor fits by chance.
        if (
            poor
            and self.request.method.needs_power_law
            and not self.request.shows_fields
            and scipy.special.bdtrc(poor - 1, total, FALSE_ALARMS) < 2 * FALSE_ALARMS
        ):
            hidden.append(
                f"{poor} 'poor_fit' (the tail is not yet the power law that this method assumes, "
                "as happens when data are shifted; use a smaller k, or a method that fits a "
                "generalised Pareto tail, such as 'gpd')"
            )
        messages = sorted(self.notes)  # threads add them in any order
        if hidden:
            messages.append(
                f"Of {total} result{'s' * (total > 1)}: {', '.join(hidden)}. "
                "Pass ci=0.95 to see the status and the confidence interval of each."
            )
        return messages

    def _blank(self, shape: tuple[int, ...]) -> dict[str, NDArray[Any]]:
        names = {*self.request.fields, "n", "n_tail", "status"}
        names |= {"trend_pvalue"} & set(self.request.reduction.fields)
        dtypes = {name: field_dtype(name) for name in names}
        return {
            name: np.full(shape, np.nan if dtype is np.float64 else 0, dtype)
            for name, dtype in dtypes.items()
        }

    def _map(self, work: Callable[[Sample], T], segments: Segments) -> Iterator[tuple[Ints, T]]:
        progress = self.request.options.progress and not self.in_task
        return map_blocks(work, segments, threads=not self.in_task, progress=progress)

    def _mirror_back(self, fields: Fields) -> Fields:
        signed = {
            "estimate": "estimate",
            "lower": "upper",
            "upper": "lower",
            "threshold": "threshold",
            "loc": "loc",
            "loc_lower": "loc_upper",
            "loc_upper": "loc_lower",
        }
        units = self.request.reduction.in_data_units
        return fields | {
            name: 0.0 - fields[other]
            for name, other in signed.items()
            if name in units and name in fields
        }

    def _learn(self, segments: Segments, min_count: int) -> BySign | None:
        if self.request.learning is None:
            return None
        if self.lessons is not None:
            return next(self.lessons)
        return Learner(self.request, segments.overlap).learn(self.read(segments, min_count))

    def read(self, segments: Segments, min_count: int) -> Reading:
        """The first stage of learning, which is the only one that needs the values."""
        learner = Learner(self.request)
        blocks = self._map(lambda sample: learner.read_first(sample, min_count), segments)
        return learner.join(0, (reading for _, reading in blocks))

    def _note_differing_shapes(self, options: Options) -> None:
        for pvalue in _shape_pvalues(options):
            if pvalue < _SHAPES_DIFFER_BELOW:
                self.notes[
                    f"The groups do not share one shape (p = {pvalue:.1g}), so the intervals "
                    "of those with heavier tails are too narrow. Pool fewer groups, or leave "
                    "out xi='pooled'."
                ] = None


@dataclass
class Reader(Reducer):
    """Stands in for a reducer while a host's rows are only read, to be learnt from elsewhere."""

    readings: list[Reading] = field(default_factory=list)

    def estimate_all(self, segments: Segments, min_count: int = 0) -> Fields:
        """Blank fields."""
        self.readings.append(self.read(segments, min_count))
        return self._blank((len(segments) * len(self.request.variants),))


def warn_once(reducers: Iterable[Reducer]) -> None:
    """One warning for all the reducers of a call, if any has something to say."""
    messages = dict.fromkeys(message for one in reducers for message in one.messages())
    if messages:
        warn_user(" ".join(messages))


def _where_q_lies(sample: Sample, q: float, upper: Fields, lower: Fields) -> Fields:
    """The lower tail's fields in the rows where q lies beyond its threshold."""
    count = lower["n_tail"]
    usable = ~np.isin(lower["status"], (Status.TOO_FEW, Status.NOT_POSITIVE))
    if Role.CENSORED in sample.columns:  # a censored value in that tail may not belong there
        inside = sample.values <= lower["threshold"][:, None]
        usable &= ~(inside & (sample.columns[Role.CENSORED] == 1)).any(axis=1)
    in_lower = usable & (q * sample.n < count) & (2 * count < sample.n)
    fields = {name: np.where(in_lower, lower[name], upper[name]) for name in upper}
    # As for a mean, data without negative values are taken to have none.
    floor = np.where(sample.ranked(0, -1) > 0, -np.inf, 0.0)
    levels = {"estimate", "lower", "upper"} & fields.keys()
    return fields | {name: np.maximum(fields[name], floor) for name in levels}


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
    if not count and options.k is not None and 4 * options.k > n:
        return (
            f"k={options.k} leaves no usable tail of {n} values. Choose a k well below their "
            "number: under half of it with two tails, and at most a quarter for 'pickands'."
        )
    return (
        f"The threshold leaves {count} of {n} values beyond it, and the minimum is {MIN_EXCESSES}. "
        "Move the threshold inward, choose a k well below the number of values, or leave both out."
    )


def _shape_pvalues(options: Options) -> list[float]:
    """Of the tests that all rows share the pooled shape of each tail."""
    shapes = (options.shared_shape(sign) for sign in (1, -1))
    return [shared.pvalue for shared in shapes if shared is not None]
