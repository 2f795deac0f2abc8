"""How an estimator learns from all rows before it estimates any.

Learning goes in stages. In each, every block of rows gives a summary, the summaries merge, and
their total adds to what is known. So blocks may lie on different machines. Each tail learns apart.

    block -> read -> summary \\
    block -> read -> summary --> merge -> conclude -> what is known -> the next stage
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from tailaccessor.core.arrays import Bools
from tailaccessor.core.options import Options
from tailaccessor.estimators.gpd.excesses import Excesses
from tailaccessor.estimators.gpd.likelihood import REACH


@dataclass(frozen=True)
class SharedTail:
    """What all rows say of the tail of ``sign * X``. It holds none of their values."""

    sign: int
    overlap: float = 1.0  # in how many rows the average value lies


Shared = TypeVar("Shared", bound=SharedTail)
Before = TypeVar("Before")
After = TypeVar("After")
Summary = TypeVar("Summary")


@dataclass(frozen=True)
class Stage(Generic[Shared, Before, After, Summary]):
    """``read`` gives a block's next state and its summary. The first state is its ``Sample``.

    A block with nothing to say gives None instead, and takes no further part.
    """

    read: Callable[[Before, Shared, Options], tuple[After, Summary] | None]
    merge: Callable[[Summary, Summary], Summary]
    conclude: Callable[[Summary, Shared, Options], Shared]


class Learning(NamedTuple):
    """The kind of value that is learned, and the stages that fill it in."""

    shared: type[SharedTail]
    stages: tuple[Stage[Any, Any, Any, Any], ...]
    kept: int | None = None  # the stage whose states save the estimator some work


class Learned(NamedTuple):
    """What an estimator is given beside its sample, by the sign of each tail."""

    tails: Mapping[int, Any]
    states: Mapping[int, Any]  # of the sample's own rows, if they are still at hand


def is_out_of_reach(excesses: Excesses) -> Bools:
    """Whether the largest excess dwarfs the middle one by more than a fit can express.

    It is then a code such as 1e99, and its row must have no say in what the others learn.
    """
    dwarfed: Bools = (excesses.count > 0) & (excesses.at_rank(excesses.count // 2) < 1 / REACH)
    return dwarfed
