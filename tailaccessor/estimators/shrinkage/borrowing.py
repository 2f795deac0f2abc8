"""Empirical Bayes shrinkage of the shapes of generalised Pareto (GPD) tails.

For the excesses y_ij of group i over its threshold u_i, the hierarchical model is

    y_ij ~ GPD(xi_i, sigma_i)
    xi_i ~ 0.98 Normal(mu, tau^2) + 0.02 (a wide, fixed density)
    log sigma_i ~ flat

so the groups share information on the shape xi, and each keeps a scale sigma of its own. The prior
is fitted in two passes over the groups:

1. ``FIRST_PASS`` gives all groups the same tail fraction n^(-1/3), since a shape depends on where
   the tail begins. It also finds their average design effect, and the largest value that is no
   outlier.
2. ``SHAPES`` multiplies the groups' marginal likelihoods over a grid of (mu, tau), which
   ``shape_prior`` describes.

A group's posterior is its likelihood, to the power 1/(design effect), times the prior that the
other groups give. See docs/methods/borrowing.md, and Morris (1983) for parametric empirical Bayes.
"""

import operator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from tailaccessor.core.options import MIN_EXCESSES, Options
from tailaccessor.core.status import Status, first_that_holds
from tailaccessor.estimators import dependence, thresholds
from tailaccessor.estimators.gpd import outliers
from tailaccessor.estimators.gpd.excesses import Excesses, excesses_of
from tailaccessor.estimators.gpd.likelihood import Fit, fit_gpd, is_out_of_reach
from tailaccessor.estimators.gpd.model import Tail, sides
from tailaccessor.estimators.gpd.posterior import Posterior, ShapeLikelihood
from tailaccessor.estimators.rounding import Grid, unround
from tailaccessor.estimators.shrinkage import censoring, shape_prior
from tailaccessor.estimators.shrinkage.shape_prior import ShapePrior
from tailaccessor.estimators.shrinkage.stages import SomeGroups, Stage, TailPrior
from tailaccessor.numerics.arrays import Bools, Floats, Ints
from tailaccessor.samples.sample import Role, Sample, default_count
from tailaccessor.samples.top import Top
from tailaccessor.samples.weighted import sample_of_top

# The fewest excesses that are modelled. They need only give a scale, since the shape is borrowed.
FEWEST_EXCESSES = 3
# A group's tail holds at most this multiple of its own n^(2/3) values. The common fraction reaches
# that only in a group which is 2^3 times as long as the typical one.
_MOST_OF_DEFAULT_COUNT = 2
# The range of usual medians reaches this many standard deviations of the log medians each way, and
# then this factor further. Both are generous, since it is meant to catch a change of units.
_MEDIAN_DEVIATIONS, _MEDIAN_FACTOR = 4.0, 5.0
# With more outliers than this, they could be the whole tail of a short group with a larger scale.
_MOST_OUTLIERS = 4
# The normal score of the 5% point. A mean is called infinite if that point of the shape's posterior
# is at least 1. It is fixed, since a status must not depend on `ci`.
LOWER_5_PERCENT = -1.645


@dataclass(frozen=True)
class ShrinkagePrior(TailPrior):
    """The prior of the shape, and what the first pass found out about all groups."""

    fraction: float = 1.0  # of the nonzero values, that lie in each group's tail
    largest_inlier: float = np.inf  # the largest value in any group that is no outlier
    mean_positive: float = 0.0  # the mean of all values above 0, with the outliers winsorized
    design_effect: float = 1.0  # the groups' average; a short group seldom shows its own dependence
    geometric_design_effect: float | None = None  # their geometric mean; a learned tail has none
    median_range: tuple[float, float] = (0.0, 0.0)  # for a group's median of its positive values
    shapes: ShapePrior | None = None  # None if no group has a tail
    n_groups: int = 0  # that have a tail
    n_excesses: int = 0
    censored: bool = False  # whether some excess is, so that real ones may pass `largest_inlier`
    frozen: bool = False  # whether it was fitted to other groups than those that it now serves

    @property
    def typical_design_effect(self) -> float:
        """The design effect of a typical group, which a burst in one of them hardly moves."""
        return self.geometric_design_effect or self.design_effect


AnyShrinkagePrior = TypeVar("AnyShrinkagePrior", bound=ShrinkagePrior)


@dataclass(frozen=True)
class Extremes:
    """What the first pass keeps of a block: the largest values of ``sign * X``, and some counts.

    Each array has an entry for each group.
    """

    top: Top
    wanted: Bools  # whether the group has this tail at all
    nonzero: Ints
    depth: Ints  # the rank down to which ``top`` is complete
    placed: Floats | None  # the user's own thresholds
    design_effect: Floats
    mean_weight: Floats
    fewest: Ints  # values that the tail must hold, for unequal weights or an open bucket

    @classmethod
    def of(cls, sample: Sample, options: Options, sign: int, design_effect: Floats) -> "Extremes":
        """Keep enough values for any tail fraction that the first pass may choose."""
        n = sample.n
        wanted = dict(sides(sample, options)).get(sign, np.zeros(len(sample), dtype=bool))
        fewest = sample.fewest_in_tail(sign)
        if options.rule.placed:
            placed, depth = thresholds.first_threshold(sample, options, sign)
        else:
            most = np.minimum(_MOST_OF_DEFAULT_COUNT * default_count(n), (n - 1) // 2)
            placed, depth = None, sample.rank_leaving(most, sign)
            if sign > 0 and Role.THRESHOLD in sample.columns:  # the pieces of a histogram
                closed = thresholds.fewest_before_open_bucket(n - sample.uncensored, n)
                fewest = np.maximum(fewest, (closed + n - sample.uncensored) * (closed > 0))
                depth = np.maximum(depth, fewest)
        # A copy, since a view would keep the whole block in memory.
        top = sample.top(int((depth * wanted).max()), sign).take(np.arange(len(sample)))
        weight = sample.mean_weight
        return cls(top, wanted, sample.nonzero, depth, placed, design_effect, weight, fewest)

    @cached_property
    def as_sample(self) -> Sample:
        """The values down to ``depth``, sorted once for all fractions."""
        return sample_of_top(self.top.first(self.depth + 1))

    def threshold(self, fraction: float) -> Floats:
        """Return the user's thresholds, or those that leave ``fraction`` of the nonzero values.

        A threshold is lowered where ties would leave too few excesses.
        """
        threshold, top = self.placed, self.top
        if threshold is None:
            k = np.maximum(np.ceil(fraction * self.nonzero - 1e-9), FEWEST_EXCESSES)
            rank = np.maximum(top.rank_leaving(k.astype(np.int64)), self.fewest)
            third = top.at(top.rank_leaving(np.full(len(k), FEWEST_EXCESSES - 1)))
            past_ties = top.total(top.values >= third[:, None])
            tied = (past_ties > rank) & (past_ties <= self.depth)
            threshold = top.at(np.where(tied, past_ties, np.minimum(rank, self.depth)))
        return np.where(self.wanted, threshold, np.inf)


class Posteriors(NamedTuple):
    """Bayes' rule for each modelled group: ``shrunk`` is ``flat`` times ``priors``."""

    shrunk: Posterior
    priors: Floats  # (group, shape): the probabilities that the other groups give the shapes
    flat: Posterior  # under a flat prior, and so the group's likelihood


@dataclass(frozen=True)
class GroupTails:
    """The excesses of a block's groups. Only the ``modelled`` ones have enough for a likelihood."""

    # These have an entry for every group.
    threshold: Floats
    all_excesses: Excesses
    grid: Grid  # to which the values were rounded
    cut_off: Bools  # whether the largest value is censored
    cap: float | None
    # These have an entry for each modelled group.
    modelled: Ints
    design_effect: Floats  # its own or the average, whichever is larger
    units: Floats  # of the population that an excess stands for, at a likelihood weight of 1
    has_outlier: Bools

    @classmethod
    def of(cls, extremes: Extremes, prior: ShrinkagePrior, options: Options) -> "GroupTails":
        """Place the thresholds at the prior's tail fraction, and take the excesses."""
        top, threshold = extremes.top, extremes.threshold(prior.fraction)
        grid, cap = Grid.none(len(threshold)), options.cap_of(prior.sign)
        if options.models_ties:
            held = extremes.as_sample
            count = np.minimum(held.count_beyond(np.nextafter(threshold, -np.inf)), extremes.depth)
            grid, threshold, _ = unround(held, options, threshold, count)
        excesses = excesses_of(grid.spread(top, cap), threshold, cap)
        usable = excesses.distinct >= np.minimum(MIN_EXCESSES, excesses.seen / 2)
        usable &= (excesses.exact >= FEWEST_EXCESSES) & ~is_out_of_reach(excesses)
        effect = np.maximum(extremes.design_effect, prior.design_effect)
        units = extremes.mean_weight
        if top.weights is not None:
            beyond = top.values > threshold[:, None]
            units = units * top.total(top.weights * beyond) / excesses.size
        has_outlier = (top.values[:, 0] > prior.largest_inlier) & (not prior.frozen)
        of_modelled = np.flatnonzero(usable), effect[usable], units[usable], has_outlier[usable]
        return cls(threshold, excesses, grid, top.is_cut_off(cap), cap, *of_modelled)

    @cached_property
    def excesses(self) -> Excesses:
        """The excesses of the modelled groups."""
        return self.all_excesses.take(self.modelled)

    @cached_property
    def to_cap(self) -> Floats | None:
        """The distance from each modelled group's threshold up to the cap."""
        return None if self.cap is None else self.cap - self.threshold[self.modelled]

    @property
    def capped(self) -> Bools:
        """Whether each modelled group's largest value lies at the cap."""
        return self.excesses.unit >= (np.inf if self.to_cap is None else self.to_cap)

    @cached_property
    def fit(self) -> Fit:
        """Each modelled group's own maximum likelihood fit."""
        return fit_gpd(self.excesses)

    @cached_property
    def likelihood(self) -> ShapeLikelihood:
        """Each modelled group's likelihood of the shape, with the scale integrated out."""
        every = np.arange(len(self.modelled))
        return self.likelihood_of(every, self.design_effect, shape_prior.MOST)

    def likelihood_of(self, some: Ints, design_effect: Floats, most: float) -> ShapeLikelihood:
        """Return that likelihood for ``some`` of the modelled groups, and shapes up to ``most``."""
        excesses, fit = self.excesses.take(some), self.fit.take(some)
        plain = ShapeLikelihood.of(excesses, fit, design_effect, shape_prior.LEAST, most)
        to_cap = None if self.to_cap is None else self.to_cap[some]
        return plain.plus(partial(censoring.correction, excesses, to_cap))

    def log_marginal(self) -> Floats:
        """Return the log marginal likelihood of each (mu, tau), from the groups with no outlier."""
        if not self.modelled.size:
            return shape_prior.without_data()
        return shape_prior.log_marginal(self.likelihood.flat(with_scales=False), ~self.has_outlier)

    def posteriors(self, prior: ShrinkagePrior, alone: Bools | None = None) -> Posteriors:
        """Apply Bayes' rule. Groups that stand ``alone`` get the wide density as their prior."""
        assert prior.shapes is not None
        flat = self.likelihood.flat()
        priors = prior.shapes.leave_one_out(flat, ~self.has_outlier)
        priors = priors if alone is None else shape_prior.wide_where(alone[self.modelled], priors)
        return Posteriors(flat.times(shape_prior.density_at(priors, flat.shape)), priors, flat)

    def tail(self, sample: Sample, sign: int, posterior: Posterior | None) -> Tail:
        """Return every group's tail, with the posterior medians in place of a fit."""
        size, groups = len(self.threshold), self.modelled
        fit, no_mean = Fit(*np.full((4, size), np.nan)), np.zeros(size, dtype=bool)
        if posterior is not None:
            shape, scale = posterior.at_scores(np.array([0, LOWER_5_PERCENT]), np.zeros(2))
            fit.shape[groups], fit.scale[groups] = shape[:, 0], scale[:, 0] / self.excesses.unit
            no_mean[groups] = (shape[:, 1] >= 1) & ~self.capped
        bounded, misfit = np.isnan(fit.shape), is_out_of_reach(self.all_excesses)
        status = first_that_holds(
            (bounded & self.cut_off, Status.TOO_FEW),
            (misfit, Status.POOR_FIT),
            (no_mean, Status.INFINITE),
            (~(fit.shape > 0), Status.LIGHT),
        )
        return Tail(
            sign=sign,
            threshold=self.threshold,
            excesses=self.all_excesses,
            fit=fit,
            pvalue=np.full(size, np.nan),
            status=status,
            bounded=bounded,
            first_shape=fit.shape,
            grid=self.grid,
            misfit=misfit,
            share=sample.share_of_top(self.all_excesses.count, sign),
        )


class _FirstPass(NamedTuple):
    """The statistics of the first pass. Each of ``sums`` is a sum over groups."""

    sums: dict[str, float]
    largest: Floats  # of all groups' values

    def merge(self, other: "_FirstPass") -> "_FirstPass":
        sums = {name: total + other.sums[name] for name, total in self.sums.items()}
        return _FirstPass(sums, _largest(np.r_[self.largest, other.largest]))


def _largest(values: Floats) -> Floats:
    """Return as many of the largest values as the test for outliers reads, in descending order."""
    values = values[values == values]
    count = min(outliers.DEPTH + 1, len(values))
    largest: Floats = -np.sort(np.partition(-values, count - 1)[:count])
    return largest


def _summarise_values(
    sample: Sample, prior: ShrinkagePrior, options: Options
) -> tuple[Extremes, _FirstPass | None] | None:
    tails, sign = sides(sample, options), prior.sign
    if sign not in dict(tails):
        return None
    design_effect = dependence.of_clipped_values(sample, options, tails).for_fits
    extremes = Extremes.of(sample, options, sign, design_effect)
    nonzero, wanted = extremes.nonzero, extremes.wanted
    positive = sample.count_beyond(np.zeros(len(sample)), sign)
    rest = sample.n - positive
    means = sample.mean_without(*((0, rest) if sign > 0 else (rest, 0))).mean
    log_medians = np.where(positive > 0, np.log(sample.ranked(positive // 2, sign)), 0.0)
    terms: dict[str, Any] = {
        "groups": wanted,
        "design_effect": np.where(wanted, design_effect, 0.0),
        "log design_effect": np.where(wanted, np.log(design_effect), 0.0),
        "n": wanted * nonzero,
        "n log n": wanted * nonzero * np.log(np.maximum(nonzero, 1)),
        "positive": positive,
        "positive values": sign * positive * means,
        "medians": positive > 0,
        "log median": log_medians,
        "log median^2": log_medians**2,
    }
    largest = extremes.top.laid_out(outliers.DEPTH + 1)

    def summary_of(some: SomeGroups, _: ShrinkagePrior) -> _FirstPass | None:
        sums = {name: one[some].sum() for name, one in terms.items()}
        return _FirstPass(sums, _largest(largest[some][wanted[some]])) if sums["groups"] else None

    return extremes, prior.summarised(summary_of)


def _set_fraction(
    total: _FirstPass, prior: AnyShrinkagePrior, options: Options
) -> AnyShrinkagePrior:
    """The fraction is n^(-1/3), where log n is the average over values of their group's log n."""
    sums = total.sums
    centre, square = np.divide((sums["log median"], sums["log median^2"]), sums["medians"])
    reach = _MEDIAN_DEVIATIONS * np.sqrt(max(square - centre**2, 0.0)) + np.log(_MEDIAN_FACTOR)
    low, high = np.nan_to_num(np.exp([centre - reach, centre + reach])).tolist()
    largest = float(outliers.largest_inlier(total.largest[None, :], _MOST_OUTLIERS)[0])
    # A code such as 1e30 leaves only its rounding error in the sum, which must not be negative.
    surplus = np.maximum(total.largest - largest, 0.0).sum() * (1 - 1e-14)
    winsorized_mean = (sums["positive values"] - surplus) / max(sums["positive"], 1)
    return replace(
        prior,
        median_range=(low, high),
        fraction=np.exp(-sums["n log n"] / max(sums["n"], 1) / 3),
        largest_inlier=largest,
        mean_positive=min(winsorized_mean, max(largest, 0.0)),
        design_effect=sums["design_effect"] / sums["groups"],
        geometric_design_effect=np.exp(sums["log design_effect"] / sums["groups"]),
    )


def _summarise_shapes(
    extremes: Extremes, prior: ShrinkagePrior, options: Options
) -> tuple[GroupTails, Floats] | None:
    """The summary counts the groups, excesses and censored excesses. The log marginal follows."""
    tails = GroupTails.of(extremes, prior, options)
    if not tails.modelled.size:
        return None
    count, censored = tails.excesses.count, tails.excesses.cut_short(tails.to_cap).sum(axis=1)
    flat = tails.likelihood.flat(with_scales=False)

    def summary_of(some: SomeGroups, _: ShrinkagePrior) -> Floats:
        counts = len(count[some]), count[some].sum(), censored[some].sum()
        log_marginal = shape_prior.log_marginal(flat.take(some), ~tails.has_outlier[some])
        return np.concatenate([counts, log_marginal])

    return tails, prior.take(tails.modelled).summarised(summary_of)


def _set_shapes(total: Floats, prior: AnyShrinkagePrior, options: Options) -> AnyShrinkagePrior:
    groups, excesses, censored = map(int, total[:3])
    prior = replace(prior, n_groups=groups, n_excesses=excesses, censored=censored > 0)
    return replace(prior, shapes=ShapePrior.given(total[3:]))


FIRST_PASS = Stage(_summarise_values, _FirstPass.merge, _set_fraction)
SHAPES = Stage(_summarise_shapes, operator.add, _set_shapes)
