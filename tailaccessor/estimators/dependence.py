"""Design effects: the factor by which dependence in time or in clusters raises a variance.

For the centred influence values e_t of an estimate and the lag m, the design effect in time is

    sum of e_s e_t over |s - t| <= m  /  sum of e_t^2,

or 1 if that is larger. This is the truncated long-run variance of Johansson (2003, paper B). The
automatic lag is read from the autocorrelations of the exceedances. Missing values keep their places
and contribute nothing, so gaps are never closed. See docs/methods/dependence.md.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from tailaccessor.core.options import Options
from tailaccessor.numerics import cancellation
from tailaccessor.numerics.arrays import Bools, Floats, Ints
from tailaccessor.samples.repeats import once_per_run
from tailaccessor.samples.sample import Role, Sample, default_count

# A design effect below this moves a limit by under a tenth, and is not worth measuring again.
SLIGHT_EFFECT = 1.2
_LAGS_ONE_BY_ONE = 8  # few groups get past these, and those go to the FFT
# In series of fewer values, weak correlation cannot be told from chance.
_LONG_ENOUGH = 1000
# At most so many values, or 8 MB, are copied at once.
_LAID_OUT = 2**20
_USUAL = 0.95  # the level at which clusters count where no limits are at stake
# A likelihood that is tempered down to so many excesses is biased by about 0.05 in its shape.
_FEWEST_KEPT = 15
_WEAK_BUT_REAL = 3.8  # a normal score that independent values pass, at any lag, 2 times in 1000


class Serial(NamedTuple):
    """The lag used, and long-run over plain variance, which is at least 1."""

    lag: Ints
    design_effect: Floats
    long_run_sum: Floats | None = None  # of the influence values, if the data are not at hand
    of_tails: Floats | None = None  # the design effect of the fits alone, which may be less

    @property
    def for_fits(self) -> Floats:
        """The design effect that tempers the likelihoods of the tails."""
        return self.design_effect if self.of_tails is None else self.of_tails


class Marker(NamedTuple):
    """Marks the values of ``sign * X`` from ``level`` up, which are a ``share`` of all."""

    sign: int
    level: Floats
    share: Floats

    def flags(self, values: Floats) -> Bools:
        """Tell whether each value is marked."""
        edge = self.sign * self.level[:, None]
        return values >= edge if self.sign > 0 else values <= edge

    def centred(self, values: Floats) -> Floats:
        """Return the indicator less its mean, and 0 where a value is missing."""
        marks = np.subtract(self.flags(values), self.share[:, None])
        np.copyto(marks, 0.0, where=values != values)  # NaN
        return marks


def marker(sample: Sample, sign: int) -> Marker:
    """Mark the exceedances of the starting threshold; in a tied top, the largest value."""
    threshold = sample.ranked(default_count(sample.n), sign)
    level = np.minimum(np.nextafter(threshold, np.inf), sample.ranked(0, sign))
    count = sample.count_beyond(np.nextafter(level, -np.inf), sign)
    return Marker(sign, level, count / sample.n)


def given_lag(sample: Sample, options: Options) -> Ints:
    """Return the user's lag up to n/4, since the long-run sum falls to 0 as it nears n."""
    return np.minimum(int(options.dependence or 0), sample.lengths // 4)


def choose_lag(
    sample: Sample, options: Options, sides: Sequence[tuple[int, Bools | bool]] = ((1, True),)
) -> Ints:
    """Return the user's lag or, for "auto", how far the exceedances of either tail cluster."""
    if Role.BINNING_ERROR in sample.columns:  # a histogram keeps no order
        return np.zeros(len(sample), np.int64)
    if options.dependence != "auto":
        return given_lag(sample, options)
    lags = [_lag_of(marker(sample, sign), sample) * groups for sign, groups in sides]
    return np.max(lags, axis=0)


def _lag_of(marks: Marker, sample: Sample) -> Ints:
    """Return the automatic lag. Groups without gaps need only the positions of their few marks."""
    n, lag = sample.n, np.zeros(len(sample), dtype=np.int64)
    sparse = (sample.held == sample.lengths) & (marks.share * n <= 2 * default_count(n))
    level, share = np.nextafter(marks.level, -np.inf), marks.share
    unsure = n >= _LONG_ENOUGH
    if (sparse & ~unsure).any():
        # Most short groups fail at lag 1, where the sum of products is at most this.
        pairs = sample.neighbours_beyond(level, marks.sign)
        most = pairs - share * (2 * share * n - 2) + share**2 * (n - 1)
        unsure |= most >= 2 * np.sqrt(n) * share * (1 - share)
    if (some := sparse & unsure).any():
        positions = sample.take(some).positions_beyond(level[some], marks.sign)
        lag[some] = lag_from_products(_products_of_marks(*positions, n[some]), n[some])
    for groups in _slabs(np.flatnonzero(~sparse), int(sample.lengths.max())):
        chosen = Marker(marks.sign, marks.level[groups], marks.share[groups])
        lag[groups] = _clustering_lag(chosen.centred(sample.values_of(groups)), n[groups])
    return lag


def _products_of_marks(positions: Ints, starts: Ints, n: Ints) -> Floats:
    """``lagged_products`` of the centred indicator of those positions, up to the lag sqrt(n)."""
    most, marked = int(np.sqrt(n.max())), positions >= 0
    count, lags = marked.sum(axis=1, keepdims=True), np.arange(most + 1)
    # At the lag h, a mark among the first h or the last h positions has one partner fewer.
    inward = (positions - starts[:, None], (starts + n - 1)[:, None] - positions)
    outermost = sum(_histogram(one, marked, most) for one in inward)
    partners = 2 * count - (np.cumsum(outermost, axis=1) - outermost)
    share = count / n[:, None]
    return _pairs_at_lags(positions, most) - share * partners + share**2 * (n[:, None] - lags)


@once_per_run
def _pairs_at_lags(positions: Ints, most: int) -> Ints:
    """Return how many pairs of each group's positions lie 0, 1 and so on up to ``most`` apart."""
    pairs = np.zeros((len(positions), most + 1), np.int64)
    for step in range(positions.shape[1]):
        cancellation.check()
        later = positions[:, step:]
        found = _histogram(later - positions[:, : later.shape[1]], later >= 0, most)
        if not found.any():
            break
        pairs += found
    return pairs


def _histogram(distances: Ints, counted: Bools, most: int) -> Ints:
    """Count each group's distances from 0 to ``most``."""
    places = np.flatnonzero(counted & (distances <= most))
    cells = places // distances.shape[1] * (most + 1) + distances.take(places)
    return np.bincount(cells, minlength=len(distances) * (most + 1)).reshape(-1, most + 1)


def _slabs(groups: Ints, width: int) -> Iterator[Ints]:
    """Yield as many groups at a time as fit in memory, which all moving windows may not."""
    step = max(_LAID_OUT // max(width, 1), 1)
    for start in range(0, len(groups), step):
        cancellation.check()
        yield groups[start : start + step]


def lag_about_trend(sample: Sample, options: Options, covariate: Floats) -> Ints:
    """Choose the lag after taking a line in the standardised covariate out of the exceedances.

    The automatic lag is doubled: a slope also feels the slow end of the correlations.
    """
    if options.dependence != "auto":
        return given_lag(sample, options)
    marks, covariate = marker(sample, 1).centred(sample.values), np.nan_to_num(covariate)
    marks -= covariate * (np.einsum("ij,ij->i", marks, covariate) / sample.n)[:, None]
    return np.minimum(2 * _clustering_lag(marks, sample.n), sample.lengths // 4)


def lag_from_products(products: Floats, n: Ints) -> Ints:
    """Count the leading autocorrelations that pass 2/sqrt(n), up to the lag sqrt(n).

    ``products`` has the shape (group, lag), from lag 0.

    The later ones may each be too weak to pass and still add up, as when volatility clusters.
    Then the lag is twice that at which their sum stands out most, since they fade slowly.
    """
    correlation, lags = products[:, 1:] / products[:, :1], np.arange(1, products.shape[1])
    most = np.sqrt(n).astype(np.int64)
    passes = (correlation > 2 / np.sqrt(n)[:, None]) & (lags <= most[:, None])
    leading = np.logical_and.accumulate(passes, axis=1)
    later = ~leading & (lags <= most[:, None])
    # By Bartlett's formula, the leading ones scale the standard error of the sum of the others.
    scale = 1 + 2 * (correlation * leading).sum(axis=1, keepdims=True)
    se = scale * np.sqrt(np.maximum(np.cumsum(later, axis=1), 1) / n[:, None])
    score = np.where(later, np.cumsum(correlation * later, axis=1) / se, 0.0)
    adds_up = (score.max(axis=1) > _WEAK_BUT_REAL) & (n >= _LONG_ENOUGH)
    return np.where(adds_up, np.minimum(2 * lags[score.argmax(axis=1)], most), leading.sum(axis=1))


def _clustering_lag(marks: Floats, n: Ints) -> Ints:
    """Return what ``lag_from_products`` would, without an FFT for the groups that stop early."""
    lag, groups = np.zeros(len(n), dtype=np.int64), np.flatnonzero(n < _LONG_ENOUGH)
    short = marks if groups.size == len(n) else marks[groups]
    bar = 2 / np.sqrt(n[groups]) * np.einsum("ij,ij->i", short, short)
    for step in range(1, _LAGS_ONE_BY_ONE + 1):
        passes = np.einsum("ij,ij->i", short[:, step:], short[:, :-step]) > bar
        if not passes.all():
            groups, short, bar = groups[passes], short[passes], bar[passes]
        lag[groups] = step
    groups = np.union1d(groups, np.flatnonzero(n >= _LONG_ENOUGH))
    if groups.size:
        products = lagged_products(marks[groups], int(np.sqrt(n[groups].max())))
        lag[groups] = lag_from_products(products, n[groups])
    return np.minimum(lag, np.sqrt(n).astype(np.int64))


def lagged_products(series: Floats, max_lag: int) -> Floats:
    """sum_t x[t] x[t + h] of each group, for h from 0 to ``max_lag``."""
    size = scipy.fft.next_fast_len(series.shape[1] + max_lag + 1, real=True)
    spectrum = scipy.fft.rfft(series, size, axis=1)
    products: Floats = scipy.fft.irfft(spectrum.real**2 + spectrum.imag**2, size, axis=1)
    return products[:, : max_lag + 1]


def _window_sums(second: Floats, lag: Ints) -> Floats:
    width = second.shape[1]
    running = np.zeros((len(second), width + 1))
    np.cumsum(second, axis=1, out=running[:, 1:])
    column = np.arange(width)
    window = np.take_along_axis(running, np.minimum(column + lag[:, None] + 1, width), axis=1)
    window -= np.take_along_axis(running, np.maximum(column - lag[:, None], 0), axis=1)
    return window


def long_run_sum(first: Floats, second: Floats, lag: Ints) -> Floats:
    """Return the sum of first[s] * second[t] over all |s - t| <= lag."""
    total: Floats = np.einsum("ij,ij->i", first, _window_sums(second, lag))
    return total


def design_effect(
    sample: Sample,
    lag: Ints,
    influence: Callable[[Ints], Floats],
    level: float | None,
    serial_range: tuple[float, float] = (1.0, np.inf),
) -> Floats:
    """Return each group's design effect for limits at ``level``.

    ``influence(groups)`` has the shape (group, place). Where there is dependence both in time and
    in clusters, the larger effect counts. That in time is kept within ``serial_range``.
    """
    serial = serial_design_effect(lag, influence, int(sample.lengths.max()))
    np.clip(serial, *serial_range, out=serial)
    clusters = sample.clusters
    if clusters is None:
        return serial
    ratio, df = clusters.design_effect(influence(np.arange(len(sample))))
    # What the clusters add is often known from far fewer of them than there are.
    added = np.fmax((ratio - 1) * student_factor(df, sample.n, level), 0.0)
    return np.fmax(serial, student_factor(clusters.count - 1, sample.n, level) + added)


def student_factor(df: Floats | Ints, n: Ints, level: float | None) -> Floats:
    """Return Student's t^2 with ``df`` degrees of freedom, over that of ``n`` single values."""
    few, many = (scipy.special.stdtrit(one, (1 + (level or _USUAL)) / 2) for one in (df, n - 1))
    return (few / many) ** 2


def serial_design_effect(lag: Ints, influence: Callable[[Ints], Floats], width: int = 1) -> Floats:
    """Return the long-run over the plain variance of ``influence(groups)``, which may hold NaN."""
    ratio = np.ones(len(lag))
    for groups in _slabs(np.flatnonzero(lag > 0), width):
        series = centre(influence(groups))
        ratio[groups] = long_run_sum(series, series, lag[groups]) / np.einsum(
            "ij,ij->i", series, series
        )
    return np.fmax(ratio, 1.0)


def cautious_design_effect(lag: Ints, influence: Callable[[Ints], Floats]) -> Floats:
    """Return the design effect in time, raised for its own error so that a test holds its level.

    It rests on m = n/(2 lag + 1) stretches, and on fewer if some outweigh the rest. A fitted line
    lowers it by 2/m, and Student's t^2 passes z^2 by 2.4/m at 95%. Both apply to its excess over 1.
    """
    ratio, groups = np.ones(len(lag)), np.flatnonzero(lag > 0)
    if groups.size:
        given = influence(groups)
        series, present = centre(given), ~np.isnan(given)
        sums = _window_sums(series, lag[groups]) * present
        excess = np.fmax((series * sums).sum(axis=1) / (series**2).sum(axis=1) - 1, 0.0)
        squares = sums * sums
        even = 3 * squares.sum(axis=1) ** 2 / (squares * squares).sum(axis=1)  # n, if normal
        stretches = np.fmin(even, present.sum(axis=1)) / (2 * lag[groups] + 1)
        ratio[groups] += excess * (1 + 4.4 / stretches)
    return ratio


def of_clipped_values(
    sample: Sample, options: Options, sides: Sequence[tuple[int, Bools]]
) -> Serial:
    """Return the design effect of an estimator with bounded influence, as with shared tails.

    With few clusters it is mostly about their levels, and says little of a tail's shape. Tempered
    by it, a likelihood would keep so few excesses that it favours heavy tails. It then gets only
    the design effect of which exceedances are the larger ones.
    """
    lag = choose_lag(sample, options, sides)
    # An estimate that borrows must not depend on `ci`.
    effect = design_effect(sample, lag, clipped_values(sample), None)
    if sample.clusters is None:
        return Serial(lag, effect)
    k, own = default_count(sample.n), np.ones(len(sample))
    for sign, groups in sides:
        outer, inner = (sign * sample.values > sample.ranked(r, sign)[:, None] for r in (k // 2, k))
        larger = outer - inner * (outer.sum(axis=1) / inner.sum(axis=1))[:, None]
        own = np.fmax(own, groups * sample.clusters.design_effect(larger)[0])
    return Serial(lag, effect, of_tails=np.minimum(effect, np.maximum(own, k / _FEWEST_KEPT)))


def clipped_values(sample: Sample) -> Callable[[Ints], Floats]:
    """Return a function that gives the chosen groups' values, winsorized at both ends."""
    rank = default_count(sample.n) // 3  # about where a tail's mean lies
    low, high = -sample.ranked(rank, -1), sample.ranked(rank)
    flat = low == high  # nearly all values are equal, so only the extremes vary
    low, high = np.where(flat, -np.inf, low)[:, None], np.where(flat, np.inf, high)[:, None]
    return lambda groups: sample.values_of(groups).clip(low[groups], high[groups])


def centre(series: Floats) -> Floats:
    """Subtract each group's mean, and put 0 where a value is missing."""
    present = ~np.isnan(series)
    mean = np.where(present, series, 0.0).sum(axis=1) / present.sum(axis=1)
    return np.where(present, series - mean[:, None], 0.0)
