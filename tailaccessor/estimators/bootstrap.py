"""Self-normalised limits for the sample mean from resamples of m = sqrt(n) values.

Each resample gives sqrt(m) (its mean - the sample's)/(its standard deviation). Dividing by the
standard deviation (Romano and Wolf 1999), not the maximum (Athreya et al. 1998), keeps the
method valid when the variance turns out to be finite.

All rows use the same random numbers, so a group gets the limits that it would get alone.
"""

from collections.abc import Iterator

import numpy as np

from tailaccessor.core.arrays import Floats, Ints
from tailaccessor.core.options import Options
from tailaccessor.core.sample import Sample

_ROUNDS, _PER_ROUND = 20, 50
_ROWS_AT_ONCE_VALUES = 2**20


def resampling_limits(sample: Sample, options: Options, lag: Ints) -> tuple[Floats, Floats]:
    """Bootstrap or subsampling limits; rows with a ``lag`` are resampled in blocks."""
    assert options.ci is not None
    moments = sample.moments_without()
    spread = np.sqrt(moments.squares / (sample.n - 1))
    # Independent rows are read sorted, so that their order changes nothing.
    values = np.where(lag[:, None] > 0, sample.compacted, sample.descending)
    values = (values - moments.mean[:, None]) / np.where(spread > 0, spread, 1.0)[:, None]

    block = np.where(lag > 0, 4 * lag, 1)
    size = np.minimum(np.maximum(np.ceil(np.sqrt(sample.n)), 2 * block), sample.n // 2)
    size = size.astype(np.int64)
    quantiles = np.empty((2, len(sample)))
    step = max(_ROWS_AT_ONCE_VALUES // (_PER_ROUND * max(int(size.max()), _ROUNDS)), 1)
    for start in range(0, len(sample), step):
        rows = slice(start, start + step)
        draws = _resamples(values[rows], sample.n[rows], size[rows], block[rows], options)
        pivots = np.hstack([_pivots(draw, size[rows]) for draw in draws])
        quantiles[:, rows] = np.quantile(
            pivots, [(1 + options.ci) / 2, (1 - options.ci) / 2], axis=1
        )
    if options.interval == "subsample":  # drawn without replacement
        quantiles /= np.sqrt(1 - size / sample.n)
    lower, upper = moments.mean - quantiles * spread / np.sqrt(sample.n)
    return lower, upper


def _resamples(
    values: Floats, n: Ints, size: Ints, block: Ints, options: Options
) -> Iterator[Floats]:
    """Arrays of (row, draw, place); a row uses its first ``size`` places."""
    row, place = np.arange(len(n))[:, None, None], np.arange(size.max())
    for turn in range(_ROUNDS):
        rng = np.random.default_rng([options.rng or 0, turn])
        if options.interval == "bootstrap":
            uniform = rng.random((len(place), _PER_ROUND))
            first = uniform[place // block[:, None]].transpose(0, 2, 1) * n[:, None, None]
            column = first.astype(np.int64) + (place % block[:, None])[:, None, :]
            yield values[row, column % n[:, None, None]]
            continue
        # Runs of the series itself under dependence, else of a fresh shuffle.
        first = rng.random(_PER_ROUND)[:, None] * n[:, None, None]
        keys = np.where(np.isnan(values), 2.0, rng.random(values.shape[1]))
        order = np.where(block[:, None] > 1, np.arange(values.shape[1]), keys.argsort(axis=1))
        yield values[row, order[row, (first.astype(np.int64) + place) % n[:, None, None]]]


def _pivots(draws: Floats, size: Ints) -> Floats:
    m = size[:, None]
    used = np.arange(draws.shape[2]) < m[:, :, None]
    mean = (draws * used).sum(axis=2) / m
    variance = (((draws - mean[:, :, None]) * used) ** 2).sum(axis=2) / (m - 1)
    # A resample of equal values is given the spread that one typical other value would add.
    pivots: Floats = mean * np.sqrt(m / np.where(variance > 1e-24, variance, 1 / m))
    return pivots
