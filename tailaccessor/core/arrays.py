"""The arrays that pass between the layers."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

# What the engine hands to a host: the requested fields by name, with one entry for each row.
Fields: TypeAlias = dict[str, NDArray[Any]]


def nanoseconds(durations: Any) -> Any:
    """timedelta64 of any unit as float64, with NaN for NaT; a dask array stays lazy."""
    unit = np.ones((), durations.dtype)
    return durations / unit * float(unit / np.timedelta64(1, "ns"))
