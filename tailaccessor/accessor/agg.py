"""Several estimates from one pass over the data."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

from tailaccessor.accessor.base import (
    AccessorBase,
    Detailed,
    Dim,
    Plain,
    options_of,
    request_for,
    with_auxiliary,
)
from tailaccessor.accessor.docstrings import fill_in_options
from tailaccessor.accessor.extremes import ExtremeMethods
from tailaccessor.accessor.means import MeanMethods
from tailaccessor.accessor.tails import TailMethods
from tailaccessor.backends import backend_of
from tailaccessor.catalog import WEIGHTS_AND_FLAGS
from tailaccessor.core.options import check_choice
from tailaccessor.core.status import warn_user
from tailaccessor.engine import progress
from tailaccessor.engine.checks import usage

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
_ABOUT_THE_DATA = (*WEIGHTS_AND_FLAGS, "cap", "floor", "empirical")


class _Calls(MeanMethods[Any, Any], TailMethods[Any, Any], ExtremeMethods[Any, Any]):
    """An accessor whose methods return what they would run, with their defaults filled in."""

    def _reduce(self, name: str, arguments: dict[str, Any], *_: Any, **__: Any) -> Any:
        return name, options_of(arguments)


class AggMethods(AccessorBase[Plain, Detailed]):
    """``agg``."""

    @fill_in_options
    def agg(
        self, func: str | Sequence[str | tuple[Any, ...]], dim: Dim = None, **options: Any
    ) -> Any:
        """Compute several estimates at once. The values are sorted only once for all of them.

        Read more in :doc:`/guides/pandas`.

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
        calls, backend = _calls(func, options), backend_of(self._obj, dim)
        requests = [request_for(*call, backend) for call in calls.values()]
        if any(request.levels for request in requests):
            raise ValueError("agg() takes no lists of levels. Name each, as in ('quantile', 0.99).")
        backend = with_auxiliary(backend, options)
        requests[0] = replace(requests[0], companions=tuple(requests[1:]))
        with progress.of_a_call(requests[0].options.progress):
            result, warnings = backend.reduce_each(dict(zip(calls, requests, strict=True)))
        of_calls = (usage.about_the_call(one, backend.has_text_dates()) for one in requests)
        warn_user(*chain(*of_calls), *warnings)
        return result


def _calls(entries: Any, options: Mapping[str, Any]) -> dict[str, tuple[str, dict[str, Any]]]:
    """Return each entry's reduction and arguments, by its label."""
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
