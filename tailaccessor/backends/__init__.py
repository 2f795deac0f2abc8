"""pandas, xarray and dask objects: labels in, labels out, and no statistics."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.typing import DataFrameGroupBy, Expanding, Resampler, Rolling, SeriesGroupBy

from tailaccessor.backends import private
from tailaccessor.backends.base import Backend
from tailaccessor.backends.pandas.groups import GroupsBackend
from tailaccessor.backends.pandas.whole import FrameBackend, SeriesBackend
from tailaccessor.backends.pandas.windows import WindowsBackend
from tailaccessor.backends.xarray.backend import XarrayBackend

PANDAS_GROUPS = (SeriesGroupBy, DataFrameGroupBy, Resampler)
PANDAS_WINDOWS = (Rolling, Expanding)
_XARRAY = (xr.DataArray, xr.Dataset, *private.XARRAY_WRAPPERS)
_ARRAYS: Any = (list, tuple, range, np.ndarray, pd.Index, pd.api.extensions.ExtensionArray)


def _is_dask(obj: object) -> bool:
    return type(obj).__module__.startswith(("dask.dataframe", "dask_expr"))


def check_backend(obj: Any) -> None:
    """Raise unless ``obj`` can be reduced."""
    if isinstance(obj, _ARRAYS):
        if np.ndim(obj) != 1:
            raise ValueError(
                f"An array must have one dimension, not {np.ndim(obj)}. "
                "Use .ravel(), or wrap it in a DataFrame or a DataArray."
            )
    elif not (
        isinstance(obj, (pd.Series, pd.DataFrame, *PANDAS_GROUPS, *PANDAS_WINDOWS, *_XARRAY))
        or _is_dask(obj)
    ):
        raise TypeError(
            "heavytail takes pandas, xarray and dask.dataframe objects, arrays and lists, "
            f"not {type(obj).__module__}.{type(obj).__name__}. Wrap it in a Series or a DataArray."
        )


def backend_of(obj: Any, dim: Any = None) -> Backend:
    """Wrap ``obj``. ``dim`` names a DataFrame's columns, or the dimensions that xarray reduces."""
    if isinstance(obj, pd.DataFrame):
        return FrameBackend.select(obj, dim)
    if isinstance(obj, PANDAS_GROUPS):
        return GroupsBackend.select(obj, dim)
    if isinstance(obj, PANDAS_WINDOWS):
        return WindowsBackend(obj, dim)
    if isinstance(obj, _XARRAY):
        return XarrayBackend(obj, dim)
    if _is_dask(obj):
        from tailaccessor.backends.dask.frames import dask_backend

        return dask_backend(obj, dim)
    return SeriesBackend.select(obj if isinstance(obj, pd.Series) else pd.Series(obj), dim)
