import io
import re
import subprocess
import sys
import threading
import time
import tracemalloc

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from tailaccessor.engine import progress, segments, workers
from tailaccessor.numerics import cancellation


def test_rolling_memory_is_bounded_by_the_block(rng, monkeypatch):
    monkeypatch.setattr(segments, "_BLOCK_VALUES", 2**15)
    monkeypatch.setenv("TAILACCESSOR_THREADS", "2")
    windows = pd.Series(rng.pareto(2, 6000)).rolling(2000)
    tracemalloc.start()
    windows.heavytail.mean(method="sample", cap=1e9)  # a cap has each window laid out
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000 * 2000 * 8 / 10


LONG_CALLS = {
    "blocks": lambda values, **more: values[:400].rolling(100).heavytail.mean(**more),
    "levels": lambda values, **more: values.heavytail.quantile([0.9, 0.99, 0.999], **more),
    "refit": lambda values, **more: values.heavytail.mean(ci=0.9, interval="refit", **more),
    "agg": lambda values, **more: values.heavytail.agg(["mean", "tail_index"], **more),
    "orders": lambda values, **more: values[:99].heavytail.arma_order(max_ar=1, max_ma=0, **more),
}


@pytest.mark.parametrize("call", LONG_CALLS.values(), ids=LONG_CALLS)
def test_progress_bar(call, pareto, monkeypatch, capsys):
    monkeypatch.setattr(segments, "_BLOCK_VALUES", 2**14)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(progress, "_AFTER_SECONDS", 1000)
    call(pareto)
    monkeypatch.setattr(progress, "_AFTER_SECONDS", 0)
    monkeypatch.setattr(progress, "_EVERY_SECONDS", 0)
    call(pareto, progress=False)
    assert capsys.readouterr().err == ""
    call(pareto)
    shown = {int(share) for share in re.findall(r"heavytail: +(\d+)%", capsys.readouterr().err)}
    assert 100 in shown
    assert shown - {0, 100} or call is LONG_CALLS["agg"]


class _Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


class _BrokenTerminal(io.StringIO):
    def isatty(self):
        return True

    def write(self, text):
        raise BrokenPipeError


@pytest.mark.parametrize("kind", ["missing", "closed", "broken", "log", "notebook"])
def test_the_bar_shows_only_where_someone_watches_and_never_stops_a_call(kind, pareto, monkeypatch):
    expected = pareto.heavytail.quantile([0.9, 0.99])
    kinds = {"missing": lambda: None, "broken": _BrokenTerminal, "notebook": _Notebook}
    stream = kinds.get(kind, io.StringIO)()
    if kind == "closed":
        stream.close()
    monkeypatch.setattr(progress, "_AFTER_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", stream)
    assert pareto.heavytail.quantile([0.9, 0.99]).equals(expected)
    if kind in ("log", "notebook"):
        assert ("heavytail" in stream.getvalue()) == (kind == "notebook")


def test_an_interrupt_ends_the_other_threads_at_their_next_check(monkeypatch):
    monkeypatch.setenv("TAILACCESSOR_THREADS", "2")
    started, ended = threading.Event(), threading.Event()

    def interrupted():
        started.wait(60)
        raise KeyboardInterrupt

    def endless():
        started.set()
        try:
            for _ in range(6000):
                cancellation.check()
                time.sleep(0.01)
        except cancellation.StoppedError:
            ended.set()

    with pytest.raises(KeyboardInterrupt):
        workers.run_all([interrupted, endless], threads=True)
    assert ended.wait(60)


@pytest.mark.parametrize("block", [2**11, 2**14])
def test_threads_change_no_result(block, rng, monkeypatch):
    monkeypatch.setattr(segments, "_BLOCK_VALUES", block)
    groups = pd.Series(rng.pareto(2, 30_000)).groupby(rng.integers(0, 60, 30_000))
    tables = []
    for threads in ("1", "2", "5"):
        monkeypatch.setenv("TAILACCESSOR_THREADS", threads)
        tables.append(groups.heavytail.mean(ci=0.9, xi="pooled"))
        assert_frame_equal(tables[-1], tables[0], check_exact=True)


SEVERAL_BLOCKS = """
import atexit, multiprocessing, threading
import numpy as np, pandas as pd, tailaccessor
windows = pd.Series(np.arange(3000.0)).rolling(1500).heavytail
atexit.register(lambda: print(windows.mean(method="sample", cap=1e9).iloc[-1]))
windows.mean(method="sample", cap=1e9)
print(multiprocessing.get_start_method(allow_none=True), threading.active_count())
"""


def test_a_call_leaves_no_trace_and_works_at_exit():
    printed = subprocess.check_output([sys.executable, "-c", SEVERAL_BLOCKS], text=True)
    assert printed.split() == ["None", "1", "2249.5"]


def test_a_worker_keeps_to_its_share_of_the_cores(monkeypatch):
    monkeypatch.delenv("TAILACCESSOR_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert workers.thread_count() == 1
