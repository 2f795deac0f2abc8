"""Confidence limits for a function of a fitted tail, such as a quantile.

The function g depends on the shape, the scale and the share p of exceedances. With d the distance
to its profile likelihood or posterior limit at fixed p, the distance to a limit is

    sqrt(d^2 + (the change of g when log p moves by z sqrt(D (1 - p) / (n p)))^2),

where D is the design effect. A known or pooled shape leaves the error of the scale and that of the
pooled shape, which add in squares. See docs/methods/quantiles.md.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from tailaccessor.core.options import Options
from tailaccessor.estimators import dependence
from tailaccessor.estimators.gpd import distribution, posterior
from tailaccessor.estimators.gpd.excesses import Excesses
from tailaccessor.estimators.gpd.likelihood import Fit
from tailaccessor.estimators.gpd.likelihood_region import likelihood_region
from tailaccessor.estimators.gpd.model import Tail, fit_tail
from tailaccessor.estimators.gpd.region import Region
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.samples.repeats import once_per_run
from tailaccessor.samples.sample import Sample

_NEARLY_IRREGULAR = distribution.LEAST_REGULAR + 0.01  # at the bound the information is infinite
# A cluster's exceedances are worth one at the least, and this much of the way is allowed for. With
# none of it, simulated 95% limits of the 99% point covered 0.89; with all, they were far too wide.
_TOWARDS_THE_MARKS = 0.4
_LEAST_FOR_SCORES = 0.01  # the scores divide by the shape, and lose their variance below 0


# From a tail, the chosen groups, z and their design effect: the plausible shapes and scales.
RegionOf: TypeAlias = Callable[[Tail, Ints, float, Floats], Region]


class TailInterval(NamedTuple):
    """How a kind of interval treats the fit."""

    region: RegionOf
    symmetric: bool = False  # then the region is read only where there is no standard error
    given_a_mean: RegionOf | None = None  # if quantities with a pole assume a shape below 1
    fit: Callable[[Sample, Options], Tail] = fit_tail


def _profile_region(tail: Tail, groups: Ints, z: float, design_effect: Floats) -> Region:
    """Return the likelihood region, with the posterior's added where it reaches shape -1/2.

    A fit that ends at the largest value has a sharp peak, from which the profile barely moves.
    """
    region = likelihood_region(*tail.fit_of(groups), z**2 * design_effect / 2)
    irregular = np.flatnonzero(np.fmin.reduce(region.shape, axis=1) < _NEARLY_IRREGULAR)
    if not irregular.size:
        return region
    more = _posterior_region(posterior.WEAK, tail, groups[irregular], z, design_effect[irregular])
    return region.joined(irregular, more)


def _posterior_region(
    prior: posterior.Prior, tail: Tail, groups: Ints, z: float, design_effect: Floats
) -> Region:
    return _region_under(prior, *tail.fit_of(groups), design_effect, z)


@once_per_run
def _region_under(
    prior: posterior.Prior, excesses: Excesses, fit: Fit, design_effect: Floats, z: float
) -> Region:
    return posterior.under(prior, excesses, fit, design_effect).region(z)


PROFILE = TailInterval(_profile_region)
WALD = TailInterval(_profile_region, symmetric=True)
POSTERIOR = TailInterval(
    partial(_posterior_region, posterior.WEAK),
    given_a_mean=partial(_posterior_region, posterior.FINITE_MEAN),
)


class TailQuantity(Protocol):
    """A function of (group, point) arrays of shape and scale, with log(k/n) moved by ``shift``."""

    def __call__(self, shape: Floats, scale: Floats, shift: Floats | float = 0.0) -> Floats: ...


def tail_errors(
    interval: TailInterval,
    sample: Sample,
    tail: Tail,
    groups: Ints,
    lag: Ints,
    options: Options,
    quantity: TailQuantity,
    inverse: distribution.Functional | None = None,
) -> tuple[Floats, Floats, Floats]:
    """Return how far below and above its estimate a quantity may lie, and its standard error.

    The errors of the fit and of the share of exceedances are added in squares. Only ``groups``
    are filled in.
    """
    down, up, by_shape, by_scale, by_share = np.full((5, len(sample)), np.nan)
    if not groups.size:
        return down, up, by_shape
    shape, scale = tail.shape[groups, None], tail.scale[groups, None]
    centre = quantity(shape, scale)
    by_shape[groups], by_scale[groups] = (
        part[:, 0] for part in distribution.gradient(quantity, shape, scale)
    )
    above, below = (quantity(shape, scale, side * distribution.STEP) for side in (1, -1))
    by_share[groups] = (above - below)[:, 0] / (2 * distribution.STEP)
    # Where the quantity is infinite or 0, the shape's own design effect stands in.
    flat = ~(np.abs(by_scale) > 0) | ~np.isfinite(by_shape)
    weights = np.where(flat, [[1.0], [0.0], [0.0]], [by_shape, by_scale, by_share])
    ratio = design_effect(sample, tail, lag, options.ci, *weights)
    widening = np.sqrt(ratio)
    share_se = np.sqrt((1 / tail.share - 1) / sample.binomial_size(tail.count))  # of its logarithm
    se = np.sqrt(variance(tail, tail.shape, by_shape, by_scale) + (by_share * share_se) ** 2)
    z = options.z * widening
    if interval.symmetric:
        return z * se, z * se, widening * se
    ends = limits(interval, tail, groups, options.z, ratio[groups], quantity, inverse)
    moved = quantity(shape, scale, (z * share_se)[groups, None] * np.array([-1, 1])) - centre
    gaps = centre[:, 0] - ends[0], ends[1] - centre[:, 0]
    for error, gap, by_count in zip((down, up), gaps, moved.T, strict=True):
        gap = np.maximum(gap, 0.0)  # a posterior may miss the fit
        # An irregular fit's error is far from normal, and the bound at -1 cuts it short.
        irregular = (tail.shape[groups] < _NEARLY_IRREGULAR) & (tail.shared is None)
        error[groups] = np.where(irregular, gap + np.abs(by_count), np.hypot(gap, by_count))
    return down, up, widening * se


def limits(
    interval: TailInterval,
    tail: Tail,
    groups: Ints,
    z: float,
    design_effect: Floats,
    functional: distribution.Functional,
    inverse: distribution.Functional | None = None,
) -> tuple[Floats, Floats]:
    """Limits for a ``functional`` of (group, point) arrays that grows with shape and scale.

    One with a pole at shape 1 comes with its ``inverse``, which passes smoothly through 0.
    """
    if tail.shared is None:
        region_of = (inverse and interval.given_a_mean) or interval.region
        region = region_of(tail, groups, z, design_effect)
        if inverse is None:
            return region.extremes(functional(region.shape, region.scale))
        least, most = region.extremes(inverse(region.shape, region.scale))
        return np.where(most > 0, 1 / most, np.inf), np.where(least > 0, 1 / least, np.inf)

    shape, scale = tail.shape[groups, None], tail.scale[groups, None]
    steps = z * np.sqrt(design_effect)[:, None] * np.array([-1, 1])
    # At a given shape, the log scale has variance (1 + 2 shape)/k.
    scale_step = steps * np.sqrt(
        np.maximum(1 + 2 * shape, 1) / tail.excesses.observed[groups, None]
    )
    shape_step = steps * tail.shared.se
    centre = functional(shape, scale)
    error = np.hypot(
        functional(shape, scale * np.exp(scale_step)) - centre,
        # A larger shape goes with a smaller scale.
        functional(shape + shape_step, scale * np.exp(-shape_step / (1 + shape))) - centre,
    )
    return centre[:, 0] - error[:, 0], centre[:, 0] + error[:, 1]


def variance(tail: Tail, shape: Floats, by_shape: Floats, by_scale: Floats) -> Floats:
    """Return the delta method's variance, given derivatives in the shape and the log scale."""
    k = tail.excesses.observed
    shape = np.maximum(shape, _NEARLY_IRREGULAR)
    if tail.shared is None:
        # The inverse information of (shape, log scale) is (1 + shape) [[1 + shape, -1], [-1, 2]].
        form = (1 + shape) * by_shape**2 - 2 * by_shape * by_scale + 2 * by_scale**2
        return (1 + shape) * form / k
    along = by_shape - by_scale / (1 + shape)
    return by_scale**2 * (1 + 2 * shape) / k + (along * tail.shared.se) ** 2


def influence_on_fit(tail: Tail, shape: Floats, reduced: Floats) -> tuple[Floats, Floats]:
    """Return an excess's influence on shape and log scale: inverse information times scores."""
    shape = np.maximum(shape, _LEAST_FOR_SCORES)
    for_shape, for_scale = distribution.scores(shape, reduced)
    if tail.shared is not None:
        return 0 * for_shape, (1 + 2 * shape) * for_scale
    on_shape = (1 + shape) * ((1 + shape) * for_shape - for_scale)
    return on_shape, (1 + shape) * (2 * for_scale - for_shape)


def design_effect(
    sample: Sample,
    tail: Tail,
    lag: Ints,
    level: float | None,
    by_shape: Floats | float,
    by_scale: Floats | float,
    by_share: Floats | float = 0.0,
) -> Floats:
    """Return the design effect, given derivatives in the shape, log scale and log share."""
    weights = [np.full(len(lag), weight) for weight in (by_shape, by_scale, by_share)]

    def influence(groups: Ints) -> Floats:
        excess = np.maximum(sample.values_of(groups) - tail.threshold[groups, None], 0.0)
        on_shape, on_scale = influence_on_fit(
            tail, tail.shape[groups, None], excess / tail.scale[groups, None]
        )
        for_shape, for_scale, for_share = (weight[groups, None] for weight in weights)
        effect: Floats = (for_shape * on_shape + for_scale * on_scale + for_share) * (excess > 0)
        return effect

    ratio = dependence.design_effect(sample, lag, influence, level)
    if sample.clusters is None:
        return ratio
    # A fit to the exceedances of a few clusters follows them closely, and hides how they differ.
    marks = np.sign(np.maximum(sample.values - tail.threshold[:, None], 0.0))
    of_marks = dependence.design_effect(sample, lag, marks.__getitem__, level)
    return ratio * np.maximum(of_marks / ratio, 1.0) ** _TOWARDS_THE_MARKS
