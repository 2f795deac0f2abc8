"""GroupBy and Resampler objects."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tailaccessor.backends import private
from tailaccessor.backends.auxiliary import (
    AuxiliaryArgs,
    is_name,
    read_with_clusters,
    without_named,
)
from tailaccessor.backends.base import Backend, Outcome, Summary, Table
from tailaccessor.backends.batches import Batch, BatchBackend, Input
from tailaccessor.backends.pandas import results
from tailaccessor.backends.pandas.grouping import Grouping, grouping_of
from tailaccessor.backends.pandas.pairs import compare_rows, pair_rows
from tailaccessor.backends.pandas.whole import (
    SeriesBackend,
    SplitBackend,
    levels_of_series,
    read_for,
    read_pair,
    reduce_pairs,
    whole_backend,
)
from tailaccessor.backends.positions import time_bins
from tailaccessor.backends.times import as_times, has_text_dates, time_column
from tailaccessor.engine.across_groups.comparer import ROWS, Comparer
from tailaccessor.engine.requests.request import Request
from tailaccessor.engine.segments import Segments
from tailaccessor.estimators.experiments.cuped import with_labels
from tailaccessor.numerics.arrays import Fields
from tailaccessor.samples.sample import Columns


@dataclass
class GroupsBackend(SplitBackend):
    """The backend that gives one row of results for each group or time bin."""

    grouping: Grouping
    data: Table
    as_index: bool
    auxiliary: Columns = field(default_factory=dict)
    grouped: Any = None  # pandas' own object, which may know more columns
    clusters: Any = None  # the label of each cluster's number

    @classmethod
    def select(cls, grouped: Any, columns: Any) -> "GroupsBackend":
        """Return the backend of the chosen columns of ``grouped``."""
        grouping = grouping_of(grouped)
        data = results.choose_columns(grouping.data, columns)
        return cls(grouping, data, vars(grouped).get("as_index", True), grouped=grouped)

    def __post_init__(self) -> None:
        self.in_time_order = self.grouping.times is not None

    def has_text_dates(self) -> bool:
        return not self.in_time_order and has_text_dates(self.data.index)

    def read(self, request: Request) -> Input:
        grouping = self.grouping
        series, labels = results.columns_of(self.data, request)
        columns = [read_for(request, one, buckets=True) for one in series]
        stretches = grouping.stretches(request.reads_order)
        bins = time_bins(grouping.labels, request)
        auxiliary = {**self.auxiliary, **time_column(request, grouping.times, self.data.index)}
        batches = []
        for one in columns:
            own = {**auxiliary, **one.edges}, (one.subject,), bins
            segments = Segments(one.values[None, :], *stretches, *own)
            batches.append(Batch(segments, lambda: grouping.labels))

        def label(tables: list[Fields]) -> Table:
            shown = []
            for fields, column in zip(tables, columns, strict=True):
                if ROWS in fields and self.clusters is not None:
                    fields[ROWS] = with_labels(fields[ROWS], self.clusters)
                shown.append(results.present_column(fields, request, column))
            name = self.data.name if isinstance(self.data, pd.Series) else None
            result = self._as_asked(
                results.label_rows(shown, request, grouping.labels, labels, name)
            )
            return result if request.shows_fields else private.in_class_of(self.data, result)

        return Input(batches, label)

    def _as_asked(self, result: Table) -> Table:
        return result if self.as_index else _keys_as_columns(result)

    def reduce_each(self, requests: Mapping[str, Request]) -> Outcome:
        result, warnings = BatchBackend.reduce_each(replace(self, as_index=True), requests)
        return Outcome(self._as_asked(result), warnings)

    def compare(self, request: Request, comparer: Comparer) -> Outcome:
        pair_rows(self.grouping.labels, comparer)  # a wrong label should fail before the work
        result, warnings = self.summarise(request, partial(compare_rows, comparer=comparer))
        of_keys = comparer.about_the_keys(list(self.grouping.labels.names))
        return Outcome(self._as_asked(result), [*of_keys, *warnings])

    def summarise(self, request: Request, summary: Summary) -> Outcome:
        table, warnings = replace(self, as_index=True).reduce(request)
        result, more = summary(table)
        return Outcome(result, [*warnings, *more])

    def with_auxiliary(self, auxiliary_args: AuxiliaryArgs) -> Backend:
        labelled = all(
            is_name(one) or isinstance(one, pd.Series) for one in auxiliary_args.values()
        )
        if self.grouping.regrouped and not labelled:
            raise TypeError(
                "These groups need counts, weights, flags or clusters as a Series or a column."
            )
        grouped = None if self.grouping.regrouped else self.grouped
        frame, sorting = private.frame_and_sorting(grouped, self.grouping.data)
        auxiliary, clusters = read_with_clusters(auxiliary_args, self.data, frame, sorting)
        data = without_named(self.data, auxiliary_args)
        return replace(self, data=data, auxiliary=auxiliary, clusters=clusters)

    def pair(self, y: Hashable, x: Hashable, divides: bool) -> Backend:
        if not isinstance(self.data, pd.DataFrame):
            return super().pair(y, x, divides)
        data, auxiliary = read_pair(self.data, y, x, divides)
        return replace(self, data=data, auxiliary=auxiliary)

    def pairwise(self, request: Request) -> Outcome:
        if not isinstance(self.data, pd.DataFrame):
            return super().pairwise(request)
        layout = Segments(np.zeros((1, 0)), *self.grouping.stretches(request.reads_order))
        return reduce_pairs(self.data, layout, self.grouping.labels, request)

    def records(self, chosen: bool) -> Backend:
        labels = self.grouping.labels
        are_bins = labels.nlevels == 1 and as_times(labels) is not None
        return whole_backend(self.data, self.grouping.times, self.auxiliary) if are_bins else self

    def has_times(self) -> bool:
        return self.grouping.times is not None and as_times(self.grouping.times) is not None

    def to_table(self, result: Any) -> Table:
        table: Table = result
        if self.as_index:
            return table
        keys = list(table.columns[: self.grouping.labels.nlevels])
        return pd.DataFrame(table).set_index(keys).squeeze(axis=1)  # type: ignore[return-value]


def by_station(backend: Backend) -> Backend:
    """Group a Series by its stations or members, if its index crosses such labels with times."""
    if not isinstance(backend, SeriesBackend) or not (
        levels := levels_of_series(backend.data.index)
    ):
        return backend
    grouped = backend.data.groupby(level=levels, observed=True)
    return replace(GroupsBackend.select(grouped, None), auxiliary=backend.auxiliary)


def _keys_as_columns(result: Table) -> pd.DataFrame:
    """Move the keys into columns as ``as_index=False`` does, unless a column has their name."""
    frame = result.to_frame() if isinstance(result, pd.Series) else result
    free = [place for place, name in enumerate(frame.index.names) if name not in frame.columns]
    return (frame.reset_index(level=free) if free else frame).reset_index(drop=True)
