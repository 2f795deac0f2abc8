"""A control chart for any statistic of the values in time bins, such as their mean or a quantile.

As in ``smoothing.model``, the statistic y_t on a nearly logarithmic scale is a precise body b_t
plus a noisy log tail ratio r_t = y_t - b_t. ``chart`` forecasts twice:

1. It forecasts r_t as R_t with the standard error S_t, and r_t is shrunk towards that. The bin's
   estimate is x_t = b_t + R_t + k_t (r_t - R_t), where the weight k_t rises to 1 as r_t moves far
   from R_t. So the body shows a change of all values, and the ratio one of the largest values
   alone.
2. It forecasts x_t - R_t, which gives x_t the expected value m_t and the standard error s_t. The
   bin's surprise is (x_t - m_t)/s_t.

A series that has had almost nothing but zeros has no scale for that yet. Until it has, ``counts``
judges how many of its values are not 0. See docs/methods/alerts.md. The constants are modelling
choices, whose false alarms and power are measured in docs/measured/live.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from tailaccessor.core.options import MIN_VALUES_TO_BORROW, AlertOptions
from tailaccessor.core.results import ABSENT, Result
from tailaccessor.estimators.monitoring import history
from tailaccessor.estimators.monitoring.chart import TimeSeries, at_least, t_test
from tailaccessor.estimators.monitoring.counts import CountForecast
from tailaccessor.estimators.monitoring.repeats import Surprises
from tailaccessor.estimators.smoothing import group_stats
from tailaccessor.estimators.smoothing.group_stats import GroupStats, Scale
from tailaccessor.estimators.smoothing.neighbours import Positions
from tailaccessor.numerics.arrays import Bools, Floats, Ints

# The sampling variance of a bin of n values is in proportion to (1 + this/n)/n. The logarithm of a
# short, skewed sample's statistic varies more than 1/n alone would say.
_SMALL_SAMPLE = 10
# A bin's own design effect counts where it is more than this multiple of the usual one. Estimates
# from equal designs seldom differ by as much.
_OTHER_DESIGN = 2.0
# A few extreme values alone may move r by at most so many of S.
_MOST_BY_OUTLIERS = 2.0
# k is at least this, so that a change in the tail alone is never wholly shrunk away.
_LEAST_WEIGHT = 0.25
_FIELDS = ("estimate", "expected", "lower", "upper", "pvalue")


@dataclass(frozen=True, kw_only=True)
class AlertResult(Result):
    """A bin's estimate, its forecast and its p-value. The limits are those of the normal range."""

    expected: Floats = ABSENT
    pvalue: Floats = ABSENT


def judge_bins(
    stats: GroupStats,
    n: Ints,
    positions: Positions,
    lengths: tuple[float, ...],
    options: AlertOptions,
) -> tuple[AlertResult, Surprises]:
    """Test each time bin against the earlier ones, under seasons of these ``lengths``.

    The inputs and the result have an entry for each bin, which is NaN if the bin was not tested.
    Bins with too few values are passed over, as if they were missing.
    """
    # Where censored values leave no finite estimate, the least that they prove is judged.
    known = np.where(np.isfinite(stats.estimate), stats.estimate, stats.sample_statistic)
    stats = replace(stats, estimate=known)
    usable = np.isfinite(known + stats.body + positions.position) & (n >= MIN_VALUES_TO_BORROW)
    table = {name: np.full(len(n), np.nan) for name in _FIELDS}

    def of(series: TimeSeries) -> tuple[GroupStats, Ints, TimeSeries, AlertOptions]:
        return stats.of(vars(stats), series.bins), n[series.bins], series, options

    every, some = TimeSeries.of(positions, usable, usable, 1), stats.nonzero > 0
    early, after_zeros = _before_a_scale(every, some, options.warmup)
    series = TimeSeries.of(positions, early, early, options.warmup, lengths)
    result, tested = _judge_rare_values(*of(series))
    tested &= after_zeros[series.bins]
    result.take(tested).write_into(table, series.bins[tested])

    series = TimeSeries.of(positions, usable, some, options.warmup, lengths)
    result, tested, score = _judge_sizes(*of(series))
    result.take(tested).write_into(table, series.bins[tested])

    ends = at_least(options.min_change, table["expected"], table["lower"], table["upper"])
    table["lower"], table["upper"] = ends
    has_negative = stats.negative_part > 0
    has_positive = (
        stats.positive_part > group_stats.ROUNDING * stats.negative_part
    ) | ~has_negative
    for sign, limit, other_sign in ((1, "lower", has_negative), (-1, "upper", has_positive)):
        # Finite amounts keep a sign for as long as the series has had no value of the other one.
        one_sign = ~other_sign & (_so_far(other_sign, every) == 0)
        for name in ("estimate", "expected", limit):
            amount = sign * table[name]
            amount = np.where(one_sign & (amount > -np.inf), np.maximum(amount, 0.0), amount)
            table[name] = sign * amount + 0.0
    scored = ~np.isnan(score)
    surprises = Surprises(score[scored], series.series[scored], series.tick[scored])
    return AlertResult(**table), surprises


def _so_far(marked: Bools, every: TimeSeries) -> Ints:
    """Count for each bin the marked ones that come before it in its series."""
    counts = np.zeros(len(marked), np.int64)
    counts[every.bins] = history.earlier(every.series, marked[every.bins], len(marked))[1]
    return counts


def _before_a_scale(every: TimeSeries, some: Bools, warmup: int) -> tuple[Bools, Bools]:
    """Find the series that have ``warmup`` bins of zeros before they have as many with ``some``.

    Return their bins until they have that many, and those among these that follow the zeros.
    """
    early = np.zeros(len(some), dtype=bool)
    early[every.bins] = _so_far(some, every)[every.bins] < warmup
    after_zeros = early & (_so_far(~some, every) >= warmup)
    early[every.bins] &= np.bincount(every.series, after_zeros[every.bins])[every.series] > 0
    return early, after_zeros


def _judge_rare_values(
    stats: GroupStats, n: Ints, series: TimeSeries, options: AlertOptions
) -> tuple[AlertResult, Bools]:
    """Test the number k of values that are not 0, for a series that has had few of those.

    The range of k becomes one of the mean k v/n, where v is the mean of those values in this bin,
    or else in the latest bin that had any. Until there is such a v, the p-value is 1.
    """
    forecast = CountForecast.of(stats.nonzero, series, np.zeros(len(n), dtype=bool))
    some, estimate = stats.sample_statistic != 0, stats.sample_statistic
    size = np.where(some, estimate * n / stats.nonzero, 0.0)
    size = np.where(some, size, history.running_median(size, series.series, some, 1))
    each = np.nan_to_num(size) / n
    mirrored = {"greater": "less", "less": "greater"}.get(options.alternative, options.alternative)
    pvalue, *counts = np.where(
        each < 0,
        forecast.test(options.alpha, mirrored),
        forecast.test(options.alpha, options.alternative),
    )
    lower, upper = np.sort(
        np.where(each == 0, np.where(np.isinf(counts), counts, 0), counts * each), 0
    )
    expected, pvalue = forecast.expected * each, np.where(each == 0, 1.0, pvalue)
    result = AlertResult(
        estimate=estimate, expected=expected, lower=lower, upper=upper, pvalue=pvalue
    )
    return result, forecast.tested & (some | (stats.nonzero == 0))


def _judge_sizes(
    stats: GroupStats, n: Ints, series: TimeSeries, options: AlertOptions
) -> tuple[AlertResult, Bools, Floats]:
    """Return the result of every bin, whether it counts as tested, and its surprise."""
    scale = _scale(stats, series)
    of_body, of_ratio = _sampling_variances(stats, scale)
    noise = _noise(of_ratio, stats, n, series)
    usual_ratio, log_tail_ratio, added_variance = _shrunk_tail_ratios(stats, scale, series, noise)

    # A bin of zeros counts as half a value of the usual size, the usual correction for a log count.
    zeros, constant = stats.nonzero == 0, stats.statistic_se == 0
    half = series.usual(stats.estimate) * np.minimum(series.usual(n / stats.nonzero) / n / 2, 1)
    direct = scale.to(np.where(zeros, half, [stats.estimate, stats.sample_statistic]))
    x = np.where(constant, direct[0], scale.to(stats.body) + log_tail_ratio)

    noise = _noise(of_body + _LEAST_WEIGHT**2 * of_ratio, stats, n, series)
    forecast = series.forecast(x - usual_ratio, noise)
    if stats.RANGE_FOLLOWS_WEIGHT:
        forecast = forecast._replace(se=np.sqrt(forecast.se**2 + added_variance))
    expected = forecast.mean + usual_ratio
    # A high body times the usual ratio could pass all that the bin's own values show.
    x = x.clip(np.minimum(expected, direct.min(axis=0)), np.maximum(expected, direct.max(axis=0)))
    # An estimate that the bin's own values refute gives way to the one under the learned tail.
    refuted = ~zeros & ((x < scale.to(stats.least)) | (x > scale.to(stats.most)))
    x = np.where(refuted, direct[0], x)

    unit = series.unit_of_t(x - expected, forecast)
    # A statistic that moves in steps gets a continuity correction.
    steps = np.nan_to_num([-stats.step_down, stats.step_up])
    nearest = expected.clip(*scale.to(scale.back(x) + steps))
    residual = np.where(steps.any(axis=0), nearest, x) - expected
    pvalue, down, up = t_test(residual, unit, options.alpha, options.alternative)
    lower, upper = scale.back(expected - down) - steps[1], scale.back(expected + up) - steps[0]
    normal = zeros & (pvalue >= options.alpha)  # so that their range holds 0
    lower[normal], upper[normal] = lower[normal].clip(max=0), upper[normal].clip(min=0)
    result = AlertResult(
        estimate=np.where(constant, stats.estimate, scale.back(x)),
        expected=scale.back(expected),
        lower=lower,
        upper=upper,
        pvalue=pvalue,
    )
    return result, forecast.tested, (x - expected) / forecast.se


def _noise(variance: Floats, stats: GroupStats, n: Ints, series: TimeSeries) -> Floats:
    """Return the series' usual sampling variance, scaled to each bin's size and design.

    A bin's own ``variance`` is seldom used, since one that lacks large values looks both low and
    precise. It is used where most bins have none at all, as when nearly every request succeeds.
    """
    design = stats.design_effect / series.usual(stats.design_effect)
    size = n / np.where(design > _OTHER_DESIGN, design, 1.0)
    size = size / (1 + _SMALL_SAMPLE / size)
    variance, least = np.fmax(variance, 0.0), group_stats.ROUNDING**2
    usual = series.usual_variance(variance * size) / size
    # Failures that come in a row must not excuse themselves as dependence.
    return np.fmax(np.where(usual > least, usual, variance / stats.serial_effect), least)


def _scale(stats: GroupStats, series: TimeSeries) -> Scale:
    """Bend the scale where the statistic may change sign, or else at half a value among zeros."""
    below, above = stats.negative_part, np.maximum(stats.positive_part, 0.0)
    rarer = np.minimum(series.usual(below), series.usual(above))
    half = series.usual((above + below) / stats.nonzero) / 2
    near_zero = series.usual(np.nan_to_num(stats.se_near_zero))
    return Scale(np.max([group_stats.BEND_FACTOR * rarer, half, near_zero], axis=0))


def _sampling_variances(stats: GroupStats, scale: Scale) -> tuple[Floats, Floats]:
    """Return Var b, and Var r = Var y - (2 beta - 1) Var b, where Cov(y, b) = beta Var b."""
    of_body = scale.variance(stats.body, stats.body_se)
    of_y = scale.variance(stats.estimate, stats.statistic_se)
    beta = np.nan_to_num(stats.slope_on_body * scale.unit(stats.body) / scale.unit(stats.estimate))
    return of_body, np.maximum(of_y - (2 * beta - 1) * of_body, group_stats.LEAST_TAIL_SHARE * of_y)


def _shrunk_tail_ratios(
    stats: GroupStats, scale: Scale, series: TimeSeries, noise: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return each bin's R, its R + k (r - R), and the variance that a k above the usual adds."""
    body = scale.to(stats.body)
    ratio, robust = scale.to(stats.estimate) - body, scale.to(stats.robust_statistic) - body
    usual, se, _ = series.forecast(ratio, noise)
    room = _MOST_BY_OUTLIERS * se
    gap = ratio.clip(np.minimum(robust, usual - room), np.maximum(robust, usual + room)) - usual
    # The usual k is the share of S^2 that is not sampling variance, as in any normal shrinkage.
    weight = np.maximum(1 - noise / se**2, _LEAST_WEIGHT)
    k = stats.own_weight(weight, gap / se)
    # In the first cycle of a season there is no forecast, and so nothing to shrink towards.
    ratios = np.where(np.isnan(usual), ratio, [usual, usual + k * gap])
    return ratios[0], ratios[1], np.nan_to_num(k**2 - weight**2) * noise
