"""Long work says how far it has come, and lets itself be stopped.

A loop that can last calls ``check``, or runs over ``tracked``. Both need ``watching`` around them.
"""

import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

T = TypeVar("T")


class StoppedError(BaseException):
    """Ends a thread whose result nobody waits for any more."""


@dataclass
class Watch:
    """What the threads of one piece of work share. ``show`` is given the share that is done."""

    show: Callable[[float], None]
    done: float = 0.0
    stopped: bool = False
    lock: threading.Lock = field(default_factory=threading.Lock)

    def advance(self, share: float) -> None:
        """Add to what is done, unless the work has been stopped."""
        if self.stopped:
            raise StoppedError
        with self.lock:
            self.done += share
            self.show(self.done)


class _Thread(threading.local):
    watch: Watch | None = None
    left = 0.0  # the share of the work that this thread has yet to report


_THREAD = _Thread()


def current() -> Watch | None:
    """Return the watch over this thread, if it has one."""
    return _THREAD.watch


@contextmanager
def watching(watch: Watch, share: float) -> Iterator[None]:
    """Within it, this thread does that share of the work."""
    before = _THREAD.watch, _THREAD.left
    _THREAD.watch, _THREAD.left = watch, share
    try:
        yield
        watch.advance(_THREAD.left)
    finally:
        _THREAD.watch, _THREAD.left = before


def check() -> None:
    """Stop here if the work has been stopped, and else show that it goes on."""
    if _THREAD.watch is not None:
        _THREAD.watch.advance(0.0)


def tracked(items: Collection[T]) -> Iterator[T]:
    """Return the items, each of which is an equal part of what this thread has left to do."""
    watch, share = _THREAD.watch, _THREAD.left / max(len(items), 1)
    for item in items:
        _THREAD.left = share
        yield item
        if watch is not None:
            watch.advance(_THREAD.left)
        _THREAD.left = 0.0
