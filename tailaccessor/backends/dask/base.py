"""What the dask.dataframe backends share. Every task hands its rows to a pandas backend."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias, cast

import dask
import dask.dataframe as dd
import pandas as pd

from tailaccessor.backends import private
from tailaccessor.backends.auxiliary import (
    AuxiliaryArgs,
    check_one_column,
    is_name,
    read_auxiliary,
    without_named,
)
from tailaccessor.backends.base import Backend, Outcome, Summary, Table
from tailaccessor.backends.batches import BatchBackend, Input
from tailaccessor.backends.dask.priors import Work, fit_priors, run
from tailaccessor.backends.dask.tasks import delayed, gather
from tailaccessor.backends.pandas import results
from tailaccessor.backends.pandas.pairs import compare_rows
from tailaccessor.backends.pandas.whole import FrameBackend, SeriesBackend
from tailaccessor.backends.times import time_index
from tailaccessor.core.status import warn_user
from tailaccessor.engine.across_groups.comparer import Comparer
from tailaccessor.engine.requests.request import Request

_KEEP_OBJECTS = {"dataframe.convert-string": False}  # or dask would turn fields into text


@dataclass(frozen=True)
class Paired:
    """Has each task regress one column on another."""

    y: Hashable
    x: Hashable
    divides: bool

    def apply(self, backend: Backend) -> Backend:
        """Attach the paired column to the task's own backend."""
        return backend.pair(self.y, self.x, self.divides)


@dataclass(frozen=True)
class WithAuxiliary:
    """Lets each task read its auxiliary columns from the frame in which they travelled."""

    columns: dict[str, str]
    series: tuple[Hashable] | None  # the name of the values, if they were a Series

    def apply(self, backend: Any) -> Backend:
        """Attach the auxiliary columns to the task's own backend."""
        backend = backend.with_auxiliary(self.columns)
        if self.series is None:
            return cast(Backend, backend)
        values = backend.data.iloc[:, 0].rename(self.series[0])
        if isinstance(backend, FrameBackend):
            return SeriesBackend(values, backend.auxiliary)
        return cast(Backend, replace(backend, data=values))


Step: TypeAlias = Paired | WithAuxiliary | None


def read_part(backend: Backend, step: Step, request: Request) -> Input:
    """Apply the step to a task's own pandas backend, and cut its data into batches."""
    return cast(BatchBackend, backend if step is None else step.apply(backend)).read(request)


def as_collection(result: Any, meta: Any, divisions: tuple[Any, Any] | None = None) -> Any:
    """Return a delayed pandas result as a dask one, of one partition."""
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


class LazyBackend(Backend):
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

    def pair(self, y: Hashable, x: Hashable, divides: bool) -> Backend:
        if self.meta.ndim != 2:
            return super().pair(y, x, divides)
        self.step = Paired(y, x, divides)
        return self

    def with_auxiliary(self, auxiliary_args: AuxiliaryArgs) -> Backend:
        columns = {option: f"__heavytail_{option}__" for option in auxiliary_args}
        self.step = WithAuxiliary(columns, (self.meta.name,) if self.meta.ndim == 1 else None)
        if self.meta.ndim == 1:
            data = self.data.to_frame("values")
        else:
            data = self.data[list(without_named(self.meta, auxiliary_args).columns)]
        self.data = data.assign(
            **{columns[name]: self._column(name, one) for name, one in auxiliary_args.items()}
        )
        return self

    def _column(self, option: str, given: Any) -> Any:
        if is_name(given):
            meta = private.dask_meta(self.frame)
            read_auxiliary({option: given}, meta, meta)  # for its errors
            return self.frame[given] if given in getattr(meta, "columns", ()) else self.data.index
        check_one_column(option, given)
        if not isinstance(given, dd.Series) or not private.dask_aligned(self.data, given):
            raise TypeError(
                f"On dask data, {option} must be a column's name, or a dask Series from the "
                "same frame. Assign it to that frame first."
            )
        return given

    def reduce_each(self, requests: Mapping[str, Request]) -> Outcome:
        """Build each result's own tasks. dask shares the reading of the data between them."""
        results = [self.reduce(request).result for request in requests.values()]
        combine = partial(_combined, self.combine, list(requests))
        meta = combine([private.dask_meta(result) for result in results])
        with dask.config.set(_KEEP_OBJECTS):
            parts = [_whole(result) for result in results]
        return Outcome(as_collection(gather(combine, parts), meta))

    def computed(self, priors: Any) -> Any:
        return dask.compute(priors)[0]

    def records(self, chosen: bool) -> Backend:
        raise TypeError("This plot draws the values themselves. Call .compute() on the data first.")

    def to_table(self, result: Any) -> Table:
        table: Table = result.compute()
        return table


class Plan(NamedTuple):
    """The delayed parts that hold whole groups, the work on each, and what joins their results."""

    parts: list[Any]
    work: Work
    join: Callable[[list[Any]], Any]
    meta: Any  # an empty result
    divisions: tuple[Any, Any] | None = None


class LazyRowsBackend(LazyBackend):
    """A backend whose result has a row for each group."""

    @abstractmethod
    def plan(self, request: Request) -> Plan:
        """Check the request on empty data, and bring each group's rows together."""

    def fit_priors(self, request: Request) -> Any:
        parts, work, *_ = self.plan(request)
        return fit_priors([work] * len(parts), parts).for_columns()

    def reduce(self, request: Request) -> Outcome:
        parts, work, join, meta, divisions = self.plan(request.for_a_part)
        whole = gather(join, run(work, parts))
        if request.combines_groups:
            name = self.meta.name if self.meta.ndim == 1 else None
            if isinstance(self.step, WithAuxiliary) and self.step.series is not None:
                name = self.step.series[0]
            finish = partial(results.join_parts, request=request, name=name)
            whole, meta = delayed(finish)(whole), finish(meta)
        return Outcome(as_collection(whole, meta, divisions))

    def compare(self, request: Request, comparer: Comparer) -> Outcome:
        result = self.summarise(request, partial(compare_rows, comparer=comparer)).result
        return Outcome(result, comparer.about_the_keys(list(private.dask_meta(result).index.names)))

    def summarise(self, request: Request, summary: Summary) -> Outcome:
        table = self.reduce(request).result
        meta = summary(private.dask_meta(table)).result
        with dask.config.set(_KEEP_OBJECTS):
            whole = table.to_delayed()[0]
        return Outcome(as_collection(delayed(_summarise_in_task)(whole, summary), meta))


def _summarise_in_task(table: pd.DataFrame, summary: Summary) -> Any:
    result, warnings = summary(table)
    warn_user(*warnings)
    return result
