import os
import subprocess
import sys

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster

import tailaccessor.dask  # noqa: F401
from tailaccessor.backends import private
from tailaccessor.estimators.condensed import Condensed
from tests.checks import no_compute, with_warning
from tests.seeds import generator
from tests.simulation import laws


@pytest.fixture(scope="module")
def frame():
    rng, n = generator(), 6000
    seconds = np.sort(rng.integers(0, 30_000, n))
    times = pd.Timestamp("2024-10-26 21:03", tz="UTC") + pd.to_timedelta(
        seconds + 9000 * (seconds > 20_000), unit="s"
    )
    columns = {
        "key": rng.integers(0, 5, n),
        "kind": pd.Categorical(rng.choice(["b", "c"], n), ["a", "b", "c"]),
        "v": np.where(rng.random(n) < 0.05, np.nan, laws.repeating(rng.pareto(2, n), 0.5, rng)),
        "w": rng.standard_t(2, n),
        "x": rng.uniform(1, 2, n),
    }
    return pd.DataFrame(columns, times.tz_convert("Europe/Paris").rename("time"))


def assert_equal(found, expected):
    if isinstance(expected, float):
        assert found == pytest.approx(expected)
    elif expected.ndim == 1:
        pd.testing.assert_series_equal(found, expected, rtol=1e-6)
    else:
        pd.testing.assert_frame_equal(found, expected, rtol=1e-6)


CALLS = {
    "mean": lambda f: f["v"].heavytail.mean(),
    "limits": lambda f: f["v"].heavytail.mean(ci=0.9),
    "two tails": lambda f: f["w"].heavytail.pot_mean(ci=0.9, threshold=2, dependence=4),
    "cap": lambda f: f["v"].heavytail.mean(ci=0.9, cap=8, k=900, interval="wald"),
    "paper": lambda f: f["v"].heavytail.pot_mean(ci=0.9, interval="paper"),
    "sample": lambda f: f["v"].heavytail.mean(ci=0.9, method="sample"),
    "boolean": lambda f: (f["v"] > 0.2).heavytail.mean(ci=0.9),
    "few": lambda f: f["v"].where(f["v"] > 25).heavytail.mean(ci=0.9),
    "frame": lambda f: f.heavytail.mean(ci=0.9, numeric_only=True),
    "gathered": lambda f: f[["v", "w"]].heavytail.quantile([0.9, 0.999]),
    "slope": lambda f: f.heavytail.slope(y="w", x="x", ci=0.9),
    "groups": lambda f: f.groupby("key")["v"].heavytail.mean(ci=0.9),
    "grouped frame": lambda f: f.groupby(["key", "kind"], observed=True).heavytail.mean(),
    "unobserved": lambda f: f.groupby("kind", observed=False)[["v"]].heavytail.mean(ci=0.9),
    "by a series": lambda f: f["v"].groupby(f["key"] > 2).heavytail.quantile([0.999, 0.9]),
    "strata": lambda f: f.groupby("key").heavytail.total(y="v", x="x"),
    "compare": lambda f: f.groupby("key")["v"].heavytail.compare(baseline=2, cap=100),
    "bins": lambda f: f["v"].resample("37min").heavytail.mean(ci=0.9),
    "long bins": lambda f: (
        f[["v", "w"]].resample("1D", closed="right", label="right").heavytail.quantile([0.5, 0.99])
    ),
}


@pytest.mark.parametrize("partitions", [1, 11])
@pytest.mark.parametrize("name", CALLS)
def test_lazy_and_equal_to_pandas(frame, name, partitions):
    parts = dd.from_pandas(frame, npartitions=partitions)
    with no_compute():
        lazy = CALLS[name](parts)
    assert_equal(lazy.compute(scheduler="sync"), CALLS[name](frame))


def test_private_names(frame):
    parts = dd.from_pandas(frame, npartitions=2)
    assert private.dask_selection(parts.groupby("key")["v"]) == "v"
    assert private.dask_meta(parts).dtypes.equals(frame.dtypes)
    assert isinstance(private.dask_collection(parts["v"].expr), dd.Series)


def test_durations_and_empty_partitions(frame):
    waits = pd.to_timedelta(frame["v"], unit="s").where(frame["x"] > 1.1)
    parts = dd.from_pandas(waits, npartitions=6)
    kept = parts.index.to_series().dt.hour > 4
    found = parts[kept].heavytail.mean().compute()
    assert found.total_seconds() == pytest.approx(
        waits[waits.index.hour > 4].heavytail.mean().total_seconds()
    )


def test_the_mean_never_gathers_the_column(rng, monkeypatch):
    held, merge = [], Condensed.merge.__func__

    def spy(cls, parts, *rest):
        held.append(sum(part.extremes.size for part in parts))
        return merge(cls, parts, *rest)

    monkeypatch.setattr(Condensed, "merge", classmethod(spy))
    series = pd.Series(rng.pareto(2, 400_000))
    assert dd.from_pandas(series, npartitions=20).heavytail.mean().compute(
        scheduler="sync"
    ) == pytest.approx(series.heavytail.mean())
    assert max(held) < len(series) / 4


@pytest.mark.parametrize(
    "options",
    [{"method": "peng"}, {"interval": "bootstrap"}, {"threshold": "stability"}, {"xi": "pooled"}],
    ids=str,
)
def test_what_cannot_be_lazy_is_refused_by_name(frame, options):
    ((name, value),) = options.items()
    with pytest.raises(ValueError, match=f"{name}={value!r}.* lazily"):
        dd.from_pandas(frame["v"], npartitions=2).heavytail.mean(ci=0.9, **options)


def test_registers_when_dask_is_already_loaded():
    code = "import dask.dataframe as dd, tailaccessor; dd.Series.heavytail.mean"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def lose_the_worker_once(part, flag):
    if len(part) and part.index[0].hour == 1:
        try:
            os.close(os.open(flag, os.O_CREAT | os.O_EXCL))
        except FileExistsError:
            return part
        os._exit(1)
    return part


@pytest.mark.slow
def test_on_a_cluster_that_loses_a_worker(frame, tmp_path):
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": 50,
    }
    names = ["limits", "groups", "bins"]
    with LocalCluster(**settings, local_directory=tmp_path) as cluster, Client(cluster):
        parts = dd.from_pandas(frame, npartitions=12)
        cube = frame[["w", "x"]].reset_index(drop=True).to_xarray()
        assert cube.chunk(index=500).heavytail.mean().compute().equals(cube.heavytail.mean())
        for name in names[1:]:
            assert_equal(CALLS[name](parts).compute(), CALLS[name](frame))
        flaky = parts.map_partitions(
            lose_the_worker_once, str(tmp_path / "lost"), meta=frame.iloc[:0]
        )
        for name, found in zip(
            names, dask.compute(*(CALLS[name](flaky) for name in names)), strict=True
        ):
            assert_equal(found, CALLS[name](frame))
    assert (tmp_path / "lost").exists()


def test_time_bins_align_with_dasks_own(frame):
    bins = dd.from_pandas(frame["w"].tz_localize(None).sort_index(), 4).resample("1h")
    gap = (bins.heavytail.mean(method="sample") - bins.mean()).compute(scheduler="sync")
    assert len(gap) == len(bins.mean().compute(scheduler="sync"))
    assert gap.abs().max() < 1e-9


def _with_levels(part):
    return part.set_index(["key", "x"])


GROUPS = {
    "unknown categories": lambda f: f.assign(key=f["key"].astype(str).astype("category")).groupby(
        "key", observed=False
    )["w"],
    "two keys": lambda f: f.groupby(["key", "kind"], observed=False)["w"],
    "two categories": lambda f: f.assign(key=f["key"].astype("category")).groupby(
        ["kind", "key"], observed=False
    )["w"],
    "a level": lambda f: f.map_partitions(_with_levels, clear_divisions=True).groupby("key")["w"],
    "a Series": lambda f: (part := f[["key", "w"]]).groupby(part["key"]),
}


@pytest.mark.parametrize("name", GROUPS)
def test_groups_have_dasks_labels(frame, name):
    groups = GROUPS[name](dd.from_pandas(frame[:600].reset_index(drop=True), 3))
    ours, theirs = dask.compute(
        groups.heavytail.mean(method="sample"), groups.mean(), scheduler="sync"
    )
    assert sorted(ours.index) == sorted(theirs.index)
    assert ours.index.names == theirs.index.names
    assert ours.loc[list(theirs.index)].to_numpy() == pytest.approx(theirs.to_numpy(), nan_ok=True)


@pytest.mark.parametrize(
    "cut", [lambda f: f["w"], lambda f: f.groupby("key")["w"], lambda f: f["w"].resample("2h")]
)
def test_two_reductions_stay_apart_when_tasks_are_pure(frame, cut):
    calls = [lambda backend, k=k: backend.heavytail.mean(k=k) for k in (20, 90)]
    calls += [lambda backend, q=q: backend.heavytail.quantile(q) for q in (0.9, 0.99)]
    with dask.config.set(delayed_pure=True):
        lazy = cut(dd.from_pandas(frame, 3))
        found = dask.compute(*(call(lazy) for call in calls), scheduler="sync")
    for one, call in zip(found, calls, strict=True):
        assert_equal(one, call(cut(frame)))


def test_duplicate_columns_and_none(frame):
    twice = frame[["v", "w", "key"]].set_axis(["a", "a", "key"], axis=1)
    lazy = dd.from_pandas(twice, 3)
    for call in (lambda f: f.heavytail.mean(), lambda f: f.resample("2h").heavytail.mean()):
        assert_equal(call(lazy).compute(scheduler="sync"), call(twice))
    by_key = lazy.groupby("key").heavytail.mean().compute(scheduler="sync")
    assert_equal(by_key, twice.groupby("key").heavytail.mean())
    none = dd.from_pandas(frame[["kind"]], 3).heavytail.mean(numeric_only=True)
    assert none.compute(scheduler="sync").empty


def test_a_lazy_frame_gives_one_warning(frame):
    lazy = dd.from_pandas(frame[["v", "w"]].mask(frame["x"] > 1.99, -9999), 3).heavytail
    for result in (lazy.mean(ci=0.9), lazy.quantile(0.99)):
        with_warning("code for a missing", lambda result=result: result.compute(scheduler="sync"))
