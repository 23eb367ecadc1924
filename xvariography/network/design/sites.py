"""A target as a list of distinct sites, and results back on its cells."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis
from xvariography.io.cf.coordinates import listed
from xvariography.io.cf.grid_mappings import is_mapping
from xvariography.io.read.containers import Data
from xvariography.io.read.source import Source
from xvariography.io.read.target import Target, read_target
from xvariography.io.write.output import labelled
from xvariography.network.design.entropy import Design
from xvariography.network.panel import Panel
from xvariography.plan.reading.distant_targets import warn_if_distant

PlacesLike: TypeAlias = Data | Mapping[str, Any]

_SAME_TIME = 1e-7  # of the time axis's unit


@dataclass(frozen=True, eq=False)
class Locations:
    """The cells of a target along `dims` that have a position, which `cells` lists by flat index."""

    target: Target
    dims: tuple[str, ...]
    cells: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        """The target's, with length 1 along the other dimensions."""
        layout = self.target.layout
        return tuple(n if dim in self.dims else 1 for dim, n in zip(layout.dims, layout.shape, strict=True))

    def columns(self, axis: Axis) -> list[np.ndarray]:
        """An axis's coordinates at the sites."""
        return [column[self.cells] for column in self.target.layout.columns(axis, self.dims)]

    def spread(self, table: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """An array (..., rows, sites) on the target's cells, each of which takes its entry of `rows`."""
        index = np.full(self.shape, -1)
        index.flat[self.cells] = np.arange(len(self.cells))
        rows, index = (np.broadcast_to(array, self.target.layout.shape) for array in (rows, index))
        result = table[..., rows, index]
        valid = self.target.valid
        return result if valid is None else np.where(valid, result, np.nan)

    def design_dataset(self, design: Design, variances: np.ndarray) -> xr.Dataset:
        """The chosen sites with all the candidates' coordinates."""
        target, source = self.target, self.target.source
        cells = self.cells[design.chosen]
        index = dict(zip(target.layout.dims, np.unravel_index(cells, self.shape), strict=True))
        frame = labelled(source, target, np.broadcast_to(np.int8(0), target.layout.shape))
        coords = {}
        for name, variable in frame.coords.variables.items():
            if set(variable.dims) <= set(self.dims) and not is_mapping(variable):
                values = np.broadcast_to(
                    variable.values[tuple(index[str(d)] for d in variable.dims)], len(cells)
                )
                attrs = {key: value for key, value in variable.attrs.items() if key != "axis"}
                coords["site_label" if name == "site" else name] = ("site", values.copy(), attrs)
        units = {key: value for key, value in source.array.attrs.items() if key == "units"}
        error = {"long_name": f"standard error of {source.name} from the present stations", **units}
        entropy = {"long_name": "half the log determinant of the sites' covariance given the stations"}
        variables = {
            "candidate": ("site", cells, {"long_name": f"flat index over {listed(self.dims)}"}),
            "standard_error": ("site", np.sqrt(variances[design.chosen]), error),
            "entropy": ((), design.entropy, entropy),
        }
        search = "exact" if design.exact else "greedy with exchanges"
        return xr.Dataset(variables, coords, {"title": f"New sites for {source.name}", "search": search})


def sites_of(target: Target, axes: tuple[Axis, ...]) -> Locations:
    """The sites that some of a target's axes span."""
    layout = target.layout
    dims = tuple(dim for dim in layout.dims if any(dim in layout.dims_of(axis) for axis in axes))
    valid = np.broadcast_to(True if target.valid is None else target.valid, layout.shape)
    others = tuple(index for index, dim in enumerate(layout.dims) if dim not in dims)
    return Locations(target, dims, np.flatnonzero(valid.any(axis=others)))


def read_sites(to: PlacesLike, source: Source, space: Axis) -> Locations:
    """The sites of a target on one axis of space."""
    target = read_target(to, source)
    if space in target.missing_axes or set(source.layout.dims_of(space)) & set(target.inherited):
        raise XVariographyError(f"The new sites need {listed(space.coordinates)}. Add them.")
    warn_if_distant(target)
    return sites_of(target, (space,))


def site_classes(sites: Locations, panel: Panel) -> np.ndarray:
    """The class indicators of the sites."""
    name, layout = panel.class_name, sites.target.layout
    if name is None:
        return np.ones((1, len(sites.cells)))
    variable = sites.target.dataset.variables.get(name)
    variable = None if variable is None else variable.squeeze()
    if variable is None or not set(variable.dims) <= set(sites.dims):
        raise XVariographyError(
            f"The model has station classes, so the target needs {name!r}: one for each site, "
            f"or one for all. Use: {listed(pd.unique(panel.labels))}."
        )
    labels = variable.set_dims(dict(zip(layout.dims, sites.shape, strict=True))).values
    return panel.indicators(labels.ravel()[sites.cells])


def site_times(sites: Locations, panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """The panel's rows that a target asks for, and which of those each of its cells takes."""
    (name,) = panel.time.coordinates
    own, wanted = panel.days, sites.target.layout.coordinates[name]
    rows = np.minimum(np.searchsorted(own, wanted - _SAME_TIME), len(own) - 1)
    if unknown := np.count_nonzero(np.abs(own[rows] - wanted) > _SAME_TIME):
        raise XVariographyError(
            f"{unknown} of the target's {name!r} values are not in the data, and a network model predicts "
            "only at the times that it was fitted to. Leave them out, or use krige."
        )
    times, inverse = np.unique(rows, return_inverse=True)
    return times, inverse.reshape(wanted.shape)
