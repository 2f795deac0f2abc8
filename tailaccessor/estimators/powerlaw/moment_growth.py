"""The tail index from how fast sums of squares grow (McElroy and Politis 2007).

A sum of n values of |X|^(2r) grows like n^(2r/alpha) while alpha < 2r, and like n beyond that,
so these estimators cannot see past alpha = 2r. They read both tails at once.
"""

import numpy as np
import scipy

from tailaccessor.core.options import Options
from tailaccessor.core.results import Result
from tailaccessor.core.status import Status
from tailaccessor.estimators.powerlaw.index import as_index, inverted
from tailaccessor.estimators.powerlaw.model import block_sums
from tailaccessor.numerics.arrays import Floats, Ints, at_column
from tailaccessor.samples.sample import Sample

_SATURATED = 0.9  # Gaussian data give about 0.95 of the bound, and never reach it


def _powers(sample: Sample, power: float) -> tuple[Floats, Floats]:
    """|X/unit|^power with zeros for padding, and the unit that keeps it from overflowing."""
    unit = np.maximum(sample.ranked(0), sample.ranked(0, -1))
    return np.nan_to_num(np.abs(sample.compacted / unit[:, None]) ** power), unit


def _result(shape: Floats, power: float) -> Result:
    status = np.where(shape * power * _SATURATED <= 1, Status.AT_BOUND, Status.OK)
    defined = np.isfinite(shape)  # a block of zeros has no logarithm
    return Result(
        xi=np.where(defined, shape, np.nan), status=np.where(defined, status, Status.NOT_POSITIVE)
    )


def basic(sample: Sample, options: Options, *, least_shape: float = -np.inf) -> Result:
    """BAS: log sum X^(2r)/(2r log n). MS (Meerschaert and Scheffler 1998) holds that above 0."""
    power = 2 * (options.order or 1.0)
    powers, unit = _powers(sample, power)
    shape = (np.log(powers.sum(axis=1)) / power + np.log(unit)) / np.log(sample.n)
    return as_index(_result(np.maximum(shape, least_shape), power))


def centred(sample: Sample, options: Options, *, over_blocks: bool, over_parts: bool) -> Result:
    """CEN, and its averages over sub-blocks (RCEN), over blocks (SCEN) or over both (SRCEN).

    A block of b^2 values is compared with sub-blocks of b, which cancels the data's units.
    """
    power = 2 * (options.order or 1.0)
    root = np.cbrt(sample.n) if over_blocks else np.sqrt(sample.n)
    side: Ints = np.full(len(sample), options.block or (root + 1e-9).astype(np.int64))
    blocks = sample.n // side**2 if over_blocks else np.minimum(sample.n // side**2, 1)

    powers = _powers(sample, power)[0]
    parts = block_sums(powers, side)
    wholes = np.log(block_sums(parts, side))
    if over_parts:
        inner = block_sums(np.log(parts), side) / side[:, None]
    else:
        first = np.arange(wholes.shape[1]) * side[:, None]
        inner = np.log(np.take_along_axis(parts, np.minimum(first, parts.shape[1] - 1), axis=1))
    used = np.arange(wholes.shape[1]) < blocks[:, None]
    each = np.where(used, wholes - inner, 0.0) / (power * np.log(side))[:, None]
    shape = each.sum(axis=1) / blocks
    if not (over_blocks or over_parts) and options.block is None:  # n need not be a square
        growth = np.log(powers.sum(axis=1) / at_column(parts, 0 * side))
        shape = growth / (power * np.log(sample.n / side))

    result = _result(shape, power)
    result.status[(blocks < 1) | (side < 2)] = Status.TOO_FEW
    if options.ci is None or not over_blocks:
        return as_index(result)
    se = np.sqrt((((each - shape[:, None]) * used) ** 2).sum(axis=1) / (blocks * (blocks - 1)))
    margin = scipy.special.stdtrit(blocks - 1, (1 + options.ci) / 2) * se
    limits = inverted(result.xi, shape - margin, shape + margin)
    return as_index(result).with_limits(limits._replace(se=se / shape**2))
