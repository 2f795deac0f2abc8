"""Our time beside pandas' and xarray's, and beside what users do today. All in one run."""

import compileall
import io
import os
import platform
import subprocess
import sys
import tarfile
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import tailaccessor
from tailaccessor.datasets import FlatPolynomial
from tests.benchmarks import report
from tests.simulation import laws

ROWS, WINDOWS = 1_577_582, 2592
RNG = np.random.default_rng(0)
ROOT, RELEASE = Path(__file__).parents[2], "6997120"
SMALL_CALLS = """
import timeit, numpy as np, pandas as pd, tailaccessor
many = [pd.Series(1 + np.random.default_rng(seed).pareto(1.5, 300)) for seed in range(20)]
print(min(timeit.repeat(lambda: [one.heavytail.mean() for one in many], number=1, repeat=20)) / 20)
"""


def seconds(*functions, repeats=9):
    """The best time of each, taken in turns so that all meet the same machine."""
    best = [np.inf] * len(functions)
    for _ in range(repeats):
        for place, function in enumerate(functions):
            started = time.perf_counter()
            function()
            best[place] = min(best[place], time.perf_counter() - started)
    return best


def sizes(count):
    return FlatPolynomial(0.7).sample(count, RNG)


def traffic(rows, windows):
    """Requests whose rate follows a daily cycle."""
    rate = 1 + 0.6 * np.cos(2 * np.pi * np.arange(windows) / 144)
    window = RNG.choice(windows, rows, p=rate / rate.sum())
    times = np.sort(window * 600_000 + RNG.integers(0, 600_000, rows)).astype("M8[ms]")
    return pd.Series(sizes(rows), pd.DatetimeIndex(times))


def row(work, ours, rival, theirs):
    return {
        "work": work,
        "our ms": 1000 * ours,
        "beside": rival,
        "its ms": 1000 * theirs,
        "ratio": ours / theirs,
    }


def excesses(window):
    ordered = np.sort(window.to_numpy())
    k = int(np.ceil(len(ordered) ** (2 / 3)))
    return ordered[-k:] - ordered[-k - 1]


def peers(log, ours):
    from arviz_stats.base import array_stats
    from pyextremes import EVA

    def extremes(window):
        model = EVA(window[~window.index.duplicated()])
        model.get_extremes("POT", threshold=window.quantile(1 - len(window) ** (-1 / 3)), r="1ms")
        model.fit_model(distribution="genpareto")
        return 0.0

    contenders = [
        ("arviz-stats' GPD fit", lambda window: array_stats._gpdfit(excesses(window))[0], 1),
        (
            "SciPy's genpareto.fit(floc=0), from a ninth of the windows",
            lambda window: stats.genpareto.fit(excesses(window), floc=0)[0],
            9,
        ),
        ("pyextremes, from a ninth of the windows", extremes, 9),
    ]
    rows = []
    for name, fit, part in contenders:
        end = pd.Timestamp(0) + pd.Timedelta("10min") * (WINDOWS // part)
        windows = log[log.index < end].resample("10min")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            theirs = (
                part
                * seconds(lambda w=windows, f=fit: w.apply(f), repeats=3 if part == 1 else 1)[0]
            )
        rows.append(
            {"`.apply` of": name, "its ms": 1000 * theirs, "we are faster by": theirs / ours}
        )
    return rows


def extra_memory(function, values):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / values.to_numpy().nbytes


def growth():
    def grouped(rows):
        series, keys = pd.Series(sizes(rows)), RNG.integers(0, rows // 100, rows)
        return series, lambda: series.groupby(keys)

    def windows(rows):
        log = traffic(rows, rows // 609)
        return log, lambda: log.resample("10min")

    def whole(rows):
        series = pd.Series(sizes(rows))
        return series, lambda: series

    rows = []
    for name, make in (("windows", windows), ("one Series", whole), ("shuffled groups", grouped)):
        (_, small), (values, large) = make(1_500_000), make(15_000_000)
        times = seconds(
            *(
                lambda h=grouped, m=method: m(h())
                for method in (lambda h: h.heavytail.mean(), lambda h: h.median())
                for grouped in (small, large)
            ),
            repeats=5,
        )
        rows.append(
            {
                "work": name,
                "time grows by": times[1] / times[0],
                "that of `.median()`": times[3] / times[2],
                "extra memory": extra_memory(lambda h=large: h().heavytail.mean(), values),
                "`.median()`'s": extra_memory(lambda h=large: h().median(), values),
            }
        )
    return rows


def importing(names):
    compileall.compile_dir(Path(tailaccessor.__file__).parent, quiet=1)  # as pip does on install
    return lambda: subprocess.run([sys.executable, "-c", f"import {names}"], check=True)


def hardware():
    lines = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    model = next(
        (line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine()
    )
    return f"{model}, {os.cpu_count()} cores; Python {platform.python_version()}, NumPy {np.__version__}, pandas {pd.__version__}"


def recorded(log):
    limits = RNG.choice(log.quantile([0.98, 0.992, 0.998]), ROWS)
    ways = {
        "": (log, {}),
        "`weights`": (log, {"weights": RNG.uniform(1, 100, ROWS)}),
        "1% `censored` at three limits": (
            log.clip(upper=limits),
            {"censored": log.to_numpy() >= limits},
        ),
        "1% `censored` at random": (log, {"censored": RNG.random(ROWS) < 0.01}),
    }
    plain, *times = seconds(
        *(
            lambda v=values, g=given: v.resample("10min").heavytail.mean(ci=0.95, **g)
            for values, given in ways.values()
        )
    )
    return [
        row(f"with `ci=0.95` and {name}", ours, "without", plain)
        for name, ours in zip(list(ways)[1:], times, strict=True)
    ]


def time_bins(log, title):
    calls = {
        "`mean()`": {},
        "with `ci=0.95`": {"ci": 0.95},
        'with `ci=0.95, interval="posterior"`': {"ci": 0.95, "interval": "posterior"},
        "with `ci=0.95, borrow=True`": {"ci": 0.95, "borrow": True},
    }
    median, *times = seconds(
        lambda: log.resample("10min").median(),
        *(
            lambda given=given: log.resample("10min").heavytail.mean(**given)
            for given in calls.values()
        ),
        repeats=15,
    )
    names = [f"{title}, {name}" if not given else name for name, given in calls.items()]
    return [row(name, ours, "`.median()`", median) for name, ours in zip(names, times, strict=True)]


def moving_windows():
    values = pd.Series(sizes(50_000))
    for width in (1000, 10_000):
        windows = values.rolling(width)
        median, *times = seconds(
            windows.median,
            windows.heavytail.mean,
            lambda w=windows: w.heavytail.quantile(0.999),
            repeats=3,
        )
        for name, ours in zip(("mean()", "quantile(0.999)"), times, strict=True):
            yield row(f"50,000 rows, `rolling({width})`, `{name}`", ours, "`.median()`", median)
    long, short = seconds(
        values.expanding().heavytail.mean, values[:5000].expanding().heavytail.mean, repeats=3
    )
    yield row("50,000 rows, `expanding()`, `mean()`", long, "5,000 rows", short)


def slower_calls():
    """Each at two sizes. The ratio to the median is that at the larger one."""
    logs = [traffic(ROWS // part, WINDOWS // part) for part in (10, 1)]
    pareto = [pd.Series(1000 * (1 + RNG.pareto(1.5, len(log))), log.index) for log in logs]
    tail = logs[0].resample("10min").heavytail.learn_tail()
    plain = [pd.Series(sizes(rows)) for rows in (2000, 20_000)]
    timed = [one.set_axis(pd.date_range("2020", periods=len(one), freq="s")) for one in plain]
    dependent = [one.rolling(4, min_periods=1).mean() for one in timed]

    def bins(series):
        return series.resample("10min")

    def rolling(series):
        return series.rolling(1000, min_periods=30)

    expanding, ci = pd.Series.expanding, {"ci": 0.95}
    calls = [
        ("windows of Pareto 1.5, `mean(cap=1e7)`", pareto, bins, "mean", {"cap": 1e7, **ci}),
        ("windows, `mean(borrow=True)`", logs, bins, "mean", {"borrow": True, **ci}),
        (
            "windows, `quantile(0.999, borrow=True)`",
            logs,
            bins,
            "quantile",
            {"q": 0.999, "borrow": True, **ci},
        ),
        ("windows, `mean(smooth=True)`", logs, bins, "mean", {"smooth": True, **ci}),
        ("windows, `mean(borrow=tail)`", logs, bins, "mean", {"borrow": tail, **ci}),
        ("windows, `learn_tail()`", logs, bins, "learn_tail", {}),
        ("windows, `alerts()`", logs, bins, "alerts", {}),
    ]
    for title, grouped in (("`rolling(1000)`", rolling), ("`expanding()`", expanding)):
        for kind, data in (("", plain), (" with times", timed)):
            calls.append(
                (f"{title}{kind}, `quantile(0.99)`", data, grouped, "quantile", {"q": 0.99, **ci})
            )
            calls.append((f"{title}{kind}, `mean()`", data, grouped, "mean", ci))
    calls.append(("`expanding()` of dependent values, `mean()`", dependent, expanding, "mean", ci))
    for title, data, grouped, name, options in calls:

        def ours(series, grouped=grouped, name=name, options=options):
            return lambda: getattr(grouped(series).heavytail, name)(progress=False, **options)

        small, large, median = seconds(
            *map(ours, data),
            lambda grouped=grouped, data=data: grouped(data[1]).median(),
            repeats=1 if data is dependent else 9,
        )
        yield {
            "call": title,
            "our ms": 1000 * large,
            "times `.median()`": large / median,
            "times a tenth of the rows": large / small,
        }


def beside_the_release():
    """Each version is imported from the folder in which its process starts."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "tailaccessor"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as release, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(release, filter="data")
        command = [sys.executable, "-W", "ignore", "-c", SMALL_CALLS]
        turns = [
            [float(subprocess.check_output(command, cwd=folder)) for folder in (ROOT, release)]
            for _ in range(3)
        ]
    ours, theirs = np.min(turns, axis=0)
    return row("one Series of 300", ours, "version 0.1.0", theirs)


def main():
    log = traffic(ROWS, WINDOWS)
    rows = time_bins(log, f"{ROWS:,} rows in {WINDOWS:,} windows")
    ours = rows[0]["our ms"] / 1000
    rows += recorded(log)
    if laws.data_folder() is not None:
        real = laws.read("epa_http_1995.csv.gz")["bytes"].dropna()
        rows += time_bins(
            pd.Series(RNG.choice(real, ROWS), log.index),
            "the same windows with the EPA log's sizes",
        )
    rows += [*moving_windows(), beside_the_release()]
    many, keys = pd.Series(sizes(5_000_000)), RNG.integers(0, 50_000, 5_000_000)
    large, small = pd.Series(sizes(10_000_000)), pd.Series(sizes(1000))
    cube = xr.DataArray(sizes((3650, 100, 100)), dims=["time", "y", "x"])
    pairs = [
        (
            "5 million rows in 50,000 shuffled groups",
            lambda: many.groupby(keys).heavytail.mean(),
            "`.median()`",
            lambda: many.groupby(keys).median(),
        ),
        ("one Series of 10 million", large.heavytail.mean, "`.median()`", large.median),
        (
            "one Series of 1,000",
            small.heavytail.mean,
            "one SciPy fit",
            lambda: stats.genpareto.fit(excesses(small), floc=0),
        ),
        (
            "a 100 x 100 x 3650 cube over time",
            lambda: cube.heavytail.mean("time"),
            '`.median("time")`',
            lambda: cube.median("time"),
        ),
        (
            "`import tailaccessor`",
            importing("tailaccessor"),
            "pandas and xarray",
            importing("pandas, xarray"),
        ),
    ]
    for work, function, rival, other in pairs:
        times = seconds(function, other)
        rows.append(row(work, times[0], rival, times[1]))
    report.section(
        "Beside pandas and xarray", f"The best of several turns, on: {hardware()}.", rows
    )
    report.section(
        "The slower calls",
        f"""All have `ci=0.95` where they take it. The windows are the {WINDOWS:,} above, and the moving
        windows run over 20,000 rows. The last column shows how the time grows.""",
        list(slower_calls()),
    )
    report.section(
        "From 1.5 to 15 million rows",
        "Extra memory is the traced peak over the size of the values.",
        growth(),
    )
    if "--no-peers" not in sys.argv:
        report.section(
            "Beside other packages",
            f"Each fits the same top n^(2/3) values of the {WINDOWS:,} windows.",
            peers(log, ours),
        )


if __name__ == "__main__":
    report.page("Speed", real_data=True)
    main()
