"""The mean of a dask column that is never gathered in one task.

One pass counts the rows, which bounds how many extremes matter. A second merges those extremes
and the moments of the rest. With dependence, a third merges lagged products. Each pass reads
the partitions anew, so that none waits in memory for the next.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from tailaccessor.core.arrays import Fields, Floats
from tailaccessor.core.options import MIN_VALUES, Options
from tailaccessor.core.results import Result
from tailaccessor.core.sample import Sample
from tailaccessor.engine.reducer import Reducer
from tailaccessor.engine.request import Request
from tailaccessor.engine.serial_probe import LaggedProducts, SerialProbe
from tailaccessor.estimators.condensed import Condensed
from tailaccessor.estimators.quantities.mean import Mean
from tailaccessor.hosts.base import Series
from tailaccessor.hosts.dask.tasks import gather, tree
from tailaccessor.hosts.pandas.whole import SeriesHost
from tailaccessor.hosts.times import time_index
from tailaccessor.hosts.values import read_column


def merged_mean(column: Any, request: Request) -> Any:
    """The delayed fields of the mean of ``column``, and what must be said of them."""
    _refuse_what_needs_every_value(request)
    job = _Job(request)
    total = gather(sum, _each(column, job.count))
    summary = tree(_each(column, job.summarise, total), job.merge, total)
    if not request.reads_order:
        return dask.delayed(job.finish)(summary)
    probe = dask.delayed(job.prepare)(summary)
    return dask.delayed(job.finish)(summary, probe, tree(_each(column, job.read, probe), job.chain))


def _refuse_what_needs_every_value(request: Request) -> None:
    rule = request.options.rule
    refused = {
        f"method={request.method_name!r}": not request.method.merges,
        f"interval={request.interval.name!r}": request.interval.needs_every_value,
        "xi='pooled'": request.options.xi == "pooled",
        f"threshold={rule!r}": rule in ("reiss_thomas", "stability"),
    }
    for option in (option for option, needs_all in refused.items() if needs_all):
        raise ValueError(
            f"{option} needs the whole column at once, and cannot be computed "
            "lazily. Leave it out, use it on groups or time bins, or call .compute() first."
        )


def _each(column: Any, function: Callable[..., Any], *arguments: Any) -> list[Any]:
    """``function`` of each partition, as a dask step that fuses with the reading."""
    meta = pd.Series([], dtype=object)
    with dask.config.set({"dataframe.convert-string": False}):
        # A collection of one partition reaches every task; older dask cannot pass a Delayed.
        shared = [
            dd.from_delayed([dask.delayed(_box)(one)], meta=meta, verify_meta=False)
            for one in arguments
        ]
        boxes = column.map_partitions(
            partial(_boxed, function),
            *shared,
            meta=meta,
            enforce_metadata=False,
            transform_divisions=False,
            clear_divisions=True,
        )
        return [dask.delayed(_unboxed)(box) for box in boxes.to_delayed()]


def _boxed(function: Callable[..., Any], part: Any, *arguments: Any) -> Any:
    with np.errstate(all="ignore"):
        return _box(function(part, *map(_unboxed, arguments)))


def _values(part: Series) -> Floats:
    return read_column(part).values.astype(np.float64, copy=False)


def _box(content: Any) -> Any:
    box = np.empty(1, dtype=object)
    box[0] = content
    return pd.Series(box, dtype=object)


def _unboxed(box: Any) -> Any:
    return box.iloc[0]


class _Stretch(NamedTuple):
    """The lagged products of some partitions, and their first and last time if they have any."""

    products: LaggedProducts
    ends: tuple[Any, Any] | None

    def then(self, later: "_Stretch") -> "_Stretch":
        if self.ends and later.ends and later.ends[0] < self.ends[1]:
            raise ValueError(
                "The times of the partitions overlap, so the dependence between values cannot be "
                "measured. Sort the data with set_index, or pass dependence=0 if there is none."
            )
        ends = self.ends and later.ends and (self.ends[0], later.ends[1])
        return _Stretch(self.products.then(later.products), ends)


class _Job:
    """The steps, as methods of one small object that travels to the workers."""

    def __init__(self, request: Request) -> None:
        assert isinstance(request.estimator, Mean)
        self.request, self.options, self.mean = request, request.options, request.estimator

    def count(self, part: Series) -> int:
        return len(part)

    def summarise(self, part: Series, total: int) -> Condensed:
        return Condensed.of(_values(part), total, self.options)

    def merge(self, parts: list[Condensed], total: int) -> Condensed:
        with np.errstate(all="ignore"):
            return Condensed.merge(parts, total, self.options)

    def prepare(self, summary: Condensed) -> SerialProbe | None:
        if summary.n[0] < MIN_VALUES or not np.isfinite(summary.extremes).all():
            return None
        with np.errstate(all="ignore"):
            return SerialProbe.prepare(self.mean, summary, self.options)

    def read(self, part: Series, probe: SerialProbe | None) -> "_Stretch | None":
        if probe is None or not len(part):
            return None
        times = time_index(part.index)
        ends = None if times is None else (times.min(), times.max())
        return _Stretch(probe.read(_values(SeriesHost(part).series())), ends)

    def chain(self, parts: list[Any]) -> "_Stretch | None":
        stretches = [part for part in parts if part is not None]
        if all(stretch.ends for stretch in stretches):
            stretches.sort(key=lambda stretch: stretch.ends)
        return reduce(_Stretch.then, stretches) if stretches else None

    def finish(
        self, summary: Condensed, probe: SerialProbe | None = None, whole: Any = None
    ) -> tuple[Fields, list[str]]:
        def estimator(sample: Sample, options: Options) -> Result:
            serial = None if probe is None else probe.conclude(whole.products)
            return self.mean.result(self.mean.fit(sample, options), options, serial)

        reducer = Reducer(self.request, in_task=True)
        with np.errstate(all="ignore"):
            return reducer.estimate(
                summary, self.options, estimator=estimator
            ), reducer.take_notes()
