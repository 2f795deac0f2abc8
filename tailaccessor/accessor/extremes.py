"""Rare levels, their probabilities, and how they cluster."""

import math
from collections.abc import Sequence
from typing import Any, Literal

from tailaccessor.accessor.base import (
    AccessorBase,
    Amount,
    Borrow,
    Column,
    Dependence,
    Detailed,
    Dim,
    Interval,
    Levels,
    OneTail,
    Plain,
    Seasons,
    Shape,
    Smooth,
    Span,
    Tails,
    Threshold,
    options_of,
    public,
    reduction,
)
from tailaccessor.backends import backend_of
from tailaccessor.distribution import TailDistribution, Units, fit_distribution

QuantileMethod = Literal["gpd", "gev", "weissman", "bias_reduced", "corrected_hill"]


class ExtremeMethods(AccessorBase[Plain, Detailed]):
    """What the fitted tail says about values beyond those seen."""

    @reduction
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
        ci: float | None = None,
        interval: Interval = "profile",
        borrow: Borrow = False,
        smooth: Smooth = False,
        season: Seasons = None,
        empirical: bool = False,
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
        keep_attrs: bool | None = None,
        progress: bool = True,
    ) -> Any:
        """Estimate a quantile, even one beyond the largest value.

        The default fits a generalised Pareto distribution (GPD) to the k largest of the n values,
        and gives threshold + scale ((k/(n (1 - q)))^xi - 1)/xi. A quantile that is not in the tail
        is the ordinary sample quantile, and its confidence interval needs no model.

        Read more in :doc:`/guides/percentiles` and :doc:`/reference/choosing`. The equations are in
        :doc:`/methods/quantiles` and :doc:`/methods/percentiles`.

        Parameters
        ----------
        method : str, default "gpd"
            "gpd" fits a generalised Pareto tail. "weissman" extends a power law, with Novak's
            variance under dependence, and takes an accepted ``xi``.
            "bias_reduced" and "corrected_hill" add a second-order term. "gev" is for block
            maxima, such as each year's largest value: see :meth:`fit`.
        tail : {"auto", "upper", "lower"}, default "auto"
            The tail to model. "auto" is the lower one if q is small enough to lie in it, and
            otherwise the upper. If the data have no negative values, "auto" assumes that none can
            occur, and "lower" does not.
        {options}

        Returns
        -------
        float, Series, DataFrame, DataArray or Dataset
            The quantile or, with ``ci``, its fields. A list adds the index level "q", or the
            dimension "quantile".

        See Also
        --------
        expected_shortfall : The mean of the values beyond a quantile.
        exceedance_probability : The chance of passing a level.
        return_level : The level that is exceeded once in a period.
        plot.quantile : Draw a moving quantile, and backtest it.
        pandas.Series.quantile : The sample quantile, which never passes the largest value.

        Examples
        --------
        >>> claims = pd.Series(1 + np.random.default_rng(1).pareto(2, 5000))  # truth: 10, 100
        >>> result = claims.heavytail.quantile([0.99, 0.9999], ci=0.9)
        >>> result[["estimate", "lower", "upper"]].round(1)
                estimate  lower  upper
        q
        0.9900      10.2    9.2   11.3
        0.9999     108.4   64.6  216.7
        """
        return self._reduce("quantile", locals())

    @reduction
    def return_level(
        self,
        period: Amount | str | Sequence[Amount | str],
        dim: Dim = None,
        *,
        record: Span | None = None,
        method: QuantileMethod = "gpd",
        at: Any = None,
        on: Column = None,
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: OneTail = "upper",
        ci: float | None = None,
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
        keep_attrs: bool | None = None,
        progress: bool = True,
    ) -> Any:
        """Estimate the level that is exceeded once in a period, on average.

        It is the quantile at 1 - 1/m, where m observations fall in the period. Every
        exceedance counts, also those in one cluster.

        Read more in :doc:`/guides/extremes`. The equations are in :doc:`/methods/quantiles` and
        :doc:`/methods/maxima`.

        Parameters
        ----------
        period : float, time span or list of these
            A number of observations, or a span such as "30D" or "100 years" (of 365.25 days).
            A span is converted at each group's own rate of rows, from its first to its last.
            Members or stations that share their times add years, and not rows to a year.
        record : time span, optional
            The time that each group's values cover, such as "40 years". Give it if the times have
            long gaps, or if small values or whole seasons were left out. No times are then needed.
        method : str, default "gpd"
            As for :meth:`quantile`.
        {options}

        Returns
        -------
        float, Series, DataFrame, DataArray or Dataset
            The level or, with ``ci``, its fields. It is NaN for a span within one time step.

        See Also
        --------
        return_period : How long one waits for a level.
        plot.return_level : Draw the levels of all periods.
        trend : Whether the extremes are growing.

        Examples
        --------
        >>> days = pd.date_range("1980", periods=15_000)
        >>> rain = pd.Series(50 * np.random.default_rng(0).pareto(8, len(days)), days)
        >>> rain.heavytail.return_level(["10 years", "100 years"]).round()
        period
        10 years      89.0
        100 years    138.0
        dtype: float64
        """
        return self._reduce("return_level", locals())

    @reduction
    def expected_shortfall(
        self,
        q: Levels,
        dim: Dim = None,
        *,
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: OneTail = "upper",
        ci: float | None = None,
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
        skipna: bool = True,
        numeric_only: bool = False,
        keep_attrs: bool | None = None,
        progress: bool = True,
    ) -> Any:
        """Estimate the mean of the values beyond a quantile.

        For example, ``expected_shortfall(0.01, tail="lower")`` is the mean of the worst 1% of
        returns. Beyond the threshold it is (quantile + scale - xi threshold)/(1 - xi), and infinite
        for a shape of 1 or more.

        Read more in :doc:`/start/tasks`. The equations are in :doc:`/methods/quantiles`.

        Parameters
        ----------
        {options}

        Returns
        -------
        float, Series, DataFrame, DataArray or Dataset
            The shortfall or, with ``ci``, its fields.

        See Also
        --------
        quantile : The level with a given share of values below it.
        layer : What an insurance layer pays.

        Examples
        --------
        >>> returns = pd.Series(np.random.default_rng(0).standard_t(4, 10_000))
        >>> round(returns.heavytail.expected_shortfall(0.01, tail="lower"), 1)  # truth: -5.2
        -4.9
        """
        return self._reduce("expected_shortfall", locals())

    @reduction
    def exceedance_probability(
        self,
        x: Amount | Sequence[Amount],
        dim: Dim = None,
        *,
        method: Literal["gpd", "gev"] = "gpd",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: OneTail = "upper",
        ci: float | None = None,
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
        skipna: bool = True,
        numeric_only: bool = False,
        keep_attrs: bool | None = None,
        progress: bool = True,
    ) -> Any:
        """Estimate the chance of a value above x, or in the lower tail below x.

        Beyond the threshold it is (k/n) (1 + xi (x - threshold)/scale)^(-1/xi), and otherwise it is
        the share of such values in the sample.

        Read more in :doc:`/guides/extremes`. The equations are in :doc:`/methods/quantiles`.

        Parameters
        ----------
        x : number or list of numbers
            The level, in the data's units.
        method : {"gpd", "gev"}, default "gpd"
            "gev" is for block maxima: see :meth:`fit`.
        {options}

        Returns
        -------
        float, Series, DataFrame, DataArray or Dataset
            The probability or, with ``ci``, its fields.

        See Also
        --------
        quantile : The level with a given share of values below it.
        return_period : How long one waits for a level.
        distribution : The whole distribution, for simulations.

        Examples
        --------
        >>> claims = pd.Series(1 + np.random.default_rng(1).pareto(2, 5000))
        >>> round(claims.heavytail.exceedance_probability(30), 4)  # truth: 0.0011
        0.0012
        """
        return self._reduce("exceedance_probability", locals())

    @reduction
    def return_period(
        self,
        x: Amount | Sequence[Amount],
        dim: Dim = None,
        *,
        record: Span | None = None,
        method: Literal["gpd", "gev"] = "gpd",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: OneTail = "upper",
        ci: float | None = None,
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
        skipna: bool = True,
        numeric_only: bool = False,
        keep_attrs: bool | None = None,
        progress: bool = True,
    ) -> Any:
        """Estimate how long one waits, on average, for a value beyond x.

        It is the inverse of :meth:`return_level`. The result is in years if the values have times
        or you give ``record``, and otherwise in observations. It is infinite for a level past the
        end of a bounded tail.

        Read more in :doc:`/guides/extremes`. The equations are in :doc:`/methods/quantiles`.

        Parameters
        ----------
        x : number or list of numbers
            The level, in the data's units.
        record : time span, optional
            As for :meth:`return_level`.
        method : {"gpd", "gev"}, default "gpd"
            "gev" is for block maxima: see :meth:`fit`.
        {options}

        Returns
        -------
        float, Series, DataFrame, DataArray or Dataset
            The period or, with ``ci``, its fields.

        See Also
        --------
        return_level : The level that is exceeded once in a period.
        exceedance_probability : The chance of passing a level.

        Examples
        --------
        >>> days = pd.date_range("1980", periods=15_000)
        >>> rain = pd.Series(50 * np.random.default_rng(0).pareto(8, len(days)), days)
        >>> round(rain.heavytail.return_period(89))
        10
        """
        return self._reduce("return_period", locals())

    @reduction
    def layer(
        self,
        attachment: Amount | Sequence[Amount],
        limit: Amount | Sequence[Amount] = math.inf,
        dim: Dim = None,
        *,
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        ci: float | None = None,
        interval: Interval = "profile",
        borrow: Borrow = False,
        dependence: Dependence = None,
        xi: Shape = None,
        cap: Amount | None = None,
        counts: Column = None,
        weights: Column = None,
        cluster: Column = None,
        censored: Column = None,
        skipna: bool = True,
        numeric_only: bool = False,
        keep_attrs: bool | None = None,
        progress: bool = True,
    ) -> Any:
        """Estimate what an insurance layer pays for each value, on average.

        The layer pays min(max(X - attachment, 0), limit). The data give the part of it below the
        threshold, and the fitted tail the part beyond, so it may lie above the largest value.
        Adjacent layers add up.

        Read more in :doc:`/start/tasks` and :doc:`/guides/recorded`. The equations are in
        :doc:`/methods/quantiles`.

        Parameters
        ----------
        attachment : number or list of numbers
            The level from which the layer pays.
        limit : number or list of numbers, default inf
            The most that it pays. Two lists make a tower, in which each limit goes with its own
            attachment.
        {options}

        Returns
        -------
        float, Series, DataFrame, DataArray or Dataset
            The mean payment or, with ``ci``, its fields. Multiply it by the number of claims in a
            year to get the price for a year. A tower is labelled by its attachments.

        See Also
        --------
        distribution : The whole distribution, for simulations.
        expected_shortfall : The mean of the values beyond a quantile.

        Examples
        --------
        >>> claims = pd.Series(1 + np.random.default_rng(1).pareto(2, 5000))
        >>> round(claims.heavytail.layer(10, 40), 2)  # truth: 0.08
        0.09
        >>> claims.heavytail.layer([5, 10, 50], [5, 40, np.inf]).round(2)
        attachment
        5     0.10
        10    0.09
        50    0.02
        dtype: float64
        """
        return self._reduce("layer", locals())

    @public
    def distribution(
        self,
        dim: Dim = None,
        *,
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: Tails = "auto",
        borrow: Borrow = False,
        dependence: Dependence = None,
        xi: float | None = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        counts: Column = None,
        weights: Column = None,
        cluster: Column = None,
        censored: Column = None,
        skipna: bool = True,
    ) -> TailDistribution:
        """Give the whole distribution of one Series or DataArray, with SciPy's methods.

        It consists of the data up to the threshold, and of the fitted tail beyond. Use it to
        simulate what no formula gives, such as the total loss in a year.

        With the same options, it agrees with :meth:`quantile`, :meth:`exceedance_probability` and
        :meth:`layer`. For values that are never negative, it models only the upper tail, so its
        lowest quantiles are the data's own.

        Read more in :doc:`/start/tasks`. The equations are in :doc:`/methods/quantiles`.

        Parameters
        ----------
        borrow : LearnedTail, optional
            Take the shape of the tail from earlier data, as ``learn_tail()`` gives it.
        dependence : int or "auto", optional
            The number of steps over which the values are correlated. It says how much they count
            beside a learned tail. The draws of ``rvs`` are always independent.
        xi : float, optional
            A known shape.
        cluster : label, Series, DataArray or array, optional
            Rows with the same label belong to one unit, such as a policy. The tail then begins low
            enough to hold values of many units.
        {options}

        Returns
        -------
        TailDistribution
            With ``cdf``, ``sf``, ``ppf``, ``isf``, ``rvs``, ``mean`` and a few others.

        See Also
        --------
        TailDistribution : What it returns.
        plot.diagnostics : Check the fit.
        layer : What an insurance layer pays.

        Examples
        --------
        >>> claims = pd.Series(1 + np.random.default_rng(1).pareto(2, 5000))
        >>> model = claims.heavytail.distribution()
        >>> model.ppf(0.9999) == claims.heavytail.quantile(0.9999)
        True
        >>> totals = model.rvs((10_000, 100), random_state=0).sum(axis=1)  # of 100 claims each
        >>> np.quantile(totals, [0.5, 0.995]).round()
        array([194., 356.])
        """
        given, backend = options_of(locals()), backend_of(self._obj, dim)
        backend.check_one_sample("distribution()")

        def fields_of(name: str, options: dict[str, Any]) -> Any:
            return backend.to_rows(self._reduce(name, {**options, "dim": dim})).iloc[0]

        return fit_distribution(fields_of, given, Units(*backend.units()))

    @reduction
    def extremal_index(
        self,
        dim: Dim = None,
        *,
        method: Literal["intervals", "runs"] = "intervals",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: OneTail = "upper",
        run: int | Span | None = None,
        ci: float | None = None,
        skipna: bool = True,
        numeric_only: bool = False,
        keep_attrs: bool | None = None,
        progress: bool = True,
    ) -> Any:
        """Estimate one over the mean size of a cluster of extremes; 1 means no clustering.

        Time is counted in rows, unless ``run`` is a time span.
        ``threshold="auto"`` leaves n^(2/3) exceedances.

        Read more in :doc:`/methods/quantiles`.

        Parameters
        ----------
        method : {"intervals", "runs"}, default "intervals"
            "intervals" reads the times between exceedances [1]_. "runs" divides the number of
            clusters by that of the exceedances, with ``run=1`` by default.
        {options}

        Returns
        -------
        float, Series, DataFrame, DataArray or Dataset
            The index or, with ``ci``, its fields. An estimate of 1 has the status "at_bound".

        See Also
        --------
        decluster : The peak of each cluster.

        References
        ----------
        .. [1] Ferro, C. A. T. and Segers, J. (2003). Inference for clusters of extreme values.
           Journal of the Royal Statistical Society B 65, 545-556.

        Examples
        --------
        >>> noise = pd.Series(np.random.default_rng(0).pareto(2, 20_000))
        >>> round(noise.rolling(4).max().heavytail.extremal_index(), 2)  # clusters of 4
        0.26
        """
        return self._reduce("extremal_index", locals())
