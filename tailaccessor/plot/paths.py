"""An estimate along a grid of thresholds, block sizes or lags."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from tailaccessor.backends.base import Series
from tailaccessor.diagnostics.answers import fitted_mean_excess
from tailaccessor.diagnostics.fit_points import TailPoints
from tailaccessor.plot import style
from tailaccessor.plot.fits import fit_label, signed_label
from tailaccessor.plot.look import Look

_GRIDS = {"k": "number of values beyond the threshold", "block": "block size", "lag": "lag"}


def stability(
    table: pd.DataFrame,
    of: str,
    q: float | None,
    chosen: "Series | None",
    label: str,
    level: float,
    by_threshold: bool,
    look: Look,
) -> Axes:
    """Draw any table of ``stability()``."""
    ax = look.axes()
    names = {
        "shape": "tail shape xi",
        "scale": f"tail scale of {label}",
        "tail_index": "tail index alpha",
        "tail_constant": "tail constant C",
        "quantile": f"{style.percent(q or 0)} quantile of {label}",
    }
    _path(look, ax, table, "estimate", chosen, level, by_threshold=by_threshold)
    if by_threshold:
        ax.set_xlabel(style.text(f"threshold of {label}"))
    ax.set_ylabel(style.text(names.get(of, f"{of.replace('_', ' ')} of {label}")))
    return look.finish(ax)


def hill(
    corrected: pd.DataFrame, plain: pd.DataFrame, chosen: Series, level: float, look: Look
) -> Axes:
    """Draw the corrected and the plain Hill estimate."""
    ax = look.axes()
    _path(look, ax, corrected, "corrected Hill", chosen, level, plain["estimate"].to_numpy())
    ax.plot(
        plain["n_tail"],
        plain["estimate"],
        color=style.VERMILION,
        linestyle="-.",
        linewidth=1.2,
        label="Hill",
    )
    ax.set_ylabel("tail index alpha")
    return look.finish(ax)


def _path(
    look: Look,
    ax: Axes,
    table: pd.DataFrame,
    name: str,
    chosen: "Series | None",
    level: float,
    *also: np.ndarray,
    by_threshold: bool = False,
) -> None:
    over = "k" if table.index.name == "tail_fraction" else str(table.index.name)
    table = table[table["n_tail"] > 0].sort_values("n_tail") if over == "k" else table
    along = "threshold" if by_threshold else "n_tail"
    x = (table[along] if over == "k" else table.index).to_numpy(np.float64)
    estimate, lower, upper = (table[field].to_numpy() for field in ("estimate", "lower", "upper"))
    style.log_axis(ax, "x", x)
    style.make_room(ax, estimate)
    # The better half of the intervals should have their ends in view.
    sharp = upper - lower <= np.median(np.nan_to_num(upper - lower, nan=np.inf, posinf=np.inf))
    style.frame(ax, [estimate, *also, lower[sharp], upper[sharp]], [lower, upper])
    ax.plot(x, style.to_edges(ax, estimate), marker=".", markersize=4, **look.named(name))
    style.band(ax, x, lower, upper, level, look.color)
    if chosen is not None and chosen["n_tail"] > 0:
        style.mark_threshold(ax, chosen[along], chosen["threshold"], chosen["n_tail"])
    ax.set_xlabel(_GRIDS[over])


def mean_excess(
    table: pd.DataFrame, points: TailPoints, label: str, level: float, look: Look
) -> Axes:
    """Draw the observed mean excess, and the line that the fit implies."""
    ax, fit = look.axes(), points.fit
    x, estimate, lower, upper = (
        table[field].to_numpy() for field in ("threshold", "estimate", "lower", "upper")
    )
    x, start = points.sign * x, points.sign * fit["threshold"]
    ends = np.linspace(start, max(x.max(), start))
    line = fitted_mean_excess(points, ends)
    style.frame(ax, [estimate, line], [lower, upper])
    ax.plot(x, estimate, marker=".", markersize=4, **look.named("observed"))
    style.band(ax, x, lower, upper, level, look.color)
    if np.isfinite(line).all():
        ax.plot(ends, line, color=style.VERMILION, label=fit_label(points))
    else:
        ax.plot([], [], " ", label=f"{fit_label(points)}, infinite mean")
    style.mark_threshold(ax, start, fit["threshold"], fit["n_tail"])
    style.with_own_sign(ax, "x", points.sign)
    ax.set(
        xlabel=f"threshold of {signed_label(points, label)}",
        ylabel="mean excess over the threshold",
    )
    return look.finish(ax)
