"""Weights, censoring and layers, beside what ignoring them gives."""

import numpy as np
import pandas as pd
from scipy import stats

from tests.benchmarks import report
from tests.simulation import laws, recording

RUNS, N = 500, 2000
CALLS, GROUPS, SHORT = 20, 50, 300
FILES = ("SOA medical claims", "French motor claims", "EPA web log")
LAWS = {"Pareto 1.5": stats.pareto(1.5), "Lomax 3": stats.lomax(3), "lognormal": stats.lognorm(1.2)}


def cell(table, truth):
    width = (table["upper"] - table["lower"]).fillna(np.inf).median() / truth
    return f"{laws.coverage(table, truth):.2f} ({width:.2g})"


def runs_of(way, law, rng):
    parts = [way(law, rng, 50, N) for _ in range(RUNS // 50)]
    return pd.concat([part.assign(run=part["run"] + 50 * j) for j, part in enumerate(parts)])


def borrowed(name, way, population, law, rng):
    frames = [way(law, rng, GROUPS, SHORT) for _ in range(CALLS)]

    def ask(method, *arguments, **options):
        return pd.concat(
            getattr(frame.groupby("run")["value"].heavytail, method)(
                *arguments, ci=0.95, progress=False, **recording.options(frame), **options
            )
            for frame in frames
        )

    means, mean = ask("mean", borrow=True), law.mean()
    return {
        "recorded as": name,
        "population": population,
        "mean alone": cell(ask("mean", interval="posterior"), mean),
        "pooled mean": cell(ask("mean", xi="pooled"), mean),
        "borrowed mean": cell(means, mean),
        "its median": f"{means['estimate'].median() / mean:.2f}",
        "99% quantile": cell(ask("quantile", 0.99, borrow=True), law.isf(0.01)),
        "99.9% quantile": cell(ask("quantile", 0.999, borrow=True), law.isf(0.001)),
    }


if __name__ == "__main__":
    report.page("Weights, censoring and layers", real_data=True)
    rng, rows, indices = np.random.default_rng(0), [], []
    plain = {"plain": lambda law, rng, runs, n: recording.censored(1e-12)(law, rng, runs, n)}
    for name, way in (plain | recording.WAYS).items():
        for population, law in LAWS.items():
            frame = runs_of(way, law, rng)
            runs, options = frame.groupby("run").heavytail, recording.options(frame)
            row = {"recorded as": name, "population": population}
            for question, (method, arguments, truth) in recording.questions(law, N).items():
                ours, ignored = (
                    getattr(runs, method)(*arguments, dim="value", ci=0.95, progress=False, **given)
                    for given in (options, {})
                )
                row[question] = f"{cell(ours, truth)}; {laws.coverage(ignored, truth):.2f}"
            rows.append(row)
            if population == "Pareto 1.5":
                indices.append(
                    {"recorded as": name}
                    | {
                        method: cell(
                            runs.tail_index("value", method=method, ci=0.95, **options), 1.5
                        )
                        for method in ("corrected_hill", "hill", "gpd")
                    }
                )
    report.section(
        "Coverage",
        f"""At level 0.95, in {RUNS} runs of about {N} rows. In brackets is the median width over the truth, and
after the semicolon the coverage if the weights or the censoring are ignored.

- The log keeps 1% of the small values and all of the large ones.
- The survey has three strata, with weights of 100, 10 and 1. The unrelated weights run from 1 to 100.
- The censored values stop at one of three limits.
- The layer inside runs from the 95% to the 98% quantile. The layer beyond begins at a level that nine
  in ten plain samples never reach, and is as wide again.""",
        rows,
    )
    report.section("The tail index", "The same for Pareto 1.5.", indices)

    ways = plain | recording.WAYS | {"timeout at 90%": recording.timeout(0.1)}
    real = {name: recording.Observed(laws.last_column(name)) for name in FILES}
    report.section(
        "Borrowed tails",
        f"""Coverage at level 0.95 and, in brackets, the median width over the truth, in {CALLS} calls on {GROUPS} groups
of about {SHORT} rows. The mean alone has `interval="posterior"`, and both quantiles have `borrow=True`. The
median of the borrowed mean is given over the truth. The real files are sampled with replacement.""",
        [borrowed(*way, *law, rng) for way in ways.items() for law in (LAWS | real).items()],
    )
