import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from tailaccessor.diagnostics.backtest import Backtest, backtest


def judged(flags, chance):
    return Backtest(pd.DataFrame(), flags, np.ones(len(flags), dtype=bool), chance)


def test_the_tests_are_the_binomial_one_and_scipys_likelihood_ratio(rng):
    flags = (rng.random(1000) < 0.03).repeat(rng.integers(1, 3, 1000))
    test, n = judged(flags, 0.02), len(flags)
    chances = stats.binom.pmf(np.arange(n + 1), n, 0.02)
    assert test.count_pvalue == approx(chances[chances <= chances[flags.sum()]].sum())
    pairs = pd.crosstab(flags[:-1], flags[1:])
    table = stats.chi2_contingency(pairs, correction=False, lambda_=0)
    assert test.independence_pvalue == approx(table.pvalue, rel=1e-6, abs=0)


def test_they_hold_their_level(rng):
    tests = [judged(rng.random(4000) < 0.05, 0.05) for _ in range(600)]
    for name in ("count_pvalue", "independence_pvalue"):
        assert 0.02 < np.mean([getattr(one, name) < 0.05 for one in tests]) < 0.09


@pytest.mark.parametrize(("n", "chance"), [(250, 0.01), (100, 0.02), (2000, 0.001)])
def test_the_count_of_a_few_breaches_holds_its_level(n, chance):
    rejected = [judged(np.arange(n) < hits, chance).count_pvalue < 0.05 for hits in range(30)]
    assert 0.01 < stats.binom.pmf(np.arange(30), n, chance) @ rejected <= 0.05


@pytest.mark.parametrize("order", ["newest first", "shuffled"])
def test_times_must_run_forward(order, pareto):
    days = pareto[:600].set_axis(pd.date_range("2020", periods=600))
    days = days[::-1] if order == "newest first" else days.sample(frac=1, random_state=0)
    with pytest.raises(ValueError, match="sort_index"):
        days.rolling(300, step=50).heavytail.plot.quantile(0.99)


@pytest.mark.parametrize("flag", [False, True])
def test_no_breach_and_only_breaches(flag):
    test = judged(np.full(1000, flag), 0.01)
    assert test.count_pvalue < 0.001
    assert test.independence_pvalue == 1


def test_only_values_that_could_show_a_breach_are_judged():
    values = pd.Series([9, 9, np.nan, 9, 1, 9])
    table = pd.DataFrame(dict.fromkeys(("estimate", "lower", "upper"), (5, 20))).assign(status="ok")
    test = backtest(values, table, np.array([1, 5]), 0.9, (-np.inf, 9))
    assert test.judged.tolist() == [False, True, False, True, True, False]
    assert (test.breached.sum(), test.expected) == approx((2, 0.3))


def test_the_table_has_plain_counts_and_the_plots_pvalues(pareto):
    values = pareto[:900].mask(pareto.index[:900] % 50 == 7)
    windows = values.rolling(300, min_periods=200)
    table = windows.heavytail.backtest([0.9, 0.99])
    level = windows.heavytail.quantile(0.9).shift()
    flags = (values > level)[values.notna() & level.notna()]
    row = table.loc[0.9]
    assert row[["n", "breaches", "in_a_row"]].tolist() == [
        len(flags),
        flags.sum(),
        (flags & flags.shift(fill_value=False)).sum(),
    ]
    assert table["expected"].tolist() == approx([0.1 * len(flags), 0.01 * len(flags)])
    assert row["kupiec_pvalue"] == approx(stats.binomtest(flags.sum(), len(flags), 0.1).pvalue)
    assert row["christoffersen_pvalue"] == approx(judged(flags.to_numpy(), 0.1).independence_pvalue)
    of_array = values.to_xarray().rolling(index=300, min_periods=200).heavytail.backtest(0.9)
    pd.testing.assert_frame_equal(of_array, table.iloc[:1])


def test_a_table_of_nothing_and_of_no_windows(pareto):
    row = pareto[:50].rolling(500).heavytail.backtest(0.99).iloc[0]
    assert row["n"] == 0
    assert row.filter(like="pvalue").isna().all()
    for data in (pareto, pareto.groupby(pareto.index // 500)):
        with pytest.raises(TypeError, match="rolling or expanding"):
            data.heavytail.backtest(0.99)
