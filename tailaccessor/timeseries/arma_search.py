"""Order selection: every ARMA order up to a maximum is fitted, and ranked by its BIC.

The likelihood has Student-t noise (see ``student_arma``, and "Time series" in docs/methods.md).
"""

from itertools import product

import numpy as np
import pandas as pd

from tailaccessor.backends.base import Series
from tailaccessor.backends.pandas.whole import SeriesBackend
from tailaccessor.core.options import MIN_VALUES, check_choice, check_count
from tailaccessor.core.status import warn_user
from tailaccessor.engine.requests.parsing import make_request
from tailaccessor.numerics import cancellation
from tailaccessor.numerics.arrays import Floats
from tailaccessor.timeseries.arma import Arma
from tailaccessor.timeseries.arma_result import ArmaOrder
from tailaccessor.timeseries.lag_tables import LagRequest, default_lags, lag_table
from tailaccessor.timeseries.spacing import read_series, uneven_spacing

# Of all candidates together. At either limit a search takes a few minutes.
_MOST_PARAMETERS, _MOST_WORK = 3000, 10**8  # the latter is the parameters times the values
_ALWAYS_SEARCHED = 252  # parameters, as with orders up to 5 and 5: no smaller grid would do
# A rule of thumb for the fewest values that can tell the parameters apart.
_VALUES_PER_PARAMETER = 5
_ACF_METHODS = ("sample", "pot", "rank")


def arma_order(series: Series, max_ar: int, max_ma: int, method: str) -> ArmaOrder:
    """Rank the candidates by the BIC of a Student-t likelihood."""
    from tailaccessor.timeseries.candidates import COLUMNS, Candidates

    values, method = read_series(series), check_choice("acf", method, _ACF_METHODS)
    # Missing values at the ends, as .diff() leaves them, shift no lag.
    present = np.flatnonzero(~np.isnan(values))
    inside = slice(present[0], present[-1] + 1) if present.size else slice(0)
    series, values = series.iloc[inside], values[inside]
    _check_search(values, check_count("max_ar", max_ar, 0), check_count("max_ma", max_ma, 0))
    nlags = min(max(default_lags(len(values)), max_ar + max_ma + 5), len(values) // 2)
    requests = [LagRequest.check(name, {"method": method, "ci": 0.99}) for name in ("acf", "pacf")]
    acf, pacf = (pd.DataFrame(lag_table(request, series, nlags)[0]) for request in requests)

    search = Candidates(values, max_ar, acf["estimate"].to_numpy())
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

    notes = _notes(values, best, table.iloc[0])
    if (acf["status"] == "infinite").any():
        notes.append(
            "The tail-modelled covariances may be infinite, so the cut-offs and distances say "
            "little. Use acf='sample' or acf='rank', which need no variance."
        )
    if note := uneven_spacing(series):
        warn_user(note)
        notes.insert(0, note)
    data = pd.Series(values, series.index, name=series.name)
    return ArmaOrder(
        (p, q),
        table,
        _cutoff(acf),
        _cutoff(pacf),
        acf,
        pacf,
        tuple(notes),
        data,
        best,
        max_ar,
        method,
    )


def _check_search(values: Floats, max_ar: int, max_ma: int) -> None:
    candidates, n = (max_ar + 1) * (max_ma + 1), len(values)
    parameters = candidates * (max_ar + max_ma + 4) // 2
    most = int(np.clip(_MOST_WORK // max(n, 1), _ALWAYS_SEARCHED, _MOST_PARAMETERS))
    if parameters > most:
        raise ValueError(
            f"max_ar={max_ar} and max_ma={max_ma} make {candidates} candidates with {parameters:,} "
            f"parameters in all, which would take many minutes. For {n:,} values the limit is "
            f"{most:,} parameters. Lower them: orders above 5 are seldom needed, and a season is "
            "better removed first."
        )
    needed = max(_VALUES_PER_PARAMETER * (max_ar + max_ma + 3), MIN_VALUES)
    if n < needed:
        raise ValueError(
            f"max_ar={max_ar} and max_ma={max_ma} need at least {needed} values, not {n}. "
            "Lower them, or use a longer series."
        )
    if np.isnan(values).any():
        raise ValueError(
            f"The series has gaps: {np.isnan(values).sum()} of {n} values are missing, and "
            "dropping them would shift the lags. Fill them, or take a stretch without gaps."
        )
    if values.min() == values.max():
        raise ValueError("The series is constant, so it has no order. Check the column.")


def _cutoff(table: pd.DataFrame) -> int | None:
    """Return the last lag that differs from 0 before three in a row that do not."""
    differs = ~((table["lower"] <= 0) & (table["upper"] >= 0)).to_numpy()  # or is unknown
    return next(
        (lag for lag in range(len(differs) - 3) if not differs[lag + 1 : lag + 4].any()), None
    )


def _notes(values: Floats, best: Arma, row: Series) -> list[str]:
    notes = []
    sizes = SeriesBackend(pd.Series(np.abs(values - np.median(values))))
    index = sizes.reduce(make_request("tail_index", {"ci": 0.95, "dependence": "auto"})).result
    if index["estimate"] < 2:
        notes.append(
            f"The tail is too heavy for a covariance: its index is {index['estimate']:.2f} "
            f"(95% interval {index['lower']:.2f} to {index['upper']:.2f}), and a variance needs "
            "more than 2. The order and .forecast() still hold; the Gaussian BIC and the "
            "intervals of .model do not."
        )
    repeated = np.mean(values == np.median(values))
    if repeated > 0.3:
        notes.append(
            f"{repeated:.0%} of the values are exactly {np.median(values):g}. White noise fits "
            "those perfectly, which pulls the criterion towards (0, 0). Resample to longer steps."
        )
    if row["ljung_box_pvalue"] < 0.01:
        notes.append(
            "The best candidate leaves correlation in its residuals. "
            "Try higher orders, or remove a trend or season first."
        )
    if (np.abs(best.process.arroots) < 1 / 0.99).any():
        notes.append("The best candidate is close to a random walk. Try .diff() first.")
    return notes
