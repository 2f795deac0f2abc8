"""Users' values to float64 and back. Durations travel as nanoseconds."""

from collections.abc import Hashable
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import infer_dtype, is_bool_dtype, is_complex_dtype, is_numeric_dtype

from tailaccessor.backends.base import Series
from tailaccessor.backends.text import text_advice
from tailaccessor.engine.segments import Subject
from tailaccessor.numerics.arrays import Bools, Floats, nanoseconds
from tailaccessor.samples.sample import Columns, Role

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
_UNITS = {"ns": 1.0, "us": 1e3, "ms": 1e6, "s": 1e9}
_LOWEST_LABEL = 1e-3  # what pd.cut takes off its first edge, at the default precision
_LONGEST = np.iinfo(np.int64).max


class Column(NamedTuple):
    """Numbers, which are never written to, and whether they stand for durations."""

    values: NDArray[Any]
    durations: bool
    name: Hashable = None
    units: Any = None  # the type of pint's quantities
    edges: Columns = {}  # noqa: RUF012  # of buckets
    booleans: bool = False

    @property
    def subject(self) -> Subject:
        """What the engine is told of them."""
        return Subject(self.name, self.durations, self.booleans)


def is_reducible(dtype: Any) -> bool:
    """Tell whether values of this dtype have a mean here."""
    if isinstance(dtype, pd.CategoricalDtype):
        return False
    real = is_numeric_dtype(dtype) and not is_complex_dtype(dtype)
    return dtype.kind == "m" or is_bool_dtype(dtype) or real


def is_readable(series: Series) -> bool:
    """Tell whether the column holds numbers or durations, perhaps as Python objects."""
    if series.dtype != np.dtype(object):
        return is_reducible(series.dtype)
    return bool(series.notna().any()) and are_numbers(series.dropna())


def are_numbers(objects: Any) -> bool:
    """Tell whether Python objects are all numbers. ``fillna(0)`` mixes integers among Decimals."""
    kind = infer_dtype(objects)
    mixed = kind in ("mixed", "mixed-integer")
    return kind in _NUMBERS or (mixed and all(isinstance(one, Real | Decimal) for one in objects))


def has_units(dtype: Any) -> bool:
    """Tell whether the dtype is one of pint-pandas' types."""
    return hasattr(dtype, "ureg") and hasattr(dtype, "units")


def column_title(name: Any) -> str:
    """Return how an error refers to a Series."""
    return "The data" if name is None else f"Column {name!r}"


def read_column(series: Series) -> Column:
    """Return the values of a Series, or a TypeError that says how to convert them."""
    dtype: Any = series.dtype
    if isinstance(dtype, pd.SparseDtype):
        return read_column(pd.Series(series.to_numpy(), name=series.name))
    if has_units(dtype):
        magnitudes = pd.Series(series.array.quantity.magnitude, name=series.name)  # type: ignore[attr-defined]
        return read_column(magnitudes)._replace(units=dtype)
    if dtype.kind == "m":
        unit = dtype if isinstance(dtype, np.dtype) else dtype.numpy_dtype
        return Column(nanoseconds(series.astype(unit).to_numpy()), True, series.name)
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        return Column(series.to_numpy(), False, series.name, booleans=dtype.kind == "b")
    if is_reducible(dtype) or (dtype == np.dtype(object) and are_numbers(series.dropna())):
        floats = series.astype("Float64" if dtype.kind in "iub" else dtype)
        values = floats.to_numpy("float64", na_value=np.nan)
        return Column(values, False, series.name, booleans=dtype.kind == "b")
    raise not_numbers(column_title(series.name), dtype, series.dropna())


def are_buckets(series: Series) -> bool:
    """Tell whether the column holds Intervals, perhaps as the categories of ``pd.cut``."""
    dtype = series.dtype
    dtype = dtype.categories.dtype if isinstance(dtype, pd.CategoricalDtype) else dtype
    as_objects = dtype == np.dtype(object) and _are_intervals(series.dropna())
    return isinstance(dtype, pd.IntervalDtype) or as_objects


def _are_intervals(objects: Series) -> bool:
    return len(objects) > 0 and all(isinstance(one, pd.Interval) for one in objects)


def read_buckets(series: Series) -> Column:
    """Read the edges of intervals, with one edge as the value. Closedness plays no part."""
    coded = isinstance(series.dtype, pd.CategoricalDtype)
    buckets: Any = series.cat.categories if coded else series
    if buckets.dtype == np.dtype(object):  # pandas' own array holds one kind of closedness only
        buckets = [
            pd.Interval(one.left, one.right) if isinstance(one, pd.Interval) else np.nan
            for one in buckets
        ]
    buckets = pd.IntervalIndex(buckets)
    codes = series.cat.codes.to_numpy() if coded else np.arange(len(series))
    left, right = (
        read_column(pd.Series(edge, name=series.name)) for edge in (buckets.left, buckets.right)
    )
    low, high = (np.append(edge.values.astype(np.float64), np.nan) for edge in (left, right))
    low, high = np.where(_starts_at_zero(low, high), 0.0, low)[codes], high[codes]
    return left._replace(values=low, edges={Role.LEFT: low, Role.RIGHT: high})


def _starts_at_zero(low: Floats, high: Floats) -> Bools:
    """Tell which buckets reach below 0 only by their label.

    The first bucket of Prometheus has no lower edge. ``pd.cut(include_lowest=True)`` writes 0 as
    -0.001, or with more zeros. A native histogram counts its zeros in a tiny bucket around 0.
    """
    is_first = (low == np.fmin.reduce(low, initial=np.inf)) & (low < 0)
    size = np.where(is_first & (low > -np.inf), -low, 1.0)
    one_digit = np.isclose(np.log10(size), np.rint(np.log10(size)), rtol=0, atol=1e-9)
    nominal = (size <= _LOWEST_LABEL) & (one_digit | (size == high))
    starts: Bools = (high >= 0) & ((low == -np.inf) | (nominal & (high > 0)))
    return starts


def not_numbers(title: str, dtype: Any, values: Any) -> TypeError:
    """Return the error for ``values`` that have no mean."""
    example, cure = text_advice(values)
    if dtype.kind == "c":
        cure = "Take abs() or the real part first"
    elif dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype):
        cure = "Subtract a date, or take .diff(), to get durations"
    elif isinstance(getattr(dtype, "categories", values), pd.IntervalIndex) or isinstance(
        dtype, pd.IntervalDtype
    ):
        cure = "Buckets serve the mean, the fit and the quantiles of one column. Choose that column"
    elif isinstance(dtype, pd.CategoricalDtype) and is_reducible(dtype.categories.dtype):
        cure = "Convert it with .astype(float)"
    shown = "" if example is None else f", such as {example!r}"
    return TypeError(
        f"{title} holds {dtype} values{shown}, not real numbers or durations. "
        f"{cure}, or leave it out (numeric_only=True)."
    )


def duration_unit(estimates: Floats) -> str:
    """Nanoseconds, unless some estimate is too long for them, as a sum of over 292 years is."""
    longest = np.abs(estimates[np.isfinite(estimates)]).max(initial=0)
    return next((unit for unit, size in _UNITS.items() if longest / size < _LONGEST), "s")


def to_durations(values: Floats, unit: str = "ns") -> NDArray[np.timedelta64]:
    """Nanoseconds as timedelta64. What is too long, infinity included, is the longest there is."""
    values = values / _UNITS[unit]
    inside = np.abs(values) < float(_LONGEST)
    whole = np.rint(np.where(inside, values, 0.0)).astype(np.int64)
    whole = np.where(inside, whole, np.where(values > 0, _LONGEST, -_LONGEST))
    durations = whole.astype(f"m8[{unit}]")
    durations[np.isnan(values)] = "NaT"
    return durations


def from_result(values: NDArray[Any]) -> Floats:
    """Return a field as floats again, undoing ``to_durations``."""
    if values.dtype.kind != "m":
        return values
    numbers: Floats = nanoseconds(values)
    return np.where(
        np.abs(values.view(np.int64)) == _LONGEST, np.copysign(np.inf, numbers), numbers
    )
