"""Whether targets can share their neighbours in tiles without losing accuracy, and with how much effort.

Some targets are kriged both ways, and their standard errors are compared. Their actual errors would take
thousands of held-out values to show a difference of 1%.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from xvariography.automatic.findings import Findings, change
from xvariography.engine.core.arrays import Known, Wanted
from xvariography.engine.core.method import DEFAULT_NEIGHBORS, Method, Neighborhood, Sharing
from xvariography.engine.core.nearby import Nearby, index_sites, order_nearby
from xvariography.engine.core.setup import Setup, set_up
from xvariography.engine.core.task import Prepared, krige_chunk
from xvariography.errors import XVariographyError
from xvariography.geometry.observations import Layout
from xvariography.models.base import Model

# The efforts to try, by the number of lines. With two, the standard errors say less about the true ones.
_EFFORTS = {0: (0.6, 1.5, 4.0), 1: (1.0, 1.6, 2.5, 4.0), 2: (4.0,)}
_TARGETS = 200
_FEWEST_GAPS = 1_000  # Fewer are soon filled one by one.
_TOLERANCE = 0.01  # by which the standard errors may be larger, on average
_FARTHEST = 4.0  # factor between the two roughnesses of a target that counts
_NEARBY = 3  # A target on a network lies between a station and one of so many nearest to it.


def sharing_of(model: Model) -> Sharing | None:
    """How targets share their neighbours under a model, if its fit found that they can."""
    if (stored := model._attached("tiles")) is None:
        return None
    numbers: list[Any] = [stored.get(name) for name in vars(Sharing())]
    if not all(isinstance(number, float) and 0 < number < np.inf for number in numbers):
        raise XVariographyError(f"The model's tiles are damaged: {dict(stored)}. Fit it again.")
    return Sharing(*numbers)


def with_sharing(model: Model, sharing: Sharing | None) -> Model:
    """The model, carrying that."""
    return (
        model._attach("tiles", "near targets share their neighbours", **vars(sharing)) if sharing else model
    )


def sharing_for(model: Model, parts: list[Known], findings: Findings) -> Sharing | None:
    """The least effort at which tiles are as good as own neighbours, if there is one.

    The parts are on the scale that is kriged.
    """
    layout = parts[0].layout
    method = Method(Neighborhood(DEFAULT_NEIGHBORS), roughness=True, sharing=Sharing(), bridges=True)
    generator = np.random.default_rng(2)
    setups = [set_up(part.layout, model._lower(layout.axes), method) for part in parts]
    if (tiling := setups[0].tiling) is None:
        return None
    cases = []
    for setup, part in zip(setups, parts, strict=True):
        # The drift's columns are not known at new places, and hardly bear on the choice of neighbours.
        part = Known(part.layout, part.values, part.noise, part.drift[:1])
        nearby = order_nearby(setup, part, index_sites(setup, part.layout))
        wanted = (_gaps if tiling.on_grid else _new_places)(
            setup, nearby, -(-_TARGETS // len(parts)), generator
        )
        if wanted is not None:
            cases.append((setup, Prepared(nearby, {}), wanted))
    if not cases:
        return None

    def kriged(sharing: Sharing | None) -> np.ndarray:
        """The standard error and the roughness, (2, targets)."""
        results = []
        for setup, prepared, wanted in cases:
            own = krige_chunk(
                replace(setup, method=replace(method, sharing=sharing)), prepared, wanted, np.float64
            )
            results.append([own.standard_error[wanted.mask], own.roughness[wanted.mask]])
        return np.hstack(results)

    alone = kriged(None)
    if not (usable := np.all(alone > 0, axis=0)).any():
        return None
    for effort in _EFFORTS[len(tiling.lines)]:
        (error, roughness), (own_error, own_roughness) = kriged(Sharing(effort))[:, usable], alone[:, usable]
        findings["tiles"] = f"standard errors {change(error.sum() / own_error.sum())} against own neighbours"
        if error.sum() <= (1 + _TOLERANCE) * own_error.sum():
            ratios = own_roughness / np.maximum(roughness, own_roughness / _FARTHEST)
            return Sharing(effort, float(np.mean(np.maximum(ratios, 1 / _FARTHEST))))
    return None


def _gaps(setup: Setup, nearby: Nearby, count: int, generator: np.random.Generator) -> Wanted | None:
    """Some gaps of a grid. Land is left out, if there are other gaps."""
    gaps = ~nearby.valid
    if (passing := gaps & nearby.valid.any(axis=(0, 1))).any():
        gaps = passing
    if len(cells := np.flatnonzero(gaps)) * _TARGETS < _FEWEST_GAPS * count:
        return None
    members, slices, sites = np.unravel_index(generator.choice(cells, count, replace=False), gaps.shape)
    return _listed(setup, nearby, members, slices, nearby.sites.coordinates[sites])


def _new_places(setup: Setup, nearby: Nearby, count: int, generator: np.random.Generator) -> Wanted | None:
    """Places between stations, in slices that have values."""
    members, slices, sites = np.unravel_index(
        generator.choice(np.flatnonzero(nearby.valid), count), nearby.valid.shape
    )
    coordinates = nearby.sites.coordinates
    order = np.argsort(
        np.sum((coordinates[sites, None, :2] - coordinates[:, :2]) ** 2, axis=-1), kind="stable"
    )
    others = order[np.arange(count), generator.integers(1, _NEARBY + 1, count)]
    return _listed(setup, nearby, members, slices, 0.55 * coordinates[sites] + 0.45 * coordinates[others])


def _listed(
    setup: Setup, nearby: Nearby, members: np.ndarray, slices: np.ndarray, sites: np.ndarray
) -> Wanted:
    """Points as targets, each in one member of the batch."""
    arrangement = setup.arrangement
    names = [name for axis in arrangement.axes for name in axis.coordinates]
    columns = [*sites.T, *nearby.slice_positions[slices].T]
    sizes = (len(nearby.valid), *[1] * len(arrangement.batch_dims))[: len(arrangement.batch_dims)]
    shape, flat = (*sizes, len(sites)), (1,) * len(sizes)
    coordinates = {name: column.reshape(*flat, -1) for name, column in zip(names, columns, strict=True)}
    layout = Layout((*arrangement.batch_dims, ""), shape, arrangement.axes, coordinates)
    mask = (np.arange(len(nearby.valid))[:, None] == members).reshape(shape)
    return Wanted(layout, mask, (np.ones((*flat, 1)),) * len(nearby.drift))
