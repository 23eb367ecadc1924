"""Seeded fields under cloud, like those of satellites. None follows a model that the package fits."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

_WAVES = 1_500


def global_cube(step: float, days: int, seed: int = 0) -> xr.DataArray:
    """Daily sea temperature: warm tropics, a pattern that stays, eddies that come and go, and noise."""
    generator = np.random.default_rng(seed)
    lat, lon = np.arange(step / 2 - 90, 90, step), np.arange(step / 2 - 180, 180, step)
    north, east = np.radians(np.meshgrid(lat, lon, indexing="ij")).reshape(2, -1)
    points = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    numbers = np.geomspace(3, 90 / step, _WAVES)  # waves around the globe
    vectors = generator.normal(size=(3, _WAVES))
    vectors *= numbers / np.linalg.norm(vectors, axis=0)
    speeds = generator.standard_t(3, _WAVES) * 0.06 * np.sqrt(numbers) * (np.arange(_WAVES) % 3 > 0)
    phases = generator.uniform(0, 2 * np.pi, (_WAVES, 1)) + np.outer(speeds, np.arange(days))
    heights = 0.25 * numbers[:, None] ** -0.6
    angles = (part @ vectors for part in np.array_split(points, -(-len(points) // 4_000)))
    waves = np.vstack(
        [np.cos(a) @ (heights * np.cos(phases)) + np.sin(a) @ (heights * np.sin(phases)) for a in angles]
    )
    values = 273 + 28 * np.cos(north) ** 2 + waves.T + generator.normal(0, 0.1, waves.T.shape)
    coords = {"time": pd.date_range("2020-01-01", periods=days), "lat": lat, "lon": lon}
    return xr.DataArray(values.reshape(days, len(lat), -1), coords, name="sst", attrs={"units": "K"})


def regional_map(side: int, seed: int = 0, slope: float = 3.2, noise: float = 0.03) -> xr.DataArray:
    """A map of 1 km cells with a power-law spectrum. Some parts are rougher than others."""
    generator = np.random.default_rng(seed)
    numbers = np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side))

    def field(slope: float, longest: float) -> np.ndarray:
        heights = (numbers**2 + longest**-2.0) ** (-slope / 4)
        values = np.fft.irfft2(heights * np.fft.rfft2(generator.normal(size=(side, side))), (side, side))
        return (values - values.mean()) / values.std()

    values = 290 + field(slope, 300) * np.exp(0.3 * field(8, 400)) + generator.normal(0, noise, (side, side))
    coords = {name: (name, np.arange(float(side)), {"units": "km"}) for name in ("y", "x")}
    return xr.DataArray(values, coords, name="sst", attrs={"units": "K"})


def cloud_mask(field: xr.DataArray, size: float, seed: int = 1, share: float = 0.3) -> np.ndarray:
    """Ragged clouds, new on each map: noise that is smoothed over `size` cells, and over a third of that."""
    generator = np.random.default_rng(seed)

    def smooth(width: float) -> np.ndarray:
        widths = [0] * (field.ndim - 2) + [width] * 2
        values = gaussian_filter(generator.normal(size=field.shape), widths, mode="wrap")
        return values / values.std()

    cover = smooth(size) + 0.3 * smooth(size / 3)
    return cover > np.quantile(cover, 1 - share)
