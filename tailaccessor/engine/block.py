"""The fields of one block of rows: screened, given to the estimator, and turned the user's way."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from tailaccessor.catalog import Estimator
from tailaccessor.core.arrays import Bools, Fields, Ints
from tailaccessor.core.options import Options
from tailaccessor.core.results import Result
from tailaccessor.core.sample import Role, Sample
from tailaccessor.core.status import Status
from tailaccessor.engine import screening
from tailaccessor.engine.allowance import allowing_for_buckets
from tailaccessor.engine.learner import Knowledge
from tailaccessor.engine.request import Request
from tailaccessor.estimators.learning.stages import Learned
from tailaccessor.estimators.quantities.comparisons.units import Rows

_MIRRORS = {
    "estimate": "estimate",
    "lower": "upper",
    "upper": "lower",
    "threshold": "threshold",
    "loc": "loc",
    "loc_lower": "loc_upper",
    "loc_upper": "loc_lower",
}
_DTYPES: dict[str, type[np.generic]] = {
    **dict.fromkeys(("n", "n_tail", "dependence"), np.int64),
    "status": np.int8,
    "alert": np.bool_,
    **dict.fromkeys(("arm_summary", "arm_rows", "observed", "piece"), np.object_),
}


def field_dtype(name: str) -> type[np.generic]:
    """Counts and statuses are integers, records are objects, and nearly all else is float64."""
    return _DTYPES.get(name, np.float64)


def blank_fields(request: Request, shape: tuple[int, ...]) -> Fields:
    """Those that the user gets, and those that the warning reads."""
    names = {*request.worked_fields, "n", "n_tail", "status"}
    names |= {"trend_pvalue"} & set(request.reduction.fields)
    if request.reduction.follows_q and any(one.tail == "auto" for one in request.variants):
        names.add("threshold")  # to see in which tail q lies
    names |= {"doubt"} if request.learned is not None or request.options.at is not None else set()
    dtypes = {name: field_dtype(name) for name in names}
    return {
        name: np.full(shape, np.nan if dtype is np.float64 else 0, dtype)
        for name, dtype in dtypes.items()
    }


@dataclass(frozen=True)
class Block:
    """Some rows, and what is to be done with them."""

    request: Request
    sample: Sample
    number: int = 0
    min_count: int = 0
    estimator: Estimator | None = None  # in place of the request's own
    knowledge: Knowledge | None = None

    def fields(self, options: Options) -> Fields:
        """Of one variant of the request."""
        if options.tail != "auto" or not self.request.reduction.follows_q:
            return self._of_tail(options)
        upper, lower = (self._of_tail(replace(options, tail=tail)) for tail in ("upper", "lower"))
        return _where_q_lies(self.sample, options.q, upper, lower)

    def _of_tail(self, given: Options) -> Fields:
        request, fields = self.request, blank_fields(self.request, (len(self.sample),))
        status, mirrored = fields["status"], screening.is_mirrored(request, given)
        fields["n"][:], status[:] = (
            self.sample.n,
            screening.screen(self.sample, given, self.min_count),
        )
        sample = screening.sample_as_read(request, self.sample, given)
        options = screening.options_as_read(request, given)
        # The sign of each tail as the estimator sees it, and as it was learned.
        signs = {1: 1, -1: -1} if request.reduction.two_tailed else {1: -1 if mirrored else 1}

        parts = screening.parts_of(request, sample, status == Status.OK)
        for place, (rows, part) in enumerate(parts):
            result = self._estimator_of(place, signs)(part, options)
            if Role.ALLOWANCE in part.columns:
                result = allowing_for_buckets(request, result, part, options)
            enter(result, rows, fields)
        too_few = status == Status.TOO_FEW
        if too_few.any():
            for name in {"estimate", "lower", "upper", "se"} & fields.keys():
                fields[name][too_few] = np.nan
            # Censored values cannot speak for themselves.
            speak = too_few & (sample.n >= self.min_count) & ~sample.top(0).is_cut_off(options.cap)
            if request.when_too_few is not None:
                for rows, part in screening.parts_of(request, sample, speak):
                    enter(request.when_too_few(part, options), rows, fields)
        if "arm_rows" in fields:
            fields["arm_rows"] = Rows.of_each(sample, options)
        if "shape_pvalue" in fields and self.knowledge is not None:
            pvalues = [self.knowledge.tails[sign].pooled.pvalue for sign in signs.values()]
            fields["shape_pvalue"][:] = np.fmin.reduce(pvalues)
        signed = (
            _MIRRORS.keys() & request.reduction.in_data_units & fields.keys() if mirrored else ()
        )
        return fields | {name: 0.0 - fields[_MIRRORS[name]] for name in signed}

    def _estimator_of(self, part: int, signs: dict[int, int]) -> Estimator:
        if self.knowledge is None:
            return self.estimator or self.request.estimator
        tails, states = self.knowledge
        learned = Learned(
            {seen: tails[sign] for seen, sign in signs.items()},
            {seen: states.get((self.number, part, sign)) for seen, sign in signs.items()},
        )
        return partial(self.request.informed_estimator, learned)


def enter(result: Result, rows: Bools | Ints, fields: dict[str, Any]) -> None:
    """Write it into those rows of the fields that are wanted."""
    for name, values in result.fields().items():
        if name in fields:
            fields[name][rows] = values


def _where_q_lies(sample: Sample, q: float, upper: Fields, lower: Fields) -> Fields:
    """The lower tail's fields in the rows where q lies beyond its threshold."""
    count = lower["n_tail"]
    usable = ~np.isin(lower["status"], (Status.TOO_FEW, Status.NOT_POSITIVE))
    if Role.CENSORED in sample.columns:  # a censored value in that tail may not belong there
        inside = sample.values <= lower["threshold"][:, None]
        usable &= ~(inside & (sample.columns[Role.CENSORED] == 1)).any(axis=1)
    in_lower = usable & (q * sample.n < count) & (2 * count < sample.n)
    fields = {name: np.where(in_lower, lower[name], upper[name]) for name in upper}
    # As for a mean, data without negative values are taken to have none.
    floor = np.where(sample.ranked(0, -1) > 0, -np.inf, 0.0)
    levels = {"estimate", "lower", "upper"} & fields.keys()
    return fields | {name: np.maximum(fields[name], floor) for name in levels}
