"""Alerts without a learned tail: each series learns one from its own first windows.

The steps are those of a ``Learner`` with one stage. A summary holds the earliest windows of each
series that were seen so far, so the windows may lie on different machines.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tailaccessor.core import pace
from tailaccessor.core.arrays import Floats, Ints
from tailaccessor.core.sample import Columns
from tailaccessor.core.status import Status
from tailaccessor.engine.learner import BySign, Knowledge, Learner, Reading
from tailaccessor.engine.request import Request
from tailaccessor.engine.screening import prepared, sample_as_read, screen
from tailaccessor.engine.segments import Segments
from tailaccessor.estimators.learning.frozen import freeze


class _Window(NamedTuple):
    position: float
    values: Floats
    columns: Columns


class WarmUp:
    """What is known is, for each of ``Segments.tracks``, its tails by sign."""

    stages, kept = (None,), None

    def __init__(self, request: Request) -> None:
        self.request, self.learner = request, Learner(request)
        self.start: BySign = {}

    def read_all(self, segments: Segments, min_count: int, threads: bool = False) -> Reading:
        """The first windows of each series that have enough data."""
        found = {key: self._first(segments, rows, min_count) for key, rows in segments.tracks()}
        return Reading({}, {key: list(windows) for key, windows in found.items()})

    def _first(self, segments: Segments, rows: Ints, min_count: int) -> Iterator[_Window]:
        assert segments.places is not None
        options, stretch = self.request.options, rows % len(segments.starts)
        positions = segments.places.position[stretch]
        filled = np.flatnonzero((segments.stops > segments.starts)[stretch] & ~np.isnan(positions))
        filled, wanted = filled[np.argsort(positions[filled])], options.warmup
        while wanted and filled.size:
            some, filled = np.split(filled, [options.warmup])
            sample = segments.sample(rows[some])
            with np.errstate(all="ignore"):
                meant = prepared(self.request, sample)
                enough = screen(meant, options, min_count) == Status.OK
                enough &= sample_as_read(self.request, meant, options).nonzero > 0
            for row in np.flatnonzero(enough)[:wanted]:
                own, wanted = np.s_[row, : sample.lengths[row]], wanted - 1
                columns = {role: column[own].copy() for role, column in sample.columns.items()}
                yield _Window(positions[some[row]], sample.values[own].copy(), columns)

    def merge(self, stage: int, summaries: list[BySign]) -> BySign:
        """The earliest of them all."""
        merged: dict[Any, list[_Window]] = {}
        for key, windows in (pair for summary in summaries for pair in summary.items()):
            both = sorted([*merged.get(key, ()), *windows], key=lambda window: window.position)
            merged[key] = both[: self.request.options.warmup]
        return merged

    def conclude(self, stage: int, total: BySign, known: Any) -> BySign:
        """Each series' frozen tails."""
        return {key: self._learn(windows) for key, windows in total.items()}

    def learn(self, first: Reading, threads: bool = False) -> Knowledge:
        """In memory."""
        return Knowledge(self.conclude(0, first.summary, None), {})

    def _learn(self, windows: list[_Window]) -> BySign:
        pace.check()
        tails: BySign = self.learner.start
        if windows:
            lengths = np.array([len(window.values) for window in windows])
            join = partial(np.concatenate, dtype=np.float64)
            columns = {
                role: join([window.columns[role] for window in windows])
                for role in windows[0].columns
            }
            values, stops = join([window.values for window in windows]), np.cumsum(lengths)
            segments = Segments(values[None, :], stops - lengths, stops, None, columns)
            tails = self.learner.learn(self.learner.read_all(segments, 0)).tails
        return {sign: freeze(shared) for sign, shared in tails.items()}


def learner_of(request: Request, overlap: float = 1.0) -> Learner | WarmUp:
    """Whichever runs the request's learning."""
    return WarmUp(request) if request.warms_up else Learner(request, overlap)
