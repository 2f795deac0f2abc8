"""Borrowed quantiles where the GPD holds only far out, and the prior that they rest on."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import tailaccessor.dask  # noqa: F401
from tests.checks import assert_interval, limits
from tests.simulation import laws, scenes


def borrowed(values, q, **options):
    return laws.columns(values).heavytail.quantile(q, ci=0.95, borrow=True, **options)


def test_the_threshold_rises_past_the_body_of_a_mixture(rng):
    # Beyond 20, only the 3% of Pareto values are left: 0.03 (x/20)^-2.
    truth = 20 * np.sqrt(0.03 / 1e-4)
    table = pd.concat(borrowed(scenes.mixture(rng, (100, 3000)), 0.9999) for _ in range(4))
    assert table["n_tail"].max() < 0.03 * 3000
    assert_interval(table, truth, covers=0.88, length=3)


@pytest.mark.slow
def test_a_shape_that_drifts_does_not_mislead_a_far_quantile(rng):
    law = stats.lognorm(2)
    runs = (law.rvs((300, 2000), random_state=rng) for _ in range(4))
    table = pd.concat(borrowed(values, 0.99995) for values in runs)
    assert_interval(table, law.ppf(0.99995), covers=0.85, length=3)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [0.0, 0.33, 0.67, 1.0])
def test_many_short_groups_find_a_true_gpd(shape, rng):
    values = stats.genpareto(shape).rvs((8000, 60), random_state=rng)
    assert borrowed(values, 0.999, k=7)["xi"].mean() == approx(shape, abs=0.04)
    assert borrowed(values, 0.999)["xi"].mean() == approx(shape, abs=0.04)


def test_the_threshold_seldom_rises_on_a_true_gpd(rng):
    tables = [borrowed(1 + rng.pareto(1.5, (100, 300)), 0.999) for _ in range(20)]
    assert sum(table["n_tail"].max() == 45 for table in tables) >= 17


def test_a_threshold_of_the_users_does_not_move(rng):
    assert (borrowed(scenes.mixture(rng, (100, 1000)), 0.999, k=100)["n_tail"] == 100).all()


@pytest.mark.slow
def test_a_shape_that_never_settles_is_a_poor_fit(rng):
    values = stats.lognorm(4).rvs((10_000, 60), random_state=rng)
    assert (borrowed(values, 0.999)["status"] == "poor_fit").mean() > 0.9


def test_each_group_may_have_a_limit_of_its_own(rng):
    scale = np.exp(rng.standard_normal(100))
    table = borrowed(np.minimum(1 + rng.pareto(1.5, (100, 2000)), 10) * scale[:, None], 0.999)
    assert np.isclose(limits(table), 10 * scale[:, None]).all(axis=1).mean() > 0.95


def test_partitions_agree_on_the_raised_threshold(rng):
    frame = pd.DataFrame({"key": np.arange(60_000) // 2000, "v": scenes.mixture(rng, 60_000)})
    eager, lazy = (
        data.groupby("key")["v"].heavytail.quantile(0.999, ci=0.95, borrow=True)
        for data in (frame, dd.from_pandas(frame, npartitions=7))
    )
    assert eager["n_tail"].max() < 100
    assert limits(lazy.compute(scheduler="sync")) == approx(limits(eager), rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"borrow": True}, {"xi": 1.5}], ids=str)
def test_an_infinite_mean_does_not_hide_a_poor_fit(options, rng):
    runs = laws.columns(scenes.mixture(rng, (20, 10_000))).heavytail
    assert (runs.fit(k=700)["status"] == "infinite").all()
    assert (runs.fit(k=700)["gof_pvalue"] < 0.01).all()
    assert (runs.quantile(0.999, k=700, ci=0.9, **options)["status"] == "poor_fit").all()
    assert (runs.tail_index(method="gpd", k=700, ci=0.9)["status"] == "poor_fit").all()


@pytest.mark.slow
@pytest.mark.parametrize("copies", [1, 10, 40])
@pytest.mark.parametrize("code", [1e40, 1e99, 1e300])
@pytest.mark.parametrize("options", [{"borrow": True}, {"xi": "pooled"}], ids=str)
def test_a_code_for_missing_values_spoils_no_other_group(options, code, copies, rng):
    runs = laws.columns(1 + rng.pareto(1.5, (60, 300)))
    runs.iloc[:copies, 0] = code
    for call in (
        lambda data: data.heavytail.quantile(0.999, ci=0.95, **options),
        lambda data: data.heavytail.mean(ci=0.95, **options),
    ):
        ratio = limits(call(runs)[1:]) / limits(call(runs.iloc[:, 1:]))
        assert np.median(ratio, axis=0) == approx(1, abs=0.15)
