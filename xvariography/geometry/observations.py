"""Values on axes: the one form in which the numerical core sees data."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from xvariography.geometry.axes import Axis


@dataclass(frozen=True)
class Factor:
    """Dimensions and axes that vary together, and independently of all others.

    Stations by time have two factors: (station; space, height) and (time; time). A grid has one
    per axis, and scattered points have one in all.
    """

    dims: tuple[str, ...]
    axes: tuple[Axis, ...]


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the cells of an array lie.

    Attributes
    ----------
    dims, shape
        Those of the array.
    axes
        The axes, in the user's order.
    coordinates
        Per coordinate name, float64 in the axis's units, with one dimension per entry of `dims`
        and length 1 along those that it does not vary on. Dates are days since one epoch.
    """

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    axes: tuple[Axis, ...]
    coordinates: Mapping[str, np.ndarray]

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension."""
        return dict(zip(self.dims, self.shape, strict=True))

    def dims_of(self, axis: Axis) -> tuple[str, ...]:
        """The dimensions along which an axis varies."""
        return tuple(
            dim
            for index, dim in enumerate(self.dims)
            if any(self.coordinates[name].shape[index] > 1 for name in axis.coordinates)
        )

    @property
    def batch_dims(self) -> tuple[str, ...]:
        """The dimensions on no axis."""
        used = {dim for axis in self.axes for dim in self.dims_of(axis)}
        return tuple(dim for dim in self.dims if dim not in used)

    @property
    def cells_per_member(self) -> int:
        """The number of cells in one member of the batch."""
        return prod(n for dim, n in zip(self.dims, self.shape, strict=True) if dim not in self.batch_dims)

    @property
    def factors(self) -> tuple[Factor, ...]:
        """The independent groups of axes, ordered by their first axis."""
        groups: list[tuple[set[str], set[Axis]]] = []
        for axis in self.axes:
            dims, members = set(self.dims_of(axis)), {axis}
            for other in [group for group in groups if group[0] & dims]:
                groups.remove(other)
                dims, members = dims | other[0], members | other[1]
            groups.append((dims, members))
        factors = [
            Factor(tuple(d for d in self.dims if d in dims), tuple(a for a in self.axes if a in members))
            for dims, members in groups
        ]
        return tuple(sorted(factors, key=lambda factor: self.axes.index(factor.axes[0])))

    def columns(self, axis: Axis, dims: tuple[str, ...]) -> list[np.ndarray]:
        """An axis's coordinates, flattened in C order over `dims`, which must cover the axis."""
        shape = [size if dim in dims else 1 for dim, size in zip(self.dims, self.shape, strict=True)]
        order = [self.dims.index(dim) for dim in dims]
        order += [index for index in range(len(self.dims)) if index not in order]
        return [
            np.broadcast_to(self.coordinates[name], shape).transpose(order).ravel()
            for name in axis.coordinates
        ]

    def select(self, index: Mapping[str, slice | np.ndarray]) -> "Layout":
        """The layout of a sub-array, indexed along each named dimension independently."""
        coordinates, shape = dict(self.coordinates), list(self.shape)
        for dim, picks in index.items():
            position = self.dims.index(dim)
            where = (slice(None),) * position + (picks,)
            size = self.shape[position]
            shape[position] = len(range(size)[picks]) if isinstance(picks, slice) else len(picks)
            coordinates = {
                name: column[where] if column.shape[position] > 1 else column
                for name, column in coordinates.items()
            }
        return Layout(self.dims, tuple(shape), self.axes, coordinates)


@dataclass(frozen=True, eq=False)
class Observations:
    """A float32 or float64 array, NumPy or dask, and where its cells lie.

    Missing values are NaN and all others are finite. Coordinates are finite. No two valid values
    of one batch member share all their coordinates.
    """

    values: Any
    layout: Layout
