"""Smoothed means beside their rivals: on real groups, on jumps, and where there is little to gain."""

from functools import partial

import numpy as np
import pandas as pd

from tests.benchmarks import report, speed
from tests.simulation import laws, real_groups, scenes
from tests.simulation.real_groups import JUMPS, errors, labelled, score

GROUPS = 3000  # estimated in each scene
RIVALS = {"capped": "capped", "credibility": "credibility"}
OURS = {"borrow": "`borrow=True`", "smooth": "`smooth=True`"}
POPULATIONS = ("EPA web log", "NASA web log", "French motor claims", "Pareto 1.5")


def compared(draws, rng, groups=GROUPS):
    """A row for each scene, and their geometric means. For coverage it is the worst."""
    scores = {}
    for name, draw in draws.items():
        table = errors(draw, rng, groups // len(draw(rng)[1]))
        scores[name] = pd.DataFrame({one: score(table, one) for one in RIVALS | OURS}).unstack()
    scores = pd.DataFrame(scores).T
    overall = np.exp(np.log(scores).mean())
    for one in OURS:
        overall[one, "coverage"] = scores[one, "coverage"].min()
    scores.loc["**all**"] = overall

    def pair(row, method, *names):
        return report.in_one_cell(row[method, name] for name in names)

    return [
        {"scene": name}
        | {title: pair(row, one, "median", "RMSE") for one, title in (RIVALS | OURS).items()}
        | {f"interval of {OURS[one]}": pair(row, one, "coverage", "length") for one in OURS}
        for name, row in scores.iterrows()
    ]


def ranking_rows(scenes, rng):
    """A row for each set of scenes. Each scene with at least 15 groups counts alike."""
    for title, each in scenes.items():
        found = [
            real_groups.top_five(one.draw, rng, 40) for one in each.values() if len(one.parts) >= 15
        ]
        average = pd.concat(found).groupby(level=0).mean()
        behind = sum(
            one.loc["smooth", "shortfall"] > one.loc["borrow", "shortfall"] for one in found
        )
        yield (
            {"scenes": title}
            | {
                name: "{:.1f}, {:.2f}".format(*average.loc[one])
                for one, name in ({"sample": "sample mean"} | RIVALS | OURS).items()
            }
            | {"scenes in which borrowing beats smoothing": f"{behind} of {len(found)}"}
        )


def ranking(rng):
    report.section(
        "Picking the top five",
        """Each method picks the five groups with the highest estimates, in 40 draws of each scene that has 15 groups or more. The first
figure is how many of them are among the true top five. The second is how far their true means fall short of the best five's,
as a share of how far those of a random pick do.""",
        list(
            ranking_rows(
                {
                    "real groups": real_groups.nine(),
                    "more real groups": real_groups.further(),
                    "groups that the model had not seen": real_groups.unseen(),
                },
                rng,
            )
        ),
    )


def more_large_values(values):
    """Flat windows, but at JUMPS the top 5% of the values are so common that the mean triples."""
    large = values[values > np.quantile(values, 0.95)]
    share = 2 * values.mean() / (large.mean() - values.mean())

    def scene(rng, groups, n):
        jumps = np.isin(np.arange(groups), JUMPS)
        swapped = jumps[:, None] & (rng.random((groups, n)) < share)
        drawn = np.where(swapped, rng.choice(large, (groups, n)), rng.choice(values, (groups, n)))
        return drawn, values.mean() * (1 + 2 * jumps)

    return labelled(scene, 144, 300)


def kept(draw, where, rng):
    table = errors(draw, rng, 40).loc[where]
    return f"{1 + table['smooth'].median():.2f}, {score(table, 'smooth')['coverage']:.2f}"


def jumps(name, population, rng):
    row = {"population": name}
    for factor in (1.5, 2, 3, 1 / 3):
        row[f"times {factor:.2g}"] = kept(real_groups.day(population, factor), JUMPS, rng)
    row["more large values"] = kept(more_large_values(population.draw(rng, 10**6)), JUMPS, rng)
    step = real_groups.day(population, 2, slice(72, None))
    return row | {
        "last before a step": kept(step, [71], rng),
        "first after it": kept(step, [72], rng),
    }


def costs(rng):
    windows = speed.traffic(speed.ROWS, speed.WINDOWS).resample("10min")
    backends = {f"{speed.WINDOWS:,} windows of about 600": (windows, speed.WINDOWS, 9)}
    for count in (10**4, 10**5, 10**6):
        values = pd.Series(laws.PARETO.draw(rng, 20 * count))
        backends[f"{count:,} groups of 20"] = values.groupby(values.index // 20), count, 1
    for name, (backend, count, repeats) in backends.items():
        calls = [
            lambda one=one, backend=backend: backend.heavytail.mean(
                ci=0.95, progress=False, **{one: True}
            )
            for one in OURS
        ]
        borrow, smooth = speed.seconds(*calls, repeats=repeats)
        peaks = [speed.extra_memory(call, pd.Series([0.0])) for call in calls]
        yield {
            "work": name,
            "time over `borrow=True`": smooth / borrow,
            "microseconds for a group": smooth / count * 1e6,
            "peak memory over `borrow=True`": peaks[1] / peaks[0],
            "peak kB for a group": peaks[1] / count * 8e-3,
        }


if __name__ == "__main__":
    report.page("Smoothing", real_data=True)
    rng, panel = np.random.default_rng(0), laws.panel()
    report.section(
        "Real groups",
        f"""From each real group we draw 30 to 300 values with replacement, and take the whole group's mean as the truth.
Each scene is repeated until about {GROUPS:,} groups have been estimated. Errors are relative to the truth.

- A method's two figures are its median error and its root mean square error (RMSE), over those of the sample mean.
- An interval's two figures are its coverage at level 0.95, and its median length over the width of the central 95% of
  the sample mean's errors.
- "Capped" cuts all values at their 99% point, and scales the means back to the sum. "Credibility" is the method of
  Bühlmann and Straub (1970).
- The last row has geometric means, and the worst coverage.

The model has about twenty constants and a grid of priors. They were chosen with these scenes and the next ones in view, on
other draws, so the [third set](#groups-that-the-model-had-not-seen) is the fair test.""",
        compared({name: one.draw for name, one in real_groups.nine().items()}, rng),
    )
    report.section(
        "More real groups",
        "The last three have values of both signs. Their errors are shares of the average true mean.",
        compared({name: one.draw for name, one in real_groups.further().items()}, rng),
    )
    report.section(
        "Groups that the model had not seen",
        "These scenes had no part in the choice of the model or its constants.",
        compared({name: one.draw for name, one in real_groups.unseen().items()}, rng, 1500),
    )
    ranking(np.random.default_rng(0))
    report.section(
        "Larger samples",
        """The first scenes, with 500 to 5,000 values from each group. Such a sample holds most of the real group's own
extremes, so there is little left to gain.""",
        compared(
            {name: partial(one.draw, least=500) for name, one in real_groups.nine().items()},
            rng,
            1000,
        ),
    )
    report.section(
        "Jumps",
        """In a day of 144 windows of 300 values, three windows change. The figures are the median of their smoothed
estimate over their true mean, and their coverage. With more large values, the top 5% become so common that the mean
triples. The step doubles the second half of the day.""",
        [jumps(name, panel[name], rng) for name in POPULATIONS],
    )
    unrelated = {name: one for name, one in scenes.every_scene().items() if " by " not in name}
    report.section(
        "Groups with unrelated scales",
        "The scenes of [borrowing](borrowing.md), with 100 groups of 300 values. Their levels have nothing to lend.",
        compared({name: labelled(one, 100, 300) for name, one in unrelated.items()}, rng),
    )
    hard = {
        f"5 groups, {name}": labelled(scenes.scaled(panel[name]), 5, 100) for name in POPULATIONS
    }
    hard["5 groups, exponential"] = labelled(scenes.scaled(panel["exponential"]), 5, 100)
    hard["exponential"] = labelled(scenes.scaled(panel["exponential"]), 100, 100)
    hard |= {name: labelled(one, 100, 300) for name, one in scenes.AWKWARD.items()}
    hard |= {name: labelled(one, 100, 150) for name, one in scenes.UNLIKE.items()}
    report.section(
        "Few groups, light tails and awkward data",
        "The last three have groups that differ widely in the way that they name. Capping fails if the 99% point is 0.",
        compared(hard, rng, 1500),
    )
    report.section("Time and memory", "With `ci=0.95`, in one run.", list(costs(rng)))
