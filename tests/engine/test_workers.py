import subprocess
import sys
import tracemalloc

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from tailaccessor.engine import segments, workers


def test_rolling_memory_is_bounded_by_the_block(rng, monkeypatch):
    monkeypatch.setattr(segments, "_BLOCK_VALUES", 2**15)
    monkeypatch.setenv("TAILACCESSOR_THREADS", "2")
    windows = pd.Series(rng.pareto(2, 6000)).rolling(2000)
    tracemalloc.start()
    windows.heavytail.mean(method="sample")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000 * 2000 * 8 / 10


def test_progress_bar(pareto, monkeypatch, capsys):
    monkeypatch.setattr(segments, "_BLOCK_VALUES", 2**14)
    windows = pareto[:400].rolling(100).heavytail
    windows.mean(method="sample")
    monkeypatch.setattr(workers, "_PROGRESS_AFTER_SECONDS", 0)
    windows.mean(method="sample", progress=False)
    assert capsys.readouterr().err == ""
    windows.mean(method="sample")
    assert "heavytail" in capsys.readouterr().err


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
atexit.register(lambda: print(windows.mean(method="sample").iloc[-1]))
windows.mean(method="sample")
print(multiprocessing.get_start_method(allow_none=True), threading.active_count())
"""


def test_a_call_leaves_no_trace_and_works_at_exit():
    printed = subprocess.check_output([sys.executable, "-c", SEVERAL_BLOCKS], text=True)
    assert printed.split() == ["None", "1", "2249.5"]


def test_a_worker_keeps_to_its_share_of_the_cores(monkeypatch):
    monkeypatch.delenv("TAILACCESSOR_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert workers.thread_count() == 1
