import numpy as np
import pandas as pd
from pytest import approx


def test_decluster(rng):
    series = pd.Series(
        [9, 0, 5, np.nan, np.nan, 6, 7, 0, 0, 0, 8], pd.date_range("2000", periods=11)
    )
    pd.testing.assert_series_equal(
        series.heavytail.decluster(threshold=4, run=2), series.iloc[[0, 6, 10]], check_freq=False
    )
    assert (-series[::-1]).heavytail.decluster(threshold=-4, run=3, tail="lower").tolist() == [
        -9,
        -8,
    ]
    assert series.to_xarray().heavytail.decluster(threshold=4, run=2).values.tolist() == [9, 7, 8]
    assert series.heavytail.decluster(threshold=10).empty
    clustered = pd.Series(rng.random(20_000)).rolling(5).max()
    assert len(clustered.heavytail.decluster(k=500)) == approx(100, rel=0.2)
