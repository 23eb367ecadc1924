"""What all solvers share: the right-hand sides, and the way from their quadratic forms to a result."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xvariography.engine.core.method import Flag

# A system with a pivot below this share of the sill is solved again with RIDGE on its diagonal.
LEAST_PIVOT = 1e-10
RIDGE = 1e-6
_LEAST_FREEDOM = 8


class Solution(NamedTuple):
    """Per target. The variance and the Lagrange term are in units of the sill."""

    estimates: np.ndarray  # (targets, fields)
    variance: np.ndarray
    flag: np.ndarray
    multiplier: np.ndarray
    roughness: np.ndarray  # (targets, fields)


def right_hand_sides(
    fields: Sequence[np.ndarray], drift: Sequence[np.ndarray], center: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The vectors b = (c₀, z₁ … zₘ, f₁ … fₚ) of n systems (n, 1 + m + p, k), from arrays (n, k).

    The covariances with the target, c₀, are left at zero. Large numbers would lose digits. So where there
    is a constant f₁ to make up for it, the other columns are taken less their `center` (n, p), and each
    field z less its first value. Those levels (n, m) are returned too, to be added to the estimates.
    """
    sides = np.empty((len(fields[0]), 1 + len(fields) + len(drift), fields[0].shape[1]))
    levels = np.stack([field[:, 0] for field in fields], axis=1) * bool(drift)
    sides[:, 0] = 0.0
    for row, (array, shift) in enumerate(
        zip([*fields, *drift], [*levels.T, *center.T], strict=True), start=1
    ):
        np.subtract(array, shift[:, None], out=sides[:, row])
    return sides, levels


def centers(drift: np.ndarray) -> np.ndarray:
    """Values (n, p) of the drift's columns as a `center`, which leaves the constant as it is."""
    return drift * (np.arange(drift.shape[1]) > 0)


def roughness(squares: np.ndarray, freedom: np.ndarray | int, sill: float) -> np.ndarray:
    """rᵀ C⁻¹ r per degree of freedom, from `squares` (n, fields) in which C has a sill of 1.

    r are the neighbours' residuals from their mean. Very few of them say little, so the model's own value
    of 1 stands in for those that are missing.
    """
    freedom = np.maximum(np.reshape(freedom, (-1, 1)), 0)
    missing = np.maximum(_LEAST_FREEDOM - freedom, 0)
    return np.asarray((np.maximum(squares, 0) / sill + missing) / (freedom + missing))


def sweep(
    forms: np.ndarray,
    drift: np.ndarray,
    own_variance: np.ndarray | float,
    counts: np.ndarray | int,
    sill: float,
) -> Solution:
    """Solve for the Lagrange multipliers by sweeping the drift's columns out of `forms`, in place.

    `forms` holds bᵢᵀ C⁻¹ bⱼ for the `right_hand_sides` b, and `drift` (n, p) the columns at the targets.
    `counts` are the numbers of neighbours. A column that they cannot tell from earlier ones is dropped.
    """
    flag, first = np.full(len(forms), Flag.KRIGED, dtype=np.int8), forms.shape[1] - drift.shape[1]
    sizes = np.einsum("nii->ni", forms).copy()
    forms[:, 0, first:] -= drift
    forms[:, first:, 0] -= drift
    extra = np.zeros(forms.shape[:2])  # a row that the same sweeps turn into the Lagrange term
    extra[:, first:] = drift
    for column in range(first, forms.shape[1]):
        pivot = forms[:, column, column]
        usable = pivot > 1e-10 * sizes[:, column]
        flag[~usable] = Flag.DRIFT_REDUCED
        row = forms[:, column].copy()
        scaled = row * (usable / np.where(usable, pivot, 1.0))[:, None]
        forms -= scaled[:, :, None] * row[:, None, :]
        extra -= extra[:, column, None] * scaled
    variance = np.maximum(own_variance - forms[:, 0, 0], 0.0)
    rough = roughness(np.einsum("nii->ni", forms)[:, 1:first], counts - drift.shape[1], sill)
    return Solution(forms[:, 0, 1:first], variance, flag, extra[:, 0], rough)
