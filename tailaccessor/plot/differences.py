"""Each group's difference from its baseline."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from tailaccessor.backends.pandas.results import as_floats
from tailaccessor.plot import style
from tailaccessor.plot.axis import row_names
from tailaccessor.plot.look import Look


def draw(
    table: pd.DataFrame,
    label: str,
    baseline: Hashable,
    relative: bool,
    level: float,
    look: Look,
) -> Axes:
    """Draw a point and a bar for each row of a result of ``compare``, from the top down."""
    ax = look.axes((6.4, min(1.6 + 0.35 * len(table), 14)))
    names = ("ratio", "ratio_lower", "ratio_upper") if relative else ("estimate", "lower", "upper")
    estimate, lower, upper = (as_floats(table[name]) - relative for name in names)
    of_samples = "empirical_ratio" if relative else "empirical"
    plain = as_floats(table[of_samples]) - relative if of_samples in table else np.zeros(0)
    shown = np.concatenate([[0.0], estimate, lower, upper, plain])
    shown = shown[np.isfinite(shown)]
    margin = 0.08 * (np.ptp(shown) or 1.0)
    left, right = shown.min() - margin, shown.max() + margin

    y = np.arange(len(table))
    ax.axvline(0, color=style.BLACK, linewidth=1)
    ax.plot(estimate, y, "o", zorder=3, **look.named("estimate"))
    ends = np.clip(lower, left, right), np.clip(upper, left, right)
    bars = style.interval(level)
    ax.hlines(y, *ends, color=look.color, alpha=0.5, linewidth=2.5, label=bars)
    name = f"plain {'change' if relative else 'difference'}"
    if plain.size:
        ax.plot(plain, y, "x", color=style.BLACK, zorder=4, label=name)
    name = "infinite bound"
    for limits, edge, marker in ((lower, left, "<"), (upper, right, ">")):
        endless = y[np.isinf(limits)]
        if endless.size:
            ax.plot(
                0 * endless + edge, endless, marker, color=look.color, clip_on=False, label=name
            )
            name = "_nolegend_"
    for row, status in enumerate(map(str, table["status"])):
        if np.isnan(lower[row]) or status in ("poor_fit", "infinite"):
            ax.annotate(
                status,
                (right, row),
                (-4, 5),
                textcoords="offset points",
                color=style.GREY,
                ha="right",
            )

    ax.set_xlim(left, right)
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.set_yticks(y, map(style.text, row_names(table.index)))
    ax.set_ylabel(style.text(", ".join(str(key) for key in table.index.names if key is not None)))
    against = "the baseline" if baseline is None else baseline
    ax.set_xlabel(style.text(f"{label}: {'change' if relative else 'difference'} from {against}"))
    if relative:
        ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    return look.finish(ax)
