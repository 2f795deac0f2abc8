"""Variance reduction by a covariate (CUPED), and cluster-robust variances, for two means.

This is an analysis of covariance (Deng, Xu, Kohavi and Walker 2013). With functions x of the
covariate, and slopes b from the regression of y on x within the arms, each arm's mean becomes

    mean(y) - b . (mean(x) in the arm - mean(x) in both arms).

Its variance is that of the residuals, summed within each unit. A unit is a row or a cluster of
rows. See docs/methods/comparisons.md.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from tailaccessor.core.options import Options
from tailaccessor.estimators import dependence
from tailaccessor.estimators.experiments.shared_tail import ReplacedArms, replaced_alone
from tailaccessor.estimators.gpd.model import sides
from tailaccessor.numerics import cancellation
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.samples.sample import Role, Sample

# The functions of the covariate have variance 1, so one this small is only rounding error.
_NEGLIGIBLE = 1e-10
# Huber (1981) calls a leverage above this risky. Below it, the usual variance holds its level.
_HIGH_LEVERAGE = 0.2


@dataclass(frozen=True)
class Rows:
    """The rows of one arm. They travel through the backends as the entry of a field."""

    values: Floats
    copies: Ints
    weights: Floats
    covariate: Floats | None
    members: Ints | None  # the place of each row's cluster in ``labels``
    labels: Any
    serial: float  # what dependence in time does to the variance

    @classmethod
    def of_each(cls, sample: Sample, options: Options) -> NDArray[Any]:
        """Return the ``Rows`` of each group, with the clusters' numbers as their labels."""
        lag = dependence.choose_lag(sample, options, sides(sample, options))
        serial = dependence.serial_design_effect(lag, dependence.clipped_values(sample))
        entries = np.empty(len(sample), dtype=object)
        for group, values in enumerate(sample.values):
            present = values == values
            own = {role: column[group, present] for role, column in sample.columns.items()}
            labels, members, ones = None, None, np.ones(present.sum())
            if Role.CLUSTER in own:
                labels, members = np.unique(own[Role.CLUSTER].astype(np.int64), return_inverse=True)
            copies, weights = own.get(Role.COUNT, ones).astype(np.int64), own.get(Role.WEIGHT, ones)
            covariate = own[Role.X] if options.covariate else None
            entries[group] = cls(
                values[present], copies, weights, covariate, members, labels, serial[group]
            )
        return entries

    @property
    def units(self) -> float:
        """The number of clusters, or else of rows."""
        return float(self.copies.sum() if self.members is None else len(self.labels))

    def with_tails_replaced(self) -> Floats:
        """Return the values with their tails replaced, as stand-ins for influence values."""
        return replaced_alone(self.values, self.copies)

    def sums_of_products(self, columns: Floats) -> tuple[Floats, Floats]:
        """Return the means of ``columns``, and the cross products of the units' influences.

        ``columns`` has the shape (variable, row), and the second result (variable, variable).
        """
        means, effects = self.influences(columns)
        if self.members is None:
            return means, effects * self.copies @ effects.T
        # A large cluster pulls the mean towards itself (Bell and McCaffrey 2002).
        return means, effects * ((1 - 1 / self.units) / (1 - self.shares)) @ effects.T

    def influences(self, columns: Floats) -> tuple[Floats, Floats]:
        """Return the means of ``columns``, and each unit's influence on them."""
        amounts = self.copies * self.weights
        means = columns @ amounts / amounts.sum()
        effects = (columns - means[:, None]) * (self.weights * self.units / amounts.sum())
        if self.members is None:
            return means, effects
        return means, np.array([np.bincount(self.members, self.copies * one) for one in effects])

    @property
    def shares(self) -> Floats:
        """Each cluster's share of the arm's weight."""
        assert self.members is not None
        amounts = self.copies * self.weights
        shares: Floats = np.bincount(self.members, amounts) / amounts.sum()
        return shares


def with_labels(entries: NDArray[Any], labels: Any) -> NDArray[Any]:
    """Return the entries of ``Rows`` with each cluster's label in the place of its number."""
    named = [replace(one, labels=labels.take(one.labels)) for one in entries.reshape(-1)]
    return np.array(named, dtype=object).reshape(entries.shape)


class MeanVariances(NamedTuple):
    """Two means and their variances. ``means`` and ``own`` hold the arm's, then the baseline's."""

    means: Floats
    own: Floats
    together: Floats  # that of their difference, if the units of both arms vary alike
    df: Floats
    balance: Floats  # the p-value for equal covariates

    @classmethod
    def gather(cls, pairs: Sequence["MeanVariances"]) -> "MeanVariances":
        """Stack the results of several pairs along a last axis."""
        return cls(*(np.stack(parts, axis=-1) for parts in zip(*pairs, strict=True)))


def predictors(pair: Sequence[Rows], modelled: bool, fraction: float | None = None) -> list[Floats]:
    """Return each arm's functions of the covariate, as (function, row).

    Both get the same functions.

    They are the covariate with its tails replaced and its logarithm, or else the covariate itself;
    and whether it is known. ``fraction`` is as for ``replaced_alone``.
    """
    lengths = [len(one.values) for one in pair]
    given = [one.covariate for one in pair if one.covariate is not None]
    x = np.concatenate(given) if given else np.full(sum(lengths), np.nan)
    known, copies = x == x, np.concatenate([one.copies for one in pair])
    x, functions = x[known], [x[known]]
    if modelled and x.any():
        size = np.abs(x)
        order = np.argsort(size)
        counted = np.cumsum((copies[known] * (size > 0))[order])
        median = size[order[np.searchsorted(counted, counted[-1] / 2)]]
        logarithm = np.sign(x) * np.log1p(size / median)
        functions = [replaced_alone(x, copies[known], fraction), logarithm]
    table = np.zeros((len(functions) + 1, len(known)))
    table[-1] = known
    for place, function in enumerate(functions if known.any() else []):
        if np.ptp(function):  # the average stands in where it is missing
            centre = np.average(function, weights=copies[known])
            table[place, known] = (function - centre) / np.ptp(function)
    table = table[np.ptp(table, axis=1) > 0]
    return np.split(table / table.std(axis=1, keepdims=True), [lengths[0]], axis=1)


def mean_variances(
    pair: Sequence[Rows],
    values: Sequence[Floats],
    terms: Sequence[Floats],
    inliers: Sequence[Floats] | None = None,
) -> MeanVariances:
    """Return the arms' means of ``values``, adjusted for ``terms``, with their variances.

    For each arm, ``values`` has the shape (row,) and ``terms`` the shape (function, row). The
    slopes are fitted to ``inliers``, which are the values with their outliers winsorized.
    """
    columns = [np.vstack(parts) for parts in zip(values, terms, strict=True)]
    means, products = _moments(pair, columns)
    units = np.array([one.units for one in pair])
    pooled = products.sum(axis=0) / (units.sum() - 2)

    # Along these axes the terms are uncorrelated. One that varies only between the arms predicts
    # nothing within them.
    variances, axes = np.linalg.eigh(pooled[1:, 1:])
    gaps = (means[0, 1:] - means[1, 1:]) @ axes
    scores = gaps**2 / np.maximum(variances, _NEGLIGIBLE) / (1 / units).sum()
    used = (variances > _NEGLIGIBLE) & (units.sum() - 2 > 2 * len(variances))
    covariances = pooled[0, 1:]
    if inliers is not None and not all(map(np.array_equal, inliers, values)):
        winsorized = [np.vstack(parts) for parts in zip(inliers, terms, strict=True)]
        covariances = _moments(pair, winsorized)[1].sum(axis=0)[0, 1:] / (units.sum() - 2)
    slopes = axes[:, used] @ (covariances @ axes[:, used] / variances[used])
    df, serial = units.sum() - 2 - used.sum(), np.array([one.serial for one in pair])
    rank = max((variances > _NEGLIGIBLE).sum(), 1)
    balance = scipy.special.fdtrc(rank, df, scores.sum() / rank / serial.max())

    residual = np.r_[1.0, -slopes]
    own, together = _variances(products @ residual @ residual, units)
    # Rows that are taken as independent but for their order in time set the least variance.
    least = own, together
    if pair[0].members is not None:
        apart = [replace(one, members=None) for one in pair]
        squares = _moments(apart, columns)[1] @ residual @ residual
        least = _variances(squares, np.array([one.units for one in apart]))
    own, together = np.maximum(own, serial * least[0]), np.maximum(together, serial * least[1])
    # The slopes use up degrees of freedom, and their error counts as far as the arms' terms differ.
    factor = (units.sum() - 2 + scores[used].sum()) / df
    adjusted = means[:, 0] - (means[:, 1:] - units @ means[:, 1:] / units.sum()) @ slopes
    own, together = factor * own, factor * together.sum()
    if pair[0].members is not None:
        whitening = axes[:, used] / np.sqrt(variances[used] * (units.sum() - 2))
        gap = (means[0, 1:] - means[1, 1:]) @ whitening
        if (found := _jackknife(pair, columns, residual, whitening, gap)) is not None:
            by_jackknife, df = found[0], min(df, found[1])
            own, together = np.maximum(own, by_jackknife), np.maximum(together, by_jackknife.sum())
    return MeanVariances(adjusted, own, together, df, balance)


def _jackknife(
    pair: Sequence[Rows],
    columns: Sequence[Floats],
    residual: Floats,
    whitening: Floats,
    gap: Floats,
) -> tuple[Floats, float] | None:
    """Return each arm's jackknife variance and their degrees of freedom, if a leverage is high.

    Such a cluster bends its arm's mean and the regression towards itself, so its residual hides its
    error. Leaving it out divides that residual by 1 - leverage (MacKinnon and White 1985).
    ``whitening`` makes the terms orthonormal, and ``gap`` is their difference between the arms.
    """
    variances, sizes, highest = [], [], 0.0
    for sign, rows, table in zip((1, -1), pair, columns, strict=True):
        others = 1 - rows.shares
        effects = rows.influences(table)[1] * np.sqrt((1 - 1 / rows.units) / others)
        x = whitening.T @ effects[1:]
        leverage = np.minimum((x**2).sum(axis=0), 1 - _NEGLIGIBLE)
        # A cluster moves the difference through its arm's mean, and through the slopes.
        pull = sign / rows.units / np.sqrt(others) - gap @ x
        variances.append(((residual @ effects / (1 - leverage) * pull) ** 2).sum())
        sizes.append(rows.shares * np.abs(pull) * rows.units)
        highest = max(highest, float((leverage + rows.shares - 1 / rows.units).max()))
    if highest <= _HIGH_LEVERAGE:
        return None
    # Satterthwaite's, for variances in proportion to the clusters' sizes, as if rows were alike.
    size = np.concatenate(sizes)
    return np.array(variances), float(size.sum() ** 2 / (size @ size))


def of_replaced(
    pairs: Iterable[Sequence[Rows]], replaced: ReplacedArms
) -> tuple[MeanVariances, ReplacedArms]:
    """Return the adjusted means of arms that share a tail, and their adjusted excesses."""
    spreads, by_excesses = [], {sign: one.copy() for sign, one in replaced.by_excesses.items()}
    for place, pair in enumerate(pairs):
        cancellation.check()
        terms = predictors(pair, modelled=True)
        values = [replaced.values(one.values, place) for one in pair]
        inliers = [replaced.values(replaced.winsorized(one.values, place), place) for one in pair]
        spreads.append(mean_variances(pair, values, terms, inliers))
        for tail in replaced.replacements:
            if len(terms[0]) and replaced.shortage[tail.sign][place]:
                means = mean_variances(
                    pair, [tail.excesses(one.values, place) for one in pair], terms
                ).means
                by_excesses[tail.sign][place] = means[0] - means[1]
    return MeanVariances.gather(spreads), replaced._replace(by_excesses=by_excesses)


def _moments(pair: Sequence[Rows], columns: Sequence[Floats]) -> tuple[Floats, Floats]:
    parts = [one.sums_of_products(table) for one, table in zip(pair, columns, strict=True)]
    return np.array([part[0] for part in parts]), np.array([part[1] for part in parts])


def _variances(squares: Floats, units: Floats) -> tuple[Floats, Floats]:
    """Return the variance of each arm's mean, from its own and the pooled sum of squares."""
    squares = np.maximum(squares, 0.0)
    return squares / (units - 1) / units, squares.sum() / (units.sum() - 2) / units
