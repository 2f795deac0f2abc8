"""Rolling and Expanding objects, grouped or not."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.typing import Expanding

from tailaccessor.backends import private
from tailaccessor.backends.auxiliary import AuxiliaryArgs, read_auxiliary, without_named
from tailaccessor.backends.base import Backend, Series, Table
from tailaccessor.backends.batches import Batch, Input
from tailaccessor.backends.pandas import results
from tailaccessor.backends.pandas.whole import SplitBackend, read_for, whole_backend
from tailaccessor.backends.times import has_text_dates, time_column, time_index
from tailaccessor.core.status import warn_user
from tailaccessor.engine.moving import check_expanding
from tailaccessor.engine.requests.request import Request
from tailaccessor.engine.segments import Segments
from tailaccessor.numerics.arrays import Fields, Floats, Ints
from tailaccessor.samples.sample import Role


class WindowsBackend(SplitBackend):
    """The backend that gives a row for each window. It reads the windows a block at a time."""

    def __init__(self, rolling: Any, columns: Any) -> None:
        if rolling.method != "single" or rolling.win_type is not None:
            raise ValueError("heavytail takes plain windows: leave out method= and win_type=.")
        self.rolling, self.source = rolling, private.window_source(rolling)
        self.data = results.choose_columns(self.source.data, columns)
        self.times, self.auxiliary = time_index(self.source.times), dict[Role, Floats]()
        self.in_time_order = self.times is not None

    def has_text_dates(self) -> bool:
        return not self.in_time_order and has_text_dates(self.source.times)

    def read(self, request: Request) -> Input:
        series, labels = results.columns_of(self.data, request)
        columns = [read_for(request, one, buckets=True) for one in series]
        starts, stops, min_periods, native = private.window_bounds(self.rolling)
        auxiliary = {**self.auxiliary, **time_column(request, self.times, self.source.times)}
        stretches, batches = (starts, np.maximum(starts, stops), self.source.order), []
        for one in columns:
            own = {**auxiliary, **one.edges}, (one.subject,)
            segments = Segments(one.values[None, :], *stretches, *own, min_count=min_periods)
            if isinstance(self.rolling, Expanding):
                check_expanding(request, segments)
            batches.append(Batch(segments, lambda: native.index))

        def label(tables: list[Fields]) -> Table:
            shown = [
                results.present_column(fields, request, one)
                for fields, one in zip(tables, columns, strict=True)
            ]
            name = self.data.name if isinstance(self.data, pd.Series) else None
            result = results.label_rows(shown, request, native.index, labels, name)
            if native.ndim == 1 or self.data.ndim < self.source.data.ndim:
                return result
            return self._with_keys(pd.DataFrame(result), native, len(request.variants))

        return Input(batches, label)

    def with_auxiliary(self, auxiliary_args: AuxiliaryArgs) -> Backend:
        self.auxiliary = dict(read_auxiliary(auxiliary_args, self.data, self.rolling.obj))
        self.data = without_named(self.data, auxiliary_args)
        return self

    def records(self, chosen: bool) -> Backend:
        if self.source.order is not None:
            warn_user("These groups are drawn as one. For a curve for each, leave out the windows.")
        return whole_backend(self.data, self.times, self.auxiliary)

    def moving(self) -> "tuple[Series, Ints] | None":
        if self.source.order is not None or not isinstance(self.data, pd.Series):
            raise TypeError("The windows of one series can be drawn: choose a column and a group.")
        return self.data.set_axis(self.source.times), private.window_bounds(self.rolling)[1]

    def _with_keys(self, result: Any, native: pd.DataFrame, repeats: int) -> Table:
        """Put back what pandas carries along: the ``on`` column, and keys if ``as_index=False``."""
        data, place = self.source.data, 0
        own = data.columns if data.ndim == 2 else [data.name]
        labels = result.columns
        depth = native.columns.nlevels
        kept = labels.droplevel(list(range(depth, labels.nlevels)))
        for name in native.columns.unique():
            if name not in own:
                label = (*(name if depth > 1 else [name]), *[""] * (labels.nlevels - depth))
                result.insert(
                    place, label if len(label) > 1 else name, native[name].array.repeat(repeats)
                )
                place += 1
            else:
                place += len(kept) if data.ndim == 1 else int(kept.isin([name]).sum())
        table: Table = result
        return table
