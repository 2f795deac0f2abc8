"""Colours, axes and bands that all plots share."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from numpy.typing import NDArray

from tailaccessor.numerics.arrays import Bools, Floats

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, VERMILION, GREY, BLACK = "#0072B2", "#D55E00", "#777777", "#222222"
PALETTE = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", BLACK, GREY)
BAND_ALPHA, FAINT = 0.2, 0.55
# A value that is so many times the size of most others flattens them.
FLATTENS = 8
_MOST_COLUMNS = 5  # of a legend under a whole figure
BARE_LEGEND: dict[str, Any] = {"frameon": False, "borderaxespad": 0, "borderpad": 0}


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
    axis = _axis(ax, which)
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


def make_room(ax: Axes, curve: Floats, which: str = "y") -> None:
    """Use a logarithmic axis, if a few peaks would flatten the rest of the curve."""
    curve, axis = curve[np.isfinite(curve)], _axis(ax, which)
    if ax.has_data() or axis.get_scale() != "linear" or not curve.any():
        return
    usual = float(np.quantile(np.abs(curve[curve != 0]), 5 / 6, method="lower"))
    if np.abs(curve).max() <= FLATTENS * usual:
        return
    if curve.min() > 0:
        log_axis(ax, which, curve)
    else:
        set_scale = ax.set_xscale if which == "x" else ax.set_yscale
        set_scale("symlog", linthresh=10 ** np.ceil(np.log10(usual)), linscale=2)
        axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value)))


def frame(ax: Axes, shown: list[Floats], optional: list[Floats], which: str = "y") -> None:
    """Set the range of an axis to all of ``shown``, and to as much of ``optional`` as is near it.

    Limits near a pole are huge, and would flatten everything else.
    """
    axis = _axis(ax, which)
    core, rest = (_scaled(axis, parts) for parts in (shown, optional))
    if not core.size:
        return
    low, high = core.min(), core.max()
    if ax.has_data():  # what was drawn before must stay in view
        before = _scaled(axis, [view(ax, which)])
        low, high = min(low, before[0]), max(high, before[1])
    if rest.size:
        reach = max(high - low, 3 * np.median(np.abs(rest - np.median(core))))
        low = max(min(low, rest.min()), low - reach / 2)
        high = min(max(high, rest.max()), high + reach / 2)
    margin = (high - low) or abs(high) or 1.0
    ends = _values(axis, float(low - 0.06 * margin), float(high + 0.1 * margin))
    (ax.set_xlim if which == "x" else ax.set_ylim)(*ends)


def view(ax: Axes, which: str = "y") -> Floats:
    """Return the two ends of an axis."""
    return np.array(ax.get_xlim() if which == "x" else ax.get_ylim())


def _axis(ax: Axes, which: str) -> Axis:
    return ax.xaxis if which == "x" else ax.yaxis


def _scaled(axis: Axis, parts: list[Floats]) -> Floats:
    """Return the values that the axis can show, on its own scale."""
    values = np.concatenate([np.ravel(part) for part in parts])
    values = values[np.isfinite(values) & ((values > 0) | (axis.get_scale() != "log"))]
    return np.ravel(axis.get_transform().transform(values[:, None]))


def _values(axis: Axis, *scaled: float) -> Floats:
    return np.ravel(axis.get_transform().inverted().transform(np.array(scaled)[:, None]))


def open_ends(
    ax: Axes, places: Any, lower: Floats, upper: Floats, color: Any, which: str = "y"
) -> None:
    """Put arrowheads at the ends of an axis: filled for infinite limits, and open for far ones."""
    (low, high), upright = view(ax, which), which == "y"
    transform = ax.get_xaxis_transform() if upright else ax.get_yaxis_transform()
    for label, infinite in (("infinite bound", True), ("bound off the scale", False)):
        look: dict[str, Any] = {"color": color, "fillstyle": "full" if infinite else "none"}
        look |= {"markersize": 3.5, "transform": transform, "clip_on": False}
        for limits, outside, end, marker in (
            (upper, upper > high, 1.0, "^" if upright else ">"),
            (lower, lower < low, 0.0, "v" if upright else "<"),
        ):
            marked = places[outside & (np.isinf(limits) == infinite)]
            if len(marked):
                edge = np.full(len(marked), end)
                ax.plot(*(marked, edge)[:: 1 if upright else -1], marker, label=label, **look)
                label = "_nolegend_"


def bars(
    ax: Axes, places: Any, lower: Floats, upper: Floats, level: float, color: Any, which: str = "y"
) -> None:
    """Draw each interval as a bar along an axis, whose range must be set first."""
    low, high = (to_edges(ax, limits, which) for limits in (lower, upper))
    lines = ax.vlines if which == "y" else ax.hlines
    lines(places, low, high, color=color, alpha=0.5, linewidth=2.5, label=interval(level))
    open_ends(ax, places, lower, upper, color, which)


def isolated(values: Floats) -> Bools:
    """Mark the values that have a gap on both sides, which a curve does not show."""
    gaps = np.isnan(np.pad(values, 1, constant_values=np.nan))
    return np.asarray(~gaps[1:-1] & gaps[:-2] & gaps[2:])


def to_edges(ax: Axes, limits: Floats, which: str = "y") -> Floats:
    """Return limits beyond the range of an axis, infinite ones too, as points just outside it."""
    low, high = _scaled(_axis(ax, which), [view(ax, which)])
    below, above = _values(_axis(ax, which), 2 * low - high, 2 * high - low)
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
        axis = _axis(ax, which)
        axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(0.0 - value)))
        axis.set_minor_formatter(ticker.NullFormatter())


def mark_threshold(ax: Axes, x: float, threshold: float, count: int) -> None:
    """Draw a dashed line at the chosen threshold."""
    label = f"threshold {number(threshold)} ({count:,} beyond)"
    ax.axvline(x, color=BLACK, linestyle="--", linewidth=1, label=label)


def inches(ax: Axes) -> float:
    """Return the width of the plot."""
    return float(ax.bbox.width / ax.figure.dpi)


def legend(
    ax: Axes, title: str | None = None, notes: tuple[str, ...] = (), first: Sequence[str] = ()
) -> None:
    """Above the plot, where it can hide nothing; so large numbers do without an offset there.

    The ``notes`` are sentences that stand over its entries, of which these come ``first``.
    """
    width = inches(ax)
    handles, labels = ax.get_legend_handles_labels()
    entries = {
        label: handles[labels.index(label)] for label in (*first, *labels) if label in labels
    }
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
        handlelength=1.4,
        **BARE_LEGEND,
    )
    _without_offsets(ax)


def legend_below(axes: Sequence[Axes], notes: tuple[str, ...]) -> None:
    """Put one legend for all panels under them, with the ``notes`` over its entries."""
    entries: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries = {**dict(zip(labels, handles, strict=True)), **entries}
        _without_offsets(ax)
    axes[0].figure.legend(
        entries.values(),
        entries.keys(),
        loc="outside lower center",
        ncols=min(len(entries), _MOST_COLUMNS),
        fontsize="small",
        title=" ".join(notes) or None,
        frameon=False,
    )


def _without_offsets(ax: Axes) -> None:
    for axis in (ax.xaxis, ax.yaxis):
        plain = isinstance(axis.get_major_formatter(), ticker.ScalarFormatter)
        low, high = axis.get_view_interval()
        if plain and max(abs(low), abs(high)) >= 1e5 and high - low > 0.2 * abs(high):
            axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value)))


def text(label: object) -> str:
    """Return a user's label, kept from being read as mathematics."""
    return str(label).replace("$", r"\$")
