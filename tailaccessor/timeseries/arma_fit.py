"""One ARMA candidate: started by statsmodels, and refined under Gaussian and Student-t noise."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import scipy

from tailaccessor.core.arrays import Floats

_DF_RANGE = (0.2, 200.0)
_LARGEST_ROOT = 0.9995


@dataclass(frozen=True)
class Arma:
    """Coefficients, with the scale and degrees of freedom of the noise; infinite is Gaussian."""

    ar: Floats
    ma: Floats
    level: float = 0.0
    scale: float = 1.0
    df: float = np.inf
    loglik: float = -np.inf

    def residuals(self, values: Floats) -> Floats:
        """One-step errors, taking those before the start as 0."""
        errors: Floats = scipy.signal.lfilter(
            _polynomial(-self.ar), _polynomial(self.ma), values - self.level
        )
        return errors

    def padded(self, p: int, q: int) -> "Arma":
        """The same process as one of a higher order."""
        return replace(
            self,
            ar=np.pad(self.ar, (0, p - len(self.ar))),
            ma=np.pad(self.ma, (0, q - len(self.ma))),
        )

    @property
    def admissible(self) -> bool:
        """Stationary and invertible."""
        return _roots_inside(-self.ar) and _roots_inside(self.ma)

    def autocorrelation(self, nlags: int) -> Floats:
        """The ACF that the coefficients imply, from lag 0."""
        from statsmodels.tsa.arima_process import arma_acf

        return np.asarray(arma_acf(_polynomial(-self.ar), _polynomial(self.ma), nlags + 1))


def _polynomial(coefficients: Floats) -> Floats:
    return np.concatenate([[1.0], coefficients])


def _roots_inside(coefficients: Floats) -> bool:
    """Schur and Cohn's test, which is twenty times as fast as finding the roots."""
    terms = [
        value / _LARGEST_ROOT ** (power + 1) for power, value in enumerate(coefficients.tolist())
    ]
    while terms:
        last = terms.pop()
        if not abs(last) < 1:
            return False
        terms = [(a - last * b) / (1 - last**2) for a, b in zip(terms, terms[::-1], strict=True)]
    return True


def largest_root(coefficients: Floats) -> float:
    """The largest inverse root of 1 + c1 z + c2 z^2 + ..., in absolute value."""
    if not np.isfinite(coefficients).all():
        return np.inf
    return float(np.abs(np.roots(_polynomial(coefficients))).max(initial=0.0))


def first_estimate(values: Floats, p: int, q: int) -> Arma:
    """statsmodels' Hannan-Rissanen estimate, drawn towards 0 until it is admissible."""
    from statsmodels.tsa.arima.estimators.hannan_rissanen import hannan_rissanen

    if p + q == 0:
        return Arma(np.zeros(0), np.zeros(0))
    long_order = min(max(int(np.log(len(values)) ** 2), 2 * max(p, q)), len(values) // 4)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = hannan_rissanen(values, p, q, initial_ar_order=long_order, unbiased=False)[0]
    ar, ma = np.array(found.ar_params, float), np.array(found.ma_params, float)
    for part, sign in ((ar, -1), (ma, 1)):
        part *= min(0.98 / max(largest_root(sign * part), 1e-9), 1.0) ** np.arange(1, len(part) + 1)
    return Arma(ar, ma)


def refine(values: Floats, model: Arma, skip: int) -> Arma:
    """Maximise the likelihood of all but the first ``skip`` values by reweighted least squares."""
    p = len(model.ar)
    model = _fit_noise(model.residuals(values)[skip:], model)
    for _ in range(100):
        errors = model.residuals(values)
        root = np.sqrt(_weights(errors[skip:], model))
        design = _sensitivities(values, errors, model)[skip:] * root[:, None]
        norms = np.sqrt((design**2).sum(axis=0))
        design /= norms
        # The ridge keeps the step finite where an AR and an MA factor cancel.
        normal = design.T @ design + 1e-10 * np.eye(len(norms))
        step = np.linalg.solve(normal, design.T @ (errors[skip:] * root)) / norms
        # Reweighting alone falls short of Newton's step by this factor.
        stretch = 1 + 2 / (model.df + 1)
        for size in (stretch, *(0.25**shrink for shrink in range(6))):
            moved = replace(
                model,
                ar=model.ar + size * step[:p],
                ma=model.ma + size * step[p:-1],
                level=model.level + size * step[-1],
            )
            if (
                moved.admissible
                and _loglik(trial := moved.residuals(values)[skip:], moved) >= model.loglik
            ):
                break
        else:
            moved, trial = model, errors[skip:]
        before, model = model.loglik, _fit_noise(trial, moved)
        if not model.loglik - before > 5e-3:
            break
    return model


def _sensitivities(values: Floats, errors: Floats, model: Arma) -> Floats:
    """Minus the derivatives of the errors in each coefficient and in the level."""
    inputs = np.array([values - model.level, errors])
    filtered = scipy.signal.lfilter([1.0], _polynomial(model.ma), inputs)
    p, q = len(model.ar), len(model.ma)
    columns = np.zeros((p + q + 1, len(values)))
    for row, (series, lag) in enumerate(
        [(0, i + 1) for i in range(p)] + [(1, j + 1) for j in range(q)]
    ):
        columns[row, lag:] = filtered[series, :-lag]
    columns[-1] = model.residuals(np.full(len(values), model.level + 1))
    return columns.T


def _weights(errors: Floats, model: Arma) -> Floats:
    if np.isinf(model.df):
        return np.ones(len(errors))
    return (model.df + 1) / (model.df + (errors / model.scale) ** 2)


def scores(errors: Floats, model: Arma) -> Floats:
    """The derivative of the loss at each error, up to a factor."""
    return _weights(errors, model) * errors


def _loglik(errors: Floats, model: Arma) -> float:
    squares, df = (errors / model.scale) ** 2, model.df
    if np.isinf(df):
        return float(-len(errors) * np.log(model.scale * np.sqrt(2 * np.pi)) - squares.sum() / 2)
    constant = np.log(model.scale * np.sqrt(df)) + scipy.special.betaln(df / 2, 0.5)
    return float(-len(errors) * constant - (df + 1) / 2 * np.log1p(squares / df).sum())


def _fit_noise(errors: Floats, model: Arma) -> Arma:
    """Improve the scale and, for Student's noise, the degrees of freedom."""
    if np.isinf(model.df):
        model = replace(model, scale=float(np.sqrt(np.mean(errors**2))))
        return replace(model, loglik=_loglik(errors, model))
    # Many equal errors would drive the scale to 0 and the likelihood to infinity.
    floor = 1e-3 * float(np.quantile(np.abs(errors), 0.9) or np.abs(errors).mean())
    for _ in range(2):
        weights = _weights(errors, model)
        model = replace(
            model, scale=max(float(np.sqrt(weights @ errors**2 / weights.sum())), floor)
        )
    step = 0.1
    below, here, above = (
        _loglik(errors, replace(model, df=model.df * np.exp(way * step))) for way in (-1, 0, 1)
    )
    bend = max(2 * here - below - above, 1e-9)
    df = np.clip(model.df * np.exp(np.clip(step * (above - below) / (2 * bend), -1, 1)), *_DF_RANGE)
    moved = replace(model, df=float(df))
    loglik = _loglik(errors, moved)
    return replace(moved, loglik=loglik) if loglik > here else replace(model, loglik=here)


def as_student(values: Floats, model: Arma, noise: Arma) -> Arma:
    """A start for Student's likelihood: ``model`` with the tail weight of ``noise``."""
    errors = model.residuals(values)
    middle = float(np.median(errors))
    spread = float(np.median(np.abs(errors - middle)) or np.abs(errors - middle).mean())
    gain = (1 + model.ma.sum()) / (1 - model.ar.sum())
    df = 4.0 if np.isinf(noise.df) else noise.df
    return replace(model, level=model.level + middle * gain, scale=1.2 * spread, df=df)


def gaussian_loglik(values: Floats, model: Arma) -> float:
    """statsmodels' exact Gaussian likelihood at these coefficients and the best variance."""
    from statsmodels.tsa.innovations.arma_innovations import arma_innovations

    errors, variances = arma_innovations(values - model.level, model.ar, model.ma)
    variance = np.mean(errors**2 / variances)
    return float(
        -len(values) / 2 * (np.log(2 * np.pi * variance) + 1) - np.log(variances).sum() / 2
    )
