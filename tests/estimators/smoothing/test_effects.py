"""``effects``: their errors and limits beside a GLM's, and the tables that trouble a GLM."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from tailaccessor.estimators.smoothing import crossed, effects, several_keys
from tests.checks import assert_interval, limits, silently
from tests.simulation import laws, tables
from tests.simulation.tables import LOMAX, PARETO, RATING, Model, call

LOGNORMAL = laws.from_scipy(stats.lognorm(1.0))
MODEL = Model(LOGNORMAL, 6000, RATING)
FIRST = MODEL.baseline


@pytest.fixture
def rows(rng):
    return MODEL.draw(rng)[0]


def test_the_table(rows):
    before = rows.copy()
    table = call(rows, "effects")
    pd.testing.assert_frame_equal(rows, before)
    assert table.index.names == ["key", "level"]
    assert list(table) == ["estimate", "lower", "upper", "n", "status"]
    assert (table["status"] == "ok").all()
    for key in RATING:
        counts = rows[key].value_counts().sort_index()
        assert table.loc[key, "n"].to_dict() == counts.to_dict()
        assert limits(table.loc[key, counts.idxmax()]).tolist() == [1, 1, 1]


def test_another_baseline_divides_the_effects(rows):
    one, other = (
        call(rows, "effects", baseline={"area": area}).loc["area", "estimate"] for area in "AC"
    )
    assert other.to_numpy() == approx((one / one["C"]).to_numpy())


@pytest.mark.slow
@pytest.mark.parametrize("population", [PARETO, LOMAX], ids=["Pareto", "Lomax"])
def test_keys_that_go_together_at_the_index_1_6(population, rng):
    found = tables.effect_errors(Model(population, 10_000, RATING).draw, FIRST, rng, 40)
    ours, rival = found["ours"], found["GLM"]
    assert ours["estimate"].groupby(level=[0, 1]).mean().abs().max() < 0.07
    assert laws.rmse(ours["estimate"], 0) < 0.6 * laws.rmse(rival["estimate"], 0)
    assert_interval(ours, 0, covers=0.9, length=1.7)


@pytest.mark.parametrize("nonzero", [1.0, 0.05])
def test_coverage_and_width(nonzero, rng):
    model = Model(LOGNORMAL, int(3000 / nonzero), RATING, nonzero=nonzero)
    ours = tables.effect_errors(model.draw, FIRST, rng, 10, rival=False)["ours"]
    assert_interval(ours, 0, covers=0.85, length=1.9)


def test_two_by_two_cells_are_neither_shrunk_nor_vague(rng):
    model = Model(LOGNORMAL, 100_000, {"area": [1, 1.5], "car": [1, 0.8]})
    rows, truth = model.draw(rng)
    table = call(rows, "effects", baseline=model.baseline).loc[truth.index]
    assert table["estimate"].to_numpy() == approx(truth.to_numpy(), rel=0.03)
    assert (table["upper"] / table["lower"]).between(1.02, 1.08).all()


@pytest.mark.parametrize("room", [400, 10], ids=["together", "in blocks"])
def test_a_town_does_not_lend_its_effect_to_age(room, rng, monkeypatch):
    monkeypatch.setattr(crossed, "_MOST_JOINT", room)
    town = rng.integers(40, size=100_000)
    age = np.where(rng.random(len(town)) < 0.1 + town / 50, "old", "young")
    rows = pd.DataFrame({"town": town.astype(str), "age": age})
    rows["value"] = rng.gamma(4, np.exp(town / 30))
    assert np.divide(*rows.groupby("age")["value"].mean()) > 1.3
    table = call(rows, "effects", baseline={"town": "0", "age": "young"})
    assert table.loc[("age", "old"), "estimate"] == approx(1, abs=0.02)
    assert table.loc[("town", "30"), "estimate"] == approx(np.e, rel=0.07)


def test_a_heavier_tail_counts_and_each_term_of_its_error_widens(rng, monkeypatch):
    light, heavy = (laws.from_scipy(stats.pareto(index)) for index in (3, 1.8))
    rows, truth = Model(light, 30_000, RATING, heavier=heavy).draw(rng)

    def found():
        estimate, lower, upper = limits(call(rows, "effects", baseline=FIRST).loc["area", "D"])
        return estimate, np.log(estimate / lower), np.log(upper / estimate)

    estimate, down, up = found()
    assert estimate == approx(truth["area", "D"], rel=0.1)  # the medians' ratio is 22% lower
    monkeypatch.setattr(effects, "_UNSEEN_SHARE", 0.0)
    assert up > 1.1 * down
    assert found() == approx((estimate, down, down))
    fitted = several_keys._attenuation
    monkeypatch.setattr(several_keys, "_attenuation", lambda *given: (fitted(*given)[0], 0.0))
    assert found()[1] < 0.98 * down


def test_buckets_widen_the_limits(rows, monkeypatch):
    edges = np.r_[0, 2.0 ** np.arange(-2, 12, 2)]
    buckets = rows.groupby([*RATING, pd.cut(rows["value"], edges)], observed=False).size()
    buckets = buckets.rename("count").reset_index()

    def widths():
        table = buckets.groupby(list(RATING)).heavytail.effects("value", counts="count")
        return np.log(table["upper"] / table["lower"]).sum()

    usual = widths()
    monkeypatch.setattr(effects, "_with_binning_error", lambda errors, *_: errors)
    assert 0 < widths() < 0.98 * usual


def test_one_key_gives_the_ratios_of_the_smoothed_means(rows):
    ages = rows[["age", "value"]]
    means, table = call(ages, "mean", smooth=True), call(ages, "effects", baseline={"age": 20})
    first, last = means.loc[20], means.loc[70]
    up = np.hypot(*np.log([last["upper"] / last["estimate"], first["estimate"] / first["lower"]]))
    ratio = last["estimate"] / first["estimate"]
    assert limits(table.loc["age", 70])[[0, 2]] == approx([ratio, ratio * np.exp(up)])


def test_a_level_without_claims_is_finite_and_no_default_baseline(rng):
    rows = Model(LOGNORMAL, 20_000, RATING, nonzero=0.1).draw(rng)[0]
    unclaimed = rows[:8000].assign(area="none", value=0.0)
    table = call(pd.concat([rows, unclaimed], ignore_index=True), "effects")
    none = table.loc["area", "none"]
    assert none["lower"] == 0 < none["estimate"] < none["upper"] < 0.5
    assert none["status"] == "too_few"
    assert table.drop(("area", "none"))["estimate"].between(0.3, 3).all()


def test_weights_choose_the_baseline_and_scale_out(rows):
    rows["weight"] = np.where(rows["area"] == "C", 2.0, 1.0)
    table = call(rows, "effects")
    assert table.loc[("area", "C"), "upper"] == 1
    scaled = rows.assign(weight=rows["weight"] * 365, value=rows["value"] * -1e9)
    assert limits(call(scaled, "effects")) == approx(limits(table), rel=1e-4)


def test_unused_missing_and_nested_levels(rows):
    rows["region"] = rows["area"].map({"A": "north", "B": "north", "C": "south", "D": "south"})
    rows["car"] = pd.Categorical(rows["car"], list("ABCDEZ"))
    rows.loc[::9, "age"] = np.nan
    cells = rows.groupby(["region", *RATING], dropna=False, observed=False)["value"]
    table = cells.heavytail.effects(baseline=FIRST | {"region": "north"})
    assert table.loc[("car", "Z"), "status"] == "empty"
    assert table["estimate"].isna().sum() == 1
    assert len(table.loc["age"]) == 7
    together = table.loc[("region", "south"), "estimate"] * table.loc[("area", "C"), "estimate"]
    assert together == approx(1.5, rel=0.25)


def test_constant_values_are_said_to_give_nothing(rows):
    with pytest.warns(Warning, match="could not be estimated"):
        table = call(rows.assign(value=1.0), "effects")
    assert table["estimate"].notna().sum() == 3
    silently(lambda: call(rows[["area", "car", "value"]], "effects"))


def test_an_infinite_value_marks_its_levels(rows):
    rows.loc[0, "value"] = np.inf
    table = call(rows, "effects")
    assert list(table.index[table["status"] == "not_finite"]) == list(
        rows.loc[0, [*RATING]].items()
    )
    assert table["estimate"].between(0.3, 3).all()


@pytest.mark.parametrize(
    ("change", "options", "error", "message"),
    [
        ({"value": lambda one: one["value"] - 1}, {}, ValueError, "both signs"),
        ({"zone": lambda one: one["area"] + "!"}, {}, ValueError, "'area' and 'zone' split"),
        ({}, {"baseline": {"town": "A"}}, ValueError, "the keys are"),
        ({}, {"baseline": {"area": "Z"}}, ValueError, "not a level that has values"),
        ({}, {"baseline": "A"}, TypeError, "must map keys to levels"),
    ],
)
def test_what_is_refused(change, options, error, message, rows):
    with pytest.raises(error, match=message):
        call(rows.assign(**change), "effects", **options)


def test_it_needs_groups(rows):
    with pytest.raises((TypeError, ValueError), match=r"effects\(\).*groups"):
        rows["value"].heavytail.effects()


@pytest.mark.slow
def test_the_belgian_policies_agree_with_a_tweedie_glm(data):
    policies = tables.belgian_policies()
    rows = policies[["coverage", "fuel", "sex"]].assign(
        bonus_malus=policies["bonus_malus"].clip(upper=12) // 4,
        value=policies["amount_eur"] / policies["exposure"],
        weight=policies["exposure"],
    )
    ours = call(rows, "effects")
    rival = tables.Glm(rows, dict(ours.index[ours["lower"] == ours["upper"]].tolist())).effects
    ours = ours.loc[rival.index]
    assert ours["estimate"].between(rival["lower"], rival["upper"]).all()
    assert ours.loc[("bonus_malus", 3), "lower"] > 1.5
