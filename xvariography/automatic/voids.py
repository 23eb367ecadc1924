"""How well the data know their own variance, which is what errors in wide voids depend on."""

from dataclasses import replace
from typing import Any

import numpy as np

from xvariography.engine.core.arrays import Known
from xvariography.engine.core.nearby import index_sites, order_nearby
from xvariography.geometry.axes import Axis
from xvariography.holdout.cells import held_out_setup
from xvariography.models.base import Model
from xvariography.models.evaluator import assemble, covariance_matrix

_VALUES = 400
# The doubt is the first over the degrees of freedom. Student's t would ask for about 2.5, but a real field
# differs from place to place as well. It is at most the second.
_DOUBT, _MOST = 9.0, 3.0


def doubt_for(model: Model, known: Known) -> float:
    """`Calibration.doubt`, from some values that are spread over the whole source.

    With their covariance K about the mean, their variance has (tr K)² / tr K² degrees of freedom
    (Satterthwaite, 1946).
    """
    setup = held_out_setup(known.layout, model)
    nearby = order_nearby(setup, known, index_sites(setup, known.layout), searched=False)
    slices, sites = np.nonzero(nearby.valid.any(axis=0))
    some = np.random.default_rng(0).permutation(len(sites))[:_VALUES]
    points = np.hstack([nearby.sites.points[sites[some]], nearby.slice_points[slices[some]]]).T.copy()
    # What all sites share at one time is no cause of errors between them.
    across = [term for term in setup.model.terms if _varies(term[1], setup.arrangement.site_axes)]
    matrix = covariance_matrix(
        assemble(replace(setup.model, terms=tuple(across)), setup.model.distances), points, points
    )
    matrix = matrix - matrix.mean(axis=0) - matrix.mean(axis=1, keepdims=True) + matrix.mean()
    freedom = np.trace(matrix) ** 2 / np.sum(matrix**2) * len(nearby.valid)
    return float(min(_DOUBT / freedom, _MOST))


def _varies(mixtures: Any, axes: tuple[Axis, ...]) -> bool:
    return any(own.axis in axes for mixture in mixtures for _, leaf in mixture for own in leaf.distances)
