"""The sample size of a two-sample test with a shared tail, planned from a past sample.

The past sample is compared with itself times 1 + lift. If the replaced values have the variances
v_1 and v_0 and the difference d, and the arm is r times as large, the baseline needs

    n = (z_alpha sqrt(v_1 + v_0 / r) + z_power sqrt(v_1 / r + v_0))^2 / d^2

units. The tail fraction depends on n, so the formula is iterated. See docs/methods/comparisons.md.
"""

from statistics import NormalDist

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.results import Result
from tailaccessor.estimators.experiments.arms import Arms
from tailaccessor.estimators.experiments.cuped import Rows, mean_variances, predictors
from tailaccessor.estimators.experiments.shared_tail import ReplacedArms, replace_excesses
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.samples.sample import Sample

# The size moves the threshold, which moves the size much less, so a few rounds converge.
_ROUNDS = 4
# The two arms are copies of each other, and the regression needs about 20 different excesses.
_FEWEST_EXCESSES = 40
# Which values the lift carries across one threshold is partly luck, which could hide all that a
# covariate gains. So these multiples of the fraction are averaged too. Without a covariate they
# are not, which keeps the sizes that earlier versions gave.
_NEARBY = 1.15 ** np.array([-4, -3, -2, -1, 1, 2, 3, 4])


def sample_size(sample: Sample, options: Options) -> Result:
    """Return the number of units that the baseline needs, for each group of past values."""
    plan = options.sample_size
    assert plan is not None
    z_alpha, z_power = map(NormalDist().inv_cdf, (1 - plan.alpha / 2, plan.power))
    past, ratio = Arms.of(sample, options, sample.nonzero // 2 + 1), plan.ratio
    lifted = past.scaled(1 + plan.lift)
    units = sample.n if sample.clusters is None else sample.clusters.count
    rows = list(Rows.of_each(sample, options)) if options.cluster or options.covariate else []

    def at(fraction: Floats) -> tuple[Floats, Ints]:
        """Return the difference, and the variances of the lifted arm and of the baseline."""
        k = np.maximum(2 * fraction * past.nonzero, _FEWEST_EXCESSES).astype(np.int64)
        replaced = replace_excesses(lifted, past, options, k)
        arm, baseline = replaced.arm.plain, replaced.baseline.plain
        if rows:
            variances = _of_one_unit(rows, replaced, 1 + plan.lift, k / 2 / past.nonzero.clip(1))
        else:
            variances = (
                np.array([arm.squares, baseline.squares]) / (sample.n - 1) * past.design_effect
            )
        return np.array([arm.mean - baseline.mean, *variances]), replaced.status

    size = units * 1.0
    for step in range(_ROUNDS):
        nonzero = (1 + ratio) * size * past.nonzero / units
        fraction = np.nan_to_num(nonzero ** (-1 / 3), posinf=0.0)
        found, status = at(fraction)
        if options.covariate and step == _ROUNDS - 1:
            found = np.mean([found, *(at(times * fraction)[0] for times in _NEARBY)], axis=0)
        difference, of_arm, of_baseline = found
        pooled, own = of_arm + of_baseline / ratio, of_arm / ratio + of_baseline
        needed = (z_alpha * pooled**0.5 + z_power * own**0.5) ** 2 / difference**2
        size = np.maximum(needed, options.min_values / min(ratio, 1.0))
    return Result(estimate=np.ceil(size), status=status)


def _of_one_unit(
    rows: list[Rows], replaced: ReplacedArms, factor: float, fractions: Floats
) -> Floats:
    """Return the variances of the lifted arms, and of the baselines."""
    variances = []
    for place, one in enumerate(rows):
        terms = predictors([one], True, fractions[place])[0]
        values = [replaced.values(times * one.values, place) for times in (factor, 1.0)]
        variances.append(mean_variances([one, one], values, [terms, terms]).own * one.units)
    return np.transpose(variances)
