"""How many units an arm needs, from a past sample."""

from statistics import NormalDist

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.results import Result
from tailaccessor.core.sample import Sample
from tailaccessor.estimators.quantities.comparisons.arms import Arms, replace_excesses

_ROUNDS = 4  # the size moves the threshold, which moves the size much less
_FEWEST_EXCESSES = 40  # in both arms, which are copies: a regression needs about 20 different ones


def sample_size(sample: Sample, options: Options) -> Result:
    """2 (z_alpha + z_power)^2 variance/difference^2, between the sample and itself with the lift.

    Both are those of the replaced data, at the tail fraction that a test of that size would use.
    """
    assert options.power is not None
    z = NormalDist().inv_cdf(1 - options.alpha / 2) + NormalDist().inv_cdf(options.power)
    past = Arms.of(sample, options, sample.nonzero // 2 + 1)
    lifted, size = past.scaled(1 + options.lift), sample.n * 1.0
    for _ in range(_ROUNDS):
        fraction = np.nan_to_num((2 * size * past.nonzero / past.n) ** (-1 / 3), posinf=0.0)
        k = np.maximum(2 * fraction * past.nonzero, _FEWEST_EXCESSES).astype(np.int64)
        (arm, _), (baseline, _), *_, status = replace_excesses(lifted, past, options, k)
        variance = (arm.squares + baseline.squares) / (sample.n - 1) * past.inflation
        size = np.maximum(z**2 * variance / (arm.mean - baseline.mean) ** 2, options.min_values)
    return Result(estimate=np.ceil(size), status=status)
