"""Return levels, and a moving quantile with the values that breach it."""

import pandas as pd
from matplotlib.axes import Axes

from tailaccessor.diagnostics.levels import Backtest, ReturnPoints
from tailaccessor.hosts.base import Series
from tailaccessor.plot import style
from tailaccessor.plot.fits import DOTS
from tailaccessor.plot.look import Look
from tailaccessor.plot.means import floats, label_positions, positions


def return_levels(points: ReturnPoints, label: str, level: float, look: Look) -> Axes:
    """The fitted level against its period, and each large value at the period of its rank."""
    ax, x = look.axes(), points.curve.index.to_numpy()
    estimate, lower, upper = (floats(points.curve[name]) for name in ("estimate", "lower", "upper"))
    style.log_axis(ax, "x", x)
    style.frame(ax, [estimate, points.observed.to_numpy()], [lower, upper])
    ax.plot(x, estimate, **look.named("estimate"))
    style.band(ax, x, lower, upper, level, look.color)
    ax.plot(points.observed.index, points.observed, color=style.BLACK, label="observed", **DOTS)
    ax.set(xlabel=f"return period [{points.unit}]", ylabel=style.text(f"return level of {label}"))
    return look.finish(ax)


def breaches(
    values: Series, test: Backtest, label: str, q: float, level: float, look: Look
) -> Axes:
    """Each value beside the quantile of the last window before it."""
    ax, index = look.axes((10, 4.2)), values.index
    x, names = positions(index)
    if names is not None:
        index = pd.RangeIndex(len(index), name="row")
        x = index.to_numpy()
    seen = values.to_numpy()
    estimate, lower, upper = (
        test.table[name].to_numpy() for name in ("estimate", "lower", "upper")
    )
    style.frame(ax, [seen, estimate], [lower, upper])
    ax.plot(x, seen, ".", color="0.7", markersize=2, label="values", zorder=1)
    ax.plot(x, estimate, linewidth=1.3, **look.named(f"{style.percent(q)} quantile"))
    style.band(ax, x, lower, upper, level, look.color)
    count = f"{test.breached.sum():,} breaches, {test.expected:,.1f} expected"
    ax.plot(x[test.breached], seen[test.breached], color=style.VERMILION, label=count, **DOTS)
    ax.set_ylabel(style.text(label))
    label_positions(ax, index, x, None)
    return look.finish(ax)
