"""Plots of estimates with their intervals."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from tailaccessor.accessor.base import (
    Amount,
    Borrow,
    Column,
    Dependence,
    Dim,
    Interval,
    OneTail,
    Seed,
    Shape,
    Span,
    Tails,
    Threshold,
    options_of,
    public,
)
from tailaccessor.accessor.experiments import Alternative, ExperimentMethods
from tailaccessor.accessor.extremes import ExtremeMethods, QuantileMethod
from tailaccessor.accessor.live import LiveMethods
from tailaccessor.accessor.means import MeanMethod, MeanMethods
from tailaccessor.accessor.plot_base import LOOK, PlotBase, entry_for, in_seconds, limited, look_of
from tailaccessor.core.options import MIN_VALUES, check_choice
from tailaccessor.diagnostics.levels import backtest, return_points
from tailaccessor.engine.learned_tail import LearnedTail
from tailaccessor.hosts import host_of
from tailaccessor.hosts.base import quantity_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Panel = Literal["n", "n_tail", "xi"]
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
        smooth: bool = False,
        dependence: Dependence = None,
        xi: Shape = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        rng: Seed = None,
        ax: "Axes | None" = None,
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> Any:
        """Draw the mean of each window or group with its interval, beside the sample mean.

        An infinite bound runs off the plot and ends in an arrowhead. An empty window is a gap.
        For one series, the mean is drawn against the number of values read so far.

        Parameters
        ----------
        panels : bool or list of {"n", "n_tail", "xi"}, default False
            Panels below, for the counts, the exceedances and the shape. True gives all three.
        difference : bool, default False
            Draw the estimate less the sample mean, to see where the model matters.
        method : str, default "penalized"
            As for ``mean``.
        ci : float, default 0.95
            The confidence level.
        {options}

        Returns
        -------
        Axes, or with panels an array of them

        Examples
        --------
        >>> log = tailaccessor.datasets.web_traffic(days=1)
        >>> axes = log["bytes"].resample("1h").heavytail.plot.mean(panels=["n", "xi"])
        """
        given = options_of(locals(), "panels", "difference", *LOOK)
        from tailaccessor.plot import means

        names = ["n", "n_tail", "xi"] * panels if isinstance(panels, bool) else list(panels)
        names = [_PANELS[check_choice("panels", name, _PANELS)] for name in names]
        obj, host = self._obj, host_of(self._obj, dim)
        # One series cannot borrow, and its estimate says so with the cure.
        if host.is_one_series and not smooth and (not borrow or isinstance(borrow, LearnedTail)):
            # A learned tail must see the values in its own units.
            series = host.series() if borrow else self._series(dim)
            series = series.reset_index(drop=True).rename_axis("values read")
            if dependence is None and host.in_time_order:
                given["dependence"] = "auto"
            # Windows that long are expanding ones, and can take a step.
            obj, dim = (
                series.rolling(
                    max(len(series), MIN_VALUES),
                    min_periods=MIN_VALUES,
                    step=max(len(series) // (100 if len(series) < 200_000 else 25), 1),
                ),
                None,
            )
            host = host_of(obj)
            if not borrow:
                given["cap"] = cap = self._seconds(cap)
                given["floor"] = floor = self._seconds(floor)
                given["threshold"] = self._seconds(threshold)
        accessor = MeanMethods[Any, Any](obj)
        table = host.to_table(accessor.mean(dim, **given))
        if table.columns.nlevels > 1:
            raise TypeError(
                "One column can be drawn: name it, as in .heavytail.plot.mean('bytes')."
            )
        plain = host.to_table(accessor.mean(dim, method="sample", cap=cap, floor=floor))
        named = limited(host.label(), cap, floor)
        return means.draw(
            pd.DataFrame(table),
            pd.Series(plain),
            named,
            ci,
            names,
            look_of(locals()),
            difference,
            entry="smoothed estimate" if smooth else entry_for(borrow),
        )

    @public
    def alerts(
        self,
        dim: Dim = None,
        *,
        alpha: float = 0.01,
        warmup: int = 24,
        borrow: LearnedTail | None = None,
        alternative: Alternative = "two-sided",
        tail: Tails = "auto",
        dependence: Dependence = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        ax: "Axes | None" = None,
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> Any:
        """Draw each time bin's estimate in its normal range, and mark the alerts.

        Bins that are not judged, in the warm-up or for having too few values, are grey. Up to 12
        routes, hosts or other groups each get a panel.

        Parameters
        ----------
        alpha, warmup, alternative : optional
            As for ``alerts``.
        borrow : LearnedTail, optional
            As for ``alerts``.
        {options}

        Returns
        -------
        Axes, or for several groups an array of them

        Examples
        --------
        >>> log = tailaccessor.datasets.web_traffic(days=1)
        >>> ax = log["bytes"].resample("10min").heavytail.plot.alerts()
        """
        given = options_of(locals(), *LOOK)
        from tailaccessor.plot import alerts

        host = host_of(self._obj, dim)
        table = host.to_panels(LiveMethods[Any, Any](self._obj).alerts(dim, **given))
        if table.columns.nlevels > 1:
            raise TypeError(
                "One column can be drawn: name it, as in .heavytail.plot.alerts('bytes')."
            )
        return alerts.draw(table, limited(host.label(), cap, floor), look_of(locals()))

    @public
    def compare(
        self,
        dim: Dim = None,
        *,
        baseline: Hashable = None,
        level: Hashable = None,
        alternative: Alternative | None = None,
        relative: bool = False,
        method: MeanMethod = "penalized",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: Tails = "auto",
        ci: float = 0.95,
        interval: Interval = "profile",
        borrow: bool = False,
        dependence: Dependence = None,
        xi: Shape = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        counts: Column = None,
        weights: Column = None,
        cluster: Column = None,
        covariate: Column = None,
        rng: Seed = None,
        ax: "Axes | None" = None,
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw each group's difference from its baseline, with its confidence interval.

        A cross marks the plain difference of the sample means. A doubtful status is written beside
        its row.

        Parameters
        ----------
        baseline, level, alternative, method : optional
            As for ``compare``.
        borrow : bool, default False
            Assume that each group and its baseline have the same tail, but for its scale.
        relative : bool, default False
            Draw the change in percent, which suits groups of different scales.
        ci : float, default 0.95
            The confidence level.
        {options}

        Returns
        -------
        Axes

        Examples
        --------
        >>> revenue = pd.Series(np.random.default_rng(0).pareto(2, 6000), name="revenue")
        >>> arms = revenue.groupby(np.tile(["A", "B", "C"], 2000))
        >>> ax = arms.heavytail.plot.compare(baseline="A", borrow=True)
        """
        given = options_of(locals(), "relative", *LOOK)
        from tailaccessor.plot import differences

        host = host_of(self._obj, dim)
        accessor = ExperimentMethods[Any, Any](self._obj)
        table = host.to_table(accessor.compare(dim, **given))
        if table.columns.nlevels > 1:
            raise TypeError(
                "One column can be drawn: name it, as in .heavytail.plot.compare('revenue')."
            )
        look = look_of({**locals(), "label": entry_for(borrow) if label is None else label})
        same = ("baseline", "level", "cap", "floor", "counts", "weights")
        plain = accessor.compare(dim, method="sample", **{name: given[name] for name in same})
        tables = pd.DataFrame(table), pd.DataFrame(host.to_table(plain))
        named = limited(host.label(), cap, floor)
        return differences.draw(*tables, named, baseline, relative, ci, look)

    @public
    def quantile(
        self,
        q: float,
        dim: Dim = None,
        *,
        method: QuantileMethod = "gpd",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: Literal["auto", "upper", "lower"] = "auto",
        ci: float = 0.95,
        interval: Interval = "profile",
        borrow: Borrow = False,
        dependence: Dependence = None,
        xi: Shape = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        ax: "Axes | None" = None,
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw a quantile of each window or group, with its confidence interval.

        On rolling or expanding windows this is a backtest of a value at risk. Each value is drawn
        beside the quantile of the last window that ended before it. The values that go beyond it
        are marked and counted: those below it if q is under 0.5, and otherwise those above.

        Parameters
        ----------
        q : float
            The share of values below the quantile, such as 0.01 for the worst 1% of returns.
        method, tail : str, optional
            As for ``quantile``.
        ci : float, default 0.95
            The confidence level.
        {options}

        Returns
        -------
        Axes

        Examples
        --------
        >>> returns = pd.Series(np.random.default_rng(0).standard_t(4, 1500), name="return")
        >>> ax = returns.rolling(500, step=10).heavytail.plot.quantile(0.01)
        """
        given = options_of(locals(), *LOOK)
        from tailaccessor.plot import levels, means, style

        host, look = host_of(self._obj, dim), look_of(locals())
        if host.is_one_series or np.ndim(q):
            raise TypeError(
                "plot.quantile draws one q for windows or groups, as in "
                "series.rolling(500).heavytail.plot.quantile(0.99). For one sample, use "
                "plot.return_level()."
            )
        moving = host.moving()
        table = pd.DataFrame(
            host.to_table(ExtremeMethods[Any, Any](self._obj).quantile(dim=dim, **given))
        )
        if table.columns.nlevels > 1:
            raise TypeError(
                "One column can be drawn: name it, as in .heavytail.plot.quantile(0.99, 'bytes')."
            )
        if moving is None:
            what = f"{style.percent(q)} quantile"
            drawn: Axes = means.draw(
                table, None, host.label(), ci, [], look, what=what, entry=entry_for(borrow)
            )
            return drawn
        values = in_seconds(moving[0])
        return levels.breaches(
            values, backtest(values, table, moving[1], q), host.label(), q, ci, look
        )

    @public
    def return_level(
        self,
        dim: Dim = None,
        *,
        longest: float | None = None,
        record: Span | None = None,
        method: QuantileMethod = "gpd",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: OneTail = "upper",
        ci: float = 0.95,
        interval: Interval = "profile",
        dependence: Dependence = None,
        xi: float | None = None,
        ax: "Axes | None" = None,
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw the return level against its period, with a band and the observed values.

        Periods are in years if the values have times or you give ``record``, and otherwise in
        observations. The r-th largest of n values is drawn at (n + 1)/r observations.

        Parameters
        ----------
        longest : float, optional
            The longest period to draw, in those units. Default: ten times the record or more.
        record, method : optional
            As for ``return_level``. Use ``method="gev"`` for block maxima.
        ci : float, default 0.95
            The confidence level.
        xi : float, optional
            A known shape.
        {options}

        Returns
        -------
        Axes

        Examples
        --------
        >>> days = pd.date_range("1980", periods=15_000)
        >>> rain = pd.Series(50 * np.random.default_rng(0).pareto(8, len(days)), days)
        >>> rain.heavytail.plot.return_level().get_xlabel()
        'return period [years]'
        """
        given = options_of(locals(), "longest", *LOOK)
        from tailaccessor.plot import levels

        series = self._series(dim)
        points = return_points(series, {**given, "threshold": self._seconds(threshold)}, longest)
        return levels.return_levels(points, quantity_label(series), ci, look_of(locals()))
