"""What compare(borrow=True) says when the arms do not share a tail."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.checks import silently, with_warning
from tests.simulation import laws


def statuses(control, treated):
    arm = np.repeat([0, 1], [control.shape[1], treated.shape[1]])
    runs = xr.DataArray(np.hstack([control, treated]), {"arm": ("unit", arm)}, ["run", "unit"])
    return runs.groupby("arm").heavytail.compare(borrow=True)["status"].values


def compare(control, new, **options):
    values = pd.Series(np.r_[control, new])
    arms = values.groupby(np.repeat(["control", "new"], [len(control), len(new)]))
    return arms.heavytail.compare(borrow=True, **options).iloc[0]


def sparse(rng, size=10_000):
    return (rng.random(size) < 0.1) * rng.lognormal(3.5, 1, size)


@pytest.mark.parametrize("treatment", ["doubled", "half buy", "popular prices"])
@pytest.mark.slow
def test_the_check_is_quiet_if_only_the_scale_differs(treatment, rng):
    values = laws.PARETO.draw(rng, (2, 400, 2000))
    control, treated = 2 ** np.ceil(np.log2(values) * 3) / 3 if "prices" in treatment else values
    treated = treated * (rng.random(treated.shape) < 0.5 if "buy" in treatment else 2.1)
    assert (statuses(control, treated) == 3).mean() <= 0.025


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("moved", [0, 1])
def test_it_finds_a_treatment_that_moves_only_the_top(sign, moved, rng):
    arms = laws.PARETO.draw(rng, (2, 60, 5000))
    arms[moved] *= np.where(arms[moved] > 100 ** (1 / 1.5), 3, 1)
    assert (statuses(*sign * arms) == 3).mean() > 0.85


def test_the_warning_gives_both_sample_means_and_the_cure(rng):
    control, new = rng.lognormal(7, 2, 9000), rng.lognormal(7, 2, 700)
    new[:20] = 4e6
    message = f"{new.mean():,.0f} in 'new' against {control.mean():,.0f} in 'control'.*leave out"
    assert with_warning(message, lambda: compare(control, new))["status"] == "poor_fit"
    arms = xr.DataArray(np.r_[control, new], {"x": np.repeat(["control", "new"], [9000, 700])})
    lazy = silently(lambda: arms.chunk().groupby("x").heavytail.compare(borrow=True))
    with_warning(message, lazy.compute)


def test_light_tails_may_differ(rng):
    control, new = rng.normal(100, [[10], [13]], (2, 20_000))
    assert silently(lambda: compare(control, new))["status"] == "light"


@pytest.mark.parametrize(
    "outliers", [[2e6], [1e99], [1e5, 5e5, 2e6], [2e6 + step for step in range(12)]]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_an_outlier_stays_with_its_own_arm(outliers, sign, rng):
    control, new = sign * sparse(rng), sign * np.r_[sparse(rng), outliers]
    named = f"{sign * max(outliers):,.0f}" if max(outliers) < 1e15 else "1e.99"
    found = with_warning(f"{named} in 'new'", lambda: compare(control, new))
    assert found["baseline"] == pytest.approx(control.mean(), rel=0.08)
    assert found["mean"] == pytest.approx(new.mean(), rel=0.02)


def test_an_outlier_among_fixed_prices(rng):
    control, new = rng.choice([0, 10, 20, 30, 40], (2, 5000), p=[0.97, 0.01, 0.01, 0.005, 0.005])
    found = compare(control, np.r_[new, 1e6])
    assert found["baseline"] == pytest.approx(control.mean())


@pytest.mark.parametrize(("groups", "size"), [(2, 10_000), (5, 1000), (40, 100)])
def test_an_outlier_leaves_the_other_borrowed_means_alone(groups, size, rng):
    values, labels = pd.Series(sparse(rng, groups * size)), np.arange(groups * size) // size
    clean = values.groupby(labels).heavytail.mean(ci=0.95, borrow=True)[:-1]
    values.iloc[-1] = 1e7
    table = values.groupby(labels).heavytail.mean(ci=0.95, borrow=True)
    assert table["estimate"][:-1].sum() == pytest.approx(clean["estimate"].sum(), rel=0.1)
    assert (table["upper"][:-1] / clean["upper"]).median() < 1.3
    assert table["estimate"].sum() * size == pytest.approx(values.sum())


def test_infinite_means(rng):
    control, new = 1 + rng.pareto(0.4, (2, 5000))
    assert compare(control, new)["status"] == "infinite"
    assert compare(control, new, cap=1e4)["status"] in ("ok", "light")
    with_warning("may be infinite", lambda: pd.Series(new).heavytail.sample_size(0.1))


@pytest.mark.parametrize("whales", [[60], [9, 9.5, 10]])
def test_a_large_value_never_raises_the_other_arm_in_silence(whales):
    usd = pd.Series(100 * (np.arange(1, 20_001) / 20_001) ** -0.5)
    usd.iloc[1001 : 1001 + 2 * len(whales) : 2] = np.multiply(whales, usd.max())
    arms = usd.groupby(usd.index % 2).heavytail
    found = with_warning("in 1 takes 0 from 199", lambda: arms.compare(borrow=True)).iloc[0]
    assert found["status"] == "poor_fit"


def test_a_value_that_a_very_heavy_tail_explains_is_named_if_it_doubles_the_other_arm():
    """At the tail index 1.1, a step of 100 is no outlier, and not even suspect."""
    usd = pd.Series(100 * (np.arange(1, 20_001) / 20_001) ** (-1 / 1.1))
    arms = usd.groupby(usd.index % 2).heavytail
    assert arms.compare(borrow=True)["status"].iloc[0] == "ok"
    usd.iloc[1001] = 100 * usd.max()
    arms = usd.groupby(usd.index % 2).heavytail
    found = with_warning("in 1 takes 0 from", lambda: arms.compare(borrow=True)).iloc[0]
    assert found["status"] == "poor_fit"
