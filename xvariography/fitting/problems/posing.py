"""From the user's data or variogram to problems: prepared once, then fitted with any family."""

import json
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xvariography.bases.carried import drift_names, with_drift
from xvariography.empirical.direction import regional_center
from xvariography.empirical.grouping import find_groups
from xvariography.empirical.interactions.table import Interactions
from xvariography.empirical.result import (
    BARRIER_ATTRIBUTE,
    DRIFT_ATTRIBUTE,
    SampleVariogram,
    held_variogram,
    read_variogram,
)
from xvariography.empirical.variogram import source_variogram
from xvariography.errors import XVariographyError, warn
from xvariography.fitting.form.specification import Specification, read_options
from xvariography.fitting.least_squares.binned import BINNED_EFFORT, binned_misfit, filled_bins, given_weights
from xvariography.fitting.least_squares.increments import usable
from xvariography.fitting.least_squares.joint import fit_with_interactions
from xvariography.fitting.least_squares.sequential import fit_sequential
from xvariography.fitting.least_squares.sparse import fit_cautiously
from xvariography.fitting.minimize.diagnosis import finish
from xvariography.fitting.minimize.search import Minimum, Objective, search
from xvariography.fitting.problems.directions import Rotation
from xvariography.fitting.problems.keywords import FitKeywords
from xvariography.fitting.problems.prepared import Problem, detailed
from xvariography.fitting.problems.unbinned import unbinned_problem
from xvariography.geometry.axes import Axis
from xvariography.io.read.shores import with_barrier
from xvariography.io.read.source import Source, read_source
from xvariography.models.base import Model

_DIRECTIONS = [0.0, 45.0, 90.0, 135.0]


def for_each_group(
    data: Any, variable: Hashable | None, request: FitKeywords, task: Callable[[Problem], Any]
) -> Any:
    """The result of `task` on the data, or a dict of its results by group."""
    request.check()
    held = held_variogram(data)
    makers = _from_data(data, variable, request) if held is None else _from_variogram(held, request)
    if None in makers:
        return task(makers[None]())
    results, failures = {}, {}
    for label, make in makers.items():
        try:
            results[label] = task(make())
        except XVariographyError as error:
            failures[label] = error
    if not results:
        raise next(iter(failures.values()))
    for label, failure in failures.items():
        warn(f"The group {label!r} is left out. {failure}")
    return results


Makers = dict[Any, Callable[[], Problem]]  # by group label, or under None


def _from_variogram(variogram: xr.DataArray, request: FitKeywords) -> Makers:
    if request.method in ("pairs", "likelihood"):
        raise XVariographyError(f"method={request.method!r} needs the data themselves, not their variogram.")
    request.refuse_all_but(
        {"weights", "error", "interactions"}, "for a variogram that has already been computed"
    )
    return _binned(variogram, replace(request, model=request.model | {"noise": request.noise(None)}))


def _binned(variogram: xr.DataArray, request: FitKeywords) -> Makers:
    sample, model = read_variogram(variogram), request.model
    if request.method == "sequential" and any(variogram[f"{a.name}_lag"].values.flat[0] for a in sample.axes):
        raise XVariographyError("method='sequential' needs the bins at zero lag, which were left out.")
    directed = sample.directions is not None and len(sample.directions) >= 3
    if model.get("anisotropy") is None and directed and request.method == "joint":
        model = model | {"anisotropy": sample.direction_axis}
    options = read_options(sample.axes, **model)
    named = isinstance(request.weights, str)
    weights = request.weights if named else read_variogram(given_weights(request.weights, variogram)).gamma
    if sample.groups is None:
        return {None: partial(_binned_problem, sample, weights, options, request)}
    return {
        _plain(label): partial(_binned_problem, part, weights if named else weights[i], options, request)
        for i, (label, part) in enumerate(sample.by_group())
    }


def _binned_problem(
    sample: SampleVariogram, weights: Any, options: Specification, request: FitKeywords
) -> Problem:
    table = sample.interactions() if request.for_kriging else None
    if request.method == "sequential":
        problem = detailed(Problem(options, partial(fit_sequential, sample, weights)), table)
    else:
        problem = Problem(options, _joint_solver(sample, weights, options, table))
    problem = problem.then(lambda model: model._needing(sample.attrs.get(BARRIER_ATTRIBUTE)))
    return problem.then(partial(with_drift, names=json.loads(sample.attrs.get(DRIFT_ATTRIBUTE, "[]"))))


def _joint_solver(
    sample: SampleVariogram, weights: Any, options: Specification, table: Interactions | None
) -> Callable[[Specification], Model]:
    misfit = binned_misfit(sample, weights, options)
    for name in (name for name, chords in misfit.lags.chords.items() if not chords.any()):
        warn(
            f"No bin has a lag above zero along {name!r}, so that part of the model is arbitrary. "
            "Use longer lags, or leave the axis out."
        )

    def minimised(options: Specification) -> tuple[Objective, Minimum]:
        if table is None:
            return misfit, search(misfit, options, BINNED_EFFORT)
        if increments := usable(table):
            return fit_with_interactions(misfit, increments, options)
        return misfit, fit_cautiously(
            misfit, sample.n_pairs[filled_bins(sample)], table.cells, options, BINNED_EFFORT
        )

    label = weights if isinstance(weights, str) else "given"
    return lambda options: finish(*minimised(options), "joint", label, sample.value_units)


def _from_data(data: Any, variable: Hashable | None, request: FitKeywords) -> Makers:
    if not isinstance(data, Source):
        data = read_source(data, variable, request.axes, quality=request.quality)
    source, names = _named_drift(with_barrier(data, request.barrier), request.drift)
    request, model = replace(request, drift=names), request.model | {"noise": request.noise(source)}
    if model.get("center") is None and (model.get("anisotropy") or request.rotate is not None):
        model = model | {"center": regional_center(source.layout)}
    if request.rotate is None:
        return _from_source(source, replace(request, model=model))
    rotation = Rotation(source.layout.axes, request.rotate, model["center"])
    makers = _from_source(rotation.applied(source), replace(request, model=model))
    return {label: partial(_rotated, make, rotation) for label, make in makers.items()}


def _named_drift(source: Source, drift: Any) -> tuple[Source, list[str]]:
    """The drift as names. A DataArray in it becomes a variable of the source."""
    items = list(drift) if isinstance(drift, list | tuple) else [] if drift is None else [drift]
    for number, item in enumerate(items):
        if isinstance(item, xr.DataArray):
            name = str(item.name or f"drift{number}")
            if name not in source.dataset.variables or not source.dataset[name].variable.equals(
                item.variable
            ):
                name = name + "_drift" * (name in source.dataset.variables)
                values = xr.Variable(
                    source.layout.dims, np.broadcast_to(source.aligned(item), source.layout.shape)
                )
                source = replace(source, dataset=source.dataset.assign({name: values}))
            items[number] = name
    return source, drift_names(items, source)


def _rotated(make: Callable[[], Problem], rotation: Rotation) -> Problem:
    return make().then(rotation.restored)


def _from_source(source: Source, request: FitKeywords) -> Makers:
    if request.method in ("joint", "sequential"):
        anisotropic = read_options(source.layout.axes, **request.model).anisotropic
        _check_directional(anisotropic)
        keywords = {
            k: getattr(request, k)
            for k in ("lags", "estimator", "tolerance", "by", "sample", "seed", "drift")
        }
        variogram = source_variogram(
            source,
            direction=_DIRECTIONS if anisotropic else None,
            interactions=request.for_kriging,
            **keywords,
        )
        return _binned(variogram, request)
    if request.by is None:
        return {None: partial(unbinned_problem, source, request)}
    groups = find_groups(source, request.by)
    parts = zip(groups.labels, groups.sources(source), strict=True)
    return {_plain(label): partial(unbinned_problem, part, request) for label, part in parts}


def _check_directional(axis: Axis | None) -> None:
    if axis is not None and len(axis.coordinates) != 2:
        raise XVariographyError("Anisotropy in three coordinates needs method='pairs' or 'likelihood'.")


def _plain(label: Any) -> Any:
    """A group's label as a user would type it."""
    if isinstance(label, np.datetime64):
        return pd.Timestamp(label)
    return label.item() if isinstance(label, np.generic) else label
