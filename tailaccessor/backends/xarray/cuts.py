"""How an xarray object, or its groupby, resample, rolling or coarsen, is cut into samples."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from tailaccessor.backends import private
from tailaccessor.engine.segments import stretches_of_codes
from tailaccessor.numerics.arrays import Ints

# In quotes, since it is generic only in newer versions of xarray.
Variable: TypeAlias = "xr.Variable[Any, Any, Any]"


@dataclass(frozen=True)
class Cut:
    """Flatten the ``dims`` of ``data``; each stretch of that is one cell of ``new_sizes``.

    ``codes`` gives the cell of each point of the leading ``dims``, or ``windows`` slide along
    the first of them and along others. With neither, all is one stretch.
    """

    data: Any
    dims: tuple[Hashable, ...]
    coords: Any  # of the result
    new_sizes: dict[Hashable, int] = field(default_factory=dict)
    codes: "Variable | None" = None
    min_count: int = 0
    grouped: bool = False
    coarse_codes: dict[Hashable, Variable] = field(default_factory=dict)
    spread: dict[Hashable, int] = field(default_factory=dict)  # which every variable then gets
    windows: dict[Hashable, tuple[int, bool]] = field(default_factory=dict)  # width, centred

    @property
    def side_windows(self) -> dict[Hashable, tuple[int, bool]]:
        """Return the size and centring of every window but the first."""
        return dict(list(self.windows.items())[1:])

    def restricted_to(self, dims: tuple[Hashable, ...]) -> "Cut":
        """Return the cut of a variable that may lack some of the windows' dimensions."""
        if self.windows:
            own = {dim: window for dim, window in self.windows.items() if dim in dims}
            full, size = (
                math.prod(width for width, _ in one.values()) for one in (self.windows, own)
            )
            return _sliding(self.data, own, size if self.min_count == full else self.min_count)
        if not self.coarse_codes:
            return self
        codes = {dim: code for dim, code in self.coarse_codes.items() if dim in dims}
        sizes = {dim: self.new_sizes[dim] for dim in codes}
        joint = _joint_codes(list(codes.values()), sizes.values())
        return replace(self, dims=tuple(codes), new_sizes=sizes, codes=joint, coarse_codes=codes)

    def stretches(self, inner: int, first: Ints | None) -> tuple[Ints, Ints, Ints | None]:
        """Starts, stops and order, where each leading point holds ``inner`` values."""
        if self.codes is not None:
            codes = np.repeat(self.codes.values.reshape(-1), inner).astype(np.int64)
            return stretches_of_codes(codes, np.arange(math.prod(self.new_sizes.values())), first)
        if not self.windows:
            return np.array([0]), np.array([inner]), first
        size = self.new_sizes[self.dims[0]]
        width, centred = self.windows[self.dims[0]]
        first = np.arange(size) - (width // 2 if centred else width - 1)
        starts, stops = (np.clip(first + offset, 0, size) * inner for offset in (0, width))
        return starts, stops, None


def cut_of(obj: Any, dim: Any) -> Cut:
    """Return the cut that ``obj.mean(dim)`` makes."""
    if isinstance(obj, private.XarrayGroupBy):
        return _of_groupby(obj, dim)
    if isinstance(obj, private.XarrayRolling | private.XarrayCoarsen):
        windowed = obj.dim if isinstance(obj, private.XarrayRolling) else obj.windows
        if dim is not None and set(_named_dims(obj.obj, dim)) != set(windowed):
            raise TypeError("The windows already name the dimensions: leave out dim.")
        return _of_rolling(obj) if isinstance(obj, private.XarrayRolling) else _of_coarsen(obj)
    dims = _named_dims(obj, dim)
    return Cut(obj, dims, _coords_without(obj, dims))


def _named_dims(data: Any, dim: Any) -> tuple[Hashable, ...]:
    if dim is None or dim is ...:
        return tuple(data.dims)
    names = tuple(dim) if isinstance(dim, Iterable) and not isinstance(dim, str) else (dim,)
    for name in names:
        if name not in data.dims:
            raise ValueError(
                f"There is no dimension {name!r}. The dimensions are {tuple(data.dims)}."
            )
    return tuple(name for name in data.dims if name in names)


def _coords_without(data: Any, dims: Iterable[Hashable]) -> Any:
    coords = data.coords.to_dataset()
    return coords.drop_dims([name for name in dims if name in coords.dims])


def _of_groupby(grouped: Any, dim: Any) -> Cut:
    data, groupers = private.xarray_groups(grouped)
    if any(
        one.codes.chunks is not None or not set(one.codes.dims) <= set(data.dims)
        for one in groupers
    ):
        raise ValueError("Groups must be in memory and must not overlap: load the labels first.")
    sizes = {one.name: len(one.labels) for one in groupers}
    codes = _joint_codes([one.codes.variable for one in groupers], sizes.values())
    named = codes.dims if dim is None else _named_dims(data, dim)
    if not set(named) & set(codes.dims):  # the groups play no part
        spread = {dim: data.sizes[dim] for dim in codes.dims if isinstance(data, xr.Dataset)}
        return replace(cut_of(data, named), spread=spread)
    dims = (*codes.dims, *(name for name in named if name not in codes.dims))
    coords = _coords_without(data, dims).drop_vars(list(sizes), errors="ignore")
    for one in groupers:
        if one.name in data.dims and one.name not in data.coords:
            continue  # a dimension without labels gets none
        index = one.labels.rename(one.name) if one.labels.nlevels == 1 else one.labels
        labels = xr.DataArray(np.zeros(len(index)), {one.name: index}, [one.name])
        labels[one.name].attrs.update(one.attrs)
        coords = coords.assign_coords(labels.coords)
    if len(sizes) > 1 and all(name in data.dims and name not in data.coords for name in sizes):
        # Each group is one point, so xarray keeps the coordinates and spreads them over all.
        points = {
            name: one.variable for name, one in data.coords.items() if set(one.dims) <= set(sizes)
        }
        coords = coords.assign_coords(
            {name: one.set_dims(sizes) for name, one in points.items() if one.ndim}
        )
    return Cut(data, dims, coords, sizes, codes, grouped=True)


def _joint_codes(codes: list[Variable], sizes: Iterable[int]) -> Variable:
    joint = xr.Variable((), 0)
    for code, size in zip(codes, sizes, strict=True):
        joint = (joint * size + code).where((joint >= 0) & (code >= 0), -1)
    return joint


def _of_rolling(rolling: Any) -> Cut:
    windows = dict(zip(rolling.dim, zip(rolling.window, rolling.center, strict=True), strict=True))
    return _sliding(rolling.obj, windows, rolling.min_periods)


def _sliding(data: Any, windows: dict[Hashable, tuple[int, bool]], min_count: int) -> Cut:
    dim = next(iter(windows))
    sizes = {dim: data.sizes[dim]}
    return Cut(data, (dim,), data.coords.to_dataset(), sizes, min_count=min_count, windows=windows)


def _of_coarsen(coarsen: Any) -> Cut:
    data, windows = coarsen.obj, coarsen.windows
    marks = {f"mark {dim}": (dim, np.zeros(data.sizes[dim])) for dim in windows}
    outline = data.coords.to_dataset().assign(marks)
    coarse = outline.coarsen(windows, coarsen.boundary, coarsen.side, coarsen.coord_func).mean(
        keep_attrs=True
    )
    sizes = {dim: coarse.sizes[dim] for dim in data.dims if dim in windows}
    codes = {}
    for dim, size in sizes.items():
        side = coarsen.side[dim] if isinstance(coarsen.side, dict) else coarsen.side
        shift = 0 if side == "left" else size * windows[dim] - data.sizes[dim]
        code = (np.arange(data.sizes[dim]) + shift) // windows[dim]
        codes[dim] = xr.Variable([dim], np.where((code >= 0) & (code < size), code, -1))
    return Cut(data, tuple(sizes), coarse.drop_vars(list(marks)), sizes, coarse_codes=codes)
