"""What the accessor asks of a backend."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn, TypeAlias

import pandas as pd

from tailaccessor.backends.agg import in_columns
from tailaccessor.engine.across_groups.comparer import Comparer
from tailaccessor.engine.requests.request import Request
from tailaccessor.numerics.arrays import Ints
from tailaccessor.samples.sample import Columns

Series: TypeAlias = "pd.Series[Any]"
Table: TypeAlias = "pd.Series[Any] | pd.DataFrame"
Labels: TypeAlias = "pd.Index[Any]"


class Outcome(NamedTuple):
    """The labelled result of a call, and the messages of its one warning."""

    result: Any
    warnings: Sequence[str] = ()


Summary: TypeAlias = Callable[[pd.DataFrame], Outcome]


class Backend(ABC):
    """A container of values. All backends offer the abstract methods, and some the others."""

    in_time_order = False
    is_one_series = False
    columns_are_groups = False  # so that they share one tail, and do not each learn their own
    data: Any

    @abstractmethod
    def reduce(self, request: Request) -> Outcome:
        """Run the request on the values, and label its fields as ``.mean()`` would."""

    @abstractmethod
    def reduce_each(self, requests: Mapping[str, Request]) -> Outcome:
        """Run several requests, and lay out their results as ``.agg()`` would."""

    @abstractmethod
    def fit_priors(self, request: Request) -> Any:
        """Fit only the prior, and return (subject, prior) for each column, perhaps lazily."""

    @staticmethod
    def combine(results: Mapping[str, Any]) -> Any:
        """Combine several results. Those of groups or windows stand side by side in each column."""
        return in_columns(results)

    def computed(self, priors: Any) -> Any:
        """Return the results of ``fit_priors`` in memory. They may lie in any list or dict."""
        return priors

    def has_text_dates(self) -> bool:
        """Tell whether the values would be in time order, if their labels had been parsed."""
        return False

    def compare(self, request: Request, comparer: Comparer) -> Outcome:
        """Compare each group's mean or quantile with that of its baseline."""
        _refuse(
            "compare()", "groups", 'df.groupby("arm")["revenue"].heavytail.compare(baseline="A")'
        )

    def summarise(self, request: Request, summary: Summary) -> Outcome:
        """Run the request, and return the ``summary`` of its table of groups."""
        _refuse("effects()", "groups", 'df.groupby(["area", "age"])["eur"].heavytail.effects()')

    def pair(self, y: Hashable, x: Hashable, divides: bool) -> "Backend":
        """Select ``y`` and pair it with ``x``, which must not be 0 if the method ``divides``."""
        _refuse(
            "This method", "a DataFrame or its groups", 'df.heavytail.slope(y="tax", x="income")'
        )

    @abstractmethod
    def with_auxiliary(self, auxiliary_args: Mapping[str, Any]) -> "Backend":
        """Return the backend with the user's counts, weights or flags attached."""

    def pairwise(self, request: Request) -> Outcome:
        """Reduce every pair of columns, one beside the other."""
        _refuse("cov()", "a pandas DataFrame or its groups", 'df[["a", "b"]].heavytail.cov()')

    def series(self) -> Series:
        """Return the values as one Series, in time order."""
        _refuse("This method", "one Series or DataArray in memory", 'df["x"].heavytail.acf(10)')

    def check_one_sample(self, what: str) -> None:
        """Raise unless all values form one sample, which is in memory or can be loaded."""
        if not self.is_one_series:
            raise TypeError(
                f"{what} works on one Series or DataArray, as in claims.heavytail.{what}. Choose a "
                "column, a group or a cell first, and compute a dask Series."
            )

    def units(self) -> tuple[bool, Any]:
        """Tell whether one sample's values are durations, and give their unit if pint knows it."""
        return False, None

    def auxiliary_values(self) -> Columns:
        """Return the counts, weights and flags of ``all_values()``, in its order."""
        return {}

    def all_values(self) -> Series:
        """Return the values of all groups or windows together, for drawing."""
        return self.series()

    def records(self, chosen: bool) -> "Backend":
        """Return a backend with a group for each station or other series, not each bin or window.

        ``chosen`` says whether the user has named the columns or the dimensions.
        """
        return self

    def has_times(self) -> bool:
        """Tell whether the values have times that a span can be measured against."""
        return self.in_time_order

    def pooled_names(self) -> list[Hashable]:
        """Return what tells apart the series that form one sample together."""
        return []

    def moving(self) -> "tuple[Series, Ints] | None":
        """Return the one series that moving windows slide over, and each window's stop."""
        return None

    def along(
        self,
        table_of_series: Callable[[Series, Columns], Table],
        lagged: bool = False,
        in_data_units: tuple[str, ...] = (),
    ) -> Any:
        """Return a table of the series, in this backend's own kind of container."""
        return table_of_series(self.series(), self.auxiliary_values())

    def pick(self, positions: Any) -> Any:
        """Return the values at these positions of ``series()``, with their labels."""
        return self.series().iloc[positions]

    def label(self) -> str:
        """Return what the values are called on an axis."""
        return quantity_label(self.data)

    def to_table(self, result: Any) -> Table:
        """Return a result of ``reduce`` as a pandas object in memory, for drawing."""
        table: Table = result
        return table

    def to_panels(self, result: Any) -> pd.DataFrame:
        """Return a result as a table for a plot that can show several series."""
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
    """Return the name of a Series or DataArray for an axis, with its units if it has any."""
    if not hasattr(type(values), "dtype"):  # several columns or variables
        return "value"
    attrs = getattr(values, "attrs", {})
    name = attrs.get("long_name", "value" if values.name is None else values.name)
    units = "s" if values.dtype.kind == "m" else attrs.get("units")
    return f"{name} [{units}]" if units else str(name)


def _refuse(what: str, needs: str, example: str) -> NoReturn:
    raise TypeError(f"{what} works on {needs}, as in {example}.")
