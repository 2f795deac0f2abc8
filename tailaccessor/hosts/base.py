"""What the accessor asks of a host."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NoReturn, TypeAlias

import pandas as pd

from tailaccessor.core.arrays import Ints
from tailaccessor.core.sample import Columns
from tailaccessor.engine.comparer import Comparer
from tailaccessor.engine.reducer import Reducer
from tailaccessor.hosts.several import in_columns

Series: TypeAlias = "pd.Series[Any]"
Table: TypeAlias = "pd.Series[Any] | pd.DataFrame"
Labels: TypeAlias = "pd.Index[Any]"


class Host(ABC):
    """A container of values. Only ``reduce`` and ``tallied`` are offered by all."""

    in_time_order = False
    is_one_series = False
    columns_are_groups = False  # so that they share one tail, and do not each learn their own
    data: Any

    @abstractmethod
    def reduce(self, reducer: Reducer) -> Any:
        """Feed the values to ``reducer``, and label its fields as ``.mean()`` would."""

    def reduce_each(self, reducers: Mapping[str, Reducer]) -> Any:
        """Several results in one, as ``.agg()`` would lay them out."""
        return self.combine({label: self.reduce(reducer) for label, reducer in reducers.items()})

    @staticmethod
    def combine(results: Mapping[str, Any]) -> Any:
        """Those of groups or windows stand side by side, under each of the data's columns."""
        return in_columns(results)

    def computed(self, lessons: Any) -> Any:
        """What was learned, in memory."""
        return lessons

    def has_text_dates(self) -> bool:
        """Whether the values would be in time order, if their labels had been parsed."""
        return False

    def compare(self, reducer: Reducer, comparer: Comparer) -> Any:
        """Compare each group's mean with that of its baseline."""
        _refuse(
            "compare()", "groups", 'df.groupby("arm")["revenue"].heavytail.compare(baseline="A")'
        )

    def pair(self, y: Hashable, x: Hashable, divides: bool) -> "Host":
        """The column ``y``, with ``x`` beside it, which must not be 0 if the method ``divides``."""
        _refuse(
            "This method", "a DataFrame or its groups", 'df.heavytail.slope(y="tax", x="income")'
        )

    @abstractmethod
    def tallied(self, tallies: Mapping[str, Any]) -> "Host":
        """With the user's counts, weights or flags beside the values."""

    def pairwise(self, reducer: Reducer) -> Any:
        """Reduce every pair of columns, one beside the other."""
        _refuse("cov()", "a pandas DataFrame or its groups", 'df[["a", "b"]].heavytail.cov()')

    def series(self) -> Series:
        """The values as one Series, in time order."""
        _refuse("This method", "one Series or DataArray in memory", 'df["x"].heavytail.acf(10)')

    def check_one_sample(self, what: str) -> None:
        """Raise unless all values form one sample, which is in memory or can be loaded."""
        if not self.is_one_series:
            raise TypeError(
                f"{what} works on one Series or DataArray, as in claims.heavytail.{what}. Choose a "
                "column, a group or a cell first, and compute a dask Series."
            )

    def units(self) -> tuple[bool, Any]:
        """Of one sample: whether its values are durations, and their unit if pint knows it."""
        return False, None

    def beside_values(self) -> Columns:
        """The counts, weights and flags of ``all_values()``, in its order."""
        return {}

    def all_values(self) -> Series:
        """The values of all groups or windows together, for drawing."""
        return self.series()

    def records(self, chosen: bool) -> "Host":
        """With a row for each station or other series, and not for each of its bins or windows.

        ``chosen`` says whether the user has named the columns or the dimensions.
        """
        return self

    def has_times(self) -> bool:
        """Whether the values have times that a span can be measured against."""
        return self.in_time_order

    def pooled_names(self) -> list[Hashable]:
        """What tells apart the series that form one sample together."""
        return []

    def moving(self) -> "tuple[Series, Ints] | None":
        """Of moving windows: the one series that they slide over, and each window's stop."""
        return None

    def along(
        self,
        table_of_series: Callable[[Series, Columns], Table],
        lagged: bool = False,
        in_data_units: tuple[str, ...] = (),
    ) -> Any:
        """A table of the series, in this host's own kind of container."""
        return table_of_series(self.series(), self.beside_values())

    def pick(self, positions: Any) -> Any:
        """The values at these positions of ``series()``, with their labels."""
        return self.series().iloc[positions]

    def label(self) -> str:
        """What the values are called on an axis."""
        return quantity_label(self.data)

    def to_table(self, result: Any) -> Table:
        """A result of ``reduce`` as a pandas object in memory, for drawing."""
        table: Table = result
        return table

    def to_panels(self, result: Any) -> pd.DataFrame:
        """The same, for a plot that can show the fields of several series."""
        return pd.DataFrame(self.to_table(result))

    def to_rows(self, result: Any, listed: str | None = None) -> pd.DataFrame:
        """Fields with a row for each sample and, within it, each value of the ``listed`` option."""
        table = self.to_table(result)
        if isinstance(table, pd.Series):
            return table.to_frame().T
        if table.columns.nlevels > 1:
            raise TypeError("One column can be drawn: choose it first, as in groups['rain'].")
        return table


def quantity_label(values: Any) -> str:
    """The name of a Series or DataArray for an axis, with its units if it has any."""
    if not hasattr(type(values), "dtype"):  # several columns or variables
        return "value"
    attrs = getattr(values, "attrs", {})
    name = attrs.get("long_name", "value" if values.name is None else values.name)
    units = "s" if values.dtype.kind == "m" else attrs.get("units")
    return f"{name} [{units}]" if units else str(name)


def _refuse(what: str, needs: str, example: str) -> NoReturn:
    raise TypeError(f"{what} works on {needs}, as in {example}.")
