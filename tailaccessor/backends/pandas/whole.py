"""A whole Series or DataFrame."""

import sys
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations_with_replacement
from typing import Any, cast

import numpy as np
import pandas as pd

from tailaccessor.backends.agg import in_rows
from tailaccessor.backends.auxiliary import AuxiliaryArgs, read_auxiliary, without_named
from tailaccessor.backends.base import Backend, Labels, Outcome, Series, Table
from tailaccessor.backends.batches import Batch, BatchBackend, Input
from tailaccessor.backends.pandas import results
from tailaccessor.backends.times import (
    as_times,
    has_text_dates,
    is_panel,
    time_column,
    time_index,
    time_order,
)
from tailaccessor.backends.values import (
    Column,
    are_buckets,
    column_title,
    read_buckets,
    read_column,
)
from tailaccessor.engine import steps
from tailaccessor.engine.block import field_dtype
from tailaccessor.engine.requests.request import Request
from tailaccessor.engine.requests.validation import check_buckets, check_column
from tailaccessor.engine.segments import Segments
from tailaccessor.numerics.arrays import Fields
from tailaccessor.samples.sample import Columns, Role


def read_for(request: Request, series: Series, buckets: bool = False) -> Column:
    """Return the values of a Series, once the options are known to be in its units.

    With ``buckets``, the caller passes their edges on.
    """
    if buckets and are_buckets(series):
        check_buckets(request)
        column = read_buckets(series)
    else:
        column = read_column(series)
    check_column(request, column_title(series.name), column.subject)
    return column


def read_pair(
    frame: pd.DataFrame, y: Hashable, x: Hashable, divides: bool
) -> tuple[Series, Columns]:
    """Return the column ``y``, and the values of ``x``."""
    pair = [results.choose_columns(frame, name) for name in (y, x)]
    if not (isinstance(pair[0], pd.Series) and isinstance(pair[1], pd.Series)):
        raise ValueError("y and x must each name exactly one column.")
    size = read_column(pair[1]).values.astype(np.float64)
    for fault, bad in (
        ("zero", divides & (size == 0)),
        ("missing or infinite", ~np.isfinite(size)),
    ):
        if bad.any():
            raise ValueError(
                f"x={x!r} is {fault} in {bad.sum()} of {len(size)} rows, first at "
                f"{frame.index[bad][0]!r}, and y/x has no value there. "
                "Drop those rows, or treat them apart."
            )
    return pair[0], {Role.X: size}


def _whole(
    values: Any, index: Labels, request: Request, auxiliary: Columns, read: list[Column]
) -> Segments:
    times = time_index(index)
    order = time_order(times) if request.reads_order else None
    edges = read[0].edges if read else {}
    segments = Segments.whole(
        values, order, {**auxiliary, **edges, **time_column(request, times, index)}
    )
    return replace(segments, subjects=tuple(column.subject for column in read))


@dataclass
class SeriesBackend(BatchBackend):
    """A batch of one."""

    data: Series
    auxiliary: Columns = field(default_factory=dict)
    frame: pd.DataFrame | None = None  # that the Series was chosen from
    is_one_series = True

    @classmethod
    def select(cls, data: Series, columns: Any) -> "SeriesBackend":
        """Return the backend of a Series, which has no columns to choose."""
        results.choose_columns(data, columns)
        return cls(data)

    def __post_init__(self) -> None:
        self.in_time_order = time_index(self.data.index) is not None

    def has_text_dates(self) -> bool:
        return not self.in_time_order and has_text_dates(self.data.index)

    def read(self, request: Request) -> Input:
        column = read_for(request, self.data, buckets=True)
        segments = _whole(
            column.values[None, :], self.data.index, request, self.auxiliary, [column]
        )
        batch = Batch(replace(segments, is_one_sample=True))
        return Input([batch], lambda fields: label_series(fields[0], request, column))

    def with_auxiliary(self, auxiliary_args: AuxiliaryArgs) -> Backend:
        return replace(self, auxiliary=read_auxiliary(auxiliary_args, self.data, self.frame))

    @property
    def combine(self) -> Any:
        return partial(in_rows, name=self.data.name)

    def series(self) -> Series:
        order = time_order(time_index(self.data.index))
        return self.data if order is None else self.data.iloc[order]

    def auxiliary_values(self) -> Columns:
        order = time_order(time_index(self.data.index))
        return {role: one if order is None else one[order] for role, one in self.auxiliary.items()}

    def units(self) -> tuple[bool, Any]:
        column = (read_buckets if are_buckets(self.data) else read_column)(self.data)
        return column.durations, None if column.units is None else column.units.units


def label_series(fields: Fields, request: Request, column: Column) -> Any:
    """Return a number or a Series of fields; with listed levels, one row for each."""
    shown = results.present_column(fields, request, column)
    levels, name = results.level_index(request), column.name
    if levels is not None:
        return results.label_rows([shown], replace(request, levels=None), levels, None, name)
    scalars = {key: _scalar(values[0]) for key, values in shown.items()}
    return (
        pd.Series(scalars, dtype=object, name=name) if request.shows_fields else scalars["estimate"]
    )


class _Status(str):
    """Text that ``round`` leaves alone, so that a Series of fields can be rounded."""

    __slots__ = ()

    def __round__(self, digits: int | None = None) -> "_Status":
        return self

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        """What users store is plain text, which opens without this package."""
        return str, (str(self),)


def _register_with_yaml() -> None:
    """PyYAML, if the user has imported it, dumps no subclass of str unless it is told how."""
    yaml: Any = sys.modules.get("yaml")
    if hasattr(yaml, "SafeDumper"):
        bases = yaml.representer.SafeRepresenter, yaml.representer.Representer
        for dumper in (*bases, yaml.SafeDumper, yaml.Dumper):
            dumper.add_representer(_Status, lambda own, text: own.represent_str(str(text)))


def _scalar(value: Any) -> Any:
    if isinstance(value, str):
        _register_with_yaml()
        return _Status(value)
    if isinstance(value, np.timedelta64):
        return pd.Timedelta(value)
    return value.item() if isinstance(value, np.generic) else value


@dataclass
class FrameBackend(BatchBackend):
    """A batch of columns."""

    data: pd.DataFrame
    frame: pd.DataFrame | None = None  # that the columns were chosen from
    auxiliary: Columns = field(default_factory=dict)
    columns_are_groups = True

    @classmethod
    def select(cls, data: pd.DataFrame, columns: Any) -> Backend:
        """Return the backend of the chosen column or columns."""
        chosen = results.choose_columns(data, columns)
        if isinstance(chosen, pd.Series):
            return SeriesBackend(chosen, frame=data)
        return cls(chosen, data)

    def __post_init__(self) -> None:
        self.in_time_order = time_index(self.data.index) is not None

    def has_text_dates(self) -> bool:
        return not self.in_time_order and has_text_dates(self.data.index)

    def read(self, request: Request) -> Input:
        series, labels = results.columns_of(self.data, request)
        assert labels is not None
        columns = [read_for(request, one, buckets=len(series) == 1) for one in series]
        values = np.array([column.values for column in columns], np.float64)
        values = values.reshape(len(columns), len(self.data))
        batch = Batch(
            _whole(values, self.data.index, request, self.auxiliary, columns), lambda: labels
        )
        return Input([batch], lambda fields: label_frame(fields[0], request, columns, labels))

    def with_auxiliary(self, auxiliary_args: AuxiliaryArgs) -> Backend:
        auxiliary = read_auxiliary(
            auxiliary_args, self.data, self.data if self.frame is None else self.frame
        )
        return FrameBackend(
            pd.DataFrame(without_named(self.data, auxiliary_args)), auxiliary=auxiliary
        )

    combine = staticmethod(in_rows)

    def pooled_names(self) -> list[Hashable]:
        index = self.data.index
        return [index.names[level] or "series" for level in levels_of_series(index)]

    def pair(self, y: Hashable, x: Hashable, divides: bool) -> Backend:
        return SeriesBackend(*read_pair(self.data, y, x, divides))

    def pairwise(self, request: Request) -> Outcome:
        whole = _whole(np.zeros((1, len(self.data))), self.data.index, request, {}, [])
        table, warnings = reduce_pairs(self.data, whole, pd.RangeIndex(1), request)
        return Outcome(table.droplevel(0), warnings)


def levels_of_series(index: Labels) -> list[int]:
    """Return the index levels that tell apart stations or members which share their times."""
    levels = range(index.nlevels) if is_panel(index) else ()
    return [level for level in levels if as_times(index.get_level_values(level)) is None]


def whole_backend(data: Table, times: "Labels | None", auxiliary: Columns) -> Backend:
    """Return the backend for the rows of bins or windows, whose times may come from a column."""
    if times is not None and time_index(data.index) is None and as_times(times) is not None:
        data = data.set_axis(times)
    if isinstance(data, pd.Series):
        return SeriesBackend(data, auxiliary)
    return FrameBackend(data, None, auxiliary)


def reduce_pairs(data: pd.DataFrame, layout: Segments, labels: Labels, request: Request) -> Outcome:
    """Return a square table for each stretch of ``layout``; with fields, a row for each pair."""
    series, columns = results.columns_of(data, request)
    assert columns is not None
    read = [read_for(request, one) for one in series]
    if any(column.durations for column in read):
        raise TypeError("Durations have no product. Convert them with .dt.total_seconds().")
    values = [column.values.astype(np.float64) for column in read]
    shape = (len(labels), len(columns), len(columns))
    tables = {name: np.zeros(shape, field_dtype(name)) for name in request.fields}
    estimates = []
    for i, j in combinations_with_replacement(range(len(columns)), 2):
        both = np.where(np.isnan(values[j]), np.nan, values[i])[None, :]
        estimates += Batch(replace(layout, values=both, columns={Role.X: values[j]})).run([request])
        for name, entries in estimates[-1].fields.items():
            tables[name][:, i, j] = tables[name][:, j, i] = entries
    rows, warnings = results.with_level(labels, columns), steps.messages(request, estimates)
    if not request.shows_fields:
        square = tables["estimate"].reshape(len(rows), len(columns))
        return Outcome(pd.DataFrame(square, rows, columns), warnings)
    fields = results.present({name: table.reshape(-1) for name, table in tables.items()}, (), False)
    return Outcome(pd.DataFrame(fields, results.with_level(rows, columns)), warnings)


def label_frame(fields: Fields, request: Request, read: list[Column], columns: Labels) -> Any:
    """Build a result with one entry or row for each column."""
    units, levels = request.reduction.in_data_units, results.level_index(request)
    durations = [column.durations for column in read]
    shown = results.present(fields, units, any(durations))
    if any(durations) and not all(durations):  # as in pandas, mixed units make objects
        timed = np.repeat(durations, len(request.variants))
        for name in fields.keys() & units:
            shown[name] = np.where(timed, pd.Series(shown[name]).astype(object), fields[name])
    if any(column.units for column in read):
        kinds = [column.units for column in read for _ in request.variants]
        for name in fields.keys() & units:
            pairs = zip(shown[name], kinds, strict=True)
            shown[name] = pd.Series(
                [one * kind.units if kind else one for one, kind in pairs], dtype=object
            ).to_numpy()
    if levels is not None and not request.shows_fields:  # as DataFrame.quantile
        table = pd.DataFrame(shown["estimate"].reshape(-1, len(levels)).T, levels, columns)
        return table.infer_objects()
    return results.label_rows([shown], request, columns, None, None)


class SplitBackend(BatchBackend):
    """The base of groups and windows, which also give plots their values as a whole."""

    data: Table
    auxiliary: Columns

    def all_values(self) -> Series:
        return (
            SeriesBackend(self.data).series() if isinstance(self.data, pd.Series) else self.series()
        )

    def auxiliary_values(self) -> Columns:
        return SeriesBackend(cast(Series, self.data), self.auxiliary).auxiliary_values()
