"""What every model can do."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from typing import Any, Self

from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis
from xvariography.models import display, lags
from xvariography.models.flat import FlatModel
from xvariography.models.frames import Frame, Term, frames_on, nugget_leaf
from xvariography.models.kernels import Kernel, Nugget, Structure
from xvariography.models.report import FitReport
from xvariography.models.value import Value, number


class Model(Value):
    """An immutable, valid covariance model over named axes. Models add with ``+``.

    Attributes
    ----------
    axis_names
        The axes that it depends on.
    sill
        The variance: the covariance at zero lag, nuggets included.
    nugget
        The joint nugget: variance that no two distinct points share.
    axes, value_units, report
        What a fitted model remembers: its data's axes and units, and a `FitReport`. Otherwise None.

    Examples
    --------
    >>> import xvariography as xv
    >>> model = xv.Sum({"space": xv.Spherical(2, 100), "time": xv.Exponential(1, "6h")})
    >>> model.variogram(space=[0, 50, 200], time="6h").round(3)
    array([0.632, 2.007, 2.632])
    """

    axis_names: tuple[str, ...]
    sill: float
    nugget: float
    axes: tuple[Axis, ...] | None = None
    value_units: str | None = None
    report: FitReport | None = None

    def variogram(self, /, **lag: Any) -> Any:
        """The semivariance at lags given by axis name, which broadcast. An axis left out has lag zero.

        Lags are arrays or DataArrays in the axis's units (great-circle km on a sphere), or timedeltas.
        Under anisotropy they lie in the major direction, unless `azimuth` (and `dip`) give another.
        """
        return lags.at_lags(self, lag, "variogram")

    def covariance(self, /, **lag: Any) -> Any:
        """The covariance, `sill` minus `variogram`, at the same kinds of lag."""
        return lags.at_lags(self, lag, "covariance")

    @property
    def parameters(self) -> dict[str, float]:
        """Its numbers, by the names that `fit` takes in `fixed` and `bounds`."""
        return self._parameters() | {"nugget": self.nugget, "sill": self.sill}

    def rotate(
        self,
        azimuth: float,
        *,
        axis: str = "space",
        along: str = "along",
        across: str = "across",
        center: tuple[float, float] | None = None,
    ) -> "Model":
        """Lay two of the model's axes along and across a direction of one horizontal axis of the data.

        Parameters
        ----------
        azimuth
            Of `along`, in degrees clockwise from north.
        axis
            The data's axis of two coordinates.
        along, across
            The model's own axes.
        center
            On latitude and longitude: the (latitude, longitude) of the plane to project onto.

        Examples
        --------
        >>> import xvariography as xv
        >>> plume = xv.Product({"along": xv.Linear(1, 20), "across": xv.Linear(1, 2)}).rotate(45)
        >>> plume.axis_names, plume.variogram(space=1, azimuth=[45, 135]).round(2)
        (('space',), array([0.05, 0.5 ]))
        """
        from xvariography.models.composite import Rotated  # it derives from this class

        return Rotated(self, azimuth, axis, along, across, center)

    def to_json(self) -> str:
        """The model as JSON text with a format version."""
        from xvariography.models.storage import model_to_json  # storage imports every family

        return model_to_json(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write JSON that `load_model` reads. A failed write leaves an existing file as it was."""
        from xvariography.models.storage import save_model

        save_model(self, path)

    def __add__(self, other: "Model") -> "Model":
        from xvariography.models.composite import ModelSum

        if isinstance(other, Kernel):
            raise XVariographyError(
                f"{other!r} has no axis, so it cannot be added to a model. Add it to a marginal, wrap it "
                "in xv.Sum({...}) or xv.Metric(...), or pass nugget= for a joint nugget."
            )
        return ModelSum((self, other)) if isinstance(other, Model) else NotImplemented

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)

    def _lower(self, axes: Sequence[Axis]) -> FlatModel:
        """The flat form on the data's axes, in their units. The joint nugget spans all of them."""
        names = [axis.name for axis in axes]
        missing = [name for name in self.axis_names if name not in names]
        if missing:
            raise XVariographyError(
                f"The model needs the axis {missing[0]!r}, but the data's axes are {', '.join(names)}. "
                "Name it with axes={...}, or use a model without it."
            )
        return self._flatten(frames_on(axes, {axis.name: axis.units for axis in self.axes or ()}))

    def _flatten(self, frames: Mapping[str, Frame]) -> FlatModel:
        terms = [term for term in self._terms(frames) if term[0] > 0]
        if self.nugget > 0:
            terms.append((self.nugget, (((1.0, nugget_leaf(f.distance for f in frames.values())),),)))
        return FlatModel(tuple(frame.distance.axis for frame in frames.values()), tuple(terms))

    def _bind(
        self, axes: Sequence[Axis] | None, value_units: str | None = None, report: FitReport | None = None
    ) -> Self:
        """A copy that remembers its axes. Units that it already remembers stay, as its ranges are in them."""
        bound = copy.copy(self)
        if axes is not None:
            self._lower(axes)
            known = {axis.name: axis for axis in self.axes or () if axis.units}
            pairs = [(known.get(a.name, a), a) for a in axes if a.name in self.axis_names]
            bound._set(axes=tuple(new if new.units == old.units else old for old, new in pairs))
        bound._set(value_units=value_units, report=report)
        return bound

    def _scaled(self, factor: float) -> Self:
        """The model with all variances multiplied. The report, which no longer describes it, is dropped."""
        return self._replace(**self._scaled_arguments(factor))._bind(self.axes, self.value_units)

    def _complete(
        self, axis_names: Sequence[str], structured_sill: float, nugget: float, **fields: Any
    ) -> None:
        """End a constructor: set the fields and refuse what is invalid on any axes."""
        nugget = number("The nugget", nugget)
        sill = number("The model's sill", structured_sill + nugget)
        if sill == 0:
            raise XVariographyError("The model has no variance: give at least one sill above zero.")
        self._set(axis_names=tuple(axis_names), sill=sill, nugget=nugget, **fields)
        lags.lower_locally(self, {axis.name: axis for axis in lags.lag_axes(self)})

    def _key(self) -> tuple[Any, ...]:
        return *super()._key(), self.axes

    @property
    def _name(self) -> str:
        return type(self).__name__

    def _terms(self, frames: Mapping[str, Frame]) -> list[Term]:
        """The flat terms, without the joint nugget."""
        raise NotImplementedError

    def _structures(self) -> Iterator[tuple[str, Structure]]:
        """The structures that lie along a single axis, with its name."""
        return iter(())

    def _scaled_arguments(self, factor: float) -> dict[str, Any]:
        raise NotImplementedError

    def _parameters(self) -> dict[str, float]:
        raise NotImplementedError

    def _rows(self) -> list[tuple[str, str]]:
        raise NotImplementedError


def checked_names(what: str, mapping: Any) -> dict[str, Any]:
    """A non-empty mapping from axis names, as a dict."""
    if not isinstance(mapping, Mapping) or not mapping or not all(isinstance(k, str) and k for k in mapping):
        raise XVariographyError(f"{what} must be a dict with axis names as its keys, but is {mapping!r}.")
    return dict(mapping)


def kernel_parameters(kernel: Kernel, prefix: str, axis: str) -> dict[str, float]:
    """A kernel's numbers as ``prefix.sill``, ``prefix.range``, ``prefix.sill2``, ..."""
    parameters = {f"{prefix}.nugget": kernel.nugget} if kernel.nugget or prefix == axis else {}
    for index, structure in enumerate(s for s in kernel.structures if not isinstance(s, Nugget)):
        suffix = str(index + 1) if index else ""
        for name in ("sill", "range", *structure._extra):
            parameters[f"{prefix}.{name}{suffix}"] = getattr(structure, name)
        for name, value in structure.anisotropy._parameters().items() if structure.anisotropy else ():
            shared = parameters.get(f"{axis}.{name}", value) == value
            parameters[f"{axis}.{name}{'' if shared else suffix}"] = value
    return parameters
