"""A learned tail as JSON. Users store it, so a new layout needs a new version and a migration.

The names below are the format's own, and stay whatever happens to the classes.
"""

import json
import zlib
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from tailaccessor.estimators.shrinkage.borrowing import ShrinkagePrior
from tailaccessor.estimators.shrinkage.calibration import MeanPrior
from tailaccessor.estimators.shrinkage.quantiles import QuantilePrior
from tailaccessor.estimators.shrinkage.shape_prior import ShapePrior

FORMAT, VERSION = "tailaccessor.LearnedTail", 1
SIDES = {1: "upper", -1: "lower"}


def _floats(numbers: Iterable[float]) -> tuple[float, ...]:
    return tuple(map(float, numbers))


# Each entry's name in the JSON, with the attribute that holds it and its type.
_COMMON = {
    "fraction": ("fraction", float),
    "inflation": ("design_effect", float),
    "rows": ("n_groups", int),
    "usual": ("median_range", _floats),
}
_OF_MEANS = _COMMON | {
    "largest": ("largest_inlier", float),
    "typical": ("mean_positive", float),
    "excesses": ("n_excesses", int),
    "cut_short": ("censored", bool),
    "ended": ("truncated_share", float),
    "factor": ("factor", float),
    "levels": ("limits_by_score", lambda table: tuple(map(_floats, table))),
}
_OF_QUANTILES = _COMMON | {"settled": ("settled", bool)}


class Side(NamedTuple):
    """One tail of one column. Means and quantiles have their own priors and thresholds."""

    means: MeanPrior
    quantiles: QuantilePrior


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
    """Return a column's label in a form that JSON keeps, and that is equal for equal labels."""
    if isinstance(name, tuple | list):
        return tuple(map(plain_name, name))
    if isinstance(name, int | np.integer):
        return int(name)
    return name if name is None else str(name)


def write(content: Content) -> str:
    """Standard JSON, from which every number comes back exactly."""
    columns = [{"name": one.name, "durations": one.durations} for one in content.columns]
    for entry, column in zip(columns, content.columns, strict=True):
        for sign, side in column.sides.items():
            quantiles = _entries(side.quantiles, _OF_QUANTILES)
            entry[SIDES[sign]] = {"means": _entries(side.means, _OF_MEANS), "quantiles": quantiles}
    stored = {"format": FORMAT, "version": VERSION, **content._asdict(), "columns": columns}
    return json.dumps(stored | {"checksum": _checksum(stored)}, allow_nan=False)


def _entries(prior: ShrinkagePrior, kinds: Mapping[str, Any]) -> dict[str, Any]:
    assert prior.shapes is not None
    entries = {key: kind(getattr(prior, name)) for key, (name, kind) in kinds.items()}
    return entries | {"shapes": prior.shapes.probabilities.tolist()}


def _checksum(stored: Mapping[str, Any]) -> str:
    """Hash the content alone, since a database may reorder keys, or write 1.0 as 1."""
    plain = json.loads(json.dumps(stored), parse_int=float)
    return f"{zlib.crc32(json.dumps(plain, sort_keys=True).encode()):08x}"


def read(text: str | bytes) -> Content:
    """Return the content again, or an error that says what is wrong with the text."""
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
            MeanPrior(sign, **_fields(stored[side]["means"], _OF_MEANS)),
            QuantilePrior(1, **_fields(stored[side]["quantiles"], _OF_QUANTILES)),
        )
        for sign, side in SIDES.items()
        if side in stored
    }
    return ColumnTail(plain_name(stored["name"]), stored["durations"], sides)


def _fields(stored: Mapping[str, Any], kinds: Mapping[str, Any]) -> dict[str, Any]:
    shapes = ShapePrior.fixed(np.array(stored["shapes"], np.float64))
    fields = {name: kind(stored[key]) for key, (name, kind) in kinds.items()}
    return fields | {"shapes": shapes, "frozen": True}


def _damaged(why: str) -> ValueError:
    return ValueError(
        f"This text is damaged, or is no learned tail: {why}. Pass all the text that to_json() "
        "gave, unchanged, or call learn_tail() again."
    )
