"""Both studies of paper C in Johansson (2003), and two real populations."""

import numpy as np
import pandas as pd

from tailaccessor import heavytail
from tests.benchmarks import report
from tests.simulation import laws

SLOPE, UNITS, POPULATIONS, SAMPLES = 1.2, 100_000, 10, 30
SPREADS = {"1": 0, "sqrt(x)": 0.5, "x": 1, "x^2": 2}


def study_one(rng):
    shape = np.where(rng.random(UNITS) < 1 / 3, 0.7, 0.4)
    noise = 0.1 * np.expm1(shape * rng.exponential(size=UNITS)) / shape
    return 10 + 1000 * rng.beta(2, 10, UNITS), np.where(shape == 0.7, noise, -noise)


def study_two(rng):
    return rng.exponential(0.5, UNITS), rng.standard_normal(UNITS)


def surveys(x, y, n, samples, rng):
    """One group for each simple random sample; the other units have no y."""
    seen = np.full((samples, len(y)), np.nan)
    for row in seen:
        chosen = rng.choice(len(y), n, replace=False)
        row[chosen] = y[chosen]
    frame = pd.DataFrame({"x": np.tile(x, samples), "y": seen.ravel()})
    return heavytail(frame.groupby(np.repeat(np.arange(samples), len(y))))


def relative(table, truth):
    return table.assign(
        **{name: 1 + (table[name] - truth) / abs(truth) for name in ("estimate", "lower", "upper")}
    )


def study(title, text, draw, rng):
    rows = []
    for (spread, power), n in ((item, n) for item in SPREADS.items() for n in (1000, 10_000)):
        results = {}
        for _ in range(POPULATIONS):
            x, noise = draw(rng)
            y = SLOPE * x + noise * x**power
            runs = surveys(x, y, n, SAMPLES, rng)
            found = {
                "slope": relative(runs.slope(y="y", x="x", ci=0.95), SLOPE),
                "ratio slope": relative(
                    runs.slope(y="y", x="x", method="least_squares", ci=0.95), SLOPE
                ),
                "weighted": runs.slope(y="y", x="x", power=2 * power).to_frame("estimate") / SLOPE,
                "total": relative(runs.total(y="y", x="x", ci=0.95), y.sum()),
                "ratio total": runs.total(y="y", x="x", method="least_squares").to_frame("estimate")
                / y.sum(),
                "expansion": runs.total(y="y", x="x", method="expansion").to_frame("estimate")
                / y.sum(),
            }
            for name, table in found.items():
                results.setdefault(name, []).append(table)
        tables = {name: pd.concat(parts) for name, parts in results.items()}
        error = {name: laws.median_error(table["estimate"], 1) for name, table in tables.items()}
        rows.append(
            {
                "sigma(x)": spread,
                "n": n,
                "slope coverage": laws.coverage(tables["slope"], 1),
                "finite": laws.finite_share(tables["slope"]),
                "ratio estimator's coverage": laws.coverage(tables["ratio slope"], 1),
                "slope error": error["slope"] / error["ratio slope"],
                "weighted body's": error["weighted"] / error["ratio slope"],
                "total coverage": laws.coverage(tables["total"], 1),
                "total error": error["total"] / error["ratio total"],
                "expansion's": error["expansion"] / error["ratio total"],
                "trend warned": float((tables["slope"]["trend_pvalue"] < 0.001).mean()),
            }
        )
    report.section(
        title,
        f"""{text} y = 1.2 x + sigma(x) noise, in {SAMPLES} samples from each of {POPULATIONS} populations of {UNITS:,}.
        Errors are median absolute errors over that of the ratio estimator, `method="least_squares"`.
        The weighted body is given the true `power`.""",
        rows,
    )


def with_intercept(rng):
    rows, line = [], {"y": "y", "x": "x", "intercept": True, "ci": 0.95}
    for (spread, power), n in (
        (item, n) for item in list(SPREADS.items())[:3] for n in (100, 1000)
    ):
        x = rng.uniform(1, 50, (1000, 4 * n))
        y = 20 + 3 * x + (rng.pareto(1.8, x.shape) - 1.25) * 10 * (x / 25) ** power
        totals, y[:, n:] = y.sum(axis=1), np.nan
        frame = pd.DataFrame({"x": x.ravel(), "y": y.ravel()})
        runs = heavytail(frame.groupby(np.repeat(np.arange(len(x)), 4 * n)))
        ours, plain = runs.slope(**line), runs.slope(method="least_squares", power=0, **line)
        rows.append(
            {
                "sigma(x)": spread,
                "n": n,
                "slope coverage": laws.coverage(ours, 3),
                "least squares'": laws.coverage(plain, 3),
                "intercept coverage": ours.eval("intercept_lower <= 20 <= intercept_upper").mean(),
                "total coverage": laws.coverage(runs.total(**line), totals),
                "slope width": ours.eval("upper - lower").median()
                / plain.eval("upper - lower").median(),
                "slope RMSE": laws.rmse(ours["estimate"], 3) / laws.rmse(plain["estimate"], 3),
            }
        )
    report.section(
        "With an intercept",
        """y = 20 + 3 x + sigma(x) noise, with x uniform from 1 to 50 and skewed noise of index 1.8, in 1000
        samples of a quarter of the units. Widths and errors are over those of unweighted least squares.""",
        rows,
    )


def real_populations(rng):
    cases = [
        ("mu284.csv", "RMT85", "P85", 100),
        ("mu284.csv", "REV84", "P85", 100),
        ("belgian_municipalities.csv", "TaxableIncome", "Tot04", 150),
    ]
    rows = []
    for file, y, x, n in cases:
        frame = laws.read(file)
        runs = surveys(frame[x].to_numpy(float), frame[y].to_numpy(float), n, 1000, rng)
        ways = {name: {"method": name} for name in ("penalized", "least_squares", "expansion")}
        for method, options in (ways | {"penalized, with intercept": {"intercept": True}}).items():
            table = relative(runs.total(y="y", x="x", ci=0.95, **options), frame[y].sum())
            rows.append(
                {
                    "population": f"{'MU284' if len(frame) == 284 else 'Belgium'}: {y} by {x}, n = {n}",
                    "method": method,
                    "coverage": laws.coverage(table, 1),
                    "finite": laws.finite_share(table),
                    "median error": laws.median_error(table["estimate"], 1),
                    "median bias": table["estimate"].median() - 1,
                    "trend warned": float((table["trend_pvalue"] < 0.001).mean()),
                }
            )
    report.section(
        "Real populations",
        "`total(ci=0.95)` in 1000 simple random samples, relative to the true total.",
        rows,
    )


if __name__ == "__main__":
    report.page("Slopes and totals", real_data=True)
    rng = np.random.default_rng(0)
    study(
        "Study one",
        "x is 10 + 1000 Beta(2, 10), and the noise has GPD tails of shapes 0.7 and 0.4.",
        study_one,
        rng,
    )
    study("Study two", "x is exponential with rate 2, and the noise is Gaussian.", study_two, rng)
    if laws.data_folder():
        real_populations(rng)
    with_intercept(rng)
