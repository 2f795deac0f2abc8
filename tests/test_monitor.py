"""The manual's script for cron, run as a process."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.seeds import generator
from tests.simulation.incidents import as_log
from tests.simulation.laws import PARETO

pytestmark = pytest.mark.slow
SCRIPT = Path(__file__).parents[1] / "docs" / "monitor.py"


@pytest.fixture(scope="module")
def lines():
    """Five days from 3 March 2025, with a job at 04:00 and two incidents on the last."""
    rng, place = generator(), np.arange(5 * 144)
    factor = np.where(place % 144 == 24, 4.0, 1.0) * np.where(place == 4 * 144 + 60, 4, 1)
    sizes = np.where(place == 4 * 144 + 72, 20, rng.poisson(200, len(place)))
    log = as_log([one * PARETO.draw(rng, size) for one, size in zip(factor, sizes, strict=True)])
    offsets = log.tz_localize("UTC").tz_convert("Asia/Kolkata")
    return offsets.to_csv(date_format="%Y-%m-%dT%H:%M:%S%z")


def run(folder, text, now):
    if text is not None:
        (folder / "log.csv").write_text(text)
    done = subprocess.run(
        [sys.executable, SCRIPT, "log.csv", "tail.json", now],
        cwd=folder,
        capture_output=True,
        text=True,
        env=os.environ | {"TZ": "America/Lima"},
    )
    return done.returncode, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("now", "code", "says"),
    [
        ("2025-03-07 04:12", 0, "04:00 UTC: the level"),
        ("2025-03-07 11:12+01:00", 1, "10:00 UTC: ALERT, the level"),
        ("2025-03-07 10:10:30", 0, "09:50 UTC: the level"),  # late rows may still come
        ("2025-03-07 12:12", 1, "ALERT, there were 20 requests"),
        ("2025-03-08 00:12", 1, "ALERT, there were no requests"),
        ("2025-03-08 09:12", 1, "ALERT, there were no requests"),
    ],
)
def test_verdicts(tmp_path, lines, now, code, says):
    found, text = run(tmp_path, lines + "2025-03-0", now)
    assert says in text
    assert found == code


def test_the_tail_is_learned_once_and_not_from_a_short_history(tmp_path, lines):
    tail = tmp_path / "tail.json"
    code, text = run(tmp_path, lines, "2025-03-03 00:32")
    assert (code, "too few" in text, tail.exists()) == (0, True, False)
    run(tmp_path, None, "2025-03-04 00:02")
    learned = tail.read_text()
    run(tmp_path, None, "2025-03-05 00:02")
    assert tail.read_text() == learned


@pytest.mark.parametrize("text", [None, "time,size\n", "time,bytes\nnoon,5\n"])
def test_a_failure_has_its_own_exit_code(tmp_path, text):
    code, said = run(tmp_path, text, str(pd.Timestamp("2025-03-07")))
    assert (code, said[:16]) == (2, "The check failed")
