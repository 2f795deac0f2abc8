"""Methods that read several columns of a DataFrame together."""

import functools
from collections.abc import Hashable
from typing import Any, Literal, cast

from tailaccessor.accessor.base import (
    AccessorBase,
    Dependence,
    Detailed,
    Dim,
    Interval,
    Plain,
    Seed,
    Tails,
    Threshold,
    options_of,
    public,
)
from tailaccessor.accessor.docstrings import F
from tailaccessor.backends import backend_of


def _explained(method: F) -> F:
    """Many who call ``total()`` want a sum, and Python's own error would not tell them."""

    @functools.wraps(method)
    def checked(*args: Any, **kwargs: Any) -> Any:
        if not {"y", "x"} <= kwargs.keys():
            raise TypeError(
                "total() predicts a population's total of a column y that is known only in a "
                "sample, from a column x that is known in every row, as in "
                "df.heavytail.total(y='sales', x='staff'). For the total of one column, use "
                ".heavytail.sum(), with weights= for a survey."
            )
        return method(*args, **kwargs)

    return cast(F, checked)


class FrameMethods(AccessorBase[Plain, Detailed]):
    """Regression, totals and covariances."""

    @public
    def slope(
        self,
        *,
        y: Hashable,
        x: Hashable,
        method: Literal["penalized", "pot", "least_squares"] = "penalized",
        intercept: bool = False,
        power: float | None = None,
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: Tails = "auto",
        ci: float | None = None,
        interval: Interval = "profile",
        dependence: Dependence = None,
        rng: Seed = None,
        skipna: bool = True,
        progress: bool = True,
    ) -> Any:
        """Estimate a in y = a x + noise, as the heavy-tailed mean of y/x (Johansson 2003).

        The noise may be heavy-tailed, and its spread may change with x in an unknown way.

        Read more in :doc:`/reference/choosing`. The equations are in :doc:`/methods/regression`.

        Parameters
        ----------
        y, x : label
            The two columns. x must not be missing, nor zero unless there is an intercept.
        method : {"penalized", "pot", "least_squares"}, default "penalized"
            One of the means of :meth:`mean`, or weighted least squares with its usual interval.
        {options}

        Returns
        -------
        float, Series or DataFrame
            The slope, or one for each group. With ``ci``, its fields and ``trend_pvalue``.
            With fewer than 30 rows, it is the ratio of the sums.

        Warns
        -----
        HeavyTailWarning
            If y/x trends with x (p < 0.001), or the residuals of a line bend, so that the
            model is false.

        See Also
        --------
        total : A total from a sample and a related column.

        Examples
        --------
        >>> rng = np.random.default_rng(0)
        >>> firms = pd.DataFrame({"staff": rng.uniform(1, 50, 5000)})
        >>> firms["sales"] = firms["staff"] * (3 + rng.standard_t(1.7, 5000))
        >>> round(firms.heavytail.slope(y="sales", x="staff"), 1)
        3.1
        """
        return self._regress("slope", locals())

    @public
    @_explained
    def total(
        self,
        *,
        y: Hashable,
        x: Hashable,
        method: Literal["penalized", "pot", "least_squares", "expansion"] = "penalized",
        intercept: bool = False,
        power: float | None = None,
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: Tails = "auto",
        ci: float | None = None,
        interval: Interval = "profile",
        dependence: Dependence = None,
        progress: bool = True,
    ) -> Any:
        """Estimate the total of y over a population, of which only a sample has y.

        It is the sampled y plus :meth:`slope` times the unsampled x. The confidence interval allows
        for the slope's error and for the heavy-tailed noise of the unsampled units.

        Read more in :doc:`/start/tasks`. The equations are in :doc:`/methods/regression`.

        Parameters
        ----------
        y, x : label
            The two columns. Rows whose y is missing are the unsampled units. Every row needs an
            x, which must not be zero unless there is an intercept.
        method : str, default "penalized"
            As for :meth:`slope`, or "expansion": the number of units times the sample mean of y.
        {options}

        Returns
        -------
        float, Series or DataFrame
            The total, or one for each group (stratum). With ``ci``, its fields, the ``slope``
            and ``trend_pvalue``. With fewer than 30 sampled rows, it is the ratio estimate.

        Warns
        -----
        HeavyTailWarning
            If y/x trends with x (p < 0.001), or the residuals of a line bend, so that the
            total is biased.

        See Also
        --------
        slope : The slope of one column on another.
        sum : The expected total.

        Examples
        --------
        >>> rng = np.random.default_rng(0)
        >>> firms = pd.DataFrame({"staff": rng.uniform(1, 50, 20_000)})
        >>> sales = firms["staff"] * (1 + rng.pareto(2.5, 20_000))
        >>> firms["sales"] = sales.where(firms.index % 10 == 0)  # one in ten is surveyed
        >>> result = firms.heavytail.total(y="sales", x="staff", ci=0.95)
        >>> bool(result["lower"] < sales.sum() < result["upper"])
        True
        """
        return self._regress("total", locals())

    def _regress(self, name: str, arguments: dict[str, Any]) -> Any:
        divides = not arguments["intercept"] or bool(arguments["power"])
        backend = backend_of(self._obj).pair(arguments["y"], arguments["x"], divides)
        return self._reduce(name, options_of(arguments, "y", "x"), backend)

    @public
    def cov(
        self,
        dim: Dim = None,
        *,
        method: Literal["pot", "sample"] = "pot",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        ci: float | None = None,
        interval: Interval = "profile",
        dependence: Dependence = None,
        numeric_only: bool = False,
        progress: bool = True,
    ) -> Any:
        """Estimate the covariances of the columns, as two-tailed means of centred products.

        Each pair uses the rows in which both have a value. The entries are estimated one by
        one, so the matrix need not be positive definite. They exist for tail indices above 2.

        Read more in :doc:`/methods/mean`.

        Parameters
        ----------
        method : {"pot", "sample"}, default "pot"
            Average the products with :meth:`mean`, or plainly.
        {options}

        Returns
        -------
        DataFrame
            Laid out as pandas' ``.cov()``. With ``ci``, one row of fields for each pair.

        See Also
        --------
        acovf : Autocovariances.
        pandas.DataFrame.cov : The sample covariances.

        Examples
        --------
        >>> a, b = np.random.default_rng(0).standard_t(6, (2, 20_000))  # each has variance 1.5
        >>> pd.DataFrame({"a": a, "sum": a + b}).heavytail.cov().round(1)
               a  sum
        a    1.5  1.5
        sum  1.5  3.0
        """
        return self._reduce("cov", locals(), run=lambda backend, one: backend.pairwise(one))
