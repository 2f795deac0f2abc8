"""How an estimator learns from all rows before it estimates any.

Learning goes in stages. In each, every block of rows gives a summary, the summaries merge, and
their total adds to what is known. So blocks may lie on different machines. Each tail learns apart.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from tailaccessor.core.options import Options


class Stage(NamedTuple):
    """``read(state, known, options)`` gives a block's next state and its summary.

    The first state is the block's ``Sample``. A block with nothing to say gives None instead, and
    takes no further part. ``conclude(total, known, options)`` gives what is known afterwards.
    """

    read: Callable[[Any, Any, Options], tuple[Any, Any] | None]
    merge: Callable[[Any, Any], Any]
    conclude: Callable[[Any, Any, Options], Any]
    # Adds the states at hand to what is known, to be used again. It replaces any earlier `keep`.
    keep: Callable[[list[Any], Any], Any] | None = None


class Learning(NamedTuple):
    """What is known at first of the tail with a given sign, and the stages that add to it."""

    start: Callable[[int], Any]
    stages: tuple[Stage, ...]
