"""A model's realisations as functions of position, so that any part of one can be evaluated alone.

The flat form is multiplied out into products of single correlation functions. Each is a sum of waves
with random phases, whose frequency is the sum of one draw per factor. A nugget acts on a hash of the
position: as a factor it scrambles the phases from place to place, and alone it is white noise.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

import numpy as np
from scipy import special

from xvariography.geometry.observations import Layout
from xvariography.models.flat import Distance, FlatModel, Leaf, Shape
from xvariography.runtime.threads import single_threaded
from xvariography.simulation.spectra import Sampler, frequencies
from xvariography.simulation.waves import sum_waves

_WAVES = 8_192  # shared among the products, within the bounds below
_FEWEST_WAVES, _MOST_WAVES = 512, 4_096
_SCRAMBLING = 1e9  # turns of a wave per unit of a hash
_SLACK = 1e-8  # by which correlations between variables are lowered, so that none is exactly 1
MEMBER = " member"  # a key among a layout's coordinates


@dataclass(frozen=True)
class Field:
    """The zero-mean realisations of one seed.

    Attributes
    ----------
    terms
        Products of correlation functions, each with its loadings: the factors on independent fields of that
        correlation. Several variables share those fields, with loadings of their own.
    filtered
        Names of the axes whose nuggets are left out. The rest of a realisation stays as it is.
    """

    terms: tuple[tuple[tuple[float, ...], tuple[Leaf, ...]], ...]
    seed: tuple[int, ...]
    filtered: frozenset[str] = frozenset()

    @classmethod
    def of(cls, model: FlatModel, seed: tuple[int, ...], variable: int = 0) -> "Field":
        """The field of a model, or of one of its variables."""
        matrices: dict[tuple[Leaf, ...], Any] = {}
        for number, (weight, mixtures) in enumerate(model.terms):
            matrix = np.array(model.matrices[number] if model.matrices else [[weight]])
            for chosen in product(*mixtures):
                leaves = tuple(leaf for _, leaf in chosen)
                matrices[leaves] = matrices.get(leaves, 0.0) + matrix * prod(share for share, _ in chosen)
        terms = [
            (tuple(_root(matrix)[variable]), leaves) for leaves, matrix in matrices.items() if matrix.any()
        ]
        return cls(tuple(terms), seed)

    def draw(self, layout: Layout, numbers: Sequence[int]) -> np.ndarray:
        """Some realisations, shaped (numbers, *layout's shape)."""
        positions, out = _Positions(layout), np.zeros((len(numbers), *layout.shape))
        with single_threaded():
            for term, (loadings, leaves) in enumerate(self.terms):
                nuggets = [d for leaf in leaves if leaf.shape == Shape.NUGGET for d in leaf.distances]
                if any(distance.axis.name in self.filtered for distance in nuggets):
                    continue
                smooth = [leaf for leaf in leaves if leaf.shape != Shape.NUGGET]
                hashes = positions.hashes(nuggets)
                for (row, number), shared in product(
                    zip(out, numbers, strict=True), np.flatnonzero(loadings)
                ):
                    rng = self._generator(number, term + int(shared) * (len(self.terms) + 1))
                    unit = self._waves(smooth, hashes, positions, rng) if smooth else _white(hashes, rng)
                    row += loadings[shared] * unit
        return out

    def noise(self, layout: Layout, number: int) -> np.ndarray:
        """Standard normal values that are independent of the realisation, and from cell to cell."""
        hashes = _Positions(layout).hashes(map(Distance, layout.axes))
        return _white(hashes, self._generator(number, len(self.terms)))

    def _generator(self, number: int, term: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(number, term)))

    def _waves(
        self, leaves: list[Leaf], hashes: list[np.ndarray], positions: "_Positions", rng: np.random.Generator
    ) -> np.ndarray:
        sums = sum(any(leaf.shape != Shape.NUGGET for leaf in term) for _, term in self.terms)
        count = int(np.clip(_WAVES // sums, _FEWEST_WAVES, _MOST_WAVES))
        sampler, variances = Sampler(rng, count), np.full(count, 1 / count)
        columns, rows = [], []
        for leaf in leaves:
            parts, weights = frequencies(leaf, sampler)
            variances *= weights
            for distance, part in zip(leaf.distances, parts, strict=True):
                columns += positions.embedded[distance.axis.name]
                rows.append(
                    (part if distance.matrix is None else np.transpose(distance.matrix) @ part) / (2 * np.pi)
                )
        phases = rng.random(count)
        columns += map(_as_uniform, hashes)
        rows.append(_SCRAMBLING * rng.standard_normal((len(hashes), count)))
        return sum_waves(columns, np.vstack(rows), phases, np.sqrt(2 * variances))


def _root(matrix: np.ndarray) -> np.ndarray:
    """A lower triangular L with L Lᵀ equal to a matrix that may be singular."""
    sizes = np.sqrt(np.diag(matrix))
    correlations = matrix / np.maximum(np.outer(sizes, sizes), 1e-300) * (1 - _SLACK)
    np.fill_diagonal(correlations, 1.0)
    return sizes[:, None] * np.linalg.cholesky(correlations)


def numbered(layout: Layout, batch_dims: Sequence[str]) -> Layout:
    """The layout with the members of a batch numbered, which gives each its own field."""
    members = np.zeros((1,) * len(layout.dims))
    for dim in batch_dims:
        size = layout.shape[layout.dims.index(dim)]
        members = members * size + np.arange(size).reshape([-1 if d == dim else 1 for d in layout.dims])
    return (
        replace(layout, coordinates={**layout.coordinates, MEMBER: members}) if members.size > 1 else layout
    )


class _Positions:
    """A layout's embedded coordinates, each with length 1 along the dimensions that it is constant on."""

    def __init__(self, layout: Layout) -> None:
        self.embedded: dict[str, list[np.ndarray]] = {}
        for axis in layout.axes:
            columns = [layout.coordinates[name] for name in axis.coordinates]
            flat = axis.kind == "euclidean" and axis.barrier is None
            self.embedded[axis.name] = columns if flat else list(np.moveaxis(axis.embed(columns), -1, 0))
        self._members = [[layout.coordinates[MEMBER]]] if MEMBER in layout.coordinates else []

    def hashes(self, distances: Iterable[Distance]) -> list[np.ndarray]:
        """Integers that are equal where the lag is zero: per distance, and for the member of a batch."""
        groups = [*map(self._mapped, distances), *self._members]
        return [_hash((column + 0.0).view(np.uint64) for column in group) for group in groups]

    def _mapped(self, distance: Distance) -> list[np.ndarray]:
        columns = self.embedded[distance.axis.name]
        if distance.matrix is None:
            return columns
        return [np.asarray(sum(w * c for w, c in zip(row, columns, strict=True))) for row in distance.matrix]


def _white(hashes: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    return np.asarray(
        special.ndtri(_as_uniform(_hash([rng.integers(2**64, size=1, dtype=np.uint64), *hashes])))
    )


def _hash(arrays: Iterable[np.ndarray]) -> np.ndarray:
    """Mix arrays of integers that broadcast, with the finaliser of SplitMix64."""
    state = np.zeros(1, dtype=np.uint64)
    for array in arrays:
        state = (state ^ array) + np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ state >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return state


def _as_uniform(hashes: np.ndarray) -> np.ndarray:
    return ((hashes >> np.uint64(12)) + 0.5) / 2.0**52
