import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from tailaccessor import heavytail
from tests.checks import assert_interval, limits
from tests.simulation import laws


@pytest.mark.parametrize("interval", ["bootstrap", "subsample"])
@pytest.mark.slow
def test_resampling_in_blocks(interval, rng):
    runs = laws.columns(laws.dependent_series(rng, 300, 2000)["MA(3)"])
    blocks, single = (
        runs.heavytail.mean(ci=0.95, interval=interval, dependence=lag, method="sample")
        for lag in (3, 0)
    )
    assert_interval(blocks, 3, covers=0.85)
    assert laws.coverage(single, 3) < laws.coverage(blocks, 3) - 0.08


def test_rng_seeds_the_resampling(pareto):
    first, again, other = (
        pareto.heavytail.mean(ci=0.9, interval="bootstrap", rng=seed)["upper"]
        for seed in (1, np.random.default_rng(1), 2)
    )
    assert first == again != other


@pytest.mark.parametrize("interval", ["bootstrap", "subsample"])
def test_resampled_limits_are_those_of_a_plain_loop(interval, rng):
    runs = rng.exponential(size=(10, 36))
    ratios = []
    for seed, values in enumerate(runs):
        draws = np.array(
            [rng.choice(values, 6, replace=interval == "bootstrap") for _ in range(2000)]
        )
        pivots = stats.ttest_1samp(draws, values.mean(), axis=1).statistic
        pivots /= np.sqrt(1 - 6 / 36) if interval == "subsample" else 1
        arms = -np.quantile(pivots, [0.8, 0.2]) * stats.sem(values)
        found = heavytail(values).mean(method="sample", ci=0.6, interval=interval, rng=seed)
        ratios.append((limits(found)[1:] - values.mean()) / arms)
    assert np.mean(ratios, axis=0) == approx([1, 1], abs=0.09)
    assert np.mean(ratios) == approx(1, abs=0.055)


@pytest.mark.parametrize("theta", [1, 0.5])
@pytest.mark.slow
def test_the_bootstrap_of_the_modelled_mean(theta, rng):
    runs = laws.columns(laws.repeating(1 + rng.pareto(3, (70, 600)), theta, rng))
    options = {"ci": 0.95, "interval": "refit", "dependence": "auto"}
    table = runs.heavytail.mean(**options)
    assert_interval(table, 1.5, covers=0.72)
    assert runs[3].heavytail.mean(**options)["upper"] == table["upper"][3]


def test_it_is_a_plain_loop_over_resamples(rng):
    values = 1 + rng.pareto(3, 500)
    resamples = pd.DataFrame(rng.choice(values, (500, 4000))).heavytail.pot_mean(k=60)
    found = heavytail(values).pot_mean(k=60, ci=0.8, interval="refit")
    ends = resamples.quantile([0.1, 0.9]).to_numpy()
    assert found[["lower", "upper"]].tolist() == pytest.approx(ends, abs=0.15 * np.ptp(ends))
