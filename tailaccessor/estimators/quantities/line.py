"""Regression with an intercept, y = a + b x + noise, which Johansson (2003) proposes.

Weighted least squares estimates any s a + t b by a sum of c_i y_i. That is the plain mean of the
pseudo-values (the estimate) + n c_i residual_i, which are as heavy-tailed as the noise. So their
mean is taken with modelled tails instead, as that of y/x is without an intercept. See
docs/methods/regression.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from tailaccessor.core.options import Options
from tailaccessor.core.results import Result
from tailaccessor.core.status import Status
from tailaccessor.estimators.quantities.means.mean import Mean
from tailaccessor.estimators.quantities.slope import Regression
from tailaccessor.estimators.quantities.total import Noise, unsampled_x, with_noise
from tailaccessor.numerics.arrays import Floats, extent
from tailaccessor.samples.sample import Role, Sample

# The largest power that is read from the data. At 2 the spread is in proportion to x. A total stops
# at 1, where the residuals still add up to 0, so that a line which is wrong biases it little.
_MOST_POWER, _MOST_FOR_TOTALS = 2.0, 1.0
_ROUNDS = 2  # of reweighting; the first residuals are those of a poor fit
_ROUNDING = 1e-12  # of the largest y: smaller residuals are none


def _row_sums(terms: Floats) -> Floats:
    return np.nansum(terms, axis=1, keepdims=True)


@dataclass(frozen=True)
class Line:
    """Least squares with weights |x|^-power. Each group's own numbers are columns of one entry."""

    sample: Sample
    power: Floats

    @classmethod
    def fit(cls, sample: Sample, options: Options, most: float = _MOST_POWER) -> "Line":
        """Fit the line. Without ``power``, that is read from how the residuals grow with x > 0."""
        line = cls(sample, np.full((len(sample), 1), options.power or 0.0))
        positive = np.fmin.reduce(sample.columns[Role.X], axis=1, keepdims=True) > 0
        for _ in range(_ROUNDS if options.power is None else 0):
            # Logarithms shorten the tails, and log |residual| rises by power/2 for each unit of log
            # x.
            sizes = np.log(np.abs(np.where(line.residuals == 0, np.nan, line.residuals)))
            logs = Sample(sizes, sample.lengths, {Role.X: np.log(sample.columns[Role.X])})
            growth = np.nan_to_num(cls(logs, 0 * line.power).slope)
            line = cls(sample, np.clip(2 * growth, 0.0, most) * positive)
        return line

    @cached_property
    def variances(self) -> Floats:
        """The variance of each unit's noise, sampled or not, up to a factor."""
        size = np.abs(self.sample.columns[Role.X])
        return (size / np.fmax.reduce(size, axis=1, keepdims=True)) ** self.power

    @cached_property
    def weights(self) -> Floats:
        """The weights of least squares, which add up to 1 and are NaN where y is missing."""
        weights = 1 / self.variances + 0 * self.sample.values
        return weights / _row_sums(weights)

    @cached_property
    def centre(self) -> Floats:
        """The weighted mean of x."""
        return _row_sums(self.weights * self.sample.columns[Role.X])

    @cached_property
    def offsets(self) -> Floats:
        """The distance of x from its weighted mean, or NaN if x is constant."""
        x = self.sample.columns[Role.X] + 0 * self.sample.values
        low, high = extent(x)
        return np.where((high > low)[:, None], x - self.centre, np.nan)

    @cached_property
    def for_slope(self) -> Floats:
        """The c of the slope."""
        return self.weights * self.offsets / _row_sums(self.weights * self.offsets**2)

    def for_height(self, x: Floats | float) -> Floats:
        """Return the c of the line's height at ``x``."""
        return self.weights + (x - self.centre) * self.for_slope

    def value(self, c: Floats) -> Floats:
        """Return the sum of c y."""
        defined = ~np.isnan(c).all(axis=1, keepdims=True)
        return np.where(defined, _row_sums(c * self.sample.values), np.nan)

    @property
    def slope(self) -> Floats:
        """The least-squares slope."""
        return self.value(self.for_slope)

    def less_line(self, values: Floats) -> Floats:
        """Return the residuals of any values from their own weighted regression on x."""
        slope = _row_sums(self.for_slope * values)
        return values - _row_sums(self.weights * values) - slope * self.offsets

    @cached_property
    def residuals(self) -> Floats:
        """The leave-one-out residuals, which a unit cannot shrink by pulling the line to it."""
        leverage = self.weights + self.for_slope * self.offsets
        plain = self.less_line(self.sample.values)
        exact = _ROUNDING * np.fmax.reduce(np.abs(self.sample.values), axis=1, keepdims=True)
        return np.where(np.abs(plain) < exact, 0.0, plain / (1 - leverage))

    def estimate(self, mean: Mean, c: Floats, options: Options) -> Result:
        """Return the modelled mean of the pseudo-values of ``c``."""
        n = self.sample.n[:, None]
        terms = n * c * self.residuals
        terms = np.where(np.isnan(self.sample.values), np.nan, np.nan_to_num(terms))
        # They are centred on 0 here, so that they have two tails and thresholds apply to both.
        found = mean(Sample(terms - _row_sums(terms) / n, self.sample.lengths), options)
        plain = self.value(c)[:, 0]
        return replace(
            found,
            estimate=plain + found.estimate,
            lower=plain + found.lower,
            upper=plain + found.upper,
            status=np.where(np.isnan(plain), Status.TOO_FEW, found.status),
        )

    def curvature_pvalue(self) -> Floats:
        """Tell whether the mean of the residuals bends with the rank of x."""
        x = np.where(np.isnan(self.sample.values), np.inf, self.sample.columns[Role.X])
        bend = self.less_line(scipy.stats.rankdata(x, axis=1) ** 2)
        terms = self.weights * bend * self.less_line(self.sample.values) * (self.residuals != 0)
        statistic = (_row_sums(terms) / np.sqrt(_row_sums(terms**2)))[:, 0]
        # Through two values of x, every line is right.
        straight = np.fmax.reduce(np.abs(bend), axis=1) < 1e-6 * self.sample.n
        return np.where(
            straight | np.isnan(statistic), 1.0, 2 * scipy.special.ndtr(-np.abs(statistic))
        )


def _regression(main: Result, intercept: Result, line: Line) -> Regression:
    return replace(
        main.extended(Regression),
        intercept=intercept.estimate,
        intercept_lower=intercept.lower,
        intercept_upper=intercept.upper,
        trend_pvalue=line.curvature_pvalue(),
    )


def slope(mean: Mean, sample: Sample, options: Options) -> Regression:
    """Return the slope and the intercept."""
    line = Line.fit(sample, options)
    found = line.estimate(mean, line.for_slope, options)
    if options.ci is None:
        return replace(found.extended(Regression), trend_pvalue=line.curvature_pvalue())
    return _regression(found, line.estimate(mean, line.for_height(0.0), options), line)


def total(mean: Mean, sample: Sample, options: Options, *, heavy_noise: bool = False) -> Regression:
    """Return the sampled y, plus the line's height at the mean unsampled x for each other unit."""
    line, (count, middle) = Line.fit(sample, options, _MOST_FOR_TOTALS), _unsampled(sample)
    height = line.estimate(mean, line.for_height(middle[:, None]), options)
    sampled = np.nansum(sample.values, axis=1)
    estimate, lower, upper = (
        sampled + np.where(count > 0, count * one, 0.0)
        for one in (height.estimate, height.lower, height.upper)
    )
    result = replace(height, estimate=estimate, lower=lower, upper=upper, se=count * height.se)
    if options.ci is None:
        return replace(result.extended(Regression), trend_pvalue=line.curvature_pvalue())

    # The reported line passes through that height, so that it gives the total.
    rise = line.estimate(mean, line.for_slope, replace(options, ci=None)).estimate
    level, own = height.estimate - rise * middle, line.estimate(mean, line.for_height(0.0), options)
    intercept = Result(
        estimate=level, lower=np.fmin(own.lower, level), upper=np.fmax(own.upper, level)
    )
    noise = Noise(Sample(line.residuals, sample.lengths), line.variances, heavy_noise)
    return replace(
        with_noise(_regression(result, intercept, line), sample, noise, options), slope=rise
    )


def plain_slope(sample: Sample, options: Options) -> Regression:
    """Return the least-squares slope, which a group with too few values gets."""
    line = Line(sample, np.full((len(sample), 1), options.power or 0.0))
    return Regression(estimate=line.slope[:, 0], intercept=line.value(line.for_height(0.0))[:, 0])


def plain_total(sample: Sample, options: Options) -> Regression:
    """Return the total by least squares, which a group with too few values gets."""
    fit, (count, middle) = plain_slope(sample, options), _unsampled(sample)
    rest = np.where(count > 0, count * (fit.intercept + fit.estimate * middle), 0.0)
    return replace(fit, estimate=np.nansum(sample.values, axis=1) + rest, slope=fit.estimate)


def _unsampled(sample: Sample) -> tuple[Floats, Floats]:
    """Return how many units have no y, and their mean x."""
    x = unsampled_x(sample)
    count = (~np.isnan(x)).sum(axis=1)
    return count, np.nansum(x, axis=1) / np.maximum(count, 1)
