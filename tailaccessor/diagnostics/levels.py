"""Fitted return levels beside the observed values: what their plot draws."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tailaccessor.backends.base import Backend, Labels, Series
from tailaccessor.backends.pandas.results import as_floats
from tailaccessor.catalog import STANDARD_FIELDS, WEIGHTS_AND_FLAGS
from tailaccessor.core.status import warn_user
from tailaccessor.diagnostics.fit_points import no_fit, ranked
from tailaccessor.engine.requests.request import Request
from tailaccessor.estimators.quantities.distribution import Observed
from tailaccessor.numerics.arrays import Floats

_MOST_TOLD_APART = 8  # curves, by their colours
# So many points give a smooth curve.
_POINTS = 30
_BEYOND_THE_RECORD = 10  # times its length, rounded up to a power of ten
_SHORTEST = 1.05  # values in a period; at 1 the level is the lowest possible one


class ReturnPoints(NamedTuple):
    """The curves are (series, period), and NaN for a series that has no fit."""

    labels: Labels
    statuses: list[str]
    periods: Floats
    estimate: Floats
    lower: Floats
    upper: Floats
    observed: list[Series]  # indexed by the return period; none if there are many series
    unit: str


def return_points(
    backend: Backend,
    request_for: Callable[[str, dict[str, Any]], Request],
    given: Mapping[str, Any],
    longest: float | None,
) -> ReturnPoints:
    """Return levels for periods from the threshold's, or the least maximum's, to ``longest``."""

    def rows(name: str, options: dict[str, Any], warns: bool = False) -> pd.DataFrame:
        request = request_for(name, options)
        if "period" in options:
            request = replace(request, only=STANDARD_FIELDS)
        result, warnings = backend.reduce(request)
        if warns:
            warn_user(*warnings)
        return backend.to_rows(result, "period")

    # Weights do not say how many values fall in a year.
    in_years = given["weights"] is None and (given["record"] is not None or backend.has_times())
    same = {
        name: given[name] for name in (*WEIGHTS_AND_FLAGS, "tail", "cap", "floor", "numeric_only")
    }
    if in_years:
        same |= {"method": "gev" if given["method"] == "gev" else "gpd", "record": given["record"]}
    read = rows("observations_in_time" if in_years else "observations", same)
    data, n = read["observed"].tolist(), read["n"].to_numpy(np.float64)
    step = np.array([one.years_per_value if isinstance(one, Observed) else np.nan for one in data])

    def levels(periods: Any, warns: bool = False, **more: Any) -> pd.DataFrame:
        spans = [f"{one:.20f} years" for one in periods] if in_years else list(periods)
        return rows("return_level", {**given, "period": spans, **more}, warns)

    record = np.fmax.reduce(n * step, initial=0) or 1.0
    longest = longest or 10 ** np.ceil(np.log10(_BEYOND_THE_RECORD * record))
    fits = levels([longest], warns=True, ci=None)
    fitted, count = np.isfinite(fits["xi"].to_numpy() * step), fits["n_tail"].to_numpy()
    if not fitted.any():
        raise no_fit(next(iter(fits["status"]), "empty"), int(n.max(initial=0)))
    starts = np.full(len(data), np.nan)
    for row in np.flatnonzero(fitted):
        share = data[row].share_of_top[data[row].entry_of(count[row] - 1) + 1]
        starts[row] = max(1 / share, _SHORTEST) * step[row]
    if not longest > (shortest := np.nanmin(starts)):
        raise ValueError(f"The longest period must be above {shortest:.3g}, where the tail begins.")

    few = len(data) <= _MOST_TOLD_APART
    # The first period tells whether years of another calendar are meant, so the round one leads.
    periods = np.geomspace(longest, shortest, _POINTS)
    curves = levels(periods, ci=given["ci"] if few else None)
    estimate, lower, upper = (
        np.where(periods >= starts[:, None], as_floats(curves[name]).reshape(-1, _POINTS), np.nan)
        for name in ("estimate", "lower", "upper")
    )
    factor = (-1 if given["tail"] == "lower" else 1) / (
        1e9 if curves["estimate"].dtype.kind == "m" else 1
    )
    return ReturnPoints(
        read.index,
        [str(status) for status in fits["status"]],
        periods[::-1],
        estimate[:, ::-1],
        lower[:, ::-1],
        upper[:, ::-1],
        [factor * _at_their_periods(*own) for own in zip(data, count * fitted, strict=True) if few],
        "years" if in_years else "observations",
    )


def _at_their_periods(data: Observed, count: int) -> Series:
    if not count:
        return pd.Series(dtype=np.float64)
    points, n = ranked(data, count), data.copies.sum()
    periods = (n + 1) / n / points["share"].to_numpy() * data.years_per_value
    return pd.Series(points["value"].to_numpy(), periods)
