"""The polygons of a result: a label of each in memory, and a CF geometry (section 7.5) in a file.

A CF geometry lies on dimensions of its own. In memory it would not follow a selection of polygons, and
`to_dataframe` would repeat every row for each of its nodes.
"""

import json
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xvariography.io.cf.crs import Crs
from xvariography.io.cf.grid_mappings import is_mapping
from xvariography.io.read.polygons import Polygons
from xvariography.runtime.extras import geo_package

OUTLINE = "xvariography_outline"  # attribute of that label: JSON with the units and the system of its nodes


def outline_coordinate(polygons: Polygons) -> dict[Hashable, xr.Variable]:
    """The polygons as well-known binary, in hexadecimal. A missing one is empty text."""
    shapes, placement = polygons.shapes, polygons.placement
    crs = shapes.crs or (placement.crs if placement.convertible else None)
    units: list[str | None] = [None, None]
    if shapes.in_degrees(placement):
        units = ["degrees_east", "degrees_north"]
    elif crs and crs.is_plane:
        units = [crs.units or crs.own_units] * 2
    system = crs.projection.to_wkt() if crs and crs.projection else None
    texts = geo_package("shapely", "Using polygons").to_wkb(shapes.geometries, hex=True)
    labels = np.array([text or "" for text in texts], dtype=object)
    attrs = {
        "long_name": "outline as well-known binary",
        OUTLINE: json.dumps({"units": units, "crs": system}),
    }
    return {f"{polygons.dim}_outline": xr.Variable(polygons.dim, labels, attrs)}


def outline_names(dataset: xr.Dataset) -> list[Hashable]:
    """The labels that hold polygons."""
    return [name for name, variable in dataset.variables.items() if OUTLINE in variable.attrs]


def with_geometries(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with a CF geometry in place of each such label."""
    for name in outline_names(dataset):
        outlines = dataset.variables[name]
        if outlines.ndim != 1:  # A single polygon was selected, and keeps its label.
            continue
        dataset = dataset.drop_vars([name]).copy()
        container = f"{outlines.dims[0]}_geometry"
        for array in dataset.data_vars.values():
            if outlines.dims[0] in array.dims:
                array.attrs["geometry"] = container
                labels = [str(key) for key in array.coords if key not in array.dims]
                labels = [key for key in labels if not is_mapping(dataset.variables[key])]
                array.encoding["coordinates"] = " ".join(labels) or None
        dataset = _with_geometry(dataset, outlines, container)
    return dataset


def _with_geometry(dataset: xr.Dataset, outlines: xr.Variable, container: str) -> xr.Dataset:
    dim, described = outlines.dims[0], json.loads(outlines.attrs[OUTLINE])
    nodes, node_counts, ring_counts, holes = _rings(outlines.values)
    counts = {
        "node_count": (dim, node_counts, "number of nodes of the polygon"),
        "part_node_count": (f"{dim}_ring", ring_counts, "number of nodes of the ring"),
        "interior_ring": (f"{dim}_ring", holes, "1 if the ring is a hole"),
    }
    attrs = {"geometry_type": "polygon", "node_coordinates": f"{dim}_node_x {dim}_node_y"}
    for key, (along, values, meaning) in counts.items():
        attrs[key] = f"{dim}_{key}"
        # As coordinates, so that no reader takes them for measurements.
        dataset.coords[attrs[key]] = (along, np.asarray(values, dtype=np.int32), {"long_name": meaning})
    for letter, column, units in zip("xy", nodes.T, described["units"], strict=True):
        own = {"long_name": f"{letter} of the node", "axis": letter.upper()}
        own |= {"units": units} if units else {}
        dataset[f"{dim}_node_{letter}"] = (f"{dim}_node", column, own, {"_FillValue": None})
    if described["crs"]:
        crs = Crs.given(described["crs"])
        mappings = {str(n): Crs.of_mapping(v.attrs) for n, v in dataset.variables.items() if is_mapping(v)}
        same = [name for name, other in mappings.items() if other.projection == crs.projection]
        attrs["grid_mapping"] = same[0] if same else f"{dim}_crs"
        if not same:
            dataset[attrs["grid_mapping"]] = ((), np.int32(0), crs.attributes())
    return dataset.assign({container: ((), np.int32(0), attrs)})


def _rings(texts: np.ndarray) -> tuple[np.ndarray, list[int], list[int], list[bool]]:
    """All nodes, their number in each polygon and in each ring, and which rings are holes."""
    shapely = geo_package("shapely", "Writing polygons")
    rings, node_counts, holes = [], [], []
    for geometry in shapely.from_wkb([text or None for text in texts]):
        node_counts.append(0)
        for part in shapely.get_parts(shapely.get_parts(geometry)):  # A collection may hold multipolygons.
            for number, ring in enumerate(shapely.get_rings(part)):
                is_hole, nodes = number > 0, shapely.get_coordinates(ring)
                rings.append(nodes[::-1] if ring.is_ccw == is_hole else nodes)  # Only holes run clockwise.
                holes.append(is_hole)
                node_counts[-1] += len(nodes)
    return np.vstack([np.empty((0, 2)), *rings]), node_counts, [len(ring) for ring in rings], holes
