"""The prior of alerts without a learned tail: each series fits its own, to its first time bins.

``WarmUpFitter`` has the operations of a ``PriorFitter`` with one stage. Its summary holds the
earliest bins of each series that were seen so far, so the bins may lie on different machines.
"""

from dataclasses import replace
from functools import partial
from itertools import chain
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
from tailaccessor.engine.workers import map_blocks, run_all
from tailaccessor.estimators.dependence import SLIGHT_EFFECT
from tailaccessor.estimators.shrinkage.borrowing import ShrinkagePrior
from tailaccessor.estimators.shrinkage.frozen import freeze
from tailaccessor.estimators.shrinkage.stacked import StackedPriors
from tailaccessor.numerics import cancellation
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.samples.sample import Columns, Sample

# The warm-ups of so many bins are fitted together. More would save little time, and take memory.
_BINS_AT_ONCE = 2**11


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
        assert segments.time_bins is not None
        positions = np.tile(segments.time_bins.position, len(segments.values))
        filled = np.tile(segments.stops > segments.starts, len(segments.values))
        waiting = {
            key: bins[filled[bins] & ~np.isnan(positions[bins])]
            for key, bins in segments.by_series()
        }
        waiting = {key: bins[np.argsort(positions[bins])] for key, bins in waiting.items()}
        found: dict[Any, list[_Bin]] = {key: [] for key in waiting}
        # Each round reads twice as many bins of the series that still lack some.
        count = self.length
        while waiting := {key: bins for key, bins in waiting.items() if bins.size}:
            chosen = np.concatenate([bins[:count] for bins in waiting.values()])
            read: dict[int, tuple[Floats, Columns]] = {}
            work = partial(self._with_enough_data, segments.min_count)
            for _, some in map_blocks(work, segments, threads=threads, apart=[chosen]):
                read |= some
            for key, bins in waiting.items():
                found[key] += [
                    _Bin(positions[one], *read[one]) for one in bins[:count].tolist() if one in read
                ]
                del found[key][self.length :]
                waiting[key] = bins[count:] if len(found[key]) < self.length else bins[:0]
            count *= 2
        return StageResult({}, found)

    def _with_enough_data(
        self, min_count: int, bins: Ints, sample: Sample
    ) -> dict[int, tuple[Floats, Columns]]:
        """Return the values and the columns of a block's bins that can be part of a warm-up."""
        meant, options = prepared(self.request, sample), self.request.options
        enough = screen(meant, options, min_count) == Status.OK
        enough &= sample_as_read(self.request, meant, options).nonzero > 0
        rows = {
            place: np.s_[place, : sample.lengths[place]]
            for place in np.flatnonzero(enough).tolist()
        }
        return {
            int(bins[place]): (
                sample.values[own].copy(),
                {role: one[own].copy() for role, one in sample.columns.items()},
            )
            for place, own in rows.items()
        }

    def merge(self, stage: int, summaries: list[BySign]) -> BySign:
        """Keep the earliest bins of each series."""
        merged: dict[Any, list[_Bin]] = {}
        for key, bins in (pair for summary in summaries for pair in summary.items()):
            in_order = sorted([*merged.get(key, ()), *bins], key=lambda one: one.position)
            merged[key] = in_order[: self.length]
        return merged

    def update(self, stage: int, total: BySign, priors: Any, threads: bool = False) -> BySign:
        """Return each series' frozen priors."""
        series, size = list(total.values()), max(_BINS_AT_ONCE // self.length, 1)
        tasks = [
            partial(self._fit_together, series[first : first + size])
            for first in range(0, len(series), size)
        ]
        return dict(zip(total, chain.from_iterable(run_all(tasks, threads)), strict=True))

    def fit(self, result: StageResult, threads: bool = False) -> FittedPrior:
        """Fit the priors in memory, given the ``first_pass`` over all bins."""
        return FittedPrior(self.update(0, result.summary, None, threads), {}, by_series=True)

    def _fit_together(self, series: list[list[_Bin]]) -> list[BySign]:
        """Take these series through the stages side by side. Each keeps its summaries apart."""
        fitter, states = self.fitter, []
        priors: list[BySign] = [fitter.start] * len(series)
        if bins := list(chain.from_iterable(series)):
            segments = _joined(bins)
            owner = np.repeat(np.arange(len(series)), [len(own) for own in series])
            for block in segments.blocks():
                parts = fitter.parts_of(segments.sample(block), 0)
                states += [(owner[block][groups], sign, part) for _, sign, groups, part in parts]
        for number, stage in enumerate(fitter.stages):
            summaries: list[list[BySign]] = [[] for _ in series]
            states, before = [], states
            for owners, sign, state in before:
                cancellation.check()
                stacked = StackedPriors([one[sign] for one in priors], owners)
                if (found := stage.summarise(state, stacked, fitter.options[sign])) is not None:
                    states.append((owners, sign, found[0]))
                    for place, summary in (found[1] or {}).items():
                        if summary is not None:
                            summaries[place].append({sign: summary})
            totals = (fitter.merge(number, own) for own in summaries)
            priors = [fitter.update(number, *pair) for pair in zip(totals, priors, strict=True)]
        return [
            {sign: _frozen_for_stacking(one) for sign, one in tails.items()} for tails in priors
        ]


def _joined(bins: list[_Bin]) -> Segments:
    lengths = np.array([len(one.values) for one in bins])
    join = partial(np.concatenate, dtype=np.float64)
    columns = {role: join([one.columns[role] for one in bins]) for role in bins[0].columns}
    values, stops = join([one.values for one in bins]), np.cumsum(lengths)
    return Segments(values[None, :], stops - lengths, stops, None, columns)


def _frozen_for_stacking(prior: ShrinkagePrior) -> ShrinkagePrior:
    """Freeze a prior, and round its typical design effect to a power of ``SLIGHT_EFFECT``.

    The final check takes one such effect for a whole block. Rounding lets most series share one.
    """
    steps = np.rint(np.log(prior.design_effect) / np.log(SLIGHT_EFFECT))
    return replace(freeze(prior), geometric_design_effect=SLIGHT_EFFECT**steps)


def side_by_side(tails: list[BySign], series: Ints) -> tuple[dict[int, StackedPriors], list[Ints]]:
    """Stack the priors of groups that lie in these ``series``, and say which may share a block."""
    effects = [max(prior.typical_design_effect for prior in own.values()) for own in tails]
    distinct, kind = np.unique(effects, return_inverse=True)
    stacks = {sign: StackedPriors([own[sign] for own in tails], series) for sign in tails[0]}
    return stacks, [np.flatnonzero(kind[series] == one) for one in range(len(distinct))]


def fitter_of(request: Request, overlap: float = 1.0) -> PriorFitter | WarmUpFitter:
    """Return whichever of the two fits the request's prior."""
    warms_up = request.prior_source is PriorSource.WARM_UP
    return WarmUpFitter(request) if warms_up else PriorFitter(request, overlap)
