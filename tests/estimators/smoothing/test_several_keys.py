"""``smooth="all"`` and ``season=``: their errors and limits, and tables that might break them."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from tailaccessor.estimators.smoothing import several_keys
from tailaccessor.estimators.smoothing.sparse_groups import SparseGroups
from tests.checks import limits, silently, with_warning
from tests.simulation import laws, seasons, tables
from tests.simulation.real_groups import score
from tests.simulation.tables import LOMAX, PARETO, RATING, Model, call

LOGNORMAL = laws.from_scipy(stats.lognorm(1.0))


def smoothed(rows, name="mean", **options):
    return call(rows, name, smooth="all", **options)


def factors(index):
    """The true factor of each cell of a draw with the effects of RATING."""
    codes = zip(RATING.values(), index.codes, strict=True)
    return pd.Series(np.prod([np.asarray(one)[code] for one, code in codes], axis=0), index)


@pytest.fixture
def rows(rng):
    return Model(LOGNORMAL, 6000, RATING, correlation=0.0).draw(rng)[0]


@pytest.mark.slow
def test_the_eight_real_scenes(data, rng):
    scores = pd.DataFrame(
        score(tables.errors(one.draw, rng, 700 // len(one.truth), rivals=False), "all")
        for one in tables.first().values()
    )
    assert laws.geometric_mean(scores["median"]) < 0.66
    assert laws.geometric_mean(scores["RMSE"]) < 0.63
    assert scores["coverage"].min() >= 0.9
    assert laws.geometric_mean(scores["length"]) < 0.7


def test_real_wages_beat_one_key(rng):
    table = tables.errors(next(iter(tables.shipped().values())).draw, rng, 4)
    ours, one_key = score(table, "all"), score(table, "True")
    assert ours["RMSE"] < min(0.75, 0.95 * one_key["RMSE"])
    assert ours["coverage"] >= 0.88
    assert ours["length"] < 0.9


@pytest.mark.parametrize("q", [0.9, 0.99])
def test_quantiles_beat_one_key(q, rng):
    found = {"all": [], True: []}
    for _ in range(3):
        rows = Model(LOGNORMAL, 12_000, RATING, correlation=0.0).draw(rng)[0]
        for smooth, parts in found.items():
            table = call(rows, "quantile", q=q, smooth=smooth)[["estimate", "lower", "upper"]]
            parts.append(np.log(table.div(factors(table.index) * stats.lognorm(1).ppf(q), axis=0)))
    ours, one_key = (pd.concat(parts) for parts in found.values())
    assert laws.rmse(ours["estimate"], 0) < 0.9 * laws.rmse(one_key["estimate"], 0)
    assert laws.coverage(ours, 0) >= 0.9
    assert (ours["upper"] - ours["lower"]).median() < (one_key["upper"] - one_key["lower"]).median()


def test_a_tariff_of_tiny_cells_that_are_mostly_zeros(rng):
    sizes = {"area": 8, "age": 40, "car": 5}
    policies = pd.DataFrame({key: rng.integers(size, size=20_000) for key, size in sizes.items()})
    policies = policies.astype({"area": str, "car": str}).assign(
        weight=rng.uniform(0.01, 1, 20_000)
    )
    found = []
    for _ in range(3):
        rows, truth = tables.tariff(policies, LOGNORMAL, rng)
        table, (means, exposure) = smoothed(rows), tables.cell_means(rows)
        assert table["estimate"] @ exposure == approx(means @ exposure)
        found.append(table[["estimate", "lower", "upper"]].div(truth, axis=0))
    found = pd.concat(found)
    assert (found["estimate"] > 0).all()
    assert laws.rmse(np.log(found["estimate"]), 0) < 0.25
    assert laws.coverage(found, 1) >= 0.9
    assert (found["upper"] / found["estimate"]).median() < 2.5


def test_one_claim_on_a_policy_of_one_day_sets_no_price(rng):
    rows = Model(LOGNORMAL, 20_000, RATING, nonzero=0.1).draw(rng)[0].assign(weight=1.0)
    usual = smoothed(rows)["estimate"]
    rows.loc[0, ["value", "weight"]] = 3.0 * 365, 1 / 365
    assert smoothed(rows)["estimate"].to_numpy() == approx(usual.to_numpy(), rel=0.2)


def test_in_a_small_cell_one_huge_value_is_luck_and_eight_are_not(rng):
    cells = pd.MultiIndex.from_product([list("abcdefghij"), range(20), list("xyz")]).repeat(8)
    values, first = pd.Series(rng.exponential(size=len(cells)), cells), np.arange(len(cells)) < 8

    def of_first(changed):
        return changed.groupby(level=[0, 1, 2]).heavytail.mean(smooth="all").iloc[0]

    assert of_first(values.mask(np.arange(len(cells)) == 0, 400.0)) < 3  # its mean is 51
    assert of_first(values.mask(first, 50 * rng.uniform(0.5, 1.5, len(cells)))) > 25


def test_a_heavy_tail_in_tiny_cells_is_not_taken_for_their_own_effects(rng, monkeypatch):
    draws = [Model(laws.from_scipy(stats.lognorm(1.6)), 600, RATING, 0.0).draw(rng) for _ in "1234"]

    def error():
        estimates = [smoothed(rows)["estimate"] for rows, _ in draws]
        return np.mean([np.log(one / factors(one.index)).std() for one in estimates])

    found = error()
    monkeypatch.setattr(SparseGroups, "_dispersion_within", SparseGroups._dispersion_of_log)
    assert found < min(0.6, 0.95 * error())  # that of the cell means is 0.85


def test_sparse_cells_that_no_key_explains_keep_their_own_values(rng):
    draw = partial(tables.unexplained, 0.9, 1.5, 40)
    found = score(tables.errors(draw, rng, 2, rivals=False), "all")
    assert max(found["median"], found["RMSE"]) < 1.3
    assert found["coverage"] > 0.85


def test_the_groups_add_up(rows):
    totals, means = smoothed(rows, "sum"), smoothed(rows)
    assert totals["estimate"].sum() == approx(rows["value"].sum())
    assert limits(totals) == approx(limits(means) * means[["n"]].to_numpy())


def test_an_interaction_that_many_values_show_is_kept(rng):
    rows = Model(LOGNORMAL, 40_000, RATING, correlation=0.0).draw(rng)[0]
    pair = (rows["area"] == "B") & (rows["car"] == "C")
    lone = (rows["area"] == "D") & (rows["car"] == "A") & (rows["age"] == 40)
    table = smoothed(rows.assign(value=rows["value"] * (1 + pair + 2 * lone)))
    kept = table["estimate"] / factors(table.index) / LOGNORMAL.mean
    assert kept["B", :, "C"].mean() == approx(2, rel=0.12)
    assert kept["D", 40, "A"] == approx(3, rel=0.25)
    assert kept["B", :, "A"].mean() == approx(1, rel=0.1)


def test_a_heavier_tail_shows_in_its_cells(rng, monkeypatch):
    light = laws.from_scipy(stats.pareto(3))
    rows = Model(light, 30_000, RATING, 0.0, heavier=laws.from_scipy(stats.pareto(2))).draw(rng)[0]

    def heavier():
        estimate = smoothed(rows)["estimate"]
        kept = (estimate / factors(estimate.index)).groupby("area").mean()
        return kept["D"] / kept["A":"C"].mean()

    found = heavier()
    assert found == approx(2 / 1.5, rel=0.06)
    monkeypatch.setattr(several_keys, "_attenuation", lambda *_: (0.0, 0.0))
    assert found > heavier() + 0.005


@pytest.mark.parametrize(("name", "options"), [("mean", {}), ("quantile", {"q": 0.9})])
def test_with_one_key_it_is_smooth_true(name, options, rows):
    ages = rows[["age", "value"]]
    expected = call(ages, name, smooth=True, **options)
    pd.testing.assert_frame_equal(smoothed(ages, name, **options), expected)
    assert limits(smoothed(ages.assign(kind="x"), name, **options)) == approx(limits(expected))


def test_empty_cells_are_predicted_unless_a_level_is_unused(rng):
    rows = Model(LOGNORMAL, 20_000, RATING, correlation=0.0).draw(rng)[0]
    rows = rows[(rows["area"] != "C") | (rows["age"] != 40)]
    rows = rows.astype({"area": "category", "age": "category"})
    rows["car"] = pd.Categorical(rows["car"], list("ABCDEZ"))
    cells = rows.groupby(["area", "age", "car"], observed=False)["value"].heavytail
    table = cells.mean(ci=0.95, smooth="all")
    assert table.xs("Z", level="car")["estimate"].isna().all()
    empty = table.loc[("C", 40), :].drop("Z")
    assert (empty["status"] == "empty").all()
    truth = LOGNORMAL.mean * 1.5 * 0.7 * np.array(RATING["car"])
    assert empty["estimate"].to_numpy() == approx(truth, rel=0.15)
    assert laws.coverage(empty, truth) >= 0.8
    assert (empty["upper"] < 2 * empty["lower"]).all()
    assert cells.sum(smooth="all")["C", 40].fillna(0).eq(0).all()


@pytest.mark.parametrize("factor", [1e-12, 1e12, -1.0])
def test_units_and_signs(factor, rows):
    rows["value"] *= rows["value"] > 2  # so that some cells are sparse
    found = limits(smoothed(rows.assign(value=rows["value"] * factor))) / factor
    assert np.sort(found) == approx(np.sort(limits(smoothed(rows))), rel=1e-4)


def test_both_signs(rows):
    rows["value"] -= 1.5
    table = smoothed(rows)
    truth = factors(table.index) * LOGNORMAL.mean - 1.5
    plain = tables.cell_means(rows)[0]
    assert laws.rmse(table["estimate"], truth) < 0.75 * laws.rmse(plain, truth)
    assert laws.coverage(table, truth) >= 0.88


def test_the_order_of_keys_and_rows_changes_nothing(rows):
    turned = smoothed(rows[["car", "age", "area", "value"]][::-1], dependence=0)
    turned = turned.reorder_levels(["area", "age", "car"]).sort_index()
    assert limits(turned) == approx(limits(smoothed(rows, dependence=0)), rel=1e-4)


def test_bad_cells_do_not_spoil_the_rest(rows):
    cell, usual = rows.groupby(list(RATING)).ngroup(), smoothed(rows)
    rows.loc[cell == 3, "value"] = 1.5
    rows.loc[cell == 50, "value"] = np.nan
    rows.loc[(cell == 70).idxmax(), "value"] = np.inf
    rows.loc[cell == 90, "value"] = 1e99
    with np.errstate(all="raise"):
        table = smoothed(rows)
    assert table["status"].iloc[[50, 70]].tolist() == ["empty", "not_finite"]
    assert table["estimate"].iloc[90] == approx(1e99)
    rest = ~np.isin(np.arange(len(table)), [3, 70, 90])
    assert laws.rmse((table["estimate"] / usual["estimate"])[rest], 1) < 0.1


def test_nested_and_missing_keys(rows):
    rows["region"] = rows["area"].map({"A": "north", "B": "north", "C": "south", "D": "south"})
    rows.loc[::9, "age"] = np.nan
    cells = rows.groupby(["region", "area", "age", "car"], dropna=False)["value"]
    found = cells.heavytail.mean(smooth="all")
    assert found.notna().all()
    assert found @ cells.size() == approx(rows["value"].sum())


@pytest.mark.parametrize("population", [PARETO, LOMAX], ids=["Pareto", "Lomax"])
def test_a_season_cuts_the_error(population, rng):
    values, truth = tables.nightly_job(population, rng)
    with_it, without = (
        values.resample("h").heavytail.mean(ci=0.95, smooth=True, season=one)
        for one in ("1D", None)
    )
    # All hours share the error of the total, which a season cannot lessen.
    errors = [np.log(one["estimate"] / truth) for one in (with_it, without)]
    spreads = [stats.iqr(one) for one in errors]
    assert spreads[0] < 0.7 * spreads[1]
    assert laws.coverage(with_it, truth) >= 0.9
    lengths = [(one["upper"] - one["lower"]).median() for one in (with_it, without)]
    assert lengths[0] < lengths[1]


def test_a_season_follows_the_wall_clock(rng):
    counts = np.full(24 * 10, 60)
    hours = seasons.hourly(0.0, counts // 60, "2025-03-25", "Europe/Berlin").index
    truth = pd.Series(1 + 0.6 * (hours.hour % 2), hours)
    values = LOGNORMAL.draw(rng, counts.sum()) * truth.to_numpy().repeat(60) / LOGNORMAL.mean
    bins = seasons.hourly(values, counts, "2025-03-25", "Europe/Berlin").resample("h")
    assert laws.rmse(bins.heavytail.mean(smooth=True, season="1D") / truth, 1) < 0.07


def test_seasons_as_counts_and_lists(rng):
    values = tables.nightly_job(LOGNORMAL, rng, days=15, size=30)[0]

    def found(groups, season):
        return groups.heavytail.mean(smooth=True, season=season).to_numpy()

    bins, numbered = values.resample("h"), values.groupby(np.arange(len(values)) // 30)
    daily = silently(lambda: found(bins, "1D"))
    assert found(bins, 24) == approx(daily)
    assert found(numbered, 24) == approx(daily)
    assert found(bins, ["1D", "7D"]) == approx(daily, rel=0.2)
    with_warning("fewer than 2 cycles", lambda: found(bins, "14D"))
    with pytest.raises(TypeError, match="as a number of groups"):
        found(numbered, "1D")
    with pytest.raises(ValueError, match="Add smooth=True"):
        bins.heavytail.mean(season="1D")
    with pytest.raises(ValueError, match="'all' to learn along all keys"):
        bins.heavytail.mean(smooth="every")
