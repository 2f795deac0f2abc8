"""How an estimate moves with its threshold, block size or lag."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tailaccessor.catalog import STANDARD_FIELDS
from tailaccessor.core.arrays import Fields
from tailaccessor.core.options import MIN_VALUES, check_choice
from tailaccessor.core.sample import Sample, default_count
from tailaccessor.diagnostics import paths
from tailaccessor.engine.reducer import Reducer
from tailaccessor.engine.request import Request
from tailaccessor.hosts.base import Series
from tailaccessor.hosts.pandas.results import present
from tailaccessor.hosts.pandas.whole import SeriesHost, read_for

# The reduction whose options each quantity takes, and its own estimator if it has one.
_QUANTITIES = {
    "mean": ("mean", None),
    "shape": ("fit", paths.shape),
    "scale": ("fit", paths.scale),
    "tail_index": ("tail_index", None),
    "quantile": ("quantile", None),
    "mean_excess": ("fit", paths.mean_excess),
    "long_run_variance": ("mean", paths.long_run_variance),
}
_EXTRAS = {"scale": ("modified_scale",), "long_run_variance": ("inflation",)}
_GRIDS = ("k", "threshold", "tail_fraction", "block", "lags")
_POINTS = 30


def stability_table(
    series: Series, of: str, given: Mapping[str, Any], in_time_order: bool
) -> pd.DataFrame:
    """One row of fields for each point of the grid."""
    name, estimator = _QUANTITIES[check_choice("of", of, _QUANTITIES)]
    given = {option: value for option, value in given.items() if value is not None}
    if (of == "quantile") != ("q" in given):
        raise ValueError("q goes with of='quantile', as in stability(of='quantile', q=0.999).")
    if "lags" in given and of != "long_run_variance":
        raise ValueError("lags goes with of='long_run_variance'. Use dependence= for one lag.")
    grids = {option: given.pop(option) for option in _GRIDS if np.ndim(given.get(option, 0)) == 1}
    if len(grids) > 1 or "lags" in given:
        raise ValueError(f"Give a list for one of {', '.join(_GRIDS)}, or for none.")

    base = Request.check(name, given, in_time_order)
    values, durations = read_for(base, series)
    sample = Sample(values.astype(np.float64, copy=False)[None, :])
    if len(series) < MIN_VALUES or sample.n[0] < MIN_VALUES:
        raise ValueError(f"stability() needs at least {MIN_VALUES} values, not {series.count()}.")
    over, points = grids.popitem() if grids else _default_grid(of, base, int(sample.n[0]))

    names = STANDARD_FIELDS + _EXTRAS.get(of, ())
    rows: list[Fields] = []
    for point in points:
        request = Request.check(
            name, {**given, "dependence" if over == "lags" else over: point}, in_time_order
        )
        request.check_units("The data", durations)
        request = replace(request, only=names)
        with np.errstate(all="ignore"):
            rows.append(Reducer(request).estimate(sample, request.options, estimator=estimator))
    fields = {field: np.concatenate([row[field] for row in rows]) for field in names}
    units = {
        "shape": ("threshold",),
        "tail_index": ("threshold",),
        "long_run_variance": ("threshold",),
    }
    shown = present(
        fields,
        units.get(of, ("estimate", "lower", "upper", "threshold", "modified_scale")),
        durations,
    )
    index = pd.Index(points, name={"lags": "lag", "threshold": "level"}.get(over, over))
    return pd.DataFrame(shown, index)


def chosen_threshold(series: Series, of: str, given: Mapping[str, Any]) -> Series:
    """The fields of the estimate that a table's quantity would get by default."""
    given = {option: value for option, value in given.items() if value is not None}
    request = replace(Request.check(_QUANTITIES[of][0], given), only=STANDARD_FIELDS[3:])
    fields: Series = SeriesHost(series).reduce(Reducer(request))
    return fields


def _default_grid(of: str, request: Request, n: int) -> tuple[str, Sequence[int]]:
    if of == "long_run_variance":
        return "lags", _spread(0, int(np.sqrt(n)), np.linspace)
    if "k" in request.method.honours:
        # Pickands' k uses 4k values.
        most = min((n - 1) // 2, 10 * int(default_count(np.array(n)))) // (
            2 if request.options.method == "pickands" else 1
        )
        return "k", _spread(min(max(15, n // 2000), most // 2 + 1), most, np.geomspace)
    if "block" in request.method.honours:
        most = n // 20 if request.options.method == "block_means" else int(np.sqrt(n / 2))
        return "block", _spread(2, min(most, 200), np.geomspace)
    raise ValueError(f"method={request.options.method!r} has nothing to vary. Use another method.")


def _spread(first: int, last: int, spacing: Any) -> list[int]:
    return sorted({round(point) for point in spacing(first, max(first, last), _POINTS)})
