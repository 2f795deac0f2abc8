"""The arrays that pass between the layers."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
T = TypeVar("T", bound=np.generic)

# OpenBLAS runs a product of up to 2^18 multiplications on one thread.
_TILE_PRODUCTS, _TILE_COLUMNS = 2**18, 88

# What the engine hands to a backend: the requested fields by name, with one entry for each group.
Fields: TypeAlias = dict[str, NDArray[Any]]


def nanoseconds(durations: Any) -> Any:
    """timedelta64 of any unit as float64, with NaN for NaT; a dask array stays lazy."""
    unit = np.ones((), durations.dtype)
    return durations / unit * float(unit / np.timedelta64(1, "ns"))


def at_column(rows: NDArray[T], column: Ints) -> NDArray[T]:
    """Return the entry of each row at its own column, clipped to the row."""
    entries: NDArray[T] = rows[
        np.arange(len(rows)), np.minimum(np.maximum(column, 0), rows.shape[1] - 1)
    ]
    return entries


def to_width(rows: NDArray[T], width: int, padding: float = 0) -> NDArray[T]:
    """Cut or pad the rows on the right."""
    table = np.full((len(rows), width), padding, rows.dtype)
    table[:, : rows.shape[1]] = rows[:, :width]
    return table


def as_rows(flat: NDArray[T], lengths: Ints, padding: float) -> NDArray[T]:
    """Cut a flat array into padded rows of these lengths."""
    filled = np.arange(lengths.max()) < lengths[:, None]
    table = np.full(filled.shape, padding, flat.dtype)
    table[filled] = flat
    return table


def padded_runs(series: Floats, starts: Ints, lengths: Ints) -> Floats:
    """Return ``lengths`` values from each start, as rows that are padded with NaN."""
    first, width = int(starts.min()), max(int(lengths.max()), 1)
    stop = int(starts.max()) + width
    stretch = to_width(series[None, first:stop], stop - first)[0]
    rows: Floats = sliding_window_view(stretch, width)[starts - first]
    shortest = int(lengths.min())
    np.copyto(rows[:, shortest:], np.nan, where=np.arange(shortest, width) >= lengths[:, None])
    return rows


def product(left: Floats, right: Floats) -> Floats:
    """``left @ right``, in tiles so small that BLAS starts no threads, which would hold up ours."""
    (rows, inner), columns = left.shape, right.shape[1]
    width = min(columns, _TILE_COLUMNS)
    height = max(_TILE_PRODUCTS // (inner * width), 1)
    left = np.pad(left, ((0, -rows % height), (0, 0)))
    result = np.empty((len(left) // height, height, columns))
    for start in range(0, columns, width):
        tile = np.ascontiguousarray(right[:, start : start + width])
        np.matmul(left.reshape(-1, height, inner), tile, out=result[..., start : start + width])
    return result.reshape(-1, columns)[:rows]


def extent(rows: Floats) -> tuple[Floats, Floats]:
    """Return the smallest and the largest entry of each row, skipping NaN."""
    return np.fmin.reduce(rows, axis=1), np.fmax.reduce(rows, axis=1)


def from_the_right(operation: np.ufunc, rows: NDArray[T]) -> NDArray[T]:
    """Accumulate an operation along each row, from its last entry to its first."""
    return operation.accumulate(rows[:, ::-1], axis=1)[:, ::-1]


def least_gap(gaps: Floats) -> Floats:
    """Return the smallest positive entry of each row, or infinity if it has none."""
    return np.where(gaps > 0, gaps, np.inf).min(axis=1, initial=np.inf)
