"""Simulations one to three of paper B in Johansson (2003), which prints only box plots."""

import numpy as np
from scipy import stats

from tailaccessor import heavytail
from tailaccessor.datasets import FlatPolynomial
from tests.benchmarks import report
from tests.simulation import laws

RUNS = 500
FRACTIONS = (0.05, 0.15, 0.35, 0.5)


def bias_and_spread(estimates, truth):
    low, middle, high = np.quantile(np.minimum(estimates, 1e300), [0.25, 0.5, 0.75])
    return f"{middle - truth:+.2f} ({high - low:.2f})"


def means(title, text, cases):
    errors, intervals = [], []
    for name, (values, truth, dependence) in cases.items():
        runs = heavytail(laws.columns(values))
        errors.append(
            {
                "case": name,
                "sample mean": bias_and_spread(values.mean(axis=1), truth),
                **{
                    f"pot, p = {p}": bias_and_spread(runs.pot_mean(tail_fraction=p), truth)
                    for p in FRACTIONS
                },
                "default": bias_and_spread(runs.mean(), truth),
            }
        )
        intervals.append(
            {
                "coverage": name,
                "usual": laws.coverage(runs.mean(method="sample", ci=0.95), truth),
                **{
                    interval: laws.coverage(
                        runs.mean(ci=0.95, interval=interval, dependence=dependence), truth
                    )
                    for interval in ("profile", "paper", "bootstrap", "subsample")
                },
            }
        )
    report.section(
        title,
        f"{text} Median bias, with the interquartile range in brackets, in {RUNS} runs.",
        errors,
    )
    report.table(intervals)


def covariance(rng):
    noise = stats.genpareto(0.35, scale=10)
    truth, rows = noise.var() / 4, []
    for n in (1000, 10_000):
        series = laws.arma(noise.rvs((RUNS, n + 1), random_state=rng), ma=[1], burn=1) / 2
        first, second = (
            heavytail(laws.columns(series)),
            heavytail(laws.columns(series[:, 1:] * series[:, :-1])),
        )
        estimates = {
            f"the thesis's M2 - M1^2, p = {p}": second.pot_mean(tail_fraction=p)
            - first.pot_mean(tail_fraction=p) ** 2
            for p in (0.02, 0.05, 0.15)
        }
        for method in ("pot", "sample"):
            estimates[f'acovf(method="{method}")'] = np.array(
                [heavytail(run).acovf(1, method=method)[1] for run in series]
            )
        rows += [
            {
                "n": n,
                "estimator": name,
                "median bias": float(np.nanmedian(values) / truth - 1),
                "median error": laws.median_error(values, truth) / truth,
            }
            for name, values in estimates.items()
        ]
    report.section(
        "Simulation three",
        "The lag-1 autocovariance of an MA(1) process with GPD(0.35, 10) noise, relative to the truth.",
        rows,
    )


if __name__ == "__main__":
    report.page("The thesis's simulations, reproduced")
    rng, heavy = np.random.default_rng(0), FlatPolynomial(0.7)
    means(
        "Simulation one",
        "Independent values of the flat-then-polynomial distribution; p is the share of exceedances.",
        {
            f"xi = {law.xi}, n = {n}": (law.sample((RUNS, n), rng), law.mean, 0)
            for law, n in ((heavy, 1000), (heavy, 10_000), (FlatPolynomial(0.3), 10_000))
        },
    )
    means(
        "Simulation two",
        "The mean of four successive values of that distribution with xi = 0.7, and `dependence=3`.",
        {
            f"n = {n}": (
                laws.arma(heavy.sample((RUNS, n + 3), rng), ma=[1, 1, 1], burn=3) / 4,
                heavy.mean,
                3,
            )
            for n in (1000, 5000, 10_000)
        },
    )
    covariance(rng)
