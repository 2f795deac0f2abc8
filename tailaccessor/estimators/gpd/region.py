"""The boundary of a confidence region for the shape and scale, and a function's extremes on it.

The extremes are the function's confidence limits. They are refined by a parabola through the best
point and its neighbours. See ``likelihood_region`` and ``posterior`` for the regions.
"""

from dataclasses import dataclass

import numpy as np

from tailaccessor.numerics.arrays import Bools, Floats, Ints, at_column
from tailaccessor.numerics.solvers import parabola_peak


@dataclass(frozen=True)
class Region:
    """Points round each group's region, in order. ``scale`` is in the data's units."""

    shape: Floats
    scale: Floats
    smooth: Bools  # false where a bound on the shape, not the data, made the edge

    def joined(self, groups: Ints, other: "Region") -> "Region":
        """Append the points of ``other`` to those of the chosen groups, and NaN to the rest."""
        more = np.full((2, len(self.shape), other.shape.shape[1]), np.nan)
        more[:, groups] = other.shape, other.scale
        shape, scale = np.concatenate([[self.shape, self.scale], more], axis=2)
        return Region(shape, scale, self.smooth)

    def extremes(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the least and greatest of a function, given its ``values`` at the points."""
        values = np.where(np.isnan(self.shape), np.nan, values)  # padding is no point
        return -self._peak(-values), self._peak(values)

    def _peak(self, values: Floats) -> Floats:
        values, joined = np.split(values, [self.smooth.shape[1]], axis=1)
        best = np.where(np.isnan(values), -np.inf, values).argmax(axis=1)
        around = [(best + shift) % values.shape[1] for shift in (-1, 0, 1)]
        before, peak, after = (at_column(values, column) for column in around)
        smooth = self.smooth[np.arange(len(best)), around].all(axis=0)
        _, gain = parabola_peak(-1.0, 1.0, before - peak, after - peak)
        peak = np.where(smooth & np.isfinite(gain), peak + gain, peak)
        return np.fmax(peak, np.fmax.reduce(joined, axis=1, initial=np.nan))
