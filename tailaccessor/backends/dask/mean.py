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

from tailaccessor.backends.base import Series
from tailaccessor.backends.dask.tasks import delayed, gather, tree
from tailaccessor.backends.pandas.whole import SeriesBackend
from tailaccessor.backends.times import time_index
from tailaccessor.backends.values import read_column
from tailaccessor.engine.merged_mean import LaggedProducts, MergedMean, SerialProbe
from tailaccessor.engine.requests.request import Request
from tailaccessor.numerics.arrays import Floats


def merged_mean(column: Any, request: Request) -> Any:
    """Return the delayed fields of the mean of ``column``, and what must be said of them."""
    mean = MergedMean(request)
    total = gather(sum, _each(column, len))
    summary = tree(_each(column, partial(_summarise, mean), total), mean.merge, total)
    if not request.reads_order:
        return delayed(mean.finish)(summary)
    probe = delayed(mean.prepare)(summary)
    whole = tree(_each(column, _read, probe), _chain)
    return delayed(partial(_finish, mean))(summary, probe, whole)


def _each(column: Any, function: Callable[..., Any], *arguments: Any) -> list[Any]:
    """``function`` of each partition, as a dask step that fuses with the reading."""
    meta = pd.Series([], dtype=object)
    with dask.config.set({"dataframe.convert-string": False}):
        # A collection of one partition reaches every task; older dask cannot pass a Delayed.
        shared = [
            dd.from_delayed([delayed(_box)(one)], meta=meta, verify_meta=False) for one in arguments
        ]
        boxes = column.map_partitions(
            partial(_boxed, function),
            *shared,
            meta=meta,
            enforce_metadata=False,
            transform_divisions=False,
            clear_divisions=True,
        )
        return [delayed(_unboxed)(box) for box in boxes.to_delayed()]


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


def _summarise(mean: MergedMean, part: Series, total: int) -> Any:
    return mean.summarise(_values(part), total)


def _read(part: Series, probe: SerialProbe | None) -> _Stretch | None:
    if probe is None or not len(part):
        return None
    times = time_index(part.index)
    ends = None if times is None else (times.min(), times.max())
    return _Stretch(probe.read(_values(SeriesBackend(part).series())), ends)


def _chain(parts: list[Any]) -> _Stretch | None:
    stretches = [part for part in parts if part is not None]
    if all(stretch.ends for stretch in stretches):
        stretches.sort(key=lambda stretch: stretch.ends)
    return reduce(_Stretch.then, stretches) if stretches else None


def _finish(mean: MergedMean, summary: Any, probe: SerialProbe | None, whole: Any) -> Any:
    return mean.finish(summary, None if probe is None else probe.conclude(whole.products))
