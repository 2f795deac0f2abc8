"""Cluster-robust variances, for values that belong together, such as one customer's orders.

The clusters are independent of each other. Let e_i be the centred influence of value i on an
estimate, and h_c the share of all weight in cluster c. The design effect is

    sum over c of (sum of e_i in c / (1 - h_c))^2  /  sum over i of (e_i / (1 - h_i))^2.

This is the sandwich variance of Liang and Zeger (1986), with the jackknife's correction for
leverage, over the same for single values. See "Clusters" in docs/methods/dependence.md.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailaccessor.numerics.arrays import Floats, Ints

# A variance between clusters needs two of them.
FEWEST_CLUSTERS = 2


@dataclass(frozen=True)
class Clusters:
    """Flat arrays over the values that are present, with the clusters numbered across groups."""

    places: Ints  # in the flattened sample
    members: Ints  # each value's cluster
    groups: Ints  # each cluster's group
    copies: Floats
    weights: Floats
    size: int

    @classmethod
    def of(
        cls, values: Floats, labels: Floats, copies: Floats | None, weights: Floats | None
    ) -> "Clusters":
        """Build the clusters from arrays of the shape (group, place), with labels from 0 up."""
        places = np.flatnonzero(values == values)
        codes = labels.take(places).astype(np.int64)
        span = int(codes.max(initial=0)) + 1
        keys, members = np.unique(places // values.shape[1] * span + codes, return_inverse=True)
        copies, weights = (
            np.ones(len(places)) if table is None else table.take(places)
            for table in (copies, weights)
        )
        return cls(places, members, keys // span, copies, weights, len(values))

    @cached_property
    def count(self) -> Ints:
        """The number of clusters in each group."""
        return np.bincount(self.groups, minlength=self.size)

    def sums(self, terms: Floats) -> Floats:
        """Add up a term of each value, with its copies, within each cluster."""
        return np.bincount(self.members, self.copies * terms, len(self.groups)).astype(np.float64)

    def by_group(self, terms: Floats) -> Floats:
        """Add up a term of each cluster within each group."""
        return np.bincount(self.groups, terms, self.size).astype(np.float64)

    def ranked(self, values: Floats, rank: Ints) -> Floats:
        """Rank each group's clusters by their maxima, and return the maximum at ``rank``."""
        largest = np.full(len(self.groups), -np.inf)
        np.maximum.at(largest, self.members, values.take(self.places))
        place = np.cumsum(self.count) - self.count + np.minimum(rank, self.count - 1)
        ranked: Floats = largest[np.lexsort((-largest, self.groups))][place]
        return ranked

    def design_effect(self, influence: Floats) -> tuple[Floats, Floats]:
        """Return each group's design effect and its degrees of freedom.

        ``influence`` has the shape (group, place).

        A large cluster pulls the centre towards itself, so as in the jackknife, each is set against
        the centre of the others.
        """
        effects, amounts = influence.take(self.places), self.sums(self.weights)
        total, group = self.by_group(amounts), self.groups[self.members]
        centre = self.by_group(self.sums(self.weights * effects)) / total
        effects = self.weights * (effects - centre[group])
        apart = self.by_group(self.sums((effects / (1 - self.weights / total[group])) ** 2))
        others = 1 - amounts / total[self.groups]
        squares = (self.sums(effects) / others) ** 2 / apart[self.groups]
        ratio = self.by_group(squares)
        # Satterthwaite's degrees of freedom are twice the squared sum over its variance.
        df = 2 * ratio**2 / np.abs(self.by_group(squares**2) - ratio**2 / self.count)
        return ratio, np.fmin(df, self.count - 1)

    def variance_of_size(self, weights: Floats, mean: Floats, gaps: Floats) -> Floats:
        """Return what the clusters' sizes add to the variance of a total, beyond its mean's.

        Horvitz and Thompson's formula takes a cluster of weight w as drawn with the chance 1/w, so
        that all its size is uncertain. For the share 1/w, only its difference from the average is.
        """
        weights, mean = weights.take(self.places), mean[self.groups]
        lengths, sizes = self.sums(np.ones(len(weights))), self.sums(weights)
        deviations = self.sums(weights * gaps.take(self.places))
        average = sizes / lengths * (self.by_group(lengths) / self.count)[self.groups]
        drawn, others = (
            mean * size * (mean * size + 2 * deviations) for size in (sizes, sizes - average)
        )
        chance = np.minimum(lengths / sizes, 1.0)
        return self.by_group((1 - chance) * drawn + chance * others)
