"""How a backend runs the three steps of ``engine.steps`` on the data that it has read."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from tailaccessor.backends.base import Backend, Labels, Outcome
from tailaccessor.backends.positions import positions_for
from tailaccessor.engine import steps
from tailaccessor.engine.across_groups.prior_fitting import BySign, FittedPrior
from tailaccessor.engine.block import Estimates
from tailaccessor.engine.requests.request import Request
from tailaccessor.engine.requests.validation import check_groups
from tailaccessor.engine.segments import Segments
from tailaccessor.estimators.smoothing.neighbours import Positions
from tailaccessor.numerics.arrays import Fields


@dataclass(frozen=True)
class Batch:
    """Groups that share a prior: those of one column or variable, or the columns of a frame."""

    segments: Segments
    labels: Callable[[], Labels] = lambda: pd.RangeIndex(1)  # built only if neighbours matter

    def fit_prior(self, request: Request) -> BySign:
        """Run the first step alone, and return the prior of each tail."""
        check_groups(request, self.segments)
        prior = steps.fit_prior(request, self.segments)
        assert prior is not None
        return prior.tails

    def run(
        self, requests: Sequence[Request], in_task: bool = False, prior: FittedPrior | None = None
    ) -> list[Estimates]:
        """Run all three steps for each request. A dask task may bring the ``prior`` with it."""
        segments, rows = self.segments, None
        for request in requests:
            check_groups(request, segments)
        if requests[0].options.alerts and requests[0].combines_groups:
            segments, rows = segments.without_empty_bins()
        priors = [prior or steps.fit_prior(request, segments, in_task) for request in requests]
        estimates = steps.estimate(requests, segments, priors, in_task)
        durations = all(subject.durations for subject in segments.subjects)
        layout = segments.overlap, segments.is_one_sample, durations, rows
        return [
            steps.postprocess(request, found, partial(self._positions, request), *layout)
            for request, found in zip(requests, estimates, strict=True)
        ]

    def _positions(self, request: Request) -> Positions:
        return positions_for(request, self.labels())


class Input(NamedTuple):
    """What a backend reads for a request, and how it turns each batch's fields into the result."""

    batches: Sequence[Batch]
    label: Callable[[list[Fields]], Any]

    def outcome(self, request: Request, estimates: Sequence[Estimates]) -> Outcome:
        """Label the postprocessed estimates of each batch, and gather their warnings."""
        result = self.label([one.fields for one in estimates])
        return Outcome(result, steps.messages(request, estimates))


class BatchBackend(Backend):
    """A backend that only has to cut its data into batches, as those of pandas and xarray do."""

    @abstractmethod
    def read(self, request: Request) -> Input:
        """Check that the data suit the request, and cut them into groups."""

    def reduce(self, request: Request) -> Outcome:
        return self._outcomes([request])[0]

    def reduce_each(self, requests: Mapping[str, Request]) -> Outcome:
        outcomes = self._outcomes(list(requests.values()))
        result = self.combine(dict(zip(requests, (one.result for one in outcomes), strict=True)))
        return Outcome(result, [message for one in outcomes for message in one.warnings])

    def _outcomes(self, requests: Sequence[Request]) -> list[Outcome]:
        """The first request has the others as its companions, so its batches serve them all."""
        inputs = [self.read(request) for request in requests]
        by_batch = [batch.run(requests) for batch in inputs[0].batches]
        return [
            inputs[place].outcome(request, [found[place] for found in by_batch])
            for place, request in enumerate(requests)
        ]

    def fit_priors(self, request: Request) -> Any:
        batches = self.read(request).batches
        return [
            (one.segments.subjects[0], one.fit_prior(request))
            for one in batches
            if one.segments.subjects
        ]
