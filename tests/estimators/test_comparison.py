import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.benchmarks import laws


def experiments(rng, sizes, lift, law):
    arm = np.repeat(["A", "B"], sizes)
    values = law.draw(rng, (400, len(arm))) * np.where(arm == "B", lift, 1)
    runs = xr.DataArray(values, {"arm": ("unit", arm)}, ["run", "unit"])
    return runs.groupby("arm").heavytail.compare(baseline="A").sel(arm="B")


@pytest.mark.parametrize("sizes", [(2000, 2000), (400, 3600)])
@pytest.mark.parametrize("name", ["Pareto 1.5", "Weibull 0.5"])
def test_false_alarms(sizes, name, rng):
    assert laws.coverage(experiments(rng, sizes, 1, laws.LAWS[name]), 0) >= 0.94


def test_ratio_covers_and_finds_a_lift(rng):
    table = experiments(rng, (2000, 2000), 1.2, laws.LAWS["exponential"])
    assert 0.92 < ((table["ratio_lower"] < 1.2) & (table["ratio_upper"] > 1.2)).mean() < 0.99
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
    assert result.index.tolist() == ["A", "C"]
    assert result.loc["C", ["estimate", "lower", "ratio"]].tolist() == pytest.approx(
        [gap, gap - down, arm["estimate"] / base["estimate"]]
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
