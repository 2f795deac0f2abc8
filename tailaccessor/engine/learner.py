"""Runs the stages in which a request learns from all rows.

The steps are separate so that dask can run them as tasks; ``learn`` runs them in memory.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from tailaccessor.core.sample import Sample
from tailaccessor.core.status import Status
from tailaccessor.engine.request import Request
from tailaccessor.engine.screening import mirror, screen

BySign: TypeAlias = dict[int, Any]


class Reading(NamedTuple):
    """The states of some blocks after a stage, and their merged summary."""

    states: list[BySign]
    summary: BySign


class Learner:
    """``overlap`` is in how many rows the average value lies."""

    def __init__(self, request: Request, overlap: float = 1.0) -> None:
        assert request.learning is not None
        self.request, self.stages = request, request.learning.stages
        options = replace(request.options, overlap=overlap)
        self.options = dict.fromkeys((1, -1), options)
        self.start = {sign: request.learning.start(sign) for sign in (1, -1)}
        self.kept_stage = max((i for i, one in enumerate(self.stages) if one.keep), default=None)
        self.signs, self.mirrors = [1, -1], not request.reduction.two_tailed
        if self.mirrors:  # each tail is then learnt as an upper one
            self.options = {1: replace(options, tail="upper"), -1: mirror(options)}
            self.start[-1] = self.start[1]
            tails = {variant.tail for variant in request.variants}
            self.signs = [sign for sign, other in ((1, "lower"), (-1, "upper")) if tails != {other}]

    def read_first(self, sample: Sample, min_count: int) -> Reading:
        """The first stage, on the rows of a block that can be modelled."""
        options = self.request.options
        # Only rows that get an estimate may count towards the sum that borrowed rows add up to.
        usable = screen(sample, options, min_count * options.borrow) == Status.OK
        if not usable.any():
            return Reading([], {})
        sample = sample.limited(options.floor, options.cap).take(usable)
        states = {
            sign: sample.mirrored if self.mirrors and sign < 0 else sample for sign in self.signs
        }
        return self.read(0, [states], self.start)

    def read(self, stage: int, states: list[BySign], known: BySign) -> Reading:
        """A stage, on blocks that have been through those before it."""
        readings = []
        for state in states:
            with np.errstate(all="ignore"):
                found = {
                    sign: self.stages[stage].read(one, known[sign], self.options[sign])
                    for sign, one in state.items()
                }
            pairs = {sign: pair for sign, pair in found.items() if pair is not None}
            after, summary = ({sign: pair[part] for sign, pair in pairs.items()} for part in (0, 1))
            readings.append(Reading([after], summary))
        return self.join(stage, readings)

    def join(self, stage: int, readings: Iterable[Reading]) -> Reading:
        """Of all those blocks together."""
        readings = list(readings)
        states = [state for reading in readings for state in reading.states]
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

    def keep(self, states: list[BySign], known: BySign) -> BySign:
        """What is known, with what those blocks can use again from their ``kept_stage``."""
        keep = self.stages[self.kept_stage or 0].keep
        assert keep is not None
        return {
            sign: keep([state[sign] for state in states if sign in state], one)
            for sign, one in known.items()
        }

    def learn(self, first: Reading) -> BySign:
        """All that there is to know, given the first reading of all blocks."""
        reading, known = first, self.conclude(0, first.summary, self.start)
        for stage in range(1, len(self.stages)):
            reading = self.read(stage, reading.states, known)
            known = self.conclude(stage, reading.summary, known)
            if stage == self.kept_stage:
                known = self.keep(reading.states, known)
        return known
