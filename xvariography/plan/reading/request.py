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
from xvariography.bases.drift import Drift, drift_columns
from xvariography.engine.core.arrays import Known, Wanted
from xvariography.engine.core.method import MOST_IN_ONE_SYSTEM, MOST_NEIGHBORS, Method, Neighborhood
from xvariography.engine.core.nodes import Nodes, nodes_of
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
from xvariography.plan.reading.areas import area_numbers, block_bounds, period_of, target_areas


@dataclass(frozen=True, eq=False)
class Request:
    """Everything but the model. A known mean is given at the observations, and at the targets."""

    known: Known
    wanted: Wanted
    method: Method
    drift: Drift = None
    known_mean: Any = None
    wanted_mean: Any = None


def read_request(source: Source, target: Target, options: Options, mask: Any = None) -> Request:
    """The request to krige the target's cells where `mask` is true."""
    known, known_mean, drift = Known(source.layout, source.values), None, options.drift
    if options.mean is None:
        drift = carried_drift(options.model, source, target) if drift is None else drift
        columns = drift_columns(drift, source, source)
        known = replace(known, drift=tuple(_required("drift", column, source) for column in columns))
    else:
        known_mean = _required("mean", as_field("mean", _means(options)[0], source), source)
    if options.error is not None:
        error = _required("error", as_field("error", options.error, source), source, least=0.0)
        known = replace(known, noise=error**2)
    areas, bounds = target_areas(source, target, options), block_bounds(options.block, target)
    period = period_of(bounds, source.layout) if areas else None  # A cell's is continuous, as in gstat.
    method = replace(_method(options, source), areas=areas, period=period)
    wanted = Wanted(target.layout, mask, (), bounds, area_numbers(target, areas))
    return _completed(Request(known, wanted, method, drift, known_mean), in_water(target), options)


def at_nodes(request: Request, target: Target, options: Options, nodes: Nodes) -> Request:
    """The request to krige the nodes of its blocks as points."""
    mask = (nodes.weights > 0) & (True if request.wanted.mask is None else nodes.spread(request.wanted.mask))
    target, method = _on_nodes(target, nodes), replace(request.method, areas=(), period=None)
    points = replace(request, wanted=Wanted(nodes.layout, mask), method=method)
    return _completed(points, in_water(replace(target, observed=True)), options)


def _on_nodes(target: Target, nodes: Nodes) -> Target:
    """A variable of the target holds all over each block, while coordinates vary from node to node."""
    return replace(target, layout=nodes.layout, valid=None, polygons=None)


def _completed(request: Request, target: Target, options: Options) -> Request:
    """The request with the drift or the mean at its targets. Those without it or a position are masked."""
    wanted, source, mean, columns = request.wanted, target.source, None, []
    if options.mean is not None:
        mean = as_field("mean", _means(options)[1], target)
    elif wanted.areas is None:
        columns = list(drift_columns(request.drift, source, target))
    else:
        nodes = nodes_of(replace(wanted, bounds={}), request.method, {})
        for column in drift_columns(request.drift, source, _on_nodes(target, nodes)):
            columns.append(column[..., 0] if column.shape[-1] == 1 else (column * nodes.weights).sum(axis=-1))
    masks = [wanted.mask, target.valid, None if wanted.areas is None else wanted.areas >= 0]
    masks += [np.isfinite(array) for array in (mean, *columns[1:]) if array is not None]
    masks = [mask for mask in masks if mask is not None]
    wanted = replace(wanted, mask=reduce(and_, masks) if masks else None, drift=tuple(columns))
    return replace(request, wanted=wanted, wanted_mean=mean)


def _means(options: Options) -> tuple[Any, Any]:
    return options.mean if isinstance(options.mean, tuple) else (options.mean, options.mean)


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
