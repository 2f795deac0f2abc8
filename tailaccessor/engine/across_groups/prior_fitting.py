"""Runs the stages of a ``PriorModel`` over all blocks of a call.

Each operation is a method of its own, so that dask can run it as a task. ``fit`` runs them in
memory.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from tailaccessor.core.status import Status
from tailaccessor.engine import screening
from tailaccessor.engine.requests.request import Request
from tailaccessor.engine.segments import Segments
from tailaccessor.engine.workers import map_blocks, run_all
from tailaccessor.numerics.arrays import Bools, Ints
from tailaccessor.samples.sample import Sample

# Priors or summaries, keyed by the sign of the tail. In a warm-up they are keyed by the series
# first.
BySign: TypeAlias = dict[Any, Any]
# The states of blocks, keyed by the block's first group, the number of its part, and the sign of
# the tail.
States: TypeAlias = dict[tuple[int, int, int], Any]


class StageResult(NamedTuple):
    """The states of some blocks after a stage, and their merged summary."""

    states: States
    summary: BySign


class FittedPrior(NamedTuple):
    """The prior of each tail, and the states that save the blocks some work."""

    tails: BySign
    states: States
    by_series: bool = False  # then ``tails`` has an entry for each key of ``Segments.by_series``

    def take(self, groups: Ints | Bools) -> "FittedPrior":
        """Return the prior of these groups."""
        return self._replace(tails={sign: one.take(groups) for sign, one in self.tails.items()})


class PriorFitter:
    """Fits one prior to all groups. The average value lies in ``overlap`` of them."""

    by_series = False

    def __init__(self, request: Request, overlap: float = 1.0) -> None:
        assert request.prior_model is not None
        self.request, (prior_type, self.stages, self.cached) = request, request.prior_model
        if request.reduction.two_tailed:
            self.given = dict.fromkeys((1, -1), request.options)
            self.start = {sign: prior_type(sign, overlap) for sign in (1, -1)}
        else:  # each tail that is asked for is fitted as an upper one
            asked = {variant.tail for variant in request.variants}
            self.given = {
                sign: replace(request.options, tail=tail)
                for sign, tail in ((1, "upper"), (-1, "lower"))
                if asked & {tail, "auto"}
            }
            self.start = dict.fromkeys((1, -1), prior_type(1, overlap))
        self.options = {
            sign: screening.options_as_read(request, one) for sign, one in self.given.items()
        }

    def first_pass(self, segments: Segments, threads: bool = False) -> StageResult:
        """Run the first stage, which is the only one that reads the values."""
        blocks = map_blocks(partial(self._of_block, segments.min_count), segments, threads=threads)
        return self._joined(0, (result for _, result in blocks))

    def _of_block(self, min_count: int, groups: Ints, sample: Sample) -> StageResult:
        parts = self.parts_of(sample, min_count)
        states = {(int(groups[0]), place, sign): part for place, sign, _, part in parts}
        return self.summarise(0, states, self.start)

    def parts_of(self, sample: Sample, min_count: int) -> Iterator[tuple[int, int, Bools, Sample]]:
        """Yield what the first stage reads of a block: each part's number, tail and groups."""
        request, options = self.request, self.request.options
        sample = screening.prepared(request, sample)
        # Only groups that get an estimate may count towards the sum that borrowed means add up to.
        usable = screening.screen(sample, options, min_count * options.borrow) == Status.OK
        parts: list[tuple[Bools, Sample]] = []
        for sign, given in self.given.items():
            if not (parts and request.reduction.two_tailed):
                as_read = screening.sample_as_read(request, sample, given)
                parts = list(screening.parts_of(request, as_read, usable))
            yield from ((place, sign, *part) for place, part in enumerate(parts))

    def summarise(
        self, stage: int, states: States, priors: BySign, threads: bool = False
    ) -> StageResult:
        """Run a stage on blocks that have been through those before it."""
        tasks = [
            partial(self.stages[stage].summarise, state, priors[sign], self.options[sign])
            for (*_, sign), state in states.items()
        ]
        # The first stage already runs within the work on one block.
        found = run_all(tasks, threads) if stage else (task() for task in tasks)
        pairs = ((key, one) for key, one in zip(states, found, strict=True) if one is not None)
        return self._joined(
            stage, (StageResult({key: one[0]}, {key[-1]: one[1]}) for key, one in pairs)
        )

    def _joined(self, stage: int, results: Iterable[StageResult]) -> StageResult:
        results = list(results)
        states = {key: state for one in results for key, state in one.states.items()}
        return StageResult(states, self.merge(stage, [one.summary for one in results]))

    def merge(self, stage: int, summaries: list[BySign]) -> BySign:
        """Return the total of a stage's summaries."""
        parts = {sign: [one[sign] for one in summaries if sign in one] for sign in self.start}
        with np.errstate(all="ignore"):
            merge = self.stages[stage].merge
            return {sign: reduce(merge, some) for sign, some in parts.items() if some}

    def update(self, stage: int, total: BySign, priors: BySign) -> BySign:
        """Return the priors once all blocks have been through that stage."""
        update = self.stages[stage].update
        with np.errstate(all="ignore"):
            return priors | {
                sign: update(total[sign], priors[sign], self.options[sign]) for sign in total
            }

    def fit(self, result: StageResult, threads: bool = False) -> FittedPrior:
        """Run the remaining stages, given the ``first_pass`` over all blocks."""
        priors, cached = self.update(0, result.summary, self.start), States()
        for stage in range(1, len(self.stages)):
            result = self.summarise(stage, result.states, priors, threads)
            priors = self.update(stage, result.summary, priors)
            cached = result.states if stage == self.cached else cached
        return FittedPrior(priors, cached)
