"""The groupby of a dask Series or DataFrame."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.dataframe.utils import UNKNOWN_CATEGORIES
from pandas.api.types import is_list_like

from tailaccessor.backends import private
from tailaccessor.backends.batches import Input
from tailaccessor.backends.dask.base import LazyRowsBackend, Plan, Step, read_part
from tailaccessor.backends.dask.priors import Work
from tailaccessor.backends.pandas.groups import GroupsBackend
from tailaccessor.backends.pandas.results import levels_of
from tailaccessor.engine.requests.request import Request

_POSITION = "__heavytail_position__"


class LazyGroupsBackend(LazyRowsBackend):
    """Shuffles whole groups into partitions."""

    def __init__(self, grouped: Any, columns: Any) -> None:
        source, selection = grouped.obj, private.dask_selection(grouped)
        keys = grouped.by if isinstance(grouped.by, list | tuple) else [grouped.by]
        keys = [
            key
            if isinstance(key, dd.Series | dd.Index) or np.isscalar(key)
            else _from_expression(key)
            for key in keys
        ]
        keys = [_as_column(source, key) for key in keys]
        own = [key for key in keys if np.isscalar(key) and key in getattr(source, "columns", ())]
        if source.ndim == 2:
            others = [name for name in source.columns if name not in own]
            chosen = others if selection is None else selection
            # dask's own selection would double the names that repeat.
            unique = source.columns.is_unique
            source = source[chosen] if unique else source.map_partitions(_select, chosen)
        super().__init__(source, columns, private.dask_grouped_frame(grouped))
        self.keys = [_key_series(grouped.obj, key, own) for key in keys]
        self.options = {key: getattr(grouped, key) is not False for key in ("observed", "dropna")}

    def plan(self, request: Request) -> Plan:
        names = [private.dask_meta(key).name for key in self.keys]
        task = _GroupTask(request, self.step, names, self.meta, self.options)
        frame = self.data.to_frame("values") if self.data.ndim == 1 else self.data
        if not frame.columns.is_unique:  # dask's shuffle needs them so
            frame = frame.map_partitions(_numbered_columns)
        frame = frame.assign(**dict(zip(task.keys, self.keys, strict=True)))
        blank = private.dask_meta(frame).assign(**{_POSITION: np.zeros(0, np.int64)})
        # The shuffle may reorder rows, so each carries its place.
        frame = frame.map_partitions(_number_rows, meta=blank)
        # dask's default on a cluster, "p2p", can stall when a worker is lost.
        method = dask.config.get("dataframe.shuffle.method", None) or "tasks"
        frame = frame.shuffle(on=task.keys, shuffle_method=method)
        work = Work(request, task.read)
        join = partial(task.finish, blank=blank)
        return Plan(frame.to_delayed(), work, join, join([work(blank)]))


def _from_expression(key: Any) -> Any:
    if not hasattr(key, "npartitions"):
        raise TypeError(f"Group dask data by columns, the index or dask Series, not by {key!r}.")
    return private.dask_collection(key)


def _as_column(source: Any, key: Any) -> Any:
    """Return the name of a Series that is one of the frame's own columns."""
    named = isinstance(key, dd.Series) and source.ndim == 2 and key.name in source.columns
    return key.name if named and private.dask_same(key, source[key.name]) else key


def _key_series(source: Any, key: Any, own: list[Any]) -> Any:
    if isinstance(key, dd.Index):
        return source.index.to_series().map_partitions(
            _with_values, key, meta=(key.name, key.dtype)
        )
    if isinstance(key, dd.Series):
        return key
    if key in own:
        return source[key]
    return source.map_partitions(_level, key, meta=_level(private.dask_meta(source), key))


def _level(part: Any, name: Hashable) -> Any:
    return pd.Series(part.index.get_level_values(name), index=part.index)


def _with_values(series: Any, values: Any) -> Any:
    return pd.Series(values.array, index=series.index, name=values.name)


def _select(part: pd.DataFrame, chosen: Any) -> Any:
    return part[list(dict.fromkeys(chosen)) if is_list_like(chosen) else chosen]


def _numbered_columns(part: pd.DataFrame) -> pd.DataFrame:
    return part.set_axis([str(place) for place in range(part.shape[1])], axis=1)


def _number_rows(part: pd.DataFrame, partition_info: Any = None) -> pd.DataFrame:
    return part.assign(**{_POSITION: (partition_info["number"] << 36) + np.arange(len(part))})


class _GroupTask:
    """Reduces the groups of one partition, and joins the partitions' results."""

    def __init__(
        self,
        request: Request,
        step: Step,
        names: list[Hashable],
        meta: Any,
        options: dict[str, bool],
    ) -> None:
        self.request, self.step, self.names = request, step, names
        self.meta, self.options = meta, options
        self.keys = [f"__heavytail_key_{place}__" for place in range(len(names))]

    def read(self, part: pd.DataFrame, request: Request, observed: bool = True) -> Input:
        """Read one partition's groups."""
        part = part.sort_values(_POSITION)
        if self.meta.ndim == 1:
            data: Any = part["values"].rename(self.meta.name)
        else:
            data = part.iloc[:, : self.meta.shape[1]].set_axis(self.meta.columns, axis=1)
        keys = [
            pd.Index(part[key], name=name) for key, name in zip(self.keys, self.names, strict=True)
        ]
        grouped = data.groupby(keys, observed=observed, dropna=self.options["dropna"])
        return read_part(GroupsBackend.select(grouped, None), self.step, request)

    def finish(self, parts: list[Any], blank: pd.DataFrame) -> Any:
        """Sort the results as pandas does, adding the unobserved categories if they are wanted."""
        whole = pd.concat([part for part in parts if len(part)] or parts[:1])
        coded = [isinstance(blank[key].dtype, pd.CategoricalDtype) for key in self.keys]
        if not self.options["observed"] and any(coded):
            whole = self._with_unobserved(parts, blank, coded)
        keys = list(range(len(self.keys)))
        return whole.sort_index(
            level=keys if whole.index.nlevels > 1 else None, sort_remaining=False, kind="stable"
        )

    def _with_unobserved(self, parts: list[Any], blank: pd.DataFrame, coded: list[bool]) -> Any:
        """Return every combination of the keys' values and categories, from the parts."""
        dtypes = []
        for place in range(len(self.keys)):
            levels = [part.index.get_level_values(place) for part in parts]
            values = [level.categories if coded[place] else level.dropna() for level in levels]
            labels = values[0].append(values[1:]).unique()
            labels = labels[~labels.isin([UNKNOWN_CATEGORIES])] if coded[place] else labels
            dtypes.append(pd.CategoricalDtype(labels, coded[place] and levels[0].ordered))
        blank = blank.astype(dict(zip(self.keys, dtypes, strict=True)))
        unseen = Work(self.request, partial(self.read, observed=False))(blank)
        whole = pd.concat([part for part in [*parts, unseen] if len(part)] or [unseen])
        whole = whole[~whole.index.duplicated()]
        levels = levels_of(whole.index)
        for place, dtype in enumerate(dtypes):
            plain = parts[0].index.get_level_values(place).dtype
            levels[place] = levels[place].astype(dtype if coded[place] else plain)
        return whole.set_axis(pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0])
