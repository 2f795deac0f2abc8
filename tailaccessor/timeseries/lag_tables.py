"""The tables that ``acovf``, ``acf`` and ``pacf`` return."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tailaccessor.backends.base import Series, Table
from tailaccessor.backends.pandas.results import present
from tailaccessor.catalog import DEFAULT, PAPER, STANDARD_FIELDS, WALD, Interval
from tailaccessor.core.options import Options, check_choice, check_count, check_options
from tailaccessor.core.status import Status
from tailaccessor.engine.requests.parsing import check_interval
from tailaccessor.timeseries.autocovariance import (
    METHODS,
    CorrelationLimits,
    Lagged,
    LagMethod,
    LagResult,
)
from tailaccessor.timeseries.spacing import read_series, uneven_spacing


class _Kind(NamedTuple):
    """A table: its estimator for each interval, and the fields that it adds to the usual."""

    estimators: Mapping[Interval, Callable[[Lagged], LagResult]]
    extras: tuple[str, ...] = ("band_lower", "band_upper")
    methods: tuple[str, ...] = tuple(METHODS)


_ACF_LIMITS: dict[Interval, CorrelationLimits] = {
    DEFAULT: Lagged.bartlett_limits,
    WALD: Lagged.delta_limits,
    PAPER: partial(Lagged.delta_limits, factor=1),
}
_KINDS = {
    "acovf": _Kind(
        {one: partial(Lagged.autocovariance, interval=one) for one in (DEFAULT, WALD)}, extras=()
    ),
    "acf": _Kind(
        {one: partial(Lagged.autocorrelation, limits=limits) for one, limits in _ACF_LIMITS.items()}
    ),
    "pacf": _Kind(
        {DEFAULT: partial(Lagged.autocorrelation, limits=Lagged.band_limits, partial=True)},
        methods=tuple(name for name, method in METHODS.items() if method.centred),
    ),
}


class LagRequest(NamedTuple):
    """A checked call of ``acovf``, ``acf`` or ``pacf``."""

    name: str
    method: LagMethod
    interval: Interval
    options: Options

    @classmethod
    def check(cls, name: str, given: Mapping[str, Any]) -> "LagRequest":
        """Check the options that the user gave."""
        given = dict(given)
        method = check_choice("method", given.pop("method"), _KINDS[name].methods)
        interval = check_interval(given.pop("interval", None))
        check_choice("interval", interval.name, [one.name for one in _KINDS[name].estimators])
        dependence = "auto" if given.get("dependence") is None else given["dependence"]
        options = check_options({**given, "dependence": dependence})
        for option in ("threshold", "k", "tail_fraction"):
            if not METHODS[method].modelled and given.get(option) is not None:
                raise ValueError(
                    f"{name}(method={method!r}) cannot honour {option}=. "
                    "Leave it out, or use method='pot'."
                )
        return cls(name, METHODS[method], interval, options)


def default_lags(n: int) -> int:
    """10 log10 n, as in statsmodels and R."""
    return min(int(10 * np.log10(n)), n - 1)


def lag_table(request: LagRequest, series: Series, nlags: int | None) -> tuple[Table, list[str]]:
    """Return the table from lag 0, and what the user must be told of it."""
    values, kind, options = read_series(series), _KINDS[request.name], request.options
    if len(values) < 2:
        raise ValueError(f"{request.name}() needs at least 2 values, not {len(values)}.")
    nlags = default_lags(len(values)) if nlags is None else check_count("nlags", nlags, 0)
    if nlags >= len(values):
        raise ValueError(f"nlags={nlags} must be below the number of values, {len(values)}.")
    if (~np.isnan(values)).sum() < 2:
        result = LagResult(
            estimate=np.full(nlags + 1, np.nan), status=np.full(nlags + 1, Status.EMPTY)
        )
    else:
        lagged = Lagged(values, nlags, request.method, options)
        with np.errstate(all="ignore"):
            result = kind.estimators[request.interval](lagged)

    notes = [note] if (note := uneven_spacing(series)) else []
    index = pd.RangeIndex(nlags + 1, name="lag")
    if options.ci is not None:
        fields, extras = result.fields(), kind.extras + ("se",) * request.interval.gives_se
        blank = {
            name: np.full(nlags + 1, 0 if name in ("n", "n_tail") else np.nan)
            for name in STANDARD_FIELDS + extras
        }
        return pd.DataFrame(
            present({name: fields.get(name, blank[name]) for name in blank}, (), False), index
        ), notes
    if (result.status == Status.INFINITE).any():
        notes.append(
            "The tail is too heavy for a covariance: the variance may be infinite (tail index "
            "2 or less). Use acf(method='sample') or method='rank', which need none."
        )
    if (result.status == Status.AT_BOUND).any():
        notes.append(
            f"The autocorrelations stop being positive definite at lag "
            f"{(result.status == Status.AT_BOUND).argmax()}, "
            "so the partial ones are NaN from there."
        )
    return pd.Series(result.estimate, index, name=series.name), notes
