"""Compiled loops of the conditional likelihood. They know lags only by their number in a table."""

import numpy as np

from xvariography._compile import compiled_loop, compiled_sum

_LEAST = 1e-13  # of a conditional variance, as a share of the sill
_DROPPED_BITS = 10  # lags that agree to about 2e-13 are one lag


@compiled_loop
def number_lags(
    points: np.ndarray,
    counts: np.ndarray,
    owners: np.ndarray,
    summed: np.ndarray,
    slots: np.ndarray,
    lags: np.ndarray,
    bits: np.ndarray,
    index: np.ndarray,
) -> tuple[int, int]:
    """Number the distinct lags within sets until `lags` is full, and count the sets and lags done.

    `points` is (sets, members, columns). A lag is a row of `lags`, to whose entry ``owners[column]`` each
    column adds its squared difference if `summed`, else its difference. `bits` views `lags` as integers,
    and `slots` is a hash table filled with -1. `index` gets each set's lower triangle, row by row.
    """
    found, mask = 0, len(slots) - 1
    for one in range(len(counts)):
        size = counts[one] + 1
        if found + size * (size + 1) // 2 > len(lags):
            return one, found
        entry = 0
        for p in range(size):
            for q in range(p + 1):
                for k in range(lags.shape[1]):
                    lags[found, k] = 0.0
                for column in range(len(owners)):
                    difference = points[one, p, column] - points[one, q, column]
                    lags[found, owners[column]] += difference * difference if summed[column] else difference
                code = 0
                for k in range(lags.shape[1]):
                    code = (code ^ (bits[found, k] >> _DROPPED_BITS)) * 0x2545F4914F6CDD1D
                    code ^= code >> 32
                slot = (code * 0x2545F4914F6CDD1D >> 36) & mask
                while slots[slot] >= 0:
                    differs = 0
                    for k in range(lags.shape[1]):
                        differs |= (bits[found, k] ^ bits[slots[slot], k]) >> _DROPPED_BITS
                    if differs == 0:
                        break
                    slot = (slot + 1) & mask
                if slots[slot] < 0:
                    slots[slot] = found
                    found += 1
                index[one, entry] = slots[slot]
                entry += 1
    return len(counts), found


@compiled_sum
def krige_sets(
    covariance: np.ndarray,
    slopes: np.ndarray,
    index: np.ndarray,
    counts: np.ndarray,
    sides: np.ndarray,
    work: np.ndarray,
    errors: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Each set's kriging error and variance, in column 0, and their derivatives in the later columns.

    `sides` is (sets, 1 + drifts, members): the values, then the drifts, with the held-out member at
    ``counts``. With a the kriging weights negated and followed by 1, and b the dual weights, the
    variance changes by aᵀ dC a and the error by −aᵀ dC b. `work` has a row per member and per side.
    """
    for one in range(len(counts)):
        m, rows = counts[one], sides.shape[1]
        entry = 0
        for p in range(m + 1):
            for q in range(p + 1):
                work[p, q] = covariance[index[one, entry]]
                entry += 1
        for k in range(rows):
            for q in range(m + 1):
                work[m + 1 + k, q] = sides[one, k, q]
        # Cholesky by columns, which also whitens the sides. Column m is left undivided: it holds the
        # simple kriging variance and the simple kriging error of each side.
        for q in range(m + 1):
            pivot, inverse = work[q], 1.0
            for p in range(q, m + 1 + rows):
                row, total = work[p], 0.0
                for k in range(q):
                    total += row[k] * pivot[k]
                if p > q:
                    row[q] = (row[q] - total) * inverse
                else:
                    row[q] = max(row[q] - total, _LEAST * covariance[0])
                    inverse = 1 / np.sqrt(row[q]) if q < m else 1.0
                    row[q] = inverse if q < m else row[q]
        a, b = work[m], work[m + 1]
        for k in range(m + 2, m + 1 + rows):  # Gram-Schmidt on the drifts
            drift, norm, along = work[k], 0.0, 0.0
            for q in range(m):
                norm += drift[q] * drift[q]
                along += drift[q] * b[q]
            if norm == 0:
                continue
            for later in range(k + 1, m + 1 + rows):
                row, total = work[later], 0.0
                for q in range(m):
                    total += drift[q] * row[q]
                for q in range(m + 1):
                    row[q] -= total / norm * drift[q]
            gap = drift[m] / norm
            for q in range(m + 1):
                a[q] += gap * drift[q]
                b[q] -= along / norm * drift[q]
        error, variance = errors[one], variances[one]
        error[0], variance[0] = b[m], a[m]
        a[m], b[m] = 1.0, 0.0
        for p in range(m - 1, -1, -1):
            row = work[p]
            weight, dual = a[p] * row[p], b[p] * row[p]
            a[p], b[p] = -weight, dual
            for q in range(p):
                a[q] -= weight * row[q]
                b[q] -= dual * row[q]
        error, variance, entry = error[1:], variance[1:], 0
        for p in range(m + 1):
            for q in range(p + 1):
                half = 0.5 if p == q else 1.0
                square, cross = 2 * half * a[p] * a[q], half * (a[p] * b[q] + a[q] * b[p])
                lag = index[one, entry]
                for k in range(len(error)):
                    slope = slopes[lag, k]
                    variance[k] += square * slope
                    error[k] -= cross * slope
                entry += 1
