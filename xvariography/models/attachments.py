"""Named things that a model carries beside its covariance, such as the drift that it was fitted with.

Higher packages write and read them. This package only keeps them, through copies, sums and files.
"""

import base64
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from xvariography.errors import XVariographyError

# Each attachment that this release understands, in the order of printing, and its latest version.
# Any other is refused, because kriging without it would give other numbers than its author meant.
VERSIONS = {
    "held_out": 1,
    "predictive": 1,
    "findings": 1,
    "drift": 1,
    "distribution": 3,
    "station_covariances": 1,
    "secondary": 1,
    "barrier": 1,
    "tiles": 1,
}
# These only describe a fit. They change no estimate, and stop being true when the covariance is changed.
OF_THE_FIT = {"held_out", "predictive", "findings"}
_ARRAY = "__array__"


@dataclass(frozen=True)
class Attachment:
    """One named thing. Its fields are held as JSON `text`, so it is immutable and compares by value.

    `summary` is the line that a printed model shows for it.
    """

    name: str
    summary: str
    text: str

    @classmethod
    def of(cls, name: str, summary: str, fields: Mapping[str, Any]) -> "Attachment":
        """Fields may be anything that JSON holds, and NumPy arrays of numbers."""
        if name not in VERSIONS:
            raise XVariographyError(
                f"The model carries {name!r}, which this release does not know. Upgrade xvariography."
            )
        return cls(name, summary, json.dumps(fields, default=_encode, sort_keys=True, allow_nan=False))

    @cached_property
    def fields(self) -> Mapping[str, Any]:
        """The fields, with tuples for lists and with arrays that cannot be written to."""
        return _decode(json.loads(self.text))

    def stored(self) -> dict[str, Any]:
        """Its entry in a model's JSON."""
        return {"version": VERSIONS[self.name], "summary": self.summary, "fields": json.loads(self.text)}

    def __reduce__(self) -> tuple[Any, ...]:
        return Attachment, (self.name, self.summary, self.text)  # without the cached fields


def read_attachment(name: str, entry: Mapping[str, Any]) -> Attachment:
    """The attachment that `Attachment.stored` wrote."""
    attachment = Attachment.of(name, entry["summary"], entry["fields"])
    if (
        type(entry["version"]) is not int or not 1 <= entry["version"] <= VERSIONS[name]
    ):  # Later ones add fields.
        raise XVariographyError(
            f"The model's {name!r} has version {entry['version']!r}, but this release reads up to version "
            f"{VERSIONS[name]}. Upgrade xvariography."
        )
    if not isinstance(attachment.summary, str) or not isinstance(attachment.fields, Mapping):
        raise ValueError(f"its {name!r} is malformed.")
    return attachment


def in_order(attachments: Iterable[Attachment]) -> tuple[Attachment, ...]:
    """The distinct attachments in the order of `VERSIONS`. Two of one name must agree."""
    named: dict[str, Attachment] = {}
    for attachment in attachments:
        if (first := named.setdefault(attachment.name, attachment)) != attachment:
            raise XVariographyError(
                f"The models cannot be added, because they differ in their {first.name.replace('_', ' ')}: "
                f"{first.summary} against {attachment.summary}."
            )
    return tuple(named[name] for name in VERSIONS if name in named)


def _encode(item: Any) -> Any:
    if isinstance(item, Mapping):
        return dict(item)
    if isinstance(item, np.generic):
        return item.item()
    if not isinstance(item, np.ndarray) or item.dtype.kind not in "biuf":
        raise TypeError(f"A model cannot carry {item!r:.60}.")
    array = item.astype(item.dtype.newbyteorder("<"))
    return {_ARRAY: base64.b64encode(array.tobytes()).decode(), "dtype": array.dtype.str, "shape": item.shape}


def _decode(item: Any) -> Any:
    if isinstance(item, list):
        return tuple(map(_decode, item))
    if not isinstance(item, dict):
        return item
    if _ARRAY not in item:
        return MappingProxyType({name: _decode(value) for name, value in item.items()})
    if np.dtype(item["dtype"]).kind not in "biuf":
        raise ValueError(f"an array has the type {item['dtype']!r}.")
    return np.frombuffer(base64.b64decode(item[_ARRAY], validate=True), item["dtype"]).reshape(item["shape"])
