"""The data beside the fitted tail."""

import numpy as np
from matplotlib.axes import Axes

from tailaccessor.diagnostics.fit_points import TailPoints
from tailaccessor.plot import style

_DOTS = {
    "linestyle": "none",
    "marker": "o",
    "markersize": 3,
    "markeredgewidth": 0,
    "color": style.BLUE,
}


def fit_label(points: TailPoints) -> str:
    """The fit's entry in a legend."""
    return f"GPD fit, shape {points.fit['xi']:.2f}"


def signed_label(points: TailPoints, label: str) -> str:
    """The lower tail is drawn as the upper tail of the negated values."""
    return style.text(label if points.sign > 0 else f"minus {label}")


def survival(points: TailPoints, label: str, ax: Axes | None) -> Axes:
    """The share of values from each level up."""
    ax = style.axes(ax)
    threshold, data = points.sign * points.fit["threshold"], points.everything
    if threshold >= 0:  # logarithmic axes; a long run of tiny values would squeeze the tail
        data = data[(data["value"] > 0) & (data["value"] >= threshold / 1000)]
        ax.set_xscale("log")
        style.log_axis(ax, "x", data["value"].to_numpy())
    ax.set_yscale("log")
    ax.plot(data["value"], data["share"], label="data", **_DOTS)  # type: ignore[arg-type]
    ax.plot(
        points.curve["value"], points.curve["share"], color=style.VERMILION, label=fit_label(points)
    )
    style.mark_threshold(ax, threshold, points.fit["threshold"], points.fit["n_tail"])
    ax.set(xlabel=signed_label(points, label), ylabel="share of values at least this large")
    style.legend(ax)
    return ax


def qq(points: TailPoints, label: str, ax: Axes | None) -> Axes:
    """Observed against fitted quantiles."""
    ax, table = style.axes(ax), points.exceedances
    both = table[["quantile", "value"]].to_numpy().ravel()
    for which in "xy":
        style.log_axis(ax, which, both)
    _against_diagonal(
        ax,
        points,
        *(table[name] for name in ("quantile", "value", "quantile_lower", "quantile_upper")),
    )
    name = signed_label(points, label)
    ax.set(xlabel=f"fitted quantile of {name}", ylabel=f"observed {name}")
    return ax


def pp(points: TailPoints, label: str, ax: Axes | None) -> Axes:
    """Fitted against observed probabilities."""
    ax, table = style.axes(ax), points.exceedances
    _against_diagonal(
        ax, points, *(table[name] for name in ("observed", "model", "model_lower", "model_upper"))
    )
    ax.set(
        xlabel=f"observed probability, {signed_label(points, label)}",
        ylabel="fitted probability",
    )
    return ax


def _against_diagonal(ax: Axes, points: TailPoints, *columns: object) -> None:
    x, y, lower, upper = (np.asarray(column, dtype=float) for column in columns)
    beyond = f"{points.fit['n_tail']:,} beyond {style.number(points.fit['threshold'])}"
    ax.plot(x, y, label=beyond, zorder=3, **_DOTS)  # type: ignore[arg-type]
    ax.plot(x, x, color=style.VERMILION, linewidth=1.2, label=fit_label(points))
    ax.set_ylim(ax.get_ylim())  # the band may run off the plot
    ax.fill_between(
        x,
        lower,
        upper,
        color=style.VERMILION,
        alpha=0.15,
        linewidth=0,
        label="95% range under the fit",
    )
    style.legend(ax)
