"""The default intervals of quantiles and their kin; counts; and the test of a moment."""

import numpy as np
import pandas as pd
from scipy import special, stats

from tests.benchmarks import report
from tests.simulation import extremes, laws

RUNS = 1000
SIZES = (50, 100, 500, 5000)
SHORT = 0.88


def scored(table, truth):
    width = (table["upper"] - table["lower"]).fillna(np.inf).median() / abs(truth)
    return {"coverage": laws.coverage(table, truth), "width": width}


def cell(score):
    return f"{score['coverage']:.2f} ({score['width']:.2g})"


def cells(name, law, n, tail, rng):
    """For the lower tail, the values and the questions are mirrored."""
    sign = 1 if tail == "upper" else -1
    runs = laws.columns(sign * law.draw(rng, (RUNS, n))).heavytail
    for quantity, (method, argument, truth) in extremes.calls(law, n).items():
        if sign < 0:
            mirrored = {"exceedance_probability": -argument, "return_level": argument}
            argument = mirrored.get(method, 1 - argument)
        truth = truth if method == "exceedance_probability" else sign * truth
        table = getattr(runs, method)(argument, ci=0.95, tail=tail)
        labels = {"population": name, "tail": tail, "n": n, "quantity": quantity}
        yield labels | scored(table, round(truth, 12))


def default_limits(rng):
    table = pd.DataFrame(
        row
        for name, law in (extremes.CONTINUOUS | extremes.TIED).items()
        for tail in ("upper", "lower")
        for n in SIZES
        for row in cells(name, law, n, tail, rng)
    )
    summary = table.groupby("n")["coverage"].agg(["mean", "min"])
    summary.loc["all"] = table["coverage"].agg(["mean", "min"])
    short = table[table["coverage"] < SHORT]
    named = "; ".join(
        f"the {one.quantity} of {one.population} at n = {one.n}, {one.tail} tail ({one.coverage:.2f})"
        for one in short.itertuples()
    )
    report.section(
        "The default intervals",
        f"""Coverage at level 0.95, in {RUNS:,} runs of each of {len(table)} cells. The probability is that
of a level passed once in 2n values, and the return period is 10n values. For rounded data the truth
is that of the rounded values. The lower tail is that of the negated data, in runs of its own.
Cells below {SHORT}: {named or "none"}.""",
        summary.set_axis(["average", "worst"], axis=1).reset_index(),
    )
    print(
        "\nEach cell's coverage in the upper and the lower tail and, in brackets, the median width"
    )
    print("over the true value.")
    rows = {}
    for (name, n, quantity), pair in table.groupby(["population", "n", "quantity"], sort=False):
        text = report.in_one_cell(pair["coverage"])
        row = rows.setdefault((name, n), {"population": name, "n": n})
        row[quantity] = f"{text} ({pair['width'].mean():.2g})"
    report.table(list(rows.values()))


def clustered_volatility(rng):
    returns = laws.columns(laws.garch(rng, RUNS, 5000, alpha=0.1, beta=0.85)).heavytail
    rows = []
    for method, truth in (("quantile", -2.4315), ("expected_shortfall", -2.9379)):
        row = {"quantity": f"`{method}`"}
        for name, lag in (("with a time index", "auto"), ("taken as independent", 0)):
            table = getattr(returns, method)(0.01, tail="lower", ci=0.95, dependence=lag)
            row[name] = cell(scored(table, truth))
        rows.append(row)
    report.section(
        "Clustered volatility",
        "The lowest 1% of 5000 days of a GARCH(0.05, 0.1, 0.85). Coverage and, in brackets, width.",
        rows,
    )


def counts(rng):
    draws = {
        **{
            f"Zipf {power}": (power - 1, lambda size, power=power: rng.zipf(power, size))
            for power in (1.5, 2, 2.5, 3, 3.5, 4)
        },
        "Pareto 2, rounded up": (2, lambda size: np.ceil(1 + rng.pareto(2, size))),
        "Pareto 2, rounded down": (2, lambda size: np.floor(1 + rng.pareto(2, size))),
        "Yule-Simon 2": (2, lambda size: stats.yulesimon(2).rvs(size, random_state=rng)),
    }
    rows = []
    for name, (truth, draw) in draws.items():
        table = laws.columns(draw((100, 100_000))).heavytail.tail_index(ci=0.95)
        rows.append(
            {
                "population": name,
                "median over the truth": table["estimate"].median() / truth,
                "within 10%": (abs(table["estimate"] / truth - 1) < 0.1).mean(),
                **scored(table, truth),
                "poor_fit": (table["status"] == "poor_fit").mean(),
            }
        )
    report.section(
        "The tail index of counts", "The default method, in 100 runs at n = 100,000.", rows
    )


def moments(rng):
    cases = {
        "100 + Cauchy": (1, False, lambda size: 100 + rng.standard_cauchy(size)),
        "5 + t 1.5": (2, False, lambda size: 5 + rng.standard_t(1.5, size)),
        "5 + t 2": (2, False, lambda size: 5 + rng.standard_t(2, size)),
        "stable 1.5": (2, False, lambda size: laws.stable(rng, 1.5, size)),
        "stable 1.8": (2, False, lambda size: laws.stable(rng, 1.8, size)),
        "stable 1.9": (2, False, lambda size: laws.stable(rng, 1.9, size)),
        "Pareto 2": (2, False, lambda size: 1 + rng.pareto(2, size)),
        "Pareto 1.5": (1, True, lambda size: 1 + rng.pareto(1.5, size)),
        "Pareto 3": (2, True, lambda size: 1 + rng.pareto(3, size)),
        "t 3": (1, True, lambda size: rng.standard_t(3, size)),
        "t 4": (2, True, lambda size: rng.standard_t(4, size)),
        "exponential": (2, True, lambda size: rng.exponential(size=size)),
    }
    rows = []
    for name, (order, exists, draw) in cases.items():
        row = {"population": name, "order": order, "the moment exists": "yes" if exists else "no"}
        for n in (500, 5000):
            table = laws.columns(draw((RUNS, n))).heavytail.moment_test(order)
            alone = special.gammainc(table["n_tail"], table["n_tail"] * table["xi"] * order)
            row[f"n = {n}"] = f"{(table['pvalue'] < 0.05).mean():.2f} ({(alone < 0.05).mean():.2f})"
        rows.append(row)
    report.section(
        "The test of a moment",
        f"""How often `moment_test` finds the moment at 5%, in {RUNS:,} runs. In brackets is Hill's test
alone, without the GPD's check, as release 0.1.0 gives it.""",
        rows,
    )


if __name__ == "__main__":
    report.page("Quantiles, counts and moments")
    generator = np.random.default_rng(0)
    default_limits(generator)
    clustered_volatility(generator)
    counts(generator)
    moments(generator)
