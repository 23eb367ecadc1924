"""Compiled loops of the conditional likelihood. They know lags only by their number in a table."""

from typing import NamedTuple

import numpy as np

from xvariography._jit.decorators import compiled_inner, compiled_loop
from xvariography._jit.primitives import (
    LANES,
    add_product,
    load,
    multiply,
    reference,
    spread,
    store,
    subtract_product,
)

_LEAST = 1e-13  # of a conditional variance, as a share of the sill
_DROPPED_BITS = 10  # lags that agree to about 2e-13 are one lag


class Factors(NamedTuple):
    """Functions of one part of a lag, such as that in space. Each is to be multiplied by the other part's.

    The products of the `covariances` add up to the covariance. Those of the `slopes` are derivatives of it.
    """

    covariances: np.ndarray  # (lags, terms)
    slopes: np.ndarray  # (lags, whole lanes)


def set_space(members: int, sides: int) -> np.ndarray:
    """The work space of `krige_sets`."""
    return np.zeros((members + sides + 1, -(-members // LANES) * LANES))


@compiled_loop
def number_lags(
    points: np.ndarray,
    counts: np.ndarray,
    owners: np.ndarray,
    summed: np.ndarray,
    slots: np.ndarray,
    lags: np.ndarray,
    bits: np.ndarray,
    twins: np.ndarray,
    index: np.ndarray,
) -> tuple[int, int]:
    """Number the distinct lags within sets until `lags` is full, and count the sets and lags done.

    `points` is (sets, members, columns). A lag is a row of `lags`, to whose entry ``owners[column]`` each
    column adds its squared difference if `summed`, else its difference. `bits` views `lags` as integers,
    and `slots` is a hash table filled with -1. `index` gets each set's lower triangle, row by row.
    `twins` is room for the first member at the same point as each.
    """
    found, mask = 0, len(slots) - 1
    for one in range(len(counts)):
        size = counts[one] + 1
        if found + size * (size + 1) // 2 > len(lags):
            return one, found
        own, out = points[one], index[one]
        for p in range(size):
            twins[p], row = _first_twin(own, p), p * (p + 1) >> 1
            for q in range(p + 1):
                if twins[p] < p or twins[q] < q:
                    high, low = max(twins[p], twins[q]), min(twins[p], twins[q])
                    if high < p or low < q:
                        out[row + q] = out[(high * (high + 1) >> 1) + low]
                        continue
                for k in range(lags.shape[1]):
                    lags[found, k] = 0.0
                for column in range(len(owners)):
                    difference = own[p, column] - own[q, column]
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
                out[row + q] = slots[slot]
    return len(counts), found


@compiled_inner
def _first_twin(points: np.ndarray, member: int) -> int:
    for earlier in range(member):
        column = 0
        while column < points.shape[1] and points[earlier, column] == points[member, column]:
            column += 1
        if column == points.shape[1]:
            return earlier
    return member


@compiled_loop
def krige_sets(
    first: Factors,
    second: Factors,
    numbers: np.ndarray,
    others: np.ndarray,
    counts: np.ndarray,
    sides: np.ndarray,
    work: np.ndarray,
    changes: np.ndarray,
    errors: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Each set's kriging error and variance, in column 0, and in the later ones how each slope moves them.

    `numbers` and `others` (sets, pairs) index the two parts of each lag. `sides` is (sets, 1 + drifts,
    members): the values, then the drifts, with the held-out member at ``counts``. If the results are
    wider than the slopes, each of the `others` has parameters of its own, and so its own block of columns.
    """
    first, second = reference(first), reference(second)
    terms, width = first.covariances.shape[1], first.slopes.shape[1]
    for one in range(len(counts)):
        m, entry, lag, other = counts[one], np.uint64(0), numbers[one], others[one]
        for p in range(m + 1):
            row = work[p]
            for q in range(p + 1):
                own, further, total = first.covariances[lag[entry]], second.covariances[other[entry]], 0.0
                for term in range(terms):
                    total += own[term] * further[term]
                row[q] = total
                entry += np.uint64(1)
        errors[one, 0], variances[one, 0] = _krige_set(work, sides[one], m, _LEAST * work[0, 0])
        pairs = _changes(work, m, changes)
        by_variance, by_error = changes[0], changes[1]
        if errors.shape[1] > 1 + width:
            for pair in range(pairs):
                here, block = np.int64(lag[pair]) * width, 1 + np.int64(other[pair]) * width
                for offset in range(0, width, LANES):
                    slope, at = load(first.slopes, here + offset), one * errors.shape[1] + block + offset
                    store(variances, at, add_product(load(variances, at), spread(by_variance[pair]), slope))
                    store(errors, at, subtract_product(load(errors, at), spread(by_error[pair]), slope))
            continue
        for offset in range(0, width, LANES):
            error = variance = spread(0.0)
            for pair in range(pairs):
                here, there = np.int64(lag[pair]) * width, np.int64(other[pair]) * width
                slope = multiply(load(first.slopes, here + offset), load(second.slopes, there + offset))
                variance = add_product(variance, spread(by_variance[pair]), slope)
                error = subtract_product(error, spread(by_error[pair]), slope)
            store(errors, one * (1 + width) + 1 + offset, error)
            store(variances, one * (1 + width) + 1 + offset, variance)


@compiled_inner
def _changes(work: np.ndarray, m: int, changes: np.ndarray) -> int:
    """The variance changes by aᵀ dC a, and the error by −aᵀ dC b. Write each pair's weight in both."""
    a, b, width, entry = work[m], work[m + 1], changes.shape[1], 0
    for p in range(m + 1):
        for q in range(0, p + 1, LANES):
            weights, duals = load(a, q), load(b, q)
            store(changes, entry + q, multiply(spread(2 * a[p]), weights))
            store(
                changes, width + entry + q, add_product(multiply(spread(a[p]), duals), spread(b[p]), weights)
            )
        changes[0, entry + p], changes[1, entry + p] = a[p] * a[p], a[p] * b[p]
        entry += p + 1
    return entry


@compiled_inner
def _krige_set(work: np.ndarray, sides: np.ndarray, m: int, least: float) -> tuple[float, float]:
    """The error and variance of member m, from the covariances in the lower triangle of `work`.

    No pivot falls below `least`. Rows m and m + 1 are left with the weights that `_solve_back` describes.
    """
    for k in range(len(sides)):
        for q in range(m + 1):
            work[m + 1 + k, q] = sides[k, q]
    _factorize(work, m, m + 1 + len(sides), least)
    _remove_drifts(work, m, m + 1 + len(sides))
    error, variance = work[m + 1, m], work[m, m]
    _solve_back(work, m)
    return error, variance


@compiled_inner
def _factorize(work: np.ndarray, m: int, rows: int, least: float) -> None:
    """Cholesky's factor, with inverse pivots, which also whitens the rows from m on.

    Column m is left undivided: it holds the simple kriging variance, and the error of each side. Each column
    is taken out of all later ones at once, from a copy in the last row. The upper triangle is never read.
    """
    column, width = work[len(work) - 1], work.shape[1]
    for q in range(width):
        column[q] = 0.0
    for q in range(m):
        inverse, start = 1 / np.sqrt(max(work[q, q], least)), (q + 1) & -LANES
        work[q, q], column[q] = inverse, 0.0
        for p in range(q + 1, m + 1):
            column[p] = work[p, q] * inverse
        for p in range(q + 1, rows):
            weight = work[p, q] * inverse
            for offset in range(start, min(p, m) + 1, LANES):
                at = p * width + offset
                store(work, at, subtract_product(load(work, at), spread(weight), load(column, offset)))
            work[p, q] = weight
    work[m, m] = max(work[m, m], least)


@compiled_inner
def _remove_drifts(work: np.ndarray, m: int, rows: int) -> None:
    """From simple to universal kriging, one drift at a time by Gram-Schmidt. A zero drift is skipped."""
    for k in range(m + 2, rows):
        norm = 0.0
        for q in range(m):
            norm += work[k, q] * work[k, q]
        for p in range(m, rows if norm > 0 else m):
            if m + 1 < p <= k:
                continue
            total = -work[k, m] if p == m else 0.0
            for q in range(0 if p == m else m):
                total += work[k, q] * work[p, q]
            total /= norm
            for q in range(m + 1):
                work[p, q] -= total * work[k, q]


@compiled_inner
def _solve_back(work: np.ndarray, m: int) -> None:
    """Turn row m into a, the kriging weights negated and then 1, and the next into the dual weights b."""
    weights, duals = work[m], work[m + 1]
    weights[m], duals[m] = 1.0, 0.0
    for p in range(m - 1, -1, -1):
        row = work[p]
        weight, dual = weights[p] * row[p], duals[p] * row[p]
        for q in range(p, (p | (LANES - 1)) + 1):
            row[q] = 0.0
        for q in range(0, p, LANES):
            store(weights, q, subtract_product(load(weights, q), spread(weight), load(row, q)))
            store(duals, q, subtract_product(load(duals, q), spread(dual), load(row, q)))
        weights[p], duals[p] = -weight, dual
