"""Cells at one position: the first holds the mean of all their values, and the others NaN."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xvariography.geometry.axes import Axis
from xvariography.geometry.observations import Factor, Layout
from xvariography.io.cf.roles import role_of

_MIXER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Repeats:
    """The cells of one factor that share a position, listed group by group.

    `positions` are the factor's places among the array's dimensions, `cells` holds an index array for
    each, and `starts` says where each group begins. `expected` marks pole rows and a seam column.
    """

    positions: tuple[int, ...]
    cells: tuple[np.ndarray, ...]
    starts: np.ndarray
    expected: bool


def find_repeats(layout: Layout, valid: np.ndarray | None) -> list[Repeats]:
    """The repeats of each factor that has any. Cells whose position is not `valid` take no part."""
    found = (_factor_repeats(layout, factor, valid) for factor in layout.factors if factor.dims)
    return [repeats for repeats in found if repeats is not None]


def _factor_repeats(layout: Layout, factor: Factor, valid: np.ndarray | None) -> Repeats | None:
    if _is_plain_grid(layout, factor):
        return None
    positions = tuple(layout.dims.index(dim) for dim in factor.dims)
    shape = tuple(layout.shape[position] for position in positions)
    keys = [key for axis in factor.axes for key in position_keys(axis, layout.columns(axis, factor.dims))]
    cells = _suspects(keys)
    if valid is not None:
        others = tuple(index for index in range(valid.ndim) if index not in positions)
        cells = cells[np.broadcast_to(valid.any(axis=others), shape).ravel()[cells]]
    if not cells.size:
        return None
    cells = cells[np.lexsort([key[cells] for key in keys])]
    changes = np.any([np.diff(key[cells]) != 0 for key in keys], axis=0)
    starts = np.flatnonzero(np.append(True, changes))
    if starts.size == cells.size:
        return None
    expected = (len(shape) > 1 and factor.axes[0].kind == "sphere") or factor.axes[0].kind == "circle"
    return Repeats(positions, np.unravel_index(cells, shape), starts, expected)


def position_keys(axis: Axis, columns: list[np.ndarray]) -> list[np.ndarray]:
    """Columns that are equal to the last bit where the positions are."""
    if axis.kind == "euclidean":
        return [column + 0.0 for column in columns]  # adding zero turns -0.0 into 0.0
    longitude = np.rint(columns[-1] * 1e9) + 0.0  # a longitude less 360 is not exact
    longitude[longitude == 180e9] = -180e9
    if axis.kind == "circle":
        return [longitude]
    return [columns[0] + 0.0, np.where(np.abs(columns[0]) == 90, 0.0, longitude)]


def _is_plain_grid(layout: Layout, factor: Factor) -> bool:
    """Whether each dimension has a coordinate of its own that never repeats, and there is no pole."""
    distinct = set()
    for axis in factor.axes:
        for name, role in zip(axis.coordinates, axis.roles, strict=True):
            column = layout.coordinates[name]
            if axis.kind == "sphere" and role == "latitude" and np.abs(column).max() == 90:
                return False
            if column.size > 1 and column.size in column.shape:
                dim = layout.dims[column.shape.index(column.size)]
                if dim not in distinct and _never_repeats(column.ravel(), role == "longitude"):
                    distinct.add(dim)
    return distinct == set(factor.dims)


def _never_repeats(column: np.ndarray, wraps: bool) -> bool:
    ordered = np.sort(column)
    if wraps:
        return bool(np.diff(ordered, append=ordered[0] + 360).min() > 2e-9)
    return bool((ordered[1:] > ordered[:-1]).all())


def row_hashes(keys: list[np.ndarray]) -> np.ndarray:
    """One number per row of float64 columns: equal for equal rows, and hardly ever for others."""
    hashes = np.zeros(keys[0].size, np.uint64)
    for key in keys:
        hashes ^= key.view(np.uint64)
        hashes ^= hashes >> np.uint64(32)
        hashes *= _MIXER
        hashes ^= hashes >> np.uint64(29)
    return hashes


def _suspects(keys: list[np.ndarray]) -> np.ndarray:
    """The rows that may equal another. Sorting one hash is much cheaper than sorting rows."""
    hashes = row_hashes(keys)
    ordered = np.sort(hashes)
    shared = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])
    if not shared.size:
        return np.empty(0, np.intp)
    return np.flatnonzero(shared[np.minimum(np.searchsorted(shared, hashes), shared.size - 1)] == hashes)


def merge(values: Any, repeats: list[Repeats]) -> tuple[Any, int]:
    """The merged values, and how many were absorbed. Lazy values are counted as if all were valid."""
    if len(repeats) == 1:  # the usual case, which needs no counts of the array's size
        means = _replaced(values.copy(), repeats[0], _group_means)
    else:
        known = ~np.isnan(values)
        total, count = np.where(known, values, 0).astype(np.float64), known.astype(np.float32)
        for group in repeats:
            total, count = _replaced(total, group, _group_sums), _replaced(count, group, _group_sums)
        means = (total / np.where(count > 0, count, np.nan)).astype(values.dtype)
    if isinstance(values, np.ndarray):
        return means, int(np.count_nonzero(np.isnan(means)) - np.count_nonzero(np.isnan(values)))
    remaining = float(values.size)
    for group in repeats:
        cells = np.prod([values.shape[position] for position in group.positions])
        remaining *= 1 - (group.cells[0].size - group.starts.size) / cells
    return means, round(values.size - remaining)


def disagreement(values: Any, repeats: list[Repeats]) -> Any:
    """Where `merge` puts a mean of several values, the spread of a further one about it. Else NaN."""
    known = ~np.isnan(values)
    sums = [np.where(known, values.astype(np.float64) ** power, 0.0) for power in range(3)]
    for group in repeats:
        sums = [_replaced(array, group, _group_sums) for array in sums]
    count, total, squares = np.where(sums[0] > 1, sums[0], np.nan), sums[1], sums[2]
    scatter = squares - total**2 / count
    scatter = np.where(scatter < 1e-13 * squares, 0.0, scatter)  # Equal values leave only rounding.
    return np.sqrt(scatter / (count - 1) * (1 + 1 / count))


def telling_apart(dataset: xr.Dataset, cells: dict[Any, np.ndarray], groups: np.ndarray) -> list[str]:
    """The times and labels that differ within some group of cells. `cells` holds indices by dimension."""
    found = []
    for name, variable in dataset.variables.items():
        telling = variable.dtype.kind in "OUS" or role_of(name, variable, False).role == "time"
        if telling and variable.dims and set(variable.dims) <= set(cells) and variable.chunks is None:
            entries = pd.Series(variable.values[tuple(cells[dim] for dim in variable.dims)])
            if entries.groupby(groups).nunique().max() > 1:
                found.append(str(name))
    return found


def merged_note(name: str, count: int, coordinates: Iterable[str], differing: list[str]) -> str:
    """What the user is told about merged values."""
    advice = "If another coordinate tells them apart, add it to axes."
    if differing:
        advice = f"They differ in {', '.join(differing)}. If that matters, select by it or add it to axes."
    return (
        f"{count} values of {name!r} repeat the position of another ({', '.join(coordinates)}) and were "
        f"merged into their mean. {advice}"
    )


def _replaced(array: Any, repeats: Repeats, pool: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Any:
    """The array with the repeated cells replaced by what `pool` makes of them. NumPy changes in place."""
    front = tuple(range(len(repeats.positions)))
    moved = np.moveaxis(array, repeats.positions, front)
    if isinstance(array, np.ndarray):
        moved[repeats.cells] = pool(moved[repeats.cells], repeats.starts)
        return array
    import dask.array as da

    picked = moved[repeats.cells[0]] if len(front) == 1 else moved.vindex[repeats.cells]  # type: ignore[attr-defined]
    sums = picked.rechunk({0: -1}).map_blocks(pool, repeats.starts, dtype=array.dtype)
    index = tuple(range(array.ndim))
    arguments = [moved, index, sums, (array.ndim, *index[len(front) :])]
    for place, cells in zip(front, repeats.cells, strict=True):
        arguments += [da.arange(moved.shape[place], chunks=(moved.chunks[place],)), (place,)]  # type: ignore[attr-defined]
        arguments += [da.from_array(cells, chunks=-1), (array.ndim,)]
    patched = da.blockwise(_patch, index, *arguments, concatenate=True, dtype=array.dtype)
    return np.moveaxis(patched, front, repeats.positions)


def _group_sums(picked: np.ndarray, starts: np.ndarray) -> np.ndarray:
    sums = np.zeros_like(picked)
    sums[starts] = np.add.reduceat(picked, starts, axis=0)
    return sums


def _group_means(picked: np.ndarray, starts: np.ndarray) -> np.ndarray:
    known = ~np.isnan(picked)
    count = _group_sums(known.astype(np.float64), starts)
    total = _group_sums(np.where(known, picked, 0).astype(np.float64), starts)
    return (total / np.where(count > 0, count, np.nan)).astype(picked.dtype)


def _patch(block: np.ndarray, sums: np.ndarray, *pairs: np.ndarray) -> np.ndarray:
    """Write the sums that fall in a block. Per dimension come the block's indices and the cells'."""
    local = [cells - span[0] for span, cells in zip(pairs[::2], pairs[1::2], strict=True)]
    inside = np.all(
        [(index >= 0) & (index < n) for index, n in zip(local, block.shape, strict=False)], axis=0
    )
    block = block.copy()
    block[tuple(index[inside] for index in local)] = sums[inside]
    return block
