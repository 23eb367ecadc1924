"""Which secondary variables a model uses, and their arrays as the core takes them.

An automatic model carries the attachment "secondary". Its ``unused`` lists the variables that did not
help. Its ``knees`` give, per variable on a compressed scale, the s of asinh(value / s).
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from xvariography.engine.core.arrays import Known
from xvariography.engine.core.method import Neighborhood
from xvariography.errors import XVariographyError
from xvariography.geometry.units import same_units
from xvariography.io.cf.coordinates import listed
from xvariography.io.read.source import Source
from xvariography.models.base import Model
from xvariography.models.coregionalized import Coregionalized
from xvariography.secondary.nearest import NearestCells, cells_at

_ATTACHMENT = "secondary"


def needed_by(model: Model | None, source: Source) -> list[str]:
    """The names that `secondary` stands for when it is not given: the model's other variables."""
    if not isinstance(model, Coregionalized):
        return []
    names = [name for name in model.variables if name != source.name]
    if source.name in model.variables and (
        lacking := [n for n in names if n not in source.dataset.variables]
    ):
        raise XVariographyError(
            f"The model cokriges {source.name!r} with {listed(names)}, but the data lack {listed(lacking)}. "
            f"Pass that as secondary=. To krige {source.name!r} alone, use model.select({source.name!r})."
        )
    return names if source.name in model.variables else []


def check_model(model: Model | None, source: Source, secondary: Mapping[str, Source]) -> list[str]:
    """The names of the secondary variables that a given model uses, once it is known to describe them."""
    if model is None:
        return list(secondary)
    names = [name for name in secondary if name not in unused_by(model)]
    if not isinstance(model, Coregionalized):
        if names:
            raise XVariographyError(
                f"The model describes one variable, so it cannot cokrige with {listed(names)}. Leave out "
                f"model=, or fit one to all of them, as with fit(data, {[source.name, *names]})."
            )
        return []
    model.select(source.name, *names)
    for name in names:
        expected, units = model.units.get(name), secondary[name].array.attrs.get("units")
        if expected and units and not same_units(units, expected):
            raise XVariographyError(
                f"The model was fitted to {name!r} in {expected!r}, but it is now in {units!r}. "
                "Convert the data, correct its 'units' attribute, or fit a new model."
            )
    return names


def in_order(model: Model, source: Source) -> Model:
    """A model of several variables with the primary first, and without those that the source lacks."""
    if not isinstance(model, Coregionalized):
        return model
    given = [other.name for other in source.secondary]
    names = (source.name, *(name for name in model.variables if name in given))
    return model if names == model.variables else model.select(*names)


def cokriged(known: Known, source: Source, model: Model, neighborhood: Neighborhood) -> Known:
    """The observations, with the secondary variables of a model that is `in_order`."""
    if not isinstance(model, Coregionalized):
        return known
    by_name, knees = {other.name: other for other in source.secondary}, _learned(model).get("knees", {})
    others = [by_name[name] for name in model.variables[1:]]
    secondary = tuple(
        Known(other.layout, compressed(other.values, knees.get(other.name))) for other in others
    )
    if not neighborhood.informative or neighborhood.most is None or neighborhood.per_sector:
        return replace(known, secondary=secondary)
    return replace(known, secondary=secondary, companions=tuple(_companions(o, known) for o in secondary))


def compressed(values: Any, knee: float | None) -> Any:
    """Values on a scale that is linear well below the knee, and logarithmic well above it."""
    return values if knee is None else np.arcsinh(values.astype(np.float64) / knee)


def with_usage(model: Model, source: Source, knees: Mapping[str, float]) -> Model:
    """An automatic model with its attachment."""
    used = model.variables[1:] if isinstance(model, Coregionalized) else ()
    unused = [other.name for other in source.secondary if other.name not in used]
    shown = [f"asinh({name} / {knees[name]:.3g})" if name in knees else name for name in used]
    summary = "; ".join([listed(shown)] * bool(used) + [f"no gain from {listed(unused)}"] * bool(unused))
    return model._attach(_ATTACHMENT, summary, unused=unused, knees=knees)


def unused_by(model: Model | None) -> tuple[str, ...]:
    """The secondary variables that an automatic model found to be of no help."""
    return () if model is None else tuple(_learned(model).get("unused", ()))


def _learned(model: Model) -> Mapping[str, Any]:
    return model._attached(_ATTACHMENT) or {}


def _companions(other: Known, known: Known) -> tuple[Any, ...]:
    """The value and the coordinates of the secondary cell that is nearest to each primary one."""
    layout, dims = other.layout, known.layout.dims
    members = np.indices(known.layout.shape, sparse=True)
    index = NearestCells(layout).index(known.layout.coordinates)
    index |= {dim: members[dims.index(dim)] for dim in known.layout.batch_dims}
    arrays = [other.values, *(layout.coordinates[name] for axis in layout.axes for name in axis.coordinates)]
    return tuple(cells_at(array, layout.dims, index, dims) for array in arrays)
