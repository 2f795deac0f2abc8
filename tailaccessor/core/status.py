"""What a result says about itself."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from enum import IntEnum
from pathlib import Path
from types import FrameType

import numpy as np

from tailaccessor.numerics.arrays import Bools, Ints

_PACKAGE = str(Path(__file__).parents[1]) + os.sep
_HELD: ContextVar[list[str] | None] = ContextVar("held warnings", default=None)


class Status(IntEnum):
    """The ``status`` field. Users store these codes in NetCDF files: only ever append."""

    OK = 0
    LIGHT = 1
    INFINITE = 2
    POOR_FIT = 3
    TOO_FEW = 4
    EMPTY = 5
    NOT_FINITE = 6
    AT_BOUND = 7
    NOT_POSITIVE = 8


STATUS_NAMES = [status.name.lower() for status in Status]


def first_that_holds(*cases: tuple[Bools | bool, Status]) -> Ints:
    """Return the status of the first case that holds for each group, and else OK."""
    status: Ints = np.zeros(1, dtype=np.int64)
    for holds, then in reversed(cases):
        status = np.where(holds, then.value, status)
    return status


def most_severe(first: Ints, second: Ints, mild_to_severe: tuple[Status, ...]) -> Ints:
    """Return, from each pair of statuses, the one that comes later in ``mild_to_severe``."""
    severity = np.zeros(len(Status), dtype=np.int64)
    severity[list(mild_to_severe)] = np.arange(len(mild_to_severe))
    return np.where(severity[first] >= severity[second], first, second)


class HeavyTailWarning(UserWarning):
    """A result needs a second look, for instance because the mean may be infinite.

    Read more in :doc:`/reference/warnings`.

    Examples
    --------
    >>> import warnings
    >>> from tailaccessor import HeavyTailWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", HeavyTailWarning)
    """


@contextlib.contextmanager
def one_warning() -> Iterator[None]:
    """Join the warnings of a call that is made of several others."""
    held: list[str] = []
    token = _HELD.set(held)
    try:
        yield
    finally:
        _HELD.reset(token)
    if held:
        warn_user(" ".join(held))


def warn_user(*messages: str) -> None:
    """Give one HeavyTailWarning with these messages, if there are any, at the user's own line."""
    if not (message := " ".join(dict.fromkeys(messages))):
        return
    if (held := _HELD.get()) is not None:
        if not any(message in one for one in held):
            held[:] = [*(one for one in held if one not in message), message]
        return
    level = 2
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame.f_code.co_filename.startswith(
        (_PACKAGE, contextlib.__file__)
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, HeavyTailWarning, stacklevel=level)
