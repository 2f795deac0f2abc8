"""Recalibration of the forecasts' standard errors, where a series' own surprises refute them.

A surprise is a one-step forecast error divided by its standard error. Real metrics can be rougher
than the model. If it holds, 1 in 100 surprises passes the model's 1% point. Where a binomial test
finds far more among the latest ones, the standard error is multiplied by

    (the 5% point of the sizes of those surprises)/(the model's 5% point).

That is a quantile estimate of their scale, which up to one incident in twenty bins cannot break.
It is taken one standard error low, so that a few incidents in a short history hide no later one.
See docs/methods/alerts.md. The constants were chosen on the first half of the real metrics in
docs/measured/alerts.md.
"""

import numpy as np
import scipy

from tailaccessor.estimators.monitoring import history
from tailaccessor.estimators.monitoring.kalman import DF
from tailaccessor.numerics.arrays import Bools, Floats, Ints

# So many of the latest surprises are read. Fifteen of them then lie beyond their 5% point.
_MEMORY = 300
# The share of the surprises that the test counts, and its level.
_RARE, _LEVEL = 0.01, 1e-3
# The share of the surprises that lies beyond the point from which their scale is estimated.
_SHARE = 0.05


def widening(score: Floats, series: Ints, counted: Bools) -> Floats:
    """Return the factor for each bin's standard error, from the earlier ``counted`` surprises."""
    rare = np.sign(score) * (np.abs(score) > _point(_RARE)) * counted
    # A run on one side is one lasting change, and so counts once.
    counted = counted & ~(rare * np.r_[0, rare[:-1]] > 0)
    stops, lengths = history.earlier(series, counted, _MEMORY)
    beyond = history.count(np.abs(rare[counted]) > 0, stops, lengths)
    refuted = scipy.special.bdtrc(beyond - 1, lengths, _RARE) < _LEVEL

    stops, lengths, factor = stops[refuted], lengths[refuted], np.ones(len(score))
    rank = (lengths * (1 - _SHARE) - np.sqrt(lengths * _SHARE)).astype(np.int64)
    point = history.order_statistics(np.abs(score[counted]), stops, lengths, rank[None, :])[0]
    factor[refuted] = np.maximum(point / _point(_SHARE), 1.0)
    return factor


def _point(share: float) -> float:
    """Return the size that this share of the surprises passes under the model."""
    return float(-scipy.special.stdtrit(DF, share / 2) * np.sqrt(1 - 2 / DF))
