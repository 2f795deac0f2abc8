"""The priors of many series, side by side, so that one block can hold the groups of them all.

Alerts fit a prior to each series. A few dozen groups at a time, nearly all of that time would be
spent in Python. The results are the same either way.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from tailaccessor.estimators.gpd.posterior import Posterior
from tailaccessor.estimators.shrinkage.shape_prior import ShapePrior
from tailaccessor.estimators.shrinkage.stages import SomeGroups, Summary
from tailaccessor.numerics.arrays import Bools, Floats, Ints


class StackedPriors:
    """Stands in for a ``MeanPrior`` in a block whose group i has the prior ``priors[series[i]]``.

    A hyperparameter in which the priors differ is read as an array, with the groups on its last
    axis.
    """

    def __init__(self, priors: Sequence[Any], series: Ints) -> None:
        self._priors, self._series = priors, series
        self._present, self._place = np.unique(series, return_inverse=True)

    def __getattr__(self, name: str) -> Any:
        values = [getattr(self._priors[one], name) for one in self._present]
        alike = values and values.count(values[0]) == len(values)
        vars(self)[name] = values[0] if alike else np.array(values)[self._place].T
        return vars(self)[name]

    @property
    def shapes(self) -> "_StackedShapes":
        """The priors of the shape."""
        return _StackedShapes([(groups, prior.shapes) for _, groups, prior in self._each()])

    def take(self, groups: Ints | Bools) -> "StackedPriors":
        """Return the priors of these groups."""
        return StackedPriors(self._priors, self._series[groups])

    def summarised(self, summary_of: Callable[[SomeGroups, Any], Summary]) -> dict[int, Summary]:
        """Return a summary for each series, of its own groups."""
        return {series: summary_of(groups, prior) for series, groups, prior in self._each()}

    def _each(self) -> Iterator[tuple[int, Ints, Any]]:
        stops = np.cumsum(np.bincount(self._place))
        members = np.split(np.argsort(self._place, kind="stable"), stops[:-1])
        for series, groups in zip(self._present.tolist(), members, strict=False):
            yield series, groups, self._priors[series]


class _StackedShapes:
    """Stands in for a ``ShapePrior``, given each of several with the groups that it serves."""

    def __init__(self, each: list[tuple[Ints, ShapePrior]]) -> None:
        self.each = each

    def _joined(self, of_some: Callable[[Ints, ShapePrior], Floats]) -> Floats:
        order = np.argsort(np.concatenate([groups for groups, _ in self.each]))
        joined: Floats = np.concatenate([of_some(*one) for one in self.each])[order]
        return joined

    def leave_one_out(self, flat: Posterior, counted: Bools) -> Floats:
        return self._joined(lambda some, prior: prior.leave_one_out(flat.take(some), counted[some]))

    def quantiles(self, shares: tuple[float, ...]) -> Floats:
        return self._joined(lambda some, prior: np.tile(prior.quantiles(shares), (len(some), 1))).T
