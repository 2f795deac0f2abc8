"""``.heavytail.plot``, and its plots that show how well a tail fits."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from tailaccessor.accessor.base import (
    Amount,
    Dependence,
    Dim,
    OneTail,
    Seed,
    Tails,
    Threshold,
    options_of,
    public,
)
from tailaccessor.accessor.estimate_plots import EstimatePlots
from tailaccessor.accessor.plot_base import LOOK, look_of
from tailaccessor.accessor.series import LagMethod, Quantity, SeriesMethods
from tailaccessor.core.options import check_choice
from tailaccessor.diagnostics.fit_points import TailPoints, tail_points
from tailaccessor.diagnostics.stability import chosen_threshold
from tailaccessor.hosts.base import Series, quantity_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_QUESTIONS = (
    "Does the fit follow the tail?",
    "Are the largest values as expected?",
    "Is the mean excess a straight line?",
    "From which threshold is the shape level?",
    "Is the tail index stable?",
    "Does the mean depend on the threshold?",
)


class PlotAccessor(EstimatePlots):
    """The plots. On groups and windows, most pool the values.

    ``mean``, ``compare`` and ``quantile`` draw a result for each group or window.

    Examples
    --------
    >>> sizes = pd.Series(np.random.default_rng(0).pareto(2, 2000), name="size")
    >>> sizes.heavytail.plot.survival().get_xlabel()
    'size'
    """

    @public
    def stability(
        self,
        of: Quantity = "mean",
        dim: Dim = None,
        *,
        against: Literal["k", "threshold"] = "k",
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
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw an estimate and its interval against the threshold, block size or lag.

        Parameters
        ----------
        of : str, default "mean"
            As for ``stability``, like ``method`` and ``q``.
        against : {"k", "threshold"}, default "k"
            Put the number of values beyond the threshold on the horizontal axis, or the threshold
            itself in the data's units. To choose a threshold, draw ``of="shape"`` against it, and
            take the lowest from which the curve stays level within its interval.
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
            The confidence level.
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
        by_threshold = check_choice("against", against, ("k", "threshold")) == "threshold"
        if by_threshold and table.index.name != "k":
            raise ValueError(
                f"This estimate varies with the {table.index.name}, and has no threshold. Leave "
                f"out against."
            )
        chosen = (
            None
            if table.index.name != "k"
            else chosen_threshold(series, of, {**given, "threshold": self._seconds(threshold)})
        )
        return paths.stability(
            table, of, q, chosen, quantity_label(series), ci, by_threshold, look_of(locals())
        )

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
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw Hill's tail index and the corrected one against the number of exceedances.

        Parameters
        ----------
        k : list of int, optional
            The counts of exceedances to draw.
        ci : float, default 0.95
            The confidence level of the corrected estimate.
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
            corrected,
            plain,
            chosen_threshold(series, "tail_index", {"tail": tail}),
            ci,
            look_of(locals()),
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
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw the mean excess against the threshold. A GPD gives a line that rises with its shape.

        Parameters
        ----------
        ci : float, default 0.95
            The confidence level.
        {options}

        Returns
        -------
        Axes

        Examples
        --------
        >>> ax = pd.Series(np.random.default_rng(0).pareto(3, 2000)).heavytail.plot.mean_excess()
        """
        given = options_of(locals(), "ci", *LOOK)
        from tailaccessor.plot import paths

        series = self._series(dim)
        table = SeriesMethods[Any, Any](series).stability("mean_excess", tail=tail, ci=ci)
        return paths.mean_excess(
            table, self._points(series, given), quantity_label(series), ci, look_of(locals())
        )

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
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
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
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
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
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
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
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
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
        return lags.correlogram(table, f"autocorrelation ({method})", ci, look_of(locals()))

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
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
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
        given = options_of(locals(), *LOOK)
        from tailaccessor.plot import fits, paths

        series, look = self._series(dim), look_of(locals())
        points, name, plots = (
            self._points(series, given),
            quantity_label(series),
            PlotAccessor(series),
        )
        placed = any(option is not None for option in (threshold, k, tail_fraction))
        axes = look.grid(2, 3, (13.5, 8.5))
        panels = [look.panel(*pair) for pair in zip(axes.flat, _QUESTIONS, strict=True)]
        fits.survival(points, name, panels[0])
        fits.qq(points, name, panels[1])
        table = SeriesMethods[Any, Any](series).stability("mean_excess", tail=tail)
        paths.mean_excess(table, points, name, 0.95, panels[2])
        marked = points.fit["threshold"] if placed else None
        plots.stability(
            "shape", against="threshold", threshold=marked, tail=tail, **vars(panels[3])
        )
        plots.hill(tail=tail, **vars(panels[4]))
        tails = None if tail == "upper" and not placed else tail
        plots.stability("mean", threshold=marked, tail=tails, **vars(panels[5]))
        return axes

    def _fit_plot(self, name: str, arguments: dict[str, Any]) -> "Axes":
        from tailaccessor.plot import fits

        series = self._series(arguments["dim"])
        points = self._points(series, options_of(arguments, *LOOK))
        draw = {"qq": fits.qq, "pp": fits.pp, "survival": fits.survival}[name]
        return draw(points, quantity_label(series), look_of(arguments))

    def _points(self, series: Series, given: dict[str, Any]) -> TailPoints:
        return tail_points(series, {**given, "threshold": self._seconds(given["threshold"])})
