"""Return levels, and a moving quantile with the values that breach it."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from tailaccessor.backends.base import Series
from tailaccessor.diagnostics.answers import pvalue_text
from tailaccessor.diagnostics.backtest import Backtest
from tailaccessor.diagnostics.levels import ReturnPoints
from tailaccessor.plot import style
from tailaccessor.plot.axis import label_positions, positions, row_names
from tailaccessor.plot.fits import DOTS
from tailaccessor.plot.look import Look

# The backtests are judged at the conventional level.
_SIGNIFICANT = 0.05


def return_levels(points: ReturnPoints, label: str, entry: str, level: float, look: Look) -> Axes:
    """Draw each fitted level against its period, and each large value at that of its rank."""
    ax, x, count = look.axes(), points.periods, len(points.labels)
    style.log_axis(ax, "x", x)
    seen = [one.to_numpy() for one in points.observed]
    style.frame(ax, [points.estimate, *seen], [points.lower, points.upper])
    if points.observed:
        names = map(style.text, row_names(points.labels))
        for row, name in enumerate(names if count > 1 else [entry]):
            if count == 1:
                named = look.named(name)
            elif np.isnan(points.estimate[row]).all():
                named = {"color": "none", "label": f"{name} has no fit ({points.statuses[row]})"}
            else:
                color = style.PALETTE[row] if look.color is style.BLUE else look.color
                named = {"color": color, "label": f"{look.label}: {name}" if look.label else name}
            ax.plot(x, points.estimate[row], **named)
        for row, curve in enumerate(ax.lines[-count:]):  # after the names, in the legend
            color, observed = curve.get_color(), points.observed[row]
            style.band(ax, x, points.lower[row], points.upper[row], level, color)
            dots = color if count > 1 else style.BLACK
            ax.plot(observed.index, observed, color=dots, label="observed", **DOTS)
    else:
        drawn = ~np.isnan(points.estimate).all(axis=1)
        others = "" if drawn.all() else f"; {(~drawn).sum():,} more have no fit"
        named = look.named(f"{entry} for each of {drawn.sum():,} series{others}")
        ax.plot(x, points.estimate[drawn].T, linewidth=0.7, alpha=0.5, **named)
    ax.set(xlabel=f"return period [{points.unit}]", ylabel=style.text(f"return level of {label}"))
    return look.finish(ax)


def breaches(
    values: Series, test: Backtest, label: str, q: float, level: float, plain: bool, look: Look
) -> Axes:
    """Draw each value with the quantile of the window before it. Tests need ``plain`` rows."""
    ax, index = look.axes((10, 4.6)), values.index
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
    if "empirical" in test.table:  # a point wherever it changes, so that the curve stays in view
        own = test.table["empirical"].where(test.table["empirical"].diff() != 0)
        style.faint_points(ax, x, own.to_numpy(), "sample quantile", style.BLACK)
    count = f"{test.breached.sum():,} breach{'' if test.breached.sum() == 1 else 'es'}"
    count += f", {test.expected:,.1f} expected" if plain else ""
    ax.plot(x[test.breached], seen[test.breached], color=style.VERMILION, label=count, **DOTS)
    ax.set_ylabel(style.text(label))
    label_positions(ax, index, x, None)
    if not plain:
        return look.finish(ax, "The breaches are not tested, since the rows are not plain values.")
    return look.finish(ax, *_verdicts(test))


def _verdicts(test: Backtest) -> list[str]:
    if not test.judged.any():
        return ["No value comes after a window with a quantile, so nothing is tested."]
    number = "The number of breaches passes"
    if test.count_pvalue < _SIGNIFICANT:
        number = (
            f"There are too {'many' if test.breached.sum() > test.expected else 'few'} breaches"
        )
    first = f"{number} (Kupiec's test, {pvalue_text(test.count_pvalue)})."
    if test.breached.sum() < 2:
        return [first, "They are too few to test for clusters."]
    spread = "They show no clusters"
    if test.independence_pvalue < _SIGNIFICANT:
        more = test.pairs[1, 1] > test.pairs_if_independent[1, 1]
        spread = "They come in clusters" if more else "They follow each other too seldom"
    return [first, f"{spread} (Christoffersen's test, {pvalue_text(test.independence_pvalue)})."]
