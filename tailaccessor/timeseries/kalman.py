"""One-step predictions of an ARIMA process with gaps, by statsmodels' Kalman filter.

The filter skips a missing value, and the next predictions get a larger variance. That variance is
in units of the noise's, so the predictions do not depend on the noise's scale.
"""

import math
from typing import Any

import numpy as np
from statsmodels.tsa.statespace import kalman_filter
from statsmodels.tsa.statespace.sarimax import SARIMAX

from tailaccessor.numerics.arrays import Floats
from tailaccessor.timeseries.arma import Arma

_PREDICTIONS_ONLY = kalman_filter.MEMORY_CONSERVE & ~kalman_filter.MEMORY_NO_FORECAST


def polynomial_trend(steps: int, diff: int) -> Floats:
    """Return the trend whose ``diff``-th differences are 1."""
    return np.arange(steps, dtype=np.float64) ** diff / math.factorial(diff)


class KalmanFilter:
    """The filter of ``values``, whose ``diff``-th differences have an ARMA order."""

    def __init__(self, values: Floats, order: tuple[int, int], diff: int) -> None:
        self.values = values
        # The prior of the first value is wide but not flat, so it must not lie far from 0.
        self._origin = values[0] if diff else 0.0
        trend = polynomial_trend(len(values), diff)
        self._model: Any = SARIMAX(values - self._origin, trend, (order[0], diff, order[1]))
        self._model.ssm.tolerance = 0.0  # its shortcut would make numerical derivatives jump

    def predictions(self, fit: Arma, in_gaps: bool = False) -> tuple[Floats, Floats]:
        """Return each value's prediction from the earlier ones, and its variance.

        Steps without a value get them only with ``in_gaps``, which takes longer.
        """
        self._model.update(np.r_[fit.level, fit.ar, fit.ma, 1.0])
        found = self._model.ssm.filter(conserve_memory=0 if in_gaps else _PREDICTIONS_ONLY)
        return self._origin + found.forecasts[0], found.forecasts_error_cov[0, 0].copy()


def one_step_errors(fit: Arma, values: Floats, diff: int) -> Floats:
    """Return each value less its prediction. The first ``diff`` values have none."""
    missing = np.isnan(values)
    if not missing.any():
        return np.append(np.full(diff, np.nan), fit.residuals(np.diff(values, diff)))
    errors: Floats = values - KalmanFilter(values, fit.order, diff).predictions(fit)[0]
    errors[np.flatnonzero(~missing)[:diff]] = np.nan
    return errors
