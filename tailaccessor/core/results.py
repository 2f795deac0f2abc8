"""What estimators return: records with an array for each field and an entry for each row."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from tailaccessor.core.arrays import Fields, Floats, Ints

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
    doubt: Floats = ABSENT  # the log odds against the model, which only the warning reads

    def fields(self) -> Fields:
        """The fields that were set, by name."""
        return {name: values for name, values in vars(self).items() if values is not ABSENT}

    def extended(self, kind: type[R]) -> R:
        """The same fields in a record that has more."""
        return kind(**self.fields())

    def widened(self, down: Floats, up: Floats) -> Self:
        """With further errors added in squares. A limit that is infinite, or absent, stays so."""
        if self.lower is ABSENT:
            return self
        known = np.isfinite(self.estimate)
        lower = self.estimate - np.hypot(self.estimate - self.lower, down)
        upper = self.estimate + np.hypot(self.upper - self.estimate, up)
        return replace(
            self, lower=np.where(known, lower, self.lower), upper=np.where(known, upper, self.upper)
        )

    def with_limits(self, limits: Limits) -> Self:
        """The same result with an interval."""
        return replace(self, lower=limits.lower, upper=limits.upper, se=limits.se)


@dataclass(frozen=True, kw_only=True)
class MomentTest(Result):
    """A test of whether a moment exists."""

    statistic: Floats = ABSENT
    pvalue: Floats = ABSENT
