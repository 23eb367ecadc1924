"""A warning when every target lies far from the data, which nearly always comes from a mistake."""

import numpy as np

from xvariography.errors import warn
from xvariography.geometry.axes import EARTH_RADIUS_KM, Axis, Role
from xvariography.io.read.target import Target

_FAR = 2.0  # times the data's own extent
_NEAR = 0.1  # Nearer than this share of the extent, even a target that looks mirrored is meant.
_YEARS_AWAY = 730.0  # days
_STEPS_AWAY = 10


def warn_if_distant(target: Target) -> None:
    """Warn once, of the first axis on which no target is near the range of the data."""
    source = target.source
    for axis in target.layout.axes:
        known, wanted = (
            [side.layout.coordinates[name].ravel() for name in axis.coordinates] for side in (source, target)
        )
        gap, extent = _gap_and_extent(axis, known, wanted)
        if not gap:
            continue
        cause = _mirror(axis, known, wanted)
        if axis.roles == ("time",):
            far = _is_far_in_time(gap, known[0], source.clock is not None)
        else:
            far = extent > 0 and gap > (_FAR if cause is None else _NEAR) * extent
        if not far:
            continue
        if bare := [name for name in axis.coordinates if name not in source.dataset.variables]:
            cause = f"The source has no values for {bare[0]!r}, so it counts cells from 0: assign them"
        subject = "dates" if axis.roles == ("time",) else "units, order and projection"
        units = f" {axis.units}" if axis.units else ""
        warn(
            f"All targets lie at least {gap:,.4g}{units} outside the data on the axis {axis.name!r}, along "
            f"which the data span {extent:,.4g}{units}, so the result says little. "
            f"{cause or f'Check the {subject}'} ({' and '.join(axis.coordinates)} in to= or --to)."
        )
        return


def _is_far_in_time(gap: float, times: np.ndarray, dated: bool) -> bool:
    """A forecast of some steps is meant. One beyond the length of the record, or by years, hardly is."""
    steps = np.diff(np.unique(times))
    if steps.size and gap <= _STEPS_AWAY * np.median(steps):
        return False
    return bool(0 < steps.sum() < gap or (dated and gap > _YEARS_AWAY))


def _mirror(axis: Axis, known: list[np.ndarray], wanted: list[np.ndarray]) -> str | None:
    """The advice, if the targets would lie among the data after a swap or a change of sign."""
    if axis.kind == "sphere":
        latitude, longitude = wanted
        trials = {
            "Latitude and longitude seem to be swapped": [longitude, latitude],
            "The longitudes seem to have the wrong sign": [latitude, -longitude],
        }
    else:
        trials = (
            {"The levels seem to have the wrong sign": [-wanted[0]]} if axis.roles == ("vertical",) else {}
        )
    for advice, columns in trials.items():
        gaps = [_outside(*each)[0] for each in zip(axis.roles, known, columns, strict=True)]
        if all(np.mean(gap == 0) >= 0.5 for gap in gaps):
            return advice
    return None


def _gap_and_extent(axis: Axis, known: list[np.ndarray], wanted: list[np.ndarray]) -> tuple[float, float]:
    """The distance from the box round the data to the nearest target, and the diagonal of that box."""
    gaps, sides = zip(*(_outside(*each) for each in zip(axis.roles, known, wanted, strict=True)), strict=True)
    scales = np.ones(len(gaps))
    if axis.kind == "sphere":
        scales = np.radians([1, np.cos(np.radians(known[0].mean()))]) * EARTH_RADIUS_KM
    return float(np.linalg.norm(scales * [gap.min() for gap in gaps])), float(np.linalg.norm(scales * sides))


def _outside(role: Role, known: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, float]:
    """How far each wanted value lies outside the range of the known ones, and the width of that range."""
    if role == "longitude":  # turn the globe so that the seam is as far from the data as can be
        seam = min((-180, 0), key=lambda start: np.ptp((known - start) % 360))
        known = (known - seam) % 360
        opposite = (known.min() + known.max()) / 2 - 180
        known, wanted = known - opposite, (wanted - seam - opposite) % 360
    low, high = known.min(), known.max()
    return np.maximum(np.maximum(low - wanted, wanted - high), 0), float(high - low)
