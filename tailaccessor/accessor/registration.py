"""Attaches ``.heavytail`` to the backends' classes."""

import sys
from typing import Any

import pandas as pd
import xarray as xr

from tailaccessor.accessor import HeavyTailAccessor
from tailaccessor.backends import PANDAS_GROUPS, PANDAS_WINDOWS, private

_NAME = "heavytail"


class _Attribute:
    """An uncached attribute, for classes that have no official way to register an accessor."""

    def __get__(self, obj: Any, owner: type) -> Any:
        return HeavyTailAccessor if obj is None else HeavyTailAccessor(obj)


def register() -> None:
    """Attach to pandas and xarray, and to dask.dataframe if that is loaded."""
    pd.api.extensions.register_series_accessor(_NAME)(HeavyTailAccessor)
    pd.api.extensions.register_dataframe_accessor(_NAME)(HeavyTailAccessor)
    xr.register_dataarray_accessor(_NAME)(HeavyTailAccessor)
    xr.register_dataset_accessor(_NAME)(HeavyTailAccessor)
    for backend in (*PANDAS_GROUPS, *PANDAS_WINDOWS, *private.XARRAY_WRAPPERS):
        setattr(backend, _NAME, _Attribute())
    private.keep_times_on_selection()
    if "dask.dataframe" in sys.modules:
        register_dask()


def register_dask() -> None:
    """Attach to dask.dataframe. Doing so twice is harmless."""
    try:
        import dask.dataframe as dd
    except ImportError as error:
        raise ImportError("This needs dask: install tailaccessor with its 'dask' extra.") from error
    from tailaccessor.backends.dask.frames import GROUPBY, RESAMPLER

    for backend in (dd.Series, dd.DataFrame, GROUPBY, RESAMPLER):
        setattr(backend, _NAME, _Attribute())
