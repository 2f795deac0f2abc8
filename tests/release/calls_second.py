"""Calls of what the second release, commit 946bf45, added. This list is frozen too."""

import dask.dataframe as dd
import numpy as np
import pandas as pd

from tests.release import calls

N = calls.N
_U = np.random.default_rng(2027).random((8, N))
_GROUP = np.arange(N) // 150
_SIZES = (1 + _GROUP % 3) * (_U[0] ** -0.55 - 0.5)
_LIMITS = np.array([8.0, 20.0, 60.0])[(3 * _U[1]).astype(int)]

log = pd.DataFrame(
    {
        "size": _SIZES,
        "gain": calls.gains.to_numpy(),
        "sparse": np.where(_U[2] < 0.85, 0.0, _SIZES),
        "whole": np.ceil(_SIZES),
        "paid": np.minimum(_SIZES, _LIMITS),
        "stopped": _SIZES >= _LIMITS,
        "weight": np.where(_SIZES > 6, 1.0, 1 + 9 * _U[3]),
        "count": (4 * _U[4]).astype(int),
        "group": _GROUP,
        "arm": np.array(["a", "b"], dtype=object)[(2 * _U[5]).astype(int)],
    }
)
groups = log.groupby("group")
_YEARS = pd.date_range("1961", periods=60, freq="YS", name="time")
maxima = pd.Series(
    30 + 0.1 * np.arange(60) + 50 * (-np.log(_U[6, :60])) ** -0.15, _YEARS, name="mm"
)
daily = pd.Series(
    20 * (_U[7] ** -0.2 - 1) * np.exp(np.arange(N) / 4000),
    pd.date_range("2001", periods=N, freq="4D", name="time"),
    name="mm",
)
NAMES = {
    **calls.NAMES,
    **globals(),
    "lazy_log": dd.from_pandas(log, npartitions=3),
    "order": calls.moving.heavytail.arma_order(max_ar=1, max_ma=1, acf="rank"),
}

_LEVELS = [
    "quantile(0.999, ",
    "expected_shortfall(0.99, ",
    "exceedance_probability(40, ",
    "return_period(40, ",
    "return_level(2000, ",
    "layer(5, 50, ",
    "layer(20, ",
]
_MEANS = ["mean(", "sum(", "describe("]
_BORROWERS = [
    "groups['gain']",
    "groups['sparse']",
    "groups['whole']",
    "bursts.resample('12h')",
    "awkward",
    "cube.resample(time='1D')",
    "cube.chunk(time=700).resample(time='1D')",
    "lazy_log.groupby('group')['size']",
]
_AUXILIARY = [
    ("size", "weights='weight'"),
    ("size", "counts='count'"),
    ("paid", "censored='stopped'"),
    ("paid", "censored='stopped', weights='weight', counts='count'"),
]

CALLS = [
    *(f"groups['size'].heavytail.{start}ci=0.9, borrow=True)" for start in _MEANS + _LEVELS),
    *(f"{data}.heavytail.{start}ci=0.9, borrow=True)" for data in _BORROWERS
      for start in ("mean(", "quantile(0.999, ")),
    *(f"groups['gain'].heavytail.{call}" for call in (
        "mean(borrow=True)", "mean(ci=0.9, borrow=True, cap=3, floor=-2)",
        "mean(ci=0.9, borrow=True, k=20)", "mean(ci=0.9, borrow=True, threshold=0.5)",
        "quantile([0.001, 0.999], ci=0.9, borrow=True)", "mean(ci=0.9, xi='pooled', cap=3)",
        "expected_shortfall(0.01, tail='lower', ci=0.9, borrow=True)",
        "quantile(0.001, ci=0.9, xi='pooled')", "layer(1, 5, ci=0.9, xi='pooled')",
    )),
    *(f"sizes.heavytail.{start}ci=0.9, interval='posterior')" for start in _MEANS + _LEVELS),
    *(f"{data}.heavytail.mean(ci=0.9, interval='posterior')" for data in ("bursts", "awkward")),
    *(f"log.heavytail.{start}dim={column!r}, ci=0.9, {option})" for column, option in _AUXILIARY
      for start in ("mean(", "sum(", "describe(", "fit(", "tail_index(", *_LEVELS[:3], _LEVELS[5])),
    *(f"log.heavytail.{call}" for call in (
        "quantile(0.999, 'whole', ci=0.9, counts='count')", "mean('size', cap=20, counts='count')",
        "quantile(0.999, 'whole', ci=0.9, weights='weight')", "quantile(0.999, 'size', cap=20)",
        "mean('size', ci=0.9, weights='weight', method='sample')",
        "mean('size', ci=0.9, cap=20, threshold='stability')", "mean('gain', ci=0.9, floor=-2)",
        "tail_index('paid', ci=0.9, method='hill', censored='stopped')",
        "quantile(0.001, 'gain', ci=0.9, floor=-2)", "mean('size', ci=0.9, interval='refit')",
        "agg(['mean', 'tail_index', ('quantile', 0.99)], 'size', ci=0.9)",
        "sample_size(0.05, dim='size')", "sample_size(0.1, 0.9, dim='sparse', cap=30)",
    )),
    "groups['size'].heavytail.mean(ci=0.9, weights='weight')",
    "groups['size'].heavytail.agg(['mean', ('quantile', 0.99)], borrow=True)",
    "lazy_log.groupby('group')['paid'].heavytail.mean(ci=0.9, censored='stopped')",
    *(f"{data}.heavytail.{start}ci=0.9{interval})" for data in ("sizes", "bursts")
      for start in _LEVELS[3:] for interval in ("", ", interval='wald'")),
    *(f"log.groupby('arm')[{column!r}].heavytail.compare({options})"
      for column in ("size", "gain", "sparse")
      for options in ("borrow=True", "alternative='less'", "borrow=True, cap=5, k=60")),
    "log.groupby([log['group'] % 2, 'arm'])['size'].heavytail.compare(level='arm', borrow=True)",
    "bursts.resample('2D').heavytail.compare(borrow=True, alternative='greater')",
    *(f"maxima.heavytail.{start}ci=0.9, method='gev')" for start in (
        "fit(", "fit(interval='wald', ", "fit(xi=0.1, ", "fit(tail='lower', ", "quantile(0.99, ",
        "return_level('100 years', ", "return_period(140, ", "exceedance_probability(140, ",
        "trend(", "return_level(100, at=[1970, 2020], ",
    )),
    *(f"daily.heavytail.{call}" for call in (
        "trend()", "trend(on=np.arange(len(daily)), k=200)", "return_period(60, ci=0.9)",
        "return_level('50 years', at=2020, ci=0.9)", "return_level('50 years', record='30 years')",
        "extremal_index(method='runs', run='9D')", "decluster(k=30, run='9D')",
        "plot.return_level()",
    )),
    "daily.resample('5YE').heavytail.plot.quantile(0.99)",
    "log.groupby('arm')['size'].heavytail.plot.compare(borrow=True)",
    *(f"order.{part}" for part in (
        "forecast(3)", "forecast(3, ci=0.9)", "results.params", "results.bse", "acf",
    )),
    *(f"frame.heavytail.{name}(y='sales', x='staff', ci=0.9, intercept=True{options})"
      for name in ("slope", "total") for options in ("", ", method='least_squares'")),
    "sizes.heavytail.tail_constant(ci=0.9, xi=0.55)",
    "sizes.heavytail.quantile(0.999, ci=0.9, method='weissman', xi=0.55)",
    "moving.heavytail.acf(2, method='paper', ci=0.9)",
    "sizes.rolling(400).heavytail.mean()",
    "sizes.rolling(400).heavytail.quantile(0.999)",
    "tailaccessor.mean(sizes)",
    "tailaccessor.mean_interval(sizes)",
    "tailaccessor.quantile(sizes, 0.999)",
    "tailaccessor.tail_index(sizes)",
]  # fmt: skip
