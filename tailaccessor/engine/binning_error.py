"""The error of not knowing where in its bucket a value of a histogram lies.

Let d be the distance from an estimate to its limit if the values were exact, L the factor by which
the buckets raise the fit's variance, and b the change of the sample statistic when all values move
within their buckets. The distance becomes

    sqrt(L d^2 + b^2),

or d + b for a quantile or a probability below the threshold, where b is a strict bound. For a
positive figure the lower distance is combined on a log scale. See docs/methods/histograms.md.
"""

from dataclasses import replace

import numpy as np

from tailaccessor.catalog import Reduction
from tailaccessor.core.options import Options
from tailaccessor.core.results import ABSENT, Limits, Result
from tailaccessor.engine.requests.request import Request
from tailaccessor.estimators.distribution_free import at_edges, is_at_an_edge
from tailaccessor.numerics.arrays import Bools, Floats
from tailaccessor.samples.sample import Role, Sample

# A quantile past the last edge may be off by this share of its distance from that edge, on a log
# scale. This is a modelling choice, whose coverage docs/measured/histograms.md reports.
_OFF_PAST_THE_END = 0.25
# Moving the values takes at most this share of a positive figure, since a logarithm cannot reach 0.
_MOST_LOST = 0.9
# A quantile reads one bucket, so the errors of several do not average out and count double.
_AT_A_POINT = 2
# Rounding moves a value by 1/2 on average, which the error of any wider bucket allows for.
_FEW_NUMBERS = 10
# Rounding matters if it moves a figure by more than its binning error, or by this share of it.
_MATTERS = 0.1


def with_binning_error(
    request: Request, result: Result, sample: Sample, options: Options
) -> Result:
    """Widen the limits of ``result`` by the binning error.

    ``sample`` holds the pieces of the buckets. It and ``options`` are as the estimator read them.
    """
    reduction, columns, estimate = request.reduction, sample.columns, result.estimate
    if result.lower is ABSENT:
        return result
    level = estimate if np.isnan(options.x) else options.x
    modelled_from = columns[Role.THRESHOLD][:, 0] if Role.THRESHOLD in columns else np.inf
    anywhere = np.logical_and(reduction.is_pointwise, ~(level > modelled_from))
    anywhere |= is_at_an_edge(sample, options.x)
    down, up = _by_moving(reduction, sample, options, anywhere)
    if reduction.is_pointwise and np.isnan(options.x):
        # Past the last edge, no bucket can show that the tail changes its shape.
        last = np.where(columns[Role.RIGHT][:, 0] == np.inf, columns[Role.LEFT][:, 0], np.nan)
        past = _OFF_PAST_THE_END * np.log(np.where(last > 0, np.fmax(estimate / last, 1), 1))
        down = np.hypot(down, estimate * np.expm1(-past))
        up = np.hypot(up, estimate * np.expm1(past))

    stretch = np.sqrt(columns[Role.LOSS][:, 0])
    below, above = estimate - result.lower, result.upper - estimate
    lower = estimate - np.where(anywhere, below + down, np.hypot(stretch * below, down))
    upper = estimate + np.where(anywhere, above + up, np.hypot(stretch * above, up))
    # The errors of a positive figure add as factors, so that its limit stays positive.
    of_fit = stretch * np.log(estimate / result.lower)
    factors = of_fit, np.log1p(-np.minimum(down / estimate, _MOST_LOST))
    lower = np.where(~anywhere & (result.lower > 0), estimate * np.exp(-np.hypot(*factors)), lower)
    if (whole := may_be_whole_numbers(reduction, sample, options)).any():
        less, more = _by_rounding(reduction, sample, options)
        lower = np.where(whole, np.minimum(lower, result.lower - less), lower)
        upper = np.where(whole, np.maximum(upper, result.upper + more), upper)
    known = np.isfinite(estimate)
    upper = np.where(known, upper, result.upper)
    se = result.se
    if se is not ABSENT:
        se = np.hypot(stretch * se, (down + up) / 2 / options.z)
    limits = Limits(np.where(known, lower, result.lower), upper, se)
    return result.widened(down, up).with_limits(limits)


def may_be_whole_numbers(reduction: Reduction, sample: Sample, options: Options) -> Bools:
    """Tell where all edges are whole numbers, and it matters whether the values are too."""
    edges = np.hstack([sample.columns[Role.LEFT], sample.columns[Role.RIGHT]])
    whole: Bools = ~(edges % 1 > 0).any(axis=1) & (sample.n > 0)
    whole &= (sample.columns[Role.RIGHT] - sample.columns[Role.LEFT] <= _FEW_NUMBERS).any(axis=1)
    if whole.any():
        part, anywhere = sample.take(whole), np.zeros(whole.sum(), dtype=bool)
        assert reduction.empirical is not None
        size = np.abs(reduction.empirical(part, replace(options, ci=None)).estimate)
        allowed = np.max(_by_moving(reduction, part, options, anywhere), axis=0)
        allowed = np.minimum(allowed, _MATTERS * size)
        whole[whole] = np.max(_by_rounding(reduction, part, options), axis=0) > allowed
    return whole


def _by_rounding(reduction: Reduction, sample: Sample, options: Options) -> tuple[Floats, Floats]:
    """Return how far the sample statistic falls and rises if the values are whole numbers."""
    lowest, highest = (at_edges(sample, side).values for side in (-1, 1))
    moved = (step(sample.values).clip(lowest, highest) for step in (np.floor, np.ceil))
    return _changes(reduction, sample, options, list(moved))


def _by_moving(
    reduction: Reduction, sample: Sample, options: Options, anywhere: Bools
) -> tuple[Floats, Floats]:
    """Return how far the sample statistic falls and rises when the values move."""
    error = sample.columns[Role.BINNING_ERROR] * (_AT_A_POINT if reduction.is_pointwise else 1)
    moved = [
        np.where(anywhere[:, None], at_edges(sample, side).values, sample.values + side * error)
        for side in (-1, 1)
    ]
    return _changes(reduction, sample, options, moved)


def _changes(
    reduction: Reduction, sample: Sample, options: Options, moved: list[Floats]
) -> tuple[Floats, Floats]:
    """Return how far the sample statistic falls and rises with these lower and higher values."""

    def figure(values: Floats) -> Floats:
        assert reduction.empirical is not None
        limited = sample.like(values).limited(options.floor, options.cap)
        return reduction.empirical(limited, replace(options, ci=None)).estimate

    gaps = np.abs(np.sort([figure(values) for values in moved], axis=0) - figure(sample.values))
    down, up = np.where(np.isnan(gaps), 0.0, gaps)
    return down, up
