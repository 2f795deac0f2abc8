"""Working values for the means of sparse groups, which have few values that are not 0.

A tariff has many cells with no claim, or with one. The logarithm of such a mean is far too low on
average, and its body says nothing. So these groups enter the model as in a GLM with a logarithmic
link, by penalized quasi-likelihood (Breslow and Clayton 1993). Around the current estimate mu, the
sample mean x gives

    the working value  log(mu) + x/mu - 1,    with the variance  phi/k.

The group is expected to have k values that are not 0. The dispersion phi is pooled from the variances
within the sparse groups. A cap on each sum bounds the influence of large values. This is for values of
one sign. See "Several keys" in docs/methods.md.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from tailaccessor.estimators.gpd import outliers
from tailaccessor.estimators.smoothing.group_stats import GroupStats, Scale
from tailaccessor.estimators.smoothing.neighbours import Prediction
from tailaccessor.estimators.smoothing.terms import Term
from tailaccessor.numerics.arrays import Bools, Floats, Ints

# A group is sparse with fewer values than this that are not 0. Its body then winsorizes two of them
# at most. It was chosen on the first set of scenes in docs/measured/several_keys.md.
FEWEST_NONZERO = 15
# A group's sum is capped at its observed and its expected number of usual values, plus this many.
# It is a modelling choice, measured on the tariffs of the same page.
_MOST_SURPLUS = 10.0
# A level's own values get half of the weight in its usual size when it has so many.
_HALF_CREDIBLE = 5.0


class SparseGroups:
    """The ``chosen`` groups. Arrays have an entry for every group, and are on the model's scale."""

    def __init__(
        self, stats: GroupStats, n: Ints, scale: Scale, terms: Sequence[Term], offset: float
    ) -> None:
        """A mean usually lies ``offset`` above its body, and what is returned is a body."""
        self.chosen: Bools = (stats.nonzero < FEWEST_NONZERO) & (n > 0)
        self._n, self._scale, self._offset = n, scale, offset
        self._count, self._mean, self._units = (
            np.where(n > 0, one, 0.0)
            for one in (stats.nonzero, stats.sample_statistic, stats.units)
        )
        self._sign, self._share = np.sign(self._mean.sum()), self._count.sum() / n.sum()
        self._size = _usual_size(np.abs(self._mean) * self._units, self._count, terms)
        self._own_variance = (stats.sample_se / stats.sample_statistic) ** 2

    def direct(self, prediction: Prediction | None = None) -> tuple[Floats, Floats]:
        """Return the logarithm of each group's own mean, and its variance near the ``prediction``.

        The observed and the expected sum each get a continuity correction of a half if there are
        zeros. Below the expected sum, k gives way to the logarithmic mean of the two, with which a
        normal likelihood has the Poisson's score. Above it, the variance is at least the group's
        own, so that one large value is not taken for a jump.
        """
        if prediction is None:
            mean = self._sign * self._size * self._count.sum() / self._units.sum()
        else:
            mean = self._scale.back(prediction.mean + self._offset)
        expected, total, _, dispersion = self._sums(mean)
        half = (1 - self._share * (self._count > 0)) / 2
        ratio = (total + half) / (expected + half)
        fewer = scipy.special.exprel(np.log(np.minimum(ratio, 1.0))) ** (1 - self._share)
        variance = dispersion / ((expected + half) * fewer)
        variance = np.fmax(variance, np.where(ratio > 1, self._own_variance, 0.0))
        return self._scale.to(mean * ratio) - self._offset, variance

    def working(self, prediction: Prediction) -> tuple[Floats, Floats]:
        """Return the working values and their variances, around the posterior means."""
        own, noise = self.direct(prediction)
        weight = prediction.variance / (prediction.variance + noise)
        centre = prediction.mean + np.where(self._n > 0, weight * (own - prediction.mean), 0.0)
        expected, _, capped, dispersion = self._sums(self._scale.back(centre + self._offset))
        return centre + self._sign * (capped / expected - 1), dispersion / expected

    def _sums(self, mean: Floats) -> tuple[Floats, Floats, Floats, float]:
        """Return k, the sum, the capped sum and phi, for groups whose true mean is ``mean``.

        Sums are counted in values of the usual size, so that they are k on average. Where nearly
        all values are 0, k follows the expected sum, and so any exposure. Where none is, it follows
        n. In between it is the geometric average of the two.
        """
        of_sum = np.abs(mean) * self._units / self._size
        expected: Floats = self._n**self._share * of_sum ** (1 - self._share)
        expected = np.minimum(expected * self._count.sum() / expected.sum(), self._n)
        total = np.where(self.chosen, self._mean / mean * expected, 0.0)
        capped = np.minimum(total, self._count + expected + _MOST_SURPLUS)
        # All sparse groups share what the cap takes, so that they are not too low beside the
        # others. An outlier's excess is not shared.
        largest = -np.sort(-total)[None, : outliers.DEPTH + 1]
        inlier = outliers.largest_inlier(largest, outliers.DEPTH)[0]
        capped *= 1 + np.nan_to_num(np.minimum(total - capped, inlier).sum() / capped.sum())
        # One more value with an exponential's variance keeps phi above 0, even for constant groups.
        several = self.chosen & (self._n > 1)
        squares = np.nansum((self._own_variance * capped**2)[several])
        return expected, total, capped, float((squares + 1) / (expected[several].sum() + 1))


def _usual_size(total: Floats, count: Floats, terms: Sequence[Term]) -> Floats:
    """Return the geometric mean of the values that are not 0, as the main effects predict it."""
    logs, some = np.log(np.where(count > 0, total / count, 1.0)), (count > 0) * 1.0
    fitted = np.full(len(count), np.average(logs, weights=some))
    for term in terms:
        if len(term.keys) == 1:
            sums, counts = (np.bincount(term.effect, one * some) for one in (logs - fitted, 1.0))
            fitted += (sums / (counts + _HALF_CREDIBLE))[term.effect]
    return np.exp(fitted)
