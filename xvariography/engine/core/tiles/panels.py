"""One Cholesky factorisation that serves many targets, eight rows at a time.

A *panel* is eight rows of a matrix, stored column by column, so that each column fills the lanes. The
factor L is a run of panels. Eight right-hand sides are a panel too, which `substitute` multiplies by L⁻¹.
"""

import numpy as np

from xvariography._jit.decorators import compiled_inner
from xvariography._jit.primitives import LANES, add_product, load, multiply, spread, store, subtract_product
from xvariography.engine.core.solve.sweep import LEAST_PIVOT


@compiled_inner
def panel_start(row: int) -> int:
    """Where the factor's panel that holds a row begins. Each is as wide as its last row needs."""
    panel = row >> 3
    return (panel * (panel + 1) >> 1) * LANES * LANES


@compiled_inner
def substitute(matrix: np.ndarray, inverses: np.ndarray, at: int, width: int, count: int) -> None:
    """Multiply the panel at `at` by L⁻¹, which has `count` rows, as far as column `width`.

    If the panel belongs to the matrix itself, this makes it the next panel of L, and adds its reciprocal
    diagonal to `inverses`. A row that says nothing new gets a zero there, and so has no effect.
    """
    for left in range(0, width, 4):
        above, here = panel_start(left) + (left & 7), at + left * LANES
        first, second = load(matrix, here), load(matrix, here + LANES)
        third, fourth = load(matrix, here + 2 * LANES), load(matrix, here + 3 * LANES)
        for offset in range(0, left * LANES, LANES):
            column, factor = load(matrix, at + offset), np.uint64(above + offset)
            first = subtract_product(first, column, spread(matrix[factor]))
            second = subtract_product(second, column, spread(matrix[factor + np.uint64(1)]))
            third = subtract_product(third, column, spread(matrix[factor + np.uint64(2)]))
            fourth = subtract_product(fourth, column, spread(matrix[factor + np.uint64(3)]))
        store(matrix, here, first)
        store(matrix, here + LANES, second)
        store(matrix, here + 2 * LANES, third)
        store(matrix, here + 3 * LANES, fourth)
        for i in range(4):
            column = load(matrix, here + i * LANES)
            for j in range(i):
                weight = spread(matrix[np.uint64(above + (left + j) * LANES + i)])
                column = subtract_product(column, load(matrix, here + j * LANES), weight)
            if at == panel_start(left):
                store(matrix, here + i * LANES, column)
                pivot = matrix[above + (left + i) * LANES + i]
                inverses[left + i] = 1 / np.sqrt(pivot) if pivot > LEAST_PIVOT and left + i < count else 0.0
            store(matrix, here + i * LANES, multiply(column, spread(inverses[np.uint64(left + i)])))


@compiled_inner
def products(matrix: np.ndarray, at: int, other: int, rows: int, width: int, out: np.ndarray) -> None:
    """The dot products of the eight rows of one panel with the first `rows` of another, (rows, lanes).

    The row after those gets their squared lengths.
    """
    for row in range(rows + 1):
        even = odd = spread(0.0)
        for offset in range(0, width * LANES, 2 * LANES):
            first, second = load(matrix, at + offset), load(matrix, at + offset + LANES)
            place = np.uint64(other + offset + row)
            if row < rows:
                even = add_product(even, first, spread(matrix[place]))
                odd = add_product(odd, second, spread(matrix[place + np.uint64(LANES)]))
            else:
                even, odd = add_product(even, first, first), add_product(odd, second, second)
        store(out, row * LANES, add_product(even, odd, spread(1.0)))
