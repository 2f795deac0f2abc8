"""The factor by which each level of a key multiplies the mean, the other keys being equal.

Actuaries call these relativities. For the level l of a key with the baseline b, it is

    exp(A_l - A_b),

where A is that key's main effect on theta in the model of ``several_keys``: its effect on the level
plus that on the log tail ratio, as ``contrasts`` defines them. The limits are Student's on the
logarithmic scale.

A key may have a level for each group, as a lone key has. Its effects are then the ratios of the
smoothed means, over those of the other keys' effects, and their errors add in squares on the
logarithmic scale (Zou and Donner 2008). See docs/methods/several_keys.md.
"""

from collections.abc import Sequence

import numpy as np

from tailaccessor.core.options import SmoothingOptions
from tailaccessor.core.results import Result
from tailaccessor.estimators.smoothing import intervals, several_keys
from tailaccessor.estimators.smoothing.benchmarking import to_the_sum
from tailaccessor.estimators.smoothing.contrasts import MainEffects
from tailaccessor.estimators.smoothing.group_stats import GroupStats
from tailaccessor.estimators.smoothing.neighbours import Key, Positions
from tailaccessor.numerics.arrays import Bools, Floats, Ints

# A heavier tail shows only in part, so the limit on its side lies further out, by this share of the
# tails' part of the effect. It was chosen for the tail index 1.4 in docs/measured/several_keys.md.
_UNSEEN_SHARE = 1.0
# A main effect can be estimated from so many groups: two that share a level, and one that does not.
_FEWEST_GROUPS = 3


def effects(
    stats: GroupStats,
    n: Ints,
    positions: Positions,
    baselines: Sequence[int],
    options: SmoothingOptions,
) -> list[Result]:
    """Return the effects of each of the ``positions.keys``, with an entry for each of its levels.

    The groups' values have one sign. ``stats`` holds their limits under a borrowed tail.
    """
    assert options.ci is not None
    keys, t = positions.keys, intervals.critical_value(options.ci)
    # These are logarithms: the effects, and the distances to their lower and upper limits.
    logs = [np.full((3, key.level.max() + 1), np.nan) for key in keys]
    layout = intervals.Layout.of(stats, n, positions, _FEWEST_GROUPS)
    modelled = []
    if layout is not None and any(len(term.keys) == 1 for term in layout.terms):
        fit = several_keys.fit(*layout[1:], for_effects=True)
        sign = np.sign(np.nansum(layout.stats.sample_statistic))
        mains = MainEffects(layout.terms, np.where(layout.n > 0, layout.stats.units, 0.0))
        for term in mains.terms:
            place, levels = term.keys[0], term.margins[0].level
            if baselines[place] in levels:
                (mean, variance), of_tails = fit.contrasts(
                    mains, term, int(levels.searchsorted(baselines[place]))
                )
                unseen = _UNSEEN_SHARE * np.maximum(np.outer([-1, 1], sign * of_tails), 0.0)
                logs[place][:, levels] = sign * mean, *np.hypot(t * np.sqrt(variance), unseen)
                logs[place][1:] = _with_binning_error(
                    logs[place][1:], stats, keys[place], baselines[place]
                )
            modelled.append(place)

    has_values = np.isfinite(stats.estimate) & (n > 0)
    for place, key in enumerate(keys):
        if place not in modelled and np.bincount(key.level, has_values).max() == 1:
            own = _of_smoothed_means(stats, n, positions, options)
            for other in modelled:
                theirs = logs[other][:, keys[other].level]
                own = np.array([own[0] - theirs[0], *np.hypot(own[1:], theirs[:0:-1])])
            logs[place] = _against_baseline(own, key, has_values, baselines[place])
    return [
        _as_factors(one, np.bincount(key.level, np.nan_to_num(stats.nonzero)) > 0, baseline)
        for one, key, baseline in zip(logs, keys, baselines, strict=True)
    ]


def _with_binning_error(errors: Floats, stats: GroupStats, key: Key, baseline: int) -> Floats:
    """Add the average relative error that buckets leave in a level, and in the baseline."""
    error, size = (
        np.bincount(key.level, np.nan_to_num(np.abs(one) * stats.units, posinf=0.0))
        for one in (stats.extra_error, stats.estimate)
    )
    share = np.nan_to_num(error / size)
    widened: Floats = np.hypot(errors, np.hypot(share, share[baseline]))
    return widened


def _of_smoothed_means(
    stats: GroupStats, n: Ints, positions: Positions, options: SmoothingOptions
) -> Floats:
    """Return the logarithm of each group's mean and the distances to its limits, as (3, group)."""
    if len(positions.keys) == 1:
        positions = positions._replace(keys=())
    table = {name: getattr(stats, name).copy() for name in ("estimate", "lower", "upper")}
    groups, smoothed = intervals.smooth(stats, n, positions, to_the_sum, options)
    smoothed.write_into(table, groups)
    estimate, lower, upper = np.array(list(table.values())) * np.sign(np.nansum(stats.estimate))
    lower, upper = np.sort([lower, upper], axis=0).clip(min=0)
    return np.log([estimate, estimate / lower, upper / estimate])


def _against_baseline(logs: Floats, key: Key, has_values: Bools, baseline: int) -> Floats:
    """Return the differences from the baseline, for a key with a level for each group."""
    of_levels = np.full((3, key.level.max() + 1), np.nan)
    of_levels[:, key.level[has_values]] = logs[:, has_values]
    mean, down, up = of_levels
    return np.array(
        [mean - mean[baseline], np.hypot(down, up[baseline]), np.hypot(up, down[baseline])]
    )


def _as_factors(logs: Floats, nonzero: Bools, baseline: int) -> Result:
    """Leave the logarithmic scale. The mean of a level with no ``nonzero`` value could be 0."""
    mean, down, up = logs
    estimate, lower, upper = np.exp([mean, mean - down, mean + up])
    known = ~np.isnan(estimate)
    lower[known & ~nonzero] = 0.0
    upper[known & ~nonzero[baseline]] = np.inf
    estimate[baseline] = lower[baseline] = upper[baseline] = 1.0
    return Result(estimate=estimate, lower=lower, upper=upper)
