"""Complete pooling: one GPD shape for all groups, each with its own scale.

The shape maximises the sum of the adjusted profile likelihoods (Cox and Reid 1987),

    sum over i of (l_i(shape, best scale) - log(I_i) / 2) / D_i,

where I_i is group i's information for the log scale and D_i its design effect. A likelihood ratio
test with one degree of freedom fewer than there are groups checks that they share the shape. The
sums are kept on a grid of shapes, so they merge across blocks. See docs/methods/borrowing.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.polynomial import polynomial

from tailaccessor.core.options import Options, SharedShape
from tailaccessor.core.results import Result
from tailaccessor.estimators import dependence
from tailaccessor.estimators.gpd import goodness_of_fit
from tailaccessor.estimators.gpd.likelihood import fit_scale, is_out_of_reach
from tailaccessor.estimators.gpd.model import Tail, fit_tail, sides
from tailaccessor.estimators.shrinkage import censoring
from tailaccessor.estimators.shrinkage.stages import BlockPrior, PriorModel, Stage, TailPrior
from tailaccessor.numerics.arrays import Bools, Floats, Ints, at_column
from tailaccessor.numerics.solvers import parabola_peak
from tailaccessor.samples.sample import Sample

# The grid is dense where shapes are usual, and reaches beyond any real tail.
_SHAPES = np.r_[np.arange(-0.5, 1.55, 0.1), 1.7, 1.9, 2.2, 2.6, 3.1, 3.7, 4.5, 6.0]
# Bartlett's correction: a group's deviance averages about 1 + 1.5/k, which many groups add up.
_BARTLETT = 1.5
# The rows of the summary: the log-likelihood for the estimate, that for the test, the sum of the
# groups' own maxima of the latter, the numbers of groups and of excesses, and the sum of the
# excesses over their groups' scales.
_FOR_ESTIMATE, _FOR_TEST, _OWN_BEST, _GROUPS, _EXCESSES, _REDUCED = range(6)
# Above the first shape, a mean rests on values far beyond all that were seen. There the modelled
# excesses may add up to at most a quarter more than the observed ones. Both are modelling choices.
_NEAR_POLE, _MOST_OF_OBSERVED = 0.8, 1.25


@dataclass(frozen=True)
class PooledPrior(TailPrior):
    """One shape for all groups."""

    pooled: SharedShape = SharedShape(0.0)  # noqa: RUF009


def _summarise(sample: Sample, prior: PooledPrior, options: Options) -> tuple[None, Floats] | None:
    """Return the summary of these groups, of the shape (row of the summary, point of the grid)."""
    sign = prior.sign
    wanted = dict(sides(sample, options)).get(sign)
    if wanted is None:
        return None
    tail = fit_tail(sample, options, sign, wanted)
    counted = ~tail.bounded & ~is_out_of_reach(tail.excesses)
    groups = np.flatnonzero(counted)
    if not groups.size:
        return None
    marks = dependence.marker(sample, sign).centred(sample.values)
    lag = dependence.choose_lag(sample, options, [(sign, wanted)])
    design_effect = dependence.design_effect(sample, lag, marks.__getitem__, None)[groups]
    profiles, reduced = _profiles(tail, groups, options)
    sums = np.zeros((6, len(_SHAPES)))
    sums[_EXCESSES], sums[_REDUCED] = tail.excesses.observed[groups].sum(), reduced
    sums[_FOR_ESTIMATE] = (profiles / design_effect[:, None]).sum(axis=0)

    # Groups whose threshold has risen would differ for that reason alone, so the test reads
    # them where they started. Tied values, like dependent ones, count for less.
    if options.rule.climbs:
        first = fit_tail(sample, options, sign, wanted, climb=False)
        risen: Bools = counted & (tail.threshold > first.threshold)
        if risen.any():
            profiles[risen[groups]] = _profiles(first, np.flatnonzero(risen), options)[0]
    discount = np.maximum(design_effect, goodness_of_fit.tie_factor(*tail.fit_of(groups)))
    profiles /= (discount * (1 + _BARTLETT / tail.excesses.test_size[groups]))[:, None]
    sums[_FOR_TEST], sums[_OWN_BEST] = profiles.sum(axis=0), _group_maxima(profiles).sum()
    sums[_GROUPS] = groups.size
    return None, sums


def _profiles(tail: Tail, groups: Ints, options: Options) -> tuple[Floats, Floats]:
    """Return the adjusted profile likelihoods, and the sum of excess/scale, at each shape."""
    excesses, fit = tail.fit_of(groups)
    (profiles, scales), scale = np.empty((2, len(groups), len(_SHAPES))), fit.scale
    totals, reduced = excesses.total(excesses.y), np.empty(len(_SHAPES))
    for node in reversed(range(len(_SHAPES))):
        scale, loglik, information = fit_scale(excesses, _SHAPES[node], scale)
        profiles[:, node], scales[:, node] = loglik - np.log(information) / 2, scale
        reduced[node] = (totals / scale).sum()
    cap = options.cap_of(tail.sign)
    room = None if cap is None else cap - tail.threshold[groups]
    profiles += censoring.correction(excesses, room, np.broadcast_to(_SHAPES, scales.shape), scales)
    profiles -= profiles.max(axis=1, keepdims=True)
    return profiles, reduced


def _group_maxima(profiles: Floats) -> Floats:
    """Return the top of the parabola through each group's best node and its neighbours."""
    best = profiles.argmax(axis=1)
    middle = np.clip(best, 1, len(_SHAPES) - 2)
    left, right = (_SHAPES[middle + shift] - _SHAPES[middle] for shift in (-1, 1))
    before, top, after = (at_column(profiles, middle + shift) for shift in (-1, 0, 1))
    _, gain = parabola_peak(left, right, before - top, after - top)
    return np.where((best == middle) & np.isfinite(gain), top + gain, profiles.max(axis=1))


def _peak(loglik: Floats) -> tuple[float, float, float]:
    """Return the best shape, log-likelihood and information, by a quartic through 5 nodes."""
    best = int(loglik.argmax())
    near = slice(first := min(max(best - 2, 0), len(_SHAPES) - 5), first + 5)
    curve = polynomial.polyfit(_SHAPES[near] - _SHAPES[best], loglik[near], 4)
    ends = _SHAPES[[max(best - 1, 0), min(best + 1, len(_SHAPES) - 1)]] - _SHAPES[best]
    fine = np.linspace(ends[0], ends[1], 2001)
    heights = polynomial.polyval(fine, curve)
    offset = fine[heights.argmax()]
    information = -float(polynomial.polyval(offset, polynomial.polyder(curve, 2)))
    return float(_SHAPES[best] + offset), float(heights.max()), max(information, 1e-12)


def _common_shape(sums: Floats) -> SharedShape:
    df = sums[_GROUPS, 0] - 1
    shape, _, information = _peak(sums[_FOR_ESTIMATE])
    # The modelled mean excess is scale/(1 - shape).
    observed = np.interp(shape, _SHAPES, sums[_REDUCED] / sums[_EXCESSES])
    for_means = max(1 - 1 / (_MOST_OF_OBSERVED * observed), _NEAR_POLE)
    if df < 0.5:
        return SharedShape(shape, information**-0.5, for_means=for_means)
    deviance = max(2 * (sums[_OWN_BEST, 0] - _peak(sums[_FOR_TEST])[1]), 0.0)
    # Groups that disagree more than chance allows leave their average less certain too.
    se = np.sqrt(max(deviance / df, 1.0) / information)
    return SharedShape(shape, float(se), float(scipy.special.chdtrc(df, deviance)), for_means)


def _set_shape(sums: Floats, prior: PooledPrior, options: Options) -> PooledPrior:
    return replace(prior, pooled=_common_shape(sums / prior.overlap))


POOLING = PriorModel(PooledPrior, (Stage(_summarise, np.add, _set_shape),))


def at_pooled_shapes(
    estimator: Callable[[Sample, Options], Result],
    priors: BlockPrior,
    sample: Sample,
    options: Options,
) -> Result:
    """Run an estimator that takes a known shape at the pooled shapes."""
    shapes = {sign: prior.pooled for sign, prior in priors.tails.items()}
    return estimator(sample, replace(options, xi=shapes))
