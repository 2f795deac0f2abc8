"""Alerts on a quantile."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import tailaccessor.dask  # noqa: F401
from tests.checks import limits, no_compute, silently
from tests.simulation import buckets
from tests.simulation.incidents import as_log
from tests.simulation.percentiles import some_slow, with_incidents


def alerts(log, q=0.99, **options):
    return log.resample("10min").heavytail.alerts(q=q, **options)


def false_alarms(table, changed=False):
    return table["alert"][table["pvalue"].notna() & ~np.asarray(changed)].mean()


@pytest.mark.parametrize("learned", [False, True])
@pytest.mark.slow
def test_a_slower_tail_is_found_with_few_false_alarms(learned, rng):
    past = as_log(rng.lognormal(size=(50, 2000))).resample("10min").heavytail
    log, changed = with_incidents(rng.lognormal(size=(1500, 2000)), some_slow, rng)
    table = alerts(log, borrow=past.learn_tail() if learned else None, empirical=True)
    assert false_alarms(table, changed) < 0.016
    assert table["alert"][changed].mean() > 0.72
    assert table["expected"].median() == approx(stats.lognorm(1).ppf(0.99), rel=0.05)
    assert table["empirical"].to_numpy() == approx(log.resample("10min").quantile(0.99).to_numpy())


@pytest.mark.parametrize("q", [0.02, 0.5, 0.99])
def test_either_tail_and_the_body(q, rng):
    values = rng.lognormal(size=(300, 500))
    values[200] *= 3
    table = silently(lambda: alerts(as_log(values), q))
    assert table["alert"].iloc[200]
    assert false_alarms(table, np.arange(300) == 200) < 0.035
    assert table["expected"].median() == approx(stats.lognorm(1).ppf(q), rel=0.1)


def test_a_change_in_the_body_alone_is_no_alert_on_the_tail(rng):
    values = rng.lognormal(size=(60, 5000))
    values[40::4] = np.maximum(values[40::4], 2.0)
    assert alerts(as_log(values), None)["alert"].iloc[40]
    assert alerts(as_log(values))["alert"].iloc[40::4].sum() <= 1


def test_a_few_huge_values_raise_no_alert(rng):
    values = rng.lognormal(size=(130, 150))
    values[30::10, :3] = 1e5
    assert alerts(as_log(values))["alert"].iloc[30::10].sum() <= 2


def test_whole_numbers_may_step_to_their_neighbour(rng):
    values = rng.poisson(1.16, (400, 2000))  # the 99% point is 4, and now and then 5
    values[300] *= 2
    table = alerts(as_log(values), empirical=True)
    assert (table["empirical"] == 5).mean() > 0.01
    assert false_alarms(table, np.arange(400) == 300) < 0.01
    assert table["alert"].iloc[300]


def test_seasons_and_a_least_change(rng):
    values = rng.lognormal(size=(12 * 12, 1000)) * np.tile([4] + [1] * 11, 12)[:, None]
    values[[125, 137]] *= np.array([[1.5], [3]])
    table = alerts(as_log(values), season="2h")
    assert table["alert"].iloc[[125, 137]].all()
    assert table["alert"].iloc[::12].sum() <= 1
    wider = alerts(as_log(values), season="2h", min_change=1.0, volume=True)
    assert np.flatnonzero(wider["alert"]).tolist() == [137]


def test_nothing_looks_ahead_and_series_stand_alone(rng):
    logs = [as_log(rng.pareto(index, (60, 200))) for index in (1.5, 4)]
    both = pd.concat(logs).groupby(np.repeat([0, 1], 12_000)).resample("10min")
    table = both.heavytail.alerts(q=0.99)
    for place, log in enumerate(logs):
        expected = limits(alerts(log.iloc[:9000]))
        assert limits(table.loc[place])[:45] == approx(expected, nan_ok=True)


def test_histograms_and_timeouts(rng):
    edges, law = buckets.LAYOUTS["Prometheus"], buckets.LAWS["lognormal"]
    counts = buckets.counts(law, edges, 2000, 300, rng)
    counts[100, -1], counts[150, -1], counts[150, :-1] = 100, 2000, 0
    counts[200] = buckets.counts(law, edges / 2, 2000, 1, rng)
    frame = buckets.as_frame(edges, counts)
    frame.index = pd.Timestamp("2025") + pd.to_timedelta(10 * frame["run"], "min")
    table = frame.resample("10min")["bucket"].heavytail.alerts(q=0.99, counts="n")
    assert table["alert"].iloc[[100, 150, 200]].all()
    assert false_alarms(table, np.isin(np.arange(300), [100, 150, 200])) < 0.035


def test_every_library_gives_the_same(rng):
    log = as_log(rng.lognormal(size=(40, 150)))
    expected = limits(alerts(log))
    with no_compute():
        lazy = alerts(dd.from_pandas(log, 3))
        chunked = log.to_xarray().chunk(time=2000).resample(time="10min").heavytail.alerts(q=0.99)
    assert limits(lazy.compute()) == approx(expected, nan_ok=True)
    assert limits(chunked.to_dataframe()) == approx(expected, nan_ok=True)
    durations = alerts(pd.to_timedelta(log, "s"))["upper"].dt.total_seconds()
    assert durations.to_numpy() == approx(expected[:, 2], nan_ok=True, rel=1e-5)
