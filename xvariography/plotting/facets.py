"""Planes through a variogram's bins, one per panel."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis
from xvariography.plotting.series import Curves, bin_text

_MOST_ENTRIES = (12, 4, 2)  # per faceted dimension, where there are one, two, or more of them


@dataclass(frozen=True, eq=False)
class Facet:
    """One series at one bin of each axis outside the plane."""

    series: Curves
    cut: tuple[Any, ...]
    flipped: bool
    title: str

    def of(self, array: np.ndarray) -> np.ndarray:
        """The plane of an array of the series, as rows (y) by columns (x)."""
        return array[self.cut] if self.flipped else array[self.cut].T


@dataclass(frozen=True, eq=False)
class Facets:
    """The axes of the plane, its facets, the columns that suit them, and a note on any left out."""

    x: Axis
    y: Axis
    each: list[Facet]
    columns: int
    note: str


def facets_of(variogram: xr.DataArray, series: list[Curves], along: Sequence[str] | None) -> Facets:
    """The planes that hold pairs. Of too many, an even selection."""
    axes = series[0].sample.axes
    x, y = _plane(axes, along)
    counts = np.array([each.n_pairs for each in series])
    others = [index for index in range(len(axes)) if index not in (x, y)]
    filled = [
        np.flatnonzero(np.moveaxis(counts, dim, 0).reshape(counts.shape[dim], -1).any(axis=1))
        for dim in (0, *(index + 1 for index in others))
    ]
    most = _MOST_ENTRIES[int(np.clip(sum(len(each) > 1 for each in filled), 1, 3)) - 1]
    kept = [each[np.linspace(0, len(each) - 1, min(most, len(each))).round().astype(int)] for each in filled]
    found = []
    for number, *bins in itertools.product(*kept):
        at = dict(zip(others, bins, strict=True))
        names = [series[number].name, *(bin_text(variogram, axes[index], at[index]) for index in others)]
        cut = tuple(at.get(index, slice(None)) for index in range(len(axes)))
        found.append(Facet(series[number], cut, x > y, "\n".join(filter(None, names))))
    total, varied = math.prod(map(len, filled)), [len(each) for each in kept if len(each) > 1]
    note = f" ({len(found)} of {total} planes)" if len(found) < total else ""
    columns = varied[-1] if len(varied) == 2 else {4: 2, 5: 3, 6: 3, 9: 3}.get(len(found), 4)
    return Facets(axes[x], axes[y], found, columns, note)


def _plane(axes: tuple[Axis, ...], along: Sequence[str] | None) -> tuple[int, int]:
    names = [axis.name for axis in axes]
    if len(names) < 2:
        raise XVariographyError(
            f"A surface needs two axes, but there is only {names[0]!r}. Use plot_marginals."
        )
    if along is None:
        return 0, names.index("time") if "time" in names[1:] else 1
    if isinstance(along, str) or len(along) != 2 or len(set(along) & set(names)) != 2:
        raise XVariographyError(f"along is {along!r}. Give two of the variogram's axes: {', '.join(names)}.")
    return names.index(along[0]), names.index(along[1])
