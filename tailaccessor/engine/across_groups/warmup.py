"""The prior of alerts without a learned tail: each series fits its own, to its first time bins.

``WarmUpFitter`` has the operations of a ``PriorFitter`` with one stage. Its summary holds the
earliest bins of each series that were seen so far, so the bins may lie on different machines.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tailaccessor.core.status import Status
from tailaccessor.engine.across_groups.prior_fitting import (
    BySign,
    FittedPrior,
    PriorFitter,
    StageResult,
)
from tailaccessor.engine.requests.request import PriorSource, Request
from tailaccessor.engine.screening import prepared, sample_as_read, screen
from tailaccessor.engine.segments import Segments
from tailaccessor.estimators.shrinkage.frozen import freeze
from tailaccessor.numerics import cancellation
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.samples.sample import Columns


class _Bin(NamedTuple):
    position: float
    values: Floats
    columns: Columns


class WarmUpFitter:
    """Fits a frozen prior for each key of ``Segments.by_series``."""

    by_series, stages, cached = True, (None,), None

    def __init__(self, request: Request) -> None:
        assert request.options.alerts is not None
        self.request, self.length = request, request.options.alerts.warmup
        self.fitter, self.start = PriorFitter(request), BySign()

    def first_pass(self, segments: Segments, threads: bool = False) -> StageResult:
        """Find the first bins of each series that have enough data."""
        return StageResult(
            {}, {key: list(self._first(segments, bins)) for key, bins in segments.by_series()}
        )

    def _first(self, segments: Segments, bins: Ints) -> Iterator[_Bin]:
        assert segments.time_bins is not None
        options, stretch = self.request.options, bins % len(segments.starts)
        positions = segments.time_bins.position[stretch]
        filled = np.flatnonzero((segments.stops > segments.starts)[stretch] & ~np.isnan(positions))
        filled, wanted = filled[np.argsort(positions[filled])], self.length
        while wanted and filled.size:
            some, filled = np.split(filled, [self.length])
            sample = segments.sample(bins[some])
            with np.errstate(all="ignore"):
                meant = prepared(self.request, sample)
                enough = screen(meant, options, segments.min_count) == Status.OK
                enough &= sample_as_read(self.request, meant, options).nonzero > 0
            for place in np.flatnonzero(enough)[:wanted]:
                own, wanted = np.s_[place, : sample.lengths[place]], wanted - 1
                columns = {role: column[own].copy() for role, column in sample.columns.items()}
                yield _Bin(positions[some[place]], sample.values[own].copy(), columns)

    def merge(self, stage: int, summaries: list[BySign]) -> BySign:
        """Keep the earliest bins of each series."""
        merged: dict[Any, list[_Bin]] = {}
        for key, bins in (pair for summary in summaries for pair in summary.items()):
            in_order = sorted([*merged.get(key, ()), *bins], key=lambda one: one.position)
            merged[key] = in_order[: self.length]
        return merged

    def update(self, stage: int, total: BySign, priors: Any) -> BySign:
        """Return each series' frozen priors."""
        return {key: self._fit_series(bins) for key, bins in total.items()}

    def fit(self, result: StageResult, threads: bool = False) -> FittedPrior:
        """Fit the priors in memory, given the ``first_pass`` over all bins."""
        return FittedPrior(self.update(0, result.summary, None), {}, by_series=True)

    def _fit_series(self, bins: list[_Bin]) -> BySign:
        cancellation.check()
        tails: BySign = self.fitter.start
        if bins:
            lengths = np.array([len(one.values) for one in bins])
            join = partial(np.concatenate, dtype=np.float64)
            columns = {role: join([one.columns[role] for one in bins]) for role in bins[0].columns}
            values, stops = join([one.values for one in bins]), np.cumsum(lengths)
            segments = Segments(values[None, :], stops - lengths, stops, None, columns)
            tails = self.fitter.fit(self.fitter.first_pass(segments)).tails
        return {sign: freeze(prior) for sign, prior in tails.items()}


def fitter_of(request: Request, overlap: float = 1.0) -> PriorFitter | WarmUpFitter:
    """Return whichever of the two fits the request's prior."""
    warms_up = request.prior_source is PriorSource.WARM_UP
    return WarmUpFitter(request) if warms_up else PriorFitter(request, overlap)
