"""The power-law tail that all Hill-type estimators share: its threshold, fit and status.

    P(X > x | X > u) = (x / u)^(-1/shape),   for a threshold u > 0.

For an exact power law, Hill's estimate from k exceedances is the shape times a Gamma(k) variable
over k, which gives the skewed limits. See docs/methods/power_laws.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from tailaccessor.core.options import MIN_EXCESSES, Options
from tailaccessor.core.results import Result
from tailaccessor.core.rules import Path, path_depth
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence, thresholds
from tailaccessor.estimators.gpd.model import fit_tail
from tailaccessor.estimators.gpd.piles import popular_copies
from tailaccessor.estimators.powerlaw import adequacy
from tailaccessor.estimators.powerlaw.log_excesses import LogExcesses
from tailaccessor.estimators.powerlaw.second_order import MIN_COUNT, SecondOrder, second_order
from tailaccessor.numerics.arrays import Bools, Floats, Ints, at_column
from tailaccessor.samples.sample import Sample, default_count
from tailaccessor.samples.top import Top

_BLOCKS_PER_LAG = 8  # a block misses about lag/length of the dependence
_FEWEST_BLOCKS = 10  # for the variance of their sums to mean anything


@dataclass(frozen=True)
class PowerLaw:
    """A fitted shape, and k times its variance on independent data."""

    shape: Floats
    unit_variance: Floats

    def log_growth(self, log_period: Floats) -> Floats:
        """log(quantile/threshold), for a quantile passed by one in exp(log_period) exceedances."""
        return self.shape * log_period

    def relative_mean(self, shape: Floats) -> Floats:
        """E[X/threshold | X > threshold], if the shape were ``shape``."""
        return np.where(shape < 1, 1 / (1 - shape), np.inf)

    def mean_pivot(self) -> tuple[Floats, Floats]:
        """Return the shape that the tail's mean is taken at, and k times its variance."""
        return self.shape, self.unit_variance


@dataclass(frozen=True)
class HillType:
    """An estimator of a power law, and the k that ``threshold="auto"`` gives it."""

    law: Callable[[LogExcesses, Options], PowerLaw]
    automatic_count: Callable[[SecondOrder], Ints]
    block_variance: bool = False  # Novak's variance under dependence
    observed_variance: bool = False  # a mean's variance reads the spread of the log-excesses
    corrects_bias: bool = False  # so it may reach below where the law is a pure power


@dataclass(frozen=True)
class PowerTail:
    """A power law fitted above each group's threshold."""

    excesses: LogExcesses
    law: PowerLaw
    status: Ints
    method: HillType
    departure: Floats  # a normal score, above 0 if a GPD finds a heavier tail

    @property
    def usable(self) -> Bools:
        """Whether a law could be fitted in each group."""
        return ~self.excesses.flat & np.isin(
            self.status, (Status.OK, Status.POOR_FIT, Status.LIGHT)
        )

    @property
    def modelled(self) -> Bools:
        """Whether the law takes the place of the data in each group."""
        return np.isin(self.status, (Status.OK, Status.POOR_FIT))

    def describe(self) -> Result:
        """Return the fields that every result shares."""
        xi, data = np.where(self.usable, self.law.shape, np.nan), self.excesses
        return Result(xi=xi, threshold=data.threshold, n_tail=data.count, status=self.status)

    def design_effect(
        self,
        options: Options,
        lag: Ints,
        by_shape: Floats | float,
        by_share: Floats | float = 0.0,
        centred: bool = True,
    ) -> Floats:
        """Return the design effect of by_shape * shape + by_share * log(k/n)."""
        data = self.excesses
        if options.thin is not None:
            return np.ones(len(lag))
        on_shape = np.full(len(lag), by_shape) * (options.xi is None)
        on_share = np.full(len(lag), by_share)

        def influence(groups: Ints) -> Floats:
            logs = np.log(
                np.maximum(data.sample.values[groups] / data.threshold[groups, None], 1.0)
            )
            effect = (
                on_shape[groups, None] * (logs - data.hill[groups, None]) + on_share[groups, None]
            )
            return np.where(logs > 0, effect, 0 * logs)

        if not self.method.block_variance:
            return dependence.design_effect(data.sample, lag, influence, options.ci)
        length = options.block or np.minimum(
            _BLOCKS_PER_LAG * lag, data.sample.lengths // _FEWEST_BLOCKS
        )
        length = np.full(len(lag), length)
        ratio, groups = np.ones(len(lag)), np.flatnonzero(length > 0)
        if groups.size:
            series = influence(groups)
            # Novak leaves the indicator uncentred, which is harmless only in short blocks.
            series = dependence.centre(series) if centred else np.nan_to_num(series)
            squares = (block_sums(series, length[groups]) ** 2).sum(axis=1)
            ratio[groups] = (
                squares / (data.count * ((on_shape * data.hill) ** 2 + on_share**2))[groups]
            )
        return ratio


def block_sums(series: Floats, length: Ints) -> Floats:
    """Add up each group over consecutive blocks of its own ``length``. The last may be short."""
    block = np.arange(series.shape[1]) // length[:, None]
    width = int(block[:, -1].max()) + 1
    block += width * np.arange(len(series))[:, None]
    sums = np.bincount(block.reshape(-1), series.reshape(-1), width * len(series))
    return sums.reshape(-1, width).astype(np.float64)


def gamma_limits(shape: Floats, variance: Floats, level: float) -> tuple[Floats, Floats]:
    """Limits for a shape distributed like a mean of exponentials, as Hill's is exactly."""
    size = shape**2 / variance
    low, high = (
        shape * size / scipy.special.gammaincinv(size, (1 + side * level) / 2) for side in (1, -1)
    )
    # For a still larger variance the gamma's upper point falls again, and bounds nothing.
    low = np.where(size < 1 - level, 0.0, low)
    return np.where(variance == 0, shape, low), np.where(variance == 0, shape, high)


def fit_power_tail(sample: Sample, options: Options, method: HillType) -> PowerTail:
    """Place the threshold and fit ``method`` above it."""

    top = partial(LogExcesses.of_largest, sample, options)
    if options.rule.placed:
        excesses = LogExcesses(sample, options, *thresholds.first_threshold(sample, options))
    else:
        k = _count_by_rule(sample, options, method)
        excesses = top(k)
        # Where the error of rounding passes that of sampling, more values would only add bias.
        usual = sample.rank_leaving(default_count(sample.n))
        wasted = (excesses.rounding_design_effect > 2) & (k > usual)
        if wasted.any():
            excesses = top(k := np.where(wasted, usual, k))
    law = method.law(excesses, options)
    if options.rule.averages:
        steps = np.geomspace(0.5, 2, 5)
        seen = k - (excesses.count - excesses.plain.seen)
        counts = [np.maximum(np.rint(seen * step), MIN_EXCESSES).astype(np.int64) for step in steps]
        counts = [sample.rank_leaving(count) for count in counts]
        average = np.mean([method.law(top(count), options).shape for count in counts], axis=0)
        law = replace(law, shape=np.where(np.isfinite(average), average, law.shape))
    of_rounding = (excesses.rounding_design_effect - 1) * law.shape**2 * (options.xi is None)
    law = replace(law, unit_variance=law.unit_variance + of_rounding)

    checked = excesses
    if method.corrects_bias:
        pure = sample.rank_leaving(second_order(sample).optimal_count())
        checked = (
            top(np.minimum(excesses.count, pure)) if (excesses.count > pure).any() else excesses
        )
    departure = adequacy.departure(checked, options)
    rejected = adequacy.rejects_power_law(departure) | (excesses.hill < adequacy.LEAST_SHAPE)
    if not options.rule.placed:
        variance = law.unit_variance / excesses.size
        rejected |= adequacy.is_heavier_below(checked, law.shape, variance, options)
    status = np.where(rejected, Status.POOR_FIT, Status.OK)
    if options.xi is not None:
        status[adequacy.contradicts(excesses, law.shape, options)] = Status.POOR_FIT
    status[excesses.bounded | (law.shape <= 0)] = Status.LIGHT
    status[~excesses.flat & ~np.isfinite(law.shape)] = Status.TOO_FEW
    status[~excesses.flat & ~(excesses.threshold > 0)] = Status.NOT_POSITIVE
    status[excesses.flat & excesses.top.is_cut_off()] = Status.TOO_FEW
    if options.rule.placed:
        status[excesses.count < MIN_EXCESSES] = Status.TOO_FEW
    return PowerTail(excesses, law, status, method, departure)


def _among_uneven(sample: Sample, k: Ints) -> Ints:
    """Return the rank for a tail of k values, but no deeper in the distribution than k/n."""
    within = sample.count_beyond(sample.upper_quantile(k / sample.n))
    return sample.rank_leaving(np.maximum(np.minimum(k, within), MIN_COUNT))


def _count_by_rule(sample: Sample, options: Options, method: HillType) -> Ints:
    if options.rule.usual:
        # A popular largest value must not be most of the tail.
        k = np.maximum(method.automatic_count(second_order(sample)), 2 * popular_copies(sample))
        return _among_uneven(sample, k) if sample.is_uneven else k
    if options.rule.along_path is None:
        return fit_tail(sample, options).count
    top = sample.top(int(path_depth(sample).max()))
    seen = sample.count_beyond(np.zeros(len(sample))) - (sample.n - sample.uncensored)
    # Reiss and Thomas read the index, and the stable range is that of the shape.
    path = _hill_path(top, as_index=not options.rule.averages)
    return top.rank_leaving(options.rule.along_path(path, seen))


def _hill_path(top: Top, as_index: bool) -> Path:
    """Return Hill's estimate as a function of k, from running sums."""
    logs, amounts = np.log(top.values), top.amounts()
    exact = amounts if top.censored is None else amounts * ~top.censored
    running = [np.cumsum(terms, axis=1) for terms in (amounts * logs, amounts, exact)]

    def path(k: Ints) -> tuple[Floats, Floats]:
        rank = top.rank_leaving(k)
        entry = top.entry_of(rank - 1)
        # Some copies of that entry may lie past the rank. They are ties of the threshold.
        past = 1.0 * (at_column(np.broadcast_to(top.ends, logs.shape), entry) - rank)
        past *= 1 if top.weights is None else at_column(top.weights, entry)
        total, size, seen = (at_column(sums, entry) for sums in running)
        shape = (total - size * np.log(top.at(rank))) / (seen - past)
        return 1 / shape if as_index else shape, shape / np.sqrt(k)

    return path
