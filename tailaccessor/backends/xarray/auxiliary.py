"""The auxiliary columns of an xarray object: counts, weights, flags and covariates."""

from collections.abc import Hashable
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from tailaccessor.backends.auxiliary import ROLES, check_one_column, is_name, numbered
from tailaccessor.backends.text import text_advice
from tailaccessor.backends.times import as_times
from tailaccessor.backends.values import are_numbers
from tailaccessor.backends.xarray.cuts import Variable
from tailaccessor.engine.requests.years import years_of
from tailaccessor.samples.sample import Role


def aligned(option: str, given: Any, data: Any, reduced: tuple[Hashable, ...]) -> Variable:
    """Return the argument with the dimensions of ``data``, along the same labels."""
    if ROLES[option] is not Role.CLUSTER:  # its labels may be a list of text
        check_one_column(option, given)
    if is_name(given):
        names = list(data.variables if isinstance(data, xr.Dataset) else data.coords)
        if given not in names:
            raise KeyError(f"{option}={given!r} must name one of {names}.")
        given = data[given]
    elif isinstance(given, pd.Series) and given.index.name in data.dims:
        given = xr.DataArray(given)
    elif not isinstance(given, xr.DataArray):
        given = _with_dims(
            option, given if hasattr(given, "chunks") else np.asarray(given), data, reduced
        )
    for dim in given.indexes.keys() & data.indexes.keys():  # it may cover more than the values do
        own, wanted = given.indexes[dim], data.indexes[dim]
        if (
            dim in given.dims
            and len(own) > len(wanted)
            and own.is_unique
            and wanted.isin(own).all()
        ):
            given = given.isel({dim: own.get_indexer(wanted)})
    try:
        given = xr.align(given, data, join="exact", copy=False)[0]
    except ValueError as error:
        raise ValueError(
            f"{option} has other labels or sizes than the values. Align the two."
        ) from error
    if ROLES[option] is Role.CLUSTER:
        return cast(Variable, given.variable)
    if ROLES[option] is Role.X and given.dtype.kind in "mMO":
        times = as_times(pd.Index(given.values.reshape(-1)))
        given = given if times is None else given.copy(data=years_of(times).reshape(given.shape))
    variable = plain_numbers(given.variable)[0]
    if variable.dtype.kind not in "fiub":
        example, cure = text_advice([] if variable.chunks else variable.values.reshape(-1))
        shown = f", such as {example!r}. {cure}" if isinstance(example, str) else ". Convert them"
        raise TypeError(f"{option} must hold numbers or flags, not {given.dtype} values{shown}.")
    return variable


def numbered_clusters(labels: Variable) -> tuple[Variable, Any]:
    """Return the clusters' numbers and the label of each. Both are lazy if the labels are."""
    if labels.chunks is None:
        numbers, names = _numbered(labels.values)
        return xr.Variable(labels.dims, numbers), names
    import dask
    import dask.array as da

    numbers, names = dask.delayed(_numbered, nout=2, pure=True)(labels.data)
    lazy = da.from_delayed(numbers, labels.shape, np.float64)
    return xr.Variable(labels.dims, lazy.rechunk(labels.chunks)), names


def _numbered(labels: Any) -> tuple[Any, Any]:
    numbers, names = numbered(labels.reshape(-1))
    return numbers.reshape(labels.shape), names


def plain_numbers(variable: Variable) -> tuple[Variable, Any]:
    """Decimals as floats, and pint's quantities as their magnitudes, with their units."""
    data = variable.data
    if hasattr(data, "magnitude") and hasattr(data, "units"):
        return xr.Variable(variable.dims, data.magnitude), data.units
    if isinstance(data, np.ndarray) and data.dtype == object:
        present = pd.notna(data)
        if are_numbers(data[present]):
            return xr.Variable(variable.dims, np.where(present, data, np.nan).astype(float)), None
    return variable, None


def _with_dims(option: str, array: Any, data: Any, reduced: tuple[Hashable, ...]) -> xr.DataArray:
    for dims in (reduced, data.dims) if isinstance(data, xr.DataArray) else (reduced,):
        if array.shape == tuple(data.sizes[dim] for dim in dims):
            return xr.DataArray(array, dims=dims)
    raise ValueError(
        f"{option} has the shape {array.shape}, which is neither that of the values nor that of "
        f"the reduced dimensions {reduced}. Pass a DataArray."
    )
