"""The auxiliary columns of a pandas object: counts, weights, flags and covariates."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from tailaccessor.backends.base import Table
from tailaccessor.backends.text import text_advice
from tailaccessor.backends.times import as_times
from tailaccessor.backends.values import read_column
from tailaccessor.engine.requests.years import years_of
from tailaccessor.numerics.arrays import Floats, Ints
from tailaccessor.samples.sample import Columns, Role

ROLES = {
    "counts": Role.COUNT,
    "weights": Role.WEIGHT,
    "censored": Role.CENSORED,
    "cluster": Role.CLUSTER,
    "covariate": Role.X,
    "on": Role.X,
}
AuxiliaryArgs: TypeAlias = Mapping[str, Any]  # what the user gave, by the option's name


def is_name(given: Any) -> bool:
    """Tell whether the argument names a column or a variable, and does not hold numbers."""
    return is_hashable(given) and not isinstance(given, range) and not hasattr(given, "dtype")


def names_in(auxiliary_args: AuxiliaryArgs) -> list[Hashable]:
    """Return the columns that are used up, and so are not reduced themselves."""
    return [given for given in auxiliary_args.values() if is_name(given)]


def without_named(data: Table, auxiliary_args: AuxiliaryArgs) -> Table:
    """Return the columns that are left to reduce."""
    if isinstance(data, pd.Series):
        return data
    return data.loc[:, ~data.columns.isin(names_in(auxiliary_args))]


def read_auxiliary(auxiliary_args: AuxiliaryArgs, data: Table, frame: Any) -> Columns:
    """Read the columns along the rows of ``data``, looking names up in ``frame``."""
    return read_with_clusters(auxiliary_args, data, frame, None)[0]


def read_with_clusters(
    auxiliary_args: AuxiliaryArgs, data: Table, frame: Any, sorting: Ints | None
) -> tuple[Columns, Any]:
    """Read the auxiliary columns, and the label of each cluster's number if there are clusters.

    ``sorting`` is the order in which pandas has put the rows that the user knows.
    """
    columns, labels = {}, None
    for option, given in auxiliary_args.items():
        column = _aligned(option, given, data, frame, sorting)
        if ROLES[option] is Role.CLUSTER:
            columns[Role.CLUSTER], labels = numbered(column)
        else:
            columns[ROLES[option]] = _numbers(option, column)
    return columns, labels


def check_one_column(option: str, given: Any, rows: int | None = None) -> None:
    """Raise if the user has given several columns, or a list of their names."""
    names = (
        isinstance(given, list)
        and len(given) != rows
        and all(isinstance(one, str) for one in given)
    )
    if (names and given) or isinstance(given, pd.DataFrame):
        cure = "Choose one"
        if option == "covariate":
            cure = "Choose the one that predicts best, or combine them into one prediction first"
        raise ValueError(
            f"One {option} column is taken, not a list of them or a DataFrame. {cure}, and pass "
            f"it as in {option}={next(iter(given), 'name')!r}."
        )


def _aligned(option: str, given: Any, data: Table, frame: Any, sorting: Ints | None) -> Any:
    if is_name(given):
        if given in data.index.names and given not in getattr(frame, "columns", ()):
            return pd.Series(data.index.get_level_values(given))
        if frame is None or frame.ndim != 2:
            raise TypeError(
                f"{option}={given!r} names a column, but this object has no others. "
                f"Pass the column itself, as in {option}=df[{given!r}]."
            )
        if given not in frame.columns or frame[given].ndim != 1:
            raise KeyError(f"{option}={given!r} must name one column of {list(frame.columns)}.")
        return frame[given]
    check_one_column(option, given, len(data))
    labelled = isinstance(given, pd.Series) and given.index.is_unique
    if labelled and len(given) != len(data) and data.index.isin(given.index).all():
        return given.reindex(data.index)
    if np.ndim(given) != 1 or len(given) != len(data):
        raise ValueError(
            f"{option} must have one entry for each of the {len(data)} rows, but has the shape "
            f"{np.shape(given)}. Select the same rows of both."
        )
    column = pd.Series(given)
    column = column if sorting is None else column.iloc[sorting]
    if not isinstance(given, pd.Series) or column.index.equals(data.index):
        return column
    if given.index.is_unique and data.index.is_unique and data.index.isin(given.index).all():
        return given.reindex(data.index)
    raise ValueError(
        f"The index of {option} is not that of the values. Align the two, or pass "
        f"{option}=....to_numpy() if their rows are in the same order."
    )


def numbered(labels: Any) -> tuple[Floats, Any]:
    """Return each label's number, which is NaN if it is missing, and the label of each number."""
    try:
        codes, names = pd.factorize(labels)
    except TypeError as error:
        raise TypeError(
            f"cluster must hold one label in each row, such as a number or text ({error})."
        ) from error
    return np.where(codes < 0, np.nan, codes), names


def _numbers(option: str, column: Any) -> Floats:
    if ROLES[option] is Role.X and (times := as_times(pd.Index(column))) is not None:
        return years_of(times)
    try:
        values, durations, *_ = read_column(column)
    except TypeError:
        durations = True
    if durations:
        wanted = "True or False" if ROLES[option] is Role.CENSORED else "numbers"
        example, cure = text_advice(column.dropna())
        if not isinstance(example, str) or ROLES[option] is Role.CENSORED:
            cure = "Convert them"
        shown = "" if example is None else f", such as {example!r}"
        raise TypeError(f"{option} must hold {wanted}, not {column.dtype} values{shown}. {cure}.")
    return values
