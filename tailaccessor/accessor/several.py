"""Several estimates from one pass over the data."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from tailaccessor.accessor.base import (
    AccessorBase,
    Detailed,
    Dim,
    Plain,
    options_of,
    request_for,
    with_beside,
)
from tailaccessor.accessor.extremes import ExtremeMethods
from tailaccessor.accessor.glossary import fill_in_options
from tailaccessor.accessor.means import MeanMethods
from tailaccessor.accessor.tails import TailMethods
from tailaccessor.catalog import TALLIES
from tailaccessor.core.options import check_choice
from tailaccessor.engine import doubts, progress
from tailaccessor.engine.reducer import Reducer, warn_once
from tailaccessor.hosts import host_of
from tailaccessor.hosts.base import Host

_NAMES = (
    "mean",
    "pot_mean",
    "sum",
    "tail_index",
    "tail_constant",
    "quantile",
    "return_level",
    "return_period",
    "expected_shortfall",
    "exceedance_probability",
    "layer",
    "extremal_index",
)
_ABOUT_THE_DATA = (*TALLIES, "cap", "floor")


class _Calls(MeanMethods[Any, Any], TailMethods[Any, Any], ExtremeMethods[Any, Any]):
    """Its methods give what they would run, with their defaults filled in."""

    def _reduce(
        self,
        name: str,
        arguments: dict[str, Any],
        host: Host | None = None,
        run: Callable[[Host, Reducer], Any] | None = None,
    ) -> Any:
        return name, options_of(arguments)


class SeveralMethods(AccessorBase[Plain, Detailed]):
    """``agg``."""

    @fill_in_options
    def agg(
        self, func: str | Sequence[str | tuple[Any, ...]], dim: Dim = None, **options: Any
    ) -> Any:
        """Compute several estimates at once. The values are sorted only once for all of them.

        Read more in :doc:`/pandas`.

        Parameters
        ----------
        func : str or list
            The names of methods that give one number, such as "mean" and "tail_index". A tuple
            holds a name and its arguments, as in ``("quantile", 0.99)``.
        {options}
        **options : optional
            Keywords such as ``ci`` or ``q``. Each goes to the methods that take it.

        Returns
        -------
        Series, DataFrame, DataArray or Dataset
            Laid out as by pandas' ``.agg``: the names label the rows for a Series or a DataFrame,
            and the columns for groups and windows. In xarray they lie along "statistic".

        See Also
        --------
        describe : A first look at the mean and the tail.
        pandas.DataFrame.agg : The same for the usual statistics.

        Examples
        --------
        >>> sizes = pd.Series(1 + np.random.default_rng(1).pareto(2, 5000))
        >>> sizes.heavytail.agg(["mean", "tail_index", ("quantile", 0.99)]).round()
        mean               2.0
        tail_index         2.0
        quantile(0.99)    10.0
        dtype: float64
        """
        if isinstance(func, str):
            return getattr(self, check_choice("func", func, _NAMES))(dim=dim, **options)
        calls, host = _calls(func, options), host_of(self._obj, dim)
        requests = [request_for(*call, host) for call in calls.values()]
        if any(request.levels for request in requests):
            raise ValueError("agg() takes no lists of levels. Name each, as in ('quantile', 0.99).")
        host = with_beside(host, options)
        followers = [Reducer(request) for request in requests[1:]]
        leader = Reducer(replace(requests[0], companions=tuple(requests[1:])), followers=followers)
        reducers = dict(zip(calls, (leader, *followers), strict=True))
        for reducer in reducers.values():
            reducer.note(doubts.about_the_call(reducer.request, host.has_text_dates()))
        with progress.of_a_call(leader.request.options.progress):
            result = host.reduce_each(reducers)
        warn_once(reducers.values())
        return result


def _calls(entries: Any, options: Mapping[str, Any]) -> dict[str, tuple[str, dict[str, Any]]]:
    """Each entry's reduction and arguments, by its label."""
    if not isinstance(entries, list | tuple) or not entries:
        raise TypeError(
            f"agg() takes a list of names, as in ['mean', 'tail_index'], not {entries!r}."
        )
    calls, unused = {}, set(options)
    for entry in entries:
        name, *arguments = entry if isinstance(entry, tuple) else (entry,)
        method = getattr(_Calls(None), check_choice("func", name, _NAMES))
        takes = list(inspect.signature(method).parameters)[len(arguments) :]
        label = f"{name}({', '.join(map(str, arguments))})" if arguments else name
        if label in calls:
            raise ValueError(f"{label!r} is named twice. Leave one out.")
        # What says how the data were recorded must hold for every estimate, or be refused.
        own = {
            key: value for key, value in options.items() if key in takes or key in _ABOUT_THE_DATA
        }
        calls[label], unused = method(*arguments, **own), unused - own.keys()
    if unused:
        raise TypeError(f"None of these methods takes {', '.join(sorted(unused))}. Leave it out.")
    return calls
