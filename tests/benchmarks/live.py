"""A tail that is learned once and used on later groups, and alerts beside z-scores."""

import numpy as np
import pandas as pd
from scipy import signal

from tests.benchmarks import report, speed
from tests.simulation import incidents, laws, real_groups
from tests.simulation.incidents import SIZE, WINDOWS, as_log, daily, false_alarms, found

POPULATIONS = ("EPA web log", "NASA web log", "French motor claims", "Pareto 1.5")
RUNS = 30


def later_groups(scene, rng, groups=1000):
    """For each later group, whether each interval holds the truth, and its length over that."""
    rows = []
    for _ in range(2 * groups // len(scene.parts)):
        early, late, parts = scene.halves(rng)
        tail, new = early.groupby(level=0).heavytail.learn_tail(), late.groupby(level=0).heavytail
        means = np.array([part.mean() for part in parts])
        levels = np.array([np.quantile(part, 0.99) for part in parts])
        doubled = (2 * late).groupby(level=0).heavytail
        tables = {
            "mean": (new.mean(ci=0.95, borrow=tail), means),
            "posterior": (new.mean(ci=0.95, interval="posterior"), means),
            "doubled": (doubled.mean(ci=0.95, borrow=tail), 2 * means),
            "quantile": (new.quantile(0.99, ci=0.95, borrow=tail), levels),
            "own quantile": (new.quantile(0.99, ci=0.95, interval="posterior"), levels),
        }
        row = {"contradicts": tables["mean"][0]["status"] == "poor_fit"}
        for name, (table, truth) in tables.items():
            row[name] = (table["lower"] <= truth) & (truth <= table["upper"])
            row[f"{name} length"] = table["upper"] - table["lower"]
        rows.append(pd.DataFrame(row))
    table = pd.concat(rows)

    def length(name, other):
        return (table[f"{name} length"] / table[f"{other} length"]).median()

    return {
        "mean: coverage": table["mean"].mean(),
        "its length": length("mean", "posterior"),
        "the posterior's coverage": table["posterior"].mean(),
        "doubled scale: coverage": table["doubled"].mean(),
        "99% quantile: coverage": table["quantile"].mean(),
        "its length ": length("quantile", "own quantile"),
        "the posterior's coverage ": table["own quantile"].mean(),
        "said to contradict": table["contradicts"].mean(),
    }


def scenes(each, rng):
    table = pd.DataFrame({name: later_groups(scene, rng) for name, scene in each.items()}).T
    table.loc["**average**"] = table.mean()
    return table.rename_axis("scene").reset_index()


def other_sizes(name, population, rng):
    """One tail from a day of windows, used on samples that are much shorter or longer."""
    row = {"population": name}
    for size, runs in ((20, 100), (500, 50), (20_000, 10)):
        tables = []
        for _ in range(30):
            tail = laws.columns(population.draw(rng, (144, SIZE))).heavytail.learn_tail()
            new = laws.columns(population.draw(rng, (runs, size)))
            tables.append(new.heavytail.mean(ci=0.95, borrow=tail))
        row[f"{size:,} values"] = laws.coverage(pd.concat(tables), population.mean)
    return row


def quiet_days(name, population, rng):
    def windows():
        return population.draw(rng, (WINDOWS, SIZE))

    def wandering():
        return np.exp(signal.lfilter([0.1], [1, -0.8], rng.standard_normal(WINDOWS)))

    def dependent(kind):
        return laws.dependent_series(rng, 1, WINDOWS * SIZE, population)[kind].reshape(WINDOWS, -1)

    rate = (300 * np.exp(-2 * np.cos(np.arange(WINDOWS) * 2 * np.pi / 144))).astype(int)
    kinds = {
        "flat": windows,
        "daily cycle": lambda: windows() * daily()[:, None],
        "40 to 2,200 values": lambda: [population.draw(rng, size) for size in rate],
        "wandering level": lambda: windows() * wandering()[:, None],
        "AR(0.7) values": lambda: dependent("AR(0.7)"),
        "repeating values": lambda: dependent("repeating"),
    }
    return {"population": name} | {
        title: report.in_one_cell(false_alarms(as_log(make()) for _ in range(RUNS)), 3)
        for title, make in kinds.items()
    }


def power(name, population, rng):
    changes = {
        "all values double": incidents.all_double,
        "large values become more common": incidents.more_large,
        "30 huge values": incidents.some_huge,
        "the smallest 60% grow by half": incidents.small_grow,
    }
    return {"population": name} | {
        title: report.in_one_cell(found(population, change, rng, RUNS), 2)
        for title, change in changes.items()
    }


def after_a_change(population, change, rng):
    """The alerts among the first 6 changed windows, those among the later ones, and the last."""
    runs = []
    for _ in range(RUNS):
        values = population.draw(rng, (288, SIZE)) * 1.0
        values[144:] = change(values[144:], population, rng)
        table = as_log(values).resample("10min").heavytail.alerts(alpha=0.001)
        raised = table["alert"].to_numpy()[144:]
        runs.append((raised[:6].sum(), raised[6:].sum(), np.flatnonzero([True, *raised])[-1]))
    return report.in_one_cell(np.median(runs, axis=0), 0)


def lasting_changes(panel, rng):
    changes = {
        "all values double": incidents.all_double,
        "large values become more common": incidents.more_large,
        "the largest 5% grow tenfold": incidents.large_grow,
    }
    report.section(
        "After a lasting change",
        f"""The change begins on the second of two days, and `alpha` is 0.001. Each cell has three medians over {RUNS} runs: the number
of alerts in the first 6 changed windows, that in the other 138, and the number of the last window with an alert.""",
        [
            {"population": name}
            | {title: after_a_change(panel[name], one, rng) for title, one in changes.items()}
            for name in POPULATIONS
        ],
    )


def real_alerts():
    for name in ("EPA", "NASA"):
        log = laws.read(laws.FILES[f"{name} web log"], parse_dates=[0])
        sizes = log.set_index("timestamp")["bytes"]
        for rule in ("10min", "5min"):
            windows = sizes.resample(rule)
            table = windows.heavytail.alerts()
            plain = pd.DataFrame(
                {"sample mean": windows.mean(), "80% point": windows.quantile(0.8)}
                | {"largest": windows.max() * 1.0}
            )
            for time, row in table[table["alert"]].join(plain).iterrows():
                yield {"log": name, "window": f"{time:%H:%M}, {rule}"} | {
                    key: row[key] for key in ("n", "estimate", "lower", "upper", *plain)
                }


def costs():
    windows = speed.traffic(speed.ROWS, speed.WINDOWS).resample("10min").heavytail
    tail = windows.learn_tail()
    for title, method, options in (
        ("`mean()`", windows.mean, {}),
        ("`mean(ci=0.95)`", windows.mean, {"ci": 0.95}),
        ("`quantile(0.999, ci=0.95)`", windows.quantile, {"q": 0.999, "ci": 0.95}),
    ):
        calls = (lambda m=method, o=options, b=one: m(borrow=b, **o) for one in (tail, True))
        learned, borrowed = speed.seconds(*calls, repeats=5)
        yield {"call": f"{title} with `borrow=tail`", "time": learned / borrowed}
    both = speed.seconds(
        lambda: windows.mean(ci=0.95, borrow=True), windows.alerts, windows.learn_tail, repeats=5
    )
    yield {"call": "`alerts()`", "time": both[1] / both[0]}
    yield {"call": "`learn_tail()`", "time": both[2] / both[0]}


if __name__ == "__main__":
    report.page("Learned tails and alerts", real_data=True)
    rng, panel = np.random.default_rng(0), laws.panel()
    report.section(
        "A tail from the first half of the groups",
        """We draw 200 values from each real group, learn a tail from the first half of the groups, and use it on the others. The
truth is the whole group's own figure, and the level is 0.95. A length is the median ratio to that of
`interval="posterior"`. For the doubled scale, all later values are multiplied by 2. The last column is the share of later
groups whose mean has the status "poor_fit".""",
        scenes(real_groups.nine() | real_groups.further(), rng),
    )
    report.section("Further scenes", "The same, on other data.", scenes(real_groups.unseen(), rng))
    report.section(
        "Samples of other sizes",
        f"The coverage of the mean, with a tail from 144 samples of {SIZE} values.",
        [other_sizes(name, panel[name], rng) for name in POPULATIONS],
    )
    report.section(
        "False alarms",
        f"""Each cell has the share of windows with an alert at `alpha=0.01`: first by `alerts()`, then by a z-score of the means,
then by one of the medians. A z-score sets a window against the {incidents.HISTORY} before it. There are {RUNS} runs of {WINDOWS}
windows of {SIZE} values. The daily cycle moves the mean by 30% each way, and the wandering level by about 17%. The constants
of `alerts()` were chosen with these populations in view, on other draws.""",
        [quiet_days(name, panel[name], rng) for name in POPULATIONS],
    )
    others = [name for name in panel if name not in POPULATIONS]
    report.section(
        "False alarms on other populations",
        "With the daily cycle, by `alerts()` alone.",
        [
            {"population": name}
            | {
                f"{size} values": false_alarms(
                    as_log(panel[name].draw(rng, (WINDOWS, size)) * daily()[:, None])
                    for _ in range(RUNS // 2)
                )["alerts"]
                for size in (20, 100, SIZE)
            }
            for name in others
        ],
    )
    report.section(
        "Incidents that are found",
        """With the daily cycle, 4% of the windows change. Each cell has the share of them with an alert, in the same order. In the
first two columns the mean doubles. A huge value is 100 to 200 times the mean.""",
        [power(name, panel[name], rng) for name in POPULATIONS],
    )
    lasting_changes(panel, np.random.default_rng(0))
    report.section(
        "Every alert on two real logs",
        "The sizes of the responses, in bytes, with the default options.",
        list(real_alerts()),
    )
    report.section(
        "Time",
        f"""For {speed.WINDOWS:,} windows of about 600 values, over the time of the same call with `borrow=True`. The last two are
over that of `mean(ci=0.95, borrow=True)`.""",
        list(costs()),
    )
