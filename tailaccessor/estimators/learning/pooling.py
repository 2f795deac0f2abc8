"""One shape for many rows, each with its own scale, and a test of whether they share it.

Each row's likelihood is profiled on a grid of shapes, less half the log of its information for
the log scale (Cox and Reid 1987). The sums over rows merge across blocks.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.polynomial import polynomial

from tailaccessor.core.arrays import Bools, Floats, Ints, at_column
from tailaccessor.core.options import Options, SharedShape
from tailaccessor.core.results import Result
from tailaccessor.core.sample import Sample
from tailaccessor.core.solvers import parabola_peak
from tailaccessor.estimators import dependence
from tailaccessor.estimators.gpd import goodness_of_fit
from tailaccessor.estimators.gpd.likelihood import fit_scale
from tailaccessor.estimators.gpd.model import Tail, fit_tail, sides
from tailaccessor.estimators.learning import censoring
from tailaccessor.estimators.learning.stages import (
    Learned,
    Learning,
    SharedTail,
    Stage,
    is_out_of_reach,
)

# Dense where shapes are usual, and on to where no real tail lies.
_SHAPES = np.r_[np.arange(-0.5, 1.55, 0.1), 1.7, 1.9, 2.2, 2.6, 3.1, 3.7, 4.5, 6.0]
_BARTLETT = 1.5  # a row's deviance averages about 1 + 1.5/k, which many rows would add up
# Rows of the evidence: the estimate's log-likelihood, the test's, the latter's sum of row maxima,
# the counts of rows and of excesses, and the sum of the excesses over their rows' scales.
_FOR_ESTIMATE, _FOR_TEST, _OWN_BEST, _ROWS, _EXCESSES, _REDUCED = range(6)
# Nearer to the pole than this shape, a mean rests on values far beyond all that were seen. There
# the modelled excesses may add up to a quarter more than the observed ones, and no further.
_NEAR_POLE, _MOST_OF_OBSERVED = 0.8, 1.25


@dataclass(frozen=True)
class PooledTail(SharedTail):
    """One shape for all rows."""

    pooled: SharedShape = SharedShape(0.0)  # noqa: RUF009


def _evidence(sample: Sample, shared: PooledTail, options: Options) -> tuple[None, Floats] | None:
    """What the rows say of each shape, as (quantity, shape) summed over rows."""
    sign = shared.sign
    wanted = dict(sides(sample, options)).get(sign)
    if wanted is None:
        return None
    tail = fit_tail(sample, options, sign, wanted)
    voting = ~tail.bounded & ~is_out_of_reach(tail.excesses)
    rows = np.flatnonzero(voting)
    if not rows.size:
        return None
    marks = dependence.marker(sample, sign).centred(sample.values)
    lag = dependence.choose_lag(sample, options, [(sign, wanted)])
    inflation = dependence.inflation(sample, lag, marks.__getitem__, None)[rows]
    profiles, reduced = _profiles(tail, rows, options)
    sums = np.zeros((6, len(_SHAPES)))
    sums[_EXCESSES], sums[_REDUCED] = tail.excesses.observed[rows].sum(), reduced
    sums[_FOR_ESTIMATE] = (profiles / inflation[:, None]).sum(axis=0)

    # Rows whose threshold has risen would differ for that reason alone, so the test reads
    # them where they started. Tied values, like dependent ones, count for less.
    if options.rule.climbs:
        first = fit_tail(sample, options, sign, wanted, climb=False)
        risen: Bools = voting & (tail.threshold > first.threshold)
        if risen.any():
            profiles[risen[rows]] = _profiles(first, np.flatnonzero(risen), options)[0]
    discount = np.maximum(inflation, goodness_of_fit.tie_factor(*tail.fit_of(rows)))
    profiles /= (discount * (1 + _BARTLETT / tail.excesses.evidence[rows]))[:, None]
    sums[_FOR_TEST], sums[_OWN_BEST] = profiles.sum(axis=0), _row_maxima(profiles).sum()
    sums[_ROWS] = rows.size
    return None, sums


def _profiles(tail: Tail, rows: Ints, options: Options) -> tuple[Floats, Floats]:
    """At each shape: every row's log-likelihood, and the sum of all excesses over their scales."""
    excesses, fit = tail.fit_of(rows)
    (profiles, scales), scale = np.empty((2, len(rows), len(_SHAPES))), fit.scale
    totals, reduced = excesses.total(excesses.y), np.empty(len(_SHAPES))
    for node in reversed(range(len(_SHAPES))):
        scale, loglik, information = fit_scale(excesses, _SHAPES[node], scale)
        profiles[:, node], scales[:, node] = loglik - np.log(information) / 2, scale
        reduced[node] = (totals / scale).sum()
    cap = options.cap_of(tail.sign)
    room = None if cap is None else cap - tail.threshold[rows]
    profiles += censoring.correction(excesses, room, np.broadcast_to(_SHAPES, scales.shape), scales)
    profiles -= profiles.max(axis=1, keepdims=True)
    return profiles, reduced


def _row_maxima(profiles: Floats) -> Floats:
    """The top of the parabola through each row's best node and its neighbours."""
    best = profiles.argmax(axis=1)
    middle = np.clip(best, 1, len(_SHAPES) - 2)
    left, right = (_SHAPES[middle + shift] - _SHAPES[middle] for shift in (-1, 1))
    before, top, after = (at_column(profiles, middle + shift) for shift in (-1, 0, 1))
    _, gain = parabola_peak(left, right, before - top, after - top)
    return np.where((best == middle) & np.isfinite(gain), top + gain, profiles.max(axis=1))


def _peak(loglik: Floats) -> tuple[float, float, float]:
    """The best shape, the log-likelihood and the information, from a quartic through 5 nodes."""
    best = int(loglik.argmax())
    near = slice(first := min(max(best - 2, 0), len(_SHAPES) - 5), first + 5)
    curve = polynomial.polyfit(_SHAPES[near] - _SHAPES[best], loglik[near], 4)
    ends = _SHAPES[[max(best - 1, 0), min(best + 1, len(_SHAPES) - 1)]] - _SHAPES[best]
    fine = np.linspace(ends[0], ends[1], 2001)
    heights = polynomial.polyval(fine, curve)
    offset = fine[heights.argmax()]
    information = -float(polynomial.polyval(offset, polynomial.polyder(curve, 2)))
    return float(_SHAPES[best] + offset), float(heights.max()), max(information, 1e-12)


def _common_shape(evidence: Floats) -> SharedShape:
    freedom = evidence[_ROWS, 0] - 1
    shape, _, information = _peak(evidence[_FOR_ESTIMATE])
    # The modelled mean excess is scale/(1 - shape).
    observed = np.interp(shape, _SHAPES, evidence[_REDUCED] / evidence[_EXCESSES])
    for_means = max(1 - 1 / (_MOST_OF_OBSERVED * observed), _NEAR_POLE)
    if freedom < 0.5:
        return SharedShape(shape, information**-0.5, for_means=for_means)
    deviance = max(2 * (evidence[_OWN_BEST, 0] - _peak(evidence[_FOR_TEST])[1]), 0.0)
    # Rows that disagree more than chance allows leave their average less certain too.
    se = np.sqrt(max(deviance / freedom, 1.0) / information)
    return SharedShape(shape, float(se), float(scipy.special.chdtrc(freedom, deviance)), for_means)


def _conclude(evidence: Floats, shared: PooledTail, options: Options) -> PooledTail:
    return replace(shared, pooled=_common_shape(evidence / shared.overlap))


POOLING = Learning(PooledTail, (Stage(_evidence, np.add, _conclude),))


def at_pooled_shapes(
    estimator: Callable[[Sample, Options], Result],
    learned: Learned,
    sample: Sample,
    options: Options,
) -> Result:
    """Any estimator that takes a known shape can take a pooled one."""
    shapes = {sign: shared.pooled for sign, shared in learned.tails.items()}
    return estimator(sample, replace(options, xi=shapes))
