"""An estimate for each window or group, beside the sample's own figure.

Groups with an ordered key are drawn along it. Any other keys name the series, each of which gets a
colour or a panel. Groups without an ordered key are drawn as rows of dots.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle, product
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from tailaccessor.backends.base import Labels
from tailaccessor.backends.pandas.results import as_floats
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.plot import dots, style
from tailaccessor.plot.axis import label_positions, positions, row_names, series_along, title_of
from tailaccessor.plot.look import Look

_PANELS = {"n": "values", "n_tail": "in the tail", "xi": "tail shape"}
# The bands of more series than this hide each other, so those get panels, or else no bands.
_MOST_BANDS = 4
# More panels than this no longer fit on a screen.
_MOST_PANELS = 24
_LINE_STYLES = ("-", "--")
# A row of dots spreads its several quantiles over this share of its height.
_SPREAD = 0.5


class _Layer(NamedTuple):
    """What is drawn in one colour."""

    values: Floats  # the estimates, their limits and the samples' own figures, as (4, row)
    named: dict[str, Any]
    sample_color: Any

    def take(self, rows: Ints) -> "_Layer":
        """Return these rows, where -1 stands for a gap."""
        return self._replace(values=np.where(rows >= 0, self.values[:, rows], np.nan))


@dataclass(frozen=True)
class _Content:
    """All that a plot shows. Each layer and each panel has an entry for each row of ``index``."""

    index: Labels
    layers: list[_Layer]
    panels: dict[str, Floats]
    title: str  # of the estimates' axis
    sample: str | None  # the name of the samples' own figures, if they are drawn
    level: float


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
    """Draw one estimate of each group, and beside it the fields that ``panels`` names."""
    values = _columns(table)
    if difference:  # the sample mean is then the line at 0
        values = values - values[3]
    content = _Content(
        table.index,
        [_Layer(values, look.named(entry), style.VERMILION)],
        {name: table[name].where(table["n"] > 0).to_numpy(np.float64) for name in panels},
        f"{'estimate less sample mean' if difference else what} of {label}",
        f"sample {what}" if "empirical" in table else None,
        level,
    )
    return _arranged(content, look)


def draw_levels(
    table: pd.DataFrame, levels: Sequence[float], label: str, level: float, look: Look
) -> Axes:
    """Draw several quantiles, each in a colour. They are the innermost level of the rows."""
    values, layers = _columns(table), []
    for place, (q, color) in enumerate(zip(levels, cycle([look.color, *style.PALETTE[1:]]))):
        name = ", ".join(filter(None, [look.label, f"{style.percent(q)} quantile"]))
        layers.append(
            _Layer(values[:, place :: len(levels)], {"color": color, "label": name}, color)
        )
    index = cast(pd.MultiIndex, table.index)[:: len(levels)].droplevel(-1)
    sample = "sample quantile" if "empirical" in table else None
    ax: Axes = _arranged(_Content(index, layers, {}, f"quantiles of {label}", sample, level), look)
    return ax


def _columns(table: pd.DataFrame) -> Floats:
    """Return the estimates, their limits and the samples' own figures, as (4, row)."""
    estimate, lower, upper = (as_floats(table[name]) for name in ("estimate", "lower", "upper"))
    sample = as_floats(table["empirical"]) if "empirical" in table else np.full(len(table), np.nan)
    unmodelled = (table["status"] == "too_few") & np.isnan(lower)  # these have a sample mean only
    if not unmodelled[table["n"] > 0].all():
        estimate = np.where(unmodelled, np.nan, estimate)
    return np.array([estimate, lower, upper, sample])


def _arranged(content: _Content, look: Look) -> Any:
    """Choose the layout. The user's own Axes are never split into panels for the series."""
    if (found := series_along(content.index)) is None:
        return _in_rows(content, look)
    along, names, rows = found
    crowded = len(names) > 1 and (len(names) > _MOST_BANDS or len(content.layers) > 1)
    apart = crowded and look.ax is None and not content.panels
    most = _MOST_PANELS if apart else len(style.PALETTE) * len(_LINE_STYLES) // len(content.layers)
    notes: tuple[str, ...] = ()
    if len(names) > max(most, 2):
        averages = pd.DataFrame(content.layers[-1].take(rows).values[0]).mean(axis=1).to_numpy()
        kept, notes = dots.extremes(averages, max(most, 2), "series")
        names, rows = [names[one] for one in kept], rows[kept]
    return (_in_panels if apart else _in_colours)(content, along, names, rows, look, notes)


def _in_rows(content: _Content, look: Look) -> Any:
    count, layers = len(content.index), content.layers
    row_height = dots.ROW * (1 + (len(layers) - 1) / 2)
    size = 8 + 1.5 * len(content.panels), 2.0 + row_height * dots.rows_wanted(count)
    axes, look = _with_panels(look, len(content.panels), size, beside=True)
    main = axes[0]
    most = min(dots.rows_wanted(count), dots.rows_that_fit(main))
    rows, notes = dots.extremes(layers[-1].values[0], most)
    layers, y = [layer.take(rows) for layer in layers], np.arange(len(rows))
    _frame(main, layers, "x")
    for place, (values, named, color) in enumerate(layers):
        heights = y + _SPREAD * ((place + 0.5) / len(layers) - 0.5)
        dots.draw(main, heights, values[0], values[1], values[2], content.level, named)
        if content.sample:
            main.plot(values[3], heights, "x", color=color, alpha=style.FAINT, label=content.sample)
            _off_the_scale(main, heights, values[3], content.sample, color, "x")
    main.set_xlabel(style.text(content.title))
    for panel, (name, values) in zip(axes[1:], content.panels.items(), strict=True):
        panel.sharey(main)
        panel.plot(values[rows], y, "o", color=style.GREY, markersize=4)
        panel.tick_params(labelleft=False)
        _label_panel(panel, name, "x")
    known = int(np.sum(~np.isnan(content.layers[-1].values[0])))
    dots.label_rows(main, row_names(content.index[rows]), title_of(content.index), known)
    look.finish(main, *notes)
    return axes if content.panels else main


def _in_colours(
    content: _Content,
    along: Labels,
    names: list[str],
    rows: Ints,
    look: Look,
    notes: tuple[str, ...],
) -> Any:
    size = (10, 4 + 1.2 * len(content.panels)) if content.panels else (10, 4.2)
    axes, look = _with_panels(look, len(content.panels), size, beside=False)
    (x, ticks), main = positions(along), axes[0]
    layers = [layer.take(own) for own in rows for layer in content.layers]
    colors = [style.GREY]
    if len(names) > 1:
        looks = cycle(product(_LINE_STYLES, [look.color, *style.PALETTE[1:]]))
        for place, (name, layer) in enumerate(product(names, content.layers)):
            own = layer.named["label"] if len(content.layers) > 1 else look.label
            line, color = next(looks)
            entry = style.text(f"{own}: {name}" if own else name)
            named = {"color": color, "linestyle": line, "label": entry}
            layers[place] = _Layer(layers[place].values, named, color)
        colors = [layer.sample_color for layer in layers]
    if len(names) > _MOST_BANDS:
        notes = (*notes, "So many series leave no room for their intervals.")
        bare = np.array([1, np.nan, np.nan, np.nan])[:, None]
        layers = [layer._replace(values=layer.values * bare) for layer in layers]
        content = replace(content, sample=None)
    _frame(main, layers, "y")
    is_curve = ticks is None or len(names) > 1
    _along(main, x, is_curve, layers, content)
    main.set_ylabel(style.text(content.title))
    look.finish(main, *notes, first=[layer.named["label"] for layer in layers] * (len(names) > 1))

    for panel, (name, values) in zip(axes[1:], content.panels.items(), strict=True):
        panel.sharex(main)
        for own, color in zip(np.where(rows >= 0, values[rows], np.nan), colors, strict=True):
            panel.plot(x, own, "-" if is_curve else "o", color=color, linewidth=1, markersize=4)
        _label_panel(panel, name, "y")
    for one in axes[:-1]:
        one.tick_params(labelbottom=False)
    label_positions(axes[-1], along, x, ticks)
    return axes if content.panels else main


def _in_panels(
    content: _Content,
    along: Labels,
    names: list[str],
    rows: Ints,
    look: Look,
    notes: tuple[str, ...],
) -> Axes:
    """Draw a panel for each series, on one scale if that flattens none, and return the first."""
    columns = 1 if len(names) <= 3 else 2 if len(names) <= 6 else 3 if len(names) <= 9 else 4
    height = -(-len(names) // columns)
    grid = look.grid(height, columns, (11, 1.2 + 2 * height)).ravel()
    for unused in grid[len(names) :]:
        unused.remove()
    axes, (x, ticks) = [style.axes(one) for one in grid[: len(names)]], positions(along)
    series = [[layer.take(own) for layer in content.layers] for own in rows]
    tops = pd.DataFrame([np.abs(layers[-1].values[0]) for layers in series]).max(axis=1)
    shared = tops.max() <= style.FLATTENS * tops.min()
    if shared:
        _frame(axes[0], [layer for layers in series for layer in layers], "y")
    for place, (ax, name, layers) in enumerate(zip(axes, names, series, strict=True)):
        if not shared:
            _frame(ax, layers, "y")
        if place:
            ax.sharex(axes[0])
        if place and shared:
            ax.sharey(axes[0])
        _along(ax, x, True, layers, content)
        ax.set_title(style.text(name), fontsize="medium")
    for place, ax in enumerate(axes):
        label_positions(ax, along, x, ticks)
        ax.tick_params(labelleft=place % columns == 0 or not shared)
        if place + columns < len(axes):
            ax.tick_params(labelbottom=False)
            ax.set_xlabel("")
    axes[0].figure.supylabel(style.text(content.title), fontsize="medium")
    style.legend_below(axes, (*notes, *["Each panel has its own scale."] * (not shared)))
    return axes[0]


def _with_panels(
    look: Look, count: int, size: tuple[float, float], beside: bool
) -> tuple[Any, Look]:
    """Return the main Axes followed by ``count`` small ones, and the look of the main one."""
    if not count:
        return [look.axes(size)], look
    ratios = {"width_ratios" if beside else "height_ratios": [3.2] + [1] * count}
    rows, columns = (1, 1 + count) if beside else (1 + count, 1)
    axes = look.grid(rows, columns, size, **ratios).ravel()
    for one in axes:
        style.axes(one)
    return axes, look.panel(axes[0], None)


def _label_panel(panel: Axes, name: str, which: str) -> None:
    panel.set(**{f"{which}label": _PANELS[name]})
    if name != "xi":
        panel.set(**{f"{which}lim": (0, None)})
        return
    line, where = (panel.axhline, "above") if which == "y" else (panel.axvline, "\nbeyond")
    note = f"the mean is infinite {where} this line"
    line(1, color=style.BLACK, linestyle=":", linewidth=1, label=note)
    panel.legend(loc="lower right", bbox_to_anchor=(1, 1), fontsize="x-small", **style.BARE_LEGEND)


def _frame(ax: Axes, layers: list[_Layer], which: str) -> None:
    estimate, *others = np.concatenate([layer.values for layer in layers], axis=1)
    style.make_room(ax, estimate, which)
    style.frame(ax, [estimate], others, which)


def _along(ax: Axes, x: Any, is_curve: bool, layers: list[_Layer], content: _Content) -> None:
    """Draw the layers along an ordered axis, as curves with bands or as points with bars."""
    for (estimate, lower, upper, sample), named, color in layers:
        if is_curve:
            curve(ax, x, estimate, lower, upper, content.level, named)
        else:
            ax.plot(x, estimate, "o", zorder=3, **named)
            style.bars(ax, x, lower, upper, content.level, named["color"])
        if content.sample is None:
            continue
        if is_curve:
            style.faint_points(ax, x, sample, content.sample, color)
        else:
            ax.plot(x + 0.15, sample, "x", color=color, alpha=style.FAINT, label=content.sample)
        _off_the_scale(ax, x, sample, content.sample, color, "y")


def curve(
    ax: Axes,
    x: Any,
    estimate: Floats,
    lower: Floats,
    upper: Floats,
    level: float,
    named: dict[str, Any],
) -> None:
    """Draw the estimates as a curve in the band of their limits. Set the vertical range first."""
    color = named["color"]
    ax.plot(x, style.to_edges(ax, estimate), linewidth=1.3, zorder=3, **named)
    style.band(ax, x, lower, upper, level, color, step="mid")
    if (lone := style.isolated(estimate)).any():
        ax.plot(x[lone], estimate[lone], "_", color=color)
        low, high = (style.to_edges(ax, limits[lone]) for limits in (lower, upper))
        ax.vlines(x[lone], low, high, color=color, alpha=style.BAND_ALPHA, linewidth=4)


def _off_the_scale(
    ax: Axes, places: Any, sample: Floats, label: str, color: Any, which: str
) -> None:
    """Mark the sample statistics that lie past the upper end of the axis, at that end."""
    end = style.view(ax, which)[1]
    if (past := sample > end).any():
        look: dict[str, Any] = {"color": color, "markersize": 9, "clip_on": False, "zorder": 4}
        at = places[past], np.full(past.sum(), end)
        marks = (*at, "2") if which == "y" else (*at[::-1], "4")
        ax.plot(*marks, label=f"{label} off the scale", **look)
