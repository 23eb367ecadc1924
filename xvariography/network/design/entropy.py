"""The sites of greatest joint entropy: the principal minor of a covariance with the largest determinant."""

from collections.abc import Callable
from dataclasses import dataclass
from math import comb
from numbers import Integral

import numpy as np

from xvariography.errors import XVariographyError

Covariance = Callable[[np.ndarray, np.ndarray], np.ndarray]

_MOST_BRANCHES = 200_000
_MOST_DENSE = 2000  # candidates
_KNOWN = 1e-7  # a site with less than this share of the largest variance adds nothing


@dataclass(frozen=True, eq=False)
class Design:
    """Chosen indices, the most uncertain first, and the variance of each given those before it."""

    chosen: np.ndarray
    variances: np.ndarray
    exact: bool

    @property
    def entropy(self) -> float:
        """Half the log determinant (Sun and Wu, 2022, 9)."""
        return float(np.log(self.variances).sum() / 2)


def best_sites(covariance: Covariance, variances: np.ndarray, count: int) -> Design:
    """The optimum where the search is small, else a greedy choice that no single exchange improves."""
    everyone = np.arange(len(variances))
    if isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= count <= len(everyone):
        raise XVariographyError(
            f"n is {count!r}, but must be a whole number from 1 to the {len(everyone)} candidates."
        )
    chosen = exchanged(covariance, variances, greedy(covariance, variances, everyone, count)[0])
    small = len(everyone) <= _MOST_DENSE and comb(len(everyone) + 1, count - 1) <= _MOST_BRANCHES
    if small and count > 1:
        chosen = branch_and_bound(covariance(everyone, everyone), chosen)
    return Design(*greedy(covariance, variances, np.sort(chosen), count), small or count == 1)


def greedy(
    covariance: Covariance, variances: np.ndarray, among: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """A pivoted Cholesky factorisation: the pivots' indices and variances."""
    left, factor = variances[among], np.zeros((count, len(among)))
    picks, pivots, floor = np.zeros(count, dtype=int), np.zeros(count), _KNOWN * max(left.max(), 0)
    for step in range(count):
        pick = picks[step] = np.argmax(left)
        if left[pick] <= floor:
            raise XVariographyError(
                f"Only {step} of the candidates add information: the others repeat a station or each other. "
                "Ask for fewer sites, or give more candidates."
            )
        pivots[step] = left[pick]
        column = covariance(among, among[[pick]])[:, 0] - factor[:step, pick] @ factor[:step]
        factor[step] = column / np.sqrt(left[pick])
        left = left - factor[step] ** 2
        left[pick] = 0.0
    return among[picks], pivots


def exchanged(covariance: Covariance, variances: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Make the best swap of one site until none raises the determinant."""
    everyone, chosen = np.arange(len(variances)), chosen.copy()
    columns = covariance(everyone, chosen)
    while True:
        inverse = np.linalg.inv(columns[chosen])
        weights = columns @ inverse
        ratios = np.outer(variances - np.sum(weights * columns, axis=1), np.diag(inverse)) + weights**2
        ratios[chosen] = 0.0
        site, slot = np.unravel_index(np.argmax(ratios), ratios.shape)
        if ratios[site, slot] < 1 + 1e-6:
            return chosen
        chosen[slot] = site
        columns[:, slot] = covariance(everyone, chosen[[slot]])[:, 0]


def branch_and_bound(matrix: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The exact optimum. A determinant is at most the product of its diagonal, which bounds each branch."""
    best, record = start.tolist(), np.linalg.slogdet(matrix[np.ix_(start, start)])[1]

    def search(chosen: list[int], value: float, rest: np.ndarray, left: np.ndarray, rows: np.ndarray) -> None:
        nonlocal best, record
        needed, order = len(start) - len(chosen), np.argsort(-left, kind="stable")
        rest, left, rows = rest[order], left[order], rows[order]
        logs = np.log(np.maximum(left, 1e-300))
        for i in range(len(rest) - needed + 1):
            if value + logs[i : i + needed].sum() <= record + 1e-12:
                return
            if needed == 1:
                best, record = [*chosen, rest[i]], value + logs[i]
                return
            later = slice(i + 1, None)
            column = (matrix[rest[i], rest[later]] - rows[later] @ rows[i]) / np.sqrt(left[i])
            grown = np.column_stack([rows[later], column])
            search([*chosen, rest[i]], value + logs[i], rest[later], left[later] - column**2, grown)

    search([], 0.0, np.arange(len(matrix)), np.diag(matrix), np.empty((len(matrix), 0)))
    return np.array(best)
