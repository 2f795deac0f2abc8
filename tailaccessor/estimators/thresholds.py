"""The threshold that the user places, or at which a rule starts its search.

By default it leaves k = ceil(n^(2/3)) exceedances. See docs/methods/gpd.md.
"""

import numpy as np

from tailaccessor.core.options import MIN_VALUES, Options
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.samples.sample import Sample, default_count

_FEWEST_ABOVE_PILE = 15  # with fewer excesses, the noise is worse than the bias
_MOST_OF_THE_REST = 0.2  # the default tail of a sample of 125; a larger share is hardly a tail

# A histogram's borrowed tail holds so many values in closed buckets for each past the last edge.
# With fewer, the shape that all groups share would hang on their last bucket or two.
_SEEN_FOR_EACH_UNSEEN = 2


def placed_level(options: Options, sign: int) -> float | None:
    """Return the user's threshold as a level of ``sign * X``.

    One number marks both tails: -u and u.
    """
    if isinstance(options.threshold, tuple):
        return sign * options.threshold[1 if sign > 0 else 0]
    if isinstance(options.threshold, float):
        one_tail = options.tail in ("upper", "lower")
        return sign * options.threshold if one_tail else abs(options.threshold)
    return None


def wanted_count(n: Ints, options: Options) -> Ints:
    """Return the number of exceedances that the options ask for, or else the default."""
    if options.k is not None:
        return np.full(len(n), options.k)
    if options.tail_fraction is not None:
        return np.ceil(options.tail_fraction * n - 1e-9).astype(np.int64)
    return default_count(n)


def first_threshold(sample: Sample, options: Options, sign: int = 1) -> tuple[Floats, Ints]:
    """Return the placed or starting threshold, and at most how many values exceed it."""
    level = placed_level(options, sign)
    if level is not None:
        threshold = np.full(len(sample), level)
        return threshold, sample.count_beyond(threshold, sign)
    k = wanted_count(sample.n, options)
    available = sample.n
    if options.tail in ("both", "auto"):  # two tails must not overlap
        two = (options.tail == "both") | ((sample.ranked(0) > 0) & (sample.ranked(0, -1) > 0))
        available = np.where(two, (sample.n + 1) // 2, available)
    k = np.where(k < available, k, 0)
    k = k if options.rule.placed else automatic_rank(sample, k, sign)
    return sample.ranked(k, sign), k


def automatic_rank(sample: Sample, count: Ints, sign: int) -> Ints:
    """Return the rank of the threshold that leaves ``count`` uncensored values above it.

    They must come from as many clusters as the tail would hold if each cluster were one value.
    """
    rank, clusters = sample.rank_leaving(count, sign), sample.clusters
    if clusters is None:
        return rank
    wanted = np.minimum(count, default_count(clusters.count))
    needed = sample.count_beyond(clusters.ranked(sign * sample.values, wanted), sign)
    deeper: Ints = np.maximum(rank, np.minimum(needed, (sample.n - 1) // 2) * (count > 0))
    return deeper


def count_above_pile(sample: Sample, sign: int = 1) -> Ints:
    """Return the default count, taken from the values above the median if most values equal it.

    Otherwise the "tail" of mostly zero data would be a large part of the other values.
    """
    k, median = default_count(sample.n), sample.ranked(sample.n // 2, sign)
    # A pile of over half of the values reaches one of the quartiles.
    quartiles = sample.ranked(sample.n // 4, sign), sample.ranked(3 * sample.n // 4, sign)
    if not ((median == quartiles[0]) | (median == quartiles[1])).any():
        return k
    above = sample.count_beyond(median, sign)
    pile = sample.n - above - sample.count_beyond(-median, -sign)
    fewer = np.maximum(default_count(above), np.minimum(above, _FEWEST_ABOVE_PILE))
    return np.where(
        (2 * pile > sample.n) & (k > _MOST_OF_THE_REST * above), np.minimum(k, fewer), k
    )


def fewest_before_open_bucket(unseen: Ints, n: Ints) -> Ints:
    """Return how many values in closed buckets a tail needs, if ``unseen`` lie past the last edge.

    A few of those fit into the usual tail, and need no more.
    """
    needed: Ints = np.minimum(_SEEN_FOR_EACH_UNSEEN * unseen, (n - 1) // 2 - unseen)
    return needed * (unseen >= MIN_VALUES)
