"""Works through blocks on threads, which stop soon after the caller does."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

import numpy as np

from tailaccessor.engine.segments import Segments
from tailaccessor.numerics import cancellation
from tailaccessor.numerics.arrays import Ints
from tailaccessor.samples.sample import Sample

_MAX_THREADS = 8  # each holds a block and its temporaries

T = TypeVar("T")


def map_blocks(
    function: Callable[[Ints, Sample], T],
    segments: Segments,
    *,
    threads: bool,
    apart: Iterable[Ints | None] = (None,),
) -> Iterator[tuple[Ints, T]]:
    """Yield each block's groups and ``function`` of them, in an order that threads keep.

    No block mixes the sets of groups in ``apart``.
    """
    blocks = [block for groups in apart for block in segments.blocks(groups)]
    blocks.reverse()  # the short groups first, which measures faster
    tasks = [partial(_of_block, function, segments, groups) for groups in blocks]
    return zip(blocks, run_all(tasks, threads, [len(groups) for groups in blocks]), strict=True)


def _of_block(function: Callable[[Ints, Sample], T], segments: Segments, groups: Ints) -> T:
    return function(groups, segments.sample(groups))


def run_all(
    tasks: Sequence[Callable[[], T]], threads: bool, sizes: Sequence[int] | None = None
) -> list[T]:
    """Run the tasks and return their results in order. ``sizes`` weighs their progress."""
    caller, sizes = cancellation.current(), sizes or [1] * len(tasks)
    watch, total = cancellation.Watch(caller.show if caller else lambda share: None), sum(sizes)

    def run(task: Callable[[], T], size: int) -> T:
        # Kernels compute first and choose after.
        with np.errstate(all="ignore"), cancellation.watching(watch, size / total):
            return task()

    # Once the main thread has ended, as in an atexit handler, no other may be started.
    if (
        not (threads and len(tasks) > 1 and threading.main_thread().is_alive())
        or thread_count() == 1
    ):
        return list(map(run, tasks, sizes))
    pool = ThreadPoolExecutor(thread_count())
    try:
        results = list(pool.map(run, tasks, sizes))
        pool.shutdown()
    finally:  # an interrupt waits for no thread, and each ends at its next check
        watch.stopped = True
        pool.shutdown(wait=False, cancel_futures=True)
    return results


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
