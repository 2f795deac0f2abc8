"""What the dask.dataframe hosts share. Every task hands its rows to a pandas host."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias, cast

import dask
import dask.dataframe as dd
import pandas as pd

from tailaccessor.engine.comparer import Comparer
from tailaccessor.engine.reducer import Reducer
from tailaccessor.engine.request import Request
from tailaccessor.hosts import private
from tailaccessor.hosts.base import Host, Table
from tailaccessor.hosts.dask.tasks import delayed, gather
from tailaccessor.hosts.pandas import results
from tailaccessor.hosts.pandas.pairs import compare_rows
from tailaccessor.hosts.pandas.whole import FrameHost, SeriesHost
from tailaccessor.hosts.tallies import Tallies, is_name, read_tallies, without_named
from tailaccessor.hosts.times import time_index

_KEEP_OBJECTS = {"dataframe.convert-string": False}  # or dask would turn fields into text


@dataclass(frozen=True)
class Paired:
    """Has each task regress one column on another."""

    y: Hashable
    x: Hashable
    divides: bool

    def apply(self, host: Host) -> Host:
        """To the task's own host."""
        return host.pair(self.y, self.x, self.divides)


@dataclass(frozen=True)
class Tallied:
    """Has each task take its tallies from the columns in which they travelled."""

    columns: dict[str, str]
    series: tuple[Hashable] | None  # the name of the values, if they were a Series

    def apply(self, host: Any) -> Host:
        """To the task's own host."""
        host = host.tallied(self.columns)
        if self.series is None:
            return cast(Host, host)
        values = host.data.iloc[:, 0].rename(self.series[0])
        return (
            SeriesHost(values, host.beside)
            if isinstance(host, FrameHost)
            else replace(host, data=values)
        )


Step: TypeAlias = Paired | Tallied | None


def reduce_host(host: Host, step: Step, reducer: Reducer) -> Any:
    """What each task does."""
    return (host if step is None else step.apply(host)).reduce(reducer)


def as_collection(result: Any, meta: Any, divisions: tuple[Any, Any] | None = None) -> Any:
    """A delayed pandas result as a dask one, of one partition."""
    with dask.config.set(_KEEP_OBJECTS):
        if isinstance(meta, pd.Series | pd.DataFrame):
            return dd.from_delayed(
                [result], meta=meta.iloc[:0], divisions=divisions, verify_meta=False
            )
        dtype = "float64" if isinstance(meta, float) else "m8[ns]"
        boxed = delayed(_box)(result, dtype)
        return dd.from_delayed([boxed], meta=pd.Series([], dtype=dtype), verify_meta=False).max()


def _box(value: Any, dtype: str) -> Any:
    return pd.Series([value], dtype=None if isinstance(value, pd.Timedelta) else dtype)  # any unit


def _whole(result: Any) -> Any:
    parts = result.to_delayed()
    return gather(pd.concat, parts) if isinstance(result, dd.Series | dd.DataFrame) else parts


def _combined(
    combine: Callable[[Mapping[str, Any]], Any], labels: list[str], parts: list[Any]
) -> Any:
    return combine(dict(zip(labels, parts, strict=True)))


class LazyHost(Host):
    """A dask Series or DataFrame, and what each task must do with its columns."""

    def __init__(self, data: Any, columns: Any, frame: Any = None) -> None:
        results.choose_columns(private.dask_meta(data), columns)
        self.data = data if columns is None else data[columns]
        self.frame = data if frame is None else frame
        self.step: Step = None
        self.in_time_order = time_index(self.meta.index) is not None

    @property
    def meta(self) -> Any:
        return private.dask_meta(self.data)

    def pair(self, y: Hashable, x: Hashable, divides: bool) -> Host:
        if self.meta.ndim != 2:
            return super().pair(y, x, divides)
        self.step = Paired(y, x, divides)
        return self

    def tallied(self, tallies: Tallies) -> Host:
        columns = {option: f"__heavytail_{option}__" for option in tallies}
        self.step = Tallied(columns, (self.meta.name,) if self.meta.ndim == 1 else None)
        if self.meta.ndim == 1:
            data = self.data.to_frame("values")
        else:
            data = self.data[list(without_named(self.meta, tallies).columns)]
        self.data = data.assign(
            **{columns[name]: self._column(name, one) for name, one in tallies.items()}
        )
        return self

    def _column(self, option: str, given: Any) -> Any:
        if is_name(given):
            meta = private.dask_meta(self.frame)
            read_tallies({option: given}, meta, meta)  # for its errors
            return self.frame[given] if given in getattr(meta, "columns", ()) else self.data.index
        if not isinstance(given, dd.Series) or not private.dask_aligned(self.data, given):
            raise TypeError(
                f"On dask data, {option} must be a column's name, or a dask Series from the "
                "same frame. Assign it to that frame first."
            )
        return given

    def reduce_each(self, reducers: Mapping[str, Reducer]) -> Any:
        """Each result has its own tasks, and dask shares the reading of the data."""
        results = [self.reduce(reducer) for reducer in reducers.values()]
        combine = partial(_combined, self.combine, list(reducers))
        meta = combine([private.dask_meta(result) for result in results])
        with dask.config.set(_KEEP_OBJECTS):
            parts = [_whole(result) for result in results]
        return as_collection(gather(combine, parts), meta)

    def computed(self, lessons: Any) -> Any:
        return dask.compute(lessons)[0]

    def records(self, chosen: bool) -> Host:
        raise TypeError("This plot draws the values themselves. Call .compute() on the data first.")

    def to_table(self, result: Any) -> Table:
        table: Table = result.compute()
        return table


class LazyRowsHost(LazyHost):
    """A host with one result row for each group."""

    @abstractmethod
    def rows(self, request: Request, lessons: list[Any]) -> tuple[Any, Any, tuple[Any, Any] | None]:
        """The delayed result of all groups, an empty one like it, and its divisions if known."""

    def reduce(self, reducer: Reducer) -> Any:
        request = reducer.request
        whole, meta, divisions = self.rows(request.in_parts, reducer.lessons)
        if request.joins_rows:
            values = self.meta.name if self.meta.ndim == 1 else None
            if isinstance(self.step, Tallied) and self.step.series is not None:
                values = self.step.series[0]
            finish = partial(results.join_rows, request=request, name=values)
            whole, meta = delayed(finish)(whole), finish(meta)
        return as_collection(whole, meta, divisions)

    def compare(self, reducer: Reducer, comparer: Comparer) -> Any:
        table = self.reduce(reducer)
        meta = compare_rows(private.dask_meta(table), comparer)
        reducer.note(comparer.doubts(list(meta.index.names)))
        with dask.config.set(_KEEP_OBJECTS):
            whole = table.to_delayed()[0]
        return as_collection(delayed(compare_rows)(whole, comparer), meta)
