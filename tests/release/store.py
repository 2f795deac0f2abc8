"""Writes the files of stored/. `python -m tests.release.store third` fills that folder.

Run it with that release's package first on the path, and with the oldest supported libraries,
whose files the newer ones can read.
"""

import pickle
import sys
from pathlib import Path

import pandas as pd
import xarray as xr

from tests.release import calls, calls_third

FOLDER = Path(__file__).with_name("stored")
# Far from level 0 and scale 1, which the first release kept its fit in.
SERIES = (500 + 40 * calls.moving[:150]).set_axis(pd.date_range("2024", periods=150))


def results():
    """What is stored, as the package on the path computes it."""
    with xr.set_options(keep_attrs=True):
        return {
            "fields": calls.sizes.heavytail.mean(ci=0.9),
            "table": calls.awkward.heavytail.mean(ci=0.9),
            "grid": calls.cube.heavytail.mean("time", ci=0.9),
            "order": SERIES.heavytail.arma_order(max_ar=2, max_ma=1),
        }


def models():
    """What the third release added to that."""
    live = calls_third.live
    return {
        "tail": live.resample("10min")[["ms", "gain"]].heavytail.learn_tail(),
        "distribution": live["gain"].heavytail.distribution(),
        "rounded_distribution": (live["ms"] / 10).round().heavytail.distribution(),
        "alerts": live["ms"].resample("10min").heavytail.alerts(),
    }


if __name__ == "__main__":
    folder, stored = FOLDER / sys.argv[1], results() | models()
    folder.mkdir(parents=True, exist_ok=True)
    for name, result in stored.items():
        (folder / f"{name}.pkl").write_bytes(pickle.dumps(result))
    (folder / "tail.json").write_text(stored["tail"].to_json())
    stored["table"].to_parquet(folder / "table.parquet")
    stored["grid"].to_netcdf(folder / "grid.nc", engine="scipy")
    # An order that has been looked at also holds statsmodels' objects.
    order = SERIES[:60].heavytail.arma_order(max_ar=1, max_ma=0)
    getattr(order, "results" if hasattr(type(order), "results") else "model")
    (folder / "used_order.pkl").write_bytes(pickle.dumps(order))
