"""Whether each time bin's mean is what the earlier bins of its series led one to expect.

The first bins of a series set its scale, its level and its noise, and are not judged themselves.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from tailaccessor.core.arrays import Bools, Floats, Ints
from tailaccessor.core.options import MIN_VALUES_TO_BORROW, Options
from tailaccessor.estimators.learning.forecasts import FREEDOM, Start, forecast
from tailaccessor.estimators.learning.neighbours import Places
from tailaccessor.estimators.learning.smoothing import Evidence

_ROUNDING = 1e-9  # a relative error below this is taken as none
_MEDIAN_SQUARE = 0.455  # of a standard normal variable


class Verdicts(NamedTuple):
    """Of the bins that are judged."""

    rows: Ints
    expected: Floats
    lower: Floats
    upper: Floats
    pvalue: Floats


@dataclass(frozen=True)
class _Tracks:
    """The series that get past their warm-up, laid end to end in the order of time."""

    rows: Ints
    series: Ints  # numbered from 0
    warmup: Ints  # as (series, bin): where the bins that it learns from lie among ``rows``

    @classmethod
    def of(cls, places: Places, usable: Bools, enough: Bools, warmup: int) -> "_Tracks":
        rows = np.flatnonzero(usable)[np.lexsort((places.position[usable], places.series[usable]))]
        counts = np.bincount(places.series[rows], enough[rows])
        rows = rows[counts[places.series[rows]] >= warmup]
        series = np.unique(places.series[rows], return_inverse=True)[1]
        learns = np.flatnonzero(enough[rows])
        firsts = np.flatnonzero(np.diff(series[learns], prepend=-1))
        return cls(rows, series, learns[firsts[:, None] + np.arange(warmup)])

    def usual(self, values: Floats) -> Floats:
        """Each series' median over its warm-up."""
        medians: Floats = np.median(values[self.warmup], axis=1)
        return medians

    def changes(self, values: Floats) -> Floats:
        """From each bin of the warm-up to the next."""
        return np.diff(values[self.warmup], axis=1)

    @property
    def is_judged(self) -> Bools:
        later: Bools = np.arange(len(self.rows)) > self.warmup[self.series, -1]
        return later


def judge(bins: Evidence, n: Ints, places: Places, options: Options) -> Verdicts:
    """Bins with too few values are passed over, as if they were missing."""
    usable = np.isfinite(bins.estimate + places.position) & (n >= MIN_VALUES_TO_BORROW)
    tracks = _Tracks.of(places, usable, bins.nonzero > 0, options.warmup)
    rows, series = tracks.rows, tracks.series
    mean, size, position = bins.estimate[rows], n[rows] * 1.0, places.position[rows]

    # arcsinh(x/bend) is a logarithm far from 0, and a straight line where means may reach it.
    below = bins.below_zero[rows]
    above = np.maximum(bins.plain[rows] + below, 0.0)
    rarer = np.minimum(tracks.usual(below), tracks.usual(above))
    bend = np.maximum(4 * rarer, tracks.usual((above + below) / bins.nonzero[rows]) / 2)[series]
    observed = np.arcsinh(mean / bend)

    relative = np.log1p((bins.centre_se[rows] / np.hypot(mean, bend)) ** 2)
    # A bin's own variance is not used: one that lacks large values looks both low and precise.
    noise = np.fmax(tracks.usual(relative * size)[series] / size, _ROUNDING**2)
    varies = np.median(tracks.changes(observed) ** 2, axis=1) / 2 / _MEDIAN_SQUARE
    start = Start(tracks.usual(observed), np.maximum(varies, tracks.usual(noise)))
    steps = np.diff(position, prepend=0) / np.median(tracks.changes(position), axis=1)[series]
    steps[np.diff(series, prepend=-1) > 0] = 0.0
    centre, se = forecast(observed, noise, steps, np.bincount(series), start)

    scale = se * np.sqrt(1 - 2 / FREEDOM)
    score, sides = (observed - centre) / scale, 1 + (options.alternative == "two-sided")
    against = {"greater": score, "less": -score}.get(options.alternative, np.abs(score))
    reach = -scipy.special.stdtrit(FREEDOM, options.alpha / sides) * scale
    lower = np.where(options.alternative == "greater", -np.inf, centre - reach)
    upper = np.where(options.alternative == "less", np.inf, centre + reach)
    levels = (bend * np.sinh(one) for one in (centre, lower, upper))
    found = rows, *levels, sides * scipy.special.stdtr(FREEDOM, -against)
    return Verdicts._make(one[tracks.is_judged] for one in found)
