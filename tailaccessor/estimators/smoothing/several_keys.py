"""The model of ``model``, with priors that are learned along several keys.

Both the level and the log tail ratio are predicted by ``crossed``. Means of one sign get two more
steps, without which the keys' effects would not be those on the true mean:

- Groups with few values that are not 0 inform the level through ``sparse_groups``.
- A borrowed tail is drawn towards the others, and small samples mostly miss the largest values.
  Both attenuate the differences between tails. So the relative errors of the estimates, against the
  sample means, are regressed on the predicted log tail ratios, and the fit is added back.

See docs/methods/several_keys.md.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tailaccessor.estimators.smoothing import model
from tailaccessor.estimators.smoothing.contrasts import Contrasts, MainEffects
from tailaccessor.estimators.smoothing.crossed import CrossedFit
from tailaccessor.estimators.smoothing.group_stats import GroupStats, Scale
from tailaccessor.estimators.smoothing.model import Observations, Posterior
from tailaccessor.estimators.smoothing.neighbours import UNINFORMATIVE, Chain
from tailaccessor.estimators.smoothing.sparse_groups import FEWEST_NONZERO, SparseGroups
from tailaccessor.estimators.smoothing.terms import Term
from tailaccessor.numerics.arrays import Floats, Ints

# The normal prior of the regression's slope. The three heavier tails that are simulated in
# docs/measured/several_keys.md need slopes of 0.4 to 1. It lies below those, since it also
# multiplies the differences that are only noise.
_ATTENUATION, _ATTENUATION_SD = 1 / 3, 0.25
# A few levels cannot show that a key has no effect at all. So the variance of its effects on the
# level is at least this multiple of their sampling variance, over the root of their degrees of
# freedom. Its own standard error is 1.4 such units.
_LEAST_MAIN = 2.0


class Fit(NamedTuple):
    """The groups' posterior, and the parts that the keys' effects are read from."""

    posterior: Posterior
    of_level: CrossedFit
    of_ratio: CrossedFit
    beta: float
    attenuation: float = 0.0
    attenuation_variance: float = 0.0

    def contrasts(self, mains: MainEffects, term: Term, baseline: int) -> tuple[Contrasts, Floats]:
        """Return a main effect's contrasts in theta, and their part that is due to the tails."""
        level = mains.contrasts(self.of_level, term, baseline, np.zeros(term.size))
        ratio = mains.contrasts(self.of_ratio, term, baseline, level.mean)
        # The level's error counts beta times if the ratio's effects are not shrunk at all, and
        # 1 + gamma times if they are shrunk to 0.
        times = max(self.beta, 1 + self.of_ratio.prediction.slope)
        variance = times**2 * level.variance + ratio.variance
        of_tails = (1 + self.attenuation) * ratio.mean
        variance += self.attenuation_variance * ratio.mean**2
        return Contrasts(level.mean + of_tails, variance), of_tails


def fit(
    stats: GroupStats,
    n: Ints,
    scale: Scale,
    chain: Chain,
    terms: Sequence[Term],
    for_effects: bool = False,
) -> Fit:
    """Fit groups of ``n`` values, which lie in the order of ``chain``. Some may be empty."""
    seen = stats.of(vars(stats), np.flatnonzero(n))
    given = _with_empty_groups(model.observations(seen, n[n > 0], scale), n)
    b, y, v, w, beta, informs, _ = given
    is_positive_mean = stats.IS_MEAN and seen.has_one_sign()
    usual_ratio, groups = 0.0, None
    if is_positive_mean:
        # The other groups say how far a mean lies above a body: usually, and on average.
        full, offset = informs & (stats.nonzero >= FEWEST_NONZERO), 0.0
        if full.any():
            usual_ratio = float(np.median((y - b)[full]))
            offset = np.log(np.average((stats.statistic / stats.body)[full], weights=n[full]))
        groups = SparseGroups(stats, n, scale, terms, float(offset * np.sign(y[n > 0][0])))
        given = given._replace(usual_w=float(np.median(w[full]) if full.any() else w.min()))
    sparse = np.zeros(len(n), dtype=bool) if groups is None else groups.chosen
    informs = informs | sparse
    crossed = partial(
        CrossedFit, informs=informs, chain=chain, terms=terms, for_effects=for_effects
    )

    if groups is None or not sparse.any():
        of_level = crossed(b, v, least_main=_LEAST_MAIN)
        prior = of_level.prediction
    else:
        values, noise = np.where(sparse, groups.working(), (b, v))
        of_level = crossed(values, noise, capped=sparse, least_main=_LEAST_MAIN)
        prior = of_level.prediction
        prior = prior._replace(mean=np.where(full, prior.mean, groups.back(prior.mean)))
        b, v = np.where(sparse, groups.direct(prior.mean), (b, v))
        given = given._replace(b=b, v=v)
    level = model.level_posterior(given, prior)

    # A sparse group's level was taken from its mean, so its log tail ratio is the usual one.
    given = given._replace(
        y=np.where(sparse, level.mean + usual_ratio + beta * (b - level.mean), y)
    )
    of_ratio = crossed(*model.observed_ratio(given, level), covariate=level.mean)
    posterior = model.combined(given, level, of_ratio.prediction, stats.DISAGREEMENT_SHARE)
    if not is_positive_mean:
        return Fit(posterior, of_level, of_ratio, beta)

    predicted = of_ratio.prediction.mean - np.average(of_ratio.prediction.mean, weights=n)
    errors = stats.sample_statistic / scale.back(posterior.mean) - 1
    errors *= np.sign(posterior.mean)
    slope, variance = _attenuation(predicted[n > 0], errors[n > 0], n[n > 0])
    step = np.clip(slope * predicted, -posterior.direct_se, posterior.direct_se)
    posterior = posterior._replace(mean=posterior.mean + step)
    return Fit(posterior, of_level, of_ratio, beta, slope, variance)


def _with_empty_groups(given: Observations, n: Ints) -> Observations:
    """Give each empty group an observation so noisy that its posterior is its prior."""
    vague = UNINFORMATIVE * (np.ptp(given.y) ** 2 + np.ptp(given.b) ** 2 + given.v.max())
    fills = {"b": np.median(given.b), "y": np.median(given.y), "v": vague, "w": vague}
    arrays: dict[str, Any] = {
        name: np.full(len(n), fill) for name, fill in (fills | {"informs": False}).items()
    }
    for name, array in arrays.items():
        array[n > 0] = getattr(given, name)
    return given._replace(**arrays)


def _attenuation(predicted: Floats, errors: Floats, n: Ints) -> tuple[float, float]:
    """Return the posterior mean and variance of the slope of ``errors`` on ``predicted``.

    Its sampling variance is the sandwich estimate. One huge value raises that as much as the slope,
    and so counts for little.
    """
    terms = n * predicted * (errors - np.average(errors, weights=n))
    squares, noise = n @ predicted**2, terms @ terms
    if not noise:
        return 0.0, 0.0
    precision = _ATTENUATION_SD**-2 + squares**2 / noise
    mean = (_ATTENUATION / _ATTENUATION_SD**2 + terms.sum() * squares / noise) / precision
    return float(mean), float(1 / precision)
