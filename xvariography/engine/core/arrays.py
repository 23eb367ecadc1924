"""The arrays on either side of kriging. Each is NumPy or dask, and broadcasts to its layout."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from xvariography.geometry.observations import Layout

Index = Mapping[str, slice | np.ndarray]
_KEPT = ("layout", "secondary")  # the attributes that hold no array on this layout


class _Arrays:
    """What the arrays at the source and those at the target can both do."""

    layout: Layout

    def map(self, function: Callable[[Any], Any], layout: Any) -> Self:
        """Apply a function to every array."""

        def mapped(item: Any) -> Any:
            if isinstance(item, Mapping):
                return {name: mapped(part) for name, part in item.items()}
            return (
                tuple(map(mapped, item))
                if isinstance(item, tuple)
                else item
                if item is None
                else function(item)
            )

        arrays = {name: mapped(item) for name, item in vars(self).items() if name not in _KEPT}
        return type(self)(**vars(self) | arrays | {"layout": layout})

    def select(self, index: Index) -> Self:
        """A sub-array, indexed along each named dimension independently."""
        return self.map(lambda array: take(array, self.layout.dims, index), self.layout.select(index))

    @property
    def arrays(self) -> list[Any]:
        """Every array, in the order in which `map` takes them."""
        found: list[Any] = []
        self.map(found.append, None)
        return found


@dataclass(frozen=True, eq=False)
class Known(_Arrays):
    """The observations.

    Attributes
    ----------
    noise
        The variance of their measurement errors.
    drift
        The columns of the mean, the constant first. With none the mean is known to be zero.
    draws
        Further fields with the same gaps, which are kriged with the same weights.
    secondary
        Further variables to cokrige with, each on a layout of its own. `map` and `select` keep them whole.
    companions
        Empty, or per secondary variable: the value, the coordinates and any draws of its cell nearest
        to each cell.
    """

    layout: Layout
    values: Any
    noise: Any = None
    drift: tuple[Any, ...] = ()
    draws: tuple[Any, ...] = ()
    secondary: tuple["Known", ...] = ()
    companions: tuple[tuple[Any, ...], ...] = ()

    def most_valid(self) -> int:
        """The number of valid values in the batch member that has most."""
        along = tuple(i for i, dim in enumerate(self.layout.dims) if dim not in self.layout.batch_dims)
        return int(np.max(np.count_nonzero(~np.isnan(self.values), axis=along)))


@dataclass(frozen=True, eq=False)
class Wanted(_Arrays):
    """Targets: which cells to krige (all if None), the drift's columns there, and the bounds of blocks.

    `areas` numbers each target's entry of `Method.areas`, if the targets are polygons.
    """

    layout: Layout
    mask: Any = None
    drift: tuple[Any, ...] = ()
    bounds: Mapping[str, tuple[Any, Any]] = field(default_factory=dict)
    areas: Any = None


class Kriged(NamedTuple):
    """The results of kriging, each in the targets' shape.

    `multiplier` is the Lagrange term: the covariance of the estimate with its own error. An unbiased
    back-transform needs it. `roughness` is the variance of a target's neighbours, as a multiple of what the
    model expects. Each is None unless the `Method` asks for it.
    """

    estimate: Any
    standard_error: Any
    flag: Any
    multiplier: Any = None
    roughness: Any = None

    def stacked(self) -> np.ndarray:
        """One array for a dask chunk. Its rows are those of `Method.results`."""
        return np.stack([array for array in self if array is not None])


def take(array: Any, dims: tuple[str, ...], index: Index) -> Any:
    """Index an array along the dimensions on which it is not broadcast."""
    for dim, picks in sorted(index.items(), key=lambda item: not isinstance(item[1], slice)):
        position = dims.index(dim)
        if array.shape[position] > 1:
            array = array[(slice(None),) * position + (picks,)]
    return array
