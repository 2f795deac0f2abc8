"""Order selection: every ARMA order up to a maximum is fitted, and ranked by its BIC.

The likelihood has Student-t noise (see ``student_arma``, and docs/methods/time_series.md).
"""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from tailaccessor.backends.base import Series
from tailaccessor.core.options import MIN_VALUES, check_choice, check_count
from tailaccessor.core.status import warn_user
from tailaccessor.engine.requests.parsing import parse_seasons
from tailaccessor.numerics import cancellation
from tailaccessor.timeseries import arma_notes
from tailaccessor.timeseries.arma_notes import MOST_DIFF
from tailaccessor.timeseries.arma_result import ArmaOrder
from tailaccessor.timeseries.decomposition import Decomposition
from tailaccessor.timeseries.lag_tables import LagRequest, default_lags, lag_table
from tailaccessor.timeseries.spacing import read_series, uneven_spacing

# Of all candidates together. At either limit a search takes a few minutes.
_MOST_PARAMETERS, _MOST_WORK = 3000, 10**8  # the latter is the parameters times the values
_ALWAYS_SEARCHED = 252  # parameters, as with orders up to 5 and 5: no smaller grid would do
# A rule of thumb for the fewest values that can tell the parameters apart.
_VALUES_PER_PARAMETER = 5
_ACF_METHODS = ("sample", "pot", "rank")
# Differences below this share of the largest value are errors of rounding.
_ROUNDING = 1e-13


def arma_order(
    series: Series, max_ar: int, max_ma: int, method: str, season: Any = None, diff: int = 0
) -> ArmaOrder:
    """Rank the candidates by the BIC of a Student-t likelihood."""
    from tailaccessor.timeseries.candidates import COLUMNS, Candidates

    method = check_choice("acf", method, _ACF_METHODS)
    seasons = () if season is None else parse_seasons(season)
    if check_count("diff", diff, 0) > MOST_DIFF:
        raise ValueError(
            f"diff={diff} is too many: 1 removes a drift, and 2 a drift that changes. For a "
            f"pattern that repeats, pass season={diff}."
        )
    data = pd.Series(read_series(series), series.index, name=series.name)
    # Missing values at the start, as .diff() leaves them, say nothing.
    parts = Decomposition.of(data.iloc[int(data.isna().cummin().sum()) :], int(diff))
    _check_search(parts, check_count("max_ar", max_ar, 0), check_count("max_ma", max_ma, 0))
    parts = parts.without(seasons) if seasons else parts
    _check_varies(parts)
    rest = pd.Series(parts.differences)
    nlags = min(max(default_lags(len(rest)), max_ar + max_ma + 5), len(rest) // 2)
    requests = [LagRequest.check(name, {"method": method, "ci": 0.99}) for name in ("acf", "pacf")]
    acf, pacf = (pd.DataFrame(lag_table(request, rest, nlags)[0]) for request in requests)

    search = Candidates(parts, max_ar, acf["estimate"].to_numpy())
    orders = list(product(range(max_ar + 1), range(max_ma + 1)))
    rows = [search.row(*order) for order in cancellation.tracked(orders)]
    table = pd.DataFrame(rows, pd.MultiIndex.from_tuples(orders, names=["p", "q"]), COLUMNS)
    table = table.sort_values("criterion", kind="stable")
    if not search.students:
        raise ValueError(
            f"No candidate could be fitted to this series ({table['status'].iloc[0]})."
        )
    p, q = (int(part) for part in table.index[0])
    best = search.in_data_units(p, q)

    notes = arma_notes.notes(parts, best, table.iloc[0])
    if (acf["status"] == "infinite").any():
        notes.append(
            "The tail-modelled covariances may be infinite, so the cut-offs and distances say "
            "little. Use acf='sample' or acf='rank', which need no variance."
        )
    if len(parts.values) == len(parts.series) and (note := uneven_spacing(parts.series)):
        warn_user(note)
        notes.insert(0, note)
    return ArmaOrder(
        (p, q),
        table,
        _cutoff(acf),
        _cutoff(pacf),
        acf,
        pacf,
        tuple(notes),
        parts,
        best,
        max_ar,
        method,
    )


def _check_search(parts: Decomposition, max_ar: int, max_ma: int) -> None:
    candidates, n = (max_ar + 1) * (max_ma + 1), len(parts.values)
    parameters = candidates * (max_ar + max_ma + 4) // 2
    most = int(np.clip(_MOST_WORK // max(n, 1), _ALWAYS_SEARCHED, _MOST_PARAMETERS))
    if parameters > most:
        raise ValueError(
            f"max_ar={max_ar} and max_ma={max_ma} make {candidates} candidates with {parameters:,} "
            f"parameters in all, which would take many minutes. For {n:,} values the limit is "
            f"{most:,} parameters. Lower them: orders above 5 are seldom needed, and a season is "
            "better given as season=."
        )
    needed = max(_VALUES_PER_PARAMETER * (max_ar + max_ma + 3), MIN_VALUES)
    if (usable := int(np.sum(~np.isnan(parts.differences)))) < needed:
        what = "differences between neighbouring values" if parts.diff else "values"
        raise ValueError(
            f"max_ar={max_ar} and max_ma={max_ma} need at least {needed} {what}, not {usable}. "
            "Lower them, or use a longer series."
        )


def _check_varies(parts: Decomposition) -> None:
    if parts.series.min() == parts.series.max():
        raise ValueError("The series is constant, so it has no order. Check the column.")
    rest = parts.differences[~np.isnan(parts.differences)]
    if (parts.diff or parts.profiles) and np.ptp(rest) <= _ROUNDING * parts.series.abs().max():
        raise ValueError(
            "Nothing is left of the series without its trend and seasons, so it has no order. "
            "Check the column."
        )


def _cutoff(table: pd.DataFrame) -> int | None:
    """Return the last lag that differs from 0 before three in a row that do not."""
    differs = ~((table["lower"] <= 0) & (table["upper"] >= 0)).to_numpy()  # or is unknown
    return next(
        (lag for lag in range(len(differs) - 3) if not differs[lag + 1 : lag + 4].any()), None
    )
