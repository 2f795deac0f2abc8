"""ARMA orders and forecasts of series with seasons, drifts and gaps, beside SARIMAX."""

from functools import partial

import numpy as np
import pandas as pd

from tests.benchmarks import report, speed
from tests.simulation import forecasts, laws

RUNS, ORIGINS = 40, 8


def simulated(name, how, options, rng):
    right, scores = [], []
    for _ in range(RUNS):
        past, futures = forecasts.simulated(rng, futures=2000, **how)
        order = past.heavytail.arma_order(progress=False, **options)
        right.append(order.order == (1, 0))
        scores.append(forecasts.band_scores(order, futures))
    coverage, width = np.transpose(scores)
    return {
        "series": name,
        "right order": np.mean(right),
        "coverage": coverage.mean(),
        "width": np.median(width),
    }


def compared(series, **options):
    """A row for each series, and their geometric means. For coverage it is the plain mean."""
    found = pd.DataFrame(
        {name: forecasts.scores(one, ORIGINS, **options) for name, one in series.items()}
    ).T
    overall = np.exp(np.log(found).mean())
    overall.loc[:, "coverage"] = found.mean().loc[:, ["coverage"]]
    found.loc["**all**"] = overall
    calls = {name: f"{one.season}, {one.diff}" for name, one in series.items()}
    return [
        {"series": name, "season, diff": calls.get(name)}
        | {
            f"{figure}: ours, SARIMAX": f"{row['ours', figure]:{form}}, {row['SARIMAX', figure]:{form}}"
            for figure, form in (("error", ".2f"), ("coverage", ".2f"), ("width", ",.1f"))
        }
        for name, row in found.iterrows()
    ]


def a_week_ahead(name, values):
    row = {"series": name}
    for season in ("1D", "7D", ["1D", "7D"]):
        one = forecasts.Seasonal(values, season, 168)
        found = forecasts.scores(one, ORIGINS, rival=False)["ours"]
        row[f"`{season!r}`".replace("'", '"')] = f"{found['error']:.2f}, {found['coverage']:.2f}"
    return row


def days_and_weeks():
    metrics = laws.read("nab_metrics.csv.gz", parse_dates=["timestamp"], index_col="timestamp")
    taxis = metrics.query("series == 'nyc_taxi'")["value"].resample("h").sum()
    twelve_weeks = 12 * 7 * 24
    series = {
        "taxi passengers": taxis[:twelve_weeks],
        "electricity demand": forecasts.hourly_demand(),
        "flight delays": forecasts.flight_delays().asfreq("h")[:twelve_weeks],
    }
    report.section(
        "A day and a week",
        """We forecast a week of hours from 7 to 11 weeks, with each `season`. A cell has the error over that of repeating the last week,
and the coverage. The way in which two seasons combine was chosen with the first two series in view.""",
        [a_week_ahead(name, values) for name, values in series.items()],
    )


def costs(rng):
    for length, step, cycles in ((288, "5min", 7), (288, "5min", 30), (365, "D", 5)):
        n = length * cycles
        plain = pd.Series(laws.arma(rng.standard_t(2.5, n + 200), [0.6]))
        plain.index = pd.date_range("2020", periods=n, freq=step)
        cyclic, gappy = plain + 5 * np.sin(np.arange(n) * 2 * np.pi / length), plain.copy()
        gappy.iloc[10::20] = np.nan
        none, season, gaps = speed.seconds(
            partial(plain.heavytail.arma_order, progress=False),
            partial(cyclic.heavytail.arma_order, season=length, progress=False),
            partial(gappy.heavytail.arma_order, progress=False),
            repeats=3,
        )
        yield {
            "work": f"{cycles} cycles of {length}",
            "seconds for a plain series": none,
            "with the season, over that": season / none,
            "with 5% missing, over that": gaps / none,
        }


if __name__ == "__main__":
    report.page("Seasons, drifts and gaps", real_data=True)
    rng, first, unseen = np.random.default_rng(0), forecasts.first(), forecasts.unseen()
    report.section(
        "Simulated series",
        f"""Each of {RUNS} series has 1,500 hours of an AR(1) with the coefficient 0.6 and Student noise of 2.5 degrees of freedom.
The search runs up to (4, 2). The 95% band of the next 24 hours is scored on 2,000 futures of each series, and its
width is given over that of their central 95%.""",
        [simulated(name, *case, rng) for name, case in forecasts.CASES.items()],
    )
    report.section(
        "Real series",
        f"""We forecast one season ahead from {ORIGINS} origins. The mean absolute error and the mean width of the 95% interval
are given over the error of repeating the last season. statsmodels' SARIMAX has the orders (1, diff, 1) and (0, 1, 1).
The last row has geometric means, and the mean coverage. The method was chosen with these series in view.""",
        compared(first),
    )
    report.section(
        "Series that the method had not seen",
        "These had no part in the choice of the method.",
        compared(unseen),
    )
    days_and_weeks()
    report.section(
        "With outliers",
        """One past value in a hundred, and at least three, is made 10 to 30 standard deviations too large. The future is left
as it is, and so is the last season that sets the unit. Our intervals allow for more such values, each of which
might have a lasting effect, so they are very wide.""",
        compared(first | unseen, spoil=partial(forecasts.with_outliers, rng=rng)),
    )
    report.section("Time", "The calls ran in turns, with the default orders.", list(costs(rng)))
