"""The data beside the fitted tail."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tailaccessor.backends.base import Series
from tailaccessor.diagnostics.fit_points import TailPoints
from tailaccessor.plot import style
from tailaccessor.plot.axis import label_positions, positions
from tailaccessor.plot.look import Look

DOTS: dict[str, Any] = {
    "linestyle": "none",
    "marker": "o",
    "markersize": 3,
    "markeredgewidth": 0,
}


def fit_label(points: TailPoints) -> str:
    """Return the fit's entry in a legend."""
    return f"fitted {'GEV' if points.of_maxima else 'tail'}, shape {points.fit['xi']:.2f}"


def signed_label(points: TailPoints, label: str) -> str:
    """Return the name of the values on an axis."""
    return style.text(label if points.sign > 0 else f"{label} (lower tail)")


def survival(points: TailPoints, label: str, look: Look) -> Axes:
    """Draw the share of values from each level up."""
    ax = look.axes()
    data = points.everything
    threshold = data["value"].min() if points.of_maxima else points.sign * points.fit["threshold"]
    if threshold >= 0:  # logarithmic axes; a long run of tiny values would squeeze the tail
        data = data[(data["value"] > 0) & (data["value"] >= threshold / 1000)]
        ax.set_xscale("log")
        style.log_axis(ax, "x", data["value"].to_numpy())
    ax.set_yscale("log")
    ax.plot(data["value"], data["share"], **look.named("data"), **DOTS)
    ax.plot(
        points.curve["value"], points.curve["share"], color=style.VERMILION, label=fit_label(points)
    )
    if not points.of_maxima:
        style.mark_threshold(ax, threshold, points.fit["threshold"], points.fit["n_tail"])
    style.with_own_sign(ax, "x", points.sign)
    size = "large" if points.sign > 0 else "low"
    ax.set(xlabel=signed_label(points, label), ylabel=f"share of values at least this {size}")
    return look.finish(ax)


def qq(points: TailPoints, label: str, look: Look) -> Axes:
    """Observed against fitted quantiles."""
    ax, table = look.axes(), points.exceedances
    both = table[["quantile", "value"]].to_numpy().ravel()
    for which in "xy":
        style.log_axis(ax, which, both)
        style.with_own_sign(ax, which, points.sign)
    _against_diagonal(
        look,
        ax,
        points,
        *(table[name] for name in ("quantile", "value", "quantile_lower", "quantile_upper")),
    )
    name = signed_label(points, label)
    ax.set(xlabel=f"{name} expected from the fit", ylabel=f"observed {name}")
    return ax


def pp(points: TailPoints, label: str, look: Look) -> Axes:
    """Fitted against observed probabilities."""
    ax, table = look.axes(), points.exceedances
    _against_diagonal(
        look,
        ax,
        points,
        *(table[name] for name in ("observed", "model", "model_lower", "model_upper")),
    )
    ax.set(
        xlabel=f"observed probability, {signed_label(points, label)}",
        ylabel="fitted probability",
    )
    return ax


def in_order(series: Series, label: str, look: Look) -> Axes:
    """Draw the values against their times."""
    ax, (x, names) = look.axes(), positions(series.index)
    ax.plot(x, series.to_numpy(), ".-", linewidth=0.6, **look.named("data"))
    ax.set_ylabel(style.text(label))
    label_positions(ax, series.index, x, names)
    return look.finish(ax)


def _against_diagonal(look: Look, ax: Axes, points: TailPoints, *columns: object) -> None:
    x, y, lower, upper = (np.asarray(column, dtype=float) for column in columns)
    fit = points.fit
    if points.of_maxima:
        beyond = f"{fit['n']:,} {'maxima' if points.sign > 0 else 'minima'}"
    else:
        beyond = f"{fit['n_tail']:,} beyond {style.number(fit['threshold'])}"
    ax.plot(x, y, zorder=3, **look.named(beyond), **DOTS)
    ax.plot(x, x, color=style.VERMILION, linewidth=1.2, label=fit_label(points))
    ax.set_ylim(ax.get_ylim())  # the band may run off the plot
    ax.fill_between(
        x,
        lower,
        upper,
        color=style.VERMILION,
        alpha=0.15,
        linewidth=0,
        label=f"{style.percent(points.level)} range under the fit",
    )
    style.open_ends(ax, x, lower, upper, style.VERMILION)
    look.finish(ax)
