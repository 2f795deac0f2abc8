"""The tail itself: its fit, index, constant and moments."""

from typing import Any, Literal, cast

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
    Shape,
    Threshold,
    public,
    reduction,
)

IndexMethod = Literal[
    "corrected_hill",
    "hill",
    "ratio",
    "pickands",
    "moment",
    "gomes_martins",
    "gpd",
    "cml",
    "block_means",
    "ms",
    "bas",
    "cen",
    "scen",
    "rcen",
    "srcen",
]


class TailMethods(AccessorBase[Plain, Detailed]):
    """How heavy the tail is."""

    @public
    def fit(
        self,
        dim: Dim = None,
        *,
        method: Literal["gpd", "gev"] = "gpd",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: OneTail = "upper",
        ci: float | None = None,
        interval: Interval = "profile",
        dependence: Dependence = None,
        xi: Shape = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        counts: Column = None,
        weights: Column = None,
        cluster: Column = None,
        censored: Column = None,
        skipna: bool = True,
        numeric_only: bool = False,
        keep_attrs: bool | None = None,
        progress: bool = True,
    ) -> Detailed:
        """Fit a generalised Pareto distribution to the excesses over a threshold.

        This distribution, the GPD, is the standard model for a tail. The chance that a value beyond
        the threshold exceeds it by more than y is (1 + xi y/scale)^(-1/xi). The larger the shape
        ``xi``, the heavier the tail. The fit is by maximum likelihood, over shapes from -1 up.

        Read more in :doc:`/reference/choosing`. The equations are in :doc:`/methods/gpd` and
        :doc:`/methods/maxima`.

        Parameters
        ----------
        method : {"gpd", "gev"}, default "gpd"
            "gev" is for block maxima, such as each year's largest value, or with ``tail="lower"``
            minima. It fits a generalised extreme value distribution to all of them, and needs
            15. It gives ``loc`` too, and no threshold. SciPy's shape ``c`` is minus ``xi``.
        ci : float, optional
            Add ``xi_lower``, ``xi_upper``, ``scale_lower`` and ``scale_upper`` at this level.
        interval : {"profile", "wald"}, default "profile"
            The profile-likelihood interval, or a symmetric one.
        {options}

        Returns
        -------
        Series, DataFrame or Dataset
            Always fields: ``xi`` and ``scale``; their standard errors from the observed
            information; ``loglik``; ``gof_pvalue``, of Anderson and Darling's test (Kolmogorov
            and Smirnov's for ``threshold="ks"``); ``threshold``, ``n``, ``n_tail``, ``status``
            and ``dependence``.

        See Also
        --------
        plot.diagnostics : Check the fit.
        distribution : The whole distribution, for simulations.
        stability : An estimate at many thresholds.
        scipy.stats.genpareto : The same distribution in SciPy.

        Examples
        --------
        >>> pd.Series(np.random.default_rng(1).pareto(2, 20_000)).heavytail.fit(threshold=1)
        xi               0.497181
        scale            0.993926
        xi_se            0.021424
        scale_se         0.024544
        loglik       -7443.513415
        gof_pvalue       0.679055
        threshold             1.0
        n                   20000
        n_tail               4992
        status                 ok
        dependence              0
        dtype: object
        """
        return cast(Detailed, self._reduce("fit", locals()))

    @public
    def trend(
        self,
        dim: Dim = None,
        *,
        on: Column = None,
        method: Literal["gpd", "gev"] = "gpd",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: OneTail = "upper",
        ci: float = 0.95,
        dependence: Dependence = None,
        xi: float | None = None,
        skipna: bool = True,
        numeric_only: bool = False,
        keep_attrs: bool | None = None,
        progress: bool = True,
    ) -> Detailed:
        """Estimate whether the extremes grow larger, or more frequent, with time or a covariate.

        The threshold stays fixed. The logarithm of the tail's scale is a straight line, and so is
        that of the rate of exceedances: their share of the values or, for irregular events, their
        number in a year. A slope of 0.01 is 1% more in a year, or for each unit of ``on``. Use
        ``at`` in :meth:`return_level` for the level under this model.

        Read more in :doc:`/guides/extremes`. The equations are in :doc:`/methods/trends`.

        Parameters
        ----------
        method : {"gpd", "gev"}, default "gpd"
            "gev" is for block maxima. The slope is then that of their location, in the data's
            units, and there is no rate.
        ci : float, default 0.95
            The confidence level.
        xi : float, optional
            A known shape, for "gev".
        {options}

        Returns
        -------
        Series, DataFrame or Dataset
            Always fields. ``estimate``, ``lower``, ``upper`` and ``pvalue`` are about the scale.
            ``rate``, ``rate_lower``, ``rate_upper`` and ``rate_pvalue`` are about the rate.
            ``loglik`` can be compared with that of :meth:`fit`.

        See Also
        --------
        return_level : The level that is exceeded once in a period.
        plot.return_level : Draw the levels of all periods.

        Examples
        --------
        >>> days = pd.date_range("1960", periods=20_000)
        >>> rain = pd.Series(50 * np.random.default_rng(0).pareto(8, len(days)), days)
        >>> rising = rain * 1.01 ** (days.year - 1960)
        >>> bool(rising.heavytail.trend()["rate_pvalue"] < 0.001)
        True
        """
        ci = 0.95 if ci is None else ci
        return cast(Detailed, self._reduce("trend", locals()))

    @reduction
    def tail_index(
        self,
        dim: Dim = None,
        *,
        method: IndexMethod = "corrected_hill",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: OneTail = "upper",
        ci: float | None = None,
        interval: Interval = "profile",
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
        order: float | None = None,
        max_index: float | None = None,
        delta: float | None = None,
        form: Literal["exact", "lpy"] | None = None,
        skipna: bool = True,
        numeric_only: bool = False,
        keep_attrs: bool | None = None,
        progress: bool = True,
    ) -> Any:
        """Estimate how heavy the tail is: the smaller the index, the heavier.

        The index is alpha in P(X > x) ~ x^-alpha. Below 2 the variance is infinite, and below 1 the
        mean is too. The default is Hill's mean of log(X/threshold), less its estimated bias [1]_.

        Read more in :doc:`/reference/choosing`. The equations are in :doc:`/methods/power_laws`.

        Parameters
        ----------
        method : str, default "corrected_hill"
            From a positive threshold: "corrected_hill", "hill", "ratio" (with Novak's block
            variance, ``thin``, and his Berry-Esseen interval as ``interval="paper"``), "moment",
            "gomes_martins" and "cml". From any threshold: "gpd" and "pickands", whose ``k``
            uses the 4k largest values. From block means, in the data's units: "block_means".
            From the growth of sums of squares, up to alpha = 2: "ms" (Meerschaert and Scheffler
            1998), "bas", "cen", "scen", "rcen" and "srcen". Of these, only "scen" and "srcen" have
            a confidence interval.
        block : int, optional
            A block length. For "ratio" the default is 8 times the lag, for "block_means" 5, for
            "scen" and "srcen" n^(1/3), and for "cen" and "rcen" n^(1/2).
        order : float, optional
            r, to use sums of X^(2r) in "bas" and the "cen" family, which then see up to
            alpha = 2r. Default: 1.
        max_index : float, optional
            For "block_means", an index that the true one does not exceed. Default: 2.
        delta : float, optional
            For "block_means": N means are compared with N^((1 - delta)/max_index). Default: 0.1.
        {options}

        Returns
        -------
        float, Series, DataFrame, DataArray or Dataset
            The index or, with ``ci``, its fields. A shape of 0 or less is an infinite index.

        See Also
        --------
        plot.hill : Draw the tail index against the threshold.
        fit : The parameters of the fitted tail.
        moment_test : Whether the mean or the variance exists.

        References
        ----------
        .. [1] Caeiro, F., Gomes, M. I. and Pestana, D. (2005). Direct reduction of bias of the
           classical Hill estimator. REVSTAT 3, 113-136.

        Examples
        --------
        >>> returns = pd.Series(np.random.default_rng(0).standard_t(1.5, 10_000))
        >>> returns.heavytail.tail_index(tail="lower", ci=0.95)
        estimate      1.521933
        lower          1.28211
        upper         1.782014
        xi            0.657059
        threshold    -6.318155
        n                10000
        n_tail             238
        status              ok
        dependence           0
        dtype: object
        """
        return self._reduce("tail_index", locals())

    @reduction
    def tail_constant(
        self,
        dim: Dim = None,
        *,
        method: Literal["ratio", "hill"] = "ratio",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: OneTail = "upper",
        ci: float | None = None,
        interval: Interval = "profile",
        dependence: Dependence = None,
        xi: float | None = None,
        block: int | None = None,
        thin: int | None = None,
        skipna: bool = True,
        numeric_only: bool = False,
        keep_attrs: bool | None = None,
        progress: bool = True,
    ) -> Any:
        """Estimate C in P(X > x) ~ C x^-alpha, as (k/n) threshold^alpha (Goldie and Smith 1987).

        C is in the data's units to the power alpha, so its error grows with the threshold's
        logarithm. Durations count in nanoseconds.

        Read more in :doc:`/methods/power_laws`.

        Parameters
        ----------
        method : {"ratio", "hill"}, default "ratio"
            The estimator of alpha, as in :meth:`tail_index`.
        xi : float, optional
            An accepted shape, 1/alpha, in place of the estimate (Novak 1999). The result is then
            much steadier, and its confidence interval takes that shape as exact.
        {options}

        Returns
        -------
        float, Series, DataFrame, DataArray or Dataset
            The constant or, with ``ci``, its fields.

        See Also
        --------
        tail_index : How heavy the tail is.
        plot.survival : See whether the tail is a power law.

        Examples
        --------
        >>> sizes = pd.Series(np.random.default_rng(0).standard_cauchy(100_000)).abs()
        >>> round(sizes.heavytail.tail_constant(), 2)  # the truth is 2/pi
        0.63
        """
        return self._reduce("tail_constant", locals())

    @public
    def moment_test(
        self,
        order: float,
        dim: Dim = None,
        *,
        method: Literal["hill", "block_means"] = "hill",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: OneTail = "upper",
        dependence: Dependence = None,
        block: int | None = None,
        delta: float | None = None,
        skipna: bool = True,
        numeric_only: bool = False,
        keep_attrs: bool | None = None,
        progress: bool = True,
    ) -> Detailed:
        """Test the hypothesis that a moment is infinite. A small p-value says that it exists.

        Read more in :doc:`/reference/limits`. The equations are in :doc:`/methods/power_laws`.

        Parameters
        ----------
        order : float
            1 for the mean, 2 for the variance.
        method : {"hill", "block_means"}, default "hill"
            "hill" asks whether Hill's index is above ``order``, and holds in any units.
            "block_means" is the test of Fialova, Jureckova and Picek (2004), whose hypothesis
            x^order P(X > x) >= 1 depends on them.
        block : int, optional
            For "block_means", the number of values in each mean. Default: 5.
        delta : float, optional
            For "block_means": N means are compared with N^((1 - delta)/order). Default: 0.5.
        {options}

        Returns
        -------
        Series, DataFrame or Dataset
            Always fields: ``statistic``, which is about standard normal when the index equals
            ``order``; ``pvalue``; ``xi``, ``threshold``, ``n``, ``n_tail`` and ``status``.

        See Also
        --------
        tail_index : How heavy the tail is.

        Examples
        --------
        >>> sizes = pd.Series(1 + np.random.default_rng(0).pareto(1.5, 5000))
        >>> [round(sizes.heavytail.moment_test(order)["pvalue"], 3) for order in (1, 2)]
        [0.0, 1.0]
        """
        if order is None:
            raise TypeError("moment_test() needs an order, such as 1 for the mean.")
        return cast(Detailed, self._reduce("moment_test", locals()))
