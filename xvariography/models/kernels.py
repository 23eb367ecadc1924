"""Kernels: variograms of one distance. A new one is a subclass of `Structure` with a `_form`."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import optimize, special

from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis
from xvariography.geometry.units import as_lag
from xvariography.models.anisotropy import Anisotropy
from xvariography.models.flat import Shape
from xvariography.models.value import Value, number, positive


class Form(NamedTuple):
    """A correlation as the evaluator knows it, of r = lag / (`unit` · range)."""

    shape: Shape
    unit: float = 1.0
    parameters: tuple[float, ...] = ()
    function: Callable[..., np.ndarray] | None = None


class Kernel(Value):
    """A variogram of one distance: one structure, or several nested with ``+``.

    Every structure but `Nugget` takes these arguments.

    Parameters
    ----------
    sill
        Its own share of the variance, in squared units of the values.
    range
        Its scale, in gstat's convention and the axis's units; or with units, as ``"6h"`` or ``"50km"``.
    practical_range
        In place of `range`, GSLIB's convention: the lag where the correlation has fallen to
        exp(-3), about 5%, or to zero if it gets there.
    anisotropy
        An `Anisotropy`, on an axis of two or three coordinates.

    Examples
    --------
    >>> import xvariography as xv
    >>> kernel = xv.Nugget(0.5) + xv.Exponential(2, practical_range=300)
    >>> kernel, kernel.sill
    (Nugget(sill=0.5) + Exponential(sill=2, range=100), 2.5)
    """

    sill: float

    @property
    def structures(self) -> tuple["Structure", ...]:
        """The nested structures, nuggets included."""
        raise NotImplementedError

    @property
    def nugget(self) -> float:
        """The jump at zero lag."""
        return math.fsum(structure.sill for structure in self.structures if isinstance(structure, Nugget))

    def __add__(self, other: "Kernel") -> "Kernel":
        return Nested(self.structures + other.structures) if isinstance(other, Kernel) else NotImplemented

    def _scaled(self, factor: float) -> "Kernel":
        return nest([structure._replace(sill=structure.sill * factor) for structure in self.structures])


class Nested(Kernel):
    """A sum of structures."""

    _structures: tuple["Structure", ...]

    def __init__(self, structures: tuple["Structure", ...]) -> None:
        if not structures or not all(isinstance(structure, Structure) for structure in structures):
            raise XVariographyError("A nested kernel is made of one or more structures.")
        sill = number("The sill", sum(structure.sill for structure in structures))
        self._set(_structures=tuple(structures), sill=sill)

    @property
    def structures(self) -> tuple["Structure", ...]:
        return self._structures

    def _arguments(self) -> dict[str, Any]:
        return {"structures": self._structures}

    def __repr__(self) -> str:
        return " + ".join(map(repr, self._structures))


def nest(structures: "list[Structure]") -> Kernel:
    """The sum of one or more structures."""
    return structures[0] if len(structures) == 1 else Nested(tuple(structures))


class Structure(Kernel):
    """One correlation function with its sill and range. `units` is None where the range is in the axis's."""

    range: float
    units: str | None
    anisotropy: Anisotropy | None

    _shape: ClassVar[Shape]
    _extra: ClassVar[tuple[str, ...]] = ()  # names of further parameters

    def __init__(
        self,
        sill: float,
        range: Any = None,
        *,
        practical_range: Any = None,
        anisotropy: Anisotropy | None = None,
        units: str | None = None,
    ) -> None:
        name = type(self).__name__
        if (range is None) == (practical_range is None):
            raise XVariographyError(f"{name} needs either a range or a practical_range.")
        if not isinstance(anisotropy, Anisotropy | None) or not isinstance(units, str | None):
            raise XVariographyError(f"{name} takes anisotropy=xv.Anisotropy(...), and units as text.")
        length, units = _length(practical_range if range is None else range, units)
        length = positive(f"The range of {name}", length) / (self._reach if range is None else 1.0)
        self._set(sill=number(f"The sill of {name}", sill), range=length, units=units, anisotropy=anisotropy)

    @property
    def structures(self) -> tuple["Structure", ...]:
        return (self,)

    @property
    def practical_range(self) -> float:
        """The range in GSLIB's convention."""
        return self.range * self._reach

    @property
    def max_dimension(self) -> float:
        """The most dimensions that it is valid in. A sphere counts three, a lone longitude two."""
        return math.inf

    @property
    def _reach(self) -> float:
        """The practical range divided by the range."""
        return 1.0

    @property
    def _is_completely_monotone(self) -> bool:
        return False

    @property
    def _form(self) -> Form:
        return Form(self._shape)

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("sill", "range", *self._extra, "anisotropy", "units")}


def _length(value: Any, units: str | None) -> tuple[Any, str | None]:
    """A number and its units, from a number, a timedelta or text such as "6h"."""
    if not isinstance(value, str | np.timedelta64) and not hasattr(value, "total_seconds"):
        return value, units
    if isinstance(value, str) and not value.rstrip()[-1:].isalpha():
        return value, units
    for candidate in (units,) if units else ("days", "km", "hPa"):
        try:
            return as_lag(value, Axis("range", ("range",), units=candidate)), candidate
        except XVariographyError:
            continue
    raise XVariographyError(f"Cannot read the range {value!r}. Give a number, or text like '6h' or '50km'.")


class Nugget(Structure):
    """A jump of `sill` at any lag above zero. In a marginal, it is an offset of each place or time."""

    _shape = Shape.NUGGET
    _is_completely_monotone = True

    def __init__(self, sill: float) -> None:
        self._set(sill=number("The sill of Nugget", sill), range=0.0, units=None, anisotropy=None)

    def _arguments(self) -> dict[str, Any]:
        return {"sill": self.sill}


class Exponential(Structure):
    """γ = sill · (1 − exp(−h / range)). The practical range is 3 · range. See `Kernel`."""

    _shape = Shape.EXPONENTIAL
    _reach = 3.0
    _is_completely_monotone = True


class Gaussian(Structure):
    """γ = sill · (1 − exp(−(h / range)²)). The practical range is √3 · range. See `Kernel`."""

    _shape = Shape.GAUSSIAN
    _reach = math.sqrt(3)


class Spherical(Structure):
    """γ = sill · (1.5 r − 0.5 r³) with r = min(h / range, 1). Valid up to 3 dimensions. See `Kernel`."""

    _shape = Shape.SPHERICAL
    max_dimension = 3


class Linear(Structure):
    """γ = sill · min(h / range, 1). Valid in one dimension. See `Kernel`."""

    _shape = Shape.LINEAR
    max_dimension = 1


class Circular(Structure):
    """γ = sill · 2/π · (asin r + r √(1 − r²)) with r = min(h / range, 1). Valid in a plane. See `Kernel`."""

    _shape = Shape.CIRCULAR
    max_dimension = 2


class Matern(Structure):
    """γ = sill · (1 − 2^(1−ν) / Γ(ν) · r^ν K_ν(r)) with r = h / range, as in gstat.

    `nu` is the smoothness ν, from 0.05 to 20; 0.5 is `Exponential`. See `Kernel` for the rest.
    """

    nu: float
    _extra = ("nu",)
    _closed: ClassVar = {0.5: Shape.EXPONENTIAL, 1.5: Shape.MATERN_3_2, 2.5: Shape.MATERN_5_2}

    def __init__(self, sill: float, range: Any = None, nu: float = 1.5, **keywords: Any) -> None:
        self._set(nu=number("The smoothness nu of Matern", nu, 0.05, 20))
        super().__init__(sill, range, **keywords)

    @property
    def _reach(self) -> float:
        return float(
            optimize.brentq(lambda r: matern_correlation(r, self.nu) - math.exp(-3), 1e-3, 50, xtol=1e-14)
        )

    @property
    def _is_completely_monotone(self) -> bool:
        return self.nu <= 0.5

    @property
    def _form(self) -> Form:
        if self.nu in self._closed:
            return Form(self._closed[self.nu])
        return Form(Shape.TABULATED, 1.0, (self.nu,), matern_correlation)


def matern_correlation(r: np.ndarray, nu: float) -> np.ndarray:
    return np.minimum(r**nu * special.kv(nu, r) * (2 ** (1 - nu) / math.gamma(nu)), 1.0)


class HoleEffect(Structure):
    """γ = sill · (1 − exp(−damping · r) cos(π r)) with r = h / range, so `range` is half a period.

    Undamped, it is valid in one dimension only. It needs `damping` ≥ π in a plane, and
    ≥ π √3 in three dimensions or on the sphere. See `Kernel` for the other arguments.
    """

    damping: float
    _extra = ("damping",)

    def __init__(self, sill: float, range: Any = None, damping: float = 0.0, **keywords: Any) -> None:
        self._set(damping=number("The damping of HoleEffect", damping, 0, 1e100))
        super().__init__(sill, range, **keywords)

    @property
    def max_dimension(self) -> float:
        # Zastavnyi (2000): exp(-p r) cos r is valid in d dimensions if and only if p ≥ cot(π / 2d).
        return math.floor(math.pi / (2 * math.atan2(math.pi, self.damping)) + 1e-12)

    @property
    def _form(self) -> Form:
        return Form(Shape.DAMPED_COSINE, 1 / math.pi, (self.damping / math.pi,))


class CardinalSine(Structure):
    """γ = sill · (1 − sin(r) / r) with r = h / range: the strongest hole effect valid in 3 dimensions.

    It is gstat's "Hol". The practical range is π · range. See `Kernel`.
    """

    _shape = Shape.CARDINAL_SINE
    _reach = math.pi
    max_dimension = 3


class Periodic(Structure):
    """γ = sill · (1 − exp(−(sin(π r) / (π · width))²)) with r = h / range, so `range` is the period.

    The correlation returns to 1 every period, in Gaussian peaks whose own range is `width` periods.
    It is valid in one dimension. See `Kernel` for the other arguments.
    """

    width: float
    _extra = ("width",)
    max_dimension = 1

    def __init__(self, sill: float, range: Any = None, width: float = 0.25, **keywords: Any) -> None:
        self._set(width=number("The width of Periodic", width, 1e-6, 1e6))
        super().__init__(sill, range, **keywords)

    @property
    def _form(self) -> Form:
        return Form(Shape.PERIODIC, 1.0, (self.width,))
