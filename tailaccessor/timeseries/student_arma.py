"""An ARMA model with Student-t noise, as a statsmodels likelihood model.

    loglik = sum over t of log t_df(e_t / scale) - log scale,

where e_t are the one-step errors, conditional on the first values. In a series with gaps they are
those of the Kalman filter, and the scale of each is multiplied by the root of its relative
variance. See docs/methods/time_series.md.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy
from statsmodels.base import model as base
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tsa.statespace.tools import (
    constrain_stationary_univariate,
    unconstrain_stationary_univariate,
)

from tailaccessor.numerics import cancellation
from tailaccessor.numerics.arrays import Floats
from tailaccessor.timeseries.arma import Arma
from tailaccessor.timeseries.decomposition import Decomposition
from tailaccessor.timeseries.gaussian_arma import first_estimate
from tailaccessor.timeseries.kalman import KalmanFilter
from tailaccessor.timeseries.student_results import Labelled, StudentArmaResults

# Pickles of the second release name this and StudentArmaResults in this module.
_Labelled = Labelled

_LOG_DF = np.log([0.2, 200.0])  # at 200 the noise is as good as Gaussian
_RADIUS = 0.9995  # the largest inverse root; at 1 the constant has no meaning
_LEAST_SCALE = 1e-3  # of the errors' 90% point: many equal ones would drive the scale to 0
_SETTLED = 0.05  # standard errors from the maximum
_MOST_STEPS = 60  # only candidates whose AR and MA parts cancel take more, and they gain little
_DERIVATIVE_STEP = 1e-7  # in a coefficient; about the root of the filter's rounding error


class StudentArma(base.GenericLikelihoodModel):  # type: ignore[misc]
    """The likelihood of all but the first ``skip`` values, given those.

    The parameters are those of statsmodels' ARIMA, with ``scale`` and ``df`` for ``sigma2``.
    """

    def __init__(self, parts: Decomposition, order: tuple[int, int], skip: int = 0) -> None:
        counted = parts.on_steps(parts.adjusted).dropna().iloc[parts.diff + skip :]
        super().__init__(counted)
        self.parts, self.order, self.skip = parts, order, skip
        # With gaps, these only give the search its start.
        self.values = parts.differences[~np.isnan(parts.differences)]
        lags = [
            f"{part}.L{lag + 1}"
            for part, most in zip(("ar", "ma"), order, strict=True)
            for lag in range(most)
        ]
        self.data.xnames = ["const", *lags, "scale", "df"]
        self.nobs, self.k_constant, self.k_extra = len(counted), 1, 2
        self.df_model, self.df_resid = len(lags), self.nobs - len(self.data.xnames)

    @staticmethod
    def of(parts: Decomposition, order: tuple[int, int], skip: int) -> "StudentArma":
        """Return the model that suits the series. Without gaps, a linear filter is far faster."""
        return (StudentArmaWithGaps if parts.has_gaps else StudentArma)(parts, order, skip)

    def errors(self, params: Floats) -> Floats:
        """Return the one-step errors that count, over the scale."""
        fit = Arma.from_params(params, self.order[0])
        return fit.residuals(self.values)[self.skip :] / fit.scale

    def loglikeobs(self, params: Floats) -> Floats:
        """Return the log-likelihood of each value that counts."""
        scale, df = params[-2:]
        constant = np.log(scale * np.sqrt(df)) + scipy.special.betaln(df / 2, 0.5)
        each: Floats = -constant - (df + 1) / 2 * np.log1p(self.errors(params) ** 2 / df)
        return each

    def score_obs(self, params: Floats) -> Floats:
        """Return the scores. For errors z, that of the location is z (df + 1)/(df + z^2)."""
        (scale, df), z = params[-2:], self.errors(params)
        weights = (df + 1) / (df + z**2)
        for_df = scipy.special.digamma((df + 1) / 2) - scipy.special.digamma(df / 2)
        for_df = (for_df + (weights * z**2 - 1) / df - np.log1p(z**2 / df)) / 2
        located = self._sensitivities(params) * (weights * z)
        return np.vstack([located, (weights * z**2 - 1) / scale, for_df]).T

    def score(self, params: Floats) -> Floats:
        """Return the gradient of the log-likelihood."""
        return self.score_obs(params).sum(axis=0)

    def information(self, params: Floats, reweighted: bool = False) -> Floats:
        """Fisher's, given the past of each value.

        ``reweighted`` plays down the values that fit badly, which makes better steps far from the
        maximum.
        """
        (scale, df), by = params[-2:], self._sensitivities(params)
        weights = (df + 1) / (df + self.errors(params) ** 2) if reweighted else 1.0
        trigamma = scipy.special.polygamma(1, [df / 2, (df + 1) / 2])
        mixed = -2 / (scale * (df + 1) * (df + 3))
        of_df = (trigamma[0] - trigamma[1]) / 4 - (df + 5) / (2 * df * (df + 1) * (df + 3))
        whole = np.zeros((len(params), len(params)))
        whole[:-2, :-2] = (df + 1) / (df + 3) * (by * weights) @ by.T
        whole[-2:, -2:] = self.nobs * np.array(
            [[2 * df / (df + 3) / scale**2, mixed], [mixed, of_df]]
        )
        return whole

    def hessian(self, params: Floats) -> Floats:
        """Return the expected Hessian, which unlike the observed one is never indefinite."""
        return -self.information(params)

    def _sensitivities(self, params: Floats) -> Floats:
        """Minus the derivatives of ``errors`` in the constant and in each coefficient."""
        fit, n = Arma.from_params(params, self.order[0]), len(self.values)
        ar, ma = fit.polynomials
        past = scipy.signal.lfilter(
            [1.0], ma, [self.values - fit.level, fit.residuals(self.values)]
        )
        rows = [scipy.signal.lfilter(ar, ma, np.ones(n))]
        for series, most in zip(past, self.order, strict=True):
            rows += [np.concatenate([np.zeros(lag), series[:-lag]]) for lag in range(1, most + 1)]
        return np.array(rows)[:, self.skip :] / fit.scale

    def start_from(self, other: Arma, df: float = 4.0) -> Arma:
        """Return a start with the coefficients of ``other``, and a level and scale to suit them."""
        other = replace(other, level=float(np.median(self.values)))
        errors = other.residuals(self.values)
        middle = float(np.median(errors))
        spread = float(np.median(np.abs(errors - middle)) or np.abs(errors - middle).mean())
        gain = (1 + other.ma.sum()) / (1 - other.ar.sum())
        return replace(other, level=float(other.level + middle * gain), scale=1.2 * spread, df=df)

    def maximum(self, start: Arma) -> Arma:
        """Return the nearest maximum of the likelihood, by statsmodels' trust-region search."""
        search = _Unconstrained(self, start)
        found = search.fit(
            search.start,
            method="minimize",
            min_method="trust-exact",
            gtol=_SETTLED / np.sqrt(self.nobs),
            maxiter=_MOST_STEPS,
            disp=False,
            skip_hessian=True,
            warn_convergence=False,
        )
        params = search.natural(found.params)
        return replace(Arma.from_params(params, self.order[0]), loglik=float(self.loglike(params)))

    def fit(self, start_params: Floats | None = None) -> Any:
        """Maximise the likelihood, and give statsmodels' results."""
        if start_params is None:
            first = first_estimate(self.values, *self.order)
            start_params = self.start_from(first).params
        start = Arma.from_params(np.asarray(start_params, float), self.order[0])
        return self.results_at(self.maximum(start).params)

    def predict(self, params: Floats, start: Any = None, end: Any = None) -> Any:
        """Return the predictions at these parameters, as the results' ``predict`` does."""
        return self.results_at(np.asarray(params, float)).predict(start, end)

    @np.errstate(under="ignore")
    def results_at(self, params: Floats) -> Any:
        """statsmodels' results at a maximum that is already known."""
        information = self.information(params)
        unit = np.outer(*[np.diag(information) ** -0.5] * 2)  # the parameters' sizes differ widely
        plain = base.LikelihoodModelResults(self, params, np.linalg.pinv(information * unit) * unit)
        return Labelled(StudentArmaResults(self, plain))


class StudentArmaWithGaps(StudentArma):
    """The same likelihood of the Kalman filter's errors, with numerical derivatives."""

    def __init__(self, parts: Decomposition, order: tuple[int, int], skip: int = 0) -> None:
        super().__init__(parts, order, skip)
        self._filter = KalmanFilter(parts.adjusted, order, parts.diff)
        self._counted = np.flatnonzero(~np.isnan(parts.values))[parts.diff + skip :]
        # The score and the information ask for the same point several times.
        self._last: dict[str, tuple[bytes, Floats]] = {}

    def _filtered(self, params: Floats) -> Floats:
        """Return the standardised errors, and the logarithms of the factors on their scales."""
        predicted, variance = self._filter.predictions(Arma.from_params(params, self.order[0]))
        errors = (self._filter.values - predicted) / np.sqrt(variance) / params[-2]
        return np.array([errors[self._counted], np.log(variance[self._counted]) / 2])

    def _derivatives(self, params: Floats) -> Floats:
        """Return those of ``_filtered`` in the constant, in which it is linear, and the rest."""
        steps = np.r_[params[-2], np.full(len(params) - 3, _DERIVATIVE_STEP)]
        moved = params + np.eye(len(steps), len(params)) * steps[:, None]
        changes = [self._filtered(one) - self._kept(self._filtered, params) for one in moved]
        derivatives: Floats = np.stack(changes, axis=1) / steps[:, None]
        return derivatives

    def _kept(self, method: Callable[[Floats], Floats], params: Floats) -> Floats:
        name, point = method.__name__, np.asarray(params).tobytes()
        if name not in self._last or self._last[name][0] != point:
            self._last[name] = point, method(np.asarray(params))
        return self._last[name][1]

    def errors(self, params: Floats) -> Floats:
        return np.asarray(self._kept(self._filtered, params)[0])

    def loglikeobs(self, params: Floats) -> Floats:
        return np.asarray(super().loglikeobs(params) - self._kept(self._filtered, params)[1])

    def score_obs(self, params: Floats) -> Floats:
        scores = super().score_obs(params)
        scores[:, :-2] -= self._kept(self._derivatives, params)[1].T
        return scores

    def _sensitivities(self, params: Floats) -> Floats:
        return np.asarray(-self._kept(self._derivatives, params)[0])


class _Unconstrained(base.LikelihoodModel):  # type: ignore[misc]
    """The same likelihood over all real parameters, whose information at the start is the identity.

    Heavy tails pin some coefficients down a thousand times better than others, and no search
    could tell from the plain gradient when to stop.
    """

    def __init__(self, model: StudentArma, start: Arma) -> None:
        super().__init__(np.zeros(model.nobs))
        self.model, start = model, start.within(_RADIUS - 1e-4)
        errors = np.abs(start.residuals(model.values))
        self.floor = _LEAST_SCALE * float(np.quantile(errors, 0.9) or errors.mean())
        self.unit = start.scale
        share = (np.log(start.df) - _LOG_DF[0]) / (_LOG_DF[1] - _LOG_DF[0])
        self.origin = np.r_[
            start.level / self.unit,
            _free(start.ar),
            _free(-start.ma),
            np.log(max(start.scale - self.floor, self.floor)),
            scipy.special.logit(np.clip(share, 0.02, 0.98)),
        ]
        self.start, self.basis = np.zeros(len(self.origin)), np.eye(len(self.origin))
        self._last: tuple[bytes, Floats, Floats] | None = None
        values, vectors = np.linalg.eigh(-self.hessian(self.start) / model.nobs)
        # Directions without information, as where AR and MA parts cancel, take steps of 1 at most.
        self.basis, self._last = vectors / np.sqrt(np.maximum(values, 0.01)), None

    def natural(self, params: Floats) -> Floats:
        return self._constrained(self.origin + self.basis @ params)

    def _constrained(self, free: Floats) -> Floats:
        p = self.model.order[0]
        df = np.exp(_LOG_DF[0] + (_LOG_DF[1] - _LOG_DF[0]) * scipy.special.expit(free[-1]))
        ar, ma = _stationary(free[1 : 1 + p]), -_stationary(free[1 + p : -2])
        return Arma(ar, ma, free[0] * self.unit, self.floor + np.exp(free[-2]), df).params

    def _with_jacobian(self, params: Floats) -> tuple[Floats, Floats]:
        """Kept, since the score and the Hessian are asked for at the same point."""
        if self._last is None or self._last[0] != params.tobytes():
            free = self.origin + self.basis @ params
            jacobian = approx_fprime(free, self._constrained) @ self.basis
            self._last = params.tobytes(), self._constrained(free), jacobian
        return self._last[1:]

    def loglike(self, params: Floats) -> float:
        cancellation.check()
        return float(np.nan_to_num(self.model.loglike(self.natural(params)), nan=-1e300))

    def score(self, params: Floats) -> Floats:
        natural, jacobian = self._with_jacobian(params)
        return self.model.score(natural) @ jacobian

    def hessian(self, params: Floats) -> Floats:
        natural, jacobian = self._with_jacobian(params)
        return -jacobian.T @ self.model.information(natural, reweighted=True) @ jacobian


def _stationary(free: Floats) -> Floats:
    if not len(free):
        return free
    shrunk: Floats = constrain_stationary_univariate(free) * _RADIUS ** np.arange(1, len(free) + 1)
    return shrunk


def _free(coefficients: Floats) -> Floats:
    if not len(coefficients):
        return coefficients
    grown = coefficients / _RADIUS ** np.arange(1, len(coefficients) + 1)
    free: Floats = unconstrain_stationary_univariate(grown)
    return free
