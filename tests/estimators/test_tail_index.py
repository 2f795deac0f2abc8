import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from tailaccessor import HeavyTailWarning, heavytail
from tailaccessor.core.options import Options
from tailaccessor.core.sample import Sample
from tailaccessor.estimators.powerlaw.model import fit_power_tail
from tailaccessor.estimators.powerlaw.second_order import second_order
from tailaccessor.estimators.powerlaw.two_powers import CENSORED_ML
from tests import oracles
from tests.benchmarks import laws

GRID = (np.arange(1000) + 0.5) / 1000
FRECHET_GRID = (-np.log(1 - GRID)) ** (-1 / 1.5)
HALL_GRID = (2.5 - 2 * np.sqrt(1.5625 - GRID)) ** (-1 / 1.5)


def shape(values, **options):
    return 1 / heavytail(values).tail_index(**options)


def limits(result):
    return result[["estimate", "lower", "upper"]].tolist()


def two_powers(values, **options):
    with np.errstate(all="ignore"):
        law = fit_power_tail(Sample(values[None, :]), Options(**options), CENSORED_ML).law
    return law.a[0], law.b[0], law.weight[0]


def test_hill_references(danish, data):
    assert shape(danish, method="hill", k=109) == approx(0.631218, abs=1e-6)
    for file, k, value in (("secura_re.csv", 95, 0.271087), ("soa_medical.csv", 486, 0.359266)):
        assert shape(pd.read_csv(data / file).iloc[:, -1], method="hill", k=k) == approx(
            value, abs=1e-6
        )


def test_plain_formulas(pareto):
    values, k = pareto.to_numpy(), 200
    logs, ordered, rank = (
        oracles.log_excesses(values, k),
        np.sort(values)[::-1],
        np.arange(1, k + 1),
    )
    spacings = rank * np.log(ordered[:k] / ordered[1 : k + 1])
    contrast = (2 * rank - k - 1) * spacings
    expected = {
        "hill": logs.mean(),
        "ratio": logs.mean(),
        "moment": 1 + logs.mean() + 0.5 / (logs.mean() ** 2 / np.mean(logs**2) - 1),
        "gomes_martins": spacings.mean()
        - np.mean(rank * spacings) * contrast.sum() / (rank * contrast).sum(),
        "pickands": np.log2(
            (ordered[k - 1] - ordered[2 * k - 1]) / (ordered[2 * k - 1] - ordered[4 * k - 1])
        ),
        "gpd": oracles.gpd_fit(oracles.top(values, k)[1])[0],
    }
    assert {method: shape(values, method=method, k=k) for method in expected} == approx(expected)


def test_peng_vectors():
    def peng(interval):
        return heavytail(FRECHET_GRID).mean(method="peng", k=200, ci=0.95, interval=interval)

    assert limits(peng("profile")) == approx([2.794089, 2.324876, 3.889046], abs=1e-5)
    assert (peng("wald")["se"], peng("paper")["se"]) == approx((0.315954, 0.342242), abs=1e-5)


def test_corrected_hill_vectors():
    second = second_order(Sample(FRECHET_GRID[None, :]))
    assert (second.rho[0], second.beta[0]) == approx((-1.223942, 0.888860), abs=1e-5)
    assert heavytail(FRECHET_GRID).tail_index(ci=0.95)["n_tail"] == 177
    assert shape(FRECHET_GRID, k=200) == approx(0.665702, abs=1e-5)
    result = heavytail(FRECHET_GRID).mean(method="corrected_hill", k=200, ci=0.95)
    assert limits(result) == approx([2.663813, 2.265169, 3.473818], abs=1e-5)


def test_censored_ml_vectors():
    assert two_powers(FRECHET_GRID, k=200) == approx((1.51543, 2.93387, 1.14145), abs=1e-4)
    result = heavytail(FRECHET_GRID).mean(method="bias_reduced", k=200, ci=0.95)
    assert limits(result) == approx([2.65927, 2.18404, 4.10369], abs=1e-4)
    assert heavytail(FRECHET_GRID).mean(method="bias_reduced", k=200, form="lpy") == approx(
        4.04, abs=0.01
    )
    assert two_powers(HALL_GRID, k=500) == approx((1.51039, 2.89619, 1.11649), abs=1e-4)
    for form, value in (("exact", 3.35731), ("lpy", 3.36048)):
        assert heavytail(HALL_GRID).mean(method="bias_reduced", k=500, form=form) == approx(
            value, abs=1e-4
        )


def test_bias_reduced_quantile_inverts_the_fitted_law():
    a, b, weight = two_powers(HALL_GRID, k=500)
    ratio = (
        heavytail(HALL_GRID).quantile(0.9999, method="bias_reduced", k=500)
        / np.sort(HALL_GRID)[-501]
    )
    assert 0.5 * (weight * ratio**-a + (1 - weight) * ratio**-b) == approx(1e-4)


@pytest.mark.parametrize("interval", ["profile", "wald"])
@pytest.mark.parametrize("method", ["peng", "bias_reduced", "corrected_hill"])
def test_coverage_of_the_power_law_means(method, interval, rng):
    law = laws.LAWS["Frechet 1.7"]
    table = laws.columns(law.draw(rng, (200, 1000))).heavytail.mean(
        method=method, ci=0.95, interval=interval
    )
    assert laws.coverage(table, law.mean) > 0.85


def test_power_law_means_take_two_tails(rng):
    runs = laws.columns(rng.standard_t(1.7, (200, 2000)))
    table = runs.heavytail.mean(method="peng", ci=0.95)
    assert laws.coverage(table, 0) > 0.9
    assert (-runs).heavytail.mean(method="peng", ci=0.95)["upper"].tolist() == approx(
        (-table["lower"]).tolist()
    )


def test_novak_variance_thinning_and_berry_esseen(rng):
    values = laws.repeating(np.abs(rng.standard_cauchy(40_000)), 0.5, rng)
    above = values > 4
    logs = np.log(values / 4) * above
    a, count = logs.sum() / above.sum(), above.sum()
    sigma = np.sqrt(np.sum((logs - a * above).reshape(-1, 40).sum(axis=1) ** 2) / count)
    assert (sigma / a) ** 2 == approx(2 / 0.5 - 1, rel=0.15)
    ratio = {"method": "ratio", "threshold": 4, "ci": 0.95}
    assert heavytail(values).tail_index(**ratio, block=40, interval="wald")["se"] == approx(
        sigma / np.sqrt(count) / a**2
    )
    assert heavytail(values).tail_index(**ratio, thin=10)["xi"] == approx(
        logs[9::10].sum() / above[9::10].sum()
    )
    reach = -stats.norm.ppf(0.025 - 0.8 / np.sqrt(count)) / np.sqrt(count)
    assert limits(heavytail(values).tail_index(**ratio, interval="paper")) == approx(
        np.array([1, 1 - reach, 1 + reach]) / a
    )
    assert limits(heavytail(values[:2000]).tail_index(**ratio, interval="paper"))[1:] == [0, np.inf]


@pytest.mark.parametrize("theta", [1, 0.5])
@pytest.mark.parametrize(
    "options",
    [
        {"method": name}
        for name in (
            "corrected_hill",
            "hill",
            "ratio",
            "pickands",
            "moment",
            "gomes_martins",
            "gpd",
            "cml",
        )
    ]
    + [
        {"method": "ratio", "thin": 8},
        {"method": "hill", "interval": "wald"},
        {"method": "hill", "threshold": "stability"},
    ],
    ids=str,
)
def test_coverage_of_the_index(options, theta, rng):
    runs = laws.columns(laws.repeating(laws.PARETO.draw(rng, (200, 3000)), theta, rng))
    assert (
        laws.coverage(runs.heavytail.tail_index(ci=0.95, dependence="auto", **options), 1.5) > 0.87
    )


def test_default_coverage_on_frechet(rng):
    runs = laws.columns(stats.invweibull(1.5).rvs((1000, 5000), random_state=rng))
    assert laws.coverage(runs.heavytail.tail_index(ci=0.95), 1.5) >= 0.9


def test_reiss_thomas_minimises_its_criterion(rng):
    values = stats.invweibull(1.5).rvs(1000, random_state=rng)
    path = np.array([1 / oracles.log_excesses(values, k).mean() for k in range(1, 500)])
    criterion = np.array(
        [
            np.mean(np.arange(8, k + 1) ** 0.3 * np.abs(path[7:k] - np.median(path[7:k])))
            for k in range(45, 500)
        ]
    )
    chosen = heavytail(values).tail_index(method="hill", threshold="reiss_thomas", ci=0.9)["n_tail"]
    assert criterion[chosen - 45] < 1.25 * criterion.min()


def test_stability_rule_stops_where_the_power_law_does(rng):
    values = np.r_[rng.uniform(0.5, 1, 9000), laws.PARETO.draw(rng, 1000)]
    result = heavytail(values).tail_index(method="ratio", threshold="stability", ci=0.95)
    assert 200 < result["n_tail"] < 700
    assert result["estimate"] == approx(1.5, abs=0.15)


@pytest.mark.parametrize("method", ["ratio", "hill"])
def test_tail_constant(method, rng):
    table = laws.columns(np.abs(rng.standard_cauchy((200, 5000)))).heavytail.tail_constant(
        method=method, ci=0.95
    )
    assert table["estimate"].median() == approx(2 / np.pi, rel=0.25)
    assert laws.coverage(table, 2 / np.pi) > 0.88


def test_block_means_formula_and_printed_medians(rng):
    runs = rng.pareto(1, (400, 1000))
    options = {"method": "block_means", "block": 5, "max_index": 1.5}
    level = 200 ** (0.9 / 1.5)
    share = (runs[0].reshape(-1, 5).mean(axis=1) > level).mean()
    assert heavytail(runs[0]).tail_index(**options) == approx(-np.log(share) / np.log(level))
    for delta, printed in ((0.1, 0.975), (0.5, 0.870)):
        table = laws.columns(runs).heavytail.tail_index(**options, delta=delta, ci=0.95)
        assert table["estimate"].median() == approx(printed, abs=0.035)
        # The limits are those of the index at this level, which is what the median estimates.
        assert laws.coverage(table, printed) > 0.9
    assert heavytail(runs[0] * 1e-9).tail_index(**options, ci=0.9)[
        ["estimate", "status"]
    ].tolist() == [1.5, "at_bound"]


def test_moment_growth_formulas(rng):
    values = 3 * rng.standard_cauchy(1000)

    def centred(block, side, every_part):
        parts = np.log((block.reshape(side, side) ** 2).sum(axis=1))
        return (np.log(np.sum(block**2)) - (parts.mean() if every_part else parts[0])) / (
            2 * np.log(side)
        )

    basic = np.log(np.sum(values**2)) / (2 * np.log(1000))
    assert (shape(values, method="ms"), shape(values, method="bas")) == approx((basic, basic))
    assert shape(values, method="bas", order=2) == approx(
        np.log(np.sum(values**4)) / (4 * np.log(1000))
    )
    for name, every_part in (("cen", False), ("rcen", True)):
        assert shape(values[:900], method=name) == approx(centred(values[:900], 30, every_part))
        each = [centred(block, 7, every_part) for block in values[:980].reshape(20, 49)]
        result = heavytail(values).tail_index(method=f"s{name}", block=7, ci=0.95)
        assert 1 / result["estimate"] == approx(np.mean(each))
        assert 1 / result["lower"] == approx(
            np.mean(each) + stats.t.ppf(0.975, 19) * stats.sem(each)
        )


def test_srcen_reaches_the_printed_error_and_covers(rng):
    runs = laws.columns(rng.standard_cauchy((1000, 1000))).heavytail
    assert laws.rmse(runs.tail_index(method="srcen", block=7), 1) == approx(0.088, abs=0.012)
    for method in ("scen", "srcen"):
        assert laws.coverage(runs.tail_index(method=method, ci=0.95), 1) > 0.9


@pytest.mark.parametrize("method", ["ms", "bas", "scen", "rcen", "srcen"])
def test_saturation_is_a_status(method, rng):
    assert (
        heavytail(rng.normal(size=5000)).tail_index(method=method, ci=0.9)["status"] == "at_bound"
    )


@pytest.mark.parametrize("call", ["tail_index", "tail_constant"])
def test_a_threshold_that_is_not_positive(call, pareto):
    below = getattr((pareto - 1e4).heavytail, call)
    assert below(ci=0.9)["status"] == "not_positive"
    with pytest.warns(HeavyTailWarning, match="above 0"):
        assert np.isnan(below())
    assert (pareto - 1e4).heavytail.mean(method="peng", tail="upper", ci=0.9)[
        "status"
    ] == "not_positive"


def test_moment_test_level_power_and_units(rng):
    runs = laws.columns(laws.PARETO.draw(rng, (1000, 2000)))
    at_edge = runs.heavytail.moment_test(1.5)["pvalue"]
    assert 0.025 < (at_edge < 0.05).mean() < 0.08
    assert (runs.heavytail.moment_test(1)["pvalue"] < 0.05).mean() > 0.95
    assert (runs * 1e-6).heavytail.moment_test(1.5)["pvalue"].tolist() == approx(
        at_edge.tolist(), rel=1e-6
    )


def test_block_means_test(pareto):
    share = (pareto.to_numpy().reshape(600, 5).mean(axis=1) > 600**0.5).mean()
    statistic = 600**0.25 * (-np.log(share) - 0.5 * np.log(600))
    result = pareto.heavytail.moment_test(1, method="block_means")
    assert (result["statistic"], result["pvalue"]) == approx((statistic, stats.norm.sf(statistic)))
