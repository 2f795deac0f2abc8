"""Runs a request on segments: screens the rows, pools shapes, and keeps what must be said."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from tailaccessor.catalog import Estimator
from tailaccessor.core.arrays import Bools, Fields, Floats, Ints
from tailaccessor.core.options import MIN_EXCESSES, MIN_VALUES, Options, SharedShape
from tailaccessor.core.sample import Sample
from tailaccessor.core.status import Status, warn_user
from tailaccessor.engine.request import Request
from tailaccessor.engine.segments import Segments
from tailaccessor.engine.workers import map_blocks
from tailaccessor.estimators.gpd import pooling

_HIDDEN = {
    Status.INFINITE: "the mean may be infinite",
    Status.NOT_FINITE: "an inf, or a NaN with skipna=False, is among the values",
    Status.NOT_POSITIVE: "the method needs values above 0; shift the data or use a GPD method",
}
_SHAPES_DIFFER_BELOW = 0.01  # a p-value; a warning should be rare on clean data
_TREND_BELOW = 0.001  # lower still, since each group of a call is tested

T = TypeVar("T")


def field_dtype(name: str) -> type[np.generic]:
    """Counts are integers, statuses small integers, and all else is float64."""
    if name == "status":
        return np.int8
    return np.int64 if name in ("n", "n_tail", "dependence") else np.float64


@dataclass
class Reducer:
    """One call's work. Hosts feed it segments; ``warn`` then speaks once for all of them."""

    request: Request
    in_task: bool = False  # inside a dask task, which has its own threads and progress
    statuses: Counter[int] = field(default_factory=Counter)
    notes: dict[str, None] = field(default_factory=dict)

    def __call__(self, segments: Segments, min_count: int = 0, alone: bool = False) -> Fields:
        """The fields of every row, with a row's variants next to each other.

        Rows with under ``min_count`` values get no estimate. A row that is ``alone`` is the
        user's whole sample, so that a threshold which leaves it no tail is the user's mistake.
        """
        return self.record(self.estimate_all(segments, min_count), alone)

    def estimate_all(self, segments: Segments, min_count: int = 0) -> Fields:
        """The fields of every row, those that only ``record`` reads included."""
        pooled = self._pool(segments) if self.request.options.xi == "pooled" else None
        variants = [replace(options, pooled=pooled) for options in self.request.variants]
        fields = self._blank((len(segments), len(variants)))

        def work(sample: Sample) -> list[Fields]:
            return [self.estimate(sample, options, min_count) for options in variants]

        for rows, results in self._map(work, segments):
            for column, result in enumerate(results):
                for name, values in result.items():
                    fields[name][rows, column] = values
        return {name: values.reshape(-1) for name, values in fields.items()}

    def estimate(
        self,
        sample: Sample,
        options: Options,
        min_count: int = 0,
        estimator: Estimator | None = None,
    ) -> Fields:
        """The fields of one block."""
        fields = self._blank((len(sample),))
        mirrored = options.tail == "lower" and not self.request.reduction.two_tailed
        sample, options = orient(self.request, sample, options)
        fields["n"][:], fields["status"][:] = sample.n, _screen(sample, options, min_count)
        if options.cap is not None:
            sample = sample.capped(options.cap)

        def fill(rows: Bools, estimator: Estimator | None) -> None:
            if estimator is not None and rows.any():
                for name, values in estimator(sample.take(rows), options).fields().items():
                    if name in fields:
                        fields[name][rows] = values

        fill(fields["status"] == Status.OK, estimator or self.request.estimator)
        too_few = fields["status"] == Status.TOO_FEW
        for name in {"estimate", "lower", "upper", "se"} & fields.keys():
            fields[name][too_few] = np.nan
        fill(too_few & (sample.n >= min_count), self.request.reduction.when_too_few)
        if "shape_pvalue" in fields and options.pooled is not None:
            fields["shape_pvalue"][:] = np.fmin(options.pooled[0].pvalue, options.pooled[1].pvalue)
        return self._mirror_back(fields) if mirrored else fields

    def record(self, fields: Fields, alone: bool = False) -> Fields:
        """Note what the user must be told of these results, and keep the fields that they get."""
        status, options = fields["status"], self.request.options
        if (
            alone
            and options.rule is None
            and status[0] == Status.TOO_FEW
            and fields["n"][0] >= MIN_VALUES
        ):
            raise ValueError(
                f"The threshold leaves {fields['n_tail'][0]} of {fields['n'][0]} values beyond "
                f"it, and the minimum is {MIN_EXCESSES}. Move the threshold inward, choose a k "
                "well below the number of values, or leave both out."
            )
        self.statuses.update(dict(enumerate(np.bincount(status).tolist())))
        if "trend_pvalue" in fields and (fields["trend_pvalue"] < _TREND_BELOW).any():
            self.notes[
                "The ratio y/x trends with x, so y is not proportional to x and the result is "
                "biased. Group by the size of x, or transform x."
            ] = None
        return {name: fields[name] for name in self.request.fields}

    def warn(self) -> None:
        """Give one warning for all that this call would otherwise hide."""
        hidden = [
            f"{self.statuses[status]} '{status.name.lower()}' ({why})"
            for status, why in _HIDDEN.items()
            if self.statuses[status] and not self.request.shows_fields
        ]
        messages = list(self.notes)
        if hidden:
            total = self.statuses.total()
            messages.append(
                f"Of {total} result{'s' * (total > 1)}: {', '.join(hidden)}. "
                "Pass ci=0.95 to see the status and limits of each."
            )
        if messages:
            warn_user(" ".join(messages))

    def _blank(self, shape: tuple[int, ...]) -> dict[str, NDArray[Any]]:
        names = {*self.request.fields, "n", "n_tail", "status"}
        names |= {"trend_pvalue"} & set(self.request.reduction.fields)
        dtypes = {name: field_dtype(name) for name in names}
        return {
            name: np.full(shape, np.nan if dtype is np.float64 else 0, dtype)
            for name, dtype in dtypes.items()
        }

    def _map(self, work: Callable[[Sample], T], segments: Segments) -> Iterator[tuple[Ints, T]]:
        progress = self.request.options.progress and not self.in_task
        return map_blocks(work, segments, threads=not self.in_task, progress=progress)

    def _mirror_back(self, fields: Fields) -> Fields:
        signed = {
            "estimate": "estimate",
            "lower": "upper",
            "upper": "lower",
            "threshold": "threshold",
        }
        units = self.request.reduction.in_data_units
        return fields | {
            name: 0.0 - fields[other]
            for name, other in signed.items()
            if name in units and name in fields
        }

    def _pool(self, segments: Segments) -> tuple[SharedShape, SharedShape]:
        """A first pass over all rows, for the shapes that their upper and lower tails share."""
        options = self.request.options

        def evidence(sample: Sample) -> Floats:
            sample, oriented = orient(self.request, sample, options)
            usable = _screen(sample, oriented, 0) == Status.OK
            if not usable.any():
                return pooling.no_evidence()
            sample = sample if options.cap is None else sample.capped(options.cap)
            return pooling.shape_evidence(sample.take(usable), oriented)

        total = sum((part for _, part in self._map(evidence, segments)), pooling.no_evidence())
        upper, lower = (pooling.pool(tail, segments.overlap) for tail in total)
        for shared in (upper, lower):
            if shared.pvalue < _SHAPES_DIFFER_BELOW:
                self.notes[
                    f"The groups do not share one shape (p = {shared.pvalue:.1g}), so the limits "
                    "of those with heavier tails are too narrow. Pool fewer groups, or leave "
                    "out xi='pooled'."
                ] = None
        return upper, lower


def orient(request: Request, sample: Sample, options: Options) -> tuple[Sample, Options]:
    """One-tailed estimators know the upper tail only; the lower is that of -X."""
    if request.reduction.two_tailed or options.tail == "upper":
        return sample, options
    threshold = -options.threshold if isinstance(options.threshold, float) else options.threshold
    return sample.mirrored, replace(
        options, tail="upper", threshold=threshold, q=1 - options.q, x=-options.x
    )


def _screen(sample: Sample, options: Options, min_count: int) -> Ints:
    """The status of rows that cannot be modelled, and OK for the rest."""
    status = np.where(sample.n < max(MIN_VALUES, min_count), Status.TOO_FEW, Status.OK)
    status[sample.n == 0] = Status.EMPTY
    status[np.isinf(sample.ranked(0)) | np.isinf(sample.ranked(0, -1))] = Status.NOT_FINITE
    if not options.skipna:
        status[sample.n < sample.lengths] = Status.NOT_FINITE
    return status
