"""One call of ``compare``: what it reads of each group, and what it makes of a pair."""

from collections.abc import Hashable

import numpy as np

from tailaccessor.core.arrays import Fields
from tailaccessor.core.options import ALTERNATIVES, Options, check_choice
from tailaccessor.core.results import Result
from tailaccessor.estimators.quantities.comparisons import compare
from tailaccessor.estimators.quantities.comparisons.arms import Arm, Arms

_LIMITS = ("estimate", "lower", "upper")
_SUMMARY = "arm_summary"
IN_DATA_UNITS = (*_LIMITS, "mean", "baseline")


class Comparer:
    """``baseline`` and ``level`` are for the host, which pairs the groups."""

    def __init__(
        self, options: Options, baseline: Hashable, level: Hashable, alternative: str | None
    ) -> None:
        self.options, self.baseline, self.level = options, baseline, level
        self.alternative = check_choice(
            "alternative", "two-sided" if alternative is None else alternative, ALTERNATIVES
        )
        self.reads = (*(("estimate", _SUMMARY) if options.borrow else _LIMITS), "n", "status")
        self.fields = (
            *_LIMITS,
            *("ratio", "ratio_lower", "ratio_upper", "mean", "baseline", "n", "status"),
            *(["pvalue"] if options.borrow or alternative is not None else []),
        )

    def doubts(self, keys: list[Hashable]) -> list[str]:
        """What to tell the user, if the data are grouped by these keys."""
        if len(keys) < 2 or self.level is not None or self.baseline is not None:
            return []
        return [
            f"The data are grouped by {keys}, and every group is compared with the very first. To "
            f"compare within each segment, name the key of the arms, as in level={keys[-1]!r}."
        ]

    def __call__(self, arm: Fields, baseline: Fields) -> Fields:
        """Compare the entries of flat arrays, one by one."""
        options, unknown = self.options, np.full(len(arm["n"]), np.nan)
        means = [
            Result(**{name: side.get(name, unknown) for name in _LIMITS})
            for side in (arm, baseline)
        ]
        with np.errstate(all="ignore"):
            contrast = compare.of_separate_means(means[0], means[1], options.z)
            fields = compare.comparison(contrast, options, self.alternative).fields()
            fields = {name: values.copy() for name, values in fields.items()}
            fields |= {"n": arm["n"], "status": compare.graver(arm["status"], baseline["status"])}
            if options.borrow:
                self._share_tails(arm, baseline, fields)
        return {name: fields[name] for name in self.fields}

    def _share_tails(self, arm: Fields, baseline: Fields, fields: Fields) -> None:
        """Overwrite the plain differences, where both groups could be summarised."""
        rows = [
            row
            for row, pair in enumerate(zip(arm[_SUMMARY], baseline[_SUMMARY], strict=True))
            if all(isinstance(entry, Arm) for entry in pair)
        ]
        if rows:
            first, second = (Arms.gather(side[_SUMMARY][rows].tolist()) for side in (arm, baseline))
            contrast, fields["status"][rows] = compare.of_shared_tail(first, second, self.options)
            found = compare.comparison(contrast, self.options, self.alternative)
            for name, values in found.fields().items():
                fields[name][rows] = values
