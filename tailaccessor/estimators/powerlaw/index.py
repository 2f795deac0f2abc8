"""The tail index alpha = 1/shape, and its limits from the shape's estimate and variance.

See docs/methods/power_laws.md.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.core.results import Limits, Result
from tailaccessor.core.status import Status
from tailaccessor.estimators.powerlaw.model import gamma_limits
from tailaccessor.numerics.arrays import Floats

# Limits for the index, from the shape and the shape's variance.
IndexLimits: TypeAlias = Callable[[Floats, Floats, Options], Limits]


def index_of(shape: Floats) -> Floats:
    """alpha = 1/shape. A tail lighter than every power has an infinite index."""
    return np.where(shape <= 0, np.inf, 1 / shape)


def as_index(result: Result) -> Result:
    """Return the result with the index 1/``result.xi`` as its estimate."""
    unfitted = np.isnan(result.xi) & (result.status == Status.LIGHT)
    return replace(result, estimate=np.where(unfitted, np.inf, index_of(result.xi)))


def inverted(shape: Floats, low: Floats, high: Floats) -> Limits:
    """Return the limits of the index that belong to those of the shape."""
    lower, upper = (np.where(np.isnan(shape), np.nan, index_of(end)) for end in (high, low))
    return Limits(lower, upper)


def gamma(shape: Floats, variance: Floats, options: Options) -> Limits:
    """Treat the shape as a gamma variable, for estimators that give only shapes above 0."""
    assert options.ci is not None
    return inverted(shape, *gamma_limits(shape, variance, options.ci))


def normal(shape: Floats, variance: Floats, options: Options) -> Limits:
    """Return limits that are symmetric in the shape."""
    margin = options.z * np.sqrt(variance)
    return inverted(shape, shape - margin, shape + margin)


def wald(shape: Floats, variance: Floats, options: Options) -> Limits:
    """Return limits that are symmetric in the index itself."""
    se = np.where(shape > 0, np.sqrt(variance) / shape**2, np.nan)
    return Limits.symmetric(index_of(shape), se, options.z)
