"""Say whether the last ten minutes of a web log were abnormal.

Usage: python monitor.py log.csv tail.json [the time now]
"""

import sys
from pathlib import Path

import pandas as pd

from tailaccessor import LearnedTail

log_file, tail_file = Path(sys.argv[1]), Path(sys.argv[2])
now = pd.Timestamp(sys.argv[3] if len(sys.argv) > 3 else "now").floor("10min")

log = pd.read_csv(log_file, parse_dates=["time"], index_col="time")
# Two days are history enough. The window that is still filling is left out.
sizes = log.loc[(log.index >= now - pd.Timedelta("2D")) & (log.index < now), "bytes"]
windows = sizes.resample("10min")

if not tail_file.exists():  # delete the file to learn the tail again
    tail_file.write_text(windows.heavytail.learn_tail().to_json())
table = windows.heavytail.alerts(alpha=0.001, borrow=LearnedTail.from_json(tail_file.read_text()))

start = now - pd.Timedelta("10min")
if start not in table.index:
    sys.exit(f"{start}: ALERT, there were no requests.")
last = table.loc[start]
if pd.isna(last["pvalue"]):
    print(f"{start}: there are too few requests or earlier windows to judge.")
    sys.exit()
report = "the mean size is {estimate:,.0f} bytes, and {lower:,.0f} to {upper:,.0f} is normal."
if last["alert"]:
    sys.exit(f"{start}: ALERT, {report.format(**last)}")  # with the exit code 1
print(f"{start}: {report.format(**last)}")
