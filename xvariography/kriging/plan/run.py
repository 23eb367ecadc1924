"""Krige arrays, lazily or now."""

import uuid
from dataclasses import replace
from typing import Any

import dask
import numpy as np
from dask.base import tokenize

from xvariography.errors import XVariographyError
from xvariography.kriging.context import Setup, set_up
from xvariography.kriging.fields import Known, Wanted
from xvariography.kriging.method import MOST_IN_ONE_SYSTEM, MOST_NEIGHBORS, Method
from xvariography.kriging.plan.chunking import ChunksLike, choose_chunks
from xvariography.kriging.plan.graph import kriging_graph
from xvariography.kriging.task import predict, prepare
from xvariography.models.flat import FlatModel


def krige_arrays(
    known: Known, wanted: Wanted, model: FlatModel, method: Method, chunks: ChunksLike | None
) -> Any:
    """Estimate, standard error and flag, stacked: a dask array if `chunks` is given, else computed."""
    setup = _checked_setup(known, model, method)
    if chunks is not None:
        share = 1.0 if not dask.is_dask_collection(wanted.mask) else 0.1
        sizes = choose_chunks(setup.arrangement, known.layout, wanted.layout, chunks, share, spread=False)
        identity = (known.map(_identity, known.layout), wanted.map(_identity, wanted.layout), model, method)
        return kriging_graph(setup, known, wanted, sizes, tokenize(_described(identity), sizes))
    share = 1.0 if wanted.mask is None else float(np.mean(wanted.mask))
    sizes = choose_chunks(setup.arrangement, known.layout, wanted.layout, None, share, spread=True)
    if all(len(along) == 1 for along in sizes) and not dask.is_dask_collection(known.values):
        return predict(setup, prepare(setup, known), wanted)
    return kriging_graph(setup, known, wanted, sizes, uuid.uuid4().hex).compute()


def krige_here(known: Known, wanted: Wanted, model: FlatModel, method: Method) -> np.ndarray:
    """The same for arrays in memory, on the calling thread, as inside a task."""
    setup = _checked_setup(known, model, method)
    return predict(setup, prepare(setup, known), wanted)


def _checked_setup(known: Known, model: FlatModel, method: Method) -> Setup:
    layout, neighborhood = known.layout, method.neighborhood
    count = int(
        np.prod([n for dim, n in zip(layout.dims, layout.shape, strict=True) if dim not in layout.batch_dims])
    )
    if (
        neighborhood.most is not None
        and neighborhood.most >= count
        and (count > 64 or neighborhood.most > MOST_NEIGHBORS)
    ):
        neighborhood = replace(neighborhood, most=None)
    elif neighborhood.most is not None and neighborhood.most > MOST_NEIGHBORS:
        raise XVariographyError(
            f"neighbors={neighborhood.most:,} is more than the {MOST_NEIGHBORS:,} that a moving "
            f"neighbourhood holds. Give fewer, or 'all' for up to {MOST_IN_ONE_SYSTEM:,} observations."
        )
    setup = set_up(layout, model, replace(method, neighborhood=neighborhood))
    if setup.dense and count > MOST_IN_ONE_SYSTEM and isinstance(known.values, np.ndarray):
        along = tuple(i for i, dim in enumerate(layout.dims) if dim not in layout.batch_dims)
        count = int(np.count_nonzero(~np.isnan(known.values), axis=along).max())
    if setup.dense and count > MOST_IN_ONE_SYSTEM:
        raise XVariographyError(
            f"neighbors='all' on {count:,} observations needs a matrix of {8 * count**2 / 1e9:,.1f} GB, "
            f"and the limit is {MOST_IN_ONE_SYSTEM:,} observations. Give a number, such as neighbors=100, "
            "or a radius."
        )
    return setup


def _identity(array: Any) -> Any:
    return array.name if dask.is_dask_collection(array) else array


def _described(item: Any) -> Any:
    """Plain containers in place of our classes, whose pickles differ from one process to the next."""
    if hasattr(item, "__dataclass_fields__"):
        return [_described(getattr(item, name)) for name in item.__dataclass_fields__]
    if isinstance(item, dict):
        return [(key, _described(value)) for key, value in item.items()]
    if isinstance(item, tuple | frozenset):
        return [_described(value) for value in (item if isinstance(item, tuple) else sorted(item))]
    return getattr(item, "__qualname__", item)
