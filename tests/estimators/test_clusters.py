"""One sample whose rows come in clusters."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import tailaccessor.dask  # noqa: F401
from tests.checks import assert_interval, assert_same, limits, no_compute
from tests.seeds import generator
from tests.simulation import laws, trials

CALLS = {
    "mean": {},
    "sum": {},
    "quantile": {"q": 0.99},
    "return_level": {"period": 500},
    "expected_shortfall": {"q": 0.95},
    "exceedance_probability": {"x": 8},
    "layer": {"attachment": 3, "limit": 5},
    "tail_index": {},
}


@pytest.fixture(scope="module")
def users():
    noise = laws.from_scipy(stats.lognorm(0.5))
    return trials.simulated(generator(), noise, 0.7, lambda rng, size: rng.integers(4, 17, size))


@pytest.fixture
def rows(users, rng):
    return users.samples(rng, 1, 150)


def half_width(result):
    return (result["upper"] - result["lower"]) / 2


@pytest.mark.parametrize("weighted", [False, True])
def test_the_sample_mean_has_the_sandwich_error(weighted, rng):
    user = np.repeat(np.arange(4000), rng.integers(1, 9, 4000))
    value = pd.Series(rng.normal(size=4000)[user] + rng.normal(size=len(user)))
    weights = rng.uniform(1, 4, 4000)[user] ** weighted
    fit = sm.WLS(value, np.ones(len(user)), weights).fit(
        cov_type="cluster", cov_kwds={"groups": user}
    )
    found = value.heavytail.mean(method="sample", ci=0.95, cluster=user, weights=weights)
    assert found["estimate"] == pytest.approx(fit.params.iloc[0])
    assert half_width(found) == pytest.approx(1.96 * fit.bse.iloc[0], rel=0.005)


@pytest.mark.parametrize("ci", [0.8, 0.99])
def test_few_clusters_give_students_interval_or_more(ci):
    means = pd.Series([11.0, 12, 13, 15, 16])
    value = means.repeat(200)
    found = value.heavytail.mean(method="sample", ci=ci, cluster=value.index)
    assert 1 <= half_width(found) / (stats.t.ppf((1 + ci) / 2, 4) * means.sem()) < 1.15


def test_few_clusters_widen_the_interval_even_if_they_look_alike(rng):
    value = pd.Series(np.tile(rng.normal(size=100), 4))
    plain = value.heavytail.mean(method="sample", ci=0.95)
    found = value.heavytail.mean(method="sample", ci=0.95, cluster=value.index // 100)
    assert half_width(found) / half_width(plain) == pytest.approx(3.182 / 1.966, rel=0.01)


@pytest.mark.parametrize("name", CALLS)
def test_single_rows_change_nothing_and_real_clusters_widen(name, rows):
    def call(**options):
        return getattr(rows["value"].heavytail, name)(**CALLS[name], ci=0.9, **options)

    assert_same(call(cluster=rows.index), call())
    assert call(cluster=rows["user"])["lower"] < call()["lower"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "length"),
    [({}, 2), ({"interval": "posterior"}, 1.7), ({"borrow": True}, 1.6), ({"cap": 1e3}, 2)],
)
def test_means_cover_from_fifty_clusters(options, length, users, rng):
    groups = users.samples(rng, 800, 50).groupby("run")["value"].heavytail
    table = groups.mean(ci=0.95, cluster="user", **options)
    assert_interval(table, users.mean, covers=0.91, length=length, finite=0.4)
    assert laws.coverage(groups.mean(ci=0.95, **options), users.mean) < 0.88


@pytest.mark.slow
def test_tail_quantities_cover(users, rng):
    groups, value = (
        users.samples(rng, 600, 200).groupby("run")["value"].heavytail,
        users.table["value"],
    )
    truths = {
        "quantile": value.quantile(0.99),
        "expected_shortfall": value[value > value.quantile(0.95)].mean(),
        "exceedance_probability": (value > 8).mean(),
        "layer": (value - 3).clip(0, 5).mean(),
    }
    for name, truth in truths.items():
        table = getattr(groups, name)(**CALLS[name], ci=0.95, cluster="user")
        assert_interval(table, truth, covers=0.9, length=2.2)


@pytest.mark.slow
def test_copies_are_worth_one_value(rng):
    value = laws.columns(1 + rng.pareto(2, (300, 50))).loc[np.arange(50).repeat(10)]
    table = value.heavytail.mean(ci=0.95, cluster=value.index)
    assert table["n_tail"].median() >= 100
    assert laws.coverage(table, 2) > 0.89


def test_a_sum_allows_for_the_sizes_of_the_clusters(rng):
    noise = laws.from_scipy(stats.uniform(1, 0.5))
    users = trials.simulated(rng, noise, 0.1, lambda rng, size: rng.geometric(0.2, size), 50_000)
    groups = users.samples(rng, 400, 100).groupby("run")["value"].heavytail
    truth = 100 * users.table["value"].sum() / 50_000
    assert_interval(groups.sum(ci=0.95, cluster="user"), truth, covers=0.9, length=1.25)


@pytest.mark.slow
def test_a_survey_of_districts(rng):
    people = trials.simulated(rng, laws.from_scipy(stats.lognorm(0.5)), 0.4, 12, 2000).table
    chance = rng.uniform(0.02, 0.08, 2000)
    people["weight"] = 1 / chance[people["user"]]
    drawn = [people[(rng.random(2000) < chance)[people["user"]]] for _ in range(300)]
    groups = pd.concat(drawn, keys=range(300)).groupby(level=0)["value"].heavytail
    options = {"ci": 0.95, "weights": "weight", "cluster": "user"}
    assert_interval(groups.mean(**options), people["value"].mean(), covers=0.9, length=1.4)
    assert_interval(groups.sum(**options), people["value"].sum(), covers=0.9, length=1.3)


def test_counts_are_copies_within_their_cluster(rows, rng):
    rows = rows.assign(times=rng.integers(0, 4, len(rows)))
    repeated = rows.loc[rows.index.repeat(rows["times"])]
    found = rows.heavytail.mean("value", ci=0.9, cluster="user", counts="times")
    assert_same(found, repeated.heavytail.mean("value", ci=0.9, cluster="user"), rel=1e-4)


def test_every_backend_takes_labels_of_text(rows):
    rows = rows[["user", "value"]].assign(user="u" + rows["user"].astype(str))
    rows.index = pd.date_range("2020", periods=len(rows), freq="s", name="time")
    options = {"ci": 0.9, "cluster": "user", "dependence": 0}
    expected = limits(rows.heavytail.mean("value", **options))
    array, lazy = rows.to_xarray().set_coords("user")["value"], dd.from_pandas(rows, 3)
    with no_compute():
        later = [
            lazy.heavytail.mean("value", **options),
            lazy.resample("D").heavytail.mean("value", **options),
            array.chunk(time=500).heavytail.mean(**options),
        ]
    results = [
        rows.resample("D")["value"].heavytail.mean(**options),
        rows.rolling(len(rows)).heavytail.mean("value", **options)[-1:],
        array.resample(time="D").heavytail.mean(**options),
        *(one.compute() for one in later),
    ]
    for result in results:
        found = [np.asarray(result[name]).item() for name in ("estimate", "lower", "upper")]
        assert found == pytest.approx(expected)


def test_mistakes(rows):
    value, user = rows["value"], rows["user"]
    assert value.heavytail.mean(ci=0.9, cluster=0 * user)["status"] == "too_few"
    with pytest.raises(ValueError, match="all values lie in one cluster"):
        value.heavytail.mean(k=50, cluster=0 * user)
    with pytest.raises(ValueError, match="cluster is missing"):
        value.heavytail.mean(cluster=user.where(user > 0))
    assert value.where(user > 0).heavytail.mean(cluster=user.where(user > 0)) > 0
    with pytest.raises(TypeError, match="one label in each row"):
        value.heavytail.mean(cluster=user.map(lambda one: [one]))
    with pytest.raises(ValueError, match="buckets with cluster=, because"):
        pd.cut(value, 30).heavytail.mean(cluster=user)
