"""The planner: the only place that decides whether a stage runs.

A rule gives the reason why its stage cannot run, or empty text. It asks what a request means for these data,
not which keywords were typed. So a radius that reaches everything stands in the way of nothing.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from xvariography._jit.primitives import LANES
from xvariography.automatic.fit import Brief
from xvariography.automatic.record.stations import is_long_record
from xvariography.automatic.record.stored import Record
from xvariography.automatic.record.table import Table
from xvariography.distribution.circle import turn_of
from xvariography.distribution.limits import read_limits
from xvariography.distribution.predictive import NO_LIMITS
from xvariography.distribution.stored import ChosenScale, Distribution
from xvariography.engine.core.arrangement import arrange
from xvariography.engine.core.method import DEFAULT_NEIGHBORS, Neighborhood
from xvariography.engine.core.separable import separate
from xvariography.engine.core.tiles.tiling import tiling_for
from xvariography.errors import XVariographyError, warn
from xvariography.geometry.axes import Axis
from xvariography.io.read.source import Source
from xvariography.models.base import Model
from xvariography.models.coregionalized import Coregionalized
from xvariography.plan.options import Options
from xvariography.plan.reading.request import Request
from xvariography.plan.reading.secondary import refuse_secondary
from xvariography.plan.stages.transforms import Inverse
from xvariography.windows.blend import tiles_can_follow
from xvariography.windows.lattice import Windows, read_lattice

_MOST_PAIRS = 4_000_000  # Beyond this, the box round some positions stands in for their longest lag.


@dataclass(frozen=True)
class Purpose:
    """What the estimates are for, if not for a map.

    Attributes
    ----------
    new_sites
        The targets stand for places that have no record.
    skip_own, skip_secondary
        As in `Method`.
    screening
        Each value is to be judged by the others.
    """

    new_sites: bool = False
    skip_own: bool = False
    skip_secondary: bool = False
    screening: bool = False


@dataclass(frozen=True, eq=False)
class Planner:
    """Decides for one request. It reads coordinates and keywords, but no values."""

    options: Options
    source: Source
    request: Request
    inverse: Inverse
    purpose: Purpose

    def brief(self) -> Brief:
        """What the automatic model is to learn. That does not depend on the target."""
        options, turn = self.options, None if self._off_the_circle() else turn_of(self.source.array.attrs)
        if turn:
            refuse_secondary(self.source, "The automatic model of directions")
        scales = tuple(name for name in ("sqrt", "log") if not (turn or self.no_scale(name)))
        residuals = bool(options.given("mean", "seasonal", "detrend"))
        tiles = not (turn or self._own_search())
        limits, transform = read_limits(options.limits), options.transform or None
        return Brief(limits, transform, self.inverse.scale, residuals, scales, turn, tiles)

    def applied(self, model: Model) -> tuple[Distribution, dict[str, str]]:
        """The parts of a model that hold, and by stage the reason why others do not."""
        stored, limits = Distribution.of(model), read_limits(self.options.limits)
        unsuited = self._unsuited(stored)
        self._check_directions(stored if not unsuited else None)
        if stored is None or unsuited:
            stages = ("limits", "scale", "calibration", "wild values", "bridges", "tiles", "record")
            return Distribution(limits or NO_LIMITS), dict.fromkeys(stages, unsuited)
        limits = limits or stored.limits
        # One wild value must not excuse the next.
        screening = "each value is judged by the others" if self.purpose.screening else ""
        reasons = {
            "scale": self._no_stored_scale(stored.chosen),
            "calibration": self._no_calibration(model),
            "wild values": screening,
            "bridges": "",
            "tiles": self._no_tiles(model, stored),
            "record": self._no_record(model, stored),
        }
        chosen, tame = None if reasons["scale"] else stored.chosen, None if screening else stored.tame
        calibration = chosen.calibration if chosen else stored.calibration
        if reasons["calibration"]:
            calibration = replace(calibration, heaviness=0.0, local=None)
        if chosen and tame:
            low, high = (float(chosen.scale.limit(end, 0)) for end in tame)
            tame = (low if tame[0] > chosen.lowest else -np.inf, high)
        applied = replace(
            stored, limits=limits, transform=None, calibration=calibration, chosen=chosen, tame=tame
        )
        return applied, reasons

    @cached_property
    def windows(self) -> Windows | None:
        """Those that are asked for."""
        return None if self.options.window is None else read_lattice(self.options.window, self.source.layout)

    def no_windows(self, model: Model) -> str:
        """The rule for refitting the model in windows."""
        if self.windows is None:
            return "none are asked for"
        whole = all(self._reaches_all(*pair, targets=False) for pair in self.windows.half_widths.items())
        automatic = model._attached("predictive") is not None
        return "each window holds all the data, to which the model is fitted" if whole and automatic else ""

    def no_nodes(self, applied: Distribution) -> str:
        """The rule for taking the means of blocks over their nodes, each kriged as a point."""
        method = self.request.method
        if not (self.request.wanted.bounds or method.areas):
            return "the targets are points"
        if applied.circle or method.trend:
            return "the block's own weights serve"
        # The local variance changes across a polygon, but hardly in a cell.
        local = applied.calibration.local and method.areas
        needed = applied.chosen or self.inverse.scale or self.inverse.temporal or method.period or local
        return "" if needed else "the block's own weights serve"

    def no_scale(self, name: str) -> str:
        """The rule for kriging on a root or a log scale of the automatic model's choice."""
        options, limits = self.options, read_limits(self.options.limits)
        if options.transform is not None:
            return "transform sets the scale"
        if limits and np.isinf(limits[0]):
            return "limits says that the values have no lower limit"
        if options.trend:
            return "the trend is that of the values as they are"
        if self.inverse.temporal:
            return "cycles and trends are taken out in the data's units, unless transform is given"
        if name == "log" and len(self.request.known.drift) > 1:
            return "on a log scale, a drift would grow exponentially away from the data"
        return ""

    def _no_stored_scale(self, chosen: ChosenScale | None) -> str:
        if chosen and chosen.spread is None and self.options.mean is not None:
            return "the model was fitted without a known mean, so it cannot tell that mean on its scale"
        return self.no_scale(chosen.name if chosen else "sqrt")

    def _unsuited(self, stored: Distribution | None) -> str:
        """Why nothing but the covariance of a model holds."""
        if stored is None:
            return "only the automatic model learns this"
        if self.options.trend:
            return "a trend is a mean of the field, not one of its values"
        return "" if stored.transform == (self.options.transform or None) else "the model has another scale"

    def _off_the_circle(self) -> list[str]:
        """The keywords that add, subtract or bound values, which angles do not allow."""
        names = self.options.given("mean", "trend", "seasonal", "detrend")
        names += ["limits"] * (read_limits(self.options.limits) not in (None, NO_LIMITS))
        return names + ["transform"] * (self.options.transform is not None)

    def _check_directions(self, stored: Distribution | None) -> None:
        names, circle = self._off_the_circle(), stored and stored.circle
        if circle and names:
            raise XVariographyError(
                f"The model is for directions on the circle, which {names[0]} does not suit. Leave out one."
            )
        if turn_of(self.source.array.attrs) and not circle and self.options.transform is not False:
            warn(
                f"{self.source.name!r} is a direction, but with {(names or ['this model'])[0]} it is kriged "
                "as plain numbers, so that 350° and 10° average to 180°. Leave that out, or krige the two "
                "components."
            )

    def _no_calibration(self, model: Model) -> str:
        if not self.no_windows(model):
            return "the windows set the variance from place to place"
        overfitted = self.inverse.temporal and self.inverse.temporal.overfitted
        return "cycles that are fitted to so few values leave a false calm in places" if overfitted else ""

    def _own_search(self) -> str:
        """Why each target is to have neighbours of its own."""
        neighborhood = self.request.method.neighborhood
        if self.options.search != "auto":
            return f"search={self.options.search!r} gives each target its own neighbours"
        if self.options.neighbors != DEFAULT_NEIGHBORS or neighborhood.per_sector:
            return "the number of each target's neighbours is set"
        return self._within_radius

    def _no_tiles(self, model: Model, stored: Distribution) -> str:
        method, layout, wanted = self.request.method, self.source.layout, self.request.wanted
        if reason := self._own_search() or self._no_readings():
            return reason
        if self.purpose.skip_own or self.purpose.new_sites:
            return "a value that is held out alone needs neighbours of its own"
        if stored.circle or (isinstance(model, Coregionalized) and len(model.variables) > 1):
            return "they serve one variable, not directions or cokriging"
        if len(self.request.known.drift) >= LANES:  # The drift and the values must fit in one panel.
            return f"they take a drift of at most {LANES - 1} columns"
        flat = model._lower(layout.axes)
        arrangement = arrange(layout, flat, Neighborhood(None, radius=method.neighborhood.radius))
        tiling = tiling_for(layout, arrangement)
        flat = replace(flat, axes=arrangement.axes)
        if tiling is None or len(separate(flat, arrangement.site_axes).joint.weights):
            return "they serve a product-sum on straight grids or on records of stations, without a barrier"
        if not tiling.suits(wanted.layout):
            return "the targets lie too far apart to share neighbours"
        if self.windows and not self.no_windows(model) and not tiles_can_follow(self.windows, tiling):
            return "the windows lie closer together than a tile reaches"
        return ""

    def _no_record(self, model: Model, stored: Distribution) -> str:
        table, record, target = Table.of(self.source.layout), Record.of(model), self.request.wanted.layout
        if table is None or not (record or is_long_record(table)):
            return "the data are not a long record of fixed stations"
        if stored.circle or stored.dry_spells:
            return "its regressions suit neither directions nor values that pile up at a limit"
        if reason := self._no_readings() or self._within_radius:
            return reason
        for axis in table.site_axes:
            columns = table.layout.columns(axis, table.layout.dims_of(axis))
            if axis.barrier and np.ptp(axis.barrier.basin(*columns)):
                return "its regressions would reach from one basin into another"
        stations = table.stations_of(target, record.stations.places if record else table.places)
        if self.purpose.new_sites or table.rows_of(target).max() < 0 or stations.max() < 0:
            return "no target is a gap in the record of a station"
        return ""

    def _no_readings(self) -> str:
        """Why the targets are not values that an instrument could read."""
        if self.request.wanted.bounds or self.request.method.areas:
            return "the targets are means over blocks"
        return "filter_nugget leaves out what is peculiar to a place" if self.request.method.filtered else ""

    @cached_property
    def _within_radius(self) -> str:
        radius = self.request.method.neighborhood.radius
        axes = [axis for axis in self.source.layout.axes if axis.name in radius]
        short = [axis.name for axis in axes if not self._reaches_all(axis, radius[axis.name], targets=True)]
        return f"the radius along {short[0]} shuts out some values" if short else ""

    def _reaches_all(self, axis: Axis, lag: float, *, targets: bool) -> bool:
        """Whether no observation lies further than a lag from another, or from one of the `targets`."""
        layouts = (self.source.layout, self.request.wanted.layout)[: 1 + targets]
        points = [axis.embed(layout.columns(axis, layout.dims_of(axis))) for layout in layouts]
        every = np.vstack(points)
        if len(points[0]) * len(every) > _MOST_PAIRS:
            return bool(axis.chord(lag) >= min(np.linalg.norm(np.ptp(every, axis=0)), axis.chord(np.inf)))
        return bool(axis.chord(lag) * (1 + 1e-9) >= cdist(points[0], every).max())
