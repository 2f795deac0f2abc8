"""Fitted levels beside the observed values: what the plots of levels draw."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tailaccessor.core.arrays import Bools, Ints
from tailaccessor.engine import doubts
from tailaccessor.engine.reducer import Reducer
from tailaccessor.engine.request import Request
from tailaccessor.estimators.periods import years_per_value
from tailaccessor.hosts.base import Series
from tailaccessor.hosts.pandas.whole import SeriesHost
from tailaccessor.hosts.values import from_result

_POINTS = 30
_BEYOND_THE_RECORD = 10  # times its length, rounded up to a power of ten
_SHORTEST = 1.05  # values in a period; at 1 the level is the lowest possible one


class ReturnPoints(NamedTuple):
    """Both are indexed by the return period."""

    curve: pd.DataFrame
    observed: Series
    unit: str


def return_points(series: Series, given: Mapping[str, Any], longest: float | None) -> ReturnPoints:
    """From the threshold's period, or that of the smallest maximum, to ``longest``."""
    host = SeriesHost(series)
    # A period knows the unit of time, and what is doubtful about the record.
    clock = Reducer(Request.check("return_period", {"x": 0, "record": given["record"]}))
    sample = host.segments(clock.request)[0].sample(np.arange(1))
    options = {name: value for name, value in given.items() if name != "record"}

    def levels(periods: Any, **more: Any) -> pd.DataFrame:
        request = Request.check(
            "return_level", {**options, "period": periods, **more}, host.in_time_order
        )
        return pd.DataFrame(host.reduce(Reducer(request)))

    n, fit = int(sample.n[0]), levels([2.0], ci=0.5).iloc[0]
    if np.isnan(fit["xi"]):
        raise ValueError(
            f"There is no fit to draw: the status is {fit['status']!r}, with {n} values. A fit "
            f"needs 30 values or 15 block maxima, and 5 different ones in the tail."
        )
    with np.errstate(all="ignore"):
        step = float(years_per_value(sample, clock.request.options)[0])
        clock.note(doubts.about_the_data(clock.request, sample, clock.request.options, {}))
    clock.warn()
    shortest = max(n / fit["n_tail"], _SHORTEST) * step
    longest = longest or 10 ** np.ceil(np.log10(_BEYOND_THE_RECORD * n * step))
    if not longest > shortest:
        raise ValueError(f"The longest period must be above {shortest:.3g}, where the tail begins.")
    periods = np.geomspace(shortest, longest, _POINTS)
    sign, ranks = -1 if given["tail"] == "lower" else 1, np.arange(1, fit["n_tail"] + 1)
    largest = sign * sample.top(len(ranks) - 1, sign).values[0]
    timed = sample.times is not None or given["record"] is not None
    return ReturnPoints(
        levels(list(periods / step)).set_axis(periods),
        pd.Series(largest, (n + 1) / ranks * step),
        "years" if timed else "observations",
    )


class Backtest(NamedTuple):
    """For each value, the last window's result before it, and whether the value went beyond it."""

    table: pd.DataFrame
    breached: Bools
    expected: float


def backtest(values: Series, table: pd.DataFrame, stops: Ints, q: float) -> Backtest:
    """``table`` has a row for each window, and ``stops`` the position just after it."""
    last = np.searchsorted(stops, np.arange(len(values)), side="right") - 1
    usable = (last >= 0) & (table["status"] != "too_few").to_numpy()[last]
    known = pd.DataFrame(
        {
            name: np.where(usable, from_result(column.to_numpy())[last], np.nan)
            / (1e9 if column.dtype.kind == "m" else 1)
            for name, column in table[["estimate", "lower", "upper"]].items()
        }
    )
    beyond = (values.to_numpy() - known["estimate"].to_numpy()) * (1 if q >= 0.5 else -1)
    return Backtest(known, beyond > 0, min(q, 1 - q) * np.isfinite(beyond).sum())
