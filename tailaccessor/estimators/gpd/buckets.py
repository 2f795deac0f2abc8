"""The likelihood of the GPD for interval-censored excesses.

With n_j excesses between a_j and b_j, and S the GPD's survival function,

    loglik = sum of n_j log(S(a_j) - S(b_j)).

A point is (log scale, shape). See docs/methods/histograms.md.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from tailaccessor.estimators.gpd import distribution, goodness_of_fit
from tailaccessor.estimators.gpd.distribution import Hazard
from tailaccessor.estimators.profiling import Fitted
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.numerics.newton import Local

LOG_SCALE, SHAPE = 0, 1
# The shape stays above -1, where the likelihood has no peak, and below 10, which no real tail has.
_BOUNDS = np.array([-np.inf, -0.95]), np.array([np.inf, 10.0])
# Up to so many buckets, Anderson and Darling's test has little power and the deviance is tested
# too.
_FEW = 8
_MOST_LOSS = 4.0  # a fit that ends in the last bucket has no information to compare
_NARROWEST = 1e-6  # of its distance; a narrower bucket's probability would be lost in rounding


@dataclass(frozen=True)
class BucketLikelihood:
    """``amounts`` of excesses lie from ``near`` to ``far``. All are (group, bucket), in ``unit``.

    The buckets descend.
    """

    near: Floats
    far: Floats
    amounts: Floats
    unit: Floats

    @classmethod
    def of(cls, near: Floats, far: Floats, amounts: Floats) -> "BucketLikelihood":
        """Build it from distances in the data's units. Empty buckets may have any edges."""
        near, far = np.where(amounts > 0, near, 0.0), np.where(amounts > 0, far, 0.0)
        middle = np.where(far < np.inf, (near + far) / 2, near)
        logs = np.log(np.where(middle > 0, middle, 1.0))
        unit = np.exp((amounts * logs).sum(axis=1) / amounts.sum(axis=1))
        near, far = near / unit[:, None], far / unit[:, None]
        return cls(near, np.maximum(far, near + _NARROWEST * (1 + near)), amounts, unit)

    def _survival(self, edge: Floats, point: Floats) -> Floats:
        """Return S at ``edge``, its two first derivatives and its three second ones, stacked."""
        w = edge * np.exp(-point[:, :1])
        h = Hazard.at(point[:, 1:], w)
        by_scale = -w * h.by_reduced
        parts = np.exp(-h.value) * np.array(
            [
                np.ones(w.shape),
                -by_scale,
                -h.by_shape,
                by_scale**2 + by_scale - w * w * h.by_reduced_twice,
                by_scale * h.by_shape + w * h.by_both,
                h.by_shape**2 - h.by_shape_twice,
            ]
        )
        return np.where(h.value < np.inf, parts, 0.0)  # nothing lies past the end

    def _terms(self, groups: Ints, point: Floats) -> Floats:
        """Return each bucket's term of the log-likelihood and its derivatives, stacked."""
        p, *slopes = self._survival(self.near[groups], point) - self._survival(
            self.far[groups], point
        )
        a, b, aa, ab, bb = np.array(slopes) / p
        terms = np.array([np.log(p), a, b, aa - a * a, ab - a * b, bb - b * b])
        amounts = self.amounts[groups]
        return np.where(amounts > 0, amounts * terms, 0.0)

    def __call__(self, groups: Ints, point: Floats) -> Local:
        """Return the log-likelihood."""
        value, a, b, aa, ab, bb = self._terms(groups, point).sum(axis=2)
        return Local(value, np.column_stack([a, b]), np.array([[aa, ab], [ab, bb]]).T)

    def scores(self, groups: Ints, point: Floats) -> Floats:
        """Return each bucket's part of the gradient."""
        return self._terms(groups, point)[1:3].transpose(1, 0, 2)

    def fit(self, shape: float | None = None) -> Fitted:
        """Maximum likelihood, perhaps with a given shape."""
        low, high = (end if shape is None else np.array([end[0], shape]) for end in _BOUNDS)
        start = np.column_stack([0 * self.unit, 0 * self.unit + 0.3])
        if shape is not None and shape < 0:  # a bounded tail must reach the last bucket
            start[:, LOG_SCALE] = np.log(1 - 2 * shape * self.near.max(axis=1))
        return Fitted.of(self, start, low, high)

    def pvalue(self, fitted: Fitted) -> Floats:
        """Return the p-value of Anderson and Darling's test, with the buckets filled by the fit.

        That has little power on a few buckets, where the likelihood ratio test takes over.
        """
        near, far = (self._survival(edge, fitted.point)[0] for edge in (self.near, self.far))
        total = self.amounts.sum(axis=1)
        density = np.where(self.amounts > 0, self.amounts / total[:, None] / (near - far), 0.0)
        # The data's survival function is a broken line in the fitted one, which bends at the edges.
        ends = np.zeros((len(near), 2))
        points = np.hstack([far, near, ends + np.array([0, 1])])
        order = np.argsort(points, axis=1)
        points = np.take_along_axis(points, order, axis=1)
        bends = np.take_along_axis(np.hstack([density, -density, ends]), order, axis=1)
        steps, middle = np.diff(points), (points[:, 1:] + points[:, :-1]) / 2
        rises = (np.cumsum(bends, axis=1)[:, :-1] - 1) * steps
        squares = (np.cumsum(rises, axis=1) - rises / 2) ** 2 + rises**2 / 12
        statistic = total * np.where(steps > 0, squares * steps / (middle * (1 - middle)), 0).sum(
            axis=1
        )
        smooth = goodness_of_fit.pvalue_of(statistic, fitted.point[:, SHAPE])

        cells = (self.amounts > 0).sum(axis=1)
        overlap = ((self.far[:, 1:] > self.near[:, :-1]) & (self.amounts[:, 1:] > 0)).any(axis=1)
        deviance = 2 * scipy.special.xlogy(self.amounts, density).sum(axis=1)
        df = cells - 3 + (self.far < np.inf).all(axis=1)  # the empty rest is a cell too
        few = (cells <= _FEW) & (df > 0) & ~overlap
        return np.where(few, np.fmin(scipy.special.chdtrc(df, deviance), smooth), smooth)

    def loss(self, fitted: Fitted) -> Floats:
        """Return a bound on the factor by which bucketing raises the variances of the fit.

        The information that is lost is the variance of the scores within the buckets.
        """
        scale, shape = np.exp(fitted.point[:, :1]), fitted.point[:, 1:]
        shape = np.where(np.abs(shape) < 1e-3, 1e-3, shape)
        near, far = (
            np.array(distribution.scores(shape, edge / scale))[::-1]
            for edge in (self.near, self.far)
        )
        change = np.where(np.isfinite(far - near), far - near, 0.0)
        lost = np.einsum("aij,bij,ij->iab", change, change, self.amounts) / 12
        loss: Floats = 1 + np.einsum("iab,iab->i", lost, fitted.covariance)
        return np.minimum(loss, _MOST_LOSS)
