"""Reductions of chunked xarray data that stay lazy."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import dask.array as da
import numpy as np

from tailaccessor.backends.base import Labels
from tailaccessor.backends.batches import Batch, Input
from tailaccessor.backends.dask.priors import Work, fit_priors
from tailaccessor.backends.positions import combine_parts
from tailaccessor.engine.across_groups.prior_fitting import FittedPrior
from tailaccessor.engine.block import Estimates, field_dtype
from tailaccessor.engine.requests.request import PriorSource, Request
from tailaccessor.engine.segments import Segments
from tailaccessor.numerics.arrays import Fields
from tailaccessor.samples.sample import Role


@dataclass(frozen=True)
class ChunkedBatch(Batch):
    """A batch whose steps are tasks. Its ``segments`` have all but the values.

    ``array`` is (layer, kept axes, position). The first layer holds the values, and the others the
    auxiliary columns with these ``roles``. That axis is never split.
    """

    array: Any = None
    roles: list[Role] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        array: Any,
        auxiliary: dict[Role, Any],
        kept: int,
        layout: Segments,
        labels: Callable[[], Labels],
    ) -> Self:
        """Stack the layers, and flatten all axes after the first ``kept`` ones."""
        array = (
            da.stack([array, *auxiliary.values()]).rechunk({0: -1}) if auxiliary else array[None]
        )
        array = array.rechunk(dict.fromkeys(range(kept + 2, array.ndim), -1))
        array = array.reshape(*array.shape[: kept + 1], math.prod(array.shape[kept + 1 :]))
        if (order := layout.order) is not None:
            columns = {role: column[order] for role, column in layout.columns.items()}
            array, layout = array[..., order], replace(layout, order=None, columns=columns)
        return cls(layout, labels, array, list(auxiliary))

    def fit_prior(self, request: Request) -> Any:
        return self._prior(self._pieces(request))[0]

    def run(
        self, requests: Sequence[Request], in_task: bool = False, prior: FittedPrior | None = None
    ) -> list[Estimates]:
        """Return lazy fields, as (kept axes, stretch, variant). Each task warns by itself."""
        found = []
        for request in requests:
            packed, names = self._estimate(request.for_a_part), request.for_a_part.fields
            fields = {
                name: packed[0, ..., place].astype(field_dtype(name))
                for place, name in enumerate(names)
            }
            found.append(
                Estimates(self._combine(request, fields) if request.combines_groups else fields)
            )
        return found

    def _pieces(self, request: Request) -> list[tuple[Any, Work, int]]:
        """Cut the positions into pieces, each with its work and its number of stretches.

        Stretches go to the task of the chunk in which they start, and that task reads on to their
        ends, so a long axis of short stretches is never gathered.
        """
        array, starts, stops = self.array, self.segments.starts, self.segments.stops
        chunk_of = np.searchsorted(np.cumsum(array.chunks[-1]), starts, side="right")
        firsts, pieces = np.flatnonzero(np.diff(chunk_of, prepend=-1)).tolist(), []
        for first, last in zip(firsts, [*firsts[1:], len(starts)], strict=False):
            low, high = int(starts[first]), int(stops[first:last].max())
            warms_up = request.prior_source is PriorSource.WARM_UP
            others = {} if warms_up else _other_chunks(array, high - low)
            read = _ChunkReader(
                _part(self.segments, slice(first, last), slice(low, high)), self.roles
            )
            piece = array[..., low:high].rechunk({array.ndim - 1: -1, **others})
            pieces.append((piece, Work(request, read), last - first))
        return pieces

    def _prior(self, pieces: list[tuple[Any, Work, int]]) -> Any:
        works, parts = [], []
        for piece, work, _ in pieces:
            parts += list(piece.to_delayed(optimize_graph=False).reshape(-1))
            works += [work] * piece.npartitions
        return fit_priors(works, parts, self.segments.overlap).tails

    def _estimate(self, request: Request) -> Any:
        """Run the first two steps, and return all fields along a last axis."""
        array, last = self.array, self.array.ndim - 1
        # Cells that each fit their own prior are known by their place in their chunk.
        for axis in range(last) if request.prior_source is PriorSource.WARM_UP else ():
            if array.numblocks[axis] > 1:
                before = (slice(None),) * axis
                blocks = (array.blocks[(*before, one)] for one in range(array.numblocks[axis]))
                return da.concatenate(
                    [replace(self, array=one)._estimate(request) for one in blocks], axis
                )
        pieces, results = self._pieces(request), []
        tails = None if request.prior_model is None else self._prior(pieces)
        meta = np.empty(
            (0,) * (last + 3), np.result_type(np.float64, *map(field_dtype, request.fields))
        )
        for piece, work, count in pieces:
            chunks = (1, *piece.chunks[1:-1], count, len(request.variants), len(request.fields))
            new_axis = [last + 1, last + 2]
            results.append(
                da.map_blocks(work, piece, tails, chunks=chunks, new_axis=new_axis, meta=meta)
            )
        return da.concatenate(results, axis=last)

    def _combine(self, request: Request, fields: dict[str, Any]) -> dict[str, Any]:
        """Run the third step in one task."""
        like = fields["estimate"]
        finish = partial(_combine_packed, names=list(fields), labels=self.labels(), request=request)
        packed = da.stack(list(fields.values())).rechunk(-1)
        chunks, meta = (len(request.fields), *like.shape), np.empty((0,) * packed.ndim)
        packed = packed.map_blocks(finish, chunks=chunks, meta=meta)
        return {
            name: packed[place].astype(field_dtype(name)).rechunk(like.chunks)
            for place, name in enumerate(request.fields)
        }


def _combine_packed(packed: Any, names: list[str], labels: Labels, request: Request) -> Any:
    fields = dict(zip(names, packed.reshape(len(names), -1), strict=True))
    fields = combine_parts(request, fields, labels)
    return np.stack(list(fields.values())).reshape(len(fields), *packed.shape[1:])


def _other_chunks(array: Any, length: int) -> dict[int, Any]:
    """Split the kept axes if gathering the last one would make a chunk much larger."""
    grows = length > 2 * max(array.chunks[-1])
    return dict.fromkeys(range(1, array.ndim - 1), "auto") if grows and length else {}


def _part(whole: Segments, stretches: slice, positions: slice) -> Segments:
    """Return the layout of a chunk that holds these positions, and so these stretches."""
    bins = whole.time_bins
    return replace(
        whole,
        starts=whole.starts[stretches] - positions.start,
        stops=whole.stops[stretches] - positions.start,
        columns={role: column[positions] for role, column in whole.columns.items()},
        time_bins=bins and bins.take(stretches),
        is_one_sample=False,
    )


class _ChunkReader:
    """Reads one chunk as a batch, whose fields it packs along a last axis."""

    def __init__(self, layout: Segments, roles: list[Role]) -> None:
        self.layout, self.roles = layout, roles

    def __call__(self, chunk: Any, request: Request) -> Input:
        cells = chunk.shape[1:-1]
        values, *auxiliary = np.reshape(chunk, (len(chunk), math.prod(cells), chunk.shape[-1]))
        columns = {**self.layout.columns, **dict(zip(self.roles, auxiliary, strict=True))}
        shape = (1, *cells, len(self.layout.starts), len(request.variants), len(request.fields))

        def pack(tables: list[Fields]) -> Any:
            fields = list(tables[0].values())
            return np.stack(fields, axis=-1, dtype=np.result_type(np.float64, *fields)).reshape(
                shape
            )

        return Input([Batch(replace(self.layout, values=values, columns=columns))], pack)
