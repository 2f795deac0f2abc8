"""The largest values of a series beside the GPD fitted to them: what the fit plots draw."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tailaccessor.core.arrays import Floats
from tailaccessor.engine.reducer import Reducer
from tailaccessor.engine.request import Request
from tailaccessor.estimators.empirical import share_limits
from tailaccessor.estimators.gpd import distribution
from tailaccessor.hosts.base import Series
from tailaccessor.hosts.pandas.whole import SeriesHost

_MOST_POINTS = 1500


class TailPoints(NamedTuple):
    """A fit, and tables of ``sign * X``: the lower tail is shown as that of -X."""

    fit: Series
    sign: int
    everything: pd.DataFrame  # value, and the share of values from it up
    exceedances: pd.DataFrame  # value and model quantile; observed and model probability; bands
    curve: pd.DataFrame  # value, and the fitted share above it


def tail_points(series: Series, given: Mapping[str, Any]) -> TailPoints:
    """Fit the tail, and thin the values to what the eye can tell apart, keeping all extremes."""
    fit = SeriesHost(series).reduce(Reducer(Request.check("fit", given)))
    if np.isnan(fit["xi"]):
        raise ValueError(
            f"There is no fit to draw: the status is {fit['status']!r}, with {fit['n']} values and "
            f"{fit['n_tail']} beyond the threshold. A fit needs 30 values, "
            "and 5 different ones in the tail."
        )
    sign = -1 if given.get("tail") == "lower" else 1
    descending = np.sort(sign * series.dropna().to_numpy(np.float64))[::-1]
    n, k = len(descending), fit["n_tail"]
    threshold, shape, scale = sign * fit["threshold"], np.array([fit["xi"]]), fit["scale"]

    def quantile(survival: Floats) -> Floats:
        level: Floats = threshold + scale * distribution.box_cox(shape, -np.log(survival))
        return level

    with np.errstate(all="ignore"):
        rank = _ranks(k)
        observed, values = rank / (k + 1), descending[rank - 1]
        # The rank-th smallest of k uniforms is Beta(rank, k + 1 - rank).
        rare = share_limits(rank / k, np.full(len(rank), float(k)), 0.95)[0]
        common = share_limits((rank - 1) / k, np.full(len(rank), float(k)), 0.95)[1]
        exceedances = pd.DataFrame(
            {
                "value": values,
                "quantile": quantile(observed),
                "quantile_lower": quantile(common),
                "quantile_upper": quantile(rare),
                "observed": 1 - observed,
                "model": -np.expm1(-distribution.hazard(shape, (values - threshold) / scale)),
                "model_lower": 1 - common,
                "model_upper": 1 - rare,
            }
        )
        survival = np.geomspace(1, 0.3 / k, 100)
        curve = pd.DataFrame({"value": quantile(survival), "share": survival * k / n})
    rank = _ranks(n)
    everything = pd.DataFrame({"value": descending[rank - 1], "share": rank / n})
    return TailPoints(fit, sign, everything, exceedances, curve)


def _ranks(count: int) -> Any:
    if count <= _MOST_POINTS:
        return np.arange(1, count + 1)
    spaced = np.r_[np.geomspace(1, count, _MOST_POINTS), np.linspace(1, count, _MOST_POINTS // 3)]
    return np.unique(np.rint(spaced).astype(np.int64))
