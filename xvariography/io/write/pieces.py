"""The lazy variables of a dataset as pieces. A piece is one block of all variables that are chunked alike."""

from collections.abc import Callable, Hashable
from itertools import accumulate
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task

from xvariography.io.write.regions import Region


class Pieces:
    """`keys` has the dask keys of each piece, and `graph` computes them."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset = dataset
        groups: dict[Any, dict[Hashable, da.Array]] = {}
        for name, variable in dataset.variables.items():
            if variable.chunks is not None:
                groups.setdefault((variable.dims, variable.chunks), {})[name] = variable.data
        self.keys: list[list[Any]] = []
        self._places: dict[Hashable, tuple[int, int]] = {}  # the first piece, and the position within each
        self._groups: list[
            tuple[Any, ...]
        ] = []  # by piece: the names, dimensions and edges of its group's chunks
        for (dims, chunks), group in groups.items():
            self._places |= {name: (len(self.keys), position) for position, name in enumerate(group)}
            blocks = list(np.ndindex(*map(len, chunks)))
            self.keys += [[(array.name, *block) for array in group.values()] for block in blocks]
            self._groups += [(tuple(map(str, group)), dims, [[0, *accumulate(c)] for c in chunks])] * len(
                blocks
            )
        arrays = [array for group in groups.values() for array in group.values()]
        self.nbytes = sum(array.nbytes for array in arrays)
        self.graph = HighLevelGraph.merge(*(array.dask for array in arrays))

    def region(self, number: int) -> Region:
        """Where a piece lies."""
        (names, dims, edges), position = self._groups[number], self.keys[number][0][1:]
        return Region(
            names,
            dims,
            tuple(slice(*own[i : i + 2]) for own, i in zip(edges, position, strict=True)),
            position,
        )

    def saved(self, load: Callable[[int, int], np.ndarray]) -> xr.Dataset:
        """The dataset with its lazy values loaded from the saved pieces."""
        dataset = self.dataset.copy()
        for name, (first, position) in self._places.items():
            array, key = dataset.variables[name].data, f"saved-{first}-{position}"
            layer = {
                (key, *block): Task((key, *block), load, number, position)
                for number, block in enumerate(np.ndindex(*array.numblocks), first)
            }
            dataset.variables[name].data = da.Array(layer, key, array.chunks, array.dtype)
        return dataset
