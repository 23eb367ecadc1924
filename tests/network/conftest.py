import numpy as np
import pytest

import xvariography as xv
from tests.network.simulated import exponential, field, hill, places


@pytest.fixture(scope="session")
def small():
    """12 stations of two classes over 80 days, with late starts, an early end and gaps."""
    points = places(12)
    data = field(points, 25 * exponential(np.column_stack([points, hill(points)])), 80)
    values = data.ozone.values
    values[np.random.default_rng(0).random(values.shape) < 0.04] = np.nan
    values[:20, 3] = values[:35, 7] = values[60:, 5] = np.nan
    return data.assign_coords(kind=("station", ["rural", "urban"] * 6))


@pytest.fixture(scope="session")
def network(small):
    return xv.fit_hierarchical(small, expansion=1, penalty=0.001)
