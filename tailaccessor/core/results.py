"""What estimators return: records with an array for each field and an entry for each group."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from tailaccessor.numerics.arrays import Bools, Fields, Floats, Ints

# The value of a field that an estimator leaves out. The user gets NaN, 0 or the status "ok".
ABSENT: Any = np.float64("nan")

R = TypeVar("R", bound="Result")


class Limits(NamedTuple):
    """The ends of an interval and, if it has one, its standard error."""

    lower: Floats
    upper: Floats
    se: Floats = ABSENT

    @classmethod
    def symmetric(cls, estimate: Floats, se: Floats, z: Floats | float) -> "Limits":
        """``z`` standard errors to either side."""
        return cls(estimate - z * se, estimate + z * se, se)

    def around(self, estimate: Floats) -> "Limits":
        """Return the limits, moved outward as far as is needed to hold the estimate."""
        return Limits(np.fmin(self.lower, estimate), np.fmax(self.upper, estimate), self.se)

    def within(self, floor: Floats | float | None, cap: Floats | float | None) -> "Limits":
        """Return the limits of a quantity that is known to lie between ``floor`` and ``cap``."""
        lower = self.lower if floor is None else np.maximum(self.lower, floor)
        return Limits(lower, self.upper if cap is None else np.minimum(self.upper, cap), self.se)


@dataclass(frozen=True, kw_only=True)
class Result:
    """The fields that most quantities share. Those with more extend this record."""

    estimate: Floats = ABSENT
    lower: Floats = ABSENT
    upper: Floats = ABSENT
    se: Floats = ABSENT
    xi: Floats = ABSENT
    threshold: Floats = ABSENT
    n_tail: Ints = ABSENT
    status: Ints = ABSENT
    dependence: Ints = ABSENT
    log_odds_against: Floats = ABSENT  # the model; only the warning reads them
    plain_if_refuted: Floats = ABSENT  # the sample's own figure, which the warning shows

    def fields(self) -> Fields:
        """Return the fields that were set, by name."""
        return {name: values for name, values in vars(self).items() if values is not ABSENT}

    def write_into(self, table: Fields, groups: Bools | Ints) -> None:
        """Copy the fields that the table has into its entries for these groups."""
        for name, values in self.fields().items():
            if name in table:
                table[name][groups] = values

    def take(self, groups: Bools) -> Self:
        """Return the result of the chosen groups."""
        return replace(self, **{name: values[groups] for name, values in self.fields().items()})

    def extended(self, kind: type[R]) -> R:
        """Return the same fields in a record of a kind that has more."""
        return kind(**self.fields())

    def widened(self, down: Floats, up: Floats) -> Self:
        """Add further errors in squares. A limit that is infinite, or absent, stays so."""
        if self.lower is ABSENT:
            return self
        known = np.isfinite(self.estimate)
        lower = self.estimate - np.hypot(self.estimate - self.lower, down)
        upper = self.estimate + np.hypot(self.upper - self.estimate, up)
        return replace(
            self, lower=np.where(known, lower, self.lower), upper=np.where(known, upper, self.upper)
        )

    def with_limits(self, limits: Limits) -> Self:
        """Return the same result with these limits."""
        return replace(self, lower=limits.lower, upper=limits.upper, se=limits.se)


@dataclass(frozen=True, kw_only=True)
class MomentTest(Result):
    """A test of whether a moment exists."""

    statistic: Floats = ABSENT
    pvalue: Floats = ABSENT
