"""Smoothing along several keys, seasons and effects, beside the cell means and a GLM."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from tests.benchmarks import report, speed
from tests.simulation import laws, tables
from tests.simulation.real_groups import score
from tests.simulation.tables import LOMAX, PARETO, RATING, Glm, Model, call

METHODS = {"GLM": "GLM", "True": "`smooth=True`", "all": '`smooth="all"`'}
RUNS = 150  # of each simulation of effects


def compared(draws, rng, cells=2500):
    """A row for each scene, and their geometric means. For coverage it is the worst."""
    scores = {}
    for name, draw in draws.items():
        table = tables.errors(draw, rng, max(cells // len(draw(rng)[1]), 2))
        scores[name] = pd.DataFrame({one: score(table, one) for one in METHODS}).unstack()
    scores = pd.DataFrame(scores).T
    overall = np.exp(np.log(scores).mean())
    overall["all", "coverage"] = scores["all", "coverage"].min()
    scores.loc["**all**"] = overall
    return [
        {"scene": name}
        | {
            title: report.in_one_cell(row[one][["median", "RMSE"]])
            for one, title in METHODS.items()
        }
        | {"its interval": report.in_one_cell(row["all"][["coverage", "length"]])}
        for name, row in scores.iterrows()
    ]


def drawn(scenes):
    return {name: one.draw for name, one in scenes.items()}


def tariffs():
    policies = tables.belgian_policies().rename(columns={"exposure": "weight"})
    fine = policies[["coverage", "fuel", "sex", "age", "bonus_malus", "weight"]]
    banded = fine.assign(age=fine["age"] // 10, bonus_malus=fine["bonus_malus"] // 5)
    towns = np.random.default_rng(1).zipf(1.2, len(fine)) % 600
    portfolios = {
        "ages and bonus-malus in bands": banded,
        "the same, 10,000 policies": banded.sample(10_000, random_state=0).reset_index(drop=True),
        "each age and bonus-malus class": fine,
        "600 towns": banded[["coverage", "age", "weight"]].assign(town=towns.astype(str)),
    }
    return {name: partial(tables.tariff, one, LOMAX) for name, one in portfolios.items()}


def priced(name, draw, rng):
    """The errors of all cells, weighted by their exposure."""
    parts = []
    for _ in range(8):
        rows, truth = draw(rng)
        means, exposure = tables.cell_means(rows)
        ours = call(rows, "mean", smooth="all")
        found = {"cell means": means, "GLM": Glm(rows).means}
        found[METHODS["True"]] = call(rows, "mean", smooth=True)["estimate"]
        found[METHODS["all"]] = ours["estimate"]
        part = (pd.DataFrame(found).div(truth, axis=0) - 1) ** 2
        part["its coverage"] = (ours["lower"] <= truth) & (truth <= ours["upper"])
        parts.append(exposure @ part.astype(float) / exposure.sum())
    parts = pd.DataFrame(parts)
    coverage, errors = parts.pop("its coverage").mean(), np.sqrt(parts)
    row = {"tariff": name, "cells": f"{len(means):,}"}
    row |= {method: report.in_one_cell([one.median(), one.max()]) for method, one in errors.items()}
    return row | {"its coverage": coverage}


def scored_effects(name, draw, baseline, rng, runs=RUNS):
    found = tables.effect_errors(draw, baseline, rng, runs)
    ours, rival = found["ours"], found["GLM"]
    bias = ours["estimate"].groupby(level=[0, 1]).mean()
    covered = [((one["lower"] <= 0) & (one["upper"] >= 0)).mean() for one in (ours, rival)]
    lengths = [(one["upper"] - one["lower"]).median() for one in (ours, rival)]
    return {
        "data": name,
        "largest bias": f"{bias.iloc[bias.abs().argmax()]:+.2f}",
        "RMSE": laws.rmse(ours["estimate"], 0),
        "over the GLM's": f"{laws.rmse(ours['estimate'], 0) / laws.rmse(rival['estimate'], 0):.2f}",
        "coverage: ours, the GLM's": report.in_one_cell(covered),
        "length over the GLM's": f"{lengths[0] / lengths[1]:.2f}",
    }


def simulated_effects(rng):
    two = {"area": [1, 1.5], "car": [1, 0.8]}
    models = {
        "Pareto, 6,000 rows": Model(PARETO, 6000, RATING),
        "Pareto, 30,000 rows": Model(PARETO, 30_000, RATING),
        "Lomax, 2,000 rows": Model(LOMAX, 2000, RATING),
        "Lomax, 20,000 rows": Model(LOMAX, 20_000, RATING),
        "Lomax, 40,000 rows of which 95% are 0": Model(LOMAX, 40_000, RATING, nonzero=0.05),
        "Pareto, 6,000 rows in 2 by 2 cells": Model(PARETO, 6000, two),
    }
    return [scored_effects(name, one.draw, one.baseline, rng) for name, one in models.items()]


def heavier_tails(rng):
    def draw(model, rng):
        rows, truth = model.draw(rng)
        return rows, truth.loc[[("area", "D")]]

    for usual, heavier in ((3, 2), (2.5, 1.6), (2, 1.4)):
        usual_law, heavier_law = (laws.from_scipy(stats.pareto(one)) for one in (usual, heavier))
        model = Model(usual_law, 10_000, RATING, heavier=heavier_law)
        name = f"index {heavier} among {usual}: {np.log(heavier_law.mean / usual_law.mean):.2f}"
        yield scored_effects(name, partial(draw, model), model.baseline, rng)


def real_effects(name, rows, rng):
    """Samples of a file, against the GLM of the whole file, for the levels that they show."""
    size, keys = min(6000, len(rows) // 3), tables.keys_of(rows)
    counts = pd.concat({key: rows[key].value_counts() for key in keys}) * size / len(rows)
    baseline = {key: rows[key].mode()[0] for key in keys}
    truth = Glm(rows, baseline).effects["estimate"]
    truth = truth[(counts.reindex(truth.index) >= 30) & (truth > 1e-3)]

    def draw(rng):
        return rows.iloc[rng.integers(len(rows), size=size)].reset_index(drop=True), truth

    return scored_effects(name, draw, baseline, rng, 20)


def seasonal(name, population, rng):
    errors, covered = {None: [], "1D": []}, []
    for _ in range(20):
        values, truth = tables.nightly_job(population, rng)
        for season, found in errors.items():
            table = values.resample("h").heavytail.mean(ci=0.95, smooth=True, season=season)
            found.append(table["estimate"] / truth - 1)
        covered.append((table["lower"] <= truth) & (truth <= table["upper"]))
    ratios = [laws.rmse(b, 0) / laws.rmse(a, 0) for a, b in zip(*errors.values(), strict=True)]
    without, with_it, covered = (pd.concat(one) for one in (*errors.values(), covered))
    job = covered.index.hour == 4
    return {
        "population": name,
        "median error": with_it.abs().median() / without.abs().median(),
        "RMSE: median run, worst run": report.in_one_cell([np.median(ratios), max(ratios)]),
        "median error at the job": with_it[job].abs().median() / without[job].abs().median(),
        "coverage": covered.mean(),
        "coverage at the job": covered[job].mean(),
    }


def costs(rng):
    for levels, each in ((1000, 20), (1000, 5), (4000, 20)):
        cells = pd.MultiIndex.from_product(
            [np.arange(levels).astype(str), range(10), list("abcde"), list("xy")]
        )
        factor = np.exp(sum(rng.normal(0, 0.2, one.max() + 1)[one] for one in cells.codes))
        values = pd.Series(PARETO.draw(rng, len(cells) * each) * factor.repeat(each))
        groups = values.set_axis(cells.repeat(each)).groupby(level=[0, 1, 2, 3]).heavytail
        calls = [partial(groups.mean, ci=0.95, smooth=one, progress=False) for one in (True, "all")]
        one_key, all_keys = speed.seconds(*calls, repeats=2)
        peaks = [speed.extra_memory(one, pd.Series([0.0])) for one in calls]
        yield {
            "work": f"{len(cells):,} cells of {each}",
            "time over `smooth=True`": all_keys / one_key,
            "microseconds for a cell": all_keys / len(cells) * 1e6,
            "peak memory over `smooth=True`": peaks[1] / peaks[0],
            "peak kB for a cell": peaks[1] / len(cells) * 8e-3,
        }


def belgian():
    policies = tables.belgian_policies()
    rows = policies[["coverage", "fuel", "sex"]].assign(
        age=policies["age"].clip(20, 70) // 10 * 10,
        bonus_malus=policies["bonus_malus"].clip(upper=12) // 4 * 4,
        value=policies["amount_eur"] / policies["exposure"],
        weight=policies["exposure"],
    )
    ours = call(rows, "effects")
    baseline = dict(ours.index[ours["lower"] == ours["upper"]].tolist())
    limits = "{estimate:.2f} ({lower:.2f} to {upper:.2f})".format_map
    for (key, level), rival in Glm(rows, baseline).effects.iterrows():
        found = {"`effects()`": limits(ours.loc[key, level]), "Tweedie GLM": limits(rival)}
        yield {"key": key, "level": f"{level}, against {baseline[key]}"} | found


if __name__ == "__main__":
    report.page("Several keys", real_data=True)
    rng, panel, first = np.random.default_rng(0), laws.panel(), tables.first()
    real = first | tables.further()
    report.section(
        "Real cells",
        """From each real cell we draw 15 to 150 values with replacement, and take the whole cell's mean as the truth.
Each scene is repeated until about 2,500 cells have been estimated. Errors are relative to the truth.

- A method's two figures are its median error and its root mean square error (RMSE), over those of the cell means.
- The interval's two figures are its coverage at level 0.95, and its median length over the width of the central 95%
  of the cell means' errors.
- The GLM is statsmodels', with a logarithmic link and a main effect for each key. It is a Gamma GLM, or a Tweedie GLM
  of power 1.5 if there are zeros.
- The last row has geometric means, and the worst coverage.

The model and its constants were chosen with these scenes and the next ones in view, on other draws.""",
        compared(drawn(first), rng),
    )
    report.section(
        "More real cells",
        "The figures are as above.",
        compared(drawn(tables.further()), rng),
    )
    report.section(
        "Cells that the model had not seen",
        "These scenes had no part in the choice of the model or its constants.",
        compared(drawn(tables.unseen()), rng, 1500),
    )
    report.section(
        "Tiny cells",
        "The first two sets of scenes, with 2 to 20 values from each cell.",
        compared({name: partial(one.draw, least=2) for name, one in real.items()}, rng, 1000),
    )
    report.section(
        "Cells that no key explains",
        "The true means are lognormal with the given spread, whatever the keys. The values are lognormal too.",
        compared(
            {
                f"{size} values, {zeros:.0%} zeros, spread {spread}": partial(
                    tables.unexplained, zeros, spread, size
                )
                for size, zeros in ((40, 0), (40, 0.9), (4, 0), (6, 0.5))
                for spread in (0.7, 1.0, 1.5)
            },
            rng,
        )[:-1],
    )
    report.section(
        "Tariffs",
        """The Belgian policies keep their keys and exposures, and get simulated claims: 0.14 a year, times a factor for
each level, with sizes of tail index 1.6. So the GLM's form is exactly right. We take the RMSE of the cells' pure
premiums relative to the truth, weighted by exposure. The two figures are its median and its worst in eight portfolios.""",
        [priced(name, draw, rng) for name, draw in tariffs().items()],
    )
    report.section(
        "Effects",
        f"""Three keys have 4, 6 and 5 levels, and are cut from normal variables with the correlation 0.6. The values have
the tail index 1.6. Errors are those of the effects' logarithms in {RUNS} runs, so 0.05 is about 5%. The bias is that of
the level with the largest one, which is mostly the pull towards the other levels.""",
        simulated_effects(rng),
    )
    report.section(
        "A level with a heavier tail",
        """The values of one level have a lower tail index, and the same least value. The figure beside the name is what
that adds to the logarithm of its effect. The other figures are for that level alone, in 10,000 rows.""",
        list(heavier_tails(rng)),
    )
    report.section(
        "Effects in real files",
        """We draw up to 6,000 rows of each file 20 times. The truth is the GLM of the whole file, which favours the GLM:
where the keys interact, each method averages a level's effect over the other keys in its own way.""",
        [real_effects(name, one.rows, rng) for name, one in real.items()],
    )
    report.section(
        "The Belgian motor policies",
        """These are the effects on the pure premium, weighted by exposure, with their 95% intervals. Ages and bonus-malus
classes are in bands, which are named by their lower ends.""",
        list(belgian()),
    )
    report.section(
        "A season",
        """Three weeks of hours have 200 values each. These are half as large again by day, and three times as large
during a job at 04:00. The errors with `season="1D"` are given over those of `smooth=True` without it, in 20 runs.
All hours share the error of the data's sum, which no season lessens. In the worst runs, one enormous value decides.""",
        [
            seasonal(name, panel[name], rng)
            for name in ("EPA web log", "NASA web log", "French motor claims", "Pareto 1.5")
        ],
    )
    report.section(
        "Time and memory",
        "The four keys have 1,000 or 4,000 levels, and 10, 5 and 2. The calls have `ci=0.95`, and ran in turns.",
        list(costs(rng)),
    )
