"""The mean of a dask column that is never gathered in one task.

One pass counts the rows, which bounds how many extremes matter. A second merges those extremes
and the moments of the rest. With dependence, a third merges lagged products. Each pass reads
the partitions anew, so that none waits in memory for the next.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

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
from tailaccessor.hosts.dask.learning import tree
from tailaccessor.hosts.values import read_column


def merged_mean(column: Any, request: Request) -> Any:
    """The delayed fields of the mean of ``column``."""
    _refuse_what_needs_every_value(request)
    job = _Job(request)
    total = dask.delayed(sum)(_each(column, job.count))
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
            f"{option} needs the whole column at once, and cannot be had "
            "lazily. Leave it out, use it on groups or time bins, or call .compute() first."
        )


def _each(column: Any, function: Callable[..., Any], *arguments: Any) -> list[Any]:
    """``function`` of each partition's values, as a dask step that fuses with the reading."""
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
    values = read_column(part).values.astype(np.float64, copy=False)
    with np.errstate(all="ignore"):
        return _box(function(values, *map(_unboxed, arguments)))


def _box(content: Any) -> Any:
    box = np.empty(1, dtype=object)
    box[0] = content
    return pd.Series(box, dtype=object)


def _unboxed(box: Any) -> Any:
    return box.iloc[0]


class _Job:
    """The steps, as methods of one small object that travels to the workers."""

    def __init__(self, request: Request) -> None:
        assert isinstance(request.estimator, Mean)
        self.request, self.options, self.mean = request, request.options, request.estimator

    def count(self, values: Floats) -> int:
        return len(values)

    def summarise(self, values: Floats, total: int) -> Condensed:
        return Condensed.of(values, total, self.options)

    def merge(self, parts: list[Condensed], total: int) -> Condensed:
        with np.errstate(all="ignore"):
            return Condensed.merge(parts, total, self.options)

    def prepare(self, summary: Condensed) -> SerialProbe | None:
        if summary.n[0] < MIN_VALUES or not np.isfinite(summary.extremes).all():
            return None
        with np.errstate(all="ignore"):
            return SerialProbe.prepare(self.mean, summary, self.options)

    def read(self, values: Floats, probe: SerialProbe | None) -> LaggedProducts | None:
        return None if probe is None else probe.read(values)

    def chain(self, parts: list[Any]) -> LaggedProducts | None:
        return None if parts[0] is None else reduce(LaggedProducts.then, parts)

    def finish(
        self, summary: Condensed, probe: SerialProbe | None = None, products: Any = None
    ) -> Fields:
        def estimator(sample: Sample, options: Options) -> Result:
            serial = None if probe is None else probe.conclude(products)
            return self.mean.result(self.mean.fit(sample, options), options, serial)

        with np.errstate(all="ignore"):
            return Reducer(self.request, in_task=True).estimate(
                summary, self.options, estimator=estimator
            )
