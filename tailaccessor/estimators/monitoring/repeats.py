"""Two tests of whether a series' surprises come again after a season that the chart was not given.

A narrow peak, such as a nightly job, raises the same alert in every cycle. If m of the a alerts
among n bins have one on the same side a season earlier, m is about Poisson with a mean of at most
a^2/n by chance.

A wide pattern, such as a weekend among daily bins, widens the range instead. It shows in the
autocorrelation of the steps from one surprise to the next, at the lag of the season. By Bartlett's
(1946) formula, that has the variance 1.5/n by chance. The steps are read because a slow cycle,
which the forecasts follow well enough, hardly shows in them.
"""

from typing import NamedTuple

import numpy as np
import scipy

from tailaccessor.numerics.arrays import Bools, Floats, Ints

# The level of each test, which is so low because a call may have thousands of series.
_LEVEL = 1e-6
# The least share of the alerts that must repeat, and the least correlation, to be worth a warning.
_PLAIN = 0.25
# A surprise of so many standard errors counts as an alert. For the correlation it is clipped there,
# so that no incident decides it.
_LARGE = 3.0


class Surprises(NamedTuple):
    """The errors of the forecasts in standard errors, with the series end to end in time order."""

    score: Floats
    series: Ints
    tick: Ints  # on the wall clock

    def repeat_after(self, length: int) -> Bools:
        """Tell for each series whether its surprises plainly come again after ``length`` bins."""
        score, series, tick = self
        time = np.maximum.accumulate(series * (int(tick.max(initial=0)) + length + 1) + tick)
        before = np.searchsorted(time, time - length)
        paired, follows = time[before] == time - length, np.diff(series, prepend=-1) == 0

        def total(terms: Floats | Bools) -> Floats:
            return np.bincount(series, terms * paired * 1.0)

        n = np.maximum(total(paired), 1)
        side = np.sign(score) * (np.abs(score) > _LARGE)
        side *= ~follows | (np.diff(side, prepend=0) != 0)  # a run counts once
        again, alerts = total(side * side[before] > 0), total(side**2 + side[before] ** 2) / 2
        pvalue = scipy.special.gammainc(np.maximum(again, 1), alerts**2 / n)
        alerts_repeat = (again > _PLAIN * alerts) & (pvalue < _LEVEL)

        steps = follows * np.diff(score.clip(-_LARGE, _LARGE), prepend=0.0)
        least = np.maximum(_PLAIN, -scipy.special.ndtri(_LEVEL) * np.sqrt(1.5 / n))
        squares = total(steps**2 + steps[before] ** 2) / 2
        plain: Bools = alerts_repeat | (total(steps * steps[before]) > least * squares)
        return plain
