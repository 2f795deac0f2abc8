"""Leave-one-out predictions from crossed random effects, which are the priors of ``smooth="all"``.

This adds the terms of ``terms`` to the model of ``neighbours``. For the group i,

    x_i = a + gamma z_i + (its main effects) + (its interactions) + N_i + e_i,

where N_i stands for all that ``neighbours`` models: the group's series, its near groups in that,
and its own effect. The model is fitted by backfitting (Ghosh, Hastie and Owen 2022), in these
blocks:

1. a, gamma and all small terms together, exactly, by ``mixed_model``. So keys that go together do
   not lend each other their effects.
2. Each term with many effects. ``neighbours`` predicts each effect from the others, and the other
   groups that share it then update that.
3. N, by ``neighbours``.

Each block sees the observations less the other blocks' leave-one-out predictions, with the
variances of those added to the noise, as in expectation propagation (Minka 2001). Time and memory
are linear in the number of groups. See docs/methods/several_keys.md.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from tailaccessor.estimators.smoothing import mixed_model, neighbours
from tailaccessor.estimators.smoothing.mixed_model import Component
from tailaccessor.estimators.smoothing.neighbours import Chain, Prediction
from tailaccessor.estimators.smoothing.terms import Term
from tailaccessor.numerics.arrays import Bools, Floats

# The most effects in the first block. Its cost grows with their cube, and is then about a second.
_MOST_JOINT = 400
# The passes through all blocks. One more changed the average errors on the first scenes of
# docs/measured/several_keys.md by less than 0.01.
_PASSES = 3
# Separate blocks settle slowly on how to divide what two keys have in common. That does not matter
# for their sum, but it does for each key's effects, which therefore get more passes.
_PASSES_FOR_EFFECTS = 10
# The prior variance of a, in units of that of the observed values, which makes it as good as flat.
_FLAT = 100.0
# At the start, an interaction and N have these shares of that variance, and a main effect has all.
_START_OF_PAIRS, _START_OF_OWN = 0.05, 0.25
# The least sigma of 50 groups, in standard errors. It is half of that in ``neighbours``, since the
# keys explain much. More groups can rule out a smaller one, with the fourth root of their number.
_LEAST_SIGMA, _AT_GROUPS = 0.25, 50
# An effect with less than this share of the median one's precision does not inform the others.
_LEAST_PRECISION = 0.01
# A group keeps at least this share of its residual, so that rounding never divides by 0.
_LEAST_KEPT = 1e-9


class Remainder(NamedTuple):
    """N and the large interactions together, as the first block last saw them."""

    mean: Floats
    variance: Floats
    observed: Floats  # what the first block was fitted to, which has this mean taken off
    noise: Floats  # the variance of ``observed`` around that block, which includes this variance


class JointBlock:
    """The intercept, the small terms and the slope, whose effects lie in that order."""

    def __init__(
        self, terms: Sequence[Term], covariate: Floats, spread: float, least_main: float
    ) -> None:
        stops = np.cumsum([1, *(term.size for term in terms)])
        places = [slice(*ends) for ends in pairwise(stops)]
        self.places = {term.keys: place for term, place in zip(terms, places, strict=True)}
        self.components, starts = [], []
        for term in terms:
            # The standard error of an estimated variance falls with the root of its df.
            least = least_main / np.sqrt(term.size - 1) * (len(term.keys) == 1)
            for part, kernel in enumerate(term.kernels()):
                self.components.append(
                    Component(self.places[term.keys], kernel, least * (part == 0))
                )
                starts.append(spread * (1.0 if len(term.keys) == 1 else _START_OF_PAIRS))
        self.known = np.r_[_FLAT * spread, np.zeros(stops[-1] - 1), neighbours.SLOPE_SD**2]
        self.fit = mixed_model.Fit(np.zeros(0), np.zeros((0, 0)), np.array(starts))

        # The design matrix has the same number of entries in each row, as (group, entry).
        zeros = np.zeros(len(covariate), np.int64)
        effects = [term.effect + self.places[term.keys].start for term in terms]
        self.columns = np.column_stack([zeros, *effects, zeros + stops[-1]])
        self.values = np.ones(self.columns.shape)
        self.values[:, -1] = covariate
        rows = np.arange(len(covariate) + 1) * self.columns.shape[1]
        self.design = scipy.sparse.csr_matrix((self.values.ravel(), self.columns.ravel(), rows))

    def predict(self, observed: Floats, noise: Floats) -> Prediction:
        """Fit the block, and leave each group out by means of its leverage."""
        weighted = self.design.T.multiply(1 / noise).tocsr()
        information, totals = (weighted @ self.design).toarray(), weighted @ observed
        self.fit = fit = mixed_model.fit(
            information, totals, self.components, self.fit.variances, self.known
        )
        variance = np.zeros(len(noise))
        for column, value in zip(self.columns.T, self.values.T, strict=True):
            covariances = fit.covariance[column[:, None], self.columns]
            variance += value * np.einsum("ia,ia->i", covariances, self.values)
        variance = np.maximum(variance, 0.0)
        kept = np.maximum(1 - variance / noise, _LEAST_KEPT)
        return Prediction(observed - (observed - self.design @ fit.mean) / kept, variance / kept)


class LargeBlock:
    """One term with too many effects for dense matrices."""

    def __init__(self, term: Term) -> None:
        self.chain, order = term.chain()
        self.place = np.argsort(order)  # of each effect in the chain
        self.effect = self.place[term.effect]
        self.precision = self.total = np.zeros(term.size)

    def predict(self, observed: Floats, noise: Floats) -> Prediction:
        """Combine an effect's prediction from the other effects with its other groups."""
        effect = self.effect
        precision, total = np.bincount(effect, 1 / noise), np.bincount(effect, observed / noise)
        informs = precision >= _LEAST_PRECISION * np.median(precision)
        prior = _from_neighbours(total / precision, 1 / precision, informs, self.chain)
        self.precision = precision + 1 / prior.variance
        self.total = total + prior.mean / prior.variance
        variance = 1 / ((precision[effect] - 1 / noise).clip(min=0) + 1 / prior.variance[effect])
        return Prediction(variance * (self.total[effect] - observed / noise), variance)

    def effects(self) -> Prediction:
        """Return the posterior mean and variance of each of the term's effects."""
        return Prediction((self.total / self.precision)[self.place], 1 / self.precision[self.place])


def _from_neighbours(
    observed: Floats, noise: Floats, informs: Bools, chain: Chain, capped: Bools | bool = False
) -> Prediction:
    count = np.sum((np.median(noise[informs]) / noise[informs]) ** 2)  # as if all were typical
    least = _LEAST_SIGMA * min(1.0, (_AT_GROUPS / count) ** 0.25)
    return neighbours.predict(observed, noise, informs, chain, least_sigma=least, capped=capped)


class CrossedFit:
    """The fitted model, whose ``prediction`` of each group's true value rests on the other groups.

    The arguments are those of ``neighbours.predict``, with the ``terms`` of the same groups. The
    variance of a main effect with two levels is at least ``least_main`` times its sampling
    variance.
    """

    def __init__(
        self,
        observed: Floats,
        noise: Floats,
        informs: Bools,
        chain: Chain,
        terms: Sequence[Term],
        covariate: Floats | None = None,
        capped: Bools | bool = False,
        least_main: float = 0.0,
        for_effects: bool = False,
    ) -> None:
        centre = np.median(observed[informs])
        spread = scipy.stats.median_abs_deviation(observed[informs], scale="normal") ** 2
        spread += np.median(noise[informs])
        covariate = 0 * noise if covariate is None else covariate - np.median(covariate[informs])
        joint, self.large, room = [], dict[tuple[int, ...], LargeBlock](), _MOST_JOINT
        for term in terms:
            if term.size <= room:
                joint.append(term)
                room -= term.size
            else:
                self.large[term.keys] = LargeBlock(term)
        self.joint = JointBlock(joint, covariate, float(spread), least_main)

        blocks: list[JointBlock | LargeBlock] = [self.joint, *self.large.values()]
        large_mains, large_pairs = (
            [row for row, keys in enumerate(self.large, 1) if len(keys) == size] for size in (1, 2)
        )
        means, variances = np.zeros((2, len(blocks) + 1, len(noise)))  # the last row is N's
        variances[-1] = _START_OF_OWN * spread
        self.prediction = Prediction(centre + means[-1], spread + means[-1])
        for count in range(_PASSES_FOR_EFFECTS if for_effects and large_mains else _PASSES):
            # The first pass has no outliers, since all groups of a level may be far from the rest.
            surplus = neighbours.surplus_variance(observed, noise, self.prediction)
            surplus *= informs & np.logical_not(capped) & (count > 0)
            ignored = ~informs * neighbours.UNINFORMATIVE * (spread + (observed - centre) ** 2)
            for row in range(len(means)):
                means[row] = variances[row] = 0.0
                rest, rest_noise = observed - centre - means.sum(axis=0), noise + variances.sum(0)
                if row in large_mains:  # large interactions are not centred, and would share in it
                    rest += means[large_pairs].sum(axis=0)
                if row == 0:
                    mean, variance = (one[[*large_pairs, -1]].sum(0) for one in (means, variances))
                    self.remainder = Remainder(mean, variance, rest, rest_noise + surplus + ignored)
                if row < len(blocks):
                    found = blocks[row].predict(rest, rest_noise + surplus + ignored)
                else:  # it bounds the influence of outliers by itself
                    found = _from_neighbours(rest, rest_noise, informs, chain, capped)
                means[row], variances[row] = found.mean, found.variance
            slope = float(self.joint.fit.mean[-1])
            self.prediction = Prediction(centre + means.sum(axis=0), variances.sum(axis=0), slope)
