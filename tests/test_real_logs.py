"""The main job, on two real web logs."""

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(params=["epa_http_1995.csv.gz", "nasa_http_19950801.csv"])
def sizes(request, data):
    return pd.read_csv(data / request.param, parse_dates=["timestamp"], index_col="timestamp")[
        "bytes"
    ]


def test_every_window_is_plausible(sizes):
    windows = sizes.resample("10min")
    table = windows.heavytail.mean(ci=0.95)
    assert table["n"].equals(windows.count())
    table = table[table["n"] >= 30]
    assert (
        table["estimate"]
        .between(windows.min()[table.index], 1.5 * windows.mean()[table.index])
        .all()
    )
    assert windows.mean()[table.index].between(table["lower"], table["upper"]).mean() > 0.97
    assert (table["lower"] >= 0).all()


def test_a_cap_makes_every_limit_finite(sizes):
    table = sizes.resample("10min").heavytail.mean(ci=0.95, cap=sizes.max())
    assert np.isfinite(table.loc[table["n"] >= 30, ["lower", "upper"]]).all(axis=None)
