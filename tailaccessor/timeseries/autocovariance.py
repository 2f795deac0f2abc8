"""Autocovariance, autocorrelation and partial autocorrelation under heavy tails.

A missing value removes the pairs that hold it, and keeps its place.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from tailaccessor.core.arrays import Fields, Floats
from tailaccessor.core.options import MIN_VALUES, Options
from tailaccessor.core.sample import Sample
from tailaccessor.core.status import Status
from tailaccessor.engine.reducer import Reducer
from tailaccessor.engine.request import Request
from tailaccessor.engine.segments import Segments
from tailaccessor.estimators import dependence
from tailaccessor.estimators.quantities.cov import centred
from tailaccessor.estimators.quantities.mean import MeanModel

METHODS = ("sample", "pot", "rank")
_NULL_DRAWS = {"sample": 4000, "rank": 4000, "pot": 600}
_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True)
class Lagged:
    """The lagged products of one series, to be averaged by ``options.method``."""

    values: Floats
    nlags: int
    options: Options

    @cached_property
    def series(self) -> Floats:
        """The centred values, or the centred ranks as shares of n."""
        values, present = self.values.copy(), ~np.isnan(self.values)
        if self.options.method == "rank":
            values[present] = scipy.stats.rankdata(values[present]) / present.sum()
        modelled = self.options.method == "pot" and present.sum() >= MIN_VALUES
        centred_values: Floats = centred(Sample(values[None, :]), modelled)[0]
        return centred_values

    @cached_property
    def memory(self) -> int:
        """How many lags beyond its own a product's dependence reaches."""
        both = [(1, True), (-1, True)]
        return int(dependence.choose_lag(Sample(self.series[None, :]), self.options, both)[0])

    def products(self, lag: int, series: Floats | None = None) -> Floats:
        """x[t] x[t + lag], padded to the series' length."""
        series = self.series if series is None else series
        return np.append(series[: len(series) - lag] * series[lag:], np.full(lag, np.nan))

    def mean_of(self, products: Floats, **changes: object) -> Fields:
        """The fields of the default mean of each row of ``products``."""
        options = replace(self.options, **{"method": "penalized", "tail": "auto", **changes})  # type: ignore[arg-type]
        return Reducer(Request("mean", (options,))).estimate_all(Segments.whole(products))

    def plain(self, series: Floats, nlags: int) -> tuple[Floats, Floats]:
        """The mean product at each lag, and the number of pairs behind it."""
        rows = np.array([np.nan_to_num(series), ~np.isnan(series)])
        sums, pairs = dependence.lagged_products(rows, nlags)
        return np.where(pairs > 0.5, sums / np.rint(pairs), np.nan), np.rint(pairs)

    @cached_property
    def taper(self) -> Floats:
        """(n - lag)/n, which makes the usual estimate positive definite."""
        shrink = np.arange(self.nlags + 1) / len(self.values)
        return 1 - shrink * (self.options.method != "pot")

    def autocovariance(self) -> Fields:
        """The estimate and the status of each lag, with limits if ``ci`` is set."""
        method, interval = self.options.method, self.options.interval
        estimate, pairs = self.plain(self.series, self.nlags)
        fields: Fields = {
            "status": np.where(pairs > 0, Status.OK, Status.EMPTY),
            "n": pairs.astype(np.int64),
        }
        if method == "pot" or self.options.ci is not None:
            # The plain estimate has the modelled limits too; they contain its normal ones.
            how = (
                "penalized"
                if method == "pot" or (method, interval) == ("sample", "profile")
                else "sample"
            )
            rows = [
                self.mean_of(self.products(lag)[None, :], method=how, dependence=self.memory + lag)
                for lag in range(self.nlags + 1)
            ]
            fields = {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}
        if method != "pot":
            fields["estimate"] = estimate * self.taper
        if self.options.ci is not None:
            fields["lower"] = np.minimum(fields["lower"], fields["estimate"])
            fields["upper"] = np.maximum(fields["upper"], fields["estimate"])
        return fields

    def autocorrelation(self, partial: bool = False) -> Fields:
        """The ratio to lag 0, or the partial autocorrelation that follows from it."""
        bare = replace(self, options=replace(self.options, ci=None))
        fields = bare.autocovariance()
        variance = fields["estimate"][0]
        rho = fields["estimate"] / variance
        estimate = durbin_levinson(rho) if partial else rho
        if fields["status"][0] == Status.INFINITE:  # no variance, so no correlation
            fields["status"][:] = Status.INFINITE
        fields["status"][np.isnan(estimate) & ~np.isnan(rho)] = Status.AT_BOUND
        if variance == 0:  # a constant has no correlation
            fields["status"][:] = Status.LIGHT
        fields["estimate"] = estimate
        if self.options.ci is None:
            return fields

        below, above = self._null_quantiles(self.options.ci) / variance
        pairs = np.sqrt(fields["n"][0] / fields["n"]) * self.taper * (np.arange(len(rho)) > 0)
        fields |= {"band_lower": below * pairs, "band_upper": above * pairs}
        if self.options.interval == "profile":
            # Bartlett: correlation at the earlier lags adds to the noise at this one.
            earlier = np.r_[0.0, 0.0, np.cumsum(np.nan_to_num(rho[1:]) ** 2)][: len(rho)]
            widening = 1.0 if partial else np.sqrt(1 + 2 * earlier)
            lower, upper = (
                estimate - widening * fields[f"band_{end}"] for end in ("upper", "lower")
            )
        else:
            fields["se"] = self._delta_se(rho, variance)
            lower, upper = (estimate + way * self.options.z * fields["se"] for way in (-1, 1))
        return {**fields, "lower": lower, "upper": upper}

    def _null_quantiles(self, level: float) -> Floats:
        """Of the autocovariance of the shuffled series, scaled to n pairs.

        After a shuffle all lags are alike, so each shuffle gives many draws.
        """
        rng = np.random.default_rng(self.options.rng or 0)
        series = self.series[~np.isnan(self.series)]
        n, wanted = len(series), _NULL_DRAWS[self.options.method] * max(0.05 / (1 - level), 1.0)
        modelled = self.options.method == "pot"
        lags = max(min(n // 10, min(_VALUES_AT_ONCE // n, 200) if modelled else 2000), 1)
        draws = []
        for _ in range(min(int(np.ceil(wanted / lags)), 1000)):
            shuffled = rng.permutation(series)
            if modelled:
                products = np.array([self.products(lag, shuffled) for lag in range(1, lags + 1)])
                means = self.mean_of(products, ci=None)["estimate"]
            else:
                means = self.plain(shuffled, lags)[0][1:]
            draws.append(means * np.sqrt(1 - np.arange(1, lags + 1) / n))
        quantiles: Floats = np.quantile(np.concatenate(draws), [(1 - level) / 2, (1 + level) / 2])
        return quantiles

    def _delta_se(self, rho: Floats, variance: float) -> Floats:
        """Of M(h)/M(0), from the two influence series.

        The thesis prints the covariance term without its factor 2; "paper" does the same.
        """
        factor = 1 if self.options.interval == "paper" else 2
        base = self._influence(0)
        se = np.zeros(len(rho))
        for lag in range(1, len(rho)):
            own = self._influence(lag)
            first, second = np.vstack([own, base, own]), np.vstack([own, base, base])
            weights = np.array([1, rho[lag] ** 2, -factor * rho[lag]])
            # As for means, dependence may only widen the limits.
            sums = [
                dependence.long_run_sum(first, second, np.full(3, reach))
                for reach in (0, self.memory + lag)
            ]
            se[lag] = np.sqrt(max(weights @ total for total in sums)) / variance
        return se

    def _influence(self, lag: int) -> Floats:
        """Each product's share in the error of its mean."""
        products = Sample(self.products(lag)[None, :])
        modelled = self.options.method == "pot" and products.n[0] >= MIN_VALUES
        options = replace(self.options, method="penalized" if modelled else "sample", tail="auto")
        influence = MeanModel.fit(products, options).influence(np.array([0]), products.values)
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
