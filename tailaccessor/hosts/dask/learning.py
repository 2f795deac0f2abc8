"""Learning from the rows of all partitions. Only their summaries meet in one task."""

from collections.abc import Callable
from itertools import repeat
from typing import Any

from tailaccessor.engine.learner import BySign, Knowledge, Learner, Reading
from tailaccessor.engine.reducer import Reader, Reducer
from tailaccessor.engine.request import Request
from tailaccessor.engine.segments import Subject
from tailaccessor.engine.warmup import WarmUp, learner_of
from tailaccessor.hosts.dask.tasks import Held, delayed, for_many, tree


class Work:
    """What is done to each part: ``feed(part, reducer)`` gives its result.

    It may call the reducer several times, once for each column. Each call learns apart.
    """

    def __init__(self, request: Request, feed: Callable[[Any, Reducer], Any]) -> None:
        self.request, self.feed = request, feed

    def __call__(
        self, part: Any, tails: list[BySign] | None = None, kept: Held | None = None
    ) -> Any:
        states = repeat({}) if kept is None else kept.content
        knowledge = None if tails is None else map(Knowledge, tails, states)
        reducer = Reducer(self.request, in_task=True, knowledge=knowledge)
        result = self.feed(part, reducer)
        reducer.warn()
        return result

    def read(self, part: Any) -> tuple[Held, list[BySign], list[Subject]]:
        """The states and the summaries after the first stage, and what they are of."""
        reader = Reader(self.request, in_task=True)
        self.feed(part, reader)
        return *_apart(reader.readings), reader.subjects


def run(works: list[Work], parts: list[Any], lessons: list[Any]) -> list[Any]:
    """The delayed result of each part."""
    tails, kept = learn(works, parts, lessons)
    return [
        delayed(work.__call__)(part, tails, own)
        for work, part, own in zip(works, parts, kept, strict=True)
    ]


def learn(
    works: list[Work], parts: list[Any], lessons: list[Any], overlap: float = 1.0
) -> tuple[Any, list[Any]]:
    """What is learned, and each part's states that can be used again: delayed, or None.

    The former is also added to a reducer's ``lessons``.
    """
    kept = [None] * len(parts)
    if works[0].request.learning is None:
        return None, kept
    steps, known = _Steps(learner_of(works[0].request, overlap)), None
    readings = [delayed(work.read, nout=3)(part) for work, part in zip(works, parts, strict=True)]
    subjects = readings[0][2]
    for stage in range(len(steps.learner.stages)):
        if stage:
            read = delayed(steps.read, nout=2)
            readings = [read(reading[0], stage, known) for reading in readings]
        total = tree([reading[1] for reading in readings], steps.merge, stage)
        known = for_many(delayed(steps.conclude)(total, stage, known))
        if stage == steps.learner.kept:
            kept = [reading[0] for reading in readings]
    lessons.append((subjects, known))
    return known, kept


class _Steps:
    """The learner's steps, on lists with an entry for each call of the reducer."""

    def __init__(self, learner: Learner | WarmUp) -> None:
        self.learner = learner

    def read(self, states: Held, stage: int, known: list[BySign]) -> tuple[Held, list[BySign]]:
        assert isinstance(self.learner, Learner)  # a warm-up has no second stage
        pairs = zip(states.content, known, strict=True)
        return _apart([self.learner.read(stage, *pair) for pair in pairs])

    def merge(self, parts: list[list[BySign]], stage: int) -> list[BySign]:
        return [self.learner.merge(stage, list(call)) for call in zip(*parts, strict=True)]

    def conclude(
        self, totals: list[BySign], stage: int, known: list[BySign] | None
    ) -> list[BySign]:
        before = known or [self.learner.start] * len(totals)
        return [self.learner.conclude(stage, *pair) for pair in zip(totals, before, strict=True)]


def _apart(readings: list[Reading]) -> tuple[Held, list[BySign]]:
    return Held([one.states for one in readings]), [one.summary for one in readings]
