"""The tables behind the plots of a fit, and the pages of ``plot.diagnostics`` that combine them.

Each function takes one Series in plain numbers, and options whose columns are arrays.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tailaccessor.accessor.base import request_for, with_auxiliary
from tailaccessor.accessor.estimate_plots import EstimatePlots
from tailaccessor.accessor.plot_base import only
from tailaccessor.accessor.series import SeriesMethods
from tailaccessor.accessor.tails import TailMethods
from tailaccessor.backends import backend_of
from tailaccessor.backends.base import Series, quantity_label
from tailaccessor.catalog import STANDARD_FIELDS, WEIGHTS_AND_FLAGS
from tailaccessor.core.options import check_options
from tailaccessor.diagnostics import answers
from tailaccessor.diagnostics.fit_points import TailPoints, tail_points
from tailaccessor.diagnostics.stability import PLACING, reduction_of
from tailaccessor.estimators.gpd.model import LEVEL, LEVEL_IF_PLACED

if TYPE_CHECKING:
    from tailaccessor.plot.look import Look

_OF_THE_DATA = (*WEIGHTS_AND_FLAGS, "tail", "cap", "floor")
_OF_A_PATH = (*_OF_THE_DATA, "ci", "dependence")


def fit_points(series: Series, given: dict[str, Any]) -> TailPoints:
    """Return the fit, and the values that it was fitted to."""
    accessor = TailMethods[Any, Any](series)
    fit = accessor.fit(**given)
    read = accessor._reduce("observations", only(given, *_OF_THE_DATA))
    sign = -1 if given["tail"] == "lower" else 1
    return tail_points(fit, read["observed"], sign, given.get("ci", 0.95))


def mean_excess_path(series: Series, given: dict[str, Any]) -> pd.DataFrame:
    """Return the observed mean excess at each threshold."""
    return path_of(series, "mean_excess", only(given, *_OF_THE_DATA, "ci"))


def hill_paths(series: Series, given: dict[str, Any]) -> tuple[pd.DataFrame, pd.DataFrame, Series]:
    """Return the corrected and the plain estimate at each threshold, and the usual one."""
    return (
        path_of(series, "tail_index", given),
        path_of(series, "tail_index", given | {"method": "hill", "dependence": 0}),
        chosen_threshold(series, "tail_index", given | {"k": None, "ci": None}),
    )


def path_of(series: Series, of: Any, options: dict[str, Any]) -> pd.DataFrame:
    """Return the table of ``stability``."""
    return pd.DataFrame(SeriesMethods[Any, Any](series).stability(of, **options))


def chosen_threshold(series: Series, of: str, given: dict[str, Any]) -> Series:
    """Return the fields of the estimate that a table's quantity would get by default."""
    given = {option: value for option, value in given.items() if value is not None}
    backend = with_auxiliary(backend_of(series), given)
    request = replace(request_for(reduction_of(of), given, backend), only=STANDARD_FIELDS)
    fields: Series = backend.reduce(request).result
    return fields


def page_of_a_tail(series: Series, given: dict[str, Any], look: "Look") -> Any:
    """Six panels."""
    from tailaccessor.plot import fits, paths, style

    points, name, ci = fit_points(series, given), quantity_label(series), given["ci"]
    same, rule = only(given, *_OF_A_PATH), check_options(only(given, *PLACING)).rule
    excess, shape = mean_excess_path(series, given), path_of(series, "shape", same)
    corrected, plain, index = hill_paths(series, same)
    # The usual mean models both tails where there are two.
    usual = given["tail"] == "upper" and rule.usual
    of_mean = same | {"tail": None if usual else given["tail"], "xi": given["xi"]}
    marked = {} if rule.usual else {"threshold": points.fit["threshold"]}
    means = path_of(series, "mean", of_mean)
    mean = chosen_threshold(series, "mean", of_mean | marked)

    level = LEVEL if rule.climbs else LEVEL_IF_PLACED
    titles = {
        "Does the fit follow the tail?": answers.of_the_fit(points.fit, level),
        "Are the largest values as expected?": answers.of_the_largest(points),
        "Does the mean excess follow the fit?": answers.of_the_mean_excess(excess, points),
        "From which threshold is the shape level?": answers.of_the_shape(shape, style.number),
        "Is the tail index stable?": answers.of_the_index(corrected, shape, index),
        "Does the mean depend on the threshold?": answers.of_the_mean(means, mean, style.number),
    }
    axes = look.grid(2, 3, (13.5, 9))
    panels = _panels(look, axes, titles)
    fits.survival(points, name, panels[0])
    fits.qq(points, name, panels[1])
    paths.mean_excess(excess, points, name, ci, panels[2])
    paths.stability(shape, "shape", None, points.fit, name, ci, True, panels[3])
    paths.hill(corrected, plain, index, ci, panels[4])
    paths.stability(means, "mean", None, mean, name, ci, False, panels[5])
    return axes


def page_of_maxima(series: Series, given: dict[str, Any], look: "Look") -> Any:
    """Four panels."""
    from tailaccessor.plot import fits

    points, name = fit_points(series, given), quantity_label(series)
    same = only(given, "method", "tail", "ci", "dependence", "xi")
    trend = TailMethods[Any, Any](series).trend(on=np.arange(len(series)), **same)
    titles = {
        "Does the model fit?": answers.of_the_fit(points.fit, LEVEL_IF_PLACED),
        "Are the most extreme values as expected?": answers.of_the_largest(points),
        "Do the levels come to an end?": answers.of_the_end(points.fit),
        "Do the values drift?": answers.of_the_drift(trend, LEVEL),
    }
    axes = look.grid(2, 2, (10, 9))
    panels = _panels(look, axes, titles)
    fits.pp(points, name, panels[0])
    fits.qq(points, name, panels[1])
    EstimatePlots(series).return_level(**same, counts=given["counts"], **vars(panels[2]))
    fits.in_order(series, name, panels[3])
    return axes


def _panels(look: "Look", axes: Any, answered: dict[str, str]) -> list["Look"]:
    titles = map("\n".join, answered.items())
    return [look.panel(*pair) for pair in zip(axes.flat, titles, strict=True)]
