"""Random small mapping jobs with a known truth: a crop of a field, and a way in which it is seen."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.spatial import cKDTree
from scipy.special import ndtr

import xvariography as xv
from benchmarks.external import DATA

SAMPLES = Path(__file__).parents[1] / "sample_data"
SIMULATED = ("smooth", "rough", "terraced", "skewed", "bounded", "front")
REAL = {
    "terrain": (SAMPLES / "elevation_colorado.nc", "altitude"),
    "tropics": (SAMPLES / "sst_tropics_ostia.nc", "surface_temperature"),
    "atlantic": (SAMPLES / "ocean_north_atlantic.nc", "temperature"),
    "modis": (DATA / "modis_cloudy.nc", "temperature"),
    "lowland": (DATA / "terraced_lowland.nc", "height"),
    "radar": (DATA / "radar_sydney_2000.nc", "dbz"),
}
VIEWS = ("clouds", "void", "scattered", "clustered")
_SCORED = 800  # cells, at most
_NEAREST = 12  # values that inverse distance weighs, by their squared distance


class Crop(NamedTuple):
    """A field with NaN where it has no value, and the cells of it that are seen and that are scored."""

    field: str
    view: str
    truth: np.ndarray
    seen: np.ndarray
    scored: np.ndarray


class Score(NamedTuple):
    """The RMSE as a multiple of that of inverse distance, and the share inside the 95% intervals."""

    ratio: float
    coverage: float


def crop(seed: int, fields: tuple[str, ...]) -> Crop:
    """Successive seeds go through all pairs of a field and a view."""
    generator = np.random.default_rng(seed)
    field, view = fields[seed % len(fields)], VIEWS[seed // len(fields) % len(VIEWS)]
    while True:
        shape = tuple(generator.integers(35, 80, 2))
        truth = _real(field, shape, generator) if field in REAL else _simulated(field, shape, generator)
        valid = ~np.isnan(truth)
        seen = _view(view, truth.shape, generator) & valid
        hidden = valid & ~seen
        if seen.sum() >= 30 and hidden.sum() >= 100 and np.ptp(truth[seen]) > 0:
            return Crop(
                field, view, truth, seen, hidden & (generator.random(seen.shape) * hidden.sum() < _SCORED)
            )


def score(job: Crop) -> Score:
    """Of the defaults. Clouds and voids are gaps in a grid, and the other views are lists of points."""
    rows, columns = (np.arange(float(size)) for size in job.truth.shape)
    grid = xr.DataArray(job.truth, {"y": rows, "x": columns}, name="value")
    known, wanted = np.argwhere(job.seen).astype(float), np.argwhere(job.scored)
    data = grid.where(job.seen)
    if job.view in ("scattered", "clustered"):
        places = {"y": ("point", known[:, 0]), "x": ("point", known[:, 1])}
        data = xr.DataArray(job.truth[job.seen], places, "point", "value")
    result = xv.cross_validate(data, against=grid.where(job.scored))
    distances, nearest = cKDTree(known).query(wanted, _NEAREST)
    plain = np.average(job.truth[job.seen][nearest], axis=1, weights=distances**-2)
    # Where a void is as flat as its rim, inverse distance is exact and no ratio means anything.
    rmse = max(np.sqrt(np.mean((plain - job.truth[job.scored]) ** 2)), 0.05 * np.nanstd(job.truth))
    return Score(result.rmse.item() / rmse, result.coverage.item())


def _noise(
    shape: tuple[int, ...], generator: np.random.Generator, slope: float, longest: float
) -> np.ndarray:
    """A corner of a larger field with a power-law spectrum, stretched along a random direction."""
    side, turn, stretch = 256, generator.uniform(0, np.pi), generator.choice([1, 1, 2, 3])
    north, east = np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)
    along, across = north * np.cos(turn) + east * np.sin(turn), east * np.cos(turn) - north * np.sin(turn)
    heights = (along**2 * stretch + across**2 / stretch + longest**-2.0) ** (-slope / 4)
    values = np.fft.irfft2(heights * np.fft.rfft2(generator.normal(size=(side, side))), (side, side))
    return ((values - values.mean()) / values.std())[: shape[0], : shape[1]]


def _simulated(field: str, shape: tuple[int, ...], generator: np.random.Generator) -> np.ndarray:
    slope = {"smooth": (5, 8), "rough": (2.2, 3.5)}.get(field, (3, 6))
    z = _noise(shape, generator, generator.uniform(*slope), 30 * 8 ** generator.random())
    shapes: dict[str, Callable[[], np.ndarray]] = {
        "terraced": lambda: 30 * np.round(np.exp(0.6 * z) * generator.uniform(2, 6)),
        "skewed": lambda: np.exp(generator.uniform(0.6, 1.3) * z),
        "bounded": lambda: np.clip(130 * ndtr(1.5 * (z - np.median(z))) - 15, 0, 100),
        "front": lambda: (
            3 * np.tanh(6 * (z - np.median(z)) / z.std()) + 0.4 * _noise(shape, generator, 4, 40)
        ),
    }
    if field in shapes:
        return shapes[field]()
    return 10 + z + generator.choice([0, 0.01, 0.1]) * generator.normal(size=shape)


@cache
def _maps(field: str) -> np.ndarray:
    path, name = REAL[field]
    values = xr.load_dataset(path)[name].values.astype(np.float64)
    return values.reshape(-1, *values.shape[-2:])


def _real(field: str, shape: tuple[int, ...], generator: np.random.Generator) -> np.ndarray:
    whole = generator.choice(_maps(field))
    top, left = (generator.integers(max(n - size, 0) + 1) for n, size in zip(whole.shape, shape, strict=True))
    return whole[top : top + shape[0], left : left + shape[1]]


def _view(view: str, shape: tuple[int, ...], generator: np.random.Generator) -> np.ndarray:
    seen, size = np.zeros(shape, dtype=bool), np.array(shape)
    if view == "clouds":
        cover = gaussian_filter(generator.normal(size=shape), generator.uniform(2, 6))
        return cover < np.quantile(cover, generator.uniform(0.4, 0.8))
    if view == "void":  # It may lie at an edge or in a corner.
        offsets = np.indices(shape).T - generator.uniform(0.1, 0.9, 2) * size
        return np.any(np.abs(offsets) > generator.uniform(0.18, 0.33, 2) * size, axis=-1).T
    count = int(40 * 10 ** generator.random())
    points = generator.uniform(0, size, (count, 2))
    if view == "clustered":
        points = points[generator.integers(generator.integers(5, 13), size=count)] + generator.normal(
            0, generator.uniform(1.5, 4), (count, 2)
        )
    seen[tuple(np.clip(points.astype(int), 0, size - 1).T)] = True
    return seen
