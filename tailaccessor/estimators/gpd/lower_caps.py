"""A monotone estimate of the capped mean E min(X, cap).

When the cap passes a value, that value stops being censored, and the fitted tail gets lighter at
once. So the plain estimate m(cap) can fall as the cap rises, which the true mean cannot. The
estimate is therefore the running maximum,

    max of m(c) over all c <= cap.

See the option ``cap`` in docs/methods/mean.md.
"""

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.rules import path_depth
from tailaccessor.estimators import thresholds
from tailaccessor.estimators.gpd.mean_excess import TailMean, tail_mean
from tailaccessor.estimators.gpd.model import fit_top, rank_along_path
from tailaccessor.estimators.rounding import Grid
from tailaccessor.numerics.arrays import Bools, Floats, Ints, at_column
from tailaccessor.samples.sample import Sample

# The search stops once a lower cap's sum is so many standard errors below the best one. Changes of
# fit seldom make up for so much.
_HOPELESS = 0.3
# The gap between two values is halved so often, to 6e-8 of it, to find where a fit changes its
# kind.
_HALVINGS = 24
# So many fits take hardly longer than one. This affects only the speed.
_AT_ONCE = 100
# A sum rises with the cap by the number of values that the fit expects beyond it. This is the most
# of those, for each one that is censored and one more.
_STEEPEST = 3.0
_RISE = 1e-7  # per factor e in the cap, so that rounding cannot tip a level stretch downward


class _Fits:
    """Fits of each group's tail under caps of one's choice, and the largest sum that they give.

    Values and caps are measured from the first threshold.
    """

    def __init__(self, sample: Sample, own: TailMean, options: Options) -> None:
        start, depth = thresholds.first_threshold(sample, options, own.sign)
        if options.rule.along_path:
            depth = path_depth(sample, own.sign)
            start = sample.ranked(depth, own.sign)
        top, self.n = sample.top(int(depth.max()) + 1, own.sign), sample.n
        self.top = top.with_values(top.values - start[:, None])
        self.cap = np.asarray(options.cap_of(own.sign)) - start
        self.own = top.total(np.fmax(self.top.values, 0.0)) + _added(own)
        self.best = self.own.copy()
        self.rule, self.shared = options.rule, own.tail.shared

    def at(self, groups: Ints, cap: Floats) -> tuple[Floats, Floats]:
        """Return the sum of the tail, and the kind of its fit.

        A group may be named several times.
        """
        top = self.top.take(groups)
        top = top.with_values(np.minimum(top.values / cap[:, None], 1.0))
        threshold: Floats = np.zeros(len(groups))
        if self.rule.along_path:
            threshold = top.at(rank_along_path(top, self.n[groups], self.rule, 1.0))
        tail = fit_top(top, threshold, Grid.none(len(groups)), self.rule, 1.0, self.shared)
        mean = tail_mean(tail, 1.0, cap > 0, tail.shape, tail.scale)
        total = cap * (top.total(np.fmax(top.values, 0.0)) + _added(mean))
        return total, _kind(mean)

    def note(self, groups: Ints, cap: Floats, total: Floats) -> None:
        """Keep each group's largest sum."""
        np.fmax.at(self.best, groups, total * (1 + _RISE * np.log(self.cap[groups] / cap)))

    def may_gain(self, groups: Ints, low: Floats, total: Floats, high: Floats) -> Bools:
        """Tell whether a sum can pass the best, as its cap rises from ``low`` to ``high``."""
        top = self.top.take(groups)
        censored = top.total(top.values > low[:, None])
        may: Bools = total + _STEEPEST * (censored + 1) * (high - low) > self.best[groups]
        return may


def gain_from_lower_caps(sample: Sample, own: TailMean, options: Options) -> Floats:
    """Return how far the mean under some lower cap passes that under the given one, or 0.

    For the lower tail, the cap is the floor and the mean is that of -X.

    The sum rises with the cap, except at each value and where the fit changes its kind.
    """
    fits = _Fits(sample, own, options)
    groups = np.flatnonzero(own.wanted)
    cap, kind, changes = fits.cap[groups], _kind(own)[groups], []
    while groups.size:  # from value to value, downward
        top = fits.top.values[groups]
        below = at_column(top, (top >= cap[:, None]).sum(axis=1))
        left = (below > 0) & (below < cap)
        groups, top, below, cap, kind = groups[left], top[left], below[left], cap[left], kind[left]
        if not groups.size:
            break
        just_above = np.minimum(below * (1 + 1e-9), cap)
        # Until some value is censored, the fit is the given cap's, and its sum is no larger.
        some, level = np.flatnonzero(cap <= top[:, 0]), (cap > top[:, 0]) & (kind == 0)
        fits.note(groups[level], just_above[level], fits.own[groups[level]])
        tried = np.r_[groups, groups[some]], np.r_[below, just_above[some]]
        totals, kinds = fits.at(*tried)
        fits.note(*tried, totals)
        changed = kinds[groups.size :] != kind[some]
        between = (part[some] for part in (groups, just_above, cap, kind))
        changes.append([part[changed] for part in (*between, totals[groups.size :])])
        se = np.sqrt(
            fits.top.take(groups).total(np.fmax(np.minimum(top, below[:, None]), 0.0) ** 2)
        )
        left = fits.best[groups] - totals[: groups.size] < _HOPELESS * se
        groups, cap, kind = groups[left], below[left], kinds[: groups.size][left]
    if changes:
        _bisect(fits, *map(np.concatenate, zip(*changes, strict=True)))
    gain: Floats = (fits.best - fits.own) / sample.n
    return gain


def _bisect(
    fits: _Fits, groups: Ints, low: Floats, high: Floats, kind: Floats, at_low: Floats
) -> None:
    """Try caps ever nearer to where the fit becomes of the ``kind`` that it has at ``high``.

    For a few groups, all caps that the next halvings may come to are fitted at once.
    """
    halvings = _HALVINGS
    while halvings:
        left = fits.may_gain(groups, low, at_low, high)
        low, high, kind, at_low = (part[left] for part in (low, high, kind, at_low))
        groups = groups[left]
        if not groups.size:
            return
        ahead = int(np.clip(np.log2(_AT_ONCE / groups.size + 1), 1, halvings))
        caps = np.linspace(low, high, 2**ahead + 1, axis=1)
        inner = fits.at(np.repeat(groups, 2**ahead - 1), caps[:, 1:-1].reshape(-1))
        totals, kinds = (part.reshape(groups.size, -1) for part in inner)
        place = np.zeros(groups.size, np.int64)  # that of `low` in `caps`
        for step in 2 ** np.arange(ahead)[::-1]:
            total, found = (at_column(part, place + step - 1) for part in (totals, kinds))
            fits.note(groups, at_column(caps, place + step), total)
            place, at_low = place + step * (found != kind), np.where(found != kind, total, at_low)
        low, high, halvings = at_column(caps, place), at_column(caps, place + 1), halvings - ahead


def _added(mean: TailMean) -> Floats:
    """Return what the model adds to the sum of the values."""
    return np.where(mean.count > 0, mean.count * (mean.excess - mean.tail.excesses.mean), 0.0)


def _kind(mean: TailMean) -> Floats:
    """Return a number that changes with the threshold, and when the values replace the fit."""
    return np.where(mean.tail.shape > 0, mean.count, 0.0)
