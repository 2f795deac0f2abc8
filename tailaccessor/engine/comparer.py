"""One call of ``compare``: what it reads of each group, and what it makes of a pair."""

from collections.abc import Callable, Hashable, Iterable

import numpy as np

from tailaccessor.core import pace
from tailaccessor.core.arrays import Fields
from tailaccessor.core.options import ALTERNATIVES, check_choice
from tailaccessor.core.results import Result
from tailaccessor.core.status import Status, warn_user
from tailaccessor.engine.block import enter
from tailaccessor.engine.findings import Findings, check_clusters
from tailaccessor.engine.request import Request
from tailaccessor.estimators.quantities.comparisons import compare, ladders
from tailaccessor.estimators.quantities.comparisons.arms import Arm, Arms
from tailaccessor.estimators.quantities.comparisons.shared_tail import (
    replace_excesses,
)
from tailaccessor.estimators.quantities.comparisons.units import (
    Spread,
    of_replaced,
    predictors,
    spread_of,
)

_LIMITS = ("estimate", "lower", "upper")
_SUMMARY, ROWS = "arm_summary", "arm_rows"
IN_DATA_UNITS = (*_LIMITS, "mean", "baseline")

Tell = Callable[[Iterable[str]], None]


def warn_now(messages: Iterable[str]) -> None:
    """For a comparison in a dask task, which no reducer can speak for."""
    if text := " ".join(messages):
        warn_user(text)


class Comparer:
    """``baseline`` and ``level`` are for the host, which pairs the groups."""

    def __init__(
        self, request: Request, baseline: Hashable, level: Hashable, alternative: str | None
    ) -> None:
        self.options, self.baseline, self.level = request.options, baseline, level
        self.alternative = check_choice(
            "alternative", "two-sided" if alternative is None else alternative, ALTERNATIVES
        )
        options, self.models_tails = self.options, request.method.takes("threshold")
        self.reads = (
            *(("estimate", _SUMMARY) if options.borrow else _LIMITS),
            *([ROWS] if options.cluster or options.covariate else []),
            *("n", "status"),
        )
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

    def __call__(self, arm: Fields, baseline: Fields, findings: Findings) -> Fields:
        """Compare the entries of flat arrays, one by one."""
        options, unknown = self.options, np.full(len(arm["n"]), np.nan)
        if options.cluster:
            check_clusters(arm[ROWS], baseline[ROWS], findings)
        means = [
            Result(**{name: side.get(name, unknown) for name in _LIMITS})
            for side in (arm, baseline)
        ]
        with np.errstate(all="ignore"):
            fields = {name: one.copy() for name, one in self._separately(means).fields().items()}
            fields |= {"n": arm["n"], "status": compare.graver(arm["status"], baseline["status"])}
            if options.borrow:
                self._share_tails(arm, baseline, fields, findings)
            elif options.covariate:
                self._adjust(means, arm, baseline, fields, findings)
        return {name: fields[name] for name in self.fields}

    def _separately(self, means: list[Result]) -> Result:
        contrast = compare.of_separate_means(means[0], means[1], self.options.z)
        return compare.comparison(contrast, self.options, self.alternative)

    def _adjust(
        self, means: list[Result], arm: Fields, baseline: Fields, fields: Fields, findings: Findings
    ) -> None:
        """Take the covariate's part out of the differences that have limits."""
        rows = np.flatnonzero(~np.isnan(arm["lower"]) & ~np.isnan(baseline["lower"]))
        if not rows.size:
            return
        before, after = [], []
        for pair in zip(arm[ROWS][rows], baseline[ROWS][rows], strict=True):
            pace.check()
            values = [one.tamed() if self.models_tails else one.values for one in pair]
            terms = predictors(pair, self.models_tails)
            before.append(spread_of(pair, values, [table[:0] for table in terms]))
            after.append(spread_of(pair, values, terms))
        spreads = Spread.gather(before), Spread.gather(after)
        findings.of_the_covariate(rows, spreads[1].balance)
        chosen = [Result(**{name: getattr(one, name)[rows] for name in _LIMITS}) for one in means]
        found = self._separately(compare.adjusted(chosen, *spreads, self.options.z))
        enter(found, rows, fields)

    def _share_tails(
        self, arm: Fields, baseline: Fields, fields: Fields, findings: Findings
    ) -> None:
        """Overwrite the plain differences, where both groups could be summarised."""
        options, pairs = self.options, list(zip(arm[_SUMMARY], baseline[_SUMMARY], strict=True))
        rows = np.flatnonzero([all(isinstance(one, Arm) for one in pair) for pair in pairs])
        if not rows.size:
            return
        assert options.ci is not None
        first, second = (Arms.gather(side[_SUMMARY][rows].tolist()) for side in (arm, baseline))
        replaced = replace_excesses(first, second, options)
        if ROWS in arm:
            units = zip(arm[ROWS][rows], baseline[ROWS][rows], strict=True)
            spread, replaced = of_replaced(units, replaced)
            findings.of_the_covariate(rows, spread.balance)
        else:
            spread = compare.spread_of_moments(first, second, replaced)
        contrast = compare.of_shared_tail(spread, replaced, options.ci)
        enter(compare.comparison(contrast, options, self.alternative), rows, fields)

        differ = np.zeros(len(rows), dtype=bool)
        inflation = (first.n * first.inflation + second.n * second.inflation) / (first.n + second.n)
        for one in replaced.replacements:
            # Tails may differ without harm, if replacing their values has changed next to nothing.
            for place in np.flatnonzero(replaced.at_stake[one.sign] > np.sqrt(spread.together)):
                own, other = (entry.ladders.get(one.sign) for entry in pairs[rows[place]])
                if own is not None and other is not None:
                    differ[place] |= ladders.differ(own, other, inflation[place])
            largest = np.array([side.ends[one.sign].values[:, 0] for side in (first, second)])
            findings.of_freaks(rows, np.where(largest > one.sound, one.sign * largest, np.nan))
        findings.of_the_tails(rows[differ], arm["estimate"], baseline["estimate"])
        # Tails that differ can look heavier together than either is, so this comes first.
        fields["status"][rows] = np.where(differ, Status.POOR_FIT, replaced.status)
