"""Clusters, covariates and the check of a shared tail, beside Welch's test and tea-tasting."""

import numpy as np
import pandas as pd
import tea_tasting

import tailaccessor  # noqa: F401
from tests.benchmarks import report
from tests.simulation import laws, trials

RUNS, BATCH = 2000, 50
BY_USER, BEFORE = {"cluster": "user"}, {"covariate": "before"}


def in_batches(runs, work):
    """``work`` gives a table for so many runs."""
    return pd.concat([work(BATCH) for _ in range(runs // BATCH)], ignore_index=True)


def tea(rows, covariate):
    """tea-tasting's mean of the rows, as a ratio of each user's sum to the number of rows."""
    rows = rows.assign(rows=1.0)
    if covariate:
        rows["before"] = rows["before"].fillna(rows["before"].mean())
    columns = ["value", "rows", *["before"] * covariate]
    users = rows.groupby(["run", "arm", "user"], as_index=False)[columns].sum()
    metric = tea_tasting.RatioOfMeans("value", "rows", *["before", "rows"] * covariate)
    results = [metric.analyze(_aggregates(one, columns), 0, 1) for _, one in users.groupby("run")]
    return pd.DataFrame(
        [
            (one.effect_size, one.effect_size_ci_lower, one.effect_size_ci_upper, one.pvalue)
            for one in results
        ],
        columns=["estimate", "lower", "upper", "pvalue"],
    )


def _aggregates(users, columns):
    """Its own reading of a table would take most of the time."""
    found = {}
    for arm, own in users.groupby("arm")[columns]:
        cov = own.cov()
        pairs = {(a, b): cov.loc[a, b] for a in columns for b in columns if a <= b}
        found[arm] = tea_tasting.aggr.Aggregates(len(own), dict(own.mean()), dict(own.var()), pairs)
    return found


def false_alarms(users, options, draw):
    def work(runs):
        rows = draw(users, runs)
        tables = {
            "borrow=True": trials.compare(rows, borrow=True, **options),
            "tea-tasting": tea(rows, "covariate" in options),
        }
        if "cluster" in options:
            tables["borrow=True, without cluster"] = trials.compare(rows, borrow=True)
        found = {name: table["pvalue"].to_numpy() < 0.05 for name, table in tables.items()}
        fires = tables["borrow=True"]["status"].to_numpy() == "poor_fit"
        return pd.DataFrame(found | {"poor_fit": fires})

    return in_batches(RUNS, work).mean().to_dict()


def users_needed(users, rng):
    def work(runs):
        rows = users.trials(rng, runs, (5000, 5000))
        tables = {
            "Welch": tea(rows, False),
            "tea-tasting's CUPED": tea(rows, True),
            "borrow=True": trials.compare(rows, borrow=True),
            "borrow=True, covariate": trials.compare(rows, borrow=True, **BEFORE),
        }
        parts = {
            (kind, name): column.to_numpy()
            for name, one in tables.items()
            for kind, column in (
                ("estimate", one["estimate"]),
                ("length", one["upper"] - one["lower"]),
            )
        }
        return pd.DataFrame(parts)

    table = in_batches(RUNS, work)
    spread = table["estimate"].quantile(0.975) - table["estimate"].quantile(0.025)
    by_length, by_spread = ((one / one["Welch"]) ** 2 for one in (table["length"].median(), spread))
    return {name: f"{by_length[name]:.2f} ({by_spread[name]:.2f})" for name in spread.index[1:]}


def with_a_lift(users, options, rng):
    past = users.samples(rng, 9, 20_000).groupby("run")["value"].heavytail
    found = {}
    for ratio in (1, 0.25):
        size = int(past.sample_size(0.2, ratio=ratio, progress=False, **options).median())
        sizes = size, int(size * ratio)
        table = in_batches(
            RUNS // 4,
            lambda runs, sizes=sizes: trials.compare(
                users.trials(rng, runs, sizes, 0.2), borrow=True, **options
            ),
        )
        found[f"size, ratio={ratio}"] = f"{size:,}"
        found[f"power, ratio={ratio}"] = float((table["pvalue"] < 0.05).mean())
        found[f"coverage, ratio={ratio}"] = laws.coverage(table, 0.2 * users.mean)
    return found


def clustered(users, count, rng):
    groups = users.samples(rng, RUNS // 2, count).groupby("run")["value"].heavytail
    level, options = users.table["value"].quantile(0.99), {"ci": 0.95, "progress": False}
    means = {
        "without cluster": groups.mean(**options),
        "mean": groups.mean(**options, **BY_USER),
        "posterior": groups.mean(interval="posterior", **options, **BY_USER),
        "borrow=True": groups.mean(borrow=True, **options, **BY_USER),
        "sample": groups.mean(method="sample", **options, **BY_USER),
    }
    total = count * users.mean * users.lengths.mean()
    return {name: laws.coverage(table, users.mean) for name, table in means.items()} | {
        "finite": laws.finite_share(means["mean"]),
        "sum": laws.coverage(groups.sum(**options, **BY_USER), total),
        "99% point": laws.coverage(groups.quantile(0.99, **options, **BY_USER), level),
    }


def of_values(population, sizes, treat, rng, runs=RUNS // 2):
    def work(runs):
        control, treated = (population.draw(rng, (runs, size)) for size in sizes)
        values = np.hstack([control, treat(treated)])
        run, place = np.indices(values.shape).reshape(2, -1)
        rows = pd.DataFrame({"run": run, "arm": place >= sizes[0], "value": values.reshape(-1)})
        return trials.compare(rows, borrow=True)

    return in_batches(runs, work)


def fires(table):
    return float((table["status"] == "poor_fit").mean())


def shared(population, rng):
    def fewer(values):
        return values * (rng.random(values.shape) < 0.7)

    cases = {
        "no effect": ((5000, 5000), lambda values: values),
        "10% larger": ((5000, 5000), lambda values: 1.1 * values),
        "doubled": ((5000, 5000), lambda values: 2 * values),
        "30% fewer buy": ((5000, 5000), fewer),
        "10% larger, 9000:1000": ((9000, 1000), lambda values: 1.1 * values),
        "10% larger, 300:300": ((300, 300), lambda values: 1.1 * values),
    }
    return {name: fires(of_values(population, *case, rng)) for name, case in cases.items()}


def only_the_top(population, size, lift, rng):
    large = population.draw(rng, 4_000_000)
    edge = np.quantile(large, 0.99)
    factor = 1 + lift * population.mean / (population.mean - np.mean(large * (large <= edge)))
    table = of_values(
        population, (size, size), lambda x: np.where(x > edge, factor * x, x), rng, RUNS // 4
    )
    truth, trusted = lift * population.mean, table[table["status"].isin(["ok", "light"])]
    return {
        "poor_fit": fires(table),
        "coverage of all": laws.coverage(table, truth),
        "runs that stay ok": len(trusted),
        "their coverage": laws.coverage(trusted, truth),
    }


def one_huge_value(values, factor, rng):
    """How far it moves the other arm's mean, and how often the status says so."""
    moved, flagged = [], []
    for _ in range(100):
        rows = pd.DataFrame({"arm": rng.integers(2, size=len(values)), "value": values})
        rows.loc[len(rows)] = 1, factor * values.max()
        arms = rows.groupby("arm")["value"]
        result = arms.heavytail.compare(borrow=True).iloc[0]
        moved.append(result["baseline"] / arms.mean().iloc[0] - 1)
        flagged.append(result["status"] == "poor_fit")
    return f"{np.median(moved):+.1%}, {np.mean(flagged):.2f}"


def huge_values(rng):
    names = ("CDNOW revenue", "SOA medical claims", "French motor claims")
    files = {name: laws.last_column(name) for name in names}
    report.section(
        "One huge value in one arm",
        """A file is split at random 100 times, and one arm gets one more value, which is a multiple of the file's largest. Each cell
        has the median by which the other arm's mean then differs from its sample mean, and the share of runs that are a `poor_fit`.""",
        [
            {"population": name}
            | {
                f"times {factor}": one_huge_value(values, factor, rng)
                for factor in (1, 3, 10, 30, 100, 1000)
            }
            for name, values in files.items()
        ],
    )


def main():
    rng = np.random.default_rng(0)
    real = trials.cdnow() | trials.rand_hie()
    lasting = trials.simulated(rng, laws.PARETO, 0.5, 1, users=3_000_000)
    cases = {
        "CDNOW orders": BY_USER,
        "RandHIE years": BY_USER,
        "CDNOW revenue": BEFORE,
        "RandHIE second year": BEFORE,
        "CDNOW later orders": BY_USER | BEFORE,
        "RandHIE later years": BY_USER | BEFORE,
    }
    draws = {
        "all, split at random": lambda users, runs: users.splits(rng, runs),
        "4500:500": lambda users, runs: users.trials(rng, runs, (4500, 500)),
        "50:50": lambda users, runs: users.trials(rng, runs, (50, 50)),
    }
    report.section(
        "False alarms",
        f"""How often the p-value is below 0.05 with no effect, in {RUNS:,} runs, and how often the
        check of the tails fires. CDNOW's later orders are those from October 1997 on, and its revenue
        is each customer's sum of those. Their covariates are the mean and the sum of the earlier
        orders. RandHIE's is the spending in the first year. tea-tasting {tea_tasting.__version__} gets
        one row for each user, and a ratio metric.""",
        [
            {"data": name, "options": ", ".join(options), "users": users}
            | false_alarms(real[name], options, draw)
            for name, options in cases.items()
            for users, draw in draws.items()
        ],
    )
    single = {name: real[name] for name in ("CDNOW revenue", "RandHIE second year")}
    single["Pareto 1.5 times a lasting factor"] = lasting
    single["exponential times a lasting factor"] = trials.simulated(
        rng, laws.LAWS["exponential"], 1.0, 1
    )
    report.section(
        "Users needed",
        f"""For the same precision, as a share of those that Welch's test needs. It is the squared
        ratio of the intervals' median lengths and, in brackets, of the ranges that hold 95% of the
        estimates. There are {RUNS:,} runs with 5000 users in each arm.""",
        [{"data": name} | users_needed(users, rng) for name, users in single.items()],
    )
    report.section(
        "Sample size",
        """What `sample_size(0.2)` gives for the baseline, from past samples of 20,000 users. Then the
        power of a test of that size, which should be 0.8, and the coverage of its difference.""",
        [
            {"data": name, "options": ", ".join(options)} | with_a_lift(real[name], options, rng)
            for name, options in cases.items()
        ],
    )
    several = {name: real[name] for name in ("CDNOW orders", "RandHIE years")}
    several["Pareto 1.5, about 10 rows each"] = trials.simulated(
        rng, laws.PARETO, 0.5, lambda rng, users: rng.geometric(0.1, users)
    )
    several["exponential, 30 rows each"] = trials.simulated(rng, laws.LAWS["exponential"], 1.0, 30)
    report.section(
        "One sample with clusters",
        """The coverage of 95% intervals. All but the first column have `cluster=`. "finite" is the share
        of the default mean's intervals that have an upper bound. The simulated values are
        multiplied by a lognormal factor for each cluster.""",
        [
            {"data": name, "clusters": count} | clustered(users, count, rng)
            for name, users in several.items()
            for count in (25, 50, 100, 1000)
        ],
    )
    panel = laws.panel()
    report.section(
        "The check, when the arms share a tail",
        f"How often the status is `poor_fit`, in {RUNS // 2:,} runs with 5000 values in each arm.",
        [{"population": name} | shared(population, rng) for name, population in panel.items()],
    )
    report.section(
        "The check, when a treatment moves only the top 1%",
        f"""Those values are multiplied so that the mean rises by the lift. The coverage is that of the
        difference, in {RUNS // 4} runs.""",
        [
            {"population": name, "each arm": f"{size:,}", "lift": f"{lift:.0%}"}
            | only_the_top(panel[name], size, lift, rng)
            for name in ("Pareto 1.5", "lognormal, sigma 2", "CDNOW revenue")
            for size, lift in ((5000, 0.1), (5000, 0.3), (50_000, 0.1))
        ],
    )
    huge_values(np.random.default_rng(0))


if __name__ == "__main__":
    report.page("Experiments with clusters and covariates", real_data=True)
    main()
