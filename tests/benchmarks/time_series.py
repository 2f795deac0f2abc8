"""ARMA orders beside statsmodels, and the three autocorrelation methods."""

import time
import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tsa.arima_process import arma_acf
from statsmodels.tsa.stattools import arma_order_select_ic

from tailaccessor import heavytail
from tests.benchmarks import report
from tests.simulation import laws

N, RUNS_A_MODEL = 1000, 20
SHARED_RUNS = {"GPD(0.35)": 3, "GPD(0.7)": 3, "t(1.5)": 3, "Gaussian": 8}  # statsmodels is slow
MODELS = [
    ((), ()),
    ((0.6,), ()),
    ((0.5, -0.4), ()),
    ((), (0.6,)),
    ((), (0.5, 0.4)),
    ((0.6,), (0.4,)),
    ((0.5, -0.4), (0.5,)),
    ((0.6,), (0.5, 0.4)),
    ((0.5, -0.4), (0.5, 0.4)),
]
NOISES = {
    "GPD(0.35)": stats.genpareto(0.35, loc=-1 / 0.65),
    "GPD(0.7)": stats.genpareto(0.7, loc=-1 / 0.3),
    "t(1.5)": stats.t(1.5),
    "Gaussian": stats.norm(),
}
METHODS = ("sample", "pot", "rank")


def timed(function, *arguments, **options):
    started = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*arguments, **options), time.perf_counter() - started


def orders(rng):
    rows = []
    for name, noise in NOISES.items():
        found, shared = [], []
        for ar, ma in MODELS:
            truth = (len(ar), len(ma))
            for run, series in enumerate(
                laws.arma(noise.rvs((RUNS_A_MODEL, N + 200), random_state=rng), ar, ma)
            ):
                ours, our_time = timed(
                    heavytail(series).arma_order, max_ar=3, max_ma=3, progress=False
                )
                found.append((ours.order == truth, ours.table["gaussian_bic"].idxmin() == truth))
                if run < SHARED_RUNS[name]:
                    theirs, their_time = timed(
                        arma_order_select_ic, series, max_ar=3, max_ma=3, ic="bic"
                    )
                    shared.append(
                        (found[-1][0], tuple(theirs.bic_min_order) == truth, our_time, their_time)
                    )
        ours, theirs, our_time, their_time = np.mean(shared, axis=0)
        rows.append(
            {
                "noise": name,
                "ours": np.mean(found, axis=0)[0],
                "our Gaussian BIC": np.mean(found, axis=0)[1],
                "shared series": len(shared),
                "ours on those": ours,
                "statsmodels on those": theirs,
                "our seconds": our_time,
                "times faster": their_time / our_time,
            }
        )
    report.section(
        "ARMA order",
        f"""How often the true order is found, searching up to (3, 3), in {RUNS_A_MODEL * len(MODELS)} series of {N}: {RUNS_A_MODEL} for
        each order up to (2, 2), with coefficients from 0.4 to 0.6 in size. statsmodels'
        `arma_order_select_ic` is run on a part of them.""",
        rows,
    )


def forecasts(rng):
    rows, levels, steps = [], (0.5, 0.95, 0.99, 0.999), 10
    noises = {
        "t(1.6)": stats.t(1.6),
        "GPD(0.55), skewed": stats.genpareto(0.55),
        "Gaussian": stats.norm(),
    }
    for (name, law), n in product(noises.items(), (100, N)):
        held = []
        for _ in range(100):
            noise = law.rvs((2000, n + 200 + steps), random_state=rng)
            noise[:, :-steps] = noise[0, :-steps]
            paths = laws.arma(noise, [0.6], [0.4])
            result = heavytail(paths[0, :-steps]).arma_order(max_ar=1, max_ma=1)
            usual, future = result.model.get_forecast(steps), paths[:, -steps:]
            bands = np.array(
                [
                    [
                        result.forecast(steps, level)[["lower", "upper"]],
                        usual.conf_int(alpha=1 - level),
                    ]
                    for level in levels
                ]
            )[:, :, None]
            held.append(((bands[..., 0] < future) & (future < bands[..., 1])).mean(axis=2))
        shares = np.mean(held, axis=0)
        for step in (1, steps):
            cells = (f"{ours:.3f} ({usual:.3f})" for ours, usual in shares[:, :, step - 1])
            named = dict(zip((f"{100 * level:g}%" for level in levels), cells, strict=True))
            rows.append({"noise": name, "n": n, "steps": step, **named})
    report.section(
        "Forecasts",
        """How often the band of `forecast` holds the value and, in brackets, the Gaussian band of `.model`.
        Each row has 100 series of an ARMA(1, 1), whose order is searched, with 2000 futures each.""",
        rows,
    )


def false_alarms(rng):
    noises = {name: noise.rvs((200, N), random_state=rng) for name, noise in NOISES.items()}
    rows = []
    for name, runs in {
        **noises,
        "GARCH (uncorrelated, not independent)": laws.garch(rng, 200, N),
    }.items():
        row = {"noise": name}
        for method, interval in [
            *((method, "profile") for method in METHODS),
            ("sample", "wald"),
            ("pot", "wald"),
        ]:
            chosen = runs[:60] if method == "pot" else runs
            table = pd.concat(
                [
                    heavytail(run).acf(20, method=method, ci=0.95, interval=interval)[1:]
                    for run in chosen
                ]
            )
            row[method if interval == "profile" else f"{method}, wald"] = 1 - laws.coverage(
                table, 0
            )
        rows.append(row)
    report.section(
        "False alarms of the ACF",
        f"""How often the 95% intervals of lags 1 to 20 miss 0, in 200 series of {N} (60 for "pot").""",
        rows,
    )


def errors(rng):
    def linear(noise, ar=(), ma=()):
        runs = laws.arma(noise.rvs((200, N + 200), random_state=rng), ar, ma)
        return runs, arma_acf(np.r_[1, -np.array(ar)], np.r_[1, ma], 4)

    cases = {
        "MA(1), GPD(0.35)": linear(NOISES["GPD(0.35)"], ma=(1,)),
        "AR(0.7), t(3)": linear(stats.t(3), ar=(0.7,)),
        "ARMA(1, 1), t(1.5)": linear(stats.t(1.5), (0.6,), (0.4,)),
        "GARCH": (laws.garch(rng, 200, N), np.zeros(4)),
        "AR(0.5), GARCH noise": (
            laws.arma(laws.garch(rng, 200, N + 200), (0.5,)),
            0.5 ** np.arange(4),
        ),
    }
    rows = []
    for name, (runs, truth) in cases.items():
        found = {
            method: np.array([heavytail(run).acf(3, method=method) for run in runs])
            for method in METHODS
        }
        rows.append(
            {
                "series": name,
                **{
                    method: laws.median_error(acf[:, 1:], truth[1:])
                    for method, acf in found.items()
                },
            }
        )
    rows.append(
        {"series": "geometric mean", **pd.DataFrame(rows)[list(METHODS)].apply(laws.geometric_mean)}
    )
    report.section(
        "Error of the ACF",
        f"Median absolute error at lags 1 to 3, in 200 series of {N}. The best is the default.",
        rows,
    )


if __name__ == "__main__":
    report.page("Time series")
    false_alarms(np.random.default_rng(0))
    errors(np.random.default_rng(1))
    orders(np.random.default_rng(2))
    forecasts(np.random.default_rng(3))
