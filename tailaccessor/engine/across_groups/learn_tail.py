"""``learn_tail``: the first step of a call alone, with its priors kept in a ``LearnedTail``."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

from tailaccessor.core.options import MIN_VALUES_TO_BORROW, Options
from tailaccessor.core.status import warn_user
from tailaccessor.engine import tail_format
from tailaccessor.engine.across_groups.prior_fitting import BySign
from tailaccessor.engine.learned_tail import LearnedTail
from tailaccessor.engine.requests.parsing import make_request
from tailaccessor.engine.requests.request import Request
from tailaccessor.engine.segments import Subject
from tailaccessor.engine.tail_format import SIDES, ColumnTail, Content, Side, plain_name
from tailaccessor.estimators.shrinkage.frozen import freeze

# Each column or variable, with its prior.
ColumnPriors: TypeAlias = Sequence[tuple[Subject, BySign]]


class PriorRequests(NamedTuple):
    """Means fit both tails in one request, and quantiles need one for each."""

    means: Request
    quantiles: dict[int, Request]  # by the sign of the tail


def prior_requests(given: Mapping[str, Any], in_time_order: bool) -> PriorRequests:
    """Return the requests whose priors a learned tail holds."""

    def request(name: str, options: Mapping[str, Any]) -> Request:
        plain = make_request(name, {**options, "borrow": True}, in_time_order)
        variants = (replace(plain.options, stores_prior=True),)
        return replace(plain, variants=variants, borrowed_by="learn_tail()")

    means, quantiles = request("mean", given), {}
    for sign, side in SIDES.items():
        if means.options.tail != SIDES[-sign]:
            of_other_side = ("floor",) if sign > 0 else ("cap", "censored")
            own = {name: value for name, value in given.items() if name not in of_other_side}
            quantiles[sign] = request("quantile", own | {"tail": side, "q": 0.5})
    return PriorRequests(means, quantiles)


def learned_tail_of(
    options: Options, means: ColumnPriors, quantiles: Mapping[int, ColumnPriors], by_name: bool
) -> LearnedTail:
    """Freeze the priors that were fitted for ``prior_requests``."""
    columns, vague = [], []
    for place, (subject, priors) in enumerate(means):
        sides = {
            sign: Side(freeze(priors[sign]), freeze(of_quantiles[place][1][sign]))
            for sign, of_quantiles in quantiles.items()
            if priors[sign].largest_inlier < math.inf
        }
        name = plain_name(subject.name) if by_name else None
        title = "these data" if name is None else repr(name)
        if not sides:
            raise ValueError(
                f"No tail can be learned for {title}, since no group has {MIN_VALUES_TO_BORROW} "
                "values. Use more data or larger groups."
            )
        if max(side.means.n_groups for side in sides.values()) < 2:
            vague.append(title)
        columns.append(ColumnTail(name, subject.durations, sides))
    names = [column.name for column in columns]
    if len(set(names)) < max(len(names), 1):
        raise ValueError(
            f"A learned tail serves columns by name, so it needs columns of numbers whose names "
            f"differ, not {names}. Choose or rename them."
        )
    if vague:
        warn_user(
            f"Little was learned of the tail of {' and '.join(vague)}, since fewer than two groups "
            "have several different extreme values. The intervals will be wide if later data do "
            "have a tail. Use more data or larger groups."
        )
    content = Content(tuple(columns), options.tail, options.cap, options.floor)
    return LearnedTail(tail_format.write(content))
