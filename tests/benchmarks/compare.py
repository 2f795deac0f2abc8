"""False alarms and power of compare(), beside Welch's test."""

import numpy as np
import xarray as xr
from scipy import stats

from tailaccessor import heavytail
from tests.benchmarks import report
from tests.simulation import laws

RUNS = 2000
EQUAL, UNEQUAL = (5000, 5000), (9000, 1000)


def compare(control, treated, **options):
    arm = np.repeat([0, 1], [control.shape[1], treated.shape[1]])
    runs = xr.DataArray(np.hstack([control, treated]), {"arm": ("unit", arm)}, ["run", "unit"])
    return heavytail(runs.groupby("arm")).compare(**options).sel(arm=1)


def found(control, treated):
    """How often each test finds a difference at the 5% level."""
    cap = np.quantile(np.hstack([control, treated]), 0.99, axis=1, keepdims=True)
    pvalues = {
        "borrow=True": compare(control, treated, borrow=True)["pvalue"],
        "default": compare(control, treated, alternative="two-sided")["pvalue"],
        "Welch": stats.ttest_ind(control, treated, axis=1, equal_var=False).pvalue,
        "Welch, capped at 99%": stats.ttest_ind(
            np.minimum(control, cap), np.minimum(treated, cap), axis=1, equal_var=False
        ).pvalue,
    }
    return {name: float((pvalue < 0.05).mean()) for name, pvalue in pvalues.items()}


def draw(population, sizes, rng, runs=RUNS):
    return [population.draw(rng, (runs, size)) for size in sizes]


def covered(population, lift, rng):
    control, treated = draw(population, EQUAL, rng, RUNS // 2)
    table = compare(control, (1 + lift) * treated, borrow=True)
    ratio = {end: table[f"ratio_{end}"] for end in ("lower", "upper")}
    return (
        f"{laws.coverage(table, lift * population.mean):.2f}, {laws.coverage(ratio, 1 + lift):.2f}"
    )


def only_the_top(population, rng):
    """The treatment adds 10% to the mean, all of it by multiplying the top 1% of the values."""
    large = population.draw(rng, 4_000_000)
    edge = np.quantile(large, 0.99)
    factor = 1 + 0.1 * population.mean / (population.mean - np.mean(large * (large <= edge)))
    control, treated = draw(population, EQUAL, rng, RUNS // 2)
    treated = np.where(treated > edge, factor * treated, treated)
    cap = np.quantile(np.hstack([control, treated]), 0.99, axis=1, keepdims=True)
    tables = {
        "borrow=True": compare(control, treated, borrow=True),
        "borrow=True, k=100": compare(control, treated, borrow=True, k=100),
        "default": compare(control, treated),
        "capped at 99%": compare(
            np.minimum(control, cap), np.minimum(treated, cap), method="sample"
        ),
    }
    truth = 0.1 * population.mean
    return {
        name: f"{laws.coverage(table, truth):.2f} ({table['estimate'].median() / truth:.2f})"
        for name, table in tables.items()
    }


def planned(population, rng):
    sizes = [heavytail(population.draw(rng, 50_000)).sample_size(0.1) for _ in range(21)]
    low, size, high = np.quantile(sizes, [0.1, 0.5, 0.9]).astype(int)
    control, treated = draw(population, (size, size), rng, RUNS // 4)
    power = float((compare(control, 1.1 * treated, borrow=True)["pvalue"] < 0.05).mean())
    return {"size": f"{size:,}", "8 in 10 sizes": f"{low:,} to {high:,}", "power": power}


if __name__ == "__main__":
    report.page("Comparing groups", real_data=True)
    panel, rng = laws.panel(), np.random.default_rng(0)
    panel["Pareto 1.5, 90% zeros"] = laws.Population(
        lambda rng, shape: laws.PARETO.draw(rng, shape) * (rng.random(shape) < 0.1), 0.3
    )
    names = (
        *("Pareto 1.5", "Lomax 1.3", "lognormal, sigma 2", "Weibull 0.5", "exponential"),
        *(
            "Pareto 1.5, 90% zeros",
            "CDNOW revenue",
            "SOA medical claims",
            "French motor claims",
            "EPA web log",
        ),
    )
    chosen = {name: panel[name] for name in names if name in panel}
    report.section(
        "False alarms",
        f"How often `pvalue` is below 0.05 when both arms come from one population, in {RUNS:,} runs.",
        [
            {
                "population": name,
                "sizes": "{}:{}".format(*sizes),
                **found(*draw(population, sizes, rng)),
            }
            for name, population in chosen.items()
            for sizes in (EQUAL, UNEQUAL)
        ],
    )
    rows = []
    for name, population in chosen.items():
        control, treated = draw(population, EQUAL, rng)
        rows.append({"population": name, **found(control, 1.1 * treated)})
    report.section(
        "Power", "The same with 5000 an arm, when every treated value is 10% larger.", rows
    )
    report.section(
        "Coverage",
        "How often the intervals of `borrow=True` contain the true difference, and the true ratio, by lift.",
        [
            {
                "population": name,
                **{f"{lift:+.0%}": covered(population, lift, rng) for lift in (0.1, 0.5, 1)},
            }
            for name, population in chosen.items()
        ],
    )
    report.section(
        "A treatment that moves only the largest values",
        """The mean rises by 10%, all of it in the top 1% of the values, so the arms do not share a tail.
        Coverage of the difference and, in brackets, the median estimate as a share of the truth.""",
        [
            {"population": name, **only_the_top(chosen[name], rng)}
            for name in ("Pareto 1.5", "lognormal, sigma 2", "CDNOW revenue")
            if name in chosen
        ],
    )
    report.section(
        "Sample size",
        """`sample_size(0.1)` asks for a power of 0.8. Its median over 21 past samples of 50,000 values, and
        the power that a test of that size has.""",
        [{"population": name, **planned(population, rng)} for name, population in chosen.items()],
    )
