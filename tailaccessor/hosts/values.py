"""Users' values to float64 and back. Durations travel as nanoseconds."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import infer_dtype, is_bool_dtype, is_complex_dtype, is_numeric_dtype

from tailaccessor.core.arrays import Floats, nanoseconds
from tailaccessor.engine.segments import Subject
from tailaccessor.hosts.base import Series
from tailaccessor.hosts.text import text_advice

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
_LONGEST = np.iinfo(np.int64).max


class Column(NamedTuple):
    """Numbers, which are never written to, and whether they stand for durations."""

    values: NDArray[Any]
    durations: bool
    name: Hashable = None

    @property
    def subject(self) -> Subject:
        """What the engine is told of them."""
        return Subject(self.name, self.durations)


def is_reducible(dtype: Any) -> bool:
    """Whether values of this dtype have a mean here."""
    if isinstance(dtype, pd.CategoricalDtype):
        return False
    return (
        dtype.kind == "m"
        or is_bool_dtype(dtype)
        or (is_numeric_dtype(dtype) and not is_complex_dtype(dtype))
    )


def is_readable(series: Series) -> bool:
    """Whether it holds numbers or durations, perhaps as Python objects."""
    if series.dtype != np.dtype(object):
        return is_reducible(series.dtype)
    return infer_dtype(series.dropna()) in _NUMBERS - {"empty"}


def column_title(name: Any) -> str:
    """How an error refers to a Series."""
    return "The data" if name is None else f"Column {name!r}"


def read_column(series: Series) -> Column:
    """The values of a Series, or a TypeError that says how to convert them."""
    dtype: Any = series.dtype
    if isinstance(dtype, pd.SparseDtype):
        return read_column(pd.Series(series.to_numpy(), name=series.name))
    if dtype.kind == "m":
        unit = dtype if isinstance(dtype, np.dtype) else dtype.numpy_dtype
        return Column(nanoseconds(series.astype(unit).to_numpy()), True, series.name)
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        return Column(series.to_numpy(), False, series.name)
    if is_reducible(dtype) or (
        dtype == np.dtype(object) and infer_dtype(series.dropna()) in _NUMBERS
    ):
        return Column(
            series.astype("Float64" if dtype.kind in "iub" else dtype).to_numpy(
                "float64", na_value=np.nan
            ),
            False,
            series.name,
        )
    raise not_numbers(column_title(series.name), dtype, series.dropna())


def not_numbers(title: str, dtype: Any, values: Any) -> TypeError:
    """The error for ``values`` that have no mean."""
    example, cure = text_advice(values)
    if dtype.kind == "c":
        cure = "Take abs() or the real part first"
    elif dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype):
        cure = "Subtract a date, or take .diff(), to get durations"
    elif isinstance(dtype, pd.CategoricalDtype) and is_reducible(dtype.categories.dtype):
        cure = "Convert it with .astype(float)"
    shown = "" if example is None else f", such as {example!r}"
    return TypeError(
        f"{title} holds {dtype} values{shown}, not real numbers or durations. "
        f"{cure}, or leave it out (numeric_only=True)."
    )


def to_durations(values: Floats) -> NDArray[np.timedelta64]:
    """Nanoseconds as timedelta64. What is too long, infinity included, is the longest there is."""
    inside = np.abs(values) < float(_LONGEST)
    whole = np.rint(np.where(inside, values, 0.0)).astype(np.int64)
    whole = np.where(inside, whole, np.where(values > 0, _LONGEST, -_LONGEST))
    return np.where(np.isnan(values), np.timedelta64("NaT", "ns"), whole.astype("m8[ns]"))


def from_result(values: NDArray[Any]) -> Floats:
    """A field as floats again, undoing ``to_durations``."""
    if values.dtype.kind != "m":
        return values
    numbers: Floats = nanoseconds(values)
    return np.where(np.abs(numbers) >= float(_LONGEST), numbers * np.inf, numbers)
