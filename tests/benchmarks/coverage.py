"""Coverage and error of the mean: on independent data, under dependence, pooled and capped."""

import numpy as np
import pandas as pd
from scipy import stats

from tailaccessor import heavytail
from tests.benchmarks import report
from tests.simulation import laws

RUNS = 1000


def independent():
    rows = []
    for number, (name, population) in enumerate(laws.panel().items()):
        for n in (300, 1000, 5000):
            runs = heavytail(
                laws.columns(population.draw(np.random.default_rng([number, n]), (RUNS, n)))
            )
            ours, plain = runs.mean(ci=0.95), runs.mean(method="sample", ci=0.95)
            errors = {
                f"{label} ratio": error(ours["estimate"], population.mean)
                / error(plain["estimate"], population.mean)
                for label, error in (("RMSE", laws.rmse), ("median error", laws.median_error))
            }
            rows.append(
                {
                    "population": name,
                    "n": n,
                    "coverage": laws.coverage(ours, population.mean),
                    "usual coverage": laws.coverage(plain, population.mean),
                    "finite": laws.finite_share(ours),
                    **errors,
                }
            )
    cells = pd.DataFrame(rows)
    ratios = ["RMSE ratio", "median error ratio"]
    summary = [
        {
            "over all cells": "average",
            **cells.iloc[:, 2:5].mean(),
            **cells[ratios].apply(laws.geometric_mean),
        },
        {"over all cells": "worst", **cells.iloc[:, 2:5].min(), **cells[ratios].max()},
    ]
    report.section(
        "Independent data",
        f"""`mean(ci=0.95)` beside the sample mean and its usual normal interval, in {RUNS:,} runs a
        cell. Real data are sampled with replacement. "Finite" is the share of our intervals with
        two finite bounds. Ratios are our error over the sample mean's, and their average is
        geometric.""",
        summary,
    )
    report.table(cells)


def large_samples():
    rows = []
    for number, (name, population) in enumerate(laws.panel().items()):
        values = population.draw(np.random.default_rng([6, number]), (200, 20_000))
        table = heavytail(laws.columns(values)).mean(ci=0.95)
        ratio = laws.rmse(table["estimate"], population.mean) / laws.rmse(
            values.mean(axis=1), population.mean
        )
        rows.append(
            {
                "population": name,
                "coverage": laws.coverage(table, population.mean),
                "finite": laws.finite_share(table),
                "RMSE ratio": ratio,
            }
        )
    report.section(
        "Large samples",
        """The same at n = 20,000, in 200 runs. A sample this large reaches the end of a real file's tail,
        which the model extends: there the sample mean is the better estimate.""",
        rows,
    )


def other_intervals():
    rows = []
    for number, name in enumerate(
        ("Pareto 1.5", "Frechet 1.7", "lognormal, sigma 2", "exponential")
    ):
        population = laws.LAWS[name]
        runs = heavytail(
            laws.columns(population.draw(np.random.default_rng([1, number]), (RUNS, 1000)))
        )
        row = {"population": name}
        for interval in ("profile", "wald", "paper", "bootstrap", "subsample", "refit"):
            table = runs.mean(ci=0.95, interval=interval, progress=False)
            row[interval] = laws.coverage(table, population.mean)
        rows.append(row)
    report.section("Each interval", "Coverage of `mean(ci=0.95, interval=...)` at n = 1000.", rows)


def dependent():
    rows = []
    for name, series in laws.dependent_series(np.random.default_rng(2), 4 * RUNS, 5000).items():
        runs = heavytail(laws.columns(series))
        few = heavytail(laws.columns(series[: RUNS // 2]))
        auto = runs.mean(ci=0.95, dependence="auto")
        rows.append(
            {
                "series": name,
                '"auto"': laws.coverage(auto, 3),
                "finite": laws.finite_share(auto),
                "median lag": int(auto["dependence"].median()),
                "dependence=0": laws.coverage(runs.mean(ci=0.95), 3),
                **{
                    f'"auto", {interval}': laws.coverage(
                        few.mean(ci=0.95, dependence="auto", interval=interval), 3
                    )
                    for interval in ("wald", "bootstrap", "subsample")
                },
                "usual": laws.coverage(runs.mean(method="sample", ci=0.95), 3),
            }
        )
    report.section(
        "Dependent data",
        """Coverage on series of 5000 with Pareto 1.5 noise. A repeating series copies its last value
        with probability 1/2. 4000 runs, and 500 for the three other intervals.""",
        rows,
    )


def pooled_runs(draw, truth, repeats=20):
    tables, alone, plain = [], [], []
    for _ in range(repeats):
        windows = heavytail(laws.columns(draw()))
        tables.append(windows.mean(ci=0.95, xi="pooled"))
        alone.append(windows.mean(ci=0.95))
        plain.append(windows.mean(method="sample"))
    table, truth = pd.concat(tables), np.tile(truth, repeats) if np.ndim(truth) else truth
    return table, pd.concat(alone), pd.concat(plain), truth


def pooled():
    rows = []
    for number, (name, population) in enumerate(laws.panel().items()):
        rng = np.random.default_rng([3, number])
        table, _, plain, truth = pooled_runs(
            lambda p=population, r=rng: p.draw(r, (150, 300)), population.mean
        )
        rows.append(
            {
                "population": name,
                "pooled shape": table["xi"].median(),
                "coverage": laws.coverage(table, truth),
                "finite": laws.finite_share(table),
                "median error ratio": laws.median_error(table["estimate"], truth)
                / laws.median_error(plain, truth),
                "warned": float((table["shape_pvalue"] < 0.01).mean()),
            }
        )
    cells = pd.DataFrame(rows)
    ratio = laws.geometric_mean(cells.loc[cells["pooled shape"] < 1, "median error ratio"])
    report.section(
        "A pooled shape",
        f"""`mean(ci=0.95, xi="pooled")` on 150 windows of 300, 20 times over. "Warned" is how often the
        test said that the shapes differ, which here they do not. Where the pooled shape is below 1,
        the geometric mean of the error ratios is {ratio:.3f}.""",
        cells,
    )

    rows = []
    for low, high in ((0.55, 0.65), (0.4, 0.7), (0.2, 0.8)):
        shapes, rng = np.linspace(low, high, 150), np.random.default_rng(4)
        table, alone, _, truth = pooled_runs(
            lambda s=shapes, r=rng: r.random((150, 300)) ** -s[:, None], 1 / (1 - shapes)
        )
        heaviest = np.tile(np.arange(150) >= 120, 20)
        rows.append(
            {
                "shapes": f"{low} to {high}",
                "coverage": laws.coverage(table, truth),
                "heaviest fifth": laws.coverage(table[heaviest], truth[heaviest]),
                "warned": float((table["shape_pvalue"] < 0.01).mean()),
                "coverage unpooled": laws.coverage(alone, truth),
            }
        )
    report.section(
        "Shapes that differ", "The same, on Pareto windows whose shapes are spread evenly.", rows
    )


def capped():
    law, cap = stats.lomax(0.9), 1e4
    truth = ((1 + cap) ** 0.1 - 1) / 0.1
    runs = heavytail(laws.columns(law.rvs((RUNS, 500), random_state=np.random.default_rng(5))))
    rows = [
        {
            "method": method,
            "coverage": laws.coverage(table, truth),
            "finite": laws.finite_share(table),
            "RMSE": laws.rmse(table["estimate"], truth),
        }
        for method in ("penalized", "sample")
        for table in [runs.mean(method=method, ci=0.95, cap=cap)]
    ]
    report.section(
        "A cap",
        f"`cap=1e4` on a Lomax distribution of index 0.9, n = 500. The truth is {truth:.2f}.",
        rows,
    )


if __name__ == "__main__":
    report.page("Coverage of the mean", real_data=True)
    independent()
    large_samples()
    other_intervals()
    dependent()
    pooled()
    capped()
