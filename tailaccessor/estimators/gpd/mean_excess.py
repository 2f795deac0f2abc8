"""What one tail contributes to a mean: its mean excess, and how uncertain that is."""

from dataclasses import dataclass, replace

import numpy as np

from tailaccessor.core.arrays import Bools, Floats, Ints
from tailaccessor.core.options import MIN_VALUES, Options
from tailaccessor.core.sample import Moments, Sample
from tailaccessor.core.status import Status
from tailaccessor.estimators.gpd import distribution as law
from tailaccessor.estimators.gpd import intervals as uncertainty
from tailaccessor.estimators.gpd.likelihood import fit_penalized, fit_scale
from tailaccessor.estimators.gpd.model import Tail, fit_tail

_REGULAR_ABOVE = -0.5  # below this shape the likelihood's usual theory fails
_LIGHT_MAX_SHAPE = 0.5  # a light tail is taken to have a variance
_INFLUENCE_MAX_SHAPE = 0.9


@dataclass(frozen=True)
class TailMean:
    """A tail whose ``count`` exceedances are each replaced by threshold + ``excess``.

    ``count`` is 0 in the rows that keep their own values.
    """

    tail: Tail
    wanted: Bools
    count: Ints
    shape: Floats
    scale: Floats
    excess: Floats
    room: Floats | None  # from the threshold up to the cap

    @property
    def sign(self) -> int:
        """+1 for the upper tail, -1 for the lower."""
        return self.tail.sign

    @property
    def replacement(self) -> Floats:
        """The value that stands in for each exceedance."""
        return np.where(self.count > 0, self.sign * (self.tail.threshold + self.excess), 0.0)

    @property
    def moments(self) -> Moments:
        """Those of the replaced exceedances."""
        return Moments.of_copies(self.count, self.replacement)

    def finite(self) -> "TailMean":
        """The same, with the observed mean excess wherever the fitted one is infinite."""
        excess = np.where(np.isinf(self.excess), _observed_excess(self.tail), self.excess)
        return replace(self, excess=excess)

    def gradient(self, max_shape: float = np.inf) -> tuple[Floats, Floats]:
        """Of the mean excess, in the shape and the log scale; 0 for a tail that is not modelled."""
        if self.room is None:
            by_shape, by_scale = self.excess / (1 - np.minimum(self.shape, max_shape)), self.excess
        else:
            by_shape, by_scale = law.gradient(
                lambda shape, scale: law.mean_excess(shape, scale, self.room),
                self.shape,
                self.scale,
            )
        return np.where(self.count > 0, by_shape, 0.0), np.where(self.count > 0, by_scale, 0.0)

    def excess_variance(self) -> Floats:
        """The delta method's variance of the mean excess."""
        variance = uncertainty.variance(self.tail, self.shape, *self.gradient())
        return np.where(self.count > 0, variance, 0.0)

    def pull(self, rows: Ints, excess: Floats) -> Floats:
        """How an exceedance of the chosen rows moves the mean through the fit."""
        by_shape, by_scale = (part[rows, None] for part in self.gradient(_INFLUENCE_MAX_SHAPE))
        shape = self.shape[rows, None]
        shape = shape if self.room is not None else np.minimum(shape, _INFLUENCE_MAX_SHAPE)
        on_shape, on_scale = uncertainty.pulls(self.tail, shape, excess / self.scale[rows, None])
        return by_shape * on_shape + by_scale * on_scale

    def excess_errors(self, z: Floats) -> tuple[Floats, Floats]:
        """How far below and above the estimate the mean excess may lie."""
        down, up = np.zeros((2, len(z)))
        tail, rows = self.tail, np.flatnonzero(self.count > 0)
        if not rows.size:
            return down, up
        room = None if self.room is None else self.room[rows, None]
        light = tail.status == Status.LIGHT
        low, high = uncertainty.limits(
            tail,
            rows,
            z[rows],
            lambda shape, scale: law.mean_excess(shape, scale, room),
            inverse=(lambda shape, scale: (1 - shape) / scale) if room is None else None,
            max_shape=np.where(light[rows], _LIGHT_MAX_SHAPE, np.inf),
        )
        down[rows], up[rows] = (
            np.fmax(gap, 0.0) for gap in (self.excess[rows] - low, high - self.excess[rows])
        )

        # A tail that was heavy lower down, and is light only in its last few values, has most
        # often just not shown its large values yet. Allow for the heaviest tail with a variance.
        rows = np.flatnonzero(
            light & (tail.first_shape > 0) & (self.count > 0) & (self.count < MIN_VALUES)
        )
        if rows.size and tail.shared is None:
            excesses, fit = tail.fit_of(rows)
            scale = fit_scale(excesses, _LIGHT_MAX_SHAPE, fit.scale).scale * excesses.unit
            scale *= np.exp(z[rows] * np.sqrt((1 + 2 * _LIGHT_MAX_SHAPE) / excesses.observed))
            shape = np.full(rows.size, _LIGHT_MAX_SHAPE)
            high = law.mean_excess(shape, scale, None if self.room is None else self.room[rows])
            up[rows] = np.maximum(up[rows], high - self.excess[rows])
        return down, up


def model_tail(sample: Sample, options: Options, sign: int, wanted: Bools) -> TailMean:
    """Fit one tail and estimate its mean excess by ``options.method``."""
    capped = options.cap is not None and sign > 0
    # With a cap or a fixed shape the mean excess has no pole to keep away from.
    penalized = options.method == "penalized" and options.xi is None and not capped
    tail = fit_tail(sample, options, sign, wanted, seek_finite_mean=penalized)
    room = options.cap - tail.threshold if options.cap is not None and capped else None
    shape, scale = tail.shape.copy(), tail.scale
    modelled = ~tail.bounded & (shape > _REGULAR_ABOVE)
    rows = np.flatnonzero(modelled & (shape > 0))
    if penalized and rows.size:
        excesses, fit = tail.fit_of(rows)
        # One Newton step of the penalty, in a form that stays sound past the pole.
        shrink = 1 / (1 + 4 / (excesses.count * np.maximum(1 - fit.shape, 0.15)))
        shape[rows], scale[rows] = fit_penalized(excesses, fit.position * shrink)
        scale[rows] *= excesses.unit
    excess = np.where(tail.shape > 0, law.mean_excess(shape, scale, room), _observed_excess(tail))
    part = TailMean(tail, wanted, tail.count * modelled, shape, scale, excess, room)
    return part.finite() if options.method == "penalized" else part


def _observed_excess(tail: Tail) -> Floats:
    total: Floats = np.einsum("ij->i", tail.excesses.y)
    return total * tail.excesses.unit / np.maximum(tail.count, 1)
