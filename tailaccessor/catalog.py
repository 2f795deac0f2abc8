"""Every reduction, its methods and their intervals. An entry here works on every backend.

Entries bind the estimators' parameters and declare what they can do, so that no other code has
to ask for a name.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, TypeAlias, TypeVar

from tailaccessor.core.options import MIN_VALUES, Options
from tailaccessor.core.results import Result
from tailaccessor.estimators import bootstrap, distribution_free, empirical
from tailaccessor.estimators.experiments import arms, sample_size
from tailaccessor.estimators.gev.model import MIN_MAXIMA
from tailaccessor.estimators.gpd import intervals, mean_excess
from tailaccessor.estimators.powerlaw import block_means, hill, index, moment_growth
from tailaccessor.estimators.powerlaw.model import HillType
from tailaccessor.estimators.powerlaw.two_powers import CENSORED_ML
from tailaccessor.estimators.quantities import (
    cov,
    distribution,
    exceedance_probability,
    extremal_index,
    fit,
    layer,
    line,
    maxima,
    moment_test,
    quantile,
    quantile_stats,
    return_period,
    shortfall,
    slope,
    tail_constant,
    tail_index,
    total,
    trend,
)
from tailaccessor.estimators.quantities.means import (
    borrowed,
    describe,
    group_stats,
    mean,
    mean_limits,
    power_law,
)
from tailaccessor.estimators.runs import Carry
from tailaccessor.estimators.shrinkage import quantiles
from tailaccessor.estimators.shrinkage.stages import BlockPrior, PriorModel
from tailaccessor.estimators.smoothing import benchmarking
from tailaccessor.estimators.smoothing.group_stats import GroupStats, QuantileStats
from tailaccessor.estimators.smoothing.intervals import Benchmark
from tailaccessor.numerics.arrays import Bools, Floats
from tailaccessor.samples.sample import Sample

Estimator: TypeAlias = Callable[[Sample, Options], Result]
EstimatorWithPrior: TypeAlias = Callable[[BlockPrior, Sample, Options], Result]
Wrapper: TypeAlias = Callable[[Estimator, Sample, Options], Result]
T = TypeVar("T")

STANDARD_FIELDS = ("estimate", "lower", "upper", "xi", "threshold", "n", "n_tail", "status")
INTERCEPT_FIELDS = ("intercept", "intercept_lower", "intercept_upper")
_LEVELS = ("estimate", "lower", "upper", "empirical", "se", "threshold", *INTERCEPT_FIELDS)

# Every method supports these; the rest only where its entry says so.
COMMON_OPTIONS = {"ci", "skipna", "numeric_only", "keep_attrs", "progress", "q", "x"}
COMMON_OPTIONS |= {"period", "record", "attachment", "limit", "covariate", "empirical"}
_SAMPLING = ("counts", "weights", "cluster")
WEIGHTS_AND_FLAGS = (*_SAMPLING, "censored")
AUXILIARY = (*WEIGHTS_AND_FLAGS, "covariate", "on")  # options that give an auxiliary column
_ENDS = ("cap", "floor")
_PLACING = ("threshold", "k", "tail_fraction", "tail")
_SERIAL = (*_PLACING, "dependence")
_GPD = (*_SERIAL, "xi")
_GPD_WEIGHTED = (*_GPD, *_ENDS, *WEIGHTS_AND_FLAGS)
_GPD_MEAN = (*_GPD_WEIGHTED, "rng")
_SMOOTHING = ("smooth", "season")
_OF_ALERTS: tuple[str, ...] = ("tail", "dependence", *_ENDS, *_SAMPLING, "borrow")
_OF_ALERTS += ("alpha", "warmup", "alternative", "season", "min_change", "volume")
_NOVAK = (*_SERIAL, "block", "thin")


@dataclass(frozen=True)
class Interval:
    """A kind of interval. Each method says which estimator gives it."""

    name: str
    gives_se: bool = False
    needs_every_value: bool = False  # summaries of the parts of a sample will not do
    excludes: tuple[tuple[str, str], ...] = ()  # options that it does not support, and why
    reads_ranks: bool = False  # as for a method
    with_borrowing: bool = False  # borrowed tails have one interval, which goes by these names


_FREE_SHAPE = (("xi", "its width comes from the error of a shape that is fitted to each group"),)
_EQUAL = (
    ("weights", "it takes all values to have been equally likely to be recorded"),
    ("cluster", "it takes each value to have been drawn by itself, and not with its cluster"),
)
_EXACT = (
    ("censored", "it takes all values as exact, and would miss the part that was cut off"),
    ("buckets", "it takes all values as exact"),
)
_ENDLESS = tuple((end, "its formula is that of a tail with no end") for end in _ENDS)

# Users call the default "profile", which it is for the GPD. Other methods have one of their own.
DEFAULT = Interval("profile", reads_ranks=True, with_borrowing=True)
POSTERIOR = Interval("posterior", excludes=_FREE_SHAPE, reads_ranks=True, with_borrowing=True)
WALD = Interval("wald", gives_se=True, reads_ranks=True)
PAPER = Interval("paper", gives_se=True, excludes=_FREE_SHAPE + _EQUAL + _EXACT + _ENDLESS)
BOOTSTRAP = Interval("bootstrap", needs_every_value=True, excludes=_EQUAL + _EXACT)
SUBSAMPLE = Interval("subsample", needs_every_value=True, excludes=_EQUAL + _EXACT)
REFIT = Interval("refit", needs_every_value=True, excludes=_FREE_SHAPE + _EQUAL + _EXACT)
INTERVALS = {
    one.name: one for one in (DEFAULT, POSTERIOR, WALD, PAPER, BOOTSTRAP, SUBSAMPLE, REFIT)
}


class Borrowing(NamedTuple):
    """What ``borrow=True`` runs in place of a method's own estimators."""

    estimator: EstimatorWithPrior
    prior_model: PriorModel

    def within(self, wrapper: Wrapper) -> "Borrowing":
        """Return the same borrowing for a quantity that ``wrapper`` makes from this one."""
        return Borrowing(
            lambda priors, *given: wrapper(partial(self.estimator, priors), *given),
            self.prior_model,
        )


class Smoothing(NamedTuple):
    """The two estimators of ``GroupStats`` that ``smooth=True`` runs, and then smooths."""

    borrowing: Borrowing
    when_too_few: Estimator
    benchmark: Benchmark

    def within(self, wrapper: Wrapper) -> "Smoothing":
        """Return the same for a quantity that ``wrapper`` makes from this one."""
        short = partial(wrapper, self.when_too_few)
        return self._replace(borrowing=self.borrowing.within(wrapper), when_too_few=short)


class DistributionFree(NamedTuple):
    """What the data say of a quantity without a model. The final check holds estimates to it."""

    limits: Estimator  # the sample's own figure, with limits at ``ci``
    range: Estimator  # the least and the most that the quantity can be, as its limits
    # Which estimates could lie outside the limits. It only saves time.
    quick_test: Callable[[Sample, Options, Floats], Bools] | None = None
    slope: int = 0  # the sign of its change as q, x or the period grows, in the upper tail

    def within(self, wrapper: Wrapper) -> "DistributionFree":
        """Return the limits and the range of a quantity that ``wrapper`` makes from this one."""
        return DistributionFree(partial(wrapper, self.limits), partial(wrapper, self.range))


class Sharing(NamedTuple):
    """How moving windows with the same tail share one fit."""

    carry: Carry
    reads: tuple[str, ...] = ()  # further fields of a run's first window
    estimator: Estimator | None = None  # that gives them, if not the method's own


@dataclass(frozen=True)
class Method:
    """An estimator for each interval that the method offers, and the options that it supports."""

    estimators: Mapping[Interval, Estimator]  # empty if the method always borrows
    supports: tuple[str, ...]
    borrowing: Borrowing | None = None
    sharing: Sharing | None = None
    smoothing: Smoothing | None = None
    with_intercept: Mapping[Interval, Estimator] = field(default_factory=dict)
    gives_se: bool = False  # with every interval, not only with the symmetric ones
    reads_order: bool = False  # even without `dependence`
    reads_ranks: bool = False  # and counts and sums alone, so that windows need not be laid out
    reads_buckets: bool = False  # the values may be the buckets of a histogram
    needs_power_law: bool = False  # so a poor fit makes the estimate itself wrong
    from_parts: Mapping[Interval, mean.Mean] | None = None  # if summaries of a sample's parts do
    largest_k: float = 1.0  # of a stability table, as a share of the usual one
    longest_block: Callable[[int], int] | None = None  # of a stability table of n values
    fewest: int = MIN_VALUES
    of_maxima: bool = False  # it takes the values to be block maxima
    with_trend: "Method | None" = None  # what ``at`` runs in its place
    with_q: "Method | None" = None  # what ``q`` runs in place of a method that judges means
    stats: type[GroupStats] = GroupStats  # what smoothing or alerts read of each group
    adapt: "Callable[[Reduction], Reduction] | None" = None  # where it differs from the others

    def takes(self, option: str) -> bool:
        """Counts need not be listed: their copies can be laid out, unless the order matters."""
        return option in self.supports or (option == "counts" and not self.reads_order)


@dataclass(frozen=True)
class Reduction:
    """A quantity and the methods that estimate it, the default first."""

    methods: dict[str, Method]
    fields: tuple[str, ...] = STANDARD_FIELDS
    in_data_units: tuple[str, ...] = _LEVELS
    slopes: tuple[str, ...] = ()  # of those, the ones that are for each unit of the covariate
    two_tailed: bool = False
    is_total: bool = False  # a mean times the units that the values stand for
    follows_q: bool = False  # without `tail`, it models the one that q lies in
    beyond_q: bool = False  # it is about the values beyond q, so q should lie in its tail
    looks_past_cap: bool = False  # it is about the values as they would be without the cap
    reads_gaps: bool = False  # between the exceedances
    reads_covariate: bool = False  # ``on``, or else the times
    in_years: bool = False  # if the values have times
    skips_other_columns: bool = False  # than those of numbers, as pandas' describe does
    always_fields: bool = False
    fixed_fields: bool = False  # options add no `se` or `dependence`
    limit_fields: tuple[str, ...] = ()  # those that only `ci` brings
    # The quantity without a model. It shows how much the buckets of a histogram leave open.
    empirical: Estimator | None = None
    distribution_free: DistributionFree | None = None
    is_pointwise: bool = False  # it reads the distribution at one point, as a quantile does
    when_too_few: Estimator | None = None
    when_too_few_with_intercept: Estimator | None = None


def _each(
    estimator: Callable[[T, Sample, Options], Result], parts: Mapping[Interval, T]
) -> dict[Interval, Estimator]:
    """``estimator`` with its first parameter bound to each interval's own part."""
    return {interval: partial(estimator, part) for interval, part in parts.items()}


def _alike(estimator: Estimator, *others: Interval) -> dict[Interval, Estimator]:
    """Offer one estimator under each name that its single interval goes by."""
    return dict.fromkeys((DEFAULT, *others), estimator)


def _only(parts: Mapping[Interval, T], *kept: Interval) -> dict[Interval, T]:
    return {interval: parts[interval] for interval in kept}


_TAIL_INTERVALS = {DEFAULT: intervals.PROFILE, WALD: intervals.WALD}
_MEAN_LIMITS: dict[Interval, mean.MeanLimits] = {
    DEFAULT: mean_limits.profile,
    POSTERIOR: mean_limits.posterior,
    WALD: mean_limits.wald,
    PAPER: mean_limits.paper,
    BOOTSTRAP: partial(mean_limits.resampled, bootstrap.bootstrap_limits),
    SUBSAMPLE: partial(mean_limits.resampled, bootstrap.subsample_limits),
}


def _modelled(model: mean_excess.TailModel) -> dict[Interval, mean.Mean]:
    limits = _MEAN_LIMITS | {REFIT: partial(mean_limits.refitted, model)}
    return {interval: mean.Mean(model, one) for interval, one in limits.items()}


_PENALIZED, _POT = _modelled(mean_excess.penalized), _modelled(mean_excess.maximum_likelihood)
_SAMPLE = {
    key: mean.Mean(None, one)
    for key, one in (_MEAN_LIMITS | {DEFAULT: mean_limits.wald}).items()
    if key != POSTERIOR
}


def _gpd_level(
    estimator: Callable[[intervals.TailInterval, Sample, Options], Result],
    reads_ranks: bool = False,
) -> Method:
    return Method(
        _each(estimator, _TAIL_INTERVALS | {POSTERIOR: intervals.POSTERIOR}),
        (*_GPD_WEIGHTED, "borrow"),
        Borrowing(partial(quantiles.with_borrowed_tail, estimator), quantiles.PRIOR_MODEL),
        reads_ranks=reads_ranks,
        reads_buckets=True,
    )


def _power_mean(law: HillType, supports: tuple[str, ...], *more: Interval) -> Method:
    limits = {
        DEFAULT: power_law.skewed_limits,
        WALD: power_law.wald_limits,
        PAPER: power_law.paper_limits,
    }
    estimator = partial(power_law.power_mean, law)
    return Method(
        _each(estimator, _only(limits, DEFAULT, WALD, *more)), supports, needs_power_law=True
    )


def _power_quantile(law: HillType, supports: tuple[str, ...], *more: Interval) -> Method:
    errors = {
        DEFAULT: quantile.skewed_errors,
        WALD: quantile.wald_errors,
        PAPER: quantile.novak_errors,
    }
    estimator = partial(quantile.power_quantile, law)
    return Method(
        _each(estimator, _only(errors, DEFAULT, WALD, *more)), supports, needs_power_law=True
    )


def _power_index(
    law: HillType,
    skewed: index.IndexLimits,
    supports: tuple[str, ...] = _SERIAL,
    paper: bool = False,
) -> Method:
    estimators = _each(partial(tail_index.power_index, law), {DEFAULT: skewed, WALD: index.wald})
    if paper:
        estimators[PAPER] = partial(tail_index.berry_esseen_index, law)
    return Method(estimators, supports, needs_power_law=True)


def _tail_constant(law: HillType, supports: tuple[str, ...]) -> Method:
    limits = {DEFAULT: tail_constant.lognormal_limits, WALD: tail_constant.wald_limits}
    return Method(
        _each(partial(tail_constant.tail_constant, law), limits), supports, needs_power_law=True
    )


def _growth(over_blocks: bool, over_parts: bool) -> Method:
    """Build a method of moment growth. Only an average over blocks can give limits."""
    estimator = partial(moment_growth.centred, over_blocks=over_blocks, over_parts=over_parts)
    return Method(
        _alike(estimator, PAPER) if over_blocks else _alike(estimator),
        ("block", "order"),
        gives_se=over_blocks,
        reads_order=True,
        longest_block=lambda n: int((n / 2) ** 0.5),  # which leaves two blocks of b^2
    )


def _total(means: Mapping[Interval, mean.Mean]) -> Method:
    estimators = {
        DEFAULT: partial(total.total, partial(slope.slope, means[DEFAULT]), heavy_noise=True),
        WALD: partial(total.total, partial(slope.slope, means[WALD])),
    }
    lines = {
        DEFAULT: partial(line.total, means[POSTERIOR], heavy_noise=True),
        WALD: partial(line.total, means[WALD]),
    }
    return Method(estimators, (*_SERIAL, "power", "intercept"), with_intercept=lines)


def _slope(means: Mapping[Interval, mean.Mean]) -> Method:
    supports = (*_SERIAL, "rng", "power", "intercept")
    # A line's two tails would nearly always leave an infinite limit, and its noise has a mean.
    lines = _each(line.slope, {**means, DEFAULT: means[POSTERIOR]})
    return Method(_each(slope.slope, means), supports, with_intercept=lines)


def _least_squares(through_origin: Estimator, with_line: Callable[..., Result]) -> Method:
    lines = _alike(partial(with_line, _SAMPLE[WALD]), WALD)
    supports = ("power", "intercept")
    return Method(_alike(through_origin, WALD), supports, with_intercept=lines, gives_se=True)


def _within(wrapper: Wrapper, method: Method) -> Method:
    """Build the method of a quantity that ``wrapper`` makes from the given method's."""
    borrowing = method.borrowing and method.borrowing.within(wrapper)
    smoothing = method.smoothing and method.smoothing.within(wrapper)
    method = replace(
        method, borrowing=borrowing, smoothing=smoothing, from_parts=None, sharing=None
    )
    return replace(method, estimators=_each(wrapper, method.estimators))


def _gev(
    estimators: Mapping[Interval, Estimator],
    adapt: Callable[[Reduction], Reduction] | None = None,
    *more: str,
) -> Method:
    """Build a GEV method. It models all values, so it has no tail and no fallback."""

    def adapted(reduction: Reduction) -> Reduction:
        reduction = replace(reduction, follows_q=False, when_too_few=None)
        return reduction if adapt is None else adapt(reduction)

    supports = ("tail", "dependence", "xi", *more)
    return Method(estimators, supports, fewest=MIN_MAXIMA, of_maxima=True, adapt=adapted)


def _at_a_point(reduction: Reduction) -> Reduction:
    return replace(reduction, reads_covariate=True, when_too_few=None, distribution_free=None)


def _with_location(reduction: Reduction) -> Reduction:
    parameters = "loc", "scale", "xi"
    return replace(
        reduction,
        fields=(
            *parameters,
            *(f"{name}_se" for name in parameters),
            "loglik",
            "gof_pvalue",
            "n",
            "status",
        ),
        in_data_units=(*reduction.in_data_units, "loc", "loc_se", "loc_lower", "loc_upper"),
        limit_fields=("loc_lower", "loc_upper", *reduction.limit_fields),
    )


def _hill_index(law: HillType) -> Method:
    """Build a Hill-type index, which takes the values at a cap as censored."""
    method = _power_index(law, index.gamma, (*_SERIAL, *_ENDS, *WEIGHTS_AND_FLAGS))
    return replace(method, adapt=lambda reduction: replace(reduction, looks_past_cap=True))


_BORROWED_MEAN = Borrowing(borrowed.borrowed_mean, borrowed.PRIOR_MODEL)
_SMOOTHED_MEAN = Smoothing(
    Borrowing(borrowed.stats_for_smoothing, borrowed.PRIOR_MODEL),
    group_stats.of_short_mean,
    benchmarking.to_the_sum,
)
_OBSERVED = Method(
    _alike(distribution.observed),
    ("tail", *_ENDS, *WEIGHTS_AND_FLAGS),
    fewest=1,
    reads_buckets=True,
)
_OBSERVATIONS = Reduction(
    {"gpd": _OBSERVED, "gev": replace(_OBSERVED, of_maxima=True)},
    fields=("observed", "n", "status"),
    looks_past_cap=True,
    always_fields=True,
    fixed_fields=True,
)
_FREE_MEAN = DistributionFree(
    distribution_free.mean, distribution_free.range_of_mean, distribution_free.may_refute_mean
)
_FREE_SHARE = DistributionFree(
    distribution_free.share,
    distribution_free.range_of_share,
    distribution_free.may_refute_share,
    slope=-1,
)
_IS_SYMMETRIC = {DEFAULT: False, WALD: True}
_GEV_LEVELS = _each(maxima.quantile, _IS_SYMMETRIC)
_PROBABILITY = Reduction(
    {
        "gpd": _gpd_level(exceedance_probability.exceedance_probability),
        "gev": _gev(_alike(maxima.exceedance_probability)),
    },
    in_data_units=("threshold",),
    looks_past_cap=True,
    empirical=empirical.sample_share,
    is_pointwise=True,
    distribution_free=_FREE_SHARE,
    when_too_few=empirical.sample_share,
)
_MEAN = Reduction(
    {
        "penalized": Method(
            _PENALIZED,
            (*_GPD_MEAN, "borrow", *_SMOOTHING),
            _BORROWED_MEAN,
            Sharing(mean.carried),
            _SMOOTHED_MEAN,
            from_parts=_PENALIZED,
            reads_ranks=True,
            reads_buckets=True,
        ),
        "pot": Method(
            _POT,
            _GPD_MEAN,
            sharing=Sharing(mean.carried),
            from_parts=_POT,
            reads_ranks=True,
            reads_buckets=True,
        ),
        "peng": _power_mean(hill.HILL, _SERIAL, PAPER),
        "bias_reduced": _power_mean(CENSORED_ML, (*_SERIAL, "form"), PAPER),
        "corrected_hill": _power_mean(hill.CORRECTED_HILL, _SERIAL),
        "sample": Method(
            _SAMPLE, ("dependence", *_ENDS, *_SAMPLING, "rng"), from_parts=_SAMPLE, reads_ranks=True
        ),
    },
    two_tailed=True,
    empirical=mean.sample_mean,
    distribution_free=_FREE_MEAN,
    when_too_few=mean.sample_mean,
)
_QUANTILE = Reduction(
    {
        "gpd": replace(
            _gpd_level(quantile.gpd_quantile, reads_ranks=True),
            sharing=Sharing(quantile.carried, ("xi", "scale", "threshold"), quantile.first_of_run),
            with_trend=Method(
                _alike(trend.tail_quantile_at), (*_SERIAL, "at", "on"), adapt=_at_a_point
            ),
        ),
        "gev": replace(_gev(_GEV_LEVELS), with_trend=_gev(_GEV_LEVELS, _at_a_point, "at", "on")),
        "weissman": _power_quantile(hill.RATIO, (*_NOVAK, "xi"), PAPER),
        "bias_reduced": _power_quantile(CENSORED_ML, (*_SERIAL, "form")),
        "corrected_hill": _power_quantile(hill.CORRECTED_HILL, _SERIAL),
    },
    looks_past_cap=True,
    empirical=empirical.sample_quantile,
    distribution_free=DistributionFree(
        distribution_free.quantile,
        distribution_free.range_of_level,
        distribution_free.may_refute_quantile,
        slope=1,
    ),
    is_pointwise=True,
    when_too_few=empirical.sample_quantile,
)
_GPD_QUANTILE = _QUANTILE.methods["gpd"]
_SMOOTHED_QUANTILE = Smoothing(
    Borrowing(quantile_stats.for_smoothing, quantiles.PRIOR_MODEL),
    quantile_stats.of_short_group,
    benchmarking.to_the_share,
)


def _judging_a_quantile(method: Method, when_too_few: Estimator) -> Method:
    """Complete the method that turns a reduction which judges means into one for a quantile."""
    adapt: Callable[[Reduction], Reduction] = partial(
        replace,
        two_tailed=False,
        follows_q=True,
        looks_past_cap=True,
        is_pointwise=True,
        empirical=_QUANTILE.empirical,
        distribution_free=_QUANTILE.distribution_free,
        when_too_few=when_too_few,
    )
    return replace(method, reads_buckets=True, stats=QuantileStats, adapt=adapt)


REDUCTIONS = {
    "mean": _MEAN,
    "sum": replace(
        _MEAN,
        methods={
            name: _within(mean.total_of, _MEAN.methods[name])
            for name in ("penalized", "pot", "sample")
        },
        is_total=True,
        empirical=partial(mean.total_of, mean.sample_mean),
        distribution_free=_FREE_MEAN.within(mean.total_of)._replace(
            quick_test=distribution_free.may_refute_total
        ),
        when_too_few=partial(mean.total_of, mean.sample_mean),
    ),
    # compare() is built on "mean" or "quantile". With borrow=True it needs more of each arm.
    "compare": Reduction(
        {
            "penalized": Method(
                _alike(arms.summarise, POSTERIOR),
                (*_SERIAL, *_ENDS, *_SAMPLING, "borrow"),
                with_q=_judging_a_quantile(
                    Method(
                        _each(
                            quantile_stats.for_comparing,
                            {DEFAULT: intervals.PROFILE, POSTERIOR: intervals.POSTERIOR},
                        ),
                        (*_SERIAL, *_ENDS, *WEIGHTS_AND_FLAGS, "borrow"),
                    ),
                    empirical.sample_quantile,
                ),
            )
        },
        fields=("estimate", "arm_summary", "n", "status"),
        two_tailed=True,
        always_fields=True,
        fixed_fields=True,
        empirical=mean.sample_mean,
        when_too_few=mean.sample_mean,
    ),
    "alerts": Reduction(
        {
            "penalized": Method(
                {},
                _OF_ALERTS,
                Borrowing(borrowed.stats_for_alerts, borrowed.PRIOR_MODEL),
                reads_buckets=True,
                with_q=_judging_a_quantile(
                    Method(
                        {},
                        _OF_ALERTS,
                        Borrowing(quantile_stats.for_alerts, quantiles.WARM_UP_MODEL),
                    ),
                    quantile_stats.of_short_bin,
                ),
            )
        },
        fields=("estimate", "expected", "lower", "upper", "pvalue", "alert", "n", "status"),
        in_data_units=("estimate", "expected", "lower", "upper", "empirical"),
        two_tailed=True,
        always_fields=True,
        fixed_fields=True,
        empirical=mean.sample_mean,
        distribution_free=_FREE_MEAN,
        when_too_few=group_stats.of_short_bin,
    ),
    "sample_size": Reduction(
        {
            "penalized": Method(
                _alike(sample_size.sample_size),
                ("tail", "dependence", "cap", "cluster", "lift", "ratio", "power", "alpha"),
                reads_order=True,
            )
        },
        in_data_units=(),
        two_tailed=True,
    ),
    "fit": Reduction(
        {
            "gpd": Method(
                _each(fit.fit, _TAIL_INTERVALS), _GPD_WEIGHTED, reads_ranks=True, reads_buckets=True
            ),
            "gev": _gev(_each(maxima.fit, _IS_SYMMETRIC), _with_location),
        },
        fields=("xi", "scale", "xi_se", "scale_se", "loglik", "gof_pvalue", *STANDARD_FIELDS[4:]),
        in_data_units=("scale", "scale_se", "scale_lower", "scale_upper", "threshold"),
        always_fields=True,
        limit_fields=("xi_lower", "xi_upper", "scale_lower", "scale_upper"),
    ),
    "describe": Reduction(
        {
            "penalized": Method(
                _each(describe.describe, _only(_PENALIZED, DEFAULT, POSTERIOR)),
                (*_SERIAL, *_ENDS, *WEIGHTS_AND_FLAGS, "borrow"),
                _BORROWED_MEAN.within(describe.describe),
                reads_buckets=True,
            )
        },
        fields=("n", "sample_mean", *STANDARD_FIELDS[:3], "tail_index", "top_share", "status"),
        in_data_units=("sample_mean", "estimate", "lower", "upper"),
        two_tailed=True,
        always_fields=True,
        fixed_fields=True,
        skips_other_columns=True,
        empirical=mean.sample_mean,
        distribution_free=_FREE_MEAN,
        when_too_few=describe.describe_plainly,
    ),
    "tail_index": Reduction(
        {
            "corrected_hill": _hill_index(hill.CORRECTED_HILL),
            "hill": _hill_index(hill.HILL),
            "ratio": _power_index(hill.RATIO, index.gamma, _NOVAK, paper=True),
            "pickands": Method(
                _each(tail_index.pickands, {DEFAULT: index.normal, WALD: index.wald}),
                _SERIAL,
                largest_k=0.5,  # it reads 4k values
            ),
            "moment": _power_index(hill.MOMENT, index.normal),
            "gomes_martins": _power_index(hill.GOMES_MARTINS, index.normal),
            "gpd": Method(
                _each(tail_index.gpd_index, _TAIL_INTERVALS), _GPD_WEIGHTED, reads_ranks=True
            ),
            "cml": _power_index(CENSORED_ML, index.gamma, (*_SERIAL, "form")),
            "block_means": Method(
                _alike(block_means.block_means_index, WALD, PAPER),
                ("tail", "block", "max_index", "delta"),
                gives_se=True,
                reads_order=True,
                longest_block=lambda n: n // 20,  # fewer blocks give no usable share
            ),
            "ms": Method(_alike(partial(moment_growth.basic, least_shape=0.0)), ()),
            "bas": Method(_alike(moment_growth.basic), ("order",)),
            "cen": _growth(over_blocks=False, over_parts=False),
            "scen": _growth(over_blocks=True, over_parts=False),
            "rcen": _growth(over_blocks=False, over_parts=True),
            "srcen": _growth(over_blocks=True, over_parts=True),
        },
        in_data_units=("threshold",),
    ),
    "tail_constant": Reduction(
        {
            "ratio": _tail_constant(hill.RATIO, (*_NOVAK, "xi")),
            "hill": _tail_constant(hill.HILL, _GPD),
        },
        in_data_units=("threshold",),
    ),
    "quantile": replace(
        _QUANTILE,
        methods=_QUANTILE.methods
        | {
            "gpd": replace(
                _GPD_QUANTILE,
                supports=(*_GPD_QUANTILE.supports, *_SMOOTHING),
                smoothing=_SMOOTHED_QUANTILE,
                stats=QuantileStats,
            )
        },
        follows_q=True,
    ),
    "return_level": _QUANTILE,
    "expected_shortfall": Reduction(
        {"gpd": _gpd_level(shortfall.expected_shortfall, reads_ranks=True)},
        beyond_q=True,
        looks_past_cap=True,
        empirical=empirical.sample_shortfall,
        distribution_free=DistributionFree(
            distribution_free.shortfall,
            distribution_free.range_of_level,
            distribution_free.may_refute_shortfall,
            slope=1,
        ),
    ),
    "exceedance_probability": _PROBABILITY,
    "return_period": replace(
        _PROBABILITY,
        methods={
            name: _within(return_period.return_period, method)
            for name, method in _PROBABILITY.methods.items()
        },
        in_years=True,
        distribution_free=_FREE_SHARE.within(return_period.return_period)._replace(slope=1),
        empirical=partial(return_period.return_period, empirical.sample_share),
        when_too_few=partial(return_period.return_period, empirical.sample_share),
    ),
    "trend": Reduction(
        {
            "gpd": Method(_alike(trend.tail_trend), (*_SERIAL, "on")),
            "gev": _gev(
                _alike(trend.maxima_trend),
                lambda one: replace(one, in_data_units=_LEVELS, slopes=_LEVELS[:3]),
                "on",
            ),
        },
        fields=(
            *STANDARD_FIELDS[:3],
            "pvalue",
            "rate",
            "rate_lower",
            "rate_upper",
            "rate_pvalue",
            "loglik",
            *STANDARD_FIELDS[3:],
        ),
        in_data_units=("threshold",),
        reads_covariate=True,
        always_fields=True,
    ),
    "layer": Reduction(
        {"gpd": _gpd_level(layer.layer)},
        looks_past_cap=True,
        empirical=empirical.sample_layer,
        distribution_free=DistributionFree(
            distribution_free.layer,
            distribution_free.range_of_layer,
            distribution_free.may_refute_layer,
        ),
        when_too_few=empirical.sample_layer,
    ),
    # distribution() and the plots read the fitted tail, and the values as the estimators see them.
    # The plot of return levels also needs their rate in time.
    "distribution": replace(
        _OBSERVATIONS,
        methods={"gpd": _gpd_level(distribution.piece)},
        fields=("piece", *STANDARD_FIELDS[3:]),
    ),
    "observations": _OBSERVATIONS,
    "observations_in_time": replace(_OBSERVATIONS, in_years=True),
    "extremal_index": Reduction(
        {
            "intervals": Method(_alike(extremal_index.intervals), _PLACING, reads_order=True),
            "runs": Method(_alike(extremal_index.runs), (*_PLACING, "run"), reads_order=True),
        },
        reads_gaps=True,
        in_data_units=("threshold",),
    ),
    "moment_test": Reduction(
        {
            "hill": Method(_alike(moment_test.hill_test), (*_SERIAL, "order")),
            "block_means": Method(
                _alike(block_means.block_means_test),
                ("tail", "order", "block", "delta"),
                reads_order=True,
            ),
        },
        fields=("statistic", "pvalue", *STANDARD_FIELDS[3:]),
        in_data_units=("threshold",),
        always_fields=True,
    ),
    "cov": Reduction(
        {
            "pot": Method(
                _each(cov.covariance, _only(_PENALIZED, DEFAULT, WALD)),
                ("threshold", "k", "tail_fraction", "dependence"),
            ),
            "sample": Method(
                _each(
                    cov.sample_covariance_with_limits,
                    {DEFAULT: _PENALIZED[DEFAULT], WALD: _SAMPLE[WALD]},
                ),
                ("dependence",),
            ),
        },
        two_tailed=True,
        when_too_few=cov.sample_covariance,
    ),
    "slope": Reduction(
        {
            "penalized": _slope(_PENALIZED),
            "pot": _slope(_POT),
            "least_squares": _least_squares(slope.least_squares, line.slope),
        },
        fields=(*STANDARD_FIELDS, "trend_pvalue"),
        two_tailed=True,
        when_too_few=slope.ratio_of_sums,
        when_too_few_with_intercept=line.plain_slope,
    ),
    "total": Reduction(
        {
            "penalized": _total(_PENALIZED),
            "pot": _total(_POT),
            "least_squares": _least_squares(partial(total.total, slope.least_squares), line.total),
            "expansion": Method(_alike(total.expansion, WALD), (), gives_se=True),
        },
        fields=(*STANDARD_FIELDS, "slope", "trend_pvalue"),
        two_tailed=True,
        when_too_few=total.total_by_ratio,
        when_too_few_with_intercept=line.plain_total,
    ),
}
