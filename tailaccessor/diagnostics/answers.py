"""Simple rules that answer the question above each panel of ``plot.diagnostics``."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from tailaccessor.backends.base import Series
from tailaccessor.diagnostics.fit_points import TailPoints
from tailaccessor.estimators.gpd.distribution import mean_excess
from tailaccessor.numerics.arrays import Bools, Floats

_LARGEST = 5  # values that count as the largest
_WIDER = 1.5  # times a band that holds at each point, so that it holds along the whole curve
# A curve of fewer points cannot show whether it is level.
_FEWEST_POINTS = 4
_CANNOT_TELL = "There are too few values to tell."
Format = Callable[[float], str]


def pvalue_text(pvalue: float) -> str:
    """Two decimals, or one digit that is not 0."""
    if pvalue < 0.001:
        return "p < 0.001"
    return f"p = {pvalue:.{2 if pvalue >= 0.01 else 3}f}"


def of_the_fit(fit: Series, level: float) -> str:
    """Say whether the fit follows the tail, by the test that the status rests on."""
    pvalue = fit["gof_pvalue"]
    if np.isnan(pvalue):
        return "No test can tell, since the values end abruptly."
    verdict = "No, the test rejects it" if pvalue < level else "Yes, the test accepts it"
    return f"{verdict} ({pvalue_text(pvalue)})."


def of_the_largest(points: TailPoints) -> str:
    """Tell whether the values lie in the band."""
    top = points.exceedances.head(_LARGEST)
    more, less = (top["value"] > top["quantile_upper"]), (top["value"] < top["quantile_lower"])
    for outside, how in ((more.sum(), "more"), (less.sum(), "less")):
        if outside:
            verb = "is" if outside == 1 else "are"
            return f"No, {outside} of the top {len(top)} {verb} {how} extreme."
    return f"Yes, the top {len(top)} lie in their range."


def fitted_mean_excess(points: TailPoints, thresholds: Floats) -> Floats:
    """Return the fit's mean excess at these thresholds, for values that end as these do."""
    fit, shape = points.fit, np.array(points.fit["xi"])
    scale = fit["scale"] + shape * (thresholds - points.sign * fit["threshold"])
    with np.errstate(all="ignore"):
        room = None if points.cut_off == np.inf else points.cut_off - thresholds
        return np.where(scale > 0, mean_excess(shape, scale, room), 0.0)


def of_the_mean_excess(table: pd.DataFrame, points: TailPoints) -> str:
    """Say whether the fit's line stays in the band beyond the threshold."""
    if points.fit["xi"] >= 0.5 and points.cut_off == np.inf:
        return "The tail is too heavy for this plot to tell."
    table = table[points.sign * (table["threshold"] - points.fit["threshold"]) >= 0]
    if len(table := _with_limits(table)) < _FEWEST_POINTS:
        return _CANNOT_TELL
    line = fitted_mean_excess(points, points.sign * table["threshold"].to_numpy())
    # Excesses that lack their share of huge values also have too narrow a band.
    room = (table["upper"] - table["estimate"]) * np.sqrt(line / table["estimate"])
    if _stays_inside(line, table.assign(upper=table["estimate"] + room)):
        return "Yes, within its error."
    return "No, the fit leaves the band."


def of_the_shape(table: pd.DataFrame, number: Format) -> str:
    """Return the lowest threshold whose estimate stays in the band of the higher ones."""
    table = _with_limits(table).sort_values("n_tail", ascending=False)
    if len(table) < _FEWEST_POINTS:
        return _CANNOT_TELL
    for place in range(len(table) - _FEWEST_POINTS + 1):
        row = table.iloc[place]
        if _stays_inside(row["estimate"], table.iloc[place:]):
            return f"From {number(row['threshold'])} on: {row['estimate']:.2f}, within its error."
    return "From none: it keeps changing."


def of_the_index(table: pd.DataFrame, shapes: pd.DataFrame, chosen: Series) -> str:
    """Say whether the usual estimate stays in the bands of higher thresholds and the shape.

    The status tests the power law on all values beyond the threshold, of which the largest are
    few. So it can be "ok" although those follow another shape.
    """
    if chosen["status"] == "not_positive":
        return "It needs a threshold above 0."
    table, shapes = (
        _with_limits(one[one["n_tail"] <= chosen["n_tail"]]) for one in (table, shapes)
    )
    if len(table) < _FEWEST_POINTS:
        return _CANNOT_TELL
    if chosen["status"] == "poor_fit":
        return "No, the tail is not a power law."
    misfits = shapes["n_tail"][~_is_inside(chosen["xi"], shapes)]
    if len(misfits):
        return f"No: {chosen['estimate']:.2g} fits overall, but not the top {misfits.max():,.0f}."
    if _stays_inside(chosen["estimate"], table):
        return f"Within its error, yes: about {chosen['estimate']:.2g}."
    return "No, it drifts."


def of_the_mean(table: pd.DataFrame, chosen: Series, number: Format) -> str:
    """Say whether the estimates stay within the usual one's error, on its shorter side."""
    estimates = table["estimate"][table["n_tail"] > 0].dropna()
    error = min(chosen["estimate"] - chosen["lower"], chosen["upper"] - chosen["estimate"])
    if len(estimates) < _FEWEST_POINTS or np.isnan(error):
        return _CANNOT_TELL
    close = ((estimates - chosen["estimate"]).abs() <= error).all()
    low, high = number(estimates.min()), number(estimates.max())
    span = f"about {low}" if low == high else f"{low} to {high}"
    return f"{'Less than its error' if close else 'Yes'}: {span}."


def of_the_end(fit: Series) -> str:
    """Say whether the levels of maxima come to an end, by the limits of the shape."""
    if fit["xi_upper"] < 0:
        return "Yes, the shape is below 0."
    return "No, the shape is above 0." if fit["xi_lower"] > 0 else "The data leave it open."


def of_the_drift(trend: Series, level: float) -> str:
    """Say whether the maxima drift, by the test of a straight trend in the location."""
    if np.isnan(trend["pvalue"]):
        return _CANNOT_TELL
    way = "rise" if trend["estimate"] > 0 else "fall"
    verdict = f"Yes, they {way}" if trend["pvalue"] < level else "The test finds no trend"
    return f"{verdict} ({pvalue_text(trend['pvalue'])})."


def _with_limits(table: pd.DataFrame) -> pd.DataFrame:
    return table.dropna(subset=["estimate", "lower", "upper"]).drop_duplicates("n_tail")


def _stays_inside(curve: Floats | float, table: pd.DataFrame) -> bool:
    return bool(_is_inside(curve, table).all())


def _is_inside(curve: Floats | float, table: pd.DataFrame) -> Bools:
    estimate = table["estimate"]
    lower, upper = (estimate + _WIDER * (table[end] - estimate) for end in ("lower", "upper"))
    return np.asarray(~(curve < lower) & ~(curve > upper))
