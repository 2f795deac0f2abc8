"""Each time bin's estimate in its normal range, and the alerts."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from tailaccessor.hosts.neighbours import level_along, places_of
from tailaccessor.plot import style
from tailaccessor.plot.look import Look
from tailaccessor.plot.means import (
    floats,
    label_positions,
    positions,
    row_names,
    without_vague_peaks,
)

_MOST_PANELS = 12


def draw(table: pd.DataFrame, label: str, look: Look) -> Any:
    """A panel for each series, one above the other."""
    index = table.index
    if not isinstance(index, pd.MultiIndex):
        return _panel(table, label, look)
    along, series = level_along(index), places_of(index).series
    parts = [table[series == one] for one in range(min(series.max(initial=0), _MOST_PANELS) + 1)]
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
    """The frame holds the normal bins, so an alert that is far out is marked at the edge."""
    ax, (x, names) = look.axes((10, 4.2)), positions(table.index)
    estimate, expected, lower, upper = (
        floats(table[name]) for name in ("estimate", "expected", "lower", "upper")
    )
    alert, judged = table["alert"].to_numpy(bool), ~np.isnan(expected)
    normal = np.where(judged & ~alert, estimate, expected) if judged.any() else estimate
    normal = without_vague_peaks(normal, expected)
    # Alerts within a few times the normal size are worth the room that they take.
    near = alert & (np.abs(estimate) <= 4 * np.fmax.reduce(np.abs(normal), initial=0))
    low, high = style.frame(ax, [normal, estimate[near]], [lower, upper])

    band = style.to_edges(ax, lower), style.to_edges(ax, upper)
    shade: dict[str, Any] = {"color": look.color, "alpha": style.BAND_ALPHA, "linewidth": 0}
    ax.plot(
        x,
        style.to_edges(ax, np.where(judged, estimate, np.nan)),
        ".-",
        markersize=3,
        linewidth=1,
        **look.named("estimate"),
    )
    ax.fill_between(x, *band, step="mid", label="normal range", **shade)
    others, inside = ~judged & np.isfinite(estimate), (estimate >= low) & (estimate <= high)
    for chosen, marker, entry in (
        (others & inside, ".", "not judged"),
        (others & ~inside, "2", "not judged, off the scale"),
        (alert & inside, "o", "alert"),
        (alert & (estimate > high), "^", "alert off the scale"),
        (alert & (estimate < low), "v", "alert off the scale"),
    ):
        if chosen.any():
            marked = x[chosen], estimate[chosen].clip(low, high)
            color = style.VERMILION if alert[chosen].any() else style.GREY
            ax.plot(*marked, marker, color=color, clip_on=False, zorder=4, label=entry)
    ax.set_ylabel(style.text(f"mean of {label}"))
    label_positions(ax, table.index, x, names)
    return look.finish(ax)
