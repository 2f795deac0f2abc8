"""The peaks-over-threshold model of one tail: its threshold, its fit and its status.

The excesses y = X - u over the threshold u follow a generalised Pareto distribution,

    P(Y > y) = (1 + shape y / scale)^(-1/shape),

fitted by maximum likelihood. An automatic threshold starts at n^(2/3) exceedances, and halves their
number while a goodness-of-fit test rejects the fit. See docs/methods/gpd.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tailaccessor.core.options import MIN_EXCESSES, Options, SharedShape
from tailaccessor.core.results import ABSENT, Result
from tailaccessor.core.rules import Rule, path_depth
from tailaccessor.core.status import Status, first_that_holds
from tailaccessor.estimators import rounding, thresholds
from tailaccessor.estimators.gpd import goodness_of_fit, piles
from tailaccessor.estimators.gpd.distribution import LEAST_REGULAR
from tailaccessor.estimators.gpd.excesses import Excesses, excesses_of
from tailaccessor.estimators.gpd.likelihood import Fit, fit_gpd, fit_scale
from tailaccessor.estimators.rounding import Grid
from tailaccessor.numerics.arrays import Bools, Floats, Ints
from tailaccessor.samples.sample import Role, Sample
from tailaccessor.samples.top import Top

FEWEST_AFTER_CLIMBING = 15  # with fewer excesses the fit test has no power left
# The test that raises an automatic threshold has the conventional level.
LEVEL = 0.05
LEVEL_IF_PLACED = 0.01  # the user's own threshold is questioned only on strong evidence
_RULES_OUT = 1.92  # half of chi-square's 95% point; a status must not depend on `ci`


@dataclass(frozen=True)
class Tail:
    """The upper tail of ``sign * X``. Groups that were not fitted have a NaN shape."""

    sign: int
    threshold: Floats
    excesses: Excesses
    fit: Fit
    pvalue: Floats
    status: Ints
    bounded: Bools  # piled at a limit, or too few distinct values: no model beats the data
    first_shape: Floats  # at the lowest threshold tried
    grid: Grid
    misfit: Bools  # a test rejects the fit, though the status may say something graver
    share: Floats = ABSENT  # of the distribution, beyond the threshold
    shared: SharedShape | None = None

    @property
    def count(self) -> Ints:
        """The number of exceedances."""
        return self.excesses.count

    @property
    def shape(self) -> Floats:
        """The maximum likelihood shape."""
        return self.fit.shape

    @property
    def scale(self) -> Floats:
        """The maximum likelihood scale, in the data's units."""
        return self.fit.scale * self.excesses.unit

    def describe(self) -> Result:
        """Return the fields that every result shares."""
        threshold = self.sign * self.threshold
        return Result(xi=self.shape, threshold=threshold, n_tail=self.count, status=self.status)

    @property
    def status_ignoring_the_mean(self) -> Ints:
        """The status of a quantity that exists even when the mean does not."""
        fitting = np.where(self.misfit, Status.POOR_FIT, Status.OK)
        return np.where(self.status == Status.INFINITE, fitting, self.status)

    def fit_of(self, groups: Ints) -> tuple[Excesses, Fit]:
        """Return the excesses and the fit of the chosen groups."""
        return self.excesses.take(groups), self.fit.take(groups)


def fit_tail(
    sample: Sample,
    options: Options,
    sign: int = 1,
    wanted: Bools | None = None,
    seek_finite_mean: bool = False,
    climb: bool = True,
) -> Tail:
    """Place the threshold of the ``wanted`` groups, and fit the GPD beyond it."""
    threshold, depth = _start(sample, options, sign)
    of_buckets = _has_own_threshold(sample, options, sign)
    if of_buckets.any():
        threshold = np.where(of_buckets, sample.columns[Role.THRESHOLD][:, 0], threshold)
        depth = np.where(of_buckets, sample.count_beyond(threshold), depth)
    if wanted is not None:
        threshold, depth = np.where(wanted, threshold, np.inf), depth * wanted
    grid, threshold, depth = rounding.unround(sample, options, threshold, depth, sign)
    rule = options.rule if climb else options.rule._replace(climbs=False)
    top, cap = sample.top(int(depth.max()), sign), options.cap_of(sign)
    shared, stays = options.shared_shape(sign), of_buckets | (sample.fewest_in_tail(sign) > 0)
    tail = fit_top(top, threshold, grid, rule, cap, shared, seek_finite_mean, stays)
    if of_buckets.any():
        pvalue = np.where(of_buckets, sample.columns[Role.PVALUE][:, 0], tail.pvalue)
        misfit = tail.misfit | (pvalue < LEVEL_IF_PLACED)
        tail.status[misfit & (tail.status == Status.OK)] = Status.POOR_FIT
        tail = replace(tail, pvalue=pvalue, misfit=misfit)
    return replace(tail, sign=sign, share=sample.share_of_top(tail.count, sign))


def _has_own_threshold(sample: Sample, options: Options, sign: int) -> Bools:
    """Tell which groups use the threshold that was chosen among their buckets' edges."""
    if sign < 0 or Role.THRESHOLD not in sample.columns:
        return np.zeros(len(sample), dtype=bool)
    beyond = sample.count_beyond(sample.columns[Role.THRESHOLD][:, 0])
    upper_only = (options.tail == "auto") & (sample.ranked(0, -1) <= 0) | (options.tail == "upper")
    return (2 * beyond < sample.n) | upper_only


def fit_top(
    top: Top,
    threshold: Floats,
    grid: Grid,
    rule: Rule,
    cap: float | None,
    shared: SharedShape | None,
    seek_finite_mean: bool = False,
    stays: Bools | bool = False,
) -> Tail:
    """Fit the values above ``threshold``, and raise it until the fit test passes if ``rule`` does.

    With ``seek_finite_mean`` it also rises while the shape is above 1. It ``stays`` in some groups.
    """
    size, largest, test = len(threshold), grid.spread(top, cap), _test_of(rule)
    excesses = excesses_of(largest, threshold, cap)
    bounded, piled = piles.is_bounded(excesses), piles.is_piled(excesses) | stays
    fit = Fit(*np.full((4, size), np.nan))
    pvalue, first_shape = np.full((2, size), np.nan)
    suspect = np.zeros(size, dtype=bool)  # some threshold fitted with a shape of 1 or more
    groups = np.flatnonzero(excesses.distinct >= MIN_EXCESSES)
    tried = excesses.take(groups)
    while groups.size:
        found = fit_gpd(tried)
        for whole, part in zip(fit, found, strict=True):
            whole[groups] = part
        pvalue[groups] = test(tried, found)
        first_shape = np.where(np.isnan(first_shape), fit.shape, first_shape)
        fits = pvalue[groups] >= LEVEL
        suspect[groups] |= fits & (found.shape >= 1)
        unsettled = ~fits | (seek_finite_mean & (found.shape > 1))
        # Higher up, a pile at the top would be all that is left of the tail.
        moving = (
            rule.climbs & unsettled & (tried.test_size > FEWEST_AFTER_CLIMBING) & ~piled[groups]
        )
        if not moving.any():
            break
        groups, k = groups[moving], np.maximum(tried.seen[moving] // 2, FEWEST_AFTER_CLIMBING)
        k = k if top.censored is None else top.take(groups).rank_leaving(k)
        upper, own = top.take(groups, int(k.max())), grid.take(groups)
        higher = own.edge(upper.at(k))
        tried = excesses_of(
            upper if largest is top else largest.take(groups, int(k.max())), higher, cap
        )
        enough = tried.distinct >= MIN_EXCESSES
        if own.coarse.any():
            enough &= excesses_of(upper, higher).distinct >= rounding.FEWEST_CELLS
        varied = np.flatnonzero(enough)
        groups, tried = groups[varied], tried.take(varied)
        threshold[groups] = higher[varied]
        excesses = excesses.replaced(groups, tried)

    misfit = pvalue < (LEVEL if rule.climbs else LEVEL_IF_PLACED)
    status = first_that_holds(
        # Values that are cut off cannot speak for themselves either.
        (
            rule.placed & (excesses.count < MIN_EXCESSES) | bounded & top.is_cut_off(cap),
            Status.TOO_FEW,
        ),
        (bounded, Status.LIGHT),
        (cap is None and _may_have_no_mean(excesses, fit, suspect), Status.INFINITE),
        (fit.shape <= 0, Status.LIGHT),
        (misfit, Status.POOR_FIT),
    )
    tail = Tail(1, threshold, excesses, fit, pvalue, status, bounded, first_shape, grid, misfit)
    return tail if shared is None else _hold_shape(tail, shared, rule, cap)


def _test_of(rule: Rule) -> Callable[..., Floats]:
    if rule.by_distance:
        return goodness_of_fit.kolmogorov_smirnov
    return goodness_of_fit.anderson_darling


def _hold_shape(tail: Tail, shared: SharedShape, rule: Rule, cap: float | None) -> Tail:
    """Refit the scale with the shape held at a given value, and test that fit."""
    shape, groups = shared.shape, np.flatnonzero(~tail.bounded)
    fit = Fit(*(part.copy() for part in tail.fit))
    held = replace(
        tail, fit=fit, status=tail.status.copy(), pvalue=tail.pvalue.copy(), shared=shared
    )
    if not groups.size:
        return held
    excesses, free = tail.fit_of(groups)
    fit.scale[groups], fit.loglik[groups], _ = fit_scale(excesses, shape, free.scale)
    fit.shape[groups], fit.position[groups] = shape, np.log1p(shape / fit.scale[groups])
    held.pvalue[groups] = _test_of(rule)(*held.fit_of(groups), True)
    no_mean = shape >= 1 and cap is None
    # The free fit's test finds misfit at 5%. That of the given shape needs stronger evidence.
    poor = (held.pvalue < LEVEL_IF_PLACED) | tail.misfit & (tail.shape > 0) & (shape > 0)
    fitting = Status.LIGHT if shape <= 0 else Status.OK
    held.status[groups] = (
        Status.INFINITE if no_mean else np.where(poor[groups], Status.POOR_FIT, fitting)
    )
    return replace(held, misfit=poor)


def _start(sample: Sample, options: Options, sign: int) -> tuple[Floats, Ints]:
    if options.rule.along_path:
        top = sample.top(int(path_depth(sample, sign).max()), sign)
        k = rank_along_path(top, sample.uncensored, options.rule, options.cap_of(sign))
    elif options.rule.climbs and options.models_ties:
        k = thresholds.automatic_rank(sample, thresholds.count_above_pile(sample, sign), sign)
    else:
        return thresholds.first_threshold(sample, options, sign)
    return sample.ranked(k, sign), k


def rank_along_path(top: Top, n: Ints, rule: Rule, cap: float | None) -> Ints:
    """Return the rank of the threshold that ``rule`` reads from the path of the fitted shapes."""
    assert rule.along_path is not None

    def path(k: Ints) -> tuple[Floats, Floats]:
        rank = top.rank_leaving(k)
        upper = top.take(slice(None), int(rank.max()))
        excesses = excesses_of(upper, upper.at(rank), cap)
        groups = np.flatnonzero(excesses.distinct >= MIN_EXCESSES)
        shape = np.full(len(k), np.nan)
        if groups.size:
            shape[groups] = fit_gpd(excesses.take(groups)).shape
        # The shape's standard error is (1 + shape)/sqrt(k), as far down as its theory holds.
        return shape, (1 + np.maximum(shape, LEAST_REGULAR)) / np.sqrt(excesses.observed)

    return top.rank_leaving(rule.along_path(path, n))


def _may_have_no_mean(excesses: Excesses, fit: Fit, suspect: Bools) -> Bools:
    infinite = fit.shape >= 1
    groups = np.flatnonzero(suspect & ~infinite)
    if groups.size:
        at_pole = fit_scale(excesses.take(groups), 1.0, fit.scale[groups])
        infinite[groups] = fit.loglik[groups] - at_pole.loglik < _RULES_OUT
    return infinite


def sides(sample: Sample, options: Options) -> list[tuple[int, Bools]]:
    """Return the sign of each tail that a mean models, and the groups in which it does."""
    if options.tail == "auto":
        lower = sample.ranked(0, -1) > 0
        upper = (sample.ranked(0) > 0) | ~lower
    else:
        upper = np.full(len(sample), options.tail != "lower")
        lower = np.full(len(sample), options.tail != "upper")
    return [(sign, groups) for sign, groups in ((1, upper), (-1, lower)) if groups.any()]
