"""``.heavytail.plot``, and its plots that show how well a tail fits."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from tailaccessor.accessor.base import (
    Amount,
    Column,
    Dependence,
    Dim,
    Interval,
    OneTail,
    Seed,
    Tails,
    Threshold,
    options_of,
    public,
)
from tailaccessor.accessor.effect_plots import EffectPlots
from tailaccessor.accessor.estimate_plots import EstimatePlots
from tailaccessor.accessor.pages import (
    chosen_threshold,
    fit_points,
    hill_paths,
    mean_excess_path,
    page_of_a_tail,
    page_of_maxima,
    path_of,
)
from tailaccessor.accessor.plot_base import LOOK, look_of
from tailaccessor.accessor.series import LagMethod, Quantity, SeriesMethods
from tailaccessor.backends.base import quantity_label
from tailaccessor.core.options import check_choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Model = Literal["gpd", "gev"]


class PlotAccessor(EstimatePlots, EffectPlots):
    """The plots. On groups and windows, most pool the values.

    ``mean``, ``alerts``, ``compare``, ``quantile`` and ``return_level`` draw a result for each.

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
        tail_fraction: Sequence[float] | None = None,
        block: int | Sequence[int] | None = None,
        lags: Sequence[int] | None = None,
        tail: Tails | None = None,
        ci: float = 0.95,
        interval: Interval = "profile",
        dependence: Dependence = None,
        xi: float | None = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        counts: Column = None,
        weights: Column = None,
        cluster: Column = None,
        censored: Column = None,
        order: float | None = None,
        max_index: float | None = None,
        delta: float | None = None,
        ax: "Axes | None" = None,
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw an estimate and its interval against the threshold, block size or lag.

        Read more in :doc:`/reference/choosing`.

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
        tail_fraction, block, lags : list, optional
            Other grids, as for ``stability``.
        order, max_index, delta : float, optional
            As for ``tail_index``.
        tail, interval, cap, floor : optional
            As for the estimate itself.
        ci : float, default 0.95
            The confidence level.
        {options}

        Returns
        -------
        Axes

        See Also
        --------
        heavytail.stability : An estimate at many thresholds.
        plot.diagnostics : Check the fit.

        Examples
        --------
        >>> sizes = pd.Series(np.random.default_rng(0).pareto(2, 2000))
        >>> ax = sizes.heavytail.plot.stability("shape")
        """
        given = options_of(locals(), "of", "against", *LOOK)
        from tailaccessor.plot import paths

        series, given = self._sample(dim, given)
        table = path_of(series, of, given | {"threshold": None})
        by_threshold = check_choice("against", against, ("k", "threshold")) == "threshold"
        has_threshold = table.index.name in ("k", "tail_fraction")
        if by_threshold and not has_threshold:
            raise ValueError(
                f"This estimate varies with the {table.index.name}, and has no threshold. Leave "
                f"out against."
            )
        usual = given | {"k": None, "tail_fraction": None, "ci": None}
        chosen = chosen_threshold(series, of, usual) if has_threshold else None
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
        interval: Literal["profile", "wald"] = "profile",
        dependence: Dependence = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        counts: Column = None,
        weights: Column = None,
        cluster: Column = None,
        censored: Column = None,
        ax: "Axes | None" = None,
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw Hill's tail index and the corrected one against the number of exceedances.

        Read more in :doc:`/reference/choosing`.

        Parameters
        ----------
        k : list of int, optional
            The counts of exceedances to draw.
        ci : float, default 0.95
            The confidence level of the corrected estimate.
        interval : {"profile", "wald"}, default "profile"
            As for ``tail_index``.
        {options}

        Returns
        -------
        Axes

        See Also
        --------
        heavytail.tail_index : How heavy the tail is.
        plot.survival : See whether the tail is a power law.

        Examples
        --------
        >>> ax = pd.Series(np.random.default_rng(0).pareto(2, 2000)).heavytail.plot.hill()
        """
        given = options_of(locals(), *LOOK)
        from tailaccessor.plot import paths

        return paths.hill(*hill_paths(*self._sample(dim, given)), ci, look_of(locals()))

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
        xi: float | None = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        counts: Column = None,
        weights: Column = None,
        cluster: Column = None,
        censored: Column = None,
        ax: "Axes | None" = None,
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw the mean excess against the threshold. A GPD gives a line that rises with its shape.

        Read more in :doc:`/reference/choosing`.

        Parameters
        ----------
        ci : float, default 0.95
            The confidence level.
        xi : float, optional
            A known shape.
        {options}

        Returns
        -------
        Axes

        See Also
        --------
        plot.stability : Draw an estimate against the threshold.
        plot.diagnostics : Check the fit.

        Examples
        --------
        >>> ax = pd.Series(np.random.default_rng(0).pareto(3, 2000)).heavytail.plot.mean_excess()
        """
        given = options_of(locals(), *LOOK)
        from tailaccessor.plot import paths

        series, given = self._sample(dim, given)
        table, points = mean_excess_path(series, given), fit_points(series, given)
        return paths.mean_excess(table, points, quantity_label(series), ci, look_of(locals()))

    @public
    def qq(
        self,
        dim: Dim = None,
        *,
        method: Model = "gpd",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: OneTail = "upper",
        ci: float = 0.95,
        xi: float | None = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        counts: Column = None,
        weights: Column = None,
        censored: Column = None,
        ax: "Axes | None" = None,
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw the exceedances against the quantiles of the fit.

        Censored values are not drawn, but count in the places of the others.

        Read more in :doc:`/reference/choosing`.

        Parameters
        ----------
        method : {"gpd", "gev"}, default "gpd"
            "gev" is for block maxima, as in ``fit``.
        ci : float, default 0.95
            The chance that a point lies in the band, if the fit is right and the values are
            independent.
        xi : float, optional
            A known shape.
        {options}

        Returns
        -------
        Axes

        See Also
        --------
        plot.pp : Compare probabilities, which shows the bulk of the tail best.
        plot.diagnostics : Check the fit.
        heavytail.fit : The parameters of the fitted tail.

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
        method: Model = "gpd",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: OneTail = "upper",
        ci: float = 0.95,
        xi: float | None = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        counts: Column = None,
        weights: Column = None,
        censored: Column = None,
        ax: "Axes | None" = None,
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw the fitted probability of each exceedance against its observed one.

        Censored values are not drawn, but count in the places of the others.

        Read more in :doc:`/reference/choosing`.

        Parameters
        ----------
        method : {"gpd", "gev"}, default "gpd"
            "gev" is for block maxima, as in ``fit``.
        ci : float, default 0.95
            The chance that a point lies in the band, if the fit is right and the values are
            independent.
        xi : float, optional
            A known shape.
        {options}

        Returns
        -------
        Axes

        See Also
        --------
        plot.qq : Compare quantiles, which shows the largest values best.
        plot.diagnostics : Check the fit.
        heavytail.fit : The parameters of the fitted tail.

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
        method: Model = "gpd",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: OneTail = "upper",
        xi: float | None = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        counts: Column = None,
        weights: Column = None,
        censored: Column = None,
        ax: "Axes | None" = None,
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw the share of values from each level up on log-log axes, with the fitted tail.

        Censored values are not drawn, but count in the places of the others.

        Read more in :doc:`/reference/choosing`.

        Parameters
        ----------
        method : {"gpd", "gev"}, default "gpd"
            "gev" is for block maxima, as in ``fit``.
        xi : float, optional
            A known shape.
        {options}

        Returns
        -------
        Axes

        See Also
        --------
        plot.hill : Draw the tail index against the threshold.
        plot.diagnostics : Check the fit.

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
        method: LagMethod | Literal["paper"] = "sample",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        ci: float = 0.95,
        interval: Interval = "profile",
        dependence: Dependence = None,
        rng: Seed = None,
        ax: "Axes | None" = None,
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw the autocorrelations, and the band in which those of independent values would lie.

        Read more in :doc:`/reference/choosing`.

        Parameters
        ----------
        method : {"sample", "pot", "rank", "paper"}, default "sample"
            As for ``acf``.
        interval, dependence : optional
            As for ``acf``. They decide how the band is computed.
        ci : float, default 0.95
            The level of the band.
        {options}

        Returns
        -------
        Axes

        See Also
        --------
        heavytail.acf : Autocorrelations.
        heavytail.arma_order : Choose an ARMA model, and forecast with it.

        Examples
        --------
        >>> ax = pd.Series(np.random.default_rng(0).standard_t(2, 2000)).heavytail.plot.acf(20)
        """
        given = options_of(locals(), *LOOK)
        from tailaccessor.plot import lags

        series, given = self._sample(dim, given)
        table = SeriesMethods[Any, Any](series).acf(**given)
        return lags.correlogram(table, f"autocorrelation ({method})", ci, look_of(locals()))

    @public
    def diagnostics(
        self,
        dim: Dim = None,
        *,
        method: Model = "gpd",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: OneTail = "upper",
        ci: float = 0.95,
        dependence: Dependence = None,
        xi: float | None = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        counts: Column = None,
        weights: Column = None,
        cluster: Column = None,
        censored: Column = None,
        ax: Any = None,
        figsize: tuple[float, float] | None = None,
        title: str | None = None,
        color: Any = None,
        label: str | None = None,
    ) -> Any:
        """Draw a page of checks on the fit. Each panel asks a question, and answers it.

        For a tail there are six: the survival, QQ and mean excess plots, and the shape, the tail
        index and the mean by threshold. For block maxima there are four: the PP and QQ plots, the
        return levels, and the maxima in their order. The answers come from simple rules, which can
        err either way, so look at the curves too.

        Read more in :doc:`/reference/choosing`. The equations are in :doc:`/methods/diagnostics`.

        Parameters
        ----------
        method : {"gpd", "gev"}, default "gpd"
            "gev" is for block maxima, as in ``fit``.
        ci : float, default 0.95
            The level of the bands.
        ax : Axes or array of Axes, optional
            Where to draw. One Axes is divided among the panels.
        xi : float, optional
            A known shape.
        {options}

        Returns
        -------
        array of Axes

        See Also
        --------
        heavytail.fit : The parameters of the fitted tail.
        plot.stability : Draw an estimate against the threshold.

        Examples
        --------
        >>> pd.Series(np.random.default_rng(0).pareto(2, 2000)).heavytail.plot.diagnostics().shape
        (2, 3)
        """
        given = options_of(locals(), *LOOK)
        draw = page_of_maxima if method == "gev" else page_of_a_tail
        return draw(*self._sample(dim, given), look_of(locals()))

    def _fit_plot(self, name: str, arguments: dict[str, Any]) -> "Axes":
        from tailaccessor.plot import fits

        series, given = self._sample(arguments["dim"], options_of(arguments, *LOOK))
        draw = {"qq": fits.qq, "pp": fits.pp, "survival": fits.survival}[name]
        return draw(fit_points(series, given), quantity_label(series), look_of(arguments))
