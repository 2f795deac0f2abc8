"""How fast a tail approaches a power law: A(t) = shape * beta * t^rho.

rho follows Fraga Alves, Gomes and de Haan (2003), and beta Gomes and Martins (2002).
Only the positive values of a group are used.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy

from tailaccessor.numerics.arrays import Bools, Floats, Ints
from tailaccessor.samples.sample import Sample, default_count, row_median
from tailaccessor.samples.weighted import Counted

MIN_COUNT = 10  # Hill's estimate then has a standard error of a third of its size
_MOST_POINTS = 2000  # of the path of counted values, which only chooses between two estimates


class SecondOrder(NamedTuple):
    """rho and beta, from ``n`` positive values."""

    rho: Floats
    beta: Floats
    n: Ints

    def optimal_count(self) -> Ints:
        """Return the k that minimises the mean squared error of Hill's estimator."""
        rho, beta, n = self
        # k^(1 - 2 rho) = (1 - rho)^2 n^(-2 rho)/(-2 rho beta^2)
        log_k = np.log((1 - rho) ** 2 / (-2 * rho * beta**2)) - 2 * rho * np.log(n)
        k = np.floor(np.exp(log_k / (1 - 2 * rho)))
        return np.maximum(np.fmin(k, n // 2), MIN_COUNT).astype(np.int64)

    def correction(self, k: Ints | Floats) -> Floats:
        """A(n/k)/shape."""
        return self.beta * (self.n / k) ** self.rho


# It reads every value, and a sample is asked for it at each threshold that it is tried at.
_KNOWN: WeakKeyDictionary[Sample, SecondOrder] = WeakKeyDictionary()


def second_order(sample: Sample) -> SecondOrder:
    """Estimate rho and beta near the bottom of the positive values, as their authors advise."""
    if sample not in _KNOWN:
        _KNOWN[sample] = _of_counted(sample) if isinstance(sample, Counted) else _estimate(sample)
    return _KNOWN[sample]


def _range(n: Ints) -> tuple[Ints, Ints]:
    first = np.maximum(n**0.995, 1).astype(np.int64)
    return first, np.clip(n**0.999, 1, np.maximum(n - 1, 1)).astype(np.int64)


def _estimate(sample: Sample) -> SecondOrder:
    n = sample.count_beyond(np.zeros(len(sample)))
    first, last = _range(n)
    top = sample.top(int(last.max())).values
    logs = np.log(top / sample.ranked(n // 2)[:, None])
    k = first[:, None] + np.arange(max(int((last - first).max()), 0) + 1)
    inside, k = k <= last[:, None], np.minimum(k, last[:, None])
    sums = [
        np.take_along_axis(np.cumsum(power, axis=1), k - 1, axis=1)
        for power in (logs, logs * logs, logs * logs * logs)
    ]
    base = np.take_along_axis(logs, np.minimum(k, logs.shape[1] - 1), axis=1)
    rho = _rho(np.array(sums) / k, base, inside)
    rank = np.arange(1, logs.shape[1])
    used = rank <= last[:, None]
    spacings = np.where(used, rank * (logs[:, :-1] - logs[:, 1:]), 0.0)
    weight = np.exp(-rho[:, None] * (np.log(rank) - np.log(last)[:, None])) * used
    return _with_beta(rho, n, last, spacings, weight, weight.sum(axis=1) / last)


def _of_counted(sample: Counted) -> SecondOrder:
    """Estimate rho and beta where each entry stands for any amount of values."""
    values = sample.descending
    amounts = sample.masses * sample.n[:, None] * (values > 0)
    ends = np.cumsum(amounts, axis=1).round(8)  # whole ranks must stay whole
    n = np.rint(ends[:, -1]).astype(np.int64)
    first, last = _range(n)
    logs = np.nan_to_num(np.log(values / sample.ranked(n // 2)[:, None]), posinf=0.0, neginf=0.0)
    censored = sample.entries.censored
    if censored is not None:  # what is left at the top lies higher, by the shape on average
        rank = sample.rank_leaving(default_count(sample.n))
        entries = sample.top(int(rank.max()))
        above = np.fmax(np.log(entries.values / sample.ranked(rank)[:, None]), 0.0) * entries.each
        shape = above.sum(axis=1) / entries.total((above > 0) & ~censored[:, : above.shape[1]])
        logs[:, 0] += np.where(censored[:, 0] & np.isfinite(shape), shape, 0.0)

    steps = np.maximum(last - first, 0)[:, None]
    points = np.minimum(steps, _MOST_POINTS)
    place = np.arange(int(points.max()) + 1)
    k = first[:, None] + np.minimum(place, points) * steps // np.maximum(points, 1)
    k = np.minimum(k, last[:, None])
    # The entry that holds the value of rank k; one search serves all groups, once they are offset.
    offset = np.cumsum(ends[:, -1] + 1)[:, None] - ends[:, -1:] - 1
    entry = np.searchsorted((ends + offset).reshape(-1), k + offset, side="right")
    entry = np.minimum(entry, (np.arange(len(n))[:, None] + 1) * ends.shape[1] - 1)
    base, surplus = logs.take(entry), ends.take(entry) - k
    sums = [np.cumsum(amounts * logs**j, axis=1).take(entry) - surplus * base**j for j in (1, 2, 3)]
    rho = _rho(np.array(sums) / k, base, place <= points)

    used = (ends[:, :-1] <= last[:, None]) & (ends[:, :-1] > 0)
    spacings = np.where(used, -ends[:, :-1] * np.diff(logs), 0.0)
    weight = np.where(used, (ends[:, :-1] / last[:, None]) ** -rho[:, None], 0.0)
    return _with_beta(rho, n, last, spacings, weight, _mean_power(-rho, last))


def _mean_power(power: Floats, k: Ints) -> Floats:
    """Return the mean of (i/k)^power over i from 1 to k, by Euler and Maclaurin's formula."""
    mean: Floats = 1 / (power + 1) + 1 / (2 * k) + power / (12 * k**2.0)
    return mean + scipy.special.zetac(-power) * k ** (-power - 1) + k ** (-power - 1)


def _with_beta(
    rho: Floats, n: Ints, last: Ints, spacings: Floats, weight: Floats, mean_weight: Floats
) -> SecondOrder:
    """Estimate beta by the formula of Gomes and Martins (2002).

    With spacings U_i, weights q_i = (i/k)^-rho and D_j the mean of q^j U, it is (k/n)^rho (mean(q)
    D_0 - D_1)/(mean(q) D_1 - D_2).
    """
    plain = spacings.sum(axis=1)
    spacings *= weight
    once, twice = spacings.sum(axis=1), np.einsum("ij,ij->i", spacings, weight)
    beta = (last / n) ** rho * (mean_weight * plain - once) / (mean_weight * once - twice)
    return SecondOrder(rho, np.where(np.isfinite(beta), beta, 0.0), n)


def _rho(means: Floats, base: Floats, inside: Bools) -> Floats:
    """Estimate rho with the one of two tuning parameters whose path over k is steadier.

    ``means`` are of the first three powers of the k largest logarithms; ``base`` is the next.
    """
    s1, s2, s3 = means
    # m_j = (mean of the j-th powers of the log-excesses over j!)^(1/j), from running sums.
    m1 = s1 - base
    m2 = np.sqrt((s2 - 2 * base * s1 + base**2) / 2)
    m3 = np.cbrt((s3 - 3 * base * s2 + 3 * base**2 * s1 - base**3) / 6)
    ends, spreads = [], []
    for statistic in (np.log(m1 / m2) / np.log(m2 / m3), (m1 - m2) / (m2 - m3)):
        path = -np.abs(3 * (statistic - 1) / (statistic - 3))
        median = row_median(np.where(inside, path, np.nan), inside.sum(axis=1))
        spreads.append(np.where(inside, (path - median[:, None]) ** 2, 0.0).sum(axis=1))
        ends.append(path[:, -1])
    rho = np.where(spreads[1] < spreads[0], ends[1], ends[0])
    # On an exact power law rho is not identified, and only the bounds keep it usable.
    bounded: Floats = np.clip(np.nan_to_num(rho, nan=-1.0), -5.0, -0.5)
    return bounded
