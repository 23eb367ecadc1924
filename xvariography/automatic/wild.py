"""Find the few values that are so far from their neighbours that they would ruin the fit.

No model is fitted yet, so this takes three steps. Running medians name suspects. Each suspect is kriged with
a first guess at the model, with all suspects hidden. It is wild if its error lies far beyond the tail of
the errors of ordinary values. Heavy tails, as those of rain, raise that bar by themselves.
"""

import numpy as np
from scipy.ndimage import median_filter

from xvariography.engine.core.arrays import Known
from xvariography.engine.core.nearby import numbered_nearby
from xvariography.engine.core.setup import Setup
from xvariography.holdout.cells import left_out

_FEWEST = 30  # values, below which none can be called wild
_SUSPECTS = 0.03, 600  # the largest share and number, along each of two orders
_ORDINARY = 1_500  # values whose errors show the tail
_LEAST_SCORE = 8.0  # standard errors
_ROUNDS = 3
_AROUND, _BESIDE = 48, 10  # the nearest sites that show the background, and those that may lead up to a value
_STEP = 0.25  # the least share of a value's excess that such a site has


def find_wild(setup: Setup, parts: list[Known]) -> list[np.ndarray]:
    """The flat indices of each part's wild values. The setup is a `held_out_setup`."""
    counts = np.array([np.count_nonzero(~np.isnan(part.values)) for part in parts])
    if counts.sum() < _FEWEST:
        return [np.empty(0, dtype=np.int64) for _ in parts]
    generator = np.random.default_rng(0)
    picked = [
        _pick(setup, part, share, generator) for part, share in zip(parts, counts / counts.sum(), strict=True)
    ]
    suspects = [own for own, _ in picked]
    misses = [
        _misses(setup, part, np.append(*cells), cells[0]) for part, cells in zip(parts, picked, strict=True)
    ]
    ordinary = np.hstack([miss[:, len(own) :] for miss, own in zip(misses, suspects, strict=True)])
    ordinary = ordinary[:, ordinary[1] > 0]  # among equal neighbours, as on a dry day, errors have no scale
    if ordinary.shape[1] < _FEWEST:
        return [own[:0] for own in suspects]
    usual = np.median(ordinary[1])
    bar = _bar(_scores(ordinary, usual), int(counts.sum()))
    for number, part in enumerate(parts):
        own, miss = suspects[number], misses[number][:, : len(suspects[number])]
        for _ in range(_ROUNDS):  # a suspect that is cleared may vouch for the one next to it
            if len(own := own[_scores(miss, usual) > bar]):
                miss = _misses(setup, part, own, own)
            else:
                break
        suspects[number] = own
    return suspects


def built_up(setup: Setup, part: Known, cells: np.ndarray) -> np.ndarray:
    """Which of some far values the map of their slice rises to by steps, as it does to a real plume.

    Each needs a neighbour that stands out by a good share as much, and is ordinary or has such a neighbour
    itself. A patch of faulty values has none.
    """
    if not len(cells):
        return np.zeros(0, dtype=np.bool_)
    nearby = numbered_nearby(setup, part)
    values, numbers = (array.reshape(-1, array.shape[-1]) for array in nearby.fields)
    points, supporters = nearby.sites.search.points, {}
    for row, site in np.argwhere(np.isin(numbers, cells)):
        sites = np.flatnonzero(~np.isnan(values[row]))
        around = sites[
            np.argsort(np.linalg.norm(points[sites] - points[site], axis=1), kind="stable")[:_AROUND]
        ]
        excess = values[row, around] - np.median(values[row, around])
        near = around[1 : _BESIDE + 1][excess[1 : _BESIDE + 1] * excess[0] > _STEP * excess[0] ** 2]
        supporters[numbers[row, site]] = numbers[row, near]
    left = set(cells.tolist())
    while cleared := {cell for cell in left if not left.issuperset(supporters[cell].tolist())}:
        left -= cleared
    return ~np.isin(cells, list(left))


def _pick(
    setup: Setup, part: Known, share: float, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The flat indices of a part's suspects, and of a sample of all its values."""
    nearby = numbered_nearby(setup, part)
    # The leaves of a tree put sites that are near one another next to one another.
    leaves = nearby.sites.tree.leaf_sites
    values, cells = (array[..., leaves[leaves >= 0]] for array in nearby.fields)
    suspects = []
    for order in ((0, 1, 2), (0, 2, 1))[: 1 + bool(nearby.lines)]:  # map by map, and site by site
        valid = ~np.isnan(values.transpose(order))
        series, numbers = values.transpose(order)[valid], cells.transpose(order)[valid].astype(np.int64)
        jumps = np.abs(series - median_filter(series, 7, mode="mirror"))
        count = int(np.ceil(min(_SUSPECTS[0] * len(series), _SUSPECTS[1] * share)))
        large = np.flatnonzero(jumps >= np.partition(jumps, -count)[-count])
        suspects.append(numbers[large[np.argsort(-jumps[large], kind="stable")[:count]]])
    sample = generator.choice(numbers, min(int(np.ceil(_ORDINARY * share)), len(numbers)), replace=False)
    return np.unique(np.concatenate(suspects)), sample


def _misses(setup: Setup, part: Known, cells: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """For some cells (2, cells): the error in standard errors, and the roughness of the neighbours."""
    kriged = left_out(setup, part, cells, hidden)
    miss = np.abs(part.values.flat[cells] - kriged.estimate) / np.maximum(kriged.standard_error, 1e-12)
    return np.array([miss, kriged.roughness])


def _scores(misses: np.ndarray, usual: float) -> np.ndarray:
    """Errors in local standard errors. Calm neighbours do not make a value wilder than usual ones would."""
    return np.asarray(misses[0] / np.sqrt(np.maximum(misses[1], usual)))


def _bar(scores: np.ndarray, count: int) -> float:
    """The largest score that `count` ordinary values could have, if their tail fell as slowly as a power."""
    low, high = np.maximum(np.quantile(scores, [0.8, 0.95]), 1e-3)
    return max(_LEAST_SCORE, float(high * (high / low) ** (np.log(0.05 * count) / np.log(4))))
