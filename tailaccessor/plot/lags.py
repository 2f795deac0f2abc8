"""Correlograms, the evidence for an ARMA order, and its forecast."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from numpy.typing import NDArray

from tailaccessor.backends.base import Series
from tailaccessor.numerics.arrays import Floats
from tailaccessor.plot import style
from tailaccessor.plot.axis import label_positions, positions
from tailaccessor.plot.look import Look

# Criteria further from the best than this are all hopeless, and get the same shade.
_WORST_SHADED = 30.0
_MOST_NUMBERED = 80
_FEWEST_SHOWN, _SHOWN_FOR_A_STEP = 100, 5  # of the values before a forecast


def correlogram(table: pd.DataFrame, label: str, level: float, look: Look) -> Axes:
    """Draw the correlations from lag 1, since the 1 at lag 0 would set the scale."""
    ax, table = look.axes(), table.iloc[1:]
    lags = table.index.to_numpy()
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.vlines(lags, 0, table["estimate"], color=look.color, linewidth=1.2)
    ax.plot(lags, table["estimate"], "o", markersize=4, **look.named("estimate"))
    band = f"{style.percent(level)} range if independent"
    ax.fill_between(
        lags,
        table["band_lower"],
        table["band_upper"],
        color=style.GREY,
        alpha=0.2,
        linewidth=0,
        label=band,
    )
    ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.set(xlabel="lag", ylabel=label)
    return look.finish(ax)


def arma_order(
    acf: pd.DataFrame,
    pacf: pd.DataFrame,
    implied: Floats,
    criterion: Series,
    order: tuple[int, int],
    kind: str,
    look: Look,
) -> NDArray[Any]:
    """Draw the two correlograms, and how far each candidate lies behind the best."""
    axes = look.grid(1, 3, (13.5, 4))
    first, second, third = axes.flat
    panel = look.panel(first, "Autocorrelation")
    correlogram(acf, f"{kind}autocorrelation", 0.99, panel)
    first.plot(acf.index[1:], implied[1:], color=style.VERMILION, label=f"ARMA{order}")
    panel.finish(first)
    correlogram(
        pacf, f"{kind}partial autocorrelation", 0.99, look.panel(second, "Partial autocorrelation")
    )

    behind = (criterion - criterion.min()).unstack("q").sort_index().sort_index(axis=1).to_numpy()
    third.imshow(
        behind, cmap="Blues_r", vmin=0, vmax=_WORST_SHADED * 1.2, origin="lower", aspect="auto"
    )
    for (p, q), gap in np.ndenumerate(behind) if behind.size <= _MOST_NUMBERED else ():
        colour = "white" if gap < _WORST_SHADED / 2 else style.BLACK
        third.text(
            q,
            p,
            "failed" if np.isnan(gap) else style.number(round(gap, 1)),
            ha="center",
            va="center",
            color=colour,
        )
    corner = (order[1] - 0.5, order[0] - 0.5)
    third.add_patch(
        Rectangle(corner, 1, 1, fill=False, edgecolor=style.VERMILION, linewidth=2.5, clip_on=False)
    )
    for axis in (third.xaxis, third.yaxis):
        axis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    third.set(xlabel="MA order q", ylabel="AR order p")
    third.set_title("Distance from the best order (outlined)")
    return axes


def forecast(
    series: Series, ahead: pd.DataFrame, label: str, level: float | None, look: Look
) -> Axes:
    """Draw the whole series, in a frame about its end and the forecast."""
    ax, n = look.axes((10, 4.2)), len(series)
    index = series.index.append(ahead.index)
    x = index.to_numpy(np.float64) if index.dtype.kind in "iu" else positions(index)[0]
    first = max(n - max(_FEWEST_SHOWN, _SHOWN_FOR_A_STEP * len(ahead)), 0)
    values = series.to_numpy()
    style.frame(ax, [values[first:], ahead.to_numpy()], [values[first:]])
    ax.plot(x[:n], values, color=style.BLACK, linewidth=0.9, label="observed")
    if (lone := style.isolated(values)).any():
        ax.plot(x[:n][lone], values[lone], ".", color=style.BLACK, markersize=2)
    ax.plot(
        x[n:], ahead["estimate"].to_numpy(), ".-", markersize=4, **look.named("median forecast")
    )
    if level is not None:
        # It opens from the last value, so that the band of a single step has a width too.
        ends = (np.r_[values[-1], ahead[name]] for name in ("lower", "upper"))
        shade: dict[str, Any] = {"color": look.color, "alpha": style.BAND_ALPHA, "linewidth": 0}
        ax.fill_between(
            x[n - 1 :], *ends, label=f"{style.percent(level)} forecast interval", **shade
        )
    ax.set_xlim(x[first], x[-1] + (x[-1] - x[first]) / 50)
    ax.set_ylabel(style.text(label))
    label_positions(ax, index, x, None)
    return look.finish(ax)
