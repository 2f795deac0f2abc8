"""A whole dask Series or DataFrame."""

from functools import partial
from itertools import chain
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd

from tailaccessor.engine.reducer import Reducer
from tailaccessor.engine.request import Request
from tailaccessor.hosts.dask.base import LazyHost, Paired, Step, as_collection, reduce_host
from tailaccessor.hosts.dask.learning import Work, run
from tailaccessor.hosts.dask.mean import merged_mean
from tailaccessor.hosts.dask.tasks import gather
from tailaccessor.hosts.pandas import results
from tailaccessor.hosts.pandas.whole import (
    FrameHost,
    SeriesHost,
    label_frame,
    label_series,
    read_for,
)
from tailaccessor.hosts.several import in_rows
from tailaccessor.hosts.values import Column


class WholeHost(LazyHost):
    """Merges means across partitions, and gathers a column for anything else."""

    columns_are_groups = True

    @property
    def combine(self) -> Any:
        return partial(in_rows, name=self.meta.name if self.meta.ndim == 1 else None)

    def reduce(self, reducer: Reducer) -> Any:
        request = reducer.request
        meta = _reduce_whole(self.meta, request, self.step)
        if self.step is not None:
            names = (
                [self.step.y, self.step.x] if isinstance(self.step, Paired) else self.meta.columns
            )
            parts = self.data[list(dict.fromkeys(names))].to_delayed()
            return as_collection(
                gather(partial(_reduce_parts, request=request, step=self.step), parts), meta
            )
        series, labels = results.columns_of(self.meta, request)
        if not series:
            return dd.from_pandas(meta, npartitions=1)
        read = [read_for(request, one, buckets=len(series) == 1) for one in series]
        columns = [self.data] if labels is None else self._columns(request)
        # Where some method merges, the others are refused: gathering would come as a surprise.
        merges = any(method.from_parts for method in request.reduction.methods.values())
        merges &= not (request.options.borrow or read[0].edges)
        if merges and (labels is None or request.learning is None):
            fields = [merged_mean(column, request) for column in columns]
        else:  # one column at a time, in one task
            gathered = [gather(pd.concat, column.to_delayed()) for column in columns]
            fields = run([Work(request, _fields_of)] * len(columns), gathered, reducer.lessons)
        return as_collection(gather(_label, fields, _Layout(request, read, labels)), meta)

    def _columns(self, request: Request) -> list[Any]:
        """By position where names repeat; by name, dask reads no other column."""
        places = results.columns_of(self.meta.set_axis(range(self.meta.shape[1]), axis=1), request)[
            1
        ]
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


def _reduce_whole(data: Any, request: Request, step: Step) -> Any:
    host = SeriesHost(data) if data.ndim == 1 else FrameHost(data)
    return Work(request, lambda host, reducer: reduce_host(host, step, reducer))(host)


def _reduce_parts(parts: list[Any], request: Request, step: Step) -> Any:
    return _reduce_whole(pd.concat(parts), request, step)


def _fields_of(column: Any, reducer: Reducer) -> Any:
    fields = reducer.all_fields(SeriesHost(column).segments(reducer.request)[0])
    return fields, reducer.take_notes()


def _label(parts: list[Any], layout: _Layout) -> Any:
    request, reducer = layout.request, Reducer(layout.request, in_task=True)
    tables, notes = zip(*parts, strict=True)
    reducer.note(chain(*notes))
    joined = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    fields = reducer.for_the_user(joined, alone=layout.columns is None)
    reducer.warn()
    if layout.columns is None:
        return label_series(fields, request, layout.read[0])
    return label_frame(fields, request, layout.read, layout.columns)
