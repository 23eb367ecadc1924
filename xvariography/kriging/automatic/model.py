"""Fit a general product-sum by the logarithmic score of held-out values.

A variogram fit spends its effort on long lags, which kriging hardly uses. This fit asks of a model
what kriging asks: small errors from real neighbourhoods, and variances that match those errors.
"""

import os
import warnings
from dataclasses import replace
from itertools import combinations

import numpy as np

from xvariography._threads import single_threaded
from xvariography.errors import XVariographyError, XVariographyWarning
from xvariography.fitting.conditional import ConditionalFit, fit_conditional
from xvariography.fitting.directions import regional_center
from xvariography.fitting.options import Options
from xvariography.fitting.search import Effort
from xvariography.geometry.axes import Axis
from xvariography.geometry.observations import Layout
from xvariography.kriging.automatic.excerpts import excerpts
from xvariography.kriging.automatic.holdouts import Holdouts, hold_out
from xvariography.kriging.context import Setup, set_up
from xvariography.kriging.fields import Known
from xvariography.kriging.method import Method, Neighborhood
from xvariography.models.base import Model
from xvariography.models.families import GeneralProductSum
from xvariography.models.kernels import Exponential, Nugget

E = lambda k, d: eval(os.environ.get(k, repr(d)))
_FEW = 30  # values
_RICH = 300  # values that can support nested kernels and an anisotropy


def automatic_model(known: Known, method: Method) -> Model:
    """The model for a source. It is the same for any chunking and input order."""
    model = first_guess(known.layout)
    parts = excerpts(known, _setup(known.layout, model, 1).arrangement)
    count = _count(parts)
    if all(np.nanmin(part.values) == np.nanmax(part.values) == np.nanmax(parts[0].values) for part in parts):
        warnings.warn(
            f"The values are constant, so the standard error is zero.", XVariographyWarning, stacklevel=5
        )
        return model._scaled(1e-200)
    fit = None
    with single_threaded():
        for sets, neighbors, rich in E("STAGES", ((600, 24, 0), (3000, 40, 1))):
            held = hold_out(_setup(known.layout, model, neighbors), parts, sets)
            options = _options(known.layout, held, count, fit, rich)
            fit = fit_conditional(held.sets, options, start=fit, effort=Effort(1, 400, E("CH", 800), 1.0, 60))
            model = fit.model
            if E("V", 0):
                z = fit.errors / np.sqrt(fit.variances)
                print(
                    fit.objective / len(z),
                    {
                        str(k): (
                            round(float(np.sqrt(np.mean(fit.errors[held.kinds == k] ** 2))), 4),
                            round(float(np.mean(z[held.kinds == k] ** 2)), 2),
                            round(float(np.mean(abs(z[held.kinds == k]) < 1.96)), 3),
                        )
                        for k in np.unique(held.kinds)
                    },
                )
    return model._replace(nugget=max(model.nugget - held.noise, 0.0)) if held.noise else model


def first_guess(layout: Layout) -> Model:
    """A model from the coordinates alone, good enough to choose the first neighbours."""
    marginals = {}
    for axis in layout.axes:
        columns = layout.columns(axis, layout.dims_of(axis))
        extent = float(np.linalg.norm(np.ptp(axis.embed(columns), axis=0))) or 1.0
        factor = next(factor for factor in layout.factors if axis in factor.axes)
        across = len(columns[0]) ** (1 / sum(len(other.coordinates) for other in factor.axes))
        marginals[axis.name] = Nugget(0.02) + Exponential(0.98, extent * min(1.0, 8 / across))
    subsets = [s for size in range(1, len(marginals) + 1) for s in combinations(marginals, size)]
    return GeneralProductSum(marginals, dict.fromkeys(subsets, 1 / len(subsets)), nugget=0.01)


def _setup(layout: Layout, model: Model, neighbors: int) -> Setup:
    return set_up(layout, model._lower(layout.axes), Method(Neighborhood(neighbors)))


def _count(parts: list[Known]) -> int:
    count = sum(np.count_nonzero(~np.isnan(part.values)) for part in parts)
    return int(count)


def _options(layout: Layout, held: Holdouts, count: int, fit: ConditionalFit | None, rich: int) -> Options:
    axes = held.sets.axes
    wide = next((axis for axis in axes if len(axis.coordinates) == 2), None) if E("ANI", 1) else None
    kernels = (
        {a.name: E("KS", ("auto", "auto")) if len(a.coordinates) > 1 else E("KT", ("auto",)) for a in axes}
        if rich
        else {}
    )
    return Options(
        axes,
        "general_product_sum",
        kernels,
        anisotropic=wide,
        center=regional_center(layout),
        candidates=E("CAND", ("exponential", "matern32")),
    )
