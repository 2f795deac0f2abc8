"""Tasks that bring delayed parts together."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask
from dask.delayed import Delayed

_FAN_IN = 8  # parts that one task of a tree merges


def gather(function: Callable[..., Any], parts: list[Any], *arguments: Any) -> Any:
    """The delayed ``function(parts, *arguments)``.

    The parts are passed one by one. For each list, dask would optimise the whole graph behind it,
    which takes a time that is quadratic in the number of partitions.
    """
    return dask.delayed(partial(_on_list, function, len(parts)))(*parts, *arguments)


def _on_list(function: Callable[..., Any], count: int, *given: Any) -> Any:
    return function(list(given[:count]), *given[count:])


def tree(parts: list[Any], merge: Callable[..., Any], *arguments: Any) -> Any:
    """Merge delayed parts a few at a time."""
    while len(parts) > 1:
        starts = range(0, len(parts), _FAN_IN)
        parts = [gather(merge, parts[start : start + _FAN_IN], *arguments) for start in starts]
    return parts[0]


def for_many(shared: Any) -> Any:
    """The same delayed value, ready to be passed to a task of every partition.

    dask copies the layers behind a value into each task that takes it, so they are made one.
    """
    return Delayed(shared.key, dict(shared.dask))
