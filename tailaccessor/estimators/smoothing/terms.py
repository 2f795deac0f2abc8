"""The terms of an analysis of variance of groups with several keys, and their prior covariances.

There is a main effect for each key, and an interaction for each pair of keys. The effects of a term
have a part that is independent from level to level. If a key is ordered, they also have a smooth
part and a rough one, with the correlations exp(-d^2) and exp(-d) at the distance d, where the key's
whole range counts as 1. An interaction's kernel is the product of those of its keys.

Each key's kernel is centred, as in smoothing spline ANOVA (Gu 2013): the effects average 0 over the
key's levels, weighted by their shares of the data. So an interaction cannot take over a main
effect, and a main effect is an average over the other keys as the data have them.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tailaccessor.estimators.smoothing.neighbours import Chain, Key, Positions
from tailaccessor.numerics.arrays import Floats, Ints

# An interaction needs so many groups for each of its effects, on average. With fewer it can hardly
# be told from the groups' own effects, which stand in for it.
_FEWEST_GROUPS_EACH = 1.5


class Term(NamedTuple):
    """A main effect, or the interaction of two keys."""

    keys: tuple[int, ...]  # their places among all keys
    effect: Ints  # the number of each group's effect
    margins: tuple[Key, ...]  # each effect's level of each of those keys
    units: Floats  # how much of the data each effect has

    @classmethod
    def of(cls, keys: Sequence[Key], chosen: tuple[int, ...], units: Floats) -> "Term":
        """Return the term of the ``chosen`` keys, with an effect for each combination seen."""
        joint = np.zeros(len(units), np.int64)
        for place in chosen:
            joint = joint * (keys[place].level.max() + 1) + keys[place].level
        _, first, effect = np.unique(joint, return_index=True, return_inverse=True)
        margins = tuple(keys[place].take(first) for place in chosen)
        return cls(chosen, effect, margins, np.bincount(effect, units))

    @property
    def size(self) -> int:
        """The number of effects."""
        return len(self.units)

    def kernels(self) -> list[Floats]:
        """Return the kernel of each part of the effects, as (effect, effect)."""
        powers = (None, 2, 1) if any(map(_is_ordered, self.margins)) else (None,)
        return [
            np.prod([_kernel(key, self.units, power) for key in self.margins], axis=0)
            for power in powers
        ]

    def chain(self) -> tuple[Chain, Ints]:
        """Lay the effects along the ordered key with the most levels, and return their order."""
        *others, along = sorted(self.margins, key=lambda key: _is_ordered(key) * _count(key))
        series = others[0].level if others and _is_ordered(along) else 0 * along.level
        return Chain.of(Positions(series, along.position), np.ones(self.size, dtype=bool))


def terms_of(keys: Sequence[Key], units: Floats) -> list[Term]:
    """Return the main effects and then the interactions, each with the smallest first.

    A term is left out if it splits the groups no further than one of its parts does, as with nested
    keys, or if it has an effect for each group. Groups of no ``units`` do not count.
    """
    mains = [Term.of(keys, (place,), units) for place in range(len(keys))]
    pairs = [Term.of(keys, two, units) for two in combinations(range(len(keys)), 2)]
    count, seen = np.count_nonzero(units), [np.count_nonzero(one.units) for one in mains]
    mains = [one for one, size in zip(mains, seen, strict=True) if 1 < size < count]
    pairs = [
        one
        for one in pairs
        if max(seen[place] for place in one.keys)
        < np.count_nonzero(one.units)
        <= count / _FEWEST_GROUPS_EACH
    ]
    return sorted(mains + pairs, key=lambda term: (len(term.keys), term.size))


def _count(key: Key) -> int:
    return len(np.unique(key.level))


def _is_ordered(key: Key) -> bool:
    """Two levels are alike in any order, so it takes three."""
    return len(np.unique(key.position[~np.isnan(key.position)])) > 2


def _kernel(key: Key, units: Floats, power: int | None) -> Floats:
    """Return one key's centred kernel. Without a ``power`` or an order, levels are independent."""
    kernel = (key.level == key.level[:, None]) * 1.0
    if power is not None and _is_ordered(key):
        span = np.nanmax(key.position) - np.nanmin(key.position)
        distance = np.abs(key.position - key.position[:, None]) / span
        kernel = np.where(np.isnan(distance), kernel, np.exp(-(distance**power)))
    share = units / units.sum()
    average = kernel @ share
    centred: Floats = kernel - average - average[:, None] + share @ average
    return centred
