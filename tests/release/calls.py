"""Calls of all that the first release, commit 6997120, offers. The list is frozen."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import xarray as xr

import tailaccessor
import tailaccessor.dask

N = 1800
# Only uniform draws are used, since NumPy may change the streams of its other distributions.
_U = np.random.default_rng(2026).random((9, N))
_TIMES = pd.date_range("2024-03-01", periods=N, freq="4min", name="time")
_REPEATS = np.maximum.accumulate(np.where(_U[2] < 0.6, np.arange(N), 0))

frame = pd.DataFrame(
    {
        "size": _U[0] ** -0.55,
        "gain": np.sign(_U[1] - 0.5) * ((1 - np.abs(2 * _U[1] - 1)) ** -0.35 - 1),
        "arm": np.array(["a", "b", "c"], dtype=object)[(3 * _U[3]).astype(int)],
        "staff": 1 + 9 * _U[4],
    }
)
frame["sales"] = (frame["staff"] * (2 + frame["gain"])).where(np.arange(N) % 2 == 0)
sizes, gains, numbers = frame["size"], frame["gain"], frame[["size", "gain"]]
bursts = pd.Series((_U[5] ** -0.4)[_REPEATS], _TIMES, name="burst")
moving = (gains + 0.6 * gains.shift(fill_value=0.0))[:600]
cube = xr.DataArray(
    (_U[6:] ** -0.45).T,
    {"time": _TIMES, "site": ["p", "q", "r"]},
    ["time", "site"],
    "rain",
    {"units": "mm"},
)
awkward = pd.concat(
    {
        "empty": pd.Series([np.nan] * 5),
        "endless": pd.Series(_U[0, :900] ** -1.6),
        "few": sizes[:9],
        "flat": pd.Series([2.0] * 40),
        "infinity": pd.Series([np.inf, *sizes[:40]]),
        "uniform": pd.Series(_U[1, :500]),
    }
).groupby(level=0)
NAMES = {
    **globals(),
    "lazy": dd.from_pandas(frame, npartitions=3),
    "lazy_bursts": dd.from_pandas(bursts, npartitions=3),
    "waits": pd.to_timedelta((1000 * sizes).round(), unit="ms"),
    "tailaccessor": tailaccessor,
}

_REDUCTIONS = """mean() mean(ci=0.95) pot_mean(ci=0.9) describe() fit() fit(ci=0.9)
    tail_index(ci=0.9) tail_constant(ci=0.9) moment_test(1) quantile(0.999)
    quantile([0.5,0.999],ci=0.9) return_level(2000,ci=0.9) expected_shortfall(0.99,ci=0.9)
    exceedance_probability([2,40],ci=0.9) extremal_index(ci=0.9)""".split()  # noqa: SIM905
_OBJECTS = [
    "numbers",
    "frame.groupby('arm')['size']",
    "frame.groupby('arm', as_index=False)['size']",
    "frame.groupby('arm')[['size', 'gain']]",
    "bursts.resample('2D')",
    "bursts.groupby(frame['arm'].to_numpy()).resample('3D')",
    "sizes.rolling(600, step=450)",
    "sizes[:90].expanding(60)",
    "cube",
    "cube.to_dataset()",
    "cube.groupby('time.day')",
    "cube.resample(time='3D')",
    "cube.coarsen(time=900)",
    "cube[:120, 0].rolling(time=100)",
    "cube.chunk(time=700).resample(time='3D')",
    "lazy['size']",
    "lazy[['size', 'gain']]",
    "lazy.groupby('arm')['size']",
    "lazy_bursts",
    "lazy_bursts.resample('2D')",
]
_POWER_INDICES = ["corrected_hill", "hill", "ratio", "pickands", "moment", "gomes_martins", "cml"]
_SYMMETRIC = ["wald", "paper"]
_RESAMPLING = ["bootstrap", "subsample"]
# For each method: the intervals that it offers beside the default.
_METHODS = {
    "mean(": {
        **dict.fromkeys(["penalized", "pot", "sample"], _SYMMETRIC + _RESAMPLING),
        **dict.fromkeys(["peng", "bias_reduced"], _SYMMETRIC),
        "corrected_hill": ["wald"],
    },
    "tail_index(": {
        **{name: ["wald"] for name in [*_POWER_INDICES, "gpd"]},
        **dict.fromkeys(["ratio", "block_means"], _SYMMETRIC),
        **{name: [] for name in ["ms", "bas", "cen", "rcen"]},
        **{name: ["paper"] for name in ["scen", "srcen"]},
    },
    "tail_constant(": {"ratio": ["wald"], "hill": ["wald"]},
    "quantile(0.999, ": {
        **{name: ["wald"] for name in ["gpd", "bias_reduced", "corrected_hill"]},
        "weissman": _SYMMETRIC,
    },
    "extremal_index(": {"intervals": [], "runs": []},
}
_PLACINGS = [
    "k=90",
    "tail_fraction=0.1",
    "threshold=3",
    "threshold='ks'",
    "threshold='reiss_thomas'",
    "threshold='stability'",
]
_GPD_CALLS = [
    "mean(",
    "fit(",
    "quantile(0.999, ",
    "expected_shortfall(0.8, ",
    "expected_shortfall(0.995, ",
    "exceedance_probability(40, ",
]
_PLOTS = ["mean", "stability", "hill", "mean_excess", "qq", "pp", "survival", "acf", "diagnostics"]


def _every_method(data):
    return [
        f"{data}.heavytail.{start}method={method!r}, ci=0.9{interval})"
        for start, methods in _METHODS.items()
        for method, intervals in methods.items()
        for interval in ["", *(f", interval={name!r}" for name in intervals)]
    ]


CALLS = [
    *(f"{data}.heavytail.{call}" for data in ("sizes", "bursts", "waits") for call in _REDUCTIONS
      if (data, call[:10]) != ("waits", "exceedance")),
    *(f"awkward.heavytail.{call}" for call in _REDUCTIONS),
    *(f"{obj}.heavytail.{call}" for obj in _OBJECTS
      for call in ("mean()", "mean(ci=0.95)", "quantile([0.9, 0.999])")),
    *(f"cube.heavytail.{call}" for call in (
        "mean('time', ci=0.9, keep_attrs=True)", "tail_index('time', keep_attrs=True)",
        "return_level(['30D', '1 year'], 'time')", "describe('time')", "acf(2, 'time')",
        "stability('shape', 'time', k=[50, 200])",
    )),
    *_every_method("sizes"),
    *_every_method("bursts"),
    *(f"sizes.heavytail.{start}ci=0.9, {placing})" for placing in _PLACINGS
      for start in ("mean(", "tail_index(", "quantile(0.999, ", "extremal_index(")),
    *(f"{data}.heavytail.{start}ci=0.9, {option})" for start in _GPD_CALLS
      for data, option in (
          ("sizes", "interval='wald'"), ("bursts", "dependence=4"), ("bursts", "xi=0.4"),
          ("cube.to_pandas()", "xi='pooled'"),
      )),
    *(f"gains.heavytail.{call}" for call in (
        "mean(ci=0.9)", "mean(ci=0.9, tail='lower')", "mean(ci=0.9, threshold=(-1, 1.5))",
        "mean(ci=0.9, method='peng', tail='both')", "pot_mean(ci=0.9, interval='paper')",
        "describe()", "fit(tail='lower')", "tail_index(tail='lower', ci=0.9)",
        "quantile(0.001, tail='lower', ci=0.9)", "expected_shortfall(0.01, tail='lower', ci=0.9)",
        "exceedance_probability(-5, tail='lower', ci=0.9)",
        "return_level(5000, tail='lower', ci=0.9)",
    )),
    *(f"bursts.heavytail.{call}" for call in (
        "mean(ci=0.9, cap=9)", "mean(ci=0.9, cap=9, interval='wald')", "fit(cap=9)",
        "mean(ci=0.9, method='sample', cap=9)", "mean(ci=0.9, interval='bootstrap', rng=5)",
        "mean(method='bias_reduced', form='lpy', k=400)", "mean(skipna=False, progress=False)",
        "tail_index(method='gpd', cap=9, ci=0.9)", "tail_index(method='ratio', thin=4, ci=0.9)",
        "tail_index(method='ratio', block=20, ci=0.9)", "tail_index(method='bas', order=2)",
        "tail_index(method='srcen', block=6, order=2, ci=0.9)",
        "tail_index(method='block_means', block=3, max_index=4, delta=0.3, ci=0.9)",
        "quantile(0.999, method='weissman', thin=4, interval='paper', ci=0.9)",
        "moment_test(2, method='block_means')", "return_level('30D', ci=0.9)",
        "extremal_index(method='runs', run=3)", "decluster(threshold=6)",
        "decluster(k=30, run=5)",
    )),
    *(f"sizes.heavytail.stability({arguments})" for arguments in (
        "", "'shape', k=[50, 200]", "'scale', threshold=[2, 4]", "'tail_index'",
        "'tail_index', method='pickands'", "'tail_index', method='srcen'",
        "'tail_index', method='block_means'", "'quantile', q=0.999, tail_fraction=[0.05, 0.2]",
        "'mean_excess', k=[50, 200]", "'long_run_variance', lags=[0, 3]",
    )),
    *(f"moving.heavytail.{kind}(2, method={method!r}{limits})"
      for kind, intervals in (("acovf", ["wald"]), ("acf", _SYMMETRIC), ("pacf", []))
      for method in ("sample", "pot", "rank")
      for limits in ("", ", ci=0.9", *(f", ci=0.9, interval={name!r}" for name in intervals))),
    *(f"moving.heavytail.arma_order(max_ar=1, max_ma=1).{part}" for part in (
        "order", "table", "acf_cutoff", "pacf_cutoff", "acf", "pacf", "model.forecast(2)", "plot()",
    )),
    *(f"frame.heavytail.{name}(y='sales', x='staff', ci=0.9, {options})"
      for name in ("slope", "total")
      for options in (
          "", "method='pot'", "power=1", "interval='wald'", "method='least_squares'",
          "method='least_squares', power=0, interval='wald'",
      )),
    "frame.heavytail.slope(y='sales', x='staff', ci=0.9, interval='subsample')",
    "frame.heavytail.total(y='sales', x='staff', ci=0.9, method='expansion', interval='wald')",
    "frame.heavytail.total(y='sales', x='staff', ci=0.9, method='expansion')",
    "frame[:40].heavytail.total(y='sales', x='staff', ci=0.9)",
    "frame.groupby('arm').heavytail.total(y='sales', x='staff')",
    "lazy.groupby('arm').heavytail.slope(y='sales', x='staff', ci=0.9)",
    *(f"numbers.heavytail.cov({options})" for options in (
        "", "ci=0.9", "ci=0.9, interval='wald'", "method='sample'", "method='sample', ci=0.9",
        "method='sample', ci=0.9, interval='wald'",
    )),
    "numbers.groupby(frame['arm']).heavytail.cov()",
    "frame.heavytail.mean(numeric_only=True)",
    "frame.groupby('arm')['size'].heavytail.compare()",
    "frame.groupby('arm')['size'].heavytail.compare(baseline='b', cap=50, ci=0.9)",
    "frame.groupby('arm')[['size', 'gain']].heavytail.compare(xi='pooled')",
    "waits.groupby(frame['arm']).heavytail.compare(method='sample')",
    "cube.groupby('time.day').heavytail.compare(baseline=2, xi=0.45)",
    "lazy.groupby('arm')['size'].heavytail.compare(cap=50)",
    *(f"sizes[:400].heavytail.plot.{name}()" for name in _PLOTS),
    "bursts.resample('1D').heavytail.plot.mean(panels=True)",
    "tailaccessor.heavytail(sizes.tolist()).mean()",
    "tailaccessor.datasets.FlatPolynomial(0.6, 5, 2).mean",
    "tailaccessor.datasets.FlatPolynomial().survival([5, 50])",
    "tailaccessor.datasets.web_traffic(0.1, per_window=20).iloc[:0]",
]  # fmt: skip
