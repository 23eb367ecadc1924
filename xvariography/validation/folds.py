"""Which values a cross-validation leaves out together."""

from collections.abc import Mapping
from numbers import Integral

import numpy as np

from xvariography.engine.core.nearby import sort_positions
from xvariography.errors import XVariographyError
from xvariography.geometry.observations import Layout
from xvariography.io.cf.coordinates import listed
from xvariography.runtime.counts import generator

LeaveOut = str | Mapping[str, int]


def fold_numbers(layout: Layout, leave_out: LeaveOut, folds: int | None, seed: int) -> np.ndarray:
    """Each cell's fold, in an array that broadcasts to the layout.

    Units are numbered in the order of their coordinates, so the input order does not matter.
    """
    sizes = _unit_sizes(layout, leave_out)
    numbers = np.zeros((1,) * len(layout.dims), dtype=np.int64)
    for dim in sorted(sizes, key=str):
        units = _ranks(layout, dim) // sizes[dim]
        shape = [-1 if other == dim else 1 for other in layout.dims]
        numbers = numbers * (units.max() + 1) + units.reshape(shape)
    count = int(numbers.max()) + 1
    if count < 2:
        raise XVariographyError(
            f"leave_out={leave_out!r} leaves out all the data at once. Choose smaller units."
        )
    if folds is None:
        return numbers
    if not isinstance(folds, Integral) or not 2 <= folds <= count:
        raise XVariographyError(
            f"folds must be a whole number from 2 to the {count:,} units, but is {folds!r}."
        )
    return (generator(seed).permutation(count) % folds)[numbers]


def _unit_sizes(layout: Layout, leave_out: LeaveOut) -> Mapping[str, int]:
    if leave_out == "point":
        return dict.fromkeys(layout.dims, 1)
    sizes = leave_out if isinstance(leave_out, Mapping) else {leave_out: 1}
    for dim, size in sizes.items():
        if dim not in layout.dims:
            raise XVariographyError(
                f"leave_out takes 'point', a dimension or block sizes by dimension, but names {dim!r}. "
                f"The dimensions are {listed(layout.dims)}."
            )
        if dim in layout.batch_dims and not isinstance(leave_out, Mapping):
            raise XVariographyError(
                f"{dim!r} is on no axis of the model, so nothing can predict a slice that is left out "
                "along it."
            )
        if not isinstance(size, Integral) or size < 1:
            raise XVariographyError(
                f"The blocks of leave_out are whole numbers of cells, but {dim!r} has {size!r}."
            )
    return sizes


def _ranks(layout: Layout, dim: str) -> np.ndarray:
    """The place of each index in the order of the coordinates that vary along this dimension alone."""
    size = layout.shape[layout.dims.index(dim)]
    position = layout.dims.index(dim)
    own = [c.ravel() for c in layout.coordinates.values() if c.size == c.shape[position] == size]
    return np.argsort(sort_positions(own).indices) if own else np.arange(size)
