"""Names for lazy arrays. Different inputs never share one, and an input has the same in every process.

Dask takes two arrays of one name to be equal, and an interrupted write resumes only under the same names.
"""

import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from xarray.backends import BackendArray

_TOKEN = re.compile(r"[0-9a-f]{32}")  # in the name of a layer of a dask graph
_CACHES = ("_cached_dict", "_dims", "_token", "_repr")  # that dask's objects fill as they are used


def token(*inputs: Any) -> str:
    """A digest of arrays, plain values, and containers and dataclasses of them."""
    return tokenize(_described(inputs))


def in_c_order(array: Any) -> Any:
    """An array that dask can safely name. It hashes the bytes, which a transposed view shares."""
    return np.require(array, requirements="C") if isinstance(array, np.ndarray) else array


def stably_named(array: Any) -> Any:
    """An array under a name that does not depend on when its file was opened.

    `open_dataset(path).chunk()` gives a random name, and so does all that is computed from it. The new
    name comes from the steps in the graph, and from each file's path, size and time of change.
    """
    layers = array.dask.layers if isinstance(array, da.Array) else {}
    if not any(name.startswith("original-xarray-") and _file(layer[name]) for name, layer in layers.items()):
        return array
    numbers = {found: str(n) for n, found in enumerate(dict.fromkeys(_TOKEN.findall(" ".join(layers))))}
    return array.map_blocks(np.asarray, name=f"opened-{tokenize(_steps(layers, numbers))}", meta=array._meta)


def _described(item: Any) -> Any:
    """Plain containers in place of our classes, whose pickles differ from one process to the next."""
    if isinstance(item, da.Array):
        return stably_named(item).name
    if isinstance(item, np.ndarray) and item.dtype.kind != "O":
        return item.dtype.str, item.shape, hashlib.sha256(np.ravel(item).view(np.uint8).data).hexdigest()
    if is_dataclass(item):
        return [_described(getattr(item, field.name)) for field in fields(item)]
    if isinstance(item, Mapping):
        return [(_described(key), _described(value)) for key, value in item.items()]
    if isinstance(item, tuple | list | frozenset):
        return [_described(value) for value in (sorted(item) if isinstance(item, frozenset) else item)]
    return item


def _file(array: Any) -> Any:
    """The file and variable behind one of xarray's lazy arrays, or None if it has none."""
    while not isinstance(array, BackendArray) and hasattr(array, "array"):
        array = array.array
    path = getattr(getattr(array, "datastore", None), "_filename", None)
    if not isinstance(path, str) or not os.path.isfile(path):
        return None
    status, group = os.stat(path), getattr(array.datastore, "_group", None)
    return path, status.st_size, status.st_mtime_ns, group, array.variable_name


def _steps(item: Any, numbers: Mapping[str, str]) -> Any:
    """Part of a graph in plain containers, with the random tokens of its layers replaced by numbers."""
    if isinstance(item, str):
        return _TOKEN.sub(lambda found: numbers.get(found[0], found[0]), item)
    if isinstance(item, dict | tuple | list | set | frozenset):
        parts = [_steps(part, numbers) for part in (item.items() if isinstance(item, dict) else item)]
        return type(item).__name__, parts if isinstance(item, tuple | list) else sorted(parts, key=str)
    if isinstance(item, BackendArray):
        return _file(item) or tokenize(item)
    if isinstance(item, type) or not type(item).__module__.startswith(("dask.", "xarray.")):
        return _described(item) if isinstance(item, np.ndarray | int | float | None) else tokenize(item)
    names = [name for kind in type(item).__mro__ for name in getattr(kind, "__slots__", ())]
    state = {name: getattr(item, name, None) for name in [*names, *getattr(item, "__dict__", ())]}
    return type(item).__name__, _steps({k: v for k, v in state.items() if k not in _CACHES}, numbers)
