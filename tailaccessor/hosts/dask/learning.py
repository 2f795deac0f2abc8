"""Learning from the rows of all partitions. Only their summaries meet in one task."""

from collections.abc import Callable
from typing import Any

import dask

from tailaccessor.engine.learner import BySign, Learner, Reading
from tailaccessor.engine.reducer import Reader, Reducer
from tailaccessor.engine.request import Request
from tailaccessor.hosts.dask.tasks import for_many, tree


class Work:
    """What is done to each part: ``feed(part, reducer)`` gives its result.

    It may call the reducer several times, once for each column. Each call has its own lesson.
    """

    def __init__(self, request: Request, feed: Callable[[Any, Reducer], Any]) -> None:
        self.request, self.feed = request, feed

    def __call__(self, part: Any, lessons: list[BySign] | None = None) -> Any:
        given = None if lessons is None else iter(lessons)
        reducer = Reducer(self.request, in_task=True, lessons=given)
        result = self.feed(part, reducer)
        reducer.warn()
        return result

    def read(self, part: Any) -> tuple[list[Any], list[BySign]]:
        """The states and the summaries after the first stage."""
        reader = Reader(self.request, in_task=True)
        self.feed(part, reader)
        return _apart(reader.readings)


def run(works: list[Work], parts: list[Any]) -> list[Any]:
    """The delayed result of each part."""
    _, lessons = learn(works, parts)
    return [
        dask.delayed(work.__call__)(part, own)
        for work, part, own in zip(works, parts, lessons, strict=True)
    ]


def learn(works: list[Work], parts: list[Any], overlap: float = 1.0) -> tuple[Any, list[Any]]:
    """The delayed lessons, and the same for each part with what it can use again.

    They are None if there is nothing to learn.
    """
    if works[0].request.learning is None:
        return None, [None] * len(parts)
    steps, known = _Steps(Learner(works[0].request, overlap)), None
    readings = [
        dask.delayed(work.read, nout=2)(part) for work, part in zip(works, parts, strict=True)
    ]
    kept = {}
    for number, stage in enumerate(steps.learner.stages):
        if number:
            read = dask.delayed(steps.read, nout=2)
            readings = [read(states, number, known) for states, _ in readings]
        total = tree([summaries for _, summaries in readings], steps.merge, number)
        known = for_many(dask.delayed(steps.conclude)(total, number, known))
        if stage.keep:
            kept[number] = [states for states, _ in readings]
    lessons, keep = [known] * len(parts), dask.delayed(steps.keep)
    for number, states in kept.items():
        lessons = [keep(own, number, one) for own, one in zip(states, lessons, strict=True)]
    return known, lessons


class _Steps:
    """The learner's steps, on lists with an entry for each call of the reducer."""

    def __init__(self, learner: Learner) -> None:
        self.learner = learner

    def read(
        self, states: list[Any], stage: int, known: list[BySign]
    ) -> tuple[list[Any], list[BySign]]:
        return _apart([self.learner.read(stage, *pair) for pair in zip(states, known, strict=True)])

    def keep(self, states: list[Any], stage: int, known: list[BySign]) -> list[BySign]:
        return [self.learner.keep(stage, *pair) for pair in zip(states, known, strict=True)]

    def merge(self, parts: list[list[BySign]], stage: int) -> list[BySign]:
        return [self.learner.merge(stage, list(call)) for call in zip(*parts, strict=True)]

    def conclude(
        self, totals: list[BySign], stage: int, known: list[BySign] | None
    ) -> list[BySign]:
        before = known or [self.learner.start] * len(totals)
        return [self.learner.conclude(stage, *pair) for pair in zip(totals, before, strict=True)]


def _apart(readings: list[Reading]) -> tuple[list[Any], list[BySign]]:
    return [reading.states for reading in readings], [reading.summary for reading in readings]
