"""The lags at which a model is evaluated while it is fitted, and the scales that they set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xvariography.geometry.axes import Axis
from xvariography.models.anisotropy import Anisotropy


@dataclass(frozen=True, eq=False)
class Lags:
    """Chords (n,) by axis name. The first lag is zero on every axis. Without axes, it is the only one.

    An anisotropic axis also has `vectors` (dimension, n), in the embedding of `frame`.
    """

    chords: Mapping[str, np.ndarray]
    frame: Axis | None = None
    vectors: np.ndarray | None = None

    def __len__(self) -> int:
        return len(next(iter(self.chords.values()), [0.0]))

    @cached_property
    def coincident(self) -> np.ndarray:
        """1 where the lag is zero on every axis, else 0."""
        return np.all([np.ones(len(self)), *(chord == 0 for chord in self.chords.values())], axis=0) * 1.0

    @cached_property
    def squares(self) -> dict[str, np.ndarray]:
        """The squared chords."""
        return {name: chord * chord for name, chord in self.chords.items()}

    @cached_property
    def monomials(self) -> np.ndarray:
        """The products of each two components of `vectors`, in the order of an upper triangle."""
        vectors = np.empty((0, len(self))) if self.vectors is None else self.vectors
        first, second = np.triu_indices(len(vectors))
        return vectors[first] * vectors[second]

    def stretched(self, anisotropy: Anisotropy | None) -> Mapping[str, np.ndarray]:
        """The chords under an anisotropy."""
        if anisotropy is None or self.frame is None:
            return self.chords
        mapped = anisotropy._matrix(self.frame) @ self.vectors
        return {**self.chords, self.frame.name: np.sqrt(np.einsum("ij,ij->j", mapped, mapped))}

    def select(self, index: np.ndarray) -> "Lags":
        """Zero lag and the lags at `index`, which counts from the one after zero."""
        index = np.append(0, index + 1)
        vectors = None if self.vectors is None else self.vectors[:, index]
        return replace(self, chords={name: c[index] for name, c in self.chords.items()}, vectors=vectors)


def lags_after_zero(
    chords: Mapping[str, np.ndarray], frame: Axis | None = None, vectors: np.ndarray | None = None
) -> Lags:
    """Zero lag followed by the given ones."""
    padded = None if vectors is None else np.pad(vectors, ((0, 0), (1, 0)))
    return Lags({name: np.append(0.0, chord) for name, chord in chords.items()}, frame, padded)


@dataclass(frozen=True)
class Scales:
    """What the data can show, so that a fit runs in units of its own and changes of unit cancel.

    Attributes
    ----------
    variance
        A typical semivariance.
    shortest, longest
        Lags above zero, by axis name.
    aligned
        Axes on which enough pairs have exactly zero lag to tell a nugget of that axis from the joint one.
    """

    variance: float
    shortest: Mapping[str, float]
    longest: Mapping[str, float]
    aligned: frozenset[str]


def measure(lags: Sequence[Lags], variance: float, least_aligned: int = 1) -> Scales:
    """The scales of some lags. An axis with no lag above zero gets a scale of 1."""
    shortest, longest, aligned = {}, {}, set()
    for name in lags[0].chords:
        above = [part.chords[name][part.chords[name] > 0] for part in lags]
        longest[name] = max(float(chords.max(initial=0)) for chords in above) or 1.0
        shortest[name] = min(float(chords.min(initial=longest[name])) for chords in above)
        shortest[name] = max(shortest[name], 1e-6 * longest[name])
        zeros = sum(np.count_nonzero((part.chords[name] == 0) & (part.coincident == 0)) for part in lags)
        if zeros >= least_aligned:
            aligned.add(name)
    return Scales(variance, shortest, longest, frozenset(aligned))
