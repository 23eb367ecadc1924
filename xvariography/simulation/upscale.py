"""The regional mean of a nonlinear function of a field, with its uncertainty."""

from collections.abc import Callable, Hashable, Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.io.cf.coordinates import listed
from xvariography.io.read.detection import HORIZONTAL, best, candidates
from xvariography.io.read.shapes import as_shapes
from xvariography.io.write.output import REALIZATION
from xvariography.simulation.coverage import coverages, polygon_labels


def upscale(
    realizations: xr.DataArray,
    function: Callable[[xr.DataArray], Any] | None = None,
    *,
    over: Hashable | Sequence[Hashable] | None = None,
    where: Any = None,
    weights: xr.DataArray | Literal["area", "equal"] = "area",
    level: float = 0.95,
) -> xr.Dataset:
    """Average a function of each realisation over a region, and summarise over the realisations.

    Parameters
    ----------
    realizations
        From `simulate`: at least two, along the dimension ``realization``. Cells that are NaN are left out.
    function
        Takes a DataArray and works value by value. By default the field itself is averaged.
    over
        The dimensions to average over. By default the horizontal ones.
    where
        Booleans on some of the dimensions: the region. A further dimension gives several regions.
        Or polygons, each a region, in which a cell counts by the share of it that is covered.
    weights
        ``"area"`` weights the cells of a grid by their size, and stations equally. Or ``"equal"``,
        or a DataArray.
    level
        The probability that the interval holds.

    Returns
    -------
    Dataset
        ``regional_mean`` of the function per realisation; its ``mean``, ``spread`` (standard deviation)
        and interval from ``lower`` to ``upper``; ``function_of_mean``, the function of the field's
        regional mean, averaged over the realisations; and ``bias``, which is that less ``mean``.
        It is lazy if the realisations are.

    Examples
    --------
    >>> import xarray as xr
    >>> import xvariography as xv
    >>> light = xr.DataArray([[0.0, 8.0], [2.0, 6.0]], {"x": [0.0, 1.0]}, ("realization", "x"))
    >>> result = xv.upscale(light, lambda par: par.clip(max=4))
    >>> float(result["mean"]), float(result.function_of_mean)
    (2.5, 4.0)
    """
    _check(realizations, function, level)
    horizontal = _horizontal(realizations)
    dims = _dimensions(realizations, over, horizontal)
    shares = _weights(realizations, weights, horizontal, dims)
    if (shapes := as_shapes(where)) is None:
        if where is not None:
            shares = shares.where(_aligned("where", where, realizations) > 0, 0.0)
        regional, coarse = _means(realizations, function, shares, dims)
    else:
        if not {dim for coordinate in horizontal.values() for dim in coordinate.dims} <= set(dims):
            raise XVariographyError("With polygons, over must name the horizontal dimensions too.")
        means = [
            _means(
                realizations.isel(index), function, shares.isel(index, missing_dims="ignore") * covered, dims
            )
            for index, covered in coverages(shapes, realizations)
        ]
        dim, labels = polygon_labels(where)
        regional, coarse = (
            xr.concat(each, dim).assign_coords(labels).transpose(..., dim)
            for each in zip(*means, strict=True)
        )
    if regional.chunks is None and regional.isnull().all() and coarse.isnull().all():
        raise XVariographyError("The region holds no valid cell with a weight. Check where and weights.")
    return _summary(regional, coarse, level)


def _means(
    realizations: xr.DataArray, function: Any, shares: xr.DataArray, dims: list[Hashable]
) -> tuple[xr.DataArray, xr.DataArray]:
    """Per realisation, the mean of the function and the function of the mean."""
    shares = shares.where(realizations.notnull(), 0.0)
    total = shares.sum(dims)

    def average(values: xr.DataArray) -> xr.DataArray:
        """A NaN that the function gives inside the region stays one."""
        return (values.where(shares > 0, 0.0) * shares).sum(dims, skipna=False) / total.where(total > 0)

    coarse = average(_applied(function, average(realizations).broadcast_like(realizations)))
    return average(_applied(function, realizations)).drop_attrs(deep=False), coarse.drop_attrs(deep=False)


def _check(realizations: Any, function: Any, level: Any) -> None:
    if not isinstance(realizations, xr.DataArray) or realizations.sizes.get(REALIZATION, 0) < 2:
        raise XVariographyError(
            f"upscale takes a DataArray with at least two steps along {REALIZATION!r}. "
            "Make one with simulate(..., realizations=100)."
        )
    if function is not None and not callable(function):
        raise XVariographyError(f"function must be callable, such as np.sqrt, but is {function!r:.40}.")
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise XVariographyError(f"level must lie between 0 and 1, such as 0.95, but is {level!r}.")


def _horizontal(field: xr.DataArray) -> dict[str, xr.DataArray]:
    """Latitude and longitude, or else x and y, or else any one of them, by role."""
    dataset = field.coords.to_dataset()
    found = [candidate for candidate in candidates(dataset) if candidate.dims]
    choices: list[dict[str, xr.DataArray]] = [
        {role: field[chosen.name] for role in roles if (chosen := best(dataset, found, role))}
        for roles in HORIZONTAL
    ]
    return max(choices, key=len)


def _dimensions(field: xr.DataArray, over: Any, horizontal: dict[str, xr.DataArray]) -> list[Hashable]:
    others = [dim for dim in field.dims if dim != REALIZATION]
    if over is None:
        dims = [dim for dim in others if any(dim in c.dims for c in horizontal.values())]
        if not dims:
            raise XVariographyError(
                f"Found no horizontal dimension among {listed(others)}. Name some in over=."
            )
        return dims
    dims = list(dict.fromkeys(over)) if isinstance(over, list | tuple) else [over]
    if not dims or not set(dims) <= set(others):
        raise XVariographyError(f"over is {over!r}, but must name some of {listed(others)}.")
    return dims


def _weights(
    field: xr.DataArray, weights: Any, horizontal: dict[str, xr.DataArray], dims: list[Hashable]
) -> xr.DataArray:
    if not isinstance(weights, str):
        given = _aligned("weights", weights, field).astype(np.float64).compute()
        if ((given < 0) | np.isinf(given)).any():
            raise XVariographyError("weights must be finite and not negative. Use where= to leave cells out.")
        return given.fillna(0.0)
    if weights not in ("area", "equal"):
        raise XVariographyError(f"weights must be 'area', 'equal' or a DataArray, but is {weights!r}.")
    sizes = _areas(horizontal) if weights == "area" else xr.Variable((), 1.0)
    return xr.DataArray(sizes if set(sizes.dims) & set(dims) else 1.0)


def _areas(horizontal: dict[str, xr.DataArray]) -> xr.Variable:
    """Relative sizes of a grid's cells: the Jacobian of its coordinates, times the cosine of latitude."""
    columns = {
        role: c.variable.to_base_variable().astype(np.float64).compute() for role, c in horizontal.items()
    }
    dims = list(dict.fromkeys(dim for c in columns.values() for dim in c.dims if c.sizes[dim] > 1))
    moving = {role: c for role, c in columns.items() if c.min() < c.max()}
    if not dims or len(dims) != len(moving):  # stations, or a single cell
        return xr.Variable((), 1.0)
    steps = [[_steps(column, dim, role == "longitude") for dim in dims] for role, column in moving.items()]
    area = abs(steps[0][0] if len(dims) == 1 else steps[0][0] * steps[1][1] - steps[0][1] * steps[1][0])
    if "latitude" in columns:
        area = area * np.cos(np.radians(columns["latitude"]))
    if area.isnull().any():
        raise XVariographyError(
            "Some coordinates are missing, so the cells' areas are unknown. Pass weights=."
        )
    return area


def _steps(column: xr.Variable, dim: Hashable, wraps: bool) -> xr.Variable:
    if dim not in column.dims:
        return xr.Variable((), 0.0)
    axis = column.dims.index(dim)
    values = np.unwrap(column.values, period=360, axis=axis) if wraps else column.values
    return xr.Variable(column.dims, np.gradient(values, axis=axis))


def _aligned(keyword: str, array: Any, field: xr.DataArray) -> xr.DataArray:
    if not isinstance(array, xr.DataArray) or not set(array.dims) & set(field.dims):
        raise XVariographyError(f"{keyword} must be a DataArray on some of {listed(field.dims)}.")
    try:
        return xr.align(array, field, join="exact", copy=False)[0]
    except ValueError:
        raise XVariographyError(
            f"{keyword} has other coordinates than the realisations. Put it on theirs, with reindex_like."
        ) from None


def _applied(function: Callable[[xr.DataArray], Any] | None, field: xr.DataArray) -> xr.DataArray:
    values = field if function is None else function(field)
    if not isinstance(values, xr.DataArray) and np.shape(values) == field.shape:
        return field.copy(deep=False, data=values)
    if not isinstance(values, xr.DataArray) or any(values.sizes.get(d) != n for d, n in field.sizes.items()):
        raise XVariographyError(
            f"function must give a result for each value, shaped {field.shape}, not {np.shape(values)}."
        )
    return values


def _summary(regional: xr.DataArray, coarse: xr.DataArray, level: float) -> xr.Dataset:
    regional = regional if regional.chunks is None else regional.chunk({REALIZATION: -1})
    mean, coarse = regional.mean(REALIZATION, skipna=False), coarse.mean(REALIZATION, skipna=False)
    ends = regional.quantile([(1 - level) / 2, (1 + level) / 2], REALIZATION, skipna=False)
    described = {
        "regional_mean": (regional, "regional mean of the function in each realisation"),
        "mean": (mean, "expected regional mean of the function"),
        "spread": (
            regional.std(REALIZATION, ddof=1, skipna=False),
            "standard deviation of the regional mean",
        ),
        "lower": (ends.isel(quantile=0, drop=True), f"lower end of the {100 * level:g}% interval"),
        "upper": (ends.isel(quantile=1, drop=True), f"upper end of the {100 * level:g}% interval"),
        "function_of_mean": (coarse, "expected function of the field's regional mean"),
        "bias": (coarse - mean, "error of taking the function of the regional mean"),
    }
    return xr.Dataset({name: array.assign_attrs(long_name=text) for name, (array, text) in described.items()})
