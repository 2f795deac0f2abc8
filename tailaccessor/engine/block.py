"""Estimation of one block of groups: screen them, run the estimator, and collect its fields."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tailaccessor.catalog import Estimator
from tailaccessor.core.options import Options
from tailaccessor.core.status import Status
from tailaccessor.engine import bucket_edges, final_check, screening
from tailaccessor.engine.across_groups.prior_fitting import FittedPrior
from tailaccessor.engine.across_groups.warmup import side_by_side
from tailaccessor.engine.binning_error import with_binning_error
from tailaccessor.engine.checks import usage
from tailaccessor.engine.plain_figures import plain_figures
from tailaccessor.engine.requests.request import PriorSource, Request
from tailaccessor.engine.segments import Segments
from tailaccessor.engine.workers import map_blocks
from tailaccessor.estimators.dependence import SLIGHT_EFFECT
from tailaccessor.estimators.experiments.cuped import Rows
from tailaccessor.estimators.shrinkage.stacked import StackedPriors
from tailaccessor.estimators.shrinkage.stages import BlockPrior
from tailaccessor.estimators.smoothing import group_stats
from tailaccessor.numerics import cancellation
from tailaccessor.numerics.arrays import Bools, Fields, Ints
from tailaccessor.samples.sample import Role, Sample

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
    **dict.fromkeys(("alert", "n_alert"), np.bool_),
    **dict.fromkeys(("arm_summary", "arm_rows", "observed", "piece"), np.object_),
}


def field_dtype(name: str) -> type[np.generic]:
    """Counts and statuses are integers, records are objects, and nearly all else is float64."""
    return _DTYPES.get(name, np.float64)


def blank_fields(request: Request, shape: tuple[int, ...]) -> Fields:
    """Return empty arrays for the fields that the user gets and that the warning reads."""
    names = {*request.fields_to_estimate, "n", "n_tail", "status", "plain_if_refuted"}
    names |= {"trend_pvalue"} & set(request.reduction.fields)
    if request.reduction.follows_q and any(one.tail == "auto" for one in request.variants):
        names.add("threshold")  # to see in which tail q lies
    if request.learned is not None or request.options.at is not None:
        names.add("log_odds_against")
    if request.options.xi == "pooled":
        names.add("shape_pvalue")
    dtypes = {name: field_dtype(name) for name in names}
    return {
        name: np.full(shape, np.nan if dtype is np.float64 else 0, dtype)
        for name, dtype in dtypes.items()
    }


class Estimates(NamedTuple):
    """The fields of some groups, with a group's variants next to each other, and their warnings."""

    fields: Fields
    warnings: frozenset[str] = frozenset()
    status_counts: Ints | int = 0  # indexed by the status; they are counted in the third step


def estimate_blocks(
    requests: Sequence[Request],
    segments: Segments,
    priors: Sequence[FittedPrior | None],
    threads: bool,
    estimator: Estimator | None = None,
) -> list[Estimates]:
    """Run each request on every block of groups. An ``estimator`` replaces the requests' own."""
    if all(request.reads_ranks_alone for request in requests):
        segments = segments.as_windows()
    # No block may mix booleans with numbers, nor series whose priors cannot be stacked.
    booleans = [subject.booleans for subject in segments.subjects]
    mixed = len(set(booleans)) > 1 and not any(priors)
    apart = mixed or any(one and one.by_series for one in priors)
    series = dict(segments.by_series()) if apart else {}
    keys, key_of = list(series), np.zeros(len(segments) if series else 0, np.int64)
    for place, groups in enumerate(series.values()):
        key_of[groups] = place
    sets: Iterable[Ints | None] = series.values() or [None]
    stacks: dict[int, StackedPriors] = {}
    if series and priors[0] and requests[0].prior_source is PriorSource.WARM_UP:
        stacks, sets = side_by_side([priors[0].tails[key] for key in keys], key_of)

    def of_block(groups: Ints, sample: Sample) -> list[Estimates]:
        found, number = [], int(groups[0])
        for request, prior in zip(requests, priors, strict=True):
            if stacks:
                prior = FittedPrior(stacks, {}).take(groups)
            elif prior is not None and prior.by_series:
                prior = FittedPrior(prior.tails[keys[key_of[number]]], {})
            if booleans[number // len(segments.starts)] if mixed else all(booleans):
                variants = (replace(one, booleans=True) for one in request.variants)
                request = replace(request, variants=tuple(variants))
            found.append(
                estimate_sample(request, sample, estimator, prior, number, segments.min_count)
            )
        return found

    blocks = list(map_blocks(of_block, segments, apart=sets, threads=threads))
    estimates = []
    for place, request in enumerate(requests):
        table, warnings = blank_fields(request, (len(segments), len(request.variants))), set[str]()
        for groups, found in blocks:
            warnings |= found[place].warnings
            for name, values in found[place].fields.items():
                table[name][groups] = values.reshape(len(groups), -1)
        flat = {name: values.reshape(-1) for name, values in table.items()}
        estimates.append(Estimates(flat, frozenset(warnings)))
    return estimates


def estimate_sample(
    request: Request,
    sample: Sample,
    estimator: Estimator | None = None,
    prior: FittedPrior | None = None,
    number: int = 0,
    min_count: int = 0,
) -> Estimates:
    """Run every variant of the request on one block, whose first group has that ``number``."""
    sample = screening.prepared(request, sample)
    block = _Block(request, sample, number, min_count, estimator, prior)
    tables = []
    warnings = set[str]()
    for options in cancellation.tracked(request.variants):
        tables.append(block.fields(options))
        if Role.LEFT in sample.columns:
            tables[-1], of_edges = bucket_edges.checked(request, sample, options, tables[-1])
            warnings.update(of_edges)
        warnings.update(usage.about_the_data(request, sample, options, tables[-1]))
    fields = {name: np.column_stack([one[name] for one in tables]).ravel() for name in tables[0]}
    return Estimates(fields, frozenset(warnings))


@dataclass(frozen=True)
class _Block:
    """One block of groups, with the request, the estimator and the prior that apply to it."""

    request: Request
    sample: Sample
    number: int
    min_count: int
    estimator: Estimator | None  # in place of the request's own
    prior: FittedPrior | None
    of_parts: dict[tuple[int, int], BlockPrior] = field(default_factory=dict)  # for all variants

    def fields(self, options: Options) -> Fields:
        """Return the fields of one variant of the request."""
        if options.tail != "auto" or not self.request.reduction.follows_q:
            return self._of_tail(options)
        upper, lower = (self._of_tail(replace(options, tail=tail)) for tail in ("upper", "lower"))
        return _where_q_lies(self.sample, options.q, upper, lower)

    def _of_tail(self, given: Options) -> Fields:
        request, fields = self.request, blank_fields(self.request, (len(self.sample),))
        status, mirrored = fields["status"], screening.is_mirrored(request, given)
        fields["n"][:] = self.sample.n
        status[:] = screening.screen(self.sample, given, self.min_count)
        sample = screening.sample_as_read(request, self.sample, given)
        options = screening.options_as_read(request, given)
        # The sign of each tail as the estimator sees it, and as it was learned.
        signs = {1: 1, -1: -1} if request.reduction.two_tailed else {1: -1 if mirrored else 1}

        options = replace(options, serial_range=self._serial_range(signs))

        too_few = status == Status.TOO_FEW
        parts = screening.parts_of(request, sample, status == Status.OK)
        for place, (groups, part) in enumerate(parts):
            result = self._estimator_of(place, groups, signs)(part, options)
            if Role.BINNING_ERROR in part.columns:
                result = with_binning_error(request, result, part, options)
            too_few[groups] = result.status == Status.TOO_FEW
            final_check.checked(request, result, part, options).write_into(fields, groups)
        if too_few.any():
            for name in {"estimate", "lower", "upper", "se"} & fields.keys():
                fields[name][too_few] = np.nan
            # Censored values give no estimate by themselves, but they can prove an alert.
            speak = ~sample.top(0).is_cut_off(options.cap)
            speak |= (sample.n >= options.min_values) & bool(options.alerts)
            speak &= too_few & (sample.n >= self.min_count)
            if request.when_too_few is not None:
                for groups, part in screening.parts_of(request, sample, speak):
                    request.when_too_few(part, options).write_into(fields, groups)
        if "empirical" in fields:
            fields["empirical"] = plain_figures(request, self.sample, given, self.min_count)
        if "arm_rows" in fields:
            fields["arm_rows"] = Rows.of_each(sample, options)
        if "shape_pvalue" in fields and self.prior is not None:
            pvalues = [self.prior.tails[sign].pooled.pvalue for sign in signs.values()]
            fields["shape_pvalue"][:] = np.fmin.reduce(pvalues)
        signed = (
            _MIRRORS.keys() & request.reduction.in_data_units & fields.keys() if mirrored else ()
        )
        if "estimate" in signed:
            fields["plain_if_refuted"] *= -1
            fields |= group_stats.mirrored(fields)
        return fields | {name: 0.0 - fields[_MIRRORS[name]] for name in signed}

    def _serial_range(self, signs: dict[int, int]) -> tuple[float, float]:
        """Return the range of the design effect in time that the final check allows for.

        A burst makes its group look dependent, which must not excuse it. So a group that borrows
        counts as no more dependent than the typical group is.
        """
        if self.prior is None or not self.request.options.borrow:
            return self.request.options.serial_range
        effects = (self.prior.tails[sign].typical_design_effect for sign in signs.values())
        usual = max(float(np.max(one)) for one in effects)
        return (usual if usual < SLIGHT_EFFECT else 1.0), usual

    def _estimator_of(self, part: int, groups: Bools, signs: dict[int, int]) -> Estimator:
        if self.prior is None:
            return self.estimator or self.request.estimator
        tails, states, _ = self.prior.take(groups)
        priors = BlockPrior(
            {seen: tails[sign] for seen, sign in signs.items()},
            {seen: states.get((self.number, part, sign)) for seen, sign in signs.items()},
        )
        priors = self.of_parts.setdefault((part, signs[1]), priors)
        return partial(self.request.estimator_with_prior, priors)


def _where_q_lies(sample: Sample, q: float, upper: Fields, lower: Fields) -> Fields:
    """Return the lower tail's fields in the groups where q lies beyond its threshold."""
    count = lower["n_tail"]
    usable = ~np.isin(lower["status"], (Status.TOO_FEW, Status.NOT_POSITIVE))
    if Role.CENSORED in sample.columns:  # a censored value in that tail may not belong there
        inside = sample.values <= lower["threshold"][:, None]
        usable &= ~(inside & (sample.columns[Role.CENSORED] == 1)).any(axis=1)
    in_lower = usable & (q * sample.n < count) & (2 * count < sample.n)
    fields = {name: np.where(in_lower, lower[name], upper[name]) for name in upper}
    # As for a mean, data without negative values are taken to have none.
    floor = np.where(sample.ranked(0, -1) > 0, -np.inf, 0.0)
    levels = {"estimate", "lower", "upper", "statistic", "sample_statistic"} & fields.keys()
    return fields | {name: np.maximum(fields[name], floor) for name in levels}
