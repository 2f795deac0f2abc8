"""Ties at the largest value: a limit that censors the data, or just a popular value.

A likelihood ratio of the spacings below the ties tells the two apart. ``_is_popular`` gives its
formula. See docs/methods/gpd.md.
"""

import numpy as np
import scipy

from tailaccessor.core.options import MIN_EXCESSES
from tailaccessor.estimators.gpd import distribution
from tailaccessor.estimators.gpd.excesses import Excesses, excesses_of
from tailaccessor.estimators.gpd.likelihood import fit_gpd
from tailaccessor.numerics.arrays import Bools, Ints
from tailaccessor.samples.sample import Sample, default_count
from tailaccessor.samples.top import Top

_PILE = 3  # copies of the largest value, over the usual number, that chance seldom gives
_NEIGHBOURS = 20  # values below the pile, which crowd up to a limit and not to a popular value
_FOR_A_LIMIT = 2.0  # log odds: a false limit hides an infinite mean, a missed one only widens
_FOREIGN = 0.02  # values that the rest of the tail expects from the pile up


def is_piled(excesses: Excesses) -> Bools:
    """Tell whether the largest value repeats far more than others do."""
    pile = excesses.on_top
    usual = (excesses.count - pile) / np.maximum(excesses.distinct - 1, 1)
    piled: Bools = (pile >= _PILE * usual) & (pile >= _PILE) & (excesses.censored == 0)
    return piled


def is_at_limit(excesses: Excesses) -> Bools:
    """Tell whether the values pile up at a limit, as claims do at a policy's."""
    limited = is_piled(excesses)
    if not limited.any():
        return limited
    # A pile that holds most of the tail leaves too little to judge it by.
    judged = (2 * excesses.on_top <= excesses.count) & (excesses.distinct > 2 * MIN_EXCESSES)
    groups = np.flatnonzero(limited & judged)
    if groups.size:
        limited[groups] = ~_is_popular(excesses.take(groups))
    return limited


def is_bounded(excesses: Excesses) -> Bools:
    """Tell which tails are at a limit or have few distinct values, and so need no model."""
    return is_at_limit(excesses) | (excesses.distinct < MIN_EXCESSES)


def popular_copies(sample: Sample) -> Ints:
    """Return the copies of the largest value where it is piled but no limit, and else 0.

    It reads the default tail, for methods whose own may be too short or too long to tell.
    """
    k = default_count(sample.n)
    excesses = excesses_of(sample.top(int(k.max())), sample.ranked(k))
    return excesses.on_top * (is_piled(excesses) & ~is_at_limit(excesses))


def _is_popular(excesses: Excesses) -> Bools:
    """Tell whether the pile lies where the tail's single largest value would.

    Below a limit that holds m values, the gaps in -log survival are exponential with rates m,
    m + 1, ...; below a popular value the rates are 1, 2, ... Over r gaps that add up to g, the log
    odds of a limit are log C(m + r - 1, r) - (m - 1) g. A pile far beyond the tail, as of timeouts,
    is neither, and counts as a limit.
    """
    pile = excesses.on_top
    rest = excesses.count - pile
    gaps = np.minimum(_NEIGHBOURS, rest // 2)

    entries, start = Top(excesses.y, excesses.ties), np.zeros(len(pile))
    fit = fit_gpd(excesses_of(entries, start, cap=1.0))
    top, below = (
        distribution.hazard(fit.shape, value / fit.scale)
        for value in (1.0, entries.at(pile + gaps - 1))
    )
    log_odds = -np.log(gaps) - scipy.special.betaln(pile, gaps) - (pile - 1) * (top - below)
    following = entries.at(pile)
    without = Top(np.minimum(excesses.y, following[:, None]), excesses.ties * (excesses.y < 1))
    fit = fit_gpd(excesses_of(without, start))
    expected = rest * np.exp(-distribution.hazard(fit.shape, 1 / (fit.scale * following)))
    popular: Bools = (log_odds < _FOR_A_LIMIT) & (expected > _FOREIGN)
    return popular
