"""What the coordinates alone say about a model: a first guess."""

from itertools import combinations

import numpy as np

from xvariography.geometry.cycles import natural_cycle
from xvariography.geometry.observations import Layout
from xvariography.models.base import Model
from xvariography.models.families import GeneralProductSum
from xvariography.models.kernels import Exponential, Kernel, Nugget, Periodic
from xvariography.runtime.memory import recall


def first_guess(layout: Layout) -> Model:
    """A model good enough to choose the first neighbours."""
    marginals: dict[str, Kernel] = {}
    for factor in layout.factors:
        for axis in factor.axes:
            count = len(layout.columns(axis, factor.dims)[0])
            across = count ** (1 / sum(len(other.coordinates) for other in factor.axes))
            length = extent_of(layout, axis.name) * min(1.0, 8 / across)
            marginals[axis.name] = Nugget(0.02) + Exponential(0.98, length)
    for name, period in natural_cycle(layout).items():
        marginals[name] += Periodic(2.0, period, 0.04)
    subsets = [subset for size in range(len(marginals)) for subset in combinations(marginals, size + 1)]
    return GeneralProductSum(marginals, dict.fromkeys(subsets, 1 / len(subsets)), nugget=0.01)


def extent_of(layout: Layout, name: str) -> float:
    """The diagonal of the box around the positions on an axis."""
    factor, axis = next((f, axis) for f in layout.factors for axis in f.axes if axis.name == name)

    def diagonal() -> float:
        points = axis.plain.embed(layout.columns(axis, factor.dims))
        return float(np.linalg.norm([np.ptp(column) for column in points.T])) or 1.0

    return recall(layout, f"extent of {name}", None, diagonal)
