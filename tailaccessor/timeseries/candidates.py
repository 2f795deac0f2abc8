"""Fits the candidates of an order search, and scores each. Importing this loads statsmodels."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy
from statsmodels.stats.diagnostic import acorr_ljungbox

from tailaccessor.numerics.arrays import Floats
from tailaccessor.timeseries.arma import Arma
from tailaccessor.timeseries.decomposition import Decomposition
from tailaccessor.timeseries.gaussian_arma import (
    first_estimate,
    fit_gaussian,
    fit_gaussian_with_gaps,
)
from tailaccessor.timeseries.kalman import polynomial_trend
from tailaccessor.timeseries.student_arma import StudentArma

COLUMNS = ["criterion", "gaussian_bic", "ljung_box_pvalue", "acf_distance", "df", "status"]


class Candidates:
    """The fits so far, since each order also starts from the two below it."""

    def __init__(self, parts: Decomposition, skip: int, acf: Floats) -> None:
        differences, adjusted = parts.differences, parts.adjusted
        self.centre = float(np.nanmedian(differences))
        self.unit = float(np.nanmean(np.abs(differences - self.centre)))
        adjusted = adjusted - self.centre * polynomial_trend(len(adjusted), parts.diff)
        self.parts = Decomposition.of(pd.Series(adjusted / self.unit), parts.diff)
        self.skip, self.acf = skip, acf
        self.gaussians: dict[tuple[int, int], Arma] = {}
        self.students: dict[tuple[int, int], Arma] = {}

    def in_data_units(self, p: int, q: int) -> Arma:
        """Return the heavy-tailed fit of that candidate, in the data's units."""
        fit = self.students[p, q]
        return replace(fit, level=self.centre + self.unit * fit.level, scale=self.unit * fit.scale)

    def row(self, p: int, q: int) -> list[Any]:
        """Return a candidate's row of the table. One that fails is marked, and spoils no other."""
        try:
            with np.errstate(all="ignore"):
                return self._fit(p, q)
        except (ValueError, ArithmeticError, np.linalg.LinAlgError) as error:
            return [*[np.nan] * (len(COLUMNS) - 1), f"failed: {error}"]

    def _fit(self, p: int, q: int) -> list[Any]:
        below = [order for order in ((p - 1, q), (p, q - 1)) if order in self.students]
        model = StudentArma.of(self.parts, (p, q), self.skip)
        first = first_estimate(model.values, p, q)
        starts = [model.start_from(first)]
        if below:
            nested = max((self.students[order] for order in below), key=lambda fit: fit.loglik)
            starts = [model.start_from(first, nested.df), nested.padded(p, q)]
        student = max(map(model.maximum, starts), key=lambda fit: fit.loglik)
        starts = [first, student, *(self.gaussians[one] for one in below)]
        if self.parts.has_gaps:
            gaussian = fit_gaussian_with_gaps(self.parts.values, self.parts.diff, starts)
        else:
            gaussian = fit_gaussian(model.values, p, q, starts)
        used, n = model.nobs, model.nobs + self.skip
        criterion = -2 * (student.loglik - used * np.log(self.unit)) + (p + q + 3) * np.log(used)
        if not np.isfinite(criterion):
            raise ArithmeticError("the likelihood is not finite")
        misfit = student.process.acf(len(self.acf))[1:] - self.acf[1:]
        pvalue = _rank_ljung_box(model.errors(student.params), student.df, p + q)
        self.gaussians[p, q], self.students[p, q] = gaussian, student
        return [
            criterion,
            -2 * (gaussian.loglik - n * np.log(self.unit)) + (p + q + 2) * np.log(n),
            pvalue,
            np.sqrt(np.nanmean(misfit**2)),
            student.df,
            "ok",
        ]


def _rank_ljung_box(errors: Floats, df: float, fitted: int) -> float:
    lags = max(min(20, len(errors) // 5), fitted + 2)
    ranks = scipy.stats.rankdata(errors)
    statistic = acorr_ljungbox(ranks, [lags])["lb_stat"].iloc[0]
    # A coefficient costs a degree of freedom only as far as its score resembles the ranks'
    # products. Under heavy tails it hardly does, since a few large values pin it down.
    likeness = np.ravel(np.corrcoef([ranks, errors, errors / (df + errors**2)]))
    return float(scipy.special.chdtrc(lags - fitted * (likeness[1] * likeness[2]) ** 2, statistic))
