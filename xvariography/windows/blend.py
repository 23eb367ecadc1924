"""Krige with the model of each window near a target, and blend those predictions.

With weights w, the estimate is m = Σ wᵢ mᵢ and its variance (Σ wᵢ σᵢ)² + Σ wᵢ (mᵢ − m)². The first term
takes the errors as fully correlated, since all windows draw on the same observations. The second widens
the error where the local models disagree. Tiles need no blend: each gets one model from `Between`.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from xvariography.engine.core.arrays import Known, Kriged, Wanted, take
from xvariography.engine.core.method import Flag, Method
from xvariography.engine.core.setup import Setup
from xvariography.engine.core.task import Prepared, factorized, predict
from xvariography.engine.core.tiles.blend import krige_in_tiles
from xvariography.engine.core.tiles.tiling import Tiling
from xvariography.engine.core.tiles.workspace import parameters_of
from xvariography.engine.graph.builder import Builder
from xvariography.engine.graph.chunking import ChunksLike
from xvariography.engine.graph.reach import Region, as_index, as_runs
from xvariography.engine.graph.regions import Regions
from xvariography.engine.graph.run import checked_setup, chunk_sizes, map_chunks
from xvariography.geometry.observations import Layout
from xvariography.windows.factors import Variants
from xvariography.windows.lattice import Place, Windows
from xvariography.windows.models import LocalModels


def krige_windows(
    known: Known, wanted: Wanted, local: LocalModels, method: Method, chunks: ChunksLike | None
) -> Kriged:
    """As `krige_arrays`, with local models."""
    setup, lattice = checked_setup(known, wanted, local.variants.model, method), local.lattice
    sizes = chunk_sizes(setup, known, wanted, chunks)
    builder = Builder("krige-windows", None if chunks is None else (known, wanted, local, method, sizes))
    shared = (builder.share(lattice), builder.share(local.variants))
    table = Regions(builder, local.table, (*lattice.dims, ""))

    def task(chunk: Region) -> tuple[Any, ...]:
        touched = lattice.touched(wanted.layout.select(as_index(chunk)))
        if setup.tiling:  # The middle of a tile may lie beyond the next centre.
            touched = [
                np.unique((np.add.outer(t, (-1, 0, 1))) % n).tolist()
                for t, n in zip(touched, lattice.shape, strict=True)
            ]
        rows = tuple((dim, as_runs(np.bincount(t) > 0)) for dim, t in zip(lattice.dims, touched, strict=True))
        return _krige_chunk, *shared, tuple(map(tuple, touched)), table.task(rows)

    return map_chunks(builder, setup, known, wanted, sizes, task)


def _krige_chunk(
    lattice: Windows,
    variants: Variants,
    touched: tuple[tuple[int, ...], ...],
    table: np.ndarray,
    setup: Setup,
    prepared: Prepared | None,
    wanted: Wanted,
    dtype: Any,
) -> np.ndarray:
    """One chunk. `table` has the rows of the windows that are `touched` along each dimension."""
    if prepared is None:
        return predict(setup, None, wanted, dtype)[0].stacked()

    def local(place: Place) -> Setup | None:
        logs = table[tuple(map(tuple.index, touched, place))][: variants.size]
        return None if np.isnan(logs[0]) else setup.with_model(variants.at(logs))

    blend = partial(_blend, lattice, local, setup, prepared, dtype)
    if setup.tiling is None:
        return blend(wanted).stacked().astype(dtype)
    return krige_in_tiles(
        setup, prepared.nearby, wanted, dtype, blend, Between(lattice, setup, local)
    ).stacked()


def _blend(
    lattice: Windows,
    local: Callable[[Place], Setup | None],
    setup: Setup,
    prepared: Prepared,
    dtype: Any,
    wanted: Wanted,
) -> Kriged:
    layout, blend = wanted.layout, _Blend(wanted.layout.shape)
    for place, weight in lattice.weights(layout):
        mask = weight > 0 if wanted.mask is None else (weight > 0) & wanted.mask
        if not mask.any():
            continue
        fitted = local(place)
        own = factorized(fitted, prepared.nearby, *prepared.secondary) if fitted else prepared
        box = dict(zip(layout.dims, _box(mask), strict=True))
        kriged, _ = predict(fitted or setup, own, replace(wanted, mask=mask).select(box), dtype)
        blend.add(tuple(box.values()), take(weight, layout.dims, box), kriged, fitted is not None)
    return blend.result(setup.method)


def _box(mask: np.ndarray) -> list[slice]:
    """The slices that hold all true cells of an array that is broadcast."""
    box = []
    for axis, size in enumerate(mask.shape):
        used = np.flatnonzero(mask.any(tuple(other for other in range(mask.ndim) if other != axis)))
        box.append(slice(used[0], used[-1] + 1) if size > 1 else slice(None))
    return box


class _Blend:
    """Weighted moments by Welford's updates, which leave equal estimates exactly as they are."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._sums = np.zeros((6, *shape))
        self._flag = np.full(shape, -1.0)

    def add(self, box: tuple[slice, ...], weight: np.ndarray, kriged: Kriged, fitted: bool) -> None:
        """Take in one window's results for a box of cells."""
        total, mean, error, spread, multiplier, fallback = self._sums[:, *box]
        wanted = kriged.flag != Flag.MASKED
        self._flag[box] = np.maximum(self._flag[box], np.where(wanted, kriged.flag, -1))
        weight, kriged = weight * wanted, Kriged(*np.where(wanted, kriged.stacked(), 0).astype(np.float64))
        total += weight
        change = kriged.estimate - mean
        mean += change * np.divide(weight, total, out=np.zeros_like(total), where=wanted)
        error += weight * kriged.standard_error
        spread += weight * change * (kriged.estimate - mean)
        multiplier += 0.0 if kriged.multiplier is None else weight * kriged.multiplier
        fallback += weight * (not fitted)

    def result(self, method: Method) -> Kriged:
        """The blend of all windows."""
        total, mean, error, spread, multiplier, fallback = self._sums
        flag = np.where((self._flag == Flag.KRIGED) & (fallback >= 0.5), Flag.GLOBAL_MODEL, self._flag)
        mean, error, multiplier = np.where(
            total > 0, [mean, np.sqrt(error**2 + np.abs(spread)), multiplier], np.nan
        )
        return Kriged(
            mean, error, np.where(total > 0, flag, Flag.MASKED), multiplier if method.multiplier else None
        )


def tiles_can_follow(lattice: Windows, tiling: Tiling) -> bool:
    """Whether the windows lie along the map and the lines alone, and further apart than a tile reaches."""
    rulers = dict(zip(tiling.axis.coordinates, tiling.rulers, strict=True))
    return all(
        np.all(np.diff(along.positions) > rulers[along.name].extent)
        if along.name in rulers
        else along.axis.name in tiling.lines
        for along in lattice.centers
    )


class Between:
    """Gives `LocalParameters`: the weighted geometric mean of each number of the windows' models.

    Any positive numbers make a valid model. `local` gives a window's setup, or None if it has too few values.
    """

    def __init__(self, lattice: Windows, setup: Setup, local: Callable[[Place], Setup | None]) -> None:
        self._lattice, self._setup, self._local = lattice, setup, local
        self._whole = parameters_of(setup, setup.sill)
        self._logs: dict[Place, np.ndarray] = {}

    def __call__(self, coordinates: Mapping[str, np.ndarray]) -> np.ndarray:
        count = len(next(iter(coordinates.values())))
        logs = np.zeros((count, len(self._whole)))
        for place, weight in self._lattice.weights(Layout(("tile",), (count,), (), coordinates)):
            near = np.flatnonzero(weight)
            logs[near] += weight[near, None] * self._log_factors(place)
        return self._whole * np.exp(logs)

    def _log_factors(self, place: Place) -> np.ndarray:
        if place not in self._logs:
            local, whole = self._local(place), self._whole
            own = np.full(len(whole), np.nan) if local is None else parameters_of(local, self._setup.sill)
            self._logs[place] = np.log(
                np.where(whole != 0, own, 1 + 0 * own) / np.where(whole != 0, whole, 1)
            )
        return self._logs[place]
