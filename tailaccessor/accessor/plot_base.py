"""What all plotting methods share. Each computes a table, and hands it to the drawing code."""

from collections.abc import Mapping
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tailaccessor.accessor.base import (
    Borrow,
    Dim,
)
from tailaccessor.hosts import host_of
from tailaccessor.hosts.base import Series
from tailaccessor.hosts.values import read_column

if TYPE_CHECKING:
    from tailaccessor.plot.look import Look

LOOK = ("ax", "figsize", "title", "color", "label")


def look_of(arguments: Mapping[str, Any]) -> "Look":
    """From a method's ``locals()``. matplotlib is imported only once something is drawn."""
    from tailaccessor.plot.look import Look

    return Look(**{name: arguments[name] for name in LOOK if arguments[name] is not None})


def entry_for(borrow: Borrow) -> str:
    """The estimate's name in a legend."""
    return "estimate with a borrowed tail" if borrow else "estimate"


def limited(label: str, cap: Any, floor: Any) -> str:
    """The values' name, with any cap or floor."""
    ends = {"capped at": cap, "with a floor of": floor}
    named = (
        f"{words} {PlotBase._seconds(end):,.10g}" for words, end in ends.items() if end is not None
    )
    return ", ".join([label, *named])


def in_seconds(series: Series) -> Series:
    """The values as floats; durations become seconds, which matplotlib can draw."""
    values, durations, *_ = read_column(series)
    result = pd.Series(values / (1e9 if durations else 1.0), series.index, name=series.name)
    result.attrs = {**series.attrs, **({"units": "s"} if durations else {})}
    return result


class PlotBase:
    """Holds the object."""

    def __init__(self, obj: Any) -> None:
        self._obj = obj

    def _series(self, dim: Dim) -> Series:
        return in_seconds(host_of(self._obj, dim).all_values())

    @staticmethod
    def _seconds(threshold: Any) -> Any:
        return (
            pd.Timedelta(threshold).total_seconds()
            if isinstance(threshold, timedelta | np.timedelta64)
            else threshold
        )
