"""The tail index from the share of large block means (Fialova, Jureckova and Picek 2004).

    index = -log(share of the N block means above a) / log a,   a = N^((1 - delta)/max_index).

The level a is a pure number, so the results depend on the data's units.
"""

import numpy as np
import scipy

from tailaccessor.core.options import MIN_EXCESSES, Options
from tailaccessor.core.results import Limits, MomentTest, Result
from tailaccessor.core.status import Status
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.samples.sample import Sample

_BLOCK = 5  # as in the paper's simulations


def _count_large_means(
    sample: Sample, block: int, delta: float, max_index: float
) -> tuple[Ints, Floats, Ints]:
    """Return the number of blocks, the level, and how many of the blocks' means pass it."""
    values = sample.compacted
    whole = values.shape[1] // block
    means = values[:, : whole * block].reshape(len(values), whole, block).mean(axis=2)
    blocks = sample.n // block
    level = blocks ** ((1 - delta) / max_index)
    return blocks, level, (means > level[:, None]).sum(axis=1)


def block_means_index(sample: Sample, options: Options) -> Result:
    """-log(share of means above the level)/log(level), or ``max_index`` if that is 0 or 1."""
    max_index = options.max_index or 2.0
    blocks, level, count = _count_large_means(
        sample, options.block or _BLOCK, options.delta or 0.1, max_index
    )
    share = count / blocks
    inside = (share > 0) & (share < 1)
    index = np.where(inside, -np.log(share) / np.log(level), max_index)
    index[blocks < MIN_EXCESSES] = np.nan
    status = np.select(
        [np.isnan(index), index >= max_index], [Status.TOO_FEW, Status.AT_BOUND], Status.OK
    )
    result = Result(estimate=index, xi=1 / index, threshold=level, n_tail=count, status=status)
    if options.ci is None:
        return result
    # The logarithm of a binomial share has variance (1 - share)/count.
    se = np.where(inside, np.sqrt((1 - share) / count) / np.log(level), np.nan)
    return result.with_limits(Limits.symmetric(index, se, options.z))


def block_means_test(sample: Sample, options: Options) -> MomentTest:
    """Test against x^order P(X > x) >= 1, as in section 6 of the paper."""
    assert options.order is not None
    delta = options.delta or 0.5
    blocks, level, count = _count_large_means(sample, options.block or _BLOCK, delta, options.order)
    statistic = blocks ** (delta / 2) * (-np.log(count / blocks) - (1 - delta) * np.log(blocks))
    statistic[blocks < MIN_EXCESSES] = np.nan
    return MomentTest(
        statistic=statistic,
        pvalue=scipy.special.ndtr(-statistic),
        threshold=level,
        n_tail=count,
        status=np.where(blocks < MIN_EXCESSES, Status.TOO_FEW, Status.OK),
    )
