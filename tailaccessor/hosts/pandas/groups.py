"""GroupBy and Resampler objects."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from tailaccessor.core.sample import Columns
from tailaccessor.engine.comparer import ROWS, Comparer
from tailaccessor.engine.reducer import Reducer
from tailaccessor.engine.segments import Segments
from tailaccessor.estimators.quantities.comparisons.units import with_labels
from tailaccessor.hosts import private
from tailaccessor.hosts.base import Host, Series, Table
from tailaccessor.hosts.neighbours import among_neighbours, time_bins
from tailaccessor.hosts.pandas import results
from tailaccessor.hosts.pandas.grouping import Grouping, grouping_of
from tailaccessor.hosts.pandas.pairs import compare_rows, pair_rows
from tailaccessor.hosts.pandas.whole import (
    SeriesHost,
    read_for,
    read_pair,
    reduce_pairs,
    whole_host,
)
from tailaccessor.hosts.tallies import Tallies, is_name, read_with_clusters, without_named
from tailaccessor.hosts.times import as_times, has_text_dates, time_column


@dataclass
class GroupsHost(Host):
    """One row for each group or time bin."""

    grouping: Grouping
    data: Table
    as_index: bool
    beside: Columns = field(default_factory=dict)
    grouped: Any = None  # pandas' own object, which may know more columns
    clusters: Any = None  # the label of each cluster's number

    @classmethod
    def select(cls, grouped: Any, columns: Any) -> "GroupsHost":
        """The host of the chosen columns of ``grouped``."""
        grouping = grouping_of(grouped)
        data = results.choose_columns(grouping.data, columns)
        return cls(grouping, data, vars(grouped).get("as_index", True), grouped=grouped)

    def __post_init__(self) -> None:
        self.in_time_order = self.grouping.times is not None

    def has_text_dates(self) -> bool:
        return not self.in_time_order and has_text_dates(self.data.index)

    def reduce(self, reducer: Reducer) -> Table:
        request, grouping = reducer.request, self.grouping
        series, labels = results.columns_of(self.data, request)
        columns = [read_for(request, one, buckets=True) for one in series]
        starts, stops, order = grouping.stretches(by_time=request.reads_order)
        beside = {**self.beside, **time_column(request, grouping.times, self.data.index)}
        shown, places = [], time_bins(grouping.labels, request)
        for column in columns:
            values, subjects = column.values[None, :], (column.subject,)
            fields = reducer(
                Segments(values, starts, stops, order, {**beside, **column.edges}, subjects, places)
            )
            fields = among_neighbours(fields, grouping.labels, request)
            if ROWS in fields and self.clusters is not None:
                fields[ROWS] = with_labels(fields[ROWS], self.clusters)
            shown.append(
                results.present(
                    fields, request.reduction.in_data_units, column.durations, column.units
                )
            )
        name = self.data.name if isinstance(self.data, pd.Series) else None
        result = results.label_rows(shown, request, grouping.labels, labels, name)
        result = result if self.as_index else _keys_as_columns(result)
        return result if request.shows_fields else private.in_class_of(self.data, result)

    def reduce_each(self, reducers: Mapping[str, Reducer]) -> Table:
        result: Table = Host.reduce_each(replace(self, as_index=True), reducers)
        return result if self.as_index else _keys_as_columns(result)

    def compare(self, reducer: Reducer, comparer: Comparer) -> pd.DataFrame:
        pair_rows(self.grouping.labels, comparer)  # a wrong label should fail before the work
        reducer.note(comparer.doubts(list(self.grouping.labels.names)))
        table = pd.DataFrame(replace(self, as_index=True).reduce(reducer))
        result = compare_rows(table, comparer, reducer.note)
        return result if self.as_index else _keys_as_columns(result)

    def tallied(self, tallies: Tallies) -> Host:
        labelled = all(is_name(one) or isinstance(one, pd.Series) for one in tallies.values())
        if self.grouping.regrouped and not labelled:
            raise TypeError(
                "These groups need counts, weights, flags or clusters as a Series or a column."
            )
        grouped = None if self.grouping.regrouped else self.grouped
        frame, sorting = private.frame_and_sorting(grouped, self.grouping.data)
        beside, clusters = read_with_clusters(tallies, self.data, frame, sorting)
        data = without_named(self.data, tallies)
        return replace(self, data=data, beside=beside, clusters=clusters)

    def pair(self, y: Hashable, x: Hashable, divides: bool) -> Host:
        if not isinstance(self.data, pd.DataFrame):
            return super().pair(y, x, divides)
        data, beside = read_pair(self.data, y, x, divides)
        return replace(self, data=data, beside=beside)

    def pairwise(self, reducer: Reducer) -> Any:
        if not isinstance(self.data, pd.DataFrame):
            return super().pairwise(reducer)
        stretches = self.grouping.stretches(by_time=reducer.request.reads_order)
        return reduce_pairs(
            self.data, Segments(np.zeros((1, 0)), *stretches), self.grouping.labels, reducer
        )

    def all_values(self) -> Series:
        return SeriesHost(self.data).series() if isinstance(self.data, pd.Series) else self.series()

    def beside_values(self) -> Columns:
        return SeriesHost(cast(Series, self.data), self.beside).beside_values()

    def records(self, chosen: bool) -> Host:
        labels = self.grouping.labels
        are_bins = labels.nlevels == 1 and as_times(labels) is not None
        return whole_host(self.data, self.grouping.times, self.beside) if are_bins else self

    def has_times(self) -> bool:
        return self.grouping.times is not None and as_times(self.grouping.times) is not None

    def to_table(self, result: Any) -> Table:
        table: Table = result
        if self.as_index:
            return table
        keys = list(table.columns[: self.grouping.labels.nlevels])
        return pd.DataFrame(table).set_index(keys).squeeze(axis=1)  # type: ignore[return-value]


def _keys_as_columns(result: Table) -> pd.DataFrame:
    """As pandas does for ``as_index=False``: a key gives way to a column of its name."""
    frame = result.to_frame() if isinstance(result, pd.Series) else result
    free = [place for place, name in enumerate(frame.index.names) if name not in frame.columns]
    return (frame.reset_index(level=free) if free else frame).reset_index(drop=True)
