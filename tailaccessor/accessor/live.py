"""A tail that is learned once, and alerts."""

from typing import cast

from tailaccessor.accessor.base import (
    AccessorBase,
    Amount,
    Column,
    Dependence,
    Detailed,
    Dim,
    Plain,
    Seasons,
    Tails,
    options_of,
    public,
    with_auxiliary,
    with_flags,
    with_one_q,
)
from tailaccessor.accessor.experiments import Alternative
from tailaccessor.backends import backend_of
from tailaccessor.engine.across_groups.learn_tail import learned_tail_of, prior_requests
from tailaccessor.engine.learned_tail import LearnedTail


class LiveMethods(AccessorBase[Plain, Detailed]):
    """Results that later rows cannot change."""

    @public
    def learn_tail(
        self,
        dim: Dim = None,
        *,
        tail: Tails = "auto",
        dependence: Dependence = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        counts: Column = None,
        weights: Column = None,
        cluster: Column = None,
        censored: Column = None,
        skipna: bool = True,
        numeric_only: bool = False,
        progress: bool = True,
    ) -> LearnedTail:
        """Learn what these groups, time bins or cells say of their tails, for use on other data.

        Pass the result as ``borrow=tail`` to :meth:`mean`, :meth:`sum`, :meth:`quantile` and the
        other methods that take ``borrow``. Each result then depends on its own values and on that
        tail alone, so it suits live data, backtests, a single Series and moving windows.

        Each column or variable learns a tail of its own, which later serves the data of that name.
        In a DataFrame that is not grouped, the columns are the groups, and share one tail. On dask
        data, this method computes at once.

        Read more in :doc:`/guides/live`. The equations are in :doc:`/methods/borrowing`.

        Parameters
        ----------
        {options}

        Returns
        -------
        LearnedTail

        See Also
        --------
        LearnedTail : What it returns.
        alerts : Which time bins are abnormal.

        Examples
        --------
        >>> log = tailaccessor.datasets.web_traffic(days=2)
        >>> past, newest = log["bytes"].iloc[:-500], log["bytes"].iloc[-500:]
        >>> tail = past.resample("10min").heavytail.learn_tail()
        >>> newest.heavytail.mean(ci=0.95, borrow=tail)[["estimate", "lower", "upper"]].map(round)
        estimate    14830
        lower       12809
        upper       17664
        Name: bytes, dtype: int64
        """
        given, backend = options_of(locals()), backend_of(self._obj, dim)
        means, quantiles = prior_requests(with_flags(given), backend.in_time_order)
        backend = with_auxiliary(backend, given)
        by_sign = {sign: backend.fit_priors(request) for sign, request in quantiles.items()}
        of_means, by_sign = backend.computed([backend.fit_priors(means), by_sign])
        return learned_tail_of(means.options, of_means, by_sign, not backend.columns_are_groups)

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
        keep_attrs: bool | None = None,
        progress: bool = True,
    ) -> Detailed:
        """Find the time bins whose mean or quantile is abnormal, judged by the earlier bins alone.

        The normal range follows slow changes and any ``season``. It allows for how much the bins
        have varied so far, and is wider for a bin with few values. A bin of fewer than 10 values
        is not judged. After a lasting change of all values by one factor, the alerts stop after 6
        bins. If only the large values change, scattered alerts can go on for dozens of bins. Within
        groups, as in ``groupby("route").resample("10min")``, each group is judged apart.

        Read more in :doc:`/guides/alerts`. The equations are in :doc:`/methods/alerts`.

        Parameters
        ----------
        q : float, optional
            Judge this quantile, such as 0.99, in place of the mean. See :doc:`/guides/percentiles`.
        alpha : float, default 0.01
            The share of normal bins that may raise an alert.
        warmup : int, default 24
            How many bins with enough values come before the first that is judged.
        season : str, Timedelta, int or a list of those, optional
            The span after which the pattern repeats, such as "1D" or ["1D", "7D"], or a number of
            bins. It follows the wall clock of the index. A bin is judged once its phase has been
            seen twice, and has the status "too_few" until then.
        min_change : float, optional
            The least change that matters, as a share of the expected value. With 0.2, the normal
            range reaches at least 20% each way.
        volume : bool, default False
            Also judge each bin's number of rows, for both rises and falls. Empty bins count too.
        borrow : LearnedTail, optional
            A tail from :meth:`learn_tail`. Without one, each series learns its tail in the warm-up,
            whose bins then show their sample mean or quantile, and the status "too_few".
        alternative : {"two-sided", "greater", "less"}, default "two-sided"
            Whether to look for both rises and falls, for rises alone, or for falls alone.
        {options}

        Returns
        -------
        DataFrame or Dataset
            The ``estimate`` of each bin; what was ``expected`` of it, and its normal range
            from ``lower`` to ``upper``; the ``pvalue``, which ignores ``min_change``; ``alert``,
            which is True where the estimate is outside the range; ``n``; and ``status``. With
            ``volume=True``, also ``n_expected`` and the boolean ``n_alert``.

        See Also
        --------
        plot.alerts : Draw the alerts.
        learn_tail : Learn a tail once, for later data.

        Examples
        --------
        >>> sizes = tailaccessor.datasets.web_traffic(days=1)["bytes"]
        >>> sizes.loc["2024-11-06 12:00":"2024-11-06 12:09"] *= 2
        >>> table = sizes.resample("10min").heavytail.alerts(alpha=0.001)
        >>> table.index[table["alert"]].strftime("%H:%M").tolist()
        ['12:00']
        """
        if alpha is None or warmup is None:
            raise TypeError("alpha and warmup must be numbers. Leave them out for the defaults.")
        options = with_one_q("alerts", locals())
        return cast(Detailed, self._reduce("alerts", options, backend_of(self._obj, dim)))
