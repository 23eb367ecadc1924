"""GSTools. It has no moving neighbourhood, and its grid variogram takes one axis at a time."""

import gstools
import numpy as np
import pandas as pd

from benchmarks.timing import Timed, best

VERSION = gstools.__version__
gstools.config.NUM_THREADS = 1


def variogram(points: pd.DataFrame, edges: np.ndarray) -> Timed:
    """Semivariances between the edges."""
    *position, values = points.to_numpy().T
    return best(lambda: gstools.vario_estimate(position, values, edges)[1])
