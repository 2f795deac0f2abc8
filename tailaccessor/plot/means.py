"""An estimate for each window or group, beside the sample's own figure."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from tailaccessor.backends.base import Labels
from tailaccessor.backends.pandas.results import as_floats
from tailaccessor.backends.times import as_times
from tailaccessor.numerics.arrays import Floats
from tailaccessor.plot import style
from tailaccessor.plot.look import Look

_PANELS = {"n": "values", "n_tail": "in the tail", "xi": "tail shape"}
# More labels than this overlap on an axis.
_MOST_TICKS = 30
_FEWEST_IN_A_CURVE = 13


def draw(
    table: pd.DataFrame,
    label: str,
    level: float,
    panels: list[str],
    look: Look,
    difference: bool = False,
    what: str = "mean",
    entry: str = "estimate",
) -> Any:
    """Draw a curve with a band along an ordered axis, and points with bars for named groups."""
    if panels:
        size, heights = (10, 4 + 1.2 * len(panels)), [3.2] + [1] * len(panels)
        axes = look.grid(1 + len(panels), 1, size, height_ratios=heights)
        main, *below = (style.axes(one) for one in axes.flat)
        look = look.panel(main, None)
    else:
        main, below = look.axes((10, 4.2)), []
    x, names = positions(table.index)
    estimate, lower, upper, sample = _columns(table)
    if difference:  # the sample mean is then the line at 0
        estimate, lower, upper, sample = (
            part - sample for part in (estimate, lower, upper, sample)
        )
    style.make_room(main, estimate)
    style.frame(main, [estimate], [lower, upper, sample])
    _estimates(main, x, names is None, estimate, lower, upper, level, look.named(entry))
    if "empirical" in table:
        _samples(main, x, names is None, sample, f"sample {what}", style.VERMILION)
    main.set_ylabel(style.text(f"{'estimate less sample mean' if difference else what} of {label}"))
    look.finish(main)

    for panel, name in zip(below, panels, strict=True):
        values = table[name].where(table["n"] > 0).to_numpy(np.float64)
        panel.sharex(main)
        panel.plot(
            x, values, "-" if names is None else "o", color=style.GREY, linewidth=1, markersize=4
        )
        if name == "xi":
            panel.axhline(
                1,
                color=style.BLACK,
                linestyle=":",
                linewidth=1,
                label="the mean is infinite above this line",
            )
            panel.legend(
                loc="lower right",
                bbox_to_anchor=(1, 1),
                frameon=False,
                fontsize="x-small",
                borderaxespad=0,
                borderpad=0,
            )
        else:
            panel.set_ylim(bottom=0)
        panel.set_ylabel(_PANELS[name])
    *upper_axes, bottom = main, *below
    for one in upper_axes:
        one.tick_params(labelbottom=False)
    label_positions(bottom, table.index, x, names)
    return axes if panels else main


def draw_levels(
    table: pd.DataFrame, levels: Sequence[float], label: str, level: float, look: Look
) -> Axes:
    """Draw several quantiles, each in a colour. They are the innermost level of the rows."""
    ax, index = look.axes((10, 4.2)), cast(pd.MultiIndex, table.index)[:: len(levels)].droplevel(-1)
    (x, names), columns = positions(index), _columns(table)
    style.make_room(ax, columns[0])
    style.frame(ax, [columns[0]], list(columns[1:]))
    for place, (q, color) in enumerate(zip(levels, cycle([look.color, *style.PALETTE[1:]]))):
        (estimate, lower, upper, sample), name = columns[:, place :: len(levels)], style.percent(q)
        named = {"color": color, "label": ", ".join(filter(None, [look.label, f"{name} quantile"]))}
        _estimates(ax, x, names is None, estimate, lower, upper, level, named)
        if "empirical" in table:
            _samples(ax, x, names is None, sample, "sample quantile", color)
    ax.set_ylabel(style.text(f"quantiles of {label}"))
    label_positions(ax, index, x, names)
    return look.finish(ax)


def _columns(table: pd.DataFrame) -> Floats:
    """Return the estimates, their limits and the samples' own figures, as (4, row)."""
    estimate, lower, upper = (as_floats(table[name]) for name in ("estimate", "lower", "upper"))
    sample = as_floats(table["empirical"]) if "empirical" in table else np.full(len(table), np.nan)
    unmodelled = (table["status"] == "too_few") & np.isnan(lower)  # these have a sample mean only
    if not unmodelled[table["n"] > 0].all():
        estimate = np.where(unmodelled, np.nan, estimate)
    return np.array([estimate, lower, upper, sample])


def _estimates(
    ax: Axes,
    x: Any,
    is_curve: bool,
    estimate: Floats,
    lower: Floats,
    upper: Floats,
    level: float,
    named: dict[str, Any],
) -> None:
    """Draw the estimates with their intervals, as a curve with a band or as points with bars."""
    color = named["color"]
    if is_curve:
        ax.plot(x, style.to_edges(ax, estimate), linewidth=1.3, zorder=3, **named)
        style.band(ax, x, lower, upper, level, color, step="mid")
        gaps = np.isnan(np.pad(estimate, 1, constant_values=np.nan))
        if (lone := ~gaps[1:-1] & gaps[:-2] & gaps[2:]).any():  # which a curve does not show
            ax.plot(x[lone], estimate[lone], "_", color=color)
            low, high = (style.to_edges(ax, limits[lone]) for limits in (lower, upper))
            ax.vlines(x[lone], low, high, color=color, alpha=style.BAND_ALPHA, linewidth=4)
        return
    ax.plot(x, estimate, "o", zorder=3, **named)
    low, high = (style.to_edges(ax, limits) for limits in (lower, upper))
    ax.vlines(x, low, high, color=color, alpha=0.5, linewidth=2.5, label=style.interval(level))
    style.open_ends(ax, x, lower, upper, color)


def _samples(ax: Axes, x: Any, is_curve: bool, sample: Floats, label: str, color: Any) -> None:
    """Draw the sample statistics faintly, and mark those above the axes at the upper edge."""
    if is_curve:
        style.faint_points(ax, x, sample, label, color)
    else:
        ax.plot(x + 0.15, sample, "x", color=color, alpha=style.FAINT, label=label)
    top = ax.get_ylim()[1]
    if (above := sample > top).any():
        look: dict[str, Any] = {"color": color, "markersize": 9, "clip_on": False, "zorder": 4}
        ax.plot(x[above], np.full(above.sum(), top), "2", label=f"{label} off the scale", **look)


def row_names(index: Labels) -> list[str]:
    """Return the groups' labels as text."""
    return [", ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in index]


def positions(index: Labels) -> tuple[Any, list[str] | None]:
    """Return where each row is drawn, and the rows' names if they are not points of a scale."""
    index = _native(index)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        # In UTC, which runs forward when the clocks go back. The ticks show the local time.
        return (index if index.tz is None else index.tz_convert(None)).to_numpy(), None
    if isinstance(index, pd.TimedeltaIndex):
        return index.total_seconds().to_numpy(), None
    if len(index) >= _FEWEST_IN_A_CURVE:
        if index.dtype.kind in "iuf" and index.is_monotonic_increasing:
            return index.to_numpy(np.float64), None
        if hasattr(index[0], "calendar"):  # cftime, as decimal years
            return np.array(
                [time.year + (time.dayofyr - 1 + time.hour / 24) / 366 for time in index]
            ), None
    return np.arange(len(index), dtype=np.float64), row_names(index)


def _native(index: Labels) -> Labels:
    times = as_times(index)
    return index if times is None else times


def label_positions(ax: Axes, index: Labels, x: Any, names: list[str] | None) -> None:
    index = _native(index)
    zone = getattr(index, "tz", None)
    title = ", ".join(str(name) for name in index.names if name is not None)
    if names is not None:
        step = -(-len(names) // _MOST_TICKS) or 1
        crowded = sum(map(len, names[::step])) > 8 * style.inches(ax)
        ax.set_xticks(
            x[::step],
            map(style.text, names[::step]),
            rotation=45 * crowded,
            ha="right" if crowded else "center",
        )
        ax.set_xlim(-0.6, len(names) - 0.4)
    elif x.dtype.kind == "M":
        locator = dates.AutoDateLocator(
            zone, minticks=3, maxticks=max(round(1.3 * style.inches(ax)), 7)
        )
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
        title = title or "time"
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        title = f"{title or 'time'} [s]" if isinstance(index, pd.TimedeltaIndex) else title
    ax.set_xlabel(style.text(title))
