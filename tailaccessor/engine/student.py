"""``learn_tail``: requests that learn and do not estimate, and the tail made of their lessons."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from tailaccessor.core.arrays import Fields
from tailaccessor.core.options import MIN_VALUES_TO_BORROW
from tailaccessor.core.status import warn_user
from tailaccessor.engine import tail_format
from tailaccessor.engine.block import blank_fields
from tailaccessor.engine.learned_tail import LearnedTail
from tailaccessor.engine.learner import BySign
from tailaccessor.engine.reducer import Reducer
from tailaccessor.engine.request import Request
from tailaccessor.engine.segments import Segments, Subject
from tailaccessor.engine.tail_format import SIDES, ColumnTail, Content, Side, plain_name
from tailaccessor.estimators.learning.frozen import freeze


@dataclass
class Student(Reducer):
    """Stands in for a reducer, and keeps only its ``lessons``."""

    def all_fields(self, segments: Segments, min_count: int = 0) -> Fields:
        """Blank fields."""
        self.learn(segments, min_count)
        return blank_fields(self.request, (len(segments),))


def students(given: Mapping[str, Any], in_time_order: bool) -> dict[int, Student]:
    """Under 0, that of the means. Under the sign of each tail, that of its quantiles."""
    given = {**given, "borrow": True}
    means = Request.check("mean", given, in_time_order)
    requests = {0: means}
    for sign, side in SIDES.items():
        if means.options.tail != SIDES[-sign]:
            others = ("floor",) if sign > 0 else ("cap", "censored")
            own = {name: value for name, value in given.items() if name not in others}
            requests[sign] = Request.check(
                "quantile", own | {"tail": side, "q": 0.5}, in_time_order
            )
    later: dict[str, Any] = {"for_later": True, "lending": "learn_tail()"}
    return {
        key: Student(replace(one, variants=(replace(one.options, **later),)))
        for key, one in requests.items()
    }


def learned_from(
    request: Request,
    lessons: Mapping[int, Sequence[tuple[list[Subject], list[BySign]]]],
    by_name: bool,
) -> LearnedTail:
    """From the lessons of ``students``."""
    by_column = {
        key: [pair for lesson in own for pair in zip(*lesson, strict=False)]
        for key, own in lessons.items()
    }
    columns, vague = [], []
    for place, (subject, means) in enumerate(by_column[0]):
        learned = {
            sign: Side(means[sign], by_column[sign][place][1][sign])
            for sign in SIDES
            if sign in lessons and means[sign].largest < math.inf
        }
        sides = {
            sign: Side(freeze(one.means), freeze(one.quantiles)) for sign, one in learned.items()
        }
        name = plain_name(subject.name) if by_name else None
        if not sides:
            raise ValueError(
                f"No tail can be learned for {'these data' if name is None else repr(name)}, since "
                f"no group has {MIN_VALUES_TO_BORROW} values. Use more data or larger groups."
            )
        if max(side.means.rows for side in sides.values()) < 2:
            vague.append("these data" if name is None else repr(name))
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
    options = request.options
    content = Content(tuple(columns), options.tail, options.cap, options.floor)
    return LearnedTail(tail_format.write(content))
