"""Every reduction and its methods. An entry here works on every host."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

from tailaccessor.core.arrays import Fields
from tailaccessor.core.options import INTERVALS, Options
from tailaccessor.core.sample import Sample
from tailaccessor.estimators import empirical
from tailaccessor.estimators.powerlaw import block_means, hill, moment_growth
from tailaccessor.estimators.powerlaw.two_powers import CENSORED_ML
from tailaccessor.estimators.quantities import cov as covariance
from tailaccessor.estimators.quantities import describe as summary
from tailaccessor.estimators.quantities import extremal_index as clusters
from tailaccessor.estimators.quantities import fit as tail_fit
from tailaccessor.estimators.quantities import mean, moment_test, quantile, tail_index
from tailaccessor.estimators.quantities import shortfall as tail_risk
from tailaccessor.estimators.quantities import slope as regression
from tailaccessor.estimators.quantities.mean_power_law import power_mean

Estimator: TypeAlias = Callable[[Sample, Options], Fields]

STANDARD_FIELDS = ("estimate", "lower", "upper", "xi", "threshold", "n", "n_tail", "status")
_LEVELS = ("estimate", "lower", "upper", "se", "threshold")

# Every method honours these; the rest only where its entry says so.
COMMON_OPTIONS = {"method", "ci", "interval", "skipna", "numeric_only", "keep_attrs", "progress"}
COMMON_OPTIONS |= {"q", "x", "period"}
_PLACING = ("threshold", "k", "tail_fraction", "tail")
_SERIAL = (*_PLACING, "dependence")
_GPD = (*_SERIAL, "xi")
_GPD_MEAN = (*_GPD, "cap", "rng")
_NOVAK = (*_SERIAL, "block", "thin")
_WITH_PAPER = ("profile", "wald", "paper")


@dataclass(frozen=True)
class Method:
    """An estimator, with the options and intervals that it honours."""

    estimator: Estimator
    honours: tuple[str, ...]
    intervals: tuple[str, ...] = ("profile", "wald")
    gives_se: bool = False  # with every interval, not only with the symmetric ones
    reads_order: bool = False  # even without `dependence`


@dataclass(frozen=True)
class Reduction:
    """A quantity and the methods that estimate it, the default first."""

    methods: dict[str, Method]
    fields: tuple[str, ...] = STANDARD_FIELDS
    in_data_units: tuple[str, ...] = _LEVELS
    two_tailed: bool = False
    always_fields: bool = False
    limit_fields: tuple[str, ...] = ()  # those that only `ci` brings
    when_too_few: Estimator | None = None


_QUANTILE = Reduction(
    {
        "gpd": Method(quantile.gpd_quantile, _GPD),
        "weissman": Method(partial(quantile.power_quantile, hill.RATIO), _NOVAK, _WITH_PAPER),
        "bias_reduced": Method(partial(quantile.power_quantile, CENSORED_ML), (*_SERIAL, "form")),
        "corrected_hill": Method(partial(quantile.power_quantile, hill.CORRECTED_HILL), _SERIAL),
    },
    when_too_few=empirical.sample_quantile,
)
_GROWTH_ACROSS_BLOCKS = Method(
    moment_growth.centred, ("block", "order"), ("profile", "paper"), gives_se=True, reads_order=True
)
_GROWTH_IN_ONE_BLOCK = Method(
    moment_growth.centred, ("block", "order"), ("profile",), reads_order=True
)

REDUCTIONS = {
    "mean": Reduction(
        {
            "penalized": Method(mean.mean, _GPD_MEAN, INTERVALS),
            "pot": Method(mean.mean, _GPD_MEAN, INTERVALS),
            "peng": Method(partial(power_mean, hill.HILL), _SERIAL, _WITH_PAPER),
            "bias_reduced": Method(
                partial(power_mean, CENSORED_ML), (*_SERIAL, "form"), _WITH_PAPER
            ),
            "corrected_hill": Method(partial(power_mean, hill.CORRECTED_HILL), _SERIAL),
            "sample": Method(mean.mean, ("dependence", "cap", "rng"), INTERVALS),
        },
        two_tailed=True,
        when_too_few=mean.sample_mean,
    ),
    "fit": Reduction(
        {"gpd": Method(tail_fit.fit, (*_GPD, "cap"))},
        fields=("xi", "scale", "xi_se", "scale_se", "loglik", "gof_pvalue", *STANDARD_FIELDS[4:]),
        in_data_units=("scale", "scale_se", "scale_lower", "scale_upper", "threshold"),
        always_fields=True,
        limit_fields=("xi_lower", "xi_upper", "scale_lower", "scale_upper"),
    ),
    "describe": Reduction(
        {"penalized": Method(summary.describe, (*_SERIAL, "cap"))},
        fields=(
            "n",
            "sample_mean",
            "estimate",
            "lower",
            "upper",
            "tail_index",
            "top_share",
            "status",
        ),
        in_data_units=("sample_mean", "estimate", "lower", "upper"),
        two_tailed=True,
        always_fields=True,
        when_too_few=summary.describe_plainly,
    ),
    "tail_index": Reduction(
        {
            "corrected_hill": Method(partial(tail_index.power_index, hill.CORRECTED_HILL), _SERIAL),
            "hill": Method(partial(tail_index.power_index, hill.HILL), _SERIAL),
            "ratio": Method(partial(tail_index.power_index, hill.RATIO), _NOVAK, _WITH_PAPER),
            "pickands": Method(tail_index.pickands, _SERIAL),
            "moment": Method(partial(tail_index.power_index, hill.MOMENT), _SERIAL),
            "gomes_martins": Method(partial(tail_index.power_index, hill.GOMES_MARTINS), _SERIAL),
            "gpd": Method(tail_index.gpd_index, (*_GPD, "cap")),
            "cml": Method(partial(tail_index.power_index, CENSORED_ML), (*_SERIAL, "form")),
            "block_means": Method(
                block_means.block_means_index,
                ("tail", "block", "max_index", "delta"),
                _WITH_PAPER,
                gives_se=True,
                reads_order=True,
            ),
            "ms": Method(moment_growth.basic, (), ("profile",)),
            "bas": Method(moment_growth.basic, ("order",), ("profile",)),
            "cen": _GROWTH_IN_ONE_BLOCK,
            "scen": _GROWTH_ACROSS_BLOCKS,
            "rcen": _GROWTH_IN_ONE_BLOCK,
            "srcen": _GROWTH_ACROSS_BLOCKS,
        },
        in_data_units=("threshold",),
    ),
    "tail_constant": Reduction(
        {
            "ratio": Method(partial(tail_index.tail_constant, hill.RATIO), _NOVAK),
            "hill": Method(partial(tail_index.tail_constant, hill.HILL), _SERIAL),
        },
        in_data_units=("threshold",),
    ),
    "quantile": _QUANTILE,
    "return_level": _QUANTILE,
    "expected_shortfall": Reduction({"gpd": Method(tail_risk.expected_shortfall, _GPD)}),
    "exceedance_probability": Reduction(
        {"gpd": Method(tail_risk.exceedance_probability, _GPD)},
        in_data_units=("threshold",),
        when_too_few=empirical.sample_share,
    ),
    "extremal_index": Reduction(
        {
            "intervals": Method(clusters.intervals, _PLACING, ("profile",), reads_order=True),
            "runs": Method(clusters.runs, (*_PLACING, "run"), ("profile",), reads_order=True),
        },
        in_data_units=("threshold",),
    ),
    "moment_test": Reduction(
        {
            "hill": Method(moment_test.hill_test, (*_SERIAL, "order")),
            "block_means": Method(
                block_means.block_means_test, ("tail", "order", "block", "delta"), reads_order=True
            ),
        },
        fields=("statistic", "pvalue", *STANDARD_FIELDS[3:]),
        in_data_units=("threshold",),
        always_fields=True,
    ),
    "cov": Reduction(
        {
            "pot": Method(covariance.covariance, ("threshold", "k", "tail_fraction", "dependence")),
            "sample": Method(covariance.covariance, ("dependence",)),
        },
        two_tailed=True,
        when_too_few=covariance.sample_covariance,
    ),
    "slope": Reduction(
        {
            "penalized": Method(regression.slope, (*_SERIAL, "rng", "power"), INTERVALS),
            "pot": Method(regression.slope, (*_SERIAL, "rng", "power"), INTERVALS),
            "least_squares": Method(regression.slope, ("power",), gives_se=True),
        },
        fields=(*STANDARD_FIELDS, "trend_pvalue"),
        two_tailed=True,
        when_too_few=regression.ratio_of_sums,
    ),
    "total": Reduction(
        {
            "penalized": Method(regression.total, (*_SERIAL, "power")),
            "pot": Method(regression.total, (*_SERIAL, "power")),
            "least_squares": Method(regression.total, ("power",), gives_se=True),
            "expansion": Method(regression.total, (), gives_se=True),
        },
        fields=(*STANDARD_FIELDS, "slope", "trend_pvalue"),
        two_tailed=True,
        when_too_few=regression.total_by_ratio,
    ),
}
