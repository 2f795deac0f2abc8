"""The backtest of a moving quantile, as a table."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from tailaccessor.accessor.base import (
    AccessorBase,
    Amount,
    Borrow,
    Detailed,
    Dim,
    Levels,
    Plain,
    Shape,
    Threshold,
    options_of,
    public,
)
from tailaccessor.accessor.extremes import ExtremeMethods, QuantileMethod
from tailaccessor.accessor.plot_base import in_seconds, seconds
from tailaccessor.backends import backend_of
from tailaccessor.backends.base import Series
from tailaccessor.diagnostics.backtest import Backtest, backtest
from tailaccessor.numerics.arrays import Ints


class BacktestMethods(AccessorBase[Plain, Detailed]):
    """``backtest``."""

    @public
    def backtest(
        self,
        q: Levels,
        dim: Dim = None,
        *,
        method: QuantileMethod = "gpd",
        threshold: Threshold = None,
        k: int | None = None,
        tail_fraction: float | None = None,
        tail: Literal["auto", "upper", "lower"] = "auto",
        borrow: Borrow = False,
        xi: Shape = None,
        cap: Amount | None = None,
        floor: Amount | None = None,
        skipna: bool = True,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Count and test the breaches of a moving quantile, such as a value at risk.

        Call it on the rolling or expanding windows of one series. Each value is judged by the
        quantile of the last window that ended before it. It is a breach if it lies below that and
        q is under 0.5, or else if it lies above.

        Read more in :doc:`/start/tasks`. The equations are in :doc:`/methods/diagnostics`.

        Parameters
        ----------
        q : float or list of float
            The share of values that should lie below the quantile.
        method : str, default "gpd"
            As for :meth:`quantile`.
        {options}

        Returns
        -------
        DataFrame
            It has a row for each q, for xarray data too. Of ``n`` values that were judged, there
            were so many ``breaches`` where ``expected`` were due, and ``kupiec_pvalue`` is small if
            those differ. ``in_a_row`` counts the breaches that directly followed another, beside
            ``expected_in_a_row``, and ``christoffersen_pvalue`` is small if those differ. A p-value
            is NaN if there is nothing to test.

        See Also
        --------
        plot.quantile : Draw the backtest.
        quantile : The level with a given share of values below it.

        Examples
        --------
        >>> returns = pd.Series(np.random.default_rng(0).standard_t(4, 2500))
        >>> table = returns.rolling(500, step=10).heavytail.backtest([0.01, 0.05])
        >>> table[["n", "breaches", "expected", "kupiec_pvalue"]].round(2)
                 n  breaches  expected  kupiec_pvalue
        q
        0.01  1999        28     19.99           0.09
        0.05  1999       104     99.95           0.68
        """
        given, backend = options_of(locals(), "q"), backend_of(self._obj, dim)
        if backend.is_one_series or (moving := backend.moving()) is None:
            raise TypeError(
                "backtest() needs rolling or expanding windows, as in "
                "returns.rolling(500).heavytail.backtest(0.01)."
            )
        levels, rows = np.ravel(q).tolist(), []
        if not levels:
            raise ValueError("q is empty: give at least one value.")
        values, stops = in_seconds(moving[0]), moving[1]
        for level in levels:
            # Any ``ci`` brings the statuses, which say where a window is too short.
            found = ExtremeMethods[Any, Any](self._obj).quantile(level, dim, ci=0.95, **given)
            table = pd.DataFrame(backend.to_panels(found))
            rows.append(backtest_of(values, table, stops, level, cap, floor).summary())
        return pd.DataFrame(rows, pd.Index(levels, name="q"))


def backtest_of(
    values: Series, table: pd.DataFrame, stops: Ints, q: float, cap: Any, floor: Any
) -> Backtest:
    """Judge the values by the ``table`` of their windows' quantiles. Durations are in seconds."""
    ends = -np.inf if floor is None else seconds(floor), np.inf if cap is None else seconds(cap)
    return backtest(values, table, stops, q, ends)
