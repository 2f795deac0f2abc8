"""Tells the kinds of dask.dataframe object apart. Importing this loads dask.dataframe."""

from typing import Any

import dask.dataframe as dd
import pandas as pd

from tailaccessor.backends.base import Backend
from tailaccessor.backends.dask.bins import BinsBackend
from tailaccessor.backends.dask.groups import LazyGroupsBackend
from tailaccessor.backends.dask.whole import WholeBackend

# These classes move between versions; a tiny frame finds them.
_TINY = dd.from_pandas(pd.DataFrame({"key": [0]}, pd.to_datetime([0])), npartitions=1)
GROUPBY, RESAMPLER = type(_TINY.groupby("key")), type(_TINY.resample("1D"))


def dask_backend(obj: Any, columns: Any) -> Backend:
    """Return the backend of a dask Series or DataFrame, or of its groupby or resample."""
    if isinstance(obj, dd.Series | dd.DataFrame):
        return WholeBackend(obj, columns)
    if isinstance(obj, GROUPBY):
        return LazyGroupsBackend(obj, columns)
    if isinstance(obj, RESAMPLER):
        return BinsBackend(obj, columns)
    raise TypeError(f"A dask {type(obj).__name__} is not supported: use groupby or resample.")
