"""A linear mixed model with few enough effects for dense matrices, fitted by REML.

    x = Z u + e,    u ~ Normal(0, G),    G = sum of sigma_c^2 K_c,    Var e = W^-1, which is known.

Each variance component c has a known kernel K_c over some of the effects. With M = Z'WZ,
Henderson's equations give the effects the posterior covariance G (I + MG)^-1. Only M and Z'Wx
depend on the number of observations. The variances are found by the fixed point of Fellner (1986)
and Schall (1991):

    sigma_c^2 <- (the sum of squares of c's effects + nu s_c^2)/(their degrees of freedom + nu).

Here nu and s_c^2 belong to a weak inverse gamma prior, and s_c^2 is the sampling variance of a
typical effect. The prior keeps a variance away from 0, where the intervals would be too short.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tailaccessor.numerics import cancellation
from tailaccessor.numerics.arrays import Floats

# This is nu. It was chosen on the first set of scenes in docs/measured/several_keys.md.
_PRIOR_DF = 0.01
# The steps of the fixed point in one fit. Their number is fixed, so that rounding cannot change it.
# Three times as many changed no error on those scenes by more than 0.004.
_STEPS = 8


class Component(NamedTuple):
    """Effects that share a variance."""

    effects: slice
    kernel: Floats  # K
    least: float = 0.0  # the least variance, as a multiple of s^2


class Fit(NamedTuple):
    """The posterior of the effects, and the variance of each component."""

    mean: Floats
    covariance: Floats
    variances: Floats


def fit(
    information: Floats,
    totals: Floats,
    components: Sequence[Component],
    variances: Floats,
    known: Floats,
) -> Fit:
    """Fit the model, starting from these ``variances`` of the ``components``.

    ``information`` is M, and ``totals`` is Z'Wx. ``known`` is added to the diagonal of G, for the
    effects whose prior variance is not estimated.
    """

    def prior_and_system() -> tuple[Floats, Floats]:
        prior = np.diag(known)
        for (effects, kernel, _), variance in zip(components, variances, strict=True):
            prior[effects, effects] += variance * kernel
        return prior, np.eye(len(known)) + information @ prior

    both, diagonal = np.column_stack([totals, information]), np.diagonal(information)
    scales = np.array([1 / diagonal[one.effects].mean() for one in components])
    for _ in range(_STEPS):
        cancellation.check()
        # With P the precision matrix of x, these are Z'Px and Z'PZ.
        solved = np.linalg.solve(prior_and_system()[1], both)
        score, precision = solved[:, 0], solved[:, 1:]
        squares = np.array([score[at] @ kernel @ score[at] for at, kernel, _ in components])
        df = np.array([np.vdot(precision[at, at], kernel) for at, kernel, _ in components])
        # Neither is negative, except by rounding.
        squares, df = variances**2 * squares.clip(min=0), variances * df.clip(min=0)
        variances = (squares + _PRIOR_DF * scales) / (df + _PRIOR_DF)
        variances = np.maximum(variances, scales * [one.least for one in components])
    prior, system = prior_and_system()
    return Fit(prior @ np.linalg.solve(system, totals), np.linalg.solve(system.T, prior), variances)
