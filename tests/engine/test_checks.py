import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.checks import silently, with_warning


def test_a_shortfall_on_the_wrong_side(rng):
    returns = pd.Series(0.01 * rng.standard_t(3, 2500)).heavytail
    cure = r"expected_shortfall\(0.05, tail='lower'\)"
    assert with_warning(cure, lambda: returns.expected_shortfall(0.05)) > 0
    assert with_warning(cure, lambda: returns.expected_shortfall(0.95, tail="lower")) < 0
    worst = silently(lambda: returns.expected_shortfall(0.05, tail="lower"))
    assert worst == approx(-0.0387, rel=0.25)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(
    ("code", "share"), [(-9999, 0.02), (999.9, 0.002), (-99.9, 1e-4), (1e20, 1e-4), (32767, 0.01)]
)
def test_a_code_for_missing_values(code, share, dtype, rng):
    rain = pd.Series(rng.gamma(0.4, 9, 10_000).round(1), pd.date_range("1990", periods=10_000))
    rain.iloc[:: round(1 / share)] = code
    rain = rain.astype(dtype)
    for backend in (rain, rain.resample("5YS"), rain.to_frame(), rain.to_xarray()):
        with_warning(
            "code for a missing value", lambda backend=backend: backend.heavytail.mean(ci=0.9)
        )
    with_warning("code for a missing value", lambda: rain.heavytail.return_level("100 years"))


def test_real_values_that_look_like_codes(rng):
    claims = pd.Series(1000 * rng.pareto(2, 5000))
    silently(lambda: claims.clip(upper=9999).heavytail.mean())
    silently(lambda: pd.Series([0.0] * 50 + [999.0]).heavytail.mean(ci=0.9))  # a cell's one claim
    silently(lambda: pd.Series(rng.choice([4.99, 9.99, 99.99], 500)).heavytail.mean())
    silently(lambda: claims.round().groupby(np.arange(5000) // 3).heavytail.mean())
    silently(lambda: claims.mask(claims > 4000, 99_999).heavytail.mean(cap=99_999))


def test_arms_within_segments(pareto):
    groups = pareto.groupby(
        [(pareto.index % 2).rename("segment"), (pareto.index % 3).rename("arm")]
    )
    assert len(with_warning("level='arm'", groups.heavytail.compare)) == 5
    assert len(silently(lambda: groups.heavytail.compare(level="arm"))) == 4
    silently(lambda: groups.heavytail.compare(baseline=(0, 1)))


def test_dates_as_text(pareto):
    days = pd.date_range("2000", periods=len(pareto))
    for style in ("%Y-%m-%d", "%d/%m/%Y", "%Y-%m-%dT%H:%M"):
        dated = pareto.set_axis(days.strftime(style))
        for backend in (dated, dated.groupby(days.year), dated.to_frame(), dated.to_xarray()):
            with_warning(
                "pd.to_datetime", lambda backend=backend: backend.heavytail.quantile(0.99, ci=0.9)
            )
    silently(lambda: dated.heavytail.mean(ci=0.9, dependence=0))
    silently(lambda: pareto.rename("{:04d}-17".format).heavytail.mean(ci=0.9))


@pytest.mark.parametrize(
    ("name", "arguments", "method"),
    [("mean", (), "peng"), ("quantile", (0.999,), "weissman"), ("tail_index", (), "hill")],
)
def test_the_method_that_a_warning_advises_works(name, arguments, method, pareto):
    estimate = getattr((pareto - 1e7).heavytail, name)
    with pytest.warns(match="pass method=") as caught:
        estimate(*arguments, method=method, tail="upper")
    advised = re.search(r"method='(\w+)'", str(caught[0].message))[1]
    assert np.isfinite(estimate(*arguments, method=advised))
