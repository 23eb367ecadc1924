"""The ``stvario`` accessor: each method is the function of the same name, applied to the object."""

import inspect
from functools import partial, update_wrapper
from importlib import import_module
from typing import Any

import xarray as xr


class _Bound(partial):
    """A function with its data filled in."""

    def __get__(self, instance: Any, owner: type | None = None) -> "_Bound":
        return self  # with this, help() shows a method and its signature, and not the data


class _Method:
    """Forward to a public function, importing it on first use."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, accessor: "Accessor | None", owner: type) -> Any:
        function = getattr(import_module("xvariography"), self._name)
        if accessor is None:
            return function
        method: Any = update_wrapper(_Bound(function, accessor._data), function)
        method.__signature__ = inspect.signature(partial(function, None))
        return method


@xr.register_dataset_accessor("stvario")
@xr.register_dataarray_accessor("stvario")
class Accessor:
    """Variography and kriging on a Dataset or a DataArray. It holds no state."""

    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        self._data = data

    variogram = _Method()
    marginal = _Method()
    interactions = _Method()
    variogram_cloud = _Method()
    variogram_map = _Method()
    moments = _Method()
    nonseparability = _Method()
    fit = _Method()
    compare = _Method()
    krige = _Method()
    interpolate_na = _Method()
    cross_validate = _Method()
    flag_outliers = _Method()
    explain = _Method()
    simulate = _Method()
    upscale = _Method()
    deseasonalize = _Method()
    detrend = _Method()
    normal_scores = _Method()
    fit_hierarchical = _Method()
    expand_dimensions = _Method()
    suggest_sites = _Method()
    assign_crs = _Method()
    write = _Method()
    plot = _Method()
    plot_marginals = _Method()
    plot_interactions = _Method()
    plot_surface = _Method()
    plot_residuals = _Method()
    plot_pairs = _Method()
    plot_variogram_cloud = _Method()
    plot_variogram_map = _Method()
    plot_moments = _Method()
    plot_validation = _Method()
    plot_field = _Method()
