"""All that a fitted network consists of, and its file: NetCDF with a format version."""

import json
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.io.read.target import own_target
from xvariography.io.write.output import labelled
from xvariography.io.write.staging import staged
from xvariography.io.write.writing import writable
from xvariography.network.expansion.latent import Expansion
from xvariography.network.gauged.conjugate import Hyperparameters
from xvariography.network.gauged.gaps import Moments
from xvariography.network.gauged.imputation import Imputed, draw
from xvariography.network.gauged.silences import Silences
from xvariography.network.panel import Panel, read_panel
from xvariography.network.posterior.chain import Gauged

VERSION = 1
ATTRIBUTE = "xvariography_network"
_PREFIX = "network_"


@dataclass(frozen=True, eq=False)
class State:
    """The data and the fit. `regression_variances` are those of values filled by harmonic regression."""

    panel: Panel
    gauged: Gauged
    expansion: Expansion
    regression_variances: np.ndarray

    @cached_property
    def imputed(self) -> Imputed:
        """The completed values. Times at which no station reported take theirs from the times around."""
        return self.gauged.imputed if self._silences is None else self._silences.bridged(self.gauged.imputed)

    def draw(self, random: np.random.Generator) -> np.ndarray:
        """One completed record, drawn from the distribution that `imputed` sums up."""
        gauged = self.gauged
        values = draw(gauged.record, gauged.filled, gauged.stairs, gauged.mean, random)
        return values if self._silences is None else self._silences.drawn(values, random)

    @cached_property
    def _silences(self) -> Silences | None:
        record = self.gauged.record
        return Silences(record, self.panel.days) if np.isnan(record.values).all(axis=1).any() else None


def save_state(state: State, path: str | PathLike[str]) -> None:
    """Write the data in their own order, and the fit's arrays in staircase order."""
    panel, gauged, source = state.panel, state.gauged, state.panel.source
    arrays = asdict(gauged.prior) | asdict(gauged.filling) | asdict(state.expansion)
    arrays |= {"design": gauged.record.design, "values": gauged.record.values, "running": panel.running}
    arrays |= {"history": gauged.history, "stations": panel.stations, "times": panel.times}
    arrays |= {"regression_variances": state.regression_variances}
    dataset = labelled(source, own_target(source), source.array.values).to_dataset()
    for name, array in arrays.items():
        dataset[_PREFIX + name] = ([f"{_PREFIX}{name}_{i}" for i in range(np.ndim(array))], array)
    axes = {"space": panel.space.coordinates, "time": panel.time.coordinates}
    header = {"version": VERSION, "variable": source.name, "axes": axes, "classes": panel.class_name}
    dataset.attrs = {"title": f"Network model of {source.name}", ATTRIBUTE: json.dumps(header)}
    try:
        with staged(writable(Path(path)), "", resume=False) as stage:
            dataset.to_netcdf(stage.draft, engine="netcdf4")
    except (OSError, RuntimeError) as error:
        raise XVariographyError(f"Cannot write the network to {path}: {error}.") from error


def load_state(path: str | PathLike[str]) -> State:
    """Read what `save_state` wrote."""
    try:
        dataset = xr.load_dataset(Path(path).expanduser(), engine="netcdf4", decode_timedelta=False)
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise XVariographyError(f"Cannot read {path} as a network file: {error}.") from error
    if ATTRIBUTE not in dataset.attrs:
        raise XVariographyError(f"{path} holds no network model. Pass a file from NetworkModel.save.")
    try:
        header = json.loads(dataset.attrs[ATTRIBUTE])
        if header["version"] <= VERSION:
            return _rebuilt(dataset, header)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise XVariographyError(
            f"The network file {path} is damaged ({error}). Fit and save again."
        ) from error
    raise XVariographyError(
        f"{path} has network format version {header['version']}, but this xvariography reads up to "
        f"{VERSION}. Upgrade it."
    )


def _rebuilt(dataset: xr.Dataset, header: dict[str, Any]) -> State:
    def stored(name: str) -> Any:
        array = dataset[_PREFIX + name].values
        return array if array.ndim else float(array)

    def built(kind: Any) -> Any:
        return kind(**{field.name: stored(field.name) for field in fields(kind)})

    name, stations, times = header["variable"], stored("stations"), stored("times")
    panel = read_panel(dataset[name], name, header["axes"], header["classes"], quality=False)
    panel = replace(panel, stations=stations, times=times, running=stored("running"))
    record = replace(panel.record(stored("design")), design=stored("design"), values=stored("values"))
    gauged = Gauged(record, built(Hyperparameters), built(Moments), stored("history").tolist())
    if not np.isfinite(gauged.deviations).all():
        raise ValueError("its covariance is not finite")
    return State(panel, gauged, built(Expansion), stored("regression_variances"))
