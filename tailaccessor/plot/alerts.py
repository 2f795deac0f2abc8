"""Each time bin's estimate in its normal range, and the alerts."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from tailaccessor.backends.pandas.results import as_floats
from tailaccessor.backends.positions import level_along, positions_of
from tailaccessor.plot import style
from tailaccessor.plot.axis import label_positions, positions, row_names
from tailaccessor.plot.look import Look

# More panels than this no longer fit on a screen.
_MOST_PANELS = 12


def draw(
    table: pd.DataFrame, what: str, label: str, look: Look, notes: tuple[str, ...] = ()
) -> Any:
    """Draw a panel for each series and, under it, one of its volume. ``what`` is the statistic."""
    parts, heights = _each_series(table), [2.4, 1.3] if "n_alert" in table else [2.4]
    if not isinstance(table.index, pd.MultiIndex) and len(heights) == 1:
        return _panel(table, what, label, look, notes)
    size = 10, 1.4 + (sum(heights) + 0.6 * (len(heights) - 1)) * len(parts)
    axes = look.grid(len(heights) * len(parts), 1, size, height_ratios=heights * len(parts))
    for ax in axes.flat[1:]:
        ax.sharex(axes.flat[0])
    for own, (name, part) in zip(axes.reshape(len(parts), -1), parts, strict=True):
        _panel(
            part,
            what,
            label + name,
            look.panel(own[0], None),
            notes if own[0] is axes.flat[0] else (),
        )
        for ax in own[1:]:
            _volume(part, name, look.panel(ax, None))
            own[0].set_xlabel("")
    return axes if axes.size > 1 else axes.flat[0]


def notes_on(season: Any, min_change: float | None) -> tuple[str, ...]:
    """Return a sentence on the options that shape the normal range, if any does."""
    seasons = [] if season is None else list(season) if np.ndim(season) else [season]
    spans = [f"{one:g} bins" if isinstance(one, Real) else str(one) for one in seasons]
    clauses = [f"repeats every {' and every '.join(spans)}"] if spans else []
    clauses += [f"allows a change of at least {style.percent(min_change)}"] if min_change else []
    return (f"The normal range {', and '.join(clauses)}.",) if clauses else ()


def _each_series(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Return each series' rows by time, with its name as a further line of a label."""
    index = table.index
    if not isinstance(index, pd.MultiIndex):
        return [("", table)]
    along, series = level_along(index), positions_of(index).series
    if (count := int(series.max(initial=0)) + 1) > _MOST_PANELS:
        raise ValueError(
            f"At most {_MOST_PANELS} groups can be drawn, and these are {count}. Choose "
            "some, or read the table that alerts() gives."
        )
    return [
        (
            "\n" + "".join(row_names(part.index.droplevel(along)[:1])),
            part.set_axis(part.index.get_level_values(along)),
        )
        for part in (table[series == one] for one in range(count))
    ]


def _volume(table: pd.DataFrame, name: str, look: Look) -> None:
    ax, (x, names) = look.axes(), positions(table.index)
    n, expected, alert = (
        as_floats(table["n"]),
        as_floats(table["n_expected"]),
        table["n_alert"].to_numpy(bool),
    )
    style.make_room(ax, n)
    style.frame(ax, [n, expected], [n])
    ax.plot(x, n, linewidth=1, color=look.color, drawstyle="steps-mid", label="rows")
    ax.plot(
        x,
        expected,
        linewidth=0.8,
        color=style.BLACK,
        alpha=0.6,
        drawstyle="steps-mid",
        label="expected",
    )
    if alert.any():
        ax.plot(x[alert], n[alert], "o", color=style.VERMILION, zorder=4, label="alert on the rows")
    ax.set_ylabel(style.text(f"rows{name}"))
    label_positions(ax, table.index, x, names)
    look.finish(ax)


def _panel(table: pd.DataFrame, what: str, label: str, look: Look, notes: tuple[str, ...]) -> Axes:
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
        style.faint_points(ax, x, points, f"sample {what}", style.BLACK)
    for chosen, marker, color, entry in (
        (~judged & np.isfinite(estimate), ".", style.GREY, "not judged"),
        (alert, "o", style.VERMILION, "alert"),
    ):
        if chosen.any():
            ax.plot(x[chosen], estimate[chosen], marker, color=color, zorder=4, label=entry)
    ax.set_ylabel(style.text(f"{what} of {label}"))
    label_positions(ax, table.index, x, names)
    return look.finish(ax, *notes)
