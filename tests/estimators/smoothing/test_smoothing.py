"""Smoothed means: their errors and limits, real jumps, and data that might break them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, stats

from tailaccessor.core.results import Result
from tailaccessor.engine.across_groups import postprocess
from tailaccessor.estimators.quantities.means import group_stats
from tailaccessor.estimators.smoothing import intervals, model
from tailaccessor.estimators.smoothing.neighbours import Prediction
from tailaccessor.samples.sample import Sample
from tests.checks import assert_interval, limits, silently
from tests.simulation import laws, real_groups, recording, scenes
from tests.simulation.real_groups import JUMPS, errors, labelled, score

SMOOTH = {"ci": 0.95, "smooth": True}
LOGNORMAL = laws.from_scipy(stats.lognorm(1.2))


@pytest.fixture
def runs(rng):
    level = 1 + 0.5 * np.sin(np.arange(40) / 6)
    return laws.columns(LOGNORMAL.draw(rng, (40, 200)) * level[:, None])


@pytest.mark.slow
def test_the_nine_real_scenes(data, rng):
    tables = [errors(one.draw, rng, 800 // len(one.parts)) for one in real_groups.nine().values()]
    ours, capped = (
        pd.DataFrame(score(one, name) for one in tables) for name in ("smooth", "capped")
    )
    assert laws.geometric_mean(ours["median"]) < min(0.72, laws.geometric_mean(capped["median"]))
    assert laws.geometric_mean(ours["RMSE"]) < min(0.6, laws.geometric_mean(capped["RMSE"]))
    assert ours["RMSE"].max() < 1.3
    assert ours["coverage"].min() >= 0.9
    assert laws.geometric_mean(ours["length"]) < 0.8


@pytest.mark.slow
def test_real_years_lend_each_other_much_and_unlike_states_little(rng):
    shipped = real_groups.shipped()
    years, states = (
        score(errors(shipped[f"murders by {name}"].draw, rng, 15), "smooth")
        for name in ("year", "state")
    )
    assert max(years["median"], years["RMSE"]) < 0.55
    assert states["median"] < 1.35
    assert min(years["coverage"], states["coverage"]) >= 0.9


@pytest.mark.parametrize("name", ["Pareto 1.5", "lognormal, sigma 2"])
@pytest.mark.slow
def test_unrelated_scales_still_lend_the_weight_of_their_tails(name, rng):
    table = errors(labelled(scenes.simulated()[name], 100, 300), rng, 10)
    ours, borrowed = score(table, "smooth"), score(table, "borrow")
    assert ours["median"] < 0.9 * borrowed["median"]
    assert ours["coverage"] >= 0.92
    assert ours["length"] < 1.1 * borrowed["length"]


@pytest.mark.parametrize(("groups", "calls"), [(5, 60), (100, 5)])
@pytest.mark.slow
def test_light_tails_lose_next_to_nothing(groups, calls, rng):
    scene = scenes.scaled(laws.LAWS["exponential"])
    found = score(errors(labelled(scene, groups, 100), rng, calls), "smooth")
    assert found["RMSE"] < 1.1
    assert found["coverage"] >= 0.92
    assert found["length"] < 1.4


@pytest.mark.parametrize("name", scenes.AWKWARD)
@pytest.mark.slow
def test_awkward_data(name, rng):
    table = errors(labelled(scenes.AWKWARD[name], 100, 300), rng, 4)
    found = score(table, "smooth")
    assert found["median"] < 1.1
    # With three values to a group, the real coverage is about 0.91.
    assert found["coverage"] >= (0.86 if name == "99% zeros" else 0.92)
    assert found["length"] < 1.4
    assert name == "two tails" or table["smooth lower"].min() >= -1


def test_a_real_jump_is_kept_and_spares_its_neighbours(rng):
    table = errors(real_groups.day(LOGNORMAL, 3), rng, 12)
    assert table.loc[JUMPS, "smooth"].median() > -0.1
    assert score(table.loc[JUMPS], "smooth")["coverage"] >= 0.8
    at_jumps = table.loc[[jump + side for jump in JUMPS for side in (-1, 1)]]
    assert abs(at_jumps["smooth"].median()) < 0.04
    assert score(table.drop(JUMPS), "smooth")["median"] < 0.45


def test_only_labels_with_an_order_have_neighbours(rng):
    values, truth = real_groups.day(LOGNORMAL)(rng)

    def error(labels):
        found = values.groupby(labels[values.index], sort=False).heavytail.mean(smooth=True)
        return laws.rmse(found.to_numpy() / truth.to_numpy(), 1)

    numbers = np.arange(144)
    assert error(numbers) < 0.6 * error(np.char.add("w", numbers.astype(str)))
    assert error(numbers) < 0.6 * error(rng.permutation(numbers))


@pytest.mark.slow
def test_dependence_widens_the_limits(rng):
    level, tables = rng.lognormal(0, 0.5, (5, 60, 1)), {0: [], "auto": []}
    for scale in level:
        values = laws.repeating(rng.exponential(size=(60, 1000)), 0.2, rng) * scale
        for dependence, found in tables.items():
            table = laws.columns(values).heavytail.mean(dependence=dependence, **SMOOTH)
            found.append(table.iloc[:, :3] / scale)
    assert_interval(pd.concat(tables["auto"]), 1, covers=0.9)
    assert laws.coverage(pd.concat(tables[0]), 1) < 0.75


def test_groups_add_up_and_short_ones_are_smoothed_too(runs):
    runs = runs.where(np.arange(200)[:, None] < np.resize([200, 1, 60, 0, 4], 40))
    table = runs.heavytail.mean(**SMOOTH)
    borrowed = runs.heavytail.mean(ci=0.95, borrow=True)
    assert (table["estimate"] * table["n"]).sum() == approx(runs.sum().sum(), rel=1e-12)
    assert table.iloc[:, 3:].equals(borrowed.iloc[:, 3:])
    assert (np.isfinite(limits(table)).all(axis=1) == (table["n"] > 0)).all()
    assert np.log(table["estimate"][1::5]).std() < 0.7
    totals = runs.heavytail.sum(**SMOOTH)
    assert limits(totals) == approx(limits(table) * table[["n"]].to_numpy(), nan_ok=True)


@pytest.mark.parametrize("groups", [1, 2, 4])
def test_too_few_groups_only_borrow(groups, runs):
    runs = runs.iloc[:, :groups].assign(empty=np.nan, constant=1.0, zero=0.0)
    assert runs.heavytail.mean(**SMOOTH).equals(runs.heavytail.mean(ci=0.95, borrow=True))


def test_units_signs_the_order_of_groups_and_the_level_do_not_matter(runs):
    table = limits(silently(lambda: runs.heavytail.mean(**SMOOTH)))
    for factor in (1e-12, 1e12):
        assert limits((runs * factor).heavytail.mean(**SMOOTH)) / factor == approx(table, rel=1e-5)
    assert limits((-runs).heavytail.mean(**SMOOTH)) == approx(-table[:, [0, 2, 1]])
    assert limits(runs.sample(frac=1, axis=1).heavytail.mean(**SMOOTH).sort_index()) == approx(
        table
    )
    assert runs.heavytail.mean(smooth=True).to_numpy() == approx(table[:, 0])
    with np.errstate(all="raise"):
        assert limits(runs.heavytail.mean(ci=0.5, smooth=True))[:, 0] == approx(table[:, 0])


@pytest.mark.parametrize("outlier", [1e5, 1e9, 1e30, 1e99, 1e308, -1e9, np.inf])
def test_an_outlier_value_stays_with_its_group(outlier, runs):
    before = runs.heavytail.mean(**SMOOTH)
    runs.iloc[0, 20] = outlier
    after = runs.heavytail.mean(**SMOOTH)
    assert after["estimate"][20] == approx(
        outlier / 200 if outlier < np.inf else np.nan, 0.2, nan_ok=True
    )
    assert limits(after.drop(20)) == approx(limits(before.drop(20)), rel=0.25)


def test_precise_groups_and_wild_ones_leave_each_other_alone(rng):
    values = rng.pareto(1.5, (12, 300)) + 1e4 * (np.arange(12) % 3 > 0)[:, None]
    found = laws.columns(values).heavytail.mean(smooth=True)
    assert found.sum() == approx(values.mean(axis=1).sum(), rel=1e-12)
    assert np.abs(found - values.mean(axis=1)).max() < np.ptp(values % 1e4) / 100
    assert (found > 0.5).all()


def test_a_body_that_says_nothing_cannot_push_a_mean_far_past_all_evidence(rng):
    values = rng.exponential(size=(40, 200)) * (rng.random((40, 200)) < 0.25)
    values[20] = np.r_[4, 0.02, np.zeros(14), np.full(184, np.nan)]  # its mean is the usual 1/4
    assert laws.columns(values).heavytail.mean(smooth=True)[20] < 0.8


def test_constant_groups_stay_and_zeros_allow_for_0(runs):
    runs[10], runs[20] = 7.0, 0.0
    table = runs.heavytail.mean(**SMOOTH)
    assert limits(table.loc[10]) == approx([7, 7, 7], rel=0.04)
    assert table["lower"][20] == 0
    assert 0 < table["estimate"][20] < table["upper"][20] < 0.3


@pytest.mark.parametrize("share", [0.03, 0.5, 0.97])
def test_shares_stay_shares(share, rng):
    table = laws.columns(rng.random((50, 60)) < share).heavytail.mean(cap=1, floor=0, **SMOOTH)
    assert ((limits(table) >= 0) & (limits(table) <= 1)).all()
    assert laws.coverage(table, share) >= 0.9


def test_counts_are_copies_and_weights_are_units(runs, rng):
    frame = runs.melt().assign(counts=rng.integers(0, 3, runs.size), equal=2.0)

    def smoothed(frame, **options):
        return limits(frame.groupby("variable")["value"].heavytail.mean(**SMOOTH, **options))

    repeated = frame.loc[frame.index.repeat(frame["counts"])]
    assert smoothed(frame, counts="counts") == approx(smoothed(repeated), rel=1e-4)
    assert smoothed(frame, weights="equal") == approx(smoothed(frame))
    totals = frame.groupby("variable")["value"].heavytail.sum(weights="counts", smooth=True)
    assert totals.sum() == approx(frame["value"] @ frame["counts"])
    capped = runs.heavytail.mean(cap=10, smooth=True)
    assert capped.sum() == approx(runs.clip(upper=10).mean().sum())


@pytest.mark.parametrize("way", recording.WAYS)
@pytest.mark.slow
def test_recorded_data(way, rng):
    law, tables = stats.lomax(2.5), []
    for scale in rng.lognormal(0, 0.3, (5, 40)):
        frame = recording.WAYS[way](law, rng, 40, 200)
        groups = (frame["value"] * scale[frame["run"]]).groupby(frame["run"])
        options = {name: frame[name] for name in recording.options(frame)}
        tables.append(groups.heavytail.mean(**SMOOTH, **options).iloc[:, :3] / scale[:, None])
    assert_interval(pd.concat(tables), law.mean(), covers=0.9, length=2.6)


def test_the_bodys_error_is_its_real_spread(rng):
    values = rng.lognormal(size=(3000, 400))
    with np.errstate(all="ignore"):
        found = group_stats.of_mean(Result(), Sample(values), 1.0, *[values.mean(axis=1)] * 2)
    cap = -np.sort(-values)[:, [80]]
    assert found.body == approx(np.minimum(values, cap).mean(axis=1))
    # The estimate runs about 6% high here, and the spread of 3000 bodies is known to 1.3%.
    assert 0.99 < np.median(found.body_se) / found.body.std() < 1.13
    slope = np.polyfit(found.body, values.mean(axis=1), 1)[0]
    assert np.median(found.slope_on_body) == approx(slope, rel=0.1)


@pytest.mark.parametrize("observed", [0.3, 2.0, 9.0])
def test_a_groups_posterior_is_the_integral(observed):
    prior, noise = stats.t(4, 0.1, np.sqrt(0.2 / 2)), 0.5
    grid = np.linspace(-10, 20, 60_001)
    density = prior.pdf(grid) * stats.norm.pdf(observed, grid, np.sqrt(noise))
    density /= integrate.trapezoid(density, grid)
    mean = integrate.trapezoid(grid * density, grid)
    found = model.student_update(np.array(observed), noise, Prediction(0.1, prior.var()), 4)
    assert found == approx(
        (mean, integrate.trapezoid((grid - mean) ** 2 * density, grid)), rel=0.01
    )


@pytest.mark.parametrize(
    ("term", "times"), [("statistic_se", 5), ("common_error_down", 15), ("common_error_up", 15)]
)
def test_each_error_reaches_the_limits(term, times, rng, monkeypatch):
    runs = laws.columns(scenes.scaled(LOGNORMAL)(rng, 40, 200)[0])

    def arms():
        estimate, lower, upper = np.log(limits(runs.heavytail.mean(**SMOOTH))).T
        return np.median([estimate - lower, upper - estimate], axis=1)

    def with_more(groups, *others):
        return intervals.smooth(replace(groups, **{term: times * getattr(groups, term)}), *others)

    before = arms()
    monkeypatch.setattr(postprocess, "smooth", with_more)
    assert (
        (arms() > 1.2 * before) == [term != "common_error_up", term != "common_error_down"]
    ).all()
