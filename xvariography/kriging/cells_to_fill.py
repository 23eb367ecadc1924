"""Which gaps `interpolate_na` fills. A place that never has a value is usually land, and no gap at all."""

from math import prod
from typing import Any

import numpy as np

from xvariography.engine.graph.mapper import chunked_like
from xvariography.errors import XVariographyError, warn, warn_from_task
from xvariography.geometry.axes import HORIZONTAL_ROLES
from xvariography.io.read.detection import candidates
from xvariography.io.read.placement import axis_placement, horizontal_axis
from xvariography.io.read.shapes import Shapes, as_shapes
from xvariography.io.read.shores import in_water
from xvariography.io.read.source import Source
from xvariography.io.read.target import own_target

_LEAST_MESH = 1000  # Fewer places along one dimension are stations, and an empty station is no land.
_LAZY_TIMES = 6  # of a lazy record, that are read to find land
_LAZY_PLACES = 200_000
_LEAST_TIMES = 4  # of one block. In fewer, a cloud looks like land.
_ADVICE = (
    "That is usually land, and it is filled. Pass where='observed' (--where observed) to leave it empty, "
    "or where='everywhere' to fill it without this warning."
)


def cells_to_fill(source: Source, gaps: Any, where: Any, may_read: bool) -> Any:
    """The `gaps` that `where` selects. `may_read` says that lazy values are read in this call anyway."""
    if where is None:
        if any(axis.barrier for axis in source.layout.axes):  # Its land is known, and stays empty.
            gaps = gaps & chunked_like(in_water(own_target(source)).valid, gaps)
        return _after_looking_for_land(source, gaps, may_read)
    if (shapes := as_shapes(where)) is not None:
        return gaps & chunked_like(_inside(shapes, source), gaps)
    word = where if isinstance(where, str) and where not in source.dataset.variables else None
    if word == "everywhere":
        return gaps
    if word != "observed":
        return gaps & (source.aligned(where) > 0)
    if not (repeats := _repeating_dims(source)):
        raise XVariographyError(
            f"where='observed' fills places that have a value at another time, but {source.name!r} has only "
            "one time. Give where a mask of the cells to fill."
        )
    # Computed now, in one pass. Left lazy, each piece of the result would read the whole record again.
    return gaps & ~np.asarray(gaps.all(axis=repeats, keepdims=True))


def _inside(shapes: Shapes, source: Source) -> np.ndarray:
    """The cells whose centres lie in polygons."""
    if (axis := horizontal_axis(source.layout.axes)) is None:
        raise XVariographyError("Polygons need a source with latitude and longitude, or with x and y.")
    placement, columns = axis_placement(source.dataset, source.name, axis), source.layout.coordinates
    shapes.check_comparable(placement, "where")
    inside = shapes.cover(columns[placement.x], columns[placement.y], placement)
    if not inside.any():
        warn("No cell lies inside the polygons of where, so nothing is filled. Check their reference system.")
    return inside


def _repeating_dims(source: Source) -> tuple[int, ...]:
    """The positions of the dimensions along which the place stays the same: time, and any batches."""
    layout = source.layout
    placing = {dim for axis in layout.axes if "time" not in axis.roles for dim in layout.dims_of(axis)}
    found = candidates(source.dataset, source.name)
    placing |= {
        c.name for c in found if c.role != "time"
    }  # levels are places even if the model has no height
    return tuple(n for n, dim in enumerate(layout.dims) if dim not in placing and layout.shape[n] > 1)


def _after_looking_for_land(source: Source, gaps: Any, may_read: bool) -> Any:
    layout, repeats = source.layout, _repeating_dims(source)
    across = {
        dim for axis in layout.axes if HORIZONTAL_ROLES & set(axis.roles) for dim in layout.dims_of(axis)
    }
    sizes = [layout.shape[layout.dims.index(dim)] for dim in across]
    if not repeats or (len(sizes) < 2 and sum(sizes) < _LEAST_MESH):
        return gaps
    if isinstance(gaps, np.ndarray) or may_read:
        seen = gaps if isinstance(gaps, np.ndarray) else gaps[_sampled(layout.shape, repeats)].compute()
        if share := _land_share(seen, repeats):
            warn(f"{100 * share:.2g}% of the places never have a value of {source.name!r}. {_ADVICE}")
        return gaps
    # Nothing may be read now, and later no task may read beyond its reach. So each looks at its own block.
    least = min(_LEAST_TIMES, prod(layout.shape[n] for n in repeats))
    return gaps.map_blocks(_looked_at, repeats, least, source.name, meta=gaps._meta)


def _looked_at(gaps: np.ndarray, repeats: tuple[int, ...], least_times: int, variable: str) -> np.ndarray:
    if prod(gaps.shape[n] for n in repeats) >= least_times and _land_share(gaps, repeats):
        warn_from_task(f"In a chunk, many places never have a value of {variable!r}. {_ADVICE}")
    return gaps


def _sampled(shape: tuple[int, ...], repeats: tuple[int, ...]) -> tuple[slice, ...]:
    places = len(shape) - len(repeats)
    most = (
        _LAZY_TIMES if n == repeats[0] else 1 if n in repeats else round(_LAZY_PLACES ** (1 / places))
        for n in range(len(shape))
    )
    return tuple(slice(None, None, -(-size // count)) for size, count in zip(shape, most, strict=True))


def _land_share(gaps: np.ndarray, repeats: tuple[int, ...]) -> float:
    """The share of places that are always empty; 0 if scattered gaps would leave as many."""
    if not gaps.any():
        return 0.0
    never = gaps.all(axis=repeats)
    count, times = np.count_nonzero(never), gaps.size // never.size
    by_chance = never.size * gaps.mean() ** times
    only_gaps = count * times == np.count_nonzero(gaps)
    return float(never.mean()) if only_gaps or count > 1.5 * by_chance + 3 * np.sqrt(by_chance) else 0.0
