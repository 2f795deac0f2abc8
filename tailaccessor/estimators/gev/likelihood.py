"""The likelihood of the GEV, whose location may be a straight line in a covariate.

P(X <= x) = exp(-exp(-h)), where h = log(1 + shape w)/shape and w = (x - location)/scale. The
parameters are 1/scale, location/scale, perhaps slope/scale, and the shape. w is linear in the first
ones, which keeps the log-likelihood nearly concave. See docs/methods/maxima.md.
"""

from dataclasses import dataclass

import numpy as np

from tailaccessor.estimators.gpd.distribution import Hazard
from tailaccessor.estimators.profiling import Terms
from tailaccessor.numerics.arrays import Bools, Floats, Ints
from tailaccessor.numerics.newton import Local

PRECISION, LOCATION, SLOPE, SHAPE = 0, 1, 2, -1


@dataclass(frozen=True)
class GevLikelihood:
    """``design`` holds x, -1 and perhaps minus the covariate, as (group, coefficient, place)."""

    design: Floats
    present: Bools

    @classmethod
    def of(cls, values: Floats, covariate: Floats | None = None) -> "GevLikelihood":
        """Build the likelihood of (group, place) values, in which NaN marks the missing ones."""
        present = ~np.isnan(values)
        columns = [values, -np.ones(values.shape), *([] if covariate is None else [-covariate])]
        return cls(np.where(present[:, None, :], np.stack(columns, axis=1), 0.0), present)

    def hazard(self, groups: Ints, point: Floats) -> Hazard:
        """Return each value's h, which has Gumbel's standard distribution under the model."""
        return Hazard.at(point[:, -1:], np.einsum("ij,ijk->ik", point[:, :-1], self.design[groups]))

    def _terms(self, groups: Ints, point: Floats) -> Terms:
        """Return each value's term -(1 + shape) h - exp(-h), and 0 where there is no value."""
        h, power = self.hazard(groups, point), 1 + point[:, -1:]
        rate = np.exp(-h.value) * self.present[groups]
        by_h, moved = rate - power, rate * h.by_shape
        return Terms(
            -power * h.value - rate,
            by_h * h.by_reduced,
            by_h * h.by_reduced_twice - rate * h.by_reduced**2,
            by_h * h.by_shape - h.value,
            by_h * h.by_both - (moved + 1) * h.by_reduced,
            by_h * h.by_shape_twice - (moved + 2) * h.by_shape,
        )

    def __call__(self, groups: Ints, point: Floats) -> Local:
        """Return the sum of those terms, and n log(1/scale)."""
        value, gradient, hessian = self._terms(groups, point).summed(self.design[groups])
        n, precision = self.present[groups].sum(axis=1), point[:, PRECISION]
        gradient[:, PRECISION] += n / precision
        hessian[:, PRECISION, PRECISION] -= n / precision**2
        return Local(value + n * np.log(precision), gradient, hessian)

    def scores(self, groups: Ints, point: Floats) -> Floats:
        """Return each value's part of the gradient."""
        scores = self._terms(groups, point).scores(self.design[groups])
        scores[:, PRECISION] += 1 / point[:, :1]
        return np.where(self.present[groups, None, :], scores, np.nan)
