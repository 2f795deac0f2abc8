"""A learned tail as JSON. Users store it, so a new layout needs a new version and a migration.

The names below are the format's own, and stay whatever happens to the classes.
"""

import contextlib
import copy
import itertools
import json
import math
import zlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from tailaccessor.estimators.shrinkage.borrowing import ShrinkagePrior
from tailaccessor.estimators.shrinkage.calibration import MeanPrior
from tailaccessor.estimators.shrinkage.quantiles import QuantilePrior
from tailaccessor.estimators.shrinkage.shape_prior import GRID_SIZE, ShapePrior

FORMAT, VERSION = "tailaccessor.LearnedTail", 1
# A column takes about 12,000 characters, so this is room for several thousand of them.
MOST_CHARACTERS = 2**26
SIDES = {1: "upper", -1: "lower"}


# So many zeros are tried in all combinations of their signs, which takes a fraction of a second.
_MOST_SIGNS = 8


def _number(value: Any) -> float:
    """Return a finite number. Adding 0 turns -0.0 into 0.0, which every store can hold."""
    _require(isinstance(value, int | float | np.number), f"{value!r:.20} is no number")
    _require(math.isfinite(value), f"{value} is not finite")
    return float(value) + 0.0


def _floats(numbers: Iterable[float]) -> tuple[float, ...]:
    return tuple(map(_number, numbers))


def _count(value: Any) -> int:
    _require(_number(value) >= 0 and value == int(value), f"{value} is no count")
    return int(value)


def _flag(value: Any) -> bool:
    _require(isinstance(value, bool | np.bool_), f"{value!r:.20} is not true or false")
    return bool(value)


# Each entry's name in the JSON, with the attribute that holds it and its type.
_COMMON = {
    "fraction": ("fraction", _number),
    "inflation": ("design_effect", _number),
    "rows": ("n_groups", _count),
    "usual": ("median_range", _floats),
}
_OF_MEANS = _COMMON | {
    "largest": ("largest_inlier", _number),
    "typical": ("mean_positive", _number),
    "excesses": ("n_excesses", _count),
    "cut_short": ("censored", _flag),
    "ended": ("truncated_share", _number),
    "factor": ("factor", _number),
    "levels": ("limits_by_score", lambda table: tuple(map(_floats, table))),
}
_OF_QUANTILES = _COMMON | {"settled": ("settled", _flag)}
_VALID: dict[str, Callable[[Any], bool]] = {
    "fraction": lambda fraction: 0 < fraction <= 1,
    "inflation": lambda effect: effect > 0,
    "usual": lambda ends: len(ends) == 2 and 0 <= ends[0] <= ends[1],
    "ended": lambda share: 0 <= share < 1,
    "factor": lambda factor: factor > 0,
    "levels": lambda table: all(len(row) == 3 for row in table),
}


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
    stored |= {end: _number(stored[end]) for end in ("cap", "floor") if stored[end] is not None}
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
    if len(text) > MOST_CHARACTERS:
        raise _damaged(f"it is longer than the limit of {MOST_CHARACTERS:,} characters")
    try:
        return _content(_parsed(text))
    except RecursionError:
        raise _damaged("it is nested too deeply") from None


def _parsed(text: str | bytes) -> dict[str, Any]:
    """Return the entries, if they are of our format and match their checksum."""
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
    if not any(checksum == _checksum(one) for one in _as_written(stored)):
        raise _damaged("its content does not match its checksum")
    return stored


def _as_written(stored: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the entries, and then with the signs that a store may have taken off their zeros.

    PostgreSQL and JavaScript turn -0.0 into 0. We no longer write it, but earlier versions did so
    for the cap, the floor, and the largest and the typical value of a side without values.
    """
    yield stored
    stored = copy.deepcopy(stored)
    kinds = [[(stored, end)] for end in ("cap", "floor")]
    for side, key in itertools.product(SIDES.values(), ("largest", "typical")):
        with contextlib.suppress(TypeError, KeyError):
            kinds.append([(one[side]["means"], key) for one in stored["columns"] if side in one])
    kinds = [
        [(one, key) for one, key in kind if isinstance(one, dict) and one.get(key) == 0]
        for kind in kinds
    ]
    zeros = [[place] for kind in kinds for place in kind]
    if len(zeros) > _MOST_SIGNS:  # so many columns are taken to be alike
        zeros = [kind for kind in kinds if kind]
    for signs in itertools.product((0.0, -0.0), repeat=len(zeros)):
        for places, zero in zip(zeros, signs, strict=True):
            for entries, key in places:
                entries[key] = zero
        yield stored


def _content(stored: Mapping[str, Any]) -> Content:
    try:
        columns = tuple(map(_column, stored["columns"]))
        cap, floor = (
            None if stored[end] is None else _number(stored[end]) for end in ("cap", "floor")
        )
        _require(stored["version"] == VERSION, "its version is unknown")
        _require(stored["tail"] in ("auto", "both", *SIDES.values()), "its tail is unknown")
        _require(len({one.name for one in columns}) == len(columns) > 0, "its columns are amiss")
        return Content(columns, stored["tail"], cap, floor)
    except KeyError as error:
        raise _damaged(f"it lacks the entry {error}") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise _damaged(f"its content is wrong ({error})") from None


def _column(stored: Mapping[str, Any]) -> ColumnTail:
    sides = {
        sign: Side(
            MeanPrior(sign, **_fields(stored[side]["means"], _OF_MEANS)),
            QuantilePrior(1, **_fields(stored[side]["quantiles"], _OF_QUANTILES)),
        )
        for sign, side in SIDES.items()
        if side in stored
    }
    _require(bool(sides), "a column has no upper and no lower tail")
    return ColumnTail(plain_name(stored["name"]), _flag(stored["durations"]), sides)


def _fields(stored: Mapping[str, Any], kinds: Mapping[str, Any]) -> dict[str, Any]:
    shapes = np.array(_floats(stored["shapes"]))
    _require(
        len(shapes) == GRID_SIZE and shapes.min() >= 0 and np.isclose(shapes.sum(), 1),
        f"shapes must be {GRID_SIZE} probabilities",
    )
    fields = {name: kind(stored[key]) for key, (name, kind) in kinds.items()}
    for key, holds in _VALID.items():
        _require(key not in kinds or holds(fields[kinds[key][0]]), f"{key} is out of range")
    return fields | {"shapes": ShapePrior.fixed(shapes), "frozen": True}


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)


def _damaged(why: str) -> ValueError:
    return ValueError(
        f"This text is damaged, or is no learned tail: {why}. Pass all the text that to_json() "
        "gave, unchanged, or call learn_tail() again."
    )
