"""Confidence limits that need no model of the tail, against which every estimate is checked.

- A share gets Clopper and Pearson's limits, and a quantile the order statistics at which the
  binomial count of the values beyond it becomes implausible.
- A mean of values that are at least a gets the lower limit of Gaffke (2005). That is the alpha
  quantile of D_0 a + sum of D_i x_i, where the weights D are Dirichlet(1, ..., 1). It is never
  below Markov's bound, a + (x - a) times the lower limit of the share from x up, at any x. We take
  it from the beta distribution with the same mean and variance, which is exact for values of two
  kinds. One huge value would make it vague, so it is the best of four limits, for the values
  winsorized at four ranks. Nothing bounds such a mean from above, except a cap.

Weights, clusters and dependence in time reduce the number of values to an effective one. The values
of a histogram lie at the edges of their buckets that make each limit widest. Each function gives
the sample's own figure as its estimate, and limits at the level ``options.ci``. See
docs/methods/final_check.md.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy

from tailaccessor.core.options import MIN_VALUES, Options
from tailaccessor.core.results import Result
from tailaccessor.estimators import dependence, empirical, rounding
from tailaccessor.estimators.periods import survival_of
from tailaccessor.numerics.arrays import Bools, Floats, Ints
from tailaccessor.samples.sample import Columns, Role, Sample, default_count

# The data refute an estimate outside their limits at this level. Each side has the risk 1 in 1000,
# and sound estimates run far less, since they follow the same data. It is fixed, because a status
# must not depend on `ci`. The measured rates are in docs/measured/final_check.md.
LEVEL = 0.998
# The values are winsorized at the ranks k^power - 1, where k is the usual number in a tail.
_POWERS = (0.0, 1 / 3, 2 / 3, 1.0)
# The quick tests pass over estimates within so many standard errors. LEVEL stands for 3.09 or more.
_NEAR = 2.0


def refutes(
    limits: Callable[[Sample, Options], Result],
    sample: Sample,
    options: Options,
    estimate: Floats,
    doubted: Bools,
) -> Bools:
    """Tell which of the ``doubted`` estimates lie outside their groups' ``limits`` at LEVEL."""
    refuted = doubted.copy()
    # Dependence only widens the limits, so it is measured only where it could matter.
    for lag in (0, options.dependence) if options.dependence else (0,):
        if refuted.any():
            own = limits(sample.take(refuted), replace(options, ci=LEVEL, dependence=lag))
            refuted[refuted] = (estimate[refuted] < own.lower) | (estimate[refuted] > own.upper)
    return refuted


def _lag(sample: Sample, options: Options) -> Ints:
    """Return the lag of the dependence in time, or 0 if its design effect is already given."""
    if options.serial_range[0] == options.serial_range[1]:
        return np.zeros(len(sample), np.int64)
    return dependence.choose_lag(sample, options)


def at_edges(sample: Sample, side: int) -> Sample:
    """Move the values of a histogram to the lower (-1) or upper (+1) edges of their buckets."""
    if Role.LEFT not in sample.columns:
        return sample
    edge = sample.columns[Role.RIGHT if side > 0 else Role.LEFT]
    inside = np.nextafter(edge, sample.values)  # so that a level at an edge parts two buckets
    return sample.like(np.where(np.isfinite(edge), inside, sample.values))


def is_at_an_edge(sample: Sample, level: float) -> Bools:
    """Tell which histograms have counted the values above ``level``, and found some."""
    if Role.LEFT not in sample.columns:
        return np.zeros(len(sample), dtype=bool)
    left, right = sample.columns[Role.LEFT], sample.columns[Role.RIGHT]
    above = np.where(left >= level, sample.columns[Role.COUNT], 0.0).sum(axis=1)
    # A level in a gap between the buckets counts too, unless a model would be the more precise.
    enough = np.where(((left == level) | (right == level)).any(axis=1), 1, MIN_VALUES)
    counted: Bools = (above >= enough) & ~((left < level) & (right > level)).any(axis=1)
    return counted


def range_of_mean(sample: Sample, options: Options) -> Result:
    """Return the floor and the cap. Values of one sign keep it, unless ``tail`` says otherwise."""
    ends = []
    for sign, name in ((-1, "lower"), (1, "upper")):
        end, largest = options.cap_of(sign), sample.ranked(0, sign)
        keeps_sign = _has_no_values_on(sign, sample) & (options.tail not in (name, "both"))
        known = np.full(len(largest), np.inf if end is None else end)
        ends.append(sign * np.where(keeps_sign, np.minimum(known, 0.0), known) + 0.0)
    return Result(lower=ends[0], upper=ends[1])


def _has_no_values_on(sign: int, sample: Sample) -> Bools:
    """Tell whether no value has that sign. A group of zeros is taken for one of amounts."""
    none: Bools = sample.ranked(0, sign) <= 0
    if sign < 0:
        return none
    none &= (sample.ranked(0, -1) > 0) & (sample.uncensored == sample.n)
    return none


def range_of_level(sample: Sample, options: Options) -> Result:
    """Return the range of a level in the upper tail. If no value is negative, neither is that."""
    lower = np.where(_has_no_values_on(-1, sample), 0.0, -np.inf)
    return Result(lower=lower, upper=np.full(len(sample), np.inf))


def range_of_share(sample: Sample, options: Options) -> Result:
    """Return 0 and 1."""
    return Result(lower=np.zeros(len(sample)), upper=np.ones(len(sample)))


def range_of_layer(sample: Sample, options: Options) -> Result:
    """Return 0 and the layer's width."""
    return Result(lower=np.zeros(len(sample)), upper=np.full(len(sample), options.limit))


def mean(sample: Sample, options: Options) -> Result:
    """Return the sample mean, and its limit on each side on which the values end."""
    lag, limits = _lag(sample, options), []
    for sign in (1, -1):
        least = _least_value(sample, options, sign)
        limit, groups = np.full(len(sample), -np.inf), np.isfinite(least)
        if groups.any():
            part = at_edges(sample.take(groups), -sign).limited(options.floor, options.cap)
            limit[groups] = _lower_limit(part, options, sign, least[groups], lag[groups])
        limits.append(sign * limit + 0.0)
    return Result(estimate=sample.mean_without().mean, lower=limits[0], upper=limits[1])


def _least_value(sample: Sample, options: Options, sign: int) -> Floats:
    """Return the least that ``sign * X`` is taken to be, or -inf if nothing says so.

    That is 0 for values of one sign. Values of both signs are taken to end where they were seen
    to, but only on the side that lies nearer to 0. A cap or a floor ends the other side.
    """
    largest, smallest = sample.ranked(0, sign), -sample.ranked(0, -sign)
    ends_here = largest >= -smallest if sign > 0 else largest > -smallest
    if sign < 0:
        ends_here &= sample.uncensored == sample.n
    end = options.cap_of(-sign)
    given = -np.inf if end is None else -end
    least: Floats = np.maximum(np.where(ends_here, np.minimum(smallest, 0.0), -np.inf), given)
    if sign < 0 and end is not None:  # a value that is censored below the cap could lie at it
        least = np.where(sample.top(0).is_cut_off(end), -np.inf, least)
    return least


def _ranks(n: Ints) -> list[Ints]:
    """Return the ranks at which the values are winsorized."""
    k = default_count(n)
    return [np.rint(k**power).astype(np.int64) - 1 for power in _POWERS]


def _kish_size(sample: Sample) -> Floats:
    """Return Kish's effective size, by which the limits allow for a value that was not seen.

    Under censoring, such a value could have had the Kaplan-Meier weight of the largest ones. A run
    of censored values at the top counts by its average, since each of them was seen to be so large.
    """
    size, censored = sample.binomial_size(0 * sample.n), sample.uncensored < sample.n
    if not censored.any():
        return size
    run = np.maximum(sample.top(int(sample.n.max())).rank_leaving(0 * sample.n), 1)
    return np.where(censored, np.minimum(size, run / sample.share_of_top(run)), size)


def _lower_limit(sample: Sample, options: Options, sign: int, least: Floats, lag: Ints) -> Floats:
    """Return Gaffke's lower limit for the mean of ``sign * X``, which is at least ``least``."""
    assert options.ci is not None
    risk = (1 - options.ci) / 2 / len(_POWERS)  # Bonferroni's correction
    kish_size, ranks, candidates = _kish_size(sample), _ranks(sample.n), []
    for rank, moments in zip(ranks, sample.winsorized_moments(ranks, sign), strict=True):
        cap = sample.ranked(rank, sign)

        def winsorized(groups: Ints, cap: Floats = cap) -> Floats:
            return np.minimum(sign * sample.values_of(groups), cap[groups, None])

        effect = dependence.design_effect(sample, lag, winsorized, options.ci, options.serial_range)
        # On a scale from 0 at the least value to 1 at the cap, and with one more value at 0.
        size, width = kish_size / effect, cap - least
        observed = (sign * moments.mean - least) / width
        spread = moments.squares / moments.size**2 * kish_size / width**2
        variance = size * (spread + observed**2 / (size + 1)) / (size + 1) / (size + 2)
        candidates.append((width, observed * size / (size + 1), variance))
    # A beta quantile is slow, so the best rank is chosen by that of a gamma distribution.
    table = width, centre, variance = np.transpose(candidates, (1, 0, 2))
    best = np.nan_to_num(width * centre * _gamma_quantile(centre**2 / variance, risk)).argmax(
        axis=0
    )
    width, centre, variance = table[:, best, np.arange(len(best))]
    total = centre * (1 - centre) / variance - 1
    share = scipy.special.betaincinv(centre * total, (1 - centre) * total, risk)
    lower: Floats = least + np.nan_to_num(width * share)
    return lower


def _gamma_quantile(shape: Floats, risk: float) -> Floats:
    """Approximate a gamma distribution's quantile at the level ``risk``, divided by its mean.

    It is the larger of Wilson and Hilferty's cube, and of the x at which the first term of the
    distribution function's series, x^shape / Gamma(shape + 1), equals ``risk``.
    """
    cube = (1 - 1 / (9 * shape) + scipy.special.ndtri(risk) / (3 * np.sqrt(shape))) ** 3
    series = np.exp((np.log(risk) + scipy.special.gammaln(shape + 1)) / shape) / shape
    quantile: Floats = np.maximum(cube, series)
    return quantile


def may_refute_mean(sample: Sample, options: Options, estimate: Floats) -> Bools:
    """Tell quickly which estimates could lie outside the limits of ``mean``.

    Only the extreme values are counted in each standard error, so that it is too small.
    """
    doubted, ranks = sample.uncensored < sample.n, _ranks(sample.n)
    plain = sample.mean_without().mean
    for sign in (1, -1):
        least = _least_value(sample, options, sign)
        groups = np.flatnonzero((sign * estimate < sign * plain) & (least > -np.inf))
        if not groups.size:
            continue
        top = sample.top(int(ranks[-1].max()), sign).take(groups)
        whole, n = (sign * plain - least)[groups], sample.n[groups]
        beyond = np.fmax(top.values - sign * plain[groups, None], 0.0)
        once, twice = (top.amounts(power) if sample.is_uneven else top.copies for power in (1, 2))
        every = _weighted_sums(beyond, once)
        for rank in ranks:
            cap = (sample.ranked(rank, sign) - sign * plain)[groups]
            np.minimum(beyond, np.maximum(cap, 0.0)[:, None], out=beyond)
            # The winsorized mean is at most this high, also after the subtraction's rounding.
            height = whole * (1 + 1e-12) - (every - _weighted_sums(beyond, once)) / n
            se = np.sqrt(_weighted_sums(beyond * beyond, twice)) / n
            doubted[groups] |= (sign * estimate - least)[groups] < height * np.exp(
                -_NEAR * se / height
            )
    return doubted


def _weighted_sums(terms: Floats, weights: Floats | Ints | None) -> Floats:
    sums: Floats = terms.sum(axis=1) if weights is None else np.einsum("ij,ij->i", terms, weights)
    return sums


def may_refute_total(sample: Sample, options: Options, estimate: Floats) -> Bools:
    """Tell the same of a mean times the number of units."""
    return may_refute_mean(sample, options, estimate / sample.units)


def layer(sample: Sample, options: Options) -> Result:
    """Return the mean of a layer's payments, which lie between 0 and its width, with limits."""
    cap = options.limit if options.limit < np.inf else None
    of_payments, ends = replace(options, floor=0.0, cap=cap), []
    for side in (-1, 1):
        moved = at_edges(sample, side)
        columns: Columns = {
            role: one for role, one in moved.columns.items() if role is not Role.LEFT
        }
        # The payments keep the order of the values, which Kaplan and Meier's weights depend on.
        values = type(moved)(moved.values, moved.lengths, columns)
        ends.append(mean(empirical.layer_payments(values, options), of_payments))
    return replace(
        empirical.sample_layer(sample, options), lower=ends[0].lower, upper=ends[1].upper
    )


def size_for_share(sample: Sample, options: Options, level: Floats) -> Floats:
    """Return the effective sample size for the share of values above ``level``.

    It is at most Kish's. Where only rows of small weight lie beyond the level, the share looks
    precise, although a row of large weight could have been among them.
    """
    assert options.ci is not None
    lag = _lag(sample, options)
    size = empirical.effective_size(sample, level, lag, options.ci, options.serial_range)
    return np.minimum(size, _kish_size(sample)) if sample.is_uneven else size


def _share_limit(sample: Sample, options: Options, level: Floats, side: int) -> Floats:
    """Return the lower (-1) or upper (+1) limit of the share of values above ``level``."""
    assert options.ci is not None
    size = size_for_share(sample, options, level)
    observed = sample.share_of_top(sample.count_beyond(level))
    return empirical.share_limits(observed, size, options.ci)[side > 0]


def share(sample: Sample, options: Options) -> Result:
    """Return the share of values above x, with its limits."""
    x, highest = np.full(len(sample), options.x), at_edges(sample, 1)
    # Values that are censored at the top may lie beyond any level.
    below_top = np.nextafter(highest.ranked(0), -np.inf)
    level = np.where(highest.top(0).is_cut_off(), np.minimum(x, below_top), x)
    return replace(
        empirical.sample_share(sample, options),
        lower=_share_limit(at_edges(sample, -1), options, x, -1),
        upper=_share_limit(highest, options, level, 1),
    )


def may_refute_share(sample: Sample, options: Options, estimate: Floats) -> Bools:
    """Tell quickly which estimates could lie outside the limits of ``share``."""
    gap = np.abs(empirical.sample_share(sample, options).estimate - estimate)
    near = gap <= _NEAR * np.sqrt(estimate * (1 - estimate) / sample.n)
    doubted: Bools = ~near | sample.is_uneven
    return doubted


def quantile(sample: Sample, options: Options) -> Result:
    """Return the sample quantile, and the order statistics between which the true one lies."""
    assert options.ci is not None
    survival, risk = survival_of(sample, options), (1 - options.ci) / 2
    estimate = sample.upper_quantile(survival)
    size = size_for_share(sample, options, estimate)
    ends = []
    for side, beyond in ((-1, 1 - survival), (1, survival)):
        # Up to so many values beyond a level, on that side, are too few for it to be the quantile.
        count = np.floor(scipy.special.bdtrik(risk, size, beyond))
        moved, outside = at_edges(sample, side), (count + 0.5) / size
        end = moved.value_below(outside if side > 0 else 1 - outside)
        unknown = ~(size * np.log1p(-beyond) <= np.log(risk))
        if side > 0:
            unknown |= moved.top(0).is_cut_off() & (end >= moved.ranked(0))
        ends.append(np.where(unknown, side * np.inf, end))
    return Result(estimate=estimate, lower=ends[0], upper=ends[1])


def may_refute_quantile(sample: Sample, options: Options, estimate: Floats) -> Bools:
    """Tell quickly which estimates could lie outside the limits of ``quantile``.

    The quantile of rounded values may be given before rounding, so it gets one step's leeway.
    """
    survival = survival_of(sample, options)
    seen = np.nan_to_num(sample.n * survival)
    if sample.is_uneven:
        low = high = sample.upper_quantile(survival)
    else:
        margin = _NEAR * np.sqrt(seen * (1 - survival))
        low = sample.ranked(np.nan_to_num(seen + margin).astype(np.int64))
        high = sample.ranked(np.nan_to_num(seen - margin).clip(0).astype(np.int64))
        high = np.where(seen > margin, high, np.inf)
    doubted: Bools = (estimate < low) | (estimate > high)
    if doubted.any() and Role.LEFT not in sample.columns:
        part = sample.take(doubted)
        depth = np.maximum(default_count(part.n), 2 * seen[doubted].astype(np.int64))
        step = rounding.step_of(np.nan_to_num(part.top(int(depth.max())).gaps(depth)))
        doubted[doubted] = np.maximum(low - estimate, estimate - high)[doubted] > step
    return doubted


def shortfall(sample: Sample, options: Options) -> Result:
    """Return the sample's shortfall, and a lower limit from Markov's bound.

    If the quantile is at least u, and a share p of the values reach x > u, the shortfall is at
    least u + (x - u) min(p / (1 - q), 1).
    """
    assert options.ci is not None
    each = replace(options, ci=1 - (1 - options.ci) / (len(_POWERS) + 1))
    least, lowest = quantile(sample, each).lower, at_edges(sample, -1)
    lower, survival = least, survival_of(sample, options)
    for rank in _ranks(sample.n):
        x = lowest.ranked(rank)
        reaching = _share_limit(lowest, each, np.nextafter(x, -np.inf), -1)
        lower = np.fmax(lower, least + (x - least) * np.minimum(reaching / survival, 1.0))
    upper = np.full(len(sample), np.inf)
    return replace(empirical.sample_shortfall(sample, options), lower=lower, upper=upper)


def may_refute_shortfall(sample: Sample, options: Options, estimate: Floats) -> Bools:
    """Tell quickly which estimates could lie below the limit of ``shortfall``."""
    seen = sample.n * survival_of(sample, options)
    least = sample.ranked(np.nan_to_num(seen).astype(np.int64))
    doubted: Bools = (estimate < least) | sample.is_uneven
    for rank in _ranks(sample.n):
        x = sample.ranked(rank)
        count = sample.count_beyond(np.nextafter(x, -np.inf))
        reaching = count * np.exp(-_NEAR / np.sqrt(count))
        doubted |= estimate < least + (x - least) * np.minimum(reaching / seen, 1.0)
    return doubted


def may_refute_layer(sample: Sample, options: Options, estimate: Floats) -> Bools:
    """Tell quickly which estimates could lie outside the limits of ``layer``."""
    payments = empirical.layer_payments(sample, options)
    doubted = may_refute_mean(payments, replace(options, floor=0.0, cap=None), estimate)
    if options.limit < np.inf:  # the upper limit allows for unseen payments of the whole width
        plain = payments.moments_with()
        se = np.hypot(np.sqrt(plain.variance_of_mean), (options.limit - plain.mean) / sample.n)
        doubted |= estimate > plain.mean + _NEAR * se
    return doubted
