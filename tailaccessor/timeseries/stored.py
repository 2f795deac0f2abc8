"""The pickled state of an ``ArmaOrder``, and how that of each earlier release is brought up to it.

Formats 3 and 4 hold only Python's, NumPy's and pandas' own types, and their number. Formats 1 and 2
were the object's attributes. They name ``Arma`` in arma_fit.py and in arma.py, so those names must
stay. Format 4 holds the fields of a ``Decomposition`` in place of the series.
"""

from typing import Any

import numpy as np

from tailaccessor.timeseries.spacing import evenly_stepped

FORMAT = 4


def up_to_date(state: dict[str, Any]) -> dict[str, Any]:
    """Return the state in today's format."""
    found = state.get("format", 2 if "_skip" in state else 1)
    if found > FORMAT:
        raise ValueError(
            f"This ArmaOrder was stored in format {found}, and this version of tailaccessor reads "
            f"formats up to {FORMAT}. Upgrade tailaccessor to open it."
        )
    for step in (_from_format_1, _from_format_2, _from_format_3)[found - 1 :]:
        state = step(state)
    return state


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Migrate format 1, whose fit was in standardised units and lacked the largest AR order."""
    values, fit = state["_series"].to_numpy(), state["_fit"]
    centre = float(np.median(values))
    unit = float(np.abs(values - centre).mean())
    in_data_units = {"level": centre + unit * fit.level, "scale": unit * fit.scale}
    return state | {
        "_fit": type(fit)(**vars(fit) | in_data_units),
        "_skip": int(state["table"].index.get_level_values("p").max()),
        "_acf_method": "sample",
    }


def _from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    return {name.lstrip("_"): value for name, value in state.items()} | {"fit": vars(state["_fit"])}


def _from_format_3(state: dict[str, Any]) -> dict[str, Any]:
    """Migrate format 3, whose rows counted as consecutive whatever their times."""
    series = state["series"]
    parts = {
        "series": series,
        "index": evenly_stepped(series.index),
        "rows": np.arange(len(series)),
    }
    return state | {"parts": parts}
