"""Turns the arguments of a call into a ``Request``."""

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from tailaccessor.catalog import DEFAULT, INTERVALS, REDUCTIONS, Interval
from tailaccessor.core.options import Options, Season, check_choice, check_options, check_seasons
from tailaccessor.engine import learned_tail
from tailaccessor.engine.learned_tail import LearnedTail
from tailaccessor.engine.requests.request import Request, catalog_entries
from tailaccessor.engine.requests.validation import check_combination
from tailaccessor.engine.requests.years import year_or_number

# The options that may be lists, and those that may be time spans written as text.
_LISTABLE = ("q", "x", "period", "attachment", "lift")
_SPANS = ("period", "record", "run")


def make_request(name: str, given: Mapping[str, Any], in_time_order: bool = False) -> Request:
    """Check the options that the user gave to the reduction ``name``, and fill in the defaults."""
    learned = given["borrow"] if isinstance(given.get("borrow"), LearnedTail) else None
    (given, borrowed_by), methods = _with_borrowing(name, given, learned), REDUCTIONS[name].methods
    method_name = check_choice("method", given.pop("method", next(iter(methods))), methods)
    given_at, given_q = (given.get(option) is not None for option in ("at", "q"))
    reduction, method = catalog_entries(name, method_name, given_at, given_q)
    interval = check_interval(given.pop("interval", None))
    for option in _LISTABLE:
        if option in given and given[option] is None:
            raise TypeError(f"{name}() needs a value for {option}.")
    listed, choices = _choices(given)
    variants = [check_options(_parsed(given | choice), name) for choice in choices]

    derived: dict[str, Any] = {"fewest": method.fewest, "of_maxima": method.of_maxima}
    if reduction.two_tailed and "tail" not in given:
        derived["tail"] = "auto"
    if reduction.follows_q and given.get("tail") in (None, "auto"):
        variants = _in_the_tail_of_q(variants)
    elif REDUCTIONS[name].follows_q and given.get("tail") == "auto":
        derived["tail"] = "upper"
    serial = in_time_order and "dependence" in method.supports and not given.get("counts")
    if serial and given.get("dependence") is None:
        derived["dependence"] = "auto"
    variants = [replace(one, models_ties=not reduction.two_tailed, **derived) for one in variants]

    levels = None if listed is None else (listed, list(given[listed]))
    request = Request(name, method_name, interval, tuple(variants), levels)
    request = replace(request, learned=learned, borrowed_by=borrowed_by)
    check_combination(request, given)
    if learned is None:
        return request
    suited = (learned_tail.fitted_to(learned, one, reduction.two_tailed) for one in variants)
    return replace(request, variants=tuple(suited))


def _parsed(given: dict[str, Any]) -> dict[str, Any]:
    """Convert the time spans that are written as text, and the date in ``at``."""
    for option in _SPANS:
        if isinstance(given.get(option), str):
            given[option] = _time_span(option, given[option])
    if (season := given.get("season")) is not None:
        seasons = season if isinstance(season, list | tuple | np.ndarray | pd.Index) else [season]
        given["season"] = [_season(one) for one in seasons]
    return given if given.get("at") is None else given | {"at": year_or_number(given["at"])}


def parse_seasons(season: Any) -> tuple[Season, ...]:
    """Return the checked seasons, for a method that makes no request."""
    return check_seasons("season", _parsed({"season": season})["season"])


def _season(season: Any) -> Any:
    """Convert text and pandas' offsets. As in ``resample``, "D" stands for "1D"."""
    if isinstance(season, pd.offsets.Tick | pd.offsets.Day | pd.offsets.Week):
        season = season.freqstr.partition("-")[0]
    if not isinstance(season, str):
        return season
    return _time_span("season", f"1{season}" if season.isalpha() else season)


def _choices(given: Mapping[str, Any]) -> tuple[str | None, list[dict[str, Any]]]:
    """Return the listed option that labels the results, and each variant's list entries."""
    lists = [key for key in (*_LISTABLE, "at", "limit") if np.ndim(given.get(key, 0)) == 1]
    if not lists:
        return None, [{}]
    if len(lists) > 1 and lists != ["attachment", "limit"]:
        raise ValueError(f"Only one of {' and '.join(lists)} can be a list. Loop over the other.")
    lengths = [len(given[key]) for key in lists]
    if len(set(lengths)) > 1:
        raise ValueError(
            "A tower needs one limit for each attachment, but these are {} attachments and {} "
            "limits. The top layer's limit may be np.inf.".format(*lengths)
        )
    if not lengths[0]:
        raise ValueError(f"{lists[0]} is empty: give at least one value.")
    rows = zip(*(given[key] for key in lists), strict=True)
    return lists[0], [dict(zip(lists, row, strict=True)) for row in rows]


def _with_borrowing(
    name: str, given: Mapping[str, Any], learned: LearnedTail | None
) -> tuple[dict[str, Any], str]:
    """Return the options with ``borrow`` as a flag for any prior, and that prior's source."""
    smooth, borrow = (
        isinstance(given.get(flag), bool | np.bool_ | str) and given[flag]
        for flag in ("smooth", "borrow")
    )
    asked = "smooth='all'" if smooth == "all" else "smooth=True"
    if smooth and learned is not None:
        raise ValueError(
            f"This call cannot honour {asked} with a learned tail, because smoothing makes each "
            "result depend on the other groups, later ones included. Leave one out."
        )
    if smooth:  # it comes first, so that errors name it
        return {"smooth": True, **given, "borrow": True}, asked
    if learned is not None:
        return {**given, "borrow": True}, "a learned tail"
    if name == "alerts" and borrow and not isinstance(borrow, str):
        raise ValueError(
            "alerts() cannot honour borrow=True, because each window would then depend on later "
            "ones. Pass a tail from learn_tail(), or leave it out."
        )
    warms_up = name == "alerts" and (given["borrow"] is None or given["borrow"] is False)
    return {**given, **({"borrow": True} if warms_up else {})}, "borrow=True"


def check_interval(name: Any) -> Interval:
    """Return the catalog's entry for what the user typed; None stands for the default."""
    return DEFAULT if name is None else INTERVALS[check_choice("interval", name, INTERVALS)]


def _in_the_tail_of_q(variants: list[Options]) -> list[Options]:
    """Choose each variant's tail from its q.

    A q below 1/2 leaves the choice to each group. A known shape can be that of one tail only.
    """
    upper_only = isinstance(variants[0].xi, float) and any(one.q > 0.5 for one in variants)
    return [
        replace(one, tail="auto" if one.q < 0.5 and not upper_only else "upper") for one in variants
    ]


def _time_span(name: str, text: str) -> timedelta:
    """Years and months too, which pandas' Timedelta refuses, and without its limit of 292 years."""
    days = {"y": 365.25, "yr": 365.25, "year": 365.25, "month": 365.25 / 12, "d": 1.0, "day": 1.0}
    days |= {"w": 7.0, "week": 7.0}
    match = re.fullmatch(r"\s*([\d.]+)\s*([a-z]+?)s?\s*", text.lower())
    try:
        if match and match[2] in days:
            return timedelta(days=float(match[1]) * days[match[2]])
        if not text.strip().isdigit():
            return pd.Timedelta(text)
    except OverflowError:
        raise ValueError(f"{name} is too long a time span: the limit is 2 million years.") from None
    except ValueError:
        pass
    raise ValueError(f"{name}={text!r} is not a time span, such as '30D', '12h' or '100 years'.")
