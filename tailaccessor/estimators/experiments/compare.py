"""Intervals and tests for the difference and the ratio of two independent means.

Separately estimated means are combined by the method of variance estimates recovery (Zou and Donner
2008). If the means m_1 and m_0 have the limits (l_1, u_1) and (l_0, u_0), then

    lower = m_1 - m_0 - sqrt((m_1 - l_1)^2 + (u_0 - m_0)^2)
    upper = m_1 - m_0 + sqrt((u_1 - m_1)^2 + (m_0 - l_0)^2).

The ratio is treated in the same way on a log scale. Arms that share a tail get Student's t test on
their replaced values. See docs/methods/comparisons.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from tailaccessor.core.options import Options
from tailaccessor.core.results import ABSENT, Result
from tailaccessor.core.status import Status, most_severe
from tailaccessor.estimators.experiments.arms import Arms
from tailaccessor.estimators.experiments.cuped import MeanVariances
from tailaccessor.estimators.experiments.shared_tail import ReplacedArms
from tailaccessor.numerics.arrays import Floats, Ints

# A comparison needs both groups, so one without an estimate outranks any problem with a fit.
_SEVERITY = (
    Status.LIGHT,
    Status.OK,
    Status.AT_BOUND,
    Status.POOR_FIT,
    Status.INFINITE,
    Status.TOO_FEW,
    Status.NOT_POSITIVE,
    Status.EMPTY,
    Status.NOT_FINITE,
)


@dataclass(frozen=True, kw_only=True)
class Comparison(Result):
    """The difference as the estimate, with the ratio and the two means."""

    ratio: Floats = ABSENT
    ratio_lower: Floats = ABSENT
    ratio_upper: Floats = ABSENT
    mean: Floats = ABSENT
    baseline: Floats = ABSENT
    pvalue: Floats = ABSENT


class Gap(NamedTuple):
    """A difference, and how far below and above it the two-sided limits lie."""

    estimate: Floats
    down: Floats
    up: Floats

    def limits(self, options: Options, alternative: str) -> tuple[Floats, Floats]:
        """Return the limits.

        As in SciPy, a one-sided alternative has one, which takes all the risk.
        """
        assert options.ci is not None
        down, up = self.down, self.up
        if alternative != "two-sided":
            shrink = scipy.special.ndtri(options.ci) / options.z
            endless = np.where(np.isnan(down), np.nan, np.inf)
            down, up = (
                (shrink * down, endless) if alternative == "greater" else (endless, shrink * up)
            )
        lower = np.where(np.isinf(down), -np.inf, self.estimate - down)
        return lower, np.where(np.isinf(up), np.inf, self.estimate + up)


class Contrast(NamedTuple):
    """Two means, their difference, that of their logarithms, and the normal score of a test."""

    mean: Floats
    baseline: Floats
    difference: Gap
    log_ratio: Gap
    score: Floats


def of_separate_estimates(arm: Result, baseline: Result, z: float) -> Contrast:
    """Contrast two separate estimates by the method of Zou and Donner."""
    gap, log_ratio = _gap(arm, baseline), _gap(_log(arm), _log(baseline))
    return Contrast(arm.estimate, baseline.estimate, gap, log_ratio, scored(gap, z))


def scored(gap: Gap, z: float) -> Floats:
    """Take the error on the side of 0 as z standard errors, so that test and limits agree."""
    return _score(gap.estimate, np.where(gap.estimate > 0, gap.down, gap.up) / z)


def adjusted(
    means: list[Result], before: MeanVariances, after: MeanVariances, z: float
) -> list[Result]:
    """Subtract from separately estimated means what a covariate predicts.

    ``before`` and ``after`` are the variances without the covariate and with it. Each squared
    distance to a limit falls only by the variance that the covariate explains, so what a long limit
    owes to the tail's shape remains.
    """
    results = []
    for mean, shift, whole, left in zip(
        means, after.means - before.means, before.own, after.own, strict=True
    ):
        squares = np.square([mean.estimate - mean.lower, mean.upper - mean.estimate])
        share = np.where(whole > 0, left / whole, 1.0)
        down, up = np.sqrt(np.fmax(squares - z**2 * (whole - left), squares * share))
        lower, upper = (
            np.where(np.isinf(mean.estimate), end, mean.estimate + error) + shift
            for end, error in ((mean.lower, -down), (mean.upper, up))
        )
        results.append(Result(estimate=mean.estimate + shift, lower=lower, upper=upper))
    return results


def variances_from_moments(arm: Arms, baseline: Arms, replaced: ReplacedArms) -> MeanVariances:
    """Return the means and variances of arms whose rows are independent and have no covariate."""
    first, second = replaced.arm.plain, replaced.baseline.plain
    shares = np.array([arm.design_effect / arm.n, baseline.design_effect / baseline.n])
    shares *= replaced.arm.design_effect, replaced.baseline.design_effect
    own = np.array([first.variance_of_mean * arm.n, second.variance_of_mean * baseline.n]) * shares
    df = arm.n + baseline.n - 2.0
    together = (first.squares + second.squares) / df * shares.sum(axis=0)
    means = np.array([first.mean, second.mean])
    return MeanVariances(means, own, together, df, np.ones(len(df)))


def of_shared_tail(spread: MeanVariances, replaced: ReplacedArms, level: float) -> Contrast:
    """Contrast the means of the replaced values, with Student's limits.

    The test takes the variance of both arms together: a small arm's own is too low just when its
    mean is. Limits take the larger of the two, so that they never claim more than the test.
    """
    means, own, together, df, _ = spread
    gap, t = means[0] - means[1], scipy.special.stdtrit(df, (1 + level) / 2)
    error = t * np.sqrt(np.maximum(own.sum(axis=0), together) + replaced.slope_variance)
    # A common factor in both means, as the regression's error mostly is, cancels in their ratio.
    log_error = t * np.sqrt(np.maximum((own / means**2).sum(axis=0), together / means.prod(axis=0)))
    log_ratio = Gap(np.log(means[0] / means[1]), log_error, log_error)
    score = -np.sign(gap) * scipy.special.ndtri(
        scipy.special.stdtr(df, -np.abs(_score(gap, np.sqrt(together))))
    )
    difference = Gap(gap, *np.hypot(error, replaced.unseen))
    return Contrast(means[0], means[1], difference, log_ratio, score)


def comparison(contrast: Contrast, options: Options, alternative: str) -> Comparison:
    """Return all fields of the result but the status."""
    lower, upper = contrast.difference.limits(options, alternative)
    positive = (contrast.mean > 0) & (contrast.baseline > 0)  # or the ratio has no meaning
    logs = contrast.log_ratio.estimate, *contrast.log_ratio.limits(options, alternative)
    ratio, ratio_lower, ratio_upper = (np.where(positive, np.exp(log), np.nan) for log in logs)
    less, greater = scipy.special.ndtr([contrast.score, -contrast.score])
    pvalues = {"two-sided": 2 * np.minimum(less, greater), "greater": greater, "less": less}
    return Comparison(
        estimate=contrast.difference.estimate,
        lower=lower,
        upper=upper,
        ratio=ratio,
        ratio_lower=ratio_lower,
        ratio_upper=ratio_upper,
        mean=contrast.mean,
        baseline=contrast.baseline,
        pvalue=pvalues[alternative],
    )


def graver(first: Ints, second: Ints) -> Ints:
    """Return the status of a comparison, from those of its arms."""
    return most_severe(first, second, _SEVERITY)


def _score(gap: Floats, se: Floats) -> Floats:
    """Arms that are equal and constant show no difference."""
    return np.where((gap == 0) & (se == 0), 0.0, gap / se)


def _log(mean: Result) -> Result:
    ends = [np.log(np.maximum(end, 0.0)) for end in (mean.estimate, mean.lower, mean.upper)]
    return Result(estimate=ends[0], lower=ends[1], upper=ends[2])


def _gap(arm: Result, baseline: Result) -> Gap:
    down = np.hypot(arm.estimate - arm.lower, baseline.upper - baseline.estimate)
    up = np.hypot(arm.upper - arm.estimate, baseline.estimate - baseline.lower)
    unknown = np.isnan(arm.lower) | np.isnan(baseline.lower)
    return Gap(arm.estimate - baseline.estimate, *np.where(unknown, np.nan, [down, up]))
