"""One call of ``compare``: what it reads of each group, and what it makes of a pair."""

from collections.abc import Hashable

import numpy as np

from tailaccessor.core.options import ALTERNATIVES, check_choice
from tailaccessor.core.results import Result
from tailaccessor.core.status import Status
from tailaccessor.engine.checks.comparisons import ComparisonChecks, check_clusters
from tailaccessor.engine.requests.request import Request
from tailaccessor.estimators.experiments import compare, quantiles, tail_homogeneity
from tailaccessor.estimators.experiments.arms import Arm, Arms
from tailaccessor.estimators.experiments.cuped import (
    MeanVariances,
    mean_variances,
    of_replaced,
    predictors,
)
from tailaccessor.estimators.experiments.shared_tail import replace_excesses
from tailaccessor.estimators.smoothing.group_stats import QuantileStats
from tailaccessor.numerics import cancellation
from tailaccessor.numerics.arrays import Fields

_LIMITS = ("estimate", "lower", "upper")
_SUMMARY, ROWS = "arm_summary", "arm_rows"
IN_DATA_UNITS = (*_LIMITS, "empirical", "mean", "quantile", "baseline")


class Comparer:
    """``baseline`` and ``level`` are for the backend, which pairs the groups."""

    def __init__(
        self,
        request: Request,
        baseline: Hashable,
        level: Hashable,
        alternative: str | None,
        plain_ratio: bool = False,
    ) -> None:
        self.options, self.baseline, self.level = request.options, baseline, level
        self.alternative = check_choice(
            "alternative", "two-sided" if alternative is None else alternative, ALTERNATIVES
        )
        options, self.models_tails = self.options, request.method.takes("threshold")
        self.statistic = "quantile" if request.reduction.is_pointwise else "mean"
        of_borrowing = {"mean": ("estimate", _SUMMARY), "quantile": (*_LIMITS, *quantiles.STATS)}
        self.reads = (
            *(of_borrowing[self.statistic] if options.borrow else _LIMITS),
            *([ROWS] if options.cluster or options.covariate else []),
            *(["empirical"] if options.empirical else []),
            *("n", "status"),
        )
        self.fields = (
            *_LIMITS,
            *(["empirical"] if options.empirical else []),
            *("ratio", "ratio_lower", "ratio_upper", self.statistic, "baseline", "n", "status"),
            *(["pvalue"] if options.borrow or alternative is not None else []),
            *(["empirical_ratio"] if plain_ratio else []),
        )

    def about_the_keys(self, keys: list[Hashable]) -> list[str]:
        """Return what to tell the user, if the data are grouped by these keys."""
        if len(keys) < 2 or self.level is not None or self.baseline is not None:
            return []
        return [
            f"The data are grouped by {keys}, and every group is compared with the very first. To "
            f"compare within each segment, name the key of the arms, as in level={keys[-1]!r}."
        ]

    def __call__(self, arm: Fields, baseline: Fields, checks: ComparisonChecks) -> Fields:
        """Compare the entries of flat arrays, one by one."""
        options, unknown = self.options, np.full(len(arm["n"]), np.nan)
        if options.cluster:
            check_clusters(arm[ROWS], baseline[ROWS], checks)
        means = [
            Result(**{name: side.get(name, unknown) for name in _LIMITS})
            for side in (arm, baseline)
        ]
        with np.errstate(all="ignore"):
            of_means = self.statistic == "mean"
            found = (
                self._separately(means).fields() if of_means else self._of_quantiles(arm, baseline)
            )
            fields = {name: one.copy() for name, one in found.items()}
            fields |= {"n": arm["n"], "status": compare.graver(arm["status"], baseline["status"])}
            if options.empirical:
                fields["empirical"] = arm["empirical"] - baseline["empirical"]
                positive = (arm["empirical"] > 0) & (baseline["empirical"] > 0)
                ratio = arm["empirical"] / baseline["empirical"]
                fields["empirical_ratio"] = np.where(positive, ratio, np.nan)
            if of_means and options.borrow:
                self._share_tails(arm, baseline, fields, checks)
            elif of_means and options.covariate:
                self._adjust(means, arm, baseline, fields, checks)
        return {name: fields[name] for name in self.fields}

    def _separately(self, means: list[Result]) -> Result:
        contrast = compare.of_separate_estimates(means[0], means[1], self.options.z)
        return compare.comparison(contrast, self.options, self.alternative)

    def _of_quantiles(self, *sides: Fields) -> Fields:
        names = {*_LIMITS, *quantiles.STATS} & sides[0].keys()
        arm, baseline = (QuantileStats(**{name: side[name] for name in names}) for side in sides)
        contrast = quantiles.contrast(arm, baseline, self.options.z, self.options.borrow)
        fields = compare.comparison(contrast, self.options, self.alternative).fields()
        return fields | {"quantile": contrast.mean}

    def _adjust(
        self,
        means: list[Result],
        arm: Fields,
        baseline: Fields,
        fields: Fields,
        checks: ComparisonChecks,
    ) -> None:
        """Take the covariate's part out of the differences that have limits."""
        groups = np.flatnonzero(~np.isnan(arm["lower"]) & ~np.isnan(baseline["lower"]))
        if not groups.size:
            return
        before, after = [], []
        for pair in zip(arm[ROWS][groups], baseline[ROWS][groups], strict=True):
            cancellation.check()
            values = [
                one.with_tails_replaced() if self.models_tails else one.values for one in pair
            ]
            terms = predictors(pair, self.models_tails)
            before.append(mean_variances(pair, values, [table[:0] for table in terms]))
            after.append(mean_variances(pair, values, terms))
        spreads = MeanVariances.gather(before), MeanVariances.gather(after)
        checks.of_the_covariate(groups, spreads[1].balance)
        chosen = [Result(**{name: getattr(one, name)[groups] for name in _LIMITS}) for one in means]
        found = self._separately(compare.adjusted(chosen, *spreads, self.options.z))
        found.write_into(fields, groups)

    def _share_tails(
        self, arm: Fields, baseline: Fields, fields: Fields, checks: ComparisonChecks
    ) -> None:
        """Overwrite the plain differences, where both groups could be summarised."""
        options, pairs = self.options, list(zip(arm[_SUMMARY], baseline[_SUMMARY], strict=True))
        groups = np.flatnonzero([all(isinstance(one, Arm) for one in pair) for pair in pairs])
        if not groups.size:
            return
        assert options.ci is not None
        first, second = (Arms.gather(side[_SUMMARY][groups].tolist()) for side in (arm, baseline))
        replaced = replace_excesses(first, second, options)
        if ROWS in arm:
            units = zip(arm[ROWS][groups], baseline[ROWS][groups], strict=True)
            spread, replaced = of_replaced(units, replaced)
            checks.of_the_covariate(groups, spread.balance)
        else:
            spread = compare.variances_from_moments(first, second, replaced)
        contrast = compare.of_shared_tail(spread, replaced, options.ci)
        compare.comparison(contrast, options, self.alternative).write_into(fields, groups)

        design_effect = (first.n * first.design_effect + second.n * second.design_effect) / (
            first.n + second.n
        )
        # The final check: each arm's own values may refute its mean under the shared tail.
        entries = [[pairs[group][side] for group in groups] for side in (0, 1)]
        shared = np.array([replaced.arm.plain.mean, replaced.baseline.plain.mean])
        plain = np.array([side["estimate"][groups] for side in (arm, baseline)])
        least, most = np.array([[one.limits for one in side] for side in entries]).transpose(
            2, 0, 1
        )
        differ = ((shared < least) | (shared > most)).any(axis=0)
        sample_se = np.array([[one.sample_se for one in side] for side in entries])
        doubtful = np.zeros(len(groups), dtype=bool)
        for one in replaced.replacements:
            # Tails may differ without harm, if replacing their values has changed next to nothing.
            for place in np.flatnonzero(replaced.at_stake[one.sign] > np.sqrt(spread.together)):
                own, other = (entry.tail_quantiles.get(one.sign) for entry in pairs[groups[place]])
                if own is not None and other is not None:
                    differ[place] |= tail_homogeneity.differ(own, other, design_effect[place])
            largest = np.array([side.ends[one.sign].values[:, 0] for side in (first, second)])
            checks.of_outliers(
                groups, np.where(largest > one.inlier_max, one.sign * largest, np.nan)
            )
            spills = one.decides_the_other_arm(largest, shared, plain, sample_se)
            # A tail without a mean is expected to hold such values.
            spills &= replaced.status != Status.INFINITE
            checks.of_spilling(groups, np.where(spills, one.sign * largest, np.nan), shared, plain)
            doubtful |= spills.any(axis=0)
        checks.of_the_tails(groups[differ], arm["estimate"], baseline["estimate"])
        # Tails that differ can look heavier together than either is, so this comes first.
        fields["status"][groups] = np.where(differ | doubtful, Status.POOR_FIT, replaced.status)
