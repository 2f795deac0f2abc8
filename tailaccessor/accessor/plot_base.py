"""What all plotting methods share. Each computes a table, and hands it to the drawing code."""

from collections.abc import Mapping
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tailaccessor.accessor.base import Borrow, Dim, Smooth, with_auxiliary
from tailaccessor.backends import backend_of
from tailaccessor.backends.auxiliary import ROLES
from tailaccessor.backends.base import Series, Table
from tailaccessor.backends.values import read_column

if TYPE_CHECKING:
    from tailaccessor.plot.look import Look

LOOK = ("ax", "figsize", "title", "color", "label")
_AMOUNTS = ("threshold", "cap", "floor")


def look_of(arguments: Mapping[str, Any]) -> "Look":
    """Read a plot's appearance from a method's ``locals()``, importing matplotlib only now."""
    from tailaccessor.plot.look import Look

    return Look.of(**only(arguments, *LOOK))


def entry_for(borrow: Borrow, smooth: Smooth = False) -> str:
    """Return the estimate's name in a legend."""
    if smooth:
        return "smoothed estimate"
    return "estimate with a borrowed tail" if borrow else "estimate"


def limited(label: str, cap: Any, floor: Any) -> str:
    """Return the values' name, with any cap or floor."""
    ends = {"capped at": cap, "with a floor of": floor}
    named = (f"{words} {seconds(end):,.10g}" for words, end in ends.items() if end is not None)
    return ", ".join([label, *named])


def judged(q: float | None, label: str, cap: Any, floor: Any) -> tuple[str, str]:
    """Name the mean or the quantile, and the values. A quantile looks past any cap or floor."""
    from tailaccessor.plot.style import percent

    return ("mean", limited(label, cap, floor)) if q is None else (f"{percent(q)} quantile", label)


def seconds(amount: Any) -> Any:
    """Return an option in the units of ``in_seconds``."""
    if isinstance(amount, tuple):
        return tuple(map(seconds, amount))
    is_span = isinstance(amount, timedelta | np.timedelta64)
    return pd.Timedelta(amount).total_seconds() if is_span else amount


def in_seconds(series: Series) -> Series:
    """Return the values as floats; durations become seconds, which matplotlib can draw."""
    values, durations, *_ = read_column(series)
    result = pd.Series(values / (1e9 if durations else 1.0), series.index, name=series.name)
    result.attrs = {**series.attrs, **({"units": "s"} if durations else {})}
    return result


def all_in_seconds(series: Series, given: Mapping[str, Any]) -> tuple[Series, dict[str, Any]]:
    """Return the values, and the options that are in their units."""
    amounts = {name: seconds(amount) for name, amount in only(given, *_AMOUNTS).items()}
    return in_seconds(series), {**given, **amounts}


def only(given: Mapping[str, Any], *names: str) -> dict[str, Any]:
    """Return the given options that have one of these names."""
    return {name: given[name] for name in names if name in given}


def one_column(fields: Table, example: str) -> pd.DataFrame:
    """Return the fields of a single column's estimate, with a row for each group or window."""
    table = pd.DataFrame(fields)
    if table.columns.nlevels > 1:
        raise TypeError(f"One column can be drawn: name it, as in .heavytail.plot.{example}.")
    return table


class PlotBase:
    """Holds the object."""

    def __init__(self, obj: Any) -> None:
        self._obj = obj

    def _pooled(self, dim: Dim, given: Mapping[str, Any]) -> tuple[Series, dict[str, Any]]:
        """Return the values of all groups as one Series, and the options as they go with that."""
        backend = with_auxiliary(backend_of(self._obj, dim), given)
        series, columns = backend.all_values(), backend.auxiliary_values()
        auxiliary = {
            name: columns[role] for name, role in ROLES.items() if given.get(name) is not None
        }
        return series, {**given, **auxiliary}

    def _sample(self, dim: Dim, given: Mapping[str, Any]) -> tuple[Series, dict[str, Any]]:
        """Return the one series to plot in plain numbers, with its options."""
        return all_in_seconds(*self._pooled(dim, given))
