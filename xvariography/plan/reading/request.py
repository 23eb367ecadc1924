"""From a labelled source, target and options to the arrays and numbers that the core works with."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from numbers import Real
from operator import and_
from typing import Any

import dask
import numpy as np
import xarray as xr

from xvariography.bases.carried import carried_drift
from xvariography.bases.drift import drift_columns
from xvariography.engine.core.arrays import Known, Wanted
from xvariography.engine.core.method import MOST_IN_ONE_SYSTEM, MOST_NEIGHBORS, Method, Neighborhood
from xvariography.engine.graph.chunking import ChunksLike
from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis
from xvariography.geometry.observations import Layout
from xvariography.geometry.units import as_lag
from xvariography.io.cf.coordinates import listed
from xvariography.io.read.shores import in_water
from xvariography.io.read.source import Source
from xvariography.io.read.target import Target
from xvariography.plan.options import Options
from xvariography.plan.reading.areas import area_numbers, block_bounds, mean_drift, target_areas


@dataclass(frozen=True, eq=False)
class Request:
    """Everything but the model. A known mean is given at the observations, and at the targets."""

    known: Known
    wanted: Wanted
    method: Method
    known_mean: Any = None
    wanted_mean: Any = None


def read_request(source: Source, target: Target, options: Options, mask: Any = None) -> Request:
    """The request to krige the target's cells where `mask` is true."""
    known_mean = mean = noise = None
    target, areas = in_water(target), target_areas(source, target, options)
    known_drift: tuple[Any, ...] = ()
    wanted_drift: tuple[Any, ...] = ()
    if options.mean is None:
        drift = carried_drift(options.model, source, target) if options.drift is None else options.drift
        known_drift = tuple(_required("drift", c, source) for c in drift_columns(drift, source, source))
        wanted_drift = (
            mean_drift(drift, source, target, areas) if areas else drift_columns(drift, source, target)
        )
    else:
        at_source, at_target = options.mean if isinstance(options.mean, tuple) else (options.mean,) * 2
        known_mean = _required("mean", as_field("mean", at_source, source), source)
        mean = as_field("mean", at_target, target)
    if options.error is not None:
        noise = _required("error", as_field("error", options.error, source), source, least=0.0) ** 2
    needed = [*wanted_drift[1:], *([] if mean is None else [mean])]
    numbers = area_numbers(target, areas)
    masks = [
        m
        for m in (
            mask,
            target.valid,
            None if numbers is None else numbers >= 0,
            *(np.isfinite(array) for array in needed),
        )
        if m is not None
    ]
    mask, bounds = reduce(and_, masks) if masks else None, block_bounds(options.block, target)
    known = Known(source.layout, source.values, noise, known_drift)
    wanted = Wanted(target.layout, mask, wanted_drift, bounds, numbers)
    return Request(known, wanted, replace(_method(options, source), areas=areas), known_mean, mean)


def chunks_for(request: Request, source: Source, target: Target, options: Options) -> ChunksLike | None:
    """The result is lazy if anything that goes into it is, or if chunks are asked for."""
    if options.chunks is not None:
        return options.chunks
    arrays = [request.known_mean, request.wanted_mean, *request.known.arrays, *request.wanted.arrays]
    arrays += [other.values for other in source.secondary]
    return target.chunks if target.chunks or any(map(dask.is_dask_collection, arrays)) else None


def _method(options: Options, source: Source) -> Method:
    layout, radius = source.layout, options.radius
    if radius is not None and not isinstance(radius, Mapping):
        radius = {layout.axes[0].name: radius}
    radii = {name: as_lag(lag, _axis("radius", name, layout)) for name, lag in (radius or {}).items()}
    if not all(lag >= 0 for lag in radii.values()):
        raise XVariographyError(f"A radius must not be negative, but radius is {options.radius!r}.")
    filtered = options.filter_nugget
    if isinstance(filtered, bool):
        filtered = [axis.name for axis in layout.axes if filtered]
    most, per_sector = _most_neighbors(options, source), options.max_per_sector
    if options.search != "nearest" and most and per_sector and per_sector >= most:  # It caps nothing.
        per_sector = None
    neighborhood = Neighborhood(
        most=most,
        least=int(options.min_neighbors),
        radius={name: lag for name, lag in radii.items() if np.isfinite(lag)},
        per_sector=per_sector and int(per_sector),
        informative=options.search != "nearest",
    )
    names = [filtered] if isinstance(filtered, str) else filtered
    nuggets = frozenset(_axis("filter_nugget", name, layout).name for name in names)
    return Method(neighborhood, bool(options.trend), nuggets, multiplier=bool(options.transform))


def _most_neighbors(options: Options, source: Source) -> int | None:
    """None for all. That is also quicker where the count would take in all of many observations anyway."""
    cells = max(each.layout.cells_per_member for each in (source, *source.secondary))
    most = options.neighbors
    if most == "all" or (most >= cells and (cells > 64 or most > MOST_NEIGHBORS)):
        return None
    if most > MOST_NEIGHBORS:
        raise XVariographyError(
            f"neighbors={most:,} is more than the {MOST_NEIGHBORS:,} that a moving "
            f"neighbourhood holds. Give fewer, or 'all' for up to {MOST_IN_ONE_SYSTEM:,} observations."
        )
    return int(most)


def _axis(keyword: str, name: str, layout: Layout) -> Axis:
    for axis in layout.axes:
        if name == axis.name or axis.coordinates == (name,):
            return axis
    raise XVariographyError(
        f"{keyword} names {name!r}, but the axes are {listed(a.name for a in layout.axes)}."
    )


def as_field(keyword: str, field: Any, owner: Source | Target) -> Any:
    """A number, a variable's name or a DataArray, as an array that broadcasts to the owner's layout."""
    if isinstance(field, Real):
        return np.full((1,) * len(owner.layout.dims), float(field))
    if not isinstance(field, str | xr.DataArray):
        raise XVariographyError(
            f"{keyword} must be a number, a variable's name or a DataArray, but is a {type(field).__name__}."
        )
    return owner.aligned(field).astype(np.float64)


def _required(keyword: str, array: Any, source: Source, least: float = -np.inf) -> Any:
    """The array, once it is known to have a value wherever the source has. Lazy data are checked as read."""
    values = source.values
    if isinstance(array, np.ndarray) and np.all(np.isfinite(array) & (array >= least)):
        return array
    return xr.apply_ufunc(
        _checked,
        *(_variable(item, source.layout) for item in (values, array)),
        kwargs={"keyword": keyword, "least": least},
        dask="parallelized",
        output_dtypes=[np.float64],
    ).data


def _variable(array: Any, layout: Layout) -> xr.Variable:
    return xr.Variable(layout.dims, np.broadcast_to(array, layout.shape))


def _checked(values: np.ndarray, array: np.ndarray, keyword: str, least: float) -> np.ndarray:
    if count := np.count_nonzero(~np.isnan(values) & ~(np.isfinite(array) & (array >= least))):
        raise XVariographyError(
            f"{keyword} is missing{' or negative' if least == 0 else ''} at {count} valid values. "
            "Fill it in, or mask those values."
        )
    return array
