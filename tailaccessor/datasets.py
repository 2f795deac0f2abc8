"""Simulated data whose true mean is known."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tailaccessor.numerics.arrays import Floats

__all__ = ["FlatPolynomial", "web_traffic"]


@dataclass(frozen=True)
class FlatPolynomial:
    """The test distribution of Johansson (2003): a flat density, then a polynomial tail.

    Beyond ``width``, P(X > x) = c x^(-1/xi) (1 + x^(-delta)), and the density is continuous.

    Parameters
    ----------
    xi : float, default 0.7
        The shape of the tail, one over its index.
    width : float, default 10
        Where the flat part ends.
    delta : float, default 1
        How fast the tail becomes a pure power.

    Examples
    --------
    >>> from tailaccessor.datasets import FlatPolynomial
    >>> sizes = FlatPolynomial()
    >>> round(sizes.mean, 1)
    15.7
    >>> sizes.sample(1000, rng=0).shape
    (1000,)
    """

    xi: float = 0.7
    width: float = 10.0
    delta: float = 1.0

    def __post_init__(self) -> None:
        if not min(self.xi, self.width, self.delta) > 0:
            raise ValueError(f"xi, width and delta must all be above 0, but this is {self}.")

    @property
    def _powers(self) -> tuple[Floats, Floats]:
        """The tail mixes two Pareto distributions: their indices and their weights."""
        weights = np.array([1.0, self.width**-self.delta])
        return np.array([1 / self.xi, 1 / self.xi + self.delta]), weights / weights.sum()

    @property
    def tail_share(self) -> float:
        """P(X > width)."""
        indices, weights = self._powers
        return float(1 / (1 + indices @ weights))

    @property
    def mean(self) -> float:
        """The true mean, infinite from xi = 1."""
        if self.xi >= 1:
            return np.inf
        indices, weights = self._powers
        in_tail = float(weights @ (indices / (indices - 1)))
        return self.width * ((1 - self.tail_share) / 2 + self.tail_share * in_tail)

    def survival(self, x: ArrayLike) -> Floats:
        """P(X > x)."""
        indices, weights = self._powers
        ratio = np.maximum(np.asarray(x, np.float64) / self.width, 0.0)
        in_tail = np.maximum(ratio, 1.0)[..., None] ** -indices @ weights
        return np.where(ratio < 1, 1 - (1 - self.tail_share) * ratio, self.tail_share * in_tail)

    def sample(self, size: int | tuple[int, ...], rng: Any = None) -> Floats:
        """Independent draws; ``rng`` is a seed or a Generator."""
        generator = np.random.default_rng(rng)
        indices, weights = self._powers
        in_tail = 1 + generator.pareto(generator.choice(indices, size, p=weights))
        flat = generator.random(size)
        return self.width * np.where(generator.random(size) < self.tail_share, in_tail, flat)


def web_traffic(
    days: float = 3, *, per_window: float = 1000, xi: float = 0.6, rng: Any = 0
) -> pd.DataFrame:
    """A simulated web log with a daily cycle and an outage.

    Requests peak in the afternoon, and files are largest at night. The server is down for two
    and a half hours, four fifths of the way through.

    Parameters
    ----------
    days : float, default 3
        The length of the log.
    per_window : float, default 1000
        The average number of requests in ten minutes.
    xi : float, default 0.6
        The shape of the sizes' tail. From 0.5 on they have no variance.
    rng : int or numpy.random.Generator, default 0
        The source of randomness.

    Returns
    -------
    DataFrame
        Indexed by time, with each request's ``bytes`` and their expectation ``true_mean``,
        which is constant within each ten minutes.

    Examples
    --------
    >>> from tailaccessor.datasets import web_traffic
    >>> web_traffic(days=1).columns.tolist()
    ['bytes', 'true_mean']
    """
    if not (days > 0 and per_window > 0 and 0 < xi < 1):
        raise ValueError("days and per_window must be above 0, and xi between 0 and 1.")
    generator = np.random.default_rng(rng)
    window = np.arange(max(round(days * 144), 1))
    daytime = np.cos(2 * np.pi * (window / 144 - 15 / 24))
    counts = generator.poisson(per_window * (1 + 0.6 * daytime))
    outage = int(0.8 * len(window))
    counts[outage : outage + min(15, len(window) // 8)] = 0

    window = np.repeat(window, counts)
    millisecond = np.sort(window * 600_000 + generator.integers(0, 600_000, len(window)))
    times = pd.DatetimeIndex(
        np.datetime64("2024-11-06", "ms") + millisecond.astype("m8[ms]"), name="time"
    )
    true_mean, law = np.rint(12_000 * (1 - 0.3 * daytime))[window], FlatPolynomial(xi)
    sizes = law.sample(len(window), generator) * true_mean / law.mean
    return pd.DataFrame({"bytes": np.rint(sizes).astype(np.int64), "true_mean": true_mean}, times)
