"""Say whether the latest ten minutes of a web log were abnormal.

Usage: python monitor.py log.csv tail.json [the time now]

The log has the columns "time" and "bytes". A time without an offset is read as UTC. The exit code
is 0 if all is well, 1 for an alert, and 2 if the check itself failed.
"""

import io
import os
import sys
from pathlib import Path


def fail(kind, error, traceback):
    print(f"The check failed. {kind.__name__}: {error}", file=sys.stderr, flush=True)
    os._exit(2)  # Python's own code for an error is 1, which would look like an alert


sys.excepthook = fail

import pandas as pd  # noqa: E402

from tailaccessor import LearnedTail  # noqa: E402

ZONE = "UTC"  # whose clock your users and your nightly jobs follow, such as "Europe/Oslo"
BIN, HISTORY = pd.Timedelta("10min"), pd.Timedelta("28D")
DELAY = pd.Timedelta("1min")  # how late a row may reach the log
OPTIONS = {"alpha": 0.001, "min_change": 0.2, "volume": True}


def read_sizes(path):
    text = path.read_bytes()
    log = pd.read_csv(io.BytesIO(text[: text.rfind(b"\n") + 1]))  # without a half-written line
    times = pd.to_datetime(log["time"], format="ISO8601", utc=True, errors="coerce")
    sizes = pd.to_numeric(log["bytes"], errors="coerce").set_axis(times)
    sizes = sizes[sizes.notna() & sizes.index.notna()]
    if len(sizes) < len(log) / 2:
        raise ValueError("Most lines of the log have no readable time or size.")
    return sizes


def tail_of(earlier, path):
    """Learn the tail once 100 bins can teach it. Delete its file to learn it again."""
    if not path.exists() and (earlier.resample(BIN).count() >= 10).sum() >= 100:
        draft = path.with_suffix(".draft")
        draft.write_text(earlier.resample(BIN).heavytail.learn_tail().to_json())
        draft.replace(path)
    return LearnedTail.from_json(path.read_text()) if path.exists() else None


def judge(sizes, start, tail_file):
    """Return the row of alerts() for the bin that begins at ``start``."""
    sizes = sizes[(sizes.index >= start - HISTORY) & (sizes.index < start + BIN)]
    tail = tail_of(sizes[sizes.index < start], tail_file)
    # An outage leaves no rows. A missing value makes sure that the bin exists.
    sizes = pd.concat([sizes, pd.Series(float("nan"), [start], name="bytes")]).tz_convert(ZONE)
    seasons = [one for one in ("1D", "7D") if start - sizes.index.min() >= 3 * pd.Timedelta(one)]
    bins = sizes.resample(BIN, origin=start.tz_convert(ZONE))
    return bins.heavytail.alerts(season=seasons or None, borrow=tail, **OPTIONS).iloc[-1]


def report(last):
    """Return whether there is an alert, and a sentence about the bin."""
    if last["n"] == 0 and (last["n_alert"] or pd.isna(last["n_expected"])):
        return True, "there were no requests."
    if last["n_alert"]:
        return True, "there were {n:,} requests, where {n_expected:,.0f} were due.".format(**last)
    if pd.isna(last["pvalue"]):
        return False, "there are too few requests or earlier bins to judge."
    text = (
        "the level of the sizes is {estimate:,.0f} bytes; {lower:,.0f} to {upper:,.0f} is normal."
    )
    return last["alert"], text.format(**last)


if len(sys.argv) not in (3, 4):
    raise ValueError("Give the log, a file for the learned tail and, optionally, the time now.")
now = pd.to_datetime(sys.argv[3], utc=True) if len(sys.argv) > 3 else pd.Timestamp.now("UTC")
start = (now - DELAY).floor(BIN) - BIN  # of the latest bin that is no longer filling
alert, sentence = report(judge(read_sizes(Path(sys.argv[1])), start, Path(sys.argv[2])))
print(f"{start.tz_convert(ZONE):%Y-%m-%d %H:%M %Z}: {'ALERT, ' if alert else ''}{sentence}")
sys.exit(1 if alert else 0)
