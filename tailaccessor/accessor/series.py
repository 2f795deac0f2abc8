"""Methods that give a table, or a part, of one series."""

from collections.abc import Sequence
from typing import Any, Literal

from tailaccessor.accessor.base import (
    AccessorBase,
    Amount,
    Column,
    Dependence,
    Detailed,
    Dim,
    Interval,
    OneTail,
    Plain,
    Seasons,
    Seed,
    Shape,
    Span,
    Tails,
    Threshold,
    options_of,
    public,
    with_auxiliary,
    with_flags,
)
from tailaccessor.backends import backend_of
from tailaccessor.backends.base import Series, Table
from tailaccessor.core.status import warn_user
from tailaccessor.diagnostics.declustering import peak_positions
from tailaccessor.diagnostics.stability import fields_in_data_units, stability_table
from tailaccessor.samples.sample import Columns
from tailaccessor.timeseries.arma_result import ArmaOrder
from tailaccessor.timeseries.arma_search import arma_order
from tailaccessor.timeseries.lag_tables import LagRequest, lag_table

LagMethod = Literal["sample", "pot", "rank"]
Quantity = Literal[
    "mean",
    "shape",
    "scale",
    "tail_index",
    "tail_constant",
    "quantile",
    "mean_excess",
    "long_run_variance",
]


class SeriesMethods(AccessorBase[Plain, Detailed]):
    """The methods of one Series or DataArray. Values with a time index are read in its order."""

    @public
    def stability(
        self,
        of: Quantity = "mean",
        dim: Dim = None,
        *,
        method: str | None = None,
        q: float | None = None,
        threshold: Threshold | Sequence[Amount] = None,
        k: int | Sequence[int] | None = None,
        tail_fraction: float | Sequence[float] | None = None,
        block: int | Sequence[int] | None = None,
        lags: Sequence[int] | None = None,
        tail: Tails | None = None,
        ci: float = 0.95,
        interval: Interval = "profile",
        dependence: Dependence = None,
        xi: Shape = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        counts: Column = None,
        weights: Column = None,
        cluster: Column = None,
        censored: Column = None,
        order: float | None = None,
        max_index: float | None = None,
        delta: float | None = None,
    ) -> Any:
        """Tabulate an estimate over thresholds, block sizes or lags, to see where it settles.

        Read more in :doc:`/reference/choosing`.

        Parameters
        ----------
        of : str, default "mean"
            "mean", "shape", "scale", "tail_index", "tail_constant", "quantile", "mean_excess", or
            "long_run_variance", which is that of the mean's influence values and has no confidence
            interval.
        method : str, optional
            The method of :meth:`mean`, :meth:`tail_index` or :meth:`quantile`.
        q : float, optional
            The level, for ``of="quantile"``.
        threshold : list of numbers, optional
            The grid. Give one of the five lists at most; a single value gives one row.
            The default is 30 values of ``k`` up to
            half of the data, or of ``block`` or ``lags`` where those matter.
        k : list of int, optional
            The grid, as counts of exceedances.
        tail_fraction : list of float, optional
            The grid, as shares of exceedances.
        block : list of int, optional
            The grid, for the block methods of :meth:`tail_index`.
        lags : list of int, optional
            The grid, for ``of="long_run_variance"``.
        tail : str, optional
            As for the estimate itself.
        ci : float, default 0.95
            The confidence level.
        interval, cap, floor : optional
            As for the estimate itself.
        xi : float, optional
            A known shape.
        order, max_index, delta : float, optional
            As for :meth:`tail_index`.
        {options}

        Returns
        -------
        DataFrame or Dataset
            The fields at each point of the grid. "scale" adds ``modified_scale``, which is
            scale - xi threshold, and "long_run_variance" its ratio to lag 0, ``inflation``.

        See Also
        --------
        plot.stability : Draw an estimate against the threshold.
        plot.diagnostics : Check the fit.

        Examples
        --------
        >>> sizes = pd.Series(1 + np.random.default_rng(1).pareto(2, 5000))
        >>> table = sizes.heavytail.stability(of="shape", k=[100, 1000])
        >>> table[["estimate", "lower", "upper"]].round(2)
              estimate  lower  upper
        k
        100       0.38   0.17   0.71
        1000      0.56   0.47   0.67
        """
        given, backend = options_of(locals(), "of"), backend_of(self._obj, dim)
        return with_auxiliary(backend, given).along(
            lambda series, auxiliary: stability_table(
                series, auxiliary, of, with_flags(given), backend.in_time_order
            ),
            in_data_units=fields_in_data_units(of),
        )

    @public
    def decluster(
        self,
        dim: Dim = None,
        *,
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: OneTail = "upper",
        run: int | Span | None = None,
    ) -> Any:
        """Keep the most extreme value of each cluster of exceedances.

        ``threshold="auto"`` leaves n^(2/3) exceedances. Without ``run``, the longest gaps part
        the clusters, as many as :meth:`extremal_index` implies (Ferro and Segers 2003).

        Read more in :doc:`/methods/quantiles`.

        Parameters
        ----------
        {options}

        Returns
        -------
        Series or DataArray
            The peaks in time order, with their own labels.

        See Also
        --------
        extremal_index : How strongly the extremes cluster.

        Examples
        --------
        >>> pd.Series([0, 5, 7, 0, 6, 0, 0, 9, 1]).heavytail.decluster(threshold=4, run=2)
        2    7
        7    9
        dtype: int64
        """
        given, backend = options_of(locals()), backend_of(self._obj, dim)
        return backend.pick(peak_positions(backend.series(), given))

    @public
    def acovf(
        self,
        nlags: int | None = None,
        dim: Dim = None,
        *,
        method: LagMethod | Literal["paper"] = "pot",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        ci: float | None = None,
        interval: Interval = "profile",
        dependence: Dependence = None,
    ) -> Any:
        """Estimate the autocovariance: the mean of the lagged products of the centred series.

        It exists only for a tail index above 2. Durations count in seconds.

        Read more in :doc:`/reference/choosing`. The equations are in :doc:`/methods/time_series`.

        Parameters
        ----------
        method : {"pot", "sample", "rank", "paper"}, default "pot"
            "pot" averages the products with :meth:`mean` (Johansson 2003). "sample" is the
            usual estimate, and "rank" the usual estimate of the ranks over n. "paper" is as
            Johansson prints it: the modelled mean of the uncentred products, less the squared mean.
        interval : {"profile", "wald"}, default "profile"
            The interval of :meth:`mean`, which allows for the dependence of the products.
        dependence : int or "auto", default "auto"
            The lag up to which the series depends on itself.
        {options}

        Returns
        -------
        Series, DataFrame, DataArray or Dataset
            Indexed by lag from 0; with ``ci``, fields.

        See Also
        --------
        acf : Autocorrelations.
        cov : The covariances of columns.

        Examples
        --------
        >>> noise = pd.Series(np.random.default_rng(0).standard_t(6, 20_000))  # variance 1.5
        >>> (noise + noise.shift()).heavytail.acovf(1).round(1)
        lag
        0    3.0
        1    1.5
        dtype: float64
        """
        return self._lags("acovf", locals())

    @public
    def acf(
        self,
        nlags: int | None = None,
        dim: Dim = None,
        *,
        method: LagMethod | Literal["paper"] = "sample",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        ci: float | None = None,
        interval: Interval = "profile",
        dependence: Dependence = None,
        rng: Seed = None,
    ) -> Any:
        """Estimate the autocorrelation, with intervals that hold under heavy tails.

        Read more in :doc:`/reference/choosing`. The equations are in :doc:`/methods/time_series`.

        Parameters
        ----------
        method : {"sample", "pot", "rank", "paper"}, default "sample"
            The :meth:`acovf` whose ratio is taken. "sample" is the most accurate on linear
            series and needs no variance. "rank" is the steadiest when volatility clusters.
            "pot" needs a tail index above 2. "paper" is Johansson's ratio of uncentred products,
            which is a correlation only if the mean is 0.
        interval : {"profile", "wald", "paper"}, default "profile"
            "profile" takes the band of the shuffled series, widened by Bartlett's formula.
            "wald" is the delta method, which allows for clustered volatility, and "paper" is
            that as Johansson (2003) prints it, without a factor of 2.
        dependence : int or "auto", default "auto"
            For the delta method, the lag up to which the series depends on itself.
        {options}

        Returns
        -------
        Series, DataFrame, DataArray or Dataset
            Indexed by lag from 0. With ``ci``, fields; ``band_lower`` and ``band_upper`` say
            where the estimate would lie if the values were independent.

        See Also
        --------
        plot.acf : Draw the autocorrelations.
        pacf : Partial autocorrelations.
        arma_order : Choose an ARMA model, and forecast with it.

        Examples
        --------
        >>> noise = pd.Series(np.random.default_rng(0).standard_t(1.5, 2000))
        >>> table = (noise + noise.shift()).heavytail.acf(2, ci=0.95)
        >>> table[["estimate", "lower", "upper"]].round(2)
             estimate  lower  upper
        lag
        0         1.0   1.00   1.00
        1         0.5   0.46   0.55
        2         0.0  -0.05   0.05
        """
        return self._lags("acf", locals())

    @public
    def pacf(
        self,
        nlags: int | None = None,
        dim: Dim = None,
        *,
        method: LagMethod = "sample",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        ci: float | None = None,
        rng: Seed = None,
    ) -> Any:
        """Estimate the partial autocorrelation from :meth:`acf`, by the Durbin-Levinson rule.

        From a lag at which the autocorrelations stop being positive definite, as those of
        "pot" may, the estimates are NaN with the status "at_bound".

        Read more in :doc:`/reference/choosing`. The equations are in :doc:`/methods/time_series`.

        Parameters
        ----------
        method : {"sample", "pot", "rank"}, default "sample"
            As for :meth:`acf`.
        {options}

        Returns
        -------
        Series, DataFrame, DataArray or Dataset
            As for :meth:`acf`, with the band of the shuffled series.

        See Also
        --------
        acf : Autocorrelations.
        arma_order : Choose an ARMA model, and forecast with it.

        Examples
        --------
        >>> noise = pd.Series(np.random.default_rng(0).standard_t(1.5, 2000))
        >>> noise.ewm(alpha=0.3).mean().heavytail.pacf(1).round(1)
        lag
        0    1.0
        1    0.7
        dtype: float64
        """
        return self._lags("pacf", locals())

    @public
    def arma_order(
        self,
        dim: Dim = None,
        *,
        max_ar: int = 4,
        max_ma: int = 2,
        season: Seasons = None,
        diff: int = 0,
        acf: Literal["sample", "pot", "rank"] = "sample",
        progress: bool = True,
    ) -> ArmaOrder:
        """Choose the order of an ARMA model by a likelihood that allows for heavy tails.

        statsmodels fits each candidate under Gaussian and under Student-t noise. The candidates
        are ranked by the BIC of the latter.

        Missing values, and rows that are absent from otherwise regular times, are gaps. They keep
        their places, and the likelihood skips them, which takes about ten times as long. Trading
        days count as consecutive.

        Read more in :doc:`/guides/forecasts`. The equations are in :doc:`/methods/time_series`.

        Parameters
        ----------
        max_ar, max_ma : int, default 4 and 2
            The highest orders to try. A search that would take many minutes is refused: the
            candidates may have 3000 parameters in all, and fewer in a very long series.
        season : str, Timedelta, int or a list of those, optional
            The span after which the pattern repeats, such as "1D", "1 year" or ["1D", "7D"], or a
            number of steps. It follows the wall clock of the index. The order is that of the series
            without it, and the forecasts have it again.
        diff : int, default 0
            How often to difference the series first: 1 if it drifts or wanders, and 2 if its slope
            does. The forecasts are of the series itself.
        acf : {"sample", "pot", "rank"}, default "sample"
            The method of :meth:`acf` behind the cut-offs, ``acf_distance`` and the plot. "pot"
            takes the tail-modelled covariances. It does not change the chosen order.
        {options}

        Returns
        -------
        ArmaOrder
            With the ``order``, a ``table`` of all candidates, statsmodels' ``results``,
            ``forecast()``, ``plot_forecast()`` and ``plot()``.

        Raises
        ------
        ValueError
            If the series is too short for these orders, or has fewer than 2 cycles of a season. If
            a season does not fit the step of the times.

        See Also
        --------
        ArmaOrder : What it returns.
        acf : Autocorrelations.
        pacf : Partial autocorrelations.

        Examples
        --------
        >>> noise = pd.Series(np.random.default_rng(0).standard_t(1.5, 1000))
        >>> noise.ewm(alpha=0.3, adjust=False).mean().heavytail.arma_order(max_ar=2, max_ma=2).order
        (1, 0)
        """
        return arma_order(backend_of(self._obj, dim).series(), max_ar, max_ma, acf, season, diff)

    def _lags(self, kind: str, arguments: dict[str, Any]) -> Any:
        request = LagRequest.check(kind, options_of(arguments, "nlags"))
        notes: dict[str, None] = {}

        def table(series: Series, auxiliary: Columns) -> Table:
            result, said = lag_table(request, series, arguments["nlags"])
            notes.update(dict.fromkeys(said))
            return result

        result = backend_of(self._obj, arguments["dim"]).along(table, lagged=True)
        if notes:
            warn_user(" ".join(notes))
        return result
