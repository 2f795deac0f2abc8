"""Each time bin's estimate in its normal range, and the alerts."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from tailaccessor.backends.pandas.results import as_floats
from tailaccessor.backends.positions import level_along, positions_of
from tailaccessor.plot import style
from tailaccessor.plot.look import Look
from tailaccessor.plot.means import label_positions, positions, row_names

# More panels than this no longer fit on a screen.
_MOST_PANELS = 12


def draw(table: pd.DataFrame, label: str, look: Look) -> Any:
    """Draw a panel for each series, one above the other."""
    index = table.index
    if not isinstance(index, pd.MultiIndex):
        return _panel(table, label, look)
    along, series = level_along(index), positions_of(index).series
    parts = [
        table[series == one] for one in range(min(int(series.max(initial=0)), _MOST_PANELS) + 1)
    ]
    if len(parts) > _MOST_PANELS:
        raise ValueError(
            f"At most {_MOST_PANELS} groups can be drawn, and these are {series.max() + 1}. Choose "
            "some, or read the table that alerts() gives."
        )
    axes = look.grid(len(parts), 1, (10, 1.4 + 2.4 * len(parts)))
    for ax, part in zip(axes.flat, parts, strict=True):
        name = "".join(row_names(part.index.droplevel(along)[:1]))
        own = part.set_axis(part.index.get_level_values(along))
        if ax is not axes.flat[0]:
            ax.sharex(axes.flat[0])
        _panel(own, f"{label}\n{name}", look.panel(ax, None))
    return axes if len(parts) > 1 else axes.flat[0]


def _panel(table: pd.DataFrame, label: str, look: Look) -> Axes:
    ax, (x, names) = look.axes((10, 4.2)), positions(table.index)
    estimate, expected, lower, upper = (
        as_floats(table[name]) for name in ("estimate", "expected", "lower", "upper")
    )
    alert, judged = table["alert"].to_numpy(bool), ~np.isnan(expected)
    style.make_room(ax, estimate)
    plain = [as_floats(table["empirical"])] if "empirical" in table else []
    style.frame(ax, [estimate, expected], [lower, upper, *plain])

    band = style.to_edges(ax, lower), style.to_edges(ax, upper)
    shade: dict[str, Any] = {"color": look.color, "alpha": style.BAND_ALPHA, "linewidth": 0}
    ax.plot(
        x,
        np.where(judged, estimate, np.nan),
        ".-",
        markersize=3,
        linewidth=1,
        **look.named("estimate"),
    )
    ax.fill_between(x, *band, step="mid", label="normal range", **shade)
    for points in plain:  # not in the colour of the alerts
        style.faint_points(ax, x, points, "sample mean", style.BLACK)
    for chosen, marker, color, entry in (
        (~judged & np.isfinite(estimate), ".", style.GREY, "not judged"),
        (alert, "o", style.VERMILION, "alert"),
    ):
        if chosen.any():
            ax.plot(x[chosen], estimate[chosen], marker, color=color, zorder=4, label=entry)
    ax.set_ylabel(style.text(f"mean of {label}"))
    label_positions(ax, table.index, x, names)
    return look.finish(ax)
