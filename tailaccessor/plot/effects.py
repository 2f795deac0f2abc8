"""The factor by which each level of each key multiplies the mean."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from tailaccessor.plot import dots, means, style
from tailaccessor.plot.axis import label_positions, positions, row_names
from tailaccessor.plot.look import Look

# An ordered key with more levels than this is drawn as a curve, in a panel of this many rows'
# height.
_MOST_DOTS, _CURVE_ROWS = 20, 9
# Below this ratio between its ends, an axis has too few ticks at 1, 2 and 5.
_NARROW = 8


def draw(table: pd.DataFrame, label: str, level: float, look: Look) -> Any:
    """Draw a panel for each key. ``table`` has each level's ``position``, which may be NaN."""
    keys = [(key, own.droplevel(0)) for key, own in table.groupby(level=0, sort=False)]
    if not keys:
        raise ValueError("There are no groups, so there are no effects to draw.")
    as_curve = [len(own) > _MOST_DOTS and any(own["position"].notna()) for _, own in keys]
    rows = [
        _CURVE_ROWS if is_curve else dots.rows_wanted(len(own)) + 1
        for (_, own), is_curve in zip(keys, as_curve, strict=True)
    ]
    size = 8, 1.0 + 0.55 * len(keys) + 1.1 * dots.ROW * sum(rows)
    if len(keys) == 1:
        axes, first = np.array([look.axes(size)]), look
    else:
        axes = look.grid(len(keys), 1, size, height_ratios=rows).ravel()
        first = look.panel(axes[0], None)

    title, named = style.text(f"factor on the mean of {label}"), look.named("effect")
    values = table[["estimate", "lower", "upper"]].to_numpy().T
    of_dots = values.compress(~np.repeat(as_curve, [len(own) for _, own in keys]), axis=1)
    notes: list[str] = []
    for ax, (key, own), is_curve in zip(map(style.axes, axes), keys, as_curve, strict=True):
        own = own.sort_values("position", kind="stable")
        estimate, lower, upper = own[["estimate", "lower", "upper"]].to_numpy().T
        if is_curve:
            index = pd.Index(own.index.tolist(), name=key)
            x, names = positions(index)
            _factor_axis(ax, "y", [estimate, lower, upper])
            means.curve(ax, x, estimate, lower, upper, level, named)
            label_positions(ax, index, x, names)
            ax.set_ylabel("factor")
            continue
        chosen, note = np.arange(len(own)), tuple[str, ...]()
        if own["position"].isna().all():
            most = min(dots.rows_wanted(len(own)), max(dots.rows_that_fit(ax), _MOST_DOTS))
            chosen, note = dots.extremes(estimate, most, f"levels of {style.text(key)}")
        _factor_axis(ax, "x", list(of_dots))  # one scale, so that the keys can be compared
        y = np.arange(len(chosen), dtype=np.float64)
        dots.draw(ax, y, estimate[chosen], lower[chosen], upper[chosen], level, named)
        known = int(np.sum(~np.isnan(estimate)))
        dots.label_rows(ax, row_names(own.index[chosen]), str(key), known)
        notes += note
    for ax, is_curve in reversed(list(zip(axes, as_curve, strict=True))):
        if not is_curve:
            ax.set_xlabel(title)
            break
    axes[0].figure.align_ylabels(list(axes))
    first.finish(axes[0], *notes)
    return axes if len(keys) > 1 else axes[0]


def _factor_axis(ax: Axes, which: str, values: list[Any]) -> None:
    """Make an axis logarithmic, so that a half and a double lie equally far from the line at 1."""
    ax.set(**{f"{which}scale": "log"})
    style.frame(ax, [values[0], np.array([0.9, 1.1])], values[1:], which)
    (low, high), axis = style.view(ax, which), ax.xaxis if which == "x" else ax.yaxis
    if high < _NARROW * low:
        axis.set_major_locator(ticker.MaxNLocator(7 if which == "x" else 5, steps=[1, 2, 2.5, 5]))
    else:
        style.log_axis(ax, which, np.array([low, high]))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: style.number(value)))
    axis.set_minor_locator(ticker.NullLocator())
    (ax.axvline if which == "x" else ax.axhline)(1, color=style.BLACK, linewidth=1)
