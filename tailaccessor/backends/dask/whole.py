"""A whole dask Series or DataFrame."""

from functools import partial
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd

from tailaccessor.backends.agg import in_rows
from tailaccessor.backends.base import Outcome
from tailaccessor.backends.batches import Input
from tailaccessor.backends.dask.base import LazyBackend, Paired, Step, as_collection, read_part
from tailaccessor.backends.dask.mean import merged_mean
from tailaccessor.backends.dask.priors import Work, fit_priors, run
from tailaccessor.backends.dask.tasks import Held, delayed, gather
from tailaccessor.backends.pandas import results
from tailaccessor.backends.pandas.whole import (
    FrameBackend,
    SeriesBackend,
    label_frame,
    label_series,
    read_for,
)
from tailaccessor.backends.positions import positions_for
from tailaccessor.backends.values import Column
from tailaccessor.core.status import warn_user
from tailaccessor.engine import steps
from tailaccessor.engine.block import Estimates
from tailaccessor.engine.requests.request import Request


class WholeBackend(LazyBackend):
    """Merges means across partitions, and gathers a column for anything else."""

    columns_are_groups = True

    @property
    def combine(self) -> Any:
        return partial(in_rows, name=self.meta.name if self.meta.ndim == 1 else None)

    def reduce(self, request: Request) -> Outcome:
        work = self._work(request)
        meta = work(self.meta)
        if self.step is not None:
            return Outcome(as_collection(delayed(work.__call__)(self._in_one_task()), meta))
        series, labels = results.columns_of(self.meta, request)
        if not series:
            return Outcome(dd.from_pandas(meta, npartitions=1))
        read = [read_for(request, one, buckets=len(series) == 1) for one in series]
        columns = [self.data] if labels is None else self._columns(request)
        # Where some method merges, the others are refused: gathering would come as a surprise.
        merges = any(method.from_parts for method in request.reduction.methods.values())
        merges &= not (request.options.borrow or read[0].edges)
        if merges and (labels is None or request.prior_model is None):
            estimates = [merged_mean(column, request) for column in columns]
        else:
            estimates = run(_ColumnWork(request, _read_column), _gathered(columns))
        return Outcome(
            as_collection(gather(_postprocess, estimates, _Layout(request, read, labels)), meta)
        )

    def fit_priors(self, request: Request) -> Any:
        work = self._work(request)
        work(self.meta)  # for its errors
        if self.step is not None:
            return fit_priors([work], [self._in_one_task()]).for_columns()
        parts = _gathered(self._columns(request))
        return parts and fit_priors([Work(request, _read_column)] * len(parts), parts).for_columns()

    def _work(self, request: Request) -> Work:
        return Work(request, partial(_read_whole, self.step))

    def _in_one_task(self) -> Any:
        """Gather the columns that a regression or an auxiliary column needs together."""
        names = [self.step.y, self.step.x] if isinstance(self.step, Paired) else self.meta.columns
        return _gathered([self.data[list(dict.fromkeys(names))]])[0]

    def _columns(self, request: Request) -> list[Any]:
        """Select columns by name, so that dask reads no others, or by position if names repeat."""
        numbered = self.meta.set_axis(range(self.meta.shape[1]), axis=1)
        places = results.columns_of(numbered, request)[1]
        assert places is not None
        if self.meta.columns.is_unique:
            return [self.data[name] for name in self.meta.columns[places]]
        return [
            self.data.map_partitions(_column, place, meta=self.meta.iloc[:, place])
            for place in places
        ]


def _column(part: pd.DataFrame, place: int) -> Any:
    return part.iloc[:, place]


class _Layout:
    """Labels that dask must pass to a task untouched."""

    def __init__(self, request: Request, read: list[Column], columns: Any) -> None:
        self.request, self.read, self.columns = request, read, columns


def _gathered(collections: list[Any]) -> list[Any]:
    return [gather(pd.concat, one.to_delayed()) for one in collections]


def _read_whole(step: Step, data: Any, request: Request) -> Input:
    return read_part(SeriesBackend(data) if data.ndim == 1 else FrameBackend(data), step, request)


def _read_column(column: Any, request: Request) -> Input:
    return SeriesBackend(column).read(request)


class _ColumnWork(Work):
    """Runs the first two steps on one column. The third needs all columns, and is left out."""

    def __call__(self, part: Any, tails: Any = None, cached: Held | None = None) -> Estimates:
        segments = self.read(part, self.request).batches[0].segments
        prior = next(self.priors(tails, cached)) or steps.fit_prior(self.request, segments, True)
        return steps.estimate([self.request], segments, [prior], in_task=True)[0]


def _postprocess(parts: list[Estimates], layout: _Layout) -> Any:
    """Run the third step on the estimates of all columns, and label them."""
    request, columns = layout.request, layout.columns
    fields = {name: np.concatenate([one.fields[name] for one in parts]) for name in parts[0].fields}
    joined = Estimates(fields, frozenset().union(*(one.warnings for one in parts)))
    durations, positions = (
        all(one.durations for one in layout.read),
        partial(positions_for, request, columns),
    )
    found = steps.postprocess(request, joined, positions, 1.0, columns is None, durations)
    warn_user(*steps.messages(request, [found]))
    if columns is None:
        return label_series(found.fields, request, layout.read[0])
    return label_frame(found.fields, request, layout.read, columns)
