"""Laying kernels onto axes: units, anisotropy and validity, on the way to the flat form."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis
from xvariography.geometry.units import conversion
from xvariography.models.anisotropy import Anisotropy
from xvariography.models.flat import Distance, Leaf, Mixture, Norm, Shape
from xvariography.models.kernels import Kernel, Nugget, Structure

Term = tuple[float, tuple[Mixture, ...]]


@dataclass(frozen=True)
class Frame:
    """Where one of a model's axes lies in the data: its distance, and the units of the model's ranges."""

    distance: Distance
    units: str | None
    dimension: int

    def length(self, value: float, units: str | None = None) -> float:
        """A length of the model's, in the data's units."""
        axis = self.distance.axis
        if units and not axis.units:
            raise XVariographyError(
                f"A range on {axis.name!r} is in {units}, but that axis has no units. Give the range as a "
                "plain number, or the coordinate a 'units' attribute."
            )
        units = units or self.units
        try:
            return value * conversion(units, axis.units)
        except XVariographyError as error:
            raise XVariographyError(
                f"The model measures {axis.name!r} in {units}, but the data in {axis.units}, and one cannot "
                "be converted to the other. Fit a model to these data, or convert their coordinates."
            ) from error

    def stretched(self, anisotropy: Anisotropy | None) -> Distance:
        """The distance under an anisotropy."""
        if anisotropy is None:
            return self.distance
        if self.distance.matrix is not None:
            raise XVariographyError("A rotated axis is a single direction, so it takes no anisotropy.")
        return mapped(self.distance.axis, anisotropy._matrix(self.distance.axis))


def mapped(axis: Axis, matrix: np.ndarray) -> Distance:
    """The distance after a linear map of an axis's embedding."""
    return Distance(axis, tuple(map(tuple, (matrix + 0.0).tolist())))


def check_dimension(structure: Structure, frames: Sequence[Frame]) -> None:
    """Refuse a structure that is not positive definite on the joint space of `frames`."""
    dimension = sum(frame.dimension for frame in frames)
    if dimension > structure.max_dimension:
        names = " and ".join(repr(frame.distance.axis.name) for frame in frames)
        curved = any(frame.distance.axis.kind != "euclidean" for frame in frames)
        note = " (a sphere counts 3, a lone longitude 2)" if curved else ""
        raise XVariographyError(
            f"{structure!r} is valid in at most {structure.max_dimension} dimension(s), but is used in "
            f"{dimension}, on {names}{note}. Exponential, Gaussian and Matern are valid in any number."
        )


def leaf(
    structure: Structure, distances: Sequence[Distance], ranges: Sequence[float], norm: Norm = Norm.EUCLIDEAN
) -> Leaf:
    """A structure's correlation, with a range along each distance."""
    if isinstance(structure, Nugget):
        return nugget_leaf(distances)
    form = structure._form
    lengths = tuple(length * form.unit for length in ranges)
    return Leaf(form.shape, tuple(distances), lengths, norm, form.parameters, form.function)


def nugget_leaf(distances: Iterable[Distance]) -> Leaf:
    """The correlation that is 1 only where all of `distances` are zero."""
    distances = tuple(distances)
    return Leaf(Shape.NUGGET, distances, (1.0,) * len(distances))


def marginal_mixture(kernel: Kernel, frame: Frame) -> Mixture:
    """A kernel's correlation along one axis: its weights add up to 1."""
    members = []
    for structure in kernel.structures:
        check_dimension(structure, [frame])
        if structure.sill > 0:
            length = frame.length(structure.range, structure.units)
            correlation = leaf(structure, [frame.stretched(structure.anisotropy)], [length])
            members.append((structure.sill / kernel.sill, correlation))
    return tuple(members)


def frames_on(axes: Iterable[Axis], units: Mapping[str, str | None]) -> dict[str, Frame]:
    """The frames of a model whose ranges are in `units` (by axis name; else in the axes' own)."""
    return {a.name: Frame(Distance(a), units.get(a.name) or a.units, a.dimension) for a in axes}
