"""Working values for the means of sparse groups, which have few values that are not 0.

A tariff has many cells with no claim, or with one. The logarithm of such a mean is far too low on
average, and its body says nothing. So these groups enter the model as in one step of a GLM with a
logarithmic link (Breslow and Clayton 1993). Around a pilot estimate mu, the sample mean x gives

    the working value  log(mu) + x/mu - 1,    with the variance  phi/k.

The group is expected to have k values that are not 0, and phi is the dispersion. The pilot is a
frequency times a severity, each with credibility weights for the keys' levels. No single value can
move it far, and a cap on each group's sum bounds its influence on the working value. All this is
for values of one sign, and no group is chosen if most are far from the pilot. See
docs/methods/several_keys.md.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from tailaccessor.core.options import MIN_VALUES_TO_BORROW
from tailaccessor.estimators.gpd import outliers
from tailaccessor.estimators.smoothing.group_stats import GroupStats, Scale
from tailaccessor.estimators.smoothing.terms import Term
from tailaccessor.numerics.arrays import Bools, Floats, Ints

# A group is sparse if it has fewer values other than 0 than a borrowed tail needs.
FEWEST_NONZERO = MIN_VALUES_TO_BORROW
# The next four are modelling choices, measured on the tariffs of docs/measured/several_keys.md.
# A group's sum is capped at its observed and its expected number of average values, plus this many.
_MOST_SURPLUS = 10.0
# The pilot passes through the terms so often.
_PASSES = 5
# In the pilot, a group's severity counts as at most this far off on a log scale, a factor of 7.
_MOST_RESIDUAL = 2.0
# However large a value is, it puts its group at most so many standard errors above the prediction.
_MOST_FROM_ONE_VALUE = 2.0
# Past this variance of the true log severities around the pilot, working values lost to the groups'
# own logarithms. See the cells that no key explains in docs/measured/several_keys.md.
_MOST_SCATTER = 0.6
# The relative standard error of a squared MAD, times the root of the count, for normal data.
_ERROR_OF_SQUARED_MAD = 2.33
# No effect has so many values, so one that would need them for half of the weight gets none.
_NO_EFFECT = 1e12


class SparseGroups:
    """The ``chosen`` groups. Arrays have an entry for every group, and results are on the scale."""

    def __init__(
        self, stats: GroupStats, n: Ints, scale: Scale, terms: Sequence[Term], offset: float
    ) -> None:
        """A mean lies ``offset`` above its body on average, and the results are bodies."""
        self.chosen: Bools = (stats.nonzero < FEWEST_NONZERO) & (n > 0)
        self._scale, self._offset = scale, offset
        given = stats.nonzero, stats.sample_statistic, stats.units
        self._count, self._mean, units = (np.where(n > 0, one, 0.0) for one in given)
        self._sign, self._share = np.sign(self._mean.sum()), self._count.sum() / n.sum()
        self._own_variance = (stats.sample_se / stats.sample_statistic) ** 2

        # Where nearly all values are 0, weights are exposures, which the count follows. Where none
        # is, it follows n. In between it follows their geometric average.
        exposure = n**self._share * units ** (1 - self._share)
        frequency = _frequency(self._count, exposure, terms)
        severity = _severity(np.abs(self._mean) * exposure, self._count, terms)
        self._expected = np.minimum(frequency * exposure, n)
        # That severity is a geometric mean, which is scaled up to an arithmetic one.
        sums = np.abs(self._mean) / (frequency * severity) * self._expected
        severity *= np.minimum(sums, _MOST_SURPLUS * self._count).sum() / self._expected.sum()
        self._pilot = self._sign * frequency * severity
        self._capped = self._capped_sums()
        self._phi_within, self._phi_of_log = self._dispersion_within(n), self._dispersion_of_log(n)
        self.chosen &= not self._are_far_from_the_pilot(n)

    def working(self) -> tuple[Floats, Floats]:
        """Return the working values and their variances."""
        step = self._sign * (self._capped / self._expected - 1)
        return self._scale.to(self._pilot) - self._offset + step, self._phi_within / self._expected

    def back(self, predicted: Floats) -> Floats:
        """Undo the linearisation, by which a prediction far above the pilot would overshoot."""
        step = self._sign * (predicted + self._offset - self._scale.to(self._pilot))
        step = np.maximum(step, 0.0)
        undone: Floats = predicted + self._sign * (np.log1p(step) - step)
        return undone

    def direct(self, predicted: Floats) -> tuple[Floats, Floats]:
        """Return the logarithm of each group's own mean, and its variance near the ``predicted``.

        The observed and the expected sum each get a continuity correction of a half if there are
        zeros. Below the expected sum, k gives way to the logarithmic mean of the two, with which a
        normal likelihood has the Poisson's score. Above it, the variance is at least the group's
        own, which is 1 if one value makes up the sum. That grows with the distance, as the variance
        of a heavy-tailed error would, so that one large value is not taken for a jump.
        """
        mean, expected = self._scale.back(predicted + self._offset), self._expected
        half = (1 - self._share * (self._count > 0)) / 2
        ratio = (self._mean / mean * expected + half) / (expected + half)
        fewer = scipy.special.exprel(np.log(np.minimum(ratio, 1.0))) ** (1 - self._share)
        variance = self._phi_of_log / ((expected + half) * fewer)
        own = self._own_variance * np.maximum(np.log(ratio) / _MOST_FROM_ONE_VALUE, 1.0) ** 2
        variance = np.fmax(variance, np.where(ratio > 1, own, 0.0))
        return self._scale.to(mean * ratio) - self._offset, variance

    def _capped_sums(self) -> Floats:
        """Return the sparse groups' sums in average values, so that each is about k.

        They share what the cap takes, so that they are not too low beside the other groups. An
        outlier's excess is not shared, and the sharing at most doubles them.
        """
        sums = np.where(self.chosen, self._mean / self._pilot * self._expected, 0.0)
        capped = np.minimum(sums, self._count + self._expected + _MOST_SURPLUS)
        largest = -np.sort(-sums)[None, : outliers.DEPTH + 1]
        excess = np.minimum(sums - capped, outliers.largest_inlier(largest, outliers.DEPTH)[0])
        shared: Floats = capped * (1 + np.fmin(excess.sum() / capped.sum(), 1.0))
        return shared

    def _dispersion_within(self, n: Ints) -> float:
        """Return the working values' phi, by pooling the variances within the groups.

        A large value then adds as much to the noise as to the differences between the groups. A
        group that expects about one value or fewer hardly shows its variance, so its squared
        residual gradually stands in.
        """
        within = np.nan_to_num(self._own_variance) * self._capped**2
        shown = (n > 1) * self._expected**2 / (1 + self._expected**2)
        squares = shown * within + (1 - shown) * (self._capped - self._expected) ** 2
        return _pooled(squares[self.chosen], self._expected[self.chosen])

    def _variation(self, n: Ints) -> float:
        """Return the squared coefficient of variation c^2 of a group's values other than 0.

        Greenwood's statistic sum(x^2)/sum(x)^2 of k gamma values has the mean (1 + c^2)/(k + c^2),
        whatever their scale. One more value with the exponential's c = 1 keeps the result above 0.
        """
        size, count, variance = (one[self.chosen] for one in (n, self._count, self._own_variance))
        greenwood = np.clip((variance * (size - 1) + 1) / size, 1 / count, 1.0)
        return float((np.nansum(count * greenwood - 1) + 1) / (np.nansum(1 - greenwood) + 1))

    def _dispersion_of_log(self, n: Ints) -> float:
        """Return phi for ``direct``, as a geometric average of two estimates.

        The first is Pearson's, which zeros favour. It needs no two values in a group, but grows if
        the groups truly differ. The second comes from c^2, which is free of each group's scale.
        """
        capped, expected = self._capped[self.chosen], self._expected[self.chosen]
        pearson = _pooled((capped - expected) ** 2, expected)
        second = self._share**2 / (self._share**2 + (1 - self._share) ** 2)
        return float(pearson ** (1 - second) * (self._variation(n) + 1 - self._share) ** second)

    def _are_far_from_the_pilot(self, n: Ints) -> bool:
        """Tell whether the severities scatter too widely for a step that is linear in them.

        The logarithm of the mean of k gamma values has the variance trigamma(k/c^2), and the rest
        of the scatter is real. It takes two values in most of the groups to tell these apart.
        """
        several = self.chosen & (self._count > 1)
        if 2 * several.sum() <= self.chosen.sum():
            return False
        logs = np.log((self._mean / self._pilot * self._expected / self._count)[several])
        scatter = scipy.stats.median_abs_deviation(logs, scale="normal") ** 2
        scatter *= 1 - _ERROR_OF_SQUARED_MAD / np.sqrt(len(logs))
        noise = scipy.special.polygamma(1, np.median(self._count[several]) / self._variation(n))
        return bool(scatter - noise > _MOST_SCATTER)


def _pooled(squares: Floats, expected: Floats) -> float:
    """Return the ratio of the squares to the expected counts, in which small groups count most.

    One more value, with the exponential's dispersion of 1, keeps it above 0.
    """
    weights = 1 / (1 + expected)
    return float((weights @ squares + 1) / (weights @ expected + 1))


def _frequency(count: Floats, exposure: Floats, terms: Sequence[Term]) -> Floats:
    """Fit the counts per exposure by Poisson-gamma credibility, with a factor for each effect."""
    fitted = np.full(len(count), count.sum() / exposure.sum())
    factors = [np.ones(len(count)) for _ in terms]
    for _ in range(_PASSES):
        for term, factor in zip(terms, factors, strict=True):
            fitted /= factor
            seen, expected = (np.bincount(term.effect, one) for one in (count, fitted * exposure))
            half = _half_credible(seen - expected, expected, 1.0)
            factor[:] = ((seen + half) / (expected + half))[term.effect]
            fitted *= factor
    return fitted


def _severity(total: Floats, count: Floats, terms: Sequence[Term]) -> Floats:
    """Fit the logarithm of the groups' average values that are not 0, by robust credibility."""
    logs, weights = np.log(np.where(count > 0, total / count, 1.0)), count.clip(max=FEWEST_NONZERO)
    fitted = np.full(len(count), np.average(logs, weights=weights))
    effects = [np.zeros(len(count)) for _ in terms]
    for _ in range(_PASSES):
        for term, effect in zip(terms, effects, strict=True):
            residuals = np.clip(logs - fitted, -_MOST_RESIDUAL, _MOST_RESIDUAL)
            sums, sizes = (
                np.bincount(term.effect, one * weights) for one in (residuals + effect, 1)
            )
            half = _half_credible(sums, sizes, weights @ residuals**2 / np.count_nonzero(weights))
            fitted -= effect
            effect[:] = (sums / (sizes + half))[term.effect]
            fitted += effect
    return np.exp(fitted)


def _half_credible(sums: Floats, sizes: Floats, within: float) -> float:
    """Return the size at which an effect's own residuals get half of the weight.

    That is the variance ``within`` over the variance between the effects, which the ``sums`` of
    their residuals give by the method of moments (Bühlmann and Straub 1970).
    """
    between = np.sum(sums[sizes > 0] ** 2 / sizes[sizes > 0] - within) / sizes.sum()
    return float(np.clip(within / between, 1.0, _NO_EFFECT)) if between > 0 else _NO_EFFECT
