"""Rolling and Expanding objects, grouped or not."""

from typing import Any, cast

import numpy as np
import pandas as pd
from pandas.api.typing import Expanding

from tailaccessor.core.arrays import Floats, Ints
from tailaccessor.core.sample import Columns, Role
from tailaccessor.core.status import warn_user
from tailaccessor.engine.moving import check_expanding
from tailaccessor.engine.reducer import Reducer
from tailaccessor.engine.segments import Segments
from tailaccessor.hosts import private
from tailaccessor.hosts.base import Host, Series, Table
from tailaccessor.hosts.pandas import results
from tailaccessor.hosts.pandas.whole import SeriesHost, read_for, whole_host
from tailaccessor.hosts.tallies import Tallies, read_tallies, without_named
from tailaccessor.hosts.times import has_text_dates, time_column, time_index


class WindowsHost(Host):
    """One row for each window. The windows are read a block at a time, never all laid out."""

    def __init__(self, rolling: Any, columns: Any) -> None:
        if rolling.method != "single" or rolling.win_type is not None:
            raise ValueError("heavytail takes plain windows: leave out method= and win_type=.")
        self.rolling, self.source = rolling, private.window_source(rolling)
        self.data = results.choose_columns(self.source.data, columns)
        self.times, self.beside = time_index(self.source.times), dict[Role, Floats]()
        self.in_time_order = self.times is not None

    def has_text_dates(self) -> bool:
        return not self.in_time_order and has_text_dates(self.source.times)

    def reduce(self, reducer: Reducer) -> Table:
        request = reducer.request
        series, labels = results.columns_of(self.data, request)
        columns = [read_for(request, one, buckets=True) for one in series]
        starts, stops, min_periods, native = private.window_bounds(self.rolling)
        beside = {**self.beside, **time_column(request, self.times, self.source.times)}
        stops = np.maximum(starts, stops)
        shown, order = [], self.source.order
        for column in columns:
            segments = Segments(
                column.values[None, :],
                starts,
                stops,
                order,
                {**beside, **column.edges},
                (column.subject,),
            )
            if isinstance(self.rolling, Expanding):
                check_expanding(request, segments)
            fields = reducer(segments, min_periods)
            shown.append(
                results.present(
                    fields, request.reduction.in_data_units, column.durations, column.units
                )
            )
        name = self.data.name if isinstance(self.data, pd.Series) else None
        result = results.label_rows(shown, request, native.index, labels, name)
        if native.ndim == 1 or self.data.ndim < self.source.data.ndim:
            return result
        return self._with_keys(pd.DataFrame(result), native, len(request.variants))

    def tallied(self, tallies: Tallies) -> Host:
        self.beside = dict(read_tallies(tallies, self.data, self.rolling.obj))
        self.data = without_named(self.data, tallies)
        return self

    def all_values(self) -> Series:
        return SeriesHost(self.data).series() if isinstance(self.data, pd.Series) else self.series()

    def beside_values(self) -> Columns:
        return SeriesHost(cast(Series, self.data), self.beside).beside_values()

    def records(self, chosen: bool) -> Host:
        if self.source.order is not None:
            warn_user("These groups are drawn as one. For a curve for each, leave out the windows.")
        return whole_host(self.data, self.times, self.beside)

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
        kept = (
            labels
            if labels.nlevels == depth
            else labels.droplevel(list(range(depth, labels.nlevels)))
        )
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
