"""The steps of a call as dask tasks. To fit a prior, only the partitions' summaries meet."""

from collections.abc import Callable, Iterator
from itertools import repeat
from typing import Any, NamedTuple

from tailaccessor.backends.batches import Input
from tailaccessor.backends.dask.tasks import Held, delayed, for_many, tree
from tailaccessor.core.status import warn_user
from tailaccessor.engine.across_groups.prior_fitting import (
    BySign,
    FittedPrior,
    PriorFitter,
    StageResult,
)
from tailaccessor.engine.across_groups.warmup import WarmUpFitter, fitter_of
from tailaccessor.engine.requests.request import Request
from tailaccessor.engine.segments import Subject


class Work:
    """A task's work on its part of the data, which ``read(part, request)`` cuts into batches."""

    def __init__(self, request: Request, read: Callable[[Any, Request], Input]) -> None:
        self.request, self.read = request, read

    def first_pass(self, part: Any) -> tuple[Held, list[BySign], list[Subject]]:
        """Return each batch's states and summary after the first stage, and what it is of."""
        segments = [batch.segments for batch in self.read(part, self.request).batches]
        results = [fitter_of(self.request).first_pass(one) for one in segments]
        return *_apart(results), [one.subjects[0] for one in segments]

    def priors(
        self, tails: list[BySign] | None, cached: Held | None
    ) -> Iterator[FittedPrior | None]:
        """Put together each batch's prior from what the graph has fitted, if it has."""
        if tails is None:
            return repeat(None)
        states = repeat({}) if cached is None else cached.content
        return map(FittedPrior, tails, states, repeat(fitter_of(self.request).by_series))

    def __call__(
        self, part: Any, tails: list[BySign] | None = None, cached: Held | None = None
    ) -> Any:
        """Return the labelled result of one part, and warn about it."""
        read = self.read(part, self.request)
        pairs = zip(read.batches, self.priors(tails, cached), strict=False)
        estimates = [batch.run([self.request], True, prior)[0] for batch, prior in pairs]
        result, warnings = read.outcome(self.request, estimates)
        warn_user(*warnings)
        return result


class DelayedPriors(NamedTuple):
    """The first two are delayed lists, with an entry for each batch of a part."""

    subjects: Any
    tails: Any  # None if the request fits no prior
    cached: list[Any]  # for each part, the delayed states that save it some work, or None

    def for_columns(self) -> Any:
        """Return what ``Backend.fit_priors`` does."""
        return delayed(_paired)(self.subjects, self.tails)


def _paired(subjects: list[Subject], tails: list[BySign]) -> list[tuple[Subject, BySign]]:
    return list(zip(subjects, tails, strict=True))


def run(work: Work, parts: list[Any]) -> list[Any]:
    """Return the delayed result of each part."""
    _, tails, cached = fit_priors([work] * len(parts), parts)
    return [
        delayed(work.__call__)(part, tails, own) for part, own in zip(parts, cached, strict=True)
    ]


def fit_priors(works: list[Work], parts: list[Any], overlap: float = 1.0) -> DelayedPriors:
    """Build the graph that fits each batch's prior to all parts. Each part has its own work."""
    cached = [None] * len(parts)
    if works[0].request.prior_model is None:
        return DelayedPriors(None, None, cached)
    stages, tails = _Stages(fitter_of(works[0].request, overlap)), None
    results = [
        delayed(work.first_pass, nout=3)(part) for work, part in zip(works, parts, strict=True)
    ]
    subjects = results[0][2]
    for stage in range(len(stages.fitter.stages)):
        if stage:
            results = [delayed(stages.summarise, nout=2)(one[0], stage, tails) for one in results]
        total = tree([one[1] for one in results], stages.merge, stage)
        tails = for_many(delayed(stages.update)(total, stage, tails))
        if stage == stages.fitter.cached:
            cached = [one[0] for one in results]
    return DelayedPriors(subjects, tails, cached)


class _Stages:
    """The fitter's operations, on lists with an entry for each batch."""

    def __init__(self, fitter: PriorFitter | WarmUpFitter) -> None:
        self.fitter = fitter

    def summarise(self, states: Held, stage: int, tails: list[BySign]) -> tuple[Held, list[BySign]]:
        assert isinstance(self.fitter, PriorFitter)  # a warm-up has no second stage
        pairs = zip(states.content, tails, strict=True)
        return _apart([self.fitter.summarise(stage, *pair) for pair in pairs])

    def merge(self, parts: list[list[BySign]], stage: int) -> list[BySign]:
        return [self.fitter.merge(stage, list(batch)) for batch in zip(*parts, strict=True)]

    def update(self, totals: list[BySign], stage: int, tails: list[BySign] | None) -> list[BySign]:
        before = tails or [self.fitter.start] * len(totals)
        return [self.fitter.update(stage, *pair) for pair in zip(totals, before, strict=True)]


def _apart(results: list[StageResult]) -> tuple[Held, list[BySign]]:
    return Held([one.states for one in results]), [one.summary for one in results]
