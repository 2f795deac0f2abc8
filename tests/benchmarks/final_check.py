"""How often the final check changes a result, what it costs, and what it does for bursts."""

import contextlib
import warnings
from functools import partial
from itertools import product
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr

from tailaccessor import HeavyTailWarning
from tailaccessor.core.results import Result
from tailaccessor.engine import final_check
from tailaccessor.estimators import distribution_free
from tailaccessor.estimators.smoothing import intervals
from tests.benchmarks import report, speed
from tests.simulation import buckets, laws, real_groups

GROUPS = 4000
CALLS = {
    "mean": lambda groups, x: groups.mean(),
    "borrowed": lambda groups, x: groups.mean(borrow=True),
    "smoothed": lambda groups, x: groups.mean(smooth=True),
    "99% point": lambda groups, x: groups.quantile(0.99),
    "borrowed 99% point": lambda groups, x: groups.quantile(0.99, borrow=True),
    "probability": lambda groups, x: groups.exceedance_probability(x),
}
# The column of values in each file that does not have them last.
COLUMNS = {
    "belgian_motor_policies.csv.gz": "amount_eur",
    "mu284.csv": "RMT85",
    "nab_metrics.csv.gz": "value",
}


@contextlib.contextmanager
def counting():
    """Yield a list that gets the number of estimates that each use of the check refutes."""
    counts, refutes, smooth = [], final_check.refutes, intervals.smooth

    def counted(*arguments):
        refuted = refutes(*arguments)
        counts.append(refuted.sum())
        return refuted

    def smoothed(stats, n, positions, *arguments):
        groups, result = smooth(stats, n, positions, *arguments)
        usable = intervals._usable(intervals._with_errors(stats, positions), positions)
        counts.append(usable.sum() - len(groups))
        return groups, result

    with (
        mock.patch.object(final_check, "refutes", counted),
        mock.patch("tailaccessor.engine.across_groups.postprocess.smooth", smoothed),
    ):
        yield counts


@contextlib.contextmanager
def without_the_check():
    def no_limits(sample, options):
        return Result(lower=np.full(len(sample), -np.inf), upper=np.full(len(sample), np.inf))

    with (
        mock.patch.object(final_check, "checked", lambda request, result, *_: result),
        mock.patch.object(distribution_free, "mean", no_limits),
    ):
        yield


def real_files():
    for path in sorted(laws.data_folder().iterdir()):
        if path.suffix == ".nc":
            with xr.open_dataset(path, decode_times=False) as data:
                values = max(
                    data.data_vars.values(), key=lambda one: ("pr" in one.name.lower(), one.size)
                )
                values = pd.Series(values.to_numpy().ravel())
        elif ".csv" in path.suffixes:
            table = pd.read_csv(path).select_dtypes("number")
            values = table[COLUMNS.get(path.name, table.columns[-1])]
        else:
            continue
        yield path.name.split(".")[0], values.dropna().to_numpy(float)


def refuted_shares(values, labels):
    """The number of refuted estimates in 1000, for each call."""
    groups, row = pd.Series(values).groupby(labels).heavytail, {}
    for name, call in CALLS.items():
        with counting() as counts:
            found = call(groups, np.quantile(values, 0.99))
        row[name] = f"{1000 * sum(counts) / len(found):.1f}"
    return row


def sound(population, rng):
    sizes = (30 * 100 ** rng.random(GROUPS)).astype(int)
    labels = np.arange(GROUPS).repeat(sizes)
    return refuted_shares(rng.choice(population, len(labels)), labels)


def as_they_come(values):
    """The file's own rows, in consecutive groups of 300 with a time index."""
    times = pd.date_range("2000", periods=len(values), freq="s")
    groups = pd.Series(values, times).resample("300s").heavytail
    row = {"groups": -(-len(values) // 300)}
    for name, call in CALLS.items():
        with counting() as counts:
            call(groups, np.quantile(values, 0.99))
        row[name] = int(sum(counts))
    return row


def bursts(rng):
    for n, count, factor in (
        (5000, 500, 20),
        (5000, 500, 3),
        (5000, 50, 20),
        (200, 20, 20),
        (200, 5, 20),
    ):
        found = {"with": [], "without": []}
        for _ in range(20):
            rows = 100 * (1 + rng.pareto(2.2, (60, n)))
            rows[40, :count] *= factor
            times = pd.Timestamp("2024") + pd.to_timedelta(np.arange(rows.size) * 600 / n, "s")
            windows = pd.Series(rows.ravel(), times).resample("10min").heavytail
            for key, context in (("with", contextlib.nullcontext), ("without", without_the_check)):
                with context():
                    found[key].append(windows.mean(smooth=True).iloc[40] / rows[40].mean())
        yield {"values": n, "in the burst": count, "times as large": factor} | {
            f"{key} the check": np.median(ratios) for key, ratios in found.items()
        }


def dependent(rng):
    """A level that drifts for hundreds of steps, times noise with a tail."""
    for shape in (0.1, 0.4):
        level = pd.DataFrame(rng.standard_normal((12_000, 300))).ewm(alpha=0.05).mean()[2000:]
        spread = 0.5 / np.sqrt(0.05 / 1.95)
        values = np.exp(spread * level) * (1 + rng.pareto(1 / shape, level.shape))
        table = values.heavytail.mean(ci=0.95, dependence="auto")
        truth = np.exp(0.5**2 / 2) / (1 - shape)
        yield {
            "shape of the noise": shape,
            "coverage": laws.coverage(table, truth),
            "finite": np.isfinite(table["upper"]).mean(),
        }


def short_groups(rng):
    """Classes whose true means differ by a factor with the given spread."""
    panel = laws.panel()
    for name, n, spread in product(
        ("exponential", "Pareto 1.5", "CDNOW revenue"), (3, 6), (0.2, 0.8)
    ):
        level, labels = (
            rng.lognormal(0, spread, 1000),
            np.repeat([f"c{i:03}" for i in range(1000)], n),
        )
        values = pd.Series(
            level.repeat(n) * panel[name].draw(rng, 1000 * n) / panel[name].mean, labels
        )
        table = values.groupby(level=0).heavytail.mean(smooth=True, ci=0.95, empirical=True)
        plain = laws.rmse(table["empirical"] / level, 1)
        yield {
            "population": name,
            "values": n,
            "spread": spread,
            "credibility": laws.rmse(real_groups.credibility(values) / level, 1) / plain,
            "`smooth=True`": laws.rmse(table["estimate"] / level, 1) / plain,
            "coverage": laws.coverage(table, level),
        }


def costs(rng):
    def in_groups(values, size):
        return pd.Series(values).groupby(np.arange(len(values)) // size).heavytail

    windows = speed.traffic(speed.ROWS, speed.WINDOWS).resample("10min").heavytail
    signed, short = in_groups(rng.standard_t(3, 10**6), 500), in_groups(rng.pareto(2, 10**6), 40)
    edges = buckets.LAYOUTS["Prometheus"]
    histograms = buckets.groups(
        edges, buckets.counts(buckets.LAWS["Lomax 2.5"], edges, 3000, 500, rng)
    )
    works = {
        f"{speed.WINDOWS:,} windows of about 600": (windows, {}),
        "2,000 groups of 500, with both signs": (signed, {}),
        "the same with weights": (signed, {"weights": rng.uniform(1, 3, 10**6)}),
        "25,000 groups of 40": (short, {}),
        "500 histograms": (histograms, {"counts": "n"}),
        "60,000 rolling windows of 1,000": (
            pd.Series(rng.pareto(2, 60_000)).rolling(1000).heavytail,
            {},
        ),
    }
    for name, (groups, options) in works.items():
        row = {"work": name}
        for title, smooth in {"plain": False, "`smooth=True`": True}.items():
            call = partial(groups.mean, ci=0.95, progress=False, smooth=smooth, **options)
            if not (smooth and "rolling" in name):
                checked, plain = speed.seconds(call, without_the_check()(call), repeats=15)
                row[title] = checked / plain
        yield row


if __name__ == "__main__":
    report.page("The final check", real_data=True)
    warnings.simplefilter("ignore", HeavyTailWarning)
    rng, files = np.random.default_rng(0), dict(real_files())
    report.section(
        "Sound data",
        f"""From each file we draw {GROUPS:,} groups of 30 to 3,000 values with replacement, so that all groups are alike. The figures
are the estimates in 1,000 that the check refutes. The probability is that of passing the file's 99% point.""",
        [{"file": name} | sound(values, rng) for name, values in files.items()],
    )
    report.section(
        "Simulated laws",
        "The same, for laws with known tails.",
        [
            {"law": name} | sound(law.draw(rng, 10**6), rng)
            for name, law in laws.panel().items()
            if name not in laws.FILES
        ],
    )
    report.section(
        "The files as they come",
        """Each file's rows in their own order, in time bins of 300. These groups really differ, and some hold bursts. The figures
are numbers of refuted estimates.""",
        [
            {"file": name} | as_they_come(values)
            for name, values in files.items()
            if len(values) > 2000
        ],
    )
    report.section(
        "Bursts",
        """One of 60 windows holds a run of larger values. The figures are the median of its smoothed mean over its sample mean.""",
        list(bursts(rng)),
    )
    report.section(
        "Groups that are all too short for a tail",
        """1,000 groups, whose true means are lognormal with the given spread. The figures are root mean square relative errors, over
that of the sample mean, and the coverage of the smoothed 95% intervals.""",
        list(short_groups(rng)),
    )
    report.section(
        "Strong dependence",
        "300 series of 10,000 values, whose level drifts slowly. The intervals are the default ones, at level 0.95.",
        list(dependent(rng)),
    )
    report.section(
        "Time",
        "That of a mean with `ci=0.95`, over the same without the check, in one run.",
        list(costs(rng)),
    )
