"""What to know before trusting an ARMA order, and which option would mend it.

The limits that name no source are rules of thumb. They decide only whether a note is shown.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tailaccessor.backends.base import Series
from tailaccessor.backends.pandas.whole import SeriesBackend
from tailaccessor.engine.requests.parsing import make_request, parse_seasons
from tailaccessor.numerics.arrays import Floats
from tailaccessor.timeseries.arma import Arma
from tailaccessor.timeseries.decomposition import Decomposition
from tailaccessor.timeseries.seasonal import share_explained

MOST_DIFF = 2
# The seasons that are looked for: those of the calendar, and without times their usual lengths.
_SPANS = ("1h", "1D", "7D", "1 year")
_COUNTS = (4, 5, 7, 12, 24, 48, 52, 96, 144, 168, 288, 365)
# A season is named if it has so many cycles, and explains this share of the variance.
_FEWEST_CYCLES, _LEAST_SHARE = 3, 0.05
# A longer season is named in place of a shorter one if it explains so many times as much.
_MUCH_MORE = 1.1
# The 5% critical value of Dickey and Fuller's statistic n (1 - root), for a model with a constant
# (Fuller 1976).
_DICKEY_FULLER = 14.1
# A root this near to 1 is always named, and one farther than that never, however short the series.
_NEAR, _FAR = 0.01, 0.1
# A larger share of equal values is named.
_MOST_REPEATED = 0.3
# An error is named if it lies within so many steps of the lags that a forecast reads, and is so
# many times the 90% point of the errors' sizes.
_LAST, _FAR_OUT = 2, 10.0


def notes(parts: Decomposition, best: Arma, row: Series) -> list[str]:
    """Return the notes on the best candidate, which has this ``row`` in the table."""
    differences = parts.differences
    found = list(_about_the_values(differences[~np.isnan(differences)], parts.diff))
    found += _about_the_end(parts, best)
    cures = [*_about_a_season(parts), *_about_a_unit_root(parts, best)]
    if row["ljung_box_pvalue"] < 0.01 and not cures:
        found.append("The best candidate leaves correlation in its residuals. Try higher orders.")
    return found + cures


def _about_the_values(values: Floats, diff: int) -> Iterator[str]:
    sizes = SeriesBackend(pd.Series(np.abs(values - np.median(values))))
    index = sizes.reduce(make_request("tail_index", {"ci": 0.95, "dependence": "auto"})).result
    if index["estimate"] < 2:
        yield (
            f"The tail is too heavy for a covariance: its index is {index['estimate']:.2f} "
            f"(95% interval {index['lower']:.2f} to {index['upper']:.2f}), and a variance needs "
            "more than 2. The order and .forecast() still hold; the Gaussian BIC and the "
            "intervals of .model do not."
        )
    if (repeated := np.mean(values == np.median(values))) > _MOST_REPEATED:
        yield (
            f"{repeated:.0%} of the {'differences' if diff else 'values'} are exactly "
            f"{np.median(values):g}. White noise fits those perfectly, which pulls the criterion "
            "towards (0, 0). Resample to longer steps."
        )


def _about_the_end(parts: Decomposition, best: Arma) -> Iterator[str]:
    from tailaccessor.timeseries.kalman import one_step_errors

    sizes = parts.on_rows(np.abs(one_step_errors(best, parts.adjusted, parts.diff))).dropna()
    usual, last = sizes.quantile(0.9), sizes.iloc[-_LAST - max(best.order) :]
    if usual and (parts.diff or any(best.order)) and last.max() > _FAR_OUT * usual:
        yield (
            f"The series jumps just before its end, at {last.idxmax()}, and the forecasts take "
            "that to have a lasting effect. If it was a stray value, make it a gap with .mask()."
        )


def _about_a_season(parts: Decomposition) -> Iterator[str]:
    values, clock = parts.adjusted, parts.clock()
    lengths: dict[str | int, float] = {count: count for count in _COUNTS}
    tick = np.arange(len(values))
    if clock is not None:
        lengths = dict(zip(_SPANS, map(clock.length, parse_seasons(list(_SPANS))), strict=True))
        tick = clock.tick.astype(np.int64)
    best, most = None, _LEAST_SHARE
    for option, length in lengths.items():
        if length not in parts.profiles and _FEWEST_CYCLES * length <= len(values):
            share = share_explained(values, tick, length)
            if share > most:
                best, most = option, _MUCH_MORE * share
    if best is not None:
        names = {length: option for option, length in lengths.items()}
        options = [names.get(one, int(one)) for one in sorted([*parts.profiles, lengths[best]])]
        shown = repr(options if parts.profiles else best).replace("'", '"')
        yield f"The series has a season, which the order cannot describe. Pass season={shown}."


def _about_a_unit_root(parts: Decomposition, best: Arma) -> Iterator[str]:
    near = np.clip(_DICKEY_FULLER / parts.series.count(), _NEAR, _FAR)
    if parts.diff < MOST_DIFF and (np.abs(1 - 1 / best.process.arroots) < near).any():
        yield (
            "The best candidate is close to a random walk, so the series may have no level to "
            f"return to. Pass diff={parts.diff + 1}."
        )
