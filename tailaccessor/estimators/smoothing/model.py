"""A robust Fay-Herriot (1979) model of a statistic, in two parts: a level and a log tail ratio.

All is on the nearly logarithmic scale of ``group_stats``. Group i's true statistic is
theta_i = lambda_i + tau_i. Its level lambda_i is the true value of its body, a winsorized mean, and
its log tail ratio tau_i is the rest of the way. We observe the body b_i and the statistic y_i:

    b_i = lambda_i + e_i                          Var e_i = v_i
    y_i = lambda_i + tau_i + beta e_i + f_i       Var f_i = w_i, with f_i independent of e_i

The body is precise, so the level keeps real jumps. The tail is noisy, so it is mostly borrowed. The
priors are Student's t, so that a group that truly differs keeps its own value:

    lambda_i ~ t_3,  with the mean and variance that the other groups' bodies predict
    tau_i    ~ t_10, with those that their log tail ratios predict, and slope gamma in lambda_i

``neighbours.predict`` makes those predictions. The posterior is computed in two steps. The first
gives the level's mean L_i and variance V_i from b_i alone. With d_i = lambda_i - L_i, and with
u_i = tau_i - gamma d_i, the second step then reads

    y_i - beta (b_i - L_i) - L_i = u_i + (1 + gamma - beta) d_i + f_i       (observed)
    theta_i - L_i                = u_i + (1 + gamma) d_i                    (wanted)

See docs/methods/smoothing.md. The constants that give no other reason were chosen on the first two
sets of real groups in docs/measured/smoothing.md, which also tests them on a third set.
"""

from typing import NamedTuple

import numpy as np

from tailaccessor.estimators.smoothing.group_stats import (
    LEAST_TAIL_SHARE,
    ROUNDING,
    GroupStats,
    Scale,
)
from tailaccessor.estimators.smoothing.neighbours import Chain, Mixture, Prediction, predict
from tailaccessor.numerics import cancellation
from tailaccessor.numerics.arrays import Bools, Floats, Ints

# The priors' degrees of freedom. The level has the heaviest tails that leave it a variance. A log
# tail ratio is often far off by chance, so its prior gives way less readily.
_LEVEL_DF, _TAIL_DF = 3, 10
# This share of w is added to the posterior variance, for differences between the groups in values
# that are too rare for any of the samples to show.
_UNSEEN_SHARE = 0.25
# The estimate of tau may pass both its observed and its predicted value by so many of the prior's
# standard deviations.
_MOST_OVERSHOOT = 1.0
# A log variance that is this far from the typical one, a factor of 20, keeps half of its distance.
_HALF_KEPT_AT = 3.0
# v keeps at least this share of its distance from the typical one, since it is well measured.
_LEAST_KEPT_OF_BODY = 0.25


class Posterior(NamedTuple):
    """The posterior of theta. Each array has an entry for each group, and is on the scale."""

    mean: Floats
    variance: Floats
    direct_se: Floats  # the standard error of y, which owes nothing to the other groups

    def take(self, groups: Bools) -> "Posterior":
        """Return the posterior of these groups."""
        return Posterior(*(one[groups] for one in self))

    def fixed_at(self, values: Floats, groups: Bools) -> "Posterior":
        """Return the posterior in which those groups are known to have these values."""
        return Posterior(
            np.where(groups, values, self.mean), self.variance * ~groups, self.direct_se * ~groups
        )


class Observations(NamedTuple):
    """What is observed of each group, in the letters of the model."""

    b: Floats
    y: Floats
    v: Floats
    w: Floats
    beta: float
    informs: Bools  # the groups that have a standard error, and so a part in the others' priors
    usual_w: float


def posterior(stats: GroupStats, n: Ints, scale: Scale, chain: Chain) -> Posterior:
    """Compute the posterior of groups of ``n`` values, which lie in the order of ``chain``."""
    given = observations(stats, n, scale)
    level = level_posterior(given, predict(given.b, given.v, given.informs, chain))
    prior = predict(*observed_ratio(given, level), given.informs, chain, level.mean)
    return combined(given, level, prior, stats.DISAGREEMENT_SHARE)


def level_posterior(given: Observations, prior: Prediction) -> Prediction:
    """Take the first step, and return L and V."""
    return Prediction(*student_update(given.b, given.v, prior, _LEVEL_DF))


def observed_ratio(given: Observations, level: Prediction) -> tuple[Floats, Floats]:
    """Return what the second step observes, and its noise as far as it is known without gamma."""
    observed = given.y - given.beta * (given.b - level.mean) - level.mean
    return observed, given.w + (1 - given.beta) ** 2 * level.variance


def combined(
    given: Observations, level: Prediction, prior: Prediction, disagreement_share: float
) -> Posterior:
    """Take the second step, with this ``prior`` of the log tail ratios."""
    d_in_wanted, d_in_observed = 1 + prior.slope, 1 + prior.slope - given.beta
    log_tail_ratio, variance = student_update(
        observed_ratio(given, level)[0],
        given.w + d_in_observed**2 * level.variance,
        prior,
        _TAIL_DF,
        extra_variance=d_in_wanted**2 * level.variance,
        covariance=d_in_wanted * d_in_observed * level.variance,
    )
    # Where a few values make the body meaningless, taking out its error could overshoot by far.
    own = given.y - level.mean
    ends, room = (own, prior.mean), _MOST_OVERSHOOT * np.sqrt(prior.variance)
    log_tail_ratio = np.clip(log_tail_ratio, np.minimum(*ends) - room, np.maximum(*ends) + room)
    variance += _UNSEEN_SHARE * np.minimum(given.w, given.usual_w)
    # It at most doubles the variance, since a short group is moved far for its noise alone.
    variance += np.minimum(disagreement_share * (own - log_tail_ratio) ** 2, variance)
    direct_se = np.sqrt(given.w + given.beta**2 * given.v)
    return Posterior(level.mean + log_tail_ratio, variance, direct_se)


def observations(stats: GroupStats, n: Ints, scale: Scale) -> Observations:
    """Put the statistics of groups of ``n`` values on the scale, and steady their variances."""
    informs = np.isfinite(stats.statistic_se + stats.body_se)
    # A group of zeros counts as if it had half a value of the usual size. That is the usual
    # continuity correction for the logarithm of a count.
    some = stats.nonzero > 0
    half = np.median((stats.sample_statistic * n / stats.nonzero)[some]) / n / 2
    given = stats.body, stats.body_se, stats.statistic, stats.statistic_se, stats.sample_statistic
    body, body_se, statistic, se, of_sample = (np.where(some, one, half) for one in given)

    of_body = _never_zero(scale.variance(body, body_se), n)
    of_statistic = _never_zero(scale.variance(statistic, se), n)
    slopes = np.nan_to_num(stats.slope_on_body * scale.unit(body) / scale.unit(statistic), nan=1.0)
    beta = float(np.median(slopes[informs]))
    of_tail = np.maximum(of_statistic - beta**2 * of_body, LEAST_TAIL_SHARE * of_statistic)
    v = _shrunk_variance(of_body * n, informs, _LEAST_KEPT_OF_BODY) / n
    w = _shrunk_variance(of_tail / v, informs, 0.0) * v
    y = (1 - stats.SAMPLE_WEIGHT) * scale.to(statistic) + stats.SAMPLE_WEIGHT * scale.to(of_sample)
    return Observations(scale.to(body), y, v, w, beta, informs, float(np.median(w)))


def _never_zero(variance: Floats, n: Ints) -> Floats:
    """Give a group of equal values the variance of half a value that is quite different."""
    known = variance > ROUNDING**2
    usual = np.median((variance * n)[known]) if known.any() else ROUNDING**2
    return np.where(known, variance, np.minimum(0.5 / n, usual) / n)


def _shrunk_variance(variance: Floats, informs: Bools, least_kept: float) -> Floats:
    """Shrink each log variance towards the median one, unless it is far from that.

    A group that has missed its large values looks both low and precise. Weighing it by its own
    variance would bias all estimates downward.
    """
    usual = np.median(np.log(variance[informs]))
    distance = np.where(informs, np.log(variance) - usual, 0.0)
    kept = distance**4 / (distance**4 + _HALF_KEPT_AT**4)
    shrunk: Floats = np.exp(usual + distance * (least_kept + (1 - least_kept) * kept))
    return shrunk


def student_update(
    observed: Floats,
    noise: Floats,
    prior: Prediction,
    df: float,
    extra_variance: Floats | float = 0.0,
    covariance: Floats | float = 0.0,
) -> tuple[Floats, Floats]:
    """Return the posterior mean and variance of u + d, given ``observed`` = u + e.

    u has Student's t with ``df`` degrees of freedom, and the mean and variance of ``prior``. The
    errors e and d are normal, with the variances ``noise`` and ``extra_variance`` and the given
    ``covariance``. All arrays have an entry for each group.

    A t is a normal whose variance is multiplied by an inverse gamma variable. Given that factor,
    the posterior is normal. The factor is integrated out on a grid of its logarithm, which runs
    from where its prior is negligible to well past what the largest residual needs.
    """
    mixture, residual = Mixture(), observed - prior.mean
    widest = np.log(np.max((residual**2 + noise) / prior.variance, initial=1.0)) + 6
    for factor in np.exp(np.arange(-2.5, widest, 0.75)):
        cancellation.check()
        of_u = prior.variance * factor * (1 - 2 / df)
        total, log_prior = of_u + noise, -df / 2 * (np.log(factor) + 1 / factor)
        of_difference = noise + extra_variance - 2 * covariance
        mixture.add(
            log_prior - (np.log(total) + residual**2 / total) / 2,
            observed - (noise - covariance) / total * residual,
            (of_u * of_difference + extra_variance * noise - covariance**2) / total,
        )
    return mixture.mean, mixture.variance
