"""The values that tell what an idle station is like.

A station that opens late, or has closed, still shows the climate of its place at all other times. Without it
a map would change its level whenever the network changes. A *bridge* is a slice in which such a station has a
value. The values of other stations in that slice show how it differs from them.
"""

from typing import NamedTuple

import numpy as np

from xvariography._jit.decorators import compiled_inner

MOST_BRIDGES, MOST_CELLS = 6, 160
BRIDGED = 48  # the nearest sites whose values in a bridge may be taken
_ASKING = 24  # the nearest of those, which get a bridge if they are idle
_REFERENCES = 8  # sites that are not idle, in each bridge
_AT_HAND = 4  # steps each way, within which a search finds a station's values anyway
# Bridges take time. They are built if the idle sites count for as much as the nearest one. That of this rank
# counts half.
_HALF_RANK = 2.0


class Bridges(NamedTuple):
    """Work space, and the cells that were found."""

    slices: np.ndarray
    cells: np.ndarray  # (most, 2) site and slice


def new_bridges() -> Bridges:
    """Room for those of one target or tile after another."""
    return Bridges(np.zeros(MOST_BRIDGES, dtype=np.int64), np.zeros((MOST_CELLS, 2), dtype=np.int64))


@compiled_inner
def bridge_cells(
    valid: np.ndarray, sites: np.ndarray, count: int, home: int, reach: int, bridges: Bridges
) -> int:
    """List the cells of bridges for `count` sites, nearest first, and count them."""
    slices, found, cells = bridges.slices, find_bridges(valid, sites, count, home, reach, bridges.slices), 0
    if not found:
        return 0
    # One slice cannot tell a place's climate from that day's weather, so further ones follow it.
    for extra in range(found, MOST_BRIDGES):
        earlier = slices[extra - found]
        further = earlier + (_AT_HAND if earlier > home else -_AT_HAND)
        slices[extra] = (
            further if earlier >= 0 and 0 <= further < len(valid) and abs(further - home) <= reach else -1
        )
    for bridge in range(MOST_BRIDGES):
        slice_, references = slices[bridge], 0
        for earlier in range(bridge):
            slice_ = -1 if slices[earlier] == slice_ else slice_
        for i in range(min(count, BRIDGED) if slice_ >= 0 else 0):
            idle = not valid[home, sites[i]]
            if valid[slice_, sites[i]] and (idle or references < _REFERENCES) and cells < MOST_CELLS:
                bridges.cells[cells, 0], bridges.cells[cells, 1] = sites[i], slice_
                cells, references = cells + 1, references + (not idle)
    return cells


@compiled_inner
def find_bridges(
    valid: np.ndarray, sites: np.ndarray, count: int, home: int, reach: int, out: np.ndarray
) -> int:
    """List the nearest slices in which the idle ones among the sites have values, and count them."""
    found, idle = 0, 0.0
    for i in range(min(count, _ASKING) if reach > _AT_HAND else 0):
        site = sites[i]
        if valid[home, site]:
            continue
        slice_ = _nearest_with_value(valid, site, home, reach)
        if slice_ < 0 or abs(slice_ - home) <= _AT_HAND:
            continue
        idle, served = idle + _HALF_RANK / (_HALF_RANK + i), found == len(out)
        for bridge in range(found):
            served = served or valid[out[bridge], site]
        if not served:
            out[found] = slice_
            found += 1
    return found if idle >= 1 else 0


@compiled_inner
def _nearest_with_value(valid: np.ndarray, site: int, home: int, reach: int) -> int:
    """The nearest slice in which a site has one, or -1."""
    for steps in range(1, min(reach, max(home, len(valid) - home)) + 1):
        if home + steps < len(valid) and valid[home + steps, site]:
            return home + steps
        if steps <= home and valid[home - steps, site]:
            return home - steps
    return -1
