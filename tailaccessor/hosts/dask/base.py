"""What the dask.dataframe hosts share. Every task hands its rows to a pandas host."""

from collections.abc import Hashable
from typing import Any

import dask
import dask.dataframe as dd
import pandas as pd

from tailaccessor.engine.comparer import Comparer
from tailaccessor.engine.reducer import Reducer
from tailaccessor.hosts import private
from tailaccessor.hosts.base import Host, Table
from tailaccessor.hosts.pandas import results
from tailaccessor.hosts.pandas.pairs import compare_rows
from tailaccessor.hosts.times import time_index

Pair = tuple[Hashable, Hashable, bool] | None
_KEEP_OBJECTS = {"dataframe.convert-string": False}  # or dask would turn fields into text


def reduce_host(host: Host, pair: Pair, reducer: Reducer) -> Any:
    """What each task does."""
    return (host if pair is None else host.pair(*pair)).reduce(reducer)


def as_collection(result: Any, meta: Any, divisions: tuple[Any, Any] | None = None) -> Any:
    """A delayed pandas result as a dask one, of one partition."""
    with dask.config.set(_KEEP_OBJECTS):
        if isinstance(meta, pd.Series | pd.DataFrame):
            return dd.from_delayed(
                [result], meta=meta.iloc[:0], divisions=divisions, verify_meta=False
            )
        dtype = "float64" if isinstance(meta, float) else "m8[ns]"
        boxed = dask.delayed(_box)(result, dtype)
        return dd.from_delayed([boxed], meta=pd.Series([], dtype=dtype), verify_meta=False).max()


def _box(value: Any, dtype: str) -> Any:
    return pd.Series([value], dtype=dtype)


class LazyHost(Host):
    """A dask Series or DataFrame, and the pair of its columns that a regression reads."""

    def __init__(self, data: Any, columns: Any) -> None:
        results.choose_columns(private.dask_meta(data), columns)
        self.data = data if columns is None else data[columns]
        self.paired: Pair = None
        self.in_time_order = time_index(self.meta.index) is not None

    @property
    def meta(self) -> Any:
        return private.dask_meta(self.data)

    def pair(self, y: Hashable, x: Hashable, divides: bool) -> Host:
        if self.meta.ndim != 2:
            return super().pair(y, x, divides)
        self.paired = (y, x, divides)
        return self

    def to_table(self, result: Any) -> Table:
        table: Table = result.compute()
        return table


class LazyRowsHost(LazyHost):
    """A host with one result row for each group."""

    def compare(self, reducer: Reducer, comparer: Comparer) -> Any:
        table = self.reduce(reducer)
        meta = compare_rows(private.dask_meta(table), comparer)
        reducer.note(comparer.doubts(list(meta.index.names)))
        with dask.config.set(_KEEP_OBJECTS):
            whole = table.to_delayed()[0]
        return as_collection(dask.delayed(compare_rows)(whole, comparer), meta)
