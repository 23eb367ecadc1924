"""What a barrier does to observations and to targets that lie on land."""

from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np

from xvariography.errors import XVariographyError, warn, warn_from_task
from xvariography.geometry.axes import Axis
from xvariography.geometry.observations import Layout
from xvariography.io.cf.coordinates import listed
from xvariography.io.read.barriers import read_barrier
from xvariography.io.read.placement import horizontal_axis
from xvariography.io.read.source import Source
from xvariography.io.read.target import Target

STAND_IN = "xvariography_stand_in"  # attribute of a variable that only marks positions, and holds no data
_OFF_THE_GRID = "None of the {} lies on the barrier's grid. Check its extent and its reference system."


def with_barrier(source: Source, given: Any) -> Source:
    """The source with distances that go round the land. Observations far inland are left out."""
    if given is None:
        return source
    plain = horizontal_axis(source.layout.axes)
    if plain is None or len(plain.coordinates) != 2:
        raise XVariographyError(
            "A barrier needs an axis of latitude and longitude, or of x and y, but the axes have "
            f"{listed(axis.coordinates for axis in source.layout.axes)}. Group the two with axes={{...}}."
        )
    axis = replace(plain, barrier=read_barrier(given, source, plain.plain))
    layout = replace(source.layout, axes=tuple(axis if a == plain else a for a in source.layout.axes))
    return off_the_land(replace(source, layout=layout))


def off_the_land(source: Source) -> Source:
    """The source without the observations far inland, if its axes have a barrier. The user is told."""
    layout, axis = source.layout, horizontal_axis(source.layout.axes)
    if axis is None or axis.barrier is None:
        return source
    ashore, inland, beyond = _places(layout, axis)
    if isinstance(source.values, da.Array) and len(layout.dims_of(axis)) > 1:
        if beyond.all():
            raise XVariographyError(_OFF_THE_GRID.format(f"cells of {source.name!r}"))
        source = _watched(source, axis, ashore)
    elif STAND_IN not in source.array.attrs:
        _tell(source, axis, ashore & ~inland, inland, beyond)
    placed = ~inland if source.placed is None else source.placed & ~inland
    return replace(source, placed=placed if inland.any() else source.placed)


def in_water(target: Target) -> Target:
    """The target without its cells on land. Stations with observations stay if water is within reach."""
    axis = horizontal_axis(target.layout.axes)
    if axis is None or axis.barrier is None or target.polygons is not None:
        return target
    ashore, inland, beyond = _places(target.layout, axis)
    if not target.observed and (count := np.count_nonzero(beyond)):
        warn(
            f"{count} target positions lie beyond the barrier's grid, whose edge is taken to go on outwards."
        )
    observed = target.observed and STAND_IN not in target.source.array.attrs
    wet = ~(inland if observed and len(target.layout.dims_of(axis)) < 2 else ashore)
    return replace(target, valid=wet if target.valid is None else target.valid & wet)


def _places(layout: Layout, axis: Axis) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which positions are on land, which of those are out of reach of water, and which are off the grid."""
    barrier = axis.barrier
    assert barrier is not None
    first, second = np.broadcast_arrays(*(layout.coordinates[name] for name in axis.coordinates))
    ashore = barrier.on_land(first, second)
    inland = ashore.copy()
    inland[ashore] = barrier.beyond_reach(first[ashore], second[ashore])
    return ashore, inland, ~barrier.grid.covers(first, second)


def _reach(axis: Axis) -> str:
    assert axis.barrier is not None
    return f"{axis.barrier.reach:.3g} {axis.units or ''}".strip()


def _watched(source: Source, axis: Axis, ashore: np.ndarray) -> Source:
    """A lazy grid is expected to be empty on land. If it is not, that is said when it is read."""
    if STAND_IN in source.array.attrs or not ashore.any():
        return source
    values = source.array.data
    chunks = tuple(own if size > 1 else 1 for own, size in zip(values.chunks, ashore.shape, strict=True))
    message = (
        f"Some values of {source.name!r} lie on land. Those within {_reach(axis)} of water are moved to the "
        "nearest water, and the others are left out."
    )
    land = da.from_array(np.ascontiguousarray(ashore), chunks=chunks)
    return source.with_values(
        da.map_blocks(_looked_at, values, land, message, meta=values._meta, token="shore")
    )


def _looked_at(values: np.ndarray, land: np.ndarray, message: str) -> np.ndarray:
    if np.any(land & ~np.isnan(values)):
        warn_from_task(message)
    return values


def _tell(source: Source, axis: Axis, moved: np.ndarray, inland: np.ndarray, beyond: np.ndarray) -> None:
    """Count the observations that the barrier affects. Lazy values are not read, so there it counts sites."""
    values, name, reach = source.values, source.name, _reach(axis)
    if isinstance(values, np.ndarray):
        along = tuple(i for i, size in enumerate(moved.shape) if size == 1)
        counts, what = np.count_nonzero(~np.isnan(values), axis=along, keepdims=True), f"values of {name!r}"
    else:
        counts, what = np.ones(moved.shape, dtype=np.int64), f"sites of {name!r}"
    total, (moved, inland, beyond) = counts.sum(), (counts[each].sum() for each in (moved, inland, beyond))
    if beyond == total:
        raise XVariographyError(_OFF_THE_GRID.format(what))
    if moved + inland == total > 1 or inland == total:
        raise XVariographyError(
            f"All {what} lie on the barrier. It must be true on land: for a mask of the sea, pass sea == 0."
        )
    if moved:
        warn(f"{moved} {what} lie on land within {reach} of water, and are moved to the nearest water.")
    if inland:
        warn(
            f"{inland} {what} lie on land more than {reach} from water, and are left out. Check the barrier."
        )
    if beyond:
        warn(f"{beyond} {what} lie beyond the barrier's grid, whose edge is taken to go on outwards.")
