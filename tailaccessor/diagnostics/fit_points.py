"""The largest values of a series beside the model fitted to them: what the fit plots draw."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tailaccessor.backends.base import Series
from tailaccessor.estimators.empirical import share_limits
from tailaccessor.estimators.gpd.distribution import box_cox, hazard
from tailaccessor.estimators.quantities.distribution import Observed
from tailaccessor.numerics.arrays import Floats

# A plot cannot show more points than this, and they would slow it down.
_MOST_POINTS = 1500


class NoFitError(ValueError):
    """The data give a plot nothing to show."""


class TailPoints(NamedTuple):
    """A fit, and tables of ``sign * X``: the lower tail is shown as that of -X."""

    fit: Series
    sign: int
    everything: pd.DataFrame  # value, and the share of values from it up
    exceedances: pd.DataFrame  # value and model quantile; observed and model probability; bands
    curve: pd.DataFrame  # value, and the fitted share above it
    level: float  # of the bands
    cut_off: float  # the largest value if it is censored, and else inf

    @property
    def of_maxima(self) -> bool:
        """Whether the model is that of all values, and has no threshold."""
        return "loc" in self.fit


def tail_points(fit: Series, data: Observed, sign: int, level: float) -> TailPoints:
    """``data`` holds ``sign * X``."""
    if np.isnan(fit["xi"]):
        raise no_fit(fit["status"], fit["n"])
    of_maxima, shape, scale = "loc" in fit, np.array([fit["xi"]]), fit["scale"]
    origin = sign * fit["loc" if of_maxima else "threshold"]
    entries = len(data.values) if of_maxima else int(data.entries_above(origin))
    share, points = data.masses[:entries].sum(), ranked(data, int(data.copies[:entries].sum()))
    amounts = data.amounts[:entries]
    size = amounts.sum() ** 2 / (amounts**2 / data.copies[:entries]).sum()  # Kish's

    # The GEV's survival function is 1 - exp(-S), where S is that of the GPD.
    def quantile(survival: Floats) -> Floats:
        rate = -np.log1p(-survival) if of_maxima else survival
        quantiles: Floats = origin + scale * box_cox(shape, -np.log(rate))
        return quantiles

    with np.errstate(all="ignore"):
        values, worth = points["value"].to_numpy(), points["worth"].to_numpy()
        within = np.minimum(points["share"].to_numpy() / share, 1.0)
        observed = within * size / (size + 1)
        # The rank-th smallest of k uniforms is Beta(rank, k + 1 - rank).
        rare = share_limits(within, worth / within, level)[0]
        common = share_limits(within * (1 - 1 / worth), worth / within, level)[1]
        rate = np.exp(-hazard(shape, (values - origin) / scale))
        exceedances = pd.DataFrame(
            {
                "value": values,
                "quantile": quantile(observed),
                "quantile_lower": quantile(common),
                "quantile_upper": quantile(rare),
                "observed": 1 - observed,
                "model": np.exp(-rate) if of_maxima else 1 - rate,
                "model_lower": 1 - common,
                "model_upper": 1 - rare,
            }
        )
        survival = np.geomspace(observed[-1] if of_maxima else 1, 0.3 * within[0], 100)
        curve = pd.DataFrame({"value": quantile(survival), "share": survival * share})
    cut_off = data.values[0] if data.censored[0] else np.inf
    return TailPoints(fit, sign, ranked(data, fit["n"]), exceedances, curve, level, cut_off)


def no_fit(status: str, n: int) -> NoFitError:
    """Return the error for a sample without a fit, which names the cause and the cure."""
    cure = "A fit needs 30 values or 15 block maxima, and 5 different ones in the tail."
    if status == "not_finite":
        cure = "Leave out the infinite ones with .where(np.isfinite), or give a cap."
    return NoFitError(f"There is no fit to draw: the status is {status!r}, with {n} values. {cure}")


def ranked(data: Observed, count: int) -> pd.DataFrame:
    """Thin the exact ones among the ``count`` largest values to what the eye can tell apart.

    Each has the share of the values from it up, and how many plain values those are worth.
    """
    rank = _ranks(count)
    entry = data.entry_of(rank - 1)
    left_out = (data.ends[entry] - rank) / data.copies[entry]  # of its own copies

    def through(each: Floats) -> Floats:
        total: Floats = np.cumsum(each)[entry] - left_out * each[entry]
        return total

    worth = through(data.amounts) ** 2 / through(data.amounts**2 / data.copies)
    points = {"value": data.values[entry], "share": through(data.masses), "worth": worth.clip(1)}
    return pd.DataFrame(points)[~data.censored[entry]]


def _ranks(count: int) -> Any:
    if count <= _MOST_POINTS:
        return np.arange(1, count + 1)
    spaced = np.r_[np.geomspace(1, count, _MOST_POINTS), np.linspace(1, count, _MOST_POINTS // 3)]
    return np.unique(np.rint(spaced).astype(np.int64))
