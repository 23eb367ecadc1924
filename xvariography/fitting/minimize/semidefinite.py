"""Minimising over symmetric matrices that must stay positive definite.

A stack of matrices (parts, n, n) travels as one vector of their lower triangles.
"""

import numpy as np
from scipy import linalg

_SHRINK = 10.0  # of the barrier, between rounds of Newton steps
_MOST_STEPS = 12  # in a round


def packed(matrices: np.ndarray) -> np.ndarray:
    """The lower triangles of matrices (..., parts, n, n), end to end."""
    rows, columns = np.tril_indices(matrices.shape[-1])
    return matrices[..., rows, columns].reshape(*matrices.shape[:-3], -1)


def unpacked(x: np.ndarray, size: int) -> np.ndarray:
    """The symmetric matrices (parts, size, size) that `packed` made `x` from."""
    return np.einsum("pe,eij->pij", x.reshape(-1, size * (size + 1) // 2), _units(size))


def minimize_quadratic(
    gradient: np.ndarray, hessian: np.ndarray, start: np.ndarray, precision: float
) -> np.ndarray:
    """The positive definite matrices that minimise gᵀs + ½ sᵀHs, with s their packed step from `start`.

    This is an interior-point method: Newton steps on the quadratic minus μ Σ log det, as μ falls. The value
    ends within `precision` of the least. `start` must be positive definite.
    """
    parts, size = start.shape[:2]
    step, units, width = np.zeros(len(gradient)), _units(size), len(gradient) // parts
    last = precision / (parts * size)
    barrier = max(float(np.abs(gradient * packed(start)).mean()), last)
    while True:
        for _ in range(_MOST_STEPS):
            # In the frame where each matrix is the identity, the barrier's Hessian is the same at any scale.
            roots = np.linalg.cholesky(start + unpacked(step, size))
            moves = packed(np.einsum("pia,eab,pjb->peij", roots, units, roots)[:, :, None])
            frame = linalg.block_diag(*moves.reshape(parts, width, width))
            slope = frame @ (gradient + hessian @ step) - barrier * packed(
                np.eye(size)[None].repeat(parts, 0)
            )
            curvature = frame @ hessian @ frame.T + barrier * np.diag(np.tile(units.sum((1, 2)), parts))
            move = -np.linalg.solve(curvature, slope)
            decrement = np.sqrt(max(-slope @ move, 0.0) / barrier)
            lowest = np.linalg.eigvalsh(unpacked(move, size)).min()
            step = step + min(1.0, 0.9 / max(-lowest, 1e-300)) * (move @ frame)
            if decrement < 0.5:
                break
        if barrier <= last:
            return start + unpacked(step, size)
        barrier = max(barrier / _SHRINK, last)


def _units(size: int) -> np.ndarray:
    """Per packed entry, the symmetric matrix that has ones there."""
    rows, columns = np.tril_indices(size)
    units = np.zeros((len(rows), size, size))
    units[np.arange(len(rows)), rows, columns] = units[np.arange(len(rows)), columns, rows] = 1.0
    return units
