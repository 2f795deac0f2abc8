"""``.heavytail.plot``: computes each plot's table, and hands it to the drawing code."""

from collections.abc import Hashable, Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from tailaccessor.accessor.base import (
    Amount,
    Dependence,
    Dim,
    Interval,
    OneTail,
    Seed,
    Shape,
    Tails,
    Threshold,
    options_of,
    public,
)
from tailaccessor.accessor.experiments import Alternative, ExperimentMethods
from tailaccessor.accessor.means import MeanMethod, MeanMethods
from tailaccessor.accessor.series import LagMethod, Quantity, SeriesMethods
from tailaccessor.core.options import MIN_VALUES, check_choice
from tailaccessor.diagnostics.fit_points import TailPoints, tail_points
from tailaccessor.diagnostics.stability import chosen_threshold
from tailaccessor.hosts import host_of
from tailaccessor.hosts.base import Series, quantity_label
from tailaccessor.hosts.values import read_column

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


class PlotAccessor:
    """The plots. On groups and windows, all but ``mean`` and ``compare`` pool the values.

    Examples
    --------
    >>> sizes = pd.Series(np.random.default_rng(0).pareto(2, 2000), name="size")
    >>> sizes.heavytail.plot.survival().get_xlabel()
    'size'
    """

    def __init__(self, obj: Any) -> None:
        self._obj = obj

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
        borrow: bool = False,
        dependence: Dependence = None,
        xi: Shape = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        rng: Seed = None,
        ax: "Axes | None" = None,
    ) -> Any:
        """Draw the mean of each window or group with its limits, beside the sample mean.

        An infinite limit runs off the plot and ends in an arrowhead. An empty window is a gap.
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
            The level of the limits.
        {options}

        Returns
        -------
        Axes, or with panels an array of them

        Examples
        --------
        >>> log = tailaccessor.datasets.web_traffic(days=1)
        >>> axes = log["bytes"].resample("1h").heavytail.plot.mean(panels=["n", "xi"])
        """
        given = options_of(locals(), "panels", "difference", "ax")
        from tailaccessor.plot import means

        names = ["n", "n_tail", "xi"] * panels if isinstance(panels, bool) else list(panels)
        names = [_PANELS[check_choice("panels", name, _PANELS)] for name in names]
        obj, host = self._obj, host_of(self._obj, dim)
        if host.is_one_series and not borrow:  # which one series refuses, with its own cure
            series = self._series(dim).reset_index(drop=True).rename_axis("values read")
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
        return means.draw(
            pd.DataFrame(table), pd.Series(plain), host.label(), ci, names, ax, difference
        )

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
        rng: Seed = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw each group's difference from its baseline, with limits.

        Parameters
        ----------
        baseline, level, alternative, method : optional
            As for ``compare``.
        borrow : bool, default False
            Assume that each group and its baseline have the same tail, but for its scale.
        relative : bool, default False
            Draw the change in percent, which suits groups of different scales.
        ci : float, default 0.95
            The level of the limits.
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
        given = options_of(locals(), "relative", "ax")
        from tailaccessor.plot import differences

        host = host_of(self._obj, dim)
        table = host.to_table(ExperimentMethods[Any, Any](self._obj).compare(dim, **given))
        if table.columns.nlevels > 1:
            raise TypeError(
                "One column can be drawn: name it, as in .heavytail.plot.compare('revenue')."
            )
        return differences.draw(pd.DataFrame(table), host.label(), baseline, relative, ci, ax)

    @public
    def stability(
        self,
        of: Quantity = "mean",
        dim: Dim = None,
        *,
        method: str | None = None,
        q: float | None = None,
        threshold: Amount | None = None,
        k: Sequence[int] | None = None,
        tail: Tails | None = None,
        ci: float = 0.95,
        dependence: Dependence = None,
        xi: float | None = None,
        order: float | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw an estimate and its limits against the threshold, block size or lag.

        Parameters
        ----------
        of : str, default "mean"
            As for ``stability``, like ``method`` and ``q``.
        method : str, optional
            The estimate's method.
        q : float, optional
            The level, for ``of="quantile"``.
        threshold : number, optional
            The threshold to mark. Default: the one that the estimate would choose.
        k : list of int, optional
            The counts of exceedances to draw.
        xi : float, optional
            A known shape.
        order : float, optional
            As for ``tail_index``.
        tail : str, optional
            As for the estimate itself.
        ci : float, default 0.95
            The level of the limits.
        {options}

        Returns
        -------
        Axes

        Examples
        --------
        >>> sizes = pd.Series(np.random.default_rng(0).pareto(2, 2000))
        >>> ax = sizes.heavytail.plot.stability("shape")
        """
        from tailaccessor.plot import paths

        series = self._series(dim)
        given: dict[str, Any] = {"method": method, "q": q, "tail": tail, "xi": xi, "order": order}
        table = SeriesMethods[Any, Any](series).stability(
            of, k=k, ci=ci, dependence=dependence, **given
        )
        chosen = (
            None
            if table.index.name != "k"
            else chosen_threshold(series, of, {**given, "threshold": self._seconds(threshold)})
        )
        return paths.stability(table, of, q, chosen, quantity_label(series), ci, ax)

    @public
    def hill(
        self,
        dim: Dim = None,
        *,
        k: Sequence[int] | None = None,
        tail: OneTail = "upper",
        ci: float = 0.95,
        dependence: Dependence = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw Hill's tail index and the corrected one against the number of exceedances.

        Parameters
        ----------
        k : list of int, optional
            The counts of exceedances to draw.
        ci : float, default 0.95
            The level of the corrected estimate's limits.
        {options}

        Returns
        -------
        Axes

        Examples
        --------
        >>> ax = pd.Series(np.random.default_rng(0).pareto(2, 2000)).heavytail.plot.hill()
        """
        from tailaccessor.plot import paths

        series = self._series(dim)
        corrected, plain = (
            SeriesMethods[Any, Any](series).stability(
                "tail_index", method=method, k=k, tail=tail, ci=ci, dependence=lag
            )
            for method, lag in (("corrected_hill", dependence), ("hill", 0))
        )
        return paths.hill(
            corrected, plain, chosen_threshold(series, "tail_index", {"tail": tail}), ci, ax
        )

    @public
    def mean_excess(
        self,
        dim: Dim = None,
        *,
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: OneTail = "upper",
        ci: float = 0.95,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the mean excess against the threshold. A GPD gives a line that rises with its shape.

        Parameters
        ----------
        ci : float, default 0.95
            The level of the normal limits.
        {options}

        Returns
        -------
        Axes

        Examples
        --------
        >>> ax = pd.Series(np.random.default_rng(0).pareto(3, 2000)).heavytail.plot.mean_excess()
        """
        given = options_of(locals(), "ax", "ci")
        from tailaccessor.plot import paths

        series = self._series(dim)
        table = SeriesMethods[Any, Any](series).stability("mean_excess", tail=tail, ci=ci)
        return paths.mean_excess(table, self._points(series, given), quantity_label(series), ci, ax)

    @public
    def qq(
        self,
        dim: Dim = None,
        *,
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: OneTail = "upper",
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the exceedances against the quantiles of the fitted GPD.

        Parameters
        ----------
        {options}

        Returns
        -------
        Axes

        Examples
        --------
        >>> ax = pd.Series(np.random.default_rng(0).pareto(2, 2000)).heavytail.plot.qq(k=200)
        """
        return self._fit_plot("qq", locals())

    @public
    def pp(
        self,
        dim: Dim = None,
        *,
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: OneTail = "upper",
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the fitted probability of each exceedance against its observed one.

        Parameters
        ----------
        {options}

        Returns
        -------
        Axes

        Examples
        --------
        >>> ax = pd.Series(np.random.default_rng(0).pareto(2, 2000)).heavytail.plot.pp()
        """
        return self._fit_plot("pp", locals())

    @public
    def survival(
        self,
        dim: Dim = None,
        *,
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: OneTail = "upper",
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the share of values from each level up on log-log axes, with the fitted tail.

        Parameters
        ----------
        {options}

        Returns
        -------
        Axes

        Examples
        --------
        >>> ax = pd.Series(np.random.default_rng(0).pareto(2, 2000)).heavytail.plot.survival()
        """
        return self._fit_plot("survival", locals())

    @public
    def acf(
        self,
        nlags: int | None = None,
        dim: Dim = None,
        *,
        method: LagMethod = "sample",
        ci: float = 0.95,
        rng: Seed = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the autocorrelations, and the band in which those of independent values would lie.

        Parameters
        ----------
        method : {"sample", "pot", "rank"}, default "sample"
            As for ``acf``.
        ci : float, default 0.95
            The level of the band.
        {options}

        Returns
        -------
        Axes

        Examples
        --------
        >>> ax = pd.Series(np.random.default_rng(0).standard_t(2, 2000)).heavytail.plot.acf(20)
        """
        from tailaccessor.plot import lags

        table = SeriesMethods[Any, Any](self._series(dim)).acf(nlags, method=method, ci=ci, rng=rng)
        return lags.correlogram(table, f"autocorrelation ({method})", ci, ax)

    @public
    def diagnostics(
        self,
        dim: Dim = None,
        *,
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: OneTail = "upper",
        ax: Any = None,
    ) -> Any:
        """Draw one page: survival, QQ and mean excess, and shape, index and mean by threshold.

        Parameters
        ----------
        ax : Axes or array of six Axes, optional
            Where to draw. One Axes is divided in six.
        {options}

        Returns
        -------
        array of Axes

        Examples
        --------
        >>> pd.Series(np.random.default_rng(0).pareto(2, 2000)).heavytail.plot.diagnostics().shape
        (2, 3)
        """
        given = options_of(locals(), "ax")
        from tailaccessor.plot import fits, paths, style

        series = self._series(dim)
        points, label, plots = (
            self._points(series, given),
            quantity_label(series),
            PlotAccessor(series),
        )
        placed = any(option is not None for option in (threshold, k, tail_fraction))
        marked = points.fit["threshold"] if placed else None
        axes = style.grid(ax, 2, 3, (13.5, 8))
        panels = list(axes.flat)
        fits.survival(points, label, panels[0])
        fits.qq(points, label, panels[1])
        table = SeriesMethods[Any, Any](series).stability("mean_excess", tail=tail)
        paths.mean_excess(table, points, label, 0.95, panels[2])
        plots.stability("shape", threshold=marked, tail=tail, ax=panels[3])
        plots.hill(tail=tail, ax=panels[4])
        plots.stability(
            "mean",
            threshold=marked,
            tail=None if tail == "upper" and not placed else tail,
            ax=panels[5],
        )
        return axes

    def _fit_plot(self, name: str, arguments: dict[str, Any]) -> "Axes":
        from tailaccessor.plot import fits

        series = self._series(arguments["dim"])
        points = self._points(series, options_of(arguments, "ax"))
        draw = {"qq": fits.qq, "pp": fits.pp, "survival": fits.survival}[name]
        return draw(points, quantity_label(series), arguments["ax"])

    def _points(self, series: Series, given: dict[str, Any]) -> TailPoints:
        return tail_points(series, {**given, "threshold": self._seconds(given["threshold"])})

    def _series(self, dim: Dim) -> Series:
        """The values as floats; durations become seconds, which matplotlib can draw."""
        series = host_of(self._obj, dim).all_values()
        values, durations = read_column(series)
        result = pd.Series(values / (1e9 if durations else 1.0), series.index, name=series.name)
        result.attrs = {**series.attrs, **({"units": "s"} if durations else {})}
        return result

    @staticmethod
    def _seconds(threshold: Any) -> Any:
        return (
            pd.Timedelta(threshold).total_seconds()
            if isinstance(threshold, timedelta | np.timedelta64)
            else threshold
        )
