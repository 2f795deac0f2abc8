"""Groups without an order, as rows of dots with intervals that are sorted by their estimates."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.plot import style

# The height of a row on a new figure, in inches, which leaves room for a label of 9 points.
ROW = 0.2
# Up to so many rows are drawn, and of more only so many extremes.
_MOST_ROWS, _EXTREMES = 100, 40
# Labels get at most the first size, in points, and are no longer legible below the second.
_LARGEST_FONT, _SMALLEST_FONT = 9.0, 7.0
# A line of text is this many times as high as its font.
_LINE = 1.2


def rows_wanted(count: int) -> int:
    """Return how many of ``count`` rows a new figure should have room for."""
    return count if count <= _MOST_ROWS else _EXTREMES


def rows_that_fit(ax: Axes) -> int:
    """Return how many legible labels fit on the plot."""
    return max(int(_points(ax) / (_LINE * _SMALLEST_FONT)), 2)


def extremes(estimate: Floats, most: int, what: str = "groups") -> tuple[Ints, tuple[str, ...]]:
    """Sort with the highest first. Of too many, keep both ends, and say so in a note."""
    order = np.argsort(-estimate, kind="stable")  # NaN comes last
    if len(order) <= most:
        return order, ()
    known, half = order[~np.isnan(estimate[order])], most // 2
    if len(known) <= most:
        return known, (f"{len(order) - len(known):,} more {what} have no estimate.",)
    note = f"These are the {half} highest and the {half} lowest of {len(order):,} {what}."
    return np.r_[known[:half], known[-half:]], (note,)


def draw(
    ax: Axes,
    y: Floats,
    estimate: Floats,
    lower: Floats,
    upper: Floats,
    level: float,
    named: dict[str, Any],
) -> None:
    """Draw a dot and a bar at each height. The horizontal range must be set first."""
    ax.plot(estimate, y, "o", markersize=5, zorder=3, **named)
    style.bars(ax, y, lower, upper, level, named["color"], "x")


def label_rows(ax: Axes, names: list[str], title: str, out_of: int = 0) -> None:
    """Name the rows from the top down. A line parts the two extremes ``out_of`` more rows."""
    size = np.clip(_points(ax) / (_LINE * max(len(names), 1)), _SMALLEST_FONT, _LARGEST_FONT)
    ax.set_yticks(np.arange(len(names)), map(style.text, names), fontsize=size)
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)
    ax.set_ylabel(style.text(title))
    if out_of > len(names):
        ax.axhline(len(names) // 2 - 0.5, color=style.GREY, linestyle=":", linewidth=1)


def _points(ax: Axes) -> float:
    return float(72 * ax.bbox.height / ax.figure.dpi)
