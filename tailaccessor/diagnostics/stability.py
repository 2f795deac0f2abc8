"""How an estimate moves with its threshold, block size or lag."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tailaccessor.backends.base import Series
from tailaccessor.backends.pandas.results import present
from tailaccessor.backends.pandas.whole import read_for
from tailaccessor.catalog import STANDARD_FIELDS, Estimator
from tailaccessor.core.options import MIN_VALUES, Options, check_choice
from tailaccessor.core.results import Result
from tailaccessor.diagnostics import paths
from tailaccessor.engine.block import estimate_sample
from tailaccessor.engine.requests.parsing import make_request
from tailaccessor.engine.requests.request import Request
from tailaccessor.engine.requests.validation import check_column
from tailaccessor.engine.segments import Segments, Subject
from tailaccessor.numerics.arrays import Fields
from tailaccessor.samples.sample import Columns, Sample, default_count


class _Quantity(NamedTuple):
    """What a table can show."""

    reduction: str  # whose options it takes
    path: Callable[[Estimator, Sample, Options], Result] | None = None  # if not that one's result
    extras: tuple[str, ...] = ()
    in_data_units: tuple[str, ...] = ("estimate", "lower", "upper", "threshold", "modified_scale")
    needs_q: bool = False
    over_lags: bool = False


_QUANTITIES = {
    "mean": _Quantity("mean"),
    "shape": _Quantity("fit", paths.shape, in_data_units=("threshold",)),
    "scale": _Quantity("fit", paths.scale, ("modified_scale",)),
    "tail_index": _Quantity("tail_index", in_data_units=("threshold",)),
    "tail_constant": _Quantity("tail_constant", in_data_units=("threshold",)),
    "quantile": _Quantity("quantile", needs_q=True),
    "mean_excess": _Quantity("fit", paths.mean_excess),
    "long_run_variance": _Quantity(
        "mean", paths.long_run_variance, ("inflation",), ("threshold",), over_lags=True
    ),
}
PLACING = ("k", "threshold", "tail_fraction")
_GRIDS = (*PLACING, "block", "lags")
_POINTS = 30  # enough for a smooth curve
_FEWEST_EXCESSES = 15  # below this the limits are too wide to show anything
_LONGEST_BLOCK = 200  # bounds the work on long series


def stability_table(
    series: Series, auxiliary: Columns, of: str, given: Mapping[str, Any], in_time_order: bool
) -> pd.DataFrame:
    """Return a table with one row of fields for each point of the grid."""
    quantity = _QUANTITIES[check_choice("of", of, _QUANTITIES)]
    name = quantity.reduction
    given = {option: value for option, value in given.items() if value is not None}
    if quantity.needs_q != ("q" in given):
        raise ValueError("q goes with of='quantile', as in stability(of='quantile', q=0.999).")
    if "lags" in given and not quantity.over_lags:
        raise ValueError("lags goes with of='long_run_variance'. Use dependence= for one lag.")
    if quantity.over_lags and auxiliary:
        raise ValueError(
            "of='long_run_variance' reads plain values in their order. Leave out counts, weights, "
            "cluster and censored."
        )
    if np.ndim(given.get("q", 0)):
        raise ValueError("stability() follows one quantile: give q as a single number.")
    if given.get("xi") == "pooled":
        raise ValueError(
            "xi='pooled' needs groups, but stability() reads one series. Give xi as a number."
        )
    if not quantity.over_lags and not any(np.ndim(given.get(option, 0)) for option in _GRIDS):
        # The default grid would take the place of a single value, so that is the grid instead.
        given |= {option: [given[option]] for option in PLACING if option in given}
    grids = {option: given.pop(option) for option in _GRIDS if np.ndim(given.get(option, 0)) == 1}
    if len(grids) > 1 or "lags" in given:
        raise ValueError(f"Give a list for one of {', '.join(_GRIDS)}, or for none.")

    base = make_request(name, given, in_time_order)
    values, durations, *_ = read_for(base, series)
    sample = Segments.whole(values[None, :], None, auxiliary).sample(np.arange(1))
    if sample.n[0] < MIN_VALUES:
        raise ValueError(f"stability() needs at least {MIN_VALUES} values, not {sample.n[0]}.")
    if not grids and "block" in given and "k" not in base.method.supports:
        grids = {"block": [given["block"]]}
    over, points = grids.popitem() if grids else _default_grid(quantity, base, int(sample.n[0]))

    if over == "lags" and "dependence" in given:
        raise ValueError(
            "of='long_run_variance' varies the lag itself: give lags=, not dependence=."
        )

    names = STANDARD_FIELDS + quantity.extras
    rows: list[Fields] = []
    for point in points:
        request = make_request(
            name, {**given, "dependence" if over == "lags" else over: point}, in_time_order
        )
        check_column(request, "The data", Subject(series.name, durations))
        request = replace(request, only=names)
        estimator = partial(quantity.path, request.estimator) if quantity.path else None
        with np.errstate(all="ignore"):
            rows.append(estimate_sample(request, sample, estimator).fields)
    fields = {field: np.concatenate([row[field] for row in rows]) for field in names}
    shown = present(fields, quantity.in_data_units, durations)
    index = pd.Index(points, name={"lags": "lag", "threshold": "level"}.get(over, over))
    return pd.DataFrame(shown, index)


def fields_in_data_units(of: str) -> tuple[str, ...]:
    """Return the fields of that quantity's table that have the data's units."""
    return _QUANTITIES[check_choice("of", of, _QUANTITIES)].in_data_units


def reduction_of(of: str) -> str:
    """Return the estimate whose options that quantity's table takes."""
    return _QUANTITIES[of].reduction


def _default_grid(quantity: _Quantity, request: Request, n: int) -> tuple[str, Sequence[int]]:
    method = request.method
    if quantity.over_lags:
        return "lags", _spread(0, int(np.sqrt(n)), np.linspace)
    if "k" in method.supports:
        # Up to half of the values, or ten times the default, and from about n/2000.
        most = int(min((n - 1) // 2, 10 * int(default_count(np.array(n)))) * method.largest_k)
        fewest = min(max(_FEWEST_EXCESSES, n // 2000), most // 2 + 1)
        return "k", _spread(fewest, most, np.geomspace)
    if method.longest_block is not None:
        return "block", _spread(2, min(method.longest_block(n), _LONGEST_BLOCK), np.geomspace)
    raise ValueError(f"method={request.method_name!r} has nothing to vary. Use another method.")


def _spread(first: int, last: int, spacing: Any) -> list[int]:
    return sorted({round(point) for point in spacing(first, max(first, last), _POINTS)})
