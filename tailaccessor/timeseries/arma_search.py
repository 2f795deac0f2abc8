"""Fits and ranks every ARMA order up to a maximum."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import scipy

from tailaccessor.core.arrays import Floats
from tailaccessor.core.options import MIN_VALUES, check_count
from tailaccessor.core.status import warn_user
from tailaccessor.engine.reducer import Reducer
from tailaccessor.engine.request import Request
from tailaccessor.engine.workers import progress_bar
from tailaccessor.estimators.dependence import lagged_products
from tailaccessor.hosts.base import Series
from tailaccessor.hosts.pandas.whole import SeriesHost
from tailaccessor.timeseries import arma_fit
from tailaccessor.timeseries.arma_fit import Arma
from tailaccessor.timeseries.arma_result import ArmaOrder
from tailaccessor.timeseries.lag_tables import LagRequest, default_lags, lag_table
from tailaccessor.timeseries.spacing import read_series, uneven_spacing

_MAX_CANDIDATES = 450
_VALUES_PER_PARAMETER = 5
_COLUMNS = ["criterion", "gaussian_bic", "ljung_box_pvalue", "acf_distance", "df", "status"]


def arma_order(series: Series, max_ar: int, max_ma: int, progress: bool) -> ArmaOrder:
    """Rank the candidates by the BIC of a Student-t likelihood."""
    values = read_series(series)
    _check_search(values, check_count("max_ar", max_ar, 0), check_count("max_ma", max_ma, 0))
    nlags = min(max(default_lags(len(values)), max_ar + max_ma + 5), len(values) // 2)
    requests = [
        LagRequest.check(name, {"method": "sample", "ci": 0.99}) for name in ("acf", "pacf")
    ]
    acf, pacf = (pd.DataFrame(lag_table(request, series, nlags)[0]) for request in requests)

    centre, unit = float(np.median(values)), float(np.abs(values - np.median(values)).mean())
    search = _Search((values - centre) / unit, unit, max_ar, acf["estimate"].to_numpy())
    orders = list(product(range(max_ar + 1), range(max_ma + 1)))
    rows = []
    with progress_bar(len(orders), "orders", progress) as bar, np.errstate(all="ignore"):
        for order in orders:
            rows.append(search.row(*order))
            bar.update()
    table = pd.DataFrame(rows, pd.MultiIndex.from_tuples(orders, names=["p", "q"]), _COLUMNS)
    table = table.sort_values("criterion", kind="stable")
    if not search.students:
        raise ValueError(
            f"No candidate could be fitted to this series ({table['status'].iloc[0]})."
        )
    p, q = (int(part) for part in table.index[0])
    best = search.students[p, q]

    notes = _notes(values, best, table.iloc[0])
    if note := uneven_spacing(series):
        warn_user(note)
        notes.insert(0, note)
    data = pd.Series(values, series.index, name=series.name)
    return ArmaOrder(
        (p, q), table, _cutoff(acf), _cutoff(pacf), acf, pacf, tuple(notes), data, best
    )


def _check_search(values: Floats, max_ar: int, max_ma: int) -> None:
    candidates, n = (max_ar + 1) * (max_ma + 1), len(values)
    if candidates > _MAX_CANDIDATES:
        raise ValueError(
            f"max_ar={max_ar} and max_ma={max_ma} make {candidates} candidates, and the limit is "
            f"{_MAX_CANDIDATES}. Lower them: orders above 5 are seldom needed."
        )
    needed = max(_VALUES_PER_PARAMETER * (max_ar + max_ma + 3), MIN_VALUES)
    if n < needed:
        raise ValueError(
            f"max_ar={max_ar} and max_ma={max_ma} need at least {needed} values, not {n}. "
            "Lower them, or use a longer series."
        )
    if np.isnan(values).any():
        raise ValueError(
            f"The series has gaps: {np.isnan(values).sum()} of {n} values are missing, and "
            "dropping them would shift the lags. Fill them, or take a stretch without gaps."
        )
    if values.min() == values.max():
        raise ValueError("The series is constant, so it has no order. Check the column.")


class _Search:
    """The fits so far, since each order also starts from the two below it."""

    def __init__(self, values: Floats, unit: float, skip: int, acf: Floats) -> None:
        self.values, self.unit, self.skip, self.acf = values, unit, skip, acf
        self.gaussians: dict[tuple[int, int], Arma] = {}
        self.students: dict[tuple[int, int], Arma] = {}

    def row(self, p: int, q: int) -> list[Any]:
        """A candidate's row of the table. One that fails is marked, and spoils no other."""
        try:
            return self._fit(p, q)
        except (ValueError, ArithmeticError, np.linalg.LinAlgError) as error:
            return [*[np.nan] * (len(_COLUMNS) - 1), f"failed: {error}"]

    def _fit(self, p: int, q: int) -> list[Any]:
        values, n = self.values, len(self.values)
        gaussian = self._best([arma_fit.first_estimate(values, p, q)], self.gaussians, p, q)
        start = arma_fit.as_student(values, gaussian, self.students.get((p, q - 1), gaussian))
        student = self._best([start], self.students, p, q)
        used = n - self.skip
        criterion = -2 * (student.loglik - used * np.log(self.unit)) + (p + q + 3) * np.log(used)
        if not np.isfinite(criterion):
            raise ArithmeticError("the likelihood is not finite")
        loglik = arma_fit.gaussian_loglik(values, gaussian) - n * np.log(self.unit)
        misfit = student.autocorrelation(len(self.acf) - 1)[1:] - self.acf[1:]
        pvalue = _rank_ljung_box(student.residuals(values)[self.skip :], student)
        self.gaussians[p, q], self.students[p, q] = gaussian, student
        return [
            criterion,
            -2 * loglik + (p + q + 2) * np.log(n),
            pvalue,
            np.sqrt(np.mean(misfit**2)),
            student.df,
            "ok",
        ]

    def _best(
        self, starts: list[Arma], earlier: dict[tuple[int, int], Arma], p: int, q: int
    ) -> Arma:
        nested = [earlier[order] for order in ((p - 1, q), (p, q - 1)) if order in earlier]
        if nested:
            starts = [*starts, max(nested, key=lambda model: model.loglik).padded(p, q)]
        fits = [arma_fit.refine(self.values, start, self.skip) for start in starts]
        return max(fits, key=lambda model: model.loglik)


def _rank_ljung_box(errors: Floats, model: Arma) -> float:
    n, fitted = len(errors), len(model.ar) + len(model.ma)
    lags = max(min(20, n // 5), fitted + 2)
    ranks = scipy.stats.rankdata(errors) - (n + 1) / 2
    products = lagged_products(ranks[None, :], lags)[0]
    statistic = (
        n * (n + 2) * np.sum((products[1:] / products[0]) ** 2 / (n - np.arange(1, lags + 1)))
    )
    # A coefficient costs a degree of freedom only as far as its score resembles the ranks'
    # products. Under heavy tails it hardly does, since a few large values pin it down.
    likeness = np.ravel(np.corrcoef([ranks, errors, arma_fit.scores(errors, model)]))
    return float(scipy.special.chdtrc(lags - fitted * (likeness[1] * likeness[2]) ** 2, statistic))


def _cutoff(table: pd.DataFrame) -> int | None:
    """The last lag that differs from 0 before three in a row that do not."""
    differs = ((table["lower"] > 0) | (table["upper"] < 0)).to_numpy()
    return next(
        (lag for lag in range(len(differs) - 3) if not differs[lag + 1 : lag + 4].any()), None
    )


def _notes(values: Floats, best: Arma, row: Series) -> list[str]:
    notes = []
    sizes = SeriesHost(pd.Series(np.abs(values - np.median(values))))
    index = sizes.reduce(Reducer(Request.check("tail_index", {"ci": 0.95, "dependence": "auto"})))
    if index["estimate"] < 2:
        notes.append(
            f"The tail is too heavy for a covariance: its index is {index['estimate']:.2f} "
            f"(95% limits {index['lower']:.2f} to {index['upper']:.2f}), and a variance needs "
            "more than 2. The order still holds; the Gaussian BIC and forecast limits do not."
        )
    repeated = np.mean(values == np.median(values))
    if repeated > 0.3:
        notes.append(
            f"{repeated:.0%} of the values are exactly {np.median(values):g}. White noise fits "
            "those perfectly, which pulls the criterion towards (0, 0). Resample to longer steps."
        )
    if row["ljung_box_pvalue"] < 0.01:
        notes.append(
            "The best candidate leaves correlation in its residuals. "
            "Try higher orders, or remove a trend or season first."
        )
    if arma_fit.largest_root(-best.ar) > 0.99:
        notes.append("The best candidate is close to a random walk. Try .diff() first.")
    return notes
