"""Writing a model as versioned JSON. `storage` reads it back."""

import json
import os
import uuid
from collections.abc import Mapping
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

from xvariography.errors import XVariographyError
from xvariography.models.covariance import Covariance
from xvariography.models.sizes import check_sizes
from xvariography.models.value import Value

FORMAT = "xvariography-model"
VERSION = 3
MAX_BYTES = 1 << 25
MAX_DEPTH = 32


def save_model(model: Covariance, path: str | PathLike[str]) -> None:
    """Write a model's JSON beside `path`, then move it into place."""
    file = Path(path).expanduser().resolve()
    text = model_to_json(model, indent=2) + "\n"
    if len(text) > MAX_BYTES or not _is_readable(model, 0):
        raise XVariographyError("The model could not be read back: it is too large, or of your own class.")
    check_sizes(json.loads(text))
    temporary = file.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        try:
            temporary.write_text(text, encoding="utf-8")
            os.replace(temporary, file)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise XVariographyError(f"Cannot write the model to {file}: {error.strerror or error}.") from error


def model_to_json(model: Covariance, indent: int | None = None) -> str:
    """A model and what it remembers, as JSON text."""
    document = {
        "format": FORMAT,
        "version": VERSION,
        "model": _encode(model),
        "axes": None if model.axes is None else [axis.stored() for axis in model.axes],
        "value_units": model.value_units,
        "report": None if model.report is None else asdict(model.report),
        "attachments": {each.name: each.stored() for each in model._attachments},
    }
    return json.dumps(document, indent=indent, allow_nan=False)


def _encode(item: Any) -> Any:
    if isinstance(item, Value):
        arguments = {name: _encode(value) for name, value in item._arguments().items() if value is not None}
        return {"type": type(item).__name__, **arguments}
    if isinstance(item, Mapping):  # as a list, because order matters and JSON tools may sort keys
        return {"items": [[_encode(key), _encode(value)] for key, value in item.items()]}
    return [_encode(member) for member in item] if isinstance(item, tuple) else item


def _is_readable(item: Any, depth: int) -> bool:
    if isinstance(item, Value):
        return type(item).__module__.startswith("xvariography.") and _is_readable(item._arguments(), depth)
    members = item.values() if isinstance(item, Mapping) else item if isinstance(item, tuple) else ()
    return depth <= MAX_DEPTH and all(_is_readable(member, depth + 1) for member in members)
