"""The result of an ARMA order search."""

import html
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tailaccessor.hosts.base import Series
from tailaccessor.timeseries.arma_fit import Arma
from tailaccessor.timeseries.spacing import step_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import NDArray

_ROWS_SHOWN = 6
_FORMATS: Any = {
    "criterion": "{:.1f}".format,
    "gaussian_bic": "{:.1f}".format,
    "ljung_box_pvalue": "{:.3f}".format,
    "acf_distance": "{:.3f}".format,
    "df": "{:.1f}".format,
}


@dataclass(frozen=True, repr=False, eq=False)
class ArmaOrder:
    """The order that ``arma_order`` chose, and the evidence for it.

    Attributes
    ----------
    order : tuple of int
        The best (p, q).
    table : DataFrame
        One row for each candidate, the best first. ``criterion`` is the BIC of the Student-t
        likelihood, whose degrees of freedom are ``df``, and ``gaussian_bic`` the usual one.
        ``ljung_box_pvalue`` tests the ranks of the residuals. ``acf_distance`` is the root mean
        square gap between the implied and the estimated ACF. ``status`` is "ok", or says why
        the fit failed.
    acf_cutoff, pacf_cutoff : int or None
        The last lag that differs from 0 at the 99% level before three that do not, which
        suggests q for a pure MA and p for a pure AR process. None if there is no such lag.
    acf, pacf : DataFrame
        The sample autocorrelations and partial autocorrelations, with their 99% limits.
    notes : tuple of str
        What to know before trusting the result.

    Examples
    --------
    >>> noise = pd.Series(np.random.default_rng(0).standard_t(2.5, 1001))
    >>> result = (noise + 0.6 * noise.shift()).dropna().heavytail.arma_order(max_ar=1, max_ma=2)
    >>> result.order, result.acf_cutoff
    ((0, 1), 1)
    >>> result.model.forecast(3).shape
    (3,)
    """

    order: tuple[int, int]
    table: pd.DataFrame
    acf_cutoff: int | None
    pacf_cutoff: int | None
    acf: pd.DataFrame
    pacf: pd.DataFrame
    notes: tuple[str, ...]
    _series: Series = field(repr=False)
    _fit: Arma = field(repr=False)

    @cached_property
    def model(self) -> Any:
        """statsmodels' ARIMA results at the chosen coefficients, ready to forecast.

        The constant is the sample mean. The forecast limits are statsmodels' Gaussian ones.
        """
        from statsmodels.tsa.arima.model import ARIMA

        series = self._series
        index = series.index
        if isinstance(index, pd.DatetimeIndex) and (step := step_of(index)):
            series = series.set_axis(pd.DatetimeIndex(index, freq=step))
        elif not isinstance(index, pd.PeriodIndex | pd.RangeIndex):  # forecasts need a step
            series = series.reset_index(drop=True)
        fit = replace(self._fit, level=float(series.mean()))
        variance = np.mean(fit.residuals(series.to_numpy()) ** 2)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = ARIMA(series, order=(self.order[0], 0, self.order[1]), trend="c")
            return model.smooth(np.r_[fit.level, fit.ar, fit.ma, variance])

    def plot(self, *, ax: Any = None) -> "NDArray[Any] | Axes":
        """Draw the ACF with the chosen order's own, the PACF, and each candidate's criterion.

        Parameters
        ----------
        ax : Axes or array of three Axes, optional
            Where to draw. One Axes is divided in three.

        Returns
        -------
        array of Axes

        Examples
        --------
        >>> series = pd.Series(np.random.default_rng(0).standard_t(3, 300))
        >>> len(series.heavytail.arma_order(max_ar=1, max_ma=1).plot())
        3
        """
        from tailaccessor.plot import lags

        implied = self._fit.autocorrelation(len(self.acf) - 1)
        return lags.arma_order(
            self.acf, self.pacf, implied, self.table["criterion"], self.order, ax
        )

    def _heading(self) -> list[str]:
        name = "" if self._series.name is None else f" of {self._series.name}"
        cutoffs = [
            f"{kind} {'tails off' if lag is None else f'cuts off after lag {lag}'}"
            for kind, lag in (("ACF", self.acf_cutoff), ("PACF", self.pacf_cutoff))
        ]
        shown = min(_ROWS_SHOWN, len(self.table))
        failed = int((self.table["status"] != "ok").sum())
        return [
            f"ARMA order{name}: (p, q) = {self.order}, from {len(self._series):,} values",
            f"The {cutoffs[0]}; the {cutoffs[1]}.",
            f"The best {shown} of {len(self.table)} candidates"
            + (f" ({failed} failed):" if failed else ":"),
        ]

    def __repr__(self) -> str:
        table = self.table.head(_ROWS_SHOWN).to_string(formatters=_FORMATS, sparsify=False)
        return "\n".join([*self._heading(), table, *(f"Note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        title, *lines = map(html.escape, self._heading())
        table = self.table.head(_ROWS_SHOWN).to_html(formatters=_FORMATS, sparsify=False, border=0)
        notes = "".join(f"<p><em>Note:</em> {html.escape(note)}</p>" for note in self.notes)
        return f"<div><p><strong>{title}</strong><br>{'<br>'.join(lines)}</p>{table}{notes}</div>"
