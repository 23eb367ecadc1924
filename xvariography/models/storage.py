"""Reading a model's JSON. It builds only the classes listed here, through their own checks."""

import json
from collections.abc import Hashable
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis, Kind, Role
from xvariography.models import kernels
from xvariography.models.anisotropy import Anisotropy
from xvariography.models.attachments import read_attachment
from xvariography.models.base import Model, ModelSum, Rotated
from xvariography.models.coregionalized import Coregionalized
from xvariography.models.families import GeneralProductSum, Product, Sum
from xvariography.models.gneiting import Gneiting
from xvariography.models.metric import Metric
from xvariography.models.product_sum import ProductSum
from xvariography.models.report import FitReport
from xvariography.models.saving import FORMAT, MAX_BYTES, MAX_DEPTH, VERSION
from xvariography.models.sizes import check_sizes
from xvariography.runtime.extras import TIFF_STARTS, geo_package

ATTRIBUTE = "xvariography_model"  # of a kriged file, or of each variable that has a model of its own

_MODELS = (ProductSum, GeneralProductSum, Product, Sum, Metric, Gneiting, ModelSum, Rotated, Coregionalized)
_CLASSES = (*_MODELS, Anisotropy, kernels.Nested, *kernels.Structure.__subclasses__())
_TYPES: dict[str, Any] = {cls.__name__: cls for cls in _CLASSES}
_NETCDF_SIGNATURES = (b"CDF", b"\x89HDF")


def load_model(
    path: str | PathLike[str] | xr.Dataset | xr.DataArray, variable: Hashable | None = None
) -> Model:
    """Read a model from the JSON of `Model.save`, or from a result that it made.

    Parameters
    ----------
    path
        The JSON file, or a result: in memory, or as a NetCDF file, a Zarr store or a GeoTIFF.
    variable
        Whose model to read, where a result holds several variables that each record their own.

    Examples
    --------
    >>> import tempfile
    >>> import xvariography as xv
    >>> model = xv.Sum({"time": xv.Exponential(2, 3)})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.save(f"{folder}/model.json")
    ...     xv.load_model(f"{folder}/model.json") == model
    True
    """
    if isinstance(path, xr.DataArray) and ATTRIBUTE not in path.attrs:
        raise XVariographyError(
            f"The DataArray records no model in {ATTRIBUTE!r}. Pass the whole Dataset that it came from."
        )
    if isinstance(path, xr.DataArray | xr.Dataset):
        return model_from_json(_in_result(path, variable))
    if not isinstance(path, str | PathLike):
        raise XVariographyError(f"load_model takes a result or a file's path, not a {type(path).__name__}.")
    file = Path(path).expanduser()
    try:
        return model_from_json(_read(file, variable))
    except OSError as error:
        raise XVariographyError(f"Cannot read the model file {file}: {error.strerror or error}.") from error
    except XVariographyError as error:
        raise XVariographyError(f"{file}: {error}") from error


def model_from_json(text: str | bytes) -> Model:
    """The model that `model_to_json` wrote."""
    document = _parse(text)
    try:
        check_sizes(document)
        model = _decode(document["model"], 0)
        if not isinstance(model, Model) or not isinstance(document["value_units"], str | None):
            raise TypeError("it holds no model, or its value_units are not text")
        axes = None if document["axes"] is None else [_axis(**fields) for fields in document["axes"]]
        report = None if document["report"] is None else _report(document["report"])
        entries = document["attachments"] if document["version"] > 1 else {}
        attachments = [read_attachment(name, entry) for name, entry in entries.items()]
        return model._bind(axes, document["value_units"], report)._carrying(attachments)
    except KeyError as error:
        raise XVariographyError(f"The stored model is damaged: {error} is missing or unknown.") from error
    except (TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        raise XVariographyError(f"The stored model is damaged: {error}") from error


def _read(file: Path, variable: Hashable | None) -> str | bytes:
    if file.is_dir():
        return _recorded(file, "zarr", variable)
    with file.open("rb") as stream:
        content = stream.read(MAX_BYTES + 1)
    if content.startswith(TIFF_STARTS):
        with geo_package("rasterio", "Reading GeoTIFF").open(file, driver="GTiff") as raster:
            tags = raster.tags()
        return _chosen(tags.get(ATTRIBUTE), _models_by_band(tags), variable)
    return _recorded(file, "netcdf4", variable) if content.startswith(_NETCDF_SIGNATURES) else content


def _recorded(file: Path, engine: str, variable: Hashable | None) -> str:
    options: dict[str, Any] = {"consolidated": False} if engine == "zarr" else {}
    try:
        with xr.open_dataset(file, engine=engine, decode_cf=False, **options) as dataset:
            return _in_result(dataset, variable)
    except XVariographyError:
        raise
    except (ValueError, ImportError) as error:
        raise XVariographyError(f"It cannot be opened as {engine}: {error}") from error


def _in_result(result: xr.Dataset | xr.DataArray, variable: Hashable | None) -> str:
    variables = result.variables if isinstance(result, xr.Dataset) else {}
    own = {name: each.attrs[ATTRIBUTE] for name, each in variables.items() if ATTRIBUTE in each.attrs}
    return _chosen(result.attrs.get(ATTRIBUTE), own, variable)


def _models_by_band(tags: dict[str, str]) -> dict[Any, str]:
    """A GeoTIFF of several variables has a tag "<variable>#<attribute>" for each one's model."""
    return {key.partition("#")[0]: text for key, text in tags.items() if key.endswith(f"#{ATTRIBUTE}")}


def _chosen(text: Any, own: dict[Any, Any], variable: Hashable | None) -> str:
    """The model of a whole file, or one of those that its variables have."""
    if variable in own or (variable is None and text is None and len(own) == 1):
        text = own[next(iter(own)) if variable is None else variable]
    if text is None and own:
        raise XVariographyError(
            f"It records a model for {', '.join(map(str, own))}. Name one as the variable."
        )
    if not isinstance(text, str):
        raise XVariographyError(f"It records no model in {ATTRIBUTE!r}. Pass a result or a saved model.")
    return text


def _parse(text: str | bytes) -> dict[str, Any]:
    if len(text) > MAX_BYTES:
        raise XVariographyError(f"A model is at most {MAX_BYTES:,} bytes of JSON, and this is larger.")
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise XVariographyError(f"This is not a model's JSON, or it is damaged: {error}.") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise XVariographyError(f'This JSON is not a saved model: it lacks "format": "{FORMAT}".')
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise XVariographyError(f"The stored model is damaged: its format version is {version!r}.")
    if version > VERSION:
        raise XVariographyError(
            f"The model has format version {version}, newer than the {VERSION} that this release reads. "
            "Upgrade xvariography."
        )
    return document


def _decode(item: Any, depth: int) -> Any:
    if depth > MAX_DEPTH:
        raise ValueError(f"it is nested more than {MAX_DEPTH} deep.")
    if isinstance(item, list):
        return tuple(_decode(member, depth + 1) for member in item)
    if not isinstance(item, dict):
        return item
    if "items" in item:
        return dict(_decode(item["items"], depth + 1))
    return _TYPES[item["type"]](**{k: _decode(v, depth + 1) for k, v in item.items() if k != "type"})


def _axis(name: Any, coordinates: Any, kind: Any, units: Any, roles: Any) -> Axis:
    counts = {"sphere": 2, "circle": 1}
    if not (
        isinstance(coordinates, list)
        and all(isinstance(text, str) for text in (name, *coordinates))
        and isinstance(units, str | None)
        and kind in get_args(Kind)
        and 0 < len(coordinates) == counts.get(kind, len(coordinates))
        and set(roles) <= set(get_args(Role))
        and len(roles) in (0, len(coordinates))
    ):
        raise ValueError(f"the axis {name!r} is malformed.")
    return Axis(name, tuple(coordinates), kind, units, tuple(roles))


def _report(fields: dict[str, Any]) -> FitReport:
    typed: dict[str, Any] = {name: tuple(map(str, fields[name])) for name in ("on_bound", "undetermined")}
    typed |= {name: float(fields[name]) for name in ("objective", "criterion")}
    typed |= {name: int(fields[name]) for name in ("n_data", "n_parameters")}
    typed["standard_errors"] = {name: float(error) for name, error in fields["standard_errors"].items()}
    typed["no_sill"] = {name: str(drift) for name, drift in fields.get("no_sill", {}).items()}
    return FitReport(**fields | typed)
