"""Plots of estimates with their intervals."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np
import pandas as pd
import xarray as xr

from tailaccessor.accessor.backtests import backtest_of
from tailaccessor.accessor.base import (
    Amount,
    Borrow,
    Column,
    Dependence,
    Dim,
    Interval,
    Levels,
    OneTail,
    Seasons,
    Seed,
    Shape,
    Smooth,
    Span,
    Tails,
    Threshold,
    options_of,
    public,
    request_for,
    with_auxiliary,
)
from tailaccessor.accessor.experiments import Alternative, ExperimentMethods, compared
from tailaccessor.accessor.extremes import ExtremeMethods, QuantileMethod
from tailaccessor.accessor.live import LiveMethods
from tailaccessor.accessor.means import MeanMethod, MeanMethods
from tailaccessor.accessor.plot_base import (
    LOOK,
    PlotBase,
    all_in_seconds,
    entry_for,
    in_seconds,
    judged,
    limited,
    look_of,
    one_column,
)
from tailaccessor.backends import backend_of
from tailaccessor.backends.pandas.groups import by_station
from tailaccessor.backends.values import are_buckets
from tailaccessor.catalog import WEIGHTS_AND_FLAGS
from tailaccessor.core.options import MIN_VALUES, check_choice
from tailaccessor.core.status import warn_user
from tailaccessor.diagnostics.fit_points import NoFitError
from tailaccessor.diagnostics.levels import return_points
from tailaccessor.engine.learned_tail import LearnedTail

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Panel = Literal["n", "n_tail", "xi"]
_ONE_VARIABLE = (pd.Series, xr.DataArray)
_PANELS = {
    "n": "n",
    "counts": "n",
    "n_tail": "n_tail",
    "exceedances": "n_tail",
    "xi": "xi",
    "shape": "xi",
}


class EstimatePlots(PlotBase):
    """Means, differences and levels."""

    @public
    def mean(
        self,
        dim: Dim = None,
        *,
        panels: bool | Sequence[Panel] = False,
        difference: bool = False,
        method: MeanMethod = "penalized",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: Tails = "auto",
        ci: float = 0.95,
        interval: Interval = "profile",
        borrow: Borrow = False,
        smooth: Smooth = False,
        season: Seasons = None,
        empirical: bool = True,
        dependence: Dependence = None,
        xi: Shape = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        counts: Column = None,
        weights: Column = None,
        cluster: Column = None,
        censored: Column = None,
        form: Literal["exact", "lpy"] | None = None,
        rng: Seed = None,
        skipna: bool = True,
        numeric_only: bool = False,
        progress: bool = True,
        ax: "Axes | None" = None,
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> Any:
        """Draw the mean of each window or group with its interval, beside the sample mean.

        An infinite bound runs off the plot and ends in an arrowhead. An empty window is a gap.
        For one series, the mean is drawn against the number of values read so far. If a few
        estimates are far larger than the rest, the axis is logarithmic.

        Groups are drawn along their ordered key, such as the time. Any other keys name the series.
        Up to four series each get a colour, and more each get a panel. Groups without an ordered
        key are drawn as rows, sorted by their estimates. Of more than 24 series or 100 rows, only
        the highest and the lowest are drawn.

        Read more in :doc:`/guides/smoothing`.

        Parameters
        ----------
        panels : bool or list of {"n", "n_tail", "xi"}, default False
            Panels below, for the counts, the exceedances and the shape. True gives all three.
        difference : bool, default False
            Draw the estimate less the sample mean, to see where the model matters.
        method : str, default "penalized"
            As for ``mean``.
        empirical : bool, default True
            Draw the sample means as faint points.
        ci : float, default 0.95
            The confidence level.
        {options}

        Returns
        -------
        Axes, or with ``panels`` an array of them
            If each series has a panel, it is the first of those, and ``.figure.axes`` has all.

        See Also
        --------
        heavytail.mean : The mean, with a model in place of the most extreme values.
        plot.alerts : Draw the alerts.

        Examples
        --------
        >>> log = tailaccessor.datasets.web_traffic(days=1)
        >>> axes = log["bytes"].resample("1h").heavytail.plot.mean(panels=["n", "xi"])
        """
        given = options_of(locals(), "panels", "difference", *LOOK)
        from tailaccessor.plot import means

        names = ["n", "n_tail", "xi"] * panels if isinstance(panels, bool) else list(panels)
        names = [_PANELS[check_choice("panels", name, _PANELS)] for name in names]
        obj, backend = self._obj, backend_of(self._obj, dim)
        # One series cannot borrow, and its estimate says so with the cure.
        if backend.is_one_series and not smooth and (not borrow or isinstance(borrow, LearnedTail)):
            obj, given = self._as_read(dim, given, backend.in_time_order)
            backend, dim = backend_of(obj), None
        given["empirical"] = empirical or difference
        accessor = MeanMethods[Any, Any](obj)
        table = one_column(backend.to_panels(accessor.mean(dim, **given)), "mean('bytes')")
        named = limited(backend.label(), cap, floor)
        return means.draw(
            table,
            named,
            ci,
            names,
            look_of(locals()),
            difference,
            entry=entry_for(borrow, smooth),
        )

    def _as_read(
        self, dim: Dim, given: dict[str, Any], in_time_order: bool
    ) -> tuple[Any, dict[str, Any]]:
        """Ever longer windows of one series or, if its values have no order, one group of all."""
        series, options = self._pooled(dim, given)
        if given["counts"] is not None or are_buckets(series):
            return series.groupby(np.full(len(series), "all values")), options
        if not given["borrow"]:  # a learned tail must see the values in its own units
            series, options = all_in_seconds(series, options)
        if given["dependence"] is None and in_time_order:
            options["dependence"] = "auto"
        # Windows that long are expanding ones, and can take a step.
        step = max(len(series) // (100 if len(series) < 200_000 else 25), 1)
        series = series.reset_index(drop=True).rename_axis("values read")
        return series.rolling(max(len(series), MIN_VALUES), MIN_VALUES, step=step), options

    @public
    def alerts(
        self,
        dim: Dim = None,
        *,
        q: float | None = None,
        alpha: float = 0.01,
        warmup: int = 24,
        season: Seasons = None,
        min_change: float | None = None,
        volume: bool = False,
        borrow: LearnedTail | None = None,
        alternative: Alternative = "two-sided",
        empirical: bool = False,
        tail: Tails = "auto",
        dependence: Dependence = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        counts: Column = None,
        weights: Column = None,
        cluster: Column = None,
        skipna: bool = True,
        numeric_only: bool = False,
        progress: bool = True,
        ax: "Axes | None" = None,
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> Any:
        """Draw each time bin's estimate in its normal range, and mark the alerts.

        Bins that are not judged, in the warm-up or for having too few values, are grey. Up to 12
        routes, backends or other groups each get a panel.

        Read more in :doc:`/guides/alerts`.

        Parameters
        ----------
        q, alpha, warmup, season, min_change, alternative : optional
            As for ``alerts``.
        volume : bool, default False
            Add a panel with each bin's number of rows, what was expected, and its alerts.
        borrow : LearnedTail, optional
            As for ``alerts``.
        empirical : bool, default False
            Draw the sample means or quantiles as faint points.
        {options}

        Returns
        -------
        Axes, or for several panels an array of them

        See Also
        --------
        heavytail.alerts : Which time bins are abnormal.
        plot.mean : Draw the means with their intervals.

        Examples
        --------
        >>> log = tailaccessor.datasets.web_traffic(days=1)
        >>> ax = log["bytes"].resample("10min").heavytail.plot.alerts()
        """
        given = options_of(locals(), *LOOK)
        from tailaccessor.plot import alerts

        backend = backend_of(self._obj, dim)
        result = LiveMethods[Any, Any](self._obj).alerts(dim, **given)
        table = one_column(backend.to_panels(result), "alerts('bytes')")
        notes = alerts.notes_on(season, min_change)
        what, named = judged(q, backend.label(), cap, floor)
        return alerts.draw(table, what, named, look_of(locals()), notes)

    @public
    def compare(
        self,
        dim: Dim = None,
        *,
        q: float | None = None,
        baseline: Hashable = None,
        level: Hashable = None,
        alternative: Alternative | None = None,
        relative: bool = False,
        method: MeanMethod | QuantileMethod = "penalized",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: Tails = "auto",
        ci: float = 0.95,
        interval: Interval = "profile",
        borrow: bool = False,
        empirical: bool = True,
        dependence: Dependence = None,
        xi: Shape = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        counts: Column = None,
        weights: Column = None,
        cluster: Column = None,
        censored: Column = None,
        covariate: Column = None,
        form: Literal["exact", "lpy"] | None = None,
        rng: Seed = None,
        skipna: bool = True,
        numeric_only: bool = False,
        progress: bool = True,
        ax: "Axes | None" = None,
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw each group's difference from its baseline, with its confidence interval.

        A cross marks the plain difference of the sample means or quantiles. A doubtful status is
        written beside its row.

        Read more in :doc:`/guides/experiments`.

        Parameters
        ----------
        q, baseline, level, alternative, method : optional
            As for ``compare``.
        borrow : bool, default False
            Assume that each group and its baseline have the same tail, but for its scale.
        empirical : bool, default True
            Mark the plain difference.
        relative : bool, default False
            Draw the change in percent, which suits groups of different scales.
        ci : float, default 0.95
            The confidence level.
        {options}

        Returns
        -------
        Axes

        See Also
        --------
        heavytail.compare : The difference between the means of groups.

        Examples
        --------
        >>> revenue = pd.Series(np.random.default_rng(0).pareto(2, 6000), name="revenue")
        >>> arms = revenue.groupby(np.tile(["A", "B", "C"], 2000))
        >>> ax = arms.heavytail.plot.compare(baseline="A", borrow=True)
        """
        given = options_of(locals(), "relative", *LOOK)
        from tailaccessor.plot import differences

        backend = backend_of(self._obj, dim)
        result = compared(ExperimentMethods[Any, Any](self._obj), dim, given, empirical)
        table = one_column(backend.to_table(result), "compare('revenue')")
        look = look_of({**locals(), "label": entry_for(borrow) if label is None else label})
        what, named = judged(q, backend.label(), cap, floor)
        return differences.draw(table, f"{what} of {named}", baseline, relative, ci, look)

    @public
    def quantile(
        self,
        q: Levels,
        dim: Dim = None,
        *,
        method: QuantileMethod = "gpd",
        at: Any = None,
        on: Column = None,
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: Literal["auto", "upper", "lower"] = "auto",
        ci: float = 0.95,
        interval: Interval = "profile",
        borrow: Borrow = False,
        smooth: Smooth = False,
        season: Seasons = None,
        empirical: bool | None = None,
        dependence: Dependence = None,
        xi: Shape = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        counts: Column = None,
        weights: Column = None,
        cluster: Column = None,
        censored: Column = None,
        block: int | None = None,
        thin: int | None = None,
        form: Literal["exact", "lpy"] | None = None,
        skipna: bool = True,
        numeric_only: bool = False,
        progress: bool = True,
        ax: "Axes | None" = None,
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw a quantile of each window or group, with its confidence interval.

        Groups are laid out as by ``plot.mean``. On rolling or expanding windows this is a backtest
        of a value at risk. Each value is drawn beside the quantile of the last window that ended
        before it. The values that go beyond it are the breaches: those below it if q is under 0.5,
        and otherwise those above.

        A good value at risk passes both of the tests that the plot reports, at the 5% level.
        Kupiec's asks whether the number of breaches is about right, and Christoffersen's whether
        one breach makes the next more likely. Rows with counts, weights, clusters or censoring are
        not tested.

        Read more in :doc:`/guides/percentiles` and :doc:`/start/tasks`.

        Parameters
        ----------
        q : float or list of float
            The share of values below the quantile, such as 0.01 for the worst 1% of returns. For
            groups and time bins it may be a list, and each quantile then has a colour.
        method, tail : str, optional
            As for ``quantile``.
        empirical : bool, optional
            Draw the sample quantiles as faint points. Default: only with ``smooth``.
        ci : float, default 0.95
            The confidence level.
        {options}

        Returns
        -------
        Axes

        See Also
        --------
        heavytail.quantile : The level with a given share of values below it.
        heavytail.backtest : The counts and p-values of the backtest.
        heavytail.expected_shortfall : The mean of the values beyond a quantile.

        Examples
        --------
        >>> returns = pd.Series(np.random.default_rng(0).standard_t(4, 1500), name="return")
        >>> ax = returns.rolling(500, step=10).heavytail.plot.quantile(0.01)
        """
        given = options_of(locals(), *LOOK)
        from tailaccessor.plot import levels, means, style

        backend, look = backend_of(self._obj, dim), look_of(locals())
        moving = None if backend.is_one_series else backend.moving()
        if backend.is_one_series or (np.ndim(q) and moving is not None) or np.ndim(at):
            raise TypeError(
                "plot.quantile draws one level for windows or groups, as in "
                "series.rolling(500).heavytail.plot.quantile(0.99), and a list for groups alone. "
                "For one sample, use plot.return_level()."
            )
        given["empirical"] = bool(smooth) if empirical is None else empirical
        result = ExtremeMethods[Any, Any](self._obj).quantile(dim=dim, **given)
        if np.ndim(q):
            rows, several = backend.to_rows(result, "quantile"), np.ravel(q).tolist()
            return means.draw_levels(rows, several, backend.label(), ci, look)
        q, table = cast(float, q), one_column(backend.to_panels(result), "quantile(0.99, 'bytes')")
        if moving is None:
            what, entry = f"{style.percent(q)} quantile", entry_for(borrow, smooth)
            drawn: Axes = means.draw(table, backend.label(), ci, [], look, what=what, entry=entry)
            return drawn
        values = in_seconds(moving[0])
        test = backtest_of(values, table, moving[1], q, cap, floor)
        plain = all(given[name] is None for name in WEIGHTS_AND_FLAGS)
        return levels.breaches(values, test, backend.label(), q, ci, plain, look)

    @public
    def return_level(
        self,
        dim: Dim = None,
        *,
        longest: float | None = None,
        record: Span | None = None,
        method: QuantileMethod = "gpd",
        at: Any = None,
        on: Column = None,
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: OneTail = "upper",
        ci: float = 0.95,
        interval: Interval = "profile",
        borrow: Borrow = False,
        dependence: Dependence = None,
        xi: Shape = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        counts: Column = None,
        weights: Column = None,
        cluster: Column = None,
        censored: Column = None,
        block: int | None = None,
        thin: int | None = None,
        form: Literal["exact", "lpy"] | None = None,
        skipna: bool = True,
        numeric_only: bool = False,
        progress: bool = True,
        ax: "Axes | None" = None,
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw the return level against its period, with a band and the observed values.

        Periods are in years if the values have times or you give ``record``, and otherwise in
        observations. The r-th largest of n values is drawn at (n + 1)/r observations.

        Each column, group or station gets its own curve, also if the stations are stacked in one
        Series. With more than 8, only the curves are drawn. Time bins and windows are drawn as the
        one record that they are parts of.

        Read more in :doc:`/guides/extremes`.

        Parameters
        ----------
        dim : label or list of labels, optional
            The columns of a DataFrame to use, or the dimensions that xarray reduces. Default: all
            columns, or the time dimension. Name further dimensions to pool an ensemble's members.
        at : date or number, optional
            Draw the levels at this date, as ``return_level`` gives them. The observed values are
            still those of the whole record.
        longest : float, optional
            The longest period to draw, in those units. Default: ten times the record or more.
        record, method : optional
            As for ``return_level``. Use ``method="gev"`` for block maxima.
        ci : float, default 0.95
            The confidence level.
        {options}

        Returns
        -------
        Axes

        See Also
        --------
        heavytail.return_level : The level that is exceeded once in a period.
        plot.diagnostics : Check the fit.

        Examples
        --------
        >>> days = pd.date_range("1980", periods=15_000)
        >>> rain = pd.Series(50 * np.random.default_rng(0).pareto(8, len(days)), days)
        >>> rain.heavytail.plot.return_level().get_xlabel()
        'return period [years]'
        """
        given = options_of(locals(), "longest", *LOOK)
        from tailaccessor.plot import levels

        if np.ndim(at):
            raise TypeError("The curves of one date can be drawn: give at= a single value.")
        backend = with_auxiliary(backend_of(self._obj, dim), given)
        backend = by_station(backend.records(chosen=dim is not None))
        if isinstance(threshold, int | float) and backend.is_one_series and backend.units()[0]:
            given["threshold"] = pd.Timedelta(seconds=threshold)  # as on the axis
        try:
            points = return_points(backend, partial(request_for, backend=backend), given, longest)
        except NoFitError:
            named_dims = dim is not None and isinstance(backend.data, xr.DataArray)
            if backend.is_one_series or named_dims or not isinstance(backend.data, _ONE_VARIABLE):
                raise
            warn_user("No single group or station can be fitted, so all are drawn as one sample.")
            series, given = self._pooled(dim, given)
            backend = with_auxiliary(backend_of(series), given)
            points = return_points(backend, partial(request_for, backend=backend), given, longest)
        pooled = " and ".join(map(str, backend.pooled_names()))
        entry = entry_for(borrow) + (f", pooled over {pooled}" if pooled else "")
        return levels.return_levels(points, backend.label(), entry, ci, look_of(locals()))
