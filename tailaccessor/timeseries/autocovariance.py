"""Autocovariance, autocorrelation and partial autocorrelation under heavy tails.

The autocovariance at lag h is the mean of the products (x_t - m) (x_(t+h) - m). Johansson (2003,
paper B) takes that mean with both tails modelled. A missing value removes the pairs that hold it,
and keeps its place. See docs/methods/time_series.md.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy

from tailaccessor.catalog import DEFAULT, WALD, Interval
from tailaccessor.core.options import MIN_VALUES, Options
from tailaccessor.core.results import ABSENT, Limits, Result
from tailaccessor.core.status import Status
from tailaccessor.engine import steps
from tailaccessor.engine.requests.request import Request
from tailaccessor.engine.segments import Segments
from tailaccessor.estimators import dependence
from tailaccessor.estimators.gpd.mean_excess import TailModel, penalized
from tailaccessor.estimators.quantities.cov import centred
from tailaccessor.estimators.quantities.means.mean import MeanModel
from tailaccessor.numerics import cancellation
from tailaccessor.numerics.arrays import Fields, Floats, Ints
from tailaccessor.samples.sample import Sample

# At most so many products, or 32 MB, are held at once.
_VALUES_AT_ONCE = 2**22


class LagMethod(NamedTuple):
    """How lagged products are averaged."""

    means: Mapping[Interval, str]  # the method of the mean that gives a covariance each interval
    modelled: bool = False  # whether that mean is also the estimate
    ranked: bool = False
    centred: bool = True
    null_draws: int = 4000  # 100 then lie beyond each edge of a 95% band


METHODS = {
    # The plain estimate has the modelled limits too; they contain its normal ones.
    "sample": LagMethod({DEFAULT: "penalized", WALD: "sample"}),
    "pot": LagMethod({DEFAULT: "penalized", WALD: "penalized"}, modelled=True, null_draws=600),
    "rank": LagMethod({DEFAULT: "sample", WALD: "sample"}, ranked=True),
    "paper": LagMethod(
        {DEFAULT: "penalized", WALD: "penalized"}, modelled=True, centred=False, null_draws=600
    ),
}


@dataclass(frozen=True, kw_only=True)
class LagResult(Result):
    """An entry for each lag. ``n`` counts the pairs."""

    n: Ints = ABSENT
    band_lower: Floats = ABSENT
    band_upper: Floats = ABSENT


# The limits of correlations, given those with their bands, and the variance of the series.
CorrelationLimits: TypeAlias = Callable[["Lagged", LagResult, float], Limits]


@dataclass(frozen=True)
class Lagged:
    """The lagged products of one series, to be averaged by ``method``."""

    values: Floats
    nlags: int
    method: LagMethod
    options: Options

    @cached_property
    def series(self) -> Floats:
        """The values or their ranks as shares of n, centred if the method is."""
        if not self.method.centred:
            return self.values
        values, present = self.values.copy(), ~np.isnan(self.values)
        if self.method.ranked:
            values[present] = scipy.stats.rankdata(values[present]) / present.sum()
        sample = Sample(values[None, :])
        centred_values: Floats = centred(sample, self._tail_model(sample))[0]
        return centred_values

    @cached_property
    def level(self) -> float:
        """The mean that is left in ``series``."""
        if self.method.centred:
            return 0.0
        sample = Sample(self.series[None, :])
        return float(self._model_of(sample).estimate()[0])

    def _model_of(self, sample: Sample) -> MeanModel:
        return MeanModel.fit(self._tail_model(sample), sample, replace(self.options, tail="auto"))

    def _tail_model(self, sample: Sample) -> TailModel | None:
        return penalized if self.method.modelled and sample.n[0] >= MIN_VALUES else None

    @cached_property
    def memory(self) -> int:
        """How many lags beyond its own a product's dependence reaches."""
        both = [(1, True), (-1, True)]
        return int(dependence.choose_lag(Sample(self.series[None, :]), self.options, both)[0])

    def products(self, lag: int, series: Floats | None = None) -> Floats:
        """x[t] x[t + lag], padded to the series' length."""
        series = self.series if series is None else series
        return np.append(series[: len(series) - lag] * series[lag:], np.full(lag, np.nan))

    def mean_of(self, products: Floats, interval: Interval, options: Options) -> Fields:
        """Return the fields of the two-tailed mean of each row of ``products``."""
        variants = (replace(options, tail="auto"),)
        request = Request("mean", self.method.means[interval], interval, variants)
        return steps.estimate([request], Segments.whole(products), [None])[0].fields

    def plain(self, series: Floats, nlags: int) -> tuple[Floats, Floats]:
        """Return the mean product at each lag, and the number of pairs behind it."""
        rows = np.array([np.nan_to_num(series), ~np.isnan(series)])
        sums, pairs = dependence.lagged_products(rows, nlags)
        return np.where(pairs > 0.5, sums / np.rint(pairs), np.nan), np.rint(pairs)

    @cached_property
    def taper(self) -> Floats:
        """(n - lag)/n, which makes the usual estimate positive definite."""
        shrink = np.arange(self.nlags + 1) / len(self.values)
        return 1 - shrink * (not self.method.modelled)

    def autocovariance(self, interval: Interval = DEFAULT) -> LagResult:
        """Return the mean product, less the square of any mean that is left in the series."""
        if self.method.centred:
            return self.mean_products(interval)
        result = replace(self, options=replace(self.options, ci=None)).mean_products()
        result = replace(result, estimate=result.estimate - self.level**2)
        if self.options.ci is None:
            return result
        # The errors of the two terms largely cancel, which only the delta method can follow.
        of_square = 2 * self.level * self._influence(self.series)
        se = np.zeros(self.nlags + 1)
        for lag in range(self.nlags + 1):
            cancellation.check()
            influence = self._influence(self.products(lag)) - of_square
            twice, reaches = influence[[0, 0]], np.array([0, self.memory + lag])
            se[lag] = np.sqrt(dependence.long_run_sum(twice, twice, reaches).max())
        se[result.status == Status.INFINITE] = np.inf
        return result.with_limits(Limits.symmetric(result.estimate, se, self.options.z))

    def mean_products(self, interval: Interval = DEFAULT) -> LagResult:
        """Return the estimate and the status of each lag, with limits if ``ci`` is set."""
        estimate, pairs = self.plain(self.series, self.nlags)
        status = np.where(pairs > 0, Status.OK, Status.EMPTY)
        result = LagResult(status=status, n=pairs.astype(np.int64))
        if self.method.modelled or self.options.ci is not None:
            rows = [
                self.mean_of(
                    self.products(lag)[None, :],
                    interval,
                    replace(self.options, dependence=self.memory + lag),
                )
                for lag in range(self.nlags + 1)
            ]
            result = LagResult(
                **{name: np.concatenate([row[name] for row in rows]) for name in rows[0]}
            )
        if not self.method.modelled:
            result = replace(result, estimate=estimate * self.taper)
        if self.options.ci is None:
            return result
        lower = np.minimum(result.lower, result.estimate)
        upper = np.maximum(result.upper, result.estimate)
        return replace(result, lower=lower, upper=upper)

    def autocorrelation(self, limits: CorrelationLimits, partial: bool = False) -> LagResult:
        """Return the ratio to lag 0, or the partial autocorrelation that follows from it."""
        result = replace(self, options=replace(self.options, ci=None)).mean_products()
        variance = result.estimate[0]
        rho = result.estimate / variance
        estimate = durbin_levinson(rho) if partial else rho
        if result.status[0] == Status.INFINITE:  # no variance, so no correlation
            result.status[:] = Status.INFINITE
        result.status[np.isnan(estimate) & ~np.isnan(rho)] = Status.AT_BOUND
        if variance == 0:  # a constant has no correlation
            result.status[:] = Status.LIGHT
        result = replace(result, estimate=estimate)
        if self.options.ci is None:
            return result

        below, above = self._null_quantiles(self.options.ci) / variance
        pairs = np.sqrt(result.n[0] / result.n) * self.taper * (np.arange(len(rho)) > 0)
        independent = np.where(np.arange(len(rho)) > 0, self.level**2 / variance, 0.0)
        result = replace(
            result, band_lower=independent + below * pairs, band_upper=independent + above * pairs
        )
        return result.with_limits(limits(self, result, variance))

    def band_limits(self, result: LagResult, variance: float) -> Limits:
        """Return the band of independent values, turned round the estimate."""
        return Limits(result.estimate - result.band_upper, result.estimate - result.band_lower)

    def bartlett_limits(self, result: LagResult, variance: float) -> Limits:
        """Widen the band by Bartlett's factor, sqrt(1 + 2 sum of the earlier rho^2)."""
        if not self.method.centred:  # the formula is for correlations
            return self.delta_limits(result, variance)
        rho = result.estimate
        earlier = np.r_[0.0, 0.0, np.cumsum(np.nan_to_num(rho[1:]) ** 2)][: len(rho)]
        widening = np.sqrt(1 + 2 * earlier)
        return Limits(rho - widening * result.band_upper, rho - widening * result.band_lower)

    def _null_quantiles(self, level: float) -> Floats:
        """Return quantiles of the autocovariance of the shuffled series, scaled to n pairs.

        After a shuffle all lags are alike, so each shuffle gives many draws.
        """
        rng = np.random.default_rng(self.options.rng or 0)
        series = self.series[~np.isnan(self.series)]
        n, wanted = len(series), self.method.null_draws * max(0.05 / (1 - level), 1.0)
        modelled = self.method.modelled
        lags = max(min(n // 10, min(_VALUES_AT_ONCE // n, 200) if modelled else 2000), 1)
        draws = []
        for _ in range(min(int(np.ceil(wanted / lags)), 1000)):
            cancellation.check()
            shuffled = rng.permutation(series)
            if modelled:
                products = np.array([self.products(lag, shuffled) for lag in range(1, lags + 1)])
                means = self.mean_of(products, DEFAULT, replace(self.options, ci=None))["estimate"]
            else:
                means = self.plain(shuffled, lags)[0][1:]
            draws.append((means - self.level**2) * np.sqrt(1 - np.arange(1, lags + 1) / n))
        return np.quantile(np.concatenate(draws), [(1 - level) / 2, (1 + level) / 2])

    def delta_limits(self, result: LagResult, variance: float, factor: int = 2) -> Limits:
        """Return the delta method's limits for M(h)/M(0). The variance of that ratio is

        (Var M(h) + rho^2 Var M(0) - factor rho Cov)/M(0)^2. The thesis prints a factor of 1.
        """
        rho = result.estimate
        base = self._influence(self.products(0))
        se = np.zeros(len(rho))
        for lag in range(1, len(rho)):
            cancellation.check()
            own = self._influence(self.products(lag))
            first, second = np.vstack([own, base, own]), np.vstack([own, base, base])
            weights = np.array([1, rho[lag] ** 2, -factor * rho[lag]])
            # As for means, dependence may only widen the limits.
            sums = [
                dependence.long_run_sum(first, second, np.full(3, reach))
                for reach in (0, self.memory + lag)
            ]
            se[lag] = np.sqrt(max(weights @ total for total in sums)) / variance
        return Limits.symmetric(rho, se, self.options.z)

    def _influence(self, terms: Floats) -> Floats:
        """Return each term's share in the error of their mean, as one row."""
        products = Sample(terms[None, :])
        influence = self._model_of(products).influence(np.array([0]), products.values)
        share: Floats = dependence.centre(influence) / products.n[0]
        return share


def durbin_levinson(rho: Floats) -> Floats:
    """Partial autocorrelations; NaN from where ``rho`` stops being positive definite."""
    partial = np.full(len(rho), np.nan)
    partial[0] = rho[0]
    coefficients, variance = np.zeros(0), 1.0
    for lag in range(1, len(rho)):
        last = (rho[lag] - coefficients @ rho[lag - 1 : 0 : -1]) / variance
        if not abs(last) < 1:
            break
        coefficients = np.r_[coefficients - last * coefficients[::-1], last]
        partial[lag], variance = last, variance * (1 - last**2)
    return partial
