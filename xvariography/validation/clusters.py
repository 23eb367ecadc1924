"""A warning where leaving out one site at a time flatters a map, because the sites lie in clusters."""

import numpy as np
from scipy.spatial import cKDTree

from xvariography.errors import warn
from xvariography.geometry.observations import Layout
from xvariography.models.base import Model
from xvariography.models.evaluator import assemble, covariance_of_chords

_FEWEST, _PLACES = 10, 1_000  # sites, and random places between them
_FLATTERING = 1.6  # the ratio of the errors. Evenly random sites give about 1.


def warn_if_clustered(layout: Layout, model: Model) -> None:
    """Compare the variogram at the distance to the nearest site, from the sites and from between them."""
    axis = layout.axes[0]
    if len(axis.coordinates) < 2 or len(dims := layout.dims_of(axis)) != 1:
        return
    points = np.unique(axis.plain.embed(layout.columns(axis, dims)), axis=0)
    if len(points) < _FEWEST:
        return
    generator, tree, flat = np.random.default_rng(0), cKDTree(points), model._lower(layout.axes)
    first, second = generator.choice(points, (2, _PLACES))
    between = first + generator.random((_PLACES, 1)) * (second - first)
    if axis.kind == "sphere":
        between *= np.linalg.norm(first[0]) / np.maximum(np.linalg.norm(between, axis=1, keepdims=True), 1e-9)

    def semivariance(chords: np.ndarray) -> float:
        squared = np.array([chords**2 * (distance.axis == axis) for distance in flat.distances])
        return float(flat.sill - covariance_of_chords(assemble(flat), squared).mean())

    left_out, mapped = semivariance(tree.query(first, [2])[0][:, 0]), semivariance(tree.query(between)[0])
    if mapped > _FLATTERING**2 * left_out > 0:
        warn(
            "The sites are clustered, so these scores flatter a map: between the sites, expect errors about "
            f"{np.sqrt(mapped / left_out):.1f} times as large. To score the map, pass its target as like=."
        )
