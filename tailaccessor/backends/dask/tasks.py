"""Tasks that bring delayed parts together."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import numpy as np
from dask.delayed import Delayed

_FAN_IN = 8  # parts that one task of a tree merges

# Equal calls then have equal tokens, so that dask shares and caches their work.
delayed = partial(dask.delayed, pure=True)


def gather(function: Callable[..., Any], parts: list[Any], *arguments: Any) -> Any:
    """Return the delayed ``function(parts, *arguments)``.

    The parts are passed one by one. For each list, dask would optimise the whole graph behind it,
    which takes a time that is quadratic in the number of partitions.
    """
    return delayed(partial(_on_list, function, len(parts)))(*parts, *arguments)


def _on_list(function: Callable[..., Any], count: int, *given: Any) -> Any:
    return function(list(given[:count]), *given[count:])


def tree(parts: list[Any], merge: Callable[..., Any], *arguments: Any) -> Any:
    """Merge delayed parts a few at a time."""
    while len(parts) > 1:
        starts = range(0, len(parts), _FAN_IN)
        parts = [gather(merge, parts[start : start + _FAN_IN], *arguments) for start in starts]
    return parts[0]


def for_many(shared: Any) -> Any:
    """Prepare a delayed value to be passed to a task of every partition.

    dask copies the layers behind a value into each task that takes it, so they are made one.
    """
    return Delayed(shared.key, dict(shared.dask))


class Held:
    """A result that tells dask the size of its arrays, so that a full worker can spill it."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def __sizeof__(self) -> int:
        return _array_bytes(self.content, set())


def _array_bytes(content: Any, seen: set[int]) -> int:
    if id(content) in seen:
        return 0
    seen.add(id(content))
    if isinstance(content, np.ndarray):
        return content.nbytes
    if not isinstance(content, list | tuple):
        content = (
            content if isinstance(content, dict) else getattr(content, "__dict__", {})
        ).values()
    return sum(_array_bytes(part, seen) for part in content)
