"""Cycles and trends that are taken out of a source, and their sum at any target.

A site of the source has its own, at any time. Elsewhere they are kriged from the sites, time by time.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import dask
import numpy as np
import xarray as xr

from xvariography.automatic.model import automatic_covariance
from xvariography.bases.drift import Drift, drift_columns
from xvariography.distribution.stored import Distribution
from xvariography.engine.core.arrays import Known, Wanted
from xvariography.engine.core.method import Area, Method, Neighborhood
from xvariography.engine.graph.run import krige_arrays
from xvariography.errors import XVariographyError
from xvariography.geometry.observations import Layout
from xvariography.io.read.source import Source
from xvariography.models.base import Model
from xvariography.models.flat import FlatModel
from xvariography.plan.options import Options
from xvariography.transforms.seasonal import read_cycles
from xvariography.transforms.terms import Pattern, Terms, as_series, fit_terms, time_axis
from xvariography.transforms.trend import read_trend

_NEIGHBORS = 32
_SAMPLED_TIMES = 12  # The model of how the terms vary between sites is fitted to this many times.
_GOLDEN = 0.6180339887498949  # Steps of this share of the record fall on all phases of any cycle.
_MOST_WIDENING = 3.0
_OVERFITTED = 1.5  # the widening for one fitted number per five values
_SWEEPS = 8  # of the fit of the weather that all sites share
_MOST_CELLS = 5_000_000  # for that fit, which is done in memory

System = tuple[Known, Wanted, FlatModel, Method]


@dataclass(frozen=True, eq=False)
class TermsAtTarget:
    """The terms at a target. Their variance and Lagrange term are zero where a site has its own."""

    values: Any
    variance: Any = 0.0
    multiplier: Any = 0.0


@dataclass(frozen=True, eq=False)
class TemporalTerms:
    """The fitted terms of a source.

    Attributes
    ----------
    widening
        A factor on the kriging variance. When p numbers are fitted to n values, the variance of their
        residuals shrinks by (n − p) / n. That of a new value at the same site grows by (n + p) / n.
        The factor is the ratio of the two.
    whole
        The terms of a larger source, whose model across sites is to be used.
    """

    source: Source
    terms: tuple[Terms, ...]
    drift: Drift
    widening: float
    whole: "TemporalTerms | None" = None

    @property
    def overfitted(self) -> bool:
        """Whether the terms follow some values so closely that their residuals say little of the field."""
        return self.widening > _OVERFITTED

    def at_source(self) -> Any:
        """The terms on the source's own cells, chunked like its values."""
        layout, values = self.source.layout, self.source.values
        return self._at_sites(layout.coordinates[self._time].ravel(), _chunks_of(values, layout))

    def at(self, wanted: Wanted, chunks: Any) -> TermsAtTarget:
        """The terms at some points: lazy, if it is given chunks."""
        sizes = chunks and dict(zip(wanted.layout.dims, chunks, strict=True))
        own = self._own(wanted.layout, sizes)
        if own is None:
            return self._kriged(wanted, sizes)
        lacking = np.isnan(own) if wanted.mask is None else np.isnan(own) & wanted.mask
        if dask.is_dask_collection(lacking):
            complete = not any(np.isnan(terms.levels).any() for terms in self.terms)
        else:
            complete = not lacking.any()
        if complete or len(self.source.layout.axes) == 1:
            return TermsAtTarget(own)
        kriged = self._kriged(replace(wanted, mask=lacking), sizes)
        variance, multiplier = (np.where(lacking, a, 0.0) for a in (kriged.variance, kriged.multiplier))
        return TermsAtTarget(np.where(lacking, kriged.values, own), variance, multiplier)

    def block_variance(self, wanted: Wanted, areas: tuple[Area, ...], chunks: Any) -> Any:
        """That of the terms' means over blocks. Their errors are taken to last through a period."""
        if not (self._across(wanted.bounds) or areas):
            return self.at(wanted, chunks).variance
        sizes = chunks and dict(zip(wanted.layout.dims, chunks, strict=True))
        return self._kriged(wanted, sizes, areas).variance

    def at_one_time(self, wanted: Wanted, areas: tuple[Area, ...]) -> System:
        """How the terms are kriged to the targets' places. A dimension of time alone keeps one entry."""
        layout, times = wanted.layout, np.sort(self.source.layout.coordinates[self._time], axis=None)
        alone = [f.dims for f in layout.factors if [axis.coordinates for axis in f.axes] == [(self._time,)]]
        wanted = replace(wanted, mask=None).select({dim: slice(0, 1) for dims in alone for dim in dims})
        columns = wanted.layout.coordinates
        middle = np.full_like(columns[self._time], times[len(times) // 2])
        layout = replace(wanted.layout, coordinates={**columns, self._time: middle})
        return self._system(replace(wanted, layout=layout), None, areas)

    @cached_property
    def model(self) -> Model:
        """How the terms vary between sites at any one time."""
        if self.whole is not None:
            return self.whole.model
        times = np.unique(self.source.layout.coordinates[self._time])
        times = np.unique(times[(np.arange(_SAMPLED_TIMES) * _GOLDEN % 1 * len(times)).astype(np.int64)])
        known = self._known(times, None, drift_columns(self.drift, self.source, self.source))
        axes = tuple(axis for axis in known.layout.axes if self._time not in axis.coordinates)
        coordinates = {name: known.layout.coordinates[name] for axis in axes for name in axis.coordinates}
        layout = replace(known.layout, axes=axes, coordinates=coordinates)
        return automatic_covariance(replace(known, layout=layout))

    @property
    def _time(self) -> str:
        return time_axis(self.source.layout)[0].coordinates[0]

    @property
    def _dim(self) -> str:
        return time_axis(self.source.layout)[1]

    def _series(self, times: np.ndarray, sizes: Mapping[str, Any] | None) -> Any:
        dims = [*(dim for dim in self.source.layout.dims if dim != self._dim), self._dim]
        chunks = None if sizes is None else tuple(sizes.get(dim, "auto") for dim in dims)
        return sum(terms.at(times[:, None], chunks) for terms in self.terms)

    def _at_sites(self, times: np.ndarray, sizes: Mapping[str, Any] | None) -> Any:
        return np.moveaxis(self._series(times, sizes), -1, self.source.layout.dims.index(self._dim))

    def _own(self, target: Layout, sizes: Mapping[str, Any] | None) -> Any:
        """The terms in the target's shape if it has the source's sites in the same order, else None."""
        source, times = self.source.layout, _squeezed(target.coordinates[self._time], target)
        sites = {dim: n for dim, n in zip(source.dims, source.shape, strict=True) if dim != self._dim}
        shape = dict(zip(target.dims, target.shape, strict=True))
        if set(times.dims) & set(sites) or any(shape.get(dim) != n for dim, n in sites.items()):
            return None
        for name in source.coordinates.keys() - {self._time}:
            here, there = (_squeezed(layout.coordinates[name], layout) for layout in (source, target))
            if set(here.dims) != set(there.dims) or not here.equals(there.transpose(*here.dims)):
                return None
        if sizes is not None:
            sizes = {**sizes, self._dim: sizes[str(times.dims[0])] if times.ndim == 1 else -1}
        values = self._series(times.values.ravel(), sizes).reshape(*sites.values(), *times.shape)
        return xr.Variable((*sites, *times.dims), values).set_dims(shape).data

    def _known(self, times: np.ndarray, sizes: Mapping[str, Any] | None, drift: tuple[Any, ...]) -> Known:
        """The terms as observations at some times, with the drifts that are constant in time."""
        layout, values = self.source.layout, self._at_sites(times, sizes)
        column = times.reshape([-1 if dim == self._dim else 1 for dim in layout.dims])
        moved = replace(layout, shape=values.shape, coordinates={**layout.coordinates, self._time: column})
        return Known(moved, values, None, tuple(filter(self._is_steady, drift)))

    def _is_steady(self, array: Any) -> bool:
        return bool(array.shape[self.source.layout.dims.index(self._dim)] == 1)

    def _kriged(self, wanted: Wanted, sizes: Any, areas: tuple[Area, ...] = ()) -> TermsAtTarget:
        known, wanted, model, method = self._system(wanted, None if sizes is None else {}, areas)
        kriged = krige_arrays(known, wanted, model, replace(method, multiplier=True), sizes)
        return TermsAtTarget(kriged.estimate, kriged.standard_error**2, kriged.multiplier)

    def _system(self, wanted: Wanted, sizes: Any, areas: tuple[Area, ...]) -> System:
        drift = drift_columns(self.drift, self.source, self.source)
        times = wanted.layout.coordinates[self._time]
        known = self._known(np.unique(times), sizes, drift)
        # Under a known mean the targets have no drift, not even the constant.
        pairs = zip(drift, wanted.drift or (np.ones((1,) * times.ndim),), strict=False)
        steady = tuple(there for here, there in pairs if self._is_steady(here))
        wanted = replace(wanted, drift=steady, bounds=self._across(wanted.bounds))
        same_time = {time_axis(self.source.layout)[0].name: 0.0}
        method = Method(Neighborhood(_NEIGHBORS, radius=same_time), areas=areas)
        return known, wanted, self.model._lower(known.layout.axes), method

    def _across(self, bounds: Mapping[str, Any]) -> dict[str, Any]:
        return {name: ends for name, ends in bounds.items() if name != self._time}


def fit_temporal_terms(
    source: Source, values: Any, options: Options, whole: TemporalTerms | None
) -> TemporalTerms:
    """Fit the cycles and then the trend to values in the source's shape. Lazy ones are read now."""
    layout, dims = source.layout, time_axis(source.layout)[1:]
    series, patterns = as_series(values, layout, dims), _patterns(source, options)
    if _may_share_weather(layout, options):
        series = np.asarray(series)
        series = series - _shared_weather(series, patterns, layout)
    count, fitted = float(np.sum(~np.isnan(values))), _fit_in_turn(series, patterns)[0]
    parameters = sum(
        terms.pattern.parameters * np.isfinite(terms.levels).mean(axis=-1).sum() for terms in fitted
    )
    widening = (count + parameters) / max(count - parameters, (count + parameters) / _MOST_WIDENING)
    return TemporalTerms(source, tuple(fitted), options.drift, float(widening), whole)


def _fit_in_turn(series: Any, patterns: list[Pattern]) -> tuple[list[Terms], Any]:
    """Each pattern, fitted to what the ones before it leave, and what all of them leave."""
    fitted = []
    for pattern in patterns:
        fitted.append(terms := fit_terms(pattern, series, np.asarray))
        series = series - terms.at(pattern.positions, getattr(series, "chunks", None))
    return fitted, series


def _may_share_weather(layout: Layout, options: Options) -> bool:
    """Whether the source is a network of stations, and the model an automatic one."""
    automatic = options.model is None or Distribution.of(options.model) is not None
    return automatic and len(layout.dims) - len(layout.batch_dims) == 2 and prod(layout.shape) <= _MOST_CELLS


def _shared_weather(series: np.ndarray, patterns: list[Pattern], layout: Layout) -> Any:
    """The anomaly that all sites have in common at each time.

    A short record's cycle and level would otherwise take in the weather of its own few years. The terms and
    the anomaly are fitted in turn, each to what the other leaves.
    """
    others = [dim for dim in layout.dims if dim != time_axis(layout)[1]]
    sites = next(number for number, dim in enumerate(others) if dim not in layout.batch_dims)
    reporting, shared = np.count_nonzero(~np.isnan(series), axis=sites, keepdims=True), 0.0
    for _ in range(_SWEEPS if np.isnan(series).any() else 0):
        left = _fit_in_turn(series - shared, patterns)[1]
        shared += np.nansum(left, axis=sites, keepdims=True) / np.maximum(reporting, 1)
    return shared


def _patterns(source: Source, options: Options) -> list[Pattern]:
    patterns: list[Pattern] = []
    if options.given("seasonal"):
        given = _keywords("seasonal", options.seasonal, ("period", "segments", "max_gap", "min_run"))
        patterns.append(read_cycles(source, **given))
    if options.given("detrend"):
        degree = 1 if options.detrend is True else options.detrend
        given = _keywords("detrend", degree, ("degree", "period", "harmonics"))
        patterns.append(read_trend(source, time_axis(source.layout)[0], **given))
    return patterns


def _keywords(option: str, value: Any, names: tuple[str, ...]) -> Mapping[str, Any]:
    """A dict of keywords, or the value of the first."""
    given = value if isinstance(value, Mapping) else {names[0]: value}
    if unknown := [name for name in given if name not in names]:
        advice = " For a trend in space, use drift." if "along" in unknown else ""
        raise XVariographyError(f"{option} takes {', '.join(names)}, but got {unknown[0]!r}.{advice}")
    return given


def _squeezed(column: np.ndarray, layout: Layout) -> xr.Variable:
    return xr.Variable(layout.dims, column).squeeze()


def _chunks_of(array: Any, layout: Layout) -> dict[str, Any] | None:
    return dict(zip(layout.dims, array.chunks, strict=True)) if dask.is_dask_collection(array) else None
