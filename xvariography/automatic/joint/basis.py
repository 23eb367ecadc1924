"""The parts of a coregionalised model, in the form that `Likelihood` takes a model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from xvariography._jit.primitives import LANES
from xvariography.fitting.form.lags import Lags
from xvariography.fitting.likelihood.residuals import Factors
from xvariography.fitting.minimize.semidefinite import packed
from xvariography.geometry.axes import Axis
from xvariography.models.base import Model
from xvariography.models.evaluator import assemble, covariance_of_chords
from xvariography.models.flat import Distance, FlatModel
from xvariography.models.frames import Term, nugget_leaf

_JITTER = 1e-11  # of the largest sill, added to the nugget: it keeps smooth models solvable


class Basis:
    """The correlations of some parts on the data's axes. The first is None, for the joint nugget."""

    def __init__(self, parts: Sequence[Model | None], axes: tuple[Axis, ...]) -> None:
        nugget: list[Term] = [(1.0, (((1.0, nugget_leaf(map(Distance, axes))),),))]
        groups = [nugget if p is None else [(w / p.sill, m) for w, m in p._lower(axes).terms] for p in parts]
        self.model = FlatModel(axes, tuple(term for group in groups for term in group))
        mixtures, distances = self.model.mixtures, self.model.distances
        self._programs = [assemble(FlatModel(axes, ((1.0, (each,)),)), distances) for each in mixtures]
        self._terms = [[(w, list(map(mixtures.index, own))) for w, own in group] for group in groups]

    def correlations(self, lags: Lags, width: int) -> np.ndarray:
        """A table (lags, width) with a column for each part. The lags lie along the `distance_axes`."""
        squared, table = np.array(list(lags.chords.values())) ** 2, np.zeros((width, len(lags)))
        mixtures = [covariance_of_chords(program, squared) for program in self._programs]
        for row, terms in zip(table, self._terms, strict=False):
            for weight, numbers in terms:
                row += prod((mixtures[number] for number in numbers), start=weight)
        return np.ascontiguousarray(table.T)


@dataclass(frozen=True, eq=False)
class Matrices:
    """A matrix for each part of a basis. The derivatives are by their `packed` entries."""

    basis: Basis
    matrices: np.ndarray

    @cached_property
    def _entries(self) -> np.ndarray:
        """A row for each two variables, with a column for each part and then zeros up to whole lanes."""
        matrices = self.matrices.copy()
        matrices[0] += _JITTER * matrices.max() * np.eye(matrices.shape[1])
        return np.pad(packed(matrices[:, None]).T, ((0, 0), (0, -len(matrices) % LANES))).copy(order="C")

    @property
    def chain(self) -> np.ndarray:
        """From the order of `_entries` to that of `packed`."""
        places = np.arange(self._entries.size).reshape(self._entries.shape).T[: len(self.matrices)]
        return np.eye(self._entries.size)[:, places.ravel()]

    def factors(self, lags: Lags, _: Lags) -> tuple[Factors, Factors]:
        """A covariance is a sum over the parts: their correlation, times their entry for two variables."""
        table = self.basis.correlations(lags, self._entries.shape[1])
        return Factors(table, table), Factors(self._entries, np.ones(self._entries.shape))
