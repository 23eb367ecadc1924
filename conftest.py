"""Settings shared by the tests and the docstring examples."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads would spin on the other worker's core.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent


@pytest.fixture(scope="session")
def sample():
    """Load a file of sample_data/ by its name without the suffix."""
    import xarray as xr

    return lambda name: xr.load_dataset(ROOT / "sample_data" / f"{name}.nc")
