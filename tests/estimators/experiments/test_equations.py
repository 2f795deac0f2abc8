"""Comparisons with a shared tail, against plain versions of their equations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import stats

from tests.oracles import gpd_fit


def quantiles_of(law, n, rng):
    """Jittered quantiles in a random order, so that no seed gives an outlier."""
    return rng.permutation(law.ppf((np.arange(n) + rng.uniform(0.1, 0.9, n)) / n))


def replace_excesses(values, k):
    """Return the replaced values, which of them were excesses, and the regression."""
    threshold = np.sort(values)[-k - 1]
    beyond = values > threshold
    y = values[beyond] - threshold
    shape, scale = gpd_fit(y)[:2]
    line = sm.OLS(y, sm.add_constant(y / (scale / shape + y))).fit(cov_type="HC0")
    replaced = values.copy()
    replaced[beyond] = threshold + line.fittedvalues
    return replaced, beyond, line


@pytest.mark.parametrize("ci", [0.8, 0.95])
def test_it_is_students_test_of_the_replaced_values(ci, rng):
    sizes, law = (1500, 2500), stats.lomax(2.5)
    values = np.r_[1.3 * quantiles_of(law, sizes[0], rng), quantiles_of(law, sizes[1], rng)]
    in_arm = np.arange(4000) < sizes[0]
    grouped = pd.Series(values).groupby(np.where(in_arm, "b", "a"))
    found = grouped.heavytail.compare(baseline="a", borrow=True, ci=ci, dependence=0).iloc[0]

    replaced, beyond, line = replace_excesses(values, int(np.ceil(4000 ** (2 / 3))))
    arm, baseline = replaced[in_arm], replaced[~in_arm]
    test = stats.ttest_ind(arm, baseline)
    assert [found["mean"], found["baseline"]] == approx([arm.mean(), baseline.mean()], rel=1e-5)
    assert np.log(found["pvalue"]) == approx(np.log(test.pvalue), rel=1e-3)

    t, gap = stats.t(3998).interval(ci)[1], arm.mean() - baseline.mean()
    own, pooled = np.array([stats.sem(arm), stats.sem(baseline)]) ** 2, (gap / test.statistic) ** 2
    contrast = np.where(in_arm, 1 / sizes[0], -1 / sizes[1])[beyond] @ line.model.exog
    error = t * np.sqrt(max(own.sum(), pooled) + contrast @ line.cov_params() @ contrast)
    # A tail that is heavier than it looks would only enlarge the difference.
    assert found["lower"] == approx(gap - error, rel=1e-4)
    assert found["upper"] > gap + error

    means = np.array([arm.mean(), baseline.mean()])
    factor = np.exp(t * np.sqrt(max((own / means**2).sum(), pooled / means.prod())))
    expected = means[0] / means[1] * np.array([1 / factor, factor])
    assert [found["ratio_lower"], found["ratio_upper"]] == approx(expected, rel=1e-5)


@pytest.mark.parametrize("ratio", [1.0, 3.0])
def test_the_sample_size_solves_its_formula(ratio, rng):
    past = quantiles_of(stats.lomax(2.5), 5000, rng)
    found = pd.Series(past).heavytail.sample_size(0.1, ratio=ratio, power=0.9, dependence=0)
    size, (z_alpha, z_power) = len(past), stats.norm.ppf([0.975, 0.9])
    for _ in range(4):
        k = int(2 * len(past) * ((1 + ratio) * size) ** (-1 / 3))
        arm, baseline = np.split(replace_excesses(np.r_[1.1 * past, past], k)[0], 2)
        v1, v0 = arm.var(ddof=1), baseline.var(ddof=1)
        reach = z_alpha * np.sqrt(v1 + v0 / ratio) + z_power * np.sqrt(v1 / ratio + v0)
        size = (reach / (arm.mean() - baseline.mean())) ** 2
    assert found == approx(size, rel=0.01)
