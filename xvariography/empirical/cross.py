"""Direct and cross-variograms of several variables.

For differences a and b of two variables over one pair, 4ab = (a + b)² − (a − b)². So a cross-variogram is
a quarter of the difference between two direct ones, and every engine and estimator can compute it.
"""

from collections.abc import Callable, Hashable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from xvariography.empirical.result import is_variogram, semivariance_attributes
from xvariography.errors import XVariographyError
from xvariography.io.cf.coordinates import listed
from xvariography.io.read.containers import Data
from xvariography.io.read.detection import AxesLike
from xvariography.io.read.source import Source, read_source

PAIR_DIMS = ("first", "second")
_ADVICE = "Variables at different positions need no cross-variogram: pass them to krige as secondary=."


def cross_variograms(sources: list[Source], estimate: Callable[[Source], xr.DataArray]) -> xr.DataArray:
    """The variograms of every two variables. `estimate` gives the variogram of one."""
    table = {(i, i): estimate(source) for i, source in enumerate(sources)}
    # On a common scale, the smaller variable is not lost in the rounding of the larger.
    scales = [float(np.sqrt(table[i, i].mean())) or 1.0 for i in range(len(sources))]
    for i, j in combinations(range(len(sources)), 2):
        first, second = (_values_like(sources[n], sources[0]) / scales[n] for n in (i, j))
        if not (~np.isnan(first + second)).any():
            raise XVariographyError(
                f"{sources[i].name!r} and {sources[j].name!r} never have a value in the same cell, so "
                f"their cross-variogram does not exist. {_ADVICE}"
            )
        name = f"{sources[i].name} with {sources[j].name}"
        plus, minus = (estimate(_holding(sources[0], name, first + sign * second)) for sign in (1, -1))
        table[i, j] = table[j, i] = plus.copy(data=(plus.values - minus.values) * scales[i] * scales[j] / 4)
    return _stacked(table, sources)


def is_cross(data: object) -> bool:
    """Whether `data` is a result of `variogram` that still holds several variables."""
    return isinstance(data, xr.DataArray) and is_variogram(data) and set(PAIR_DIMS) <= set(data.dims)


def variable_units(variograms: xr.DataArray) -> dict[str, str | None]:
    """The variables of a whole table of variograms, in order, each with its units."""
    names, others = (list(map(str, variograms[dim].values)) for dim in PAIR_DIMS)
    if names != others:
        raise XVariographyError(
            f"The variograms hold {listed(names)} along 'first', but {listed(others)} along 'second'. "
            "Select the same variables along both."
        )
    return {
        name: str(units) or None for name, units in zip(names, variograms.first_units.values, strict=True)
    }


def variogram_of(variograms: xr.DataArray, first: str, second: str) -> xr.DataArray:
    """One entry of a table of variograms, with its own name and units."""
    entry = variograms.sel(first=first, second=second)
    units = [str(entry[f"{dim}_units"].values) for dim in PAIR_DIMS]
    described = semivariance_attributes(first, units[0] if units[0] == units[1] else None)
    if first != second:
        described |= {"long_name": f"cross-semivariance of {first} and {second}"}
        described |= {"variable": f"{first} × {second}"}
        described |= {"units": " ".join(units)} if all(units) and units[0] != units[1] else {}
    return entry.assign_attrs(described)


def pair_of(variogram: xr.DataArray) -> tuple[str, str]:
    """The two variables of one entry of a table, or twice that of any other variogram."""
    first, second = (variogram.coords.get(dim) for dim in PAIR_DIMS)
    if first is None or second is None:
        return (str(variogram.attrs.get("variable")),) * 2
    return str(first.values), str(second.values)


def read_together(
    data: Data, variables: Sequence[Hashable], axes: AxesLike, quality: Any = None
) -> list[Source]:
    """Variables that lie in the same cells."""
    if isinstance(data, xr.DataArray) or not variables:
        raise XVariographyError("Cross-variograms need a Dataset or a table, and a list of its variables.")
    sources = [read_source(data, name, axes, quality=quality) for name in variables]
    names, first = [source.name for source in sources], sources[0]
    if len(set(names)) < len(names):
        raise XVariographyError(f"Name each variable once, not {listed(names)}.")
    if taken := set(PAIR_DIMS) & set(first.layout.dims):
        raise XVariographyError(f"The result needs the dimension {min(taken)!r}. Rename it in the data.")
    for source in sources[1:]:
        if dict(source.array.sizes) != dict(first.array.sizes) or source.layout.axes != first.layout.axes:
            raise XVariographyError(
                f"{first.name!r} lies on {listed(first.layout.dims)} and {source.name!r} on "
                f"{listed(source.layout.dims)}, but a cross-variogram needs both in the same cells. {_ADVICE}"
            )
    return sources


def _values_like(source: Source, like: Source) -> np.ndarray:
    order = [source.layout.dims.index(dim) for dim in like.layout.dims]
    return source.values.transpose(order).astype(np.float64)


def _holding(source: Source, name: str, values: np.ndarray) -> Source:
    return Source(
        name, source.dataset.assign({name: (source.layout.dims, values)}), source.layout, source.clock
    )


def _stacked(table: dict[tuple[int, int], xr.DataArray], sources: list[Source]) -> xr.DataArray:
    """One array, in which each two variables have their own pair counts and mean lags."""
    like, numbers = table[0, 0], range(len(sources))
    dims, names = (*PAIR_DIMS, *like.dims), [source.name for source in sources]
    units = [str(source.array.attrs.get("units") or "") for source in sources]
    coords = dict(like.coords.variables)
    for key in [key for key in coords if key == "n_pairs" or str(key).endswith("_mean_lag")]:
        rows = [[table[i, j][key].values for j in numbers] for i in numbers]
        coords[key] = xr.Variable(dims, np.array(rows), coords[key].attrs)
    for dim in PAIR_DIMS:
        coords[dim] = xr.Variable(dim, names, {"long_name": f"{dim} variable"})
        coords[f"{dim}_units"] = xr.Variable(dim, units, {"long_name": f"units of the {dim} variable"})
    attrs = {key: value for key, value in like.attrs.items() if key not in ("units", "value_units")}
    attrs |= {"long_name": f"direct and cross-semivariances of {listed(names)}", "variable": listed(names)}
    gamma = np.array([[table[i, j].values for j in numbers] for i in numbers])
    return xr.DataArray(gamma, coords, dims, like.name, attrs)
