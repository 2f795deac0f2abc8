"""Values that are only known to lie in buckets."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import tailaccessor.dask  # noqa: F401
from tailaccessor.engine import binning_error
from tailaccessor.estimators.gpd.buckets import BucketLikelihood
from tests.checks import limits, no_compute, silently, with_warning
from tests.seeds import generator
from tests.simulation import buckets, laws
from tests.simulation.buckets import LAWS, LAYOUTS, as_frame, counts, groups

LOMAX, COARSE = LAWS["Lomax 2.5"], LAYOUTS["Prometheus"]
CALLS = {
    "mean": (),
    "sum": (),
    "quantile": (0.999,),
    "return_level": (2000,),
    "return_period": (2.0,),
    "expected_shortfall": (0.99,),
    "exceedance_probability": (2.0,),
    "layer": (0.5, 3.0),
}
FRAME = as_frame(COARSE, counts(LOMAX, COARSE, 3000, 6, generator()))
GROUPS = FRAME.groupby("run")["bucket"].heavytail


def width(table):
    return (table["upper"] - table["lower"]).median()


@pytest.mark.parametrize("layout", ["41%", "Prometheus"])
def test_the_fit_is_scipys_on_censored_data(rng, layout):
    edges = LAYOUTS[layout]
    (table,) = counts(stats.lomax(1.5, scale=0.1), edges, 20_000, 1, rng)
    first = np.searchsorted(edges, 0.2)
    pairs = np.repeat(np.c_[edges[first:-1], edges[first + 1 :]], table[first:], axis=0)
    data = stats.CensoredData(interval=pairs - edges[first])
    shape, _, scale = stats.genpareto.fit(data, 0.5, floc=0, scale=0.2)
    found = groups(edges, [table]).fit(counts="n", threshold=edges[first]).iloc[0]
    assert [found["xi"], found["scale"]] == approx([shape, scale], rel=1e-3)
    assert found["n_tail"] == len(pairs)
    ends = stats.genpareto(shape, scale=scale).sf(pairs - edges[first])
    assert found["loglik"] == approx(np.log(ends[:, 0] - ends[:, 1]).sum())
    # The quantities rest on that fit too.
    level = groups(edges, [table]).quantile(0.9999, counts="n", threshold=edges[first])
    exact = stats.genpareto(shape, edges[first], scale).isf(2 / len(pairs))
    assert level.iloc[0] == approx(exact, rel=0.03)


def test_the_limits_of_the_fit(rng):
    table = groups(COARSE, counts(LOMAX, COARSE, 20_000, 300, rng)).fit(counts="n", ci=0.95)
    assert ((table["xi_lower"] < 0.4) & (table["xi_upper"] > 0.4)).mean() > 0.88
    assert table["xi_se"].median() == approx(stats.iqr(table["xi"], scale="normal"), rel=0.35)
    assert set(table["threshold"]) <= set(COARSE)


@pytest.mark.parametrize("name", CALLS)
def test_very_narrow_buckets_give_the_result_of_the_values(rng, name):
    values = pd.Series(LOMAX.rvs(5000, random_state=rng))
    narrow = pd.Series(pd.arrays.IntervalArray.from_arrays(values * 0.99999, values * 1.00001))
    plain, found = (
        getattr(one.heavytail, name)(*CALLS[name], k=300, ci=0.95) for one in (values, narrow)
    )
    assert limits(found) == approx(limits(plain), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("n", [5000, 500_000])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("law", LAWS)
def test_coverage_and_width(rng, law, layout, n):
    edges, law = LAYOUTS[layout], LAWS[law]
    table = counts(law, edges, n, 80, rng)
    step, noise = {"9%": 0.09, "41%": 0.41, "Prometheus": 1.2}[layout], (5000 / n) ** 0.4
    for q, of_values in ((None, 0.15), (0.99, 0.3), (0.9999, 1.8)):
        truth, backend = law.mean() if q is None else law.ppf(q), groups(edges, table)
        found = (
            backend.mean(counts="n", ci=0.95)
            if q is None
            else backend.quantile(q, counts="n", ci=0.95)
        )
        assert laws.coverage(found, truth) >= 0.82
        assert width(found) / truth < np.hypot(of_values * noise, step * (0.4 if q is None else 1))
        if n > 5000 and layout == "Prometheus":
            rival = buckets.interpolated(edges, table, q)
            assert laws.median_error(found["estimate"], truth) < laws.median_error(rival, truth) / 2


def test_values_that_crowd_at_one_end_of_their_buckets(rng):
    edges = LAYOUTS["41%"]
    values = LOMAX.rvs(200_000, random_state=rng)
    above = edges[np.searchsorted(edges, values)]
    for crowded, q in ((0.99 * above, 0.5), (1.01 * above / 2**0.5, 0.8)):
        found = pd.Series(pd.cut(crowded, edges)).heavytail.quantile(q, ci=0.95)
        assert found["lower"] <= np.quantile(crowded, q) <= found["upper"]


@pytest.mark.parametrize("term", ["places", "information", "past the end"])
def test_each_term_widens_the_interval(monkeypatch, term):
    def found():
        heavy = groups(COARSE, [np.diff(stats.lomax(1.5, scale=0.1).cdf(COARSE) * 1e6).round()])
        if term == "places":
            return width(heavy.mean(counts="n", ci=0.95, smooth=True))
        return width(heavy.quantile(0.9999, counts="n", ci=0.95))

    monkeypatch.setattr(binning_error, "_OFF_PAST_THE_END", 0.25 * (term != "information"))
    whole = found()
    without = {
        "places": (binning_error, "_by_moving", lambda *given: np.zeros((2, 1))),
        "information": (BucketLikelihood, "loss", lambda *given: np.ones(1)),
        "past the end": (binning_error, "_OFF_PAST_THE_END", 0),
    }
    monkeypatch.setattr(*without[term])
    assert found() < 0.98 * whole


def test_the_last_bucket_is_censored(rng):
    law = stats.lomax(2.5, scale=5)  # 6% lie past the last edge
    backend = groups(COARSE, counts(law, COARSE, 200_000, 5, rng))
    assert backend.mean(counts="n").tolist() == approx([law.mean()] * 5, rel=0.05)
    assert backend.quantile(0.999, counts="n").tolist() == approx([law.ppf(0.999)] * 5, rel=0.2)


def test_layouts_may_overlap(rng):
    both = pd.concat(
        as_frame(edges, counts(LOMAX, edges, 50_000, 40, rng)) for edges in (COARSE, LAYOUTS["41%"])
    )
    backend = both.groupby("run")["bucket"].heavytail
    for found, truth in (
        (backend.mean(counts="n", ci=0.95), LOMAX.mean()),
        (backend.quantile(0.999, counts="n", ci=0.95), LOMAX.ppf(0.999)),
    ):
        assert laws.coverage(found, truth) > 0.85
        assert found["estimate"].median() == approx(truth, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["borrow", "smooth", "learned"])
def test_short_histograms_borrow(rng, how):
    edges = LAYOUTS["41%"]
    backend = groups(edges, counts(LOMAX, edges, 200, 150, rng))
    options = {"borrow": backend.learn_tail(counts="n")} if how == "learned" else {how: True}
    found = backend.mean(counts="n", ci=0.95, **options)
    assert laws.coverage(found, LOMAX.mean()) > 0.88
    assert width(found) < 0.7 * width(backend.mean(counts="n", ci=0.95, interval="posterior"))
    if how != "smooth":
        found = backend.quantile(0.999, counts="n", ci=0.95, **options)
        assert laws.coverage(found, LOMAX.ppf(0.999)) > 0.8
        assert width(found) < 2.5 * LOMAX.ppf(0.999)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mean", "quantile"])
def test_every_backend_and_every_way_to_hold_them(name):
    def found(backend, *dim, **options):
        with no_compute():
            call = getattr(backend.heavytail, name)
            result = silently(lambda: call(*CALLS[name], *dim, ci=0.9, **options))
        return np.atleast_2d(limits(result.compute() if hasattr(result, "compute") else result))

    expected = found(FRAME.groupby("run")["bucket"], counts="n")
    timed = FRAME.set_axis(pd.to_datetime(FRAME["run"].to_numpy(), unit="h"))
    halves = pd.concat([timed.assign(n=timed["n"] // 2), timed.assign(n=-(-timed["n"] // 2))])
    for frame in (halves, dd.from_pandas(timed, 3), timed.astype({"bucket": "category"})):
        assert found(frame.resample("h"), "bucket", counts="n") == approx(expected)
    first = FRAME[FRAME["run"] == 0]
    one_by_one = first["bucket"].repeat(first["n"]).reset_index(drop=True)
    for backend in (
        one_by_one,
        one_by_one.astype(object),
        one_by_one.to_frame(),
        dd.from_pandas(one_by_one, 2),
    ):
        assert found(backend) == approx(expected[:1])
    assert found(one_by_one.rolling(3000, step=2999))[-1] == approx(expected[0])


def test_units_durations_and_an_open_first_bucket():
    table, expected = FRAME["n"].to_numpy().reshape(6, -1), GROUPS.mean(counts="n").to_numpy()
    for unit in (1e-12, 1e12):
        assert groups(COARSE * unit, table).mean(counts="n").to_numpy() == approx(unit * expected)
    assert groups(np.r_[-np.inf, COARSE[1:]], table).mean(counts="n").to_numpy() == approx(expected)
    edges = pd.to_timedelta(COARSE[:-1], "s")
    waits = groups(edges, table[:, :-1]).mean(counts="n").dt.total_seconds()
    assert waits.to_numpy() == approx(expected, rel=0.05)


def test_a_bucket_of_zeros_and_alerts(rng):
    table = counts(LOMAX, LAYOUTS["41%"], 2000, 40, rng)
    table[35] = np.roll(table[35], 2)
    zeros = pd.DataFrame({"run": range(40), "bucket": pd.Interval(0.0, 0.0), "n": 2000})
    frame = pd.concat([as_frame(LAYOUTS["41%"], table), zeros])
    windows = frame.set_axis(pd.to_datetime(frame["run"].to_numpy(), unit="h")).resample("h")
    found = windows.heavytail.alerts("bucket", counts="n", alpha=0.001)
    assert found["estimate"].median() == approx(LOMAX.mean() / 2, rel=0.05)
    assert found["alert"].iloc[35]
    assert found["alert"].sum() <= 2


def test_one_bad_histogram_spoils_no_other():
    table = FRAME["n"].to_numpy().reshape(6, -1).copy()
    table[0], table[1, 2:], table[2, :-1], table[2, -1] = 0, 0, 0, 50
    found = groups(COARSE, table).mean(counts="n", ci=0.9)
    assert found["status"][:3].tolist() == ["empty", "too_few", "too_few"]
    assert found["estimate"][:3].isna().tolist() == [True, False, True]
    assert limits(found)[3:] == approx(limits(GROUPS.mean(counts="n", ci=0.9))[3:])


@pytest.mark.parametrize(
    ("call", "why"),
    [
        (lambda: GROUPS.tail_index(counts="n"), "cannot read buckets"),
        (lambda: GROUPS.mean(counts="n", method="sample"), "cannot read buckets"),
        (lambda: GROUPS.mean(counts="n", ci=0.9, interval="bootstrap"), "all values as exact"),
        (lambda: GROUPS.mean(counts="n", threshold="ks"), "reads exact values"),
        (lambda: GROUPS.mean(dependence=3), "keeps no order"),
        (lambda: GROUPS.fit(counts="n", tail="lower"), "only their upper tail"),
        (lambda: FRAME.heavytail.mean(), "Choose that column"),
        (lambda: FRAME["bucket"].heavytail.acf(), "Buckets serve the mean"),
    ],
)
def test_bad_calls_are_refused(call, why):
    with pytest.raises((TypeError, ValueError), match=why):
        call()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_plain_labels_are_warned_of_but_real_counts_are_not(rng, layout):
    (table,) = counts(LOMAX, LAYOUTS[layout], 100_000, 1, rng)
    labels = pd.Series(LAYOUTS[layout][1:-1])
    with_warning("IntervalIndex", lambda: labels.heavytail.quantile(0.99, counts=table[:-1]))
    whole, copies = np.unique(rng.zipf(3, 100_000), return_counts=True)
    silently(lambda: pd.Series(whole).heavytail.quantile(0.99, counts=copies, ci=0.9))
