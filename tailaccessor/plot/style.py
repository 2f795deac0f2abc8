"""Colours, axes and bands that all plots share."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from numpy.typing import NDArray

from tailaccessor.numerics.arrays import Floats

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, VERMILION, GREY, BLACK = "#0072B2", "#D55E00", "#777777", "#222222"
PALETTE = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", BLACK, GREY)
BAND_ALPHA, FAINT = 0.2, 0.55
_FLATTENS = 8  # times the size that five in six points of a curve stay below


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    """Return the user's Axes or a new one, with a light grid."""
    ax = plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax
    ax.grid(visible=True, color="0.92", linewidth=0.8)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def grid(
    ax: Any, rows: int, columns: int, size: tuple[float, float], **layout: Any
) -> NDArray[Any]:
    """Several Axes: the user's own, parts of the user's one, or those of a new figure."""
    if ax is None:
        spec = plt.figure(figsize=size, layout="constrained").add_gridspec(rows, columns, **layout)
    elif isinstance(ax, Axes) and (place := ax.get_subplotspec()) is not None:
        spec = place.subgridspec(rows, columns, **layout)  # type: ignore[assignment]
        ax.remove()
    elif np.size(ax) == rows * columns:
        return np.asarray(ax, dtype=object)
    else:
        raise ValueError(f"ax must be one subplot, or {rows * columns} Axes, not {np.size(ax)}.")
    return np.asarray(spec.subplots(), dtype=object)


def log_axis(ax: Axes, which: str, values: Floats) -> None:
    """Use a logarithmic axis with plain numbers, if ``values`` are positive and span enough."""
    values = values[np.isfinite(values)]
    if not values.size or values.min() <= 0 or values.max() < 8 * values.min():
        return
    (ax.set_xscale if which == "x" else ax.set_yscale)("log")
    axis = ax.xaxis if which == "x" else ax.yaxis
    decades = np.log10(values.max() / values.min())
    if decades < 2.6:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if decades < 1.6 else (1, 3)))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value)))
    axis.set_minor_formatter(ticker.NullFormatter())


def number(value: float) -> str:
    """Three digits or so, without an exponent where that is short enough."""
    if abs(value) >= 1e4 and abs(value) < 1e12:
        size, suffix = next(
            pair for pair in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if abs(value) >= pair[0]
        )
        return f"{value / size:.3g}{suffix}"
    return f"{value:.0f}" if 100 <= abs(value) < 1e4 else f"{value:.3g}"


def make_room(ax: Axes, curve: Floats) -> None:
    """Use a logarithmic vertical axis, if a few peaks would flatten the rest of the curve."""
    curve = curve[np.isfinite(curve)]
    if ax.has_data() or ax.get_yscale() != "linear" or not curve.any():
        return
    usual = float(np.quantile(np.abs(curve[curve != 0]), 5 / 6, method="lower"))
    if np.abs(curve).max() <= _FLATTENS * usual:
        return
    if curve.min() > 0:
        log_axis(ax, "y", curve)
    else:
        ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(usual)), linscale=2)
        ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value)))


def frame(ax: Axes, shown: list[Floats], optional: list[Floats]) -> tuple[float, float]:
    """Set the vertical range to all of ``shown``, and to as much of ``optional`` as is near it.

    Limits near a pole are huge, and would flatten everything else.
    """
    core, rest = (_heights(ax, parts) for parts in (shown, optional))
    if not core.size:
        return ax.get_ylim()
    low, high = core.min(), core.max()
    if ax.has_data():  # what was drawn before must stay in view
        before = _heights(ax, [np.array(ax.get_ylim())])
        low, high = min(low, before[0]), max(high, before[1])
    if rest.size:
        reach = max(high - low, 3 * np.median(np.abs(rest - np.median(core))))
        low = max(min(low, rest.min()), low - reach / 2)
        high = min(max(high, rest.max()), high + reach / 2)
    margin = (high - low) or abs(high) or 1.0
    ax.set_ylim(*_values(ax, float(low - 0.06 * margin), float(high + 0.1 * margin)))
    return ax.get_ylim()


def _heights(ax: Axes, parts: list[Floats]) -> Floats:
    """Return the heights of the values that the vertical axis can show, on its own scale."""
    values = np.concatenate([np.ravel(part) for part in parts])
    values = values[np.isfinite(values) & ((values > 0) | (ax.get_yscale() != "log"))]
    return np.ravel(ax.yaxis.get_transform().transform(values[:, None]))


def _values(ax: Axes, *heights: float) -> Floats:
    return np.ravel(ax.yaxis.get_transform().inverted().transform(np.array(heights)[:, None]))


def open_ends(ax: Axes, x: Any, lower: Floats, upper: Floats, color: Any) -> None:
    """Arrowheads at the plot's edge: filled where a limit is infinite, open where it is far."""
    low, high = ax.get_ylim()
    place: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
    for label, infinite in (("infinite bound", True), ("bound off the scale", False)):
        look: dict[str, Any] = {"color": color, "fillstyle": "full" if infinite else "none"}
        for limits, outside, height, marker in (
            (upper, upper > high, 1.0, "^"),
            (lower, lower < low, 0.0, "v"),
        ):
            marked = x[outside & (np.isinf(limits) == infinite)]
            if len(marked):
                edge = np.full(len(marked), height)
                ax.plot(marked, edge, marker, markersize=3.5, label=label, **look, **place)
                label = "_nolegend_"


def to_edges(ax: Axes, limits: Floats) -> Floats:
    """Limits beyond the vertical range, infinite ones too, as points just outside it."""
    low, high = _heights(ax, [np.array(ax.get_ylim())])
    below, above = _values(ax, 2 * low - high, 2 * high - low)
    return np.clip(limits, below, above)


def band(
    ax: Axes, x: Any, lower: Floats, upper: Floats, level: float, color: Any, step: Any = None
) -> None:
    """Limits as a band that runs off the plot where they are infinite. Set the range first."""
    if np.isnan(lower).all():
        return
    look: dict[str, Any] = {"color": color, "alpha": BAND_ALPHA, "linewidth": 0}
    ax.fill_between(
        x,
        to_edges(ax, lower),
        to_edges(ax, upper),
        step=step,
        label=interval(level),
        **look,
    )
    open_ends(ax, x, lower, upper, color)


def faint_points(ax: Axes, x: Any, y: Floats, label: str, color: Any = VERMILION) -> None:
    """Draw the samples' own figures beside the estimates."""
    ax.plot(
        x,
        y,
        ".",
        color=color,
        markersize=4,
        markeredgewidth=0.3,
        alpha=FAINT,
        label=label,
        zorder=2.5,
    )


def percent(level: float) -> str:
    """0.95 as 95%."""
    return f"{100 * level:g}%"


def interval(level: float) -> str:
    """Return a band's entry in a legend."""
    return f"{percent(level)} confidence interval"


def with_own_sign(ax: Axes, which: str, sign: int) -> None:
    """A lower tail is drawn negated, so that it can have a log scale. Its ticks keep their sign."""
    if sign < 0:
        axis = ax.xaxis if which == "x" else ax.yaxis
        axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(0.0 - value)))
        axis.set_minor_formatter(ticker.NullFormatter())


def mark_threshold(ax: Axes, x: float, threshold: float, count: int) -> None:
    """Draw a dashed line at the chosen threshold."""
    label = f"threshold {number(threshold)} ({count:,} beyond)"
    ax.axvline(x, color=BLACK, linestyle="--", linewidth=1, label=label)


def inches(ax: Axes) -> float:
    """Return the width of the plot."""
    return float(ax.bbox.width / ax.figure.dpi)


def legend(ax: Axes, title: str | None = None, notes: tuple[str, ...] = ()) -> None:
    """Above the plot, where it can hide nothing; so large numbers do without an offset there.

    The ``notes`` are sentences that stand over its entries.
    """
    width = inches(ax)
    look: dict[str, Any] = {
        "frameon": False,
        "borderaxespad": 0,
        "borderpad": 0,
        "handlelength": 1.4,
    }
    handles, labels = ax.get_legend_handles_labels()
    entries = {label: handles[labels.index(label)] for label in labels}
    longest = max(map(len, entries), default=1)
    columns = max(int(width * (15 if width > 4.5 else 19) / (longest + 5)), 2)  # letters an inch
    columns = len(entries) if sum(map(len, entries)) + 6 * len(entries) < 15 * width else columns
    if title is not None:
        rows = -(-len(entries) // max(columns, 1)) + len(notes)
        ax.set_title(title, pad=16 + 13 * rows if width > 4.5 else 46)  # panels stay level
    ax.legend(
        entries.values(),
        entries.keys(),
        loc="lower left",
        bbox_to_anchor=(0, 1.035),
        ncols=max(columns, 1),
        fontsize="small" if width > 4.5 else "x-small",
        columnspacing=1,
        title="\n".join(notes) or None,
        alignment="left",
        **look,
    )
    for axis in (ax.xaxis, ax.yaxis):
        plain = isinstance(axis.get_major_formatter(), ticker.ScalarFormatter)
        low, high = axis.get_view_interval()
        if plain and max(abs(low), abs(high)) >= 1e5 and high - low > 0.2 * abs(high):
            axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value)))


def text(label: object) -> str:
    """Return a user's label, kept from being read as mathematics."""
    return str(label).replace("$", r"\$")
