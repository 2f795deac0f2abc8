"""Which method to pick: error and coverage of tail indices, quantiles and means, beside peers."""

import contextlib
import io
import logging
import time
import warnings

import numpy as np
import pandas as pd
from scipy import stats

from tailaccessor import heavytail
from tailaccessor.catalog import REDUCTIONS
from tests.benchmarks import report
from tests.simulation import laws

N, RUNS, PEER_RUNS = 2000, 1000, 100
# Each with its tail index.
LAWS = {
    "Pareto": (laws.PARETO, 1.5),
    "Frechet": (laws.from_scipy(stats.invweibull(1.5)), 1.5),
    "Burr": (laws.LAWS["Burr XII (0.75, 2)"], 1.5),
    "Lomax": (laws.from_scipy(stats.lomax(1.5)), 1.5),
    "absolute t": (laws.absolute_t(1.5), 1.5),
    "log-logistic": (laws.from_scipy(stats.fisk(2.5)), 2.5),
}


def double_bootstrap(values):
    from tailestim import HillEstimator

    estimator = HillEstimator(base_seed=0)
    estimator.fit(values)
    return 1 / estimator.get_result().xi_star_


def heavytails_hill(values):
    from heavytails.tail_index import hill_estimator

    return 1 / hill_estimator(values.tolist(), int(np.ceil(len(values) ** (2 / 3))))


def heavytails_reduced(values):
    from heavytails.tail_index import bias_reduced_hill_estimator

    return 1 / bias_reduced_hill_estimator(values.tolist(), int(np.ceil(len(values) ** (2 / 3))))


def quietly(function, values):
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        try:
            return function(values)
        except (ValueError, RuntimeError, ArithmeticError):
            return np.nan


def peers(samples):
    logging.disable(logging.CRITICAL)
    contenders = {
        "tailaccessor, default": lambda values: heavytail(values).tail_index(),
        "tailestim, double-bootstrap Hill": double_bootstrap,
        "heavytails, Hill at k = n^(2/3)": heavytails_hill,
        "heavytails, bias-reduced at k = n^(2/3)": heavytails_reduced,
    }
    rows, medians = [], []
    for name, function in contenders.items():
        row, started, failures = {"estimator": name}, time.perf_counter(), 0
        typical = []
        for law, (_, index) in LAWS.items():
            estimates = np.array([quietly(function, values) for values in samples[law][:PEER_RUNS]])
            typical.append(laws.median_error(estimates, index))
            row[law], failures = (
                laws.rmse(estimates[~np.isnan(estimates)], index),
                failures + np.isnan(estimates).sum(),
            )
        medians.append(laws.geometric_mean(typical))
        seconds = (time.perf_counter() - started) / (PEER_RUNS * len(LAWS))
        rows.append({**row, "failures": int(failures), "ms a sample": 1000 * seconds})
    table = pd.DataFrame(rows)
    relative = table[list(LAWS)] / table[list(LAWS)].iloc[1]
    table.insert(1, "RMSE over tailestim's", relative.apply(laws.geometric_mean, axis=1))
    table.insert(2, "median error over tailestim's", np.array(medians) / medians[1])
    table["times faster"] = table["ms a sample"].iloc[1] / table["ms a sample"]
    report.section(
        "Beside other packages",
        f"""RMSE of the index at n = {N}, on the same {PEER_RUNS} samples of each distribution, one call a sample.
        The index is 1.5, and 2.5 for the log-logistic distribution. Ratios are geometric means.""",
        table,
    )


def index_methods(samples):
    rows = []
    for method in REDUCTIONS["tail_index"].methods:
        options = {"max_index": 3} if method == "block_means" else {}
        row, covered = {"method": method}, []
        for law, (_, index) in LAWS.items():
            table = heavytail(laws.columns(samples[law])).tail_index(
                method=method, ci=0.95, **options
            )
            row[law] = laws.median_error(table["estimate"], index)
            covered.append(laws.coverage(table, index) if table["lower"].notna().any() else np.nan)
        rows.append({**row, "mean coverage": np.mean(covered), "worst": np.min(covered)})
    report.section(
        "Tail index",
        f"""Median absolute error of each method with its default threshold, and the coverage of its 95%
        intervals over the six distributions, in {RUNS:,} runs at n = {N}. "block_means" has `max_index=3`.""",
        rows,
    )


def default_coverage():
    rng, rows = np.random.default_rng(1), []
    frechet = stats.invweibull(1.5)
    series = {
        "Pareto 1.5": (laws.PARETO.draw(rng, (RUNS, 5000)), 1000 ** (1 / 1.5)),
        "Frechet 1.5": (frechet.rvs((RUNS, 5000), random_state=rng), frechet.isf(0.001)),
        "repeating Pareto 1.5": (
            laws.repeating(laws.PARETO.draw(rng, (RUNS, 5000)), 0.5, rng),
            1000 ** (1 / 1.5),
        ),
    }
    for name, (values, quantile) in series.items():
        runs = heavytail(laws.columns(values).set_axis(pd.date_range("2000", periods=5000)))
        rows.append(
            {
                "series": name,
                "tail index": laws.coverage(runs.tail_index(ci=0.95), 1.5),
                "99.9% quantile": laws.coverage(runs.quantile(0.999, ci=0.95), quantile),
            }
        )
    report.section(
        "The default intervals", "Coverage at level 0.95 on time-indexed series of 5000.", rows
    )


def error_and_coverage(title, text, cases, methods, estimate):
    rows = []
    for method in methods:
        row = {"method": method}
        for name, (runs, truth) in cases.items():
            table = estimate(heavytail(runs), method)
            error = laws.median_error(table["estimate"], truth) / truth
            row[name] = f"{error:.3f} ({laws.coverage(table, truth):.2f})"
        rows.append(row)
    report.section(title, text, rows)


def quantiles_and_means():
    rng = np.random.default_rng(2)
    family = {
        "Pareto 1.5": stats.pareto(1.5),
        "Frechet 1.5": stats.invweibull(1.5),
        "Lomax 1.5": stats.lomax(1.5),
        "Lomax 4": stats.lomax(4),
        "lognormal, sigma 2": stats.lognorm(2),
        "Weibull 0.5": stats.weibull_min(0.5),
    }
    runs = {
        name: laws.columns(law.rvs((RUNS, N), random_state=rng)) for name, law in family.items()
    }
    how = f"Median absolute error over the truth, and in brackets the coverage at level 0.95; n = {N}."
    error_and_coverage(
        "The 99.9% quantile",
        how,
        {name: (runs[name], law.isf(0.001)) for name, law in family.items()},
        [name for name in REDUCTIONS["quantile"].methods if name != "gev"],  # it is for maxima
        lambda accessor, method: accessor.quantile(0.999, method=method, ci=0.95),
    )
    error_and_coverage(
        "The mean",
        how,
        {name: (runs[name], law.mean()) for name, law in family.items()},
        REDUCTIONS["mean"].methods,
        lambda accessor, method: accessor.mean(method=method, ci=0.95),
    )
    error_and_coverage(
        "Threshold rules",
        f"The default mean under each rule. {how}",
        {name: (runs[name], law.mean()) for name, law in family.items()},
        ("auto", "ks", "reiss_thomas", "stability"),
        lambda accessor, rule: accessor.mean(threshold=rule, ci=0.95),
    )


if __name__ == "__main__":
    report.page("Tail indices, quantiles and the other means")
    rng = np.random.default_rng(0)
    samples = {name: population.draw(rng, (RUNS, N)) for name, (population, _) in LAWS.items()}
    index_methods(samples)
    default_coverage()
    quantiles_and_means()
    peers(samples)
