"""An estimate for each window or group, beside the sample's own figure."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from tailaccessor.backends.base import Labels
from tailaccessor.backends.pandas.results import as_floats
from tailaccessor.backends.times import as_times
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
    estimate, lower, upper = (as_floats(table[name]) for name in ("estimate", "lower", "upper"))
    sample = as_floats(table["empirical"]) if "empirical" in table else np.full(len(table), np.nan)
    sample_label = f"sample {what}" if "empirical" in table else "_nolegend_"

    unmodelled = (table["status"] == "too_few") & np.isnan(lower)  # these have a sample mean only
    if not unmodelled[table["n"] > 0].all():
        estimate = np.where(unmodelled, np.nan, estimate)
    if difference:  # the sample mean is then the line at 0
        estimate, lower, upper, sample = (
            part - sample for part in (estimate, lower, upper, sample)
        )
    style.make_room(main, estimate)
    top = style.frame(main, [estimate], [lower, upper, sample])[1]
    if names is None:
        main.plot(
            x,
            style.to_edges(main, estimate),
            linewidth=1.3,
            zorder=3,
            **look.named(entry),
        )
        style.faint_points(main, x, sample, sample_label)
        style.band(main, x, lower, upper, level, look.color, step="mid")
    else:
        main.plot(x, estimate, "o", zorder=3, **look.named(entry))
        main.plot(
            x + 0.15, sample, "x", color=style.VERMILION, alpha=style.FAINT, label=sample_label
        )
        low, high = (style.to_edges(main, limits) for limits in (lower, upper))
        main.vlines(
            x,
            low,
            high,
            color=look.color,
            alpha=0.5,
            linewidth=2.5,
            label=style.interval(level),
        )
        style.open_ends(main, x, lower, upper, look.color)
    if (sample > top).any():
        above: dict[str, Any] = {
            "color": style.VERMILION,
            "markersize": 9,
            "clip_on": False,
            "zorder": 4,
        }
        main.plot(
            x[sample > top],
            np.full((sample > top).sum(), top),
            "2",
            label=f"sample {what} off the scale",
            **above,
        )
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
