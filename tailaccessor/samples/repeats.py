"""Neighbouring moving windows often have the same tail, so the work on it is done once."""

from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., Any])

# Looking for repeats pays only with this many groups, of which at most this share are new. These
# two limits affect the speed, and no result.
_FEWEST_GROUPS = 16
_MOST_NEW = 0.8


def once_per_run(function: F) -> F:
    """Make a function that treats each group by itself run once for consecutive equal groups.

    Arguments and result are arrays with an entry for each group, or records of those. Anything else
    holds for all groups.
    """

    @wraps(function)
    def shared(*given: Any) -> Any:
        count = len(next(_arrays(given)))
        if count < _FEWEST_GROUPS:
            return function(*given)
        is_new = np.arange(count) == 0
        for table in sorted(_arrays(given), key=np.ndim):  # the small ones often settle it
            is_new[1:] |= (table[1:] != table[:-1]).reshape(count - 1, -1).any(axis=1)
            if np.count_nonzero(is_new) > _MOST_NEW * count:
                return function(*given)
        return _take(function(*_take(given, np.flatnonzero(is_new))), np.cumsum(is_new) - 1)

    return cast(F, shared)


def _parts(record: Any) -> Any:
    return [getattr(record, one.name) for one in fields(record)] if is_dataclass(record) else record


def _arrays(record: Any) -> Iterator[NDArray[Any]]:
    if isinstance(record, np.ndarray):
        yield record
    elif isinstance(record, tuple) or is_dataclass(record):
        for part in _parts(record):
            yield from _arrays(part)


def _take(record: Any, groups: NDArray[Any]) -> Any:
    if isinstance(record, np.ndarray):
        return record[groups]
    if not (isinstance(record, tuple) or is_dataclass(record)):
        return record
    parts = (_take(part, groups) for part in _parts(record))
    kind: Any = type(record)
    return tuple(parts) if kind is tuple else kind(*parts)
