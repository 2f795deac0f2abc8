"""Means that also learn their level, and the weight of their tail, from the other groups.

On a logarithmic scale, a mean is its *body*, the mean with the largest fifth of the values capped,
plus the *weight* of its tail. The body is precise, and so keeps real jumps. The weight is vague,
and is mostly borrowed. Each is predicted from the other groups, and then meets the group's own.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np
import scipy

from tailaccessor.core import pace
from tailaccessor.core.arrays import Bools, Floats, Ints
from tailaccessor.core.results import ABSENT, Limits, Result
from tailaccessor.estimators.learning.neighbours import Chain, Mixture, Places, Prediction, predict

FEWEST_GROUPS = 5
# A borrowed tail is already drawn towards the others. This much of the sample mean undoes that.
_OF_SAMPLE_MEAN = 0.25
# The priors are Student's t, so that a group that truly differs keeps its own value. A weight is
# often far off by chance, and so is believed less readily.
_BODY_FREEDOM = 3
_WEIGHT_FREEDOM = 10
_UNSEEN = 0.25  # of a weight's noise: what the groups' rarest values may hide from all of them
_ROOM = 1.0  # prior deviations by which a weight may pass both its own value and its prediction
_LIMIT_FREEDOM = 10  # of the limits, since the variances are estimates themselves
_OUT_OF_REACH = 1e15  # a group this many times off the usual mean holds a code, and is left alone
_ROUNDING = 1e-9  # a relative error below this is taken as none
_MOST_LOST = 0.9  # of a mean by the common error, since the scale cannot reach 0
_LEAST_OF_WEIGHT = 0.1  # the share of a mean's variance that its body never explains
_BELIEVED = 3.0  # a logarithm of a variance that is this far from the usual one is half kept
_KEPT_OF_BODY = 0.25  # of any distance, since a body's variance is well measured


@dataclass(frozen=True, kw_only=True)
class Evidence(Result):
    """The few numbers that smoothing reads of a group, in the data's units.

    A group that is too short for a tail has no errors, and learns without lending.
    """

    units: Floats = ABSENT  # that the group stands for
    nonzero: Floats = ABSENT
    plain: Floats = ABSENT  # the sample mean
    below_zero: Floats = ABSENT  # the mean of max(-X, 0)
    body: Floats = ABSENT
    body_se: Floats = ABSENT
    centre: Floats = ABSENT  # the borrowed mean, before it is made to add up
    centre_se: Floats = ABSENT  # without the error that all groups share
    by_body: Floats = ABSENT  # the regression of the centre's error on the body's
    shared_down: Floats = ABSENT  # that shared error, at the level of the limits
    shared_up: Floats = ABSENT
    unsmoothed: Floats = ABSENT  # an error at that level that other groups cannot lessen
    tamed: Floats = ABSENT  # for alerts: the sample mean, with its few most extreme values capped

    def widened(self, down: Floats, up: Floats) -> Self:
        """It also keeps the further error, since smoothing makes its own limits."""
        kept = np.hypot(np.nan_to_num(self.unsmoothed), np.maximum(down, up))
        return replace(super().widened(down, up), unsmoothed=kept)


EVIDENCE = tuple(one.name for one in fields(Evidence)[len(fields(Result)) :])


class Scale(NamedTuple):
    """arcsinh(x/bend): a logarithm far from 0, and a straight line where means may cross it."""

    bend: Floats | float

    @classmethod
    def of(cls, groups: Evidence) -> "Scale":
        sizes = np.abs(groups.centre[groups.centre != 0])
        sides = groups.below_zero, groups.plain + groups.below_zero
        rarer = min(sides, key=lambda side: (np.median(side), side.max()))
        return cls(
            max(4 * np.median(rarer), min(rarer.max(), np.median(sizes)), 1e-20 * np.median(sizes))
        )

    def to(self, mean: Floats) -> Floats:
        scaled: Floats = np.arcsinh(mean / self.bend)
        return scaled

    def back(self, scaled: Floats) -> Floats:
        mean: Floats = self.bend * np.sinh(scaled)
        return mean

    def unit(self, mean: Floats) -> Floats:
        """What a step of 1 on the scale is, in the data's units."""
        return np.hypot(mean, self.bend)

    def variance(self, mean: Floats, se: Floats, n: Ints) -> Floats:
        """That of a lognormal variable, so that it stays modest for a vague mean."""
        variance = np.log1p((se / self.unit(mean)) ** 2)
        known = variance > _ROUNDING**2
        # Equal values may be so by chance, as if half a value could have been quite different.
        usual = np.median((variance * n)[known]) if known.any() else _ROUNDING**2
        return np.where(known, variance, np.minimum(0.5 / n, usual) / n)


def smooth(
    groups: Evidence, n: Ints, places: Places, ci: float | None
) -> tuple[Ints, Floats, Limits]:
    """The rows that are smoothed, their means and their limits. With too few groups, none are."""
    usable = np.isfinite(groups.estimate + groups.plain + groups.centre + groups.body)
    # A series of nothing but zeros has no level to smooth.
    usable &= np.bincount(places.series, groups.nonzero > 0)[places.series] > 0
    varied = usable & (groups.centre != 0) & (groups.centre_se > 0) & (groups.centre_se < np.inf)
    if varied.any():
        size = np.abs(groups.centre) + groups.below_zero
        size /= np.median(size[varied])
        usable &= (size < _OUT_OF_REACH) & ((size > 1 / _OUT_OF_REACH) | (groups.nonzero == 0))
    if (usable & varied).sum() < FEWEST_GROUPS:
        return np.zeros(0, np.int64), np.zeros(0), Limits(np.zeros(0), np.zeros(0))
    chain, rows = Chain.of(places, usable)
    groups, n = Evidence(**{name: getattr(groups, name)[rows] for name in EVIDENCE}), n[rows]
    scale = Scale.of(groups)
    mean, variance, alone = _posterior(groups, n, scale, chain)

    # One shift makes the groups right on average, but moves none by more than its own error.
    unit = scale.unit(scale.back(mean))
    short = np.average((groups.plain - scale.back(mean)) / unit, weights=n)
    mean += np.clip(_step(short, mean), -alone, alone)
    closed = _adding_up(mean, variance, alone, groups, scale)
    if ci is None:
        return rows, scale.back(closed), Limits(ABSENT, ABSENT)

    score, ends = scipy.special.stdtrit(_LIMIT_FREEDOM, (1 + ci) / 2), []
    for side, shared in ((-1, groups.shared_down), (1, groups.shared_up)):
        share = np.average(np.nan_to_num(shared) / scale.unit(groups.centre), weights=n)
        common = np.minimum(side * _step(side * share, mean), 2 * score * alone)
        end = np.maximum(side * mean, side * closed) + np.hypot(score * np.sqrt(variance), common)
        ends.append(side * scale.back(end))
    lower, upper = ends
    only_zeros = groups.nonzero == 0
    lower[only_zeros], upper[only_zeros] = lower[only_zeros].clip(max=0), upper[only_zeros].clip(0)
    return rows, scale.back(closed), Limits(lower, upper)


def _step(share: float, mean: Floats) -> Floats:
    """On the scale, the step that adds that share of a mean's size. Towards 0 it is longer."""
    outward = np.where(mean < 0, -1, 1)
    step: Floats = outward * np.log1p(np.maximum(outward * share, -_MOST_LOST))
    return step


def _posterior(
    groups: Evidence, n: Ints, scale: Scale, chain: Chain
) -> tuple[Floats, Floats, Floats]:
    """Each group's mean and variance on the scale, and its standard error without the others."""
    lends, some = np.isfinite(groups.centre_se + groups.body_se), groups.nonzero > 0
    # A group of zeros counts as if it had half a value of the usual size, as a Poisson count does.
    half = np.median((groups.plain * n / groups.nonzero)[some]) / n / 2
    body, centre, plain, body_se, centre_se = (
        np.where(some, one, half)
        for one in (groups.body, groups.centre, groups.plain, groups.body_se, groups.centre_se)
    )
    of_body, of_centre = scale.variance(body, body_se, n), scale.variance(centre, centre_se, n)
    by_body = np.nan_to_num(groups.by_body * scale.unit(body) / scale.unit(centre), nan=1.0)
    follows = np.median(by_body[lends])
    of_weight = np.maximum(of_centre - follows**2 * of_body, _LEAST_OF_WEIGHT * of_centre)
    body_noise = _steadied(of_body * n, lends, _KEPT_OF_BODY) / n
    weight_noise = _steadied(of_weight / body_noise, lends, 0.0) * body_noise

    own = scale.to(body)
    level, doubt = _meet(own, body_noise, predict(own, body_noise, lends, chain), _BODY_FREEDOM)

    # What the body's luck added to the mean is taken out of the weight.
    mean = (1 - _OF_SAMPLE_MEAN) * scale.to(centre) + _OF_SAMPLE_MEAN * scale.to(plain)
    weight: Floats = mean - follows * (own - level) - level
    prior = predict(weight, weight_noise + (1 - follows) ** 2 * doubt, lends, chain, level)
    # The error left in the level moves the true mean `rise` times, and that weight `seen` times.
    rise, seen = 1 + prior.slope, 1 + prior.slope - follows
    noise = weight_noise + seen**2 * doubt
    weight, variance = _meet(
        weight, noise, prior, _WEIGHT_FREEDOM, rise**2 * doubt, rise * seen * doubt
    )
    # Where a few values make the body meaningless, taking out its luck could overshoot by far.
    ends, room = (mean - level, prior.mean), _ROOM * np.sqrt(prior.variance)
    weight = np.clip(weight, np.minimum(*ends) - room, np.maximum(*ends) + room)
    variance += _UNSEEN * np.minimum(weight_noise, np.median(weight_noise))
    return level + weight, variance, np.sqrt(weight_noise + follows**2 * body_noise)


def _steadied(variance: Floats, lends: Bools, kept: float) -> Floats:
    """Drawn to the usual one, unless far from it.

    A group that has missed its large values looks both low and precise, and must not be believed.
    """
    usual = np.median(np.log(variance[lends]))
    distance = np.where(lends, np.log(variance) - usual, 0.0)
    believed = distance**4 / (distance**4 + _BELIEVED**4)
    steadied: Floats = np.exp(usual + distance * (kept + (1 - kept) * believed))
    return steadied


def _meet(
    observed: Floats,
    noise: Floats,
    prior: Prediction,
    freedom: float,
    more: Floats | float = 0.0,
    covariance: Floats | float = 0.0,
) -> tuple[Floats, Floats]:
    """The posterior mean and variance of u + d, where ``observed`` is u + e.

    u has Student's t with the prior's moments. d and e are normal, with the variances ``more`` and
    ``noise``, and that ``covariance``.
    """
    mixture, surprise = Mixture(), observed - prior.mean
    # A t is a mixture of normals, whose variances must reach the largest surprise.
    widest = np.log(np.max((surprise**2 + noise) / prior.variance, initial=1.0)) + 6
    for stretch in np.exp(np.arange(-2.5, widest, 0.75)):
        pace.check()
        spread = prior.variance * stretch * (1 - 2 / freedom)
        total = spread + noise
        log_prior = -freedom / 2 * (np.log(stretch) + 1 / stretch)
        mixture.add(
            log_prior - (np.log(total) + surprise**2 / total) / 2,
            observed - (noise - covariance) / total * surprise,
            (spread * (noise + more - 2 * covariance) + more * noise - covariance**2) / total,
        )
    return mixture.mean, mixture.variance


def _adding_up(
    mean: Floats, variance: Floats, alone: Floats, groups: Evidence, scale: Scale
) -> Floats:
    """The nearest means that add up to the data's sum.

    What is lacking goes where the sum is least sure, so that the luck of a group with large values
    does not pass to the others. No group ends far from both its estimate and its sample mean.
    """
    share, plain = groups.units / groups.units.sum(), scale.to(groups.plain)
    pull, total = share * scale.unit(scale.back(mean)) * variance, share @ groups.plain
    least, most = np.minimum(mean, plain), np.maximum(mean, plain)
    least = np.maximum(least - alone, np.where(least >= 0, 0, -np.inf))
    most = np.minimum(most + alone, np.where(most <= 0, 0, np.inf))
    pull /= pull.max()

    def moved(log_step: float) -> Floats:
        """The pulls differ by many orders of magnitude, and so must the steps."""
        means: Floats = np.clip(mean + np.sinh(log_step) * pull, least, most)
        return means

    def surplus(log_step: float) -> float:
        return float(share @ scale.back(moved(log_step)) - total)

    return moved(scipy.optimize.brentq(surplus, -300, 300, xtol=1e-15, maxiter=500))
