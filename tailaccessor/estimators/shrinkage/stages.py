"""The contract by which a prior is fitted to all groups before any group is estimated.

A prior is fitted in stages, each of which is a map-reduce over blocks of groups. The blocks may
therefore lie on different machines. The upper and the lower tail each have a prior of their own.

    block -> summarise -> summary \\
    block -> summarise -> summary --> merge -> update the prior -> the next stage
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, Self, TypeAlias, TypeVar

from tailaccessor.core.options import Options
from tailaccessor.numerics.arrays import Bools, Ints

Summary = TypeVar("Summary")
Kept = TypeVar("Kept")
SomeGroups: TypeAlias = Ints | slice


@dataclass(frozen=True)
class TailPrior:
    """The hyperparameters of the tail of ``sign * X``, which each model extends with its own.

    The two methods do next to nothing here, where all groups share the prior. They let a
    ``stacked.StackedPriors`` stand in for it.
    """

    sign: int
    overlap: float = 1.0  # in how many groups the average value lies; above 1 in moving windows

    def take(self, groups: Ints | Bools) -> Self:
        """Return the prior of these groups."""
        return self

    def summarised(self, summary_of: Callable[[SomeGroups, Self], Summary]) -> Summary:
        """Return the summary of all the groups that share this prior."""
        return summary_of(slice(None), self)


Prior = TypeVar("Prior", bound=TailPrior)
Before = TypeVar("Before")
After = TypeVar("After")


@dataclass(frozen=True)
class Stage(Generic[Prior, Before, After, Summary]):
    """One pass over all blocks.

    ``summarise`` takes a block's state, which is at first its ``Sample``, and returns its next
    state and its summary. It returns None for a block that has no tail, which then drops out.
    ``merge`` joins two summaries, and ``update`` adds their total to the prior.
    """

    summarise: Callable[[Before, Prior, Options], tuple[After, Summary | None] | None]
    merge: Callable[[Summary, Summary], Summary]
    update: Callable[[Summary, Prior, Options], Prior]


class PriorModel(NamedTuple):
    """A kind of prior, and the stages that fit it."""

    prior_type: type[TailPrior]
    stages: tuple[Stage[Any, Any, Any, Any], ...]
    cached: int | None = None  # the stage whose states are kept, to save the estimator some work


@dataclass(frozen=True)
class BlockPrior:
    """What an estimator is given with a block's sample. It is keyed by the sign of the tail."""

    tails: Mapping[int, Any]  # the fitted ``TailPrior``
    states: Mapping[int, Any]  # the block's cached state, or None if it must be computed again
    _kept: dict[str, Any] = field(default_factory=dict)

    def once(self, name: str, compute: Callable[[], Kept]) -> Kept:
        """Compute something that is the same for each of a list of levels, and keep it for them."""
        if name not in self._kept:
            self._kept[name] = compute()
        kept: Kept = self._kept[name]
        return kept
