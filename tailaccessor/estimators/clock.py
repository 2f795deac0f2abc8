"""The place of each time bin in a season, such as its hour of the day.

Bins are numbered along the wall clock, so that a day has the same number of them when the clocks
change. In a season of L bins, the bin with the number t has the phase floor(t mod L).
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tailaccessor.core.options import Season
from tailaccessor.numerics.arrays import Floats, Ints

# A season's length counts as whole if it is within this many bins of that, as 365 days are of 12
# months. Any other length needs 1/this bins, as a year of 52.2 weeks has, so that a phase is off by
# at most this share of the season.
_SLACK = 0.02


class Clock(NamedTuple):
    """Each bin's number on the wall clock, and the length of a bin in nanoseconds."""

    tick: Floats  # NaN for a bin without a time
    step: float  # NaN if there are too few bins to tell

    def length(self, season: Season) -> float:
        """Return the number of bins in a season, or NaN if they do not fit into it."""
        if not season.is_span:
            return season.length
        length = season.length / self.step
        whole = np.rint(length)
        if abs(length - whole) <= _SLACK and whole >= 2:
            return float(whole)
        return length if length * _SLACK >= 1 else np.nan

    def lengths(self, seasons: tuple[Season, ...]) -> tuple[float, ...]:
        """Return the number of bins in each season, with the shortest first."""
        if np.isnan(self.step):
            return (np.inf,) * len(seasons)
        lengths = sorted({self.length(season) for season in seasons})
        if np.isnan(lengths).any():
            raise ValueError(
                "A season must be a whole number of time bins, and at least 2 of them, but these "
                f"bins are {_in_words(self.step)} long. Choose bins that divide the season."
            )
        if any(long % short for short, long in pairwise(lengths)):
            raise ValueError(
                "Each season must be a whole multiple of the next shorter one, as a week is of a "
                "day, because it is learned as a departure from that. These seasons have "
                f"{' and '.join(f'{one:g}' for one in lengths)} bins."
            )
        return tuple(lengths)


def phase_of(tick: Ints, length: float) -> Ints:
    """Return each bin's place in a season of ``length`` bins, counted from 0."""
    phase: Ints = (tick % length).astype(np.int64)
    return phase


def _in_words(nanoseconds: float) -> str:
    units = {"day": 86_400e9, "hour": 3600e9, "minute": 60e9, "second": 1e9}
    name = next((name for name, size in units.items() if nanoseconds >= size), "second")
    count = nanoseconds / units[name]
    return f"{count:.3g} {name}{'s' * (count != 1)}"
