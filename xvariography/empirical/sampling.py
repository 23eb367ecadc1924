"""Seeded thinning of observations, when asked for or past the pair budget."""

from math import prod
from numbers import Real
from typing import Any

import numpy as np

from xvariography.empirical.engines.choice import EngineChoice, plans
from xvariography.empirical.engines.shifts import find_shifts
from xvariography.errors import XVariographyError
from xvariography.geometry.bins import LagBins
from xvariography.geometry.observations import Layout, Observations
from xvariography.geometry.search import site_count
from xvariography.runtime.capacity import check_memory
from xvariography.runtime.counts import generator

PAIR_BUDGET = 1_000_000_000
# What the loop takes for that many pairs. An engine that does more pairs in this time may do them all.
_BUDGET_SECONDS = PAIR_BUDGET * 1e-8
_SITE_BYTES = 32  # for each thinned dimension. A site of a map was measured to take 68, or 143 if lazy.
_POINT = "__sampled__"


def planned(
    observations: Observations, bins: LagBins, roots: bool, sample: float | None, seed: int
) -> tuple[Observations, EngineChoice, float]:
    """The observations to use, the plan for them, and their share of all observations."""
    layout, rng = observations.layout, generator(seed)
    if sample is not None and sample is not False:
        dims = tuple(dim for dim in layout.dims if dim not in layout.batch_dims)
        thinned = thin(observations, dims, _asked_share(observations, sample), rng)
        plan = plans(thinned, bins, roots)[0]
    else:
        thinned, plan = observations, plans(observations, bins, roots)[0]
    if sample is None and plan.pairs > PAIR_BUDGET and plan.seconds > _BUDGET_SECONDS:
        # Grids stay exact wherever the FFT applies. Thinning whole sites keeps each one's series.
        factors = layout.factors if roots else find_shifts(layout, layout.factors)[2]
        dims = max((factor.dims for factor in factors), key=lambda dims: site_count(layout, dims), default=())
        if site_count(layout, dims) > 1000:
            share = np.sqrt(max(PAIR_BUDGET / plan.pairs, _BUDGET_SECONDS / plan.seconds))
            thinned = thin(observations, dims, max(share, 1000 / site_count(layout, dims)), rng)
            plan = plans(thinned, bins, roots)[0]
    return thinned, plan, prod(thinned.layout.shape) / prod(layout.shape)


def values_at(values: Any, index: tuple[np.ndarray | slice, ...]) -> Any:
    """Pointwise indexing of a NumPy or dask array. The index arrays must come first."""
    return values[index] if isinstance(values, np.ndarray) else values.vindex[index]


def _asked_share(observations: Observations, sample: Any) -> float:
    if isinstance(sample, Real) and not isinstance(sample, bool):
        if 0 < float(sample) < 1:
            return float(sample)
        if float(sample) >= 2 and float(sample).is_integer():
            return float(sample) / max(1, int((~np.isnan(observations.values)).sum()))
    raise XVariographyError(
        f"sample is {sample!r}. Give a number of observations, a share below 1, or False for all pairs."
    )


def thin(
    observations: Observations, dims: tuple[str, ...], share: float, rng: np.random.Generator
) -> Observations:
    """A random share of the sites along some dimensions, which become one dimension of points."""
    layout = observations.layout
    count = site_count(layout, dims)
    if share >= 1:
        return observations
    size, advice = max(2, round(share * count)), "Give a smaller sample, such as sample=1_000_000."
    check_memory("The sample", {"sites": size}, _SITE_BYTES * len(dims), advice, "sites")
    sites = np.sort(rng.choice(count, size, replace=False))
    own = [layout.dims.index(dim) for dim in dims]
    order = own + [k for k in range(len(layout.dims)) if k not in own]
    index = np.unravel_index(sites, [layout.shape[k] for k in own])
    values = values_at(
        observations.values.transpose(order), (*index, *[slice(None)] * (len(order) - len(own)))
    )
    coordinates = {}
    for name, column in layout.coordinates.items():
        column = column.transpose(order)
        coordinates[name] = column[
            tuple(i if n > 1 else [0] for i, n in zip(index, column.shape, strict=False))
        ]
    kept = (_POINT, *(layout.dims[k] for k in order[len(own) :]))
    return Observations(values, Layout(kept, values.shape, layout.axes, coordinates))
