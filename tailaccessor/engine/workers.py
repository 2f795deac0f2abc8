"""Works through the blocks of some segments on threads, and shows the progress."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from tailaccessor.core.arrays import Ints
from tailaccessor.core.sample import Sample
from tailaccessor.engine.segments import Segments

_MAX_THREADS = 8  # each holds a block and its temporaries
_PROGRESS_AFTER_SECONDS = 2.0
_BAR_LOCK = threading.RLock()

T = TypeVar("T")


def map_blocks(
    function: Callable[[int, Sample], T],
    segments: Segments,
    *,
    threads: bool,
    progress: bool,
    apart: Iterable[Ints | None] = (None,),
) -> Iterator[tuple[Ints, T]]:
    """Each block's rows and ``function`` of them, in an order that threads do not change.

    A block's number is that of its first row. No block mixes the sets of rows in ``apart``.
    """

    def run(rows: Ints) -> T:
        with np.errstate(all="ignore"):  # kernels compute first and choose after
            return function(int(rows[0]), segments.sample(rows))

    blocks = [block for rows in apart for block in segments.blocks(rows)]
    blocks.reverse()  # the short rows first, which measures faster
    # Once the main thread has ended, as in an atexit handler, no other may be started.
    threads = threads and len(blocks) > 1 and threading.main_thread().is_alive()
    workers = thread_count() if threads else 1
    pool = ThreadPoolExecutor(workers)
    bar = progress_bar(len(segments), "groups", True) if progress and len(blocks) > 1 else None
    try:
        results = map(run, blocks) if workers == 1 else pool.map(run, blocks)
        for rows, result in zip(blocks, results, strict=True):
            if bar is not None:
                bar.update(len(rows))
            yield rows, result
    finally:
        pool.shutdown(cancel_futures=True)  # an interrupt must not wait for every block
        if bar is not None:
            bar.close()


def progress_bar(total: int, unit: str, shown: bool) -> Any:
    """A bar that appears once the work has lasted two seconds."""
    from tqdm import tqdm

    # tqdm's own lock would fix multiprocessing's start method, and its monitor is a lasting thread.
    quiet = type("Bar", (tqdm,), {"_lock": _BAR_LOCK, "monitor_interval": 0})
    delay = _PROGRESS_AFTER_SECONDS
    return quiet(
        total=total, desc="heavytail", unit=f" {unit}", delay=delay, leave=False, disable=not shown
    )


def thread_count() -> int:
    """TAILACCESSOR_THREADS if it is set, else the usable cores, up to 8 and to OMP_NUM_THREADS.

    joblib and dask set the latter in their workers, to share out the cores.
    """
    setting = os.environ.get("TAILACCESSOR_THREADS")
    if setting is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        shared = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
        most = max(int(shared), 1) if shared.isdigit() else _MAX_THREADS
        return min(cores or 1, most, _MAX_THREADS)
    if not setting.isdigit() or int(setting) < 1:
        raise ValueError(f"TAILACCESSOR_THREADS must be a whole number from 1, not {setting!r}.")
    return int(setting)
