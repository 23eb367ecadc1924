"""Whether the secondary values at a held-out place are hidden with it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xvariography.errors import XVariographyError
from xvariography.io.cf.coordinates import listed
from xvariography.io.read.source import Source
from xvariography.models.base import Model
from xvariography.models.coregionalized import Coregionalized
from xvariography.runtime.capacity import SMALLER, check_memory
from xvariography.secondary.nearest import NearestCells, cells_at
from xvariography.secondary.variables import unused_by

_MOST_IN_MEMORY = 50_000_000  # cells of a secondary variable. A larger one is read again for each fold.
_NO_FOLD = -1


def check_hiding(source: Source, model: Model | None, hide: Any, against: Any) -> None:
    """Refuse a `hide_secondary` that would hide nothing."""
    if not isinstance(hide, bool | np.bool_):
        raise XVariographyError(f"hide_secondary must be True or False, but is {hide!r}.")
    if not hide or (unused_by(model) and not source.secondary):  # Hiding what is not used changes nothing.
        return
    if against is not None:
        raise XVariographyError("against= leaves nothing out, so nothing is hidden. Drop hide_secondary.")
    if not source.secondary:
        raise XVariographyError(
            "hide_secondary has no secondary variable to hide. Drop it, or add secondary=."
        )
    everywhere = np.zeros(source.layout.shape, dtype=np.int8)
    if all(np.all(folds == _NO_FOLD) for folds in secondary_folds(source, everywhere)):
        raise XVariographyError(
            f"No secondary value lies at a position of {source.name!r}, so there is none to hide with it. "
            "Drop hide_secondary."
        )


def loaded(source: Source) -> Source:
    """The variable with its values read, which is refused if they do not fit in memory."""
    check_memory(
        f"The variable {source.name!r}", source.layout.sizes, 4, f"Validation loads it whole. {SMALLER}"
    )
    return source.with_values(source.array.values)


def in_memory(source: Source) -> Source:
    """The variable with its values read, unless they are very many."""
    return loaded(source) if source.array.size <= _MOST_IN_MEMORY else source


def secondary_folds(source: Source, numbers: np.ndarray) -> list[np.ndarray]:
    """Per secondary variable, the fold of each cell: that of the primary's cell in the same place.

    Only the axes that tell folds apart count. So a station is hidden at all times, even at those that the
    primary lacks.
    """
    layout, search = source.layout, NearestCells(source.layout)
    along = {dim for dim, size in zip(layout.dims, numbers.shape, strict=True) if size > 1}
    factors = [factor for factor in layout.factors if along & set(factor.dims)]
    names = [name for factor in factors for axis in factor.axes for name in axis.coordinates]
    found = []
    for other in source.secondary:
        dims, members = other.layout.dims, np.indices(other.layout.shape, sparse=True)
        index = search.index(other.layout.coordinates)
        index |= {dim: members[dims.index(dim)] for dim in layout.batch_dims}
        folds = cells_at(numbers, layout.dims, index, dims)
        for name in names:
            same = (
                cells_at(layout.coordinates[name], layout.dims, index, dims) == other.layout.coordinates[name]
            )
            folds = np.where(same, folds, _NO_FOLD)
        found.append(folds)
    return found


def hiding(source: Source, folds: Sequence[np.ndarray], number: int) -> Source:
    """The source without the secondary values of one fold. With no `folds`, all stay."""
    pairs = zip(source.secondary, folds, strict=False)
    secondary = tuple(
        other.with_values(np.where(own == number, np.nan, other.values)) for other, own in pairs
    )
    return replace(source, secondary=secondary or source.secondary)


def title_note(source: Source, model: Model, hidden: bool) -> str:
    """What a result's title says of the secondary variables."""
    if not isinstance(model, Coregionalized) or not source.secondary:
        return f", where {listed(unused_by(model))} did not help" if unused_by(model) else ""
    return f", with {listed(model.variables[1:])} {'hidden' if hidden else 'visible'} at the held-out places"
