"""Comparisons with clusters and with a covariate."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy import stats

import tailaccessor.dask  # noqa: F401
from tests.checks import assert_interval, limits, limits_of, no_compute, silently, with_warning
from tests.seeds import generator
from tests.simulation import laws, trials

BOTH = {"cluster": "user", "covariate": "before"}
MODES = [{"borrow": True}, {"interval": "posterior"}, {"method": "sample"}]


def geometric(rng, users):
    return rng.geometric(0.3, users)


@pytest.fixture(scope="module")
def users():
    return trials.simulated(generator(), laws.from_scipy(stats.lognorm(0.4)), 0.8, geometric)


@pytest.fixture
def orders(users, rng):
    rows = users.trials(rng, 1, (500, 400)).drop(columns="run")
    return rows.assign(
        arm=np.array(["old", "new"])[rows["arm"]], user="u" + rows["user"].astype(str)
    )


def compare(rows, **options):
    return rows.groupby("arm")["value"].heavytail.compare(baseline="old", **options)


def numbers(table):
    return table.drop(columns=["status", "n"]).to_numpy(float)


def test_without_a_tail_it_is_the_t_test_of_the_clusters(rng):
    user = np.repeat(np.arange(24), 10)
    value = rng.random(240) < rng.choice([0.1, 0.9], 24)[user]
    rows = pd.DataFrame({"user": user, "arm": np.where(user < 12, "old", "new"), "value": value})
    means = rows.groupby("user")["value"].mean()
    test = stats.ttest_ind(means[12:], means[:12])
    found = compare(rows, borrow=True, cluster="user").iloc[0]
    assert found["pvalue"] == pytest.approx(test.pvalue)
    assert limits(found)[1:] == pytest.approx(test.confidence_interval())


def test_without_a_tail_it_is_the_analysis_of_covariance(rng):
    rows = pd.DataFrame({"arm": np.tile(["old", "new"], 40), "before": rng.integers(0, 2, 80)})
    rows["value"] = rows["before"] + rng.integers(0, 2, 80)
    fit = smf.ols("value ~ arm + before", rows).fit()
    found = compare(rows, borrow=True, covariate="before").iloc[0]
    assert found["estimate"] == pytest.approx(-fit.params.iloc[1])
    assert found["pvalue"] == pytest.approx(fit.pvalues.iloc[1])


def test_the_sample_mean_gives_plain_cuped(orders):
    fit = smf.ols("value ~ arm + before", orders).fit()
    found = compare(orders, method="sample", covariate="before").iloc[0]
    assert found["estimate"] == pytest.approx(-fit.params.iloc[1])
    se = np.hypot(*fit.resid.groupby(orders["arm"]).sem())
    assert found["upper"] - found["estimate"] == pytest.approx(1.96 * se, rel=0.02)


@pytest.mark.parametrize("mode", MODES)
def test_clusters_of_one_row_change_nothing(mode, orders):
    found = compare(orders, cluster=np.arange(len(orders)), **mode)
    assert numbers(found) == pytest.approx(numbers(compare(orders, **mode)))


@pytest.mark.parametrize("options", [{"cluster": "user"}, BOTH])
@pytest.mark.parametrize(("sizes", "lift"), [((400, 400), 0), ((900, 150), 0), ((400, 400), 0.3)])
@pytest.mark.slow
def test_level_coverage_and_width(options, sizes, lift, users, rng):
    rows = users.trials(rng, 700, sizes, lift)
    table = trials.compare(rows, borrow=True, **options)
    assert_interval(table, lift * users.mean, covers=0.915, length=1.45)
    assert_interval(limits_of(table, "ratio"), 1 + lift, covers=0.91, length=1.45)
    assert (table["status"] == "poor_fit").mean() < 0.02
    if not lift:
        assert 0.02 < (table["pvalue"] < 0.05).mean() < 0.085
        assert (trials.compare(rows, borrow=True)["pvalue"] < 0.05).mean() > 0.2


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.slow
def test_a_covariate_shortens_the_interval_and_keeps_its_level(mode, users, rng):
    rows = users.trials(rng, 200, (500, 500), 0.1).drop_duplicates("user")
    table = trials.compare(rows, covariate="before", **mode)
    assert_interval(
        table, 0.1 * users.mean, covers=0.89, length=2.5 if "interval" in mode else 1.35
    )
    assert table["estimate"].std() < 0.85 * trials.compare(rows, **mode)["estimate"].std()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"), [("RandHIE years", {"cluster": "user"}), ("RandHIE later years", BOTH)]
)
def test_false_alarms_on_medical_spending(name, options, rng):
    rows = trials.rand_hie()[name].trials(rng, 800, (600, 600))
    assert 0.022 < (trials.compare(rows, borrow=True, **options)["pvalue"] < 0.05).mean() < 0.08


@pytest.mark.parametrize("mode", MODES)
def test_users_with_no_earlier_value_keep_their_rows(mode, orders):
    plain = compare(orders, cluster="user", **mode)
    for useless in (np.nan, 0.0, 7.0):
        found = silently(lambda x=useless: compare(orders.assign(before=x), **BOTH, **mode))
        assert numbers(found) == pytest.approx(numbers(plain))
    known = orders["user"].str[-1] > "2"
    some = compare(orders.assign(before=orders["before"].where(known)), **BOTH, **mode)
    assert some["n"].equals(plain["n"])
    assert np.ptp(limits(some)) < np.ptp(limits(plain))


@pytest.mark.parametrize("mode", MODES)
def test_a_covariate_that_the_treatment_moved(mode, orders):
    moved = orders.assign(before=orders["before"] * np.where(orders["arm"] == "new", 3, 1))
    with_warning("beyond chance between 'new' and 'old'", lambda: compare(moved, **BOTH, **mode))
    silently(lambda: compare(orders, **BOTH, **mode))


def test_units_order_signs_and_counts(orders, rng):
    def run(rows, **more):
        return limits(compare(rows, borrow=True, **BOTH, **more))

    expected = run(orders)
    scaled = orders.assign(value=1e12 * orders["value"], before=1e-12 * orders["before"])
    assert run(scaled) == pytest.approx(1e12 * expected, rel=1e-5)
    assert run(orders.sample(frac=1, random_state=0)) == pytest.approx(expected)
    negated = orders.assign(value=-orders["value"], before=-orders["before"])
    assert run(negated)[:, [0, 2, 1]] == pytest.approx(-expected)
    ids = 2**62 + orders["user"].str[1:].astype(int)  # floats could not tell these apart
    assert run(orders.assign(user=ids)) == pytest.approx(expected)
    assert run(orders.assign(w=5.0), weights="w") == pytest.approx(expected)
    counted = orders.assign(times=rng.integers(0, 3, len(orders)))
    repeated = counted.loc[counted.index.repeat(counted["times"])]
    assert run(counted, counts="times") == pytest.approx(run(repeated), rel=1e-4)


def backends(rows):
    lazy = dd.from_pandas(rows, 3)
    array = rows.to_xarray().set_coords(["arm", "user", "before"])["value"]
    chunked = array.chunk(index=700).assign_coords(arm=array["arm"])
    return lazy.groupby("arm")["value"], array.groupby("arm"), chunked.groupby("arm")


@pytest.mark.parametrize("mode", MODES[:2])
def test_every_backend_gives_the_same(mode, orders):
    expected = limits(compare(orders, **BOTH, **mode))
    for arms in backends(orders):
        with no_compute():
            result = arms.heavytail.compare(baseline="old", **BOTH, **mode)
        table = result.compute()
        table = table.to_dataframe() if hasattr(table, "to_dataframe") else table
        assert limits(table) == pytest.approx(expected)


@pytest.mark.parametrize("mode", MODES[:2])
@pytest.mark.parametrize("other", ["old", "third"])
def test_a_cluster_in_two_arms_is_named(other, mode, orders):
    stray = pd.DataFrame({"user": ["u777"], "arm": other, "value": 1.0, "before": 1.0})
    rows = pd.concat([orders, stray], ignore_index=True)
    with pytest.raises(ValueError, match=f"cluster 'u777' lies in both .*'{other}'"):
        compare(rows, cluster="user", **mode)
    for arms in backends(rows)[: 3 if other == "old" else 2]:
        with pytest.raises(ValueError, match="cluster 'u777' lies in both"):
            arms.heavytail.compare(baseline="old", cluster="user", **mode).compute()


def test_a_cluster_may_lie_in_several_segments(orders, rng):
    rows = orders.assign(device=rng.choice(["phone", "desk"], len(orders)))
    table = rows.groupby(["device", "arm"])["value"].heavytail.compare(
        baseline="old", level="arm", borrow=True, **BOTH
    )
    alone = compare(rows[rows["device"] == "phone"], borrow=True, **BOTH)
    assert numbers(table.loc["phone"]) == pytest.approx(numbers(alone))


@pytest.mark.parametrize("mode", MODES[:2])
def test_a_bad_arm_spoils_only_its_own_row(mode, orders):
    extra = pd.DataFrame({"arm": np.repeat(["x", "y", "z"], 40), "value": 1.0, "before": 1.0})
    extra["user"] = ["one"] * 40 + list(range(80))
    extra.loc[40:79, "value"], extra.loc[119, "before"] = np.nan, np.inf
    table = compare(pd.concat([orders, extra], ignore_index=True), **BOTH, **mode)
    assert table["status"][1:].tolist() == ["too_few", "empty", "not_finite"]
    assert numbers(table[:1]) == pytest.approx(numbers(compare(orders, **BOTH, **mode)))


def test_sample_size_for_unequal_arms_and_several_lifts(rng):
    past = pd.Series(rng.integers(0, 2, 100_000) * 1.0)
    sizes = past.heavytail.sample_size([0.01, 0.02], ratio=0.25)
    textbook = (stats.norm.ppf(0.975) + stats.norm.ppf(0.8)) ** 2 * (1 + 4) / sizes.index**2
    assert sizes.index.name == "lift"
    assert sizes.tolist() == pytest.approx(textbook, rel=0.04)
    assert sizes[0.02] == past.heavytail.sample_size(0.02, ratio=0.25)
    with pytest.raises(ValueError, match="ratio must be above 0"):
        past.heavytail.sample_size(0.02, ratio=0)


def test_sample_size_counts_clusters(rng):
    past = pd.Series(rng.integers(0, 2, 5000) * 1.0)
    alone = past.heavytail.sample_size(0.1)
    assert past.heavytail.sample_size(0.1, cluster=past.index) == alone
    fivefold = past.repeat(5)
    assert fivefold.heavytail.sample_size(0.1, cluster=fivefold.index) == alone


@pytest.mark.slow
@pytest.mark.parametrize(("options", "ratio"), [({"cluster": "user"}, 1), (BOTH, 1), (BOTH, 3)])
def test_a_test_of_that_size_has_the_power(options, ratio, users, rng):
    past = users.samples(rng, 7, 10_000).groupby("run")["value"].heavytail
    size = int(past.sample_size(0.15, ratio=ratio, **options).median())
    table = trials.compare(
        users.trials(rng, 400, (size, ratio * size), 0.15), borrow=True, **options
    )
    assert 0.7 < (table["pvalue"] < 0.05).mean() < 0.91


def test_an_outlier_does_not_bend_the_slopes(rng):
    before = rng.lognormal(0, 1, 8000)
    usd = pd.Series(10 * before * (1 + rng.pareto(2.5, 8000)))
    usd[5] = 1e9
    arms = usd.groupby(usd.index % 2).heavytail
    found = arms.compare(borrow=True, covariate=before).iloc[0]
    assert found["baseline"] == approx(usd[::2].mean(), rel=0.15)
    assert found["mean"] == approx(usd[1::2].mean(), rel=0.01)
    with_warning("decides the sample size", lambda: usd.heavytail.sample_size(0.05))


@pytest.mark.slow
@pytest.mark.parametrize("adjusted", [False, True])
def test_false_alarms_with_one_dominant_cluster(adjusted, rng):
    alarms = []
    for _ in range(500):
        sizes = rng.permutation((1000 / np.arange(1, 41) ** 1.3).astype(int) + 1)
        user, habit = np.repeat(np.arange(40), sizes), rng.lognormal(0, 0.7, 40)
        before = (habit * rng.lognormal(0, 0.4, 40))[user] if adjusted else None
        arms = pd.Series(habit[user] * (1 + rng.pareto(2.5, len(user)))).groupby(user % 2).heavytail
        alarms.append(
            arms.compare(borrow=True, cluster=user, covariate=before)["pvalue"].iloc[0] < 0.05
        )
    assert 0.005 < np.mean(alarms) < 0.095


def test_one_covariate_is_taken(pareto):
    arms = pareto.to_frame().assign(a=1.0, b=2.0).groupby(pareto.index % 2)["size"].heavytail
    with pytest.raises(ValueError, match="One covariate column is taken"):
        arms.compare(covariate=["a", "b"])
