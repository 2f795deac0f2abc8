"""Finite intervals: the posterior of one sample, and tails borrowed across groups."""

import numpy as np
import pandas as pd
from scipy import stats

from tests.benchmarks import report
from tests.simulation import laws, scenes

RUNS = 1000
GROUPS_IN_ALL = 5000  # in each row of the tables of borrowing


def needed(errors):
    """What someone who knew the distribution would need, with the sample mean."""
    return np.ptp(np.quantile(errors, [0.025, 0.975]))


def posterior_row(population, n, rng):
    runs = laws.columns(population.draw(rng, (RUNS, n)))
    table = runs.heavytail.mean(ci=0.95, interval="posterior")
    return {
        "coverage": laws.coverage(table, population.mean),
        "finite": laws.finite_share(table),
        "length": (table["upper"] - table["lower"]).median() / needed(runs.mean()),
    }


def posterior_of_means(rng):
    sizes, panel = (100, 300, 1000, 5000), laws.panel()
    extra = {f"Pareto {index}": laws.from_scipy(stats.pareto(index)) for index in (1.2, 1.1)}
    cells = pd.DataFrame(
        {"population": name, "n": n, **posterior_row(population, n, rng)}
        for name, population in (panel | extra).items()
        for n in sizes
    )
    summary = cells[cells["population"].isin(panel)].groupby("n", as_index=False)
    report.section(
        "The posterior interval of a mean",
        f"""`mean(ci=0.95, interval="posterior")` on {len(panel)} populations, {RUNS:,} runs in each cell.
        Length is the median length of the interval, over the width of the central 95% of the sample
        mean's true errors.""",
        summary.agg(
            **{
                "average coverage": ("coverage", "mean"),
                "worst coverage": ("coverage", "min"),
                "finite intervals": ("finite", "min"),
                "median length": ("length", "median"),
            }
        ),
    )
    cells["cell"] = [f"{one.coverage:.2f} ({one.length:.1f})" for one in cells.itertuples()]
    table = cells.pivot(index="population", columns="n", values="cell").loc[list(panel | extra)]
    print(
        "\nEach cell's coverage and, in brackets, its length. The last two rows are not in the averages."
    )
    report.table(table.add_prefix("n = ").reset_index())


QUANTITIES = {
    "99.9% quantile": (
        lambda accessor, **o: accessor.quantile(0.999, **o),
        lambda law: law.isf(0.001),
    ),
    "99% shortfall": (
        lambda accessor, **o: accessor.expected_shortfall(0.99, **o),
        lambda law: law.expect(lb=law.isf(0.01), conditional=True),
    ),
}
LEVEL_LAWS = {
    "Pareto 1.5": stats.pareto(1.5),
    "lognormal, sigma 1": stats.lognorm(1),
    "exponential": stats.expon(),
    "beta (1, 3)": stats.beta(1, 3),
}


def levels(rng):
    ways = {"profile": {}, "posterior": {"interval": "posterior"}, "borrowed": {"borrow": True}}
    rows = []
    for name, law in LEVEL_LAWS.items():
        for n in (100, 1000):
            runs = [laws.columns(law.rvs((100, n), random_state=rng)) for _ in range(RUNS // 100)]
            for quantity, (estimate, true_value) in QUANTITIES.items():
                row, truth = {"population": name, "n": n, "quantity": quantity}, true_value(law)
                for way, options in ways.items():
                    table = pd.concat(estimate(one.heavytail, ci=0.95, **options) for one in runs)
                    width = (table["upper"] - table["lower"]).fillna(np.inf).median() / truth
                    row[way] = f"{laws.coverage(table, truth):.2f} ({width:.2f})"
                rows.append(row)
    report.section(
        "Quantiles and shortfalls",
        f"""Coverage and, in brackets, the median width over the true value, in {RUNS:,} runs. The borrowed
        intervals are those of 100 such samples at a time.""",
        rows,
    )


def far_quantiles(rng):
    many = 4_000_000
    pareto = 1 + rng.pareto(1.2, many)
    populations = {
        "lognormal, sigma 2": rng.lognormal(0, 2, many),
        "Pareto 1.2 that fades out": np.minimum(pareto, 1 + rng.exponential(100, many)),
        "Pareto 1.2 with a limit of 10": np.minimum(pareto, 10),
        "3% from a larger Pareto 2": scenes.mixture(rng, many),
    } | ({name: laws.last_column(name) for name in laws.FILES} if laws.data_folder() else {})
    rows = []
    for name, values in populations.items():
        for n in (300, 2000):
            runs = [laws.columns(rng.choice(values, (100, n))) for _ in range(RUNS // 100)]
            row = {"population": name, "n": n}
            for label, beyond in (("1 - 2/n", 2), ("1 - 0.1/n", 0.1)):
                q = 1 - beyond / n
                truth = np.quantile(values, q)
                for way, borrow in (("alone", False), ("borrowed", True)):
                    table = pd.concat(
                        one.heavytail.quantile(q, ci=0.95, borrow=borrow) for one in runs
                    )
                    width = (table["upper"] - table["lower"]).fillna(np.inf).median() / truth
                    row[f"{label}, {way}"] = f"{laws.coverage(table, truth):.2f} ({width:.1f})"
            rows.append(row)
    report.section(
        "Quantiles of real and mixed populations",
        """The same figures where the tail changes its shape far out. About two values of a sample pass the
        quantile at 1 - 2/n. That at 1 - 0.1/n is passed once in ten samples.""",
        rows,
    )


def borrowed(scene, groups, n, rng, sizes=None, **options):
    """Many calls' results as multiples of the truth, beside the sample mean."""
    tables = []
    for _ in range(min(GROUPS_IN_ALL // groups, 200)):
        values, truth = scene(rng, groups, n)
        runs = laws.columns(values)
        runs = runs if sizes is None else runs.where(np.arange(n)[:, None] < sizes)
        table = runs.heavytail.mean(ci=0.95, borrow=True, **options)
        relative = (
            table[["estimate", "lower", "upper"]].assign(plain=runs.mean()).div(truth, axis=0)
        )
        share = table["estimate"] @ table["n"] / runs.sum().sum()
        tables.append(relative.assign(n=table["n"], gap=abs(share - 1)))
    return pd.concat(tables, ignore_index=True)


def figures(table):
    return {
        "coverage": laws.coverage(table, 1),
        "finite": laws.finite_share(table),
        "median error": laws.median_error(table["estimate"], 1)
        / laws.median_error(table["plain"], 1),
        "RMSE": laws.rmse(table["estimate"], 1) / laws.rmse(table["plain"], 1),
        "length": (table["upper"] - table["lower"]).median() / needed(table["plain"]),
    }


def borrowed_section(title, text, chosen, groups, n, rng, **options):
    tables = {name: borrowed(scene, groups, n, rng, **options) for name, scene in chosen.items()}
    rows = pd.DataFrame({name: figures(table) for name, table in tables.items()}).T
    rows.loc["geometric mean"] = rows.apply(laws.geometric_mean)
    gap = max(table["gap"].max() for table in tables.values())
    report.section(
        title,
        f"{text} The groups' totals missed the data's sum by at most {gap:.0e} of it.",
        rows.rename_axis("scene").reset_index(),
    )


def unequal_sizes(chosen, rng):
    sizes = np.geomspace(10, 2000, 100).round()
    rows = []
    for name, scene in chosen.items():
        table = borrowed(scene, 100, 2000, rng, sizes)
        classes = pd.cut(
            table["n"],
            [0, 29, 99, 499, 2000],
            labels=["10 to 29", "30 to 99", "100 to 499", "500 to 2000"],
        )
        coverage = {
            label: laws.coverage(part, 1) for label, part in table.groupby(classes, observed=True)
        }
        rows.append({"scene": name, **coverage})
    report.section(
        "Groups of unequal sizes", "Coverage by size, for 100 groups of 10 to 2000 values.", rows
    )


def epa_windows():
    log = laws.read(laws.FILES["EPA web log"], parse_dates=["timestamp"], index_col="timestamp")
    windows = log["bytes"].resample("10min")
    calls = {
        "the default": {},
        '`interval="posterior"`': {"interval": "posterior"},
        "`borrow=True`": {"borrow": True},
        "`smooth=True`": {"smooth": True},
    }
    tables = {name: windows.heavytail.mean(ci=0.95, **options) for name, options in calls.items()}
    report.section(
        "A real log",
        f"""The mean file size in the {windows.ngroups} ten-minute windows of the EPA web log, at level 0.95. A window that is too short gets no
interval. The length is the median of the interval's over the estimate.""",
        [
            {
                "call": name,
                "infinite upper bounds": np.isinf(table["upper"]).sum(),
                "no interval": table["upper"].isna().sum(),
                "length": ((table["upper"] - table["lower"]) / table["estimate"]).median(),
            }
            for name, table in tables.items()
        ],
    )


if __name__ == "__main__":
    report.page("Finite intervals", real_data=True)
    rng, every = np.random.default_rng(0), scenes.every_scene()
    epa_windows()
    posterior_of_means(rng)
    borrowed_section(
        "Borrowed means: 100 groups of 300",
        """`mean(ci=0.95, borrow=True)`. In a scene named after a population, each group is that population
times a lognormal factor. "Shapes" are Pareto groups with different shapes. In the other scenes each
group is resampled from one real group. Errors are relative to each group's true mean, and are
given as multiples of the sample mean's.""",
        every,
        100,
        300,
        rng,
    )
    borrowed_section("10 groups of 2000", "The same scenes.", every, 10, 2000, rng)
    borrowed_section("400 groups of 60", "The same scenes.", every, 400, 60, rng)
    unequal_sizes(every, rng)
    borrowed_section("Awkward data", "100 groups of 300.", scenes.AWKWARD, 100, 300, rng)
    borrowed_section(
        "Dependent windows",
        "100 scaled windows of 300 Pareto 1.5 values, with the automatic lag that a time index brings.",
        {name: scenes.dependent(name) for name in ("independent", "MA(3)", "AR(0.7)", "repeating")},
        100,
        300,
        rng,
        dependence="auto",
    )
    levels(rng)
    far_quantiles(rng)
