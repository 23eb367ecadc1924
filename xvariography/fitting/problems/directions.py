"""Horizontal directions of the data: where they hold on a sphere, and axes along and across one."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from xvariography.empirical.direction import direction_axis
from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis
from xvariography.io.read.source import Source
from xvariography.models.anisotropy import checked_center, rotation
from xvariography.models.base import Model
from xvariography.models.value import number

_NAMES = ("along", "across")


class Rotation:
    """The data's horizontal axis split into "along" and "across" an azimuth, and put together again."""

    def __init__(self, axes: tuple[Axis, ...], azimuth: Any, center: Any) -> None:
        if any(axis.barrier for axis in axes):
            raise XVariographyError(
                "A way round land has no one direction. With barrier=, use anisotropy= for rotate=."
            )
        if taken := {n for axis in axes for n in (axis.name, *axis.coordinates)} & set(_NAMES):
            raise XVariographyError(
                f"rotate= makes the axes along and across. Rename the data's {min(taken)!r}."
            )
        self._axes, self._axis = axes, direction_axis(axes)
        self._azimuth = number("rotate, an azimuth,", azimuth, -math.inf)
        self._center = checked_center(center)

    def applied(self, source: Source) -> Source:
        """The source on the rotated axes."""
        layout, axis = source.layout, self._axis
        points = np.moveaxis(axis.embed([layout.coordinates[name] for name in axis.coordinates]), -1, 0)
        coordinates = {k: column for k, column in layout.coordinates.items() if k not in axis.coordinates}
        for name, row in zip(_NAMES, rotation(axis, self._azimuth, self._center), strict=True):
            coordinates[name] = np.sum([weight * part for weight, part in zip(row, points, strict=True)], 0)
        turned = [Axis(name, (name,), units=axis.units, roles=("other",)) for name in _NAMES]
        axes = tuple(new for old in layout.axes for new in (turned if old == axis else [old]))
        layout = replace(layout, axes=axes, coordinates=coordinates)
        return replace(source, layout=layout)

    def restored(self, model: Model) -> Model:
        """A model of the rotated axes as one of the data's own."""
        rotated = model._replace().rotate(self._azimuth, axis=self._axis.name, center=self._center)
        return rotated._bind(self._axes, model.value_units, model.report)._carrying(model._attachments)
