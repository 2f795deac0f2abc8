"""Calls of what the third release, commit 6a6a7df, added. This list is frozen too."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import xarray as xr

from tests.release import calls_second

BINS, PER_BIN = 36, 100
_N = BINS * PER_BIN
_U = np.random.default_rng(2028).random((9, _N))
_BIN = np.arange(_N) // PER_BIN
_LEVEL = (1 + 0.3 * np.sin(_BIN / 4)) * np.where(_BIN == 31, 3, 1)  # a cycle, and one incident
_MS = 20 * _LEVEL * (_U[0] ** -0.45 - 0.7)
_USER = (600 * _U[1]).astype(int)

live = pd.DataFrame(
    {
        "ms": _MS,
        "gain": np.sign(_U[2] - 0.45) * ((1 - np.abs(2 * _U[2] - 1)) ** -0.35 - 1),
        "sparse": np.where(_U[3] < 0.97, 0.0, _MS),
        "paid": np.minimum(_MS, 90.0),
        "stopped": _MS >= 90,
        "weight": 1 + 4 * _U[4],
        "count": 1 + (3 * _U[5]).astype(int),
        "route": np.array(["a", "b"], dtype=object)[(2 * _U[6]).astype(int)],
        "user": _USER,
        "arm": np.array(["A", "B"], dtype=object)[_USER % 2],
        "before": _MS * (0.5 + _U[7]) + 10 * _U[8],
    },
    pd.date_range("2024-05-01", periods=_N, freq="6s", name="time"),
)
bins, arms = live.resample("10min"), live.groupby("arm")
field = xr.DataArray(
    live[["ms", "before"]].to_numpy(), {"time": live.index, "site": ["p", "q"]}, name="load"
)
_EDGES = [0, 8, 12, 18, 27, 40, 60, 90, 135, np.inf]
live["bucket"] = pd.cut(_MS, _EDGES)
histogram = pd.DataFrame(
    {"bucket": pd.IntervalIndex.from_breaks(_EDGES), "count": 50 * np.histogram(_MS, _EDGES)[0]}
)
tail = bins["ms"].heavytail.learn_tail()

NAMES = {
    **calls_second.NAMES,
    **globals(),
    "lazy_live": dd.from_pandas(live.drop(columns="bucket"), npartitions=3),
    "tails": bins[["ms", "gain"]].heavytail.learn_tail(),
    "model": live["ms"].heavytail.distribution(),
}

_TIME_BINS = [
    "bins['ms']",
    "bins['gain']",
    "bins['sparse']",
    "bins[['ms', 'gain']]",
    "live.groupby('route')['ms'].resample('10min')",
    "field.resample(time='10min')",
    "field.chunk(time=1250, site=1).resample(time='10min')",
    "lazy_live['ms'].resample('10min')",
]
_GROUPS = [
    "live.groupby('user')['ms']",
    "live.groupby([live['user'] % 6, 'route'])['ms']",
    "live['ms'].iloc[:1505].resample('10min')",
    "calls_second.groups['size']",
    "lazy_log.groupby('group')['size']",
    "awkward",
]
_RECORDED = ["weights='weight'", "counts='count'", "cluster='user'", "cap=60", "dependence=3"]
_WITH_A_PRIOR = [
    "mean(",
    "sum(",
    "describe(",
    "quantile(0.999, ",
    "expected_shortfall(0.99, ",
    "exceedance_probability(150, ",
    "layer(50, 100, ",
]

CALLS = [
    *(f"{data}.heavytail.mean(ci=0.9, smooth=True)" for data in _TIME_BINS + _GROUPS),
    *(f"bins['ms'].heavytail.{call}" for call in (
        "mean(smooth=True)", "sum(ci=0.9, smooth=True)", "agg(['mean', 'tail_index'], smooth=True)",
        *(f"mean(ci=0.9, smooth=True, {option})" for option in _RECORDED),
        "sum(ci=0.9, smooth=True, weights='weight')", "plot.mean(smooth=True)",
    )),
    "bins['paid'].heavytail.mean(ci=0.9, smooth=True, censored='stopped')",
    *(f"{data}.heavytail.alerts(warmup=8)" for data in _TIME_BINS),
    *(f"bins['ms'].heavytail.alerts(warmup=8, {option})" for option in (
        *_RECORDED, "borrow=tail", "alpha=0.2, alternative='greater'", "alternative='less'",
    )),
    "bins['ms'].heavytail.alerts()",
    "bins['ms'].heavytail.alerts(warmup=8).query('alert')",
    "bins['ms'].heavytail.plot.alerts()",
    *(f"bins['ms'].heavytail.{start}ci=0.9, borrow=tail)" for start in _WITH_A_PRIOR),
    *(f"live['ms'].heavytail.mean(ci=0.9, borrow={data}.heavytail.learn_tail({options}))"
      for data, options in (
          ("lazy_live['ms'].resample('10min')", ""), ("bins['ms']", "weights='weight'"),
          ("field.rename('ms').resample(time='10min')", ""),
          ("field.rename('ms').chunk(time=1250).resample(time='10min')", ""),
          ("live[['ms', 'before']]", ""), ("lazy_live[['ms', 'before']]", ""),
          ("lazy_live.groupby('route')['ms']", "cluster='user'"),
      )),
    "bins[['ms', 'gain']].heavytail.mean(ci=0.9, borrow=tails)",
    "live[['ms', 'gain']].heavytail.quantile([0.001, 0.999], ci=0.9, borrow=tails['gain'])",
    "live[['ms', 'gain']].heavytail.mean(ci=0.9, borrow=tails)",
    "(1000 * live['ms']).heavytail.mean(ci=0.9, borrow=tail)",
    "live['ms'].rolling(400, step=400).heavytail.mean(borrow=tail)",
    "tailaccessor.LearnedTail.from_json(tail.to_json()) == tail",
    "repr(tails)",
    *(f"histogram.heavytail.{start}dim='bucket', counts='count', ci=0.9)" for start in (
        *_WITH_A_PRIOR, "fit(", "quantile(0.5, ", "exceedance_probability(20, ",
    )),
    *(f"live.resample('10min')['bucket'].heavytail.{call}" for call in (
        "mean(ci=0.9)", "mean(ci=0.9, smooth=True)", "quantile(0.99, ci=0.9, borrow=True)",
        "mean(ci=0.9, weights='weight')", "alerts(warmup=8)",
    )),
    "live.heavytail.fit('bucket', ci=0.9, weights='weight')",
    *(f"live.heavytail.{start}dim='ms', ci=0.9, cluster='user')"
      for start in (*_WITH_A_PRIOR, "fit(", "tail_index(", "return_period(150, ")),
    *(f"arms['ms'].heavytail.compare({options}{borrow})" for borrow in ("", ", borrow=True")
      for options in (
          "cluster='user'", "covariate='before'", "cluster='user', covariate='before'",
          "weights='weight'", "counts='count'",
      )),
    "lazy_live.groupby('arm')['ms'].heavytail.compare(cluster='user', covariate='before')",
    *(f"live.heavytail.sample_size({arguments}, dim='ms')" for arguments in (
        "[0.05, 0.2]", "0.1, ratio=3", "0.1, cluster='user'", "0.1, covariate='before'",
    )),
    *(f"model.{part}" for part in (
        "cdf([10, 150])", "sf([10, 150])", "ppf([0.5, 0.999])", "isf(1e-6)", "mean()", "median()",
        "var()", "std()", "interval(0.99)", "support()", "tails.drop(columns='status')",
        "rvs(4, random_state=np.random.RandomState(1))",
    )),
    "live['gain'].heavytail.distribution().ppf([0.0005, 0.5, 0.9995])",
    "live['ms'].heavytail.distribution(borrow=tail).sf(150)",
    "live.heavytail.distribution('paid', censored='stopped', weights='weight').isf(0.001)",
    "histogram.heavytail.distribution('bucket', counts='count').sf([20, 150])",
    "live['ms'].heavytail.layer([20, 50, 100], [30, 50, np.inf], ci=0.9)",
    "arms['ms'].heavytail.layer([20, 50], [30, 50])",
    "live.heavytail.stability('shape', 'ms', k=[50, 200], weights='weight')",
    "maxima.heavytail.plot.diagnostics(method='gev')",
    "order.plot_forecast(3)",
    "order.results.resid",
    "order.results.fittedvalues",
]  # fmt: skip
