"""Smoothed quantiles, comparisons of quantiles and alerts on them, beside their plain rivals."""

import numpy as np
import pandas as pd
from scipy import stats

from tests.benchmarks import report, speed
from tests.simulation import buckets, incidents, percentiles

RNG = np.random.default_rng(2026)
CALLS = 20
RIVALS = {"smooth": "`smooth=True`", "borrow": "`borrow=True`", "sample": "bootstrap"}


def smoothing(scenes, q, least):
    rows = []
    for name, scene in scenes.items():
        errors = percentiles.smoothing_errors(scene, q, least, RNG, CALLS)
        found = {title: percentiles.scores(errors, method) for method, title in RIVALS.items()}
        row = {
            f"{what}: {title}": found[title][what]
            for what in ("error", "covers", "length")
            for title in found
        }
        del row["error: bootstrap"]
        rows.append({"scene": name, **row})
    table = pd.DataFrame(rows).set_index("scene")
    # A pile can leave an interval, or the sample quantile's error, without any length.
    every = {
        name: one.mean() if "covers" in name else stats.gmean(one[np.isfinite(one) & (one > 0)])
        for name, one in table.items()
    }
    return [*rows, {"scene": "**all**", **every}]


def bursts():
    for name, law in {"lognormal": stats.lognorm(1), "Pareto 2.2": stats.pareto(2.2)}.items():
        for how, places in {
            "in a row": slice(900, 1000),
            "scattered": slice(None, None, 30),
        }.items():
            kept = []
            for _ in range(40):
                values = law.rvs((40, 3000), random_state=RNG)
                values[25, places] *= 20
                bins = incidents.as_log(values).resample("10min")
                row = bins.heavytail.quantile(0.99, smooth=True, empirical=True).iloc[25]
                kept.append(row["estimate"] / row["empirical"])
            yield {"values": name, "slow ones": how, "median": np.median(kept), "least": min(kept)}


def comparisons(populations, n):
    for name, population in populations.items():
        changes = {
            "false alarms": (1000, lambda values: values),
            "all grow": (400, lambda values: 1.5 * values),
            "tail grows": (400, lambda values, of=population: percentiles.longer_tail(values, of)),
        }
        row = {"population": name}
        for title, (runs, change) in changes.items():
            values = RNG.choice(population, (runs, 2, n))
            values[:, 1] = change(values[:, 1])
            gaps = np.diff(percentiles.bootstrap_quantiles(values, 0.99, RNG), axis=1)[:, 0]
            found = {"bootstrap": np.quantile(gaps, [0.025, 0.975], axis=1)}
            for method, borrow in {"default": False, "`borrow`": True}.items():
                table = percentiles.arms(values).compare(q=0.99, level=1, borrow=borrow)
                found[method] = table["lower"], table["upper"]
            row |= {
                f"{title}: {key}": ((low > 0) | (high < 0)).mean()
                for key, (low, high) in found.items()
            }
        truth = np.quantile(change(population), 0.99) - np.quantile(population, 0.99)
        yield row | {
            "tail grows: `borrow` covers": (
                (table["lower"] <= truth) & (truth <= table["upper"])
            ).mean()
        }


def with_average(rows):
    rows = list(rows)
    return [*rows, {next(iter(rows[0])): "**average**", **pd.DataFrame(rows).iloc[:, 1:].mean()}]


def misleading_bodies(populations):
    for n in (500, 3000):
        found = []
        for population in populations.values():
            values, end = RNG.choice(population, (300, 2, n)), np.quantile(population, 0.9)
            values[:, 1] = np.maximum(values[:, 1], np.minimum(1.5 * values[:, 1], end))
            tables = (
                percentiles.arms(values).compare(q=0.99, level=1, borrow=one)
                for one in (False, True)
            )
            found.append([((one["lower"] > 0) | (one["upper"] < 0)).mean() for one in tables])
        (default, borrowed), worst = np.mean(found, axis=0), np.max(found, axis=0)[1]
        yield {
            "values an arm": n,
            "default": default,
            "`borrow`": borrowed,
            "`borrow`, at worst": worst,
        }


def histograms():
    law = buckets.LAWS["lognormal"]
    for layout in ("9%", "Prometheus"):
        edges = buckets.LAYOUTS[layout]
        for n in (3000, 10**6):
            row = {"buckets": layout, "values an arm": f"{n:,}"}
            for factor in (1, 1.2, 1.5, 2):
                counts = [
                    np.stack(
                        [
                            buckets.counts(law, edges / one / unit, n, 20, RNG)
                            for one in (1, factor)
                        ],
                        axis=1,
                    )
                    for unit in np.geomspace(1, 6, 8)
                ]
                frame = buckets.as_frame(edges, np.reshape(counts, (-1, len(edges) - 1)))
                groups = frame.groupby([frame["run"] // 2, frame["run"] % 2])["bucket"].heavytail
                for method, borrow in {"default": False, "`borrow`": True}.items():
                    table = groups.compare(q=0.99, level=1, counts="n", borrow=borrow)
                    row[f"times {factor}: {method}"] = (
                        (table["lower"] > 0) | (table["upper"] < 0)
                    ).mean()
            yield row


def alerts(populations, n):
    changes = {"1 in 40 slow": percentiles.some_slow, "all grow": lambda values, rng: 1.5 * values}
    for name, population in populations.items():
        row, normal = {"population": name}, []
        for title, change in changes.items():
            found = []
            for _ in range(12):
                log, changed = percentiles.with_incidents(
                    RNG.choice(population, (288, n)), change, RNG
                )
                bins = log.resample("10min")
                verdicts = {
                    "ours": bins.heavytail.alerts(q=0.99)["alert"],
                    "z-score": incidents.z_alerts(np.log(bins.quantile(0.99))),
                }
                verdicts = pd.DataFrame(verdicts)[incidents.HISTORY :]
                found.append(verdicts[changed[incidents.HISTORY :]])
                normal.append(verdicts[~changed[incidents.HISTORY :]])
            row |= pd.concat(found).mean().add_prefix(f"{title}: ").to_dict()
        yield row | pd.concat(normal).mean().add_prefix("false alarms: ").to_dict()


def times():
    log, three = speed.traffic(speed.ROWS, speed.WINDOWS), [0.95, 0.99, 0.999]
    for ci in (None, 0.95):
        calls = {
            f"`{'[0.95, 0.99, 0.999]' if q is three else q}, {option}=True`": (q, {option: True})
            for option in ("borrow", "smooth")
            for q in (0.99, three)
        }
        median, mean, *each = speed.seconds(
            lambda: log.resample("10min").median(),
            lambda ci=ci: log.resample("10min").heavytail.mean(borrow=True, ci=ci),
            *(
                lambda q=q, given=given, ci=ci: log.resample("10min").heavytail.quantile(
                    q, ci=ci, **given
                )
                for q, given in calls.values()
            ),
            repeats=21,
        )
        ratios = {name: one / median for name, one in zip(calls, each, strict=True)}
        yield {"`ci`": str(ci), "the borrowed mean": mean / median, **ratios}


def main():
    report.page("Percentiles", real_data=True)
    main_scenes = percentiles.eleven()
    report.section(
        "Smoothing real groups",
        f"""Each of {CALLS} calls draws 100 to 1000 values from each real group for the 99% point, and 30 to 300 for the 95% point.
        The whole group's quantile is the truth. "Error" is the mean absolute error of the logarithm, over that of the sample quantile.
        "Length" is the median length of the 95% intervals, over the range of the central 95% of the sample quantile's errors.
        The bootstrap is the percentile bootstrap of the sample quantile. The last row has the average coverage, and geometric means of the rest.
        Quantiles that may be 0 are measured on a scale that is straight below a hundredth of the typical one.""",
    )
    for title, scenes in {
        "The scenes on which the constants were chosen": main_scenes,
        "Scenes with piles, gaps or hard limits, which also had a part in them": percentiles.awkward(),
        "Scenes that had no part in them": percentiles.unseen(),
    }.items():
        for q, least in ((0.99, 100), (0.95, 30)):
            print(f"\n**{title}, at the {q:.0%} point**")
            report.table(smoothing(scenes, q, least))
    report.section(
        "Smoothing the body and the lower tail",
        "These are the last rows of such tables for the scenes that had no part in the constants, with 100 to 1000 values a group.",
        [
            {**smoothing(percentiles.unseen(), q, 100)[-1], "scene": f"{q:.0%} point"}
            for q in (0.01, 0.1, 0.5)
        ],
    )
    report.section(
        "A window with many slow values",
        "In one of 40 windows of 3000 values, one value in thirty is 20 times as large. The table has its smoothed 99% point over its own, in 40 runs.",
        bursts(),
    )
    populations = {
        name.split(" by ")[0].split(" in ")[0]: np.concatenate(one.parts)
        for name, one in main_scenes.items()
    }
    report.section(
        "Comparing two arms",
        """Both arms are drawn from one real population. The tables have the share of 95% intervals for the difference of the 99% points that exclude 0,
        in 1000 runs without a change and 400 with one. Either all values of one arm grow by a half, or only what lies past the 95% point doubles.""",
    )
    for n in (500, 3000):
        print(f"\n**{n} values an arm**")
        report.table(with_average(comparisons(populations, n)))
    report.section(
        "When the bodies mislead",
        "Only the values below the 90% point grow, by up to a half, so the 99% point stays. The table has the false alarms, averaged over those populations.",
        misleading_bodies(populations),
    )
    report.section(
        "Comparing histograms",
        "Lognormal values of one arm are multiplied by a factor. The table has the share of 160 intervals that exclude 0, over eight places among the edges.",
        histograms(),
    )
    lognormal = {
        f"lognormal, sigma {sigma}": RNG.lognormal(0, sigma, 10**6) for sigma in (0.5, 1, 1.5)
    }
    report.section(
        "Alerts on the 99% point",
        """Twelve series of 288 bins each have incidents in 4% of their later bins, and `alpha` is 0.01. Either one value in forty becomes 8 times as large,
        or all grow by a half. The rival is a z-score of the logarithm of the sample quantile, against the 36 bins before it.""",
    )
    for n in (2000, 300):
        print(f"\n**{n} values a bin**")
        report.table(with_average(alerts(lognormal | populations, n)))
    report.section(
        "Time",
        f"Each figure is a multiple of the time of pandas' `.median()`, for {speed.ROWS:,} rows in {speed.WINDOWS} time bins on two cores.",
        times(),
    )


if __name__ == "__main__":
    main()
