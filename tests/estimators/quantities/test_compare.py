import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.benchmarks import laws
from tests.checks import assert_interval, limits, limits_of


def experiments(rng, sizes, lift, law):
    arm = np.repeat(["A", "B"], sizes)
    values = law.draw(rng, (400, len(arm))) * np.where(arm == "B", lift, 1)
    runs = xr.DataArray(values, {"arm": ("unit", arm)}, ["run", "unit"])
    return runs.groupby("arm").heavytail.compare(baseline="A").sel(arm="B")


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
