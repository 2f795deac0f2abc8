"""The mean excess of a fitted tail, which is its part in a mean, and the error of that.

It is E(Y) = scale / (1 - shape), or E min(Y, cap - threshold) under a cap. By default the fit
maximises loglik + 2 log(1 - shape), which keeps it away from the pole at shape 1. See
docs/methods/mean.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from tailaccessor.core.options import MIN_VALUES, Options
from tailaccessor.core.status import Status
from tailaccessor.estimators.gpd import distribution, intervals
from tailaccessor.estimators.gpd.likelihood import fit_penalized, fit_scale
from tailaccessor.estimators.gpd.likelihood_region import likelihood_region
from tailaccessor.estimators.gpd.model import Tail, fit_tail
from tailaccessor.estimators.gpd.region import Region
from tailaccessor.numerics.arrays import Bools, Floats, Ints
from tailaccessor.samples.sample import Sample

# A light tail is taken to have a variance, which a GPD has below this shape.
_LIGHT_MAX_SHAPE = 0.5
INFLUENCE_MAX_SHAPE = 0.9  # nearer the pole, the error of the shape would drown all else


@dataclass(frozen=True)
class TailMean:
    """A tail whose ``count`` exceedances are each replaced by threshold + ``excess``.

    ``count`` is 0 in the groups that keep their own values.
    """

    tail: Tail
    wanted: Bools
    count: Ints
    shape: Floats
    scale: Floats
    excess: Floats
    limit: Floats | None  # from the threshold up to the cap

    @property
    def sign(self) -> int:
        """+1 for the upper tail, -1 for the lower."""
        return self.tail.sign

    @property
    def replacement(self) -> Floats:
        """The value that stands in for each exceedance."""
        return np.where(self.count > 0, self.sign * (self.tail.threshold + self.excess), 0.0)

    @property
    def share(self) -> Floats:
        """The part of the distribution that is replaced."""
        return self.tail.share * (self.count > 0)

    def finite(self) -> "TailMean":
        """Put the observed mean excess wherever the fitted one is infinite."""
        excess = np.where(np.isinf(self.excess), self.tail.excesses.mean, self.excess)
        return replace(self, excess=excess)

    def gradient(self, max_shape: float = np.inf) -> tuple[Floats, Floats]:
        """Return the mean excess's derivatives in shape and log scale, or 0 if not modelled."""
        if self.limit is None:
            by_shape, by_scale = self.excess / (1 - np.minimum(self.shape, max_shape)), self.excess
        else:
            limited = partial(distribution.mean_excess, limit=self.limit)
            by_shape, by_scale = distribution.gradient(limited, self.shape, self.scale)
        return np.where(self.count > 0, by_shape, 0.0), np.where(self.count > 0, by_scale, 0.0)

    def excess_variance(self, max_shape: float = np.inf) -> Floats:
        """Return the delta method's variance of the mean excess."""
        variance = intervals.variance(self.tail, self.shape, *self.gradient(max_shape))
        return np.where(self.count > 0, variance, 0.0)

    def influence(self, groups: Ints, excess: Floats) -> Floats:
        """Return how an exceedance of the chosen groups moves the mean through the fit."""
        by_shape, by_scale = (part[groups, None] for part in self.gradient(INFLUENCE_MAX_SHAPE))
        shape = self.shape[groups, None]
        shape = shape if self.limit is not None else np.minimum(shape, INFLUENCE_MAX_SHAPE)
        on_shape, on_scale = intervals.influence_on_fit(
            self.tail, shape, excess / self.scale[groups, None]
        )
        return by_shape * on_shape + by_scale * on_scale

    def _errors(
        self, interval: intervals.TailInterval, groups: Ints, z: float, design_effect: Floats
    ) -> tuple[Floats, Floats]:
        """Return how far below and above its estimate the mean excess may lie, or else 0."""
        down, up = np.zeros((2, len(design_effect)))
        if not groups.size:
            return down, up
        limit = None if self.limit is None else self.limit[groups, None]
        low, high = intervals.limits(
            interval,
            self.tail,
            groups,
            z,
            design_effect[groups],
            lambda shape, scale: distribution.mean_excess(shape, scale, limit),
            inverse=(lambda shape, scale: (1 - shape) / scale) if limit is None else None,
        )
        down[groups], up[groups] = (
            np.fmax(gap, 0.0) for gap in (self.excess[groups] - low, high - self.excess[groups])
        )
        return down, up

    def posterior_errors(self, z: float, design_effect: Floats) -> tuple[Floats, Floats]:
        """Return the distances to the posterior limits of the mean excess.

        Light tails get them too, since they have often just not shown their large values yet.
        """
        return self._errors(
            intervals.POSTERIOR, np.flatnonzero(~self.tail.bounded), z, design_effect
        )

    def profile_errors(self, z: float, design_effect: Floats) -> tuple[Floats, Floats]:
        """Return the distances to the profile likelihood limits of the replaced tails."""
        tail = self.tail
        light = tail.status == Status.LIGHT

        def region(tail: Tail, groups: Ints, z: float, design_effect: Floats) -> Region:
            max_shape = np.where(light[groups], _LIGHT_MAX_SHAPE, np.inf)
            return likelihood_region(*tail.fit_of(groups), z**2 * design_effect / 2, max_shape)

        replaced = np.flatnonzero(self.count > 0)
        down, up = self._errors(intervals.TailInterval(region), replaced, z, design_effect)

        # A tail that was heavy lower down, and is light only in its last few values, has most
        # often just not shown its large values yet. Allow for the heaviest tail with a variance.
        groups = np.flatnonzero(
            light & (tail.first_shape > 0) & (self.count > 0) & (self.count < MIN_VALUES)
        )
        if groups.size and tail.shared is None:
            excesses, fit = tail.fit_of(groups)
            scale = fit_scale(excesses, _LIGHT_MAX_SHAPE, fit.scale).scale * excesses.unit
            scale *= np.exp(
                z * np.sqrt(design_effect[groups] * (1 + 2 * _LIGHT_MAX_SHAPE) / excesses.observed)
            )
            shape = np.full(groups.size, _LIGHT_MAX_SHAPE)
            high = distribution.mean_excess(
                shape, scale, None if self.limit is None else self.limit[groups]
            )
            up[groups] = np.maximum(up[groups], high - self.excess[groups])
        return down, up


# Fits the tail of ``sign * X`` in the wanted groups, and estimates its mean excess.
TailModel: TypeAlias = Callable[[Sample, Options, int, Bools], TailMean]


def maximum_likelihood(sample: Sample, options: Options, sign: int, wanted: Bools) -> TailMean:
    """Return the mean excess of the plain fit, which is infinite from a shape of 1."""
    tail = fit_tail(sample, options, sign, wanted)
    return tail_mean(tail, options.cap_of(sign), wanted, tail.shape, tail.scale)


def penalized(sample: Sample, options: Options, sign: int, wanted: Bools) -> TailMean:
    """Return the mean excess of a fit that is kept off the pole at shape 1."""
    if options.cap_of(sign) is not None:  # there is no pole
        return maximum_likelihood(sample, options, sign, wanted)
    shared = options.shared_shape(sign)
    if shared is not None:
        tail = fit_tail(sample, options, sign, wanted)
        shape = np.where(tail.shape < 1, np.minimum(tail.shape, shared.for_means), tail.shape)
        return tail_mean(tail, options.cap_of(sign), wanted, shape, tail.scale).finite()
    tail = fit_tail(sample, options, sign, wanted, seek_finite_mean=True)
    shape, scale = tail.shape.copy(), tail.scale
    groups = np.flatnonzero(~tail.bounded & (shape > 0))
    if groups.size:
        shape[groups], scale[groups] = fit_penalized(*tail.fit_of(groups))
        scale[groups] *= tail.excesses.unit[groups]
    return tail_mean(tail, options.cap_of(sign), wanted, shape, scale).finite()


def tail_mean(
    tail: Tail, cap: float | None, wanted: Bools, shape: Floats, scale: Floats
) -> TailMean:
    """Return the mean excess at this shape and scale."""
    limit = None if cap is None else cap - tail.threshold
    # A light tail keeps its own mean, unless some of its values were not seen in full.
    unseen = tail.excesses.cut_short(limit).any(axis=1)
    modelled = ~tail.bounded & ((tail.shape > distribution.LEAST_REGULAR) | unseen)
    fitted = distribution.mean_excess(shape, scale, limit)
    excess = np.where((tail.shape > 0) | unseen, fitted, tail.excesses.mean)
    return TailMean(tail, wanted, tail.count * modelled, shape, scale, excess, limit)
