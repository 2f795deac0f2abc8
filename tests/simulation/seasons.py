"""Hourly logs with seasons, and the real service metrics that alerts are scored on."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from tests.simulation import laws


def hourly(values, counts, start="2025-03-03", tz=None, freq="h"):
    """The values as a log, with so many rows in the first minute of each bin."""
    bins = pd.date_range(start, periods=len(counts), freq=freq, tz=tz, name="time")
    within = np.concatenate([np.arange(count) * 60_000 // max(count, 1) for count in counts])
    return pd.Series(values, bins.repeat(counts) + within.astype("m8[ms]"), name="bytes")


def office_hours(hours, weekly=False):
    return (hours.hour >= 9) & (hours.hour < 17) & ((hours.day_of_week < 5) | (not weekly))


class Scene(NamedTuple):
    seasonal: pd.Series
    steady: pd.Series  # the same values without the seasons
    incident: np.ndarray

    def scores(self, season, **options):
        """False alarms, and the incidents found with the seasons and in the steady values."""
        with_season = self.seasonal.resample("h").heavytail.alerts(season=season, **options)
        without = self.steady.resample("h").heavytail.alerts(**options)
        normal = ~self.incident & with_season["pvalue"].notna()
        return {
            "false alarms": with_season["alert"][normal].mean(),
            "found": with_season["alert"][self.incident].mean(),
            "found without seasons": without["alert"][self.incident].mean(),
        }


def scene(population, rng, days=28, weekly=False, size=400, **clock):
    """Values are half as large again in office hours, and three times as large at 04:00.

    In the later half of the days, 3% of the hours have an incident that multiplies them by 1.6.
    """
    counts = np.full(24 * days, size)
    hours = hourly(0.0, counts // size, **clock).index
    incident = (rng.random(len(hours)) < 0.03) & (2 * np.arange(len(hours)) >= len(hours))
    level = rng.lognormal(0, 0.03, len(hours)) * (1 + 0.6 * incident)
    steady = hourly(population.draw(rng, counts.sum()) * level.repeat(size), counts, **clock)
    pattern = (1 + 0.5 * office_hours(hours, weekly)) * (1 + 2 * (hours.hour == 4))
    return Scene(steady * pattern.repeat(size), steady, incident)


CHANGES_OF_VOLUME = {"empty": 0, "a fifth": 0.2, "four times": 4}


def volume_scores(rng, rate, scatter, days=21):
    """The share of the bins with ``n_alert``, among normal ones and for each kind of change."""
    hours = hourly(0.0, np.ones(24 * days, int)).index
    factor, changed = np.ones(len(hours)), np.arange(200, len(hours) - 1, 11)
    factor[changed] = np.resize(list(CHANGES_OF_VOLUME.values()), len(changed))
    usual = rate * (1 + 2 * office_hours(hours)) * rng.lognormal(0, scatter, len(hours))
    counts = rng.poisson(usual * factor)
    log = hourly(laws.PARETO.draw(rng, counts.sum()), counts)
    table = log.resample("h").heavytail.alerts(season="1D", volume=True)
    judged = table["n_alert"].where(table["n_expected"].notna())
    return {
        name: judged[factor == one].mean()
        for name, one in ({"normal": 1} | CHANGES_OF_VOLUME).items()
    }


def seasonal_median(bins, alpha=0.01, days=14):
    """Where a mean is far from its phase's median on earlier days, by the earlier errors' MAD."""
    means = bins.mean()
    usual = means.groupby(means.index.time).transform(
        lambda one: one.shift().rolling(days, 2).median()
    )
    error = (means - usual).abs()
    mad = error.rolling(f"{days}D", min_periods=24, closed="left").median()
    return error > stats.norm.isf(alpha / 2) * mad / stats.norm.isf(0.25)


def service_metrics():
    """The time bins of each series of the Numenta Anomaly Benchmark, by name in sorted order."""
    table = laws.read("nab_metrics.csv.gz", parse_dates=["timestamp"])
    return {
        name: one.resample("6h" if name == "nyc_taxi" else "h", on="timestamp")
        for name, one in table.groupby("series")
    }


def scores_on_metrics(alerts_of):
    """Each series' false alarms after its first 48 bins, and its incidents with any alert."""
    rows = {}
    for name, bins in service_metrics().items():
        alert, incident = alerts_of(bins["value"]), bins["incident"].max().fillna(0)
        found = alert.groupby(incident).any().drop(0)
        rows[name] = alert[incident == 0].iloc[48:].mean(), found.sum(), len(found)
    return pd.DataFrame.from_dict(rows, "index", columns=["false", "found", "incidents"])
