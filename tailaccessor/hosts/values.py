"""Users' values to float64 and back. Durations travel as nanoseconds."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import infer_dtype, is_complex_dtype, is_numeric_dtype

from tailaccessor.core.arrays import Floats, nanoseconds
from tailaccessor.core.sample import Columns, Role
from tailaccessor.engine.request import Request
from tailaccessor.hosts.base import Labels, Series
from tailaccessor.hosts.private import is_time

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
_LONGEST = np.iinfo(np.int64).max


class Column(NamedTuple):
    """Numbers, which are never written to, and whether they stand for durations."""

    values: NDArray[Any]
    durations: bool


def is_reducible(dtype: Any) -> bool:
    """Whether values of this dtype have a mean here."""
    return dtype.kind == "m" or (is_numeric_dtype(dtype) and not is_complex_dtype(dtype))


def column_title(name: Any) -> str:
    """How an error refers to a Series."""
    return "The data" if name is None else f"Column {name!r}"


def read_column(series: Series) -> Column:
    """The values of a Series, or a TypeError that says how to convert them."""
    dtype: Any = series.dtype
    if dtype.kind == "m":
        unit = dtype if isinstance(dtype, np.dtype) else dtype.numpy_dtype
        return Column(nanoseconds(series.astype(unit).to_numpy()), True)
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        return Column(series.to_numpy(), False)
    if is_reducible(dtype) or (
        dtype == np.dtype(object) and infer_dtype(series.dropna()) in _NUMBERS
    ):
        return Column(
            series.astype("Float64" if dtype.kind in "iub" else dtype).to_numpy(
                "float64", na_value=np.nan
            ),
            False,
        )
    raise not_numbers(column_title(series.name), dtype, series.dropna().iloc[:1000].tolist())


def not_numbers(title: str, dtype: Any, examples: list[Any]) -> TypeError:
    """The error for values that have no mean."""
    cure = "Convert it with pd.to_numeric(..., errors='coerce')"
    if dtype.kind == "c":
        cure = "Take abs() or the real part first"
    elif dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype):
        cure = "Subtract a date, or take .diff(), to get durations"
    elif isinstance(dtype, pd.CategoricalDtype):
        cure = "Convert it with .astype(float)"
    # Show the value that stands in the way, if there is one.
    awkward = [value for value in examples if isinstance(value, str) and not _parses(value)]
    shown = f", such as {(awkward or examples)[0]!r}" if examples else ""
    return TypeError(
        f"{title} holds {dtype} values{shown}, not real numbers or durations. "
        f"{cure}, or leave it out (numeric_only=True)."
    )


def _parses(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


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


def time_index(index: Labels) -> "Labels | None":
    """The index if it holds times, or else the innermost level that does."""
    if isinstance(index, pd.MultiIndex):
        timed = [level for level, values in enumerate(index.levels) if is_time(values)]
        return index.get_level_values(timed[-1]) if timed else None
    return index if is_time(index) else None


def time_order(times: "Labels | None") -> "NDArray[np.int64] | None":
    """The stable order that sorts ``times``, or None if they are sorted."""
    if times is None or times.is_monotonic_increasing:
        return None
    return np.argsort(elapsed(times), kind="stable")


def elapsed(times: "Labels | None") -> Floats:
    """Nanoseconds since the earliest of ``times``."""
    if times is None or not is_time(times):
        raise ValueError(
            "A period given as a time span needs a time index or a time dimension. "
            "Set one, or give the period as a number of observations."
        )
    if not len(times):
        return np.zeros(0)
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if times.dtype == np.dtype(object):  # cftime
        first = times.min()
        return np.array([(time - first).total_seconds() * 1e9 for time in times])
    stamps: Any = times
    result: Floats = nanoseconds((stamps - stamps.min()).to_numpy())
    return result


def time_column(request: Request, times: "Labels | None") -> Columns:
    """The times as a column beside the values, if the request reads them."""
    return {Role.TIME: elapsed(times)} if request.reads_times else {}
