"""Conditioning sets, and their preparation: the distinct lags that a model must be evaluated at."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from xvariography.fitting.form.lags import Lags
from xvariography.fitting.likelihood.residuals import number_lags
from xvariography.geometry.axes import Axis
from xvariography.models.evaluator import assemble
from xvariography.models.flat import FlatModel

_LAGS_PER_BATCH = 1 << 14  # so that their derivatives stay in the cache
_SETS_AT_ONCE = 4096
_DEPENDENT = 1e-8  # a drift's direction with a smaller singular value is dropped


@dataclass(frozen=True, eq=False)
class Sets:
    """Held-out observations, each with the observations that it is kriged from.

    Attributes
    ----------
    columns, values
        Of n observations: per axis name its coordinates, each shaped (n,), and the values (n,).
    members
        (sets, m + 1) indices of observations. The last of each row is held out. Others that are negative
        are absent. The members of a set lie at distinct points, and at least one is not held out.
    drift
        (n, p) terms of each set's unknown mean, besides the constant.
    weights
        (sets,) factors of the log densities.
    variables
        (n,) the variable of each observation, counted from 0, if there are several. Each has its own mean.
    """

    axes: tuple[Axis, ...]
    columns: Mapping[str, Sequence[np.ndarray]]
    values: np.ndarray
    members: np.ndarray
    drift: np.ndarray | None = None
    weights: np.ndarray | None = None
    variables: np.ndarray | None = None


def gathered_sets(
    axes: tuple[Axis, ...],
    columns: Mapping[str, Sequence[np.ndarray]],
    values: np.ndarray,
    drift: np.ndarray | None = None,
) -> Sets:
    """Sets from coordinates and values shaped (sets, m + 1), and drifts shaped (sets, m + 1, p).

    The last column is held out. A value that is NaN is absent.
    """
    members = np.where(np.isnan(values), -1, np.arange(values.size).reshape(values.shape))
    flat = {name: [np.broadcast_to(c, values.shape).ravel() for c in own] for name, own in columns.items()}
    terms = None if drift is None else drift.reshape(values.size, drift.shape[-1])
    return Sets(axes, flat, values.ravel(), members, terms)


def distance_axes(model: FlatModel) -> tuple[Axis, ...]:
    """Each of a model's distances as a plain axis of its embedded points, which takes care of anisotropy."""
    widths = np.diff(assemble(model).columns)
    return tuple(Axis(str(number), tuple(map(str, range(width)))) for number, width in enumerate(widths))


class Batch(NamedTuple):
    """Some nearby sets, as `krige_sets` takes them. Each lag has two parts, and the second may be empty."""

    rows: np.ndarray  # of `Sets.members`
    lags: tuple[Lags, Lags]
    sample: np.ndarray  # (sets,) half the mean squared difference between the held-out value and the others
    numbers: tuple[np.ndarray, np.ndarray]  # of the lags within each set
    counts: np.ndarray
    sides: np.ndarray


def batches(sets: Sets, anisotropic: Axis | None, lines: int = 0) -> Iterator[Batch]:
    """The sets in batches. Grids, networks and overlapping sets repeat lags, and each is kept once.

    The last `lines` axes make the second part of a lag. Each part repeats far more often than the whole.
    With several variables, the second part is the place of the two variables in a lower triangle.
    """
    first = replace(sets, axes=sets.axes[: len(sets.axes) - lines])
    order, parts = _nearby_first(first), (first, replace(sets, axes=sets.axes[len(first.axes) :]))
    for start in range(0, len(order), _SETS_AT_ONCE):
        rows = order[start : start + _SETS_AT_ONCE]
        members, counts = _packed(sets.members[rows])
        points = [
            np.concatenate([np.empty((*members.shape, 0)), *_embedded(p, members)], axis=-1) for p in parts
        ]
        sides = _sides(sets, members, counts)
        sample, top = 0.5 * np.sum(sides[:, 0] ** 2, axis=1) / counts, 0
        index = np.zeros((2, len(rows), members.shape[1] * (members.shape[1] + 1) // 2), dtype=np.uint32)
        if sets.variables is not None:
            one, other = (sets.variables[members][:, own] for own in np.tril_indices(members.shape[1]))
            high = np.maximum(one, other)
            index[1] = high * (high + 1) // 2 + np.minimum(one, other)
        while top < len(rows):
            run, lags = slice(top, len(rows)), list[Lags]()
            for part, own, numbers in zip(parts, points, index, strict=True):
                done, found = _numbered(part.axes, anisotropic, own[run], counts[run], numbers[run])
                run, lags = slice(top, top + done), [*lags, found]
            top = run.stop
            yield Batch(
                rows[run],
                (lags[0], lags[1]),
                sample[run],
                (index[0, run], index[1, run]),
                counts[run],
                sides[run],
            )


def _numbered(
    axes: tuple[Axis, ...],
    anisotropic: Axis | None,
    points: np.ndarray,
    counts: np.ndarray,
    index: np.ndarray,
) -> tuple[int, Lags]:
    """Number the lags of as many sets as a batch has room for. Returns how many those are, and their lags."""
    if not axes:
        return len(counts), Lags({})
    owners, summed = _lag_columns(axes, anisotropic)
    table = np.empty((_LAGS_PER_BATCH + index.shape[1], owners[-1] + 1))
    slots = np.full(1 << (2 * len(table)).bit_length(), -1, np.int32)
    twins = np.empty(points.shape[1], np.int64)
    done, found = number_lags(
        points, counts, owners, summed, slots, table, table.view(np.int64), twins, index
    )
    return done, _as_lags(table[:found].T.copy(), axes, anisotropic if anisotropic in axes else None)


def _embedded(sets: Sets, index: np.ndarray) -> list[np.ndarray]:
    return [axis.embed([column[index] for column in sets.columns[axis.name]]) for axis in sets.axes]


def _nearby_first(sets: Sets) -> np.ndarray:
    """An order of the sets in which those that share lags follow each other."""
    some = sets.members[:: max(len(sets.members) // 256, 1)]
    some = np.where(some < 0, some[:, -1:], some)
    widths = [np.ptp(points, axis=1).mean() or 1.0 for points in _embedded(sets, some)]
    held = zip(_embedded(sets, sets.members[:, -1]), widths, strict=True)
    return KDTree(np.concatenate([points / width for points, width in held], axis=1)).indices


def _packed(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Members with the absent ones moved to the end and replaced by the held-out one, and their counts."""
    moved = np.take_along_axis(members, np.argsort(members < 0, axis=1, kind="stable"), axis=1)
    return np.where(moved < 0, members[:, -1:], moved), np.count_nonzero(members >= 0, axis=1) - 1


def _sides(sets: Sets, members: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Per set: its values less the held-out one, the constants, and a basis of its further drifts."""
    values = np.asarray(sets.values[members], dtype=np.float64)
    basis = []
    if sets.drift is not None and sets.drift.shape[1]:
        known = (np.arange(members.shape[1]) < counts[:, None])[:, :, None]
        drift = np.asarray(sets.drift[members], dtype=np.float64)
        drift -= drift[:, :1]
        drift -= np.sum(drift * known, axis=1, keepdims=True) / counts[:, None, None]
        drift /= np.maximum(np.abs(drift).max(axis=1, keepdims=True), 1e-300)
        _, singular, directions = np.linalg.svd(drift * known, full_matrices=False)
        inverse = np.divide(1, singular, out=np.zeros_like(singular), where=singular > _DEPENDENT)
        basis = list(np.einsum("smp,skp,sk->ksm", drift, directions, inverse))
        for term in basis:  # kriging errors stay the same, and the values now show the residual's scale
            values -= term * np.sum(term * known[:, :, 0] * values, axis=1, keepdims=True)
    constants = [np.ones(members.shape)]
    if sets.variables is not None:
        constants = [sets.variables[members] == number for number in range(sets.variables.max() + 1)]
    return np.stack([values - values[:, -1:], *constants, *basis], axis=1)


def _lag_columns(axes: tuple[Axis, ...], anisotropic: Axis | None) -> tuple[np.ndarray, np.ndarray]:
    """A lag holds a squared chord per axis, but the whole vector of an anisotropic one."""
    summed = [axis != anisotropic for axis in axes for _ in range(axis.dimension)]
    opens = [axis == anisotropic or column == 0 for axis in axes for column in range(axis.dimension)]
    return np.cumsum(opens) - 1, np.array(summed)


def _as_lags(table: np.ndarray, axes: tuple[Axis, ...], anisotropic: Axis | None) -> Lags:
    chords, vectors, row = {}, None, 0
    for axis in axes:
        if axis == anisotropic:
            vectors = table[row : row + axis.dimension]
            chords[axis.name], row = np.linalg.norm(vectors, axis=0), row + axis.dimension
        else:
            chords[axis.name], row = np.sqrt(table[row], out=table[row]), row + 1
    return Lags(chords, anisotropic, vectors)
