"""The correlation functions of a model being fitted, each with its own parameters."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from xvariography._jit.decorators import compiled_loop
from xvariography._jit.primitives import LANES
from xvariography.fitting.form.lags import Scales
from xvariography.fitting.form.parameters import Parameter, Values
from xvariography.fitting.form.specification import JOINT, KERNELS, Specification
from xvariography.models.anisotropy import Anisotropy
from xvariography.models.evaluator import tabulated
from xvariography.models.gneiting import EXPONENTS
from xvariography.models.kernels import Nugget, Structure
from xvariography.models.shapes import correlate, correlate_gneiting

Chords = Mapping[str, np.ndarray]
_NO_TABLE = np.zeros((1, 1))
_SHORTEST = 0.3  # of a practical range, as a multiple of the shortest lag


@dataclass(frozen=True)
class Component:
    """A correlation function on `axes`. `sill` names the parameter that holds its variance."""

    sill: str
    axes: tuple[str, ...]

    def is_stretched(self, options: Specification) -> bool:
        """Whether the anisotropy applies to it."""
        if options.anisotropic is None or options.anisotropic.name not in self.axes:
            return False
        return not options.plain_marginals or self.sill.startswith(f"{JOINT}.")

    def parameters(self, options: Specification, scales: Scales) -> list[Parameter]:
        """The parameters that its correlation depends on."""
        return []

    def correlation(self, values: Values, chords: Chords) -> np.ndarray:
        """Its correlation at the chords. This base is a nugget of one axis."""
        return (chords[self.axes[0]] == 0).astype(np.float64)

    def structure(self, values: Values, anisotropy: Anisotropy | None) -> Structure:
        """It as a kernel."""
        return Nugget(values[self.sill])


@dataclass(frozen=True)
class Ranged(Component):
    """Structure number `rank` of `count` in the kernel of `slot`, an axis or the metric term."""

    slot: str
    kernel: str
    rank: int
    count: int
    norm: str

    def name(self, parameter: str) -> str:
        """The full name of one of its parameters."""
        return f"{self.slot}.{parameter}{self.rank + 1 if self.rank else ''}"

    @property
    def extras(self) -> list[str]:
        """The full names of its kernel's parameters beside the range."""
        return [self.name(name) for name in KERNELS[self.kernel][0]._extra]

    def parameters(self, options: Specification, scales: Scales) -> list[Parameter]:
        cls, settled = KERNELS[self.kernel]
        first, power = self.axes[0], 2 if self.norm == "squared" else 1
        reach = cls(1.0, 1.0, **settled)._reach  # type: ignore[arg-type]
        shortest = min(scales.shortest[name] / scales.longest[name] for name in self.axes)
        start = shortest ** (0.6 * (self.count - self.rank - 0.5) / self.count)
        unit = scales.longest[first] ** power / reach
        longest = options.reach
        if (
            self.slot in options.joint_slots
        ):  # it is for the fine detail, and must not take the marginals' place
            start, longest = max(start / 3, shortest), 1.0 if first == options.leading_axis.name else longest
        start, lower, upper = (unit * v**power for v in (start, _SHORTEST * shortest, longest))
        parameters = [Parameter(self.name("range"), "log", start, lower, upper, unit)]
        parameters += [self._extra(name, options) for name in cls._extra]
        for name in self.axes if self.slot == JOINT else ():
            ratio, room = scales.longest[first] / scales.longest[name], 1.0 if name == first else 1e4
            parameters.append(Parameter(f"{name}.scale", "log", ratio, ratio / room, ratio * room, ratio))
        return parameters

    def _extra(self, name: str, options: Specification) -> Parameter:
        kind: Literal["log", "linear"] = "linear" if name == "damping" else "log"
        if (value := KERNELS[self.kernel][1].get(name)) is not None:
            return Parameter(self.name(name), kind, value, value, value)
        if name == "width":
            return Parameter(self.name(name), kind, 0.04, 0.01, 2.0)
        if name == "nu":
            most = 10.0 if self.norm == "euclidean" else 0.5
            return Parameter(self.name(name), kind, min(most, 1.0), 0.1, most)
        dimension = sum(axis.dimension for axis in options.axes if axis.name in self.axes)
        least = 0.0 if dimension == 1 else math.pi / math.tan(math.pi / (2 * dimension))
        return Parameter(self.name(name), kind, least + 0.5, least, least + 20)

    def correlation(self, values: Values, chords: Chords) -> np.ndarray:
        return self.curve(values)(np.square(self._distance(values, chords)))

    def curve(self, values: Values) -> Callable[[np.ndarray], np.ndarray]:
        """Its correlation as a function of squared distances."""
        form = self._build(values, 1.0, None)._form
        scale, numbers = (values[self.name("range")] * form.unit) ** -2, np.array([1.0, *form.parameters])
        tables = _NO_TABLE if form.function is None else tabulated(form.function, form.parameters)[None]

        def correlation(squared: np.ndarray) -> np.ndarray:
            scaled, out = np.zeros((2, len(squared) + LANES))
            np.multiply(squared, scale, out=scaled[:-LANES])
            _correlate(int(form.shape), scaled, numbers, tables, out)
            return out[:-LANES]

        return correlation

    def structure(self, values: Values, anisotropy: Anisotropy | None) -> Structure:
        return self._build(values, values[self.sill], anisotropy)

    def _build(self, values: Values, sill: float, anisotropy: Anisotropy | None) -> Structure:
        cls = KERNELS[self.kernel][0]
        extra: dict[str, Any] = {name: values[self.name(name)] for name in cls._extra}
        return cls(sill, values[self.name("range")], anisotropy=anisotropy, **extra)

    def _distance(self, values: Values, chords: Chords) -> Any:
        if self.slot != JOINT:
            return chords[self.axes[0]]
        scaled = [values[f"{name}.scale"] * chords[name] for name in self.axes]
        if self.norm == "manhattan":
            return sum(scaled)
        total = sum(part * part for part in scaled)
        return total if self.norm == "squared" else np.sqrt(total)


@dataclass(frozen=True)
class GneitingCorrelation(Component):
    """Gneiting's correlation of space and time. As in his paper, tau is not fitted unless it is bounded."""

    def parameters(self, options: Specification, scales: Scales) -> list[Parameter]:
        ranges = []
        for name in self.axes:
            unit, lower = scales.longest[name] / 3, _SHORTEST * scales.shortest[name] / 10
            ranges.append(Parameter(f"{name}.range", "log", unit / 2, lower, unit * options.reach, unit))
        tau = max(1.0, next(axis.dimension for axis in options.axes if axis.name == self.axes[0]) / 2)
        smoothness = [Parameter(name, "linear", 0.5, 0.05, 1.0) for name in ("alpha", "gamma")]
        rest = [Parameter("beta", "linear", 0.5, 0.0, 1.0), Parameter("tau", "log", tau, tau, tau)]
        return ranges + smoothness + rest

    def correlation(self, values: Values, chords: Chords) -> np.ndarray:
        space, time = ((chords[name] / values[f"{name}.range"]) ** 2 for name in self.axes)
        out = np.zeros(len(space))
        _correlate_gneiting(space, time, np.array([1.0, *(values[name] for name in EXPONENTS)]), out)
        return out


def anisotropy_parameters(options: Specification) -> list[Parameter]:
    """The parameters of the anisotropic axis, if there is one."""
    if (axis := options.anisotropic) is None:
        return []
    if options.plain_marginals or (axis.kind == "sphere" and options.center is None):  # a zonal stretch
        name = f"{JOINT}.{axis.name}" if options.plain_marginals else axis.name
        zonal = Parameter(f"{name}.azimuth", "linear", 90.0, 90.0, 90.0)
        return [zonal, Parameter(f"{name}.ratio", "log", 1.0, 0.02, 50.0)]
    solid = len(axis.coordinates) == 3
    angles = {"azimuth": 20.0} | ({"dip": 0.0, "rake": 0.0} if solid else {})
    ratios = {"ratio": 0.7} | ({"vertical_ratio": 0.5} if solid else {})
    lower, upper = (1e-4, 100.0) if solid else (0.01, 1.0)
    return [
        *(Parameter(f"{axis.name}.{n}", "linear", v, -math.inf, math.inf, 45.0) for n, v in angles.items()),
        *(Parameter(f"{axis.name}.{n}", "log", v, lower, upper) for n, v in ratios.items()),
    ]


@compiled_loop
def _correlate(
    shape: int, squared: np.ndarray, numbers: np.ndarray, tables: np.ndarray, out: np.ndarray
) -> None:
    # `shape - shape` is a plain integer, where a literal 0 would compile `correlate` a second time.
    correlate(shape, squared, numbers, tables, shape - shape, len(squared) - LANES, out)


@compiled_loop
def _correlate_gneiting(space: np.ndarray, time: np.ndarray, numbers: np.ndarray, out: np.ndarray) -> None:
    correlate_gneiting(space, 1.0, time, 1.0, numbers, len(space), out)
