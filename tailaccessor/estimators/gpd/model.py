"""One tail of each row: its threshold, its GPD and whether that can be believed."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tailaccessor.core.arrays import Bools, Floats, Ints, at_column
from tailaccessor.core.options import MIN_EXCESSES, Options, SharedShape
from tailaccessor.core.results import Result
from tailaccessor.core.sample import Sample
from tailaccessor.core.status import Status
from tailaccessor.core.top import Top
from tailaccessor.estimators import rounding, thresholds
from tailaccessor.estimators.gpd import goodness_of_fit, piles
from tailaccessor.estimators.gpd.excesses import Excesses, excesses_of
from tailaccessor.estimators.gpd.likelihood import Fit, fit_gpd, fit_scale
from tailaccessor.estimators.rounding import Grid

_FEWEST_AFTER_CLIMBING = 15  # with fewer excesses the fit test has no power left
_LEVEL = 0.05  # of the fit test that raises an automatic threshold
LEVEL_IF_PLACED = 0.01  # the user's own threshold is questioned only on strong evidence
_RULES_OUT = 1.92  # half of chi-square's 95% point; a status must not depend on `ci`


@dataclass(frozen=True)
class Tail:
    """The upper tail of ``sign * X``. Rows that were not fitted have a NaN shape."""

    sign: int
    threshold: Floats
    excesses: Excesses
    fit: Fit
    pvalue: Floats
    status: Ints
    bounded: Bools  # piled at a limit, or too few distinct values: no model beats the data
    first_shape: Floats  # at the lowest threshold tried
    grid: Grid
    share: Floats  # of the distribution, beyond the threshold
    misfit: Bools  # a test rejects the fit, though the status may say something graver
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
        """The fields that every result shares."""
        threshold = self.sign * self.threshold
        return Result(xi=self.shape, threshold=threshold, n_tail=self.count, status=self.status)

    @property
    def status_ignoring_the_mean(self) -> Ints:
        """That of a quantity which exists even when the mean does not."""
        fitting = np.where(self.misfit, Status.POOR_FIT, Status.OK)
        return np.where(self.status == Status.INFINITE, fitting, self.status)

    def fit_of(self, rows: Ints) -> tuple[Excesses, Fit]:
        """The excesses and the fit of the chosen rows."""
        return self.excesses.take(rows), Fit(*(part[rows] for part in self.fit))


def fit_tail(
    sample: Sample,
    options: Options,
    sign: int = 1,
    wanted: Bools | None = None,
    seek_finite_mean: bool = False,
    climb: bool = True,
) -> Tail:
    """Fit the ``wanted`` rows, raising an automatic threshold until the fit test passes.

    With ``seek_finite_mean`` the threshold also rises while the shape is above 1.
    """
    size = len(sample)
    cap = options.cap_of(sign)
    threshold, depth = _start(sample, options, sign)
    if wanted is not None:
        threshold, depth = np.where(wanted, threshold, np.inf), depth * wanted
    grid, threshold, depth = rounding.unround(sample, options, threshold, depth, sign)
    recorded = sample.top(int(depth.max()), sign)
    largest = grid.spread(recorded, cap)
    climbs = climb and options.rule in ("auto", "ks")
    test = _test_of(options)

    excesses = excesses_of(largest, threshold, cap)
    bounded, piled = piles.is_bounded(excesses), piles.is_piled(excesses)
    fit = Fit(*np.full((4, size), np.nan))
    pvalue, first_shape = np.full((2, size), np.nan)
    suspect = np.zeros(size, dtype=bool)  # some threshold fitted with a shape of 1 or more
    rows = np.flatnonzero(excesses.distinct >= MIN_EXCESSES)
    tried = excesses.take(rows)
    while rows.size:
        found = fit_gpd(tried)
        for whole, part in zip(fit, found, strict=True):
            whole[rows] = part
        pvalue[rows] = test(tried, found)
        first_shape = np.where(np.isnan(first_shape), fit.shape, first_shape)
        fits = pvalue[rows] >= _LEVEL
        suspect[rows] |= fits & (found.shape >= 1)
        unsettled = ~fits | (seek_finite_mean & (found.shape > 1))
        # Higher up, a pile at the top would be all that is left of the tail.
        moving = climbs & unsettled & (tried.evidence > _FEWEST_AFTER_CLIMBING) & ~piled[rows]
        if not moving.any():
            break
        rows, k = rows[moving], np.maximum(tried.halved[moving], _FEWEST_AFTER_CLIMBING)
        k = k if recorded.censored is None else recorded.take(rows).rank_leaving(k)
        upper, own = recorded.take(rows, int(k.max())), grid.take(rows)
        higher = own.edge(upper.at(k))
        tried = excesses_of(
            upper if largest is recorded else largest.take(rows, int(k.max())), higher, cap
        )
        enough = tried.distinct >= MIN_EXCESSES
        if own.coarse.any():
            enough &= excesses_of(upper, higher).distinct >= rounding.FEWEST_CELLS
        varied = np.flatnonzero(enough)
        rows, tried = rows[varied], tried.take(varied)
        threshold[rows] = higher[varied]
        excesses = excesses.replaced(rows, tried)

    misfit = pvalue < (_LEVEL if climbs else LEVEL_IF_PLACED)
    status = np.where(misfit, Status.POOR_FIT, Status.OK)
    status[fit.shape <= 0] = Status.LIGHT
    share = sample.share_of_top(excesses.count, sign)
    tail = Tail(
        sign, threshold, excesses, fit, pvalue, status, bounded, first_shape, grid, share, misfit
    )
    if cap is None:
        status[_cannot_rule_out_infinite_mean(tail, suspect)] = Status.INFINITE
    status[bounded] = Status.LIGHT
    if options.rule is None:
        status[excesses.count < MIN_EXCESSES] = Status.TOO_FEW
    if recorded.censored is not None:  # the values cannot speak for themselves either
        status[bounded & is_cut_off(recorded, cap)] = Status.TOO_FEW
    shared = options.shared_shape(sign)
    return tail if shared is None else _hold_shape(tail, shared, options)


def is_cut_off(top: Top, cap: float | None = None) -> Bools:
    """Whether the largest value is censored below any cap, so that the data never show the end."""
    if top.censored is None:
        return np.zeros(len(top.values), dtype=bool)
    cut_off: Bools = top.censored[:, 0] & (top.values[:, 0] != cap)
    return cut_off


def _test_of(options: Options) -> Callable[..., Floats]:
    if options.rule == "ks":
        return goodness_of_fit.kolmogorov_smirnov
    return goodness_of_fit.anderson_darling


def _hold_shape(tail: Tail, shared: SharedShape, options: Options) -> Tail:
    """The same tail with its scale refitted to a given shape, and the test of that fit."""
    shape, rows = shared.shape, np.flatnonzero(~tail.bounded)
    fit = Fit(*(part.copy() for part in tail.fit))
    held = replace(
        tail, fit=fit, status=tail.status.copy(), pvalue=tail.pvalue.copy(), shared=shared
    )
    if not rows.size:
        return held
    excesses, free = tail.fit_of(rows)
    fit.scale[rows], fit.loglik[rows], _ = fit_scale(excesses, shape, free.scale)
    fit.shape[rows], fit.position[rows] = shape, np.log1p(shape / fit.scale[rows])
    held.pvalue[rows] = _test_of(options)(*held.fit_of(rows), given_shape=True)
    no_mean = shape >= 1 and options.cap_of(tail.sign) is None
    # The free fit's test finds misfit at 5%. That of the given shape needs stronger evidence.
    poor = (held.pvalue < LEVEL_IF_PLACED) | tail.misfit & (tail.shape > 0) & (shape > 0)
    fitting = Status.LIGHT if shape <= 0 else Status.OK
    held.status[rows] = (
        Status.INFINITE if no_mean else np.where(poor[rows], Status.POOR_FIT, fitting)
    )
    return replace(held, misfit=poor)


def _start(sample: Sample, options: Options, sign: int) -> tuple[Floats, Ints]:
    if options.rule in ("auto", "ks") and options.unrounds:
        k = sample.rank_leaving(thresholds.count_above_pile(sample, sign), sign)
        return sample.ranked(k, sign), k
    if options.rule not in ("reiss_thomas", "stability"):
        return thresholds.first_threshold(sample, options, sign)

    def path(k: Ints) -> tuple[Floats, Floats]:
        largest = sample.largest(int(k.max()) + 1, sign)
        excesses = Excesses.over(largest, at_column(largest, k), options.cap_of(sign))
        rows = np.flatnonzero(excesses.distinct >= MIN_EXCESSES)
        shape = np.full(len(k), np.nan)
        if rows.size:
            shape[rows] = fit_gpd(excesses.take(rows)).shape
        # The shape's standard error is (1 + shape)/sqrt(k), from -1/2 up.
        return shape, (1 + np.maximum(shape, -0.5)) / np.sqrt(excesses.observed)

    rule = thresholds.reiss_thomas if options.rule == "reiss_thomas" else thresholds.stable_count
    k = rule(path, sample.n)
    return sample.ranked(k, sign), k


def _cannot_rule_out_infinite_mean(tail: Tail, suspect: Bools) -> Bools:
    infinite = tail.shape >= 1
    rows = np.flatnonzero(suspect & ~infinite)
    if rows.size:
        excesses, fit = tail.fit_of(rows)
        infinite[rows] = fit.loglik - fit_scale(excesses, 1.0, fit.scale).loglik < _RULES_OUT
    return infinite


def sides(sample: Sample, options: Options) -> list[tuple[int, Bools]]:
    """The sign of each tail that a mean models, and the rows in which it does."""
    if options.tail == "auto":
        lower = sample.ranked(0, -1) > 0
        upper = (sample.ranked(0) > 0) | ~lower
    else:
        upper = np.full(len(sample), options.tail != "lower")
        lower = np.full(len(sample), options.tail != "upper")
    return [(sign, rows) for sign, rows in ((1, upper), (-1, lower)) if rows.any()]
