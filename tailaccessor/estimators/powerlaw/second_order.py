"""How fast a tail approaches a power law: A(t) = shape * beta * t^rho.

rho follows Fraga Alves, Gomes and de Haan (2003), and beta Gomes and Martins (2002).
Only the positive values of a row are used.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from tailaccessor.core.arrays import Floats, Ints
from tailaccessor.core.sample import Sample, row_median

MIN_COUNT = 10  # Hill's estimate then has a standard error of a third of its size


class SecondOrder(NamedTuple):
    """rho and beta, from ``n`` positive values."""

    rho: Floats
    beta: Floats
    n: Ints

    def optimal_count(self) -> Ints:
        """The k that minimises the mean squared error of Hill's estimator."""
        rho, beta, n = self
        # k^(1 - 2 rho) = (1 - rho)^2 n^(-2 rho)/(-2 rho beta^2)
        log_k = np.log((1 - rho) ** 2 / (-2 * rho * beta**2)) - 2 * rho * np.log(n)
        k = np.floor(np.exp(log_k / (1 - 2 * rho)))
        return np.maximum(np.fmin(k, n // 2), MIN_COUNT).astype(np.int64)

    def correction(self, k: Ints) -> Floats:
        """A(n/k)/shape."""
        return self.beta * (self.n / k) ** self.rho


# It reads every value, and a sample is asked for it at each threshold that it is tried at.
_KNOWN: WeakKeyDictionary[Sample, SecondOrder] = WeakKeyDictionary()


def second_order(sample: Sample) -> SecondOrder:
    """Estimate rho and beta near the bottom of the positive values, as their authors advise."""
    if sample not in _KNOWN:
        _KNOWN[sample] = _estimate(sample)
    return _KNOWN[sample]


def _estimate(sample: Sample) -> SecondOrder:
    n = sample.count_beyond(np.zeros(len(sample)))
    first = np.maximum(n**0.995, 1).astype(np.int64)
    last = np.clip(n**0.999, 1, np.maximum(n - 1, 1)).astype(np.int64)
    top = sample.largest(int(last.max()) + 1)
    logs = np.log(top / sample.ranked(n // 2)[:, None])
    rho = _rho(logs, first, last)

    # With spacings U_i, weights q_i = (i/k)^-rho and D_j the mean of q^j U:
    # beta = (k/n)^rho (mean(q) D_0 - D_1)/(mean(q) D_1 - D_2).
    rank = np.arange(1, logs.shape[1])
    used = rank <= last[:, None]
    spacings = np.where(used, rank * (logs[:, :-1] - logs[:, 1:]), 0.0)
    weight = np.exp(-rho[:, None] * (np.log(rank) - np.log(last)[:, None])) * used
    mean_weight = weight.sum(axis=1) / last
    plain = spacings.sum(axis=1)
    spacings *= weight
    once, twice = spacings.sum(axis=1), np.einsum("ij,ij->i", spacings, weight)
    beta = (last / n) ** rho * (mean_weight * plain - once) / (mean_weight * once - twice)
    return SecondOrder(rho, np.where(np.isfinite(beta), beta, 0.0), n)


def _rho(logs: Floats, first: Ints, last: Ints) -> Floats:
    """Of the two tuning parameters, the one whose path from ``first`` to ``last`` is steadier."""
    k = first[:, None] + np.arange(max(int((last - first).max()), 0) + 1)
    inside = k <= last[:, None]
    k = np.minimum(k, last[:, None])
    base = np.take_along_axis(logs, np.minimum(k, logs.shape[1] - 1), axis=1)
    s1, s2, s3 = (
        np.take_along_axis(np.cumsum(power, axis=1), k - 1, axis=1) / k
        for power in (logs, logs * logs, logs * logs * logs)
    )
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
