"""How much serial dependence widens an interval (Johansson 2003, paper B).

Missing values keep their places and contribute nothing, so gaps are never closed.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from tailaccessor.core.arrays import Bools, Floats, Ints
from tailaccessor.core.options import Options
from tailaccessor.core.sample import Sample, default_count

_LAGS_ONE_BY_ONE = 8  # few rows get past these, and those go to the FFT


class Serial(NamedTuple):
    """The lag used, and long-run over plain variance, which is at least 1."""

    lag: Ints
    inflation: Floats


class Marker(NamedTuple):
    """Marks the values of ``sign * X`` from ``level`` up, which are a ``share`` of all."""

    sign: int
    level: Floats
    share: Floats

    def centred(self, values: Floats) -> Floats:
        """The indicator less its mean, and 0 where a value is missing."""
        edge = self.sign * self.level[:, None]
        marks = np.subtract(
            values >= edge if self.sign > 0 else values <= edge, self.share[:, None]
        )
        marks *= values == values  # not NaN
        return marks


def marker(sample: Sample, sign: int) -> Marker:
    """Mark the exceedances of the starting threshold; in a tied top, the largest value."""
    threshold = sample.ranked(default_count(sample.n), sign)
    level = np.minimum(np.nextafter(threshold, np.inf), sample.ranked(0, sign))
    count = sample.count_beyond(np.nextafter(level, -np.inf), sign)
    return Marker(sign, level, count / sample.n)


def given_lag(sample: Sample, options: Options) -> Ints:
    """The user's lag, up to n/4: as it nears n, the long-run sum of centred values falls to 0."""
    return np.minimum(int(options.dependence or 0), sample.lengths // 4)


def choose_lag(
    sample: Sample, options: Options, sides: Sequence[tuple[int, Bools | bool]] = ((1, True),)
) -> Ints:
    """The user's lag or, for "auto", how far the exceedances of either tail cluster."""
    if options.dependence != "auto":
        return given_lag(sample, options)
    lags = [
        _clustering_lag(marker(sample, sign).centred(sample.values), sample.n) * rows
        for sign, rows in sides
    ]
    lag: Ints = np.max(lags, axis=0)
    return lag


def leading_lags(products: Floats, n: Ints) -> Ints:
    """How many leading autocorrelations pass 2/sqrt(n), up to sqrt(n); ``products`` from lag 0."""
    passes = products[:, 1:] > (2 / np.sqrt(n) * products[:, 0])[:, None]
    run: Ints = np.logical_and.accumulate(passes, axis=1).sum(axis=1)
    return np.minimum(run, np.sqrt(n).astype(np.int64))


def _clustering_lag(marks: Floats, n: Ints) -> Ints:
    bar = 2 / np.sqrt(n) * np.einsum("ij,ij->i", marks, marks)
    lag, rows = np.zeros(len(n), dtype=np.int64), np.arange(len(n))
    for step in range(1, _LAGS_ONE_BY_ONE + 1):
        passes = np.einsum("ij,ij->i", marks[:, step:], marks[:, :-step]) > bar[rows]
        if not passes.all():
            rows, marks = rows[passes], marks[passes]
        lag[rows] = step
    if rows.size:
        lag[rows] = leading_lags(lagged_products(marks, int(np.sqrt(n[rows].max()))), n[rows])
    return np.minimum(lag, np.sqrt(n).astype(np.int64))


def lagged_products(series: Floats, max_lag: int) -> Floats:
    """sum_t x[t] x[t + h] of each row, for h from 0 to ``max_lag``."""
    size = scipy.fft.next_fast_len(series.shape[1] + max_lag + 1, real=True)
    spectrum = scipy.fft.rfft(series, size, axis=1)
    products: Floats = scipy.fft.irfft(spectrum.real**2 + spectrum.imag**2, size, axis=1)
    return products[:, : max_lag + 1]


def long_run_sum(first: Floats, second: Floats, lag: Ints) -> Floats:
    """The sum of first[s] * second[t] over all |s - t| <= lag."""
    width = second.shape[1]
    running = np.zeros((len(second), width + 1))
    np.cumsum(second, axis=1, out=running[:, 1:])
    column = np.arange(width)
    window = np.take_along_axis(running, np.minimum(column + lag[:, None] + 1, width), axis=1)
    window -= np.take_along_axis(running, np.maximum(column - lag[:, None], 0), axis=1)
    total: Floats = np.einsum("ij,ij->i", first, window)
    return total


def inflation(lag: Ints, influence: Callable[[Ints], Floats]) -> Floats:
    """Long-run over plain variance of ``influence(rows)``, which is NaN where data are missing."""
    ratio = np.ones(len(lag))
    rows = np.flatnonzero(lag > 0)
    if rows.size:
        series = centre(influence(rows))
        ratio[rows] = long_run_sum(series, series, lag[rows]) / np.einsum(
            "ij,ij->i", series, series
        )
    return np.fmax(ratio, 1.0)


def of_clipped_values(
    sample: Sample, options: Options, sides: Sequence[tuple[int, Bools]]
) -> Serial:
    """For estimators on which a value's influence is bounded, as it is when tails are shared."""
    lag = choose_lag(sample, options, sides)
    rank = default_count(sample.n) // 3  # about where a tail's mean lies
    low, high = -sample.ranked(rank, -1), sample.ranked(rank)
    flat = low == high  # nearly all values are equal, so only the extremes vary
    low, high = np.where(flat, -np.inf, low)[:, None], np.where(flat, np.inf, high)[:, None]
    return Serial(lag, inflation(lag, lambda rows: sample.values[rows].clip(low[rows], high[rows])))


def centre(series: Floats) -> Floats:
    """Each row less its mean, and 0 where a value is missing."""
    present = ~np.isnan(series)
    mean = np.where(present, series, 0.0).sum(axis=1) / present.sum(axis=1)
    return np.where(present, series - mean[:, None], 0.0)
