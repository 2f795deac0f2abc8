"""Alerts with seasons and volume: on real service metrics, on simulated logs, and their time."""

from functools import partial

import numpy as np
import pandas as pd

from tests.benchmarks import report, speed
from tests.simulation import incidents, laws, seasons

POPULATIONS = (
    "EPA web log",
    "NASA web log",
    "French motor claims",
    "Pareto 1.5",
    "lognormal, sigma 2",
)
RUNS = 10


def real_metrics():
    methods = {
        '`alerts(season="1D")`': lambda bins: bins.heavytail.alerts(season="1D")["alert"],
        "`alerts()`": lambda bins: bins.heavytail.alerts()["alert"],
        "rolling z-score": lambda bins: incidents.z_alerts(bins.mean()),
        "seasonal median and MAD": seasons.seasonal_median,
    }
    scores = {name: seasons.scores_on_metrics(method) for name, method in methods.items()}
    for half, rows in (("all", np.s_[:]), ("first half", np.s_[::2]), ("second half", np.s_[1::2])):
        for name, table in scores.items():
            part = table.iloc[rows]
            yield {
                "series": half,
                "method": name,
                "false alarms": part["false"].mean(),
                "on the worst series": part["false"].max(),
                "incidents found": f"{part['found'].sum()} of {part['incidents'].sum()}",
            }


def seasonal(name, population, rng):
    for season, options in (("1D", {}), (["1D", "7D"], {"days": 56, "weekly": True})):
        scenes = [seasons.scene(population, rng, **options) for _ in range(RUNS)]
        scores = pd.DataFrame([one.scores(season) for one in scenes]).mean()
        ignored = pd.DataFrame([one.scores(None) for one in scenes]).mean()
        yield {"population": name, "`season`": " and ".join(np.ravel(season)), **scores} | {
            "ratio": scores["found"] / scores["found without seasons"],
            "if `season` is left out": f"{ignored['false alarms']:.3f}, {ignored['found']:.2f}",
        }


def rough(rng, bins=1500):
    kinds = {
        "normal, with a standard deviation of 5%": lambda: rng.normal(0, 0.05, bins),
        "Student's t with 2 degrees of freedom": lambda: 0.05 * rng.standard_t(2, bins),
        "a jump in one bin of 8": lambda: rng.normal(0, 0.6, bins) * (rng.random(bins) < 1 / 8),
        "a jump in one bin of 5": lambda: rng.normal(0, 0.6, bins) * (rng.random(bins) < 1 / 5),
    }
    for name, draw in kinds.items():
        logs = (rng.lognormal(draw()[:, None], 0.5, (bins, 100)) for _ in range(RUNS))
        shares = incidents.false_alarms(map(incidents.as_log, logs))
        yield {
            "changes of the level": name,
            "`alerts()`": shares["alerts"],
            "rolling z-score": shares["means"],
        }


def volume(rng):
    for rate, scatter in ((400, 0.0), (400, 0.1), (400, 0.2), (400, 0.3), (30, 0.1), (10, 0.1)):
        scores = pd.DataFrame([seasons.volume_scores(rng, rate, scatter) for _ in range(RUNS)])
        yield {"rows at night": rate, "scatter": f"{scatter:.0%}", **scores.mean()}


def costs(rng):
    for bins, size in ((72, 30), (168, 50)):
        times = seasons.hourly(0.0, np.full(bins, size)).index
        hours = pd.DataFrame(laws.PARETO.draw(rng, (len(times), 500)), times).resample("h")
        tail, alerts = hours[0].heavytail.learn_tail()[0], hours.heavytail.alerts
        learned, alone, with_season = speed.seconds(
            partial(alerts, borrow=tail), alerts, partial(alerts, season="1D"), repeats=3
        )
        yield {
            "bins": bins,
            "values in a bin": size,
            "without a learned tail, over with one": alone / learned,
            "with a season, over without": with_season / alone,
        }


def growth(rng):
    def call(count):
        counts = np.full(count, 20)
        hours = seasons.hourly(laws.PARETO.draw(rng, counts.sum()), counts).resample("h")
        return partial(hours.heavytail.alerts, season=["1D", "7D"], volume=True)

    calls = call(5000), call(50_000)
    times, unit = speed.seconds(*calls, repeats=2), pd.Series([0.0])
    peaks = [speed.extra_memory(one, unit) for one in calls]
    return [{"time": times[1] / times[0], "memory": peaks[1] / peaks[0]}]


if __name__ == "__main__":
    report.page("Alerts with seasons and volume", real_data=True)
    rng, panel = np.random.default_rng(0), laws.panel()
    report.section(
        "Real service metrics",
        f"""These are 19 series of the Numenta Anomaly Benchmark, whose incidents Numenta labelled. The bins are
hours, or six hours for the taxis, and the level is 0.01. False alarms are the share of the bins outside the incidents, after the first 48.
An incident is found if any of its bins raises an alert. The z-score sets a bin's mean against the {incidents.HISTORY} before it. The seasonal
median is that of the same time of day on 14 earlier days, and the MAD is that of its errors on those days.

In the order of their names, the series go to the two halves in turn. The constants of `alerts()` were chosen on the first half.""",
        list(real_metrics()),
    )
    report.section(
        "Simulated seasons",
        f"""Hourly bins have 400 values. These are half as large again in office hours, and three times as large at 04:00. In the later half
of the days, 3% of the hours have an incident that multiplies all values by 1.6. The daily season runs for four weeks. With the weekly one, offices
close at weekends, and it runs for eight. "Without seasons" are the same values with that pattern taken out. The last column has the
false alarms and the incidents found if the pattern is there but not named. There are {RUNS} runs at the level 0.01.""",
        [row for name in POPULATIONS for row in seasonal(name, panel[name], rng)],
    )
    report.section(
        "Rough series",
        "The share of 1,500 bins with an alert at the level 0.01, where the logarithm of each bin's level is drawn anew.",
        list(rough(rng)),
    )
    report.section(
        "Volume",
        """The share of hourly bins with `n_alert`, over three weeks with `season="1D"`. Office hours have three times as many rows as the night.
Counts are Poisson, at a rate that scatters from hour to hour.""",
        list(volume(rng)),
    )
    report.section("Time for 500 series", "Ratios of times within one run.", list(costs(rng)))
    report.section(
        "Ten times as many bins",
        "One series of 50,000 bins over one of 5,000, with two seasons and `volume=True`.",
        growth(rng),
    )
