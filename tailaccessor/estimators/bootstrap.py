"""Bootstrap and subsampling intervals.

The sample mean gets the m-out-of-n studentised bootstrap, with m = sqrt(n). Each resample gives

    t = sqrt(m) (its mean - the sample mean) / (its standard deviation),

and the limits are the sample mean less the quantiles of t times s / sqrt(n). Dividing by the
standard deviation (Romano and Wolf 1999), not the maximum (Athreya et al. 1998), keeps the method
valid when the variance turns out to be finite. See docs/methods/mean.md.

All groups use the same random numbers, so a group gets the limits that it would get alone.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.results import Limits
from tailaccessor.numerics import cancellation
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.samples.sample import Sample

_ROUNDS, _PER_ROUND = 20, 50  # 1000 resamples, in rounds so that few are held at once
_REFITS = 500  # a dozen then lie beyond each end of a 95% interval
# At most so many resampled values, or 8 MB, are held at once.
_GROUPS_AT_ONCE_VALUES = 2**20
_BLOCK_PER_LAG = 4  # a block then keeps about 7/8 of the dependent pairs

# From the values, n, m, the block length and a generator: an array of (group, draw, place).
Resampler: TypeAlias = Callable[[Floats, Ints, Ints, Ints, np.random.Generator], Floats]


def bootstrap_limits(sample: Sample, options: Options, lag: Ints) -> Limits:
    """Return limits from resamples with replacement, drawn in blocks where ``lag`` > 0."""
    return _limits(sample, options, lag, _with_replacement, finite_population=False)


def subsample_limits(sample: Sample, options: Options, lag: Ints) -> Limits:
    """Return limits from resamples without replacement, which are runs where ``lag`` > 0."""
    return _limits(sample, options, lag, _without_replacement, finite_population=True)


def percentile_limits(
    estimator: Callable[[Sample], Floats], sample: Sample, options: Options, lag: Ints
) -> Limits:
    """Return Efron's percentile limits for any estimator, resampling blocks where ``lag`` > 0."""
    assert options.ci is not None
    values = np.where(lag[:, None] > 0, sample.compacted, sample.descending)
    ends = np.empty((2, len(sample)))
    for group in cancellation.tracked(range(len(sample))):
        n, block = sample.n[group], max(_BLOCK_PER_LAG * lag[group], 1)
        rng, estimates = np.random.default_rng(options.rng or 0), []
        together = min(max(_GROUPS_AT_ONCE_VALUES // n, 1), _REFITS)
        for _ in cancellation.tracked(range(-(-_REFITS // together))):
            first = rng.integers(n, size=(together, -(-n // block), 1))
            places = (first + np.arange(block)).reshape(together, -1)[:, :n]
            estimates.append(estimator(Sample(values[group, places % n])))
        levels = [(1 - options.ci) / 2, (1 + options.ci) / 2]
        ends[:, group] = np.quantile(np.concatenate(estimates), levels, method="nearest")
    return Limits(*ends)


def _limits(
    sample: Sample, options: Options, lag: Ints, resample: Resampler, finite_population: bool
) -> Limits:
    assert options.ci is not None
    moments = sample.moments_without()
    spread = np.sqrt(moments.squares / (sample.n - 1))
    # Independent groups are read sorted, so that their order changes nothing.
    values = np.where(lag[:, None] > 0, sample.compacted, sample.descending)
    values = (values - moments.mean[:, None]) / np.where(spread > 0, spread, 1.0)[:, None]

    block = np.where(lag > 0, _BLOCK_PER_LAG * lag, 1)
    size = np.minimum(np.maximum(np.ceil(np.sqrt(sample.n)), 2 * block), sample.n // 2)
    size = size.astype(np.int64)
    quantiles = np.empty((2, len(sample)))
    step = max(_GROUPS_AT_ONCE_VALUES // (_PER_ROUND * max(int(size.max()), _ROUNDS)), 1)
    for start in cancellation.tracked(range(0, len(sample), step)):
        groups = slice(start, start + step)
        generators = (
            np.random.default_rng([options.rng or 0, turn])
            for turn in cancellation.tracked(range(_ROUNDS))
        )
        draws = (
            resample(values[groups], sample.n[groups], size[groups], block[groups], rng)
            for rng in generators
        )
        pivots = np.hstack([_pivots(draw, size[groups]) for draw in draws])
        quantiles[:, groups] = np.quantile(
            pivots, [(1 + options.ci) / 2, (1 - options.ci) / 2], axis=1
        )
    if finite_population:
        quantiles /= np.sqrt(1 - size / sample.n)
    lower, upper = moments.mean - quantiles * spread / np.sqrt(sample.n)
    return Limits(lower, upper)


def _with_replacement(
    values: Floats, n: Ints, size: Ints, block: Ints, rng: np.random.Generator
) -> Floats:
    group, place = np.arange(len(n))[:, None, None], np.arange(size.max())
    uniform = rng.random((len(place), _PER_ROUND))
    first = uniform[place // block[:, None]].transpose(0, 2, 1) * n[:, None, None]
    column = first.astype(np.int64) + (place % block[:, None])[:, None, :]
    draws: Floats = values[group, column % n[:, None, None]]
    return draws


def _without_replacement(
    values: Floats, n: Ints, size: Ints, block: Ints, rng: np.random.Generator
) -> Floats:
    """Draw runs of the series itself under dependence, and otherwise runs of a fresh shuffle."""
    group, place = np.arange(len(n))[:, None, None], np.arange(size.max())
    first = rng.random(_PER_ROUND)[:, None] * n[:, None, None]
    keys = np.where(np.isnan(values), 2.0, rng.random(values.shape[1]))
    order = np.where(block[:, None] > 1, np.arange(values.shape[1]), keys.argsort(axis=1))
    return values[group, order[group, (first.astype(np.int64) + place) % n[:, None, None]]]


def _pivots(draws: Floats, size: Ints) -> Floats:
    """Return the t statistic of the first ``size`` places of each draw."""
    m = size[:, None]
    used = np.arange(draws.shape[2]) < m[:, :, None]
    mean = (draws * used).sum(axis=2) / m
    variance = (((draws - mean[:, :, None]) * used) ** 2).sum(axis=2) / (m - 1)
    # A resample of equal values is given the spread that one typical other value would add.
    return mean * np.sqrt(m / np.where(variance > 1e-24, variance, 1 / m))
