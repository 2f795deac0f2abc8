import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.checks import assert_interval
from tests.simulation import laws


def test_fort_collins_extremal_index(data):
    rain = pd.read_csv(data / "fort_collins_precip.csv")["prec_in"]
    assert rain.heavytail.extremal_index(threshold=0.395) == approx(0.624634, abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"method": "runs", "run": 1}], ids=str)
def test_extremal_index_coverage(options, rng):
    runs = laws.columns(laws.repeating(rng.random((300, 10_000)), 0.5, rng))
    table = runs.heavytail.extremal_index(ci=0.95, tail_fraction=0.02, **options)
    assert table["estimate"].median() == approx(0.5, abs=0.04)
    assert_interval(table, 0.5, covers=0.89)


def test_regular_waits_get_the_variance_of_random_ones():
    # The waits' own variance is 0 here. That of exponential waits gives log theta the variance 1.
    regular = pd.Series(np.tile(np.r_[1.0, np.zeros(49)], 101))
    result = regular.heavytail.extremal_index(threshold=0.5, ci=0.95)
    assert result["lower"] == approx(np.exp(-1.96 / 10), rel=1e-3)
