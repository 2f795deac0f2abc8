"""Plain functions of one array, for ``agg``, ``transform``, ``pivot_table`` and seaborn."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from tailaccessor.accessor import heavytail
from tailaccessor.backends import backend_of
from tailaccessor.catalog import POSTERIOR, REDUCTIONS
from tailaccessor.core.options import check_share


def mean(values: ArrayLike, **options: Any) -> Any:
    """Estimate the mean of heavy-tailed values.

    Read more in :doc:`/guides/pandas`.

    Parameters
    ----------
    values : array-like
        Any one-dimensional array, list or Series, also one from polars.
    **options
        As for ``.heavytail.mean``, which is much faster on many groups.

    Returns
    -------
    float

    See Also
    --------
    Series.heavytail.mean : The same for many groups at once, with all options.

    Examples
    --------
    >>> sizes = pd.Series(1 + np.random.default_rng(1).pareto(3, 20_000))  # the mean is 1.5
    >>> sizes.groupby(sizes.index % 2).agg(tailaccessor.mean).round(1).tolist()
    [1.5, 1.5]
    """
    return heavytail(_as_series(values)).mean(**options)


def mean_interval(values: ArrayLike, ci: float = 0.95, **options: Any) -> tuple[Any, Any]:
    """Give a confidence interval for the mean, as seaborn's ``errorbar`` expects it.

    By default it is the posterior interval, which is finite and assumes that the mean exists.

    Read more in :doc:`/guides/pandas`.

    Parameters
    ----------
    values : array-like
        As for :func:`mean`.
    ci : float, default 0.95
        The confidence level.
    **options
        As for ``.heavytail.mean``.

    Returns
    -------
    (float, float)
        The lower and the upper bound. Both are NaN for fewer than 30 values.

    See Also
    --------
    Series.heavytail.mean : The same for many groups at once, with all options.

    Examples
    --------
    >>> lower, upper = tailaccessor.mean_interval(1 + np.random.default_rng(1).pareto(3, 2000))
    >>> lower < 1.5 < upper
    True
    """
    method = REDUCTIONS["mean"].methods.get(options.get("method", "penalized"))
    if method and POSTERIOR in method.estimators and options.get("xi") is None:
        options.setdefault("interval", POSTERIOR.name)
    result = mean(values, ci=check_share(0.95)("ci", ci), **options)
    return result["lower"], result["upper"]


def quantile(values: ArrayLike, q: Any, **options: Any) -> Any:
    """Estimate a quantile, even one beyond the largest value.

    Read more in :doc:`/guides/pandas`.

    Parameters
    ----------
    values : array-like
        As for :func:`mean`.
    q : float or list of float
        The share of values below the quantile.
    **options
        As for ``.heavytail.quantile``.

    Returns
    -------
    float, or a Series for a list of ``q``

    See Also
    --------
    Series.heavytail.quantile : The same for many groups at once, with all options.

    Examples
    --------
    >>> round(tailaccessor.quantile(1 + np.random.default_rng(1).pareto(2, 5000), 0.99))
    10
    """
    return heavytail(_as_series(values)).quantile(q, **options)


def tail_index(values: ArrayLike, **options: Any) -> Any:
    """Estimate the tail index. The variance is infinite below 2, and the mean below 1.

    Read more in :doc:`/guides/pandas`.

    Parameters
    ----------
    values : array-like
        As for :func:`mean`.
    **options
        As for ``.heavytail.tail_index``.

    Returns
    -------
    float

    See Also
    --------
    Series.heavytail.tail_index : The same for many groups at once, with all options.

    Examples
    --------
    >>> round(tailaccessor.tail_index(1 + np.random.default_rng(1).pareto(2, 20_000)))
    2
    """
    return heavytail(_as_series(values)).tail_index(**options)


def _as_series(values: Any) -> "pd.Series[Any]":
    """Wrap a column. Scalars and tables must raise, since pandas tries those first."""
    if not hasattr(values, "shape") and not isinstance(values, list | tuple):
        values = np.asarray(values)
    if np.ndim(values) != 1:
        raise ValueError(
            f"This function takes one column of values, but got {np.ndim(values)} dimensions. "
            "For a table, use .heavytail on it, or .agg() with this function."
        )
    if isinstance(values, xr.DataArray):
        return backend_of(values).series()
    known: Any = (pd.Series, pd.Index, pd.api.extensions.ExtensionArray, np.ndarray, list, tuple)
    return pd.Series(values if isinstance(values, known) else np.asarray(values))
