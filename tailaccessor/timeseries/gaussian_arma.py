"""One candidate under Gaussian noise, by statsmodels' estimators."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.arima.estimators.hannan_rissanen import hannan_rissanen
from statsmodels.tsa.arima.estimators.innovations import innovations_mle
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.innovations.arma_innovations import arma_innovations
from statsmodels.tsa.statespace.kalman_filter import SOLVE_CHOLESKY
from statsmodels.tsa.statespace.sarimax import SARIMAX

from tailaccessor.numerics import cancellation
from tailaccessor.numerics.arrays import Floats
from tailaccessor.timeseries.arma import Arma
from tailaccessor.timeseries.decomposition import Decomposition
from tailaccessor.timeseries.kalman import one_step_errors, polynomial_trend

_START_RADIUS = 0.999  # the estimator needs a stationary and invertible start
_SETTLED = 0.02  # a gain of log-likelihood that no criterion would notice
_WIDE = 1e4  # times the values' mean square, which is as good as a flat prior


class UnitFreeArima(ARIMA):  # type: ignore[misc]
    """The filter's shortcuts hold variances against fixed numbers, and so depend on the units.

    statsmodels builds the class anew for other data, so the cure must be part of it.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.ssm.tolerance = 0.0
        self.ssm.set_inversion_method(SOLVE_CHOLESKY)
        if self.k_diff:  # the prior of the first value must be wide beside the values
            self.initialize_default(_WIDE * np.nanmean(self.endog**2))


@np.errstate(under="ignore")  # the weights of the distant past fade to 0
def gaussian_results(fit: Arma, parts: Decomposition) -> Any:
    """Return statsmodels' ARIMA results at these coefficients, about the differences' mean."""
    fit, diff = replace(fit, level=float(np.nanmean(parts.differences))), parts.diff
    variance = np.nanmean(one_step_errors(fit, parts.adjusted, diff) ** 2)
    series = parts.on_steps(np.r_[parts.adjusted, np.full(parts.missing_at_end, np.nan)])
    if not isinstance(series.index, pd.DatetimeIndex | pd.PeriodIndex | pd.RangeIndex):
        series = series.reset_index(drop=True)
    trend = [0] * diff + [1] if diff else "c"
    model = UnitFreeArima(series, order=(fit.order[0], diff, fit.order[1]), trend=trend)
    return model.smooth(np.r_[fit.level / math.factorial(diff), fit.ar, fit.ma, variance])


def first_estimate(values: Floats, p: int, q: int) -> Arma:
    """Hannan and Rissanen's, made stationary and invertible."""
    if p + q == 0:
        return Arma(np.zeros(0), np.zeros(0))
    long_order = min(max(int(np.log(len(values)) ** 2), 2 * max(p, q)), len(values) // 4)
    found = hannan_rissanen(values, p, q, initial_ar_order=long_order, unbiased=False)[0]
    estimate = Arma(np.array(found.ar_params, float), np.array(found.ma_params, float))
    return estimate.within(0.98)


def fit_gaussian(values: Floats, p: int, q: int, starts: list[Arma]) -> Arma:
    """Exact maximum likelihood about the sample mean, from the best of the starts."""
    if p + q == 0:
        return _scored(values, starts[0])
    starts = [start.padded(p, q).within(_START_RADIUS) for start in starts]
    start = max((_scored(values, one) for one in starts), key=lambda fit: fit.loglik)
    # With noise of variance 1, all parameters are of like size and the log-likelihood near -1.4 n.
    found = innovations_mle(
        values / start.scale,
        (p, 0, q),
        start_params=np.r_[start.ar, start.ma, 1.0],
        minimize_kwargs={
            "method": "L-BFGS-B",
            "callback": lambda _: cancellation.check(),
            "options": {"ftol": _SETTLED / (1.4 * len(values))},
        },
    )[0]
    fit = _scored(values, Arma(np.array(found.ar_params, float), np.array(found.ma_params, float)))
    return fit if fit.loglik > start.loglik else start


def fit_gaussian_with_gaps(values: Floats, diff: int, starts: list[Arma]) -> Arma:
    """Exact maximum likelihood by the Kalman filter, from the best of the starts of one order."""
    (p, q), level = starts[0].order, float(np.nanmean(np.diff(values, diff)))
    values = values - level * polynomial_trend(len(values), diff) - (values[0] if diff else 0.0)
    model = SARIMAX(values, order=(p, diff, q), concentrate_scale=True)
    inside = (start.padded(p, q).within(_START_RADIUS) for start in starts)
    params = max((np.r_[start.ar, start.ma] for start in inside), key=model.loglike)
    if p + q:
        found = model.fit(
            params,
            return_params=True,
            disp=False,
            warn_convergence=False,
            callback=lambda _: cancellation.check(),
            # The same tolerance as in ``fit_gaussian``, in this optimiser's units.
            factr=_SETTLED / (1.4 * len(values)) / np.finfo(float).eps,
        )
        params = max(params, found, key=model.loglike)
    return Arma(params[:p], params[p:], level, loglik=float(model.loglike(params)))


def _scored(values: Floats, fit: Arma) -> Arma:
    """Return the fit with its best variance, and the exact log-likelihood there."""
    errors, variances = arma_innovations(values - values.mean(), fit.ar, fit.ma)
    variance = np.mean(errors**2 / variances)
    loglik = -len(values) / 2 * (np.log(2 * np.pi * variance) + 1) - np.log(variances).sum() / 2
    return replace(fit, level=float(values.mean()), scale=np.sqrt(variance), loglik=loglik)
