import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from tests.checks import assert_interval, limits, limits_of
from tests.simulation import laws, recording


def experiments(rng, sizes, lift, law, **options):
    arm = np.repeat(["A", "B"], sizes)
    values = law.draw(rng, (400, len(arm))) * np.where(arm == "B", lift, 1)
    runs = xr.DataArray(values, {"arm": ("unit", arm)}, ["run", "unit"])
    return runs.groupby("arm").heavytail.compare(baseline="A", **options).sel(arm="B")


@pytest.mark.parametrize("sizes", [(2000, 2000), (400, 3600)])
@pytest.mark.parametrize("name", ["Pareto 1.5", "Weibull 0.5"])
def test_false_alarms(sizes, name, rng):
    table = experiments(rng, sizes, 1, laws.LAWS[name])
    assert_interval(table, 0, covers=0.94, length=3.5, finite=0.1)


def test_ratio_covers_and_finds_a_lift(rng):
    table = experiments(rng, (2000, 2000), 1.2, laws.LAWS["exponential"])
    assert_interval(limits_of(table, "ratio"), 1.2, covers=0.92)
    assert (table["lower"] > 0).mean() > 0.95


@pytest.fixture
def trial(rng):
    return pd.DataFrame(
        {
            "arm": np.tile(["A", "B", "C"], 2000),
            "spend": rng.pareto(3, 6000),
            "wait": rng.pareto(4, 6000),
        }
    )


def test_limits_add_the_arms_errors_in_squares(trial):
    groups = trial.groupby("arm")["spend"].heavytail
    means, result = groups.mean(ci=0.9, cap=50), groups.compare(baseline="B", ci=0.9, cap=50)
    arm, base = means.loc["C"], means.loc["B"]
    gap = arm["estimate"] - base["estimate"]
    down = np.hypot(arm["estimate"] - arm["lower"], base["upper"] - base["estimate"])
    up = np.hypot(arm["upper"] - arm["estimate"], base["estimate"] - base["lower"])
    arm, base = np.log(limits(arm)), np.log(limits(base))
    ratio_down = np.hypot(arm[0] - arm[1], base[2] - base[0])
    ratio_up = np.hypot(arm[2] - arm[0], base[0] - base[1])
    assert result.index.tolist() == ["A", "C"]
    assert limits(result.loc["C"]) == pytest.approx([gap, gap - down, gap + up])
    assert result.loc["C", ["ratio", "ratio_lower", "ratio_upper"]].tolist() == pytest.approx(
        np.exp(arm[0] - base[0] + np.array([0, -ratio_down, ratio_up]))
    )


def test_frames_and_durations(trial):
    whole = trial.groupby("arm").heavytail.compare(xi="pooled")
    pd.testing.assert_frame_equal(
        whole["wait"], trial.groupby("arm")["wait"].heavytail.compare(xi="pooled")
    )
    timed = (
        pd.to_timedelta(trial["wait"], unit="s")
        .groupby(trial["arm"])
        .heavytail.compare(xi="pooled")
    )
    np.testing.assert_allclose(timed["upper"].dt.total_seconds(), whole["wait", "upper"], atol=1e-5)
    np.testing.assert_allclose(timed["ratio"], whole["wait", "ratio"], rtol=1e-5)


def test_mistakes(trial):
    with pytest.raises(ValueError, match="not one of the groups"):
        trial.groupby("arm")["spend"].heavytail.compare(baseline="Z")
    with pytest.raises(TypeError, match="works on groups"):
        trial["spend"].heavytail.compare()


@pytest.mark.parametrize("sizes", [(2000, 2000), (3600, 400)])
@pytest.mark.slow
def test_a_shared_tail_keeps_its_level(sizes, rng):
    table = xr.concat([experiments(rng, sizes, 1, laws.PARETO, borrow=True) for _ in "abc"], "run")
    assert 0.028 < (table["pvalue"] < 0.05).mean() < 0.075
    assert_interval(table, 0, covers=0.93, finite=0.7)


@pytest.mark.parametrize("lift", [1.1, 2])
def test_a_shared_tail_covers_the_difference_and_the_ratio(lift, rng):
    table = experiments(rng, (3000, 3000), lift, laws.PARETO, borrow=True)
    assert_interval(table, 3 * (lift - 1), covers=0.92, length=2)
    assert_interval(limits_of(table, "ratio"), lift, covers=0.91)


def test_a_shared_tail_has_more_power_than_welchs_test(rng):
    table = experiments(rng, (5000, 5000), 1.1, laws.PARETO, borrow=True)
    control, treated = laws.PARETO.draw(rng, (2, 400, 5000))
    welch = stats.ttest_ind(control, 1.1 * treated, axis=1, equal_var=False).pvalue
    assert (table["pvalue"] < 0.05).mean() > 1.4 * (welch < 0.05).mean()


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_without_a_tail_it_is_the_t_test(alternative, rng):
    frame = pd.DataFrame({"arm": np.tile(["A", "B"], 300), "v": rng.integers(0, 4, 600)})
    groups = frame.groupby("arm")["v"]
    found = groups.heavytail.compare(borrow=True, alternative=alternative).loc["B"]
    test = stats.ttest_ind(groups.get_group("B"), groups.get_group("A"), alternative=alternative)
    assert found["pvalue"] == pytest.approx(test.pvalue)
    assert [found["lower"], found["upper"]] == pytest.approx(test.confidence_interval(), abs=1e-3)


def test_a_bad_arm_spoils_only_its_own_row(trial):
    sound = trial.groupby("arm")["spend"].heavytail.compare(borrow=True)
    extra = pd.DataFrame({"arm": ["D"] * 3 + ["E"] * 50, "spend": [1.0] * 52 + [np.inf]})
    table = pd.concat([trial, extra]).groupby("arm")["spend"].heavytail.compare(borrow=True)
    assert table["status"][-2:].tolist() == ["too_few", "not_finite"]
    assert table["pvalue"][-2:].isna().all()
    pd.testing.assert_frame_equal(table[:2], sound)


def test_a_shared_tail_of_durations_and_without_an_index(trial):
    plain = trial.groupby("arm")["wait"].heavytail.compare(borrow=True)
    flat = trial.groupby("arm", as_index=False)["wait"].heavytail.compare(borrow=True)
    assert limits(flat) == pytest.approx(limits(plain))
    waits = pd.to_timedelta(trial["wait"], unit="s").groupby(trial["arm"])
    timed = waits.heavytail.compare(borrow=True)
    np.testing.assert_allclose(timed["upper"].dt.total_seconds(), plain["upper"], atol=1e-5)


def test_sample_size_of_a_light_tail_is_the_textbooks(rng):
    past = pd.Series(rng.exponential(size=200_000))
    z = stats.norm.ppf(0.995) + stats.norm.ppf(0.9)
    expected = z**2 * (1 + 1.1**2) / 0.1**2
    assert past.heavytail.sample_size(0.1, power=0.9, alpha=0.01) == pytest.approx(
        expected, rel=0.04
    )


def test_a_test_of_that_size_has_the_power(rng):
    size = int(
        laws.columns(laws.PARETO.draw(rng, (15, 30_000))).heavytail.sample_size(0.2).median()
    )
    table = experiments(rng, (size, size), 1.2, laws.PARETO, borrow=True)
    assert 0.7 < (table["pvalue"] < 0.05).mean() < 0.92


@pytest.mark.parametrize("borrow", [False, True])
def test_counts_are_copies_and_equal_weights_change_nothing(borrow, trial, rng):
    def compare(frame, **options):
        table = frame.groupby("arm")["spend"].heavytail.compare(borrow=borrow, **options)
        return table.drop(columns="status").to_numpy(float)

    trial = trial.assign(users=rng.integers(0, 4, 6000), equal=3.0)
    repeated = trial.loc[trial.index.repeat(trial["users"])]
    assert compare(trial, counts="users") == pytest.approx(compare(repeated), rel=1e-5)
    assert compare(trial, weights="equal") == pytest.approx(compare(trial))


@pytest.mark.parametrize("way", ["log that keeps large values", "weights unrelated to the values"])
@pytest.mark.parametrize("lift", [1, 1.3])
@pytest.mark.slow
def test_weighted_arms(way, lift, rng):
    law = stats.lomax(2.5)
    frame = recording.WAYS[way](law, rng, 800, 500)
    frame = frame.assign(arm=frame["run"] % 2, run=frame["run"] // 2)
    frame["value"] *= lift ** frame["arm"]
    arms = frame.groupby(["run", "arm"])["value"].heavytail
    table = arms.compare(level="arm", weights="weights", borrow=True)
    assert_interval(table, (lift - 1) * law.mean(), covers=0.91, length=1.4)
    assert_interval(limits_of(table, "ratio"), lift, covers=0.91, length=1.4)
    assert lift > 1 or 0.015 < (table["pvalue"] < 0.05).mean() < 0.09
