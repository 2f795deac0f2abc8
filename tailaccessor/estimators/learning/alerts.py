"""Whether each time bin's mean is what the earlier bins of its series led one to expect.

As in smoothing, a mean on a logarithmic scale is its precise *body* plus the vague *weight* of its
tail. A bin's weight is drawn towards that of the earlier bins, unless it is far from theirs. The
sum is the bin's estimate, and is set against its own forecast. So the body shows a change of all
values, and the weight one of the largest values alone.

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
from tailaccessor.estimators.learning.smoothing import EVIDENCE, Evidence, Scale

_ROUNDING = 1e-9  # a relative error below this is taken as none
_MEDIAN_SQUARE = 0.455  # of a standard normal variable

_LEAST_OF_WEIGHT = 0.1  # the share of a mean's variance that its body never explains
_SHORT = 10  # values, at which the variance is twice what 1/n gives
_BY_CHANCE = 2.0  # standard errors, as far as a few extreme values alone may move a weight
_LEAST_KEPT = 0.25  # of a weight's distance from its forecast
_BELIEVED = 4.0  # standard errors, at which half of the rest is kept too


class Verdicts(NamedTuple):
    """Of the bins that are judged."""

    rows: Ints
    estimate: Floats
    expected: Floats
    lower: Floats
    upper: Floats
    pvalue: Floats


@dataclass(frozen=True)
class _Tracks:
    """The series that get past their warm-up, laid end to end in the order of time."""

    rows: Ints
    series: Ints  # numbered from 0
    n: Ints
    position: Floats
    warmup: Ints  # as (series, bin): where the bins that it learns from lie among ``rows``

    @classmethod
    def of(cls, places: Places, n: Ints, usable: Bools, enough: Bools, warmup: int) -> "_Tracks":
        rows = np.flatnonzero(usable)[np.lexsort((places.position[usable], places.series[usable]))]
        counts = np.bincount(places.series[rows], enough[rows])
        rows = rows[counts[places.series[rows]] >= warmup]
        series = np.unique(places.series[rows], return_inverse=True)[1]
        learns = np.flatnonzero(enough[rows])
        firsts = np.flatnonzero(np.diff(series[learns], prepend=-1))
        early = learns[firsts[:, None] + np.arange(warmup)]
        return cls(rows, series, n[rows], places.position[rows], early)

    def usual(self, values: Floats) -> Floats:
        """Each series' median over its warm-up."""
        medians: Floats = np.median(values[self.warmup], axis=1)
        return medians

    def noise(self, variance: Floats) -> Floats:
        """The usual one, for each bin's size.

        A bin's own is not used, since one that lacks large values looks both low and precise.
        """
        size = self.n / (1 + _SHORT / self.n)
        return np.fmax(self.usual(variance * size)[self.series] / size, _ROUNDING**2)

    def forecast(self, observed: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard error of each bin's, from the earlier ones."""
        varies = np.median(np.diff(observed[self.warmup]) ** 2, axis=1) / 2 / _MEDIAN_SQUARE
        start = Start(self.usual(observed), np.maximum(varies, self.usual(noise)))
        usual_step = np.median(np.diff(self.position[self.warmup]), axis=1)[self.series]
        opens = np.diff(self.series, prepend=-1) > 0
        steps = np.where(opens, 0.0, np.diff(self.position, prepend=0) / usual_step)
        return forecast(observed, noise, steps, np.bincount(self.series), start)

    @property
    def is_judged(self) -> Bools:
        later: Bools = np.arange(len(self.rows)) > self.warmup[self.series, -1]
        return later


def judge(bins: Evidence, n: Ints, places: Places, options: Options) -> Verdicts:
    """Bins with too few values are passed over, as if they were missing."""
    usable = np.isfinite(bins.estimate + places.position) & (n >= MIN_VALUES_TO_BORROW)
    tracks = _Tracks.of(places, n, usable, bins.nonzero > 0, options.warmup)
    bins = Evidence(**{name: getattr(bins, name)[tracks.rows] for name in ("estimate", *EVIDENCE)})
    scale = _scale(bins, tracks)

    of_body, of_weight = _variances(bins, scale)
    usual_weight, weight = _weights(bins, scale, tracks, tracks.noise(of_weight))
    # Zeros alone count as half a value of the usual size, as a Poisson count does.
    zeros, equal = bins.nonzero == 0, bins.centre_se == 0
    share = tracks.usual(tracks.n / bins.nonzero)[tracks.series] / tracks.n / 2
    half = tracks.usual(bins.estimate)[tracks.series] * np.minimum(share, 1)
    own = scale.to(np.where(zeros, half, [bins.estimate, bins.plain]))
    mean = np.where(equal, own[0], scale.to(bins.body) + weight)

    noise = tracks.noise(of_body + _LEAST_KEPT**2 * of_weight)
    centre, se = tracks.forecast(mean - usual_weight, noise)
    centre += usual_weight
    # A high body times the usual weight could pass all that the bin's own values show.
    mean = mean.clip(np.minimum(centre, own.min(axis=0)), np.maximum(centre, own.max(axis=0)))

    pvalue, down, up = _test(mean - centre, se, options)
    lower, upper = scale.back(centre - down), scale.back(centre + up)
    normal = zeros & (pvalue >= options.alpha)
    lower[normal], upper[normal] = lower[normal].clip(max=0), upper[normal].clip(min=0)
    estimate = np.where(equal, bins.estimate, scale.back(mean))
    found = tracks.rows, estimate, scale.back(centre), lower, upper, pvalue
    return Verdicts._make(one[tracks.is_judged] for one in found)


def _variances(bins: Evidence, scale: Scale) -> tuple[Floats, Floats]:
    """Of each bin's body and of its weight, on the scale."""
    of_body, of_mean = (
        np.log1p((se / scale.unit(mean)) ** 2)
        for mean, se in ((bins.body, bins.body_se), (bins.estimate, bins.centre_se))
    )
    follows = np.nan_to_num(bins.by_body * scale.unit(bins.body) / scale.unit(bins.estimate))
    return of_body, np.maximum(of_mean - (2 * follows - 1) * of_body, _LEAST_OF_WEIGHT * of_mean)


def _weights(bins: Evidence, scale: Scale, tracks: _Tracks, noise: Floats) -> tuple[Floats, Floats]:
    """Each bin's forecast weight, and its own once that is drawn towards the forecast."""
    own, tamed = (scale.to(mean) - scale.to(bins.body) for mean in (bins.estimate, bins.tamed))
    usual, se = tracks.forecast(own, noise)
    room = _BY_CHANCE * se
    gap = own.clip(np.minimum(tamed, usual - room), np.maximum(tamed, usual + room)) - usual
    # What noise does not explain of the weights' variation is real, and is kept.
    kept = np.maximum(1 - noise / se**2, _LEAST_KEPT)
    return usual, usual + gap * (1 - (1 - kept) / (1 + (gap / se / _BELIEVED) ** 8))


def _scale(bins: Evidence, tracks: _Tracks) -> Scale:
    """It bends where means may change their sign, or else at half a value among zeros."""
    below, above = bins.below_zero, np.maximum(bins.plain + bins.below_zero, 0.0)
    rarer = np.minimum(tracks.usual(below), tracks.usual(above))
    half = tracks.usual((above + below) / bins.nonzero) / 2
    return Scale(np.maximum(4 * rarer, half)[tracks.series])


def _test(surprise: Floats, se: Floats, options: Options) -> tuple[Floats, Floats, Floats]:
    """The p-values, and how far down and up a surprise may go without an alert."""
    unit, alternative = se * np.sqrt(1 - 2 / FREEDOM), options.alternative
    sides = 2 if alternative == "two-sided" else 1
    against = {"greater": surprise, "less": -surprise}.get(alternative, np.abs(surprise))
    reach = -scipy.special.stdtrit(FREEDOM, options.alpha / sides) * unit
    down, up = (np.where(alternative == side, np.inf, reach) for side in ("greater", "less"))
    return sides * scipy.special.stdtr(FREEDOM, -against / unit), down, up
