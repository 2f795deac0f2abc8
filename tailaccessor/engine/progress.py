"""One progress bar for each call, which appears once the call has lasted two seconds."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from tailaccessor.numerics import cancellation

# A shorter call needs no bar, and ten updates a second look continuous.
_AFTER_SECONDS = 2.0
_EVERY_SECONDS = 0.1
# The modules whose streams show in a notebook: Jupyter's and Colab's, JupyterLite's and marimo's.
_NOTEBOOKS = ("ipykernel", "pyodide_kernel", "marimo")
# What a stream raises if it is missing, closed or cut off. A bar must never stop the work.
_OF_A_LOST_STREAM = (AttributeError, ValueError, OSError)
_LOCK = threading.RLock()


class _Bar:
    """A progress bar that starts again with each pass over the data, while its clock runs on."""

    def __init__(self, wanted: bool) -> None:
        self.started, self.bar = time.monotonic(), None
        self.due = self.started + _AFTER_SECONDS if wanted and _is_watched() else float("inf")

    def show(self, share: float) -> None:
        if time.monotonic() < self.due:
            return
        with _LOCK:
            if time.monotonic() >= self.due:  # and not closed by now
                self.due = time.monotonic() + _EVERY_SECONDS
                with suppress(*_OF_A_LOST_STREAM):
                    self._draw(share)

    def _draw(self, share: float) -> None:
        from tqdm import tqdm

        if self.bar is None:
            # tqdm's lock would fix multiprocessing's start method, and its monitor is a thread.
            quiet: Any = type("Bar", (tqdm,), {"_lock": _LOCK, "monitor_interval": 0})
            self.bar = quiet(
                total=1, desc="heavytail", leave=False, bar_format="{l_bar}{bar}|{postfix}"
            )
        bar: Any = self.bar
        bar.n = min(share, 1.0)
        bar.set_postfix_str(f"{time.monotonic() - self.started:.0f} s")

    def close(self) -> None:
        with _LOCK:
            self.due, bar = float("inf"), self.bar
            if bar is not None:
                with suppress(*_OF_A_LOST_STREAM):
                    bar.close()


def _is_watched() -> bool:
    """Tell whether stderr leads to a terminal or a notebook, and not to a log or a pipe."""
    if type(sys.stderr).__module__.startswith(_NOTEBOOKS):
        return True
    try:
        return sys.stderr.isatty()
    except _OF_A_LOST_STREAM:
        return False


@contextmanager
def of_a_call(wanted: bool) -> Iterator[None]:
    """A call within another one shares its bar."""
    if cancellation.current() is not None:
        yield
        return
    bar = _Bar(wanted)
    try:
        with cancellation.watching(cancellation.Watch(bar.show), 1.0):
            yield
            bar.close()  # it must not appear only now
    finally:
        bar.close()
