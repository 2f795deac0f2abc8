"""One candidate under Gaussian noise, by statsmodels' estimators."""

from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.tsa.arima.estimators.hannan_rissanen import hannan_rissanen
from statsmodels.tsa.arima.estimators.innovations import innovations_mle
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.innovations.arma_innovations import arma_innovations
from statsmodels.tsa.statespace.kalman_filter import SOLVE_CHOLESKY

from tailaccessor.numerics import cancellation
from tailaccessor.numerics.arrays import Floats
from tailaccessor.timeseries.arma import Arma

_START_RADIUS = 0.999  # the estimator needs a stationary and invertible start
_SETTLED = 0.02  # a gain of log-likelihood that no criterion would notice


class UnitFreeArima(ARIMA):  # type: ignore[misc]
    """The filter's shortcuts hold variances against fixed numbers, and so depend on the units.

    statsmodels builds the class anew for other data, so the cure must be part of it.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.ssm.tolerance = 0.0
        self.ssm.set_inversion_method(SOLVE_CHOLESKY)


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


def _scored(values: Floats, fit: Arma) -> Arma:
    """Return the fit with its best variance, and the exact log-likelihood there."""
    errors, variances = arma_innovations(values - values.mean(), fit.ar, fit.ma)
    variance = np.mean(errors**2 / variances)
    loglik = -len(values) / 2 * (np.log(2 * np.pi * variance) + 1) - np.log(variances).sum() / 2
    return replace(fit, level=float(values.mean()), scale=np.sqrt(variance), loglik=loglik)
