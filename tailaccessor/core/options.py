"""The options of one call, checked once and frozen."""

import datetime
import decimal
import math
import numbers
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from tailaccessor.core.rules import AUTO, PLACED, RULES, Rule
from tailaccessor.numerics.arrays import Floats, nanoseconds

MIN_VALUES = 30  # the default threshold then leaves 10 excesses, and two tails do not meet
MIN_VALUES_TO_BORROW = 10  # enough for a scale from three excesses, in each tail
MIN_EXCESSES = 5  # with fewer, the likelihood of two parameters seldom has a peak
MIN_WARMUP = 3  # windows, so that one outlier among them is outvoted
ALTERNATIVES = ("two-sided", "greater", "less")


class SharedShape(NamedTuple):
    """A shape that is not fitted to the group itself: known, or pooled over groups."""

    shape: float
    se: float = 0.0
    pvalue: float = math.nan
    for_means: float = math.inf  # the largest shape that a mean's estimate may use


class Season(NamedTuple):
    """The length of a season: a time span in nanoseconds, or else a number of bins."""

    length: float
    is_span: bool


@dataclass(frozen=True)
class SmoothingOptions:
    """The level of smoothing's limits, the range of the values, and the keys to learn along."""

    ci: float | None = None
    floor: float | None = None
    cap: float | None = None
    all_keys: bool = False
    season: tuple[Season, ...] = ()


@dataclass(frozen=True)
class AlertOptions:
    """The options that only ``alerts`` has."""

    alpha: float
    warmup: int
    alternative: str = "two-sided"
    season: tuple[Season, ...] = ()
    min_change: float = 0.0
    volume: bool = False


@dataclass(frozen=True)
class SampleSizeOptions:
    """The options that only ``sample_size`` has."""

    lift: float
    power: float = 0.8
    alpha: float = 0.05
    ratio: float = 1.0


@dataclass(frozen=True)
class Options:
    """What estimators may read of a call. Durations are held as nanoseconds.

    The method and the interval are not here: the catalog has bound them into the estimator.
    """

    threshold: float | tuple[float, float] | str | None = None
    k: int | None = None
    tail_fraction: float | None = None
    tail: str = "upper"
    ci: float | None = None
    dependence: int | str | None = None
    xi: float | str | Mapping[int, SharedShape] | None = None  # "pooled" becomes each tail's shape
    borrow: bool = False
    cap: float | None = None
    floor: float | None = None
    counts: bool = False  # the backend holds the column itself, as for the next five
    weights: bool = False
    censored: bool = False
    cluster: bool = False
    covariate: bool = False
    on: bool = False
    skipna: bool = True
    numeric_only: bool = False
    keep_attrs: bool | None = None
    rng: int | None = None
    progress: bool = True
    # Options of single reductions or methods.
    q: float = math.nan
    x: float = math.nan
    period: float = math.nan
    attachment: float = math.nan
    limit: float = math.inf
    record: float | None = None
    at: float | None = None  # a time is held as a year with its fraction
    order: float | None = None
    block: int | None = None
    thin: int | None = None
    run: float | None = None
    max_index: float | None = None
    delta: float | None = None
    form: str | None = None
    power: float | None = None
    intercept: bool = False
    empirical: bool = False
    smoothing: SmoothingOptions | None = None
    alerts: AlertOptions | None = None
    sample_size: SampleSizeOptions | None = None
    # Derived from the call and the data.
    durations: frozenset[str] = frozenset()  # the options that were given as durations
    models_ties: bool = False  # a mean does not: it is that of the recorded values
    fewest: int = MIN_VALUES  # values that the method can model
    of_maxima: bool = False  # each value is that of one block of time
    stores_prior: bool = False  # in learn_tail, whose prior must serve other data at any `ci`
    booleans: bool = False  # the values are True or False, so that none can pass 1
    # The least and the most that the final check takes the design effect in time to be.
    serial_range: tuple[float, float] = (1.0, math.inf)

    @property
    def min_values(self) -> int:
        """The fewest values that are modelled."""
        return MIN_VALUES_TO_BORROW if self.borrow else self.fewest

    @property
    def z(self) -> float:
        """The normal quantile that belongs to ``ci``."""
        assert self.ci is not None
        return NormalDist().inv_cdf((1 + self.ci) / 2)

    @property
    def rule(self) -> Rule:
        """How the threshold is found."""
        if isinstance(self.threshold, str):
            return RULES[self.threshold]
        unplaced = self.threshold is None and self.k is None and self.tail_fraction is None
        return AUTO if unplaced else PLACED

    def cap_of(self, sign: int) -> float | None:
        """Return the value at which ``sign * X`` is cut off, if there is one."""
        return self.cap if sign > 0 else None if self.floor is None else -self.floor

    def as_meant(self, values: Floats) -> Floats:
        """Return the values, with those that stand for one of the call's amounts set to it.

        Single precision cannot hold 0.7, and a request that never ended may be stored as inf.
        """
        levels = self.threshold if isinstance(self.threshold, tuple) else (self.threshold,)
        stored = [(np.inf, self.cap), (-np.inf, self.floor)]
        for amount in (self.cap, self.floor, self.x, *levels):
            if isinstance(amount, float) and abs(amount) < 2**24:  # above, integers would move
                stored.append((float(np.float32(amount)), amount))
        for written, amount in stored:
            if amount is not None and written != amount and (found := values == written).any():
                values = np.where(found, amount, values)
        return values

    def shared_shape(self, sign: int) -> SharedShape | None:
        """Return the shape that the upper (+1) or lower (-1) tail is held to, if any."""
        if isinstance(self.xi, dict):
            shared: SharedShape = self.xi[sign]
            return shared
        return SharedShape(self.xi) if isinstance(self.xi, float) else None


def check_options(given: Mapping[str, Any], reduction: str = "") -> Options:
    """Check what the user typed. None stands for an option left at its default."""
    given = {name: value for name, value in given.items() if value is not None}
    placed = [name for name in ("threshold", "k", "tail_fraction") if name in given]
    if len(placed) > 1:
        raise ValueError(
            f"{' and '.join(placed)} each place the threshold: "
            "give only one of threshold, k and tail_fraction."
        )
    durations = frozenset(name for name, value in given.items() if _is_duration(value))
    checked = {name: _CHECKS[name](name, value) for name, value in given.items()}
    if smooth := checked.pop("smooth", False):
        ci, floor, cap = map(checked.get, ("ci", "floor", "cap"))
        season = checked.pop("season", ())
        checked["smoothing"] = SmoothingOptions(ci, floor, cap, smooth == "all", season)
    if "season" in checked and reduction != "alerts":
        raise ValueError(
            "season= lets a time bin learn from the bins at the same time of other cycles, which "
            "is a part of smoothing. Add smooth=True, or leave season out."
        )
    if record := {"alerts": AlertOptions, "sample_size": SampleSizeOptions}.get(reduction):
        own = checked.keys() & {one.name for one in fields(record)}
        checked[reduction] = record(**{name: checked.pop(name) for name in own})
    return Options(**checked, durations=durations)


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return ``value`` if it is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"{name}={value!r} is unknown. Use one of {', '.join(map(repr, choices))}."
        )
    return value


def check_count(name: str, value: Any, least: int) -> int:
    """Return ``value`` if it is a whole number of at least ``least``."""
    if not _is_number(value) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name}={value} is too small: the minimum is {least}.")
    return int(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real | decimal.Decimal) and not isinstance(
        value, bool | np.timedelta64
    )


def _is_duration(value: Any) -> bool:
    if isinstance(value, tuple):
        return any(map(_is_duration, value))
    return isinstance(value, datetime.timedelta | np.timedelta64)


def _finite(name: str, value: Any) -> float:
    if not _is_number(value):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def _positive(name: str, value: Any) -> float:
    if _finite(name, value) <= 0:
        raise ValueError(f"{name} must be above 0, not {value!r}.")
    return float(value)


def check_share(example: float) -> Callable[[str, Any], float]:
    """Return a check that an option lies strictly between 0 and 1."""

    def check(name: str, value: Any) -> float:
        advice = f"{name} must lie strictly between 0 and 1, as in {name}={example}, not {value!r}."
        if not _is_number(value):
            raise TypeError(advice)
        if not 0 < value < 1:
            raise ValueError(advice)
        return float(value)

    return check


def _amount(name: str, value: Any) -> float:
    """Return a quantity in the data's units: a number or a duration."""
    if isinstance(value, np.timedelta64):
        value = value.astype("m8[s]") if value.dtype in ("m8[Y]", "m8[M]") else value
        return _finite(name, float(nanoseconds(value)))
    if isinstance(value, datetime.timedelta):
        whole = (value.days * 86_400 + value.seconds) * 10**9 + value.microseconds * 1000
        return float(whole + getattr(value, "nanoseconds", 0))
    return _finite(name, value)


def _threshold(name: str, value: Any) -> float | tuple[float, float] | str:
    if isinstance(value, str):
        return check_choice(name, value, RULES)
    if not isinstance(value, tuple):
        return _amount(name, value)
    levels = [_amount(name, level) for level in value]
    if len(levels) != 2 or levels[0] > levels[1]:
        raise ValueError(f"A pair of thresholds must be (lower, upper), not {value!r}.")
    return levels[0], levels[1]


def _dependence(name: str, value: Any) -> int | str:
    if isinstance(value, str):
        if value != "auto":
            raise ValueError(f"dependence must be a lag such as 3, or 'auto', not {value!r}.")
        return value
    return check_count(name, value, 0)


def _shape(name: str, value: Any) -> float | str:
    if value == "pooled":
        return "pooled"
    if isinstance(value, str) or _finite(name, value) <= -1:
        raise ValueError(f"xi must be a shape above -1 (1/alpha), or 'pooled', not {value!r}.")
    return float(value)


def _period(name: str, value: Any) -> float:
    period = _amount(name, value)
    if period <= 1:
        raise ValueError(f"period must be over 1 observation, or a time span, not {value!r}.")
    return period


def _span(name: str, value: Any) -> float:
    if not _is_duration(value):
        raise TypeError(f"{name} must be a time span, such as '40 years' or '3D', not {value!r}.")
    if _amount(name, value) <= 0:
        raise ValueError(f"{name} must be a time span above 0, not {value!r}.")
    return _amount(name, value)


def _width(name: str, value: Any) -> float:
    width = math.inf if _is_number(value) and value == math.inf else _amount(name, value)
    if width <= 0:
        raise ValueError(f"{name} is the width of the layer and must be above 0, not {value!r}.")
    return width


def check_seasons(name: str, value: Any) -> tuple[Season, ...]:
    """Return the seasons. Time spans that were written as text have been converted by now."""
    seasons = []
    for one in value if isinstance(value, list) else [value]:
        if _is_duration(one):
            seasons.append(Season(_span(name, one), True))
        elif _is_number(one) and isinstance(one, numbers.Integral):
            seasons.append(Season(float(check_count(name, one, 2)), False))
        else:
            raise TypeError(
                f"{name} must be a time span such as '1D', a whole number of bins such as 24, or a "
                f"list of those, not {one!r}."
            )
    if not seasons:
        raise ValueError(f"{name} is empty. Give at least one, as in {name}='1D', or leave it out.")
    return tuple(seasons)


def _least_change(name: str, value: Any) -> float:
    if _finite(name, value) < 0:
        raise ValueError(
            f"{name} is a share of the expected value, as in {name}=0.2, and cannot be {value!r}."
        )
    return float(value)


def _lift(name: str, value: Any) -> float:
    if _finite(name, value) <= -1 or value == 0:
        raise ValueError(
            f"lift must be a relative change above -1 and not 0, as in lift=0.05, not {value!r}."
        )
    return float(value)


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _smooth(name: str, value: Any) -> bool | str:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and value == "all":
        return value
    error = ValueError if isinstance(value, str) else TypeError
    raise error(f"smooth must be True or False, or 'all' to learn along all keys, not {value!r}.")


def _borrow(name: str, value: Any) -> bool:
    """A learned tail has been taken out of the options by now."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(
            f"borrow must be True, False or what learn_tail() returns, not {value!r:.40}. Read a "
            "stored tail with LearnedTail.from_json(text)."
        )
    return bool(value)


def _seed(name: str, value: Any) -> int:
    """Return one seed for all blocks, so that threads and partitions change no result."""
    try:
        return int(np.random.default_rng(value).integers(2**63))
    except (TypeError, ValueError) as error:
        raise TypeError(f"rng must be a seed or a numpy Generator, not {value!r}.") from error


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "threshold": _threshold,
    "k": lambda name, value: check_count(name, value, MIN_EXCESSES),
    "tail_fraction": check_share(0.05),
    "tail": lambda name, value: check_choice(name, value, ("upper", "lower", "both", "auto")),
    "ci": check_share(0.95),
    "dependence": _dependence,
    "xi": _shape,
    "borrow": _borrow,
    "smooth": _smooth,
    "cap": _amount,
    "floor": _amount,
    **dict.fromkeys(("counts", "weights", "censored", "cluster", "covariate", "on"), _flag),
    "at": _finite,
    "attachment": _amount,
    "limit": _width,
    "skipna": _flag,
    "numeric_only": _flag,
    "keep_attrs": _flag,
    "rng": _seed,
    "progress": _flag,
    "q": check_share(0.999),
    "x": _amount,
    "period": _period,
    "order": _positive,
    "block": lambda name, value: check_count(name, value, 1),
    "thin": lambda name, value: check_count(name, value, 1),
    "run": lambda name, value: (
        _span(name, value) if _is_duration(value) else check_count(name, value, 1)
    ),
    "record": _span,
    "max_index": _positive,
    "delta": check_share(0.1),
    "form": lambda name, value: check_choice(name, value, ("exact", "lpy")),
    "power": _finite,
    "intercept": _flag,
    "empirical": _flag,
    "lift": _lift,
    "ratio": _positive,
    "alpha": check_share(0.05),
    "alternative": lambda name, value: check_choice(name, value, ALTERNATIVES),
    "warmup": lambda name, value: check_count(name, value, MIN_WARMUP),
    "season": check_seasons,
    "min_change": _least_change,
    "volume": _flag,
}
