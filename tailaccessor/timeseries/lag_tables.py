"""The tables that ``acovf``, ``acf`` and ``pacf`` return."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tailaccessor.catalog import STANDARD_FIELDS
from tailaccessor.core.options import Options, check_choice, check_count, check_options
from tailaccessor.core.status import Status
from tailaccessor.hosts.base import Series, Table
from tailaccessor.hosts.pandas.results import present
from tailaccessor.timeseries.autocovariance import METHODS, Lagged
from tailaccessor.timeseries.spacing import read_series, uneven_spacing

_INTERVALS = {
    "acovf": ("profile", "wald"),
    "acf": ("profile", "wald", "paper"),
    "pacf": ("profile",),
}


def check_lag_options(kind: str, given: Mapping[str, Any]) -> Options:
    """The options of ``acovf``, ``acf`` or ``pacf``."""
    method = check_choice("method", given["method"], METHODS)
    dependence = "auto" if given.get("dependence") is None else given["dependence"]
    options = check_options({**given, "dependence": dependence, "progress": False})
    check_choice("interval", options.interval, _INTERVALS[kind])
    for name in ("threshold", "k", "tail_fraction"):
        if method != "pot" and given.get(name) is not None:
            raise ValueError(
                f"{kind}(method={method!r}) cannot honour {name}=. "
                "Leave it out, or use method='pot'."
            )
    return options


def default_lags(n: int) -> int:
    """10 log10 n, as in statsmodels and R."""
    return min(int(10 * np.log10(n)), n - 1)


def lag_table(
    kind: str, series: Series, nlags: int | None, options: Options
) -> tuple[Table, list[str]]:
    """The table from lag 0, and what the user must be told of it."""
    values = read_series(series)
    if len(values) < 2:
        raise ValueError(f"{kind}() needs at least 2 values, not {len(values)}.")
    nlags = default_lags(len(values)) if nlags is None else check_count("nlags", nlags, 0)
    if nlags >= len(values):
        raise ValueError(f"nlags={nlags} must be below the number of values, {len(values)}.")
    lagged = Lagged(values, nlags, options)
    with np.errstate(all="ignore"):
        if (~np.isnan(values)).sum() < 2:
            fields = {
                "estimate": np.full(nlags + 1, np.nan),
                "status": np.full(nlags + 1, Status.EMPTY),
            }
        else:
            fields = (
                lagged.autocovariance()
                if kind == "acovf"
                else lagged.autocorrelation(kind == "pacf")
            )

    notes = [note] if (note := uneven_spacing(series)) else []
    index = pd.RangeIndex(nlags + 1, name="lag")
    if options.ci is not None:
        extras = ("band_lower", "band_upper") * (kind != "acovf") + ("se",) * (
            options.interval != "profile"
        )
        blank = {
            name: np.full(nlags + 1, 0 if name in ("n", "n_tail") else np.nan)
            for name in STANDARD_FIELDS + extras
        }
        return pd.DataFrame(
            present({name: fields.get(name, blank[name]) for name in blank}, (), False), index
        ), notes
    if (fields["status"] == Status.INFINITE).any():
        notes.append(
            "The tail is too heavy for a covariance: the variance may be infinite (tail index "
            "2 or less). Use acf(method='sample') or method='rank', which need none."
        )
    if (fields["status"] == Status.AT_BOUND).any():
        notes.append(
            f"The autocorrelations stop being positive definite at lag "
            f"{(fields['status'] == Status.AT_BOUND).argmax()}, "
            "so the partial ones are NaN from there."
        )
    return pd.Series(fields["estimate"], index, name=series.name), notes
