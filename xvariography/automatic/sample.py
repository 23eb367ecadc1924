"""The values that the automatic model is fitted to: excerpts of the source, without the wild ones."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from xvariography.automatic.scales import Latent, candidate_scales, on_scale
from xvariography.automatic.start import first_guess
from xvariography.automatic.wild import built_up, find_wild
from xvariography.distribution.predictive import NO_LIMITS, Limits
from xvariography.distribution.stored import ChosenScale
from xvariography.engine.core.arrays import Known
from xvariography.engine.core.setup import Setup
from xvariography.errors import warn
from xvariography.holdout.cells import held_out_setup
from xvariography.holdout.excerpts import checked_count, excerpts, overviews
from xvariography.io.read.source import Source

_NEIGHBORS = 24
_NAMED = 5  # wild values, in the warning


@dataclass(frozen=True, eq=False)
class Sample:
    """Excerpts of a source.

    Attributes
    ----------
    parts
        What is kriged, less any known mean.
    raw, means, indices
        For each part: the values as they were read, that mean or None, and its indices along each dimension.
    overviews
        Of the whole source, as `Known` whose draws are the values as they were read and any known mean.
    tame
        If wild values were taken out, a range that holds all the others.
    """

    source: Source
    setup: Setup
    parts: list[Known]
    raw: list[np.ndarray]
    means: list[Any]
    indices: list[tuple[np.ndarray, ...]]
    overviews: list[Known]
    tame: Limits | None = None

    @cached_property
    def values(self) -> np.ndarray:
        """All valid values as they were read, sorted."""
        return np.sort(np.concatenate([raw[~np.isnan(raw)] for raw in self.raw])).astype(np.float64)

    def fields(self, latent: Latent) -> list[list[Known]]:
        """For each part, its `Latent.fields`."""
        if latent.chosen is None:
            return [latent.fields(part) for part in self.parts]
        triples = zip(self.parts, self.raw, self.means, strict=True)
        return [latent.fields(replace(part, values=raw), mean) for part, raw, mean in triples]

    def coarse(self, latent: Latent) -> list[Known]:
        """The `Latent.fields` of the overviews, without their wild values."""
        fields, (low, high) = [], self.tame or NO_LIMITS
        for view in self.overviews:
            values, mean = view.draws[:2] if latent.chosen else (view.values, None)
            values = np.where((view.values < low) | (view.values > high), np.nan, values)
            fields += latent.fields(replace(view, values=values, draws=()), mean)
        return fields

    def without_wild(self, limits: Limits) -> "Sample":
        """The sample without the values that would ruin a fit. Skewed data are judged by roots.

        Those that their neighbours do not lead up to are wild, and a warning names them.
        """
        root = ChosenScale("sqrt", limits[0], limits[0]) if candidate_scales(self.values, limits) else None
        judged = [replace(part, values=on_scale(root, part.values)) for part in self.parts]
        far = find_wild(self.setup, judged)
        if not any(map(len, far)):
            return self
        wild = [cells[~built_up(self.setup, part, cells)] for part, cells in zip(judged, far, strict=True)]
        if any(map(len, wild)):
            warn(self._warning(wild))
        parts = [
            replace(part, values=_hidden(part.values, cells))
            for part, cells in zip(self.parts, far, strict=True)
        ]
        raw = list(map(_hidden, self.raw, far))
        return replace(self, parts=parts, raw=raw, tame=self._range_without(wild))

    def _range_without(self, wild: list[np.ndarray]) -> Limits | None:
        """One that holds all other values, if it shuts out any of these."""
        pairs = [(part.values, cells) for part, cells in zip(self.parts, wild, strict=True)]
        taken = np.concatenate([values.flat[cells] for values, cells in pairs])
        others = np.concatenate([_hidden(*pair) for pair in pairs], axis=None)
        low, high = np.nanmin(others), np.nanmax(others)
        # Halfway to the nearest wild value leaves room for tame ones that the sample has missed.
        below, above = taken[taken < low].max(initial=-np.inf), taken[taken > high].min(initial=np.inf)
        return (
            (float(low + below) / 2, float(high + above) / 2) if np.isfinite([below, above]).any() else None
        )

    def _warning(self, wild: list[np.ndarray]) -> str:
        found = {}  # by index, since excerpts may overlap
        for raw, indices, cells in zip(self.raw, self.indices, wild, strict=True):
            for cell in cells:
                found[tuple(int(np.broadcast_to(i, raw.shape).flat[cell]) for i in indices)] = raw.flat[cell]
        usual = np.median(self.values)
        worst = sorted(found, key=lambda index: -abs(found[index] - usual))[:_NAMED]
        named = "; ".join(f"{found[index]:.6g} at {_place(self.source, index)}" for index in worst)
        count = "1 wild value" if len(found) == 1 else f"{len(found)} wild values"
        more = "; and more" if len(found) > _NAMED else ""
        return (
            f"{self.source.name!r} has {count}: {named}{more}. The model is fitted without such values, but "
            "they still shape the map around them. List them with flag_outliers, and mask any faults."
        )


def read_sample(source: Source, known: Known, mean: Any = None) -> Sample:
    """The sample of `known`, which is what the options make of the source, with any known `mean` still in."""
    setup = held_out_setup(known.layout, first_guess(known.layout), _NEIGHBORS)
    carried = (source.values, mean, *np.indices(known.layout.shape, sparse=True))
    whole = replace(Latent().fields(known, mean)[0], draws=carried)
    parts = excerpts(whole, setup.arrangement)
    checked_count(parts)
    raw, means = ([part.draws[number] for part in parts] for number in (0, 1))
    views = overviews(parts[0] if parts[0].layout.shape == known.layout.shape else whole, setup.arrangement)
    indices = [part.draws[2:] for part in parts]
    return Sample(source, setup, [replace(part, draws=()) for part in parts], raw, means, indices, views)


def _hidden(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    values = values.copy()
    values.flat[cells] = np.nan
    return values


def _place(source: Source, index: tuple[int, ...]) -> str:
    """A cell by its labels, or by its index and coordinates where a dimension has no labels."""
    cell = source.array.isel(dict(zip(source.layout.dims, index, strict=True)))
    names = [*source.layout.dims]
    if not set(names) <= set(cell.coords):
        names += [name for name in source.layout.coordinates if name in cell.coords and name not in names]

    def label(name: str) -> str:
        if name not in cell.coords:
            return str(index[source.layout.dims.index(name)])
        value = cell[name].values[()]
        if isinstance(value, np.datetime64):
            return str(np.datetime_as_string(value, unit="auto"))
        return f"{value:.6g}" if isinstance(value, np.floating) else str(value)

    return ", ".join(f"{name}={label(name)}" for name in names)
