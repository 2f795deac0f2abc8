"""Tells the kinds of dask.dataframe object apart. Importing this loads dask.dataframe."""

from typing import Any

import dask.dataframe as dd
import pandas as pd

from tailaccessor.hosts.base import Host
from tailaccessor.hosts.dask.bins import BinsHost
from tailaccessor.hosts.dask.groups import LazyGroupsHost
from tailaccessor.hosts.dask.whole import WholeHost

# These classes move between versions; a tiny frame finds them.
_TINY = dd.from_pandas(pd.DataFrame({"key": [0]}, pd.to_datetime([0])), npartitions=1)
GROUPBY, RESAMPLER = type(_TINY.groupby("key")), type(_TINY.resample("1D"))


def dask_host(obj: Any, columns: Any) -> Host:
    """The host of a dask Series or DataFrame, or of its groupby or resample."""
    if isinstance(obj, dd.Series | dd.DataFrame):
        return WholeHost(obj, columns)
    if isinstance(obj, GROUPBY):
        return LazyGroupsHost(obj, columns)
    if isinstance(obj, RESAMPLER):
        return BinsHost(obj, columns)
    raise TypeError(f"A dask {type(obj).__name__} is not supported: use groupby or resample.")
