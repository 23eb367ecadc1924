"""The local models of all windows: one task each, and their parameters as labelled maps."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xvariography.empirical.result import lag_attributes, squared_units
from xvariography.engine.core.arrays import Known
from xvariography.engine.core.method import Method, Neighborhood
from xvariography.engine.core.setup import Setup, set_up
from xvariography.engine.graph.builder import Builder
from xvariography.engine.graph.mapper import Loader, compacted
from xvariography.fitting.least_squares.description import PAIRS, describing_model
from xvariography.geometry.observations import Layout, Observations
from xvariography.holdout.cells import hold_out
from xvariography.io.cf.dates import holds_dates
from xvariography.io.read.source import Source
from xvariography.io.workers import computed
from xvariography.models.base import Model
from xvariography.models.flat import FlatModel
from xvariography.runtime.threads import single_threaded
from xvariography.windows.factors import Variants, fit_factors, summary
from xvariography.windows.lattice import Centers, Place, Windows, read_lattice

_FEWEST_VALUES = 30
_NEIGHBORS = 20


class _Effort(NamedTuple):
    """Per window: the values to hold out, and the pairs that measure its sill and ranges, if any."""

    held_out: int
    pairs: int


_HELD_OUT = {1: 1200, 2: 600, 3: 500}  # by the number of axes. More axes cost more.
_FOR_TILES = _Effort(360, 3_000)  # Tiles krige so quickly that fitting the windows is most of the work.


@dataclass(frozen=True, eq=False)
class LocalModels:
    """The fitted windows.

    Attributes
    ----------
    table
        NumPy or dask, with a row for each place in the lattice: the logarithms of the factors, the
        numbers of `summary`, and the count of values. All but the count are NaN in a window with too few.
    """

    lattice: Windows
    variants: Variants
    table: Any

    def computed(self) -> "LocalModels":
        """The same with the table in memory."""
        return replace(self, table=computed(self.table, "Fitting windows"))

    def maps(self, source: Source, units: str | None) -> dict[str, xr.DataArray]:
        """The local parameters on the centres of the windows, by the suffix of their names.

        `units` are those of the kriged values, if CF can spell them.
        """
        squared = squared_units(units)
        described = {
            "local_sill": {"long_name": "sill in the window", **squared},
            "local_nugget": {"long_name": "sum of the nuggets in the window", **squared},
            **{
                f"local_{axis.name}_range": lag_attributes(
                    axis, f"practical range along {axis.name} in the window"
                )
                for axis in self.variants.model.axes
            },
            "window_count": {"long_name": "number of values in the window", "units": "1"},
        }
        table = self.table.rechunk(-1) if isinstance(self.table, da.Array) else self.table
        lattice = self.lattice
        coords = {
            dim: _labels(dim, along, source) for dim, along in zip(lattice.dims, lattice.centers, strict=True)
        }
        return {
            name: xr.DataArray(table[..., column], coords, lattice.dims, attrs=attrs).sortby([*coords])
            for column, (name, attrs) in enumerate(described.items(), start=self.variants.size)
        }


def local_models(known: Known, whole: Model, window: Any, tiled: bool) -> LocalModels:
    """The graph that fits every window. Nothing is computed. `tiled` says that targets share neighbours."""
    model, effort = whole._lower(known.layout.axes), _Effort(_HELD_OUT[min(len(known.layout.axes), 3)], PAIRS)
    if tiled and len(known.layout.dims_of(known.layout.axes[0])) > 1:
        effort = _FOR_TILES
    if whole._attached("predictive") is None:  # Any other model tells its own sill and ranges.
        effort = effort._replace(pairs=0)
    lattice = read_lattice(window, known.layout)
    setup = set_up(known.layout, model, Method(Neighborhood(_NEIGHBORS), skip_own=True))
    variants = Variants(FlatModel(setup.model.axes, model.terms), _widths(lattice, known.layout))
    builder, known = (
        Builder("fit-window", (known, model, lattice.half_widths, tuple(effort))),
        compacted(setup, known),
    )
    shared, loader = (
        [builder.share(item) for item in (setup, lattice, variants, effort)],
        Loader(builder, known),
    )
    tasks = {
        (*place, 0): (_fit, *shared, place, region and loader.task(region))
        for place, region in lattice.regions(known.layout)
    }
    chunks = (*((1,) * count for count in lattice.shape), (2 * variants.size + 1,))
    return LocalModels(lattice, variants, builder.array(tasks, chunks, np.float64))


def _fit(
    setup: Setup, lattice: Windows, variants: Variants, effort: _Effort, place: Place, known: Known | None
) -> np.ndarray:
    """One window's row of the table."""
    row = np.append(np.full(2 * variants.size, np.nan), 0.0)
    if known is not None:
        known = replace(known, values=np.where(lattice.inside(place, known.layout), known.values, np.nan))
        row[-1] = count = int(np.count_nonzero(~np.isnan(known.values)))
        if count >= _FEWEST_VALUES and known.most_valid() > 2 + max(len(known.drift), 1):
            with single_threaded():
                held = hold_out(setup, [known], effort.held_out)
                taper = lattice.taper(place, held.sets.columns)
                logs = fit_factors(variants, held, taper[held.sets.members[:, -1]], count)
            sill, nugget, *ranges = summary(variants.at(logs))
            if effort.pairs and (
                rough := describing_model(Observations(known.values, known.layout), known.drift, effort.pairs)
            ):
                sill, _, *ranges = summary(rough._lower(variants.model.axes))
                sill = max(sill - held.noise, nugget)
            row[:-1] = [*logs, sill, nugget, *ranges]
    return row.reshape(*(1,) * len(place), -1)


def _widths(lattice: Windows, layout: Layout) -> dict[str, float]:
    """Per axis, the longest chord in a window."""
    widths = {}
    for axis in layout.axes:
        points = axis.plain.embed(layout.columns(axis, layout.dims_of(axis)))
        extent = float(np.linalg.norm(np.ptp(points, axis=0))) or np.inf
        widths[axis.name] = min(extent, 2 * lattice.half_widths.get(axis, np.inf))
    return widths


def _labels(dim: str, centers: Centers, source: Source) -> xr.Variable:
    """The centres as a CF coordinate, in the terms of the source's."""
    original = source.dataset.variables.get(centers.name, xr.Variable((), 0))
    attrs = {"long_name": f"{centers.name} of the centre of the window"}
    encoding: dict[str, Any] = {"_FillValue": None}
    if source.clock is not None and holds_dates(original):
        encoding |= {"dtype": "float64", "units": f"days since {source.clock.year:04d}-01-01"}
        dates = source.clock.to_dates(np.round(centers.positions * 86400) / 86400)
        return xr.Variable(dim, dates, attrs | {"standard_name": "time"}, encoding)
    attrs |= {key: original.attrs[key] for key in ("standard_name", "positive") if key in original.attrs}
    if centers.axis.kind != "euclidean":
        name, side = ("longitude", "east") if centers.wraps else ("latitude", "north")
        attrs |= {"standard_name": name, "units": f"degrees_{side}"}
    elif centers.axis.units:
        attrs["units"] = centers.axis.units
    eastward = centers.wraps and np.nanmax(original.values) > 180  # the source counts from 0 to 360
    return xr.Variable(dim, centers.positions % 360 if eastward else centers.positions, attrs, encoding)
