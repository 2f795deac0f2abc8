import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.checks import assert_interval, with_warning
from tests.simulation import laws


def test_it_inverts_the_return_level(pareto):
    days = pareto.set_axis(pd.date_range("2000", periods=3000))
    assert pareto.heavytail.return_period(pareto.heavytail.return_level(5000)) == approx(5000)
    for values, options in (
        (days, {}),
        (-days, {"tail": "lower"}),
        (pareto, {"record": "3 years"}),
    ):
        level = values.heavytail.return_level("20 years", **options)
        assert values.heavytail.return_period(level, **options) == approx(20)
    assert days.to_xarray().heavytail.return_period(50) == approx(days.heavytail.return_period(50))
    with_warning("long gap", lambda: days.drop(days.index[500:2000]).heavytail.return_period(50))
    with pytest.raises(ValueError, match="how many values fall in a year"):
        days.heavytail.return_period(50, weights=np.ones(3000))


@pytest.mark.parametrize("options", [{}, {"interval": "posterior"}, {"borrow": True}], ids=str)
def test_coverage(options, rng):
    runs = laws.columns(1 + rng.pareto(2, (300, 3000))).heavytail
    assert_interval(runs.return_period(15, ci=0.95, **options), 225, covers=0.88)
