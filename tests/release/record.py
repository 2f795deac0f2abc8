"""Turns results and signatures into JSON. `python -m tests.release.record third` prints pins.

They are made with that release's package first on the path. Edit one only where the release was
wrong, and say why in the commit.
"""

import inspect
import json
import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

import tailaccessor
from tests.release import calls, calls_second, calls_third

CALLS = {"first": calls.CALLS, "second": calls_second.CALLS, "third": calls_third.CALLS}
_KEPT = 6  # entries of a long column, evenly spread


def outcome(call):
    """What a call returns, and how many of our warnings it gives."""
    # xarray's own default for keep_attrs differs between its versions.
    with (
        warnings.catch_warnings(record=True) as caught,
        xr.set_options(keep_attrs=True),
        pd.option_context("compute.use_bottleneck", False),  # it turns NumPy's floats into Python's
    ):
        warnings.simplefilter("always", tailaccessor.HeavyTailWarning)
        result = eval(call, calls_third.NAMES)
        lazy = type(result).__module__.startswith("dask") or bool(getattr(result, "chunks", None))
        described = describe(result.compute(scheduler="sync") if lazy else result)
    plt.close("all")
    ours = [one for one in caught if one.category is tailaccessor.HeavyTailWarning]
    return {"result": described, "lazy": lazy, "warnings": len(ours)}


def describe(result):
    if isinstance(result, xr.Dataset):
        return {"Dataset": [describe(array) for array in result.values()]}
    if isinstance(result, xr.DataArray):
        return {
            "DataArray": result.name,
            "dims": list(result.dims),
            "coords": {name: _column(result[name].to_numpy()) for name in sorted(result.coords)},
            "attrs": {name: str(value) for name, value in result.attrs.items()},
            "values": _column(result.to_numpy()),
        }
    if isinstance(result, pd.DataFrame):
        columns = [[str(name), *_column(column)] for name, column in result.items()]
        return {"DataFrame": columns, "index": _labels(result.index)}
    if isinstance(result, pd.Series) and result.dtype == object:
        return {"fields": [[name, _scalar(value)] for name, value in result.items()]}
    if isinstance(result, pd.Series):
        return {"Series": result.name, "index": _labels(result.index), "values": _column(result)}
    if isinstance(result, np.ndarray | tuple):
        return {type(result).__name__: _column(np.asarray(result)), "shape": list(np.shape(result))}
    return {"Axes" if isinstance(result, Axes) else type(result).__name__: _scalar(result)}


def _labels(index):
    return [[level, *_column(index.get_level_values(at))] for at, level in enumerate(index.names)]


def _column(values):
    """The dtype, length and some entries. Text and time dtypes depend on pandas' version."""
    dtype, flat = values.dtype, pd.Series(np.ravel(values) if values.ndim != 1 else values)
    kind = dtype.name if dtype.kind in "fi" or dtype == "category" else dtype.kind.replace("U", "O")
    kept = np.linspace(0, len(flat) - 1, min(len(flat), _KEPT)).round().astype(int)
    return [kind, len(flat), *map(_scalar, flat.iloc[kept])]


def _scalar(value):
    if isinstance(value, pd.Timedelta):
        return {"seconds": _scalar(value / pd.Timedelta("1s"))}
    if isinstance(value, float | np.floating):
        return float(f"{value:.8g}") if np.isfinite(value) else str(value)
    if isinstance(value, int | np.integer):
        return int(value)
    return "Axes" if isinstance(value, Axes) else str(value)


def signatures():
    """Each public function's parameters, as `name=default` and with `*` before a keyword."""
    accessor = tailaccessor.HeavyTailAccessor
    functions = {
        prefix + name: function
        for prefix, owner in (("", accessor), ("plot.", accessor.plot))
        for name, function in inspect.getmembers(owner, inspect.isfunction)
        if not name.startswith("_")
    }
    functions["heavytail"] = tailaccessor.heavytail
    for owner in (tailaccessor.ArmaOrder, tailaccessor.LearnedTail, tailaccessor.TailDistribution):
        for name, function in inspect.getmembers(owner, callable):
            if not name.startswith("_"):
                functions[f"{owner.__name__}.{name}"] = function
    for name in ("mean", "mean_interval", "quantile", "tail_index"):
        functions[f"tailaccessor.{name}"] = getattr(tailaccessor, name)
    functions["web_traffic"] = tailaccessor.datasets.web_traffic
    functions["FlatPolynomial"] = tailaccessor.datasets.FlatPolynomial
    return {
        name: [
            "*" * (one.kind is one.KEYWORD_ONLY) + str(one.replace(annotation=one.empty))
            for one in inspect.signature(function).parameters.values()
        ]
        for name, function in functions.items()
    }


if __name__ == "__main__":
    pins = {"signatures": signatures(), **{call: outcome(call) for call in CALLS[sys.argv[1]]}}
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in pins.items()]
    print("{\n" + ",\n".join(lines) + "\n}")
