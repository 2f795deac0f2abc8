"""Block maxima and trends: coverage, false alarms, power and speed."""

import sys
import time
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal, stats

from tests.benchmarks import report
from tests.simulation import laws

RNG = np.random.default_rng(0)


def cell(table, truth):
    """The rare run whose likelihood has no peak counts as a miss, and has no width."""
    width = (table["upper"] - table["lower"]).median() / truth
    return f"{laws.coverage(table, truth):.2f} ({width:.2g})"


def levels():
    for shape in (-0.4, -0.2, 0.0, 0.2, 0.5):
        law, row = stats.genextreme(-shape, 3), {"shape": shape}
        for n in (15, 30, 50, 100):
            runs = laws.columns(law.rvs((2000, n), random_state=RNG)).heavytail
            row[f"{n} maxima"] = cell(runs.return_level(100, method="gev", ci=0.95), law.isf(0.01))
        yield row


def beside_scipy():
    for n in (15, 30, 100):
        shapes = RNG.uniform(-0.4, 0.8, (150, 1))
        runs = stats.genextreme.rvs(-shapes, 50, 10, (150, n), random_state=RNG)
        ours = laws.columns(runs).heavytail.fit(method="gev")["loglik"].to_numpy()
        fits = np.array([stats.genextreme.fit(one) for one in runs])
        theirs = stats.genextreme.logpdf(runs, *fits.T[:, :, None]).sum(axis=1)
        proper = (fits[:, 0] < 1) & (fits[:, 0] > -5)
        gain = (ours - theirs)[proper]
        yield {
            "maxima": n,
            "compared": proper.sum(),
            "ours higher": (gain > 1e-3).sum(),
            "ours lower": (~(gain > -1e-6)).sum(),
        }


def series(runs, n):
    law = stats.genpareto(0.2)
    season = 1 + 0.5 * np.cos(2 * np.pi * np.arange(n) / 365.25)
    draw = lambda: law.rvs((runs, n), random_state=RNG)  # noqa: E731
    return {
        "independent": draw(),
        "Pareto 1.5": laws.PARETO.draw(RNG, (runs, n)),
        "seasonal rain, mostly dry": (10 * draw() * season * (RNG.random((runs, n)) < 0.4)).round(
            1
        ),
        "values repeated twice on average": laws.repeating(draw(), 0.5, RNG),
        "four times": laws.repeating(draw(), 0.25, RNG),
        "AR(0.7), t(4)": laws.arma(RNG.standard_t(4, (runs, n + 200)), ar=(0.7,)),
        "GARCH": laws.garch(RNG, runs, n),
    }


def tail_trends(n=7305):
    days = pd.date_range("2000", periods=n)
    for name, runs in series(600, n).items():
        flat, rising = (
            laws.columns(runs * growth ** np.linspace(0, 1, n)).set_axis(days).heavytail
            for growth in (1, 1.5)
        )
        row = {"series": name}
        for title, table in (("false alarms", flat.trend()), ("power", rising.trend())):
            row[f"{title}, scale"], row[f"{title}, rate"] = (
                table[["pvalue", "rate_pvalue"]] < 0.05
            ).mean()
        row["scale, with dependence=0"] = (flat.trend(dependence=0)["pvalue"] < 0.05).mean()
        yield row


def maxima_trends():
    for shape in (-0.2, 0.2):
        law = stats.genextreme(-shape, 3)
        for n in (20, 30, 50, 100):
            years, line = pd.date_range("1900", periods=n, freq="YS"), np.linspace(-1, 0, n)
            runs = law.rvs((1500, n), random_state=RNG)
            normal = signal.lfilter([0.75**0.5], [1, -0.5], RNG.normal(size=(1500, n + 50)))[:, 50:]
            flat, repeated, persistent, rising = (
                laws.columns(one).set_axis(years).heavytail
                for one in (
                    runs,
                    np.maximum(runs, np.roll(runs, 1, axis=1)),
                    law.ppf(stats.norm.cdf(normal)),
                    runs + line,
                )
            )
            level = rising.return_level(100, method="gev", at=years[-1], ci=0.95)
            yield (
                {"shape": shape, "maxima": n}
                | {
                    title: (one.trend(method="gev")["pvalue"] < 0.05).mean()
                    for title, one in (
                        ("false alarms", flat),
                        ("if clustered", repeated),
                        ("if correlated", persistent),
                        ("power", rising),
                    )
                }
                | {"100-year level in the last year": cell(level, law.isf(0.01))}
            )


def speed(cells=10_000, looped=100):
    values = stats.genextreme.rvs(-0.1, 50, 10, (cells, 50), random_state=RNG)
    years = {"time": pd.date_range("1970", periods=50, freq="YS")}
    cube = xr.DataArray(values, years, ["cell", "time"], attrs={"units": "mm"})
    work = {
        "our `fit`": (lambda: cube.heavytail.fit("time", method="gev"), 1),
        "our `return_level` with `ci`": (
            lambda: cube.heavytail.return_level(100, "time", method="gev", ci=0.95),
            1,
        ),
        "SciPy's `genextreme.fit`": (
            lambda: [stats.genextreme.fit(one) for one in values[:looped]],
            cells / looped,
        ),
    }
    sys.modules["coverage"] = None  # or numba would take our benchmark for that package
    try:
        from xclim.indices.stats import fit

        fit(cube[:2], "genextreme")
        work["xclim's `fit`"] = (lambda: fit(cube[:looped], "genextreme"), cells / looped)
    except ImportError:
        pass
    seconds = {}
    for name, (call, factor) in work.items():
        started = time.perf_counter()
        call()
        seconds[name] = factor * (time.perf_counter() - started)
    for name, taken in seconds.items():
        yield {"work": name, "seconds": taken, "over our `fit`": taken / seconds["our `fit`"]}


if __name__ == "__main__":
    report.page("Block maxima and trends")
    warnings.simplefilter("ignore", RuntimeWarning)
    report.section(
        "The 100-year level",
        "Coverage at level 0.95 in 2000 runs, with the median width over the truth. The location is 3 and the scale 1.",
        levels(),
    )
    report.section(
        "Beside SciPy",
        "Log-likelihoods in 150 runs, with shapes from -0.4 to 0.8. Runs are left out in which SciPy's shape\nis below -1 or above 5, where the likelihood has no bound.",
        beside_scipy(),
    )
    report.section(
        "Trends in a tail",
        "The share of p-values below 0.05, in 600 runs of 20 years of days. For the power, all values grow by half\nover the record. The last column is the false alarms if clusters are ignored.",
        tail_trends(),
    )
    report.section(
        "Trends in block maxima",
        "The same in 1500 runs. Clustered values are each the larger of two neighbours. Correlated ones\nfollow a Gaussian AR(0.5), transformed to the GEV. For the power and the level, the location rises by one scale over the record.",
        maxima_trends(),
    )
    report.section(
        "Speed",
        "10,000 cells of 50 maxima. The other packages are timed on 100 cells, and scaled up.",
        speed(),
    )
