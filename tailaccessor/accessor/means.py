"""Means."""

from typing import Any, Literal, cast

from tailaccessor.accessor.base import (
    AccessorBase,
    Amount,
    Borrow,
    Column,
    Dependence,
    Detailed,
    Dim,
    Interval,
    Plain,
    Seasons,
    Seed,
    Shape,
    Smooth,
    Tails,
    Threshold,
    public,
    reduction,
)

MeanMethod = Literal["penalized", "pot", "peng", "bias_reduced", "corrected_hill", "sample"]


class MeanMethods(AccessorBase[Plain, Detailed]):
    """The mean, and the first look that is built on it."""

    @reduction
    def mean(
        self,
        dim: Dim = None,
        *,
        method: MeanMethod = "penalized",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: Tails = "auto",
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
        form: Literal["exact", "lpy"] | None = None,
        rng: Seed = None,
        skipna: bool = True,
        numeric_only: bool = False,
        keep_attrs: bool | None = None,
        progress: bool = True,
    ) -> Any:
        """Estimate the mean, with a model in place of the most extreme values.

        The values beyond a threshold are fitted with the standard model for a tail, the generalised
        Pareto distribution (GPD). Each of them is replaced by the mean of that model, and then all
        values are averaged [1]_. One huge value therefore moves the estimate far less than it moves
        the sample mean.

        Read more in :doc:`/start/which_call` and :doc:`/start/infinite`. The equations are in
        :doc:`/methods/mean`, :doc:`/methods/borrowing` and :doc:`/methods/smoothing`.

        Parameters
        ----------
        method : str, default "penalized"
            "penalized" keeps the fitted shape below 1, where the mean would be infinite, so the
            estimate is always finite. "pot" is plain maximum likelihood. "peng", "bias_reduced" and
            "corrected_hill" take the tail to be a power law. "sample" is the usual mean.
        {options}

        Returns
        -------
        float, Series, DataFrame, DataArray or Dataset
            The estimate, labelled as by ``.mean()``, or with ``ci`` its fields. ``upper`` is
            infinite when the data cannot rule out an infinite mean, unless ``smooth=True``,
            ``borrow=True`` or ``interval="posterior"`` is given.

        Warns
        -----
        HeavyTailWarning
            Once, if a result without ``ci`` hides the status "infinite" or "not_finite".

        See Also
        --------
        describe : A first look at the mean and the tail.
        sum : The expected total.
        compare : The difference between the means of groups.
        effects : What each of several keys does to the mean.
        plot.mean : Draw the means with their intervals.
        pandas.Series.mean : The sample mean.
        xarray.DataArray.mean : The sample mean in xarray.

        References
        ----------
        .. [1] Johansson, N. C. J. (2003). Moment estimation using extreme value techniques.
           PhD thesis, Chalmers University of Technology.

        Examples
        --------
        >>> sizes = pd.Series(1 + np.random.default_rng(1).pareto(1.5, 20_000))  # the mean is 3
        >>> round(sizes.heavytail.mean(), 2)
        2.9
        >>> sizes.heavytail.mean(ci=0.95)
        estimate      2.898818
        lower         2.759543
        upper         3.163924
        xi            0.619535
        threshold     9.079961
        n                20000
        n_tail             737
        status              ok
        dependence           0
        dtype: object

        Many small groups of one kind get shorter intervals when they borrow their tails:

        >>> table = sizes.groupby(sizes.index % 100).heavytail.mean(ci=0.95, borrow=True)
        >>> round(float(table["upper"].median()), 1)
        3.8

        They get the smallest errors when they also learn their level from each other:

        >>> table = sizes.groupby(sizes.index % 100).heavytail.mean(ci=0.95, smooth=True)
        >>> round(float(table["upper"].median()), 1)
        3.5
        """
        return self._reduce("mean", locals())

    @reduction
    def pot_mean(
        self,
        dim: Dim = None,
        *,
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: Tails = "auto",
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
        rng: Seed = None,
        skipna: bool = True,
        numeric_only: bool = False,
        keep_attrs: bool | None = None,
        progress: bool = True,
    ) -> Any:
        """Estimate the mean as Johansson (2003) does: ``mean(method="pot")``.

        It is infinite when the fitted shape is 1 or more, erratic just below that, and the
        sample mean when the shape is 0 or less.

        Read more in :doc:`/reference/choosing`. The equations are in :doc:`/methods/mean`.

        Parameters
        ----------
        {options}

        Returns
        -------
        float, Series, DataFrame, DataArray or Dataset
            The estimate, labelled as by ``.mean()``, or with ``ci`` its fields.

        See Also
        --------
        mean : The mean, with a model in place of the most extreme values.
        stability : An estimate at many thresholds.

        Examples
        --------
        >>> log = pd.DataFrame({"bytes": 1000 * np.random.default_rng(1).pareto(2, 20_000)})
        >>> round(log.heavytail.pot_mean("bytes", threshold=5000))
        984
        """
        return self._reduce("mean", {**locals(), "method": "pot"})

    @reduction
    def sum(
        self,
        dim: Dim = None,
        *,
        method: Literal["penalized", "pot", "sample"] = "penalized",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: Tails = "auto",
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
        rng: Seed = None,
        skipna: bool = True,
        numeric_only: bool = False,
        keep_attrs: bool | None = None,
        progress: bool = True,
    ) -> Any:
        """Estimate an expected total: :meth:`mean` times the number of values, or their weight.

        This is not the sum of your values. For the bytes that were really served, use pandas' own
        ``.sum()``. Without weights, it is the total to expect from as many new values, on average.
        With weights, it is the total of the population that the sample stands for. The confidence
        interval takes the sample to be a small part of that, and allows for the error in its size.

        Read more in :doc:`/guides/recorded`. The equations are in :doc:`/methods/mean`.

        Parameters
        ----------
        method : {"penalized", "pot", "sample"}, default "penalized"
            As for :meth:`mean`.
        {options}

        Returns
        -------
        float, Series, DataFrame, DataArray or Dataset
            The estimate, labelled as by ``.mean()``, or with ``ci`` its fields.

        See Also
        --------
        mean : The mean, with a model in place of the most extreme values.
        total : A total from a sample and a related column.
        pandas.Series.sum : The sum of the values themselves.

        Examples
        --------
        >>> rng = np.random.default_rng(0)
        >>> wealth = 1 + rng.pareto(2, 1_000_000)  # the total is about 2 million
        >>> chance = np.minimum(wealth / 500, 1)  # the rich are asked more often
        >>> survey = pd.DataFrame({"wealth": wealth, "weight": 1 / chance})
        >>> survey = survey[rng.random(len(survey)) < chance]
        >>> round(survey.heavytail.sum("wealth", weights="weight") / 1e6, 1)
        2.0
        """
        return self._reduce("sum", locals())

    @public
    def describe(
        self,
        dim: Dim = None,
        *,
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: Tails = "auto",
        ci: float = 0.95,
        interval: Literal["profile", "posterior"] = "profile",
        borrow: Borrow = False,
        dependence: Dependence = None,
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
        """Take a first look: the mean, its confidence interval, and how heavy the tail is.

        Read more in :doc:`/start/quick_start`.

        Parameters
        ----------
        ci : float, default 0.95
            The confidence level.
        interval : {"profile", "posterior"}, default "profile"
            As for :meth:`mean`.
        {options}

        Returns
        -------
        Series, DataFrame or Dataset
            ``n``; the ``sample_mean``; the ``estimate`` of :meth:`mean`, with ``lower`` and
            ``upper``; the ``tail_index`` of the heavier tail, infinite if that is light;
            ``top_share``, the part of the total absolute value that lies in the largest 1%;
            and the mean's ``status``.

        See Also
        --------
        mean : The mean, with a model in place of the most extreme values.
        tail_index : How heavy the tail is.
        plot.diagnostics : Check the fit.
        pandas.Series.describe : The usual summary.

        Examples
        --------
        >>> pd.Series(1 + np.random.default_rng(1).pareto(1.5, 20_000)).heavytail.describe()
        n                 20000
        sample_mean    2.904167
        estimate       2.898818
        lower          2.759543
        upper          3.163924
        tail_index     1.499077
        top_share      0.190596
        status               ok
        dtype: object
        """
        return cast(Detailed, self._reduce("describe", locals()))
