"""Runs the stages in which a request learns from all rows.

The steps are separate so that dask can run them as tasks; ``learn`` runs them in memory.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from tailaccessor.core.arrays import Bools
from tailaccessor.core.sample import Sample
from tailaccessor.core.status import Status
from tailaccessor.engine.request import Request
from tailaccessor.engine.screening import (
    options_as_read,
    parts_of,
    prepared,
    sample_as_read,
    screen,
)
from tailaccessor.engine.segments import Segments
from tailaccessor.engine.workers import map_blocks, run_all

BySign: TypeAlias = dict[Any, Any]  # in a warm-up, by series first
# By the number of the block, that of its part, and the sign of the tail.
States: TypeAlias = dict[tuple[int, int, int], Any]


class Reading(NamedTuple):
    """The states of some blocks after a stage, and their merged summary."""

    states: States
    summary: BySign


class Knowledge(NamedTuple):
    """What was learned of each tail, and the states that the blocks can use again."""

    tails: BySign
    states: States


class Learner:
    """``overlap`` is in how many rows the average value lies."""

    def __init__(self, request: Request, overlap: float = 1.0) -> None:
        assert request.learning is not None
        self.request, (shared, self.stages, self.kept) = request, request.learning
        if request.reduction.two_tailed:
            self.given = dict.fromkeys((1, -1), request.options)
            self.start = {sign: shared(sign, overlap) for sign in (1, -1)}
        else:  # each tail that is asked for is learned as an upper one
            asked = {variant.tail for variant in request.variants}
            self.given = {
                sign: replace(request.options, tail=tail)
                for sign, tail in ((1, "upper"), (-1, "lower"))
                if asked & {tail, "auto"}
            }
            self.start = dict.fromkeys((1, -1), shared(1, overlap))
        self.options = {sign: options_as_read(request, one) for sign, one in self.given.items()}

    def read_all(self, segments: Segments, min_count: int, threads: bool = False) -> Reading:
        """The first stage, which is the only one that needs the values."""
        read = partial(self.read_first, min_count=min_count)
        blocks = map_blocks(read, segments, threads=threads)
        return self.join(0, (reading for _, reading in blocks))

    def read_first(self, number: int, sample: Sample, min_count: int) -> Reading:
        """The first stage, on the rows of a block that can be modelled."""
        request, options = self.request, self.request.options
        sample = prepared(request, sample)
        # Only rows that get an estimate may count towards the sum that borrowed rows add up to.
        usable = screen(sample, options, min_count * options.borrow) == Status.OK
        states: States = {}
        parts: list[tuple[Bools, Sample]] = []
        for sign, given in self.given.items():
            if not (parts and request.reduction.two_tailed):
                parts = list(parts_of(request, sample_as_read(request, sample, given), usable))
            states |= {(number, place, sign): part for place, (_, part) in enumerate(parts)}
        return self.read(0, states, self.start)

    def read(self, stage: int, states: States, known: BySign, threads: bool = False) -> Reading:
        """A stage, on blocks that have been through those before it."""
        read = self.stages[stage].read
        tasks = [
            partial(read, state, known[sign], self.options[sign])
            for (*_, sign), state in states.items()
        ]
        # The first stage already runs within the work on one block.
        results = run_all(tasks, threads) if stage else (task() for task in tasks)
        readings = [
            Reading({key: found[0]}, {key[-1]: found[1]})
            for key, found in zip(states, results, strict=True)
            if found is not None
        ]
        return self.join(stage, readings)

    def join(self, stage: int, readings: Iterable[Reading]) -> Reading:
        """Of all those blocks together."""
        readings = list(readings)
        states = {key: state for one in readings for key, state in one.states.items()}
        return Reading(states, self.merge(stage, [reading.summary for reading in readings]))

    def merge(self, stage: int, summaries: list[BySign]) -> BySign:
        """The total of summaries."""
        parts = {sign: [one[sign] for one in summaries if sign in one] for sign in self.start}
        with np.errstate(all="ignore"):
            merge = self.stages[stage].merge
            return {sign: reduce(merge, some) for sign, some in parts.items() if some}

    def conclude(self, stage: int, total: BySign, known: BySign) -> BySign:
        """What is known once all blocks have been through that stage."""
        conclude = self.stages[stage].conclude
        with np.errstate(all="ignore"):
            return known | {
                sign: conclude(total[sign], known[sign], self.options[sign]) for sign in total
            }

    def learn(self, first: Reading, threads: bool = False) -> Knowledge:
        """All that there is to know, given the first reading of all blocks."""
        reading, known = first, self.conclude(0, first.summary, self.start)
        kept: States = {}
        for stage in range(1, len(self.stages)):
            reading = self.read(stage, reading.states, known, threads)
            known = self.conclude(stage, reading.summary, known)
            kept = reading.states if stage == self.kept else kept
        return Knowledge(known, kept)
