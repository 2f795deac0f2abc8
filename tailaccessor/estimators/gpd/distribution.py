"""Formulas of the generalised Pareto distribution, continuous through shape 0.

    P(Y > y) = exp(-h),   with the cumulative hazard h = log(1 + shape y / scale) / shape.

See docs/methods/gpd.md.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from tailaccessor.numerics.arrays import Floats

LEAST_REGULAR = -0.5  # below this shape the usual theory of the likelihood fails, for a GEV too
STEP = 1e-6  # of central differences: it balances their error against rounding
_LEAST_SHAPE = 1e-7  # nearer to 0, the hazard's derivatives in the shape lose all digits

# A quantity that follows from the shape and the scale.
Functional: TypeAlias = Callable[[Floats, Floats], Floats]


def box_cox(power: Floats, log_x: Floats) -> Floats:
    """(x^power - 1)/power, which is log x at power 0."""
    return np.where(power == 0, log_x, np.expm1(power * log_x) / power)


def hazard(shape: Floats, reduced: Floats) -> Floats:
    """-log P(Y > y) at ``reduced`` = y/scale; infinite past the end of a bounded tail."""
    return np.where(shape == 0, reduced, np.log1p(np.maximum(shape * reduced, -1)) / shape)


class Hazard(NamedTuple):
    """h = log(1 + shape w)/shape, with its derivatives in w and in the shape."""

    value: Floats
    by_reduced: Floats
    by_reduced_twice: Floats
    by_shape: Floats
    by_both: Floats
    by_shape_twice: Floats

    @classmethod
    def at(cls, shape: Floats, reduced: Floats) -> "Hazard":
        """NaN outside the support."""
        shape = np.where(np.abs(shape) < _LEAST_SHAPE, _LEAST_SHAPE, shape)
        product = shape * reduced
        value, slope = np.log1p(product) / shape, 1 / (1 + product)
        ratio = reduced * slope
        by_shape = (ratio - value) / shape
        twice = -(ratio * ratio + 2 * by_shape) / shape
        return cls(value, slope, -shape * slope * slope, by_shape, -ratio * slope, twice)


def mean_excess(shape: Floats, scale: Floats, limit: Floats | None = None) -> Floats:
    """E Y, or E min(Y, limit)."""
    if limit is None:
        return np.where(shape < 1, scale / (1 - shape), np.inf)
    # The integral of the survival function: scale (1 - exp(-(1 - shape) hazard))/(1 - shape).
    return scale * box_cox(shape - 1, hazard(shape, limit / scale))


def scores(shape: Floats, reduced: Floats) -> tuple[Floats, Floats]:
    """Return an excess's scores for the shape and for the log scale; ``shape`` is not near 0."""
    ratio = reduced / (1 + shape * reduced)
    return (hazard(shape, reduced) - (1 + shape) * ratio) / shape, (1 + shape) * ratio - 1


def gradient(functional: Functional, shape: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """Derivatives in the shape and the log scale."""
    return (
        (functional(shape + STEP, scale) - functional(shape - STEP, scale)) / (2 * STEP),
        (functional(shape, scale * (1 + STEP)) - functional(shape, scale * (1 - STEP)))
        / (2 * STEP),
    )
