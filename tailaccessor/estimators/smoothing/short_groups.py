"""Direct estimates for smoothing, when hardly any group is long enough to have a tail.

A handful of values cannot show a group's own tail ratio, so all get that of the groups together.
For the bodies b_i and the sample statistics y_i, this is the ratio estimator,

    statistic_i = b_i + size_i (sum of (y_j - b_j)) / (sum of size_j),

where a size is the body's absolute value and the sums are weighted by the groups' units. The error
of that ratio is common to all groups. An outlier's excess stays with its own group. See
docs/methods/smoothing.md.
"""

from dataclasses import replace

import numpy as np

from tailaccessor.estimators.gpd import outliers
from tailaccessor.estimators.smoothing.group_stats import GroupStats

# The ratio's error is skewed, so its 95% limits lie about so many standard errors below and above.
_DOWN, _UP = 2.0, 4.0


def with_a_common_tail(stats: GroupStats) -> GroupStats:
    """Return the statistics, with those of the groups that are too short for a tail filled in."""
    short = np.isnan(stats.statistic_se) & np.isfinite(stats.body + stats.sample_statistic)
    if not short.any():
        return stats
    size = np.where(short, np.abs(stats.body) + stats.negative_part, 0.0)
    gaps = np.where(short, stats.sample_statistic - stats.body, 0.0)
    largest = -np.sort(-np.abs(gaps))[None, : outliers.DEPTH + 1]
    most = outliers.largest_inlier(largest, outliers.DEPTH)[0]
    shared, units = gaps.clip(-most, most), np.where(short, stats.units, 0.0)
    ratio = np.nan_to_num(units @ shared / (units @ size))
    se = np.hypot.reduce(units * (shared - ratio * size)) / (units @ size)
    statistic = stats.body + ratio * size + gaps - shared
    own = {
        "statistic": statistic,
        "sample_statistic": statistic,
        "statistic_se": stats.body_se * (1 + abs(ratio)),
        "slope_on_body": 1 + abs(ratio),
        "common_error_down": _DOWN * se * size,
        "common_error_up": _UP * se * size,
    }
    return replace(
        stats, **{name: np.where(short, one, getattr(stats, name)) for name, one in own.items()}
    )
