"""Seeded gaps to cut into gridded data."""

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter


def scattered(field: xr.DataArray, seed: int, share: float = 0.1) -> np.ndarray:
    """Single cells."""
    return (np.random.default_rng(seed).random(field.shape) < share) & field.notnull().values


def clouds(field: xr.DataArray, seed: int, size: float, share: float = 0.2) -> np.ndarray:
    """Blobs from noise smoothed over `size` cells in the last two dimensions.

    They differ from one time (the first dimension) to the next, and go through all depths.
    """
    shape = (field.shape[0], *[1] * (field.ndim - 3), *field.shape[-2:])
    noise = np.random.default_rng(seed).normal(size=shape)
    noise = gaussian_filter(noise, [0] * (field.ndim - 2) + [size] * 2, mode="wrap")
    return (noise > np.quantile(noise, 1 - share)) & field.notnull().values


def squares(field: xr.DataArray, seed: int, side: int = 50, count: int = 3) -> np.ndarray:
    """Squares inside an image, side by side. In a narrower image they span all but three rows each way."""
    generator, gaps = np.random.default_rng(seed), np.zeros(field.shape, dtype=bool)
    rows, columns = field.shape
    height, slot = min(side, rows - 6), columns // count
    for number in range(count):
        top = generator.integers(3, rows - height - 2)
        left = number * slot + generator.integers(3, slot - side - 2)
        gaps[top : top + height, left : left + side] = True
    return gaps & field.notnull().values
