"""The result of an ARMA order search."""

import html
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from tailaccessor.backends.base import quantity_label
from tailaccessor.core.options import check_count, check_share
from tailaccessor.timeseries import stored
from tailaccessor.timeseries.arma import Arma
from tailaccessor.timeseries.decomposition import Decomposition
from tailaccessor.timeseries.forecast import HIGHEST_LEVEL, forecast_quantiles
from tailaccessor.timeseries.spacing import continued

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

    Read more in :doc:`/guides/forecasts`.

    Attributes
    ----------
    order : tuple of int
        The best (p, q), of what remains without any seasons and after any differencing.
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
        The autocorrelations and partial autocorrelations, with their 99% intervals, from the
        covariances that the option ``acf`` named.
    notes : tuple of str
        What to know before trusting the result.

    See Also
    --------
    arma_order : Make one.
    ArmaOrder.forecast : The next values.
    ArmaOrder.results : The coefficients and the residuals.

    Examples
    --------
    >>> noise = pd.Series(np.random.default_rng(0).standard_t(2.5, 1001))
    >>> result = (noise + 0.6 * noise.shift()).dropna().heavytail.arma_order(max_ar=1, max_ma=2)
    >>> result.order, result.acf_cutoff
    ((0, 1), 1)
    """

    order: tuple[int, int]
    table: pd.DataFrame
    acf_cutoff: int | None
    pacf_cutoff: int | None
    acf: pd.DataFrame
    pacf: pd.DataFrame
    notes: tuple[str, ...]
    _parts: Decomposition = field(repr=False)
    _fit: Arma = field(repr=False)
    _skip: int = field(default=0, repr=False)
    _acf_method: str = field(default="sample", repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out ``results`` and ``model``, which would tie the file to statsmodels' version."""
        state = {one.name.lstrip("_"): getattr(self, one.name) for one in fields(self)}
        return state | {"fit": vars(self._fit), "parts": vars(self._parts), "format": stored.FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = stored.up_to_date(state)
        state = state | {"fit": Arma(**state["fit"]), "parts": Decomposition(**state["parts"])}
        vars(self).update({one.name: state[one.name.lstrip("_")] for one in fields(self)})

    @cached_property
    def results(self) -> Any:
        """statsmodels' results of the chosen fit, with ``params``, ``bse`` and ``summary()``.

        The noise is Student's t with ``scale`` and ``df``, and ``const`` is the level about which
        the series moves. With ``diff=1`` it is the drift, which is the usual change in one step.
        The standard errors come from Fisher's information.

        ``fittedvalues`` holds each value's one-step forecast, and ``resid`` its error. Both have
        the index of the series, and include its seasons. They take the series to be at its level
        before it starts, so the first few errors can be too large. ``predict(start, end)`` goes on
        past the end with the forecasts, and ``bootstrap()`` draws the residuals.
        """
        from tailaccessor.timeseries.student_arma import StudentArma

        return StudentArma.of(self._parts, self.order, self._skip).results_at(self._fit.params)

    @cached_property
    def model(self) -> Any:
        """statsmodels' Gaussian ARIMA results at the chosen coefficients.

        It describes the series without its seasons, and its constant or drift is the sample mean.
        Its forecast intervals are Gaussian: under heavy tails, use :meth:`forecast`.
        """
        from tailaccessor.timeseries.gaussian_arma import gaussian_results

        return gaussian_results(self._fit, self._parts)

    def forecast(self, steps: int, ci: float | None = None) -> Any:
        """Forecast the next values, with an interval that allows for heavy tails.

        Future noise is drawn from the residuals, with a fitted tail at each end, so skewed noise
        gives a skewed interval. The estimate is the median, which exists for any tail. For skewed
        data it is not the mean, so do not add forecasts up. Durations count in seconds.

        The forecasts are of the series itself, with its seasons and drift. They begin after its
        last row, even if that has no value. At a time of the season that never had one, such as a
        night without flights, they are NaN.

        The model does not know that values are positive, and can give a lower bound below 0. For
        such data, model the logarithms, and take ``np.exp`` of the result.

        Read more in :doc:`/guides/forecasts`.

        Parameters
        ----------
        steps : int
            How many values to forecast.
        ci : float, optional
            The probability that each value lies within its interval, up to 0.9999.

        Returns
        -------
        Series or DataFrame
            The forecasts or, with ``ci``, the columns ``estimate``, ``lower`` and ``upper``. The
            index continues that of the series if it has a regular step, and else counts rows.

        See Also
        --------
        ArmaOrder.plot_forecast : Draw it.

        Examples
        --------
        >>> noise = pd.Series(np.random.default_rng(0).standard_t(1.6, 2000))
        >>> result = noise.ewm(alpha=0.4).mean().heavytail.arma_order(max_ar=1, max_ma=1)
        >>> result.forecast(2, ci=0.99).round(1)
              estimate  lower  upper
        2000       0.0   -5.1    7.0
        2001       0.0   -6.1    9.9
        """
        steps, levels = check_count("steps", steps, 1), {"estimate": 0.5}
        if ci is not None:
            if check_share(0.95)("ci", ci) > HIGHEST_LEVEL:
                raise ValueError(
                    f"ci={ci} is too far out to simulate: use {HIGHEST_LEVEL} at most."
                )
            levels |= {"lower": (1 - ci) / 2, "upper": (1 + ci) / 2}
        parts = self._parts
        quantiles = forecast_quantiles(self._fit, parts, self._skip, steps, [*levels.values()])
        index = continued(parts.index, steps)
        if ci is None:
            return pd.Series(quantiles[:, 0], index, name=parts.series.name)
        return pd.DataFrame(quantiles, index, list(levels))

    def plot_forecast(
        self,
        steps: int,
        ci: float | None = 0.95,
        *,
        ax: "Axes | None" = None,
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw the series, and its forecast with a band.

        The frame shows the last 100 values, or five times ``steps`` if that is more. The whole
        series is drawn, so ``ax.autoscale()`` shows the rest.

        Read more in :doc:`/guides/forecasts`.

        Parameters
        ----------
        steps : int
            How many values to forecast.
        ci : float or None, default 0.95
            The probability that each value lies within the band. None leaves the band out.
        ax, figsize, title, color, label : optional
            As for the other plots.

        Returns
        -------
        Axes

        See Also
        --------
        ArmaOrder.forecast : The numbers.

        Examples
        --------
        >>> noise = pd.Series(np.random.default_rng(0).standard_t(2, 1000), name="load")
        >>> result = noise.ewm(alpha=0.1).mean().heavytail.arma_order(max_ar=1, max_ma=1)
        >>> ax = result.plot_forecast(20)
        """
        from tailaccessor.plot import lags
        from tailaccessor.plot.look import Look

        ahead = self.forecast(steps, ci)
        table = ahead.to_frame("estimate") if ci is None else ahead
        series = self._parts.on_steps(self._parts.values).reindex(self._parts.index)
        look = Look.of(ax=ax, figsize=figsize, title=title, color=color, label=label)
        return lags.forecast(series, table, quantity_label(series), ci, look)

    def plot(
        self,
        *,
        ax: Any = None,
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> "NDArray[Any] | Axes":
        """Draw the ACF with the chosen order's own, the PACF, and each candidate's criterion.

        Parameters
        ----------
        ax : Axes or array of three Axes, optional
            Where to draw. One Axes is divided in three.
        figsize, title, color, label : optional
            As for the other plots.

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
        from tailaccessor.plot.look import Look

        look = Look.of(ax=ax, figsize=figsize, title=title, color=color, label=label)
        implied = self._fit.process.acf(len(self.acf))
        return lags.arma_order(
            self.acf, self.pacf, implied, self.table["criterion"], self.order, self._kind, look
        )

    @property
    def _kind(self) -> str:
        """What stands before "ACF" and "autocorrelation"."""
        return {"pot": "tail-modelled ", "rank": "rank "}.get(self._acf_method, "")

    def _heading(self) -> list[str]:
        parts, series = self._parts, self._parts.series
        name = "" if series.name is None else f" of {series.name}"
        missing = len(parts.index) - series.count()
        lengths = " and ".join(f"{length:g}" for length in parts.profiles)
        steps = [f"taking out a season of {lengths} steps"] * bool(lengths)
        steps += [f"differencing {'once' if parts.diff == 1 else 'twice'}"] * bool(parts.diff)
        cutoffs = [
            f"{self._kind}{kind} {'tails off' if lag is None else f'cuts off after lag {lag}'}"
            for kind, lag in (("ACF", self.acf_cutoff), ("PACF", self.pacf_cutoff))
        ]
        shown = min(_ROWS_SHOWN, len(self.table))
        failed = int((self.table["status"] != "ok").sum())
        return [
            f"ARMA order{name}: (p, q) = {self.order}, from {series.count():,} values"
            + f", with {missing:,} missing" * bool(missing),
            *[f"It is the order of what remains after {' and '.join(steps)}."] * bool(steps),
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
