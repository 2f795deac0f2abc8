"""Where groups lie along an axis, and which of them form a series."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from tailaccessor.backends.base import Labels
from tailaccessor.backends.positions import keys_of, level_along, positions_of
from tailaccessor.backends.times import as_times
from tailaccessor.numerics.arrays import Ints
from tailaccessor.plot import style

# More labels than this overlap on an axis.
_MOST_TICKS = 30
_FEWEST_IN_A_CURVE = 13
# With several keys, one of fewer levels than this is a pair of names, such as 0 and 1.
_FEWEST_ALONG = 3


def series_along(index: Labels) -> tuple[Labels, list[str], Ints] | None:
    """Split the rows into series along their ordered key, or return None if they have none.

    Return that key's levels in their order, the series' names, and the row of each (series, level),
    which is -1 where there is none.
    """
    if not len(index):
        return index, [""], np.zeros((1, 0), np.int64)
    several = isinstance(index, pd.MultiIndex) and index.nlevels > 1
    along = level_along(index) if several else 0
    key, levels = keys_of(index)[along]
    position = key.position[np.unique(key.level, return_index=True)[1]]
    if np.isfinite(position).sum() < (_FEWEST_ALONG if several else 1):
        return None
    order, series = np.argsort(position, kind="stable"), positions_of(index).series
    rows = np.full((series.max() + 1, len(levels)), -1)
    rows[series, key.level] = np.arange(len(index))
    firsts: Any = index[np.unique(series, return_index=True)[1]]
    return levels[order], row_names(firsts.droplevel(along)) if several else [""], rows[:, order]


def title_of(index: Labels) -> str:
    """Return the names of the keys."""
    return ", ".join(str(name) for name in index.names if name is not None)


def row_names(index: Labels) -> list[str]:
    """Return the groups' labels as text."""
    return [", ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in index]


def positions(index: Labels) -> tuple[Any, list[str] | None]:
    """Return where each row is drawn, and the rows' names if they are not points of a scale."""
    index = _native(index)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        # In UTC, which runs forward when the clocks go back. The ticks show the local time.
        return (index if index.tz is None else index.tz_convert(None)).to_numpy(), None
    if isinstance(index, pd.TimedeltaIndex):
        return index.total_seconds().to_numpy(), None
    if len(index) >= _FEWEST_IN_A_CURVE:
        if index.dtype.kind in "iuf" and index.is_monotonic_increasing:
            return index.to_numpy(np.float64), None
        if hasattr(index[0], "calendar"):  # cftime, as decimal years
            return np.array(
                [time.year + (time.dayofyr - 1 + time.hour / 24) / 366 for time in index]
            ), None
    return np.arange(len(index), dtype=np.float64), row_names(index)


def _native(index: Labels) -> Labels:
    times = as_times(index)
    return index if times is None else times


def label_positions(ax: Axes, index: Labels, x: Any, names: list[str] | None) -> None:
    """Put the ticks and the title on the horizontal axis."""
    index = _native(index)
    zone = getattr(index, "tz", None)
    title = title_of(index)
    if names is not None:
        step = -(-len(names) // min(_MOST_TICKS, max(round(5 * style.inches(ax)), 1))) or 1
        crowded = sum(map(len, names[::step])) > 8 * style.inches(ax)
        ax.set_xticks(
            x[::step],
            map(style.text, names[::step]),
            rotation=45 * crowded,
            ha="right" if crowded else "center",
        )
        ax.set_xlim(-0.6, len(names) - 0.4)
    elif x.dtype.kind == "M":
        locator = dates.AutoDateLocator(
            zone, minticks=3, maxticks=max(round(1.3 * style.inches(ax)), 7)
        )
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
        title = title or "time"
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        title = f"{title or 'time'} [s]" if isinstance(index, pd.TimedeltaIndex) else title
    ax.set_xlabel(style.text(title))
