"""Weights, censoring and layers, beside what ignoring them gives."""

import laws
import numpy as np
import pandas as pd
import recording
import report
from scipy import stats

RUNS, N = 500, 2000
LAWS = {"Pareto 1.5": stats.pareto(1.5), "Lomax 3": stats.lomax(3), "lognormal": stats.lognorm(1.2)}


def cell(table, truth):
    width = (table["upper"] - table["lower"]).fillna(np.inf).median() / truth
    return f"{laws.coverage(table, truth):.2f} ({width:.2g})"


def runs_of(way, law, rng):
    parts = [way(law, rng, 50, N) for _ in range(RUNS // 50)]
    return pd.concat([part.assign(run=part["run"] + 50 * j) for j, part in enumerate(parts)])


if __name__ == "__main__":
    report.page("Weights, censoring and layers")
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
