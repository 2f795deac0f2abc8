"""Runs a request on segments: learns from all rows, estimates each, and keeps what must be said."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from tailaccessor.catalog import Estimator
from tailaccessor.core import pace
from tailaccessor.core.arrays import Fields
from tailaccessor.core.options import MIN_EXCESSES, MIN_VALUES, Options
from tailaccessor.core.sample import Sample
from tailaccessor.core.status import Status, warn_user
from tailaccessor.engine import doubts, learned_tail, moving
from tailaccessor.engine.block import Block, blank_fields
from tailaccessor.engine.learner import Knowledge, Reading
from tailaccessor.engine.request import Request
from tailaccessor.engine.screening import prepared
from tailaccessor.engine.segments import Segments, Subject, any_overlap
from tailaccessor.engine.warmup import learner_of
from tailaccessor.engine.workers import map_blocks
from tailaccessor.estimators.powerlaw.adequacy import FALSE_ALARMS

_HIDDEN = {
    Status.INFINITE: "the mean may be infinite",
    Status.NOT_FINITE: "an inf, or a NaN with skipna=False, is among the values",
    Status.NOT_POSITIVE: "the method needs values above 0; shift the data{or_else}",
}
_TREND_BELOW = 0.001  # a p-value; low, since each group of a call is tested
_NOT_PROPORTIONAL = (
    "The ratio y/x trends with x, so y is not proportional to x and the result is biased. Pass "
    "intercept=True, group by the size of x, or transform x."
)
_CURVED = (
    "The residuals bend with x, so y is no straight line in x and the result is biased. Group by "
    "the size of x, or transform x."
)


@dataclass
class Reducer:
    """One call's work. Hosts feed it segments; ``warn`` then speaks once for all of them."""

    request: Request
    in_task: bool = False  # inside a dask task, which has its own threads
    knowledge: Iterator[Knowledge] | None = None  # learned elsewhere, for each call in turn
    statuses: Counter[int] = field(default_factory=Counter)
    notes: dict[str, None] = field(default_factory=dict)
    followers: list["Reducer"] = field(default_factory=list)  # which this one's sorts serve too
    ready: deque[Fields] = field(default_factory=deque)  # what a leader estimated for this one
    # For ``learn_tail``: lists of subjects, each with a list of what was learned. dask delays both.
    lessons: list[tuple[Any, Any]] = field(default_factory=list)

    def __call__(self, segments: Segments, min_count: int = 0, alone: bool = False) -> Fields:
        """The fields of every row, with a row's variants next to each other.

        Rows with under ``min_count`` values get no estimate. A row that is ``alone`` is the
        user's whole sample, so that a threshold which leaves it no tail is the user's mistake.
        """
        self.request.check_lenders(alone, any_overlap(segments.starts, segments.stops))
        self.request.check_time_bins(segments.places is not None)
        return self.for_the_user(self.all_fields(segments, min_count), alone, segments.overlap)

    def all_fields(self, segments: Segments, min_count: int = 0) -> Fields:
        """The fields of every row, those that only the warning reads included."""
        if self.ready:
            return self.ready.popleft()
        if moving.shares_fits(self.request, segments):

            def of_windows(part: Segments, request: Request, estimator: Estimator | None) -> Fields:
                helper = Reducer(request, self.in_task, notes=self.notes)
                return helper._block_by_block(part, min_count, estimator)

            return moving.estimate_windows(self.request, segments, min_count, of_windows)
        return self._block_by_block(segments, min_count)

    def _block_by_block(
        self, segments: Segments, min_count: int, estimator: Estimator | None = None
    ) -> Fields:
        team = [self, *self.followers]
        if all(one.request.reads_ranks_alone for one in team):
            segments = segments.as_windows()
        apart = dict(segments.tracks()) if any(one._serves_apart(segments) for one in team) else {}
        track_of = np.zeros(len(segments) if apart else 0, np.int64)
        for track, rows in enumerate(apart.values()):
            track_of[rows] = track
        known = [one._known(segments, min_count, list(apart)) for one in team]
        tables = [
            blank_fields(one.request, (len(segments), len(one.request.variants))) for one in team
        ]

        def for_the_team(number: int, sample: Sample) -> list[list[Fields]]:
            track = track_of[number] if apart else 0
            return [
                one.of_block(sample, estimator, number, min_count, knowledge[track])
                for one, knowledge in zip(team, known, strict=True)
            ]

        blocks = map_blocks(
            for_the_team, segments, apart=apart.values() or [None], threads=not self.in_task
        )
        for rows, results in blocks:
            for table, own in zip(tables, results, strict=True):
                for column, result in enumerate(own):
                    for name, values in result.items():
                        table[name][rows, column] = values
        for one, table in zip(team, tables, strict=True):
            one.ready.append({name: values.reshape(-1) for name, values in table.items()})
        return self.ready.pop()

    def of_block(
        self,
        sample: Sample,
        estimator: Estimator | None = None,
        number: int = 0,
        min_count: int = 0,
        knowledge: Knowledge | None = None,
    ) -> list[Fields]:
        """The fields of each variant, for the rows of one block."""
        request, sample = self.request, prepared(self.request, sample)
        block = Block(request, sample, number, min_count, estimator, knowledge)
        results = []
        for options in pace.paced(request.variants):
            results.append(block.fields(options))
            self.note(doubts.about_the_data(request, sample, options, results[-1]))
        return results

    def note(self, messages: Iterable[str]) -> None:
        """Keep them for the call's one warning."""
        self.notes.update(dict.fromkeys(messages))

    def take_notes(self) -> list[str]:
        """Hand them over, for another reducer to give."""
        notes, self.notes = list(self.notes), {}
        return notes

    def for_the_user(self, fields: Fields, alone: bool = False, overlap: float = 1.0) -> Fields:
        """Note what the user must be told of these results, and keep the fields that they get."""
        status, options = fields["status"], self.request.options
        if (
            alone
            and options.rule.placed
            and status[0] == Status.TOO_FEW
            and fields["n"][0] >= MIN_VALUES
        ):
            raise ValueError(_why_too_few(options, fields["n_tail"][0], fields["n"][0]))
        self.statuses.update(dict(enumerate(np.bincount(status).tolist())))
        if "trend_pvalue" in fields and (fields["trend_pvalue"] < _TREND_BELOW).any():
            self.note([_CURVED if options.intercept else _NOT_PROPORTIONAL])
        if self.request.learned is not None:
            self.note(doubts.about_a_learned_tail(fields["doubt"], overlap))
        elif "doubt" in fields:
            self.note(doubts.about_growth(fields["doubt"], overlap))
        return {name: fields[name] for name in self.request.worked_fields}

    def warn(self) -> None:
        """Give one warning for all that this call would otherwise hide."""
        warn_once([self])

    def messages(self) -> list[str]:
        """What the warning must say."""
        cure = self.request.method_for_any_tail
        or_else = "" if cure is None else f", or pass method={cure!r}, which fits any kind of tail"
        hidden = [
            f"{self.statuses[status]} '{status.name.lower()}' ({why.format(or_else=or_else)})"
            for status, why in _HIDDEN.items()
            if self.statuses[status] and self.request.hides_status
        ]
        total, poor = self.statuses.total(), self.statuses[Status.POOR_FIT]
        # Among many results, some are poor fits by chance.
        if (
            poor
            and self.request.method.needs_power_law
            and self.request.hides_status
            and scipy.special.bdtrc(poor - 1, total, FALSE_ALARMS) < 2 * FALSE_ALARMS
        ):
            hidden.append(
                f"{poor} 'poor_fit' (the tail is not yet the power law that this method assumes, "
                f"as happens when data are shifted; use a smaller k{or_else})"
            )
        messages = sorted(self.notes)  # threads add them in any order
        if hidden:
            messages.append(
                f"Of {total} result{'s' * (total > 1)}: {', '.join(hidden)}. "
                "Pass ci=0.95 to see the status and the confidence interval of each."
            )
        return messages

    def _serves_apart(self, segments: Segments) -> bool:
        """Whether different series get different tails."""
        learned = self.request.learned
        by_name = learned is not None and learned_tail.has_names(learned)
        return self.request.warms_up or (by_name and len(segments.subjects) > 1)

    def _known(
        self, segments: Segments, min_count: int, tracks: list[tuple[int, int]]
    ) -> Sequence[Knowledge | None]:
        """What the estimator is given for each of the tracks or, without any, for all rows."""
        request = self.request
        if request.learned is None:
            found = self.learn(segments, min_count)
            if found is not None and request.warms_up:
                return [Knowledge(found.tails[track], {}) for track in tracks]
            return [found] * max(len(tracks), 1)
        known = []
        for subject, values in zip(
            segments.subjects, segments.values if tracks else [segments.values], strict=False
        ):
            if not self.in_task:  # a task may hold just one group, which must not spoil the rest
                learned_tail.check_values(request.learned, subject.name, values)
            of_means = request.reduction.two_tailed
            known.append(
                Knowledge(learned_tail.tails_for(request.learned, subject.name, of_means), {})
            )
        return known

    def learn(self, segments: Segments, min_count: int) -> Knowledge | None:
        """What the request learns from all rows, if anything."""
        if self.request.learning is None:
            return None
        if self.knowledge is None:
            learner = learner_of(self.request, segments.overlap)
            found = learner.learn(self.read(segments, min_count), not self.in_task)
            self.lessons.append((list(segments.subjects[:1]), [found.tails]))
        else:
            found = next(self.knowledge)
        if self.request.options.xi == "pooled":
            self.note(doubts.about_pooling([one.pooled.pvalue for one in found.tails.values()]))
        return found

    def read(self, segments: Segments, min_count: int) -> Reading:
        """The first stage of learning."""
        return learner_of(self.request).read_all(segments, min_count, threads=not self.in_task)


@dataclass
class Reader(Reducer):
    """Stands in for a reducer while a host's rows are only read, to be learned from elsewhere."""

    readings: list[Reading] = field(default_factory=list)
    subjects: list[Subject] = field(default_factory=list)

    def all_fields(self, segments: Segments, min_count: int = 0) -> Fields:
        """Blank fields."""
        self.readings.append(self.read(segments, min_count))
        self.subjects += segments.subjects[:1]
        return blank_fields(self.request, (len(segments) * len(self.request.variants),))


def warn_once(reducers: Iterable[Reducer]) -> None:
    """One warning for all the reducers of a call, if any has something to say."""
    messages = dict.fromkeys(message for one in reducers for message in one.messages())
    if messages:
        warn_user(" ".join(messages))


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
