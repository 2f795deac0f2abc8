"""The differences between a key's levels, from the posterior of ``crossed``.

The model cannot say whether the difference between two or three levels belongs to their main
effect, to an interaction or to N, although the sum of these is well known. (N stands for the
terms of ``neighbours``: a group's series, its near groups and its own effect.) So the contrasts are
those of the groups at hand, which Gelman (2005) calls a finite population. With the design matrix X
of all main effects and the groups' amounts of data as the weights W, they are contrasts of

    (the main effects) + (X'WX)^-1 X'W (the interactions + N).

Given the effects u of the first block, whose design matrix is Z, the remainder R of a group,
which is N and any large interactions, has a normal posterior. If its prior has the mean m and
the variance s^2, and s^2 is the share k of the variance of that block's observation x, then

    E R = m + k (x - Zu),    Var R = s^2 (1 - k).

So a contrast is linear in u and in independent errors, which gives its variance. For a key with too
many levels for the first block, the levels' errors are taken to be independent.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy

from tailaccessor.estimators.smoothing.crossed import CrossedFit
from tailaccessor.estimators.smoothing.terms import Term
from tailaccessor.numerics.arrays import Floats

# X'WX is singular, since each key's levels add up to the intercept. So its diagonal is raised by
# this share, which is also about the relative error that is left in the fit.
_RIDGE = 1e-3


class Contrasts(NamedTuple):
    """The posterior of each effect of a key less that of its baseline."""

    mean: Floats
    variance: Floats


class MainEffects:
    """The weighted least-squares fit of the main effects among ``terms``."""

    def __init__(self, terms: Sequence[Term], units: Floats) -> None:
        self.terms, self._units = [term for term in terms if len(term.keys) == 1], units
        stops = np.cumsum([0, *(term.size for term in self.terms)])
        self._places = {
            term.keys: slice(*ends) for term, ends in zip(self.terms, pairwise(stops), strict=True)
        }
        indicators = [
            scipy.sparse.identity(one.size, format="csr")[one.effect] for one in self.terms
        ]
        self._design: Any = scipy.sparse.hstack(indicators, format="csr")
        gram = self._weighted(1.0) @ self._design
        gram += scipy.sparse.diags(_RIDGE * gram.diagonal())
        self._solve = scipy.sparse.linalg.splu(gram.tocsc()).solve

    def _weighted(self, factor: Floats | float) -> Any:
        """Return X'W, with each group's weight multiplied by the ``factor``."""
        return self._design.T.multiply(self._units * factor).tocsr()

    def contrasts(self, fit: CrossedFit, term: Term, baseline: int, covariate: Floats) -> Contrasts:
        """Return a key's contrasts, where the covariate differs so much from the baseline's."""
        joint, remainder, place = fit.joint, fit.remainder, self._places[term.keys]
        u, covariance = joint.fit.mean, joint.fit.covariance
        is_pair = np.zeros(len(u))
        for keys, effects in joint.places.items():
            is_pair[effects] = len(keys) == 2
        k = remainder.variance / remainder.noise
        rest = remainder.mean + k * (remainder.observed - joint.design @ u)
        mean = self._solve(self._weighted(1.0) @ (rest + joint.design @ (is_pair * u)))[place]

        if term.keys in fit.large:
            own = fit.large[term.keys].effects()
            mean += own.mean
            variance = (own.variance + own.variance[baseline]) * (np.arange(term.size) != baseline)
            variance += covariance[-1, -1] * covariate**2
        else:
            mean += u[joint.places[term.keys]]
            differences = np.eye(term.size) - np.eye(term.size)[baseline]
            chosen = np.zeros((self._design.shape[1], term.size))
            chosen[place] = differences.T
            fitted = self._solve(chosen).T  # each contrast is this times X'W times the rest
            on_u = fitted @ (self._weighted(1.0) @ joint.design) * is_pair
            on_u -= fitted @ (self._weighted(k) @ joint.design)
            on_u[:, joint.places[term.keys]] += differences
            on_u[:, -1] += covariate
            of_rest = self._weighted(self._units * remainder.variance * (1 - k)) @ self._design
            variance = np.einsum("la,la->l", on_u @ covariance, on_u)
            variance += np.einsum("la,la->l", fitted @ of_rest, fitted)
        return Contrasts(mean - mean[baseline] + u[-1] * covariate, np.maximum(variance, 0.0))
