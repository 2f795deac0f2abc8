"""Reductions of chunked xarray data that stay lazy."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from tailaccessor.core.sample import Role
from tailaccessor.engine.block import field_dtype
from tailaccessor.engine.reducer import Reducer
from tailaccessor.engine.request import Request
from tailaccessor.engine.segments import Segments, overlap
from tailaccessor.estimators.learning.neighbours import Places
from tailaccessor.hosts.base import Labels
from tailaccessor.hosts.dask.learning import Work, learn
from tailaccessor.hosts.neighbours import among_neighbours


def reduce_lazily(
    array: Any,
    tallies: dict[Role, Any],
    kept: int,
    layout: Segments,
    min_count: int,
    reducer: Reducer,
) -> dict[str, Any]:
    """Each field as (kept axes, stretch, variant). The axes past ``kept`` are flattened.

    ``layout`` has all but the values.
    """
    # The tallies travel with the values, as layers along a first axis that is never split.
    array = da.stack([array, *tallies.values()]).rechunk({0: -1}) if tallies else array[None]
    kept += 1
    array = array.rechunk(dict.fromkeys(range(kept + 1, array.ndim), -1))
    array = array.reshape(*array.shape[:kept], math.prod(array.shape[kept:]))
    if (order := layout.order) is not None:
        beside = {role: column[order] for role, column in layout.columns.items()}
        array, layout = array[..., order], replace(layout, order=None, columns=beside)
    packed = _packed(array, _Feed(layout, list(tallies), min_count), reducer)
    return {
        name: packed[0, ..., place].astype(field_dtype(name))
        for place, name in enumerate(reducer.request.in_parts.fields)
    }


def _packed(array: Any, feed: "_Feed", reducer: Reducer) -> Any:
    """All fields, along a last axis.

    Stretches go to the task of the chunk in which they start, and that task reads on to their
    ends, so a long axis of short stretches is never gathered.
    """
    request, kept = reducer.request.in_parts, array.ndim - 1
    # Cells that each learn their own tail are known by their place in their chunk.
    for axis in range(kept) if request.warms_up else ():
        if array.numblocks[axis] > 1:
            before = (slice(None),) * axis
            blocks = (array.blocks[(*before, one)] for one in range(array.numblocks[axis]))
            return da.concatenate([_packed(block, feed, reducer) for block in blocks], axis)

    starts, stops = feed.layout.starts, feed.layout.stops
    chunk_of = np.searchsorted(np.cumsum(array.chunks[-1]), starts, side="right")
    firsts = np.flatnonzero(np.diff(chunk_of, prepend=-1))
    pieces, works, counts = [], [], np.diff(firsts, append=len(starts))
    for first, last in zip(firsts, firsts + counts, strict=True):
        low, high = int(starts[first]), int(stops[first:last].max())
        others = {} if request.warms_up else _other_chunks(array, kept, high - low)
        pieces.append(array[..., low:high].rechunk({kept: -1, **others}))
        works.append(Work(request, feed.part(slice(first, last), slice(low, high))))

    tails = None
    if request.learning is not None:
        parts = [piece.to_delayed(optimize_graph=False).reshape(-1) for piece in pieces]
        each = [work for work, some in zip(works, parts, strict=True) for _ in some]
        shared = overlap(starts, stops, array.shape[-1])
        tails, _ = learn(each, list(np.concatenate(parts)), reducer.lessons, shared)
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
    return da.concatenate(results, axis=kept)


def join_lazily(fields: dict[str, Any], labels: Labels, request: Request) -> dict[str, Any]:
    """The user's fields, from those that ``request.in_parts`` gave. They meet in one task."""
    if not request.joins_rows:
        return fields
    like = fields["estimate"]
    finish = partial(_join_packed, names=list(fields), labels=labels, request=request)
    packed = da.stack(list(fields.values())).rechunk(-1)
    packed = packed.map_blocks(
        finish, chunks=(len(request.fields), *like.shape), meta=np.empty((0,) * packed.ndim)
    )
    return {
        name: packed[place].astype(field_dtype(name)).rechunk(like.chunks)
        for place, name in enumerate(request.fields)
    }


def _join_packed(packed: Any, names: list[str], labels: Labels, request: Request) -> Any:
    fields = dict(zip(names, packed.reshape(len(names), -1), strict=True))
    fields = among_neighbours(fields, labels, request)
    return np.stack(list(fields.values())).reshape(len(fields), *packed.shape[1:])


def _other_chunks(array: Any, kept: int, length: int) -> dict[int, Any]:
    """Split the kept axes if gathering the last one would make a chunk much larger."""
    grows = length > 2 * max(array.chunks[-1])
    return dict.fromkeys(range(1, kept), "auto") if grows and length else {}


class _Feed:
    """Reduces one chunk, and packs its fields along a last axis."""

    def __init__(self, layout: Segments, roles: list[Role], min_count: int) -> None:
        self.layout, self.roles, self.min_count = layout, roles, min_count

    def part(self, stretches: slice, positions: slice) -> "_Feed":
        """For a chunk that holds these positions, and so these stretches."""
        whole = self.layout
        layout = replace(
            whole,
            starts=whole.starts[stretches] - positions.start,
            stops=whole.stops[stretches] - positions.start,
            columns={role: column[positions] for role, column in whole.columns.items()},
            places=whole.places and Places._make(one[stretches] for one in whole.places),
        )
        return _Feed(layout, self.roles, self.min_count)

    def __call__(self, chunk: Any, reducer: Reducer) -> Any:
        values, *tallies = np.reshape(
            chunk, (len(chunk), math.prod(chunk.shape[1:-1]), chunk.shape[-1])
        )
        beside = {**self.layout.columns, **dict(zip(self.roles, tallies, strict=True))}
        fields = reducer(replace(self.layout, values=values, columns=beside), self.min_count)
        shape = (
            1,
            *chunk.shape[1:-1],
            len(self.layout.starts),
            len(reducer.request.variants),
            len(fields),
        )
        dtype = np.result_type(np.float64, *fields.values())
        return np.stack(list(fields.values()), axis=-1, dtype=dtype).reshape(shape)
