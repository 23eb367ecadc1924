"""The local models of all windows: one task each, and their parameters as labelled maps."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xvariography.distribution.stored import Distribution
from xvariography.empirical.result import lag_attributes, squared_units
from xvariography.engine.core.arrays import Known
from xvariography.engine.core.method import Method, Neighborhood
from xvariography.engine.core.setup import Setup, set_up
from xvariography.engine.graph.builder import Builder
from xvariography.engine.graph.mapper import Loader, compacted
from xvariography.fitting.least_squares.description import PAIRS, describing_model
from xvariography.geometry.observations import Layout, Observations
from xvariography.holdout.calibration import coverage_factor
from xvariography.holdout.sets import hold_out
from xvariography.io.cf.dates import holds_dates
from xvariography.io.read.source import Source
from xvariography.io.workers import computed
from xvariography.models.base import Model
from xvariography.runtime.threads import single_threaded
from xvariography.windows.factors import Variants, fit_factors, summary
from xvariography.windows.lattice import Centers, Place, Windows

_FEWEST_VALUES = 30
_NEIGHBORS = 20


class _Effort(NamedTuple):
    """Per window: the values to hold out, and the pairs that measure its sill and ranges, if any.

    `factor` is how much larger variances are on the scale that is kriged than in the maps.
    """

    held_out: int
    pairs: int
    factor: float = 1.0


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


def local_models(
    fields: list[Known], described: tuple[Any, float], whole: Model, lattice: Windows, tiled: bool
) -> LocalModels:
    """The graph that fits every window to the fields that are kriged. Nothing is computed.

    `described` holds the values that the maps describe, and their `_Effort.factor`. `tiled` says that
    targets share their neighbours.
    """
    layout = fields[0].layout
    model, effort = whole._lower(layout.axes), _Effort(_HELD_OUT[min(len(layout.axes), 3)], PAIRS)
    if tiled and len(layout.dims_of(layout.axes[0])) > 1:
        effort = _FOR_TILES
    if Distribution.of(whole) is None:  # Any other model tells its own sill and ranges.
        effort = effort._replace(pairs=0)
    setup = set_up(layout, model, Method(Neighborhood(_NEIGHBORS), skip_own=True))
    variants = Variants(replace(model, axes=setup.model.axes), _widths(lattice, layout))
    effort = effort._replace(factor=described[1])
    draws = (described[0],) * bool(effort.pairs) + tuple(other.values for other in fields[1:])
    known = compacted(setup, replace(fields[0], draws=draws, secondary=(), companions=()))
    builder = Builder("fit-window", (known, model, lattice.half_widths, tuple(effort)))
    shared, loader = [builder.share(x) for x in (setup, lattice, variants, effort)], Loader(builder, known)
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
    row = np.append(np.full(2 * variants.size, np.nan), 0.0).reshape(*(1,) * len(place), -1)
    if known is None:
        return row
    inside, arrays = lattice.inside(place, known.layout), (known.values, *known.draws)
    fields = [replace(known, values=np.where(inside, array, np.nan), draws=()) for array in arrays]
    described = Observations(fields.pop(1).values, known.layout) if effort.pairs else None
    row[..., -1] = count = int(np.count_nonzero(~np.isnan(fields[0].values)))
    if count < _FEWEST_VALUES or fields[0].most_valid() <= 2 + max(len(known.drift), 1):
        return row
    with single_threaded():
        held = hold_out(setup, fields, effort.held_out)
        taper = lattice.taper(place, held.columns)[:, -1]
        # The weights add up to the number of independent values that would be as informative.
        weights = taper * taper.sum() / (taper @ taper) * min(1.0, count / len(taper))
        logs, errors = fit_factors(variants, replace(held.sets, weights=weights), held.noise)
    logs[0] += 0.0 if held.noise else np.log(coverage_factor(errors, weights))
    sill, nugget, *ranges = summary(variants.at(logs))
    sill, nugget = sill / effort.factor, nugget / effort.factor
    if described and (rough := describing_model(described, known.drift, effort.pairs)):
        sill, _, *ranges = summary(rough._lower(variants.model.axes))
        sill = max(sill - held.noise / effort.factor, nugget)
    row[..., :-1] = [*logs, sill, nugget, *ranges]
    return row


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
