"""Reductions of chunked xarray data that stay lazy."""

import math
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from tailaccessor.core.arrays import Ints
from tailaccessor.core.sample import Columns, Role
from tailaccessor.engine.block import field_dtype
from tailaccessor.engine.reducer import Reducer
from tailaccessor.engine.request import Request
from tailaccessor.engine.segments import Segments, overlap
from tailaccessor.hosts.base import Labels
from tailaccessor.hosts.dask.learning import Work, learn
from tailaccessor.hosts.neighbours import among_neighbours


def reduce_lazily(
    array: Any,
    tallies: dict[Role, Any],
    kept: int,
    stretches: tuple[Ints, Ints, Ints | None],
    beside: Columns,
    min_count: int,
    request: Request,
) -> dict[str, Any]:
    """Each field as (kept axes, stretch, variant). The axes past ``kept`` are flattened.

    Stretches go to the task of the chunk in which they start, and that task reads on to their
    ends, so a long axis of short stretches is never gathered.
    """
    starts, stops, order = stretches
    # The tallies travel with the values, as layers along a first axis that is never split.
    array = da.stack([array, *tallies.values()]).rechunk({0: -1}) if tallies else array[None]
    kept += 1
    array = array.rechunk(dict.fromkeys(range(kept + 1, array.ndim), -1))
    array = array.reshape(*array.shape[:kept], math.prod(array.shape[kept:]))
    if order is not None:
        array, beside = array[..., order], {role: column[order] for role, column in beside.items()}

    chunk_of = np.searchsorted(np.cumsum(array.chunks[-1]), starts, side="right")
    firsts = np.flatnonzero(np.diff(chunk_of, prepend=-1))
    pieces, works, counts = [], [], np.diff(firsts, append=len(starts))
    for first, last in zip(firsts, firsts + counts, strict=True):
        low, high = int(starts[first]), int(stops[first:last].max())
        chunks = {kept: -1, **_other_chunks(array, kept, high - low)}
        pieces.append(array[..., low:high].rechunk(chunks))
        columns = {role: column[low:high] for role, column in beside.items()}
        feed = _Feed(
            starts[first:last] - low, stops[first:last] - low, columns, list(tallies), min_count
        )
        works.append(Work(request, feed))

    tails = None
    if request.learning is not None:
        parts = [piece.to_delayed(optimize_graph=False).reshape(-1) for piece in pieces]
        each = [work for work, some in zip(works, parts, strict=True) for _ in some]
        shared = overlap(starts, stops, array.shape[-1])
        tails, _ = learn(each, list(np.concatenate(parts)), shared)
    dtype = np.result_type(np.float64, *map(field_dtype, request.fields))
    results = [
        da.map_blocks(
            work,
            piece,
            tails,
            chunks=(
                (1,),
                *piece.chunks[1:-1],
                (count,),
                (len(request.variants),),
                (len(request.fields),),
            ),
            new_axis=[kept + 1, kept + 2],
            meta=np.empty((0,) * (kept + 3), dtype),
        )
        for work, piece, count in zip(works, pieces, counts.tolist(), strict=True)
    ]
    packed = da.concatenate(results, axis=kept)
    return {
        name: packed[0, ..., place].astype(field_dtype(name))
        for place, name in enumerate(request.fields)
    }


def smooth_lazily(fields: dict[str, Any], labels: Labels, request: Request) -> dict[str, Any]:
    """The user's fields, from those that ``request.in_parts`` gave. They meet in one task."""
    if not request.smooths:
        return fields
    like = fields["estimate"]
    finish = partial(_smooth_packed, names=list(fields), labels=labels, request=request)
    packed = da.stack(list(fields.values())).rechunk(-1)
    packed = packed.map_blocks(
        finish, chunks=(len(request.fields), *like.shape), meta=np.empty((0,) * packed.ndim)
    )
    return {
        name: packed[place].astype(field_dtype(name)).rechunk(like.chunks)
        for place, name in enumerate(request.fields)
    }


def _smooth_packed(packed: Any, names: list[str], labels: Labels, request: Request) -> Any:
    fields = dict(zip(names, packed.reshape(len(names), -1), strict=True))
    fields = among_neighbours(fields, labels, request)
    return np.stack(list(fields.values())).reshape(len(fields), *packed.shape[1:])


def _other_chunks(array: Any, kept: int, length: int) -> dict[int, Any]:
    """Split the kept axes if gathering the last one would make a chunk much larger."""
    grows = length > 2 * max(array.chunks[-1])
    return dict.fromkeys(range(1, kept), "auto") if grows and length else {}


class _Feed:
    """Reduces one chunk, and packs its fields along a last axis."""

    def __init__(
        self, starts: Ints, stops: Ints, beside: Columns, roles: list[Role], min_count: int
    ) -> None:
        self.starts, self.stops, self.min_count = starts, stops, min_count
        self.beside, self.roles = beside, roles

    def __call__(self, chunk: Any, reducer: Reducer) -> Any:
        values, *tallies = np.reshape(
            chunk, (len(chunk), math.prod(chunk.shape[1:-1]), chunk.shape[-1])
        )
        beside = {**self.beside, **dict(zip(self.roles, tallies, strict=True))}
        fields = reducer(Segments(values, self.starts, self.stops, None, beside), self.min_count)
        shape = (
            1,
            *chunk.shape[1:-1],
            len(self.starts),
            len(reducer.request.variants),
            len(fields),
        )
        dtype = np.result_type(np.float64, *fields.values())
        return np.stack(list(fields.values()), axis=-1, dtype=dtype).reshape(shape)
