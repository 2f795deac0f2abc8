"""A learned tail as JSON. Users store it, so a new layout needs a new version and a migration.

The names below are the format's own, and stay whatever happens to the classes.
"""

import json
import zlib
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from tailaccessor.estimators.learning.borrowing import BorrowedTail
from tailaccessor.estimators.learning.calibration import CalibratedTail
from tailaccessor.estimators.learning.levels import SettledTail
from tailaccessor.estimators.learning.shape_prior import ShapePrior

FORMAT, VERSION = "tailaccessor.LearnedTail", 1
SIDES = {1: "upper", -1: "lower"}


def _floats(numbers: Iterable[float]) -> tuple[float, ...]:
    return tuple(map(float, numbers))


_COMMON = {
    "fraction": float,
    "inflation": float,
    "rows": int,
    "usual": _floats,
}
_OF_MEANS = _COMMON | {
    "largest": float,
    "typical": float,
    "excesses": int,
    "cut_short": bool,
    "ended": float,
    "factor": float,
    "levels": lambda rows: tuple(map(_floats, rows)),
}
_OF_QUANTILES = _COMMON | {"settled": bool}


class Side(NamedTuple):
    """One tail of one column. Means and quantiles learn apart, since their tails begin apart."""

    means: CalibratedTail
    quantiles: SettledTail


class ColumnTail(NamedTuple):
    """The tails that were learned for a column, by their sign. Without a name, it serves any."""

    name: Any  # as ``plain_name`` gives it
    durations: bool
    sides: Mapping[int, Side]


class Content(NamedTuple):
    """All that a learned tail holds: its columns, and the options that it was learned with."""

    columns: tuple[ColumnTail, ...]
    tail: str
    cap: float | None
    floor: float | None


def plain_name(name: Hashable) -> Any:
    """A column's label in a form that JSON keeps, and that is equal for equal labels."""
    if isinstance(name, tuple | list):
        return tuple(map(plain_name, name))
    if isinstance(name, int | np.integer):
        return int(name)
    return name if name is None else str(name)


def write(content: Content) -> str:
    """Standard JSON, from which every number comes back exactly."""
    columns = [
        {"name": column.name, "durations": column.durations}
        | {
            SIDES[sign]: {
                "means": _entries(side.means, _OF_MEANS),
                "quantiles": _entries(side.quantiles, _OF_QUANTILES),
            }
            for sign, side in column.sides.items()
        }
        for column in content.columns
    ]
    stored = {"format": FORMAT, "version": VERSION, **content._asdict(), "columns": columns}
    return json.dumps(stored | {"checksum": _checksum(stored)}, allow_nan=False)


def _entries(shared: BorrowedTail, kinds: Mapping[str, Any]) -> dict[str, Any]:
    assert shared.prior is not None
    entries = {name: kind(getattr(shared, name)) for name, kind in kinds.items()}
    return entries | {"shapes": shared.prior.probabilities.tolist()}


def _checksum(stored: Mapping[str, Any]) -> str:
    """Of the content alone, since a database may reorder keys, or write 1.0 as 1."""
    plain = json.loads(json.dumps(stored), parse_int=float)
    return f"{zlib.crc32(json.dumps(plain, sort_keys=True).encode()):08x}"


def read(text: str | bytes) -> Content:
    """The content again, or an error that says what is wrong with the text."""
    if not isinstance(text, str | bytes | bytearray):
        raise TypeError(
            f"from_json() takes the text that to_json() gave, not a {type(text).__name__}. For a "
            "file, pass Path(name).read_text()."
        )
    try:
        stored = json.loads(text)
    except ValueError as error:
        raise _damaged(f"it is not valid JSON ({error})") from None
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise _damaged(f'it lacks the entry "format": "{FORMAT}"')
    version, checksum = stored.get("version"), stored.pop("checksum", None)
    if isinstance(version, int | float) and version > VERSION:
        raise ValueError(
            f"This learned tail has format version {version}, which is newer than the version "
            f"{VERSION} that this release reads. Upgrade tailaccessor, or learn the tail again."
        )
    if checksum != _checksum(stored):
        raise _damaged("its content does not match its checksum")
    columns = tuple(map(_column, stored["columns"]))
    cap, floor = (None if stored[end] is None else float(stored[end]) for end in ("cap", "floor"))
    return Content(columns, stored["tail"], cap, floor)


def _column(stored: Mapping[str, Any]) -> ColumnTail:
    sides = {
        sign: Side(
            CalibratedTail(sign, **_fields(stored[side]["means"], _OF_MEANS)),
            SettledTail(1, **_fields(stored[side]["quantiles"], _OF_QUANTILES)),
        )
        for sign, side in SIDES.items()
        if side in stored
    }
    return ColumnTail(plain_name(stored["name"]), stored["durations"], sides)


def _fields(stored: Mapping[str, Any], kinds: Mapping[str, Any]) -> dict[str, Any]:
    prior = ShapePrior.fixed(np.array(stored["shapes"], np.float64))
    fields = {name: kind(stored[name]) for name, kind in kinds.items()}
    return fields | {"prior": prior, "frozen": True}


def _damaged(why: str) -> ValueError:
    return ValueError(
        f"This text is damaged, or is no learned tail: {why}. Pass all the text that to_json() "
        "gave, unchanged, or call learn_tail() again."
    )
