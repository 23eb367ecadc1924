"""PyKrige. It builds the matrix of all the points, even for a moving neighbourhood."""

import numpy as np
import pandas as pd
import pykrige

from benchmarks.timing import Timed, best
from benchmarks.workloads import CUBE_KERNEL, NEIGHBORS

VERSION = pykrige.__version__


def krige(points: pd.DataFrame, targets: pd.DataFrame) -> Timed:
    """Estimates and variances. The constructor, which solves a system per point, is not timed."""
    nugget, sill, reach = CUBE_KERNEL
    parameters = {"psill": sill, "range": 3 * reach, "nugget": nugget}
    kriging = pykrige.OrdinaryKriging3D(*points.to_numpy().T, "exponential", parameters)
    position = targets[["x", "y", "z"]].to_numpy().T
    return best(
        lambda: np.array(kriging.execute("points", *position, backend="loop", n_closest_points=NEIGHBORS))
    )
