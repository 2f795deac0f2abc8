"""A control chart for any statistic of time bins, on the residuals of one-step forecasts.

As in ``smoothing.model``, the statistic y_t on a nearly logarithmic scale is a precise body b_t
plus a noisy log tail ratio r_t = y_t - b_t. ``kalman.forecast`` is applied twice:

1. It forecasts r_t as R_t with the standard error S_t, and r_t is shrunk towards that. The bin's
   estimate is x_t = b_t + R_t + k_t (r_t - R_t), where the weight k_t rises to 1 as r_t moves far
   from R_t. So the body shows a change of all values, and the ratio one of the largest values
   alone.
2. It forecasts x_t - R_t, which gives x_t the expected value m_t and the standard error s_t. The
   p-value is that of (x_t - m_t)/s_t under Student's t, scaled to the variance 1.

The first bins of a series are its warm-up. They set its scale, its first level and its sampling
variance, and are not tested themselves. See "Alerts" in docs/methods.md, and Alwan and Roberts
(1988) for charts of residuals. The constants are modelling choices, whose false alarms and power
are measured in docs/measured/live.md.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from tailaccessor.core.options import MIN_VALUES_TO_BORROW, AlertOptions
from tailaccessor.core.results import ABSENT, Result
from tailaccessor.estimators.monitoring.kalman import DF, Start, forecast
from tailaccessor.estimators.smoothing import group_stats
from tailaccessor.estimators.smoothing.group_stats import GroupStats, Scale
from tailaccessor.estimators.smoothing.neighbours import Positions
from tailaccessor.numerics.arrays import Bools, Floats, Ints

# The median of chi-square with one degree of freedom, which turns a median square into a variance.
_MEDIAN_SQUARE = 0.455
# The sampling variance of a bin of n values is in proportion to (1 + this/n)/n. The logarithm of a
# short, skewed sample's statistic varies more than 1/n alone would say.
_SMALL_SAMPLE = 10
# A few extreme values alone may move r by at most so many of S.
_MOST_BY_OUTLIERS = 2.0
# k is at least this, so that a change in the tail alone is never wholly shrunk away.
_LEAST_WEIGHT = 0.25
# At this many of S from its forecast, k is halfway from its usual value to 1.
_HALFWAY = 4.0


@dataclass(frozen=True, kw_only=True)
class AlertResult(Result):
    """A bin's estimate, its forecast and its p-value. The limits are those of the normal range."""

    expected: Floats = ABSENT
    pvalue: Floats = ABSENT


@dataclass(frozen=True)
class _Series:
    """The bins of all series that get past their warm-up, laid end to end in the order of time."""

    bins: Ints  # their numbers among all bins
    series: Ints  # numbered from 0
    n: Ints
    position: Floats
    warmup: Ints  # (series, bin): where the bins of each warm-up lie in these arrays

    @classmethod
    def of(
        cls, positions: Positions, n: Ints, usable: Bools, some: Bools, warmup: int
    ) -> "_Series":
        """Order the ``usable`` bins. Only those with ``some`` nonzero value count in a warm-up."""
        labels, position = positions
        bins = np.flatnonzero(usable)[np.lexsort((position[usable], labels[usable]))]
        bins = bins[np.bincount(labels[bins], some[bins])[labels[bins]] >= warmup]
        series = np.unique(labels[bins], return_inverse=True)[1]
        counted = np.flatnonzero(some[bins])
        firsts = np.flatnonzero(np.diff(series[counted], prepend=-1))
        early = counted[firsts[:, None] + np.arange(warmup)]
        return cls(bins, series, n[bins], position[bins], early)

    def usual(self, values: Floats) -> Floats:
        """Return each series' median over its warm-up."""
        return np.median(values[self.warmup], axis=1)

    def noise(self, variance: Floats) -> Floats:
        """Return the usual sampling variance of the warm-up, scaled to each bin's size.

        A bin's own is not used, since one that lacks large values looks both low and precise.
        """
        size = self.n / (1 + _SMALL_SAMPLE / self.n)
        return np.fmax(self.usual(variance * size)[self.series] / size, group_stats.ROUNDING**2)

    def forecast(self, observed: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the standard error of each bin's forecast from the earlier ones."""
        # Half of the squared difference of two neighbours estimates their variance.
        variance = np.median(np.diff(observed[self.warmup]) ** 2, axis=1) / 2 / _MEDIAN_SQUARE
        start = Start(self.usual(observed), np.maximum(variance, self.usual(noise)))
        usual_step = np.median(np.diff(self.position[self.warmup]), axis=1)[self.series]
        opens = np.diff(self.series, prepend=-1) > 0
        steps = np.where(opens, 0.0, np.diff(self.position, prepend=0) / usual_step)
        return forecast(observed, noise, steps, np.bincount(self.series), start)


def judge_bins(
    stats: GroupStats, n: Ints, positions: Positions, options: AlertOptions
) -> tuple[Ints, AlertResult]:
    """Test each time bin against the earlier ones. Each input has an entry for each bin.

    Return the numbers of the bins that were tested, and their results. Bins with too few values
    are passed over, as if they were missing.
    """
    usable = np.isfinite(stats.estimate + positions.position) & (n >= MIN_VALUES_TO_BORROW)
    series = _Series.of(positions, n, usable, stats.nonzero > 0, options.warmup)
    stats = GroupStats.of(vars(stats), series.bins)
    scale = _scale(stats, series)
    of_body, of_ratio = _sampling_variances(stats, scale)
    usual_ratio, log_tail_ratio = _shrunk_tail_ratios(stats, scale, series, series.noise(of_ratio))

    # A bin of zeros counts as half a value of the usual size, the usual correction for a log count.
    zeros, constant = stats.nonzero == 0, stats.statistic_se == 0
    share = series.usual(series.n / stats.nonzero)[series.series] / series.n / 2
    half = series.usual(stats.estimate)[series.series] * np.minimum(share, 1)
    direct = scale.to(np.where(zeros, half, [stats.estimate, stats.sample_statistic]))
    x = np.where(constant, direct[0], scale.to(stats.body) + log_tail_ratio)

    noise = series.noise(of_body + _LEAST_WEIGHT**2 * of_ratio)
    expected, se = series.forecast(x - usual_ratio, noise)
    expected += usual_ratio
    # A high body times the usual ratio could pass all that the bin's own values show.
    x = x.clip(np.minimum(expected, direct.min(axis=0)), np.maximum(expected, direct.max(axis=0)))
    # An estimate that the bin's own values refute gives way to the one under the learned tail.
    refuted = ~zeros & ((x < scale.to(stats.least)) | (x > scale.to(stats.most)))
    x = np.where(refuted, direct[0], x)

    pvalue, down, up = _t_test(x - expected, se, options)
    lower, upper = scale.back(expected - down), scale.back(expected + up)
    normal = zeros & (pvalue >= options.alpha)  # so that their range holds 0
    lower[normal], upper[normal] = lower[normal].clip(max=0), upper[normal].clip(min=0)
    estimate = np.where(constant, stats.estimate, scale.back(x))
    tested = np.arange(len(x)) > series.warmup[series.series, -1]
    return series.bins[tested], AlertResult(
        estimate=estimate[tested],
        expected=scale.back(expected)[tested],
        lower=lower[tested],
        upper=upper[tested],
        pvalue=pvalue[tested],
    )


def _scale(stats: GroupStats, series: _Series) -> Scale:
    """Bend the scale where the statistic may change sign, or else at half a value among zeros."""
    below = stats.negative_part
    above = np.maximum(stats.sample_statistic + below, 0.0)
    rarer = np.minimum(series.usual(below), series.usual(above))
    half = series.usual((above + below) / stats.nonzero) / 2
    return Scale(np.maximum(group_stats.BEND_FACTOR * rarer, half)[series.series])


def _sampling_variances(stats: GroupStats, scale: Scale) -> tuple[Floats, Floats]:
    """Return Var b, and Var r = Var y - (2 beta - 1) Var b, where Cov(y, b) = beta Var b."""
    of_body = scale.variance(stats.body, stats.body_se)
    of_y = scale.variance(stats.estimate, stats.statistic_se)
    beta = np.nan_to_num(stats.slope_on_body * scale.unit(stats.body) / scale.unit(stats.estimate))
    return of_body, np.maximum(of_y - (2 * beta - 1) * of_body, group_stats.LEAST_TAIL_SHARE * of_y)


def _shrunk_tail_ratios(
    stats: GroupStats, scale: Scale, series: _Series, noise: Floats
) -> tuple[Floats, Floats]:
    """Return each bin's R, and its R + k (r - R)."""
    body = scale.to(stats.body)
    ratio, robust = scale.to(stats.estimate) - body, scale.to(stats.robust_statistic) - body
    usual, se = series.forecast(ratio, noise)
    room = _MOST_BY_OUTLIERS * se
    gap = ratio.clip(np.minimum(robust, usual - room), np.maximum(robust, usual + room)) - usual
    # The usual k is the share of S^2 that is not sampling variance, as in any normal shrinkage.
    weight = np.maximum(1 - noise / se**2, _LEAST_WEIGHT)
    return usual, usual + gap * (1 - (1 - weight) / (1 + (gap / se / _HALFWAY) ** 8))


def _t_test(residual: Floats, se: Floats, options: AlertOptions) -> tuple[Floats, Floats, Floats]:
    """Return the p-values, and how far down and up a residual may go without an alert."""
    unit, alternative = se * np.sqrt(1 - 2 / DF), options.alternative
    sides = 2 if alternative == "two-sided" else 1
    against = {"greater": residual, "less": -residual}.get(alternative, np.abs(residual))
    reach = -scipy.special.stdtrit(DF, options.alpha / sides) * unit
    down, up = (np.where(alternative == side, np.inf, reach) for side in ("greater", "less"))
    return sides * scipy.special.stdtr(DF, -against / unit), down, up
