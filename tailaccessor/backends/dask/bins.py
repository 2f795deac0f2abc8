"""The resample of a dask Series or DataFrame."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tailaccessor.backends.batches import Input
from tailaccessor.backends.dask.base import LazyRowsBackend, Plan, Step, read_part
from tailaccessor.backends.dask.priors import Work
from tailaccessor.backends.dask.tasks import delayed, gather
from tailaccessor.backends.pandas import results
from tailaccessor.backends.pandas.grouping import Grouping
from tailaccessor.backends.pandas.groups import GroupsBackend
from tailaccessor.backends.times import time_index
from tailaccessor.engine.requests.request import Request


class BinsBackend(LazyRowsBackend):
    """Reduces a time bin where it lies. Only the bins that span partitions are moved."""

    def __init__(self, resampler: Any, columns: Any) -> None:
        super().__init__(resampler.obj, columns)
        self.rule = {"rule": resampler.rule, **resampler.kwargs}

    def plan(self, request: Request) -> Plan:
        divisions = pd.Index(self.data.divisions, name=self.meta.index.name).astype(
            self.meta.index.dtype
        )
        task = _BinTask(request, self.step, self.rule, divisions)
        # Bin edges[j] holds the start of partition j.
        sizes = task.sizes(divisions)
        edges = np.repeat(np.arange(len(sizes)), sizes)
        split, ends = delayed(task.split, nout=3), list(pairwise(edges.tolist()))
        pieces = [split(part, *own) for part, own in zip(self.data.to_delayed(), ends, strict=True)]
        spans = list(zip(pieces, ends, strict=True))
        # pandas may begin or end with bins that no time can fall in.
        empty = delayed(_Bins)
        parts = [empty(self.meta, sizes[: edges[0]], 0)]
        for edge in np.unique(edges):
            rows = [piece[2] for piece, (low, high) in spans if low < high == edge]
            rows += [piece[0] for piece, (low, _) in spans if low == edge]
            parts.append(gather(task.join, rows, int(edge)))
            parts += [piece[1] for piece, (low, high) in spans if edge == low < high - 1]
        parts.append(empty(self.meta, sizes[edges[-1] + 1 :], int(edges[-1]) + 1))
        work = Work(request, task.read)
        meta = task.finish([work(_Bins(self.meta, np.zeros(0, np.int64), 0))])
        known = None if request.levels else tuple(task.labels[[0, -1]])
        return Plan(parts, work, task.finish, meta, known)


class _Bins(NamedTuple):
    """The bins from number ``first`` on, which ``rows`` fill."""

    rows: Any
    sizes: Any
    first: int


class _BinTask:
    """Bins are numbered from the start of the whole series, so that all tasks agree on them."""

    def __init__(self, request: Request, step: Step, rule: dict[str, Any], divisions: Any) -> None:
        self.request, self.step, self.rule, self.span = request, step, rule, divisions[[0, -1]]

    def _counts(self, times: Any) -> Any:
        return pd.Series(np.zeros(len(times), np.int8), times).resample(**self.rule).size()

    @property
    def labels(self) -> Any:
        """Return the labels of all bins."""
        return self._counts(self.span).index

    def sizes(self, times: Any) -> Any:
        """Count the sorted ``times`` in each bin, up to the last one that has any."""
        sizes = self._counts(self.span[:1].append(times)).to_numpy().copy()
        sizes[np.flatnonzero(sizes)[0]] -= 1
        return sizes

    def read(self, bins: _Bins, request: Request) -> Input:
        """Read those bins as groups that are labelled by their numbers."""
        rows, sizes, first = bins
        labels = pd.RangeIndex(first, first + len(sizes))
        backend = GroupsBackend(
            Grouping(rows, labels, time_index(rows.index), sizes=sizes), rows, as_index=True
        )
        return read_part(backend, self.step, request)

    def split(self, part: Any, low: int, high: int) -> tuple[Any, Any, Any]:
        """Return the rows of bin ``low``, the bins between, and the rows of bin ``high``."""
        if not part.index.is_monotonic_increasing:
            part = part[part.index.notna()].sort_index(kind="stable")
        sizes = self.sizes(part.index)
        sizes = np.pad(sizes, (0, max(high + 1 - len(sizes), 0)))
        head, inner = sizes[low], sizes[low + 1 : high]
        foot = head + inner.sum()
        between = _Bins(part.iloc[head:foot], inner, low + 1)
        return part.iloc[:head].copy(), between, part.iloc[foot:].copy()

    def join(self, parts: list[Any], number: int) -> Any:
        """Join the parts of one bin that spans partitions."""
        rows = pd.concat(parts)
        return _Bins(rows, np.array([len(rows)]), number)

    def finish(self, tables: list[Any]) -> Any:
        """Join all results under the bins' own labels."""
        whole = pd.concat([table for table in tables if len(table)] or tables)
        labels = self.labels if len(whole) else self.labels[:0]
        return whole.set_axis(results.with_level(labels, results.level_index(self.request)))
