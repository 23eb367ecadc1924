"""A small skewed field whose truth is known everywhere, and the stations that observe it."""

from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

SIZE, BLOCK, NOISE, WEEK = 36, 9, 0.5, 7
CELLS = np.arange(SIZE) + 0.5
CENTERS = np.arange(BLOCK / 2, SIZE, BLOCK)


@dataclass(frozen=True)
class World:
    """A lognormal field with a slope and a weekly cycle. `other` shares much of its variation.

    With `kinds`, each cell responds in its own way to a daily factor, which only a record can learn.
    """

    days: int = 21
    count: int = 30
    kinds: float = 0.0
    seed: int = 0

    @property
    def times(self):
        return pd.date_range("2020-01-01", periods=self.days)

    @property
    def _level(self):
        return 2.5 + 0.01 * CELLS[:, None] + 0.1 * np.sin(2 * np.pi * np.arange(self.days) / WEEK)

    @property
    def mean(self):
        """The expected value of each cell."""
        mean = np.exp(self._level + 0.6**2 / 2)[:, None]
        return self.truth.v.copy(data=np.broadcast_to(mean, self.truth.v.shape))

    @cached_property
    def truth(self):
        random = np.random.default_rng(self.seed)
        places = np.stack(np.meshgrid(CELLS, CELLS, indexing="ij"), axis=-1).reshape(-1, 2)
        lag = cdist(places, places) / 5
        root = np.linalg.cholesky((1 + lag) * np.exp(-lag) + 1e-9 * np.eye(len(places)))
        first, second = lfilter([0.9], [1, -0.4], root @ random.normal(size=(2, len(places), self.days)))
        first += self.kinds * np.outer(random.normal(size=len(places)), random.normal(size=self.days))
        level = np.repeat(self._level, SIZE, axis=0)
        fields = {"v": first, "other": 0.9 * first + 0.4 * second}
        return xr.Dataset(
            {
                name: (
                    ("x", "y", "time"),
                    np.exp(level + 0.6 * z).reshape(SIZE, SIZE, -1),
                    {"units": "ug m-3"},
                )
                for name, z in fields.items()
            },
            {"x": CELLS, "y": CELLS, "time": self.times},
        )

    @cached_property
    def readings(self):
        """Of every cell, with measurement error."""
        noise = np.random.default_rng(self.seed + 1).normal(0, NOISE, self.truth.v.shape)
        return self.truth.assign(v=self.truth.v.copy(data=np.abs(self.truth.v.values + noise)))

    @cached_property
    def sites(self):
        """Those of the stations and some others, as indexers."""
        cells = np.random.default_rng(self.seed + 2).permutation(SIZE**2)
        parts = {"station": cells[: self.count], "point": cells[-20:]}
        return {
            dim: {"x": xr.Variable(dim, own // SIZE), "y": xr.Variable(dim, own % SIZE)}
            for dim, own in parts.items()
        }

    @cached_property
    def stations(self):
        """Each station has an outage of `v` for a seventh of the time. `other` is complete."""
        stations, length = self.readings.isel(self.sites["station"]).copy(deep=True), self.days // 7
        starts = np.random.default_rng(self.seed + 3).integers(0, self.days - length, self.count)
        for station, start in enumerate(starts):
            stations.v[station, start : start + length] = np.nan
        return stations


def block_means(field):
    """Over squares around `CENTERS`."""
    return field.coarsen(x=BLOCK, y=BLOCK).mean()


def squares():
    """The same squares as polygons, y changing fastest."""
    half = BLOCK / 2
    return gpd.GeoSeries(
        [shapely.box(x - half, y - half, x + half, y + half) for x in CENTERS for y in CENTERS]
    )
