"""Distributions whose quantiles and shortfalls are known, for the benchmarks and the tests."""

from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, stats


class Recorded(NamedTuple):
    """A continuous or counted distribution, as it is written down.

    It is 0 but for a share ``nonzero``, and is rounded to the nearest multiple of ``step``.
    """

    law: Any
    step: float = 0.0
    nonzero: float = 1.0

    def draw(self, rng, shape):
        values = self.law.rvs(size=shape, random_state=rng) * (rng.random(shape) < self.nonzero)
        return self._rounded(values)

    def _rounded(self, values):
        return np.round(values / self.step) * self.step if self.step else values

    def level(self, survival):
        return float(self._rounded(self.law.isf(survival / self.nonzero)))

    def survival(self, level):
        """At a value that can be recorded."""
        return self.nonzero * self.law.sf(level + self.step / 2)

    def shortfall(self, survival):
        """The mean of the quantiles beyond."""
        level = self.level(survival)
        if self.step:
            above = self.survival(level + self.step * np.arange(200_000)).sum() * self.step
        else:
            above = integrate.quad(self.survival, level, self.law.support()[1])[0]
        return level + above / survival


CONTINUOUS = {
    "normal": Recorded(stats.norm()),
    "exponential": Recorded(stats.expon()),
    "Gumbel": Recorded(stats.gumbel_r(50, 10)),
    "uniform": Recorded(stats.uniform()),
    "beta (2, 3)": Recorded(stats.beta(2, 3)),
    "lognormal": Recorded(stats.lognorm(1)),
    "t 3": Recorded(stats.t(3)),
    "Pareto 1.5": Recorded(stats.pareto(1.5)),
}
TIED = {
    "lognormal 0.6, rounded up": Recorded(stats.lognorm(0.6, loc=0.5), step=1),
    "Gumbel, rounded to 5": Recorded(stats.gumbel_r(50, 10), step=5),
    "Lomax 3, rounded to 0.5": Recorded(stats.lomax(3), step=0.5),
    "Poisson 3": Recorded(stats.poisson(3), step=1),
    "negative binomial": Recorded(stats.nbinom(2, 0.3), step=1),
    "lognormal, 80% zeros": Recorded(stats.lognorm(1), nonzero=0.2),
    "Weibull 0.65, 70% zeros, rounded": Recorded(stats.weibull_min(0.65), step=0.1, nonzero=0.3),
}


def calls(law, n):
    """Four questions to a sample of n, each as (method, argument, truth)."""
    rare = law.level(0.5 / n)
    return {
        "99% quantile": ("quantile", 0.99, law.level(0.01)),
        "99% shortfall": ("expected_shortfall", 0.99, law.shortfall(0.01)),
        "probability": ("exceedance_probability", rare, law.survival(rare)),
        "return level": ("return_level", 10 * n, law.level(0.1 / n)),
    }
