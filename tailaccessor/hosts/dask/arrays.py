"""Reductions of chunked xarray data that stay lazy."""

import math
from typing import Any

import dask.array as da
import numpy as np

from tailaccessor.core.arrays import Floats, Ints
from tailaccessor.core.sample import Columns
from tailaccessor.engine.reducer import Reducer, field_dtype
from tailaccessor.engine.request import Request
from tailaccessor.engine.segments import Segments


def refuse_pooling(request: Request) -> None:
    """A pooled shape needs every group before any can be finished."""
    if request.options.xi == "pooled":
        raise ValueError(
            "xi='pooled' cannot be had lazily. Pool a part of the data in memory, "
            "and pass the shape that it finds as a number."
        )


def reduce_lazily(
    array: Any,
    kept: int,
    stretches: tuple[Ints, Ints, Ints | None],
    beside: Columns,
    min_count: int,
    reducer: Reducer,
) -> dict[str, Any]:
    """Each field as (kept axes, stretch, variant). The axes past ``kept`` are flattened.

    Stretches go to the task of the chunk in which they start, and that task reads on to their
    ends, so a long axis of short stretches is never gathered.
    """
    request = reducer.request
    refuse_pooling(request)
    starts, stops, order = stretches
    array = array.rechunk(dict.fromkeys(range(kept + 1, array.ndim), -1))
    array = array.reshape(*array.shape[:kept], math.prod(array.shape[kept:]))
    if order is not None:
        array, beside = array[..., order], {role: column[order] for role, column in beside.items()}

    chunk_of = np.searchsorted(np.cumsum(array.chunks[-1]), starts, side="right")
    firsts = np.flatnonzero(np.diff(chunk_of, prepend=-1))
    pieces = []
    for first, last in zip(firsts, [*firsts[1:], len(starts)], strict=True):
        low, high = int(starts[first]), int(stops[first:last].max())
        piece = array[..., low:high].rechunk({kept: -1, **_other_chunks(array, kept, high - low)})
        pieces.append(
            da.map_blocks(
                _Task(
                    reducer.request,
                    starts[first:last] - low,
                    stops[first:last] - low,
                    {role: column[low:high] for role, column in beside.items()},
                    min_count,
                ),
                piece,
                chunks=(
                    *piece.chunks[:-1],
                    (last - first,),
                    (len(request.variants),),
                    (len(request.fields),),
                ),
                new_axis=[kept + 1, kept + 2],
                meta=np.empty((0,) * (kept + 3)),
            )
        )
    packed = da.concatenate(pieces, axis=kept)
    return {
        name: packed[..., place].astype(field_dtype(name))
        for place, name in enumerate(request.fields)
    }


def _other_chunks(array: Any, kept: int, length: int) -> dict[int, Any]:
    """Split the kept axes if gathering the last one would make a chunk much larger."""
    grows = length > 2 * max(array.chunks[-1])
    return dict.fromkeys(range(kept), "auto") if grows and length else {}


class _Task:
    """Reduces one chunk, and packs its fields along a last axis."""

    def __init__(
        self, request: Request, starts: Ints, stops: Ints, beside: Columns, min_count: int
    ) -> None:
        self.request, self.min_count = request, min_count
        self.starts, self.stops, self.beside = starts, stops, beside

    def __call__(self, chunk: Any) -> Floats:
        reducer = Reducer(self.request, in_task=True)
        values = np.reshape(chunk, (math.prod(chunk.shape[:-1]), chunk.shape[-1]))
        fields = reducer(
            Segments(values, self.starts, self.stops, None, self.beside), self.min_count
        )
        reducer.warn()
        shape = (*chunk.shape[:-1], len(self.starts), len(self.request.variants), len(fields))
        return np.stack(list(fields.values()), axis=-1, dtype=np.float64).reshape(shape)
