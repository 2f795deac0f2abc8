"""What a comparison must tell the user about its pairs of arms."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tailaccessor.engine.checks.results import amount_text
from tailaccessor.estimators.experiments.cuped import Rows
from tailaccessor.numerics.arrays import Floats, Ints

_UNBALANCED_BELOW = 1e-4  # a p-value
_SHOWN = 3  # pairs in one message


@dataclass
class ComparisonChecks:
    """``names`` has the labels of the arms, and those of their baselines."""

    names: tuple[Any, Any]
    durations: bool
    messages: list[str] = field(default_factory=list)

    def name(self, group: int, side: int) -> str:
        """Return the name of an arm (side 0) or of its baseline (side 1)."""
        return _label(self.names[side][group])

    def of_the_tails(self, groups: Ints, means: Floats, baselines: Floats) -> None:
        """Note that the arms of ``groups`` share no tail. The means are those of all groups."""
        self._add(
            "The arms do not share a tail, so borrow=True may misstate their difference badly "
            "('poor_fit'). The sample mean is {}. Look at the largest values, and leave out "
            "borrow=True so that each arm has its own tail.",
            (
                f"{self._amount(means[group])} in {self.name(group, 0)} against "
                f"{self._amount(baselines[group])} in {self.name(group, 1)}"
                for group in groups
            ),
        )

    def of_outliers(self, groups: Ints, values: Floats) -> None:
        """``values`` has the most extreme outlier of each arm and of each baseline, or NaN."""
        self._add(
            "A value lies far beyond all others: {}. It stays with its own arm, and widens the "
            "interval. If it is an error or a test, remove it, or limit the values with cap=.",
            (
                f"{self._amount(values[side, place])} in {self.name(groups[place], side)}"
                for side, place in np.argwhere(values == values)
            ),
        )

    def of_spilling(self, groups: Ints, values: Floats, shared: Floats, plain: Floats) -> None:
        """Note the ``values`` that move the other arm's mean from ``plain`` to ``shared``.

        All three have a row for the arms and one for the baselines.
        """
        self._add(
            "Since the arms share a tail, a very large value in one moves the mean of the other "
            "('poor_fit'): {}. If it is an error or a test, remove it, or limit the values with "
            "cap=. Otherwise leave out borrow=True.",
            (
                f"{self._amount(values[side, place])} in {self.name(groups[place], side)} takes "
                f"{self.name(groups[place], 1 - side)} from {self._amount(plain[1 - side, place])} "
                f"to {self._amount(shared[1 - side, place])}"
                for side, place in np.argwhere(values == values)
            ),
        )

    def of_the_covariate(self, groups: Ints, pvalues: Floats) -> None:
        """Note where a test finds that the covariate differs between the arms."""
        self._add(
            "The covariate differs far beyond chance between {}, so the result may be biased. "
            "Check that the arms were assigned at random, and that the covariate was known before "
            "the experiment. If users have several rows, pass cluster=.",
            (
                f"{self.name(group, 0)} and {self.name(group, 1)}"
                for group in groups[pvalues < _UNBALANCED_BELOW]
            ),
        )

    def _add(self, message: str, cases: Iterator[str]) -> None:
        found = list(dict.fromkeys(cases))
        if found:
            more = f"; and {len(found) - _SHOWN} more" * (len(found) > _SHOWN)
            self.messages.append(message.format("; ".join(found[:_SHOWN]) + more))

    def _amount(self, value: float) -> str:
        return amount_text(value, self.durations)


def check_clusters(arms: NDArray[Any], baselines: NDArray[Any], checks: ComparisonChecks) -> None:
    """Raise if a cluster lies in a baseline and one of its arms, or in two of those arms."""
    segments: dict[int, list[int]] = {}
    for group, baseline in enumerate(baselines):
        if isinstance(baseline, Rows):
            segments.setdefault(id(baseline), []).append(group)
    for groups in segments.values():
        places = [(groups[0], 1), *((group, 0) for group in groups)]
        parts = [pd.Index((arms, baselines)[side][group].labels) for group, side in places]
        labels = parts[0].append(parts[1:])
        if labels.is_unique:
            continue
        shared = labels[labels.duplicated()].unique()
        owners = [place for place, part in zip(places, parts, strict=True) if shared[0] in part]
        others = f", and {len(shared) - 1:,} more lie in two arms" * (len(shared) > 1)
        raise ValueError(
            f"The cluster {_label(shared[0])} lies in both {checks.name(*owners[0])} and "
            f"{checks.name(*owners[1])}{others}. Each must belong to one arm. Drop those "
            "clusters, or give as cluster= the unit that was assigned at random."
        )


def _label(label: Any) -> str:
    if isinstance(label, tuple):
        return f"({', '.join(map(_label, label))})"
    return repr(str(label)) if isinstance(label, str) else str(label)
