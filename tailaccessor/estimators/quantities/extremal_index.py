"""The extremal index, which is one over the mean size of a cluster of exceedances.

The intervals estimator of Ferro and Segers (2003) reads the waits T between exceedances,

    theta = 2 mean(T - 1)^2 / mean((T - 1) (T - 2)),

and the runs estimator counts the clusters. Time is counted in rows, unless ``run`` is a time span.
A missing value is no exceedance.
"""

import numpy as np

from tailaccessor.core.options import MIN_EXCESSES, Options
from tailaccessor.core.results import Limits, Result
from tailaccessor.core.status import Status
from tailaccessor.estimators import empirical, thresholds
from tailaccessor.estimators.gpd.model import fit_tail
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.samples.sample import Sample


def _threshold(sample: Sample, options: Options) -> Floats:
    """Clusters fail a fit test by themselves, so "auto" stays at n^(2/3) exceedances."""
    if options.rule.placed or options.rule.usual:
        return thresholds.first_threshold(sample, options)[0]
    return fit_tail(sample, options).threshold


def _clock(sample: Sample, options: Options) -> Floats:
    """Return the time of each value, in the units of ``run``."""
    if "run" not in options.durations:
        return np.broadcast_to(np.arange(float(sample.values.shape[1])), sample.values.shape)
    assert sample.times is not None
    return sample.times


def _waits(sample: Sample, options: Options, threshold: Floats) -> tuple[Ints, Floats]:
    """Return the count of exceedances, and the times between them, padded with NaN."""
    group, place = np.nonzero(sample.values > threshold[:, None])
    count = np.bincount(group, minlength=len(sample)).astype(np.int64)
    times = np.full((len(sample), max(int(count.max()), 2)), np.nan)
    times[group, np.arange(len(group)) - (np.cumsum(count) - count)[group]] = _clock(
        sample, options
    )[group, place]
    return count, np.diff(times, axis=1)


def _result(theta: Floats, threshold: Floats, count: Ints) -> Result:
    few = count < MIN_EXCESSES
    status = np.select([few, theta >= 1], [Status.TOO_FEW, Status.AT_BOUND], Status.OK)
    estimate = np.where(few, np.nan, np.minimum(theta, 1.0))
    return Result(estimate=estimate, threshold=threshold, n_tail=count, status=status)


def intervals(sample: Sample, options: Options) -> Result:
    """Ferro and Segers (2003), from the first two moments of the times between exceedances."""
    threshold = _threshold(sample, options)
    count, waits = _waits(sample, options, threshold)
    # theta = 2 mean(T)^2/mean(T^2), with T - 1 and (T - 1)(T - 2) if any wait T is over 2.
    apart = (np.fmax.reduce(waits, axis=1) > 2)[:, None]
    first = waits - apart
    second = first * (waits - 2 * apart)
    first_mean, second_mean = (np.nansum(part, axis=1) / (count - 1) for part in (first, second))
    theta = 2 * first_mean**2 / second_mean
    result = _result(theta, threshold, count)
    if options.ci is None:
        return result
    # The delta method for log theta. Waits are 0 or exponential in the limit, which gives a
    # variance that the sample's own, a fourth moment, mostly falls short of.
    influence = 2 * first / first_mean[:, None] - second / second_mean[:, None] - 1
    spread = np.nansum(influence**2, axis=1) / (count - 1)
    log_se = np.sqrt(np.maximum(spread, 2 / result.estimate - 1) / (count - 1))
    lower, upper = (result.estimate * np.exp(side * options.z * log_se) for side in (-1, 1))
    return result.with_limits(Limits(lower, np.minimum(upper, 1.0)))


def runs(sample: Sample, options: Options) -> Result:
    """Clusters over exceedances, where a wait longer than ``run`` ends a cluster."""
    threshold = _threshold(sample, options)
    count, waits = _waits(sample, options, threshold)
    result = _result((1 + (waits > (options.run or 1)).sum(axis=1)) / count, threshold, count)
    if options.ci is None:
        return result
    lower, upper = empirical.share_limits(result.estimate, count * 1.0, options.ci)
    unknown = 0 * result.estimate  # NaN where there is no estimate
    return result.with_limits(Limits(lower + unknown, upper + unknown))


def cluster_peaks(sample: Sample, options: Options) -> Ints:
    """Return the position of each cluster's largest value, in a sample of one group.

    Without ``run``, the longest waits part the clusters, as many as the extremal index implies.
    """
    values = sample.values[0]
    times = np.flatnonzero(values > _threshold(sample, options)[0])
    waits, run = np.diff(_clock(sample, options)[0, times]), options.run
    if run is None:
        clusters = (
            int(np.nan_to_num(intervals(sample, options).estimate[0], nan=1.0) * len(times)) + 1
        )
        run = np.sort(waits)[-clusters] if clusters <= len(waits) else 0
    cluster = np.cumsum(np.r_[0, waits > run])[: len(times)]
    by_height = np.lexsort((-values[times], cluster))
    return times[by_height[np.flatnonzero(np.diff(cluster, prepend=-1))]]
