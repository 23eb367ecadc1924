"""What to fit: the family, kernels, nesting order and limits, checked once."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis
from xvariography.geometry.units import as_lag
from xvariography.models import kernels as k
from xvariography.models.anisotropy import Anisotropy, checked_center
from xvariography.models.metric import NORMS
from xvariography.models.value import number

FAMILIES = ("product_sum", "general_product_sum", "product", "sum", "metric", "sum_metric", "gneiting")
JOINT = "joint"  # the key of a metric term's kernels

# Each kernel's class, and the further parameters that its name settles.
KERNELS: dict[str, tuple[type[k.Structure], dict[str, float]]] = {
    "exponential": (k.Exponential, {}),
    "spherical": (k.Spherical, {}),
    "gaussian": (k.Gaussian, {}),
    "matern": (k.Matern, {}),
    "matern32": (k.Matern, {"nu": 1.5}),
    "matern52": (k.Matern, {"nu": 2.5}),
    "linear": (k.Linear, {}),
    "circular": (k.Circular, {}),
    "hole_effect": (k.HoleEffect, {"damping": 0.0}),
    "damped_hole_effect": (k.HoleEffect, {}),
    "cardinal_sine": (k.CardinalSine, {}),
    "periodic": (k.Periodic, {}),
}
CANDIDATES = ("exponential", "spherical", "matern32", "gaussian")


@dataclass(frozen=True)
class Specification:
    """The model to fit.

    Attributes
    ----------
    kernels
        Names of the nested structures by axis name or `JOINT`. "auto", and any key left out, is
        picked from `candidates`.
    order
        The nesting order of a product-sum, or None to pick it.
    limits
        (lower, upper) by parameter name. Equal limits fix a parameter.
    anisotropic, center
        The axis that has an anisotropy, and on a sphere the place where its azimuth holds.
    reach
        The longest practical range, as a multiple of the longest lag seen.
    noise
        The variance of measurement errors, which the data hold but the model does not.
    joint_structure
        Whether a product-sum has one. Its kernels have the keys "joint.<axis>".
    plain_marginals
        Whether the anisotropy is that of the joint structure alone.
    """

    axes: tuple[Axis, ...]
    family: str = "product_sum"
    kernels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    order: tuple[str, ...] | None = None
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    anisotropic: Axis | None = None
    center: tuple[float, float] | None = None
    norm: str = "euclidean"
    reach: float = 30.0
    candidates: tuple[str, ...] = CANDIDATES
    noise: float = 0.0
    joint_structure: bool = False
    plain_marginals: bool = False

    @property
    def axis_names(self) -> tuple[str, ...]:
        """The names of the axes, in the data's order."""
        return tuple(axis.name for axis in self.axes)

    @property
    def slots(self) -> tuple[str, ...]:
        """The keys of `kernels` that the family uses."""
        if self.family == "sum_metric":
            return (*self.axis_names, JOINT)
        return {"metric": (JOINT,), "gneiting": ()}.get(self.family, self.axis_names) + self.joint_slots

    @property
    def leading_axis(self) -> Axis:
        """The axis that every term of a joint structure has: the horizontal one, or else the first."""
        return max(self.axes, key=lambda axis: min(len(axis.coordinates), 2))

    @property
    def joint_slots(self) -> tuple[str, ...]:
        """The keys of the joint structure's kernels."""
        return tuple(f"{JOINT}.{name}" for name in self.axis_names if self.joint_structure)


def read_options(
    axes: tuple[Axis, ...],
    family: str = "product_sum",
    *,
    kernels: Any = None,
    order: Any = "auto",
    fixed: Any = None,
    bounds: Any = None,
    anisotropy: Any = None,
    center: Any = None,
    norm: str = "euclidean",
    noise: float = 0.0,
) -> Specification:
    """Check the keywords of `fit` against the data's axes."""
    choose("family", family, (*FAMILIES, "auto"))
    choose("norm", norm, tuple(NORMS))
    names = tuple(axis.name for axis in axes)
    if JOINT in names:
        raise XVariographyError(f"An axis cannot be called {JOINT!r}, which names a metric term. Rename it.")
    anisotropic, given = _anisotropy(anisotropy, axes)
    limits = _limits(fixed, bounds, axes)
    if anisotropic and given:
        given._matrix(anisotropic)
        shape = {"dip": 0.0, "rake": 0.0, "vertical_ratio": 1.0} if len(anisotropic.coordinates) == 3 else {}
        limits |= {f"{anisotropic.name}.{n}": (v, v) for n, v in (shape | given._parameters()).items()}
        center = given.center
    chosen = _kernels(kernels, names)
    return Specification(
        axes,
        family,
        chosen,
        _order(order, names),
        limits,
        anisotropic,
        checked_center(center),
        norm,
        noise=noise,
    )


def choose(what: str, value: Any, allowed: Sequence[str]) -> None:
    """Refuse a value that is not one of the allowed names."""
    if not isinstance(value, str) or value not in allowed:
        raise XVariographyError(f"{what} must be one of {', '.join(map(repr, allowed))}, not {value!r}.")


def _kernels(kernels: Any, names: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    if kernels is None:
        return {}
    if not isinstance(kernels, Mapping):
        kernels = dict.fromkeys((*names, JOINT), kernels)
    chosen = {}
    for key, given in kernels.items():
        choose("A key of kernels", key, (*names, JOINT))
        listed = given if isinstance(given, list | tuple) else [given]
        listed = [name.lower() if isinstance(name, str) else name for name in listed]
        for name in listed:
            choose(f"The kernel of {key!r}", name, (*KERNELS, "nugget", "auto"))
        chosen[key] = tuple(name for name in listed if name != "nugget")
        if not chosen[key]:
            raise XVariographyError(f"{key!r} needs a kernel with a range. Nuggets are fitted in any case.")
    return chosen


def _order(order: Any, names: tuple[str, ...]) -> tuple[str, ...] | None:
    if order is None or (isinstance(order, str) and order == "auto"):
        return None
    if not isinstance(order, list | tuple) or sorted(map(str, order)) != sorted(names):
        raise XVariographyError(
            f"order must be 'auto' or list each of {', '.join(names)} once, not {order!r}."
        )
    return tuple(order)


def _anisotropy(anisotropy: Any, axes: tuple[Axis, ...]) -> tuple[Axis | None, Anisotropy | None]:
    """The anisotropic axis, and its anisotropy if that is given and not to be fitted."""
    if anisotropy is None or anisotropy is False:
        return None, None
    wide = {axis.name: axis for axis in axes if len(axis.coordinates) in (2, 3)}
    if not wide:
        raise XVariographyError(
            "anisotropy needs an axis of two or three coordinates. Group them with axes=."
        )
    name, given = next(iter(wide)), anisotropy
    if isinstance(anisotropy, str):
        name, given = anisotropy, True
    elif isinstance(anisotropy, Mapping) and len(anisotropy) == 1:
        [(name, given)] = anisotropy.items()
    if given is not True and not isinstance(given, Anisotropy):
        raise XVariographyError(
            f"anisotropy must be True, an axis name, an Anisotropy or {{axis: either}}, not {anisotropy!r}."
        )
    choose("The anisotropic axis", name, tuple(wide))
    return wide[name], None if given is True else given


def _limits(fixed: Any, bounds: Any, axes: tuple[Axis, ...]) -> dict[str, tuple[float, float]]:
    limits = {}
    for name, pair in _flattened("bounds", bounds).items():
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise XVariographyError(f"The bounds of {name!r} must be (lower, upper), not {pair!r}.")
        lower, upper = (
            end if value is None or (isinstance(value, float) and value == end) else _read(name, value, axes)
            for value, end in zip(pair, (-math.inf, math.inf), strict=True)
        )
        if lower > upper:
            raise XVariographyError(f"The lower bound of {name!r}, {lower:g}, is above its upper, {upper:g}.")
        limits[name] = lower, upper
    for name, value in _flattened("fixed", fixed).items():
        if name in limits:
            raise XVariographyError(f"{name!r} is in both fixed and bounds. Keep one.")
        limits[name] = (_read(name, value, axes),) * 2
    return limits


def _flattened(what: str, given: Any) -> dict[str, Any]:
    """Names like "space.range", from such names or from {"space": {"range": ...}}."""
    if not isinstance(given, Mapping | None):
        raise XVariographyError(f"{what} must be a dict by parameter name, such as 'space.range'.")
    flat = {}
    for name, value in (given or {}).items():
        inner = {f"{name}.{key}": item for key, item in value.items()} if isinstance(value, Mapping) else None
        flat.update({str(name): value} if inner is None else inner)
    return flat


def _read(name: str, value: Any, axes: tuple[Axis, ...]) -> float:
    for axis in axes:
        if name.startswith(f"{axis.name}.range"):
            value = as_lag(value, axis)
    return number(f"The limit of {name!r}", value, -math.inf)
