"""Every public method and its docstring, written once for all backends."""

from collections.abc import Sequence
from typing import Any, cast, overload

import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

from tailaccessor.accessor.agg import AggMethods
from tailaccessor.accessor.backtests import BacktestMethods
from tailaccessor.accessor.base import AccessorBase, Detailed, Plain
from tailaccessor.accessor.effects import EffectMethods
from tailaccessor.accessor.experiments import ExperimentMethods
from tailaccessor.accessor.extremes import ExtremeMethods
from tailaccessor.accessor.frames import FrameMethods
from tailaccessor.accessor.live import LiveMethods
from tailaccessor.accessor.means import MeanMethods
from tailaccessor.accessor.plots import PlotAccessor
from tailaccessor.accessor.series import SeriesMethods
from tailaccessor.accessor.tails import TailMethods
from tailaccessor.backends import check_backend


class _Plots:
    """A property that gives its class when read from the owner's, as the manual's builder needs."""

    def __get__(self, accessor: AccessorBase[Any, Any] | None, owner: type) -> PlotAccessor:
        return cast(PlotAccessor, PlotAccessor) if accessor is None else PlotAccessor(accessor._obj)


class HeavyTailAccessor(
    MeanMethods[Plain, Detailed],
    EffectMethods[Plain, Detailed],
    ExperimentMethods[Plain, Detailed],
    LiveMethods[Plain, Detailed],
    TailMethods[Plain, Detailed],
    ExtremeMethods[Plain, Detailed],
    BacktestMethods[Plain, Detailed],
    SeriesMethods[Plain, Detailed],
    FrameMethods[Plain, Detailed],
    AggMethods[Plain, Detailed],
):
    """What ``.heavytail`` and :func:`heavytail` give.

    Without ``ci``, a method returns one number for each group, with the labels that ``.mean()``
    would give. With ``ci`` it returns several named entries, as ``describe()`` does. These fields
    are ``estimate``, ``lower``, ``upper``, ``xi``, ``threshold``, ``n``, ``n_tail`` and ``status``.

    Examples
    --------
    >>> pd.Series([1.0, 2.0, 6.0]).heavytail.mean()
    3.0
    """

    plot = _Plots()
    """The plots, as in ``.heavytail.plot.diagnostics()``. They need matplotlib."""

    def __repr__(self) -> str:
        return f"<heavytail of a {type(self._obj).__name__}: try .describe() or .mean(ci=0.95)>"


@overload
def heavytail(
    obj: "pd.Series[Any] | NDArray[Any] | Sequence[Any]",
) -> "HeavyTailAccessor[float, pd.Series[Any]]": ...
@overload
def heavytail(
    obj: "pd.DataFrame | SeriesGroupBy[Any, Any]",
) -> "HeavyTailAccessor[pd.Series[Any], pd.DataFrame]": ...
@overload
def heavytail(
    obj: "DataFrameGroupBy[Any, Any]",
) -> HeavyTailAccessor[pd.DataFrame, pd.DataFrame]: ...
@overload
def heavytail(obj: xr.DataArray) -> HeavyTailAccessor[xr.DataArray, xr.Dataset]: ...
@overload
def heavytail(obj: xr.Dataset) -> HeavyTailAccessor[xr.Dataset, xr.Dataset]: ...
@overload
def heavytail(obj: object) -> HeavyTailAccessor[Any, Any]: ...
def heavytail(obj: object) -> HeavyTailAccessor[Any, Any]:
    """The same accessor as ``obj.heavytail``, in a form that type checkers can follow.

    Parameters
    ----------
    obj : pandas, xarray or dask object, array or list
        An array or a list is read as a Series.

    Returns
    -------
    HeavyTailAccessor

    Examples
    --------
    >>> from tailaccessor import heavytail
    >>> round(heavytail(np.random.default_rng(0).pareto(3, 10_000)).mean(), 2)
    0.5
    """
    check_backend(obj)
    return HeavyTailAccessor(obj)
