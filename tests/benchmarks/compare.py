"""False alarms and power of compare(), beside Welch's test."""

import laws
import numpy as np
import pandas as pd
import report
import xarray as xr
from scipy import stats

from tailaccessor import heavytail

RUNS, POOLED_RUNS = 1000, 200


def share_found(table):
    return float(((table["lower"] > 0) | (table["upper"] < 0)).to_numpy().mean())


def row(population, sizes, lift, rng):
    """How often our intervals, and Welch's test, find a difference."""
    arm = np.repeat([0, 1], sizes)
    values = population.draw(rng, (RUNS, sum(sizes))) * np.where(arm, 1 + lift, 1)
    runs = xr.DataArray(values, {"arm": ("unit", arm)}, ["run", "unit"]).groupby("arm")
    pooled = heavytail(laws.columns(values[:POOLED_RUNS]).groupby(arm)).compare(xi="pooled")
    welch = stats.ttest_ind(values[:, arm == 0], values[:, arm == 1], axis=1, equal_var=False)
    return {
        "sizes": "{}:{}".format(*sizes),
        "compare": share_found(heavytail(runs).compare(baseline=0)),
        'xi="pooled"': share_found(pooled.swaplevel(axis=1)),
        "Welch": float((welch.pvalue < 0.05).mean()),
    }


if __name__ == "__main__":
    report.page("Comparing groups", real_data=True)
    panel, rng = laws.panel(), np.random.default_rng(0)
    real = [name for name in ("CDNOW revenue", "SOA medical claims") if name in panel]
    rows = [
        {"population": name, **row(panel[name], sizes, 0.0, rng)}
        for name in ("Pareto 1.5", "lognormal, sigma 2", "exponential", *real)
        for sizes in ((5000, 5000), (1000, 9000))
    ]
    report.section(
        "False alarms",
        f"How often the 95% interval of the difference misses 0 between equal arms, in {RUNS:,} runs "
        f"({POOLED_RUNS} with a pooled shape).",
        pd.DataFrame(rows),
    )
    rows = [
        {"population": name, "lift": f"{lift:.0%}", **row(panel[name], (5000, 5000), lift, rng)}
        for name in ("Pareto 1.5", *real)
        for lift in (0.05, 0.1, 0.2)
    ]
    report.section("Power", "The same, when every value of one arm is larger by the lift.", rows)
