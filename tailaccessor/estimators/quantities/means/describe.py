"""A summary of a heavy-tailed variable, which puts estimates of other modules in one table."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tailaccessor.core.options import MIN_VALUES, Options
from tailaccessor.core.results import ABSENT, Result
from tailaccessor.core.status import Status
from tailaccessor.estimators import thresholds
from tailaccessor.estimators.gpd import intervals
from tailaccessor.estimators.gpd.model import sides
from tailaccessor.estimators.powerlaw.hill import CORRECTED_HILL
from tailaccessor.estimators.powerlaw.index import as_index, index_of
from tailaccessor.estimators.powerlaw.model import fit_power_tail
from tailaccessor.estimators.quantities.shortfall import expected_shortfall
from tailaccessor.numerics.arrays import Bools, Floats
from tailaccessor.samples.sample import Sample
from tailaccessor.samples.weighted import without_flags


@dataclass(frozen=True, kw_only=True)
class Summary(Result):
    """A modelled mean, with the sample mean, the tail index and the share of the top 1%."""

    sample_mean: Floats = ABSENT
    tail_index: Floats = ABSENT
    top_share: Floats = ABSENT


def describe(
    mean: Callable[[Sample, Options], Result], sample: Sample, options: Options
) -> Summary:
    """Return the default mean, the default index of the heavier tail, and the plain figures."""
    result = replace(describe_plainly(sample, options), **mean(sample, options).fields())
    tails = dict(sides(sample, options))
    result = _with_the_unseen_part(result, sample)
    # Of two tails, the heavier is the one whose threshold the mean reports.
    below = np.full(len(sample), 1 not in tails)
    if len(tails) == 2:
        below = tails[-1] & (~tails[1] | _is_lower(sample, result, options))
    index = np.full(len(sample), np.nan)
    for sign, groups in ((1, ~below), (-1, below)):
        if groups.any():
            index[groups] = _hill_index(sample.take(groups), options, sign)
    # Where Hill's estimate cannot be had or believed, the GPD that the mean rests on gives it.
    censored = np.where(
        below, -sample.ranked(0, -1) == options.floor, sample.ranked(0) == options.cap
    )
    index = np.where(np.isnan(index) | censored, index_of(result.xi), index)
    index = np.where(result.status == Status.LIGHT, np.inf, index)
    return replace(result, tail_index=np.where(sample.n < MIN_VALUES, np.nan, index))


def _with_the_unseen_part(result: Summary, sample: Sample) -> Summary:
    """Take the share of the top 1% from the model in groups that have censored values."""
    cut_short = sample.uncensored < sample.n
    if not cut_short.any():
        return result
    of_top = Options(q=0.99, censored=True, models_ties=True)
    top = expected_shortfall(intervals.POSTERIOR, sample, of_top).estimate / 100
    total = result.estimate - 2 * sample.transformed(lambda x: np.minimum(x, 0)).mean_without().mean
    share = np.minimum(top / total, 1.0)
    return replace(result, top_share=np.where(cut_short, share, result.top_share))


def _is_lower(sample: Sample, mean: Result, options: Options) -> Bools:
    level = thresholds.placed_level(options, 1)
    if level is None:
        return mean.threshold < sample.ranked(sample.n // 2)
    return mean.threshold < level


def _hill_index(sample: Sample, options: Options, sign: int) -> Floats:
    """Return the default index of ``sign * X``, or NaN where its status is not sound."""
    level = thresholds.placed_level(options, sign)
    threshold = options.threshold if level is None else level
    upper = replace(options, tail="upper", threshold=threshold, models_ties=True)
    tail = fit_power_tail(sample if sign > 0 else sample.mirrored, upper, CORRECTED_HILL)
    sound = np.isin(tail.status, (Status.OK, Status.LIGHT))
    return np.where(sound, as_index(tail.describe()).estimate, np.nan)


def describe_plainly(sample: Sample, options: Options) -> Summary:
    """Return the figures that need no model, and so exist for short groups too."""
    estimate, sample = sample.mean_without().mean, without_flags(sample, sample.uncapped)
    sizes = sample.like(np.abs(sample.values)) if (sample.ranked(0, -1) > 0).any() else sample
    average, share = sample.mean_without().mean, sizes.share_of_total(percent=1)
    return Summary(sample_mean=average, estimate=estimate, top_share=share)
